"""From each clip's answer to curves, and from those to breaking points."""

import math

import pandas as pd

from afb.evaluation.statistics import share_with_interval
from afb.workflows.stress.factors import FACTORS

LEVELS = (90, 50)
PLACED_WITHIN_S = 2


def curves_of(answers: pd.DataFrame) -> pd.DataFrame:
    """In percent, with intervals. A system that gives no times has no `placed`."""
    rows = []
    for system, own in answers.groupby("system", sort=False):
        gives_times = bool(own.start_error_s[own["rank"] == 1].notna().all())
        for (factor, value), group in own.groupby(["factor", "value"], sort=False):
            found = share_with_interval((group["rank"] == 1).mean(), len(group))
            placed = share_with_interval(
                (group.start_error_s.abs() <= PLACED_WITHIN_S).mean(), len(group) * gives_times
            )
            rows.append((system, factor, value, len(group), found[0], placed[0], *found[1:], *placed[1:]))
    ends = [f"{figure}_{end}" for figure in ("found", "placed") for end in ("low", "high")]
    return pd.DataFrame(rows, columns=["system", "factor", "value", "clips", "found", "placed", *ends])


def breaking_points(curves: pd.DataFrame) -> pd.DataFrame:
    """Going from the easiest value in each direction: the first at which `found` is under each level, if any is."""
    rows = []
    for (system, factor), curve in curves.groupby(["system", "factor"], sort=False):
        easiest, curve = FACTORS[str(factor)].easiest, curve.sort_values("value")
        for direction, side in (("down", curve[curve.value <= easiest][::-1]), ("up", curve[curve.value >= easiest])):
            if (side.value != easiest).any() or (len(curve) == 1 and direction == "up" and len(side)):
                points = [next(iter(side.value[side.found < level - 1e-9]), math.nan) for level in LEVELS]
                rows.append((system, factor, direction, *points, side.value.iloc[0], side.value.iloc[-1]))
    columns = [
        "system",
        "factor",
        "direction",
        *(f"under_{level}" for level in LEVELS),
        "easiest_tried",
        "hardest_tried",
    ]
    return pd.DataFrame(rows, columns=columns)
