"""A match has no holes: split it where its track is absent, but not where that is only covered or silent.

A track may go on in step after other audio, as a podcast does after its adverts. One line then fits both sides.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from fingerprinters.alignment import best_run
from fingerprinters.index import Index
from fingerprinters.triad.fine_fitting import by_partials
from fingerprinters.triad.fitting import Fit
from fingerprinters.triad.spectrum import HOP, frames_in, smoothed
from fingerprinters.triad.texture import NO_MARK
from fingerprinters.triad.view import Query

SHORTEST_FRAMES = frames_in(3.6)  # 4 s, less what the analysis smears into it
LOW_SHARE = 0.35  # of the match's usual correlation
# A fainter match often sinks for a few seconds, where its track is quiet.
CLEAR_CORRELATION = 0.3
# The line is known, so chance has only one try, and far less than a match's score shows that the track is there.
PRESENT_SIGMAS = 3.5
SILENT_POWER_SHARE = 10 ** (-15 / 10)  # of the match's own
_SMEAR_FRAMES = frames_in(0.5)
_SMOOTHING_ROWS = 15


@dataclass(frozen=True)
class Holes:
    query: Query
    index: Index

    def split(self, found: Fit) -> list[Fit]:
        if _usual_correlation(found.by_texture()) < CLEAR_CORRELATION:
            return [found]
        pieces, first = [], found.first
        for hole in self._holes(found, found):
            pieces.append(replace(found, first=first, last=hole.first))
            first = hole.last
        if not pieces:
            return [found]
        return [piece for piece in (*pieces, replace(found, first=first)) if piece.last > piece.first]

    def is_between(self, earlier: Fit, later: Fit) -> bool:
        """For two fits on one line."""
        is_clear = max(fit.by_texture().correlation for fit in (earlier, later)) >= CLEAR_CORRELATION
        is_long = later.query_begin - earlier.query_end >= SHORTEST_FRAMES
        return is_clear and is_long and self._is_absent(earlier.over(earlier.query_end, later.query_begin), earlier)

    def _holes(self, part: Fit, whole: Fit) -> Iterator[Fit]:
        if part.query_end - part.query_begin < SHORTEST_FRAMES:
            return
        usual = _usual_correlation(part)
        if usual < CLEAR_CORRELATION:
            return
        for low in _low_stretches(part, LOW_SHARE * usual):
            if self._is_absent(low, whole):
                yield low
            elif len(low.marks) < len(part.marks):  # covered, but perhaps not all along
                yield from self._holes(low, whole)

    def _is_absent(self, stretch: Fit, whole: Fit) -> bool:
        inner = stretch.over(stretch.query_begin + _SMEAR_FRAMES, stretch.query_end - _SMEAR_FRAMES)
        is_track_silent = 2 * np.count_nonzero(inner.marks[:, 0] == NO_MARK) >= len(inner.marks)
        if is_track_silent or self._power(inner) < SILENT_POWER_SHARE * self._power(whole):
            return False
        in_pauses = Fit(inner.line, self.query.in_pauses, inner.texture, inner.first, inner.last)
        return (by_partials(inner, self.query, self.index) or in_pauses).phase_sigmas < PRESENT_SIGMAS

    def _power(self, found: Fit) -> float:
        samples = self.query.samples[max(0, int(found.query_begin * HOP)) : max(0, int(found.query_end * HOP))]
        return float(samples @ samples) / max(1, len(samples))


def _usual_correlation(found: Fit) -> float:
    return float(np.percentile(smoothed(found.profile, _SMOOTHING_ROWS), 90))


def _low_stretches(found: Fit, floor: float) -> Iterator[Fit]:
    """In order, each long enough to be a hole."""
    deficits, shortest_rows = floor - found.profile, SHORTEST_FRAMES * found.rows_a_frame
    stretches, unsearched = [], [(0, len(deficits))]
    while unsearched:
        first, last = unsearched.pop()
        begin, end = (first + row for row in best_run(deficits[first:last]))
        if deficits[begin:end].sum() > floor * shortest_rows / 3:
            unsearched += [(first, begin), (end, last)]
            if end - begin >= shortest_rows:
                stretches.append((begin, end))
    for begin, end in sorted(stretches):
        yield replace(found, first=found.first + begin, last=found.first + end)
