"""Gated loudness after ITU-R BS.1770, in LUFS.

pyloudnorm gives the same figures, and the tests hold us to it, but it would cost a fifth of a query's rendering.
"""

import math

import numpy as np
from scipy.signal import sosfilt

from afb.audio import Samples, gain_of

_ABSOLUTE_GATE_LUFS = -70.0
_RELATIVE_GATE_LU = -10.0
_OFFSET_LU = -0.691
_STEP_S = 0.1
_STEPS_IN_BLOCK = 4


def _k_weighting(rate_hz: int) -> np.ndarray:
    """The standard's shelf and high-pass, from the analogue prototypes of its 48 kHz coefficients."""
    k, q = math.tan(math.pi * 1681.9745 / rate_hz), 0.7071752
    high = gain_of(3.9998439)
    middle = high**0.4996668
    shelf = np.array([high + middle * k / q + k * k, 2 * (k * k - high), high - middle * k / q + k * k])
    shelf_poles = np.array([1 + k / q + k * k, 2 * (k * k - 1), 1 - k / q + k * k])
    k, q = math.tan(math.pi * 38.135471 / rate_hz), 0.5003270
    poles = np.array([1 + k / q + k * k, 2 * (k * k - 1), 1 - k / q + k * k])
    return np.array([[*shelf, *shelf_poles] / shelf_poles[0], [1, -2, 1, *poles / poles[0]]])


def block_powers(samples: Samples, rate_hz: int) -> np.ndarray:
    """K-weighted power of each 400 ms block, every 100 ms. One channel counts as played on both."""
    step = round(_STEP_S * rate_hz)
    steps = len(samples) // step
    if steps < _STEPS_IN_BLOCK:
        return np.zeros(1)
    # The offset, which the high-pass removes, keeps silence from decaying into slow denormal numbers.
    channels = np.add(samples[: steps * step].T, 1e-12, dtype=np.float64, order="C")
    weighted = sosfilt(_k_weighting(rate_hz), channels).reshape(len(channels), steps, step)
    powers = np.einsum("csn,csn->s", weighted, weighted) * (2 / len(channels) / step)
    return np.convolve(powers, np.full(_STEPS_IN_BLOCK, 1 / _STEPS_IN_BLOCK), "valid")


def power_at(loudness_lufs: float) -> float:
    return float(10 ** ((loudness_lufs - _OFFSET_LU) / 10))


def loudness_lufs(samples: Samples, rate_hz: int) -> float:
    """Minus infinity for silence."""
    return gated_lufs(block_powers(samples, rate_hz))


def gated_lufs(powers: np.ndarray) -> float:
    powers = powers[powers > power_at(_ABSOLUTE_GATE_LUFS)]
    if not len(powers):
        return -math.inf
    powers = powers[powers > powers.mean() * 10 ** (_RELATIVE_GATE_LU / 10)]
    return _OFFSET_LU + 10 * math.log10(powers.mean())


def at_loudness(samples: Samples, rate_hz: int, target_lufs: float) -> Samples:
    """Silence stays as it is."""
    measured_lufs = loudness_lufs(samples, rate_hz)
    return samples * np.float32(gain_of(target_lufs - measured_lufs)) if math.isfinite(measured_lufs) else samples
