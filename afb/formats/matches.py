"""Matches files: what a matcher says that each query holds."""

import math
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import NamedTuple

from afb.errors import AfbError, notices
from afb.formats.spans import (
    ID_COLUMNS,
    RANGE_COLUMNS,
    REFERENCE_COLUMNS,
    Grade,
    Row,
    Times,
    read_exact,
    read_grade,
    split_off_empty_queries,
    unread_times,
    without_lengthless_rows,
)
from afb.formats.table import Table, TableKind, TableSource, header_key, read_table
from afb.formats.table_writing import write_table

MATCHES = TableKind("A matches file", ID_COLUMNS, (*RANGE_COLUMNS, "score"))


class Matches(NamedTuple):
    source: str
    rows: Sequence[Row]
    grade: Grade
    min_score: float = -math.inf  # the threshold that made these rows, where that is known
    logged_s: Sequence[tuple[str, float]] = ()  # as in `Annotations`

    def run_with(self, min_score: object) -> "Matches":
        """Return these with a system's parameter as their threshold, unless the scores show that it is not one."""
        if not isinstance(min_score, int | float) or any((row.score or 0) < min_score for row in self.rows):
            return self
        return self._replace(min_score=min_score)

    def scoring_at_least(self, min_score: float) -> "Matches":
        if any(row.score is None for row in self.rows):
            raise AfbError(f"{self.source} lacks a score in some or all rows. Add them, or leave --min-score out.")
        rows = [row for row in self.rows if (row.score or 0) >= min_score]
        return self._replace(rows=rows, min_score=max(self.min_score, min_score))


def read_matches(source: TableSource, wanted: Grade = Grade.BOTH_AXES, literally: bool = False) -> Matches:
    """Return a matches file in Pex's layout."""
    return matches_in(read_table(source, MATCHES), wanted, literally)


def matches_in(table: Table, wanted: Grade = Grade.BOTH_AXES, literally: bool = False) -> Matches:
    """Return the table's rows as matches.

    Where only the query's times are `wanted`, a result that does not last is skipped, as BAF's script does.
    """
    if message := unread_times(table):
        notices.warning(message)
    if wanted != Grade.QUERY_TIMES:
        return parse_matches(table, literally)
    table = without_lengthless_rows(split_off_empty_queries(table)[0])
    try:
        return parse_matches(table)
    except AfbError:  # faults in the reference's times do not matter here, and any other comes again
        return parse_matches(table.without_columns(REFERENCE_COLUMNS))


def parse_matches(table: Table, literally: bool = False) -> Matches:
    table, _ = split_off_empty_queries(table)
    grade, exact = read_grade(table), read_exact(table, literally)
    ids = table.identifiers("query_id"), table.identifiers("reference_id")
    by_key = {header_key(name): name for name in table.columns}
    scores = table.numbers(by_key.get("score") or by_key.get("confidence") or "score")  # PeakFP gives a confidence
    return Matches(table.source, list(map(Row, *ids, exact, scores)), grade)


def write_matches(path: Path, matches: Iterable[Row], grade: Grade = Grade.BOTH_AXES, precise: bool = False) -> None:
    """Pex's six columns, then the score, then whatever else the system knows."""
    rows = list(matches)
    extras = list(dict.fromkeys(name for row in rows for name in row.extras or ()))
    first = {Grade.TRACKS: 4, Grade.QUERY_TIMES: 2, Grade.BOTH_AXES: 0}[grade]  # of the range columns

    def cells(row: Row) -> list[object]:
        times = precise_times(row.times_s) if precise else row.span
        numbers = [row.score, *map((row.extras or {}).get, extras)]
        return [row.reference_id, row.query_id, *times[first:], *map(_number_cell, numbers)]

    write_table(path, [*ID_COLUMNS, *RANGE_COLUMNS[first:], "score", *extras], map(cells, rows))


def precise_times(times_s: Times) -> list[float]:
    """To the millisecond, and never across a whole second, so that they score as the rounded ones do."""
    steps = (math.floor, math.ceil) * 2
    return [
        step(1000 * time_s) / 1000 if step(round(time_s, 3)) != step(time_s) else round(time_s, 3)
        for step, time_s in zip(steps, times_s, strict=True)
    ]


def _number_cell(number: float | None) -> str:
    return "" if number is None else f"{number + 0:.10g}"
