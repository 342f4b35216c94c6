"""The output of Panako's `query` and `monitor`."""

import re
from collections import defaultdict
from collections.abc import Iterator

from afb.formats.spans import Times
from afb.formats.tools.result import Result, by_line, short

_NUMBER = r" *(-?[0-9.,]+)[ %]*"
_ROW = re.compile(
    rf"\d+ *; *\d+ *;(.+?);{_NUMBER};{_NUMBER};(.+);[^;]*;{_NUMBER};{_NUMBER};{_NUMBER};{_NUMBER};{_NUMBER};{_NUMBER}$"
)
_WINDOW = re.compile(r"(.+\.\w+)-([0-9.]+)_([0-9.]+)")
_SLACK_S = 0.5


def read(text: str) -> list[Result]:
    """Return the results, with times from the start of the whole query.

    `monitor` counts from its window's start, unless it had the query in its cache. Only the times tell which.
    """
    results = list(by_line(text, _results))
    counts_from_window = defaultdict(set)  # for each query, what those of its results say that can tell
    for result in results:
        if result.window_s and result.times_s and result.window_begin_s:
            window_begin_s, window_end_s = result.window_s
            is_before_window = result.times_s.query_begin_s < window_begin_s - _SLACK_S
            is_past_its_length = result.times_s.query_end_s > window_end_s - window_begin_s + _SLACK_S
            if is_before_window or is_past_its_length:
                counts_from_window[result.query].add(is_before_window)
    usual = set().union(*counts_from_window.values()) or {True}
    return [
        result.later_by(result.window_begin_s) if any(counts_from_window.get(result.query, usual)) else result
        for result in results
    ]


def _number(text: str) -> float:
    return float(text.replace(",", "."))  # Java prints decimals in the user's locale


def _results(line: str) -> Iterator[Result]:
    if re.match(r"(?i) *index *;", line):
        yield Result("")
    elif line.count(";") >= 12 and (found := _ROW.search(short(line))):
        query, query_begin, query_end, reference, begin, end, score, time_factor, frequency_factor, _ = found.groups()
        query, reference = query.strip(), reference.strip()
        times_s = Times(*map(_number, (begin, end, query_begin, query_end)))
        extras = {"time_factor": _number(time_factor), "frequency_factor": _number(frequency_factor)}
        window_s = None
        if window := _WINDOW.fullmatch(query):
            query, window_begin, window_end = window.groups()
            window_s = float(window_begin), float(window_end)
        result = Result(query, reference, times_s, _number(score), extras, window_s)
        yield Result(query) if reference == "null" else result
    elif re.match(r" *\d+ *;.*;", line) or line.count(";") >= 8:
        raise ValueError
