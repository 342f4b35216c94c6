"""Any file of plays as a *sheet*: a table, with the role of each column. Annotations and results are read alike.

Nothing is resolved here. Names and times stay as they are written.
"""

import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

from afb.errors import AfbError, notices, some_of
from afb.formats.annotations import ANNOTATIONS, SCORING_COLUMNS
from afb.formats.cue_lists import check_size, read_cue_list
from afb.formats.file_names import MEDIA_EXTENSIONS
from afb.formats.spans import ID_COLUMNS, RANGE_COLUMNS, has_times, unread_times
from afb.formats.table import Layout, NoHeader, Table, TableSource, letters_of, read_table, read_workbook, table_of_text
from afb.formats.table_writing import from_spreadsheet_text
from afb.formats.tags import TAG_PREFIX
from afb.formats.times import TIMECODE
from afb.formats.workbooks import is_workbook
from afb.runtime.files import path_to_text

NAMES_SUFFIX = ".names.csv"
SHEET_EXTENSIONS = (".csv", ".tsv", ".txt", ".lab", ".cue", ".xml", ".xlsx", ".xlsm", ".xlsb", ".xls", ".ods", ".gz")

# For each role, the headers that may stand for it, likeliest first.
ROLES = {
    "recording": "queryid recording recordingid recordingname programme program programmename episode show mix mixid "
    "file filename",
    "track_id": "referenceid trackid",
    "title": "title tracktitle songtitle cuetitle musictitle song trackname track name markername label",
    "artist": "artist artists artistname trackartist performer",
    "isrc": "isrc isrccode",
    "start": "querybegin start starttime begin begintime tcin timecodein timein in from onset airtime playedat "
    "timeplayed playtime startedat datetime time timestamp timestamputc",
    "end": "queryend end endtime stop stoptime tcout timecodeout timeout out to finish endedat",
    "duration": "querydurationseconds queryduration duration playedduration length dur",
    "date": "date airdate playdate dateplayed startdate broadcastdate",
    "started": "started recordingstart recordingstarted recordingstarttime filestart",
    "score": "score confidence",
}
_NAMING_ROLES = ("track_id", "title", "isrc")
_TIME_ROLES = ("start", "end", "duration")
_UNITS_S = {"": None, "s": 1, "sec": 1, "seconds": 1, "ms": 0.001, "milliseconds": 0.001, "min": 60, "minutes": 60}
_UNITS_S |= dict.fromkeys(("hhmmss", "mmss", "hmmss", "hhmmssff", "tc"))  # as in `Start (hh:mm:ss)`
_USUAL_TAGS = ("channel", "station", "device", "phone", "place", "venue")

Decoder = Callable[[Path], str]


@dataclass(frozen=True, eq=False)
class Sheet:
    """One table of plays.

    A *plain* sheet has Pex's or BAF's columns, whose IDs are exact and whose times are seconds. `details` has the
    columns that go into the annotations unchanged, such as tags and Pex's distortions.
    """

    table: Table
    namesake: str  # the recording that its file, or its page of a workbook, is named after
    columns: Mapping[str, str]  # by role
    details: Table
    recording_columns: Sequence[str] = ()  # each may name the recording, likeliest first
    units_s: Mapping[str, float] = field(default_factory=dict)  # by role, where the header states one
    time_formats: tuple[str, ...] = ()  # those that its layout has by definition, if any
    is_plain: bool = False
    is_recording_column_named: bool = False  # by the user

    def cells(self, role: str) -> list[str]:
        """Return the text in each row, which is empty if no column has this role."""
        cells = map(str.strip, self.table.cells(self.columns.get(role, "")))
        return list(cells if self.is_plain and role == "track_id" else map(from_spreadsheet_text, cells))

    def texts(self, role: str) -> list[str]:
        """Return the cells of an optional role, in which `NA` and the like count as empty."""
        return list(map(from_spreadsheet_text, self.table.texts(self.columns.get(role, ""))))

    def scores(self) -> list[float | None]:
        """Return each row's score. A vendor may write it as a percentage."""
        column = self.columns.get("score", "")
        cells = [cell.strip().removesuffix("%") for cell in self.table.cells(column)]
        return self.table.with_columns({column: cells}).numbers(column)

    def without(self, rows: set[int]) -> "Sheet":
        return replace(self, table=self.table.without(rows), details=self.details.without(rows)) if rows else self

    def listed_files(self, side: str) -> Iterator[tuple[str, str]]:
        """Yield the path and the ID of each `query` or `reference` that the sheet names itself, as SD-RR's does."""
        if _is_sd_rr_manifest(self.table):
            paths = next((cells for name, cells in self.table.columns.items() if letters_of(name) == f"{side}path"), ())
            for path, file_id in zip(paths, self.table.cells(f"{side}_id"), strict=False):
                if path.strip():
                    yield path.strip(), file_id.strip()


@dataclass(frozen=True)
class SheetReader:
    decode: Decoder
    frame_rate: float | None = None
    tag_columns: Sequence[str] = ()
    named_columns: Mapping[str, str] = field(default_factory=dict)  # by role; an empty name means none

    def read(self, source: TableSource) -> list[Sheet]:
        """Return the sheets of a DataFrame, a file, or a folder of files."""
        if not isinstance(source, Path):
            return [self._of_table(read_table(source, self._layout), "recording")]
        if source.is_dir():
            files = {file: file.relative_to(source).as_posix() for file in files_in(source)}
        else:
            files = {source: source.name}
        return [sheet for file, name in files.items() for sheet in self._of_file(file, name)]

    def _of_file(self, path: Path, name: str) -> list[Sheet]:
        namesake = path_to_text(name).removesuffix(".gz")
        namesake = namesake.removesuffix(Path(namesake).suffix)
        if not is_workbook(path):
            return [self.of_text(self.decode(path), str(path), namesake)]
        tables = read_workbook(path, self._layout)
        return [self._of_table(table, page if len(tables) > 1 else namesake) for page, table in tables.items()]

    def of_text(self, text: str, source: str, namesake: str) -> Sheet:
        check_size(text, source)
        try:
            return self._of_table(table_of_text(text, source, self._layout), namesake)
        except NoHeader:
            if not text.strip() and not source.lower().endswith(".csv"):  # a recording without labels
                return Sheet(Table(source, {}, []), namesake, {}, Table(source, {}, []))
            if not (cue_list := read_cue_list(text, source)):
                raise
        if self.tag_columns:
            notices.warning(f"{source} has no columns, so --tag gives its cues no tag.")
        table = replace(cue_list.table, frame_rate=self.frame_rate)
        columns = {role: role for role in table.columns if role != "recording"}
        recording_columns = ["recording"] if "recording" in table.columns else []
        return Sheet(table, namesake, columns, replace(table, columns={}), recording_columns, {}, cue_list.time_formats)

    @property
    def _layout(self) -> Layout:
        def names_tracks_and(*roles: str) -> Callable[[Sequence[str]], bool]:
            def is_header(header: Sequence[str]) -> bool:
                found = self._columns_of(header)
                return not found.keys().isdisjoint(_NAMING_ROLES) and not found.keys().isdisjoint(roles)

            return is_header

        return replace(
            ANNOTATIONS,
            kind="A table of plays",
            other_headers=(names_tracks_and("start"), names_tracks_and("recording", "duration")),
            remedy="It needs a header row with reference_id and query_id, or such as Recording, Title, Start, End; "
            "name other columns with --column ROLE=NAME. Audacity's labels, a CUE sheet, and a tracklist with lines "
            "such as `12:40 Artist - Title` need no header.",
        )

    def named_in(self, header: Sequence[str]) -> dict[str, str]:
        """Return the columns that the user has named and this header has, by role."""
        by_letters = {letters_of(name): name for name in header} | {"": ""}
        wanted = {role: letters_of(ANNOTATIONS.column_name(name)) for role, name in self.named_columns.items()}
        return {role: by_letters[letters] for role, letters in wanted.items() if letters in by_letters}

    def _columns_of(self, header: Sequence[str]) -> dict[str, str]:
        """Return the likeliest column for each role that has one."""
        named = self.named_in(header)
        free = [name for name in header if name not in named.values()]
        found = {role: next((name for name, _ in _candidates(role, free)), "") for role in ROLES}
        return {role: name for role, name in (found | named).items() if name}

    def _of_table(self, table: Table, namesake: str) -> Sheet:
        table = _with_stated_time_format(replace(table, frame_rate=self.frame_rate))
        header = list(table.columns)
        if _is_sd_rr_manifest(table):
            return self._of_sd_rr_manifest(table)
        filled = [name for name in header if has_times(table, name)]
        named = self.named_in(header)
        columns = {role: name for role, name in self._columns_of(header).items() if role not in _TIME_ROLES}
        columns |= {role: name for role, name in self._columns_of(filled).items() if role in _TIME_ROLES}
        has_own_times = _has_own_times(table, columns) or not named.keys().isdisjoint(_TIME_ROLES)
        if ANNOTATIONS.has_required(header) and not has_own_times and not any(named.values()):
            plain = {"track_id": "reference_id"} | {
                role: columns[role] for role in ("isrc", "score") if role in columns
            }
            if "query_begin" in filled:
                plain |= {"start": "query_begin", "end": "query_end"}
            details = table.without_columns({*ID_COLUMNS, *RANGE_COLUMNS}).with_columns(self._tags(table))
            return Sheet(table, namesake, plain, details, ["query_id"], {}, ("seconds",), is_plain=True)
        if "start" not in columns and (message := unread_times(table)):
            raise AfbError(message)
        _check_no_unread_times(table, columns)
        # Beside titles alone, a tempo is in beats a minute.
        kept = set(ANNOTATIONS.optional if "reference_begin" in header else SCORING_COLUMNS) - set(RANGE_COLUMNS)
        details = replace(table, columns={name: cells for name, cells in table.columns.items() if name in kept})
        free = [name for name in header if name not in named.values()]
        recording_columns = [named["recording"]] if "recording" in named else dict(_candidates("recording", free))
        stated = {role: dict(_candidates(role, [columns[role]])) for role in _TIME_ROLES if role in columns}
        units_s = {role: unit_s for role, units in stated.items() for unit_s in units.values() if unit_s}
        may_be_lengths = letters_of(columns.get("start", "")) == "time" and columns.keys().isdisjoint(_TIME_ROLES[1:])
        return Sheet(
            table,
            namesake,
            columns,
            details.with_columns(self._tags(table, _USUAL_TAGS)),
            list(filter(None, recording_columns)),
            units_s,
            _formats_of_time_column(header) if may_be_lengths and "start" not in named else (),
            is_recording_column_named="recording" in named,
        )

    def _of_sd_rr_manifest(self, table: Table) -> Sheet:
        """Return the plays of SD-RR's manifest, where each query is one excerpt from end to end."""
        duration = next(name for name in table.columns if letters_of(name) == "querydurationseconds")
        table = table.with_columns({"query_begin": ["0"] * len(table)})
        columns = {"track_id": "reference_id", "start": "query_begin", "duration": duration}
        return Sheet(table, "", columns, replace(table, columns=self._tags(table)), ["query_id"], {}, ("seconds",))

    def _tags(self, table: Table, usual: Sequence[str] = ()) -> dict[str, Sequence[str]]:
        headers = {letters_of(header): header for header in table.columns}
        tags = {header: cells for header, cells in table.columns.items() if header.startswith(TAG_PREFIX)}
        for name in [*usual, *self.tag_columns]:
            if header := headers.get(letters_of(name)):
                tags[TAG_PREFIX + re.sub(r"\W+", "_", name.casefold()).strip("_")] = table.cells(header)
            elif name in self.tag_columns:
                raise AfbError(f"{table.source} has no column {name!r} for --tag. It has {some_of(table.columns, 12)}.")
        return tags


def role_of(name: str) -> str:
    """Return the role that a user means, by its own name or by one of its headers, such as `query_id`."""
    letters = letters_of(name)
    for role, headers in ROLES.items():
        if letters in (letters_of(role), *headers.split()):
            return role
    raise AfbError(f"--column has no role {name!r}. Choose from {', '.join(ROLES)}.")


def _candidates(role: str, header: Sequence[str]) -> Iterator[tuple[str, float | None]]:
    """Yield the columns that may have this role, likeliest first, each with the seconds in any unit that it states."""
    by_letters = {letters_of(cell): cell for cell in reversed(header)}
    # Without an onset beside it, an offset is more likely a place in the track.
    more = ["offset"] if role == "end" and "onset" in by_letters else []
    for letters in [*ROLES[role].split(), *more]:
        for unit, unit_s in _UNITS_S.items() if role in _TIME_ROLES else [("", None)]:
            if letters + unit in by_letters:
                yield by_letters[letters + unit], unit_s


def _formats_of_time_column(header: Sequence[str]) -> tuple[str, ...]:
    """Return the ways in which a column named `Time` can be read.

    A lone `Time` may be a start or a length. Beside a tempo, as in a DJ program's export, it is usually a length.
    """
    return ("lengths",) if "bpm" in map(letters_of, header) else ("seconds", "lengths")


def _is_sd_rr_manifest(table: Table) -> bool:
    return {"queryid", "referenceid", "referencebegin", "querydurationseconds"} <= set(map(letters_of, table.columns))


def _has_own_times(table: Table, columns: Mapping[str, str]) -> bool:
    """Return whether the query's times are under other headers than Pex's, or are not plain elapsed times."""
    if "start" not in columns:
        return False
    if columns.get("end") == "query_end":
        return any(TIMECODE.fullmatch(cell.strip()) for cell in table.cells(columns["start"])[:1])
    # Beside Pex's IDs, a lone `time` could be anything, and a lone `query_begin` has lost its end.
    return letters_of(columns["start"]) not in ("time", "timestamp", "querybegin") or "duration" in columns


def _check_no_unread_times(table: Table, columns: Mapping[str, str]) -> None:
    """Refuse a table that has times in a column which was not read.

    A table that seems to give only starts may have its ends under a header that we do not know.
    """
    if "start" not in columns or "end" in columns or "duration" in columns or not len(table):
        return
    others = (name for name in table.columns if name not in columns.values() and name not in RANGE_COLUMNS)
    if unread := [name for name in others if all(re.match(r" *\d+:\d\d", cell) for cell in table.cells(name))]:
        raise AfbError(
            f"{table.source}: {some_of([columns['start'], *unread])} hold times. Name one Start, and one End or "
            f"Duration, as in --column end={unread[0]!r}."
        )


def _with_stated_time_format(table: Table) -> Table:
    """Adobe Audition says in a column of its own whether its markers count samples or frames."""
    column = next((name for name in table.columns if letters_of(name) == "timeformat"), "")
    stated = " ".join(set(table.texts(column)))
    if frames := re.search(r"([0-9]+(?:\.[0-9]+)?) fps", stated):
        return replace(table, frame_rate=table.frame_rate or float(frames[1]) or None)
    if samples := re.fullmatch(r"([1-9][0-9]+) Hz", stated):
        for name in (name for name in table.columns if letters_of(name) in ("start", "duration")):
            cells = ["" if count is None else f"{count / int(samples[1]):.6f}" for count in table.numbers(name)]
            table = table.without_columns({name}).with_columns({f"{name} seconds": cells})
    return table


def files_in(folder: Path) -> list[Path]:
    """Return the files in a folder that may hold plays. The recordings may lie among them."""
    files = sorted(path for path in folder.rglob("*") if path.is_file())
    files = [path for path in files if not any(part[0] in ".~" for part in path.relative_to(folder).parts)]
    files = [path for path in files if path.suffix.lower() not in MEDIA_EXTENSIONS]
    wanted = [
        path for path in files if path.suffix.lower() in SHEET_EXTENSIONS and not path.name.endswith(NAMES_SUFFIX)
    ]
    if others := sorted(set(files) - set(wanted)):
        notices.info(f"{folder}: not reading {some_of(path.name for path in others)} as annotations.")
    return wanted
