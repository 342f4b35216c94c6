"""From the chosen fits to segments in seconds."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from fingerprinters.interface import Segment
from fingerprinters.triad.fitting import Fit
from fingerprinters.triad.spectrum import BINS_IN_OCTAVE, FRAME_S, frames_in
from fingerprinters.triad.texture import FRAMES_IN_ROW

# Two fits are one match if the second continues the first's line this closely.
SAME_LINE_S = 0.15
MAX_PAUSE_S = 10.0

EDGE_ROWS = 12
# The analysis smears a cut outward. It lies a frame after the correlation reaches this share of its level inside.
CUT_SHARE = 0.4
# Where two matches overlap, an edge that is this faint against the rest of its match is a fade. The fade goes on
# unheard under the other track, by this much at the median.
MIN_OVERLAP_FRAMES = frames_in(0.7)
FADE_SHARE = 0.36
UNHEARD_FADE_FRAMES = frames_in(0.25)


def _inset_frames(profile: np.ndarray, overlap_frames: float) -> float:
    """How far inside the fit's edge the music's edge lies, in reference frames. The profile begins at that edge."""
    edge = profile[:EDGE_ROWS]
    if overlap_frames > MIN_OVERLAP_FRAMES:
        return -UNHEARD_FADE_FRAMES if edge.mean() < FADE_SHARE * np.percentile(profile, 75) else 1.0
    reached = edge >= CUT_SHARE * np.percentile(profile[: 5 * EDGE_ROWS], 75)
    return int(np.argmax(reached)) * FRAMES_IN_ROW + 1.0


def as_segment(found: Fit, reference_id: str, neighbours: Sequence[Fit] = ()) -> Segment:
    line, earliest, latest = found.line, found.query_begin, found.query_end
    before = max((o.query_end - earliest for o in neighbours if o.query_begin < earliest < o.query_end), default=0)
    after = max((latest - o.query_begin for o in neighbours if o.query_begin < latest < o.query_end), default=0)
    begin = found.begin + _inset_frames(found.profile, before * line.tempo)
    end = found.end - _inset_frames(found.profile[::-1], after * line.tempo)
    end = max(begin, min(end, (len(found.texture) - 1) * FRAMES_IN_ROW))
    times_s = [max(0.0, frame * FRAME_S) for frame in (begin, end, line.in_query(begin), line.in_query(end))]
    extras = {"tempo": round(100 * line.tempo, 1), "pitch": round(1200 * line.pitch_bins / BINS_IN_OCTAVE)}
    return Segment(reference_id, times_s[0], times_s[1], times_s[2], times_s[3], round(found.score, 1), extras)


def joined(segments: list[Segment]) -> list[Segment]:
    """A long match is fitted in pieces, and one with a pause in halves. Segments come in order of query time."""
    result: list[Segment] = []
    latest: dict[str, int] = {}
    for segment in segments:
        place = latest.get(segment.reference_id)
        if place is not None and _continues(first := result[place], segment):
            result[place] = replace(
                first,
                reference_end_s=max(first.reference_end_s, segment.reference_end_s),
                query_end_s=max(first.query_end_s, segment.query_end_s),
                score=max(first.score, segment.score),
            )
        else:
            latest[segment.reference_id] = len(result)
            result.append(segment)
    return result


def _continues(first: Segment, second: Segment) -> bool:
    pause_s = second.query_begin_s - first.query_end_s
    slip_s = second.reference_begin_s - first.reference_end_s - pause_s * first.extras["tempo"] / 100
    return pause_s < MAX_PAUSE_S and abs(slip_s) < SAME_LINE_S
