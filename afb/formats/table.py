"""The one table reader, for annotations, matches and track lists as people really save them.

It finds the header and the separator, and hands out columns as text or numbers. Every refusal names the file,
the line and the column. Empty rows and repeated headers are the only rows that it leaves out.
"""

import csv
import io
import math
import os
import re
import unicodedata
from collections.abc import Callable, Container, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cache, cached_property, partial
from itertools import chain, islice, product
from pathlib import Path
from typing import TYPE_CHECKING, Any, NoReturn, TypeAlias, TypeVar, Union

from afb.errors import AfbError, notices, some_of
from afb.formats.text import read_text
from afb.formats.times import clock_s
from afb.formats.workbooks import is_workbook, sheet_texts
from afb.limits import MAX_FIELD_CHARACTERS, MAX_TABLE_COLUMNS, MAX_TABLE_ROWS
from afb.runtime.files import PathLike

if TYPE_CHECKING:
    import pandas as pd

TableSource: TypeAlias = Union[PathLike, "pd.DataFrame", list[Any], tuple[Any, ...]]  # dicts or named tuples

Value = TypeVar("Value")
HeaderTest = Callable[[Sequence[str]], bool]
ORIGIN_COLUMN = "cue_origin"  # in the annotations that afb writes: the file and line that each row came from
_SEPARATORS = ",;\t| "
_MAX_TITLE_LINES = 50
_MISSING = frozenset({"", "-", "na", "n/a", "#n/a", "<na>", "nan", "null", "none", "\\n"})
_NUMBER = re.compile(r"[+-]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][+-]?[0-9]+)?")
_GROUPED = re.compile(r"[+-]?[1-9][0-9]{0,2}([.,'’ ])[0-9]{3}(\1[0-9]{3})*")
_GROUPED_WITH_DECIMALS = re.compile(r"[+-]?[1-9][0-9]{0,2}([.,'’ ])[0-9]{3}(\1[0-9]{3})*(?!\1)[.,][0-9]+")
_DECIMAL_POINT = re.compile(r"[+-]?[0-9]*\.[0-9]+")
_DECIMAL_COMMA = re.compile(r"[+-]?[0-9.]*,[0-9]+([eE][+-]?[0-9]+)?")
_UNIT = re.compile(r"\s*[(\[](s|sec|secs|seconds|%|cents|hz|db)[)\]]$")
_LONG_FIELD = f"a cell is longer than the limit of {MAX_FIELD_CHARACTERS:,} characters. Look for an open quote."
_OTHER_SPELLINGS = {"reference": "ref", "begin": "start", "end": "stop", "color": "colour", "file": "path", "id": ""}
_TIME_ENDINGS = ("", "time", "s", "sec", "seconds")
_TRUTH_WORDS = {"true": "1", "yes": "1", "false": "0", "no": "0"}
_reader = partial(csv.reader, skipinitialspace=True)


class NoHeader(AfbError):
    """The text is not a table of the wanted kind."""


def header_key(header: str) -> str:
    """Return what all spellings of a header have in common: its letters and digits in lower case, less any unit."""
    spelling = _UNIT.sub("", unicodedata.normalize("NFKC", header).strip().casefold())
    return re.sub(r"[\W_]+", "", spelling)


@dataclass(frozen=True)
class TableKind:
    """What one kind of table holds."""

    name: str
    required: tuple[str, ...]
    optional: tuple[str, ...] = ()
    free_text: bool = False  # whether its other columns may hold long prose
    # Tried in turn if no line has the required columns. Each says whether these cells will do as a header.
    other_headers: tuple[HeaderTest, ...] = ()
    remedy: str = ""

    def has_required(self, header: Sequence[str]) -> bool:
        return set(self.required) <= set(header)

    def column_name(self, header: str) -> str:
        """Return our name for a header, however it is spelled. An unknown one stays as it is."""
        return self._names_by_letters.get(header_key(header), header.strip())

    @cached_property
    def _names_by_letters(self) -> dict[str, str]:
        names = {}
        for name in (*self.required, *self.optional):
            words = [(word, _OTHER_SPELLINGS.get(word, word)) for word in name.split("_")]
            endings = _TIME_ENDINGS if name.endswith(("_begin", "_end")) else ("",)
            names.update({"".join(parts): name for parts in product(*words, endings)})
        return names


@dataclass(frozen=True)
class Table:
    source: str
    columns: dict[str, Sequence[str]]
    lines: Sequence[int]
    line_word: str = "line"
    frame_rate: float | None = None  # of any timecode in it
    headers: Mapping[str, str] = field(default_factory=dict)  # as the file spells them, by our names for them
    separator: str = ","
    unnamed_columns: Mapping[str, Sequence[str]] = field(default_factory=dict)  # as `column 3`
    title: str = ""  # the lines above the header

    def __len__(self) -> int:
        return len(self.lines)

    def place(self, row: int) -> str:
        return f"{self.source}, {self.line_word} {self.lines[row]}"

    def refuse(self, row: int, column: str, problem: str) -> NoReturn:
        raise AfbError(f"{self.place(row)}, column {self.headers.get(column, column)}: {problem}")

    def without(self, rows: set[int]) -> "Table":
        kept = [row for row in range(len(self)) if row not in rows]
        columns: dict[str, Sequence[str]] = {name: [cells[row] for row in kept] for name, cells in self.columns.items()}
        return replace(self, columns=columns, lines=[self.lines[row] for row in kept])

    def with_columns(self, columns: Mapping[str, Sequence[str]]) -> "Table":
        return replace(self, columns={**self.columns, **columns})

    def without_columns(self, names: Container[str]) -> "Table":
        return replace(self, columns={name: cells for name, cells in self.columns.items() if name not in names})

    def cells(self, column: str) -> Sequence[str]:
        return self.columns.get(column) or [""] * len(self)

    def texts(self, column: str) -> list[str]:
        """Return a column of optional text, in which `NA` and the like count as empty."""
        cells = self.cells(column)
        texts = {cell: "" if cell.strip().lower() in _MISSING else cell.strip() for cell in set(cells)}
        return [texts[cell] for cell in cells]

    def words(self, column: str) -> list[str]:
        """Return a column of optional words in lower case, however they were typed."""
        texts = self.texts(column)
        words = {text: _word(text) for text in set(texts)}
        return [words[text] for text in texts]

    def identifiers(self, column: str) -> list[str]:
        """Return a column of text that every row must have. `NA` may well be a name."""
        cells = [cell.strip() for cell in self.cells(column)]
        if "" in cells:
            self.refuse(cells.index(""), column, "the cell is empty. Fill it in, or remove the row.")
        return cells

    def numbers(self, column: str) -> list[float | None]:
        return self.parsed(column, self._number)

    def flags(self, column: str) -> list[bool]:
        """Return which cells are on. An empty one, 0, `no` and `false` are off."""
        return self.parsed(column, lambda cell: bool(self._number(_TRUTH_WORDS.get(_word(cell.strip()), cell))))

    def times_s(self, column: str) -> list[float | None]:
        """Return a column of seconds, clock times or timecode, in seconds."""
        return self.parsed(column, self.time_s)

    def time_s(self, cell: str) -> float | None:
        text = unicodedata.normalize("NFKC", cell).strip()
        if ":" in text or ";" in text:
            return clock_s(text, self.frame_rate)
        return self._number(cell)

    def parsed(self, column: str, parse: Callable[[str], Value]) -> list[Value]:
        """Return what `parse` makes of each cell. Its ValueError becomes a refusal that names the cell."""
        cells = self.cells(column)
        numbers = {}
        for cell in dict.fromkeys(cells):
            try:
                numbers[cell] = parse(cell)
            except ValueError as error:
                self.refuse(cells.index(cell), column, f"{cell.strip()[:40]!r} {error}")
        return [numbers[cell] for cell in cells]

    def _number(self, cell: str) -> float | None:
        text = unicodedata.normalize("NFKC", cell).strip().replace("−", "-")
        if text.lower() in _MISSING:
            return None
        if grouped := _GROUPED_WITH_DECIMALS.fullmatch(text):
            text = text.replace(grouped[1], "")
        elif grouped := _GROUPED.fullmatch(text):
            mark = grouped[1]
            if grouped[2] or mark not in ".,":
                text = text.replace(mark, "")
            elif (mark == ",") != self._has_decimal_commas or (mark == "." and self._may_group_with_points):
                raise ValueError("could be a decimal or have a thousands separator. Write it as 1234 or 1.2340.")
        text = text.replace(",", ".")
        if not _NUMBER.fullmatch(text) or not math.isfinite(number := float(text)):
            raise ValueError("is not a number. Write a plain number, such as 12 or 12.5.")
        return number

    @cached_property
    def _may_group_with_points(self) -> bool:
        """Whether it is as a European spreadsheet saves whole numbers: `70` and `1.200`, and no plain decimal point."""
        if self.separator not in ";\t":
            return False
        columns = [{cell.strip() for cell in cells} for cells in self.columns.values()]
        if any(_DECIMAL_POINT.fullmatch(cell) and not _GROUPED.fullmatch(cell) for cells in columns for cell in cells):
            return False
        return any(any(map(_GROUPED.fullmatch, cells)) and any(map(str.isdigit, cells - {"0"})) for cells in columns)

    @cached_property
    def _has_decimal_commas(self) -> bool:
        return any(
            _DECIMAL_COMMA.fullmatch(cell.strip()) and not _GROUPED.fullmatch(cell.strip())
            for cells in self.columns.values()
            for cell in cells
            if "," in cell
        )


def read_table(source: TableSource, kind: TableKind) -> Table:
    if not isinstance(source, str | os.PathLike):
        return _table_in_memory(source, kind)
    if not is_workbook(Path(source)):
        return table_of_text(read_text(Path(source)), str(source), kind)
    sheets = read_workbook(Path(source), kind)
    if len(sheets) > 1:
        raise AfbError(f"{source} has such a table on the sheets {some_of(sheets)}. Put all the rows on one.")
    return next(iter(sheets.values()))


def read_workbook(path: Path, kind: TableKind) -> dict[str, Table]:
    """Return those of a workbook's sheets that hold such a table, by name."""
    texts = sheet_texts(path)
    tables, refusals = {}, {}
    for name, text in texts.items():
        source = f"{path}, sheet {name}" if len(texts) > 1 else str(path)
        try:
            tables[name] = replace(table_of_text(text, source, kind), line_word="row")
        except NoHeader as error:
            refusals[name] = error
    if not tables:
        raise next(iter(refusals.values()))
    if refusals:
        notices.warning(f"{path}: leaving out the sheet {some_of(map(repr, refusals))}, which has no such header.")
    return tables


def table_of_text(text: str, name: str, kind: TableKind) -> Table:
    if text.count("\n") - text.count("\n\n") > MAX_TABLE_ROWS + _MAX_TITLE_LINES:  # before any time goes into parsing
        raise too_many_rows(name)
    stream = io.StringIO(text)
    written, separator, header_line, is_header = _find_header(stream, name, kind)
    title = text[: stream.tell()].rstrip().rpartition("\n")[0]
    header = list(map(kind.column_name, written))
    rows, lines = [], []
    # Usually query_id, which has the fewest distinct cells to look up.
    telling = header.index(kind.required[-1] if kind.has_required(header) else next(filter(None, header)))
    headers = {cell for cell in header if cell}
    column_name = cache(kind.column_name)
    for line, row in _rows(stream, separator, header_line, name):
        if not "".join(row).strip():
            continue
        looks_like_header = telling < len(row) and column_name(row[telling]) in headers
        if looks_like_header and is_header(names := list(map(column_name, row))):
            if names != header:
                raise AfbError(f"{name}, line {line}: a second header has other columns. Use one order.")
            continue
        rows.append(row)
        lines.append(line)
    if rows and all(len(row) == len(written) + 1 and row[0] == str(n) for n, row in enumerate(rows, 1)):
        written = ["", *written]  # R writes row numbers without a header cell
    table = Table(name, {}, lines, separator=separator, title=title)
    return _checked(table, written, _columns(len(written), rows, lines, name), kind)


def table_of_records(
    rows: Sequence[Mapping[Any, object]], name: str, kind: TableKind, keys: Iterable[str] = ()
) -> Table:
    """Return rows as a table, with a column for each of `keys` and of their own."""
    header = list(dict.fromkeys(chain(keys, *rows)))
    if len(header) > MAX_TABLE_COLUMNS:
        raise AfbError(f"{name} has more than the limit of {MAX_TABLE_COLUMNS:,} columns. Remove unused ones.")
    cells = [[_cell_text(row.get(key)) for row in rows] for key in header]
    return _checked(Table(name, {}, range(1, len(rows) + 1), "row"), list(map(str, header)), cells, kind)


def _word(text: str) -> str:
    return unicodedata.normalize("NFKC", text).casefold().rstrip(".")


def too_many_rows(name: str) -> AfbError:
    return AfbError(f"{name} has more than the limit of {MAX_TABLE_ROWS:,} rows. Split it by query.")


def _find_header(stream: io.StringIO, name: str, kind: TableKind) -> tuple[list[str], str, int, HeaderTest]:
    """Return the header as written, its separator, its line, and the test that it passed. The stream goes on below."""
    closest: list[str] = []
    attempts: list[tuple[HeaderTest, str]] = [(kind.has_required, _SEPARATORS)]
    attempts += [(test, _SEPARATORS.strip(" ")) for test in kind.other_headers]  # a title's words are no header
    for is_header, separators in attempts:
        stream.seek(0)
        filled_lines = ((number, line) for number, line in enumerate(stream, 1) if line.strip())
        for number, line in islice(filled_lines, _MAX_TITLE_LINES):
            for separator in separators:
                start = line[:MAX_FIELD_CHARACTERS].strip("\n")
                written = next(_reader([start], delimiter=separator))
                header = list(map(kind.column_name, written))
                if is_header(header):
                    if len(header) > MAX_TABLE_COLUMNS or len(line) > MAX_FIELD_CHARACTERS:
                        raise AfbError(f"{name}, line {number}: the header is too long. Remove unused columns.")
                    return written, separator, number, is_header
                if not closest or len(set(kind.required) & set(header)) > len(set(kind.required) & set(closest)):
                    closest = header
    raise _missing_columns(name, closest, kind)


def _missing_columns(name: str, header: list[str], kind: TableKind) -> NoHeader:
    remedy = kind.remedy or f"{kind.name} needs a header row with {', '.join(kind.required)}."
    if not header:
        return NoHeader(f"{name} is empty. {remedy}")
    missing = [column for column in kind.required if column not in header]
    lack = (
        "header that afb knows"
        if kind.remedy and len(missing) == len(kind.required)
        else f"{' or '.join(missing)} column"
    )
    return NoHeader(f"{name} has no {lack} (found: {some_of((cell[:30] for cell in header), 8)}). {remedy}")


def _rows(stream: io.StringIO, separator: str, header_line: int, name: str) -> Iterator[tuple[int, list[str]]]:
    line = header_line + 1
    # Strict quoting catches a quote that never closes, but would also refuse `"a" , "b"`.
    padding = re.compile(rf'" +(?={re.escape(separator)}|$)')
    longest_line = 100 * MAX_FIELD_CHARACTERS

    def lines() -> Iterator[str]:
        for text in stream:
            if len(text) > longest_line:
                raise csv.Error("field larger than field limit")
            yield padding.sub('"', text) if '" ' in text and separator != " " else text

    reader = _reader(lines(), delimiter=separator, strict=True)
    try:
        for row in reader:
            yield line, row
            line = header_line + reader.line_num + 1
    except csv.Error as error:
        if "limit" in str(error):
            raise AfbError(f"{name}, line {line}: {_LONG_FIELD}") from None
        raise AfbError(
            f'{name}, line {line}: a quoted cell is not closed properly. Close it, and write " inside it as "".'
        ) from None


def _columns(width: int, rows: list[list[str]], lines: list[int], name: str) -> Sequence[Sequence[str]]:
    # A separator after a row's end is harmless. But if the last cell may be empty, it may as well be within a cell.
    may_end_empty = any(len(row) == width and not row[-1].strip() for row in rows)
    for row, line in zip(rows, lines, strict=True):
        if len(row) != width:
            if "".join(row[width - may_end_empty :] if len(row) > width else ()).strip():
                raise AfbError(
                    f"{name}, line {line}: {len(row)} cells, but the header has {width}. "
                    "Put quotes around any cell that holds the separator or a decimal comma."
                )
            row[:] = row[:width] + [""] * (width - len(row))
    return list(zip(*rows, strict=True)) or [()] * width


def _checked(table: Table, written: Sequence[str], all_cells: Sequence[Sequence[str]], kind: TableKind) -> Table:
    """Return the table with these columns, under our names for their headers."""
    if len(table) > MAX_TABLE_ROWS:
        raise too_many_rows(table.source)
    columns: dict[str, Sequence[str]] = {}
    unnamed, headers = {}, {}
    for number, (header, cells) in enumerate(zip(written, all_cells, strict=True), 1):
        column = kind.column_name(header)
        if not column:
            unnamed[f"column {number}"] = cells
        elif columns.setdefault(column, cells) != cells:
            raise AfbError(f"{table.source} has two different {column} columns. Remove or rename one.")
        headers[column] = header.strip()
        is_limited = not kind.free_text or column in (*kind.required, *kind.optional)
        if is_limited and len(longest := max(cells, key=len, default="")) > MAX_FIELD_CHARACTERS:
            table.refuse(cells.index(longest), header.strip(), _LONG_FIELD)
    return replace(table, columns=columns, headers=headers, unnamed_columns=unnamed)


def _table_in_memory(source: Any, kind: TableKind) -> Table:
    """Return a DataFrame, or a list of dicts or named tuples, as if it had been saved and read."""
    if getattr(source, "shape", None) == (0, 0):  # what pandas makes of an empty list
        source = []
    if hasattr(source, "columns"):
        frame = source.reset_index(allow_duplicates=True) if any(source.index.names) else source
        empty = Table(f"the DataFrame given as {kind.name.lower()}", {}, range(len(frame)), "row")
        # As a Python float, a float32 of 0.7 would be 0.69999999.
        cells = [list(map(_cell_text, c.to_numpy() if c.dtype == "float32" else c)) for _, c in frame.items()]
        table = _checked(empty, list(map(str, frame.columns)), cells, kind)
    elif isinstance(source, list | tuple):
        name = f"the list given as {kind.name.lower()}"
        rows = [row._asdict() if hasattr(row, "_asdict") else row for row in source]
        for number, row in enumerate(rows, 1):
            if not isinstance(row, Mapping):
                raise AfbError(f"{name}, row {number}: a {type(row).__name__} names no columns. Give dicts.")
        # An empty list, as from a matcher that found nothing, lacks no column.
        table = table_of_records(rows, name, kind, () if rows else (*kind.required, *kind.optional))
    else:
        raise AfbError(f"{kind.name} must be a path, a DataFrame or a list of rows, not {type(source).__name__}.")
    if not any(is_header(list(table.columns)) for is_header in (kind.has_required, *kind.other_headers)):
        raise _missing_columns(table.source, list(table.columns), kind)
    return table


def _cell_text(value: object) -> str:
    if isinstance(value, float) and value.is_integer():  # pandas makes floats of whole numbers beside an empty cell
        return str(int(value))
    return "" if not isinstance(value, str) and str(value) in ("None", "nan", "<NA>", "NaT") else str(value)
