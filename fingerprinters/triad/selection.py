"""From overlapping fits to one for each stretch of music. Stronger fits claim query time first."""

import numpy as np

from fingerprinters.triad.correlating import correlations
from fingerprinters.triad.fine_fitting import FineFit
from fingerprinters.triad.fitting import Fit
from fingerprinters.triad.spectrum import frames_in
from fingerprinters.triad.texture import FRAMES_IN_ROW, cells_of

# A fit is a look-alike where the stronger track itself has this share of the query's correlation with it.
LOOK_ALIKE_SHARE = 0.4
# Two unlike tracks may sound together. For longer than a join, the weaker must correlate this well meanwhile.
JOIN_FRAMES = frames_in(5.5)
MIXED_CORRELATION = 0.15
# Any one stretch of a short track is likelier to be played than one of a long track. This only settles near ties.
LENGTH_HANDICAP_POWER = 0.012
_SHORTEST_COMPARED_FRAMES = frames_in(0.5)


def select(fits: list[Fit], min_score: float) -> list[Fit]:
    kept: list[Fit] = []
    for found in sorted((fit for fit in fits if fit.score >= min_score), key=claim, reverse=True):
        frames = found.query_frames
        forbidden = np.zeros(len(frames), bool)
        for stronger in kept:
            if _is_explained_by(stronger, found):
                forbidden |= (frames >= stronger.query_begin) & (frames <= stronger.query_end)
        left = found.trimmed(forbidden) if forbidden.any() else found
        if left.score >= min_score:
            kept.append(left)
    return sorted(kept, key=lambda fit: fit.query_begin)


def claim(found: Fit) -> float:
    return found.merit / len(found.texture) ** LENGTH_HANDICAP_POWER


def _is_explained_by(stronger: Fit, found: Fit) -> bool:
    begin, end = stronger.shared_frames(found)
    if end - begin < _SHORTEST_COMPARED_FRAMES:
        return False
    if isinstance(found, FineFit):  # music that only shares some notes with the stronger track would pass
        return True
    is_drowned = end - begin > JOIN_FRAMES and found.over(begin, end).correlation < MIXED_CORRELATION
    return is_drowned or resembles(stronger, found, begin, end)


def resembles(stronger: Fit, found: Fit, begin: float, end: float) -> bool:
    """Between two frames of the query, with the stronger track's texture standing in for the query."""
    shared, line, other = found.over(begin, end), found.line, stronger.line
    row = stronger.row_at(line.in_query(shared.first * FRAMES_IN_ROW))
    stand_in = cells_of(stronger.marks)
    likeness = correlations(stand_in, shared.marks, row, other.tempo / line.tempo, line.pitch_bins - other.pitch_bins)
    return bool(likeness.sum() > LOOK_ALIKE_SHARE * shared.profile.sum())
