"""Split a match where its track is absent, but not where that is only covered or silent.

A track may go on in step after other audio, as a podcast does after its adverts. One line then fits both sides.
"""

from collections.abc import Iterator

import numpy as np

from fingerprinters.alignment import best_run
from fingerprinters.signals.quantiles import quantile
from fingerprinters.triad import thresholds
from fingerprinters.triad.features.spectrum import HOP, frames_in, smoothed
from fingerprinters.triad.features.texture import NO_MARK
from fingerprinters.triad.verification.fitting import SMOOTHING_ROWS, Fit

_SMEAR_FRAMES = frames_in(0.5)


def split(found: Fit) -> list[Fit]:
    """Return the pieces between the holes. A faint match stays whole, as it often sinks where its track is quiet."""
    if _usual_correlation(found.by_texture()) < thresholds.CLEAR_CORRELATION:
        return [found]
    pieces, first = [], found.first
    for hole in _holes(found, found):
        pieces.append(found.rows(first, hole.first))
        first = hole.last
    pieces.append(found.rows(first, found.last))
    return [piece for piece in pieces if piece.last > piece.first]


def lies_between(earlier: Fit, later: Fit) -> bool:
    """Return whether a hole parts two fits on one line."""
    is_long = later.query_begin - earlier.query_end >= thresholds.SHORTEST_HOLE_FRAMES
    is_clear = max(fit.by_texture().correlation for fit in (earlier, later)) >= thresholds.CLEAR_CORRELATION
    return is_long and is_clear and _is_absent(earlier.over(earlier.query_end, later.query_begin), earlier)


def _holes(part: Fit, whole: Fit) -> Iterator[Fit]:
    if part.query_end - part.query_begin < thresholds.SHORTEST_HOLE_FRAMES:
        return
    usual = _usual_correlation(part)
    if usual < thresholds.CLEAR_CORRELATION:
        return
    for low in _low_stretches(part, thresholds.HOLE_CORRELATION_SHARE * usual):
        if _is_absent(low, whole):
            yield low
        elif len(low.marks) < len(part.marks):  # covered, but perhaps not all along
            yield from _holes(low, whole)


def _is_absent(stretch: Fit, whole: Fit) -> bool:
    inner = stretch.over(stretch.query_begin + _SMEAR_FRAMES, stretch.query_end - _SMEAR_FRAMES)
    is_track_silent = 2 * np.count_nonzero(inner.marks[:, 0] == NO_MARK) >= len(inner.marks)
    if is_track_silent or _power(inner) < thresholds.SILENT_POWER_SHARE * _power(whole):
        return False
    measured = inner.measurements
    return (measured.texture_sigmas + measured.partials_sigmas) / 2**0.5 < thresholds.PRESENT_SIGMAS


def _power(found: Fit) -> float:
    samples = found.query.samples[max(0, int(found.query_begin * HOP)) : max(0, int(found.query_end * HOP))]
    return float(samples @ samples) / max(1, len(samples))


def _usual_correlation(found: Fit) -> float:
    return quantile(smoothed(found.profile, SMOOTHING_ROWS), 0.9)


def _low_stretches(found: Fit, floor: float) -> Iterator[Fit]:
    """Yield, in order, the stretches that correlate less than `floor` and are long enough to be a hole."""
    deficits, shortest_rows = floor - found.profile, thresholds.SHORTEST_HOLE_FRAMES * found.rows_a_frame
    stretches, unsearched = [], [(0, len(deficits))]
    while unsearched:
        first, last = unsearched.pop()
        begin, end = (first + row for row in best_run(deficits[first:last]))
        if deficits[begin:end].sum() > floor * shortest_rows / 3:
            unsearched += [(first, begin), (end, last)]
            if end - begin >= shortest_rows:
                stretches.append((begin, end))
    for begin, end in sorted(stretches):
        yield found.rows(found.first + begin, found.first + end)
