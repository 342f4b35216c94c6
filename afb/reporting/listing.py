"""One system's scores: every row as text and CSV in Pex's layout, as flat CSV and as JSON, and a summary."""

import csv
import json
from collections.abc import Iterator
from functools import cache, lru_cache
from itertools import starmap
from operator import add
from pathlib import Path
from typing import Any

from afb.evaluation.levels import TABLES, LevelScores, Listing
from afb.evaluation.pex import Parts, f_score, pair_tags
from afb.evaluation.remarks import truth_remarks
from afb.formats.annotations import Annotations
from afb.formats.spans import Grade
from afb.formats.table_writing import as_spreadsheet_text, write_table
from afb.runtime.files import writing

_CSV_HEADER = ("recall", "precision", "f_score", "tp", "up", "fp", "fn", "query_id", "reference_id", "tags")
_SUMMARY_LABELS = {"recall": "R", "precision": "P", "f_score": "F", "f1": "F1"}


def _rows(level: LevelScores) -> Iterator[tuple[float, float, Parts | None]]:
    """Yield each row's recall, precision and counts, if the level has those."""
    for recall, precision, parts, _ in (*level.pairs, *level.references.values(), *level.tags.values(), level.total):
        yield recall, precision, parts if level.level.has_counts else None


def _labels(listing: Listing) -> Iterator[tuple[str, str, str, tuple[str, ...]]]:
    """Yield the kind, query, reference and tags of each of `_rows`. They are the same at every level."""
    for pair in listing.pairs:
        yield "", pair.query_id, pair.reference_id, pair_tags(pair)
    for reference_id in listing.levels[0].references:
        yield "REF", "", reference_id, ()
    for tag in listing.levels[0].tags:
        yield "TAG", "", "", (tag,)
    yield "TOTAL", "", "", ("TOTAL",)


@lru_cache(maxsize=2**16)  # most rows have the same figures as some other
def _percent_cells(recall: float, precision: float) -> tuple[str, str, str]:
    return f"{100 * recall:.2f}", f"{100 * precision:.2f}", f"{100 * f_score(recall, precision):.2f}"


@lru_cache(maxsize=2**16)
def _figures_text(recall: float, precision: float, counts: Parts | None) -> str:
    text = "R %6s  P %6s  F %6s  " % _percent_cells(recall, precision)  # noqa: UP031
    return text + "TP %6d  UP %6d  FP %6d  FN %6d  " % tuple(counts) if counts else text  # noqa: UP031


def _label_text(kind: str, query_id: str, reference_id: str, tags: tuple[str, ...]) -> str:
    if not kind:
        return f"{query_id}  {reference_id}  {', '.join(tags)}".rstrip()
    return kind if kind == "TOTAL" else f"{kind} {reference_id or tags[0]}"


def listing_text(listing: Listing) -> str:
    """Return every row of every level, as Pex's evaluator prints them."""
    labels = list(starmap(_label_text, _labels(listing)))
    lines = []
    for level in listing.levels:
        lines += [level.level.title, *map(add, starmap(_figures_text, _rows(level)), labels), ""]
    return "\n".join(lines) + "\n"


def write_listing_csv(path: Path, listing: Listing) -> None:
    """Write a section for each level, as Pex's evaluator does."""
    as_text = cache(as_spreadsheet_text)
    labels = [
        (as_text(query_id), as_text(reference_id), ",".join(tags))
        for _, query_id, reference_id, tags in _labels(listing)
    ]
    with writing(path) as file:
        writer = csv.writer(file, lineterminator="\n")
        for level in listing.levels:
            writer.writerows([[level.level.title], _CSV_HEADER])
            writer.writerows(
                (*_percent_cells(recall, precision), *(counts or ("", "", "", "")), *label)
                for (recall, precision, counts), label in zip(_rows(level), labels, strict=True)
            )
            file.write("\n")


def write_tidy_csv(path: Path, listing: Listing) -> None:
    """Write one header, and a row for each total, tag, reference and pair of each level."""
    figures = [name for name in next(listing.records("totals")) if name != "level"]
    columns = ["level", "group", "query_id", "reference_id", "tag", *figures, "tags", "grade"]
    rows = []
    for table in TABLES:
        shared = {"group": table.removesuffix("s"), "grade": listing.grade.description}
        for record in listing.records(table):
            cells = map((record | shared | {"tags": ",".join(record.get("tags", ()))}).get, columns)
            rows.append([as_spreadsheet_text(cell) if isinstance(cell, str) else cell for cell in cells])
    write_table(path, columns, rows)


def write_listing_json(path: Path, listing: Listing) -> None:
    tables = {table: list(listing.records(table)) for table in TABLES}
    header = {"format": "afb-scores", "format_version": 1, "grade": listing.grade.description}
    with writing(path) as file:
        file.write(json.dumps({**header, **tables}) + "\n")


def summary_text(listing: Listing) -> str:
    """Return the totals and the tags, averaged and pooled, to fit one screen."""
    from tabulate import tabulate  # slow to import, and only needed here

    finest = listing.finest.level.name
    totals = [_summary_row(record["level"], record) for record in listing.records("totals")]
    tags = [_summary_row(record["tag"], record) for record in listing.records("tags") if record["level"] == finest]
    headers = ["pairs", *_SUMMARY_LABELS.values(), *(f"pooled {name}" for name in _SUMMARY_LABELS.values())]
    # One table, so that the columns of both parts line up.
    lines = tabulate(totals + tags, ["level", *headers], floatfmt=".2f").splitlines()
    if tags:
        lines.insert(2 + len(totals), f"\nby tag, at the {finest} level")
    lines.append("\nR, P, F and F1 average the pairs; pooled figures sum the counts first. F favours precision.")
    if listing.grade == Grade.BOTH_AXES:
        lines.append("The counts are Pex's. For afb's own score, as a bench gives it, use --statistics.")
    if listing.finest.level.is_pooled:
        lines.append("Plays and seconds of the query are always pooled.")
    lines.append(f"Grade: {listing.grade.description}.")
    return "\n".join(lines) + "\n"


def _summary_row(name: str, record: dict[str, Any]) -> list[object]:
    return [name, record["pairs"], *(record[prefix + key] for prefix in ("", "pooled_") for key in _SUMMARY_LABELS)]


def false_alarms_line(figures: dict[str, float]) -> str | None:
    if "hours" not in figures:
        return None
    rate, low, high = (figures[f"false_alarms_an_hour{end}"] for end in ("", "_low", "_high"))
    return f"false alarms an hour: {rate:.3g} (95% interval {low:.2g}–{high:.2g}), in {figures['hours']:.4g} hours."


def query_axis_text(truth: Annotations, figures: dict[str, float]) -> str:
    """Return the figures for annotations that have times in the query only, with one on each line."""
    lines = [f"Seconds of the query, pooled, as in BAF's figures (grade: {Grade.QUERY_TIMES.description})"]
    for name, value in figures.items():
        if name.startswith(("seconds", "segment", "plays")):
            lines.append(f"{name.replace('_', ' '):32}{value:7.{0 if name.startswith('plays') else 2}f}")
    lines.append(false_alarms_line(figures) or "For false alarms an hour, name the recordings with --queries.")
    return "\n".join([*lines, *truth_remarks(truth)]) + "\n"
