"""Place times of day on recordings, over midnight and over changes of daylight saving.

A *wall time* is what a clock on the wall shows, as seconds since midnight on 1 January 1970. An *instant* is Unix time.
The two differ by the zone's offset. In autumn, an hour of wall times has two instants each. Recordings whose starts
have no date lie on the first days of 1970, in a zone without offsets.
"""

import math
from bisect import bisect_right
from collections.abc import Iterator, Mapping, Sequence
from datetime import UTC, datetime, timedelta, timezone, tzinfo
from itertools import groupby, pairwise
from typing import NamedTuple
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

from afb.errors import AfbError
from afb.formats.times import DAY_S, Moment, date_of

_EPOCH = datetime(1970, 1, 1)
_OFFSET_STEP_S = 900  # a zone changes its offset only at a quarter of an hour
_ADJACENT_S = 120  # by which a recorder's files may overlap, or leave a gap
_LEAD_S = 600  # a play that starts this long before a recording may still be heard in it
_UNKNOWN_LENGTH_S = DAY_S / 2
_LONGEST_DAY_S = 25 * 3600


class Misfit(AfbError):
    """One way of reading a file contradicts what is known. The message says how, as a clause."""


class Undecided(Misfit):
    """One way of reading a file may well be right, but more must be known to place its plays."""


class Recording(NamedTuple):
    begin_s: float  # an instant
    end_s: float
    id: str


def zone_named(name: str | None) -> tzinfo | None:
    """Return None, which stands for this machine's zone, if there is no name."""
    try:
        return ZoneInfo(name) if name else None
    except (ZoneInfoNotFoundError, ValueError, OSError):
        raise AfbError(f"there is no time zone {name!r}. Name one as in --timezone Europe/Berlin.") from None


def wall_text(wall_s: float) -> str:
    time = _EPOCH + timedelta(seconds=round(wall_s))
    return f"{time:%H:%M:%S}" if time.year < 1971 else f"{time:%Y-%m-%d %H:%M:%S}"


class Timeline:
    """Recordings on one axis of instants."""

    def __init__(self, starts: Mapping[str, Moment], durations_s: Mapping[str, float], zone: tzinfo | None) -> None:
        self._is_dated = all(start.date_text for start in starts.values())
        if not self._is_dated and any(start.date_text for start in starts.values()):
            raise Undecided("only some of the recordings' starts have a date")
        self._zone = (zone or _zone_of(starts)) if self._is_dated else UTC
        self._offsets_s: dict[float, tuple[float, float]] = {}
        walls_s = {name: _wall_s(start, _day_of(start, False) or 0) for name, start in starts.items()}
        walls_s = walls_s if self._is_dated else _in_one_run(walls_s)
        self.recordings: dict[str, Recording] = {}
        names = sorted(starts, key=lambda name: (walls_s[name], name))
        for earlier, name, later in zip([None, *names], names, [*names[1:], None], strict=False):
            next_begins_s = self._instants_s(walls_s[later], starts[later]) if later else ()
            choices_s = self._instants_s(walls_s[name], starts[name])
            duration_s = durations_s.get(name, math.inf)
            begin_s = _adjacent(choices_s, duration_s, self.recordings.get(earlier or ""), next_begins_s, name)
            end_s = min([s for s in next_begins_s if s > begin_s], default=math.inf)
            self.recordings[name] = Recording(begin_s, end_s if math.isinf(duration_s) else begin_s + duration_s, name)
        self._in_order = sorted(self.recordings.values())
        self._begins_s = [recording.begin_s for recording in self._in_order]

    def check_in_turn(self) -> None:
        """Recordings of the same time may be of different stations, so a time alone does not choose between them."""
        for earlier, later in pairwise(self._in_order):
            if earlier.begin_s == later.begin_s or later.begin_s < earlier.end_s - _ADJACENT_S:
                raise Undecided(f"{earlier.id!r} and {later.id!r} overlap, and no column says which one a play is in")

    def overlapping(self, begin_s: float, end_s: float) -> Iterator[Recording]:
        """Yield the recordings that hold any of this time, the latest first. They must follow each other in turn."""
        for position in reversed(range(bisect_right(self._begins_s, end_s))):
            recording = self._in_order[position]
            if recording.end_s <= begin_s:
                return
            yield recording

    def instants_s(self, moments: Sequence[Moment], is_day_first: bool, recording_id: str | None) -> list[float]:
        """Return the instant of each time in a log, which is of one recording, or with None of any of them."""
        scope = [self.recordings[recording_id]] if recording_id else self._in_order
        walls_s = self._unwrapped_walls_s(moments, is_day_first)
        if not self._is_dated or not any(moment.date_text for moment in moments):
            walls_s = self._on_the_recorded_day(walls_s, any(moment.date_text for moment in moments), scope)
        choices_s = list(map(self._instants_s, walls_s, moments))
        is_newest_first = walls_s[0] > walls_s[-1] + 3600
        in_order = choices_s[::-1] if is_newest_first else choices_s
        instants_s: list[float] = []
        for is_doubled, group in groupby(in_order, key=lambda choices: len(choices) > 1):
            run = list(group)
            instants_s += self._in_doubled_hour(run, scope) if is_doubled else [only for (only,) in run]
        return instants_s[::-1] if is_newest_first else instants_s

    def end_instant_s(self, begin_s: float, end: Moment, is_day_first: bool) -> float:
        """Return the instant of a play's end. Without a date, it is within half a day of the play's begin."""
        begin_wall_s = self._wall_of(begin_s)
        wall_s = _wall_s(end, _day_of(end, is_day_first) or 0)
        if not (self._is_dated and end.date_text):
            wall_s += DAY_S * round((begin_wall_s - wall_s) / DAY_S)
        choices_s = self._instants_s(wall_s, end)
        return next((instant_s for instant_s in choices_s if instant_s >= begin_s), choices_s[-1])

    def _wall_of(self, instant_s: float) -> float:
        return (datetime.fromtimestamp(instant_s, self._zone).replace(tzinfo=None) - _EPOCH).total_seconds()

    def _instants_s(self, wall_s: float, moment: Moment) -> tuple[float, ...]:
        """Return the one instant of a wall time, or its two in the hour that comes twice."""
        if not self._is_dated:
            return (wall_s,)
        if moment.utc_offset is not None:
            return (wall_s - moment.utc_offset.total_seconds(),)
        step_s = wall_s - wall_s % _OFFSET_STEP_S
        if step_s not in self._offsets_s:
            time = (_EPOCH + timedelta(seconds=step_s)).replace(tzinfo=self._zone)
            self._offsets_s[step_s] = step_s - time.timestamp(), step_s - time.replace(fold=1).timestamp()
        before_s, after_s = self._offsets_s[step_s]
        if before_s < after_s:
            raise Undecided(f"{wall_text(wall_s)} does not exist, as the clocks went forward; check --timezone")
        return (wall_s - before_s,) if before_s == after_s else (wall_s - before_s, wall_s - after_s)

    def _unwrapped_walls_s(self, moments: Sequence[Moment], is_day_first: bool) -> list[float]:
        """Return each row's time by the wall clock, in seconds that go on counting over midnight.

        A row without a date is on the day of the row above, or on the next if its time goes back by half a day.
        """
        days = [_day_of(moment, is_day_first) for moment in moments]
        day = next((day for day in days if day is not None), 0)
        walls_s: list[float] = []
        for moment, own_day in zip(moments, days, strict=True):
            if own_day is not None:
                day = own_day
            elif walls_s and _wall_s(moment, day) < walls_s[-1] - DAY_S / 2:
                day += 1
            walls_s.append(_wall_s(moment, day))
        return walls_s

    def _on_the_recorded_day(self, walls_s: list[float], has_dates: bool, scope: Sequence[Recording]) -> list[float]:
        """Return the wall times moved by whole days onto the recordings, where one of the two has no dates."""
        first_s = self._wall_of(scope[0].begin_s)
        last_end_s = scope[-1].begin_s + _UNKNOWN_LENGTH_S if math.isinf(scope[-1].end_s) else scope[-1].end_s
        span_s = last_end_s - scope[0].begin_s
        if span_s > _LONGEST_DAY_S:
            raise Undecided("the recordings span more than a day, and the file has no dates")
        goes_back = any(later < earlier - 3600 for earlier, later in pairwise(walls_s))
        if goes_back and not has_dates:  # the rows are in another order, which says nothing of their days
            day_begin_s = first_s - max(0, DAY_S - span_s) / 2
            return [day_begin_s + (wall_s - day_begin_s) % DAY_S for wall_s in walls_s]
        nearest = math.floor((first_s - max(walls_s)) / DAY_S)
        shifts_s = [DAY_S * days for days in range(nearest, nearest + 3 + int((max(walls_s) - min(walls_s)) / DAY_S))]
        counts = {
            shift_s: sum(first_s - _LEAD_S <= wall_s + shift_s < first_s + span_s for wall_s in walls_s)
            for shift_s in shifts_s
        }
        best_s, second_s, *_ = sorted(counts, key=lambda shift_s: -counts[shift_s])
        # The ends of a whole day's log meet the ends of a whole day's recording on the days beside it.
        if counts[second_s] > counts[best_s] / 10:
            lacking = "the recordings' starts have" if has_dates else "it has"
            raise Undecided(f"the file covers that time of day more than once, and {lacking} no dates")
        return [wall_s + best_s for wall_s in walls_s]

    def _in_doubled_hour(self, choices_s: Sequence[tuple[float, ...]], scope: Sequence[Recording]) -> list[float]:
        """Return the instants of consecutive rows in the hour that comes twice. Their order or the recordings tell."""
        firsts_s, seconds_s = zip(*choices_s, strict=True)
        steps_back = [row for row in range(1, len(firsts_s)) if firsts_s[row] < firsts_s[row - 1]]
        if len(steps_back) == 1:
            return [*firsts_s[: steps_back[0]], *seconds_s[steps_back[0] :]]
        recorded = [
            instants_s
            for instants_s in (firsts_s, seconds_s)
            if any(one.begin_s <= instant_s < one.end_s for one in scope for instant_s in instants_s)
        ]
        if len(recorded) > 1:
            time = wall_text(self._wall_of(firsts_s[0]))
            raise Undecided(f"{time} came twice, as the clocks went back; write its offset after it, as in +01:00")
        return list(recorded[0] if recorded else firsts_s)


def _wall_s(moment: Moment, day: int) -> float:
    return day * DAY_S + moment.time_of_day_s


def _day_of(moment: Moment, is_day_first: bool) -> int | None:
    """Return the days since 1970, or None for a time without a date."""
    if not moment.date_text:
        return None
    try:
        date = date_of(moment.date_text, is_day_first)
    except ValueError:
        raise Misfit(f"{moment.date_text!r} is no date") from None
    if not 1971 <= date.year < 3000:  # what every platform can convert
        raise Misfit(f"{moment.date_text!r} is not in the years 1971 to 2999")
    return (date - _EPOCH.date()).days


def _zone_of(starts: Mapping[str, Moment]) -> tzinfo | None:
    """Return None for this machine's zone, unless a start has an offset that this zone does not have at that time."""
    for start in starts.values():
        if start.utc_offset is not None:
            wall = _EPOCH + timedelta(days=_day_of(start, False) or 0, seconds=start.time_of_day_s)
            stated = timezone(start.utc_offset)
            if wall.replace(tzinfo=stated).astimezone().utcoffset() != start.utc_offset:
                return stated
    return None


def _in_one_run(times_of_day_s: Mapping[str, float]) -> dict[str, float]:
    """Return starts without dates as one run, which begins after their longest gap: 23:00 comes before 00:00."""
    times_s = sorted(set(times_of_day_s.values()))
    _, first_s = max(((later - earlier) % DAY_S, later) for earlier, later in pairwise([*times_s, times_s[0]]))
    # From day 1, as some platforms have no times before 1970.
    return {name: time_s + DAY_S * (1 if time_s >= first_s else 2) for name, time_s in times_of_day_s.items()}


def _adjacent(
    choices_s: Sequence[float], duration_s: float, earlier: Recording | None, next_begins_s: Sequence[float], name: str
) -> float:
    """Return a recording's begin. In the hour that comes twice, it is the one that joins it to a neighbour."""
    after_earlier = [one for one in choices_s if earlier and abs(one - earlier.end_s) < _ADJACENT_S]
    before_later = [one for one in choices_s if any(abs(one + duration_s - s) < _ADJACENT_S for s in next_begins_s)]
    for fitting in (choices_s, after_earlier, before_later):
        if len(fitting) == 1:
            return fitting[0]
    raise Undecided(f"the start of {name!r} came twice, as the clocks went back; give it with its offset in --started")
