"""The charts of a comparison: recall against what was done to a chunk, and accuracy against its costs."""

import re
from collections.abc import Iterator, Mapping, Sequence
from math import inf
from typing import Any, NamedTuple

import pandas as pd
from matplotlib.scale import SymmetricalLogScale

from afb.evaluation.pairs import grouped
from afb.evaluation.scores import Scores
from afb.evaluation.seconds import pooled_recall
from afb.formats.spans import Row
from afb.reporting.charts import Chart, labelled_log_ticks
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
_UNSHIFTED_BANDS = {"tempo": "100", "pitch": "0", "speed": "100"}
# The labels of an axis's bands, by the highest value in each.
_TEMPO_BANDS = {78.99: "<79", 92.99: "79–92", 99.99: "93–99", 100: "100", 107: "101–107", 126: "108–126", inf: ">126"}
_PITCH_BANDS = {-408.01: "<−408", -125.01: "to −126", -0.01: "to −1", 0: "0", 125: "to 125", 408: "to 408", inf: ">408"}
_LENGTH_BANDS = {
    2: "to 2",
    3: "2–3",
    5: "3–5",
    10: "5–10",
    15: "10–15",
    20: "15–20",
    30: "20–30",
    60: "30–60",
    inf: ">60",
}


class Band(NamedTuple):
    """A range of values whose chunks make one point of a chart."""

    order: float  # along the axis
    label: str


def _banded(value: float, labels: Mapping[float, str]) -> Band:
    return next(Band(highest, label) for highest, label in labels.items() if value <= highest)


def _level_band(level_db: float, without: str) -> Band:
    return Band(level_db, f"{level_db:g}".replace("inf", without).replace("-", "−"))


def _bands(row: Row) -> dict[str, Band]:
    """Return a chunk's band on each factor's axis. It counts for a factor only if nothing else in it is shifted."""
    tempo, cents, snr_db = row.details.tempo_percent, row.details.pitch_cents, row.details.snr_db
    bands = {}
    if not cents:
        bands["tempo"] = _banded(tempo, _TEMPO_BANDS)
    if tempo == 100:
        bands["pitch"] = _banded(cents, _PITCH_BANDS)
    if (tempo == 100) == (not cents):  # both are shifted, or neither
        bands["speed"] = _banded(tempo, _TEMPO_BANDS)
    if tempo == 100 and not cents:
        bands["noise"] = _level_band(inf if snr_db is None else 5 * round(snr_db / 5), "none")
        if length_s := round(row.times_s.query_end_s - row.times_s.query_begin_s, 2):
            bands["length"] = _banded(length_s, _LENGTH_BANDS)
    for level in filter(None, map(_LEVEL_TAG.fullmatch, row.details.tags)):
        factor = "level under speech" if level[1] == "music" else "noise at the phone"
        bands.setdefault(factor, _level_band(float(level[2] or inf), "alone"))
    return bands


def _points(factor: str, by_chunk: Sequence[Mapping[str, Band]]) -> dict[str, list[int]]:
    """Return the chunks' numbers for each point, by its label, along the axis.

    Few chunks are shifted. If their bands would hide all of them, or more than a few, they make one point together.
    """
    by_band = grouped((bands[factor], number) for number, bands in enumerate(by_chunk) if factor in bands)
    points = {band.label: numbers for band, numbers in sorted(by_band.items()) if len(numbers) >= FEWEST_CHUNKS}
    hidden_count = sum(len(numbers) for band, numbers in by_band.items() if band.label not in points)
    unshifted = _UNSHIFTED_BANDS.get(factor, "")
    if unshifted in points and hidden_count and (len(points) == 1 or hidden_count >= FEWEST_CHUNKS):
        shifted = [number for band, numbers in by_band.items() if band.label != unshifted for number in numbers]
        return {unshifted: points[unshifted], "any other": shifted}
    return points


def _separation(data: pd.DataFrame) -> float:
    """Return how far the gap between the systems moves along a factor, or a lone system's recall does."""
    recalls = data.pivot(index="place", columns="system", values="recall")
    gaps = recalls.max(axis=1) - (recalls.min(axis=1) if recalls.shape[1] > 1 else 0)
    return float(gaps.max() - gaps.min())


def recall_charts(scored: Mapping[str, Scores], prefix: str = "") -> list[Chart]:
    """Return charts of recall against tempo and pitch, and then against what separates the systems most."""
    charts, by_chunk = [], [_bands(chunk.row) for chunk in next(iter(scored.values())).chunks]
    for factor, label in _AXIS_LABELS.items():
        points = _points(factor, by_chunk)
        if len(points) < 2:
            continue
        rows = [
            (name, place, band, len(numbers), 100 * pooled_recall([scores.chunks[n] for n in numbers]))
            for name, scores in scored.items()
            for place, (band, numbers) in enumerate(points.items())
        ]
        data = pd.DataFrame(rows, columns=["system", "place", factor, "chunks", "recall"])
        ticks = {float(place): f"{band}\n({len(points[band])})" for place, band in enumerate(points)}
        title = f"{prefix}Recall against {factor}"
        weight = inf if factor in ("tempo", "pitch") else _separation(data)
        charts.append((weight, Chart(title, data, "place", "recall", f"{label} (chunks)", "recall, %", ticks)))
    return [chart for _, chart in sorted(charts, key=lambda weighted: -weighted[0])[:_MOST_RECALL_CHARTS]]


def trade_off_charts(comparison: Comparison, costs: Mapping[str, Mapping[str, Any]]) -> list[Chart]:
    """Return the charts of what accuracy costs: in precision, false alarms, speed and index size."""
    curves, systems, budget = comparison.curves, comparison.systems, comparison.budget
    charts = []
    if len(curves) and systems.f1.notna().any():
        limits: dict[str, Any] = {"xlim": (0, 100), "ylim": (max(0, min(95, curves.pooled_precision.min() - 1)), 100)}
        title = "Precision against recall, as the score threshold moves"
        charts.append(
            Chart(title, curves, "pooled_recall", "pooled_precision", "recall, %", "precision, %", {}, limits)
        )
    if len(data := curves[["system", "min_score", "false_alarms_an_hour", "missed"]].dropna()):
        # The axis is logarithmic from one false alarm in all the recordings on, and linear below, so that it holds 0.
        rate_of_one = 1 / systems.hours.max()
        most = 1.2 * max(10 * rate_of_one, data.false_alarms_an_hour.max(), budget or 0)
        limits = {"xscale": SymmetricalLogScale(None, linthresh=rate_of_one, linscale=0.4), "xlim": (0, most)}
        ticks = {0.0: "0"} | labelled_log_ticks(0.6 * rate_of_one, most)
        title, x_label = "Missed against false alarms, as the threshold moves", "false alarms an hour"
        charts.append(Chart(title, data, "false_alarms_an_hour", "missed", x_label, "missed, %", ticks, limits, budget))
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
            yield Chart(f"Accuracy against {noun}", data, key, str(accuracy.name), label, accuracy_label, limits=limits)
