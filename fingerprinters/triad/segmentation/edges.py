"""Where exactly a match begins and ends.

A track comes in by a cut, over another track, or by a fade, and each gives the correlation its own shape. Every
shape at every place is weighed by how well it explains the correlation, and the edge is put where the music has
most likely begun already. An end is a beginning read backwards.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import cache

import numpy as np

from fingerprinters.signals.compiling import compiled
from fingerprinters.signals.quantiles import quantile
from fingerprinters.triad.features.query import View
from fingerprinters.triad.features.spectrum import frames_in, smoothed
from fingerprinters.triad.features.texture import cells_of
from fingerprinters.triad.verification.correlating import warped
from fingerprinters.triad.verification.fitting import Fit, PartialsFit

STEP_FRAMES = 2
# An edge is sought this far outside the fit's own, and this far inside. The correlation is read further in still.
OUTSIDE_FRAMES, INSIDE_FRAMES, READ_FRAMES = frames_in(4), frames_in(3), frames_in(5)
JOINS_FRAMES = frames_in(1) * np.array([1, 2, 3, 4.5])
OVERLAP_SHARES = (0.35, 0.7)  # of its usual correlation, that a quiet and a loud track keep beside another
# How often an edge is a cut, an overlap, a fade, and a fade that is heard at once, as sparse music's is:
# where the track plays alone, and where another plays too.
ODDS_ALONE, ODDS_TOGETHER = (1.0, 0.03, 0.03, 0.002), (0.3, 1.0, 1.0, 0.05)
TOGETHER_FRAMES = frames_in(1.5)
SPLICE_FRAMES = frames_in(1)
BOUNDARY_ODDS = 100.0  # for a cut where the query or the track ends
# The correlation spreads this much by chance, and by this share of its mean in a match.
CHANCE_SPREAD, MATCH_SPREAD = 0.11, 0.45
UNHEARD_SHARE = 0.1  # of a match's rows, which correlate no better than chance
INDEPENDENT_SHARE = 0.4  # neighbouring rows say much the same
# The edge goes where the music has begun with this chance, by the match's correlation. In a clean match a fade is
# heard almost from its start, so it can afford to be surer.
CORRELATIONS, CERTAINTIES = (0.55, 0.72), (0.58, 0.83)
INSET_FRAMES = 1.3  # the analysis smears a cut outward

_KINDS = np.repeat([0, 1, 2, 3], [1, *len(JOINS_FRAMES) * np.array([len(OVERLAP_SHARES), 1, 1])])
_LEVELS = 16


def of_each(fits: list[Fit]) -> list[tuple[float, float]]:
    """Return the query frames at which each fit begins and ends. The fits come in order of query time."""
    return [_edges(fit, fits[max(0, n - 2) : n] + fits[n + 1 : n + 3]) for n, fit in enumerate(fits)]


def _edges(found: Fit, neighbours: Sequence[Fit]) -> tuple[float, float]:
    own = [other for other in neighbours if other.line.track == found.line.track]
    neighbours = [other for other in neighbours if other not in own]
    frames, profile, trust = _profile_alone(found, neighbours)
    begin, end = (_edge(found, neighbours, frames, profile, trust, inward) for inward in (1, -1))
    # Another place in the same track is too much alike to be subtracted, so the fits' own ends stand.
    if any(-SPLICE_FRAMES < found.query_begin - other.query_end < OUTSIDE_FRAMES for other in own):
        begin = found.query_begin
    if any(-SPLICE_FRAMES < other.query_begin - found.query_end < OUTSIDE_FRAMES for other in own):
        end = found.query_end
    return begin, max(begin, end)


def _profile_alone(found: Fit, neighbours: Sequence[Fit]) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the frames around a fit, its correlation there without the neighbours' textures, and their trust."""
    if isinstance(found, PartialsFit):  # partials of two tracks seldom meet, so there is nothing to subtract
        wider = found.over(found.query_begin - OUTSIDE_FRAMES, found.query_end + OUTSIDE_FRAMES)
        return wider.query_frames, wider.profile, wider.trust
    start = max(0, int(found.query_begin - OUTSIDE_FRAMES))
    rest = found.view.texture[start : int(found.query_end + OUTSIDE_FRAMES)].astype(np.float32)
    for other in neighbours:
        begin, end = max(start, int(other.query_begin)), min(start + len(rest), int(other.query_end) + 1)
        if begin < end:
            _subtract(other, rest[begin - start : end - start], begin)
    moved = found.line._replace(query_frame=found.line.query_frame - start)
    alone = replace(found, line=moved, view=View(rest, found.view.trust[start:])).over(0, len(rest))
    return start + alone.query_frames, alone.profile, alone.trust


def _subtract(other: Fit, cells: np.ndarray, first_frame: int) -> None:
    """Take as much of another track's texture out of each frame as that frame holds."""
    row, pitch_bins = other.row_at(first_frame), other.line.pitch_bins
    first_row = max(0, int(row) - 1)
    marks = other.marks[first_row : int(other.row_at(first_frame + len(cells))) + 2]
    theirs = warped(cells_of(marks), len(cells), row - first_row, other.rows_a_frame, -pitch_bins)
    shares = np.sum(cells * theirs, axis=1) / (np.sum(theirs * theirs, axis=1) + 1e-6)
    cells -= np.maximum(shares, 0)[:, None] * theirs


def _edge(
    found: Fit, neighbours: Sequence[Fit], frames: np.ndarray, profile: np.ndarray, trust: np.ndarray, inward: int
) -> float:
    """Return the frame of one edge. Depths are counted in frames from the profile's outer end."""
    own, outermost = (found.query_begin, frames[0]) if inward > 0 else (found.query_end, frames[-1])
    length, own_depth = found.query_end - found.query_begin, inward * (own - outermost)
    depths = np.arange(0, max(1, own_depth + min(READ_FRAMES, 0.7 * length)), STEP_FRAMES)
    places = outermost + inward * depths[depths <= max(0, own_depth + min(INSIDE_FRAMES, length / 3))]
    reach = min(READ_FRAMES, length / 2)
    levels = smoothed(profile * trust, 9) / smoothed(trust**2 + 1e-9, 9)
    level = quantile(levels[np.abs(frames - own - inward * reach) <= reach], 0.5)
    correlations, trusts = (np.interp(outermost + inward * depths, frames, values) for values in (profile, trust))
    logs = _log_likelihoods(correlations, level * trusts, len(places))
    logs *= INDEPENDENT_SHARE * min(1, found.line.tempo)

    together, later = np.zeros(len(places), bool), places + inward * TOGETHER_FRAMES
    for other in neighbours:
        together |= (np.minimum(places, later) > other.query_begin) & (np.maximum(places, later) < other.query_end)
    odds = (np.where(together[:, None], ODDS_TOGETHER, ODDS_ALONE) / np.bincount(_KINDS))[:, _KINDS].T
    if own_depth < OUTSIDE_FRAMES - 3 / found.rows_a_frame:
        odds[0, 0] *= BOUNDARY_ODDS
    belief = np.cumsum((odds * np.exp(logs - logs.max())).sum(axis=0))
    certainty = np.interp(level, CORRELATIONS, CERTAINTIES)
    return float(places[np.searchsorted(belief, certainty * belief[-1])] + inward * INSET_FRAMES)


def _log_likelihoods(correlations: np.ndarray, levels: np.ndarray, places: int) -> np.ndarray:
    """Return log-likelihoods against chance, shape (shapes, places), of rising to these levels from each place."""
    means = np.outer(np.arange(_LEVELS + 1) / _LEVELS, levels).astype(np.float32)
    correlations = correlations.astype(np.float32)
    spreads = np.sqrt(CHANCE_SPREAD**2 + (MATCH_SPREAD * means) ** 2)
    heard = 0.5 * (correlations / CHANCE_SPREAD) ** 2 - 0.5 * ((correlations - means) / spreads) ** 2
    by_mean = np.log(UNHEARD_SHARE + (1 - UNHEARD_SHARE) * CHANCE_SPREAD / spreads * np.exp(heard))
    return _summed_along(by_mean, _shapes(len(correlations)), places)


@cache
def _shapes(steps: int) -> np.ndarray:
    """Return which of the levels each shape has reached at each step."""
    progress = (np.arange(steps) + 0.5) * STEP_FRAMES / JOINS_FRAMES[:, None]
    overlaps = (np.where(progress < 1, share, 1) for share in OVERLAP_SHARES)
    fades = np.minimum(progress, 1)
    return np.rint(_LEVELS * np.vstack([np.ones(steps), *overlaps, fades, np.sqrt(fades)])).astype(np.uint8)


@compiled(fastmath=True)
def _summed_along(by_level: np.ndarray, shapes: np.ndarray, places: int) -> np.ndarray:
    sums = np.empty((len(shapes), places), np.float32)
    sums[:] = 0
    for shape in range(len(shapes)):
        for step in range(shapes.shape[1]):
            later, total = by_level[shapes[shape, step], step:], sums[shape]
            for place in range(min(places, len(later))):
                total[place] += later[place]
    return sums
