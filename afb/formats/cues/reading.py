"""Tell which layout a file has, and gather a file or a folder of them into one table."""

import os
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from afb.errors import AfbError, notices, some_of
from afb.formats.cues import cue_sheets, labels, spreadsheets, tracklists
from afb.formats.cues.cue import NAMESAKE_COLUMN, is_cue_sheet, table_of_cues
from afb.formats.file_names import MEDIA_EXTENSIONS, Spelling
from afb.formats.spans import ID_COLUMNS, has_times
from afb.formats.table import ORIGIN_COLUMN, NoHeader, Table, TableSource, read_sheets, read_table, table_of_text
from afb.formats.text import read_text
from afb.formats.workbooks import is_workbook
from afb.runtime.files import path_to_text

BLANK_COLUMN = "is_blank"  # marks the one row that stands for a file without cues
NAMES_SUFFIX = ".names.csv"
_EXTENSIONS = (".csv", ".tsv", ".txt", ".lab", ".cue", ".xlsx", ".xlsm", ".xlsb", ".xls", ".ods", ".gz")
_SNIFFED_CHARACTERS = 100_000


@dataclass(frozen=True)
class CueReader:
    frame_rate: float | None = None
    tag_columns: Sequence[str] = ()

    def read(self, source: TableSource) -> Table:
        """A plain annotation file stays as it is. Any other table has a column with each row's origin."""
        if not isinstance(source, str | os.PathLike):
            table = self._of_table(read_table(source, spreadsheets.LAYOUT), "recording")
            return _joined([(table, "recording")], table.source) if is_cue_sheet(table) else table
        path = Path(source)
        if path.is_dir():
            names = {file: file.relative_to(path).as_posix() for file in files_in(path)}
            return _joined([part for file, name in names.items() for part in self._parts(file, name)], str(source))
        parts = list(self._parts(path, path.name))
        is_plain = len(parts) == 1 and not is_cue_sheet(parts[0][0])
        return parts[0][0] if is_plain else _joined(parts, str(source))

    def _parts(self, path: Path, name: str) -> Iterator[tuple[Table, str]]:
        """Each table with the name that it would give to a recording."""
        recording = path_to_text(name).removesuffix(".gz")
        recording = recording.removesuffix(Path(recording).suffix)
        if not is_workbook(path):
            yield self._of_text(read_text(path), str(path), recording), recording
            return
        sheets = read_sheets(path, spreadsheets.LAYOUT)
        for sheet, table in sheets.items():
            namesake = sheet if len(sheets) > 1 else recording
            yield self._of_table(table, namesake), namesake

    def _of_table(self, table: Table, recording: str) -> Table:
        return spreadsheets.read(replace(table, frame_rate=self.frame_rate), recording, self.tag_columns)

    def _of_text(self, text: str, source: str, recording: str) -> Table:
        try:
            table = table_of_text(text, source, spreadsheets.LAYOUT)
        except NoHeader:
            for layout in (cue_sheets, labels, tracklists):
                if layout.SIGN.search(text[:_SNIFFED_CHARACTERS]):
                    if self.tag_columns:
                        notices.warning(f"{source} has no columns, so --tag gives its cues no tag.")
                    return layout.read(text, source, recording)
            if not text.strip() and not source.lower().endswith(".csv"):  # a recording without labels
                return table_of_cues([], source)
            raise
        return self._of_table(table, recording)


def files_in(folder: Path) -> list[Path]:
    """Those that may hold annotations. The recordings may lie among them."""
    files = sorted(path for path in folder.rglob("*") if path.is_file())
    files = [path for path in files if not any(part[0] in ".~" for part in path.relative_to(folder).parts)]
    files = [path for path in files if path.suffix.lower() not in MEDIA_EXTENSIONS]
    wanted = [path for path in files if path.suffix.lower() in _EXTENSIONS and not path.name.endswith(NAMES_SUFFIX)]
    if others := sorted(set(files) - set(wanted)):
        notices.info(f"{folder}: not reading {some_of(path.name for path in others)} as annotations.")
    return wanted


def _joined(parts: Sequence[tuple[Table, str]], source: str) -> Table:
    timed = [table for table, _ in parts if len(table) and has_times(table, "query_begin")]
    untimed = [table for table, _ in parts if any(table.texts("title")) and not has_times(table, "query_begin")]
    if timed and untimed:
        raise AfbError(f"{timed[0].source} gives times, and {untimed[0].source} does not. Score them apart.")
    tables = []
    for table, namesake in parts:
        if not len(table) and is_cue_sheet(table):  # its recording holds no known music
            table = Table(table.source, {"query_id": [namesake], BLANK_COLUMN: ["yes"]}, [1])
        is_of_one = len({Spelling.of(name).stem for name in table.cells("query_id")}) == 1
        origins = [table.place(row) for row in range(len(table))]
        tables.append(
            table.with_columns({ORIGIN_COLUMN: origins, NAMESAKE_COLUMN: [namesake if is_of_one else ""] * len(table)})
        )
    names = dict.fromkeys(
        [*ID_COLUMNS, *(name for one in tables for name in one.columns), ORIGIN_COLUMN, NAMESAKE_COLUMN]
    )
    columns = {name: [cell for table in tables for cell in table.cells(name)] for name in names}
    return Table(source, dict(columns), range(sum(map(len, tables))), line_word="")
