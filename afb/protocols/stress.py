"""Vary one thing at a time on the same excerpts, to find where each system breaks."""

import math
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from functools import partial
from itertools import product
from typing import Any, NamedTuple

import pandas as pd

from afb.audio.effects.basic import Effect, Folders, Reverb, Speed, Stretch
from afb.audio.effects.noise import COLORS, ColoredNoise
from afb.audio.effects.shaping import BandLimit, Crop
from afb.audio.effects.transmission import Recode
from afb.corpus.tracks import Track
from afb.errors import AfbError, counted, notices
from afb.generation.drawing import RandomStream, draw_sources
from afb.protocols.answers import names_a_duplicate, percentages
from afb.protocols.clips import SHARED_AUDIO_NOTE
from afb.protocols.cutting import PHONE, AnyNoise, AnyPhone, AnySpeech, Clip, Condition, Draw
from afb.protocols.experiment import Experiment, Tables
from afb.protocols.page import Page, Record, comparison, describe_source
from afb.protocols.running import Protocol
from afb.reporting.charts import Chart
from afb.reporting.pages import Section
from afb.reporting.tables import TextTable
from afb.systems.running.system import Task

RATE_HZ = 16000
CLIP_S = 8
NOISES = (*COLORS, "ambience", "speech")
LEVELS = (90, 50)  # of the clips found, in percent, under which a system counts as broken
PLACED_WITHIN_S = 2
_FIGURES = {"found": "Found", "top_1": "Top-1", "placed": "Placed"}
_USUAL_EXCERPT_S = 24  # all that the default values need
_MARGIN_S = 0.1
_DIFFUSE_DB = -30  # the direct sound would carry a matcher through any decay


class Factor(NamedTuple):
    """One thing that can be varied, with its default values and the bounds of those that a user may give."""

    label: str
    values: Sequence[float]
    bounds: tuple[float, float]
    easiest: float  # from which breaking points are sought, in each direction
    effect_of: Callable[[Any], Effect | Draw | None]
    changes_tempo: bool = False


_TEMPOS = (30, 40, 50, 70, 85, 93, 97, 100, 103, 107, 120, 150, 200, 250, 300)
_SPEEDS = (30, 40, 50, 70, 90, 97, 99, 100, 101, 103, 110, 150, 200, 250, 300)
_CENTS = (-2000, -1500, -1200, -700, -200, -50, -25, 0, 25, 50, 200, 700, 1200, 1500, 2000)
_SNRS_DB = (-30, -25, -20, -15, -10, -5, 0, 5, 10, 20)
_DECAYS_S = (0, 0.25, 0.5, 1, 2, 4, 8, 16, 32)
_LIMITS_HZ = (150, 250, 350, 500, 1000, 2000, 4000)
FACTORS = {
    "snr": Factor("SNR, dB", _SNRS_DB, (-60, 60), math.inf, AnyNoise),
    "tempo": Factor("tempo, %", _TEMPOS, (20, 500), 100, lambda n: Stretch(n) if n != 100 else None, True),
    "pitch": Factor("pitch shift, cents", _CENTS, (-3600, 3600), 0, lambda n: Stretch(100, n) if n else None),
    "speed": Factor("speed, %", _SPEEDS, (20, 500), 100, lambda n: Speed(n) if n != 100 else None, True),
    "length": Factor("length, s", (0.25, 0.5, 1, 1.5, 2, 3, 5, 8, 12, 20), (0.1, 120), math.inf, lambda _: None),
    "bitrate": Factor("Opus, kb/s", (4, 5, 6, 8, 12, 16, 32), (4, 256), math.inf, lambda n: Recode("opus", n, True)),
    "reverb": Factor("decay, s", _DECAYS_S, (0, 60), 0, lambda n: Reverb(0, max(n, 0.02), _DIFFUSE_DB) if n else None),
    "bandwidth": Factor("upper limit, Hz", _LIMITS_HZ, (50, RATE_HZ / 2), math.inf, BandLimit),
}

Varied = str | Sequence[str] | Mapping[str, Sequence[float] | None] | None


def chosen_values(vary: Varied) -> dict[str, list[float]]:
    """Return each factor's values in ascending order. A factor that is only named gets its usual ones."""
    chosen = {}
    for name in [vary] if isinstance(vary, str) else vary or FACTORS:
        if name not in FACTORS:
            raise AfbError(f"there is no factor {name!r}. Choose from {', '.join(FACTORS)}.")
        values = vary[name] if isinstance(vary, Mapping) and vary else None
        chosen[name] = sorted({_number(name, value) for value in (FACTORS[name].values if values is None else values)})
        if not chosen[name]:
            raise AfbError(f"{name} has no values. List some, or give None for the usual ones.")
    return chosen


def _number(name: str, value: Any) -> float:
    lowest, highest = FACTORS[name].bounds
    with suppress(TypeError, ValueError):
        if lowest <= (number := float(f"{float(value):g}")) <= highest:  # as a condition's name has it
            return int(number) if number.is_integer() else number
    raise AfbError(f"{name} cannot be {value!r}. Give numbers from {lowest:g} to {highest:g} ({FACTORS[name].label}).")


def noise_kind(noise: str | None, folders: Folders, varies_snr: bool) -> str:
    """Return the noise for the factor `snr`, and refuse any option that would go unused."""
    given = [f"--{kind}-dir" for kind in folders.given()]
    if noise:
        given.insert(0, "--noise")
    if given and not varies_snr:
        raise AfbError(f"{given[0]} is for the factor snr. Add --vary snr, or leave it out.")
    noise = noise or ("ambience" if folders.noise else "speech" if folders.speech else "pink")
    if noise not in NOISES:
        raise AfbError(f"there is no noise {noise!r}. Choose from {', '.join(NOISES)}.")
    for kind in folders.given().keys() - {"noise" if noise == "ambience" else noise}:
        raise AfbError(f"the noise is {noise}, so --{kind}-dir would not be used. Leave it out, or run it on its own.")
    return noise


def stress_protocol(values: Mapping[str, Sequence[float]], noise: str) -> Protocol:
    """Return the protocol that tries these values of each factor. `noise` is one of `NOISES`, or `phone`."""
    return Protocol("stress", partial(_make_clips, values, noise), _measure, page)


def _condition(factor: str, value: Any, noise: str) -> Condition:
    """Return one point on a curve, with only as long an excerpt as its clip plays."""
    effects = [FACTORS[factor].effect_of(value)]
    if noise == PHONE:
        effects = [AnyPhone(value)] if factor == "snr" else [*effects, AnyPhone()]
    elif factor == "snr" and noise != "ambience":
        effects = [AnySpeech(value) if noise == "speech" else ColoredNoise(noise, 0, value)]
    tempo = value / 100 if FACTORS[factor].changes_tempo else 1
    length_s = (value if factor == "length" else CLIP_S) * tempo
    cropped = (Crop(length_s), *filter(None, effects))
    return Condition(f"{factor} {value:g}", length_s, cropped, tempo=tempo, is_exact=True)


def _make_clips(values: Mapping[str, Sequence[float]], noise: str, experiment: Experiment) -> list[Clip]:
    experiment.load_tracks()
    experiment.settings |= {"noise": noise, "clip_s": CLIP_S, "factors": {name: FACTORS[name].label for name in values}}
    conditions = [_condition(factor, value, noise) for factor in values for value in values[factor]]
    usable, excerpt_s = _long_enough(experiment.known, max(condition.length_s for condition in conditions))
    sources = draw_sources(usable, experiment.num_queries or len(usable), True, RandomStream(experiment.seed, "stress"))
    return experiment.render(sources, [condition._replace(length_s=excerpt_s) for condition in conditions], RATE_HZ)


def _long_enough(tracks: list[Track], needed_s: float) -> tuple[list[Track], float]:
    """Return the tracks to take excerpts from, and the excerpts' length.

    That is the usual length if half the tracks allow it, so that the choice of factors does not change the excerpts.
    """
    for excerpt_s in (max(needed_s, _USUAL_EXCERPT_S), needed_s):
        usable = [track for track in tracks if track.duration_s >= excerpt_s + _MARGIN_S]
        if 2 * len(usable) >= len(tracks):
            break
    if not usable:
        raise AfbError(
            f"these values need excerpts of {needed_s:g} s, and no track is that long. Narrow them with --vary."
        )
    if len(usable) < len(tracks):
        notices.info(f"taking no excerpt from {counted(len(tracks) - len(usable), 'track')} under {excerpt_s:g} s.")
    return usable, excerpt_s


def _measure(experiment: Experiment, clips: list[Clip]) -> Tables:
    answers = experiment.ask(clips)
    words = answers.condition.str.split()
    answers["factor"], answers["value"] = words.str[0], pd.to_numeric(words.str[1])
    answers["top_1"] = experiment.ask(clips, Task.RANKING).answer  # the same clips, in the same order
    # By the answers that pass the threshold, as the top-1 of a ruined clip is mere chance.
    names_a_duplicate(answers, experiment.references, experiment.job, least_share=0.1)
    is_found, keys = answers["rank"] == 1, ["system", "factor", "value"]
    gives_times = (answers.start_error_s.notna() | ~is_found).groupby(answers.system).transform("all")
    is_placed = (answers.start_error_s.abs() <= PLACED_WITHIN_S).where(gives_times)
    rates = percentages(
        answers, keys, {"found": is_found, "placed": is_placed, "top_1": answers.top_1 == answers.track}
    )
    curves = answers.groupby(keys, sort=False).size().to_frame("clips").join(rates).reset_index()
    return {
        "breaking_points": breaking_points(curves),
        "curves": curves,
        "unknown_answered": _unknown_answered(experiment, clips),
        "answers": answers,
    }


def _unknown_answered(experiment: Experiment, clips: list[Clip]) -> pd.DataFrame:
    """Return the percentage of unknown clips that each system answers, which is the cost of a low threshold.

    The clips of a third of the excerpts are searched for again, in an index without their tracks.
    `falsely_answered` leaves out the tracks that share audio with their answers.
    """
    sources = list(dict.fromkeys(clip.source for clip in clips))
    held_out = {source.track for source in sources[: min(math.ceil(len(sources) / 3), len(experiment.known) // 2)]}
    rows = []
    if held_out:
        known = [track for track in experiment.known if track not in held_out]
        answers = experiment.ask([clip for clip in clips if clip.source.track in held_out], known=known)
        answers = answers.assign(percent=100 * (answers.answer != ""), is_version=experiment.is_of_a_version(answers))
        for system, group in answers.groupby("system", sort=False):
            versions, others = group[group.is_version], group[~group.is_version]
            rows.append((system, len(group), group.percent.mean(), versions.track.nunique(), others.percent.mean()))
    return pd.DataFrame(rows, columns=["system", "clips", "answered", "shared_audio_tracks", "falsely_answered"])


def breaking_points(curves: pd.DataFrame) -> pd.DataFrame:
    """Return the first value at which `found` is under each level, going from the easiest in each direction, or NaN."""
    rows = []
    for (system, factor), curve in curves.groupby(["system", "factor"], sort=False):
        easiest = FACTORS[str(factor)].easiest
        curve = curve.sort_values("value")
        for direction, side in (("down", curve[curve.value <= easiest][::-1]), ("up", curve[curve.value >= easiest])):
            if (side.value != easiest).any() or (len(curve) == 1 and direction == "up" and len(side)):
                points = [next(iter(side.value[side.found < level - 1e-9]), math.nan) for level in LEVELS]
                rows.append((system, factor, direction, *points, side.value.iloc[0], side.value.iloc[-1]))
    under = [f"under_{level}" for level in LEVELS]
    return pd.DataFrame(rows, columns=["system", "factor", "direction", *under, "easiest_tried", "hardest_tried"])


HOW_TO_READ = (
    "Each cell has the first value, going from easy to hard, at which a system finds under 90% of the clips, and then "
    "under 50%. – means at no value tried; * means already at the easiest. A lower threshold moves these "
    "points, so the table ends with its cost: the share of clips that get an answer from an index without their track. "
    f"{SHARED_AUDIO_NOTE}"
)


def _signed(value: float) -> str:
    return f"{value:g}".replace("-", "−")


def _percent(value: float) -> str:
    return "–" if math.isnan(value) else f"{value:.1f}%"


def breaking_table(tables: Tables, labels: dict[str, str]) -> TextTable:
    """Return the table of breaking points, with a column for each system. `labels` has each factor's label."""
    points, unknown = tables["breaking_points"], tables.get("unknown_answered", pd.DataFrame())

    def cell(row: Any) -> str:
        values = (row.under_90, row.under_50)
        return " / ".join("–" if math.isnan(n) else _signed(n) + "*" * (n == row.easiest_tried) for n in values)

    rows = []
    for (factor, direction), group in points.groupby(["factor", "direction"], sort=False):
        label = labels[str(factor)]
        heading = label if label.lower().startswith(str(factor)) else f"{factor}: {label}"
        rows.append([heading, f"{direction} to {_signed(group.hardest_tried.iloc[0])}", *map(cell, group.itertuples())])
    if len(unknown):
        rows.append(["unknown clips answered", f"{unknown.clips.iloc[0]:,} clips", *map(_percent, unknown.answered)])
    if unknown.filter(["shared_audio_tracks"]).any(axis=None):
        rows.append(["unknown tracks that share audio", "", *map(str, unknown.shared_audio_tracks)])
        rows.append(["answered, without those", "", *map(_percent, unknown.falsely_answered)])
    return TextTable("Breaking points", ["factor", "tried", *dict.fromkeys(points.system)], rows)


def page(record: Record, tables: Tables) -> Page:
    curves, noise = tables["curves"], record["noise"]
    notes = [
        "A clip is found if the system's best answer, at its own threshold, is the right track. Top-1 is its best "
        "candidate with no threshold, so no choice of threshold bends that curve. A model that gives vectors may find "
        "more than its top-1, which is by plain cosines, as in the papers. Each point rests on "
        f"the same {curves.clips.iloc[0]:,} excerpts, and the bands are 95% intervals. Clips last {record['clip_s']} s "
        "unless their length is varied. Values are spaced evenly, not to scale."
    ]
    if noise == PHONE:
        notes.append("Every clip then goes through a simulated phone recording, as in the phone difficulty.")
    elif "snr" in record["factors"]:
        stand_ins = {"ambience": ("noise", "a park, a street or babble"), "speech": ("speech", "voices")}
        source = describe_source(record, *stand_ins[noise]) if noise in stand_ins else "generated"
        notes.append(f"The noise is {noise}, {source}.")
    charts, shown = [], []
    for (factor, label), figure in product(record["factors"].items(), curves.filter(list(_FIGURES))):
        curve = curves[curves.factor == factor].assign(text=lambda points: points.value.map(_signed))
        curve["place"] = curve.value.rank(method="dense") - 1  # evenly, as values lie close where systems differ
        ticks, name = dict(zip(curve.place, curve.text, strict=True)), _FIGURES[figure]
        if figure != "placed":
            charts.append(Chart(f"{name}, by {factor}", curve, "place", figure, label, f"{name.lower()}, %", ticks))
        shown.append(comparison(f"{name}, in percent, by {label}", curve, "system", "text", figure))
    placed = ["A clip is placed if it is found within 2 s of the right place. Music that repeats lowers this."]
    sections = [
        Section("Breaking points", [HOW_TO_READ], [breaking_table(tables, record["factors"])]),
        Section("Curves", notes, charts=charts),
        Section("Every point", placed, shown, is_folded=True),
    ]
    return Page("Where each system breaks", "One thing varied at a time.", sections)
