"""Gated loudness after ITU-R BS.1770, in LUFS.

pyloudnorm gives the same figures, and the tests hold us to it, but it would cost a fifth of a query's rendering.
"""

import math

import numpy as np

from afb.audio import Samples, gain_of
from fingerprinters.signals.compiling import compiled

_ABSOLUTE_GATE_LUFS = -70.0
_RELATIVE_GATE_LU = -10.0
_OFFSET_LU = -0.691
_STEP_S = 0.1
_STEPS_IN_BLOCK = 4


def _k_weighting(rate_hz: int) -> np.ndarray:
    """Return the standard's shelf and high-pass as two biquads, from the analogue prototypes of its 48 kHz ones."""
    k, q = math.tan(math.pi * 1681.9745 / rate_hz), 0.7071752
    high = gain_of(3.9998439)
    middle = high**0.4996668
    shelf = np.array([high + middle * k / q + k * k, 2 * (k * k - high), high - middle * k / q + k * k])
    shelf_poles = np.array([1 + k / q + k * k, 2 * (k * k - 1), 1 - k / q + k * k])
    k, q = math.tan(math.pi * 38.135471 / rate_hz), 0.5003270
    poles = np.array([1 + k / q + k * k, 2 * (k * k - 1), 1 - k / q + k * k])
    return np.array([[*shelf, *shelf_poles] / shelf_poles[0], [1, -2, 1, *poles / poles[0]]])


@compiled(fastmath={"contract"}, inline="always")
def _biquad(x: float, section: np.ndarray, state: tuple[float, float]) -> tuple[float, tuple[float, float]]:
    y = section[0] * x + state[0]
    return y, (section[1] * x + state[1] - section[4] * y, section[2] * x - section[5] * y)


@compiled(fastmath={"contract"})
def _step_energies(samples: Samples, sections: np.ndarray, step: int) -> np.ndarray:
    """Return the K-weighted energy of each `step` frames.

    Both filters run on both channels in one pass, which is several times faster than SciPy's sosfilt.
    """
    energies = np.zeros(len(samples) // step)
    shelf, high_pass, last_channel = sections[0], sections[1], samples.shape[1] - 1
    left_shelf = left_high = right_shelf = right_high = (0.0, 0.0)
    for number in range(len(energies)):
        energy = 0.0
        for frame in samples[number * step : (number + 1) * step]:
            # The offset, which the high-pass removes, keeps silence from decaying into slow denormal numbers.
            left, left_shelf = _biquad(frame[0] + 1e-12, shelf, left_shelf)
            right, right_shelf = _biquad(frame[last_channel] + 1e-12, shelf, right_shelf)
            left, left_high = _biquad(left, high_pass, left_high)
            right, right_high = _biquad(right, high_pass, right_high)
            energy += left * left + right * right
        energies[number] = energy
    return energies


def block_powers(samples: Samples, rate_hz: int) -> np.ndarray:
    """Return the K-weighted power of each 400 ms block, every 100 ms. One channel counts as played on both."""
    step = round(_STEP_S * rate_hz)
    if len(samples) // step < _STEPS_IN_BLOCK:
        return np.zeros(1)
    powers = _step_energies(np.ascontiguousarray(samples, np.float32), _k_weighting(rate_hz), step) / step
    return np.convolve(powers, np.full(_STEPS_IN_BLOCK, 1 / _STEPS_IN_BLOCK), "valid")


def power_at(loudness_lufs: float) -> float:
    return float(10 ** ((loudness_lufs - _OFFSET_LU) / 10))


def loudness_lufs(samples: Samples, rate_hz: int) -> float:
    """Return the gated loudness, which is minus infinity for silence."""
    return gated_lufs(block_powers(samples, rate_hz))


def gated_lufs(powers: np.ndarray) -> float:
    powers = powers[powers > power_at(_ABSOLUTE_GATE_LUFS)]
    if not len(powers):
        return -math.inf
    powers = powers[powers > powers.mean() * 10 ** (_RELATIVE_GATE_LU / 10)]
    return _OFFSET_LU + 10 * math.log10(powers.mean())


def at_loudness(samples: Samples, rate_hz: int, target_lufs: float) -> Samples:
    """Return the samples scaled to this loudness. Silence stays as it is."""
    measured_lufs = loudness_lufs(samples, rate_hz)
    return samples * np.float32(gain_of(target_lufs - measured_lufs)) if math.isfinite(measured_lufs) else samples
