"""Music repeats itself. Of all the places in a track that resemble a match, find the one that fits best."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from fingerprinters.triad import screening
from fingerprinters.triad.fitting import REACHES_FRAMES, Fit
from fingerprinters.triad.spectrum import frames_in
from fingerprinters.triad.texture import FRAMES_IN_ROW

SWEPT_ROWS = 120  # from the middle of the match
SWEEP_REACH_ROWS = int(frames_in(600) / FRAMES_IN_ROW)
RIVAL_SHARE = 0.6  # of the match's own agreement in the sweep
MAX_RIVALS = 12
CLOSE_SHARE = 0.88  # of the best evidence; only rivals this close are worth refining


def best_repeat(found: Fit, query_bits: np.ndarray) -> Fit:
    best = found
    for rival in sorted(_rivals(found, query_bits), key=lambda rival: -rival.evidence_s):
        if rival.evidence_s > CLOSE_SHARE * best.evidence_s:
            best = max(best, rival.refined().around(REACHES_FRAMES[-1]).trimmed(), key=lambda fit: fit.evidence_s)
    return best


def _rivals(found: Fit, query_bits: np.ndarray) -> Iterator[Fit]:
    line, rows = found.line, min(SWEPT_ROWS, found.last - found.first)
    own_row = (found.first + found.last - rows) // 2
    first_row = max(0, own_row - SWEEP_REACH_ROWS)
    nearby = found.texture[first_row : own_row + SWEEP_REACH_ROWS]
    frame = line.in_query(own_row * FRAMES_IN_ROW)
    scores = screening.sweep(query_bits, nearby, frame, rows, line.tempo, round(line.pitch_bins))
    padded = np.pad(scores, 1, mode="edge")
    is_rival = (scores >= padded[:-2]) & (scores >= padded[2:]) & (scores > RIVAL_SHARE * scores[own_row - first_row])
    for row in sorted(np.flatnonzero(is_rival).tolist(), key=lambda row: -scores[row])[:MAX_RIVALS]:
        before, top, after = padded[row : row + 3].tolist()
        shift_rows = first_row + row + 0.5 * (before - after) / min(before - 2 * top + after, -1e-9) - own_row
        if abs(shift_rows) > 2:
            moved = line._replace(reference_frame=line.reference_frame + shift_rows * FRAMES_IN_ROW)
            yield replace(found, line=moved).around(REACHES_FRAMES[-1]).trimmed()
