"""Charts: in the page, where they follow dark mode, and beside it as SVG, PDF and CSV.

Each system has a marker as well as a colour. Both follow from its name alone, so they are the same in every report.
"""

import base64
import io
import math
import re
import warnings
import zlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import matplotlib
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.layout_engine import ConstrainedLayoutEngine
from matplotlib.lines import Line2D

from afb.reporting.tables import write_frame
from afb.runtime.files import check_unchanged, replacing
from afb.runtime.written import is_as_written, note_written

INK = "#1c2430"
GRID = "#e3e7ec"
# The systems that afb knows have Okabe and Ito's safe palette, as far as it goes. No other system shares their colours.
_KNOWN_COLORS = {
    "triad": "#0072b2",
    "shazam": "#d55e00",
    "swatch": "#009e73",
    "philips": "#cc79a7",
    "echoprint": "#b8860b",
    "audfprint": "#56b4e9",
    "olaf": "#8a6fd1",
    "chromaprint": "#7f7f7f",
    "audiolocate": "#9c5b4b",
}
_OTHER_COLORS = ("#e6194b", "#00a8b5", "#a832d6", "#7a9a01", "#f29900", "#4f5bf0", "#f032b4")
_OTHER_LINES = ("-", "--", "-.", ":")
_MARKERS = {"o": "●", "s": "■", "^": "▲", "D": "◆", "v": "▼", "P": "✚", "X": "✖", "*": "★", "<": "◀"}
_STYLE: Any = {
    "font.size": 9,
    "svg.hashsalt": "afb",
    "pdf.fonttype": 42,
    "text.parse_math": False,
    "axes.edgecolor": "#888888",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.titlesize": 9,
    **dict.fromkeys(("text.color", "axes.labelcolor", "xtick.color", "ytick.color"), INK),
}
_FOR_DARK_PAGES = (
    f"<style>svg{{--ink:{INK};--grid:{GRID}}}"
    "@media (prefers-color-scheme:dark){svg{--ink:#dfe4ea;--grid:#333c47}}</style>"
)
_LONGEST_LABEL = 48
_LEGEND_CHARACTERS = 58  # that fit in one row
_TICK_CHARACTERS = 44  # that fit side by side under a chart


def _look(name: str) -> dict[str, Any]:
    """Return matplotlib's style for a system."""
    if name in _KNOWN_COLORS:
        code, color, line = list(_KNOWN_COLORS).index(name), _KNOWN_COLORS[name], "-"
    else:  # the three lists' lengths have no common factor, so two names rarely agree in all
        code = zlib.crc32(name.encode(errors="replace"))
        color, line = _OTHER_COLORS[code % len(_OTHER_COLORS)], _OTHER_LINES[code % len(_OTHER_LINES)]
    return {"color": color, "marker": list(_MARKERS)[code % len(_MARKERS)], "linestyle": line, "markersize": 4.5}


def symbol(name: str) -> tuple[str, str]:
    """Return the colour and the character that stand for a system."""
    style = _look(name)
    return style["color"], _MARKERS[style["marker"]]


@dataclass(frozen=True, eq=False)
class Chart:
    """A line for each `system` in the data. Columns named as `y` with `_low` and `_high` give it a band."""

    title: str
    data: pd.DataFrame
    x: str
    y: str
    x_label: str
    y_label: str
    ticks: Mapping[float, str] = field(default_factory=dict)
    limits: Mapping[str, Any] = field(default_factory=dict)  # for `Axes.set`; by default, percent on the y axis
    budget: float | None = None  # is marked on the x axis

    def draw(self) -> Figure:
        figure = _figure_with_legend(list(self.data.system.unique()))
        axes = figure.subplots()
        for place, (name, rows) in enumerate(self.data.groupby("system", sort=False)):
            style: dict[str, Any] = _look(str(name)) | ({"markersize": 8} if len(rows) == 1 else {})
            every = max(1, len(rows) // 12)
            axes.plot(rows[self.x], rows[self.y], **style, markevery=every, clip_on=False, zorder=30 - place % 25)
            if f"{self.y}_low" in rows:
                low, high = rows[f"{self.y}_low"], rows[f"{self.y}_high"]
                axes.fill_between(rows[self.x], low, high, color=style["color"], alpha=0.15, linewidth=0)
        axes.set(xlabel=self.x_label, ylabel=self.y_label, **{"ylim": (0, 100), **self.limits})
        ticks = self.ticks or (labelled_log_ticks(*axes.get_xlim()) if axes.get_xscale() == "log" else {})
        if ticks:
            axes.set_xticks(list(ticks), list(ticks.values()), fontsize=7.5)
            longest = max(len(line) for label in ticks.values() for line in label.split("\n"))
            axes.tick_params("x", labelrotation=90 if longest * len(ticks) > _TICK_CHARACTERS else 0)
            axes.minorticks_off()
        if self.budget is not None:
            axes.axvline(self.budget, color=INK, linestyle=":", linewidth=1)
            axes.annotate(" budget", (self.budget, 0.93), xycoords=axes.get_xaxis_transform(), fontsize=8)
        axes.grid(axis="y", color=GRID)
        ConstrainedLayoutEngine().execute(figure)  # once; as the figure's own engine, it would run for each saving
        return figure


def _figure_with_legend(names: Sequence[str]) -> Figure:
    """Return an empty figure, made taller by the rows of the legend at its foot."""
    labels = [name if len(name) <= _LONGEST_LABEL else "…" + name[1 - _LONGEST_LABEL :] for name in names]
    columns = min(len(names), _LEGEND_CHARACTERS // (max(map(len, labels)) + 8))
    figure = Figure(figsize=(4, 2.9 + 0.17 * math.ceil(len(names) / columns)))
    handles = [Line2D([], [], **_look(name)) for name in names]
    figure.legend(handles, labels, loc="outside lower center", ncols=columns, frameon=False, fontsize=8)
    return figure


def log_ticks(low: float, high: float) -> list[float]:
    """Return round values from `low` to `high`, as many as have room for their labels under a chart."""
    powers = range(math.floor(math.log10(low)), math.ceil(math.log10(high)) + 1)
    for steps in (range(1, 10) if high < 6 * low else (1, 2, 5), (1, 3), (1,)):
        ticks = [step * 10.0**power for power in powers for step in steps if low <= step * 10.0**power <= high]
        room = _TICK_CHARACTERS // (2 + max((len(_tick_label(tick)) for tick in ticks), default=0))
        if len(ticks) <= room:
            return ticks
    return ticks[:: math.ceil(len(ticks) / room)]


def labelled_log_ticks(low: float, high: float) -> dict[float, str]:
    return {tick: _tick_label(tick) for tick in log_ticks(low, high)}


def _tick_label(value: float) -> str:
    return f"{value:,.0f}" if value >= 1 else f"{value:g}"


def check_chart_folder(folder: Path) -> None:
    """Refuse a place for charts where they could replace a file of the user's."""
    check_unchanged(folder)
    for path in sorted(folder.glob("*")):
        if path.suffix in (".svg", ".pdf", ".csv"):
            check_unchanged(path)


class Gallery:
    """Turns charts into pictures for one page, and writes each into the folder."""

    def __init__(self, folder: Path | None) -> None:
        self._folder = folder
        self._names = set[str]()
        for path in filter(is_as_written, list(folder.glob("*")) if folder else ()):
            path.unlink()  # an earlier page may have had other charts

    def embed(self, chart: Chart) -> str:
        """Return a chart as a `data:` URL."""
        with matplotlib.rc_context(_STYLE), warnings.catch_warnings(action="ignore"):
            figure = chart.draw()
            svg = _saved(figure, "svg", Date=None, Creator=None, Type=None, Format=None)
            if self._folder:
                self._write(chart, {"svg": svg, "pdf": _saved(figure, "pdf", CreationDate=None)}, self._folder)
        themed = svg.decode().replace(INK, "var(--ink)").replace(GRID, "var(--grid)")
        themed = themed.replace("<defs>", "<defs>" + _FOR_DARK_PAGES, 1)
        return "data:image/svg+xml;base64," + base64.b64encode(themed.encode()).decode()

    def _write(self, chart: Chart, images: Mapping[str, bytes], folder: Path) -> None:
        name = "-".join(re.findall(r"[a-z0-9]+", chart.title.lower()))[:60]
        if name in self._names:
            name += f"-{len(self._names)}"
        self._names.add(name)
        for extension, image in images.items():
            with replacing(folder / f"{name}.{extension}") as temporary:
                temporary.write_bytes(image)
        write_frame(folder / f"{name}.csv", chart.data)
        note_written(folder / f"{name}.{extension}" for extension in (*images, "csv"))


def _saved(figure: Figure, format: str, **metadata: None) -> bytes:
    image = io.BytesIO()
    figure.savefig(image, format=format, metadata=metadata, transparent=True, dpi=150)
    return image.getvalue()
