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
_TRUTH_WORDS = {"true": "1", "yes": "1", "false": "0", "no": "0"}


def tags_of_rows(
    table: Table,
    has_distortions: bool,
    tempos: Sequence[float],
    pitches: Sequence[float],
    snrs: Sequence[float | None],
) -> list[tuple[str, ...]]:
    """Return each row's tags, sorted as text. Without Pex's distortions, these are only the user's own."""
    own = [
        [text and f"{column.removeprefix(TAG_PREFIX)}:{from_spreadsheet_text(text)}" for text in table.texts(column)]
        for column in table.columns
        if column.startswith(TAG_PREFIX)
    ]
    if not has_distortions:
        return [_sorted_tags((), tags) for tags in zip([""] * len(table), *own, strict=True)]
    switches = [
        [tag if value else "" for value in _switch(table, column)]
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
    return list(map(_sorted_tags, shifts, zip(*own, *switches, noises, levels, before, after, strict=True)))


def _switch(table: Table, column: str) -> list[float | None]:
    cells = [_TRUTH_WORDS.get(word, word) for word in table.words(column)]
    return table.with_columns({column: cells}).numbers(column)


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
