"""Pairs, the unit of scoring, and warnings of pairs whose score would mislead.

A pair is a query and a reference that occur together in the annotations or in the matches. A match hits an annotation
of its pair if the two overlap on both axes: in the query and in the reference. Times here are whole seconds.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from afb.errors import AfbError, counted, notices
from afb.evaluation.ranges import covered, overlap_s, overlaps
from afb.formats.annotations import Annotation, Annotations
from afb.formats.matches import Match, Matches
from afb.formats.spans import Span
from afb.limits import MAX_OVERLAPS_IN_PAIR

_NEIGHBOURS_CHECKED = 64  # for repeats, so that the check stays linear
_ROUNDING_S = 2  # by which two rows that meet can overlap, once both are rounded outward
_OTHER_PLACE_S = 3  # a match further off than this is in another part of the track


@dataclass(slots=True)
class Pair:
    query_id: str
    reference_id: str
    annotations: list[Annotation]
    matches: list[Match]


class Cover(NamedTuple):
    """The seconds of one annotation or match, on each axis, that are covered by the rows that hit it."""

    reference_s: float
    query_s: float


_UNCOVERED = Cover(0, 0)


class Coverage(NamedTuple):
    """How a pair's annotations and matches cover each other, in the order of its rows."""

    of_annotations: list[Cover]
    of_matches: list[Cover]
    # For each match, the annotations that overlap it in the query, in file order.
    alongside: list[list[Annotation]]


def group_pairs(annotations: Annotations, matches: Matches) -> list[Pair]:
    """Return every pair with its rows, sorted as text by query and then by reference."""
    pairs: dict[tuple[str, str], Pair] = {}
    for annotation in annotations.rows:
        if (ids := annotation.pair) not in pairs:
            pairs[ids] = Pair(*ids, [], [])
        pairs[ids].annotations.append(annotation)
    for match in matches.rows:
        if (ids := match.pair) not in pairs:
            pairs[ids] = Pair(*ids, [], [])
        pairs[ids].matches.append(match)
    return [pairs[ids] for ids in sorted(pairs)]


def coverage_of(pair: Pair) -> Coverage:
    if not pair.annotations or not pair.matches:
        return Coverage(
            [_UNCOVERED] * len(pair.annotations), [_UNCOVERED] * len(pair.matches), [[]] * len(pair.matches)
        )
    annotated = [annotation.span for annotation in pair.annotations]
    matched = [match.span for match in pair.matches]
    hits_on_annotations: list[list[Span]] = [[] for _ in annotated]
    hits_on_matches: list[list[Span]] = [[] for _ in matched]
    alongside: list[list[int]] = [[] for _ in matched]
    in_query = overlaps([span.query for span in annotated], [span.query for span in matched])
    for count, (i, j) in enumerate(in_query):
        if count == MAX_OVERLAPS_IN_PAIR:
            raise AfbError(
                f"query {pair.query_id} and reference {pair.reference_id} have more than the limit of "
                f"{MAX_OVERLAPS_IN_PAIR:,} overlapping rows. Remove the repeated rows."
            )
        alongside[j].append(i)
        truth, found = annotated[i], matched[j]
        if max(truth.reference_begin, found.reference_begin) < min(truth.reference_end, found.reference_end):
            hits_on_annotations[i].append(found)
            hits_on_matches[j].append(truth)
    return Coverage(
        list(map(_cover, annotated, hits_on_annotations)),
        list(map(_cover, matched, hits_on_matches)),
        [[pair.annotations[i] for i in sorted(positions)] for positions in alongside],
    )


def _cover(span: Span, hits: list[Span]) -> Cover:
    if not hits:
        return _UNCOVERED
    if len(hits) == 1:  # the usual case, and a hot path
        (hit,) = hits
        return Cover(
            min(span.reference_end, hit.reference_end) - max(span.reference_begin, hit.reference_begin),
            min(span.query_end, hit.query_end) - max(span.query_begin, hit.query_begin),
        )
    return Cover(
        covered(span.reference_begin, span.reference_end, [hit.reference for hit in hits]),
        covered(span.query_begin, span.query_end, [hit.query for hit in hits]),
    )


def warn_of_invented_times(pairs: Sequence[Pair], source: str) -> None:
    """Warn if every annotation begins at 0 in its reference, and the matches say otherwise.

    Someone who does not know where a cue lies in its track may write 0 for all.
    """
    if any(row.span.reference_begin for pair in pairs for row in pair.annotations):
        return
    offsets_s = []
    for pair in pairs:
        for i, j in overlaps([row.span.query for row in pair.annotations], [row.span.query for row in pair.matches]):
            if pair.annotations[i].tempo_percent == 100:
                truth, found = pair.annotations[i].span, pair.matches[j].span
                offsets_s.append(abs(found.reference_begin - (found.query_begin - truth.query_begin)))
    elsewhere = sum(offset_s > _OTHER_PLACE_S for offset_s in offsets_s)
    if offsets_s and elsewhere >= len(offsets_s) / 4:
        notices.warning(
            f"{source}: every annotation begins at 0 in its reference, but {elsewhere:,} of the matches that find one "
            "are elsewhere in the track, and lose their seconds. If you do not know the times in the reference, leave "
            "out reference_begin and reference_end."
        )


def warn_of_repeats(pairs: Sequence[Pair], source: str) -> None:
    repeats = [count for pair in pairs if len(pair.matches) > 1 and (count := _count_repeats(pair))]
    if repeats:
        notices.warning(
            f"{source}: {counted(sum(repeats), 'match', 'matches')} in {counted(len(repeats), 'pair')} "
            "repeating or overlapping another on both axes. Such rows count twice and can raise precision; "
            "report each stretch once."
        )


def _count_repeats(pair: Pair) -> int:
    """Return how many of the pair's matches overlap an earlier one on both axes."""
    spans = sorted((match.span for match in pair.matches), key=lambda span: (span.query_begin, span))
    count = 0
    still_open: list[Span] = []
    for span in spans:
        still_open = [other for other in still_open[-_NEIGHBOURS_CHECKED:] if other.query_end > span.query_begin]
        for other in still_open:
            if overlap_s(span.reference, other.reference) > 0 and not _plays_again(other, span):
                count += 1
                break
        still_open.append(span)
    return count


def _plays_again(earlier: Span, later: Span) -> bool:
    """Return whether the track jumps back, as an advert played twice does, and only rounding makes the rows overlap."""
    meet_in_query = earlier.query_end - later.query_begin <= _ROUNDING_S < later.query_begin - earlier.query_begin
    return meet_in_query and earlier.reference_end - later.reference_begin > 2 * _ROUNDING_S
