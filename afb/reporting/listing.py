"""Every row of every level: as text and CSV in the layout of Pex's evaluator, and as JSON."""

import csv
import json
from collections.abc import Iterator
from functools import lru_cache
from pathlib import Path

from afb.evaluation.aggregation import LevelScores, Row
from afb.evaluation.evaluate import TABLES, Scores
from afb.evaluation.levels import f_score
from afb.files import writing
from afb.formats.table import as_spreadsheet_text

_CSV_HEADER = ("recall", "precision", "f_score", "tp", "up", "fp", "fn", "query_id", "reference_id", "tags")


@lru_cache(maxsize=2**16)
def _percent_cells(recall: float, precision: float) -> tuple[str, str, str]:
    return f"{100 * recall:.2f}", f"{100 * precision:.2f}", f"{100 * f_score(recall, precision):.2f}"


def _labelled_rows(scores: Scores, level: LevelScores) -> Iterator[tuple[Row, str, str, str, tuple[str, ...]]]:
    """Each row with its kind, query, reference and tags."""
    for pair, row in zip(scores.pairs, level.pairs, strict=True):
        yield row, "", pair.query_id, pair.reference_id, pair.annotations[0].tags if pair.annotations else ()
    for reference_id, row in level.references.items():
        yield row, "REF", "", reference_id, ()
    for tag, row in level.tags.items():
        yield row, "TAG", "", "", (tag,)
    yield level.total, "TOTAL", "", "", ("TOTAL",)


def listing_text(scores: Scores) -> str:
    lines = []
    for level in scores.levels:
        lines.append(level.level.title)
        for row, kind, query_id, reference_id, tags in _labelled_rows(scores, level):
            line = "R %6s  P %6s  F %6s  " % _percent_cells(row.recall, row.precision)  # noqa: UP031
            if level.level.has_counts:
                line += "TP %6d  UP %6d  FP %6d  FN %6d  " % tuple(row.parts)  # noqa: UP031
            if not kind:
                line += f"{query_id}  {reference_id}  {', '.join(tags)}".rstrip()
            else:
                line += kind if kind == "TOTAL" else f"{kind} {reference_id or tags[0]}"
            lines.append(line)
        lines.append("")
    return "\n".join(lines) + "\n"


def write_listing_csv(path: Path, scores: Scores) -> None:
    as_text = lru_cache(maxsize=None)(as_spreadsheet_text)
    with writing(path) as file:
        writer = csv.writer(file, lineterminator="\n")
        for level in scores.levels:
            writer.writerows([[level.level.title], _CSV_HEADER])
            writer.writerows(
                (
                    *_percent_cells(row.recall, row.precision),
                    *(row.parts if level.level.has_counts else ("",) * 4),
                    as_text(query_id),
                    as_text(reference_id),
                    ",".join(tags),
                )
                for row, _, query_id, reference_id, tags in _labelled_rows(scores, level)
            )
            file.write("\n")


def write_listing_json(path: Path, scores: Scores) -> None:
    tables = {table: list(scores.records(table)) for table in TABLES}
    with writing(path) as file:
        file.write(json.dumps({"format": "afb-scores", "format_version": 1, **tables}) + "\n")
