"""A spreadsheet workbook's sheets as CSV text, so that the one table reader serves them too."""

import csv
import datetime
import io
import zipfile
from pathlib import Path
from typing import Any

from afb.errors import AfbError, notices
from afb.limits import MAX_TABLE_BYTES

_MARKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
_DAY_ZERO = datetime.datetime(1899, 12, 31)  # a time past 24 hours is a date in the weeks after this


def is_workbook(path: Path) -> bool:
    try:
        if not path.is_file():  # a pipe can be read only once
            return False
        with path.open("rb") as file:
            return file.read(4) in _MARKS
    except OSError:
        return False


def sheet_texts(path: Path) -> dict[str, str]:
    """By name, the visible sheets that hold anything. A line is a row, and a time is written as a clock shows it."""
    from python_calamine import CalamineError, CalamineWorkbook, SheetVisibleEnum

    texts = {}
    try:
        _check_size(path)
        with path.open("rb") as file:
            workbook = CalamineWorkbook.from_filelike(file)
        for sheet in workbook.sheets_metadata:
            if sheet.visible != SheetVisibleEnum.Visible:
                notices.info(f"{path}: leaving out the hidden sheet {sheet.name!r}.")
            elif text := _text_of(workbook.get_sheet_by_name(sheet.name)):
                texts[sheet.name] = text
    except (CalamineError, zipfile.BadZipFile) as error:
        raise AfbError(f"{path} cannot be read as a workbook ({error}). Save the table as CSV.") from None
    if not texts:
        raise AfbError(f"{path} has only empty sheets. Check the path.")
    return texts


def _check_size(path: Path) -> None:
    if zipfile.is_zipfile(path):
        with zipfile.ZipFile(path) as archive:
            if sum(member.file_size for member in archive.infolist()) > MAX_TABLE_BYTES:
                raise AfbError(f"{path} unpacks to more than the limit of {MAX_TABLE_BYTES >> 20} MiB. Split it.")


def _text_of(sheet: Any) -> str:
    if sheet.start is None:
        return ""
    rows = [list(map(_cell_text, row)) for row in sheet.to_python(skip_empty_area=False)]
    # A cell that is merged downward, such as a recording's name beside its cues, speaks for each of its rows.
    for (top, left), (bottom, _) in sheet.merged_cell_ranges or ():
        for row in rows[top + 1 : bottom + 1]:
            if left < len(row):
                row[left] = rows[top][left]
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(rows)
    return text.getvalue()


def _cell_text(value: object) -> str:
    if isinstance(value, datetime.datetime) and value.year <= 1900:
        value = value - _DAY_ZERO
    if isinstance(value, float) and value.is_integer():
        return str(int(value))
    return " ".join(str(value).splitlines())
