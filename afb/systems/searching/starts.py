"""When each query began, and the time of day some seconds later."""

from collections.abc import Mapping, Sequence
from datetime import UTC, datetime, timedelta, timezone, tzinfo

from afb.corpus.tracks import AudioFile
from afb.errors import AfbError, notices, some_of
from afb.logs.clock import came_twice, instants_s, listed_starts
from afb.logs.moments import YEARS, Moment, as_datetime, start_in_name
from afb.runtime.files import is_stream

Started = datetime | Mapping[str, datetime]


def query_starts(files: Sequence[AudioFile], started: Started | None, zone: tzinfo | None) -> dict[str, datetime]:
    """Return the known starts by query ID, in `zone` if there is one. Without `started`, they are the files' own."""
    ids = [file.id for file in files]
    if started is None:
        started = {query_id: as_datetime(start) for query_id, start in stored_starts(files, zone).items()}
    elif isinstance(started, datetime):
        check_can_share_a_start(files)
        started = dict.fromkeys(ids, started)
    if not isinstance(started, Mapping) or not all(isinstance(start, datetime) for start in started.values()):
        raise AfbError(f"started is {started!r}. Give a datetime, or a mapping of query IDs to datetimes.")
    if unknown := sorted(started.keys() - set(ids), key=str):
        raise AfbError(f"started names {some_of(unknown)}, which is no query's ID. Use these: {some_of(ids)}.")
    return {query_id: _in_zone(start, zone) for query_id, start in started.items()}


def check_can_share_a_start(files: Sequence[AudioFile]) -> None:
    if len(files) > 1 and not all(is_stream(file.path) for file in files):
        raise AfbError(
            f"there is one start for {len(files):,} queries ({some_of([file.id for file in files])}). Give --started "
            "NAME=TIME once for each; in Python, give a mapping by query ID."
        )


def stored_starts(files: Sequence[AudioFile], zone: tzinfo | None) -> dict[str, Moment]:
    """Return the starts that the files' track list or else their names give, by ID."""
    starts = listed_starts(files)
    for file in files:
        if file.id not in starts and not is_stream(file.path) and (start := start_in_name(file.id)):
            try:
                _in_zone(as_datetime(start), zone)
                starts[file.id] = start
            except AfbError as error:  # one name in a year's archive should not stop the others
                notices.warning(f"{file.id} gets no times of day without --started, since {error}")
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


def _in_zone(start: datetime, zone: tzinfo | None) -> datetime:
    """Return the start on the zone's clock, where None is this machine's. It must be just one moment there."""
    if start.year not in YEARS:
        raise AfbError(f"the start {start.isoformat()} is not in the years {YEARS[0]} to {YEARS[-1]}. Correct it.")
    if len(instants_s(start.replace(tzinfo=None, fold=0), start.tzinfo or zone)) > 1 and start.tzinfo is None:
        raise came_twice(start, zone)
    return start.replace(tzinfo=start.tzinfo or zone).astimezone(zone) if zone else start
