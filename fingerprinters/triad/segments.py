"""From the chosen fits to segments in seconds."""

from collections import defaultdict
from dataclasses import replace
from statistics import fmean

from fingerprinters.interface import Segment, lines_meet
from fingerprinters.signals.bands import BINS_IN_OCTAVE
from fingerprinters.triad.fitting import Fit
from fingerprinters.triad.holes import Holes
from fingerprinters.triad.spectrum import FRAME_S

# Two fits are one match if the second continues the first's line this closely.
SAME_LINE_S = 0.15
MAX_PAUSE_S = 10.0
_DECIMALS = {"tempo": 1, "pitch": None, "correlation": 2}

Piece = tuple[Fit, Segment]


def as_segment(found: Fit, reference_id: str, begin: float, end: float) -> Segment:
    """Between two frames of the query."""
    line = found.line
    times_s = [max(0.0, frame * FRAME_S) for frame in (line.in_reference(begin), line.in_reference(end), begin, end)]
    extras = {
        "tempo": round(100 * line.tempo, 1),
        "pitch": round(1200 * line.pitch_bins / BINS_IN_OCTAVE),
        "correlation": round(min(1, found.correlation), 2),
    }
    return Segment(reference_id, times_s[0], times_s[1], times_s[2], times_s[3], round(found.score, 1), extras)


def joined(pieces: list[Piece], holes: Holes) -> list[Segment]:
    """A long or gliding match is fitted in pieces, and one with a pause in halves. They come in order of query time."""
    chains: list[list[Piece]] = []
    recent: defaultdict[str, list[list[Piece]]] = defaultdict(list)
    for piece in pieces:
        own = recent[piece[1].reference_id]
        if chain := next((chain for chain in own[:-4:-1] if _continues(chain, piece, holes)), None):
            chain.append(piece)
        else:
            own.append([piece])
            chains.append(own[-1])
    return [_merged([segment for _, segment in chain]) for chain in chains]


def _continues(chain: list[Piece], piece: Piece, holes: Holes) -> bool:
    found, segment = piece
    return any(
        lines_meet(earlier, segment, SAME_LINE_S)
        and segment.query_begin_s - earlier.query_end_s < MAX_PAUSE_S
        and not holes.is_between(earlier_fit, found)
        for earlier_fit, earlier in chain[-2:]
    )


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
