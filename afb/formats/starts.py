"""When a recording began, as a user types it or as its file's name says."""

import re

from afb.errors import AfbError
from afb.formats.times import Moment, date_of, has_open_order, moment_of

_IN_NAME = re.compile(
    r"(?<![0-9])(?P<year>(?:19|20)[0-9]{2})[-_./]?(?P<month>[01][0-9])[-_./]?(?P<day>[0-3][0-9])(?:[-T_ /.]+(?:at )?)?"
    r"(?P<hours>[01][0-9]|2[0-3])[-:._h]?(?P<minutes>[0-5][0-9])(?:[-:._m]?(?P<seconds>[0-5][0-9]))?(?![0-9])"
    r"(?P<half> ?[AP]M\b)?(?P<offset>Z\b|[ _]?UTC|\+[01][0-9]{3})?"
)


def start_of(text: str, where: str) -> Moment:
    """Return a start such as `06:00` or `2026-05-01T06:00+02:00`, with any date as YYYY-MM-DD."""
    try:
        start = start_in_name(text) if ":" not in text else None
        start = start or moment_of(text.strip())
        if not start.date_text:
            return start
        if has_open_order(start.date_text) and len(_possible_dates(start.date_text)) > 1:
            raise AfbError(f"{where} is {text!r}, which could be either of two days. Write its date as 2026-05-01.")
        (date,) = _possible_dates(start.date_text)
        return start._replace(date_text=date)
    except ValueError:
        raise AfbError(f"{where} is {text!r}. Write it as 14:00, 14:00:30 or 2026-03-01T14:00.") from None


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
    try:
        date_of(date_text, is_day_first=False)
        return moment_of(f"{date_text} {time_text}{(found['offset'] or '').lstrip('_')}")
    except ValueError:
        return None
