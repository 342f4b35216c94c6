"""Arithmetic on half-open ranges of seconds.

A set of seconds is a list of disjoint ranges, in order. portion combines such sets. Most hold one range and need no
combining, so it is imported only when it is needed, and `afb evaluate` starts without it.
"""

from collections.abc import Iterable, Iterator, Sequence
from typing import Any

from afb.formats.spans import Range


def _interval(ranges: Iterable[Range]) -> Any:
    import portion

    return portion.Interval(*(portion.closedopen(begin, end) for begin, end in ranges))


def _ranges(interval: Any) -> list[Range]:
    return [(part.lower, part.upper) for part in interval]


def union(ranges: Iterable[Range]) -> list[Range]:
    """Return the seconds that lie in any of the ranges. Ranges that touch become one."""
    lasting = [(begin, end) for begin, end in ranges if begin < end]
    return lasting if len(lasting) < 2 else _ranges(_interval(lasting))


def intersection(first: list[Range], second: list[Range]) -> list[Range]:
    return first if first == second else _ranges(_interval(first) & _interval(second))


def total_s(ranges: Iterable[Range]) -> float:
    return sum(end - begin for begin, end in ranges)


def covered_s(whole: Range, ranges: Iterable[Range]) -> float:
    """Return how many seconds of the whole lie in at least one of the ranges."""
    begin, end = whole
    covered: float = 0
    for range_begin, range_end in sorted(ranges):
        first, last = max(begin, range_begin), min(end, range_end)
        if first < last:
            covered += last - first
            begin = last
    return covered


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
    begun: tuple[list[tuple[float, int]], ...] = ([], [])  # for each side, its ranges' ends and positions
    for begin, end, side, position in events:
        others = begun[1 - side]
        others[:] = [(other_end, other) for other_end, other in others if other_end > begin]
        for _, other in others:
            yield (other, position) if side else (position, other)
        begun[side].append((end, position))


def overlapping(left: Sequence[Range], right: Sequence[Range]) -> list[list[int]]:
    """Return, for each left range, the positions of the right ranges that overlap it."""
    positions: list[list[int]] = [[] for _ in left]
    for i, j in overlaps(left, right):
        positions[i].append(j)
    return positions


def cut_at_edges(*layers: Sequence[Range]) -> Iterator[tuple[Range, list[set[int]]]]:
    """Cut time at every edge. Yield each stretch that any range covers, with the positions of those in each layer.

    The sets change from one stretch to the next, so copy any that you keep.
    """
    edges = sorted(
        (time_s, layer, position)
        for layer, ranges in enumerate(layers)
        for position, (begin, end) in enumerate(ranges)
        if begin < end
        for time_s in (begin, end)
    )
    covering: list[set[int]] = [set() for _ in layers]
    last_s = 0.0
    for time_s, layer, position in edges:
        if time_s > last_s and any(covering):
            yield (last_s, time_s), covering
        covering[layer] ^= {position}  # its first edge adds a range, and its second removes it
        last_s = time_s
