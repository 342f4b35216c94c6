"""Each system's curve over each factor, and the table of breaking points."""

import math
from typing import Any

import pandas as pd

from afb.protocols.pages.page import Page, Record, Section, Tables, source_of, table_of
from afb.reporting.charts import Lines
from afb.reporting.tables import TextTable

HOW_TO_READ = (
    "Each cell has the first value, going from easy to hard, at which a system finds under 90% of the clips, and then "
    "under 50%. – means at no value tried; * means already at the easiest. A lower threshold moves these "
    "points, so the last row has its cost: the share of clips that get an answer from an index without their track."
)


def _signed(value: float) -> str:
    return f"{value:g}".replace("-", "−")


def breaking_table(tables: Tables, labels: dict[str, str]) -> TextTable:
    points, unknown = tables["breaking_points"], tables.get("unknown_answered")

    def cell(row: Any) -> str:
        values = row.under_90, row.under_50
        return " / ".join("–" if math.isnan(v) else _signed(v) + "*" * (v == row.easiest_tried) for v in values)

    rows = [
        [
            f"{factor}: {labels[str(factor)]}".removeprefix(
                f"{factor}: " * labels[str(factor)].lower().startswith(str(factor))
            ),
            f"{direction} to {_signed(own.hardest_tried.iloc[0])}",
            *map(cell, own.itertuples()),
        ]
        for (factor, direction), own in points.groupby(["factor", "direction"], sort=False)
    ]
    if unknown is not None and len(unknown):
        rows.append(
            [
                "unknown clips answered",
                f"{unknown.clips.iloc[0]:,} clips",
                *(f"{share:.1f}%" for share in unknown.answered),
            ]
        )
    return TextTable("Breaking points", ["factor", "tried", *dict.fromkeys(points.system)], rows)


def lines_of(curves: pd.DataFrame, factor: str, label: str) -> Lines:
    """The values are spaced evenly, as they lie close where systems differ."""
    own = curves[curves.factor == factor]
    places = {value: float(place) for place, value in enumerate(sorted(set(own.value)))}
    data = own[["system", "value", "clips", "found"]].assign(
        low=own.found_low, high=own.found_high, place=own.value.map(places)
    )
    ticks = {place: _signed(value) for value, place in places.items()}
    return Lines(data, list(dict.fromkeys(curves.system)), "place", "found", label, "found, %", ticks)


def page(record: Record, tables: Tables) -> Page:
    curves, labels, noise = tables["intervals"], record["factors"], record["noise"]
    sources = {
        "ambience": source_of(record, "noise", "a park, a street or babble"),
        "speech": source_of(record, "speech", "voices"),
    }
    noise_note = f"The noise is {noise}, {sources.get(noise, 'generated')}."
    if noise == "phone":
        noise_note = "Every clip then goes through a simulated phone recording, as in the phone difficulty."
    notes = [
        "A clip is found if the system's best answer, at its own threshold, is the right track. Each point rests on "
        f"the same {curves.clips.iloc[0]:,} excerpts, and the bands are 95% intervals. Clips last {record['clip_s']} s "
        "unless their length is varied. Values are spaced evenly, not to scale.",
        *([noise_note] if "snr" in labels or noise == "phone" else []),
    ]
    columns = {
        "system": lambda row: row.system,
        "factor": lambda row: row.factor,
        "value": lambda row: _signed(row.value),
        "found": lambda row: f"{row.found:.0f} ({row.found_low:.0f}–{row.found_high:.0f})",
        "placed": lambda row: row.placed,
    }
    placed = ["A clip is placed if that answer is also within 2 s of the right place. Music that repeats lowers this."]
    sections = [
        Section("Breaking points", [HOW_TO_READ], [breaking_table(tables, labels)]),
        Section(
            "Curves", notes, charts=[lines_of(curves, *item).chart(f"Found, by {item[0]}") for item in labels.items()]
        ),
        Section("Every point", placed, [table_of("Every point", curves, columns)], is_folded=True),
    ]
    return Page("Where each system breaks", "One thing varied at a time.", sections)
