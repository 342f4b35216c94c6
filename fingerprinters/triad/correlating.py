"""The compiled loops that compare a reference's texture with a query's along a line."""

import numpy as np
from numba import njit

from fingerprinters.triad.spectrum import BINS
from fingerprinters.triad.texture import FULL_SCALE

_QUIET_POWER = (0.2 * FULL_SCALE) ** 2  # a faint frame cannot correlate fully
_FINEST_STRIDE_FRAMES = 0.2
_MAX_ROUNDS = 16
_MOVES = ((1.0, 0.0, 0.0), (0.0, 1.0, 0.0), (0.0, 0.0, 0.25))  # later, longer, higher


@njit(cache=True, fastmath=True, inline="always")
def _interpolate(query: np.ndarray, frame: float, pitch_bins: float, wide: np.ndarray, cells: np.ndarray) -> None:
    """Fill `cells` with the query at a fractional frame, moved down by a fractional pitch, and zero outside it."""
    shift = int(np.floor(pitch_bins))
    low, high = max(0, -shift), min(BINS, BINS - shift - 1)
    later, up = np.float32(frame - int(frame)), np.float32(pitch_bins - shift)
    before, after, inside = query[int(frame), low + shift :], query[int(frame) + 1, low + shift :], cells[low:]
    for b in range(high - low + 1):
        wide[b] = np.float32(before[b]) + later * (np.float32(after[b]) - np.float32(before[b]))
    for b in range(high - low):
        inside[b] = wide[b] + up * (wide[b + 1] - wide[b])


@njit(cache=True, fastmath=True)
def warped(query: np.ndarray, rows: int, frame: float, step: float, pitch_bins: float) -> np.ndarray:
    """The query at `frame + row * step`, on the reference's grid."""
    result, wide = np.zeros((rows, BINS), np.float32), np.empty(BINS + 1, np.float32)
    for row in range(rows):
        if 0 <= frame + row * step < len(query) - 1:
            _interpolate(query, frame + row * step, pitch_bins, wide, result[row])
    return result


@njit(cache=True, fastmath=True)
def correlations(query: np.ndarray, signs: np.ndarray, frame: float, step: float, pitch_bins: float) -> np.ndarray:
    """Of each row of signs with the query at `frame + row * step`."""
    result = np.zeros(len(signs))
    cells, wide = np.zeros(BINS, np.float32), np.empty(BINS + 1, np.float32)
    for row in range(len(signs)):
        if 0 <= frame + row * step < len(query) - 1:
            _interpolate(query, frame + row * step, pitch_bins, wide, cells)
            product = power = np.float32(0)
            for b in range(BINS):
                product += cells[b] * np.float32(signs[row, b])
                power += cells[b] * cells[b]
            result[row] = product / np.sqrt(max(float(power), _QUIET_POWER * BINS) * BINS)
    return result


def climb(
    query: np.ndarray, signs: np.ndarray, first: float, last: float, pitch_bins: float
) -> tuple[float, float, float]:
    """Move the query frames of the first and last row, and the pitch, to where the correlation is highest."""

    def total(first: float, last: float, pitch_bins: float) -> float:
        return correlations(query, signs, first, (last - first) / (len(signs) - 1), pitch_bins).sum()

    best, stride = total(first, last, pitch_bins), 1.0
    for _ in range(_MAX_ROUNDS):
        before = best
        for later, longer, higher in _MOVES:
            for by in (stride, -stride):
                trial = first + by * (later - longer), last + by * (later + longer), pitch_bins + by * higher
                if (value := total(*trial)) > best:
                    (first, last, pitch_bins), best = trial, value
                    break
        stride = stride / 2 if best == before else stride
        if stride < _FINEST_STRIDE_FRAMES:
            break
    return first, last, pitch_bins
