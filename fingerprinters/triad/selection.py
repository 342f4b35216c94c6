"""From overlapping fits to one segment for each stretch of music."""

from fingerprinters.interface import Segment
from fingerprinters.triad.fitting import Fit
from fingerprinters.triad.spectrum import BINS_IN_OCTAVE, FRAME_S, frames_in

MAX_JOIN_FRAMES = frames_in(5.5)
EDGE_FRAMES = 0.0


def select(fits: list[Fit]) -> list[Fit]:
    kept: list[Fit] = []
    for found in sorted(fits, key=lambda fit: -fit.score):
        length = found.query_end - found.query_begin
        shared = [(min(found.query_end, o.query_end) - max(found.query_begin, o.query_begin), o) for o in kept]
        if any(frames > MAX_JOIN_FRAMES or (o.line.track == found.line.track and frames > 0.4 * length) for frames, o in shared):
            continue
        if sum(max(0, frames) for frames, _ in shared) > length - frames_in(0.4) and found.correlation < 0.2:
            continue
        kept.append(found)
    return sorted(kept, key=lambda fit: fit.query_begin)


def as_segment(found: Fit, reference_id: str) -> Segment:
    line = found.line
    begin, end = found.begin + EDGE_FRAMES, found.end - EDGE_FRAMES
    times_s = (max(0.0, frame * FRAME_S) for frame in (begin, end, line.in_query(begin), line.in_query(end)))
    extras = {"tempo": round(100 * line.tempo, 1), "pitch": round(1200 * line.pitch_bins / BINS_IN_OCTAVE)}
    return Segment(reference_id, *times_s, round(found.score, 1), extras)
