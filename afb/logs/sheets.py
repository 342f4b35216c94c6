"""Any file of plays as a *sheet*: a table, with the role of each column. Annotations and results are read alike.

Nothing is resolved here. Names and times stay as they are written.
"""

import re
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import datetime
from functools import cached_property, partial
from itertools import product
from pathlib import Path

from afb.corpus.credits import ARTIST_SEPARATOR, Credits, Name
from afb.errors import AfbError, notices, some_of
from afb.formats.annotations import ANNOTATIONS, SCORING_COLUMNS
from afb.formats.spans import ID_COLUMNS, QUERY_COLUMNS, RANGE_COLUMNS, has_times, unread_times
from afb.formats.table import (
    ORIGIN_COLUMN,
    NoHeader,
    Table,
    TableKind,
    header_key,
    read_table,
    read_workbook,
    table_of_text,
)
from afb.formats.table_writing import from_spreadsheet_text
from afb.formats.tags import TAG_PREFIX
from afb.formats.text import decode
from afb.formats.times import TIMECODE
from afb.formats.workbooks import BARE_FORMULA, is_workbook
from afb.logs.columns import (
    NESTED_VALUES,
    Header,
    NamedColumns,
    column_named,
    declared_roles,
    header_tests,
    recognised_layout,
    usual_roles,
)
from afb.logs.cue_lists import CUE_SHEET_FORMS, read_cue_list
from afb.logs.json_rows import read_json
from afb.logs.layouts import NAMING_ROLES, TIME_ROLES, UNITS_S, Layout, general_layout, layout_named
from afb.logs.options import CueOptions, LogFile
from afb.logs.titles import with_version
from afb.logs.xml_rows import has_xml_rows, read_xml
from afb.runtime.files import MEDIA_EXTENSIONS, path_to_text

_UNREADABLE_CELLS = {
    NESTED_VALUES: "this holds objects. Take them apart with `rows` in a layout file of your own.",
    BARE_FORMULA: "this formula was never calculated. Open the workbook in a spreadsheet program, and save it.",
}
NAMES_SUFFIX = ".names.csv"
SHEET_EXTENSIONS = (
    *(".csv", ".tsv", ".txt", ".lab", ".cue", ".xml", ".json", ".gz"),
    *(".xlsx", ".xlsm", ".xlsb", ".xls", ".ods"),
)
_NEVER_EMPTY = (".csv", ".tsv", ".xml", ".json")  # without a header or a bracket, the export has failed
_USUAL_TAGS = ("channel", "station", "device", "phone", "place", "venue")
_PLAIN_ROLES = {
    "track_id": ["reference_id"],
    "isrc": ["isrc"],
    "start": ["query_begin"],
    "end": ["query_end"],
    "reference_begin": ["reference_begin"],
    "reference_end": ["reference_end"],
    "score": ["score", "confidence"],
}
_JSON = re.compile(r'\s*(\{\s*["}]|\[\s*[{\]])')
_REMEDY = (
    "It needs a header row with reference_id and query_id, or such as Recording, Title, Start, End; name other columns "
    "with --column ROLE=NAME. Audacity's labels, a CUE sheet, and a tracklist with lines such as "
    "`12:40 Artist - Title` need no header."
)


@dataclass(frozen=True, eq=False)
class Sheet:
    """One table of plays. A *plain* one has Pex's or BAF's columns, whose IDs are exact and whose times are seconds."""

    file: LogFile
    table: Table
    layout: Layout
    default_recording: str  # the name of its file, or of its page in a workbook
    columns: Mapping[str, str]  # by role
    details: Table  # the columns that go into the annotations unchanged, such as tags and Pex's distortions
    recording_columns: Sequence[str] = ()
    unknown_columns: Sequence[str] = ()
    named_roles: Collection[str] = ()  # those whose column the user has chosen
    usual_forms: Sequence[str] = ()  # of its times, if its kind of file has its own
    stated_forms: frozenset[str] = frozenset()  # by the user or the layout
    units_s: Mapping[str, float] = field(default_factory=dict)  # by role, where a header or the layout states one
    is_plain: bool = False
    is_encoding_guessed: bool = False
    # `on_recordings` settles these, and the role `recording`.
    names_recordings: bool = False  # or else its rows have only the file's name, or a programme's
    possible_recordings: frozenset[str] = frozenset()  # that the rows may lie in, as far as any are known

    @property
    def is_cue_sheet(self) -> bool:
        return not set(CUE_SHEET_FORMS).isdisjoint(self.usual_forms)

    @property
    def is_in_plain_seconds(self) -> bool:
        return self.is_plain and bool(self.usual_forms) and not (self.stated_forms or self.file.delay_s)

    @property
    def duration_role(self) -> str:
        return "duration" if self.has("duration") else "length"

    @property
    def recording_ids(self) -> Sequence[str]:
        """Of each row. A name that no recording has stays as it is written."""
        return self.table.cells(self.columns["recording"])

    def has(self, *roles: str) -> bool:
        """Tell whether a column has any of these roles."""
        return not self.columns.keys().isdisjoint(roles)

    def with_role(self, role: str, cells: Sequence[str]) -> "Sheet":
        """Return the sheet with a column that its file does not have."""
        column = f"({role})"
        return replace(self, table=self.table.with_columns({column: cells}), columns={**self.columns, role: column})

    def cells(self, role: str) -> list[str]:
        """Return the text in each row, which is empty if no column has this role."""
        return [from_spreadsheet_text(cell.strip()) for cell in self.table.cells(self.columns.get(role, ""))]

    def texts(self, role: str) -> list[str]:
        """Return the cells of an optional role, in which `NA` and the like count as empty."""
        return list(map(from_spreadsheet_text, self.table.texts(self.columns.get(role, ""))))

    def header(self, *roles: str) -> str:
        """Return the header, as the file spells it, of the first of these roles that a column has."""
        column = next((self.columns[role] for role in roles if self.has(role)), "")
        return self.table.headers.get(column, column)

    @cached_property
    def names(self) -> list[Name]:
        """How each row names its track."""
        written_ids = self.table.identifiers("reference_id") if self.is_plain else self.cells("track_id")
        if not self.has(*Credits._fields):
            return list(map(Name, written_ids))
        titles, artists = self.cells("title"), self.texts("artist")
        if self.has("version"):
            titles = list(map(with_version, titles, self.texts("version")))
        if separator := self.layout.artist_separator:
            artists = [artist.replace(separator, f"{ARTIST_SEPARATOR} ") for artist in artists]
        return list(map(Name, written_ids, map(Credits, titles, artists, self.texts("isrc"))))

    def scores(self) -> list[float | None]:
        """Return each row's score. A vendor may write it as a percentage."""
        column = self.columns.get("score", "")
        cells = [cell.strip().removesuffix("%") for cell in self.table.cells(column)]
        return self.table.with_columns({column: cells}).numbers(column)

    @cached_property
    def rows_of_nothing(self) -> set[int]:
        """The rows that the layout says are no play, such as a vendor's "no result"."""
        return {
            row
            for name, values in self.layout.nothing.items()
            if (column := column_named(self.table.columns, name))
            for row, cell in enumerate(self.table.cells(column))
            if cell.strip() in values or cell.strip().removesuffix(".0") in values
        }

    def without(self, rows: set[int]) -> "Sheet":
        return replace(self, table=self.table.without(rows), details=self.details.without(rows)) if rows else self

    def listed_files(self, side: str) -> Iterator[tuple[str, str]]:
        """Yield the path and the ID of each `query` or `reference` that the sheet names itself, as SD-RR's does."""
        if f"{side}_path" in self.columns:
            pairs = zip(self.cells(f"{side}_path"), self.table.cells(f"{side}_id"), strict=True)
            yield from ((path, file_id.strip()) for path, file_id in pairs if path)


def open_sheets(file: LogFile, options: CueOptions) -> list[Sheet]:
    """Return the sheets of a DataFrame, a file, or a folder of files."""
    layout = layout_named(file.layout) if file.layout else None
    opener = _Opener(file, options, layout, NamedColumns.of(options.columns))
    if not (path := file.path):
        return [opener.from_table(read_table(file.source, opener.kind), "recording", layout)]
    paths, folder = (files_in(path), path) if path.is_dir() else ([path], path.parent)
    if not paths and (unread := [path.name for path in folder.glob("[!.]*") if path.is_file()]):
        raise AfbError(f"{folder} has no file that afb reads, but only {some_of(unread)}. Save them as CSV or JSON.")
    return [sheet for path in paths for sheet in opener.from_file(path, path.relative_to(folder).as_posix())]


def check_named_columns(sheets: Sequence[Sheet], options: CueOptions) -> None:
    """Refuse a --column that none of the files has, since ignoring it could give another reading."""
    headers = {column: sheet.table.headers.get(column, column) for sheet in sheets for column in sheet.table.columns}
    for name in NamedColumns.of(options.columns).names:
        if not column_named(headers, name):
            raise AfbError(
                f"no file has the column {name!r}. Name one of {some_of(headers.values(), 20)} with --column."
            )


@dataclass(frozen=True)
class _Opener:
    file: LogFile
    options: CueOptions
    layout: Layout | None  # if the user has named one
    named: NamedColumns

    @property
    def kind(self) -> TableKind:
        tests = tuple(header_tests(self.layout, self.named))
        return replace(ANNOTATIONS, name="A table of plays", other_headers=tests, remedy=_REMEDY)

    @property
    def tag_columns(self) -> Sequence[str]:
        named = () if self.file.is_results else self.options.tag_columns
        return [named] if isinstance(named, str) else named

    def from_file(self, path: Path, name: str) -> list[Sheet]:
        name = path_to_text(name).removesuffix(".gz")
        name = name.removesuffix(Path(name).suffix)
        if is_workbook(path):
            pages = read_workbook(path, self.kind)
            return [self.from_table(pages[page], page if len(pages) > 1 else name, self.layout) for page in pages]
        text, is_guessed = decode(path, self.options.encoding)
        return [replace(self._from_text(text, str(path), name), is_encoding_guessed=is_guessed)]

    def _from_text(self, text: str, source: str, default_recording: str) -> Sheet:
        if _JSON.match(text):
            table, layout = read_json(text, source, self.layout)
            return self.from_table(table, default_recording, layout)
        if has_xml_rows(text):
            return self.from_table(read_xml(text, source), default_recording, self.layout)
        try:
            return self.from_table(table_of_text(text, source, self.kind), default_recording, self.layout)
        except NoHeader:
            is_without_labels = not text.strip() and not source.lower().endswith(_NEVER_EMPTY)
            cue_list = (Table(source, {}, []), ()) if is_without_labels else read_cue_list(text, source)
            if not cue_list or self.file.layout not in (None, "general"):
                raise
        table, usual_forms = cue_list
        if self.tag_columns:
            notices.warning(f"{source} has no columns, so --tag gives its cues no tag.")
        return replace(
            self._without_roles(table, default_recording, general_layout()),
            columns={role: role for role in table.columns if role != "recording"},
            recording_columns=["recording"] if "recording" in table.columns else [],
            usual_forms=usual_forms,
        )

    def _without_roles(self, table: Table, default_recording: str, layout: Layout) -> Sheet:
        times = self.file.times or layout.times or (self.file.is_results and self.options.result_times) or ""
        stated_forms = frozenset(form.strip() for form in times.split(",") if form)
        table, details = replace(table, frame_rate=self.options.frame_rate), replace(table, columns={})
        return Sheet(self.file, table, layout, default_recording, {}, details, stated_forms=stated_forms)

    def from_table(self, table: Table, default_recording: str, layout: Layout | None) -> Sheet:
        table = table.with_columns(table.unnamed_columns)
        layout, named = layout or recognised_layout(table.columns), self.named.within(table.columns)
        sheet = self._without_roles(table, default_recording, layout)
        if not table.columns:  # JSON or XML without a row
            return sheet
        if layout.is_general and not named.by_role and _is_plain(table):
            return self._plain(sheet)
        if layout.is_general:
            roles = usual_roles(table, named, self.tag_columns)
        else:
            roles = declared_roles(table, layout, named)
        # Beside titles alone, a tempo is in beats a minute.
        has_distortions = layout.is_general and "reference_begin" in table.columns
        kept = set(ANNOTATIONS.optional if has_distortions else SCORING_COLUMNS) - set(RANGE_COLUMNS)
        details = table.without_columns(table.columns.keys() - kept).with_columns(self._tags(table, _USUAL_TAGS))
        named_roles = named.by_role.keys() if layout.is_general else {"recording", *roles.columns}
        sheet = replace(sheet, **roles._asdict(), details=details, named_roles=named_roles)
        for role in layout.constants.keys() - roles.columns.keys():
            sheet = sheet.with_role(role, [layout.constants[role]] * len(table))
        if not sheet.has(*NAMING_ROLES):
            raise AfbError(
                f"{table.source} has no column that names the track (found: {some_of(table.columns, 8)}). Name it with "
                "--column title=NAME, or describe the file in a layout."
            )
        for column, (mark, problem) in product(sheet.columns.values(), _UNREADABLE_CELLS.items()):
            if mark in sheet.table.cells(column):
                table.refuse(table.cells(column).index(mark), column, problem)
        if not sheet.has("start") and (timed := sheet.header("end", "reference_begin")):
            remedy = "Add a column of starts, or if another one holds them, name it with --column start=NAME."
            raise AfbError(f"{table.source} has {timed!r}, but no start. {remedy}")
        if header_key(sheet.header("start")) == "time" and not (sheet.has("end", "duration") or named_roles):
            sheet = replace(sheet, usual_forms=("seconds", "lengths"))
        return _with_stated_forms(sheet)

    def _plain(self, sheet: Sheet) -> Sheet:
        table = sheet.table
        if message := unread_times(table):
            raise AfbError(message)
        found = {role: column_named(table.columns, *names) or "" for role, names in _PLAIN_ROLES.items()}
        if ORIGIN_COLUMN in table.columns:  # afb wrote it from a log, whose titles a vendor's results will have too
            found |= {"title": "title", "artist": "artist"}
        details = table.without_columns({*ID_COLUMNS, *RANGE_COLUMNS, *table.unnamed_columns})
        return replace(
            sheet,
            columns={role: column for role, column in found.items() if role == "track_id" or has_times(table, column)},
            details=details.with_columns(self._tags(table)),
            recording_columns=["query_id"],
            usual_forms=() if any(":" in cell for cell in table.cells("query_begin")[:1]) else ("seconds",),
            is_plain=True,
        )

    def _tags(self, table: Table, usual: Sequence[str] = ()) -> dict[str, Sequence[str]]:
        tags = {header: cells for header, cells in table.columns.items() if header.startswith(TAG_PREFIX)}
        for name in [*usual, *self.tag_columns]:
            if column := column_named(table.columns, name):
                tags[TAG_PREFIX + re.sub(r"\W+", "_", name.casefold()).strip("_")] = table.cells(column)
            elif name in self.tag_columns:
                raise AfbError(f"{table.source} has no column {name!r} for --tag. It has {some_of(table.columns, 12)}.")
        return tags


def _is_plain(table: Table) -> bool:
    """Tell whether it has Pex's IDs, and no times in the query but under Pex's headers."""
    if not ANNOTATIONS.has_required(list(table.columns)):
        return False
    if has_times(table, "query_end"):
        return not any(TIMECODE.fullmatch(cell.strip()) for cell in table.cells("query_begin")[:1])
    usual = general_layout().columns
    # Beside Pex's IDs, a lone `time` could be anything, and a lone `query_begin` has lost its end.
    timed = {*usual["start"], *usual["end"], *usual["duration"]} - {"Time", "Timestamp", *QUERY_COLUMNS}
    filled = {"".join(Header.of(column).words) for column in table.columns if has_times(table, column)}
    starts = filled & set(map(header_key, usual["start"]))
    return not starts or filled.isdisjoint(map(header_key, timed))


def _with_stated_forms(sheet: Sheet) -> Sheet:
    """Return the sheet with the units that are stated, and with ISO times for those that have a pattern."""
    table, forms = sheet.table, sheet.layout.forms
    timed = [role for role in TIME_ROLES if role in sheet.columns]
    units_s = {role: UNITS_S.get(forms.get(role, "")) or Header.of(sheet.header(role)).unit_s for role in timed}
    for role in (role for role in timed if "%" in forms.get(role, "")):
        column = sheet.columns[role]
        table = table.with_columns({column: table.parsed(column, partial(_in_iso_form, forms[role], role))})
    # Adobe Audition says in a column of its own whether its markers count samples or frames.
    stated = " ".join(set(table.texts(column_named(table.columns, "Time Format") or "")))
    if frames := re.search(r"([0-9]+(?:\.[0-9]+)?) fps", stated):
        table = replace(table, frame_rate=table.frame_rate or float(frames[1]) or None)
    if samples := re.fullmatch(r"([1-9][0-9]+) Hz", stated):
        units_s = dict.fromkeys(timed, 1 / int(samples[1]))
    return replace(sheet, table=table, units_s={role: unit_s for role, unit_s in units_s.items() if unit_s})


def _in_iso_form(pattern: str, role: str, cell: str) -> str:
    if not cell.strip():
        return ""
    try:
        time = datetime.strptime(cell.strip(), pattern)
    except (ValueError, re.error):
        raise ValueError(f"does not have the layout's form, {pattern}. Correct one of them.") from None
    if role == "date":
        return time.date().isoformat()
    return time.isoformat(" ") if re.search("%[yYc]", pattern) else time.timetz().isoformat()


def files_in(folder: Path) -> list[Path]:
    """Return the files in a folder that may hold plays. The recordings may lie among them."""
    files = sorted(path for path in folder.rglob("*") if path.is_file())
    files = [path for path in files if not any(part[0] in ".~" for part in path.relative_to(folder).parts)]
    files = [path for path in files if path.suffix.lower() not in MEDIA_EXTENSIONS]
    wanted = [
        path for path in files if path.suffix.lower() in SHEET_EXTENSIONS and not path.name.endswith(NAMES_SUFFIX)
    ]
    if any(path.suffix.lower() != ".json" for path in wanted):  # beside tables, JSON is usually about something else
        wanted = [path for path in wanted if path.suffix.lower() != ".json"]
    if others := sorted(set(files) - set(wanted)):
        notices.info(f"{folder}: not reading {some_of(path.name for path in others)} as annotations.")
    return wanted
