"""Propose alignments from the windows' neighbours, extend each while the query is like the track, and score it."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np

from fingerprinters.alignment import best_run
from fingerprinters.embedding.vectors import Query, Store, Whitening, unit_rows, whitened
from fingerprinters.signals.compiling import compiled
from fingerprinters.signals.quantiles import quantile

TEMPO_BOUNDS = (0.49, 2.04)
_TEMPOS = 2 ** np.linspace(-1, 1, 29)
_UNCHANGED_TEMPO_ODDS = 1.15  # free to choose its tempo, a chance alignment gathers more votes


class Alignment(NamedTuple):
    """A straight map from query time to a track's: the window at `query_s` is the track's at `reference_s`."""

    track: int
    query_s: float
    reference_s: float
    tempo: float

    def in_reference(self, query_s: "float | np.ndarray") -> np.ndarray:
        return self.reference_s + (np.asarray(query_s) - self.query_s) * self.tempo

    def distance_s(self, other: "Alignment") -> float:
        """Return how far in the track it passes from the other's window."""
        return float(abs(self.in_reference(other.query_s) - other.reference_s))


def proposed_alignments(
    query_s: np.ndarray, tracks: np.ndarray, reference_s: np.ndarray, slack_s: float, count: int
) -> list[Alignment]:
    """Return the `count` alignments on which most windows agree.

    `query_s` has each window's time. `tracks` and `reference_s` are of shape (windows, neighbours), nearest first, with
    -1 as the track of no neighbour.
    """
    windows, ranks = np.nonzero(tracks >= 0)
    if not len(windows):
        return []
    order = np.lexsort((reference_s[windows, ranks], tracks[windows, ranks]))
    windows, ranks = windows[order], ranks[order]
    tracks, query_s, reference_s = tracks[windows, ranks], query_s[windows], reference_s[windows, ranks]
    votes, tempos = _best_through_each(tracks, query_s, reference_s, windows, 1 / np.sqrt(2 + ranks), slack_s, _TEMPOS)
    alignments: list[Alignment] = []
    for hit in np.argsort(-votes, kind="stable")[: 20 * count].tolist():
        alignment = Alignment(int(tracks[hit]), float(query_s[hit]), float(reference_s[hit]), float(tempos[hit]))
        if all(other.distance_s(alignment) > 3 * slack_s for other in alignments if other.track == alignment.track):
            alignments.append(alignment)
        if len(alignments) == count:
            break
    return alignments


@compiled(fastmath=True)
def _best_through_each(
    tracks: np.ndarray,
    query_s: np.ndarray,
    reference_s: np.ndarray,
    windows: np.ndarray,
    weights: np.ndarray,
    slack_s: float,
    tempos: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """Return, for each hit, the most votes of any alignment through it, and that alignment's tempo.

    A window votes once for an alignment.
    """
    best_votes, best_tempos = np.zeros(len(tracks)), np.ones(len(tracks))
    reach_s, first, last = 2 * (query_s.max() - query_s.min()) + slack_s, 0, 0
    ballots = np.empty((windows.max() + 1, len(tempos)))
    for hit in range(len(tracks)):
        while tracks[first] != tracks[hit] or reference_s[first] < reference_s[hit] - reach_s:
            first += 1
        last = max(last, hit)
        while last < len(tracks) and tracks[last] == tracks[hit] and reference_s[last] <= reference_s[hit] + reach_s:
            last += 1
        if last - first == 1:
            best_votes[hit] = _UNCHANGED_TEMPO_ODDS * weights[hit]
            continue
        ballots[:] = 0
        for other in range(first, last):
            ahead_s = query_s[other] - query_s[hit]
            later_s = reference_s[other] - reference_s[hit]
            ballot = ballots[windows[other]]
            for n in range(len(tempos)):
                ballot[n] = max(ballot[n], weights[other] * (1 - ((later_s - ahead_s * tempos[n]) / slack_s) ** 2))
        votes = ballots.sum(axis=0)
        votes[len(tempos) // 2] *= _UNCHANGED_TEMPO_ODDS
        best_votes[hit], best_tempos[hit] = votes.max(), tempos[votes.argmax()]
    return best_votes, best_tempos


MAX_CORRELATION = 0.99


def whitened_correlation(first: np.ndarray, second: np.ndarray, separate_windows: float) -> float:
    """Return how surely two runs of vectors, of shape (windows, dimensions), are the same recording.

    Their similarity says little, as any track of the same style has it. What counts is that they *change* alike, and in
    every way in which they change: a shared beat or a shared pair of chords is only one or two such ways. The result is
    the Fisher transform of that correlation, times the root of the number of windows that do not overlap.
    """
    sounds = first.any(axis=1) & second.any(axis=1)
    if sounds.sum() < 3:
        return 0.0
    ours, theirs = _whitened_changes(first[sounds]), _whitened_changes(second[sounds])
    correlation = np.vdot(ours, theirs) / (np.linalg.norm(ours) * np.linalg.norm(theirs) + 1e-12)
    return float(np.arctanh(np.clip(correlation, 0, MAX_CORRELATION)) * (separate_windows * sounds.mean()) ** 0.5)


def _whitened_changes(rows: np.ndarray) -> np.ndarray:
    """Return the rows less their mean, with each of their principal components at much the same strength."""
    changes = (rows - rows.mean(axis=0)).astype(np.float32)
    is_tall = len(changes) > changes.shape[1]
    powers, axes = np.linalg.eigh(changes.T @ changes if is_tall else changes @ changes.T)
    strengths = np.sqrt(np.maximum(powers, 0))
    whitening = (axes / (strengths + strengths.mean() + 1e-6)) @ axes.T
    return changes @ whitening if is_tall else whitening @ changes


REACHES_S = (3, 8, 20, 45)  # an alignment is fitted this far from its window, then further while it holds
SWEEP_S = 300  # on either side of a match, in its track
OTHER_PLACES = 4
OTHER_PLACE_SHARE = 0.85  # places with this share of a match's similarity are fitted too
_SWEPT_WINDOWS = 60
_BLOCK_ROWS, _KEPT_BLOCKS = 32, 512
# A window is in a match if it has this share of the cosine that the match's better windows have.
FLOOR_SHARE = 0.5
_LEVEL_QUANTILE = 0.7
TEMPO_COST = 0.02  # of the summed similarity, for any other tempo than the track's own


class Fit(NamedTuple):
    """A match along an alignment, over the query's windows from `first` up to `last`."""

    alignment: Alignment
    first: int
    last: int
    score: float
    profile: np.ndarray  # each of those windows' cosine

    def overlaps(self, other: "Fit", share: float) -> bool:
        """Say whether the other fit covers more than this share of its windows."""
        return min(self.last, other.last) - max(self.first, other.first) > share * (self.last - self.first)


def strength(found: Fit) -> float:
    """Return the sum of the squared cosines, which favours a true match over a look-alike that lasts longer."""
    return float(np.square(np.maximum(found.profile, 0)).sum())


@dataclass(frozen=True)
class Fitter:
    """Fits alignments of one query, which has been through the store's whitening."""

    query: Query
    store: Store
    whitening: Whitening | None
    window_s: float
    lag_s: float  # by which the references' vectors trail their audio

    @cached_property
    def _block(self) -> Callable[[int, int], np.ndarray]:
        """Gives a track's whitened rows from one on. Fits return to the same places, so the latest blocks are kept."""
        store, whitening = self.store, self.whitening
        return lru_cache(_KEPT_BLOCKS)(
            lambda track, first: whitened(store.track(track, first, first + _BLOCK_ROWS), whitening)
        )

    def _track_rows(self, track: int, first: int, last: int) -> np.ndarray:
        skipped = first % _BLOCK_ROWS
        blocks = [self._block(track, row) for row in range(first - skipped, last, _BLOCK_ROWS)]
        return np.concatenate(blocks)[skipped : skipped + last - first]

    def _places(self, alignment: Alignment, windows: np.ndarray) -> np.ndarray:
        """Return where the query's windows lie in the track, in rows."""
        return alignment.in_reference(self.query.first_s + self.query.hop_s * windows) / self.store.hop_s

    def fit(self, alignment: Alignment) -> Fit:
        """Return the match around the alignment's own window, with its offset and tempo refined."""
        middle = round((alignment.query_s - self.query.first_s) / self.query.hop_s)
        found, margin = None, round(2 * self.window_s / self.query.hop_s)
        for reach_s in REACHES_S:
            reach = max(2, round(reach_s / self.query.hop_s))
            first, last = max(0, middle - reach), min(len(self.query.vectors), middle + reach + 1)
            run = (found.first, found.last) if found else (first, last)
            found = self._fit_between(found.alignment if found else alignment, first, last, run, middle)
            may_begin_earlier = first > 0 and found.first < first + margin
            if not may_begin_earlier and (found.last <= last - margin or last == len(self.query.vectors)):
                break
        assert found
        return found._replace(score=self.score(found.alignment, found.first, found.last))

    def score(self, alignment: Alignment, first: int, last: int) -> float:
        """Return the whitened correlation over these windows, or over those that line up with the track's rows."""
        windows = np.arange(first, last)
        places = self._places(alignment, windows)
        if self.query.hop_s < self.store.hop_s:
            lines_up = np.abs(places - np.rint(places)) <= 0.501 * alignment.tempo * self.query.hop_s / self.store.hop_s
            windows, places = windows[lines_up], places[lines_up]
        if len(windows) < 2:
            return 0.0
        below = np.floor(places).astype(np.int64)
        rows, shares = self._track_rows(alignment.track, below[0], below[-1] + 2), (places - below)[:, None]
        between = unit_rows(rows[below - below[0]] * (1 - shares) + rows[below - below[0] + 1] * shares)
        # Slowed music has no more notes than it had.
        length_s = (windows[-1] - windows[0]) * self.query.hop_s * min(1, alignment.tempo)
        return whitened_correlation(self.query.vectors[windows], between, length_s / self.window_s)

    def sharpened(self, found: Fit) -> Alignment:
        """Return the alignment placed between the query's windows by a parabola, if its hop is the finer one."""
        alignment, query = found.alignment._replace(reference_s=found.alignment.reference_s - self.lag_s), self.query
        if abs(alignment.tempo - 1) > 1e-3 or 2 * query.hop_s > self.store.hop_s:
            return alignment
        similarity, places = self._similarity(found.alignment, found.first, found.last, margin=2)
        slips = np.rint(places)[:, None] + np.arange(-1, 2) - places[:, None]
        cosines = np.take_along_axis(similarity, np.rint(places[:, None] + slips).astype(np.intp), axis=1)
        steps, slips_s = slips * self.store.hop_s / query.hop_s, slips * self.store.hop_s
        is_near = np.abs(steps) < 2.5
        phases = np.rint(steps[is_near] - steps[is_near].min()).astype(np.intp)
        counts = np.maximum(1, np.bincount(phases))
        means, at_s = (np.bincount(phases, values[is_near]) / counts for values in (cosines, slips_s))
        if not 0 < (best := int(means.argmax())) < len(means) - 1:
            return alignment
        before, top, after = means[best - 1 : best + 2]
        slip_s = at_s[best] + query.hop_s * 0.5 * (before - after) / min(before - 2 * top + after, -1e-9)
        return alignment._replace(reference_s=alignment.reference_s + float(slip_s))

    def _similarity(
        self, alignment: Alignment, first: int, last: int, margin: int = 8
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return these windows' cosines with the track's rows around the alignment, and its column for each."""
        places = self._places(alignment, np.arange(first, last))
        begin, end = int(np.floor(places[0])) - margin, int(places[-1]) + margin + 2
        return self.query.vectors[first:last] @ self._track_rows(alignment.track, begin, end).T, places - begin

    def best_repeat(self, found: Fit) -> Fit:
        """Return the strongest of this fit and those at other places in the track, since music repeats itself."""
        stride = -(-(found.last - found.first) // _SWEPT_WINDOWS)
        windows = np.arange(found.first, found.last, stride)
        places = self._places(found.alignment, windows)
        reach = round(SWEEP_S / self.store.hop_s)
        begin = max(int(places[0]) - reach, -int(places[-1] - places[0]) // 2)
        track, starts = found.alignment.track, self.store.track_starts
        end = min(int(places[-1]) + reach, starts[track + 1] - starts[track] + int(places[-1] - places[0]) // 2)
        similarity = self.query.vectors[windows] @ self._track_rows(track, begin, max(begin + 2, end)).T
        shifts = np.arange(2 * int(begin - places[0]), 2 * int(end - places[-1]) + 1) / 2
        sums, best = _parallel_sums(similarity, places - begin, shifts), found
        for _ in range(OTHER_PLACES):
            if not len(sums) or sums.max() < OTHER_PLACE_SHARE * found.profile[::stride].sum():
                break
            shift = shifts[sums.argmax()]
            sums[np.abs(shifts - shift) <= 2] = -np.inf
            if abs(shift) > 1:
                middle_s = float(self.query.times_s[windows[len(windows) // 2]])
                moved_s = float(found.alignment.in_reference(middle_s)) + shift * self.store.hop_s
                other_place = self.fit(found.alignment._replace(query_s=middle_s, reference_s=moved_s))
                best = max(best, other_place, key=strength)
        return best

    def _fit_between(self, alignment: Alignment, first: int, last: int, run: tuple[int, int], middle: int) -> Fit:
        similarity, places = self._similarity(alignment, first, last)
        begin, end = (window - first for window in run)
        unchanged = self.query.hop_s / self.store.hop_s
        start, slope = places[0], alignment.tempo * unchanged
        for _ in range(2):
            start, slope = _climb(similarity, begin, end, start, slope, unchanged)
            profile = _along(similarity, start + slope * np.arange(last - first))
            for _ in range(2):
                margins = profile - max(1e-6, FLOOR_SHARE * quantile(profile[begin:end], _LEVEL_QUANTILE))
                margins[middle - first] += 1e3  # so that the best run is one through the alignment's own window
                begin, end = best_run(margins)
        reference_s = float(alignment.in_reference(self.query.times_s[first])) + (start - places[0]) * self.store.hop_s
        fitted = Alignment(alignment.track, float(self.query.times_s[first]), reference_s, slope / unchanged)
        return Fit(fitted, first + begin, first + end, 0, profile[begin:end])


@compiled(fastmath=True, inline="always")
def _at(row: np.ndarray, place: float) -> float:
    if not 0 <= place < len(row) - 1:
        return 0.0
    column = int(place)
    return row[column] + (place - column) * (row[column + 1] - row[column])


@compiled(fastmath=True)
def _along(similarity: np.ndarray, places: np.ndarray) -> np.ndarray:
    return np.array([_at(similarity[n], places[n]) for n in range(len(places))])


@compiled(fastmath=True)
def _parallel_sums(similarity: np.ndarray, places: np.ndarray, shifts: np.ndarray) -> np.ndarray:
    sums = np.zeros(len(shifts))
    for n, place in enumerate(places):
        for k, shift in enumerate(shifts):
            sums[k] += _at(similarity[n], place + shift)
    return sums


@compiled(fastmath=True)
def _climb(
    similarity: np.ndarray, begin: int, end: int, start: float, slope: float, unchanged: float
) -> tuple[float, float]:
    """Return the column of row 0, and the columns a row, at which the rows from `begin` to `end` are most alike."""
    half, middle = max(0.5, (end - begin - 1) / 2), (begin + end - 1) / 2
    best, best_centre, best_slope = -np.inf, start + slope * middle, slope
    for stride in (0.5, 0.125):
        centre, slope = best_centre, best_slope
        for tilt in range(-4, 5):
            trial = unchanged if tilt == 4 else slope + tilt * stride / half
            if not TEMPO_BOUNDS[0] <= trial / unchanged <= TEMPO_BOUNDS[1]:
                continue
            for step in range(-3, 4):
                total = 0.0
                for n in range(begin, end):
                    total += _at(similarity[n], centre + step * stride + (n - middle) * trial)
                total -= abs(total) * (TEMPO_COST + 0.3 / (end - begin)) * (trial != unchanged) + 1e-9 * abs(step)
                if total > best:
                    best, best_centre, best_slope = total, centre + step * stride, trial
    return best_centre - best_slope * middle, best_slope
