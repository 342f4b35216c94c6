"""The figures of several systems on one data set: scores, confidence intervals, and tests of their differences."""

import math
from collections.abc import Mapping, Sequence
from itertools import combinations
from statistics import fmean, median
from typing import Any, NamedTuple

import pandas as pd

from afb.evaluation import statistics, thresholds
from afb.evaluation.false_alarms import alarms_of, operating_point, rate_with_interval
from afb.evaluation.mistakes import best_answers, boundary_errors_s
from afb.evaluation.scores import Scores
from afb.evaluation.statistics import FIGURES, POOLED_FIGURES, SIGNIFICANCE
from afb.formats.annotations import Annotations
from afb.formats.spans import Grade


class Ranking(NamedTuple):
    """The three tables of a `Comparison`."""

    systems: pd.DataFrame
    differences: pd.DataFrame
    curves: pd.DataFrame


def rank_systems(
    truth: Annotations, scored: Mapping[str, Scores], by_stretch: bool, seed: int, budget: float | None
) -> Ranking:
    """Return the systems' figures, best pooled F1 first, or fewest false alarms first if nothing is annotated."""
    sums = {name: statistics.sums_by_unit(scores, by_stretch, pooled=True) for name, scores in scored.items()}
    curves = {name: thresholds.curve(scores, truth.hours) for name, scores in scored.items()}
    rows = {
        name: _accuracy(scores, statistics.sums_by_unit(scores, by_stretch, pooled=False), curves[name], seed)
        | _false_alarms(scores, truth, budget)
        | _plays(scores)
        | best_answers(scores)
        | _pooled_accuracy(scores, sums[name], curves[name], seed)
        for name, scores in scored.items()
    }
    systems = pd.DataFrame.from_dict(rows, orient="index").rename_axis("system")
    if truth.rows:
        systems = systems.sort_values("pooled_f1", ascending=False, kind="stable")
    else:
        systems = systems.sort_values("false_alarms", kind="stable")
    all_curves = pd.concat(curves, names=["system", "place"]).reset_index("system").reset_index(drop=True)
    return Ranking(systems, _differences(systems, sums if truth.rows else {}, seed), all_curves)


def _accuracy(scores: Scores, by_unit: statistics.Sums, curve: pd.DataFrame, seed: int) -> dict[str, Any]:
    row = _with_intervals(FIGURES, by_unit, seed)
    pooled_recall, pooled_precision = scores.finest.level.ratios(scores.finest.total.parts)
    errors_s = boundary_errors_s(scores) or [math.nan]
    best_min_score, best_f1 = _best_threshold(curve, "f1", scores.min_score)
    row |= {
        "pooled_recall": 100 * pooled_recall,
        "pooled_precision": 100 * pooled_precision,
        "track_recall": 100 * fmean([bool(pair.annotations and pair.matches) for pair in scores.pairs] or [0]),
        "mean_boundary_error_s": fmean(errors_s),
        "median_boundary_error_s": median(errors_s),
        "false_alarms_an_hour": math.nan,  # keeps its place among the columns
        "best_min_score": best_min_score,
        "best_f1": best_f1,
    }
    return _if_annotated(row, scores)


def _pooled_accuracy(scores: Scores, by_unit: statistics.Sums, curve: pd.DataFrame, seed: int) -> dict[str, float]:
    row = _with_intervals(POOLED_FIGURES, by_unit, seed)
    del row["pooled_precision"]  # `_accuracy` has it, with the level's own rule for a system that answers nothing
    row["best_pooled_min_score"], row["best_pooled_f1"] = _best_threshold(curve, "pooled_f1", scores.min_score)
    return _if_annotated(row, scores)


def _if_annotated(row: dict[str, float], scores: Scores) -> dict[str, float]:
    """Return the figures, or NaN for each if there is nothing to find."""
    return row if any(pair.annotations for pair in scores.pairs) else dict.fromkeys(row, math.nan)


def _with_intervals(names: Sequence[str], by_unit: statistics.Sums, seed: int) -> dict[str, float]:
    (sums,) = statistics.side_by_side(by_unit)
    estimates = statistics.figures_of(sums.sum(axis=0))
    ends = statistics.intervals(sums, seed)
    row: dict[str, float] = {}
    for name, value, (low, high) in zip(names, estimates, ends, strict=True):
        row |= {name: value, f"{name}_low": low, f"{name}_high": high}
    return row


def _best_threshold(curve: pd.DataFrame, figure: str, run_with: float) -> tuple[float, float]:
    """Return the threshold with the highest figure, and that figure. If that keeps every match, it is `run_with`."""
    if not len(curve):
        return math.nan, math.nan
    best = int(curve[figure].argmax())
    return curve.min_score.iloc[best] if best else run_with, curve[figure].iloc[best]


def _false_alarms(scores: Scores, truth: Annotations, budget: float | None) -> dict[str, Any]:
    count = len(alarms_of(scores))
    rate, low, high = rate_with_interval(count, truth.hours)
    point = None if budget is None else operating_point(scores, truth.durations_s or {}, truth.hours, budget)
    return {
        "grade": scores.grade.description,
        "hours": truth.hours,
        "false_alarms": count,
        "false_alarms_an_hour": rate,
        "false_alarms_an_hour_low": low,
        "false_alarms_an_hour_high": high,
        "min_score_at_budget": point.min_score if point else math.nan,
        "recall_at_budget": point.recall if point else math.nan,
        "false_alarms_an_hour_at_budget": point.false_alarms_an_hour if point else math.nan,
        "budget_is_held_out": point.is_held_out if point else math.nan,
    }


def _plays(scores: Scores) -> dict[str, float]:
    found, _, false, missed = scores.plays if scores.grade == Grade.QUERY_TIMES else [math.nan] * 4
    return {"plays_found": found, "plays_missed": missed, "plays_false": false}


def _differences(systems: pd.DataFrame, sums: Mapping[str, statistics.Sums], seed: int) -> pd.DataFrame:
    """Return a row for each two systems, with the paired test of their pooled F1."""
    system_pairs = list(combinations([name for name in systems.index if name in sums], 2))
    p_values = []
    for better, worse in system_pairs:
        first, second = statistics.side_by_side(sums[better], sums[worse])
        p_values.append(statistics.paired_p_value(first, second, seed))
    rows = []
    for (better, worse), p_value in zip(system_pairs, statistics.holm_adjusted(p_values), strict=True):
        f1_gap, pooled_f1_gap = (systems[figure][better] - systems[figure][worse] for figure in ("f1", "pooled_f1"))
        rows.append((better, worse, f1_gap, p_value, p_value < SIGNIFICANCE, pooled_f1_gap))
    table = pd.DataFrame(rows, columns=["better", "worse", "f1_gap", "p_value", "significant", "pooled_f1_gap"])
    return table.astype({"significant": bool})
