"""When each query began, and the time of day some seconds later."""

from collections.abc import Mapping, Sequence
from datetime import UTC, datetime, timedelta, timezone

from afb.corpus.tracks import AudioFile
from afb.errors import AfbError, some_of
from afb.runtime.files import is_stream

Started = datetime | Mapping[str, datetime]
_YEARS = range(1971, 3000)  # that every platform can convert to UTC


def starts_of(files: Sequence[AudioFile], started: Started | None) -> Mapping[str, datetime]:
    """Return the known starts by query ID."""
    ids = [file.id for file in files]
    if isinstance(started, datetime):
        if len(files) > 1 and not all(is_stream(file.path) for file in files):
            raise AfbError(
                f"there is one start for {len(files):,} queries ({some_of(ids)}). Name each file, and give --started "
                "once for each, in their order; in Python, give a mapping by query ID."
            )
        started = dict.fromkeys(ids, started)
    starts = {} if started is None else started
    if not isinstance(starts, Mapping) or not all(isinstance(start, datetime) for start in starts.values()):
        raise AfbError(f"started is {started!r}. Give a datetime, or a mapping of query IDs to datetimes.")
    if unknown := [query_id for query_id in starts if query_id not in ids]:
        raise AfbError(f"started names {some_of(unknown)}, which is no query's ID. Use these: {some_of(ids)}.")
    for start in starts.values():
        _check(start)
    return starts


def later(time: datetime, elapsed_s: float) -> datetime:
    """Return what the same clock shows after this time, though it may have changed for daylight saving."""
    instant = time.astimezone(UTC) + timedelta(seconds=elapsed_s)
    if time.tzinfo is None:
        return datetime.fromtimestamp(instant.timestamp())
    # `astimezone()` gives the local zone as a fixed offset, which only its name tells from any other.
    local = time.astimezone()
    is_local = isinstance(time.tzinfo, timezone) and (time.tzinfo, time.tzname()) == (local.tzinfo, local.tzname())
    return instant.astimezone(None if is_local else time.tzinfo)


def _check(start: datetime) -> None:
    if start.year not in _YEARS:
        raise AfbError(f"the start {start.isoformat()} is not in the years {_YEARS[0]} to {_YEARS[-1]}. Correct it.")
    first_s, second_s = (start.replace(fold=fold).timestamp() for fold in (0, 1))
    if first_s > second_s:
        problem = "does not exist, as the clocks went forward"
    elif first_s < second_s and start.tzinfo is None:
        problem = "came twice, as the clocks went back"
    else:
        return
    wall = start.replace(tzinfo=None)
    offsets = (wall - datetime.fromtimestamp(time_s, UTC).replace(tzinfo=None) for time_s in (first_s, second_s))
    readings = " or ".join(wall.replace(tzinfo=timezone(offset)).isoformat() for offset in offsets)
    raise AfbError(f"the local time {wall.isoformat()} {problem}. Write the start with its offset: {readings}.")
