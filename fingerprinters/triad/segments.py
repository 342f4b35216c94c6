"""From the chosen fits to segments in seconds."""

from dataclasses import replace
from statistics import fmean

from fingerprinters.bands import BINS_IN_OCTAVE
from fingerprinters.interface import Segment
from fingerprinters.triad.fitting import Fit
from fingerprinters.triad.spectrum import FRAME_S

# Two fits are one match if the second continues the first's line this closely.
SAME_LINE_S = 0.15
MAX_PAUSE_S = 10.0


def as_segment(found: Fit, reference_id: str, begin: float, end: float) -> Segment:
    """Between two frames of the query."""
    line = found.line
    times_s = [max(0.0, frame * FRAME_S) for frame in (line.in_reference(begin), line.in_reference(end), begin, end)]
    extras = {
        "tempo": round(100 * line.tempo, 1),
        "pitch": round(1200 * line.pitch_bins / BINS_IN_OCTAVE),
        "correlation": round(found.correlation, 2),
    }
    return Segment(reference_id, times_s[0], times_s[1], times_s[2], times_s[3], round(found.score, 1), extras)


def joined(segments: list[Segment]) -> list[Segment]:
    """A long match is fitted in pieces, and one with a pause in halves. Segments come in order of query time."""
    result: list[Segment] = []
    latest: dict[str, int] = {}
    for segment in segments:
        place = latest.get(segment.reference_id)
        if place is not None and _continues(first := result[place], segment):
            lengths_s = [1e-9 + part.query_end_s - part.query_begin_s for part in (first, segment)]
            correlation = fmean([part.extras["correlation"] for part in (first, segment)], lengths_s)
            result[place] = replace(
                first,
                reference_end_s=max(first.reference_end_s, segment.reference_end_s),
                query_end_s=max(first.query_end_s, segment.query_end_s),
                score=max(first.score, segment.score),
                extras={**first.extras, "correlation": round(correlation, 2)},
            )
        else:
            latest[segment.reference_id] = len(result)
            result.append(segment)
    return result


def _continues(first: Segment, second: Segment) -> bool:
    pause_s = second.query_begin_s - first.query_end_s
    slip_s = second.reference_begin_s - first.reference_end_s - pause_s * first.extras["tempo"] / 100
    return pause_s < MAX_PAUSE_S and abs(slip_s) < SAME_LINE_S
