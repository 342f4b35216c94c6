"""Matches files: what a matcher says that each query holds."""

import math
from collections.abc import Iterable, Mapping, Sequence
from itertools import repeat
from pathlib import Path
from typing import NamedTuple

from afb.errors import AfbError
from afb.formats.spans import (
    ID_COLUMNS,
    NO_SPAN,
    RANGE_COLUMNS,
    Span,
    Times,
    read_exact,
    spans_of,
    split_off_empty_queries,
)
from afb.formats.table import Layout, Table, TableSource, read_table, write_table

MATCHES = Layout("A matches file", ID_COLUMNS, (*RANGE_COLUMNS, "score"))


class Match(NamedTuple):
    query_id: str
    reference_id: str
    span: Span
    score: float | None = None
    extras: Mapping[str, float] | None = None
    exact_s: Times | None = None


class Matches(NamedTuple):
    source: str
    rows: Sequence[Match]
    has_ranges: bool

    def scoring_at_least(self, min_score: float) -> "Matches":
        if any(row.score is None for row in self.rows):
            raise AfbError(f"{self.source} lacks a score in some or all rows. Add them, or leave --min-score out.")
        return self._replace(rows=[row for row in self.rows if (row.score or 0) >= min_score])


def read_matches(source: TableSource) -> Matches:
    return matches_of(read_table(source, MATCHES))


def scores_of(table: Table) -> list[float | None]:
    """PeakFP calls them confidences."""
    confidence = next((name for name in table.columns if name.casefold() == "confidence"), "score")
    return table.numbers("score" if "score" in table.columns else confidence)


def matches_of(table: Table) -> Matches:
    table, _ = split_off_empty_queries(table)
    spans = spans_of(exact := read_exact(table), table.source)
    rows = map(
        Match,
        table.identifiers("query_id"),
        table.identifiers("reference_id"),
        spans or [NO_SPAN] * len(table),
        scores_of(table),
        repeat(None),
        exact or repeat(None),
    )
    return Matches(table.source, list(rows), spans is not None)


def write_matches(path: Path, matches: Iterable[Match], has_ranges: bool = True, precise: bool = False) -> None:
    """Pex's six columns, then the score, then whatever else the system knows."""
    rows = list(matches)
    extras = list(dict.fromkeys(name for row in rows for name in row.extras or ()))
    write_table(
        path,
        [*ID_COLUMNS, *(RANGE_COLUMNS if has_ranges else ()), "score", *extras],
        (
            [
                row.reference_id,
                row.query_id,
                *(() if not has_ranges else precise_times(row.exact_s or row.span) if precise else row.span),
                *map(_number_cell, [row.score, *map((row.extras or {}).get, extras)]),
            ]
            for row in rows
        ),
    )


def precise_times(times_s: Times) -> list[float]:
    """To the millisecond, and never across a whole second, so that they score as the rounded ones do."""
    steps = (math.floor, math.ceil) * 2
    return [
        step(1000 * time_s) / 1000 if step(round(time_s, 3)) != step(time_s) else round(time_s, 3)
        for step, time_s in zip(steps, times_s, strict=True)
    ]


def _number_cell(number: float | None) -> str:
    return "" if number is None else f"{number + 0:.10g}"
