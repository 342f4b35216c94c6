"""The reports' charts, as SVG. Each system has a marker as well as a colour, from Okabe and Ito's safe palette."""

import base64
import io
import warnings
from bisect import bisect_left
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from statistics import fmean
from typing import Any, NamedTuple

import matplotlib
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter, StrMethodFormatter

from afb.evaluation.comparison import Comparison
from afb.evaluation.evaluate import Scores
from afb.formats.annotations import Annotation

_COLORS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#b8860b", "#56b4e9", "#000000")
_MARKERS = {"o": "●", "s": "■", "^": "▲", "D": "◆", "v": "▼", "P": "✚", "X": "✖", "*": "★"}
_STYLE: Any = {"font.size": 9, "svg.hashsalt": "afb", "text.parse_math": False, "axes.edgecolor": "#888888"}

Series = Mapping[str, tuple[Sequence[float], Sequence[float]]]


class Chart(NamedTuple):
    title: str
    url: str


def symbol(place: int) -> tuple[str, str]:
    """The colour and the character that stand for the system in this place."""
    return _COLORS[place % len(_COLORS)], list(_MARKERS.values())[place % len(_MARKERS)]


def draw(
    title: str, series: Series, x_label: str, y_label: str, ticks: Sequence[str] = (), **axes_settings: Any
) -> Chart:
    """Systems take their symbols from their order in `series`."""
    with matplotlib.rc_context(_STYLE), warnings.catch_warnings(action="ignore"):
        figure = Figure(figsize=(4, 2.9), layout="constrained")
        axes = figure.subplots()
        for place, (xs, ys) in enumerate(series.values()):
            marker, every = list(_MARKERS)[place % len(_MARKERS)], max(1, len(xs) // 8)
            size = 8 if len(xs) == 1 else 5
            axes.plot(
                xs,
                ys,
                color=symbol(place)[0],
                marker=marker,
                markevery=every,
                markersize=size,
                clip_on=False,
                zorder=30 - place % 25,
            )
        axes.set(xlabel=x_label, ylabel=y_label, **{"ylim": (0, 100), **axes_settings})
        if ticks:
            axes.set_xticks(range(len(ticks)), ticks, fontsize=7.5)
        if axes.get_xscale() == "log":
            axes.margins(x=0.15)
            axes.xaxis.set(major_locator=LogLocator(subs=(1, 2, 5)), minor_formatter=NullFormatter())
            axes.xaxis.set_major_formatter(StrMethodFormatter("{x:g}"))
        axes.spines[["top", "right"]].set_visible(False)
        axes.grid(axis="y", color="#e5e5e5")
        picture = io.BytesIO()
        figure.savefig(picture, format="svg", metadata={"Date": None, "Creator": None, "Type": None, "Format": None})
    return Chart(title, "data:image/svg+xml;base64," + base64.b64encode(picture.getvalue()).decode())


def _banded(value: float, edges: Sequence[float], labels: Sequence[str]) -> tuple[float, str]:
    place = bisect_left(edges, value)
    return place, labels[place]


def _tempo_band(row: Annotation) -> tuple[float, str]:
    labels = ("<79", "79–92", "93–99", "100", "101–107", "108–126", ">126")
    return _banded(row.tempo_percent, (78.99, 92.99, 99.99, 100, 107, 126), labels)


def _pitch_band(row: Annotation) -> tuple[float, str]:
    labels = ("<−408", "to −126", "to −1", "0", "to 125", "to 408", ">408")
    return _banded(row.pitch_cents, (-408.01, -125.01, -0.01, 0, 125, 408), labels)


def _noise_band(row: Annotation) -> tuple[float, str]:
    return (float("inf"), "none") if row.snr_db is None else (5 * round(row.snr_db / 5), str(5 * round(row.snr_db / 5)))


def recall_charts(scored: Mapping[str, Scores], level: int) -> Iterator[Chart]:
    axes: list[tuple[str, str, Callable[[Annotation], tuple[float, str]]]] = [
        ("tempo", "tempo, %", _tempo_band),
        ("pitch", "pitch shift, cents", _pitch_band),
        ("noise", "SNR, dB", _noise_band),
    ]
    for name, label, band_of in axes:
        series, ticks = {}, []
        for system, scores in scored.items():
            recalls = defaultdict(list)
            for pair, row in zip(scores.pairs, scores.levels[level].pairs, strict=True):
                for annotation in pair.annotations:
                    recalls[band_of(annotation)].append(100 * row.recall)
            bands = sorted(recalls)
            series[system] = range(len(bands)), [fmean(recalls[band]) for band in bands]
            ticks = [f"{band[1]}\n({len(recalls[band])})" for band in bands]
        if len(ticks) > 1:
            yield draw(f"Recall against {name}", series, f"{label} (chunks)", "recall, %", ticks)


def trade_off_charts(comparison: Comparison, costs: Mapping[str, Mapping[str, Any]]) -> Iterator[Chart]:
    curves, f1s = comparison.curves, comparison.systems.f1.to_dict()
    if len(curves):
        parts = {str(name): curves[curves.system == name] for name in f1s}
        series = {name: (part.recall.tolist(), part.precision.tolist()) for name, part in parts.items()}
        lowest = max(0, min(95, curves.precision.min() - 1))
        title = "Precision against recall, as the score threshold moves"
        yield draw(title, series, "recall, %", "precision, %", xlim=(0, 100), ylim=(lowest, 100))
    for key, name, label in (
        ("times_real_time", "speed", "matching speed, × real time"),
        ("index_kb_a_minute", "index size", "index, kB a minute of music"),
    ):
        points = {
            str(s): ([costs[str(s)][key]], [f1]) if costs.get(str(s), {}).get(key) else ([], [])
            for s, f1 in f1s.items()
        }
        if any(xs for xs, _ in points.values()):
            yield draw(f"Accuracy against {name}", points, label, "F1, %", xscale="log")
