"""What one line of a matcher's output says."""

import math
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
