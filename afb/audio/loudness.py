"""Gated loudness after ITU-R BS.1770, in LUFS.

pyloudnorm gives the same figures, and the tests hold us to it, but it would cost a fifth of a query's rendering.
"""

import math
from functools import cache

import numpy as np

from afb.audio import Samples, db_to_gain
from afb.audio.filters import design_biquad

_ABSOLUTE_GATE_LUFS = -70.0
_RELATIVE_GATE_LU = -10.0
_OFFSET_LU = -0.691
BLOCK_S, STEPS_IN_BLOCK = 0.4, 4


@cache
def _k_weighting(rate_hz: int) -> np.ndarray:
    """Return the standard's shelf and high-pass as two biquads, from the analogue prototypes of its 48 kHz ones."""
    k, q, high = math.tan(math.pi * 1681.9745 / rate_hz), 0.7071752, db_to_gain(3.9998439)
    shelf = design_biquad((high, high**0.4996668 * k / q, k * k), (1, k / q, k * k))
    k, q = math.tan(math.pi * 38.135471 / rate_hz), 0.5003270
    return np.array([shelf, design_biquad((1 + k / q + k * k, 0, 0), (1, k / q, k * k))])


def block_powers(samples: Samples, rate_hz: int) -> np.ndarray:
    """Return the K-weighted power of each 400 ms block, every 100 ms. One channel counts as played on both."""
    from afb.audio.loops import step_energies

    step = round(BLOCK_S / STEPS_IN_BLOCK * rate_hz)
    if len(samples) // step < STEPS_IN_BLOCK:
        return np.zeros(1)
    powers = step_energies(np.ascontiguousarray(samples, np.float32), _k_weighting(rate_hz), step) / step
    return np.convolve(powers, np.full(STEPS_IN_BLOCK, 1 / STEPS_IN_BLOCK), "valid")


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
    return samples * np.float32(db_to_gain(target_lufs - measured_lufs)) if math.isfinite(measured_lufs) else samples
