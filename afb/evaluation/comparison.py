"""The figures of several systems on one data set: scores, confidence intervals, and tests of their differences."""

import math
from collections.abc import Mapping, Sequence
from itertools import combinations
from statistics import fmean, median
from typing import Any, NamedTuple

import pandas as pd

from afb.evaluation import statistics, thresholds
from afb.evaluation.false_alarms import rate_with_interval
from afb.evaluation.levels import LevelScores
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
    truth: Annotations,
    scored: Mapping[str, Scores],
    pexs: Mapping[str, LevelScores | None],
    seed: int,
    budget: float | None,
) -> Ranking:
    """Return the systems' figures, best F1 first, or fewest false alarms first if nothing is annotated.

    A system that gives fewer times has an easier task, so it is ranked among its like, below the others.
    """
    by_stretch = statistics.samples_stretches(truth)
    sums = {name: statistics.sums_by_unit(scores.pieces, by_stretch) for name, scores in scored.items()}
    curves = {name: thresholds.curve(scores) for name, scores in scored.items()}
    rows = {}
    for name, scores in scored.items():
        pex_sums = sums[name]  # Pex has no rule for times in the query only, so its columns then repeat ours
        if level := pexs[name]:
            pex_sums = statistics.sums_by_unit(statistics.pex_pieces(scores, level), by_stretch)
        accuracy = _with_intervals(POOLED_FIGURES, sums[name], seed) | _with_intervals(FIGURES, pex_sums, seed)
        accuracy |= _details(scores, curves[name])
        accuracy = accuracy if truth.rows else dict.fromkeys(accuracy, math.nan)
        rows[name] = {"grade": scores.grade.description, **accuracy, **best_answers(scores), **_plays(scores, budget)}

    def order(name: str) -> tuple[int, float]:
        return -scored[name].grade, -rows[name]["pooled_f1"] if truth.rows else rows[name]["false_alarms"]

    systems = pd.DataFrame.from_dict(rows, orient="index").rename_axis("system").loc[sorted(rows, key=order)]
    all_curves = pd.concat(curves, names=["system", "place"]).reset_index("system").reset_index(drop=True)
    return Ranking(systems, _differences(systems, sums if truth.rows else {}, seed), all_curves)


def _with_intervals(names: Sequence[str], by_unit: pd.DataFrame, seed: int) -> dict[str, Any]:
    sums = by_unit.to_numpy()
    estimates, ends = statistics.figures_of(sums.sum(axis=0)), statistics.intervals(sums, seed)
    row: dict[str, Any] = {}
    for name, value, (low, high) in zip(names, estimates, ends, strict=True):
        row |= {name: value, f"{name}_low": low, f"{name}_high": high}
    return row


def _details(scores: Scores, curve: pd.DataFrame) -> dict[str, float]:
    errors_s = boundary_errors_s(scores) or [math.nan]
    best_min_score = best_f1 = math.nan
    if len(curve):
        best = int(curve.pooled_f1.argmax())
        # The first threshold keeps every match, so it is the one that the system ran with.
        best_min_score = curve.min_score.iloc[best] if best else scores.matches.min_score
        best_f1 = curve.pooled_f1.iloc[best]
    return {
        "recall_at_any_place": 100 * scores.total.right_s / (scores.total.annotated_s or math.nan),
        "track_recall": 100 * fmean([bool(pair.annotations and pair.matches) for pair in scores.pairs] or [0]),
        "mean_boundary_error_s": fmean(errors_s),
        "median_boundary_error_s": median(errors_s),
        "best_pooled_min_score": best_min_score,
        "best_pooled_f1": best_f1,
    }


def _plays(scores: Scores, budget: float | None) -> dict[str, Any]:
    found_count = math.nan if scores.grade == Grade.TRACKS else sum(play.is_found for play in scores.plays)
    rate, low, high = rate_with_interval(len(scores.false_alarms), scores.hours)
    point = thresholds.OperatingPoint()
    if budget is not None and not math.isnan(scores.hours):
        point = thresholds.operating_point(scores, budget)
    return {
        "plays_found": found_count,
        "plays_missed": len(scores.plays) - found_count,
        "false_alarms": len(scores.false_alarms),
        "hours": scores.hours,
        "false_alarms_an_hour": rate,
        "false_alarms_an_hour_low": low,
        "false_alarms_an_hour_high": high,
        "min_score_at_budget": point.min_score,
        "recall_at_budget": point.recall,
        "false_alarms_an_hour_at_budget": point.false_alarms_an_hour,
        "budget_is_held_out": point.is_held_out,
    }


def _differences(systems: pd.DataFrame, sums: Mapping[str, pd.DataFrame], seed: int) -> pd.DataFrame:
    """Return a row for each two systems of one grade, with the paired test of their F1."""
    names = [name for name in systems.index if name in sums]
    pairs = [(a, b) for a, b in combinations(names, 2) if systems.grade[a] == systems.grade[b]]
    rows = []
    if pairs:
        samples = statistics.f1_samples(statistics.side_by_side(*sums.values()), seed)
        p_values = statistics.paired_tests(dict(zip(sums, samples, strict=True)), pairs)
        for (better, worse), p_value in zip(pairs, p_values, strict=True):
            gap = systems.pooled_f1[better] - systems.pooled_f1[worse]
            rows.append((better, worse, gap, p_value, p_value < SIGNIFICANCE))
    table = pd.DataFrame(rows, columns=["better", "worse", "pooled_f1_gap", "p_value", "significant"])
    return table.astype({"significant": bool})
