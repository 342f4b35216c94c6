"""Arithmetic on half-open ranges of seconds."""

import heapq
from collections.abc import Iterator, Sequence
from itertools import pairwise

from afb.formats.spans import Range


def covered(begin: float, end: float, ranges: Sequence[Range]) -> float:
    """How much of `[begin, end)` the union of the ranges covers."""
    if not ranges:
        return 0
    if len(ranges) == 1:
        return max(0, min(end, ranges[0][1]) - max(begin, ranges[0][0]))
    return sum(b - a for a, b in union([(max(begin, a), min(end, b)) for a, b in ranges]))


def union(ranges: Sequence[Range]) -> list[Range]:
    """Disjoint ranges, in order."""
    distinct = sorted({(begin, end) for begin, end in ranges if begin < end})
    if all(earlier[1] < later[0] for earlier, later in pairwise(distinct)):  # nothing to combine
        return distinct
    if len(distinct) == 2:
        return [(distinct[0][0], max(distinct[0][1], distinct[1][1]))]
    import portion

    whole = portion.Interval(*(portion.closedopen(begin, end) for begin, end in distinct))
    return [(part.lower, part.upper) for part in whole]


def total_s(ranges: Sequence[Range]) -> float:
    return sum(end - begin for begin, end in ranges)


def shared_s(left: Sequence[Range], right: Sequence[Range]) -> float:
    """Summed over every left and right range."""
    return sum(min(left[i][1], right[j][1]) - max(left[i][0], right[j][0]) for i, j in overlaps(left, right))


def overlaps(left: Sequence[Range], right: Sequence[Range]) -> Iterator[tuple[int, int]]:
    """The positions of every left and right range that overlap, in time proportional to their number."""
    if len(left) == 1:  # nearly every pair has a single annotation
        begin, end = left[0]
        yield from ((0, j) for j, (a, b) in enumerate(right) if max(begin, a) < min(end, b))
        return
    events = sorted(
        (begin, end, side, position)
        for side, ranges in enumerate((left, right))
        for position, (begin, end) in enumerate(ranges)
        if begin < end
    )
    still_open: tuple[list[tuple[float, int]], ...] = ([], [])
    for begin, end, side, position in events:
        others = still_open[1 - side]
        while others and others[0][0] <= begin:
            heapq.heappop(others)
        for _, other in others:
            yield (other, position) if side else (position, other)
        heapq.heappush(still_open[side], (end, position))
