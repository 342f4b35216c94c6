"""One figure for each of a protocol's named conditions, as dots in rows."""

from collections.abc import Sequence
from functools import partial

import pandas as pd
from matplotlib.figure import Figure

from afb.reporting.charts import GRID, Chart, add_legend, legend_inches, look


def dots_by_condition(title: str, data: pd.DataFrame, column: str, label: str, most: float | None = None) -> Chart:
    """`data` has `system` and `condition` too."""
    names, conditions = list(dict.fromkeys(data.system)), list(dict.fromkeys(data.condition))
    paint = partial(_paint, data, names, conditions, column, label, most)
    return Chart(
        title,
        data[["system", "condition", column]],
        paint,
        (8, 0.8 + max(0.22, 0.09 * len(names)) * len(conditions) + legend_inches(names, 8)),
    )


def _paint(
    data: pd.DataFrame,
    names: Sequence[str],
    conditions: Sequence[str],
    column: str,
    label: str,
    most: float | None,
    figure: Figure,
) -> None:
    axes = figure.subplots()
    for place, name in enumerate(names):
        rows, nudge = data[data.system == name], 0.5 * ((place + 0.5) / len(names) - 0.5)
        heights = [conditions.index(condition) + nudge for condition in rows.condition]
        axes.plot(rows[column], heights, linestyle="none", clip_on=False, zorder=3, **look(place))
    axes.set(xlabel=label, xlim=(0, most), ylim=(len(conditions) - 0.5, -0.5))
    axes.set_yticks(range(len(conditions)), conditions)
    axes.grid(color=GRID)
    add_legend(figure, names)
