"""Mean average precision, accuracy and time over swept parameters, and `shazam`'s constellations."""

from collections.abc import Iterator
from functools import partial

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from afb.protocols.pages.dots import dots_by_condition
from afb.protocols.pages.page import Page, Record, Section, Tables, source_of, table_of
from afb.reporting.charts import Chart, Lines
from afb.reporting.tables import number

_SHOWN_RANGE_DB = 70


def page(record: Record, tables: Tables) -> Page:
    ranking = tables["ranking"]
    columns = {
        "system": lambda row: row.system,
        "queries": lambda row: f"{row.queries:,} {row.condition}",
        "MAP": lambda row: number(row.map, 3),
        "top-1": lambda row: number(row.top_1, 3),
        "top-3": lambda row: number(row.top_3, 3),
        "ms a query": lambda row: number(row.query_ms, 0),
    }
    notes = [
        "A query's average precision is one over the right track's rank. Noisy queries pass through a simulated "
        f"loudspeaker, room and microphone, under noise at 0 dB that is {source_of(record, 'noise', 'babble')}."
    ]
    chart = dots_by_condition("Mean average precision", ranking, "map", "MAP", 1)
    sections = [Section("Ranking", notes, [table_of("Ranking", ranking, columns)], [chart])]
    if sweeps := list(_sweep_charts(record, ranking)):
        note = "Where several parameters were swept, each point is the mean over the values of the others."
        sections.append(Section("Accuracy against speed", [note], charts=sweeps))
    if "constellations" in tables:
        charts = [
            Chart(f"{name}: {len(peaks):,} peaks", peaks, partial(_constellation, peaks, tables[f"spectrum {name}"]))
            for name, peaks in tables["constellations"].groupby("system", sort=False)
        ]
        sections.append(Section("Constellations", ["The spectrogram and the peaks of one clean query."], charts=charts))
    return Page("Ranking", "How high each system ranks the right track.", sections)


def _sweep_charts(record: Record, ranking: pd.DataFrame) -> Iterator[Chart]:
    for key, values in record["sweep"].items():
        swept = ranking.assign(place=[_place(name, key, values) for name in ranking.system])
        several = ranking.system.nunique() > np.prod([len(each) for each in record["sweep"].values()])
        swept["line"] = swept.system.str.partition(",")[0] + ", " + swept.condition if several else swept.condition
        means = swept.groupby(["line", "place"], sort=False)[["map", "query_ms"]].mean().reset_index()
        means.insert(1, key, [values[place] for place in means.place])
        names, ticks = list(dict.fromkeys(means.line)), {float(n): value for n, value in enumerate(values)}
        for column, noun, label, most in (("map", "Accuracy", "MAP", 1), ("query_ms", "Time", "ms a query", None)):
            lines = Lines(means, names, "place", column, key, label, ticks, {"ylim": (0, most)}, "line")
            yield lines.chart(f"{noun} against {key}")


def _place(name: str, key: str, values: list[str]) -> int:
    return next(place for place, value in enumerate(values) if f",{key}={value}," in name + ",")


def _constellation(peaks: pd.DataFrame, spectrum: pd.DataFrame, figure: Figure) -> None:
    levels_db, axes = 20 * np.log10(spectrum.to_numpy().T + 1e-9), figure.subplots()
    extent = (0, spectrum.index[-1], -0.5, len(levels_db) - 0.5)
    axes.imshow(
        levels_db, cmap="Greys", vmin=levels_db.max() - _SHOWN_RANGE_DB, origin="lower", aspect="auto", extent=extent
    )
    axes.plot(peaks.time_s, peaks["bin"], ".", color="#d55e00", markersize=2.5, label="peaks")
    axes.set(xlabel="time, s", ylabel="frequency bin")
    figure.legend(loc="outside lower center", frameon=False, fontsize=8, markerscale=3)
