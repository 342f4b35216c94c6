"""How far a match stands above chance, on a scale that is the same for every query and reference.

Plain correlation is not such a scale: any two sparse tunes share a few notes, and any two dance tracks a beat. That
likeness sits in a few strong components of the texture's two-dimensional spectrum. Phase correlation gives every
component one equal vote, so only agreement in all the detail adds up, and chance has a spread of 1.
"""

import numpy as np
from scipy import fft

from fingerprinters.bands import BINS
from fingerprinters.triad.spectrum import frames_in
from fingerprinters.triad.texture import FRAMES_IN_ROW

# Past this length the score all but stops growing, or a shared drum loop would win by persistence alone.
FULL_ROWS = frames_in(10) / FRAMES_IN_ROW
LENGTH_DISCOUNT_POWER = 0.3
# With less correlation times duration than this, the score shrinks by the root: a few shared notes are no match.
FULL_EVIDENCE_S = 2.0
_PADDING_ROWS = 16


def score_against_chance(query_cells: np.ndarray, reference_cells: np.ndarray, evidence_s: float) -> float:
    rows = len(query_cells)
    shape = (fft.next_fast_len(rows + _PADDING_ROWS, real=True), BINS)
    cross = fft.rfft2(query_cells, shape) * fft.rfft2(reference_cells, shape).conj()
    sigmas = float(np.sum(cross.real / (np.abs(cross) + 1e-9))) / (cross.size / 2) ** 0.5
    return sigmas * min(1, FULL_ROWS / rows) ** LENGTH_DISCOUNT_POWER * min(1, evidence_s / FULL_EVIDENCE_S) ** 0.5
