"""Synthetic stand-ins for recordings of a park, a street and people talking. Import this late, as it loads numba."""

import numpy as np
import soxr

from afb.audio import Samples, fitted, loops
from afb.audio.filters import butterworth

_RATE_HZ = 16000
# The first three formants of common vowels, in Hz, for a man's voice.
_VOWELS = np.array(
    [(730, 1090, 2440), (530, 1840, 2480), (270, 2290, 3010), (570, 840, 2410), (300, 870, 2240), (490, 1350, 1690)]
)
_FORMANT_WIDTHS_HZ = np.array([90, 120, 170])
_MAN_POLES, _WOMAN_POLES = (np.exp(np.pi * (2j * _VOWELS * up - _FORMANT_WIDTHS_HZ) / _RATE_HZ) for up in (1, 1.17))
_HISS_WINDOW = np.hanning(_RATE_HZ // 14)


def _band_noise(rng: np.random.Generator, frames: int, low_hz: float, high_hz: float, level: float = 1.0) -> np.ndarray:
    return loops.scale_to(butterworth(rng.standard_normal(frames), _RATE_HZ, low_hz, high_hz), level)


def _drift(rng: np.random.Generator, frames: int, period_s: float) -> np.ndarray:
    """Return a slow random curve between 0 and 1: straight lines between knots that lie `period_s` apart."""
    return loops.join_knots(rng.random(int(frames / _RATE_HZ / period_s) + 2), round(_RATE_HZ * period_s), frames)


def _add(scene: np.ndarray, start: int, sound: np.ndarray) -> None:
    scene[start : start + len(sound)] += sound[: max(0, len(scene) - start)]


def _voice(rng: np.random.Generator, frames: int) -> np.ndarray:
    """Return syllables: a gliding buzz through three vowel resonances, some led by a hiss."""
    draw = rng.random  # many times faster than `uniform`
    base_hz, poles = (90 + 50 * draw(), _MAN_POLES) if draw() < 0.5 else (170 + 70 * draw(), _WOMAN_POLES)
    buzz = loops.buzz_at(base_hz / _RATE_HZ, _drift(rng, frames, 0.17))
    hiss = _band_noise(rng, len(_HISS_WINDOW), 2500, 7000, 0.2) * _HISS_WINDOW
    voice, start = np.zeros(frames), int(0.3 * draw() * _RATE_HZ)
    while start < frames - 1:
        part = buzz[start : start + int((0.1 + 0.2 * draw()) * _RATE_HZ)]
        loops.add_vowel(voice[start:], part, poles[rng.integers(len(poles))], 0.4 + 0.6 * draw())
        if draw() < 0.35:
            _add(voice, start, hiss)
        pause_s = 0.2 + 0.5 * draw() if draw() < 0.12 else 0.04 * draw()
        start += len(part) + int(pause_s * _RATE_HZ)
    return voice


def _people(rng: np.random.Generator, frames: int) -> np.ndarray:
    voices = sum(_voice(rng, frames) * rng.uniform(0.5, 1) for _ in range(rng.integers(3, 7)))
    return voices + _band_noise(rng, frames, 80, 1500, 0.05)


def _park(rng: np.random.Generator, frames: int) -> np.ndarray:
    wind = _band_noise(rng, frames, 50, 500) * (0.3 + _drift(rng, frames, 2.5))
    leaves = _band_noise(rng, frames, 1500, 6000) * 0.3 * _drift(rng, frames, 1.5)
    scene = wind + leaves + 0.4 * _voice(rng, frames)
    for start in rng.integers(0, frames, 1 + frames // _RATE_HZ):  # a bird call a second
        length = int(rng.uniform(0.05, 0.16) * _RATE_HZ)
        sweep_hz = rng.uniform(2000, 4500) * np.geomspace(1, rng.uniform(0.65, 1.5), length)
        chirp = np.sin(2 * np.pi * np.cumsum(sweep_hz) / _RATE_HZ) * np.hanning(length)
        call = np.tile(np.pad(chirp, (0, length // 2)), rng.integers(1, 6))
        _add(scene, start, call * rng.uniform(0.3, 1.8))
    return scene


def _street(rng: np.random.Generator, frames: int) -> np.ndarray:
    passing = _drift(rng, frames, 2.0) ** 2
    cycles = np.cumsum((35 + 45 * _drift(rng, frames, 1.7)) / _RATE_HZ)
    engine = cycles - np.floor(cycles) - 0.5
    tyres = _band_noise(rng, frames, 400, 1600)
    scene = _band_noise(rng, frames, 30, 250) + passing * (1.5 * tyres + 3 * engine) + 0.15 * tyres
    for start in rng.integers(0, frames, rng.poisson(frames / _RATE_HZ / 9)):
        time_s = np.arange(int(rng.uniform(0.2, 0.8) * _RATE_HZ)) / _RATE_HZ
        horn_hz = rng.uniform(340, 460)
        horn = sum(np.sin(2 * np.pi * horn_hz * ratio * time_s) for ratio in (1, 1.25, 2, 2.5, 3, 3.75))
        _add(scene, start, 0.5 * horn * np.hanning(len(time_s)) ** 0.25)
    return scene


def synthesise(scene: str, seed: int, frames: int, rate_hz: int) -> Samples:
    make = {"park": _park, "street": _street, "people": _people, "voice": _voice}[scene]
    sound = make(np.random.default_rng(seed), frames * _RATE_HZ // rate_hz + 16)
    return fitted(soxr.resample(loops.scale_to(sound, 0.05).astype(np.float32), _RATE_HZ, rate_hz), frames)
