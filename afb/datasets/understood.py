"""Plays as the rows of a plain annotation file, which says how afb has understood a log."""

from collections.abc import Mapping, Sequence
from pathlib import Path

from afb.formats.annotations import GLIDE_COLUMNS, OUTSIDE_COLUMN, PLAY_COLUMN
from afb.formats.spans import ID_COLUMNS, QUERY_COLUMNS, RANGE_COLUMNS, Grade
from afb.formats.table import ORIGIN_COLUMN
from afb.formats.table_writing import as_spreadsheet_text, write_table
from afb.formats.tags import TAG_PREFIX
from afb.formats.times import seconds_cell
from afb.logs.plays import Play
from afb.logs.truth import Plays

AXES = {Grade.TRACKS: (), Grade.QUERY_TIMES: QUERY_COLUMNS, Grade.BOTH_AXES: RANGE_COLUMNS}


def _as_row(play: Play, grade: Grade, collar_s: float | None) -> dict[str, str]:
    """Return a play as a row of a plain annotation file. Any text but the IDs stays text in a spreadsheet."""
    cells = {"reference_id": play.track_id, "query_id": play.recording_id}
    if play.track_id:
        times = dict(zip(RANGE_COLUMNS, map(seconds_cell, play.times_s), strict=True))
        cells |= {column: times[column] for column in AXES[grade]}
    for column, texts in play.sheet.details.columns.items():
        cells[column] = as_spreadsheet_text(texts[play.row]) if column.startswith(TAG_PREFIX) else texts[play.row]
    if not play.sheet.is_plain:
        cells |= {field: as_spreadsheet_text(text) for field, text in play.credits._asdict().items()}
        cells[ORIGIN_COLUMN] = as_spreadsheet_text(play.place)
    if play.details.play_id:
        cells[PLAY_COLUMN] = as_spreadsheet_text(play.details.play_id)
    cells |= zip(GLIDE_COLUMNS, map(seconds_cell, play.details.glide_percent or ()), strict=False)
    if grade == Grade.QUERY_TIMES and (collar_s is not None or play.details.collar_s):
        cells["collar_s"] = f"{play.details.collar_s if collar_s is None else collar_s:g}"
    return cells


def annotation_rows(plays: Plays, collar_s: float | None) -> list[dict[str, str]]:
    """Return the rows of a plain annotation file: the indexed plays, and then the recordings that have none."""
    rows = [_as_row(play, plays.grade, collar_s) for play in plays.indexed]
    for recording_id, play in plays.empty.items():
        rows.append(_as_row(play, plays.grade, collar_s) if play else {"reference_id": "", "query_id": recording_id})
    return rows


def outside_rows(plays: Plays) -> list[dict[str, str]]:
    """Return the rows for music outside the index, each with its name in place of an ID."""
    rows = [_as_row(play, plays.grade, None) for play in plays.outside]
    marks = {"title": "", "artist": "", OUTSIDE_COLUMN: "1"}
    return [row | marks | {"reference_id": as_spreadsheet_text(row["reference_id"])} for row in rows]


def filled_columns(rows: Sequence[Mapping[str, object]]) -> list[str]:
    filled = {column for row in rows for column, cell in row.items() if cell}
    in_order = dict.fromkeys([*RANGE_COLUMNS, *(column for row in rows for column in row)])
    return [*ID_COLUMNS, *(column for column in in_order if column in filled and column not in ID_COLUMNS)]


def write_rows(path: Path, rows: Sequence[Mapping[str, str]]) -> None:
    columns = filled_columns(rows)
    write_table(path, columns, (map(row.get, columns) for row in rows))
