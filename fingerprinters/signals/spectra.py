"""Short-time spectra, computed a block at a time so that hours of audio fit in memory."""

from collections.abc import Iterator

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

_FRAMES_AT_ONCE = 128  # small enough to stay in the processor's cache


def frame_count(samples: np.ndarray, hop: int) -> int:
    return -(-len(samples) // hop)


def magnitudes(samples: np.ndarray, window: np.ndarray, hop: int, first: int, last: int) -> Iterator[np.ndarray]:
    """Yield the spectra of frames `first` to `last` in blocks. Each is centred on `frame * hop`, padded with silence.

    A full-scale sine has magnitude 1.
    """
    scaled = (window * (2 / window.mean())).astype(np.float32)
    for start in range(first, last, _FRAMES_AT_ONCE):
        begin = start * hop - len(window) // 2
        length = (min(_FRAMES_AT_ONCE, last - start) - 1) * hop + len(window)
        block = samples[max(0, begin) : max(0, begin + length)]
        if len(block) < length:
            before = min(length, max(0, -begin))
            block = np.pad(block, (before, length - before - len(block)))
        yield mean_magnitudes(sliding_window_view(block, len(window))[::hop] * scaled)


def mean_magnitudes(frames: np.ndarray) -> np.ndarray:
    """Return each frame's magnitude spectrum, divided by its length.

    Only with such a `norm` does NumPy stay in float32, and as fast as SciPy.
    """
    return np.abs(np.fft.rfft(frames, norm="forward"))


def triangular_bank(centres_hz: np.ndarray, window_length: int, rate_hz: int) -> np.ndarray:
    """Return weights (bins × bands) that average a spectrum around each centre, or interpolate sparse bins."""
    bin_hz = rate_hz / window_length
    widths_hz = np.maximum(np.gradient(centres_hz), bin_hz)
    weights = np.maximum(0, 1 - np.abs(np.arange(window_length // 2 + 1)[:, None] * bin_hz - centres_hz) / widths_hz)
    return (weights / weights.sum(axis=0)).astype(np.float32)
