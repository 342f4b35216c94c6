"""Recordings that follow each other without a break, as a station's hourly files do."""

from collections.abc import Mapping
from contextlib import suppress
from datetime import tzinfo
from itertools import pairwise, product
from typing import NamedTuple

from afb.evaluation.pairs import grouped
from afb.logs.clock import ParseError, instants_s
from afb.logs.moments import Moment, start_in_name, without_start

_LONGEST_GAP_S = 10


class Sequel(NamedTuple):
    """The recording that goes on where another ends."""

    id: str
    gap_s: float  # negative if they overlap


def find_sequels(
    starts: Mapping[str, Moment], durations_s: Mapping[str, float], zone: tzinfo | None
) -> dict[str, Sequel]:
    """Return each recording's sequel, if it has one. The names of a series differ only in their starts."""
    begins_s = {}
    for name in durations_s:
        with suppress(ParseError):  # such a start is refused if a log needs it
            if start := starts.get(name) or start_in_name(name):
                begins_s[name] = instants_s(start.wall_time(), start.zone or zone)
    sequels = {}
    for series in grouped((without_start(name), name) for name in sorted(begins_s, key=begins_s.__getitem__)).values():
        is_of_one_station = len({begins_s[name] for name in series}) == len(series)
        for name, later in pairwise(series) if is_of_one_station else ():
            gap_s = min((b - a - durations_s[name] for a, b in product(begins_s[name], begins_s[later])), key=abs)
            if abs(gap_s) <= _LONGEST_GAP_S:
                sequels[name] = Sequel(later, gap_s)
    return sequels
