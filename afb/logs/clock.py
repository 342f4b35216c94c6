"""The one clock: it puts times of day on recordings, over midnight and over changes of daylight saving.

A *wall time* is what a clock on the wall shows. An *instant* is Unix time. In autumn, an hour of wall times has two
instants each, and in spring an hour has none. A zone of None is this machine's.
"""

import math
from bisect import bisect_right
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from datetime import UTC, datetime, timedelta, timezone, tzinfo
from itertools import groupby, pairwise
from operator import attrgetter
from typing import NamedTuple
from zoneinfo import ZoneInfo

from afb.corpus.tracks import AudioFile, Track
from afb.errors import AfbError
from afb.formats.table import header_key
from afb.formats.times import DAY_S
from afb.logs.moments import REGIONS, STAND_IN_DAY, Moment, parse_start

_DAY, _HOUR = timedelta(days=1), timedelta(hours=1)
_ADJACENT_S = 120  # by which a recorder's files may overlap, or leave a gap
LEAD_S = 600  # a play that starts this long before a recording may still be heard in it
_UNKNOWN_LENGTH_S = DAY_S / 2
_START_COLUMNS = ("started", "start", "starttime", "recordingstart")  # in a track list of recordings


class ParseError(AfbError):
    """One way of reading a file contradicts what is known. The message says how, as a clause."""


class LacksFacts(ParseError):
    """One way of reading a file may well be right, but more must be known to place its plays."""


class NotRecorded(ParseError):
    """A log is of a time at which nothing was recorded."""


class Recording(NamedTuple):
    begin_s: float  # an instant
    end_s: float
    id: str


def listed_starts(recordings: Iterable[AudioFile | Track]) -> dict[str, Moment]:
    """Return when the recordings began, by ID, as far as their track list says."""
    return {
        recording.id: parse_start(cell, f"the start of {recording.id!r} in its track list")
        for recording in recordings
        for column, cell in recording.credits
        if header_key(column) in _START_COLUMNS and cell.strip()
    }


def instants_s(wall_time: datetime, zone: tzinfo | None) -> tuple[float, ...]:
    """Return the one instant of a wall time, or its two in the hour that comes twice."""
    region = REGIONS.get(zone.tzname(None) or "") if zone else None
    if region and wall_time.replace(tzinfo=ZoneInfo(region), fold=1).dst():
        raise LacksFacts(f"{wall_time} {zone} is in summer, so it may mean summer time; write its offset, as in +02:00")
    first_s, second_s = wall_time.replace(tzinfo=zone).timestamp(), wall_time.replace(tzinfo=zone, fold=1).timestamp()
    if first_s > second_s:
        raise _not_one_instant(wall_time, zone, "does not exist, as the clocks went forward; check the zone, or")
    return (first_s,) if first_s == second_s else (first_s, second_s)


def came_twice(wall_time: datetime, zone: tzinfo | None) -> LacksFacts:
    return _not_one_instant(wall_time, zone, "came twice, as the clocks went back;")


def _not_one_instant(wall_time: datetime, zone: tzinfo | None, problem: str) -> LacksFacts:
    both_s = (wall_time.replace(tzinfo=zone, fold=fold).timestamp() for fold in (0, 1))
    offsets = (timezone(wall_time - _wall_time(instant_s, UTC)) for instant_s in both_s)
    choices = " or ".join(wall_time.replace(tzinfo=offset).isoformat() for offset in offsets)
    return LacksFacts(f"{wall_time} {problem} write it with its offset: {choices}")


def _wall_time(instant_s: float, zone: tzinfo | None) -> datetime:
    return datetime.fromtimestamp(instant_s, zone).replace(tzinfo=None, fold=0)


class Timeline:
    """Recordings on one axis of instants. If their starts have no dates, they lie on a stand-in day, in UTC.

    Recordings of the same time may be of different stations, so they `may_overlap` only if the log says which is meant.
    """

    def __init__(
        self, starts: Mapping[str, Moment], durations_s: Mapping[str, float], zone: tzinfo | None, may_overlap: bool
    ) -> None:
        self.local_zone = zone
        self._is_dated = all(start.date_text for start in starts.values())
        if not self._is_dated and any(start.date_text for start in starts.values()):
            raise LacksFacts("only some of the recordings' starts have a date")
        wall_times = {name: start.wall_time() for name, start in starts.items()}
        wall_times = wall_times if self._is_dated else _in_one_run(wall_times)
        choices_s = {name: instants_s(wall_times[name], self._zone(start)) for name, start in starts.items()}
        # Such a start shows that the recorder was in another zone than this machine, and a log may be in either.
        self._is_zone_open = zone is None and any(
            start.zone and self._is_dated and _wall_time(choices_s[name][0], None) != wall_times[name]
            for name, start in starts.items()
        )
        recordings: list[Recording] = []
        for name, later in pairwise([*sorted(starts, key=lambda name: (choices_s[name], name)), ""]):
            next_begins_s, duration_s = choices_s.get(later, ()), durations_s.get(name, math.inf)
            begin_s, *others_s = _adjacent(choices_s[name], duration_s, recordings[-1:], next_begins_s)
            if others_s:
                raise LacksFacts(f"the start of {name!r}: {came_twice(wall_times[name], zone)}")
            if math.isinf(duration_s) and not may_overlap:
                duration_s = min([next_s - begin_s for next_s in next_begins_s if next_s > begin_s], default=math.inf)
            recordings.append(Recording(begin_s, begin_s + duration_s, name))
        self._in_order, self._by_id = sorted(recordings), {recording.id: recording for recording in recordings}
        for first, second in () if may_overlap else pairwise(self._in_order):
            if first.begin_s == second.begin_s or second.begin_s < first.end_s - _ADJACENT_S:
                raise LacksFacts(f"{first.id!r} and {second.id!r} overlap, and no column says which one a play is in")

    def _zone(self, moment: Moment) -> tzinfo | None:
        return (moment.zone or self.local_zone) if self._is_dated else UTC

    def touched(self, recording_id: str, begin_s: float, end_s: float) -> list[Recording]:
        """Return the recording that a row names, or else all that hold any of its time."""
        if recording_id:
            return [self._by_id[recording_id]]
        first = bisect_right(self._in_order, begin_s, key=attrgetter("end_s"))
        return self._in_order[first : bisect_right(self._in_order, end_s, key=attrgetter("begin_s"))]

    def begins_s(self, moments: Sequence[Moment], is_day_first: bool, recording_id: str) -> list[float]:
        """Return the instant of each start in a log, which is of one recording, or without its ID of any of them."""
        if not self._is_dated and moments[0].zone:
            raise LacksFacts("its times have a zone, so the recordings' starts need a date")
        if self._is_zone_open and not moments[0].zone:
            raise LacksFacts("its times have no zone, and a recording's is not this machine's; give --timezone")
        scope = [self._by_id[recording_id]] if recording_id else self._in_order
        wall_times = _over_midnight(moments, is_day_first)
        has_dates = any(moment.date_text for moment in moments)
        if not (self._is_dated and has_dates):
            wall_times = _on_the_recorded_day(wall_times, has_dates, scope, self._zone(moments[0]))
        choices_s = list(map(instants_s, wall_times, map(self._zone, moments)))
        step = -1 if wall_times[0] > wall_times[-1] + _HOUR else 1  # a log may have its newest play first
        chosen_s: list[float] = []
        for is_doubled, group in groupby(choices_s[::step], key=lambda choices: len(choices) > 1):
            run = list(group)
            chosen_s += _in_doubled_hour(run, scope, self._zone(moments[0])) if is_doubled else [s for (s,) in run]
        return chosen_s[::step]

    def end_s(self, begin_s: float, end: Moment, is_day_first: bool) -> float:
        """Return the instant of a play's end. Without a date, it is within half a day of the play's begin."""
        wall_time = end.wall_time(is_day_first)
        if not (self._is_dated and end.date_text):
            wall_time += _DAY * round((_wall_time(begin_s, self._zone(end)) - wall_time) / _DAY)
        choices_s = instants_s(wall_time, self._zone(end))
        return next((instant_s for instant_s in choices_s if instant_s >= begin_s), choices_s[-1])


def _over_midnight(moments: Sequence[Moment], is_day_first: bool) -> list[datetime]:
    """Return each row's wall time. One without a date is on the day above, or the next if it goes back half a day."""
    first_dated = next((moment for moment in moments if moment.date_text), None)
    day = first_dated._replace(time_of_day_s=0).wall_time(is_day_first) if first_dated else STAND_IN_DAY
    wall_times: list[datetime] = []
    for moment in moments:
        wall_time = moment.wall_time(is_day_first, day)
        if not moment.date_text and wall_times and wall_time < wall_times[-1] - _DAY / 2:
            wall_time += _DAY
        day = wall_time - timedelta(0, moment.time_of_day_s)
        wall_times.append(wall_time)
    # A station's day may run from 06:00 to 06:00 under one date. But so may two lists that follow each other.
    steps_back = [(earlier, later) for earlier, later in pairwise(wall_times) if later < earlier]
    is_ascending = 2 * len(steps_back) <= len(wall_times) - 1
    if steps_back and is_ascending and all(a.date() == b.date() and a - b > _DAY - _HOUR for a, b in steps_back):
        earlier, later = steps_back[0]
        raise LacksFacts(f"it goes back from {earlier} to {later}; give the plays after midnight their own date")
    return wall_times


def _on_the_recorded_day(
    wall_times: list[datetime], has_dates: bool, scope: Sequence[Recording], zone: tzinfo | None
) -> list[datetime]:
    """Return the wall times moved by whole days onto the recordings, where one of the two has no dates."""
    first = _wall_time(scope[0].begin_s, zone)
    last_end_s = scope[-1].begin_s + _UNKNOWN_LENGTH_S if math.isinf(scope[-1].end_s) else scope[-1].end_s
    span = timedelta(0, last_end_s - scope[0].begin_s)
    if span > _DAY + _HOUR:
        raise LacksFacts("the recordings span more than a day, and the file has no dates")
    if not has_dates and any(later < earlier - _HOUR for earlier, later in pairwise(wall_times)):
        day_begin = first - max(timedelta(), _DAY - span) / 2  # the rows' order says nothing of their days
        return [day_begin + (time - day_begin) % _DAY for time in wall_times]
    opens, closes = first - timedelta(0, LEAD_S), first + span
    counts = Counter(  # of the plays that were recorded, by the days that the log is moved
        days
        for time in wall_times
        for days in range(math.ceil((opens - time) / _DAY), math.ceil((closes - time) / _DAY))
    )
    best, *others = sorted(counts, key=lambda days: -counts[days]) or [round((first - wall_times[0]) / _DAY)]
    # The ends of a whole day's log meet the ends of a whole day's recording on the days beside it.
    if others and counts[others[0]] > counts[best] / 10:
        lacking = "the recordings' starts have" if has_dates else "it has"
        raise LacksFacts(f"the file covers that time of day more than once, and {lacking} no dates")
    return [time + best * _DAY for time in wall_times]


def _in_doubled_hour(
    choices_s: Sequence[tuple[float, ...]], scope: Sequence[Recording], zone: tzinfo | None
) -> list[float]:
    """Return the instants of consecutive rows in the hour that comes twice. Their order or the recordings tell."""
    firsts_s, seconds_s = zip(*choices_s, strict=True)
    steps_back = [row for row in range(1, len(firsts_s)) if firsts_s[row] < firsts_s[row - 1]]
    if len(steps_back) == 1:
        return [*firsts_s[: steps_back[0]], *seconds_s[steps_back[0] :]]
    recorded = [
        times_s
        for times_s in (firsts_s, seconds_s)
        if any(recording.begin_s <= time_s < recording.end_s for recording in scope for time_s in times_s)
    ]
    if len(recorded) > 1:
        raise came_twice(_wall_time(firsts_s[0], zone), zone)
    return list(recorded[0] if recorded else firsts_s)


def _in_one_run(wall_times: Mapping[str, datetime]) -> dict[str, datetime]:
    """Return starts without dates as one run, which begins after their longest gap: 23:00 comes before 00:00."""
    times = sorted(set(wall_times.values()))
    _, first = max(((later - earlier) % _DAY, later) for earlier, later in pairwise([*times, times[0]]))
    return {name: time if time >= first else time + _DAY for name, time in wall_times.items()}


def _adjacent(
    choices_s: Sequence[float], duration_s: float, earlier: Sequence[Recording], next_begins_s: Sequence[float]
) -> Sequence[float]:
    """Return a recording's possible begins. In the hour that comes twice, one may join it to a neighbour."""
    after_earlier = [time_s for time_s in choices_s if earlier and abs(time_s - earlier[0].end_s) < _ADJACENT_S]
    before_later = [
        time_s
        for time_s in choices_s
        if any(abs(time_s + duration_s - next_s) < _ADJACENT_S for next_s in next_begins_s)
    ]
    return next((fitting for fitting in (after_earlier, before_later) if len(fitting) == 1), choices_s)
