"""The charts of a comparison: recall against what was done to a chunk, and accuracy against its costs."""

import math
from bisect import bisect_left
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import pandas as pd
from matplotlib.figure import Figure

from afb.evaluation.scores import Scores
from afb.evaluation.seconds import pooled_recall
from afb.formats.spans import Row
from afb.reporting.charts import INK, Chart, Lines, add_legend
from afb.reporting.comparison import Comparison

FEWEST_CHUNKS = 5  # for a point


class Band(NamedTuple):
    """A range of values whose chunks make one point of a chart."""

    order: float  # along the axis
    label: str


def _banded(value: float, edges: Sequence[float], labels: Sequence[str]) -> Band:
    place = bisect_left(edges, value)
    return Band(place, labels[place])


def _tempo_band(row: Row) -> Band | None:
    labels = ("<79", "79–92", "93–99", "100", "101–107", "108–126", ">126")
    return (
        None
        if row.details.pitch_cents
        else _banded(row.details.tempo_percent, (78.99, 92.99, 99.99, 100, 107, 126), labels)
    )


def _pitch_band(row: Row) -> Band | None:
    labels = ("<−408", "to −126", "to −1", "0", "to 125", "to 408", ">408")
    return (
        None
        if row.details.tempo_percent != 100
        else _banded(row.details.pitch_cents, (-408.01, -125.01, -0.01, 0, 125, 408), labels)
    )


def _is_unshifted(row: Row) -> bool:
    return row.details.tempo_percent == 100 and not row.details.pitch_cents


def _noise_band(row: Row) -> Band | None:
    snr_db = math.inf if row.details.snr_db is None else 5 * round(row.details.snr_db / 5)
    return Band(snr_db, f"{snr_db:g}".replace("inf", "none").replace("-", "−")) if _is_unshifted(row) else None


def _length_band(row: Row) -> Band | None:
    labels = ("to 3", "4–5", "6–10", "11–15", "16–20", "21–30", "31–60", ">60")
    length_s = row.span.query_end - row.span.query_begin
    return _banded(length_s, (3, 5, 10, 15, 20, 30, 60), labels) if length_s and _is_unshifted(row) else None


class _Axis(NamedTuple):
    name: str
    label: str
    band_of: Callable[[Row], Band | None]  # None for a chunk in which something else is shifted


_AXES = (
    _Axis("tempo", "tempo, %", _tempo_band),
    _Axis("pitch", "pitch shift, cents", _pitch_band),
    _Axis("noise", "SNR, dB", _noise_band),
    _Axis("length", "length, s", _length_band),
)


def recall_charts(scored: Mapping[str, Scores]) -> Iterator[Chart]:
    """Yield a chart of recall against each distortion that has enough chunks for two points."""
    for axis in _AXES:
        rows = []
        ticks = {}
        for system, scores in scored.items():
            by_band = defaultdict(list)
            for chunk in scores.chunks:
                by_band[axis.band_of(chunk.row)].append(chunk)
            bands = sorted(band for band, values in by_band.items() if band and len(values) >= FEWEST_CHUNKS)
            for place, band in enumerate(bands):
                rows.append((system, place, band.label, len(by_band[band]), 100 * pooled_recall(by_band[band])))
            ticks = {float(n): f"{band.label}\n({len(by_band[band])})" for n, band in enumerate(bands)}
        if len(ticks) > 1:
            data = pd.DataFrame(rows, columns=["system", "place", axis.name, "chunks", "recall"])
            lines = Lines(data, list(scored), "place", "recall", f"{axis.label} (chunks)", "recall, %", ticks)
            yield lines.chart(f"Recall against {axis.name}")


def _missed_chart(curves: pd.DataFrame, names: Sequence[str], comparison: Comparison) -> Chart:
    """Return the chart of missed seconds against false alarms.

    The axis is logarithmic from one false alarm in all the recordings on, and linear below, so that it holds 0.
    """
    rate_of_one = 1 / comparison.systems.hours.iloc[0]
    most = max(10 * rate_of_one, curves.false_alarms_an_hour.max(), comparison.budget or 0)
    data = curves[["system", "min_score", "false_alarms_an_hour", "missed"]]
    lines = Lines(data, names, "false_alarms_an_hour", "missed", "false alarms an hour", "missed, %")

    def paint(figure: Figure) -> None:
        axes = figure.subplots()
        axes.set_xscale("symlog", linthresh=rate_of_one, linscale=0.4)
        lines.draw_on(axes)
        powers = range(math.floor(math.log10(rate_of_one)), math.ceil(math.log10(most)) + 1)
        steps = (1, 3) if len(powers) < 5 else (1,)
        ticks = [step * 10.0**power for power in powers for step in steps]
        ticks = [0, *(tick for tick in ticks if 0.6 * rate_of_one <= tick <= 1.2 * most)]
        axes.set_xticks(ticks, [f"{tick:g}" for tick in ticks])
        axes.set_xlim(0, 1.2 * most)
        if comparison.budget is not None:
            axes.axvline(comparison.budget, color=INK, linestyle=":", linewidth=1)
            axes.annotate(" budget", (comparison.budget, 0.93), xycoords=axes.get_xaxis_transform(), fontsize=8)
        add_legend(figure, names)

    return replace(lines.chart("Missed against false alarms, as the threshold moves"), paint=paint)


def trade_off_charts(comparison: Comparison, costs: Mapping[str, Mapping[str, Any]]) -> Iterator[Chart]:
    """Yield the charts of what accuracy costs: in precision, false alarms, speed and index size."""
    curves = comparison.curves
    names = list(map(str, comparison.systems.index))
    if len(curves) and comparison.systems.f1.notna().any():
        limits = {"xlim": (0, 100), "ylim": (max(0, min(95, curves.pooled_precision.min() - 1)), 100)}
        lines = Lines(curves, names, "pooled_recall", "pooled_precision", "recall, %", "precision, %", limits=limits)
        yield lines.chart("Precision against recall, as the score threshold moves")
    if len(rates := curves.dropna(subset=["missed", "false_alarms_an_hour"])):
        yield _missed_chart(rates, names, comparison)
    for key, noun, label in (
        ("times_real_time", "speed", "matching speed, × real time"),
        ("index_kb_a_minute", "index size", "index, kB a minute of music"),
    ):
        if rows := [
            (name, cost[key], comparison.systems.f1[name], comparison.systems.pooled_f1[name])
            for name, cost in costs.items()
            if cost[key] and comparison.systems.f1.notna()[name]
        ]:
            data = pd.DataFrame(rows, columns=["system", key, "f1", "pooled_f1"])
            limits = {"xscale": "log", "xlim": (data[key].min() / 1.6, data[key].max() * 1.6)}  # type: ignore[dict-item]
            yield Lines(data, names, key, "pooled_f1", label, "F1, %", limits=limits).chart(f"Accuracy against {noun}")
