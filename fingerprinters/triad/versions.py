"""Tell two versions of one recording apart, such as a track and its remaster.

Their textures are so alike that noise decides between them. The partials are a second opinion, with other errors.
"""

from fingerprinters.index import Index
from fingerprinters.triad.fine_fitting import by_partials
from fingerprinters.triad.fitting import Fit
from fingerprinters.triad.selection import claim
from fingerprinters.triad.view import Query

NEAR_TIE_SHARE = 0.8  # of the winner's claim, and of its time
PARTIALS_POWER = 0.5  # they are fewer than the texture's marks, so they count for less


def best_versions(kept: list[Fit], fits: list[Fit], query: Query, index: Index) -> list[Fit]:
    """Each of the kept fits, or one of another track that nearly won its time and does better at a closer look."""
    losers = sorted((fit for fit in fits if fit not in kept), key=claim)
    best = []
    for found in kept:
        rivals = {other.line.track: other for other in losers if _nearly_ties(other, found)}
        for rival in rivals.values():
            found = _better(found, rival, query, index)
        best.append(found)
    return sorted(best, key=lambda fit: fit.query_begin)


def _nearly_ties(other: Fit, found: Fit) -> bool:
    begin, end = other.shared_frames(found)
    longer_frames = max(fit.query_end - fit.query_begin for fit in (other, found))
    if other.line.track == found.line.track or end - begin < NEAR_TIE_SHARE * longer_frames:
        return False
    return claim(other) >= NEAR_TIE_SHARE * claim(found)


def _better(found: Fit, rival: Fit, query: Query, index: Index) -> Fit:
    merits = []
    for fit in (found, rival):
        shared = fit.by_texture().over(*found.shared_frames(rival))
        if not (fine := by_partials(shared, query, index)):
            return found
        merits.append(claim(shared) * max(0, fine.refined().merit) ** PARTIALS_POWER)
    return rival if merits[1] > merits[0] else found
