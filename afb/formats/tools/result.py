"""What the tools' readers share: a result, reading line by line, and joining results across windows.

A tool that searches window by window reports one stretch several times, and each would count in the score.
"""

import math
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import NamedTuple

from afb.formats.spans import Range, Times
from afb.limits import MAX_FIELD_CHARACTERS, MAX_TIME_S

NUMBER = r" *(-?[0-9.]+)"
_DRIFT_S = 0.3  # by which two results of one alignment may disagree
_DRIFT_SHARE = 0.03  # of the time between them, in addition: a tempo from a few seconds is no surer
_MAX_PAUSE_S = 5  # between results of different windows, each of which loses its edges
_SHORTEST_FOR_TEMPO_S = 2


class Result(NamedTuple):
    """One result, with the paths as the tool printed them. `reference` is empty for "no match" and for a header."""

    query: str
    reference: str = ""
    times_s: Times | None = None
    score: float | None = None
    extras: Mapping[str, float] | None = None
    window_s: Range | None = None  # the part of the query that the tool was asked about

    @property
    def window_begin_s(self) -> float:
        begin_s, _ = self.window_s or (0, 0)
        return begin_s

    def checked(self) -> "Result":
        """Return this result, or raise ValueError if it is a match that cannot be right."""
        if not self.reference:
            return self
        if not self.query.strip() or not math.isfinite(self.score or 0):
            raise ValueError
        if times := self.times_s:
            runs_back = times.reference_end_s < times.reference_begin_s or times.query_end_s < times.query_begin_s
            if runs_back or not all(abs(time_s) <= MAX_TIME_S for time_s in times):
                raise ValueError
        return self

    def later_by(self, offset_s: float) -> "Result":
        """Return this result, moved in the query."""
        if not self.times_s:
            return self
        begin_s, end_s = self.times_s.query
        return self._replace(times_s=Times(*self.times_s.reference, begin_s + offset_s, end_s + offset_s))


class Malformed(Exception):
    def __init__(self, line_number: int, line: str) -> None:
        super().__init__(f"line {line_number}: {line[:80]!r}")


def by_line(text: str, read_line: Callable[[str], Iterable[Result]]) -> Iterator[Result]:
    """Yield the results of every line. `read_line` raises ValueError for a malformed one."""
    for number, line in enumerate(text.split("\n"), 1):
        try:
            yield from (result.checked() for result in read_line(line.rstrip(" ")))
        except ValueError:
            raise Malformed(number, line) from None


def short(line: str) -> str:
    """Return the line, or raise ValueError if it is so long that a pattern with wildcards could take hours."""
    if len(line) > MAX_FIELD_CHARACTERS:
        raise ValueError
    return line


def joined_across_windows(results: Iterable[Result]) -> list[Result]:
    """Return the results in order, with those that continue one alignment joined into one that has the best score."""
    rows = dict(enumerate(results))
    starts = sorted((row.times_s.query_begin_s, position) for position, row in rows.items() if row.times_s)
    still_open = defaultdict[tuple[str, str], list[int]](list)  # by pair, the rows that a later one may continue
    for begin_s, position in starts:
        others = still_open[rows[position].query, rows[position].reference]
        others[:] = [other for other in others if _times_s(rows[other]).query_end_s + _MAX_PAUSE_S >= begin_s]
        earlier = next((other for other in others if _continues(rows[other], rows[position])), None)
        if earlier is None:
            others.append(position)
        else:
            rows[earlier] = _joined(rows[earlier], rows.pop(position))
    return list(rows.values())


def _times_s(row: Result) -> Times:
    assert row.times_s
    return row.times_s


def _continues(first: Result, second: Result) -> bool:
    """Return whether the second result begins in the reference where the first one's alignment leads."""
    earlier, later = _times_s(first), _times_s(second)
    step_s = later.query_begin_s - earlier.query_end_s
    if step_s >= 0 and first.window_s == second.window_s:
        return False
    length_s = earlier.query_end_s - earlier.query_begin_s
    tempo = (earlier.reference_end_s - earlier.reference_begin_s) / length_s if length_s >= _SHORTEST_FOR_TEMPO_S else 1
    drift_s = later.reference_begin_s - earlier.reference_end_s - tempo * step_s
    return abs(drift_s) <= _DRIFT_S + _DRIFT_SHARE * abs(step_s)


def _joined(first: Result, second: Result) -> Result:
    best = max(first, second, key=lambda row: row.score or 0)
    last = max(first, second, key=lambda row: _times_s(row).query_end_s)
    start, end = _times_s(first), _times_s(last)
    times_s = Times(start.reference_begin_s, end.reference_end_s, start.query_begin_s, end.query_end_s)
    return best._replace(times_s=times_s, window_s=last.window_s)
