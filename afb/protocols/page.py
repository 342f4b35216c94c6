"""The parts from which each protocol builds its `report.html`, and the writing of that page."""

import json
import math
import tomllib
from collections.abc import Mapping, Sequence
from importlib.resources import files
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from afb.errors import counted
from afb.formats.bench_results import automatic_text
from afb.reporting.pages import Outputs, Section, write_sections
from afb.reporting.tables import Best, TextTable, estimate, number
from afb.runtime.workers import Job

Record = Mapping[str, Any]  # as in results.json
PUBLISHED = tomllib.loads((files("afb.protocols") / "published.toml").read_text(encoding="utf-8"))


class Page(NamedTuple):
    title: str
    lead: str
    sections: Sequence[Section]

    @property
    def text(self) -> str:
        """The points and tables of the sections that are open, for a terminal."""
        parts = []
        for section in (section for section in self.sections if not section.is_folded):
            parts += ["\n- ".join([section.title, *section.points])] if section.points else []
            parts += [f"{table.title}\n{table.text}" for table in section.tables if table.rows]
        return "\n\n".join(parts)


def cell(row: Mapping[Any, Any], column: str, decimals: int = 1) -> str:
    """Return a value as text, with its interval or its standard deviation if the row has that too."""
    if not isinstance(value := row[column], float):
        return str(value)
    text, deviation = str(estimate(row, column, decimals, end_decimals=0)), row.get(f"{column}_sd", math.nan)
    return text if math.isnan(deviation) else f"{text} ± {number(deviation, decimals)}"


def table(title: str, frame: pd.DataFrame, labels: Mapping[str, str] | None = None, decimals: int = 1) -> TextTable:
    """Return the columns that `labels` names, or else all, with their names turned into words."""
    labels = labels or {name: name.replace("_percent", ", %").replace("_", " ") for name in frame.columns}
    rows = [[cell(row, column, decimals) for column in labels] for row in frame.to_dict("records")]
    return TextTable(title, list(labels.values()), rows)


def tables_by_system(
    title: str, frame: pd.DataFrame, labels: Mapping[str, str] | None = None, decimals: int = 1
) -> list[TextTable]:
    groups = frame.groupby("system", sort=False)
    return [table(f"{title}: {name}", rows.drop(columns="system"), labels, decimals) for name, rows in groups]


def comparison(
    title: str, frame: pd.DataFrame, rows: str, columns: str, figure: str, best: Best = max, decimals: int = 1
) -> TextTable:
    """Return one figure for each value of `rows` and `columns`. One of those is `system`, whose best is marked."""
    cells = {(row[rows], row[columns]): cell(row, figure, decimals) for row in frame.to_dict("records")}
    header = list(dict.fromkeys(frame[columns]))
    lines = [[name, *(cells.get((name, column), "–") for column in header)] for name in dict.fromkeys(frame[rows])]
    if rows == "system":
        return TextTable(title, [rows, *header], lines, dict.fromkeys(header, best))
    return TextTable(title, [rows, *header], lines, best_in_rows=best)


def describe_source(record: Record, kind: str, stand_in: str = "") -> str:
    """Return a phrase that says whether this kind of sound was recorded, or simulated by `stand_in`."""
    count = record["recordings"].get(kind)
    return f"drawn from {counted(count, 'real recording')}" if count else f"simulated ({stand_in})"


def write_protocol_page(folder: Path, page: Page, record: Record) -> None:
    """Write the page, followed by the run's notices and an appendix on its set-up."""
    conditions = {c["name"]: ", ".join(map(json.dumps, c["effects"])) or "none" for c in record["conditions"]}
    systems = {name: json.dumps(facts) for name, facts in record["systems"].items()}
    chosen = {name: automatic_text(facts) for name, facts in record["systems"].items()}
    choices = [f"{name} chose by itself: {text}." for name, text in chosen.items() if text]
    sections = [
        *page.sections,
        Section("Notices", points=[*record.get("notices", ()), *choices]),
        Section("Parameters of the conditions", terms=conditions, is_folded=True),
        Section("Set-up of the systems", terms=systems, is_folded=True),
        Section("References", [", ".join(record["known_tracks"])], is_folded=True),
        Section("Unknown tracks", [", ".join(record["unknown_tracks"]) or "none"], is_folded=True),
    ]
    lead = f"{page.lead} {counted(len(record['known_tracks']), 'reference')}, seed {record['seed']}."
    outputs = Outputs(folder / "report.html", chart_dir=folder / "charts")
    write_sections(outputs, page.title, lead, [record["machine"]], sections, Job())
