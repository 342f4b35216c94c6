"""The ways in which a sheet's times can be read, and the plays that each gives. `afb.datasets.timing` chooses one."""

import math
import operator
import re
from bisect import bisect_right
from collections import defaultdict
from collections.abc import Iterator, Sequence
from enum import Enum, auto
from functools import partial
from typing import NamedTuple, TypeVar

from afb.datasets.clocks import Misfit, Timeline
from afb.errors import AfbError
from afb.formats.sheets import Sheet
from afb.formats.times import DAY_S, TIMECODE, Moment, clock_s, cue_time_s, digits_s, has_open_order, moment_of
from afb.limits import MAX_TIME_S

# By the names that --times takes. Each completes "its times are ...".
TIME_FORMATS = {
    "seconds": "seconds, m:ss or h:mm:ss",
    "milliseconds": "milliseconds",
    "minutes": "minutes",
    "days": "fractions of a day",
    "mmss": "minutes and seconds without a colon",
    "hh:mm": "hours and minutes",
    "hh:mm:ss": "hours, minutes and seconds",
    "mm:ss:ff": "minutes, seconds and frames",
    "mm:ss:00": "60 times too large, as a spreadsheet takes 1:02 for hours and minutes",
    "timecode": "timecode",
    "time-of-day": "times of day",
    "day-first": "dates with the day first",
    "month-first": "dates with the month first",
    "lengths": "the tracks' lengths",
    "duration-milliseconds": "durations in milliseconds",
    "duration-mm:ss:00": "durations that are 60 times too large, as a spreadsheet takes 0:50 for 50 minutes",
}
CLOCK_FORMATS = ("time-of-day", "day-first", "month-first")
_UNITS_S = {"milliseconds": 0.001, "minutes": 60, "days": DAY_S}
_LONGER_THAN_SECONDS = ("minutes", "days", "hh:mm", "hh:mm:ss")
_TIMECODE_START_HOURS = (10, 1)
_TWO_PARTS = re.compile(r"[0-9]+:[0-9]{2}")
_WHOLE_MINUTES = re.compile(r".*:[0-9]{2}:00")
SLACK_S = 2
LONGEST_LAST_PLAY_S = 1800
Value = TypeVar("Value")


class Standing(Enum):
    USUAL = auto()  # as programs write this layout
    POSSIBLE = auto()  # taken if it alone fits
    ON_REQUEST = auto()  # a sign of damage, or against the layout's definition, so it is only ever suggested


class Reading(NamedTuple):
    format: str
    standing: Standing
    offset_s: float = 0  # what the sheet shows when a recording begins
    duration_format: str = ""  # if its durations are written otherwise than its starts

    @property
    def names(self) -> list[str]:
        return [self.format, *([f"duration-{self.duration_format}"] if self.duration_format else [])]

    @property
    def description(self) -> str:
        start = f" from {round(self.offset_s / 3600)}:00:00" if self.format == "timecode" else ""
        return " with ".join(TIME_FORMATS[name] for name in self.names) + start

    @property
    def stretches_times(self) -> bool:
        """Only the recordings' lengths can speak against such a reading."""
        return self.standing != Standing.USUAL and self.format in _LONGER_THAN_SECONDS


class Stretch(NamedTuple):
    """Where one row lies in one recording. It may pass either end, and one that has only a start ends at infinity."""

    row: int
    recording_id: str
    begin_s: float
    end_s: float


class Placement(NamedTuple):
    stretches: list[Stretch]
    has_only_starts: bool
    lengths_s: list[float]  # of each row, also if it lies in no recording


def readings_of(sheet: Sheet, has_starts: bool, timecode_start: str | None, is_results: bool) -> list[Reading]:
    """Return the readings that the form of the cells allows, the likeliest first."""
    cells = [cell for role in ("start", "end") for cell in sheet.texts(role) if cell]
    readings = list(_clock_readings(sheet, cells, has_starts))
    if not _is_only_a_moment(cells[0], sheet):
        elapsed = _elapsed_readings(sheet, cells, timecode_start, is_results)
        if has_starts and readings and _is_a_log(sheet, cells):  # or else a log of another day would fit as elapsed
            elapsed = [reading._replace(standing=Standing.ON_REQUEST) for reading in elapsed]
        readings = [*elapsed, *readings]
    durations = [cell for cell in sheet.texts("duration") if cell]
    usual = [reading for reading in readings if reading.standing == Standing.USUAL]
    if _may_be_a_spreadsheets_minutes(durations):
        readings += [one._replace(standing=Standing.ON_REQUEST, duration_format="mm:ss:00") for one in usual]
    if durations and "duration" not in sheet.units_s and ":" in cells[0] and all(map(str.isdigit, durations)):
        readings += [one._replace(standing=Standing.POSSIBLE, duration_format="milliseconds") for one in usual]
    return readings


def _is_only_a_moment(cell: str, sheet: Sheet) -> bool:
    try:
        moment = moment_of(cell, sheet.table.frame_rate)
    except ValueError:
        return False
    has_date = bool(moment.date_text) and not re.fullmatch(r"[0-9]+ days?", moment.date_text)  # as in `1 day, 2:00:00`
    return has_date or moment.utc_offset is not None or cell.rstrip(".")[-1] in "mM"


def _may_be_a_spreadsheets_minutes(cells: Sequence[str]) -> bool:
    return 2 * sum(bool(_WHOLE_MINUTES.fullmatch(cell)) for cell in cells) > len(cells)


def _elapsed_readings(
    sheet: Sheet, cells: Sequence[str], timecode_start: str | None, is_results: bool
) -> list[Reading]:
    own = sheet.time_formats or ("seconds",)
    if "mm:ss:ff" in own or "hh:mm:ss" in own:
        formats = ["mm:ss:ff", "hh:mm:ss"]
    else:
        formats = ["seconds", *(["lengths"] if "lengths" in own else [])]
        if not any(":" in cell or ";" in cell for cell in cells) and "start" not in sheet.units_s:
            formats += [*_UNITS_S, *(["mmss"] if all(map(str.isdigit, cells)) else [])]
        if all(map(_TWO_PARTS.fullmatch, cells)):
            formats.append("hh:mm")
        if _may_be_a_spreadsheets_minutes(cells):
            formats.append("mm:ss:00")

    def standing_of(format: str) -> Standing:
        is_padded = format == "mmss" and any(len(cell) > 2 and cell.startswith("0") for cell in cells)
        if format in own or (is_padded and not sheet.time_formats):
            return Standing.USUAL
        is_defined = len(sheet.time_formats) == 1 and "lengths" not in own
        return Standing.ON_REQUEST if is_defined or format == "mm:ss:00" else Standing.POSSIBLE

    readings = [Reading(format, standing_of(format)) for format in formats]
    timecode = TIMECODE.fullmatch(cells[0])
    if timecode_start is not None:
        offset_s = _timecode_start_s(timecode_start, timecode[4] if timecode else "", sheet)
        if is_results:  # they may count from the recording's begin all the same
            return [*readings, Reading("timecode", Standing.USUAL, offset_s)]
        return [reading._replace(offset_s=offset_s) for reading in readings]
    if timecode:
        first_s = min(time_s for time_s in sheet.table.times_s(sheet.columns["start"]) if time_s is not None)
        for hour in [hour for hour in _TIMECODE_START_HOURS if first_s >= 3600 * hour - SLACK_S][:1]:
            return [
                Reading("timecode", Standing.USUAL, _timecode_start_s(f"{hour}:00:00", timecode[4], sheet)),
                *readings,
            ]
    return readings


def _timecode_start_s(text: str, frame_mark: str, sheet: Sheet) -> float:
    if frame_mark and text.count(":") == 2 and not TIMECODE.fullmatch(text):
        text += f"{frame_mark}00"  # an hour of timecode is not quite an hour, at 29.97 frames a second
    try:
        return 0 if text == "0" else clock_s(text, sheet.table.frame_rate)
    except ValueError:
        raise AfbError(f"--timecode-start is {text!r}. Write it as 10:00:00 or 10:00:00:00, or as 0.") from None


def _is_a_log(sheet: Sheet, cells: Sequence[str]) -> bool:
    """Tell whether the sheet is a log, whose times are times of day.

    A cue sheet may have a date too, but then it names its recording, or has times without hours.
    """
    return any(sheet.texts("date")) and not sheet.recording_columns and cells[0].count(":") == 2


def _clock_readings(sheet: Sheet, cells: Sequence[str], has_starts: bool) -> Iterator[Reading]:
    is_only_reading = _is_only_a_moment(cells[0], sheet)
    is_cue_sheet = "mm:ss:ff" in sheet.time_formats or "hh:mm:ss" in sheet.time_formats
    if is_cue_sheet or not (is_only_reading or all(":" in cell or ";" in cell for cell in cells)):
        return
    dates = set(sheet.texts("date")) - {""}
    is_usual = has_starts or is_only_reading or _is_a_log(sheet, cells) or "time-of-day" in sheet.time_formats
    standing = Standing.USUAL if is_usual else Standing.POSSIBLE
    if has_starts and any(map(has_open_order, [*dates, cells[0]])):
        yield from (Reading("day-first", standing), Reading("month-first", standing))
    else:
        yield Reading("time-of-day", standing)


def times_s(sheet: Sheet, role: str, format: str) -> list[float | None]:
    """Return a column's elapsed times in seconds, with None for each empty cell."""
    table, column = sheet.table, sheet.columns.get(role, "")
    if parse := {"mm:ss:ff": cue_time_s, "mmss": digits_s}.get(format):
        try:
            return table.parsed(column, lambda cell: parse(cell.strip()) if cell.strip() else None)
        except AfbError as error:
            raise Misfit(str(error)) from None
    unit_s = sheet.units_s.get(role) or _UNITS_S.get(format, 1)

    def converted(time_s: float, cell: str) -> float:
        if ":" not in cell and ";" not in cell:
            return time_s * unit_s
        if format == "hh:mm" and _TWO_PARTS.fullmatch(cell):
            return time_s * 60
        return time_s / 60 if format == "mm:ss:00" and _WHOLE_MINUTES.fullmatch(cell) else time_s

    try:
        written = zip(table.times_s(column), table.cells(column), strict=True)
    except AfbError as error:
        raise (Misfit(str(error)) if format == "hh:mm:ss" else error) from None
    return [time_s and converted(time_s, cell.strip()) for time_s, cell in written]


def placed_by_elapsed_time(sheet: Sheet, reading: Reading, recording_ids: Sequence[str]) -> Placement:
    begins_s = _all_given(sheet, "start", times_s(sheet, "start", reading.format))
    ends_s = _ends_s(sheet, reading, begins_s, times_s(sheet, "end", reading.format))
    has_only_starts = ends_s is None
    ends_s = ends_s or _next_starts_s(begins_s, recording_ids)
    stretches = []
    for row, (recording_id, begin_s, end_s) in enumerate(zip(recording_ids, begins_s, ends_s, strict=True)):
        if max(abs(begin_s), 0 if has_only_starts else end_s) > MAX_TIME_S:
            raise Misfit(f"{sheet.table.place(row)} is past the limit of {MAX_TIME_S:,} s")
        if not recording_id:
            raise Misfit(f"{sheet.table.place(row)} names no recording")
        stretches.append(Stretch(row, recording_id, begin_s - reading.offset_s, end_s - reading.offset_s))
    return Placement(stretches, has_only_starts, list(map(operator.sub, ends_s, begins_s)))


def moments_of(sheet: Sheet, role: str) -> list[Moment | None]:
    """Return a column's times of day, with None for each empty cell. A start takes its date from any other column."""
    parse = partial(moment_of, frame_rate=sheet.table.frame_rate)
    try:
        moments = sheet.table.parsed(
            sheet.columns.get(role, ""), lambda text: parse(text.strip()) if text.strip() else None
        )
    except AfbError as error:
        raise Misfit(str(error)) from None
    if role != "start":
        return moments
    dates = (re.sub(r"[ T]0?0:00:00$", "", date) for date in sheet.texts("date"))
    return [
        moment._replace(date_text=date) if moment and not moment.date_text else moment
        for moment, date in zip(moments, dates, strict=True)
    ]


def placed_by_time_of_day(
    sheet: Sheet, reading: Reading, timeline: Timeline, recording_ids: Sequence[str] | None
) -> Placement:
    """Without `recording_ids`, each play lies in whichever recordings hold its time, and is split between them."""
    starts = _all_given(sheet, "start", moments_of(sheet, "start"))
    is_day_first = reading.format == "day-first"
    rows_by_recording = defaultdict[str | None, list[int]](list)
    for row in range(len(starts)):
        rows_by_recording[recording_ids[row] if recording_ids else None].append(row)
    begins_s = [math.nan] * len(starts)
    for recording_id, rows in rows_by_recording.items():
        if recording_id is not None and recording_id not in timeline.recordings:
            continue
        instants_s = timeline.instants_s([starts[row] for row in rows], is_day_first, recording_id)
        for row, instant_s in zip(rows, instants_s, strict=True):
            begins_s[row] = instant_s
    written_ends_s = [
        timeline.end_instant_s(begin_s, end, is_day_first) if end and not math.isnan(begin_s) else end and math.nan
        for begin_s, end in zip(begins_s, moments_of(sheet, "end"), strict=True)
    ]
    ends_s = _ends_s(sheet, reading, begins_s, written_ends_s)
    has_only_starts = ends_s is None
    ends_s = ends_s or _next_starts_s(begins_s, recording_ids or [""] * len(starts))
    stretches = []
    for row, (begin_s, end_s) in enumerate(zip(begins_s, ends_s, strict=True)):
        if not recording_ids:
            # The last play of a log may cross into the next recording, but not into all that follow.
            recordings = list(
                timeline.overlapping(begin_s, begin_s + LONGEST_LAST_PLAY_S if math.isinf(end_s) else end_s)
            )
        elif math.isnan(begin_s):  # of a recording that is not at hand
            stretches.append(Stretch(row, recording_ids[row], 0, 0))
            continue
        else:
            recordings = [timeline.recordings[recording_ids[row]]]
        stretches += [Stretch(row, one.id, begin_s - one.begin_s, end_s - one.begin_s) for one in reversed(recordings)]
    return Placement(stretches, has_only_starts, list(map(operator.sub, ends_s, begins_s)))


def _all_given(sheet: Sheet, role: str, values: Sequence[Value | None]) -> list[Value]:
    given = [value for value in values if value is not None]
    if len(given) < len(values):
        column = sheet.columns.get(role) or sheet.columns["duration"]
        sheet.table.refuse(values.index(None), column, "the time is missing. Give times in every row or in none.")
    return given


def _ends_s(
    sheet: Sheet, reading: Reading, begins_s: Sequence[float], written_ends_s: Sequence[float | None]
) -> list[float] | None:
    """Return each row's end, or None if the sheet gives only starts, as a list of markers without length does."""
    duration_format = reading.duration_format or ("seconds" if reading.format in CLOCK_FORMATS else reading.format)
    ends_s = [
        begin_s + duration_s if end_s is None and duration_s is not None else end_s
        for begin_s, end_s, duration_s in zip(
            begins_s, written_ends_s, times_s(sheet, "duration", duration_format), strict=True
        )
    ]
    if not sheet.is_plain and all(end_s in (None, begin_s) for begin_s, end_s in zip(begins_s, ends_s, strict=True)):
        return None
    given_s = _all_given(sheet, "end", ends_s)
    for row, (begin_s, end_s) in enumerate(zip(begins_s, given_s, strict=True)):
        if end_s < begin_s:
            column = sheet.columns.get("end") or sheet.columns["duration"]
            raise Misfit(
                f"{sheet.table.place(row)}, column {sheet.table.headers.get(column, column)}: the range ends before it "
                "begins, so check that the column holds an end, not a length"
            )
    return given_s


def _next_starts_s(begins_s: Sequence[float], recording_ids: Sequence[str]) -> list[float]:
    """Return the next later start in each row's recording, or infinity after the last."""
    starts_s = defaultdict[str, list[float]](lambda: [math.inf])
    for recording_id, begin_s in zip(recording_ids, begins_s, strict=True):
        starts_s[recording_id].append(begin_s)
    for own_s in starts_s.values():
        own_s.sort()
    return [
        begin_s if math.isnan(begin_s) else starts_s[recording_id][bisect_right(starts_s[recording_id], begin_s)]
        for recording_id, begin_s in zip(recording_ids, begins_s, strict=True)
    ]
