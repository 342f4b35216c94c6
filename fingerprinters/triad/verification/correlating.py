"""The compiled loops that compare a reference's texture with a query's along a line."""

from collections.abc import Callable
from functools import cache

import numpy as np

from fingerprinters.signals.bands import BINS
from fingerprinters.signals.compiling import compiled
from fingerprinters.triad.features.query import UNIT
from fingerprinters.triad.features.texture import MARKS_IN_ROW, NO_MARK, WEIGHTS

_QUIET_POWER = (0.3 * UNIT) ** 2  # a faint frame cannot correlate fully
# Straight interpolation correlates 1.3% better between frames than on them, and a quadratic B-spline 0.7% worse.
# Either would decide between the repeats of a loop, so they are blended.
_SPLINE_SHARE = 0.7
_PADDED_BINS = 3 * BINS + 2  # room for any shift, as a loop of a fixed length runs fastest
_FINEST_STRIDE_FRAMES = 0.2
_MAX_ROUNDS = 16
_MOVES = ((1.0, 0.0, 0.0), (0.0, 1.0, 0.0), (0.0, 0.0, 0.25))  # later, longer, higher


@compiled(fastmath=True, no_cpython_wrapper=True)
def _taps(fraction: float) -> tuple[np.float32, np.float32, np.float32]:
    before = np.float32(_SPLINE_SHARE / 2 * (0.5 - fraction) ** 2 + (1 - _SPLINE_SHARE) * max(0.0, -fraction))
    after = before + np.float32(fraction)
    return before, np.float32(1) - before - after, after


@compiled(fastmath=True, forceinline=True, no_cpython_wrapper=True)
def _interpolate(query: np.ndarray, frame: float, pitch_bins: float, padded: np.ndarray, cells: np.ndarray) -> None:
    """Fill `cells` with the query at a fractional frame, moved down by a fractional pitch, and zero outside it."""
    at, shift = int(frame + 0.5), int(np.floor(pitch_bins + 0.5))
    before, after = max(0, at - 1), min(len(query) - 1, at + 1)
    first, second, third = _taps(frame - at)
    for b in range(BINS):
        around = first * np.float32(query[before, b]) + third * np.float32(query[after, b])
        padded[BINS + 1 + b] = around + second * np.float32(query[at, b])
    first, second, third = _taps(pitch_bins - shift)
    start = min(max(0, BINS + shift), 2 * BINS)
    for b in range(BINS):
        cells[b] = first * padded[start + b] + second * padded[start + b + 1] + third * padded[start + b + 2]


@compiled(fastmath=True)
def warped(query: np.ndarray, rows: int, frame: float, step: float, pitch_bins: float) -> np.ndarray:
    """Return the query at `frame + row * step`, on the reference's grid."""
    result, padded = np.empty((rows, BINS), np.float32), np.empty(_PADDED_BINS, np.float32)
    result[:] = padded[:] = 0
    for row in range(rows):
        if 0 <= frame + row * step < len(query) - 1:
            _interpolate(query, frame + row * step, pitch_bins, padded, result[row])
    return result


@compiled(fastmath=True)
def correlations(
    query: np.ndarray, marks: np.ndarray, frame: float, step: float, pitch_bins: float, stride: int
) -> np.ndarray:
    """Return the correlation of every `stride`th row of marks with the query at `frame + row * step`."""
    result = np.empty(-(-len(marks) // stride))
    cells, padded = np.empty(NO_MARK + 1, np.float32), np.empty(_PADDED_BINS, np.float32)
    result[:] = cells[:] = padded[:] = 0
    for n in range(len(result)):
        row = n * stride
        if 0 <= frame + row * step < len(query) - 1:
            _interpolate(query, frame + row * step, pitch_bins, padded, cells)
            product = power = np.float32(0)
            for b in range(BINS):
                power += cells[b] * cells[b]
            for rank in range(MARKS_IN_ROW):
                product += WEIGHTS[rank] * cells[marks[row, rank]]
            result[n] = product / np.sqrt(max(float(power), _QUIET_POWER * BINS))
    return result


def climb(
    agreement: Callable[[float, float, float], float],
    rows: int,
    first: float,
    last: float,
    pitch_bins: float,
    may_shift: bool,
) -> tuple[float, float, float]:
    """Move the query frames of the first and last row, and the pitch, to where their `agreement` is highest."""

    @cache
    def total(first: float, last: float, pitch_bins: float) -> float:
        return agreement(first, (last - first) / (rows - 1), pitch_bins)

    best, stride = total(first, last, pitch_bins), 1.0
    for _ in range(_MAX_ROUNDS):
        before = best
        for later, longer, higher in _MOVES if may_shift else _MOVES[:1]:
            for by in (stride, -stride):
                trial = first + by * (later - longer), last + by * (later + longer), pitch_bins + by * higher
                if (value := total(*trial)) > best:
                    (first, last, pitch_bins), best = trial, value
                    break
        stride = stride / 2 if best == before else stride
        if stride < _FINEST_STRIDE_FRAMES:
            break
    return first, last, pitch_bins
