"""Reading, writing, measuring and changing audio.

Samples are float32 arrays of shape (frames, 2), full scale at ±1, unless a function says that they are mono.
"""

import numpy as np
from numpy.typing import NDArray

Samples = NDArray[np.float32]
USUAL_LUFS = -23.0


def fitted(samples: Samples, frames: int) -> Samples:
    """Return the samples cut, or padded with silence, to exactly this length."""
    if len(samples) >= frames:
        return samples[:frames]
    return np.concatenate([samples, np.zeros((frames - len(samples), *samples.shape[1:]), np.float32)])


def gain_of(decibels: float) -> float:
    return float(10 ** (decibels / 20))


def limited(samples: Samples, ceiling: float) -> Samples:
    """Return the samples turned down as a whole, if need be, so that none passes the ceiling."""
    peak = float(max(samples.max(initial=0), -samples.min(initial=0)))
    return samples * np.float32(ceiling / peak) if peak > ceiling else samples
