"""How far a match stands above chance, on a scale that is the same for every query and reference.

Plain correlation is not such a scale: any two sparse tunes share a few notes, and any two dance tracks a beat. That
likeness sits in a few strong components of the texture's two-dimensional spectrum. Phase correlation gives every
component one equal vote, so only agreement in all the detail adds up, and chance has a spread of 1.
"""

import numpy as np

# Past this length the score all but stops growing, or a shared drum loop would win by persistence alone.
FULL_S = 10.0
LENGTH_DISCOUNT_POWER = 0.3
# With less correlation times duration than this, the score shrinks by the root: a few shared notes are no match.
# In noisy audio, notes that are shared by chance are as faint as all the others.
CLEAN_EVIDENCE_S, NOISY_EVIDENCE_S = 3.5, 0.9
# A query shorter than this cannot have that much, and has fewer chances to go wrong than an hour of monitoring.
CLIP_S = 15.0
CLIP_EVIDENCE_POWER, CLIP_BONUS_POWER, MAX_CLIP_BONUS = 0.6, 0.1, 1.15
SHORTEST_S = 0.9  # phase correlation is unreliable over less
_PADDING_ROWS = 16


def phase_sigmas(query_cells: np.ndarray, reference_cells: np.ndarray) -> float:
    shape = (_fast_length(len(query_cells) + _PADDING_ROWS), _fast_length(query_cells.shape[1]))
    cross = np.fft.rfft2(query_cells, shape, norm="ortho") * np.fft.rfft2(reference_cells, shape, norm="ortho").conj()
    return float(np.sum(cross.real / (np.abs(cross) + 1e-9))) / (cross.size / 2) ** 0.5


def _fast_length(least: int) -> int:
    """The next with no large prime factor."""
    return min(factor << (-(-least // factor) - 1).bit_length() for factor in (1, 3, 5, 9, 15))


def discounted(sigmas: float, duration_s: float, evidence_s: float, noisiness: float, clip_share: float) -> float:
    """`clip_share` is how far the query is from being long: 1 for one that is no clip."""
    needed_s = CLEAN_EVIDENCE_S + noisiness * (NOISY_EVIDENCE_S - CLEAN_EVIDENCE_S)
    needed_s *= clip_share**CLIP_EVIDENCE_POWER
    by_length = min(duration_s / SHORTEST_S, 1, (FULL_S / duration_s) ** LENGTH_DISCOUNT_POWER)
    return sigmas * by_length * min(1, evidence_s / needed_s) ** 0.5


def clip_bonus(clip_share: float, most: float = MAX_CLIP_BONUS) -> float:
    return min(most, clip_share**-CLIP_BONUS_POWER)
