"""Marker sounds that can be found again in a recording, through noise, a room and a codec.

A marker is a sweep, which tells the time, and then a chord, which tells which marker it is. A room smears the sweep,
but leaves the chord's frequencies alone. The chords follow from a key, so another playlist's markers are not found.
"""

import hashlib
from collections.abc import Iterable, Iterator
from itertools import chain
from typing import NamedTuple

import numpy as np

from afb.audio import Samples

RATE_HZ = 12000  # at which recordings are searched
SWEEP_S = 0.7
CHORD_BEGIN_S = 0.75
CHORD_S = 0.7
LOW_HZ, HIGH_HZ = 600, 3900  # a small loudspeaker plays these, and even a recording at 8 kHz keeps them
TONES = 16
_SWEEP_PEAK = 0.45
_CHORD_PEAK = 0.9
_RAMP_S = 0.01

_STEP_S = 0.005
_ECHO_STEPS = 4  # the sweep's first reflections count with it
_LEAST_SWEEP_RATIO = 1.9  # over the level around it
_FIRST_ARRIVAL_SHARE = 0.35  # a reflection may be louder than the direct sound
_FIRST_ARRIVAL_STEPS = 20
# Each tone scores by how few of the spectrum's bins are higher. Chance reaches this sum four times in a billion.
_LEAST_CHORD_SCORE = 50.0
_BLOCK_S = 30
_BLOCK_MARGIN_S = 3


class Detection(NamedTuple):
    time_s: float
    number: int
    strength: float


def sound(key: str, number: int, rate_hz: int) -> Samples:
    """Return the mono samples of the marker with this number."""
    time_s = np.arange(round(CHORD_S * rate_hz)) / rate_hz
    phases = np.pi * np.arange(TONES) ** 2 / TONES  # so that the tones do not all begin with a peak
    chord = np.sin(2 * np.pi * np.outer(time_s, _tones_hz(key, number)) + phases).sum(axis=1)
    gap = np.zeros(round((CHORD_BEGIN_S - SWEEP_S) * rate_hz))
    parts = _SWEEP_PEAK * _sweep(rate_hz), gap, _ramped(chord * (_CHORD_PEAK / np.abs(chord).max()), rate_hz)
    return np.concatenate(parts).astype(np.float32)


def _tones_hz(key: str, number: int) -> np.ndarray:
    """Return the chord's frequencies, one in each sixteenth of the band."""
    shares = np.frombuffer(hashlib.sha256(f"{key}/{number}".encode()).digest(), "<u2") / 2**16
    return LOW_HZ + (HIGH_HZ - LOW_HZ) * (np.arange(TONES) + shares) / TONES


def _sweep(rate_hz: int) -> np.ndarray:
    time_s = np.arange(round(SWEEP_S * rate_hz)) / rate_hz
    return _ramped(np.sin(2 * np.pi * time_s * (LOW_HZ + (HIGH_HZ - LOW_HZ) * time_s / (2 * SWEEP_S))), rate_hz)


def _ramped(samples: np.ndarray, rate_hz: int) -> np.ndarray:
    from_ends = np.minimum(np.arange(len(samples)), np.arange(len(samples))[::-1])
    return samples * np.minimum(1, from_ends / (_RAMP_S * rate_hz))


def find(blocks: Iterable[Samples], key: str, count: int) -> list[Detection]:
    """Return the markers in a mono recording at `RATE_HZ`, in order of time."""
    tone_bins = np.rint(CHORD_S * np.array([_tones_hz(key, number) for number in range(count)])).astype(np.intp)
    heard: list[Detection] = []
    for begin_s, window in _windows(blocks):
        for time_s, strength in _sweeps(window):
            if not _BLOCK_MARGIN_S <= time_s < _BLOCK_MARGIN_S + _BLOCK_S:
                continue
            scores = _bin_scores(window[round((time_s + CHORD_BEGIN_S) * RATE_HZ) :])[tone_bins].sum(axis=1)
            if scores.max() < _LEAST_CHORD_SCORE:
                continue
            new = Detection(begin_s + time_s, int(scores.argmax()), strength)
            if heard and heard[-1].number == new.number and new.time_s - heard[-1].time_s < 2 * CHORD_S:
                new = max(heard.pop(), new, key=lambda marker: marker.strength)  # the other is an echo, or a noise
            heard.append(new)
    return heard


def _windows(blocks: Iterable[Samples]) -> Iterator[tuple[float, Samples]]:
    """Yield each window's start in seconds and its samples: a block, with a margin on either side."""
    step, margin = _BLOCK_S * RATE_HZ, _BLOCK_MARGIN_S * RATE_HZ
    waiting, begin_s = np.zeros(margin, np.float32), -_BLOCK_MARGIN_S
    for block in chain(blocks, [np.zeros(step + margin, np.float32)]):
        waiting = np.concatenate([waiting, block])
        while len(waiting) >= step + 2 * margin:
            yield begin_s, waiting[: step + 2 * margin]
            waiting, begin_s = waiting[step:], begin_s + _BLOCK_S


def _sweeps(window: Samples) -> Iterator[tuple[float, float]]:
    """Yield each time in the window at which a sweep may begin, in seconds, and its strength there."""
    from scipy.ndimage import maximum_filter1d, median_filter, uniform_filter1d

    spectrum = np.fft.rfft(window)
    noise = uniform_filter1d(np.abs(spectrum).astype(float) ** 2, 50 * len(window) // RATE_HZ)  # over 50 Hz
    in_band = np.abs(np.fft.rfftfreq(len(window), 1 / RATE_HZ) - (LOW_HZ + HIGH_HZ) / 2) < (HIGH_HZ - LOW_HZ) / 2
    weights = in_band / (np.maximum(noise, 0) + 0.1 * noise[in_band].mean() + 1e-20)
    response = np.fft.ifft(spectrum * np.fft.rfft(_sweep(RATE_HZ), len(window)).conj() * weights, len(window))
    powers = (np.abs(response) ** 2).reshape(-1, round(_STEP_S * RATE_HZ)).sum(axis=1)
    smooth, second = uniform_filter1d(powers, _ECHO_STEPS), round(1 / _STEP_S)
    around = median_filter(smooth, second + 1)
    is_sweep = (smooth == maximum_filter1d(smooth, second)) & (smooth > _LEAST_SWEEP_RATIO * around) & (smooth > 0)
    for step in np.flatnonzero(is_sweep).tolist():
        first = max(0, step - _FIRST_ARRIVAL_STEPS)
        near = powers[first : step + _ECHO_STEPS] - around[step]
        is_arrival = near >= min(near.max(), max(_FIRST_ARRIVAL_SHARE * near.max(), 2 * around[step]))
        yield (first + int(is_arrival.argmax()) + 0.5) * _STEP_S, float(smooth[step] / (around[step] + 1e-30))


def _bin_scores(samples: Samples) -> np.ndarray:
    """Return, for each bin of the chord's spectrum, minus the log of the share of bins that stand out as much."""
    from scipy.ndimage import maximum_filter1d, median_filter

    powers = np.abs(np.fft.rfft(samples[: round(CHORD_S * RATE_HZ)])) ** 2
    heights = maximum_filter1d(powers / (median_filter(powers, 101) + 1e-20), 3)  # a clock's drift moves a tone
    band = np.sort(heights[round(LOW_HZ * CHORD_S) : round(HIGH_HZ * CHORD_S)])
    return -np.log(np.maximum(3, len(band) - np.searchsorted(band, heights)) / len(band))
