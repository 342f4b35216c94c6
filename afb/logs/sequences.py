"""Recordings that follow each other without a break, as a station's hourly files do. Together they are a *run*."""

from collections.abc import Collection, Mapping, Sequence
from contextlib import suppress
from datetime import tzinfo
from itertools import pairwise, product
from typing import NamedTuple

from afb.evaluation.pairs import grouped
from afb.formats.annotations import Runs
from afb.logs.clock import ParseError, instants_s
from afb.logs.moments import Moment, start_in_name, without_start

_LONGEST_GAP_S = 10


class Sequel(NamedTuple):
    """The recording that goes on where another ends."""

    id: str
    gap_s: float  # negative if they overlap


class Schedule(NamedTuple):
    """What the annotations tell of the recordings, by which the results are read too."""

    stations: Collection[str] = ()
    starts: Mapping[str, Moment] = {}  # as far as a flag, a column or a list gives them
    sequels: Mapping[str, Sequel] = {}
    runs: Runs = Runs()
    begins_s: Mapping[str, float] = {}  # as in `Annotations`
    logged_s: Sequence[tuple[str, float]] = ()


def find_schedule(
    stations: Collection[str], starts: Mapping[str, Moment], durations_s: Mapping[str, float], zone: tzinfo | None
) -> Schedule:
    """Find the recordings that follow each other. The names of a station's recordings differ only in their starts."""
    begins_s, dated_s = {}, dict[str, float]()
    for name in durations_s:
        with suppress(ParseError):  # such a start is refused if a log needs it
            if start := starts.get(name) or start_in_name(name):
                begins_s[name] = instants_s(start.wall_time(), start.zone or zone)
                dated_s |= {name: begins_s[name][0]} if start.date_text else {}
    sequels, runs = {}, Runs()
    for series in grouped((without_start(name), name) for name in sorted(begins_s, key=begins_s.__getitem__)).values():
        is_of_one_station = len({begins_s[name] for name in series}) == len(series)
        for name, later in pairwise(series) if is_of_one_station else ():
            gap_s = min((b - a - durations_s[name] for a, b in product(begins_s[name], begins_s[later])), key=abs)
            if abs(gap_s) <= _LONGEST_GAP_S:
                sequels[name] = Sequel(later, gap_s)
                first_id, begin_s = runs[name]
                runs[later] = first_id, begin_s + durations_s[name]
    return Schedule(stations, starts, sequels, runs, dated_s)
