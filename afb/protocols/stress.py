"""Vary one thing at a time on the same excerpts, to find where each system breaks."""

import math
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import pandas as pd

from afb.audio.effects.basic import Effect, Folders, Reverb, Speed, Stretch
from afb.audio.effects.noise import COLORS, ColoredNoise
from afb.audio.effects.shaping import BandLimit, Crop
from afb.audio.effects.transmission import Recode
from afb.corpus.tracks import Track
from afb.errors import AfbError, counted, notices
from afb.evaluation.statistics import share_with_interval
from afb.protocols.cutting import AnyNoise, AnyPhone, AnySpeech, Clip, Draw
from afb.protocols.experiment import Experiment

_USUAL_EXCERPT_S = 24  # all that the default values need
_MARGIN_S = 0.1


def unknown_answered(experiment: Experiment, clips: list[Clip]) -> pd.DataFrame:
    """A lower threshold moves every breaking point, and this shows its cost.

    The clips of a third of the excerpts are asked again, of an index without their tracks.
    """
    sources = list(dict.fromkeys(clip.source for clip in clips))
    hidden = {source.track for source in sources[: min(-(-len(sources) // 3), len(experiment.known) // 2)]}
    known = [track for track in experiment.known if track not in hidden]
    unknown_clips = [clip for clip in clips if clip.source.track in hidden]
    rows = []
    for system in experiment.systems if unknown_clips else ():
        is_answered = experiment.ask(system, unknown_clips, known=known).answer != ""
        rows.append((system.name, len(is_answered), 100 * is_answered.mean()))
    return pd.DataFrame(rows, columns=["system", "clips", "answered"])


def noise_kind(noise: str | None, folders: Folders, varies_snr: bool) -> str:
    if not varies_snr and (given := ["--noise"] * bool(noise) + [f"--{kind}-dir" for kind in folders.given()]):
        raise AfbError(f"{given[0]} is for the factor snr. Add --vary snr, or leave it out.")
    noise = noise or ("ambience" if folders.noise else "speech" if folders.speech else "pink")
    if noise not in NOISES:
        raise AfbError(f"there is no noise {noise!r}. Choose from {', '.join(NOISES)}.")
    for kind in folders.given().keys() - {"noise" if noise == "ambience" else noise}:
        raise AfbError(f"the noise is {noise}, so --{kind}-dir would not be used. Leave it out, or run it on its own.")
    return noise


def long_enough(tracks: list[Track], needed_s: float) -> tuple[list[Track], float]:
    """With the excerpts' length. It is the usual one if it can be, so that other factors leave the excerpts alone."""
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


RATE_HZ = 16000
CLIP_S = 8
NOISES = (*COLORS, "ambience", "speech")
_DIFFUSE_DB = -30  # the direct sound would carry a matcher through any decay


@dataclass(frozen=True)
class Factor:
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
    """From a mapping, or from texts such as `snr` and `tempo=90,110`."""
    wanted: list[tuple[str, Any]] = list(vary.items()) if isinstance(vary, Mapping) else []
    for text in () if wanted else [vary] if isinstance(vary, str) else vary or FACTORS:
        name, equals, listed = text.partition("=")
        wanted.append((name.strip(), listed.split(",") if equals else None))
    chosen: dict[str, list[float]] = {}
    for name, values in wanted:
        if name not in FACTORS:
            raise AfbError(f"there is no factor {name!r}. Choose from {', '.join(FACTORS)}.")
        own = [_number(name, value) for value in (FACTORS[name].values if values is None else values)]
        chosen[name] = sorted({*chosen.get(name, ()), *own})
        if not chosen[name]:
            raise AfbError(f"{name} has no values. List some, or give None for the usual ones.")
    return chosen


def _number(name: str, value: Any) -> float:
    lowest, highest = FACTORS[name].bounds
    with suppress(TypeError, ValueError):
        if lowest <= (number := float(value)) <= highest:
            return int(number) if number.is_integer() else number
    raise AfbError(f"{name} cannot be {value!r}. Give numbers from {lowest:g} to {highest:g} ({FACTORS[name].label}).")


def played(name: str, value: Any, noise: str, by_phone: bool) -> tuple[float, float, tuple[Effect | Draw, ...]]:
    """A clip's tempo, the seconds of the excerpt that it needs, and its effects."""
    length_s, tempo = value if name == "length" else CLIP_S, value / 100 if FACTORS[name].changes_tempo else 1
    effect = FACTORS[name].effect_of(value)
    if name == "snr" and noise != "ambience":
        effect = AnySpeech(value) if noise == "speech" else ColoredNoise(noise, 0, value)
    effects = [effect]
    if by_phone:
        effects = [AnyPhone(value)] if name == "snr" else [effect, AnyPhone()]
    return tempo, length_s * tempo, (Crop(length_s * tempo), *filter(None, effects))


LEVELS = (90, 50)
PLACED_WITHIN_S = 2


def curves_of(answers: pd.DataFrame) -> pd.DataFrame:
    """In percent, with intervals. A system that gives no times has no `placed`."""
    rows = []
    for system, own in answers.groupby("system", sort=False):
        gives_times = bool(own.start_error_s[own["rank"] == 1].notna().all())
        for (factor, value), group in own.groupby(["factor", "value"], sort=False):
            found = share_with_interval((group["rank"] == 1).mean(), len(group))
            placed = share_with_interval(
                (group.start_error_s.abs() <= PLACED_WITHIN_S).mean(), len(group) * gives_times
            )
            rows.append((system, factor, value, len(group), found[0], placed[0], *found[1:], *placed[1:]))
    ends = [f"{figure}_{end}" for figure in ("found", "placed") for end in ("low", "high")]
    return pd.DataFrame(rows, columns=["system", "factor", "value", "clips", "found", "placed", *ends])


def breaking_points(curves: pd.DataFrame) -> pd.DataFrame:
    """Going from the easiest value in each direction: the first at which `found` is under each level, if any is."""
    rows = []
    for (system, factor), curve in curves.groupby(["system", "factor"], sort=False):
        easiest, curve = FACTORS[str(factor)].easiest, curve.sort_values("value")
        for direction, side in (("down", curve[curve.value <= easiest][::-1]), ("up", curve[curve.value >= easiest])):
            if (side.value != easiest).any() or (len(curve) == 1 and direction == "up" and len(side)):
                points = [next(iter(side.value[side.found < level - 1e-9]), math.nan) for level in LEVELS]
                rows.append((system, factor, direction, *points, side.value.iloc[0], side.value.iloc[-1]))
    columns = [
        "system",
        "factor",
        "direction",
        *(f"under_{level}" for level in LEVELS),
        "easiest_tried",
        "hardest_tried",
    ]
    return pd.DataFrame(rows, columns=columns)
