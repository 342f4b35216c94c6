"""Fast, rough tests of lines: the query's texture is read at the reference's strongest marks."""

import numpy as np

from fingerprinters.index import Index
from fingerprinters.signals.bands import BINS
from fingerprinters.signals.compiling import compiled
from fingerprinters.triad.spectrum import frames_in
from fingerprinters.triad.texture import FRAMES_IN_ROW, WEIGHTS
from fingerprinters.triad.view import UNIT

SCREENED_FRAMES = frames_in(2.5)  # on either side of the line's own frame
SCREENED_MARKS = 8
TEMPO_TRIALS = (0.98, 1.02, 0.96, 1.04)
RETRIED_SCORE = 1.5  # a line with less at its own tempo is tried at no other
_FEW_ROWS = 4.0  # added to the count, so that a handful of lucky rows scores low
_WEIGHTS = WEIGHTS[:SCREENED_MARKS] / np.linalg.norm(WEIGHTS[:SCREENED_MARKS]) / np.float32(UNIT)


@compiled(fastmath=True)
def _agreement(query: np.ndarray, marks: np.ndarray, frame: float, step: float, pitch_bins: int) -> float:
    """Of the rows of marks with the query from `frame` on, in units of its spread if all cells were independent."""
    first = max(0, int(np.ceil((-0.5 - frame) / step)))
    last = min(len(marks), int((len(query) - 1 - frame) / step) + 1)
    total = np.float32(0)
    for row in range(first, last):
        at = np.uint64(max(0.0, frame + row * step + 0.5))
        for rank in range(SCREENED_MARKS):
            b = np.uint64(marks[np.uint64(row), rank] + pitch_bins)
            if b < np.uint64(BINS):
                total += _WEIGHTS[rank] * np.float32(query[at, b])
    return total / np.sqrt(max(0, last - first) + _FEW_ROWS)


def screened(lines: np.ndarray, query: np.ndarray, index: Index) -> np.ndarray:
    """Each line's best agreement over a few tempos. The lines are moved to that tempo, in place."""
    scores = np.empty(len(lines))
    for shard, first_track in index.shards():
        mine = np.flatnonzero((lines[:, 0] >= first_track) & (lines[:, 0] < first_track + len(shard.track_ids)))
        local = lines[mine] - [first_track, 0, 0, 0, 0]
        scores[mine] = _screen(query, *shard.track_arrays["texture"], local)
        lines[mine, 3] = local[:, 3]
    return scores


@compiled()
def _screen(query: np.ndarray, textures: np.ndarray, row_starts: np.ndarray, lines: np.ndarray) -> np.ndarray:
    scores = np.zeros(len(lines))
    for i, line in enumerate(lines):
        texture = textures[row_starts[int(line[0])] : row_starts[int(line[0]) + 1]]
        query_frame, reference_frame, tempo, pitch_bins = line[1], line[2], line[3], round(line[4])
        first = max(0, int((reference_frame - SCREENED_FRAMES * tempo) / FRAMES_IN_ROW))
        marks = texture[first : int((reference_frame + SCREENED_FRAMES * tempo) / FRAMES_IN_ROW)]
        for trial in (1.0, *TEMPO_TRIALS):
            frame = query_frame + (first * FRAMES_IN_ROW - reference_frame) / (tempo * trial)
            score = _agreement(query, marks, frame, FRAMES_IN_ROW / (tempo * trial), pitch_bins)
            if score > scores[i]:
                scores[i], line[3] = score, tempo * trial
            if scores[i] < RETRIED_SCORE:
                break
    return scores


@compiled(fastmath=True)
def sweep(cells: np.ndarray, rows: np.ndarray, texture: np.ndarray) -> np.ndarray:
    """For each row of the texture, the agreement of `cells` with the marks that are `rows` further on."""
    scores = np.zeros(len(texture), np.float32)
    for i in range(len(rows)):
        own = cells[i]
        for first in range(max(0, -rows[i]), min(len(texture), len(texture) - rows[i])):
            total = np.float32(0)
            for rank in range(SCREENED_MARKS):
                total += _WEIGHTS[rank] * own[texture[np.uint64(first + rows[i]), rank]]
            scores[np.uint64(first)] += total
    return scores
