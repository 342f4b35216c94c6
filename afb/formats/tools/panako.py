"""The output of Panako's `query` and `monitor`."""

import re
from collections import defaultdict
from collections.abc import Iterator

from afb.formats.tools.result import Result, by_line, short

_NUMBER = r" *(-?[0-9.,]+)[ %]*"
_ROW = re.compile(
    rf"\d+ *; *\d+ *;(.+?);{_NUMBER};{_NUMBER};(.+);[^;]*;{_NUMBER};{_NUMBER};{_NUMBER};{_NUMBER};{_NUMBER};{_NUMBER}$"
)
_WINDOW = re.compile(r"(.+\.\w+)-([0-9.]+)_([0-9.]+)")
_SLACK_S = 0.5


def read(text: str) -> list[Result]:
    """`monitor` counts from its window's start, unless it had the query in its cache. Only the times tell which."""
    results = list(by_line(text, _results))
    verdicts = defaultdict(set)
    for result in results:
        if result.window_s and result.times_s and result.window_s[0]:
            (begin_s, end_s), (first_s, last_s) = result.window_s, result.times_s[2:]
            if last_s > end_s - begin_s + _SLACK_S or first_s < begin_s - _SLACK_S:
                verdicts[result.query].add(first_s < begin_s - _SLACK_S)
    usual = set().union(*verdicts.values()) or {True}
    return [
        result.later_by(result.window_s[0]) if result.window_s and True in verdicts.get(result.query, usual) else result
        for result in results
    ]


def _number(text: str) -> float:
    return float(text.replace(",", "."))  # Java prints decimals in the user's locale


def _results(line: str) -> Iterator[Result]:
    if re.match(r"(?i) *index *;", line):
        yield Result("")
    elif line.count(";") >= 12 and (found := _ROW.search(short(line))):
        query, reference, window_s = found[1].strip(), found[4].strip(), None
        query_begin, query_end, begin, end, score, time_factor, frequency_factor = (
            _number(found[n]) for n in (2, 3, 5, 6, 7, 8, 9)
        )
        if window := _WINDOW.fullmatch(query):
            query, window_s = window[1], (float(window[2]), float(window[3]))
        extras = {"time_factor": time_factor, "frequency_factor": frequency_factor}
        times_s = begin, end, query_begin, query_end
        yield Result(query) if reference == "null" else Result(query, reference, times_s, score, extras, window_s)
    elif re.match(r" *\d+ *;.*;", line) or line.count(";") >= 8:
        raise ValueError
