"""Fit a line to the texture exactly, find where the match begins and ends, and judge it against chance."""

from typing import NamedTuple

import numpy as np
from numba import njit

from fingerprinters.triad.line import Line
from fingerprinters.triad.spectrum import BINS, frames_in
from fingerprinters.triad.texture import FRAMES_IN_ROW, FULL_SCALE, signs

# The fit looks this far from the line's own frame, then further while the match lasts.
REACHES_FRAMES = tuple(frames_in(seconds) for seconds in (3, 8, 20, 45))
# A row counts towards the match if its correlation passes this share of the match's mean, kept within these bounds.
FLOOR_SHARE = 0.3
FLOOR_BOUNDS = (0.04, 0.09)
# The spread of a sum of rows' correlations between unrelated music, over the root of their number.
CHANCE_SPREAD = 0.115
_QUIET_POWER = (0.2 * FULL_SCALE) ** 2


class Fit(NamedTuple):
    """A match along `line`, over the reference's frames `begin` to `end`."""

    line: Line
    begin: float
    end: float
    correlation: float
    score: float

    @property
    def query_begin(self) -> float:
        return self.line.in_query(self.begin)

    @property
    def query_end(self) -> float:
        return self.line.in_query(self.end)

    @property
    def evidence(self) -> float:
        return self.correlation * (self.end - self.begin)


@njit(cache=True, fastmath=True)
def correlations(query: np.ndarray, rows: np.ndarray, frame: float, step: float, pitch_bins: float) -> np.ndarray:
    """Of each row with the query at `frame + row * step`, which is interpolated on both axes."""
    result = np.zeros(len(rows))
    shift = int(np.floor(pitch_bins))
    up = np.float32(pitch_bins - shift)
    low, high = max(0, -shift), min(BINS, BINS - shift - 1)
    cells = np.empty(high - low + 1, np.float32)
    for row in range(len(rows)):
        at = frame + row * step
        if not 0 <= at < len(query) - 1:
            continue
        later = np.float32(at - int(at))
        before, after, sign = query[int(at), low + shift :], query[int(at) + 1, low + shift :], rows[row, low:]
        for b in range(len(cells)):
            cells[b] = np.float32(before[b]) + later * (np.float32(after[b]) - np.float32(before[b]))
        product = power = np.float32(0)
        for b in range(len(cells) - 1):
            cell = cells[b] + up * (cells[b + 1] - cells[b])
            product += cell * np.float32(sign[b])
            power += cell * cell
        result[row] = product / np.sqrt(max(power, _QUIET_POWER * BINS) * BINS)
    return result


@njit(cache=True)
def _total(query: np.ndarray, rows: np.ndarray, first: float, last: float, pitch_bins: float) -> float:
    total = 0.0
    for value in correlations(query, rows, first, (last - first) / (len(rows) - 1), pitch_bins):
        total += value
    return total


@njit(cache=True)
def _climb(query: np.ndarray, rows: np.ndarray, first: float, last: float, pitch_bins: float) -> tuple[float, float, float]:
    """Move the query frames of the first and last row, and the pitch, to where the correlation is highest."""
    best, stride = _total(query, rows, first, last, pitch_bins), 1.0
    for _ in range(16):
        moved = False
        for later, longer, higher in ((1.0, 0.0, 0.0), (0.0, 1.0, 0.0), (0.0, 0.0, 0.25)):
            for direction in (1.0, -1.0):
                by = direction * stride
                to_first, to_last = first + by * (later - longer), last + by * (later + longer)
                to_pitch = pitch_bins + by * higher
                total = _total(query, rows, to_first, to_last, to_pitch)
                if total > best:
                    first, last, pitch_bins, best, moved = to_first, to_last, to_pitch, total, True
                    break
        if not moved:
            stride /= 2
            if stride < 0.2:
                break
    return first, last, pitch_bins


@njit(cache=True)
def _best_run(values: np.ndarray) -> tuple[int, int]:
    best_sum = running = 0.0
    best_first = best_last = first = 0
    for i, value in enumerate(values):
        if running <= 0:
            running, first = 0.0, i
        running += value
        if running > best_sum:
            best_sum, best_first, best_last = running, first, i + 1
    return best_first, best_last


def _rows_within(line: Line, begin: float, end: float, texture: np.ndarray, query: np.ndarray) -> tuple[int, int]:
    """The texture's rows between two reference frames that the query reaches."""
    begin, end = max(begin, line.in_reference(0), 0), min(end, line.in_reference(len(query) - 1))
    return int(np.ceil(begin / FRAMES_IN_ROW)), max(0, min(len(texture), int(end / FRAMES_IN_ROW) + 1))


def _profile(line: Line, query: np.ndarray, texture: np.ndarray, first: int, last: int) -> np.ndarray:
    frame = line.in_query(first * FRAMES_IN_ROW)
    return correlations(query, signs(texture[first:last]), frame, FRAMES_IN_ROW / line.tempo, line.pitch_bins)


def refined(line: Line, query: np.ndarray, texture: np.ndarray, begin: float, end: float) -> Line:
    first, last = _rows_within(line, begin, end, texture, query)
    if last - first < 12:
        return line
    begin, end = first * FRAMES_IN_ROW, (last - 1) * FRAMES_IN_ROW
    at_begin, at_end, pitch_bins = _climb(
        query, signs(texture[first:last]), line.in_query(begin), line.in_query(end), line.pitch_bins
    )
    if at_end - at_begin < 0.4 * (end - begin):
        return line
    moved = Line(line.track, at_begin, begin, (end - begin) / (at_end - at_begin), pitch_bins)
    return moved._replace(query_frame=line.query_frame, reference_frame=moved.in_reference(line.query_frame))


def bounded(line: Line, query: np.ndarray, texture: np.ndarray, reach_frames: float) -> Fit:
    """The best stretch of the line within reach of its own frame."""
    reach = reach_frames * line.tempo
    first, last = _rows_within(line, line.reference_frame - reach, line.reference_frame + reach, texture, query)
    profile = _profile(line, query, texture, first, last)
    begin, end = _best_run(profile - FLOOR_BOUNDS[0])
    if end > begin:
        floor = min(max(FLOOR_SHARE * profile[begin:end].mean(), FLOOR_BOUNDS[0]), FLOOR_BOUNDS[1])
        begin, end = _best_run(profile - floor)
    total, rows = float(profile[begin:end].sum()), max(1, end - begin)
    edges = ((first + row - 0.5) * FRAMES_IN_ROW for row in (begin, end))
    return Fit(line, *edges, total / rows, total / CHANCE_SPREAD / rows**0.5)


def fit(line: Line, query: np.ndarray, texture: np.ndarray, hopeless_score: float) -> Fit:
    """Grow the match outward from the line's own frame, correcting the line as more of it is seen."""
    reach = REACHES_FRAMES[0] * line.tempo
    begin, end = line.reference_frame - reach, line.reference_frame + reach
    for reach_frames in (*REACHES_FRAMES[1:], REACHES_FRAMES[-1]):
        found = bounded(refined(line, query, texture, begin, end), query, texture, reach_frames)
        if found.score < hopeless_score or (abs(found.begin - begin) < 8 and abs(found.end - end) < 8 and reach_frames > REACHES_FRAMES[1]):
            break
        line, begin, end = found.line, found.begin, found.end
    return found
