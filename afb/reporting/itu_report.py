"""The test report that section 8 of ITU-R BS.1657 asks for."""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from afb.reporting.charts import draw
from afb.reporting.exports import TextTable, number
from afb.reporting.pages import write_page


def _text_table(title: str, frame: pd.DataFrame, relabel: bool = True) -> TextTable:
    header = [
        str(name).replace("_percent", ", %").replace("_", " ") if relabel else str(name) for name in frame.columns
    ]
    rows = [[number(c) if isinstance(c, float) else str(c) for c in row] for row in frame.itertuples(index=False)]
    return TextTable(title, header, rows)


def _conclusions(experiments: pd.DataFrame) -> dict[str, list[str]]:
    conclusions = {}
    for system, rows in experiments.groupby("system", sort=False):
        whole, unknown, modified = (rows[rows.condition.str.startswith(digit)] for digit in "123")
        weak = modified[modified.correct_percent < 90].sort_values("correct_percent", kind="stable")
        worst = "; ".join(f"{row.condition} ({row.correct_percent:.0f}%)" for row in weak.head(3).itertuples())
        conclusions[str(system)] = [
            f"Experiment 1: identified {whole.correct_percent.mean():.1f}% of {whole['items'].sum():,} whole items.",
            f"Experiment 2: falsely accepted {unknown.wrong.sum():,} of {unknown['items'].sum():,} unknown excerpts.",
            f"Experiment 3: reached 90% in {len(modified) - len(weak)} of {len(modified)} conditions."
            + (f" The weakest: {worst}." if worst else ""),
        ]
    return conclusions


def write_itu_report(path: Path, record: Mapping[str, Any], tables: Mapping[str, pd.DataFrame]) -> None:
    sizes, experiments = tables["database_size"], tables["experiments"]
    by_system = dict(list(sizes.groupby("system", sort=False)))
    charts = [
        draw(
            title,
            {str(s): (rows.references.tolist(), rows[column].tolist()) for s, rows in by_system.items()},
            "references",
            label,
            ylim=limits,
        )
        for title, column, label, limits in (
            ("Accuracy against database size", "correct_percent", "identified, %", (0, 100)),
            ("Search time against database size", "search_ms", "ms an item", (0, None)),
            ("Training time against database size", "training_s", "s", (0, None)),
        )
    ]
    degradations = {c["name"].rpartition(", ")[0]: c["effects"] for c in record["conditions"] if c["name"][0] == "3"}
    write_page(
        path,
        "itu.html",
        record=record,
        conclusions=_conclusions(experiments),
        shortfalls=tables["shortfalls"].shortfall.tolist(),
        identification=_text_table("Identification", tables["identification"], relabel=False),
        similar_items=_text_table("Similar items", tables["similar_items"]),
        database_size=_text_table("Database size", sizes),
        experiments={
            s: _text_table(str(s), rows.drop(columns="system")) for s, rows in experiments.groupby("system", sort=False)
        },
        charts=charts,
        degradations={name: ", ".join(map(json.dumps, effects)) or "none" for name, effects in degradations.items()},
    )
