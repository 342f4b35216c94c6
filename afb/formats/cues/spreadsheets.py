"""Tables under people's own headers, such as `Recording, Title, Artist, TC In, TC Out`; and SD-RR's manifest."""

import re
from collections.abc import Sequence
from dataclasses import replace

from afb.errors import AfbError, some_of
from afb.formats.annotations import ANNOTATIONS, SCORING_COLUMNS
from afb.formats.cues.cue import NAMESAKE_COLUMN, ended_by_next_start, seconds_cell
from afb.formats.spans import QUERY_COLUMNS, REFERENCE_COLUMNS, has_times, unread_times
from afb.formats.table import Table, letters_of
from afb.formats.table_writing import from_spreadsheet_text
from afb.formats.tags import TAG_PREFIX
from afb.formats.times import TIMECODE

# For each of our columns, the headers that may stand for it, likeliest first.
_HEADERS = {
    "query_id": "queryid recording recordingid recordingname programme program programmename episode show mix file "
    "filename",
    "reference_id": "referenceid trackid",
    "title": "title tracktitle songtitle cuetitle musictitle song trackname track name label",
    "artist": "artist artists artistname trackartist performer",
    "isrc": "isrc isrccode",
    "query_begin": "querybegin start starttime begin begintime tcin timecodein timein in from onset time timestamp",
    "query_end": "queryend end endtime stop stoptime tcout timecodeout timeout out to finish",
    "duration": "querydurationseconds queryduration duration length dur",
}
_TIME_UNITS_S = {"": 1, "s": 1, "sec": 1, "seconds": 1, "ms": 0.001, "milliseconds": 0.001, "min": 60, "minutes": 60}
_TIME_FORMATS = ("hhmmss", "mmss", "hmmss", "hhmmssff", "tc")  # as in `Start (hh:mm:ss)`
_NAMES = ("reference_id", "title", "isrc")
_USUAL_TAGS = ("channel", "station", "device", "phone", "place", "venue")
TIMECODE_COLUMN = "timecode_mark"  # what stands before the frames, in a table of timecodes


def _header_for(column: str, header: Sequence[str]) -> tuple[str, float] | None:
    """The header that stands for one of our columns, and the seconds in the unit that it names."""
    by_letters = {letters_of(cell): cell for cell in reversed(header)}
    is_time = column in (*QUERY_COLUMNS, "duration")
    units = _TIME_UNITS_S | dict.fromkeys(_TIME_FORMATS, 1) if is_time else {"": 1}
    # Without an onset beside it, an offset is more likely a place in the track.
    more = ["offset"] if column == "query_end" and "onset" in by_letters else []
    for letters in [*_HEADERS[column].split(), *more]:
        for unit, unit_s in units.items():
            if letters + unit in by_letters:
                return by_letters[letters + unit], unit_s
    return None


def _has_names_and_starts(header: Sequence[str]) -> bool:
    return any(_header_for(column, header) for column in _NAMES) and bool(_header_for("query_begin", header))


def _has_names_and_recordings(header: Sequence[str]) -> bool:
    return any(_header_for(column, header) for column in _NAMES) and bool(_header_for("query_id", header))


LAYOUT = replace(
    ANNOTATIONS,
    other_headers=(_has_names_and_starts, _has_names_and_recordings),
    remedy="Annotations need a header row with reference_id and query_id, or such as Recording, Title, Start, End; "
    "or else they are Audacity labels, a CUE sheet, or a tracklist with lines such as `12:40 Artist - Title`.",
)


def read(table: Table, recording: str, tag_columns: Sequence[str]) -> Table:
    """`recording` is for a table that names none. A plain annotation file only gains its tags."""
    header = list(table.columns)
    if is_sd_rr_manifest(table):
        columns = _excerpt_columns(table) | _tags(table, tag_columns)
        return replace(table, columns=columns | {NAMESAKE_COLUMN: [""] * len(table)})
    has_own_times = _has_own_times(table)
    if not has_own_times and (message := unread_times(table)):
        raise AfbError(message)
    if ANNOTATIONS.has_required(header) and not has_own_times:
        return table.with_columns(_tags(table, tag_columns))
    # Beside titles alone, a tempo is in beats a minute.
    kept = ANNOTATIONS.optional if "reference_begin" in header else SCORING_COLUMNS
    columns = {name: cells for name, cells in table.columns.items() if name in kept}
    columns |= {"query_id": [recording] * len(table), NAMESAKE_COLUMN: [""] * len(table)}
    for column in ("query_id", *_NAMES, "artist"):
        if found := _header_for(column, header):
            columns[column] = [from_spreadsheet_text(cell.strip()) for cell in table.cells(found[0])]
    return _with_times(table, columns | _tags(table, tag_columns, _USUAL_TAGS))


def is_sd_rr_manifest(table: Table) -> bool:
    """Each query is one excerpt from end to end."""
    headers = set(map(letters_of, table.columns))
    return {"queryid", "referenceid", "referencebegin", "querydurationseconds"} <= headers


def _excerpt_columns(table: Table) -> dict[str, Sequence[str]]:
    columns = {name: table.cells(name) for name in ("reference_id", "query_id")}
    columns |= {name: list(map(seconds_cell, table.times_s(name))) for name in REFERENCE_COLUMNS}
    for name in table.columns:
        if letters_of(name) in ("querypath", "referencepath"):
            columns[letters_of(name).replace("path", "_path")] = table.cells(name)
    durations_s = _times_s(table, "duration") or []
    return columns | {"query_begin": ["0"] * len(table), "query_end": list(map(seconds_cell, durations_s))}


def _has_own_times(table: Table) -> bool:
    """Whether the query's times are under other headers than ours, or need working out."""
    filled = [name for name in table.columns if has_times(table, name)]
    begin = _header_for("query_begin", filled)
    if not begin or not ANNOTATIONS.has_required(list(table.columns)):
        return bool(begin)
    if "query_end" in filled:
        return bool(TIMECODE.fullmatch(table.cells(begin[0])[0].strip())) if len(table) else False
    # Beside our own IDs, a lone `time` could be anything, and a lone `query_begin` has lost its end.
    return letters_of(begin[0]) not in ("time", "timestamp", "querybegin") or bool(_header_for("duration", filled))


def _times_s(table: Table, column: str) -> list[float | None] | None:
    filled = [name for name in table.columns if has_times(table, name)]
    if not (found := _header_for(column, filled)):
        return None
    header, unit_s = found
    times = zip(table.times_s(header), table.cells(header), strict=True)
    return [time * unit_s if time and ":" not in cell else time for time, cell in times]


def _with_times(table: Table, columns: dict[str, Sequence[str]]) -> Table:
    if (begins_s := _times_s(table, "query_begin")) is None:
        return replace(table, columns=columns)
    ends_s, durations_s = _times_s(table, "query_end"), _times_s(table, "duration")
    columns["query_begin"] = list(map(seconds_cell, begins_s))
    header = _header_for("query_begin", list(table.columns))
    if header and (marks := {code[4] for c in table.cells(header[0]) if (code := TIMECODE.fullmatch(c.strip()))}):
        columns[TIMECODE_COLUMN] = [max(marks)] * len(table)
    if ends_s is None and durations_s is None:
        clocks = [name for name, cells in table.columns.items() if all(re.match(r" *\d+:\d\d", c) for c in cells)]
        if len(table) and len(clocks) > 1:
            raise AfbError(f"{table.source}: {some_of(clocks)} hold times. Name one Start, and one End or Duration.")
        return ended_by_next_start(replace(table, columns=columns))
    nothing: list[float | None] = [None] * len(table)
    ends_s = [
        begin_s + duration_s if end_s is None and begin_s is not None and duration_s is not None else end_s
        for begin_s, end_s, duration_s in zip(begins_s, ends_s or nothing, durations_s or nothing, strict=True)
    ]
    return replace(table, columns=columns | {"query_end": list(map(seconds_cell, ends_s))})


def _tags(table: Table, named: Sequence[str], usual: Sequence[str] = ()) -> dict[str, Sequence[str]]:
    headers = {letters_of(header): header for header in table.columns}
    tags = {header: cells for header, cells in table.columns.items() if header.startswith(TAG_PREFIX)}
    for name in [*usual, *named]:
        if header := headers.get(letters_of(name)):
            tags[TAG_PREFIX + re.sub(r"\W+", "_", name.casefold()).strip("_")] = table.cells(header)
        elif name in named:
            raise AfbError(f"{table.source} has no column {name!r} for --tag. It has {some_of(table.columns, 12)}.")
    return tags
