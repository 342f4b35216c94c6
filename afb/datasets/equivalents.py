"""Count a match of a track's copy as a match of the track itself."""

from bisect import bisect_left, bisect_right
from collections import defaultdict
from collections.abc import Sequence
from itertools import accumulate
from typing import NamedTuple

from afb.corpus.ids import respellings
from afb.formats.annotations import Annotations
from afb.formats.matches import Matches
from afb.formats.similar_pairs import SimilarPair
from afb.formats.spans import Grade, Row, Span, Times

_ROUNDING_S = 1
_BUCKET_S = 600


class _Original(NamedTuple):
    """The track that stands for a group of copies, and how much later than there one copy's audio comes."""

    track_id: str
    delay_s: float


class _Timeline:
    """The annotations of one group of copies in one query. They are sorted, as a spot may play thousands of times."""

    def __init__(self, annotations: Sequence[Row]) -> None:
        self._rows = sorted(annotations, key=lambda row: row.times_s.query)
        self._begins_s = [row.times_s.query_begin_s for row in self._rows]
        self._latest_ends_s = list(accumulate((row.times_s.query_end_s for row in self._rows), max))

    def nearest(self, match: Row) -> Row:
        """Return the annotation that overlaps the match most, or else is nearest. A tie goes to the track it names."""
        begin_s, end_s = match.times_s.query

        def closeness(row: Row) -> tuple[float, bool]:
            overlap_s = min(end_s, row.times_s.query_end_s) - max(begin_s, row.times_s.query_begin_s)
            return overlap_s, row.reference_id == match.reference_id

        # Those that overlap it, and the nearest on either side.
        before = max(0, bisect_left(self._latest_ends_s, begin_s) - 1)
        after = min(len(self._rows) - 1, bisect_right(self._begins_s, end_s))
        first = bisect_left(self._latest_ends_s, self._latest_ends_s[before])
        return max(self._rows[first : bisect_right(self._begins_s, self._begins_s[after])], key=closeness)


def with_copies_merged(matches: Matches, truth: Annotations, pairs: Sequence[SimilarPair]) -> Matches:
    """Return the matches, with each match of a copy renamed and shifted to the copy that is annotated there."""
    used = {row.reference_id for row in truth.rows} | {row.reference_id for row in matches.rows}
    originals = _originals(pairs, used)
    annotated = defaultdict(list)
    for annotation in truth.rows:
        if annotation.reference_id in originals:
            annotated[annotation.query_id, originals[annotation.reference_id].track_id].append(annotation)
    timelines = {key: _Timeline(annotations) for key, annotations in annotated.items()}

    def renamed(row: Row) -> Row:
        original = originals[row.reference_id]
        timeline = timelines.get((row.query_id, original.track_id))
        # A wrong track is one mistake, whichever of its copies is named.
        target = timeline.nearest(row).reference_id if timeline else original.track_id
        if matches.grade != Grade.BOTH_AXES:
            return row._replace(reference_id=target)
        shift_s = originals[target].delay_s - original.delay_s
        if row.times_s.are_whole:  # a fraction would gain it a second when Pex's rules round it outward
            shift_s = round(shift_s)
        begin_s, end_s = (max(0, time_s + shift_s) for time_s in row.times_s.reference)
        return row._replace(reference_id=target, times_s=Times(begin_s, end_s, *row.times_s.query))

    rows = [renamed(row) if row.reference_id in originals else row for row in matches.rows]
    return matches._replace(rows=_without_duplicates(rows, [row.reference_id for row in matches.rows]))


def _originals(pairs: Sequence[SimilarPair], used_ids: set[str]) -> dict[str, _Original]:
    """Return the original of each track in `pairs`, which is the first of its group by name.

    The IDs are spelled as the annotations and matches spell them.
    """
    listed = {pair.query_id for pair in pairs} | {pair.reference_id for pair in pairs}
    meant = respellings(listed, used_ids, "the equivalent tracks")
    links = defaultdict(list)
    for pair in pairs:
        query_id, reference_id = (meant.get(name, name) for name in (pair.query_id, pair.reference_id))
        links[query_id].append((reference_id, pair.offset_s or 0))
        links[reference_id].append((query_id, -(pair.offset_s or 0)))
    originals: dict[str, _Original] = {}
    for first in sorted(links):
        waiting = [(first, 0.0)]
        while waiting:
            name, delay_s = waiting.pop()
            if name not in originals:
                originals[name] = _Original(first, delay_s)
                waiting += [(other, delay_s + offset_s) for other, offset_s in links[name]]
    return originals


def _without_duplicates(rows: list[Row], given_ids: list[str]) -> list[Row]:
    """Return the rows less those that only repeat a match of another copy, since the stretch was found once.

    `given_ids` has each row's track as the system named it.
    """

    def longest_then_best(number: int) -> tuple[int, float]:
        row = rows[number]
        return row.span.query_begin - row.span.query_end, -(row.score or 0)

    kept = defaultdict[tuple[str, str, int], list[tuple[Span, str]]](list)  # under each bucket of time that it touches
    dropped = set()
    for number in sorted(range(len(rows)), key=longest_then_best):
        span, pair = rows[number].span, rows[number].pair
        others = kept[*pair, span.query_begin // _BUCKET_S]
        if any(given_id != given_ids[number] and _lies_within(span, other) for other, given_id in others):
            dropped.add(number)
            continue
        first, last = (span.query_begin - _ROUNDING_S) // _BUCKET_S, (span.query_end + _ROUNDING_S) // _BUCKET_S
        for bucket in range(first, last + 1):
            kept[*pair, bucket].append((span, given_ids[number]))
    return [row for number, row in enumerate(rows) if number not in dropped]


def _lies_within(span: Span, other: Span) -> bool:
    """Tell whether `span` lies within `other` on both axes, but for rounding."""
    return (
        span.reference_begin >= other.reference_begin - _ROUNDING_S
        and span.reference_end <= other.reference_end + _ROUNDING_S
        and span.query_begin >= other.query_begin - _ROUNDING_S
        and span.query_end <= other.query_end + _ROUNDING_S
    )
