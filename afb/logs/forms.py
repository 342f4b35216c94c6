"""The forms that a sheet's times may have, and the plays that each *reading* gives. `afb.logs.timing` chooses one."""

import re
from collections.abc import Callable, Iterator, Sequence
from datetime import tzinfo
from enum import IntEnum, auto
from pathlib import Path
from typing import NamedTuple

from afb.errors import AfbError
from afb.formats.times import DAY_S, TIMECODE, clock_s, cue_time_s, digits_s, dotted_s
from afb.logs.clock import LacksFacts, ParseError
from afb.logs.columns import Header
from afb.logs.cue_lists import CUE_SHEET_FORMS
from afb.logs.moments import (
    ZONE_IN_PROSE,
    Moment,
    date_in_name,
    has_open_order,
    parse_moment,
    same_clocks,
    start_in_name,
    zone_in_cell,
    zone_named,
)
from afb.logs.options import LogFile
from afb.logs.sheets import Sheet

SLACK_S = 2
_NUMBER, _THREE_PARTS = r"[^:;]+", r"[0-9]+:[0-9]+:[0-9]+"
_TIMECODE_START_HOURS = (10, 1)


class Form(NamedTuple):
    """A way to write elapsed times. A cell that lacks its `pattern` is read as seconds, m:ss or h:mm:ss."""

    description: str  # completes "its times are ..."
    pattern: str = "(?!)"
    unit_s: float = 1
    parse: Callable[[str], float] | None = None


# By the names that --times takes.
FORMS = {
    "seconds": Form("seconds, m:ss or h:mm:ss"),
    "milliseconds": Form("milliseconds", _NUMBER, 0.001),
    "minutes": Form("minutes", _NUMBER, 60),
    "days": Form("fractions of a day", _NUMBER, DAY_S),
    "mmss": Form("minutes and seconds without a colon", r"[0-9]+", parse=digits_s),
    "m.ss": Form("minutes and seconds with a dot", r"[0-9]+(\.[0-9]{1,2})?", parse=dotted_s),
    "hh:mm": Form("hours and minutes", r"[0-9]+:[0-9]{2}", 60),
    "mm:ss:00": Form("60 times too large, as a spreadsheet takes 1:02 for 62 minutes", r".*:[0-9]{2}:00", 1 / 60),
    "mm:ss:ff": Form("minutes, seconds and frames", _THREE_PARTS, parse=cue_time_s),
    "hh:mm:ss": Form("hours, minutes and seconds", _THREE_PARTS),
    "timecode": Form("timecode"),
    "time-of-day": Form("times of day"),
    "day-first": Form("dates with the day first"),
    "month-first": Form("dates with the month first"),
    "lengths": Form("the tracks' lengths"),
}
CLOCK_FORMS = ("time-of-day", "day-first", "month-first")
_OTHER_UNITS = ("milliseconds", "minutes", "days", "mmss", "m.ss", "hh:mm", "mm:ss:00")
_DURATION_FORMS = ("milliseconds", "minutes", "mmss", "m.ss", "mm:ss:00")  # beside starts of another form


class Likelihood(IntEnum):
    USUAL = auto()  # as programs write such a file
    POSSIBLE = auto()  # taken if it alone fits
    RIVAL = auto()  # never taken unasked, but if it fits better than the usual one, the user is asked
    EXCLUDED = auto()  # by what the user or the layout says, so it is only named in a refusal


class Reading(NamedTuple):
    form: str
    likelihood: Likelihood
    origin_s: float = 0  # what the sheet shows when a recording begins
    duration_form: str = ""  # if its durations are written otherwise than its starts

    @property
    def is_usual(self) -> bool:
        return self.likelihood == Likelihood.USUAL

    @property
    def names(self) -> list[str]:
        return [self.form, *([f"duration-{self.duration_form}"] if self.duration_form else [])]

    @property
    def description(self) -> str:
        origin = f" from {round(self.origin_s / 3600)}:00:00" if self.form == "timecode" else ""
        durations = f", with durations that are {FORMS[self.duration_form].description}" if self.duration_form else ""
        return FORMS[self.form].description + origin + durations

    def flag(self, file: LogFile) -> str:
        """Return what the user types to choose this reading."""
        if self.form == "timecode" and not file.is_results:
            return f"--timecode-start {round(self.origin_s / 3600)}:00:00"
        return f"{'--result-times' if file.is_results else '--times'} {','.join(self.names)}"


def possible_readings(sheet: Sheet, has_starts: bool, timecode_start: str | None) -> list[Reading]:
    """Return the readings that the form of the cells allows. `has_starts` says whether the recordings' are known."""
    readings, stated = _readings_by_form(sheet, has_starts, timecode_start), sheet.stated_forms
    choices = [*FORMS, *(f"duration-{form}" for form in _DURATION_FORMS)]
    if unknown := stated - set(choices):
        raise AfbError(f"{sheet.table.source}: times cannot be {min(unknown)!r}. Choose from {', '.join(choices)}.")

    def as_stated(reading: Reading) -> Reading:
        is_any_order = reading.form == "time-of-day"
        implied = CLOCK_FORMS if is_any_order else CLOCK_FORMS[:1] if reading.form in CLOCK_FORMS else ()
        if not stated <= {*reading.names, *implied}:
            return reading._replace(likelihood=Likelihood.EXCLUDED)
        is_named = reading.names[-1] in stated or (stated and implied and not reading.duration_form)
        return reading._replace(likelihood=Likelihood.USUAL) if is_named else reading

    readings = list(map(as_stated, readings))
    if all(reading.likelihood == Likelihood.EXCLUDED for reading in readings):
        possible = ", ".join(dict.fromkeys(name for reading in readings for name in reading.names))
        raise AfbError(f"{sheet.table.source}: its times cannot be {min(stated)}. They may be {possible}.")
    return readings


def _readings_by_form(sheet: Sheet, has_starts: bool, timecode_start: str | None) -> list[Reading]:
    cells = [cell for role in ("start", "end") for cell in sheet.texts(role) if cell]
    if not cells:
        sheet.table.refuse(0, sheet.columns["start"], "the time is missing. Fill it in.")
    is_moment = not sheet.is_cue_sheet and (_is_only_a_moment(cells[0]) or bool(Header.of(sheet.header("start")).zone))
    # A cue sheet may have a date too, but then it names its recording, or has times without hours.
    is_log = any(sheet.texts("date")) and not sheet.recording_columns and cells[0].count(":") == 2
    is_log = is_log or "time-of-day" in sheet.usual_forms
    readings = [] if is_moment else list(_elapsed_readings(sheet, cells, timecode_start))
    if is_log:  # or else a log of another day would fit as elapsed times
        readings = [reading._replace(likelihood=Likelihood.RIVAL) for reading in readings]
    if is_moment or (not sheet.is_cue_sheet and all(":" in cell or ";" in cell for cell in cells)):
        is_open = has_starts and any(map(has_open_order, {*sheet.texts("date"), cells[0]}))
        likelihood = Likelihood.USUAL if has_starts or is_moment or is_log else Likelihood.POSSIBLE
        readings += [Reading(form, likelihood) for form in (CLOCK_FORMS[1:] if is_open else CLOCK_FORMS[:1])]
    role = sheet.duration_role
    for form in () if all(sheet.texts("end")) else _DURATION_FORMS:
        is_suggested = _is_suggested(form, sheet, role)
        is_own_form = form == "mm:ss:00" or not re.fullmatch(_NUMBER, cells[0]) or is_moment or is_suggested
        has_form = _mostly_have(form, sheet.texts(role)) and (form != "mmss" or is_suggested)
        if is_own_form and role not in sheet.units_s and has_form:
            likelihood = Likelihood.USUAL if is_suggested else _unusual(form)
            usual = [reading for reading in readings if reading.is_usual and not reading.duration_form]
            readings += [reading._replace(likelihood=likelihood, duration_form=form) for reading in usual]
    return readings


def _is_suggested(form: str, sheet: Sheet, role: str) -> bool:
    """Tell whether a column's numbers look like minutes and seconds: by its header, or as `0144` does by its zero."""
    cells = [*sheet.texts(role), *sheet.texts("end")] if role == "start" else sheet.texts(role)
    is_padded = form == "mmss" and any(len(cell) > 2 and cell[0] == "0" for cell in cells)
    return is_padded or (form in ("mmss", "m.ss") and bool(re.search(r"(?i)m\W?ss", sheet.header(role))))


def _unusual(form: str) -> Likelihood:
    """A spreadsheet's mistake may have hit only some cells, so the user is to look at it."""
    return Likelihood.RIVAL if form in ("mm:ss:00", *CUE_SHEET_FORMS) else Likelihood.POSSIBLE


def _mostly_have(form: str, cells: Sequence[str]) -> bool:
    filled = set(filter(None, cells))
    if form in ("mmss", "m.ss") and any("." in cell for cell in filled) != (form == "m.ss"):
        return False
    return 2 * sum(bool(re.fullmatch(FORMS[form].pattern, cell)) for cell in filled) > len(filled)


def _is_only_a_moment(cell: str) -> bool:
    if TIMECODE.fullmatch(cell) or re.match(r"[0-9]+ days?\b", cell):
        return False
    try:
        moment = parse_moment(cell)
    except ValueError as error:
        return "zone" in str(error)
    return bool(moment.date_text or moment.zone) or cell.rstrip(".")[-1] in "mM"


def _elapsed_readings(sheet: Sheet, cells: Sequence[str], timecode_start: str | None) -> Iterator[Reading]:
    usual = [form for form in sheet.usual_forms if form not in CLOCK_FORMS] or ["seconds"]
    others = [form for form in _OTHER_UNITS if "start" not in sheet.units_s and _mostly_have(form, cells)]
    usual += [form for form in others if not sheet.usual_forms and _is_suggested(form, sheet, "start")]
    is_defined = list(sheet.usual_forms) == ["seconds"]
    likelihoods = {
        form: Likelihood.USUAL if form in usual else Likelihood.EXCLUDED if is_defined else _unusual(form)
        for form in (*usual, *(CUE_SHEET_FORMS if sheet.is_cue_sheet else others))
    }
    timecode = TIMECODE.fullmatch(cells[0])
    origin_s = _origin_s(timecode_start or "0", timecode[4] if timecode else "", sheet)
    if timecode_start is None and timecode:
        first_s = min(time_s for time_s in sheet.table.times_s(sheet.columns["start"]) if time_s is not None)
        for hour in [hour for hour in _TIMECODE_START_HOURS if first_s >= 3600 * hour - SLACK_S][:1]:
            yield Reading("timecode", Likelihood.USUAL, _origin_s(f"{hour}:00:00", timecode[4], sheet))
    if origin_s and sheet.file.is_results:  # they may count from the recording's begin all the same
        yield Reading("timecode", Likelihood.USUAL, origin_s)
        origin_s = 0
    yield from (Reading(form, likelihood, origin_s) for form, likelihood in likelihoods.items())


def _origin_s(text: str, frame_mark: str, sheet: Sheet) -> float:
    if frame_mark and text.count(":") == 2 and not TIMECODE.fullmatch(text):
        text += f"{frame_mark}00"  # an hour of timecode is not quite an hour, at 29.97 frames a second
    try:
        return 0 if text == "0" else clock_s(text, sheet.table.frame_rate)
    except ValueError:
        raise AfbError(f"--timecode-start is {text!r}. Write it as 10:00:00 or 10:00:00:00, or as 0.") from None


def elapsed_s(sheet: Sheet, role: str, form_name: str = "seconds") -> list[float | None]:
    """Return a column's elapsed times in seconds, with None for each empty cell."""
    form = Form("", _NUMBER, sheet.units_s[role]) if role in sheet.units_s else FORMS[form_name]
    has_form = re.compile(form.pattern).fullmatch

    def parse(cell: str) -> float | None:
        if form.parse and has_form(cell.strip()):
            return form.parse(cell.strip())
        time_s = sheet.table.time_s(cell)
        return time_s and time_s * (form.unit_s if has_form(cell.strip()) else 1)

    try:
        return sheet.table.parsed(sheet.columns.get(role, ""), parse)
    except AfbError as error:
        if form_name in ("seconds", "timecode"):  # a cell that is no time at all is no question of the reading
            raise
        raise ParseError(str(error)) from None


def moments(sheet: Sheet, role: str, local: tzinfo | None) -> list[Moment | None]:
    """Return a column's times of day, with None for each empty cell. They take a date or a zone from other columns."""
    table, header_zone = sheet.table, _zone_in_header(sheet, role)
    zone = header_zone or zone_named(sheet.file.timezone or sheet.layout.timezone)
    try:
        times = table.parsed(
            sheet.columns.get(role, ""),
            lambda cell: cell.strip() and parse_moment(cell, table.frame_rate, zone or local),
        )
        zones = table.parsed(
            "" if header_zone else sheet.columns.get("timezone", ""), lambda cell: zone_in_cell(cell.strip(), local)
        )
    except AfbError as error:
        raise ParseError(str(error)) from None
    dates = sheet.texts("date" if role == "start" else "")
    # A log that is named after a recording has that one's start in its name, and not its own day or zone.
    own_name = "" if sheet.names_recordings or start_in_name(sheet.default_recording) else sheet.default_recording
    if role == "start" and not any(dates) and not any(isinstance(time, Moment) and time.date_text for time in times):
        # A day's log may open with a play from just before its midnight, and then the name's date is not that row's.
        is_late = isinstance(times[0], Moment) and times[0].time_of_day_s >= DAY_S - 3600
        dates[0] = "" if is_late else date_in_name(own_name)
    days = {date: re.sub(r"[ T]0?0:00:00$", "", date) for date in set(dates)}
    completed = [
        Moment(time.date_text or days[date], time.time_of_day_s, time.zone or row_zone or zone, time.has_seconds)
        if isinstance(time, Moment)
        else None
        for time, date, row_zone in zip(times, dates, zones, strict=True)
    ]
    # "Times are UTC" and "Exported at 09:00 UTC" look alike.
    named = completed[0] and not completed[0].zone and ZONE_IN_PROSE.search(f"{table.title} {Path(own_name).name}")
    if named and not same_clocks(zone_named(named[0]), local):
        raise LacksFacts(
            f"its name or a line above its header has the zone {named[0]}; if its times are in that, write it in their "
            f"header, as in Start ({named[0]}), and otherwise remove it there"
        )
    return completed


def _zone_in_header(sheet: Sheet, role: str) -> tzinfo | None:
    """Return the zone of a column: its header's, or else its start's or its date's."""
    for header in map(sheet.header, (role, "start", "date")):
        if not (name := Header.of(header).zone):
            continue
        if name.isalpha() and name.upper() not in ("Z", "UTC", "GMT"):
            raise AfbError(
                f"{sheet.table.source}: the {name} in the header {header!r} may or may not follow daylight saving. "
                "Write its offset or its region there instead, in the form UTC+H or Region/City."
            )
        return zone_named(name)
    return None
