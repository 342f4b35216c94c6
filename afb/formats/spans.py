"""The row that annotations and matches share, and its six columns. Ranges are `[begin, end)`, in exact seconds."""

import re
from collections.abc import Iterable, Mapping
from enum import IntEnum
from itertools import chain
from math import ceil, floor
from typing import NamedTuple, cast

from afb.errors import AfbError, counted, notices, some_of
from afb.formats.table import Table
from afb.limits import MAX_TIME_S

ID_COLUMNS = ("reference_id", "query_id")
RANGE_COLUMNS = ("reference_begin", "reference_end", "query_begin", "query_end")

REFERENCE_COLUMNS, QUERY_COLUMNS = RANGE_COLUMNS[:2], RANGE_COLUMNS[2:]
_TIME_WORD = re.compile(r"(?i)begin|start|stop|(?<![a-z])(end|from|to)(?![a-z])")
Range = tuple[float, float]  # a begin and an end, in seconds


class Times(NamedTuple):
    """A row's ranges on both axes, with their fractions. An axis that the table lacks has zeros."""

    reference_begin_s: float
    reference_end_s: float
    query_begin_s: float
    query_end_s: float

    @property
    def reference(self) -> Range:
        return self.reference_begin_s, self.reference_end_s

    @property
    def query(self) -> Range:
        return self.query_begin_s, self.query_end_s

    @property
    def are_whole(self) -> bool:
        return not (
            self.reference_begin_s % 1 or self.reference_end_s % 1 or self.query_begin_s % 1 or self.query_end_s % 1
        )


class Grade(IntEnum):
    """How much a table says of where its tracks play. Scores are of the lower grade of annotations and matches."""

    TRACKS = 1
    QUERY_TIMES = 2
    BOTH_AXES = 3

    @property
    def description(self) -> str:
        return ("tracks only", "times in the query only", "times on both axes")[self - 1]


class Span(NamedTuple):
    """A row's ranges in whole seconds, as Pex's files and rules have them."""

    reference_begin: int
    reference_end: int
    query_begin: int
    query_end: int

    @staticmethod
    def around(times_s: Times) -> "Span":
        """Return the times rounded outward to whole seconds."""
        reference_begin_s, reference_end_s, query_begin_s, query_end_s = times_s
        return Span(floor(reference_begin_s), ceil(reference_end_s), floor(query_begin_s), ceil(query_end_s))

    @property
    def reference(self) -> tuple[int, int]:
        return self.reference_begin, self.reference_end

    @property
    def query(self) -> tuple[int, int]:
        return self.query_begin, self.query_end


NO_TIMES = Times(0, 0, 0, 0)


class Details(NamedTuple):
    """What an annotation says beyond its names and times."""

    tempo_percent: float = 100
    pitch_cents: float = 0
    snr_db: float | None = None
    tags: tuple[str, ...] = ()
    collar_s: float = 0  # this much on either side of each edge in the query is not scored
    is_reviewed: bool = False
    play_id: str = ""  # shared by the rows of one play, if it has several
    glide_percent: tuple[float, float] | None = None  # the first and the last speed, if that changes


class Row(NamedTuple):
    """One track in one query: an annotation, with its `details`, or a match, with its `score` and `extras`."""

    query_id: str
    reference_id: str
    times_s: Times
    score: float | None = None
    extras: Mapping[str, float] | None = None
    details: Details = Details()

    @property
    def pair(self) -> tuple[str, str]:
        return self.query_id, self.reference_id

    @property
    def span(self) -> Span:
        return Span.around(self.times_s)


def empty_query_rows(table: Table) -> set[int]:
    """Return the rows with no reference and no range, such as `,q2,,,,`, which say that a query holds nothing."""
    references = table.texts("reference_id")
    if all(references):
        return set()
    times = list(zip(*map(table.times_s, RANGE_COLUMNS), strict=True))
    has_ranges = any(map(any, times))  # without them, `NA` may well be a track's name
    return {
        row
        for row, (reference, cell) in enumerate(zip(references, table.cells("reference_id"), strict=True))
        if not reference and not any(times[row]) and (has_ranges or not cell.strip())
    }


def split_off_empty_queries(table: Table) -> tuple[Table, list[str]]:
    """Return the table without the rows that say that a query holds nothing, and those queries."""
    if not (rows := empty_query_rows(table)):
        return table, []
    queries = table.cells("query_id")
    return table.without(rows), [name for row in sorted(rows) if (name := queries[row].strip())]


def without_lengthless_rows(table: Table) -> Table:
    """BAF's script skips a result that does not last in the query, and its matchers do write such rows."""
    times = zip(table.times_s("query_begin"), table.times_s("query_end"), strict=True)
    rows = {row for row, (begin, end) in enumerate(times) if begin is not None and end is not None and end <= begin}
    if rows:
        notices.info(f"{table.source}: skipping {counted(len(rows), 'result')} of no length, as BAF's script does.")
    return table.without(rows)


def _read_axis(table: Table, begin_column: str, end_column: str) -> tuple[list[float], list[float]]:
    """Return the begins and the ends in seconds, as written, or zeros if the table has none."""
    if not has_times(table, begin_column):
        return [0] * len(table), [0] * len(table)
    begins, ends = _read_times(table, begin_column), _read_times(table, end_column)
    for row, (begin, end) in enumerate(zip(begins, ends, strict=True)):
        if end < begin:
            problem = f"the range ends ({end:g}) before it begins ({begin:g})."
            table.refuse(row, end_column, f"{problem} Check that the column holds an end, not a length.")
    return begins, ends


def _read_times(table: Table, column: str) -> list[float]:
    times = table.times_s(column)
    for time_s in dict.fromkeys(times):  # there are few distinct ones
        if time_s is None:
            table.refuse(times.index(None), column, "the time is missing. Give ranges in every row or in none.")
        if abs(time_s) > MAX_TIME_S:
            problem = f"{time_s:g} is past the limit of {MAX_TIME_S:,} s. Give times in seconds."
            table.refuse(times.index(time_s), column, problem)
    return cast("list[float]", times)


def has_times(table: Table, column: str) -> bool:
    """Tell whether the table has times on this axis.

    A column of only empty cells counts as absent; a table with no rows is taken at its header's word.
    """
    return column in table.columns and (not len(table) or any(map(str.strip, table.columns[column])))


def unread_times(table: Table) -> str | None:
    """Return a message if the table's only times are under headers that we do not know."""
    unread = [name for name in table.columns if name not in RANGE_COLUMNS and _TIME_WORD.search(name)]
    if len(unread) < 2 or any(has_times(table, column) for column in RANGE_COLUMNS):
        return None
    return (
        f"{table.source}: {some_of(unread, 4)} look like times, but which? Name them reference_begin, reference_end, "
        "query_begin and query_end."
    )


def read_grade(table: Table) -> Grade:
    present = tuple(column for column in RANGE_COLUMNS if has_times(table, column))
    grades = {(): Grade.TRACKS, QUERY_COLUMNS: Grade.QUERY_TIMES, RANGE_COLUMNS: Grade.BOTH_AXES}
    if present not in grades:
        missing = ", ".join(column for column in RANGE_COLUMNS if column not in present)
        raise AfbError(
            f"{table.source} has {present[0]} but no {missing}. Give all four range columns, only the query's, or none."
        )
    return grades[present]


def read_exact(table: Table, literally: bool = False) -> list[Times]:
    """Return each row's ranges in fractional seconds, with zeros for an axis that the table lacks.

    Unless they are taken `literally`, no time is before 0, and none is a hair past a second through rounding errors.
    """
    columns = [*_read_axis(table, *REFERENCE_COLUMNS), *_read_axis(table, *QUERY_COLUMNS)]
    if not literally:
        tidy = {time_s: max(0.0, round(time_s, 6)) for time_s in set(chain(*columns))}
        columns = [[tidy[time_s] for time_s in column] for column in columns]
    return list(map(Times, *columns))


def mention_rounding(rows: Iterable[Row], source: str) -> None:
    if fractional := sum(not row.times_s.are_whole for row in rows):
        notices.warning(
            f"{source}: fractional seconds in {counted(fractional, 'row')} were rounded outward "
            "(begins down, ends up), as Pex's rules count whole seconds."
        )
