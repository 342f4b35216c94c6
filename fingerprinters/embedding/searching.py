"""Search an index's vectors with a query's: for fits along alignments, or for a ranking of the tracks."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from fingerprinters.embedding import neighbours
from fingerprinters.embedding.fitting import MAX_CORRELATION, Fit, Fitter, proposed_alignments
from fingerprinters.embedding.neighbours import ApproximateSearch
from fingerprinters.embedding.vectors import Query, Store, Whitening, whitened

SPAN_S = 6  # of the query, whose neighbours vote together; spans overlap by half
_ALIGNMENTS_IN_SPAN = 5
_RANKED_STARTS = 400
_PAIRS_AT_ONCE = 4096
_RUNNERS_UP = 4
FEW_TRACKS = 8


class Ranked(NamedTuple):
    """A track's best place for a whole query, and the mean cosine there."""

    cosine: float
    reference_id: str
    start_s: float  # the track's time at the query's beginning


def measure_lead(ranking: Sequence[Ranked], track_count: int) -> float:
    """Return how far the best track's mean cosine is ahead of the next few tracks'.

    This scores a clip that is too short to show change. The runners-up are several, so that one copy of the right track
    does not take its lead away. Without them, the best track's cosine stands alone.
    """
    scores = np.arctanh(np.clip([place.cosine for place in ranking[: 1 + _RUNNERS_UP]], 0, MAX_CORRELATION))
    if track_count < FEW_TRACKS or len(scores) < 2:
        return float(scores[:1].sum()) / (1 if track_count < FEW_TRACKS else 2)
    return float(scores[0] - scores[1:].mean())


@dataclass(frozen=True)
class VectorIndex:
    """An index's vectors, with what has been derived from them."""

    store: Store
    window_s: float
    whitening: Whitening | None
    approximation: ApproximateSearch | None = None
    excluded_track: int | None = None

    def unwhitened(self) -> "VectorIndex":
        """Return it for plain cosines. FAISS holds the whitened vectors, whose neighbours are others."""
        return replace(self, whitening=None, approximation=None) if self.whitening else self

    def fitter(self, query: Query, lag_s: float = 0.0) -> Fitter:
        """Return a fitter for the query, which compares whitened vectors if the index has a whitening."""
        query = replace(query, vectors=whitened(query.vectors, self.whitening))
        return Fitter(query, self.store, self.whitening, self.window_s, lag_s)

    def _nearest(self, vectors: np.ndarray, count: int) -> np.ndarray:
        track = self.excluded_track
        begin, end = (0, 0) if track is None else self.store.track_starts[track : track + 2].tolist()
        if self.approximation:
            numbers = self.approximation.nearest(vectors, count, (begin, end))
        else:
            numbers = neighbours.nearest(self.store, vectors, count, (begin, end), self.whitening)
        return np.where(vectors.any(axis=1, keepdims=True), numbers, -1)

    def fits(self, fitter: Fitter, count: int, in_span: int = _ALIGNMENTS_IN_SPAN) -> list[Fit]:
        """Return the fits of all proposed alignments, whatever their scores, from `count` neighbours a window."""
        query = fitter.query
        numbers = self._nearest(query.vectors, count)
        tracks, reference_s = self.store.locate(numbers)
        times_s, step = query.times_s, max(1, round(max(SPAN_S, 3 * self.window_s) / 2 / query.hop_s))
        slack_s = 1.5 * max(self.store.hop_s, 0.1)
        by_track: defaultdict[int, list[Fit]] = defaultdict(list)
        for first in range(0, max(1, len(times_s) - step), step):
            span = slice(first, first + 2 * step)
            for alignment in proposed_alignments(times_s[span], tracks[span], reference_s[span], slack_s, in_span):
                window, earlier = round((alignment.query_s - query.first_s) / query.hop_s), by_track[alignment.track]
                covering = (found for found in earlier[-20:] if found.first <= window < found.last)
                if all(found.alignment.distance_s(alignment) >= slack_s for found in covering):
                    earlier.append(fitter.fit(alignment))
        return [found for fits in by_track.values() for found in fits]

    def ranked(self, queries: Sequence[Query], count: int) -> list[list[Ranked]]:
        """Return each query's tracks, best first. A neighbour implies a start, scored by the mean cosine from there."""
        vectors = np.concatenate([query.vectors for query in queries])
        numbers = self._nearest(vectors, count)
        parts = np.split(numbers, np.cumsum([len(query.vectors) for query in queries])[:-1])
        return [self._ranking(query, part) for query, part in zip(queries, parts, strict=True)]

    def _ranking(self, query: Query, numbers: np.ndarray) -> list[Ranked]:
        windows, ranks = np.nonzero(numbers >= 0)
        tracks, reference_s = self.store.locate(numbers[windows, ranks])
        steps = np.rint((reference_s - query.times_s[windows]) / query.hop_s).astype(np.int64)
        starts, places = np.unique((tracks << 32) + steps + 2**31, return_inverse=True)
        starts = starts[np.argsort(-np.bincount(places, 1 / np.sqrt(2 + ranks)), kind="stable")[:_RANKED_STARTS]]
        tracks, starts_s = starts >> 32, (starts % 2**32 - 2**31) * query.hop_s
        cosines = self._mean_cosines(query, tracks, starts_s)
        best: dict[int, Ranked] = {}
        for n in np.argsort(-cosines, kind="stable").tolist():
            best.setdefault(tracks[n], Ranked(float(cosines[n]), self.store.track_ids[tracks[n]], float(starts_s[n])))
        return list(best.values())

    def _mean_cosines(self, query: Query, tracks: np.ndarray, starts_s: np.ndarray) -> np.ndarray:
        """Return the query's mean cosine at each start, over the windows that line up with the track's rows."""
        store, sums = self.store, np.zeros(len(tracks))
        places = (starts_s[:, None] + query.times_s) / store.hop_s
        rows = np.rint(places).astype(np.int64)
        lines_up = np.abs(places - rows + 1e-3) <= 0.5 * max(query.hop_s / store.hop_s, 1e-2)
        inside = lines_up & (rows >= 0) & (rows < np.diff(store.track_starts)[tracks, None])
        alignments, windows = np.nonzero(inside)
        for first in range(0, len(alignments), _PAIRS_AT_ONCE):
            starts, at = alignments[first : first + _PAIRS_AT_ONCE], windows[first : first + _PAIRS_AT_ONCE]
            theirs = store.rows(store.track_starts[tracks[starts]] + rows[starts, at])
            theirs = whitened(theirs, self.whitening)
            sums += np.bincount(starts, np.einsum("ij,ij->i", query.vectors[at], theirs), len(tracks))
        return sums / np.maximum(1, lines_up.sum(axis=1))
