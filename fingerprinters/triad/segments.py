"""From the chosen fits to segments in seconds."""

from collections import defaultdict
from dataclasses import replace
from statistics import fmean

from fingerprinters.interface import Segment
from fingerprinters.signals.bands import BINS_IN_OCTAVE
from fingerprinters.timeline import lines_meet
from fingerprinters.triad.fitting import Fit
from fingerprinters.triad.spectrum import FRAME_S

# Two fits are one match if the second continues the first's line this closely.
SAME_LINE_S = 0.15
MAX_PAUSE_S = 10.0
_DECIMALS = {"tempo": 1, "pitch": None, "correlation": 2}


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
    """A long or gliding match is fitted in pieces, and one with a pause in halves. They come in order of query time."""
    chains: list[list[Segment]] = []
    recent: defaultdict[str, list[list[Segment]]] = defaultdict(list)
    for segment in segments:
        own = recent[segment.reference_id]
        if chain := next((c for c in own[:-4:-1] if any(_continues(last, segment) for last in c[-2:])), None):
            chain.append(segment)
        else:
            own.append([segment])
            chains.append(own[-1])
    return [_merged(chain) for chain in chains]


def _continues(first: Segment, second: Segment) -> bool:
    return lines_meet(first, second, SAME_LINE_S) and second.query_begin_s - first.query_end_s < MAX_PAUSE_S


def _merged(chain: list[Segment]) -> Segment:
    lengths_s = [1e-9 + part.query_end_s - part.query_begin_s for part in chain]
    return replace(
        chain[0],
        reference_end_s=max(part.reference_end_s for part in chain),
        query_end_s=max(part.query_end_s for part in chain),
        score=max(part.score for part in chain),
        extras={
            name: round(fmean([part.extras[name] for part in chain], lengths_s), decimals)
            for name, decimals in _DECIMALS.items()
        },
    )
