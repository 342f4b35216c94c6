"""Compare a bench with its baseline. The status is 1 if a system got worse by more than is allowed."""

import math
from argparse import ArgumentParser, Namespace
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from afb.api.check import COST_LABELS, METRICS, CheckRun, check
from afb.errors import counted
from afb.formats.spans import Grade
from afb.reporting.comparison import PEX_LABELS, POOLED_LABELS
from afb.reporting.tables import TextTable, number

EXIT_REGRESSED = 1
_MOST_LOST_SHOWN = 50
_HEADER = ["baseline", "new", "change", "95% interval"]


def add_arguments(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("baseline", type=Path, metavar="BASELINE", help="the folder of an earlier bench")
    add("new", type=Path, metavar="NEW", help="the folder of a bench on the same data set")
    add("--tolerance", type=float, default=1, dest="tolerance_points", metavar="POINTS", help="for F1 (default: 1)")
    add("--metric", choices=METRICS, default="both", help="the F1 that may not fall: pooled, Pex's or both (default)")
    for kind, what in (("time", "the time to index or to match"), ("size", "the index")):
        help = f"fail if {what} grows by more (default: no limit)"
        add(f"--max-{kind}-rise", type=float, dest=f"max_{kind}_rise_percent", metavar="PERCENT", help=help)

    add("--max-false-alarms-an-hour", type=float, metavar="X", help="fail if a system gives more (default: no limit)")


def run(options: Namespace) -> int:
    result = check(**vars(options))
    for name in dict.fromkeys(result.totals.get("system", ())):
        for table in _tables(result, name):
            print(f"{name}: {table.title}\n{table.text}\n" if table.rows else f"{name}: {table.title}\n")
    print("\n".join(f"Regression: {message}" for message in result.regressions) or "No regression.")
    return EXIT_REGRESSED if result.regressions else 0


def _cells(row: Any) -> list[str]:
    interval = "–" if math.isnan(row.low) else f"{row.low:+.1f} to {row.high:+.1f}"
    return [number(row.baseline), number(row.new), f"{row.change:+.1f}", interval]


def _tables(result: CheckRun, name: str) -> Iterator[TextTable]:
    frames = result.totals, result.tags, result.lost, result.costs
    totals, tags, lost, costs = (list[Any](frame[frame.system == name].itertuples()) for frame in frames)
    rows = [[POOLED_LABELS[row.figure], *_cells(row)] for row in totals if row.figure in POOLED_LABELS]
    rows += [[COST_LABELS[row.cost], number(row.baseline), number(row.new), f"{row.change:+.0f}%", ""] for row in costs]
    for rate in result.false_alarms[result.false_alarms.system == name].to_dict("records"):
        change = f"{rate['new'] - rate['baseline']:+.2f}"
        rows.append(["false alarms an hour", number(rate["baseline"], 2), number(rate["new"], 2), change, ""])
    yield TextTable(f"in total, pooled (grade: {result.grade})", ["", *_HEADER], rows)
    if result.grade != Grade.QUERY_TIMES.description:
        rows = [[PEX_LABELS[row.figure], *_cells(row)] for row in totals if row.figure in PEX_LABELS]
        yield TextTable("Pex's figures, which average over pairs of a query and a track", ["", *_HEADER], rows)
    rows = [[row.tag, str(row.chunks), *_cells(row)] for row in tags if abs(row.change) > 1e-9]
    yield TextTable(f"recall changed in {len(rows)} of {counted(len(tags), 'tag')}", ["tag", "chunks", *_HEADER], rows)
    rows = [
        [row.query_id, f"{row.query_begin}–{row.query_end}", row.reference_id, number(row.baseline_recall, 0)]
        for row in lost[:_MOST_LOST_SHOWN]
    ]
    title = f"{counted(len(lost), 'chunk')} newly lost" + f", of which the first {len(rows)}" * (len(rows) < len(lost))
    yield TextTable(title, ["query", "at, s", "track", "baseline's R"], rows)
