"""A pair is a query and a reference that occur together in either file."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from afb.errors import AfbError, counted, notices
from afb.evaluation.ranges import covered, overlaps
from afb.formats.annotations import Annotation, Annotations
from afb.formats.matches import Match, Matches
from afb.formats.spans import Span
from afb.limits import MAX_OVERLAPS_IN_PAIR


@dataclass(slots=True)
class Pair:
    query_id: str
    reference_id: str
    annotations: list[Annotation]
    matches: list[Match]


class Cover(NamedTuple):
    """The seconds of one span that the other file's spans cover where they hit it: on both axes at once."""

    reference_s: float
    query_s: float


class Coverage(NamedTuple):
    of_annotations: list[Cover]
    of_matches: list[Cover]
    # For each match, the annotations that overlap it in the query, in file order.
    alongside: list[list[Annotation]]


def group_pairs(annotations: Annotations, matches: Matches) -> list[Pair]:
    """Sorted as text, by query and then reference."""
    pairs: dict[tuple[str, str], Pair] = {}
    for annotation in annotations.rows:
        if (key := annotation[:2]) not in pairs:
            pairs[key] = Pair(*key, [], [])
        pairs[key].annotations.append(annotation)
    for match in matches.rows:
        if (key := match[:2]) not in pairs:
            pairs[key] = Pair(*key, [], [])
        pairs[key].matches.append(match)
    return [pairs[key] for key in sorted(pairs)]


def coverage_of(pair: Pair) -> Coverage:
    truths = [annotation.span for annotation in pair.annotations]
    claims = [match.span for match in pair.matches]
    hitting: list[list[Span]] = [[] for _ in truths]
    hit: list[list[Span]] = [[] for _ in claims]
    alongside: list[list[int]] = [[] for _ in claims]
    if truths and claims:
        for count, (i, j) in enumerate(overlaps([span[2:] for span in truths], [span[2:] for span in claims])):
            if count == MAX_OVERLAPS_IN_PAIR:
                raise AfbError(
                    f"query {pair.query_id} and reference {pair.reference_id} have more than the limit of "
                    f"{MAX_OVERLAPS_IN_PAIR:,} overlapping rows. Remove the repeated rows."
                )
            alongside[j].append(i)
            truth, claim = truths[i], claims[j]
            if max(truth[0], claim[0]) < min(truth[1], claim[1]):
                hitting[i].append(claim)
                hit[j].append(truth)
    return Coverage(
        list(map(_cover, truths, hitting)),
        list(map(_cover, claims, hit)),
        [[pair.annotations[i] for i in sorted(positions)] for positions in alongside],
    )


_UNCOVERED = Cover(0, 0)


def _cover(span: Span, others: list[Span]) -> Cover:
    if not others:
        return _UNCOVERED
    if len(others) == 1:  # the usual case, and a hot path; a hit overlaps on both axes
        other = others[0]
        return Cover(min(span[1], other[1]) - max(span[0], other[0]), min(span[3], other[3]) - max(span[2], other[2]))
    return Cover(
        covered(span[0], span[1], [other[:2] for other in others]),
        covered(span[2], span[3], [other[2:] for other in others]),
    )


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
