"""Times and merged cells in workbooks."""

import zipfile

import openpyxl
import pytest
from openpyxl.utils.datetime import CALENDAR_MAC_1904

import afb
from afb.formats.times import clock_s
from afb.formats.workbooks import sheet_texts
from afb.logs.moments import parse_moment


def lines_of(path):
    (text,) = sheet_texts(path).values()
    return [line for line in text.splitlines() if line]


def write_ods(path, *rows):
    table = "".join(f"<table:table-row>{row}</table:table-row>" for row in rows)
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        archive.writestr("META-INF/manifest.xml", "<manifest:manifest/>")
        archive.writestr("content.xml", f'<office:body><table:table table:name="a">{table}</table:table></office:body>')
    return path


def ods_text(text, attributes=""):
    return f'<table:table-cell office:value-type="string" {attributes}><text:p>{text}</text:p></table:table-cell>'


@pytest.mark.parametrize("is_1904", [False, True])
@pytest.mark.parametrize("number_format", ["h:mm:ss", "[h]:mm:ss"])
def test_a_time_of_a_day_or_more_is_hours(tmp_path, is_1904, number_format):
    book, times_s = openpyxl.Workbook(), [10.5, 86400, 91800, 61 * 86400]
    if is_1904:
        book.epoch = CALENDAR_MAC_1904
    for row, time_s in enumerate(times_s, 1):
        book.active.cell(row, 1, time_s / 86400).number_format = number_format
    book.save(tmp_path / "a.xlsx")
    lines = lines_of(tmp_path / "a.xlsx")
    assert list(map(clock_s, lines)) == times_s
    assert [parse_moment(line)[:2] for line in lines[:3]] == [("", time_s) for time_s in times_s[:3]]


def test_times_in_ods_are_as_a_clock_shows_them(tmp_path):
    expected = {
        ("time", "PT24H00M00S"): "24:00:00",
        ("time", "PT25H30M00.5S"): "25:30:00.500",
        ("time", "PT06H00M09.999999S"): "06:00:10",
        ("date", "1899-12-31T01:00:00"): "25:00:00",
        ("date", "2026-05-01T23:59:59.999999"): "2026-05-02 00:00:00",
        ("date", "2026-05-01"): "2026-05-01",
    }
    rows = (f'<table:table-cell office:value-type="{kind}" office:{kind}-value="{text}"/>' for kind, text in expected)
    assert lines_of(write_ods(tmp_path / "a.ods", *rows)) == list(expected.values())


def test_cells_merged_downward_in_ods_are_refused(tmp_path):
    rows = (
        ods_text("x", 'table:number-columns-repeated="2"') + ods_text("Recording"),
        ods_text("Band") + ods_text("Alpha") + ods_text("mix", 'table:number-rows-spanned="2"'),
        ods_text("Duo") + ods_text("Bravo") + "<table:covered-table-cell/>",
    )
    with pytest.raises(afb.AfbError, match="merged over several rows"):
        lines_of(write_ods(tmp_path / "a.ods", *rows))


def workbook(path, rows, merges):
    book = openpyxl.Workbook()
    for row in rows.split("/"):
        book.active.append([cell or None for cell in row.split(",")])
    for cells in merges.split():
        book.active.merge_cells(cells)
    book.save(path)
    return path


@pytest.mark.parametrize(
    ("rows", "merges", "is_read"),
    [
        ("Title,Start,End/,,", "A1:A2 B1:B2 C1:C2", True),
        ("Track,,Time,/Title,Artist,Start,End", "A1:B1 C1:D1", None),
        ("Title,Time,/,Start,End", "A1:A2 B1:C1", None),
        ("Title,TC,End/,In,(ms)", "A1:A2", False),
    ],
)
def test_a_header_over_two_rows_gives_the_right_plays_or_a_refusal(tmp_path, rows, merges, is_read):
    play = "Alpha,Band,10,70" if "Artist" in rows else "Alpha,10,70"
    path = workbook(tmp_path / "mix.xlsx", f"{rows}/{play}", merges)
    (tmp_path / "m.csv").write_text("reference_id,query_id,query_begin,query_end\nAlpha,mix,10,70")
    try:
        totals = afb.evaluate(path, tmp_path / "m.csv").totals
    except afb.AfbError as error:
        assert is_read is not True and "mix.xlsx" in str(error)
    else:
        assert is_read is not False and tuple(totals.loc["query_seconds", ["tp", "fp", "fn"]]) == (60, 0, 0)


def test_formulas_that_were_never_calculated_are_not_read_as_empty_cells(tmp_path):
    path = workbook(tmp_path / "show.xlsx", "Title,Start,End/Alpha,0,=B2+100", "")
    with pytest.raises(afb.AfbError, match="row 2, column End: this formula was never calculated"):
        afb.evaluate(path, [{"reference_id": "Alpha", "query_id": "show"}])
