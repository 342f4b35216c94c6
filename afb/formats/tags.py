"""The tags that an annotation's columns stand for."""

import re
from collections.abc import Sequence
from functools import lru_cache
from itertools import zip_longest

from afb.formats.table import Table
from afb.formats.table_writing import from_spreadsheet_text

TAG_PREFIX = "tag:"  # the column `tag:channel` gives tags such as `channel:BBC One`
_SWITCH_TAGS = {
    "echo_delay": "echo",
    "high_pass": "high-pass",
    "low_pass": "low-pass",
    "reverb": "reverb",
    "independent_shift": "shift:independent",
    "acoustic_distance_m": "acoustic",
}
_SIZES = ("exact", "small", "medium", "large")
# What each of afb's tags says of a chunk. The first pattern that fits is taken, and its group fills the text.
_MEANINGS = {
    r"(?:pitch|tempo|speed):exact": "neither pitch nor tempo is changed",
    r"pitch:small": "pitch shifted by up to 125 cents, at the same tempo",
    r"pitch:medium": "pitch shifted by 126 to 408 cents, at the same tempo",
    r"pitch:large": "pitch shifted by over 408 cents, at the same tempo",
    r"tempo:small": "played at 93–107% of its tempo, at the same pitch",
    r"tempo:medium": "played at 79–92% or 108–126% of its tempo, at the same pitch",
    r"tempo:large": "played at under 79% or over 126% of its tempo, at the same pitch",
    r"speed:small": "played at 93–107% of its tempo, and the pitch moves too",
    r"speed:medium": "played at 79–92% or 108–126% of its tempo, and the pitch moves too",
    r"speed:large": "played at under 79% or over 126% of its tempo, and the pitch moves too",
    r"shift:independent": "pitch and tempo are changed by unrelated amounts",
    r"echo": "a delayed copy is added",
    r"high-pass": "the low frequencies are cut",
    r"low-pass": "the high frequencies are cut",
    r"reverb": "a room's reverberation is added",
    r"acoustic": "played by a loudspeaker and picked up by a microphone, in simulation",
    r"codec:(.+)": "compressed with the codec {}",
    r"modifications:(\d+)": "the number of distortions at once is {}",
    r"noise:none": "no noise track is mixed in",
    r"noise:sample": "mixed with a sample of background sound",
    r"noise:(-?[\d.]+)dB": "the music's level is {} dB against the noise",
    r"noise:(\w+)": "mixed with {} noise",
    r"snr:(-?\d+)dB": "the music's level at the phone is about {} dB against the noise",
    r"music:alone": "nobody speaks over the music",
    r"music:(-?[\d.]+)dB": "the music's level is {} dB against the speech",
    r"mix:glide": "the DJ changes its speed while it plays",
    r"mix:key-lock": "the DJ changes its tempo and keeps its pitch",
    r"length:([\d.]+)s\+": "lasts {} s or more",
    r"length:([\d.]+)-([\d.]+)s": "lasts {} to {} s",
    r"merge_prev:begin": "no chunk is joined to its start",
    r"merge_next:end": "no chunk is joined to its end",
    r"merge_prev:concat": "begins with a hard cut from the chunk before",
    r"merge_next:concat": "ends with a hard cut to the next chunk",
    r"merge_prev:fade": "begins with a fade from the chunk before",
    r"merge_next:fade": "ends with a fade to the next chunk",
    r"merge_prev:overlap": "begins while the chunk before still plays",
    r"merge_next:overlap": "ends while the next chunk already plays",
    r"(.+?):(.*)": "the annotations give its {} as {}",
}


def is_undistorted(tag: str) -> bool:
    """Return whether a tag, such as `pitch:exact`, says that something was not done to a chunk."""
    return tag.rpartition(":")[2] in ("exact", "none", "begin", "end", "concat")


def explain_tag(tag: str) -> str:
    """Return in a few words what a tag says of its chunks."""
    for pattern, meaning in _MEANINGS.items():
        if found := re.fullmatch(pattern, tag):
            return meaning.format(*found.groups())
    return "a label from the annotations"


def tags_of_rows(
    table: Table,
    has_distortions: bool,
    tempos: Sequence[float],
    pitches: Sequence[float],
    snrs: Sequence[float | None],
) -> list[tuple[str, ...]]:
    """Return each row's tags, sorted as text. Without Pex's distortions, these are only the user's own."""
    user_tags = [
        [text and f"{column.removeprefix(TAG_PREFIX)}:{from_spreadsheet_text(text)}" for text in table.texts(column)]
        for column in table.columns
        if column.startswith(TAG_PREFIX)
    ]
    if not has_distortions:
        return [_sorted_tags((), tags) for tags in zip([""] * len(table), *user_tags, strict=True)]
    switches = [
        [tag if is_on else "" for is_on in table.flags(column)]
        for column, tag in _SWITCH_TAGS.items()
        if column in table.columns
    ]
    if "modification_count" in table.columns:
        switches.append([f"codec:{codec}" if codec else "" for codec in table.words("codec")])
        switches.append(["" if n is None else f"modifications:{n:g}" for n in table.numbers("modification_count")])
    if "scene_tags" in table.columns:
        switches += map(list, zip_longest(*(cell.split() for cell in table.cells("scene_tags")), fillvalue=""))
    noises = map(_noise_tag, table.words("noise_type"), table.words("noise_color"))
    levels = ("" if snr is None else f"noise:{snr + 0:g}dB" for snr in snrs)
    before = (f"merge_prev:{join or 'begin'}" for join in table.words("merge_prev"))
    after = (f"merge_next:{join or 'end'}" for join in table.words("merge_next"))
    shifts = map(_shift_tags, tempos, pitches)
    return list(map(_sorted_tags, shifts, zip(*user_tags, *switches, noises, levels, before, after, strict=True)))


@lru_cache(maxsize=4096)
def _sorted_tags(shifts: tuple[str, ...], others: tuple[str, ...]) -> tuple[str, ...]:
    return tuple(sorted(filter(None, shifts + others)))


def _noise_tag(noise_type: str, color: str) -> str:
    return "noise:sample" if noise_type == "sample" else f"noise:{color or 'none'}"


def _shift_tags(tempo_percent: float, pitch_cents: float) -> tuple[str, ...]:
    if tempo_percent != 100:
        size = "small" if 93 <= tempo_percent <= 107 else "medium" if 79 <= tempo_percent <= 126 else "large"
        return (f"speed:{size}" if pitch_cents else f"tempo:{size}",)
    if pitch_cents:
        size = "small" if abs(pitch_cents) <= 125 else "medium" if abs(pitch_cents) <= 408 else "large"
        return (f"pitch:{size}",)
    return ("pitch:exact", "speed:exact", "tempo:exact")


def by_value(tag: str) -> tuple[str, int, float, str]:
    """Return a sorting key that puts `noise:5dB` before `noise:10dB`, and `tempo:small` before `tempo:large`."""
    kind, _, value = tag.partition(":")
    if number := re.match(r"-?\d+(\.\d+)?", value):
        return kind, 0, float(number[0]), value
    return kind, 1, _SIZES.index(value) if value in _SIZES else len(_SIZES), value
