"""Arithmetic on half-open ranges of seconds."""

import heapq
from collections.abc import Iterable, Iterator, Sequence
from itertools import pairwise

from afb.formats.spans import Range


def covered(begin: float, end: float, ranges: Iterable[Range]) -> float:
    """Return how many seconds of `[begin, end)` lie in at least one of the ranges."""
    covered_s: float = 0
    for range_begin, range_end in sorted(ranges):
        first, last = max(begin, range_begin), min(end, range_end)
        if first < last:
            covered_s += last - first
            begin = last
    return covered_s


def union(ranges: Sequence[Range]) -> list[Range]:
    """Return the same seconds as disjoint ranges, in order."""
    distinct = sorted({(begin, end) for begin, end in ranges if begin < end})
    if all(end < next_begin for (_, end), (next_begin, _) in pairwise(distinct)):  # nothing to combine
        return distinct
    if len(distinct) == 2:
        (begin, first_end), (_, second_end) = distinct
        return [(begin, max(first_end, second_end))]
    import portion

    whole = portion.Interval(*(portion.closedopen(begin, end) for begin, end in distinct))
    return [(part.lower, part.upper) for part in whole]


def total_s(ranges: Sequence[Range]) -> float:
    return sum(end - begin for begin, end in ranges)


def overlap_s(first: Range, second: Range) -> float:
    """Return the seconds that two ranges share, or minus the gap between them."""
    (first_begin, first_end), (second_begin, second_end) = first, second
    return min(first_end, second_end) - max(first_begin, second_begin)


def shared_s(left: Sequence[Range], right: Sequence[Range]) -> float:
    """Return the seconds of overlap, summed over every combination of a left and a right range."""
    return sum(overlap_s(left[i], right[j]) for i, j in overlaps(left, right))


def overlaps(left: Sequence[Range], right: Sequence[Range]) -> Iterator[tuple[int, int]]:
    """Yield the positions of every left and right range that overlap, in time proportional to their number."""
    if len(left) == 1:  # nearly every pair has a single annotation
        ((left_begin, left_end),) = left
        for position, (begin, end) in enumerate(right):
            if max(left_begin, begin) < min(left_end, end):
                yield 0, position
        return
    events = sorted(
        (begin, end, side, position)
        for side, ranges in enumerate((left, right))
        for position, (begin, end) in enumerate(ranges)
        if begin < end
    )
    # For each side, a heap of the ends and positions of the ranges that have begun.
    still_open: tuple[list[tuple[float, int]], ...] = ([], [])
    for begin, end, side, position in events:
        others = still_open[1 - side]
        while others and others[0][0] <= begin:
            heapq.heappop(others)
        for _, other in others:
            yield (other, position) if side else (position, other)
        heapq.heappush(still_open[side], (end, position))
