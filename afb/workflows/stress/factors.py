"""What can be varied, over which values, and what each value does to a clip."""

import math
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

from afb.audio.effects import Effect, Reverb, Speed, Stretch
from afb.audio.noise import COLORS, ColoredNoise
from afb.audio.shaping import BandLimit, Crop
from afb.audio.transmission import Recode
from afb.errors import AfbError
from afb.workflows.protocols.draws import AnyNoise, AnyPhone, AnySpeech, Draw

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
