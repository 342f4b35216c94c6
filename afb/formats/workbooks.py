"""A spreadsheet workbook's sheets as CSV text, so that the one table reader serves them too."""

import csv
import io
import re
import zipfile
import zlib
from datetime import date, datetime, time, timedelta
from pathlib import Path
from typing import Any, BinaryIO

from afb.errors import AfbError, notices
from afb.limits import MAX_TABLE_BYTES

BARE_FORMULA = "(formula without a value)"  # stands in a cell that would otherwise read as empty
_MARKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
_ODS_CONTENT = "content.xml"
_ODS_DURATION = re.compile(r"(-?)P(?:([0-9]{1,5})D)?T([0-9]{1,7})H(?:([0-9]{1,2})M)?(?:([0-9]{1,2}(?:\.[0-9]+)?)S)?")
_ODS_MERGED_DOWN = re.compile(rb'rows-spanned="(?!1")')
# As a script writes one: with no value, and no mark that its value is an empty text.
_XLSX_BARE_FORMULA = re.compile(rb'<c r="(\w+)"(?: s="\d+")?><f>[^<]*</f>(?:<v ?/>|<v></v>)?</c>')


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
        is_ods = _checked_archive(path)
        with _with_bare_formulas_marked(path) as file:
            workbook = CalamineWorkbook.from_filelike(file)
        for sheet in workbook.sheets_metadata:
            if sheet.visible != SheetVisibleEnum.Visible:
                notices.info(f"{path}: leaving out the hidden sheet {sheet.name!r}.")
            elif text := _as_csv(workbook, sheet.name, is_ods):
                texts[sheet.name] = text
    except (CalamineError, zipfile.BadZipFile, zlib.error, ValueError) as error:
        raise AfbError(f"{path} cannot be read as a workbook ({error}). Save the table as CSV.") from None
    if not texts:
        raise AfbError(f"{path} has only empty sheets. Check the path.")
    return texts


def _checked_archive(path: Path) -> bool:
    """Refuse a workbook that is too large or that calamine would misread, and return whether it is ODS."""
    if not zipfile.is_zipfile(path):
        return False
    with zipfile.ZipFile(path) as archive:
        if sum(member.file_size for member in archive.infolist()) > MAX_TABLE_BYTES:
            raise AfbError(f"{path} unpacks to more than the limit of {MAX_TABLE_BYTES >> 20} MiB. Split it.")
        is_ods = _ODS_CONTENT in archive.namelist()
        if is_ods and _ODS_MERGED_DOWN.search(archive.read(_ODS_CONTENT)):
            raise AfbError(f"{path} has cells that are merged over several rows. Split them, or save it as XLSX.")
        return is_ods


def _with_bare_formulas_marked(path: Path) -> BinaryIO:
    if not zipfile.is_zipfile(path):
        return path.open("rb")
    marked, cell = io.BytesIO(), rf'<c r="\1" t="str"><v>{BARE_FORMULA}</v></c>'.encode()
    with zipfile.ZipFile(path) as archive, zipfile.ZipFile(marked, "w") as copy:
        for name in archive.namelist():
            copy.writestr(name, _XLSX_BARE_FORMULA.sub(cell, archive.read(name)))
    marked.seek(0)
    return marked


def _as_csv(workbook: Any, sheet_name: str, is_ods: bool) -> str:
    sheet = workbook.get_sheet_by_name(sheet_name, load_merged_cells=not is_ods)
    if sheet.start is None:
        return ""
    rows = [[_cell_text(value, is_ods) for value in row] for row in sheet.to_python(skip_empty_area=False)]
    # A cell that is merged downward, such as a recording's name beside its cues, speaks for each of its rows.
    for (top, left), (bottom, _) in () if is_ods else sheet.merged_cell_ranges:
        for row in rows[top + 1 : bottom + 1]:
            if left < len(row):
                row[left] = rows[top][left]
    rows = [row if set(row) - {BARE_FORMULA, ""} else [] for row in rows]  # such as a row of sums
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(rows)
    return text.getvalue()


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
