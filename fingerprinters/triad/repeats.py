"""Music repeats itself. Of all the places in a track that resemble a match, find the one that fits best."""

import numpy as np

from fingerprinters.triad import fitting, screening
from fingerprinters.triad.fitting import Fit
from fingerprinters.triad.spectrum import frames_in
from fingerprinters.triad.texture import FRAMES_IN_ROW

SWEPT_ROWS = 120
SWEEP_REACH_ROWS = int(frames_in(600) / FRAMES_IN_ROW)
RIVAL_SHARE = 0.6  # of the match's own agreement
MAX_RIVALS = 12
CLOSE_SHARE = 0.85  # of the best evidence; only such rivals are refined


def best_repeat(found: Fit, query: np.ndarray, query_bits: np.ndarray, texture: np.ndarray) -> Fit:
    line = found.line
    rows = min(SWEPT_ROWS, int((found.end - found.begin) / FRAMES_IN_ROW) - 1)
    own_row = max(0, round((found.begin + found.end) / 2 / FRAMES_IN_ROW - rows / 2))
    first_row = max(0, own_row - SWEEP_REACH_ROWS)
    nearby = texture[first_row : own_row + SWEEP_REACH_ROWS]
    frame = line.in_query(own_row * FRAMES_IN_ROW)
    scores = screening.sweep(query_bits, nearby, frame, rows, line.tempo, round(line.pitch_bins))
    if rows < 8 or own_row - first_row >= len(scores):
        return found
    padded = np.pad(scores, 1, mode="edge")
    is_rival = (scores >= padded[:-2]) & (scores >= padded[2:]) & (scores > RIVAL_SHARE * scores[own_row - first_row])
    rivals = []
    for row in sorted(np.flatnonzero(is_rival), key=lambda row: -scores[row])[:MAX_RIVALS]:
        before, top, after = padded[row : row + 3]
        shift = (first_row + row + 0.5 * (before - after) / min(before - 2 * top + after, -1e-9) - own_row) * FRAMES_IN_ROW
        if abs(shift) > 2 * FRAMES_IN_ROW:
            moved = line._replace(reference_frame=line.reference_frame + float(shift))
            rivals.append(fitting.bounded(moved, query, texture, fitting.REACHES_FRAMES[-1]))
    best = found
    for rival in sorted(rivals, key=lambda rival: -rival.evidence):
        if rival.evidence > CLOSE_SHARE * best.evidence:
            exact = fitting.refined(rival.line, query, texture, rival.begin, rival.end)
            best = max(best, fitting.bounded(exact, query, texture, fitting.REACHES_FRAMES[-1]), key=lambda fit: fit.evidence)
    return best
