"""A tool that asks window by window reports one stretch several times, and each would count in the score."""

from collections import defaultdict
from collections.abc import Iterable

from afb.formats.tools.result import Result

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
