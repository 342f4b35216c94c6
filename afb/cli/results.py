"""`afb report`, `afb check` and `afb review`, which read the results of systems that have already run."""

import math
from collections.abc import Iterator
from typing import Any

import pandas as pd

import afb
from afb.api.check import COST_LABELS, CheckRun
from afb.cli.options import CommandLine
from afb.cli.output import EXIT_REGRESSED
from afb.errors import counted
from afb.formats.spans import Grade
from afb.reporting.comparison import PEX_LABELS, POOLED_LABELS, Comparison, comparison_text
from afb.reporting.tables import TextTable, number

_MOST_LOST_SHOWN = 50
_CHANGE_HEADER = ["baseline", "new", "change", "95% interval"]


def run_report(command: CommandLine) -> int:
    """Compare matches files in one HTML page that needs no network."""
    command.declare(afb.report, fallbacks={"annotations": None})
    result = command.call(afb.report)
    text = comparison_text(result) if isinstance(result, Comparison) else f"{result.text}\n"
    print(f"{text}\nReport: {command.options.output_file}")
    return 0


def run_review(command: CommandLine) -> int:
    """Write a page on which you settle, by ear, the places where the systems and the annotations disagree."""
    command.declare(afb.review, bench_dir="BENCH", max_places="-n --max-places N")
    made = command.call(afb.review)
    print(f"{made.page_file}: {counted(made.place_count, 'place')} to hear. Open it in a browser.")
    return 0


def run_check(command: CommandLine) -> int:
    """Compare a bench with its baseline. The status is 1 if a system got worse by more than is allowed."""
    command.declare(afb.check)
    result = command.call(afb.check)
    for cause in result.causes:
        print(f"{cause}\n")
    for system in dict.fromkeys(result.totals.get("system", ())):
        for table in _change_tables(result, system):
            print(f"{system}: {table.title}\n{table.text}\n" if table.rows else f"{system}: {table.title}\n")
    print("\n".join(f"Regression: {message}" for message in result.regressions) or "No regression.")
    return EXIT_REGRESSED if result.regressions else 0


def _change_tables(result: CheckRun, system: str) -> Iterator[TextTable]:
    """Yield the tables of what changed for one system: in total, by Pex's rule, by tag, and chunk by chunk."""

    def rows_in(frame: pd.DataFrame) -> list[Any]:
        return list(frame[frame.system == system].itertuples())

    totals = rows_in(result.totals)
    rows = [[POOLED_LABELS[row.figure], *_change_cells(row)] for row in totals if row.figure in POOLED_LABELS]
    for row in rows_in(result.costs):
        rows.append([COST_LABELS[row.cost], number(row.baseline), number(row.new), f"{row.change:+.0f}%", ""])
    for row in rows_in(result.false_alarms):
        change = f"{row.new - row.baseline:+.2f}"
        rows.append(["false alarms an hour", number(row.baseline, 2), number(row.new, 2), change, ""])
    yield TextTable(f"in total, pooled (grade: {totals[0].grade})", ["", *_CHANGE_HEADER], rows)

    if totals[0].grade != Grade.QUERY_TIMES.description:
        rows = [[PEX_LABELS[row.figure], *_change_cells(row)] for row in totals if row.figure in PEX_LABELS]
        yield TextTable("Pex's figures, which average over pairs of a query and a track", ["", *_CHANGE_HEADER], rows)

    tags = rows_in(result.tags)
    rows = [[row.tag, str(row.chunks), *_change_cells(row)] for row in tags if abs(row.change) > 1e-9]
    title = f"recall changed in {len(rows)} of {counted(len(tags), 'tag')}"
    yield TextTable(title, ["tag", "chunks", *_CHANGE_HEADER], rows)

    lost = rows_in(result.lost)
    rows = [
        [row.query_id, f"{row.query_begin}–{row.query_end}", row.reference_id, number(row.baseline_recall, 0)]
        for row in lost[:_MOST_LOST_SHOWN]
    ]
    title = f"{counted(len(lost), 'chunk')} newly lost" + f", of which the first {len(rows)}" * (len(rows) < len(lost))
    yield TextTable(title, ["query", "at, s", "track", "baseline's R"], rows)


def _change_cells(row: Any) -> list[str]:
    interval = "–" if math.isnan(row.low) else f"{row.low:+.1f} to {row.high:+.1f}"
    return [number(row.baseline), number(row.new), "–" if math.isnan(row.change) else f"{row.change:+.1f}", interval]
