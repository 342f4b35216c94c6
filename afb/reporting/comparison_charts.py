"""The charts of a comparison: recall against what was done to a chunk, and accuracy against its costs."""

import math
import re
from bisect import bisect_left
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import pandas as pd
from matplotlib.figure import Figure

from afb.evaluation.scores import Scores
from afb.evaluation.seconds import Chunk, pooled_recall
from afb.formats.spans import Row
from afb.reporting.charts import INK, Chart, Lines, add_legend
from afb.reporting.comparison import Comparison

FEWEST_CHUNKS = 5  # for a point
_MOST_RECALL_CHARTS = 3  # which fill a row of the page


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


def _pitch_bands(row: Row) -> list[Band]:
    if row.details.tempo_percent != 100:
        return []
    cents, labels = row.details.pitch_cents, ("<−408", "to −126", "to −1", "0", "to 125", "to 408", ">408")
    return [
        _banded(cents, (-408.01, -125.01, -0.01, 0, 125, 408), labels),
        _banded(cents, (-0.01, 0), ("lower", "0", "higher")),
        Band(1, "any other") if cents else Band(0, "0"),
    ]


def _stretch_bands(row: Row) -> list[Band]:
    return [] if row.details.pitch_cents else _tempo_bands(row.details.tempo_percent)


def _speed_bands(row: Row) -> list[Band]:
    moves_both = row.details.tempo_percent != 100 and row.details.pitch_cents
    return _tempo_bands(row.details.tempo_percent) if moves_both or _is_unshifted(row) else []


def _is_unshifted(row: Row) -> bool:
    return row.details.tempo_percent == 100 and not row.details.pitch_cents


def _level_band(level_db: float, without: str) -> Band:
    return Band(level_db, f"{level_db:g}".replace("inf", without).replace("-", "−"))


def _noise_bands(row: Row) -> list[Band]:
    snr_db = math.inf if row.details.snr_db is None else 5 * round(row.details.snr_db / 5)
    return [_level_band(snr_db, "none")] if _is_unshifted(row) else []


def _tagged_level_bands(kind: str, row: Row) -> list[Band]:
    """Return the band of a tag such as `music:-10dB` or `music:alone`."""
    for tag in row.details.tags:
        if found := re.fullmatch(rf"{kind}:(?:(-?\d+(?:\.\d+)?)dB|alone)", tag):
            return [_level_band(float(found[1] or math.inf), "alone")]
    return []


def _length_bands(row: Row) -> list[Band]:
    labels = ("to 2", "2–3", "3–5", "5–10", "10–15", "15–20", "20–30", "30–60", ">60")
    length_s = round(row.times_s.query_end_s - row.times_s.query_begin_s, 2)
    return [_banded(length_s, (2, 3, 5, 10, 15, 20, 30, 60), labels)] if length_s and _is_unshifted(row) else []


class _Factor(NamedTuple):
    name: str
    label: str
    # A chunk's band in each way to divide the axis, from fine to coarse. It has none if something else is shifted.
    bands: Callable[[Row], list[Band]]
    is_always_shown: bool = False


_FACTORS = (
    _Factor("tempo", "tempo, %", _stretch_bands, is_always_shown=True),
    _Factor("pitch", "pitch shift, cents", _pitch_bands, is_always_shown=True),
    _Factor("speed", "tempo with pitch, %", _speed_bands),
    _Factor("noise", "SNR, dB", _noise_bands),
    _Factor("level under speech", "music against speech, dB", partial(_tagged_level_bands, "music")),
    _Factor("noise at the phone", "SNR, dB", partial(_tagged_level_bands, "snr")),
    _Factor("length", "length, s", _length_bands),
)


def _points(factor: _Factor, chunks: Sequence[Chunk]) -> dict[Band, list[int]]:
    """Return the chunks' numbers for each point, along the axis.

    Few chunks are shifted, so those axes take the finest division that leaves no more than a few of them out. Their
    coarsest has two points, and leaves none out.
    """
    banded = {number: bands for number, chunk in enumerate(chunks) if (bands := factor.bands(chunk.row))}
    divisions = list(zip(*banded.values(), strict=True))
    points: dict[Band, list[int]] = {}
    for division in divisions:
        by_band = defaultdict(list)
        for number, band in zip(banded, division, strict=True):
            by_band[band].append(number)
        points = {band: numbers for band, numbers in by_band.items() if len(numbers) >= FEWEST_CHUNKS}
        if len(points) > 1 and len(banded) - sum(map(len, points.values())) < FEWEST_CHUNKS:
            break
    else:
        if len(divisions) > 1 and points:
            points = by_band
    return dict(sorted(points.items()))


def _separation(data: pd.DataFrame) -> float:
    """Return how far the gap between the systems moves along a factor, or a lone system's recall does."""
    recalls = data.pivot(index="place", columns="system", values="recall")
    gaps = recalls.max(axis=1) - (recalls.min(axis=1) if recalls.shape[1] > 1 else 0)
    return float(gaps.max() - gaps.min())


def recall_charts(scored: Mapping[str, Scores], prefix: str = "") -> list[Chart]:
    """Return charts of recall against tempo and pitch, and then against what separates the systems most."""
    charts = []
    for factor in _FACTORS:
        points = _points(factor, next(iter(scored.values())).chunks)
        if len(points) < 2:
            continue
        rows = [
            (name, place, band.label, len(numbers), 100 * pooled_recall([scores.chunks[n] for n in numbers]))
            for name, scores in scored.items()
            for place, (band, numbers) in enumerate(points.items())
        ]
        data = pd.DataFrame(rows, columns=["system", "place", factor.name, "chunks", "recall"])
        ticks = {float(n): f"{band.label}\n({len(numbers)})" for n, (band, numbers) in enumerate(points.items())}
        lines = Lines(data, list(scored), "place", "recall", f"{factor.label} (chunks)", "recall, %", ticks)
        weight = math.inf if factor.is_always_shown else _separation(data)
        charts.append((weight, lines.chart(f"{prefix}Recall against {factor.name}")))
    return [chart for _, chart in sorted(charts, key=lambda weighted: -weighted[0])[:_MOST_RECALL_CHARTS]]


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
    yield from cost_charts(comparison.systems.pooled_f1[comparison.systems.f1.notna()], "F1, %", costs)


def cost_charts(accuracy: pd.Series, accuracy_label: str, costs: Mapping[Any, Mapping[Any, Any]]) -> Iterator[Chart]:
    """Yield the charts of each system's accuracy against its speed, and against the size of its index."""
    for key, noun, label in (
        ("times_real_time", "speed", "matching speed on one core, × real time"),
        ("index_kb_a_minute", "index size", "index, kB a minute of music"),
    ):
        if rows := [
            (name, cost[key], accuracy[name]) for name, cost in costs.items() if cost[key] and name in accuracy
        ]:
            data = pd.DataFrame(rows, columns=["system", key, str(accuracy.name)])
            limits = {"xscale": "log", "xlim": (data[key].min() / 1.6, data[key].max() * 1.6)}
            lines = Lines(data, list(data.system), key, str(accuracy.name), label, accuracy_label, limits=limits)
            yield lines.chart(f"Accuracy against {noun}")
