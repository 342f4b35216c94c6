"""The six columns that annotations and matches share. Ranges are whole seconds, `[begin, end)`."""

import math
from typing import NamedTuple, cast

from afb.errors import AfbError, counted, notices
from afb.formats.table import Table
from afb.limits import MAX_TIME_S

ID_COLUMNS = ("reference_id", "query_id")
RANGE_COLUMNS = ("reference_begin", "reference_end", "query_begin", "query_end")

Times = tuple[float, float, float, float]  # in the order of a `Span`, with their fractions


class Span(NamedTuple):
    reference_begin: int
    reference_end: int
    query_begin: int
    query_end: int

    @staticmethod
    def around(times_s: Times) -> "Span":
        return Span(math.floor(times_s[0]), math.ceil(times_s[1]), math.floor(times_s[2]), math.ceil(times_s[3]))


NO_SPAN = Span(0, 0, 0, 0)


def split_off_empty_queries(table: Table) -> tuple[Table, list[str]]:
    """A row with a query but no reference and no range, such as `,q2,,,,`, says that the query holds nothing."""
    references = table.texts("reference_id")
    if all(references):
        return table, []
    times = list(zip(*map(table.numbers, RANGE_COLUMNS), strict=True))
    has_ranges = any(map(any, times))  # without them, `NA` may well be a track's name
    rows = {
        row
        for row, (reference, cell) in enumerate(zip(references, table.cells("reference_id"), strict=True))
        if not reference and not any(times[row]) and (has_ranges or not cell.strip())
    }
    queries = table.cells("query_id")
    return table.without(rows), [name for row in sorted(rows) if (name := queries[row].strip())]


def without_lengthless_rows(table: Table) -> Table:
    """BAF's script skips a result that does not last in the query, and its matchers do write such rows."""
    times = zip(table.numbers("query_begin"), table.numbers("query_end"), strict=True)
    rows = {row for row, (begin, end) in enumerate(times) if begin is not None and end is not None and end <= begin}
    if rows:
        notices.info(f"{table.source}: skipping {counted(len(rows), 'result')} of no length, as BAF's script does.")
    return table.without(rows)


def read_ranges(table: Table, axis: str) -> list[tuple[float, float]]:
    """The `query` or `reference` ranges, as written."""
    begins, ends = _read_times(table, f"{axis}_begin"), _read_times(table, f"{axis}_end")
    for row, (begin, end) in enumerate(zip(begins, ends, strict=True)):
        if end < begin:
            table.refuse(
                row,
                f"{axis}_end",
                f"the range ends ({end:g}) before it begins ({begin:g}). "
                "Check that the column holds an end, not a length.",
            )
    return list(zip(begins, ends, strict=True))


def _read_times(table: Table, column: str) -> list[float]:
    times = table.numbers(column)
    for time_s in dict.fromkeys(times):  # there are few distinct ones
        if time_s is None:
            table.refuse(times.index(None), column, "the time is missing. Give ranges in every row or in none.")
        if abs(time_s) > MAX_TIME_S:
            problem = f"{time_s:g} is past the limit of {MAX_TIME_S:,} s. Give times in seconds."
            table.refuse(times.index(time_s), column, problem)
    return cast("list[float]", times)


def has_times(table: Table, column: str) -> bool:
    """A column of only empty cells counts as absent; a table with no rows is taken at its header's word."""
    return column in table.columns and (not len(table) or any(map(str.strip, table.columns[column])))


def read_exact(table: Table) -> list[Times] | None:
    """Each row's ranges as written, or None for a table that has none."""
    present = [column for column in RANGE_COLUMNS if has_times(table, column)]
    if not present:
        return None
    if len(present) < len(RANGE_COLUMNS):
        missing = ", ".join(column for column in RANGE_COLUMNS if column not in present)
        raise AfbError(f"{table.source} has {present[0]} but no {missing}. Give all four range columns or none.")
    return [(*r, *q) for r, q in zip(read_ranges(table, "reference"), read_ranges(table, "query"), strict=True)]


def spans_of(exact: list[Times] | None, source: str) -> list[Span] | None:
    if exact is None:
        return None
    spans = list(map(Span.around, exact))
    if fractional := sum(span != times for span, times in zip(spans, exact, strict=True)):
        notices.warning(
            f"{source}: fractional seconds in {counted(fractional, 'row')} were rounded outward "
            "(begins down, ends up), as annotations are."
        )
    return spans
