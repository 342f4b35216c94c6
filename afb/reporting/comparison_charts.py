"""The charts of a comparison: recall against what was done to a chunk, and accuracy against its costs."""

import math
import re
from bisect import bisect_left
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import pandas as pd
from matplotlib.scale import SymmetricalLogScale

from afb.evaluation.pairs import grouped
from afb.evaluation.scores import Scores
from afb.evaluation.seconds import pooled_recall
from afb.formats.spans import Row
from afb.reporting.charts import Chart, Lines, labelled_log_ticks
from afb.reporting.comparison import Comparison

FEWEST_CHUNKS = 5  # for a point
_MOST_RECALL_CHARTS = 3  # which fill a row of the page
_LEVEL_TAG = re.compile(r"(music|snr):(?:(-?\d+(?:\.\d+)?)dB|alone)")
_AXIS_LABELS = {
    "tempo": "tempo, %",
    "pitch": "pitch shift, cents",
    "speed": "tempo with pitch, %",
    "noise": "SNR, dB",
    "level under speech": "music against speech, dB",
    "noise at the phone": "SNR, dB",
    "length": "length, s",
}


class Band(NamedTuple):
    """A range of values whose chunks make one point of a chart."""

    order: float  # along the axis
    label: str


def _banded(value: float, edges: Sequence[float], labels: Sequence[str]) -> Band:
    place = bisect_left(edges, value)
    return Band(place, labels[place])


def _tempo_bands(tempo_percent: float) -> list[Band]:
    labels = ("<79", "79–92", "93–99", "100", "101–107", "108–126", ">126")
    return [
        _banded(tempo_percent, (78.99, 92.99, 99.99, 100, 107, 126), labels),
        _banded(tempo_percent, (99.99, 100), ("slower", "100", "faster")),
        Band(0, "100") if tempo_percent == 100 else Band(1, "any other"),
    ]


def _pitch_bands(cents: float) -> list[Band]:
    labels = ("<−408", "to −126", "to −1", "0", "to 125", "to 408", ">408")
    return [
        _banded(cents, (-408.01, -125.01, -0.01, 0, 125, 408), labels),
        _banded(cents, (-0.01, 0), ("lower", "0", "higher")),
        Band(1, "any other") if cents else Band(0, "0"),
    ]


def _level_band(level_db: float, without: str) -> Band:
    return Band(level_db, f"{level_db:g}".replace("inf", without).replace("-", "−"))


def _bands(row: Row) -> dict[str, list[Band]]:
    """Return a chunk's band in each way to divide each factor's axis, from fine to coarse.

    It counts for a factor only if nothing else in it is shifted.
    """
    tempo, cents, snr_db = row.details.tempo_percent, row.details.pitch_cents, row.details.snr_db
    bands = {}
    if not cents:
        bands["tempo"] = _tempo_bands(tempo)
    if tempo == 100:
        bands["pitch"] = _pitch_bands(cents)
    if (tempo == 100) == (not cents):  # both are shifted, or neither
        bands["speed"] = _tempo_bands(tempo)
    if tempo == 100 and not cents:
        bands["noise"] = [_level_band(math.inf if snr_db is None else 5 * round(snr_db / 5), "none")]
        if length_s := round(row.times_s.query_end_s - row.times_s.query_begin_s, 2):
            labels = ("to 2", "2–3", "3–5", "5–10", "10–15", "15–20", "20–30", "30–60", ">60")
            bands["length"] = [_banded(length_s, (2, 3, 5, 10, 15, 20, 30, 60), labels)]
    for level in filter(None, map(_LEVEL_TAG.fullmatch, row.details.tags)):
        factor = "level under speech" if level[1] == "music" else "noise at the phone"
        bands.setdefault(factor, [_level_band(float(level[2] or math.inf), "alone")])
    return bands


def _points(banded: Mapping[int, Sequence[Band]]) -> list[tuple[Band, list[int]]]:
    """Return the chunks' numbers for each point, along the axis.

    Few chunks are shifted, so those axes take the finest division that leaves no more than a few of them out. Their
    coarsest has two points, and leaves none out.
    """
    divisions = [
        sorted(grouped(zip(bands, banded, strict=True)).items()) for bands in zip(*banded.values(), strict=True)
    ]
    points = []
    for division in divisions:
        points = [(band, numbers) for band, numbers in division if len(numbers) >= FEWEST_CHUNKS]
        if len(points) > 1 and len(banded) - sum(len(numbers) for _, numbers in points) < FEWEST_CHUNKS:
            return points
    return divisions[-1] if len(divisions) > 1 and points else points


def _separation(data: pd.DataFrame) -> float:
    """Return how far the gap between the systems moves along a factor, or a lone system's recall does."""
    recalls = data.pivot(index="place", columns="system", values="recall")
    gaps = recalls.max(axis=1) - (recalls.min(axis=1) if recalls.shape[1] > 1 else 0)
    return float(gaps.max() - gaps.min())


def recall_charts(scored: Mapping[str, Scores], prefix: str = "") -> list[Chart]:
    """Return charts of recall against tempo and pitch, and then against what separates the systems most."""
    charts, by_chunk = [], [_bands(chunk.row) for chunk in next(iter(scored.values())).chunks]
    for factor, label in _AXIS_LABELS.items():
        points = _points({number: bands[factor] for number, bands in enumerate(by_chunk) if factor in bands})
        if len(points) < 2:
            continue
        rows = [
            (name, place, band.label, len(numbers), 100 * pooled_recall([scores.chunks[n] for n in numbers]))
            for name, scores in scored.items()
            for place, (band, numbers) in enumerate(points)
        ]
        data = pd.DataFrame(rows, columns=["system", "place", factor, "chunks", "recall"])
        ticks = {float(n): f"{band.label}\n({len(numbers)})" for n, (band, numbers) in enumerate(points)}
        lines = Lines(data, list(scored), "place", "recall", f"{label} (chunks)", "recall, %", ticks)
        weight = math.inf if factor in ("tempo", "pitch") else _separation(data)
        charts.append((weight, lines.chart(f"{prefix}Recall against {factor}")))
    return [chart for _, chart in sorted(charts, key=lambda weighted: -weighted[0])[:_MOST_RECALL_CHARTS]]


def trade_off_charts(comparison: Comparison, costs: Mapping[str, Mapping[str, Any]]) -> list[Chart]:
    """Return the charts of what accuracy costs: in precision, false alarms, speed and index size."""
    curves, systems, budget = comparison.curves, comparison.systems, comparison.budget
    charts, names = [], list(systems.index)
    if len(curves) and systems.f1.notna().any():
        limits: dict[str, Any] = {"xlim": (0, 100), "ylim": (max(0, min(95, curves.pooled_precision.min() - 1)), 100)}
        lines = Lines(curves, names, "pooled_recall", "pooled_precision", "recall, %", "precision, %", limits=limits)
        charts.append(lines.chart("Precision against recall, as the score threshold moves"))
    if len(data := curves[["system", "min_score", "false_alarms_an_hour", "missed"]].dropna()):
        # The axis is logarithmic from one false alarm in all the recordings on, and linear below, so that it holds 0.
        rate_of_one = 1 / systems.hours.max()
        most = 1.2 * max(10 * rate_of_one, data.false_alarms_an_hour.max(), budget or 0)
        limits = {"xscale": SymmetricalLogScale(None, linthresh=rate_of_one, linscale=0.4), "xlim": (0, most)}
        ticks = {0.0: "0"} | labelled_log_ticks(0.6 * rate_of_one, most)
        lines = Lines(
            data, names, "false_alarms_an_hour", "missed", "false alarms an hour", "missed, %", ticks, limits, budget
        )
        charts.append(lines.chart("Missed against false alarms, as the threshold moves"))
    return [*charts, *cost_charts(systems.pooled_f1.dropna(), "F1, %", costs)]


def cost_charts(accuracy: pd.Series, accuracy_label: str, costs: Mapping[Any, Mapping[Any, Any]]) -> Iterator[Chart]:
    """Yield the charts of each system's accuracy against its speed, and against the size of its index."""
    for key, noun, label in (
        ("times_real_time", "speed", "matching speed on one core, × real time"),
        ("index_kb_a_minute", "index size", "index, kB a minute of music"),
    ):
        rows = [(name, cost[key], accuracy[name]) for name, cost in costs.items() if cost[key] and name in accuracy]
        if rows:
            data = pd.DataFrame(rows, columns=["system", key, str(accuracy.name)])
            limits = {"xscale": "log", "xlim": (data[key].min() / 1.6, data[key].max() * 1.6)}
            lines = Lines(data, list(data.system), key, str(accuracy.name), label, accuracy_label, limits=limits)
            yield lines.chart(f"Accuracy against {noun}")
