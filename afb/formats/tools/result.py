"""What one line of a matcher's output says."""

import math
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import NamedTuple

from afb.limits import MAX_FIELD_CHARACTERS, MAX_TIME_S

NUMBER = r" *(-?[0-9.]+)"


class Result(NamedTuple):
    """`reference` is empty for "no match" and for a header. `times_s` are in the order of a `Span`."""

    query: str
    reference: str = ""
    times_s: tuple[float, float, float, float] | None = None
    score: float | None = None
    extras: Mapping[str, float] | None = None
    window_s: tuple[float, float] | None = None  # the part of the query that the tool was asked about

    def checked(self) -> "Result":
        if self.reference and (not self.query.strip() or not math.isfinite(self.score or 0)):
            raise ValueError
        times_s = (self.reference and self.times_s) or (0, 0, 0, 0)
        if not all(abs(t) <= MAX_TIME_S for t in times_s) or times_s[1] < times_s[0] or times_s[3] < times_s[2]:
            raise ValueError
        return self

    def later_by(self, offset_s: float) -> "Result":
        if not self.times_s:
            return self
        return self._replace(times_s=(*self.times_s[:2], self.times_s[2] + offset_s, self.times_s[3] + offset_s))


class Malformed(Exception):
    def __init__(self, line_number: int, line: str) -> None:
        super().__init__(f"line {line_number}: {line[:80]!r}")


def by_line(text: str, read_line: Callable[[str], Iterable[Result]]) -> Iterator[Result]:
    """`read_line` raises ValueError for a malformed result."""
    for number, line in enumerate(text.split("\n"), 1):
        try:
            yield from (result.checked() for result in read_line(line.rstrip(" ")))
        except ValueError:
            raise Malformed(number, line) from None


def short(line: str) -> str:
    """Patterns with several wildcards would take hours on an endless line."""
    if len(line) > MAX_FIELD_CHARACTERS:
        raise ValueError
    return line


_SLIP_S = 0.3
_SLIP_SHARE = 0.03  # of the time between two rows: a slope from a few seconds is no surer
_MAX_PAUSE_S = 5  # between rows of different windows, each of which loses its edges
_SHORTEST_SLOPE_S = 2


def joined_lines(results: Iterable[Result]) -> list[Result]:
    """Rows that continue one line become one, with the best score. They keep the order of their first rows."""
    rows, by_pair = list(results), defaultdict(list)
    for place, row in enumerate(rows):
        if row.times_s:
            by_pair[row[:2]].append((row.times_s[2], place))
    absorbed = set()
    for places in by_pair.values():
        lines: list[int] = []
        for begin_s, place in sorted(places):
            lines = [line for line in lines if _times_s(rows[line])[3] + _MAX_PAUSE_S >= begin_s]
            line = next((line for line in lines if _continues(rows[line], rows[place])), None)
            if line is None:
                lines.append(place)
            else:
                rows[line] = _joined(rows[line], rows[place])
                absorbed.add(place)
    return [row for place, row in enumerate(rows) if place not in absorbed]


def _times_s(row: Result) -> tuple[float, float, float, float]:
    assert row.times_s
    return row.times_s


def _continues(first: Result, second: Result) -> bool:
    begin_s, end_s, query_begin_s, query_end_s = _times_s(first)
    later_begin_s, _, later_query_begin_s, _ = _times_s(second)
    step_s, length_s = later_query_begin_s - query_end_s, query_end_s - query_begin_s
    if step_s >= 0 and first.window_s == second.window_s:
        return False
    slope = (end_s - begin_s) / length_s if length_s >= _SHORTEST_SLOPE_S else 1
    return abs(later_begin_s - end_s - slope * step_s) <= _SLIP_S + _SLIP_SHARE * abs(step_s)


def _joined(first: Result, second: Result) -> Result:
    best, last = max(first, second, key=lambda row: row.score or 0), max(first, second, key=lambda r: _times_s(r)[3])
    times_s = _times_s(first)[0], _times_s(last)[1], _times_s(first)[2], _times_s(last)[3]
    return best._replace(times_s=times_s, window_s=last.window_s)
