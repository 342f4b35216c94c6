"""Warn of rows that would give a misleading score."""

from collections.abc import Sequence

from afb.errors import counted, notices
from afb.evaluation.pairs import Pair
from afb.evaluation.ranges import overlaps
from afb.formats.spans import Span

_NEIGHBOURS_CHECKED = 64
_ROUNDING_S = 2  # by which two rows that meet can overlap, once both are rounded outward
_OTHER_PLACE_S = 3


def warn_of_invented_times(pairs: Sequence[Pair], source: str) -> None:
    """Someone who does not know where a cue lies in its track may write 0 for all."""
    if any(row.span.reference_begin for pair in pairs for row in pair.annotations):
        return
    offsets_s = [
        abs(match.span.reference_begin - (match.span.query_begin - row.span.query_begin))
        for pair in pairs
        for i, j in overlaps([row.span[2:] for row in pair.annotations], [match.span[2:] for match in pair.matches])
        for row, match in [(pair.annotations[i], pair.matches[j])]
        if row.tempo_percent == 100
    ]
    if 4 * (elsewhere := sum(offset_s > _OTHER_PLACE_S for offset_s in offsets_s)) >= len(offsets_s) > 0:
        notices.warning(
            f"{source}: every annotation begins at 0 in its reference, but {elsewhere:,} of the matches that find one "
            "are elsewhere in the track, and lose their seconds. If you do not know the times in the reference, leave "
            "out reference_begin and reference_end."
        )


def warn_of_repeats(pairs: Sequence[Pair], source: str) -> None:
    repeats = [count for pair in pairs if len(pair.matches) > 1 and (count := _repeated_matches(pair))]
    if repeats:
        notices.warning(
            f"{source}: {counted(sum(repeats), 'match', 'matches')} in {counted(len(repeats), 'pair')} "
            "repeating or overlapping another on both axes. Such rows count twice and can raise precision; "
            "report each stretch once."
        )


def _repeated_matches(pair: Pair) -> int:
    spans = sorted((match.span for match in pair.matches), key=lambda span: (span.query_begin, span))
    count = 0
    still_open: list[Span] = []
    for span in spans:
        still_open = [other for other in still_open[-_NEIGHBOURS_CHECKED:] if other.query_end > span.query_begin]
        if any(overlaps([span[:2]], [other[:2] for other in still_open if not _plays_again(other, span)])):
            count += 1
        still_open.append(span)
    return count


def _plays_again(earlier: Span, later: Span) -> bool:
    """A track that jumps back, as a spot played twice does. Rounding makes the two rows overlap in the query."""
    return earlier.query_end - later.query_begin <= _ROUNDING_S < later.query_begin - earlier.query_begin and (
        earlier.reference_end - later.reference_begin > 2 * _ROUNDING_S
    )
