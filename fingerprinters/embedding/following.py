"""Follow a line for as long as the query is like the track along it."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from fingerprinters.alignment import best_run
from fingerprinters.embedding.query import Query
from fingerprinters.embedding.scoring import shared_change
from fingerprinters.embedding.store import unit_rows
from fingerprinters.embedding.voting import TEMPO_BOUNDS, Line
from fingerprinters.signals.compiling import compiled

REACHES_S = (3, 8, 20, 45)  # a line is fitted this far from its own window at first, then further while it holds
SWEEP_S = 300  # on either side of a match, in its track
RIVALS, RIVAL_SHARE = 4, 0.85  # places with this share of a match's likeness are fitted too
_SWEPT_WINDOWS = 60
# A window is in a match if it has this share of the cosine that the match's better windows have.
FLOOR_SHARE, _LEVEL_QUANTILE = 0.5, 0.7
TILT_COST = 0.02  # of the summed likeness, for any other tempo than the track's own


class Fit(NamedTuple):
    """A match along a line, over the query's windows from `first` up to `last`."""

    line: Line
    first: int
    last: int
    score: float
    profile: np.ndarray  # each of those windows' cosine


def claim(found: Fit) -> float:
    """Squares favour a true match over a look-alike that merely lasts longer."""
    return float(np.square(np.maximum(found.profile, 0)).sum())


@dataclass(frozen=True)
class Follower:
    query: Query
    track_rows: Callable[[int, int, int], np.ndarray]
    track_lengths: np.ndarray
    hop_s: float  # of the references
    window_s: float
    lag_s: float = 0.0  # by which the references' vectors trail their audio

    def fit(self, line: Line) -> Fit:
        middle = round((line.query_s - self.query.first_s) / self.query.hop_s)
        found = None
        for reach_s in REACHES_S:
            reach = max(2, round(reach_s / self.query.hop_s))
            first, last = max(0, middle - reach), min(len(self.query.vectors), middle + reach + 1)
            run = (found.first, found.last) if found else (first, last)
            found = self._fit_between(found.line if found else line, first, last, run, middle)
            margin = round(2 * self.window_s / self.query.hop_s)
            is_open = (first > 0 and found.first < first + margin) or (
                found.last > last - margin and last < len(self.query.vectors)
            )
            if not is_open:
                break
        assert found
        return found._replace(score=self.score(found.line, found.first, found.last))

    def score(self, line: Line, first: int, last: int) -> float:
        """Over these windows; of a finer hop than the track's, only those that line up with its rows."""
        windows = np.arange(first, last)
        places = line.in_reference(self.query.first_s + self.query.hop_s * windows) / self.hop_s
        if self.query.hop_s < self.hop_s:
            lines_up = np.abs(places - np.rint(places)) <= 0.501 * line.tempo * self.query.hop_s / self.hop_s
            windows, places = windows[lines_up], places[lines_up]
        if len(windows) < 2:
            return 0.0
        below = np.floor(places).astype(np.int64)
        rows, shares = self.track_rows(line.track, below[0], below[-1] + 2), (places - below)[:, None]
        between = unit_rows(rows[below - below[0]] * (1 - shares) + rows[below - below[0] + 1] * shares)
        length_s = (windows[-1] - windows[0]) * self.query.hop_s * min(1, line.tempo)  # slowed music has no more notes
        return shared_change(self.query.vectors[windows], between, length_s / self.window_s)

    def sharpened(self, found: Fit) -> Line:
        """A query with a finer hop than the track's can be placed between its own windows, by a parabola."""
        line, query = found.line._replace(reference_s=found.line.reference_s - self.lag_s), self.query
        if abs(line.tempo - 1) > 1e-3 or 2 * query.hop_s > self.hop_s:
            return line
        likeness, places = self._likeness(found.line, found.first, found.last, margin=2)
        slips = np.rint(places)[:, None] + np.arange(-1, 2) - places[:, None]
        cosines = np.take_along_axis(likeness, np.rint(places[:, None] + slips).astype(np.intp), axis=1)
        steps, slips_s = slips * self.hop_s / query.hop_s, slips * self.hop_s
        is_near = np.abs(steps) < 2.5
        phases = np.rint(steps[is_near] - steps[is_near].min()).astype(np.intp)
        counts = np.maximum(1, np.bincount(phases))
        means, at_s = (np.bincount(phases, values[is_near]) / counts for values in (cosines, slips_s))
        if not 0 < (best := int(means.argmax())) < len(means) - 1:
            return line
        before, top, after = means[best - 1 : best + 2]
        slip_s = at_s[best] + query.hop_s * 0.5 * (before - after) / min(before - 2 * top + after, -1e-9)
        return line._replace(reference_s=line.reference_s + float(slip_s))

    def _likeness(self, line: Line, first: int, last: int, margin: int = 8) -> tuple[np.ndarray, np.ndarray]:
        """The cosines of these windows with the track's rows around the line, and the line's column for each."""
        places = line.in_reference(self.query.first_s + self.query.hop_s * np.arange(first, last)) / self.hop_s
        begin, end = int(np.floor(places[0])) - margin, int(places[-1]) + margin + 2
        return self.query.vectors[first:last] @ self.track_rows(line.track, begin, end).T, places - begin

    def best_repeat(self, found: Fit) -> Fit:
        """Music repeats itself, so every other place in the track is tried too."""
        stride = -(-(found.last - found.first) // _SWEPT_WINDOWS)
        windows = np.arange(found.first, found.last, stride)
        places = found.line.in_reference(self.query.times_s[windows]) / self.hop_s
        reach = round(SWEEP_S / self.hop_s)
        begin = max(int(places[0]) - reach, -int(places[-1] - places[0]) // 2)
        end = min(int(places[-1]) + reach, self.track_lengths[found.line.track] + int(places[-1] - places[0]) // 2)
        likeness = self.query.vectors[windows] @ self.track_rows(found.line.track, begin, max(begin + 2, end)).T
        shifts = np.arange(2 * int(begin - places[0]), 2 * int(end - places[-1]) + 1) / 2
        sums, best = _parallel_sums(likeness, places - begin, shifts), found
        for _ in range(RIVALS):
            if not len(sums) or sums.max() < RIVAL_SHARE * found.profile[::stride].sum():
                break
            shift = shifts[sums.argmax()]
            sums[np.abs(shifts - shift) <= 2] = -np.inf
            if abs(shift) > 1:
                middle_s = float(self.query.times_s[windows[len(windows) // 2]])
                moved_s = float(found.line.in_reference(middle_s)) + shift * self.hop_s
                rival = self.fit(found.line._replace(query_s=middle_s, reference_s=moved_s))
                best = max(best, rival, key=claim)
        return best

    def _fit_between(self, line: Line, first: int, last: int, run: tuple[int, int], middle: int) -> Fit:
        likeness, places = self._likeness(line, first, last)
        begin, end = run[0] - first, run[1] - first
        unchanged = self.query.hop_s / self.hop_s
        start, slope = places[0], line.tempo * unchanged
        for _ in range(2):
            start, slope = _climb(likeness, begin, end, start, slope, unchanged)
            profile = _along(likeness, start + slope * np.arange(last - first))
            for _ in range(2):
                margins = profile - max(1e-6, FLOOR_SHARE * np.quantile(profile[begin:end], _LEVEL_QUANTILE))
                margins[middle - first] += 1e3  # so that the best run is one through the line's own window
                begin, end = best_run(margins)
        reference_s = float(line.in_reference(self.query.times_s[first])) + (start - places[0]) * self.hop_s
        fitted = Line(line.track, float(self.query.times_s[first]), reference_s, slope / unchanged)
        return Fit(fitted, first + begin, first + end, 0, profile[begin:end])


@compiled(fastmath=True, inline="always")
def _at(row: np.ndarray, place: float) -> float:
    if not 0 <= place < len(row) - 1:
        return 0.0
    column = int(place)
    return row[column] + (place - column) * (row[column + 1] - row[column])


@compiled(fastmath=True)
def _along(likeness: np.ndarray, places: np.ndarray) -> np.ndarray:
    return np.array([_at(likeness[n], places[n]) for n in range(len(places))])


@compiled(fastmath=True)
def _parallel_sums(likeness: np.ndarray, places: np.ndarray, shifts: np.ndarray) -> np.ndarray:
    sums = np.zeros(len(shifts))
    for n, place in enumerate(places):
        for k, shift in enumerate(shifts):
            sums[k] += _at(likeness[n], place + shift)
    return sums


@compiled(fastmath=True)
def _climb(
    likeness: np.ndarray, begin: int, end: int, start: float, slope: float, unchanged: float
) -> tuple[float, float]:
    """The column of row 0, and the columns a row, at which the rows from `begin` to `end` are most alike."""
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
                    total += _at(likeness[n], centre + step * stride + (n - middle) * trial)
                total -= abs(total) * (TILT_COST + 0.3 / (end - begin)) * (trial != unchanged) + 1e-9 * abs(step)
                if total > best:
                    best, best_centre, best_slope = total, centre + step * stride, trial
    return best_centre - best_slope * middle, best_slope
