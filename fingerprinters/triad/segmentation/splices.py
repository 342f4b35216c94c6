"""Find the cuts where an edit jumps from one place in a track to another.

Any two places in a track are a little alike, so a fit runs on past such a cut, and may settle on a place that suits
both sides a little and neither well. This finds the best path through the whole track, at a price for every jump.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from fingerprinters.signals.bands import BINS
from fingerprinters.signals.compiling import compiled
from fingerprinters.triad import thresholds
from fingerprinters.triad.candidates.line import Line
from fingerprinters.triad.candidates.screening import add_columns, bin_by_bin
from fingerprinters.triad.features.query import UNIT
from fingerprinters.triad.features.spectrum import frames_in
from fingerprinters.triad.features.texture import FRAMES_IN_ROW, WEIGHTS
from fingerprinters.triad.verification.fitting import Fit
from fingerprinters.triad.verification.repeats import SWEEP_REACH_ROWS, best_place

REACH_FRAMES = frames_in(3)  # past the fits, where a short piece may have been missed
ECHO_FRAMES = frames_in(0.7)  # a place this near the fitted one is the track's own echo, and no edit
_ROWS_AT_ONCE, _PLACES_AT_ONCE = 64, 16  # stay in the cache, and loops of a fixed length run fastest
_PLACES_COMPARED = 128
# The strongest marks are enough to find the path. They are scaled to correlate as all the marks do.
_WEIGHTS = WEIGHTS[:8] / (WEIGHTS[:8] @ WEIGHTS[:8])


def split(fits: list[Fit], min_score: float) -> list[Fit]:
    """Return the fits with each unshifted one cut at its jumps. They must come in order of query time."""
    groups: list[list[Fit]] = []
    latest: dict[int, list[Fit]] = {}
    for found in (fit for fit in fits if fit.line.is_nearly_unshifted):
        group = latest.get(found.line.track)
        if not group or found.query_begin - group[-1].query_end > 2 * REACH_FRAMES:
            groups.append(group := [])
        group.append(found)
        latest[found.line.track] = group
    pieces = [piece for group in groups for piece in _pieces(group, min_score)]
    shifted = [fit for fit in fits if not fit.line.is_nearly_unshifted]
    return [*pieces, *shifted]


def _pieces(group: list[Fit], min_score: float) -> list[Fit]:
    group = _apart(group)
    strongest = max(group, key=lambda fit: fit.evidence_s)
    ends = group[0].query_begin - REACH_FRAMES, max(fit.query_end for fit in group) + REACH_FRAMES
    path = [] if strongest.is_copy(*ends) else _path(strongest, max(0, round(ends[0])), round(ends[1]))
    pieces: list[Fit] = []
    for line, begin, end in path:
        fitted = max((fit.by_texture().over(begin, end) for fit in group), key=lambda fit: fit.evidence_s)
        other = replace(fitted, line=line).over(begin, end)
        is_echo = abs(line.in_reference(begin) - fitted.line.in_reference(begin)) < ECHO_FRAMES
        if is_echo or other.trimmed().correlation < thresholds.CONVINCING_CORRELATION:
            continue
        other = other.refined().over(begin, end).trimmed()  # the path is exact only to a row
        to_beat_s = thresholds.MIN_JUMP_GAIN * fitted.over(other.query_begin, other.query_end).evidence_s
        is_clear = other.correlation >= thresholds.CLEAR_CORRELATION and other.duration_s >= thresholds.SHORTEST_PIECE_S
        if other.evidence_s > to_beat_s and is_clear and other.score >= min_score:
            pieces.append(best_place(other))
    rests = (rest for fit in group for rest in _outside(fit, pieces)) if pieces else ()
    return [*pieces, *(rest for rest in rests if rest.score >= min_score)] or group


def _apart(group: list[Fit]) -> list[Fit]:
    """Where two fits overlap, cut both at the frame from which the later one does better."""
    result = group[:1]
    for later in group[1:]:
        earlier = result[-1]
        frames = np.arange(later.query_begin, earlier.query_end, FRAMES_IN_ROW)
        if len(frames) and earlier.query_end < later.query_end:
            profiles = [np.interp(frames, fit.query_frames, fit.profile) for fit in (earlier, later)]
            cut = frames[np.cumsum(profiles[0] - profiles[1]).argmax()]
            if len((head := earlier.over(earlier.query_begin, cut)).marks):
                result[-1], later = head, later.over(cut, later.query_end)
        result += [later] if len(later.marks) else []
    return result


def _outside(found: Fit, pieces: list[Fit]) -> Iterator[Fit]:
    begin = found.query_begin
    for piece in pieces:
        if piece.query_begin < found.query_end:
            yield found.over(begin, piece.query_begin).trimmed()
            begin = max(begin, piece.query_end)
    yield found.over(begin, found.query_end).trimmed()


def _path(found: Fit, begin: int, end: int) -> list[tuple[Line, int, int]]:
    """Return lines, each with the frames of the query between which the best path is on it."""
    first_row = max(0, found.first - SWEEP_REACH_ROWS)
    reference = found.track.texture[first_row : found.last + SWEEP_REACH_ROWS]
    rows = (min(end, found.query.frames) - begin) // FRAMES_IN_ROW
    frames = slice(begin, begin + rows * FRAMES_IN_ROW, FRAMES_IN_ROW)
    cells = found.view.texture[frames] * (found.view.trust[frames, None] / np.float32(UNIT * BINS**0.5))
    totals, entries = np.zeros(rows + len(reference), np.float32), np.zeros(rows + len(reference), np.int32)
    best, cells = np.zeros((rows, 2), np.int64), np.vstack([cells, np.zeros((-rows % _ROWS_AT_ONCE, BINS), np.float32)])
    for row in range(0, rows, _ROWS_AT_ONCE):
        by_bin = bin_by_bin(cells[row : row + _ROWS_AT_ONCE])
        _advance(_agreements(by_bin, reference), thresholds.JUMP_COST, row, totals, entries, best)
    path, last = [], rows
    while last > 0:
        place, first = best[last - 1].tolist()
        frame = begin + (last - 1) * FRAMES_IN_ROW
        line = Line(found.line.track, frame, (first_row + place) * FRAMES_IN_ROW, 1.0, 0.0)
        path.append((line, begin + first * FRAMES_IN_ROW, begin + last * FRAMES_IN_ROW))
        last = first
    return path[::-1]


@compiled(fastmath=True)
def _agreements(by_bin: np.ndarray, marks: np.ndarray) -> np.ndarray:
    """Return the agreement of every frame with every row of marks, shape (frames, rows and a few to spare)."""
    result = np.empty((_ROWS_AT_ONCE, len(marks) + _PLACES_AT_ONCE), np.float32)
    tile = np.empty((_PLACES_AT_ONCE, _ROWS_AT_ONCE), np.float32)
    for first in range(0, len(marks), _PLACES_AT_ONCE):
        tile[:] = 0
        for place in range(min(_PLACES_AT_ONCE, len(marks) - first)):
            add_columns(by_bin, marks[first + place], _WEIGHTS, tile[place])
        for frame in range(_ROWS_AT_ONCE):
            for place in range(_PLACES_AT_ONCE):
                result[frame, np.uint64(first + place)] = tile[place, frame]
    return result


@compiled(fastmath=True)
def _advance(
    agreements: np.ndarray, jump_cost: float, first_row: int, totals: np.ndarray, entries: np.ndarray, best: np.ndarray
) -> None:
    """Extend the best path that ends on each diagonal. `totals` are counted from the best of all.

    `entries` has the row at which each path came onto its diagonal. `best` gets each row's best place and entry.
    """
    places, floor = len(totals) - len(best), np.float32(-jump_cost)
    for step in range(min(len(agreements), len(best) - first_row)):
        row, top = first_row + step, np.float32(-1e9)
        start = len(best) - 1 - row
        own, since, gains = totals[start:], entries[start:], agreements[step]
        if row:
            own[0] = floor - 1  # this diagonal enters the track only now
        for place in range(places):
            since[place] = max(since[place], np.int32(row * (own[place] < floor)))
            own[place] = max(own[place], floor) + gains[place]
        for first in range(0, places, _PLACES_COMPARED):
            part, higher = own[first : min(places, first + _PLACES_COMPARED)], 0
            for place in range(len(part)):  # runs on vectors, and seldom finds any
                higher += part[place] > top
            for place in range(first, first + len(part) if higher else first):
                if own[place] > top:
                    top, best[row, 0], best[row, 1] = own[place], place, since[place]
        for place in range(places):
            own[place] -= top
