"""Whiten the signal, split it into 8 bands, and find about one onset a second in each."""

from collections.abc import Iterator

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.linalg import solve_toeplitz

from fingerprinters.signals.compiling import compiled

RATE_HZ = 11025
BANDS = 8
STEP = 32  # samples between two values of a band's magnitude
STEPS_A_SECOND = RATE_HZ / STEP

_POLES = 40
_BLOCK = 344 * STEP  # a second, to the nearest step below
_SMOOTHING_BLOCKS = 8
_TAPS = 128
_BAND_HOP = 8
_SMOOTHING = np.hanning(7)[1:-1].astype(np.float32)
_OVERSHOOT = 1.05
_TARGET_STEPS = STEPS_A_SECOND
_DEAD_STEPS = 44  # a stronger peak this soon after an onset replaces it
_DECAY_BOUNDS_STEPS = (0.05 * STEPS_A_SECOND, 30 * STEPS_A_SECOND)
_FIRST_DECAY_STEPS = 2.2 * STEPS_A_SECOND  # near where most music settles, so that a short query starts right
_ADAPTATION = 0.1  # change of the decay time, for an interval that misses the target by the target's length
_SILENCE = 1e-6


def _filter_bank() -> np.ndarray:
    """Taps × (8 real, 8 imaginary): a low-pass of half a band's width, moved to the middle of each band."""
    taps = np.arange(_TAPS) - (_TAPS - 1) / 2
    low_pass = np.sinc(taps / (4 * BANDS) * 2) * np.hanning(_TAPS)
    carriers = np.exp(1j * np.pi * np.outer(taps, np.arange(BANDS) + 0.5) / BANDS) * low_pass[:, None] / low_pass.sum()
    return np.hstack([carriers.real, carriers.imag]).astype(np.float32)


_BANK = _filter_bank()


def whitened(samples: np.ndarray) -> Iterator[np.ndarray]:
    """Block by block, through the inverse of an LPC filter fitted to the last eight seconds or so."""
    smoothed = np.zeros(_POLES + 1)
    history = np.zeros(_POLES, np.float32)
    for start in range(0, len(samples), _BLOCK):
        block = samples[start : start + _BLOCK]
        padded = np.concatenate([history, block])
        smoothed += (np.correlate(np.pad(block, (0, _POLES)), block, "valid") - smoothed) / _SMOOTHING_BLOCKS
        column = np.r_[smoothed[0] * (1 + 1e-5) + 1e-9, smoothed[1:-1]]  # keeps the equations solvable
        inverse = np.r_[1, -solve_toeplitz(column, smoothed[1:], check_finite=False)].astype(np.float32)
        yield np.convolve(padded, inverse, "valid")
        history = padded[-_POLES:]


def band_magnitudes(samples: np.ndarray) -> np.ndarray:
    """Bands × steps."""
    powers = np.zeros((BANDS, len(samples) // STEP + len(_SMOOTHING)), np.float32)
    history, done = np.zeros(_TAPS - _BAND_HOP, np.float32), 0
    for block in whitened(samples):
        padded = np.concatenate([history, block])
        if steps := len(block) // STEP:
            windows = sliding_window_view(padded, _TAPS)[::_BAND_HOP][: steps * STEP // _BAND_HOP]
            parts = np.square(np.ascontiguousarray(windows) @ _BANK).reshape(steps, -1, BANDS)
            powers[:, done : done + steps] = parts.sum(axis=1).T
        history, done = padded[-len(history) :], done + steps
    for band in powers:
        band[:] = np.sqrt(np.convolve(band, _SMOOTHING, "same"))
    return powers


@compiled()
def onset_steps(magnitudes: np.ndarray) -> np.ndarray:
    """Where one band passes a threshold that decays faster when onsets are too rare, and slower when too frequent."""
    onsets = np.empty(len(magnitudes) // _DEAD_STEPS + 1, np.int64)
    count, threshold, decay_steps = 0, 0.0, _FIRST_DECAY_STEPS
    for step, magnitude in enumerate(magnitudes):
        threshold *= 1 - 1 / decay_steps
        if magnitude <= threshold or magnitude < _SILENCE:
            continue
        interval = step - onsets[count - 1] if count else _TARGET_STEPS
        if interval >= _DEAD_STEPS:
            count += 1
            decay_steps *= np.exp(_ADAPTATION * max(-4.0, 1 - interval / _TARGET_STEPS))
            decay_steps = min(max(decay_steps, _DECAY_BOUNDS_STEPS[0]), _DECAY_BOUNDS_STEPS[1])
        onsets[count - 1], threshold = step, _OVERSHOOT * magnitude
    return onsets[:count]
