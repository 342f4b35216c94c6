"""Lines through the neighbours: those on which several windows of a few seconds agree."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from fingerprinters.alignment import best_run
from fingerprinters.embedding.vectors import Query, unit_rows
from fingerprinters.signals.compiling import compiled

TEMPO_BOUNDS = (0.49, 2.04)
_TEMPOS = 2 ** np.linspace(-1, 1, 29)
_UNCHANGED_TEMPO_ODDS = 1.15  # free to tilt, a chance line gathers more votes


class Line(NamedTuple):
    """The query's window at `query_s` is the track's at `reference_s`."""

    track: int
    query_s: float
    reference_s: float
    tempo: float

    def in_reference(self, query_s: "float | np.ndarray") -> np.ndarray:
        return self.reference_s + (np.asarray(query_s) - self.query_s) * self.tempo


def proposed_lines(
    query_s: np.ndarray, tracks: np.ndarray, reference_s: np.ndarray, slack_s: float, count: int
) -> list[Line]:
    """The best `count`. Each window has a time and a row of neighbours, nearest first, with -1 as the track of none."""
    windows, ranks = np.nonzero(tracks >= 0)
    if not len(windows):
        return []
    order = np.lexsort((reference_s[windows, ranks], tracks[windows, ranks]))
    windows, ranks = windows[order], ranks[order]
    hits = tracks[windows, ranks], query_s[windows], reference_s[windows, ranks]
    votes, tempos = _best_through_each(*hits, windows, 1 / np.sqrt(2 + ranks), slack_s, _TEMPOS)
    lines: list[Line] = []
    for hit in np.argsort(-votes, kind="stable")[: 20 * count].tolist():
        line = Line(int(hits[0][hit]), float(hits[1][hit]), float(hits[2][hit]), float(tempos[hit]))
        others = (other for other in lines if other.track == line.track)
        if all(abs(other.in_reference(line.query_s) - line.reference_s) > 3 * slack_s for other in others):
            lines.append(line)
        if len(lines) == count:
            break
    return lines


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
    """For each hit, the most votes of any line through it, and that line's tempo. A window votes once for a line."""
    best_votes, best_tempos = np.zeros(len(tracks)), np.ones(len(tracks))
    reach_s, first, last = 2 * (query_s.max() - query_s.min()) + slack_s, 0, 0
    ballots = np.empty((windows.max() + 1, len(tempos)))
    for hit in range(len(tracks)):
        while tracks[first] != tracks[hit] or reference_s[first] < reference_s[hit] - reach_s:
            first += 1
        while (
            last < len(tracks)
            and tracks[last] <= tracks[hit]
            and (tracks[last] < tracks[hit] or reference_s[last] <= reference_s[hit] + reach_s)
        ):
            last += 1
        if last - first == 1:
            best_votes[hit] = _UNCHANGED_TEMPO_ODDS * weights[hit]
            continue
        ballots[:] = 0
        for other in range(first, last):
            ahead_s, later_s, ballot = (
                query_s[other] - query_s[hit],
                reference_s[other] - reference_s[hit],
                ballots[windows[other]],
            )
            for n in range(len(tempos)):
                ballot[n] = max(ballot[n], weights[other] * (1 - ((later_s - ahead_s * tempos[n]) / slack_s) ** 2))
        votes = ballots.sum(axis=0)
        votes[len(tempos) // 2] *= _UNCHANGED_TEMPO_ODDS
        best_votes[hit], best_tempos[hit] = votes.max(), tempos[votes.argmax()]
    return best_votes, best_tempos


_MAX_CORRELATION = 0.99
_RIVAL_TRACKS = 4
FEW_TRACKS = 8


def shared_change(first: np.ndarray, second: np.ndarray, separate_windows: float) -> float:
    sounds = first.any(axis=1) & second.any(axis=1)
    if sounds.sum() < 3:
        return 0.0
    ours, theirs = _evened(first[sounds]), _evened(second[sounds])
    correlation = np.vdot(ours, theirs) / (np.linalg.norm(ours) * np.linalg.norm(theirs) + 1e-12)
    return float(np.arctanh(np.clip(correlation, 0, _MAX_CORRELATION)) * (separate_windows * sounds.mean()) ** 0.5)


def _evened(rows: np.ndarray) -> np.ndarray:
    """Less their mean, and with each of their principal components at much the same strength."""
    changes = (rows - rows.mean(axis=0)).astype(np.float32)
    is_tall = len(changes) > changes.shape[1]
    powers, axes = np.linalg.eigh(changes.T @ changes if is_tall else changes @ changes.T)
    strengths = np.sqrt(np.maximum(powers, 0))
    evening = (axes / (strengths + strengths.mean() + 1e-6)) @ axes.T
    return changes @ evening if is_tall else evening @ changes


def lead_of(ranking: Sequence[tuple[float, object]], track_count: int) -> float:
    """For a clip too short to show change: how far the best track's mean cosine is ahead of the next few tracks'.

    They are several, so that one copy of the right track does not take its lead away. Without them, it stands alone.
    """
    scores = np.arctanh(np.clip([cosine for cosine, _ in ranking[: 1 + _RIVAL_TRACKS]], 0, _MAX_CORRELATION))
    if track_count < FEW_TRACKS or len(scores) < 2:
        return float(scores[:1].sum()) / (1 if track_count < FEW_TRACKS else 2)
    return float(scores[0] - scores[1:].mean())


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
