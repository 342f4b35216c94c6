"""`afb report`, `afb check` and `afb review`, which read the results of systems that have already run."""

import math
from argparse import Namespace
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import pandas as pd

import afb
from afb.api.check import COST_LABELS, METRICS, CheckRun
from afb.cli.options import Parser, add_shared, add_truth_options, gather_cue_options
from afb.cli.output import EXIT_REGRESSED
from afb.errors import counted
from afb.formats.spans import Grade
from afb.reporting.comparison import PEX_LABELS, POOLED_LABELS, comparison_text
from afb.reporting.tables import TextTable, number

_MOST_LOST_SHOWN = 50
_CHANGE_HEADER = ["baseline", "new", "change", "95% interval"]


def add_report_arguments(parser: Parser) -> None:
    add = parser.add_argument
    add("matches", nargs="+", type=Path, metavar="MATCHES", help="a file for each system, or a folder from `afb bench`")
    add("-a", "--annotation-file", dest="annotations", metavar="F", help="default: the bench's, or annotations.csv")
    add("-o", "--output", dest="output_file", metavar="F")
    add_shared(parser, "--queries", "--references", help="the audio, if not beside the annotations")
    add_shared(parser, "--no-audio", help="embed no clips, say for music that you may not share")
    add_shared(parser, "--min-score")
    add_shared(parser, "--seed", help="of the bootstrap")
    add("--markdown", dest="markdown_file", metavar="F", help="also write the tables as Markdown")
    add("--latex", dest="latex_file", metavar="F", help="also write the tables as LaTeX")
    add_shared(parser, "--equivalents", "--overwrite", "--threads", "--scheduler")
    add_truth_options(parser)
    parser.take_defaults_from(afb.report)


def run_report(options: Namespace) -> int:
    """Compare matches files in one HTML page that needs no network."""
    gather_cue_options(options)
    comparison = afb.report(**vars(options))
    print(f"{comparison_text(comparison)}\nReport: {options.output_file}")
    return 0


def add_review_arguments(parser: Parser) -> None:
    add = parser.add_argument
    add("bench_dir", type=Path, metavar="BENCH", help="the output folder of `afb bench`, with or without annotations")
    add("-o", "--output", dest="output_file", metavar="F")
    add("-n", "--max-places", type=int, metavar="N")
    add_shared(parser, "--overwrite", "--threads", "--scheduler")
    parser.take_defaults_from(afb.review)


def run_review(options: Namespace) -> int:
    """Write a page on which you settle, by ear, the places where the systems and the annotations disagree."""
    made = afb.review(**vars(options))
    print(f"{made.page_file}: {counted(made.place_count, 'place')} to hear. Open it in a browser.")
    return 0


def add_check_arguments(parser: Parser) -> None:
    add = parser.add_argument
    add("baseline", type=Path, metavar="BASELINE", help="the folder of an earlier bench")
    add("new", type=Path, metavar="NEW", help="the folder of a bench on the same data set")
    add("--tolerance", type=float, dest="tolerance_points", metavar="POINTS", help="for F1")
    add("--metric", choices=METRICS, help="the F1 that may not fall: pooled, Pex's or both")
    for kind, what in (("time", "the time to index or to match"), ("size", "the index")):
        help = f"fail if {what} grows by more (default: no limit)"
        add(f"--max-{kind}-rise", type=float, dest=f"max_{kind}_rise_percent", metavar="PERCENT", help=help)
    add("--max-false-alarms-an-hour", type=float, metavar="X", help="fail if a system gives more (default: no limit)")
    parser.take_defaults_from(afb.check)


def run_check(options: Namespace) -> int:
    """Compare a bench with its baseline. The status is 1 if a system got worse by more than is allowed."""
    result = afb.check(**vars(options))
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
    yield TextTable(f"in total, pooled (grade: {result.grade})", ["", *_CHANGE_HEADER], rows)

    if result.grade != Grade.QUERY_TIMES.description:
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
    title = f"{counted(len(lost), 'chunk')} newly lost"
    if len(rows) < len(lost):
        title += f", of which the first {len(rows)}"
    yield TextTable(title, ["query", "at, s", "track", "baseline's R"], rows)


def _change_cells(row: Any) -> list[str]:
    interval = "–" if math.isnan(row.low) else f"{row.low:+.1f} to {row.high:+.1f}"
    return [number(row.baseline), number(row.new), f"{row.change:+.1f}", interval]
