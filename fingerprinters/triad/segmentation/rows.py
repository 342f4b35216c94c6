"""From the chosen fits to segments in seconds. The pieces of one play become one segment."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from statistics import fmean
from typing import NamedTuple

from fingerprinters.interface import Segment, lines_meet
from fingerprinters.signals.bands import BINS_IN_OCTAVE
from fingerprinters.triad import thresholds
from fingerprinters.triad.features.spectrum import FRAME_S
from fingerprinters.triad.segmentation import holes
from fingerprinters.triad.verification.fitting import Fit

_DECIMALS = {"tempo": 1, "pitch": None, "correlation": 2}
_OPEN_CHAINS = 3  # of one track, which a piece may continue


class _Piece(NamedTuple):
    fit: Fit
    segment: Segment


def as_segment(found: Fit, track_ids: Sequence[str], begin: float, end: float) -> Segment:
    """Return the fit's line as a segment, between two frames of the query."""
    line = found.line
    times_s = [max(0.0, frame * FRAME_S) for frame in (line.in_reference(begin), line.in_reference(end), begin, end)]
    extras = {
        "tempo": round(100 * line.tempo, 1),
        "pitch": round(1200 * line.pitch_bins / BINS_IN_OCTAVE),
        "correlation": round(min(1, found.correlation), 2),
    }
    return Segment(track_ids[line.track], times_s[0], times_s[1], times_s[2], times_s[3], round(found.score, 1), extras)


def joined(fits: list[Fit], edges: list[tuple[float, float]], track_ids: Sequence[str]) -> list[Segment]:
    """Return a segment for each play, from fits in order of query time. A long or gliding play is fitted in pieces."""
    chains: list[list[_Piece]] = []
    chains_by_track: defaultdict[int, list[list[_Piece]]] = defaultdict(list)
    for fit, (begin, end) in zip(fits, edges, strict=True):
        piece, own = _Piece(fit, as_segment(fit, track_ids, begin, end)), chains_by_track[fit.line.track]
        if chain := next((chain for chain in reversed(own[-_OPEN_CHAINS:]) if _continues(chain, piece)), None):
            chain.append(piece)
        else:
            own.append([piece])
            chains.append(own[-1])
    return [_merged([piece.segment for piece in chain]) for chain in chains]


def _continues(chain: list[_Piece], piece: _Piece) -> bool:
    return any(
        lines_meet(earlier.segment, piece.segment, thresholds.SAME_LINE_S)
        and piece.segment.query_begin_s - earlier.segment.query_end_s < thresholds.MAX_PAUSE_S
        # A glide passes through its mean tempo, but a sudden change does not.
        and abs(piece.fit.line.tempo / earlier.fit.line.tempo - 1) < thresholds.MAX_TEMPO_STEP_SHARE
        and not holes.lies_between(earlier.fit, piece.fit)
        for earlier in chain[-2:]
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
