"""Times as people and programs write them: elapsed times, timecode, times of day and dates.

A parser raises ValueError with a text that follows the cell in a message, as in "'1:2' is not a time."
"""

import re
from datetime import date, datetime, timedelta
from functools import lru_cache
from typing import NamedTuple

CUE_FRAME_RATE = 75
DAY_S = 86400
TIMECODE = re.compile(r"([0-9]{1,2})[:;]([0-5][0-9])[:;]([0-5][0-9])([:;])([0-9]{2,3})")
_DROP_FRAME_RATE = 29.97
_ELAPSED = re.compile(r"(?:([0-9]+):)?([0-9]+):([0-5][0-9](?:[.,][0-9]+)?)")
_DAYS = re.compile(r"([0-9]+) days?,? (.+)")  # as Python and pandas print a duration
_CUE_TIME = re.compile(r"([0-9]+):([0-5]?[0-9]):([0-6]?[0-9]|7[0-4])")
_DIGITS = re.compile(r"([0-9]{2})([0-9]{2})([0-5][0-9])")

# The patterns that other modules search text with.
NUMERIC_DATE = r"(?:[0-9]{4}[-/.][0-9]{1,2}[-/.][0-9]{1,2}|[0-9]{1,2}[-/.][0-9]{1,2}[-/.](?:[0-9]{4}|[0-9]{2}))"
AM_OR_PM = r"[AaPp]\.? ?[Mm]\.?"

_MOMENT = re.compile(
    r"(?:(?P<date>.*?[0-9A-Za-z])(?:T|[ ,_]+(?:at )?))??"
    r"(?P<hours>[0-9]{1,2}):(?P<minutes>[0-5][0-9])(?::(?P<seconds>[0-5][0-9](?:[.,][0-9]+)?))?"
    rf" ?(?P<half>{AM_OR_PM})? ?(?P<offset>Z|UTC|GMT|[+-][0-9]{{2}}(?::?[0-9]{{2}})?)?"
)
_UNIX_TIME = re.compile(r"([12][0-9]{9})(?:[.,]([0-9]+)|([0-9]{3}))?")  # in seconds or milliseconds
_DAY_SERIAL = re.compile(r"[3-6][0-9]{4}")  # a spreadsheet's date that has lost its format
_SERIAL_EPOCH = date(1899, 12, 30)
_DEFAULTS = (datetime(2000, 1, 1), datetime(2004, 3, 3))
_LAST_HOUR = 47  # a broadcast day runs on past midnight, as in 25:30


def clock_s(text: str, frame_rate: float | None = None) -> float:
    """Return the seconds in `1:02`, `01:02:03.5` or the timecode `01:02:03:12`. Two parts are minutes and seconds."""
    if timecode := TIMECODE.fullmatch(text):
        hours, minutes, seconds, mark, frames = timecode.groups()
        return _timecode_s(60 * int(hours) + int(minutes), int(seconds), int(frames), frame_rate, mark == ";")
    if days := _DAYS.fullmatch(text):
        day_count, rest = days.groups()
        return DAY_S * int(day_count) + clock_s(rest)
    if elapsed := _ELAPSED.fullmatch(text):
        hours, minutes, seconds = elapsed.groups()
        if not hours or int(minutes) < 60:
            return 3600 * int(hours or 0) + 60 * int(minutes) + float(seconds.replace(",", "."))
    raise ValueError("is not a time. Write it as 62.5, 1:02.5 or 0:01:02.5.")


def _timecode_s(minutes: int, seconds: int, frames: int, frame_rate: float | None, drops_frames: bool) -> float:
    if frame_rate is None and drops_frames:
        frame_rate = _DROP_FRAME_RATE
    if frame_rate is None:
        if frames:
            raise ValueError("is a timecode, whose frames need a rate. Give it, as in --frame-rate 25.")
        return 60 * minutes + seconds
    counted_rate = round(frame_rate)  # 29.97 frames a second are counted as 30
    if frames >= counted_rate:
        raise ValueError(f"has more frames than a second holds at {frame_rate:g}. Correct it, or --frame-rate.")
    frame_count = (60 * minutes + seconds) * counted_rate + frames
    if counted_rate == frame_rate:
        return frame_count / frame_rate
    if drops_frames:  # two numbers in 30 are skipped at the start of each minute but every tenth
        frame_count -= counted_rate // 15 * (minutes - minutes // 10)
    return frame_count * 1.001 / counted_rate


def cue_time_s(text: str) -> float:
    """Return the seconds in a CUE sheet's minutes, seconds and frames."""
    if not (parts := _CUE_TIME.fullmatch(text)):
        raise ValueError(f"is not minutes:seconds:frames, with {CUE_FRAME_RATE} frames a second. Correct it.")
    minutes, seconds, frames = map(int, parts.groups())
    return 60 * minutes + seconds + frames / CUE_FRAME_RATE


def digits_s(text: str) -> float:
    """Return the seconds in a time without colons: `0320` is 3:20, and `010320` is 1:03:20."""
    if not (parts := _DIGITS.fullmatch(text.zfill(6))):
        raise ValueError("is not minutes and seconds without a colon, as 0320 is. Correct it.")
    hours, minutes, seconds = map(int, parts.groups())
    return 3600 * hours + 60 * minutes + seconds


class Moment(NamedTuple):
    """A time of day as it is written. Its date is still text, as 01/02/2026 may be either of two days."""

    date_text: str
    time_of_day_s: float
    utc_offset: timedelta | None = None
    has_seconds: bool = True


def moment_of(text: str, frame_rate: float | None = None) -> Moment:
    """Return the parts of `06:00`, `6:00:10 AM`, `2026-05-01T06:00:10+02:00`, a timecode or a Unix time."""
    if TIMECODE.fullmatch(text):
        return Moment("", clock_s(text, frame_rate))
    if unix := _UNIX_TIME.fullmatch(text):
        seconds, decimals, milliseconds = unix.groups()
        days, time_of_day_s = divmod(float(f"{seconds}.{decimals or milliseconds or 0}"), DAY_S)
        return Moment(str(date(1970, 1, 1) + timedelta(days)), time_of_day_s, timedelta())
    if re.fullmatch(NUMERIC_DATE, text):  # a workbook gives midnight as a bare date
        return Moment(text, 0)
    parts = _MOMENT.fullmatch(" ".join(text.split()))
    if not parts or int(parts["hours"]) > (12 if parts["half"] else _LAST_HOUR):
        raise ValueError("is not a time of day. Write it as 06:00:10, 6:00:10 AM or 2026-05-01 06:00:10.")
    hours = int(parts["hours"])
    if parts["half"]:
        hours = hours % 12 + (12 if parts["half"].lower().startswith("p") else 0)
    time_of_day_s = 3600 * hours + 60 * int(parts["minutes"]) + float((parts["seconds"] or "0").replace(",", "."))
    return Moment(parts["date"] or "", time_of_day_s, _utc_offset(parts["offset"]), bool(parts["seconds"]))


def _utc_offset(text: str | None) -> timedelta | None:
    if not text:
        return None
    if text.isalpha():
        return timedelta()
    digits = text[1:].replace(":", "")
    offset = timedelta(hours=min(23, int(digits[:2])), minutes=min(59, int(digits[2:] or 0)))
    return -offset if text.startswith("-") else offset


def has_open_order(date_text: str) -> bool:
    """Return whether a date could have its day or its month first. One with dots always has its day first."""
    return bool(re.search(r"(?<![0-9/-])[0-9]{1,2}[-/][0-9]{1,2}[-/][0-9]{2,4}", date_text))


@lru_cache(maxsize=4096)
def date_of(text: str, is_day_first: bool) -> date:
    """Return a date in any usual spelling. `is_day_first` settles only those that `has_open_order` finds."""
    from dateutil import parser

    try:
        if numeric := re.search(NUMERIC_DATE, text):
            first, second, third = re.split("[-/.]", numeric[0])
            if len(first) == 4:
                return date(int(first), int(second), int(third))
            day, month = (first, second) if is_day_first or "." in numeric[0] else (second, first)
            return date(int(third) + (2000 if len(third) == 2 else 0), int(month), int(day))
        if _DAY_SERIAL.fullmatch(text):
            return _SERIAL_EPOCH + timedelta(int(text))
        # With two different defaults, a part that the text lacks shows as a difference.
        (only,) = {parser.parse(text, default=default, dayfirst=not text.isdigit()).date() for default in _DEFAULTS}
        return only
    except (ValueError, OverflowError):
        raise ValueError("is not a whole date. Write it as 2026-05-01.") from None


def clock_text(time_s: float, decimals: int = 0) -> str:
    """Return a time as a player shows it: `1:02`, or `1:01:02` from an hour on."""
    minutes, seconds = divmod(round(max(0, time_s), decimals), 60)
    hours, minutes = divmod(int(minutes), 60)
    seconds_text = f"{seconds:0{decimals + 3 if decimals else 2}.{decimals}f}"
    return f"{hours}:{minutes:02d}:{seconds_text}" if hours else f"{minutes}:{seconds_text}"


def seconds_cell(time_s: float) -> str:
    """Return seconds for a table, never with exactly three decimals, which could be read as thousands."""
    text = f"{time_s:.6f}".rstrip("0").removesuffix(".")
    return text + "0" if text[-4:-3] == "." else text
