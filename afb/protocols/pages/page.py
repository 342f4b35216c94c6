"""One protocol's page, from its sections."""

import json
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from operator import itemgetter
from pathlib import Path
from typing import Any

import pandas as pd

from afb.errors import counted
from afb.formats.bench_results import automatic_text
from afb.reporting.charts import Chart, Gallery
from afb.reporting.pages import write_page
from afb.reporting.tables import TextTable, number

Record = Mapping[str, Any]  # as in results.json
Tables = Mapping[str, pd.DataFrame]


@dataclass(frozen=True)
class Section:
    title: str
    notes: Sequence[str] = ()
    tables: Sequence[TextTable] = ()
    charts: Sequence[Chart] = ()
    points: Sequence[str] = ()
    terms: Mapping[str, str] = field(default_factory=dict)
    is_folded: bool = False


@dataclass(frozen=True)
class Page:
    title: str
    lead: str
    sections: Sequence[Section]


def table_of(title: str, frame: pd.DataFrame, columns: Mapping[str, Callable[[Any], object]]) -> TextTable:
    """Each column is made from a row. Floats get one decimal."""
    cells = ([cell_of(row) for cell_of in columns.values()] for row in frame.itertuples(index=False))
    return TextTable(
        title, list(columns), [[number(c) if isinstance(c, float) else str(c) for c in row] for row in cells]
    )


def plain_table(title: str, frame: pd.DataFrame, relabel: bool = True) -> TextTable:
    labels = [str(n).replace("_percent", ", %").replace("_", " ") if relabel else str(n) for n in frame.columns]
    return table_of(title, frame, {label: itemgetter(place) for place, label in enumerate(labels)})


def by_system(frame: pd.DataFrame) -> dict[str, pd.DataFrame]:
    return {str(name): rows.drop(columns="system") for name, rows in frame.groupby("system", sort=False)}


def source_of(record: Record, kind: str, stand_in: str) -> str:
    """For a sentence that must say whether a sound was real."""
    count = record["recordings"].get(kind)
    return f"drawn from {counted(count, 'real recording')}" if count else f"simulated ({stand_in})"


def write_protocol_page(folder: Path, page: Page, record: Record) -> None:
    conditions = {c["name"]: ", ".join(map(json.dumps, c["effects"])) or "none" for c in record["conditions"]}
    appendix = [
        Section("Parameters of the conditions", terms=conditions),
        Section("Set-up of the systems", terms={name: json.dumps(facts) for name, facts in record["systems"].items()}),
        Section("References", [", ".join(record["known_tracks"])]),
        Section("Unknown tracks", [", ".join(record["unknown_tracks"]) or "none"]),
    ]
    chosen = {name: automatic_text(facts) for name, facts in record["systems"].items()}
    remarks = "".join(f" {name} chose by itself: {text}." for name, text in chosen.items() if text)
    gallery = Gallery(folder / "charts")
    said = [Section("Notices", points=record["notices"])] if record.get("notices") else []
    sections = [*page.sections, *said, *(replace(section, is_folded=True) for section in appendix)]
    write_page(
        folder / "report.html",
        "protocol.html",
        title=page.title,
        lead=f"{page.lead} {counted(len(record['known_tracks']), 'reference')}, seed {record['seed']}.{remarks}",
        machine=record["machine"],
        sections=[(section, gallery.pictures(section.charts)) for section in sections],
    )
