"""When a recording began, as a user types it or as its file's name says."""

import re
from datetime import datetime

from afb.errors import AfbError
from afb.formats.times import Moment, date_of, has_open_order, moment_of

_IN_NAME = re.compile(
    r"(?<![0-9])(?P<year>(?:19|20)[0-9]{2})[-_./]?(?P<month>[01][0-9])[-_./]?(?P<day>[0-3][0-9])(?:[-T_ /.]+(?:at )?)?"
    r"(?P<hours>[01][0-9]|2[0-3])[-:._h]?(?P<minutes>[0-5][0-9])(?:[-:._m]?(?P<seconds>[0-5][0-9]))?(?![0-9])"
    r"(?P<half> ?[AP]M\b)?(?P<offset>Z\b|[ _]?UTC|\+[01][0-9]{3})?"
)
_WESTERN_OFFSET = re.compile(r"-(?:0[0-9]|1[0-2])[03]0(?![0-9])")
# Python would misread a Unix time, and the 06-15 or 06.15 of a file's name.
_NOT_ISO = re.compile(r"[0-9]{9}|[0-9-]{8,10}\D[0-9]{2}[-.]")


def start_of(text: str, where: str) -> Moment:
    """Return a start such as `06:00` or `2026-05-01T06:00+02:00`, with any date as YYYY-MM-DD."""
    try:
        start = _iso_moment(text.strip()) or (start_in_name(text) if ":" not in text else None)
        start = start or moment_of(text.strip())
        if not start.date_text:
            return start
        if has_open_order(start.date_text) and len(_possible_dates(start.date_text)) > 1:
            raise AfbError(f"{where} is {text!r}, which could be either of two days. Write its date as 2026-05-01.")
        (date,) = _possible_dates(start.date_text)
        return start._replace(date_text=date)
    except ValueError:
        raise AfbError(f"{where} is {text!r}. Write it as 14:00, 14:00:30 or 2026-03-01T14:00.") from None


def _iso_moment(text: str) -> Moment | None:
    """Return the moment in any form of ISO 8601, such as `20260301T1400-0500` or `2026-03-01T14`."""
    if _NOT_ISO.match(text):
        return None
    try:
        moment = datetime.fromisoformat(text)
    except ValueError:
        return None
    time_of_day_s = 3600 * moment.hour + 60 * moment.minute + moment.second + moment.microsecond / 1e6
    return Moment(moment.date().isoformat(), time_of_day_s, moment.utcoffset())


def _possible_dates(date_text: str) -> set[str]:
    dates = set()
    for is_day_first in (True, False):
        try:
            dates.add(date_of(date_text, is_day_first).isoformat())
        except ValueError:
            continue
    return dates


def start_in_name(name: str) -> Moment | None:
    """Return the date and time in a name such as `2026-05-01_23-55-00` or `north-20260501T2355`, if it has them."""
    if not (found := _IN_NAME.search(name)):
        return None
    date_text = "{year}-{month}-{day}".format_map(found)
    time_text = f"{found['hours']}:{found['minutes']}:{found['seconds'] or '00'}{found['half'] or ''}"
    offset = (found["offset"] or "").lstrip("_")
    if not offset and "T" in found[0] and (western := _WESTERN_OFFSET.match(name, found.end())):
        offset = western[0]
        if offset[1:] > found["hours"] + found["minutes"]:
            return None  # T0400-0500 may also be the hour from four to five
    try:
        date_of(date_text, is_day_first=False)
        return moment_of(f"{date_text} {time_text}{offset}")
    except ValueError:
        return None
