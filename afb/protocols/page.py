"""The parts from which each protocol builds its `report.html`, and the writing of that page."""

import json
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from operator import itemgetter
from pathlib import Path
from typing import Any

import pandas as pd
from matplotlib.figure import Figure

from afb.errors import counted
from afb.formats.bench_results import automatic_text
from afb.reporting.charts import GRID, Chart, add_legend, legend_inches, look
from afb.reporting.pages import Outputs, Section, write_sections
from afb.reporting.tables import TextTable, number

Record = Mapping[str, Any]  # as in results.json


@dataclass(frozen=True)
class Page:
    title: str
    lead: str
    sections: Sequence[Section]


def table_of(title: str, frame: pd.DataFrame, columns: Mapping[str, Callable[[Any], object]]) -> TextTable:
    """Return a table whose cells each column's function makes from a row of the frame. Floats get one decimal."""
    cells = ([cell_of(row) for cell_of in columns.values()] for row in frame.itertuples(index=False))
    return TextTable(
        title, list(columns), [[number(c) if isinstance(c, float) else str(c) for c in row] for row in cells]
    )


def plain_table(title: str, frame: pd.DataFrame, relabel: bool = True) -> TextTable:
    """Return the frame as a table, with its column names turned into words if `relabel`."""
    labels = [str(n).replace("_percent", ", %").replace("_", " ") if relabel else str(n) for n in frame.columns]
    return table_of(title, frame, {label: itemgetter(place) for place, label in enumerate(labels)})


def by_system(frame: pd.DataFrame) -> dict[str, pd.DataFrame]:
    return {str(name): rows.drop(columns="system") for name, rows in frame.groupby("system", sort=False)}


def source_of(record: Record, kind: str, stand_in: str) -> str:
    """Return a phrase that says whether this kind of sound was recorded, or simulated by `stand_in`."""
    count = record["recordings"].get(kind)
    return f"drawn from {counted(count, 'real recording')}" if count else f"simulated ({stand_in})"


def write_protocol_page(folder: Path, page: Page, record: Record) -> None:
    """Write the page, followed by the run's notices and an appendix on its set-up."""
    conditions = {c["name"]: ", ".join(map(json.dumps, c["effects"])) or "none" for c in record["conditions"]}
    appendix = [
        Section("Parameters of the conditions", terms=conditions),
        Section("Set-up of the systems", terms={name: json.dumps(facts) for name, facts in record["systems"].items()}),
        Section("References", [", ".join(record["known_tracks"])]),
        Section("Unknown tracks", [", ".join(record["unknown_tracks"]) or "none"]),
    ]
    chosen = {name: automatic_text(facts) for name, facts in record["systems"].items()}
    remarks = "".join(f" {name} chose by itself: {text}." for name, text in chosen.items() if text)
    notices = [Section("Notices", points=record["notices"])] if record.get("notices") else []
    folded = [replace(section, is_folded=True) for section in appendix if section.notes or section.terms]
    lead = f"{page.lead} {counted(len(record['known_tracks']), 'reference')}, seed {record['seed']}.{remarks}"
    outputs = Outputs(folder / "report.html", chart_dir=folder / "charts")
    write_sections(outputs, page.title, lead, [record["machine"]], [*page.sections, *notices, *folded])


def dots_by_condition(title: str, data: pd.DataFrame, column: str, label: str, x_max: float | None = None) -> Chart:
    """Return a chart of one column, with a row for each `condition` and a dot for each `system`."""
    names = list(dict.fromkeys(data.system))
    conditions = list(dict.fromkeys(data.condition))
    paint = partial(_paint_dots, data, names, conditions, column, label, x_max)
    return Chart(
        title,
        data[["system", "condition", column]],
        paint,
        (8, 0.8 + max(0.22, 0.09 * len(names)) * len(conditions) + legend_inches(names, 8)),
    )


def _paint_dots(
    data: pd.DataFrame,
    names: Sequence[str],
    conditions: Sequence[str],
    column: str,
    label: str,
    x_max: float | None,
    figure: Figure,
) -> None:
    axes = figure.subplots()
    for place, name in enumerate(names):
        rows = data[data.system == name]
        nudge = 0.5 * ((place + 0.5) / len(names) - 0.5)
        heights = [conditions.index(condition) + nudge for condition in rows.condition]
        style: dict[str, Any] = look(name) | {"linestyle": "none"}
        axes.plot(rows[column], heights, clip_on=False, zorder=3, **style)
    axes.set(xlabel=label, xlim=(0, x_max), ylim=(len(conditions) - 0.5, -0.5))
    axes.set_yticks(range(len(conditions)), conditions)
    axes.grid(color=GRID)
    add_legend(figure, names)
