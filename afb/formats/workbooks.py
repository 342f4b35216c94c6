"""A spreadsheet workbook's sheets as CSV text, so that the one table reader serves them too."""

import csv
import io
import re
import zipfile
from collections import Counter
from collections.abc import Sequence
from datetime import date, datetime, time, timedelta
from pathlib import Path
from typing import Any, NamedTuple
from xml.parsers import expat

from afb.errors import AfbError, notices
from afb.limits import MAX_TABLE_BYTES

_MARKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
_ODS_CONTENT = "content.xml"
_ODS_DURATION = re.compile(r"(-?)P(?:([0-9]{1,5})D)?T([0-9]{1,7})H(?:([0-9]{1,2})M)?(?:([0-9]{1,2}(?:\.[0-9]+)?)S)?")
_NUMBER_OR_TIME = re.compile(r"[0-9][0-9 :;.,/-]*([AP]M)?", re.IGNORECASE)
_MOST_ROWS_ABOVE_HEADER = 50


class _Merge(NamedTuple):
    """The rows and the columns of a merged cell, from 0. Only its first cell has a value."""

    rows: range
    columns: range


def is_workbook(path: Path) -> bool:
    try:
        if not path.is_file():  # a pipe can be read only once
            return False
        with path.open("rb") as file:
            return file.read(4) in _MARKS
    except OSError:
        return False


def sheet_texts(path: Path) -> dict[str, str]:
    """Return the visible sheets that hold anything, by name. A line is a row, and a time is as a clock shows it."""
    from python_calamine import CalamineError, CalamineWorkbook, SheetVisibleEnum

    texts = {}
    try:
        _check_size(path)
        with path.open("rb") as file:
            workbook = CalamineWorkbook.from_filelike(file)
        ods_merges = _merges_in_ods(path)
        for sheet in workbook.sheets_metadata:
            if sheet.visible != SheetVisibleEnum.Visible:
                notices.info(f"{path}: leaving out the hidden sheet {sheet.name!r}.")
            elif text := _text_of(workbook, sheet.name, ods_merges):
                texts[sheet.name] = text
    except (CalamineError, zipfile.BadZipFile, expat.ExpatError, ValueError) as error:
        raise AfbError(f"{path} cannot be read as a workbook ({error}). Save the table as CSV.") from None
    if not texts:
        raise AfbError(f"{path} has only empty sheets. Check the path.")
    return texts


def _check_size(path: Path) -> None:
    if zipfile.is_zipfile(path):
        with zipfile.ZipFile(path) as archive:
            if sum(member.file_size for member in archive.infolist()) > MAX_TABLE_BYTES:
                raise AfbError(f"{path} unpacks to more than the limit of {MAX_TABLE_BYTES >> 20} MiB. Split it.")


def _merges_in_ods(path: Path) -> dict[str, list[_Merge]] | None:
    """Return each sheet's merged cells, which calamine does not report for ODS. None means another format."""
    if not zipfile.is_zipfile(path):
        return None
    with zipfile.ZipFile(path) as archive:
        if _ODS_CONTENT not in archive.namelist():
            return None
        content = archive.read(_ODS_CONTENT)
    merges: dict[str, list[_Merge]] = {}
    of_sheet: list[_Merge] = []
    row = next_row = column = 0

    def begin(element: str, attributes: dict[str, str]) -> None:
        nonlocal of_sheet, row, next_row, column

        def count(what: str) -> int:
            return int(attributes.get(f"table:number-{what}", 1))

        if element == "table:table":
            of_sheet = merges.setdefault(attributes.get("table:name", ""), [])
            next_row = 0
        elif element == "table:table-row":
            row, column = next_row, 0
            next_row += count("rows-repeated")
        elif element in ("table:table-cell", "table:covered-table-cell"):
            height, width = count("rows-spanned"), count("columns-spanned")
            if height > 1 or width > 1:
                of_sheet.append(_Merge(range(row, row + height), range(column, column + width)))
            column += count("columns-repeated")

    if b"-spanned" in content:
        parser = expat.ParserCreate()
        parser.StartElementHandler = begin
        parser.Parse(content, True)
    return merges


def _text_of(workbook: Any, sheet_name: str, ods_merges: dict[str, list[_Merge]] | None) -> str:
    is_ods = ods_merges is not None
    sheet = workbook.get_sheet_by_name(sheet_name, load_merged_cells=not is_ods)
    if sheet.start is None:
        return ""
    rows = [[_cell_text(value, is_ods) for value in row] for row in sheet.to_python(skip_empty_area=False)]
    if ods_merges is not None:
        merges = ods_merges.get(sheet_name, [])
    else:
        merges = [
            _Merge(range(top, bottom + 1), range(left, right + 1))
            for (top, left), (bottom, right) in sheet.merged_cell_ranges
        ]
    # A cell that is merged downward, such as a recording's name beside its cues, speaks for each of its rows.
    for merge in merges:
        left = merge.columns.start
        for row in rows[merge.rows.start + 1 : merge.rows.stop]:
            if left < len(row):
                row[left] = rows[merge.rows.start][left]
    _join_header_rows(rows, [merge for merge in merges if merge.rows.start < _MOST_ROWS_ABOVE_HEADER])
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(rows)
    return text.getvalue()


def _join_header_rows(rows: list[list[str]], merges: Sequence[_Merge]) -> None:
    """Put a header that merged cells spread over several rows into its last row, and empty the others."""
    widest_above = 0
    for top in range(min(len(rows) - 1, _MOST_ROWS_ABOVE_HEADER)):
        upper, lower = rows[top], rows[top + 1]
        is_merged_down = any(top in merge.rows and top + 1 in merge.rows for merge in merges)
        groups = [
            merge.columns
            for merge in merges
            if merge.rows[-1] == top and _filled_count(lower[merge.columns.start : merge.columns.stop]) > 1
        ]
        is_words = not any(map(_NUMBER_OR_TIME.fullmatch, [*upper, *lower]))
        if (is_merged_down or groups) and is_words and _filled_count(upper) > 1:
            header = _joined_header(upper, lower, groups)
            if _filled_count(header) > widest_above:  # or else these are plays, and their header is above them
                rows[top], rows[top + 1] = [], header
        widest_above = max(widest_above, _filled_count(rows[top]))


def _filled_count(cells: Sequence[str]) -> int:
    return sum(bool(cell.strip()) for cell in cells)


def _joined_header(upper: Sequence[str], lower: Sequence[str], groups: Sequence[range]) -> list[str]:
    """Return one name a column. A group's heading is kept only where it tells columns apart, as in `Query Begin`."""
    counts = Counter(lower)
    header = []
    for column, (above, name) in enumerate(zip(upper, lower, strict=True)):
        heading = next((upper[group.start] for group in groups if column in group), above)
        if not name or name == above:
            header.append(above)
        elif not groups or counts[name] > 1 or name.startswith(("(", "[")):
            header.append(f"{heading} {name}".strip())
        else:
            header.append(name)
    return header


def _cell_text(value: object, is_ods: bool) -> str:
    if isinstance(value, str):
        if is_ods and (parts := _ODS_DURATION.fullmatch(value)):  # calamine converts only those under 24 hours
            sign, *numbers = parts.groups()
            days, hours, minutes, seconds = (float(number or 0) for number in numbers)
            return sign + _duration_text(timedelta(days, hours=hours, minutes=minutes, seconds=seconds))
        return " ".join(value.splitlines())
    if isinstance(value, timedelta):
        return _duration_text(value)
    if isinstance(value, time):
        return _duration_text(datetime.combine(date.min, value) - datetime.min)
    if isinstance(value, date):
        moment = value if isinstance(value, datetime) else datetime.combine(value, time())
        if day_zero := _day_zero(moment, is_ods):
            return _duration_text(moment - day_zero)
        if isinstance(value, datetime) and value.date() < date.max:
            rounded = value + timedelta(microseconds=500)
            return rounded.isoformat(" ", "milliseconds").removesuffix(".000")
    if isinstance(value, float) and value.is_integer():
        return str(int(value))
    return str(value)


def _day_zero(moment: datetime, is_ods: bool) -> datetime | None:
    """Return the day that the workbook counts from, if this is a time of 24 hours or more that arrives as a date."""
    if moment.year == 1904:
        return datetime(1904, 1, 1)
    if moment.year not in (1899, 1900):
        return None
    is_before_leap_day = not is_ods and moment < datetime(1900, 3, 1)  # Excel counts a 29 February 1900
    return datetime(1899, 12, 31 if is_before_leap_day else 30)


def _duration_text(duration: timedelta) -> str:
    """Return hours, minutes and seconds to the millisecond. `25:30:00` is both a duration and a late time of day."""
    total_ms = round(duration / timedelta(milliseconds=1))
    minutes, milliseconds = divmod(abs(total_ms), 60_000)
    text = f"{minutes // 60:02d}:{minutes % 60:02d}:{milliseconds / 1000:06.3f}".removesuffix(".000")
    return f"-{text}" if total_ms < 0 else text
