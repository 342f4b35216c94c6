"""Where exactly a match begins and ends, given the matches next to it."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from fingerprinters.triad.correlating import warped
from fingerprinters.triad.fitting import Fit
from fingerprinters.triad.spectrum import frames_in
from fingerprinters.triad.texture import FRAMES_IN_ROW

# With its neighbours taken out of the query, a match may prove this much longer at either end.
REACH_FRAMES = frames_in(2)
# An outermost stretch is dropped if its summed correlation is no more than this above a floor: it may be chance.
DOUBTFUL_EVIDENCE = 0.1
DOUBT_FLOOR, DOUBT_SHARE = 0.05, 0.3
# The analysis smears a cut outward. It is put two frames after the correlation reaches this share of its level.
EDGE_ROWS = 12
CUT_SHARE = 0.4
INSET_FRAMES = 2.0
# Where two matches overlap, an edge that is this faint against the rest of its match is a fade. It is left where
# it is, since the track goes on a little unheard.
MIN_OVERLAP_FRAMES = frames_in(0.7)
FADE_SHARE = 0.36


def edges(found: Fit, neighbours: Sequence[Fit]) -> tuple[float, float]:
    """In the reference's frames."""
    alone = _without(found, neighbours) if neighbours else found
    if alone.last == alone.first:
        alone = found
    earliest, latest = found.line.in_query(alone.begin), found.line.in_query(alone.end)
    before = max((o.query_end - earliest for o in neighbours if o.query_begin < earliest < o.query_end), default=0)
    after = max((latest - o.query_begin for o in neighbours if o.query_begin < latest < o.query_end), default=0)
    begin = alone.begin + _inset_frames(alone.profile, before * found.line.tempo)
    end = alone.end - _inset_frames(alone.profile[::-1], after * found.line.tempo)
    return begin, max(begin, min(end, (len(found.texture) - 1) * FRAMES_IN_ROW))


def _without(found: Fit, neighbours: Sequence[Fit]) -> Fit:
    """The fit, trimmed anew, to a piece of the query from which the neighbours' textures are subtracted."""
    start = max(0, int(found.query_begin - REACH_FRAMES))
    rest = found.query[start : int(found.query_end + REACH_FRAMES)].astype(np.float32)
    for other in neighbours:
        line = other.line
        row = line.in_reference(start) / FRAMES_IN_ROW - other.first
        theirs = warped(other.signs, len(rest), row, line.tempo / FRAMES_IN_ROW, -line.pitch_bins)
        shares = np.sum(rest * theirs, axis=1) / (np.sum(theirs * theirs, axis=1) + 1e-6)
        rest -= np.maximum(shares, 0)[:, None] * theirs
    moved = found.line._replace(query_frame=found.line.query_frame - start)
    return replace(found, line=moved, query=np.clip(rest, -127, 127).astype(np.int8)).over(0, len(rest)).trimmed()


def _inset_frames(profile: np.ndarray, overlap_frames: float) -> float:
    """How far inside the fit's edge the music's edge lies. The profile begins at that edge."""
    floor = min(DOUBT_FLOOR, DOUBT_SHARE * profile.mean())
    doubtful = np.cumsum(profile[: len(profile) // 3] - floor) < DOUBTFUL_EVIDENCE
    rows = int(np.flatnonzero(np.r_[True, doubtful])[-1])
    profile = profile[rows:]
    edge = profile[:EDGE_ROWS]
    if overlap_frames - rows * FRAMES_IN_ROW <= MIN_OVERLAP_FRAMES:
        rows += int(np.argmax(edge >= CUT_SHARE * np.percentile(profile[: 5 * EDGE_ROWS], 75)))
    elif edge.mean() < FADE_SHARE * np.percentile(profile, 75):
        return rows * FRAMES_IN_ROW
    return rows * FRAMES_IN_ROW + INSET_FRAMES
