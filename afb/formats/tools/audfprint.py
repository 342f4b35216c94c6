"""audfprint's `Matched` lines."""

import ast
import re
from collections.abc import Iterator

from afb.formats.spans import Times
from afb.formats.tools.result import NUMBER, Result, by_line, short

_RANGE = re.compile(
    rf"Matched{NUMBER} s starting at{NUMBER} s in (.+?) to time{NUMBER} s in (.+) with{NUMBER} of +\d+ common.*"
)
_WHOLE = re.compile(rf"Matched (.+?) ([0-9.]+) sec \d+ raw hashes as (.+) at{NUMBER} s with{NUMBER} of +\d+ common.*")


def read(text: str) -> list[Result]:
    return list(by_line(text, _results))


def _results(line: str) -> Iterator[Result]:
    """Yield the results in a line.

    audfprint2 logs each result after a prefix, and on several cores logs a query's results as one Python list.
    """
    if not (start := re.search(r"(?:^|(?<=[:\] ]))(\[['\"])?(Matched|NOMATCH) ", line)):
        return
    try:
        parts = ast.literal_eval(line[start.start() :]) if start[1] else [line[start.start() :]]
    except (SyntaxError, TypeError, RecursionError):
        raise ValueError from None
    for part in map(short, map(str, parts)):
        if found := _RANGE.fullmatch(part):
            length, query_start, query, reference_start, reference, score = found.groups()
            length_s, query_s, reference_s = float(length), float(query_start), float(reference_start)
            times_s = Times(reference_s, reference_s + length_s, query_s, query_s + length_s)
            yield Result(query, reference, times_s, float(score))
        elif found := _WHOLE.fullmatch(part):  # it gives an offset, but not which part matched
            query, _duration, reference, _offset, score = found.groups()
            yield Result(query, reference, None, float(score))
        elif part.startswith("NOMATCH "):
            yield Result("")
        elif start.start() == 0 or "hashes" in part or "starting at" in part:
            raise ValueError
