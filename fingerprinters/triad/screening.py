"""Fast, rough tests of lines, by counting the bits of texture that agree."""

from typing import Any

import numpy as np
from numba import njit, types
from numba.extending import intrinsic

from fingerprinters.triad.spectrum import frames_in
from fingerprinters.triad.texture import FRAMES_IN_ROW

SCREENED_FRAMES = frames_in(2.5)  # on either side of the line's own frame
TEMPO_TRIALS = (1.0, 0.98, 1.02, 0.96, 1.04)
_WORDS = 3
_FEW_BITS = 200.0  # added to the count, so that a handful of lucky bits scores low


@intrinsic
def _ones(_context: Any, word: Any) -> Any:
    return types.int64(types.uint64), lambda _c, builder, _s, arguments: builder.ctpop(arguments[0])


@njit(cache=True)
def _shifted(rows: np.ndarray, bins: int) -> np.ndarray:
    """Rows of bits moved up by less than 64 bins, with a last row that marks the bins still covered."""
    result = np.empty((len(rows) + 1, _WORDS), np.uint64)
    for word in range(_WORDS):
        for i in range(len(rows)):
            result[i, word] = rows[i, word]
        result[-1, word] = ~np.uint64(0)
    by, back = np.uint64(abs(bins)), np.uint64(64 - abs(bins))
    for row in result:
        if bins > 0:
            row[2], row[1], row[0] = row[2] << by | row[1] >> back, row[1] << by | row[0] >> back, row[0] << by
        elif bins < 0:
            row[0], row[1], row[2] = row[0] >> by | row[1] << back, row[1] >> by | row[2] << back, row[2] >> by
    return result


@njit(cache=True)
def _agreement(query_bits: np.ndarray, rows: np.ndarray, first: int, last: int, frame: float, step: float) -> float:
    """Of rows `first` to `last` with the query from `frame` on, in units of its spread if all bits were independent."""
    counted = differing = 0
    for row in range(first, last):
        at = frame + (row - first) * step + 0.5
        if 0 <= at < len(query_bits):
            for word in range(_WORDS):
                trusted = query_bits[int(at), _WORDS + word] & rows[-1, word]
                counted += _ones(trusted)
                differing += _ones((query_bits[int(at), word] ^ rows[row, word]) & trusted)
    return (counted - 2 * differing) / np.sqrt(counted + _FEW_BITS)


@njit(cache=True)
def screen(query_bits: np.ndarray, textures: np.ndarray, row_starts: np.ndarray, lines: np.ndarray) -> np.ndarray:
    """Each line's best agreement over a few tempos. The lines are moved to that tempo, in place."""
    scores = np.zeros(len(lines))
    for i, line in enumerate(lines):
        texture = textures[row_starts[int(line[0])] : row_starts[int(line[0]) + 1]]
        query_frame, reference_frame, tempo = line[1], line[2], line[3]
        first = max(0, int((reference_frame - SCREENED_FRAMES * tempo) / FRAMES_IN_ROW))
        rows = _shifted(
            texture[first : int((reference_frame + SCREENED_FRAMES * tempo) / FRAMES_IN_ROW)], round(line[4])
        )
        for trial in TEMPO_TRIALS:
            frame = query_frame + (first * FRAMES_IN_ROW - reference_frame) / (tempo * trial)
            score = _agreement(query_bits, rows, 0, len(rows) - 1, frame, FRAMES_IN_ROW / (tempo * trial))
            if score > scores[i]:
                scores[i], line[3] = score, tempo * trial
    return scores


@njit(cache=True)
def sweep(
    query_bits: np.ndarray, texture: np.ndarray, frame: float, rows: int, tempo: float, pitch_bins: int
) -> np.ndarray:
    """The agreement of the query, from `frame` on, with `rows` rows from each row of the texture on."""
    shifted = _shifted(texture, pitch_bins)
    scores = np.empty(max(0, len(texture) - rows + 1))
    for first in range(len(scores)):
        scores[first] = _agreement(query_bits, shifted, first, first + rows, frame, FRAMES_IN_ROW / tempo)
    return scores
