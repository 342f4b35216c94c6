"""Reading, writing, measuring and changing audio.

Samples are float32 arrays of shape (frames, 2), full scale at ±1, unless a function says that they are mono.
"""

import numpy as np
from numpy.typing import NDArray

Samples = NDArray[np.float32]
USUAL_LUFS = -23.0

# Once a block this large has been freed, glibc keeps smaller ones for reuse. Until then it returns them to the system,
# and fetching them again is a fifth of the time that a short clip takes to decode or distort.
np.empty(2**23, np.uint8)


def fitted(samples: Samples, frames: int) -> Samples:
    """Return the samples cut, or padded with silence, to exactly this length."""
    if len(samples) >= frames:
        return samples[:frames]
    return np.concatenate([samples, np.zeros((frames - len(samples), *samples.shape[1:]), np.float32)])


def db_to_gain(decibels: float) -> float:
    return float(10 ** (decibels / 20))


def limited(samples: Samples, ceiling: float) -> Samples:
    """Return the samples turned down as a whole, if need be, so that none passes the ceiling."""
    peak = float(max(samples.max(initial=0), -samples.min(initial=0)))
    return samples * np.float32(ceiling / peak) if peak > ceiling else samples


def mixed_down(samples: Samples) -> Samples:
    """Return the mean of the channels, of shape (frames,). NumPy's `mean` is slow along so short an axis."""
    return sum(samples.T[1:], samples[:, 0]) / samples.shape[1]


def doubled(mono: Samples) -> Samples:
    """Return mono samples in both channels."""
    return np.column_stack([mono, mono])
