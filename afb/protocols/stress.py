"""Vary one thing at a time on the same excerpts, to find where each system breaks."""

import math
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import pandas as pd

from afb.audio.effects.basic import Effect, Folders, Reverb, Speed, Stretch
from afb.audio.effects.noise import COLORS, ColoredNoise
from afb.audio.effects.shaping import BandLimit, Crop
from afb.audio.effects.transmission import Recode
from afb.corpus.tracks import Track
from afb.errors import AfbError, counted, notices
from afb.evaluation.statistics import share_with_interval
from afb.generation.drawing import RandomStream, draw_sources
from afb.protocols.clips import ANSWERED_WITHOUT_THEM, SHARED_AUDIO_NOTE, SHARING_TRACKS
from afb.protocols.cutting import PHONE, AnyNoise, AnyPhone, AnySpeech, Clip, Condition, Draw
from afb.protocols.experiment import Experiment, Tables
from afb.protocols.page import Page, Record, source_of, table_of
from afb.protocols.running import Protocol
from afb.protocols.splitting import split_tracks
from afb.reporting.charts import Lines
from afb.reporting.pages import Section
from afb.reporting.tables import TextTable

RATE_HZ = 16000
CLIP_S = 8
NOISES = (*COLORS, "ambience", "speech")
LEVELS = (90, 50)  # of the clips found, in percent, under which a system counts as broken
PLACED_WITHIN_S = 2
_FIGURES = {"found": "Found", "top_1": "Top-1"}
_USUAL_EXCERPT_S = 24  # all that the default values need
_MARGIN_S = 0.1
_DIFFUSE_DB = -30  # the direct sound would carry a matcher through any decay


@dataclass(frozen=True)
class Factor:
    """One thing that can be varied, with its default values and the bounds of those that a user may give."""

    label: str
    values: Sequence[float]
    bounds: tuple[float, float]
    easiest: float  # from which breaking points are sought, in each direction
    effect_of: Callable[[Any], Effect | Draw | None]
    changes_tempo: bool = False


_TEMPOS = (30, 40, 50, 70, 85, 93, 97, 100, 103, 107, 120, 150, 200, 250, 300)
_SPEEDS = (30, 40, 50, 70, 90, 97, 99, 100, 101, 103, 110, 150, 200, 250, 300)
_CENTS = (25, 50, 200, 700, 1200, 1500, 2000)
_SNRS_DB = (-30, -25, -20, -15, -10, -5, 0, 5, 10, 20)
FACTORS = {
    "snr": Factor("SNR, dB", _SNRS_DB, (-60, 60), math.inf, AnyNoise),
    "tempo": Factor("tempo, %", _TEMPOS, (20, 500), 100, lambda n: Stretch(n) if n != 100 else None, True),
    "pitch": Factor(
        "pitch shift, cents",
        (*(-n for n in _CENTS), 0, *_CENTS),
        (-3600, 3600),
        0,
        lambda n: Stretch(100, n) if n else None,
    ),
    "speed": Factor("speed, %", _SPEEDS, (20, 500), 100, lambda n: Speed(n) if n != 100 else None, True),
    "length": Factor("length, s", (0.25, 0.5, 1, 1.5, 2, 3, 5, 8, 12, 20), (0.1, 120), math.inf, lambda _: None),
    "bitrate": Factor("Opus, kb/s", (4, 5, 6, 8, 12, 16, 32), (4, 256), math.inf, lambda n: Recode("opus", n, True)),
    "reverb": Factor(
        "decay, s",
        (0, 0.25, 0.5, 1, 2, 4, 8, 16, 32),
        (0, 60),
        0,
        lambda n: Reverb(0, max(n, 0.02), _DIFFUSE_DB) if n else None,
    ),
    "bandwidth": Factor(
        "upper limit, Hz", (150, 250, 350, 500, 1000, 2000, 4000), (50, RATE_HZ / 2), math.inf, BandLimit
    ),
}

Varied = str | Sequence[str] | Mapping[str, Sequence[float] | None] | None


def chosen_values(vary: Varied) -> dict[str, list[float]]:
    """Return each factor's values in ascending order. A factor that is only named gets its usual ones."""
    names = [vary] if isinstance(vary, str) else vary or FACTORS
    wanted = [(name, vary.get(name) if isinstance(vary, Mapping) else None) for name in names]
    chosen: dict[str, list[float]] = {}
    for name, values in wanted:
        if name not in FACTORS:
            raise AfbError(f"there is no factor {name!r}. Choose from {', '.join(FACTORS)}.")
        numbers = [_number(name, value) for value in (FACTORS[name].values if values is None else values)]
        chosen[name] = sorted({*chosen.get(name, ()), *numbers})
        if not chosen[name]:
            raise AfbError(f"{name} has no values. List some, or give None for the usual ones.")
    return chosen


def _number(name: str, value: Any) -> float:
    lowest, highest = FACTORS[name].bounds
    with suppress(TypeError, ValueError):
        if lowest <= (number := float(value)) <= highest:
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


class _Point(NamedTuple):
    """One value of one factor: a point on a curve."""

    factor: str
    value: Any

    @property
    def name(self) -> str:
        return f"{self.factor} {self.value:g}"

    @property
    def tempo(self) -> float:
        return self.value / 100 if FACTORS[self.factor].changes_tempo else 1

    @property
    def needed_s(self) -> float:
        """The length of the excerpt that its clip plays."""
        return (self.value if self.factor == "length" else CLIP_S) * self.tempo

    def effects(self, noise: str) -> tuple[Effect | Draw, ...]:
        effect = FACTORS[self.factor].effect_of(self.value)
        effects: list[Effect | Draw | None]
        if noise == PHONE:
            effects = [AnyPhone(self.value)] if self.factor == "snr" else [effect, AnyPhone()]
        elif self.factor == "snr" and noise != "ambience":
            effects = [AnySpeech(self.value) if noise == "speech" else ColoredNoise(noise, 0, self.value)]
        else:
            effects = [effect]
        return Crop(self.needed_s), *filter(None, effects)


def stress_protocol(values: Mapping[str, Sequence[float]], noise: str) -> Protocol:
    """Return the protocol that tries these values of each factor. `noise` is one of `NOISES`, or `phone`."""
    by_name = {point.name: point for factor in values for point in map(partial(_Point, factor), values[factor])}
    points = list(by_name.values())
    return Protocol("stress", partial(_make_clips, points, noise), partial(_measure, points), page, command="stress")


def _make_clips(points: Sequence[_Point], noise: str, experiment: Experiment) -> list[Clip]:
    split_tracks(experiment)
    labels = {point.factor: FACTORS[point.factor].label for point in points}
    experiment.settings |= {"noise": noise, "clip_s": CLIP_S, "factors": labels}
    usable, excerpt_s = _long_enough(experiment.known, max(point.needed_s for point in points))
    conditions = [
        Condition(point.name, excerpt_s, point.effects(noise), tempo=point.tempo, is_exact=True) for point in points
    ]
    count = experiment.options.num_queries or len(usable)
    sources = draw_sources(usable, count, True, RandomStream(experiment.options.seed, "stress"))
    return experiment.render(sources, conditions, RATE_HZ)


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


def _measure(points: Sequence[_Point], experiment: Experiment, clips: list[Clip]) -> Tables:
    settings = pd.DataFrame([{"condition": point.name, **point._asdict()} for point in points])
    answers = experiment.ask_all(clips).merge(settings, "left", "condition")
    answers["top_1"] = experiment.ask_all(clips, ranked=True).answer  # the same clips, in the same order
    curves = _curves(answers)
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
    count = min(math.ceil(len(sources) / 3), len(experiment.known) // 2)
    held_out = {source.track for source in sources[:count]}
    known = [track for track in experiment.known if track not in held_out]
    unknown_clips = [clip for clip in clips if clip.source.track in held_out]
    rows = []
    if unknown_clips:
        for system in experiment.systems:
            answers = experiment.ask(system, unknown_clips, known=known)
            versions = experiment.tracks_with_shared_audio(answers)
            is_answered = answers.answer != ""
            is_false = is_answered[~answers.track.isin(versions)]
            rows.append((system.name, len(answers), 100 * is_answered.mean(), len(versions), 100 * is_false.mean()))
    return pd.DataFrame(rows, columns=["system", "clips", "answered", "shared_audio_tracks", "falsely_answered"])


def _curves(answers: pd.DataFrame) -> pd.DataFrame:
    """Return the percentages found, placed and top-1 at each point, with intervals. Without times, `placed` is NaN."""
    rows = []
    for system, of_system in answers.groupby("system", sort=False):
        gives_times = bool(of_system.start_error_s[of_system["rank"] == 1].notna().all())
        for (factor, value), group in of_system.groupby(["factor", "value"], sort=False):
            is_placed = group.start_error_s.abs() <= PLACED_WITHIN_S
            found, *found_interval = share_with_interval((group["rank"] == 1).mean(), len(group))
            placed, *placed_interval = share_with_interval(is_placed.mean(), len(group) if gives_times else 0)
            top_1 = share_with_interval((group.top_1 == group.track).mean(), len(group))
            rows.append((system, factor, value, len(group), found, placed, *found_interval, *placed_interval, *top_1))
    intervals = ["found_low", "found_high", "placed_low", "placed_high", "top_1", "top_1_low", "top_1_high"]
    return pd.DataFrame(rows, columns=["system", "factor", "value", "clips", "found", "placed", *intervals])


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


def breaking_table(tables: Tables, labels: dict[str, str]) -> TextTable:
    """Return the table of breaking points, with a column for each system. `labels` has each factor's label."""
    points = tables["breaking_points"]
    unknown = tables.get("unknown_answered")

    def heading(factor: str) -> str:
        label = labels[factor]
        return label if label.lower().startswith(factor) else f"{factor}: {label}"

    def value_text(value: float, easiest: float) -> str:
        if math.isnan(value):
            return "–"
        return f"{_signed(value)}*" if value == easiest else _signed(value)

    def cell(row: Any) -> str:
        return " / ".join(value_text(value, row.easiest_tried) for value in (row.under_90, row.under_50))

    rows = []
    for (factor, direction), group in points.groupby(["factor", "direction"], sort=False):
        tried = f"{direction} to {_signed(group.hardest_tried.iloc[0])}"
        rows.append([heading(str(factor)), tried, *map(cell, group.itertuples())])
    if unknown is not None and len(unknown):
        answered = (f"{share:.1f}%" for share in unknown.answered)
        rows.append(["unknown clips answered", f"{unknown.clips.iloc[0]:,} clips", *answered])
        if "shared_audio_tracks" in unknown and unknown.shared_audio_tracks.any():
            rows.append([SHARING_TRACKS, "", *map(str, unknown.shared_audio_tracks)])
            shares = ("–" if math.isnan(share) else f"{share:.1f}%" for share in unknown.falsely_answered)
            rows.append([ANSWERED_WITHOUT_THEM, "", *shares])
    return TextTable("Breaking points", ["factor", "tried", *dict.fromkeys(points.system)], rows)


def _lines(curves: pd.DataFrame, factor: str, label: str, figure: str) -> Lines:
    """Return one factor's curves. Its values are spaced evenly, as they lie close where systems differ."""
    group = curves[curves.factor == factor]
    places = {value: float(place) for place, value in enumerate(sorted(set(group.value)))}
    data = group[["system", "value", "clips", figure]].assign(
        low=group[f"{figure}_low"], high=group[f"{figure}_high"], place=group.value.map(places)
    )
    ticks = {place: _signed(value) for value, place in places.items()}
    return Lines(
        data, list(dict.fromkeys(curves.system)), "place", figure, label, f"{_FIGURES[figure].lower()}, %", ticks
    )


def page(record: Record, tables: Tables) -> Page:
    curves = tables["curves"]
    labels = record["factors"]
    noise = record["noise"]
    sources = {
        "ambience": source_of(record, "noise", "a park, a street or babble"),
        "speech": source_of(record, "speech", "voices"),
    }
    noise_note = f"The noise is {noise}, {sources.get(noise, 'generated')}."
    if noise == "phone":
        noise_note = "Every clip then goes through a simulated phone recording, as in the phone difficulty."
    notes = [
        "A clip is found if the system's best answer, at its own threshold, is the right track. Top-1 is its best "
        "candidate with no threshold, so no choice of threshold bends that curve. Each point rests on "
        f"the same {curves.clips.iloc[0]:,} excerpts, and the bands are 95% intervals. Clips last {record['clip_s']} s "
        "unless their length is varied. Values are spaced evenly, not to scale.",
        *([noise_note] if "snr" in labels or noise == "phone" else []),
    ]
    columns = {
        "system": lambda row: row.system,
        "factor": lambda row: row.factor,
        "value": lambda row: _signed(row.value),
        "found": lambda row: f"{row.found:.0f} ({row.found_low:.0f}–{row.found_high:.0f})",
        "placed": lambda row: row.placed,
        "top-1": lambda row: getattr(row, "top_1", math.nan),
    }
    charts = [
        _lines(curves, factor, label, figure).chart(f"{name}, by {factor}")
        for factor, label in labels.items()
        for figure, name in _FIGURES.items()
        if figure in curves
    ]
    placed = ["A clip is placed if that answer is also within 2 s of the right place. Music that repeats lowers this."]
    sections = [
        Section("Breaking points", [HOW_TO_READ], [breaking_table(tables, labels)]),
        Section("Curves", notes, charts=charts),
        Section("Every point", placed, [table_of("Every point", curves, columns)], is_folded=True),
    ]
    return Page("Where each system breaks", "One thing varied at a time.", sections)
