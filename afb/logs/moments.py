"""Dates, times of day and zones, as logs, file names and --started write them.

A parser of cells raises ValueError with a text that follows the cell in a message, as in "'1:2' is not a time."
"""

import re
from contextlib import suppress
from datetime import UTC, datetime, timedelta, timezone, tzinfo
from functools import lru_cache
from typing import NamedTuple
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

from afb.errors import AfbError
from afb.formats.times import DAY_S, TIMECODE, clock_s

NUMERIC_DATE = r"(?:[0-9]{4}[-/.][0-9]{1,2}[-/.][0-9]{1,2}|[0-9]{1,2}[-/.][0-9]{1,2}[-/.](?:[0-9]{4}|[0-9]{2}))"
AM_OR_PM = r"[AaPp]\.? ?[Mm]\.?"
STAND_IN_DAY = datetime(2000, 1, 1)  # for a time without a date; no clocks changed on that day
YEARS = range(1971, 3000)  # that every platform can convert
_SEASONS = [datetime(2026, month, 1, tzinfo=UTC) for month in (1, 7)]
_LAST_HOUR = 47  # a broadcast day runs on past midnight, as in 25:30

# CST and IST are not here, as each stands for several zones.
_HOURS_EAST = {"Z": 0, "UTC": 0, "GMT": 0, "WET": 0, "WEST": 1, "BST": 1, "CET": 1, "CEST": 2, "MEZ": 1, "MESZ": 2}
_HOURS_EAST |= {"EET": 2, "EEST": 3, "MSK": 3, "JST": 9, "KST": 9, "AEST": 10, "AEDT": 11, "NZST": 12, "NZDT": 13}
_HOURS_EAST |= {"EST": -5, "EDT": -4, "CDT": -5, "MST": -7, "MDT": -6, "PST": -8, "PDT": -7}
# People also write these names of winter time for a whole region, all the year round.
REGIONS = {"CET": "Europe/Berlin", "MEZ": "Europe/Berlin", "EET": "Europe/Athens", "WET": "Europe/Lisbon"}
REGIONS |= {"EST": "America/New_York", "MST": "America/Denver", "PST": "America/Los_Angeles"}
_OFFSET = re.compile(r"(?i)(?:UTC|GMT)? ?([+-])([0-9]{1,2}?):?([0-5][0-9])?")
_OFFSET_TEXT = r"[+-](?:1[0-4]|0?[0-9])(?::?(?:00|30|45))?"  # only real ones, as 06:01-06:06 is a range
_UTC = rf"(?i:UTC|GMT)(?: ?{_OFFSET_TEXT})?"
_PLACE = r"(?:Africa|America|Asia|Atlantic|Australia|Etc|Europe|Indian|Pacific)/[\w/+-]+"
_WORD = r"(?i)(?<![^\W_])(?:{})(?![^\W_])"
ZONE_IN_HEADER = re.compile(_WORD.format("|".join([_UTC, _PLACE, *_HOURS_EAST, "CST|IST|ET|PT"])))
ZONE_IN_PROSE = re.compile(_WORD.format(f"{_UTC}|{_PLACE}"))  # the abbreviations may be other words there
ZONE = re.compile(rf"{ZONE_IN_HEADER.pattern}|[+-][01][0-9]:?[034][05]")
_MOMENT = re.compile(
    r"(?P<before>.*?)(?<![0-9])(?P<hours>[0-9]{1,2}):(?P<minutes>[0-5][0-9])(?::(?P<seconds>[0-5][0-9](?:[.,][0-9]+)?))?"
    rf" ?(?P<half>{AM_OR_PM})? ?\(?(?P<zone>{_UTC}|{_OFFSET_TEXT}|[Zz]|[A-Z]{{3,4}}|{_PLACE})?\)?"
    r"(?(zone)(?: [A-Z]{3,4}| \(.*\))?)(?P<after>,? .*)?"  # Go and JavaScript print the zone's name after its offset
)
_UNIX_TIME = re.compile(r"([12][0-9]{9})(?:[.,]([0-9]+)|([0-9]{3}))?")  # in seconds or milliseconds
_DAY_SERIAL = re.compile(r"[3-6][0-9]{4}")  # a spreadsheet's date that has lost its format
_SERIAL_EPOCH = datetime(1899, 12, 30)
_NO_PART_OF_A_DATE = re.compile(r"(?i)\b(?:mon|tue|wed|thu|fri|sat|sun|at\b|of\b)[a-z]*|(?<=[0-9])(?:st|nd|rd|th|t)\b")
_DATE_PATTERNS = ("%d %b %Y", "%b %d %Y", "%Y %b %d", "%d %b %y", "%b %d %y", "%Y%m%d")
_DAY_IN_NAME = r"(?<![0-9])(?P<year>(?:19|20)[0-9]{2})[-_./]?(?P<month>[01][0-9])[-_./]?(?P<day>[0-3][0-9])"
_IN_NAME = re.compile(
    rf"{_DAY_IN_NAME}(?:[-T_ /.]+(?:at )?)?"
    r"(?P<hours>[01][0-9]|2[0-3])(?P<mark>[-:._h]?)(?P<minutes>[0-5][0-9])"
    r"(?:(?:(?P=mark)|m)(?P<seconds>[0-5][0-9]))?(?:[.,][0-9]{3,6})?(?![0-9])(?P<half> ?[AP]M\b)?"
    r"(?:[ _-]?(?P<zone>(?<=[0-9])[Zz]|\+[01][0-9](?:[:_-]?[034][05])?"
    rf"|{_UTC}|(?!Z|WEST)(?:{'|'.join(_HOURS_EAST)}))(?![^\W_]))?"  # a station may be called WEST
)
_WESTERN_OFFSET = re.compile(r"-(?:0[0-9]|1[0-2])(?::?[03]0)?(?![0-9])")
# Python would misread a Unix time, and the 06-15 or 06.15 of a file's name.
_NOT_ISO = re.compile(r"[0-9]{9}|[0-9-]{8,10}\D[0-9]{2}[-.]")
_ISO_WITHOUT_COLONS = re.compile(r"[0-9]{4}-?[0-9]{2}-?[0-9]{2}T[0-9]{2}([0-9]{2}|$)")


class Moment(NamedTuple):
    """A time of day as it is written. Its date is still text, as 01/02/2026 may be either of two days."""

    date_text: str
    time_of_day_s: float
    zone: tzinfo | None = None
    has_seconds: bool = True

    def wall_time(self, is_day_first: bool = False, day: datetime = STAND_IN_DAY) -> datetime:
        """Return what a clock on the wall shows, without a zone. `day` serves if this has no date."""
        return (parse_date(self.date_text, is_day_first) if self.date_text else day) + timedelta(0, self.time_of_day_s)


def zone_named(name: str | None) -> tzinfo | None:
    """Return a zone such as `Europe/Berlin` or `UTC+2`. No name gives None, which stands for this machine's."""
    if not name:
        return None
    if name.upper() in ("Z", "UTC", "GMT"):
        return UTC
    with suppress(ZoneInfoNotFoundError, ValueError, OSError):
        if offset := _OFFSET.fullmatch(name):
            size = timedelta(hours=int(offset[2]), minutes=int(offset[3] or 0))
            return timezone(-size if offset[1] == "-" else size)
        return ZoneInfo(name)
    raise AfbError(f"there is no time zone {name!r}. Name one as in --timezone Europe/Berlin.")


@lru_cache(maxsize=256)
def zone_in_cell(text: str, local: tzinfo | None) -> tzinfo | None:
    """Return the zone after a time, if there is one. An abbreviation is first looked for among the local zone's own."""
    if local_times := [time for time in (time.astimezone(local) for time in _SEASONS) if time.tzname() == text]:
        has_summer_time = len(local_times) < len(_SEASONS)
        offset = local_times[0].utcoffset() or timedelta()
        return timezone(offset, text) if has_summer_time else timezone(offset)
    if text.isalpha() and text.upper() not in _HOURS_EAST:
        raise ValueError(f"is in the zone {text}, which afb cannot tell. Name it, as in --timezone America/Chicago.")
    try:
        return (
            timezone(timedelta(hours=_HOURS_EAST[text.upper()]), text.upper()) if text.isalpha() else zone_named(text)
        )
    except AfbError:
        raise ValueError("has a zone that afb does not know. Correct it.") from None


def parse_moment(text: str, frame_rate: float | None = None, local: tzinfo | None = None) -> Moment:
    """Return the parts of `06:00`, `6:00:10 AM PDT`, `2026-05-01T06:00:10+02:00`, a timecode or a Unix time."""
    text = text.strip()
    if TIMECODE.fullmatch(text):
        return Moment("", clock_s(text, frame_rate))
    if unix := _UNIX_TIME.fullmatch(text):
        seconds, decimals, milliseconds = unix.groups()
        days, time_of_day_s = divmod(float(f"{seconds}.{decimals or milliseconds or 0}"), DAY_S)
        return Moment(f"{datetime(1970, 1, 1) + timedelta(days):%Y-%m-%d}", time_of_day_s, UTC)
    with suppress(ValueError):
        if _ISO_WITHOUT_COLONS.match(text):
            text = datetime.fromisoformat(text).isoformat()
    if not (parts := _MOMENT.fullmatch(" ".join(text[:100].split()))):
        if re.fullmatch(NUMERIC_DATE, text):  # a workbook gives midnight as a bare date
            return Moment(text, 0)
    elif (hours := int(parts["hours"])) <= (12 if parts["half"] else _LAST_HOUR):
        if parts["half"]:
            hours = hours % 12 + (12 if parts["half"].lower().startswith("p") else 0)
        time_of_day_s = 3600 * hours + 60 * int(parts["minutes"]) + float((parts["seconds"] or "0").replace(",", "."))
        zone = zone_in_cell(parts["zone"] or "", local)
        date_text = (parts["before"].rstrip("T_:, ") + (parts["after"] or "")).strip(", ")
        return Moment(date_text, time_of_day_s, zone, bool(parts["seconds"]))
    raise ValueError("is not a time of day. Write it as 06:00:10, 6:00:10 AM or 2026-05-01 06:00:10.")


def same_clocks(first: tzinfo | None, second: tzinfo | None) -> bool:
    return all(time.astimezone(first).utcoffset() == time.astimezone(second).utcoffset() for time in _SEASONS)


def has_open_order(date_text: str) -> bool:
    """Return whether a date could have its day or its month first. One with dots always has its day first."""
    return bool(re.search(r"(?<![0-9/-])[0-9]{1,2}[-/][0-9]{1,2}[-/][0-9]{2,4}", date_text))


@lru_cache(maxsize=4096)
def parse_date(text: str, is_day_first: bool) -> datetime:
    """Return the midnight that begins a date. `is_day_first` settles only those that `has_open_order` finds."""
    try:
        day = _parsed_date(_NO_PART_OF_A_DATE.sub("", text).strip(" ,.-"), is_day_first)
    except ValueError:
        raise ValueError(f"{text!r} is no date") from None
    if day.year not in YEARS:
        raise ValueError(f"{text!r} is not in the years {YEARS[0]} to {YEARS[-1]}")
    return day


def _parsed_date(text: str, is_day_first: bool) -> datetime:
    if numeric := re.fullmatch(rf"(?:[^\W\d]+\.?,? )?({NUMERIC_DATE})", text):  # perhaps after any language's weekday
        first, second, third = re.split("[-/.]", numeric[1])
        if len(first) == 4:
            return datetime(int(first), int(second), int(third))
        day, month = (first, second) if is_day_first or "." in numeric[1] else (second, first)
        return datetime(int(third) + (2000 if len(third) == 2 else 0), int(month), int(day))
    if _DAY_SERIAL.fullmatch(text):
        return _SERIAL_EPOCH + timedelta(int(text))
    words = " ".join(word if word.isdigit() else word[:3] for word in re.findall(r"[0-9]+|[^\W\d_]+", text))
    for pattern in _DATE_PATTERNS:
        with suppress(ValueError):
            return datetime.strptime(words, pattern)
    raise ValueError


def parse_start(text: str, where: str) -> Moment:
    """Return a recording's start, such as `06:00` or `2026-05-01T06:00+02:00`, with any date as YYYY-MM-DD."""
    text, start = text.strip(), None
    with suppress(ValueError):
        text = text if _NOT_ISO.match(text) else datetime.fromisoformat(text).isoformat()
    with suppress(ValueError):
        start = parse_moment(text)
    start = start or start_in_name(text)
    if start and not start.date_text:
        return start
    dates = set()
    for is_day_first in (True, False) if start else ():
        with suppress(ValueError):
            dates.add(parse_date(start.date_text if start else "", is_day_first).date().isoformat())
    if len(dates) > 1:
        raise AfbError(f"{where} is {text!r}, which could be either of two days. Write its date as 2026-05-01.")
    if not start or not dates:
        raise AfbError(f"{where} is {text!r}. Write it as 14:00, 14:00:30 or 2026-03-01T14:00, in 1971 or later.")
    return start._replace(date_text=dates.pop())


def as_datetime(start: Moment) -> datetime:
    """Return a start, whose date is YYYY-MM-DD or empty, as a datetime. It has a zone only if it has an offset."""
    return start.wall_time().replace(tzinfo=start.zone)


def start_text(start: Moment) -> str:
    """Return a recording's start as `parse_start` reads it."""
    time = as_datetime(start)
    return (time if start.date_text else time.timetz()).isoformat()


def date_in_name(name: str) -> str:
    """Return the one date in a name such as `playout_2026-05-01`, or else an empty text."""
    dates = re.findall(rf"{_DAY_IN_NAME}(?![0-9])", name)
    return "-".join(dates[0]) if len(dates) == 1 else ""


def without_start(name: str) -> str:
    """Return what a recording's name has beside its start, or an empty text if it has no start."""
    rest, count = _IN_NAME.subn("", name)
    return rest if count else ""


def start_in_name(name: str) -> Moment | None:
    """Return the date and time in a name such as `2026-05-01_23-55-00` or `north-20260501T2355Z`, if it has them."""
    if not (found := _IN_NAME.search(name)):
        return None
    zone = re.sub(r"(?<=[0-9])[_-]", "", found["zone"] or "").upper()
    if not zone and "T" in found[0] and (western := _WESTERN_OFFSET.match(name, found.end())):
        zone = western[0]
        if zone[1:].replace(":", "") > found["hours"] + found["minutes"]:
            return None  # T0400-0500 may also be the hour from four to five
    if not zone and (elsewhere := ZONE_IN_PROSE.search(name)):
        zone = elsewhere[0] if "/" not in elsewhere[0] else ""  # or else it is a folder
    time_text = f"{found['hours']}:{found['minutes']}:{found['seconds'] or '00'}{found['half'] or ''}"
    try:
        start = parse_moment("{year}-{month}-{day} ".format_map(found) + time_text + zone)
        start.wall_time()
    except ValueError:
        return None
    return start
