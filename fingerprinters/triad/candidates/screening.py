"""Fast, rough tests of lines: the query's texture is read at the reference's strongest marks."""

import numpy as np

from fingerprinters.index import Index
from fingerprinters.signals.bands import BINS
from fingerprinters.signals.compiling import compiled
from fingerprinters.triad.features.query import UNIT
from fingerprinters.triad.features.spectrum import frames_in
from fingerprinters.triad.features.texture import FRAMES_IN_ROW, NO_MARK, WEIGHTS

SCREENED_FRAMES = frames_in(2.5)  # on either side of the line's own frame
SCREENED_MARKS = 8
TEMPO_TRIALS = (0.98, 1.02, 0.96, 1.04)
RETRIED_SCORE = 1.5  # a line with less at its own tempo is tried at no other
_FEW_ROWS = 4.0  # added to the count, so that a handful of lucky rows scores low
_WEIGHTS = WEIGHTS[:SCREENED_MARKS] / np.linalg.norm(WEIGHTS[:SCREENED_MARKS]) / np.float32(UNIT)


@compiled(fastmath=True, no_cpython_wrapper=True)
def _agreement(query: np.ndarray, marks: np.ndarray, frame: float, step: float, pitch_bins: int) -> float:
    """Return the marks' agreement with the query from `frame` on, in standard deviations of independent cells."""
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
    """Return each line's best agreement over a few tempos. The lines are moved to that tempo, in place."""
    scores = np.empty(len(lines))
    for shard, first_track in index.shards():
        mine = np.flatnonzero((lines[:, 0] >= first_track) & (lines[:, 0] < first_track + len(shard.track_ids)))
        if not len(mine):
            continue
        local = lines[mine] - [first_track, 0, 0, 0, 0]
        scores[mine] = _screen(query, *shard.track_arrays["texture"], local)
        lines[mine, 3] = local[:, 3]
    return scores


@compiled()
def _screen(query: np.ndarray, textures: np.ndarray, row_starts: np.ndarray, lines: np.ndarray) -> np.ndarray:
    scores = np.empty(len(lines))
    for i in range(len(lines)):
        scores[i], line = 0, lines[i]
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


@compiled(fastmath=True, forceinline=True, no_cpython_wrapper=True)
def add_columns(by_bin: np.ndarray, marks: np.ndarray, weights: np.ndarray, sums: np.ndarray) -> None:
    """Add eight marks' agreement with every frame of a query that is stored bin by bin, so it runs on vectors."""
    a, b, c, d, e, f, g, h = marks[0], marks[1], marks[2], marks[3], marks[4], marks[5], marks[6], marks[7]
    for t in range(len(sums)):
        sums[t] += (
            (weights[0] * by_bin[a, t] + weights[1] * by_bin[b, t])
            + (weights[2] * by_bin[c, t] + weights[3] * by_bin[d, t])
            + (weights[4] * by_bin[e, t] + weights[5] * by_bin[f, t])
            + (weights[6] * by_bin[g, t] + weights[7] * by_bin[h, t])
        )


def bin_by_bin(cells: np.ndarray) -> np.ndarray:
    """Return the cells with shape (bins, frames), and with zeros for `NO_MARK`."""
    by_bin = np.zeros((NO_MARK + 1, len(cells)), np.float32)
    by_bin[:BINS] = cells.T
    return by_bin


def sweep(cells: np.ndarray, stride: int, before: int, texture: np.ndarray) -> np.ndarray:
    """Return, for each row, the agreement of `cells` with every `stride`th row from `before` rows earlier on."""
    first = (len(cells) - 1) * stride - before
    by_phase = _diagonal_sums(bin_by_bin(cells[::-1]), stride, texture, max(0, -first))
    by_row = by_phase.T.ravel()[max(0, first) :]
    return by_row[: len(texture)]


@compiled(fastmath=True)
def _diagonal_sums(backwards: np.ndarray, stride: int, texture: np.ndarray, delay: int) -> np.ndarray:
    count = backwards.shape[1]
    sums = np.empty((stride, (delay + len(texture)) // stride + 1 + count), np.float32)
    sums[:] = 0
    for row in range(len(texture)):
        place, phase = divmod(row + delay, stride)
        add_columns(backwards, texture[row], _WEIGHTS, sums[phase, place : place + count])
    return sums
