"""Several systems on one data set: their scores, how sure those are, and which differences are real."""

import html
import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from itertools import combinations
from statistics import fmean, median
from typing import Any

import pandas as pd

from afb.errors import AfbError, counted
from afb.evaluation import statistics, thresholds
from afb.evaluation.false_alarms import alarms_of, check_budget, operating_point, rate_with_interval, too_short_for
from afb.evaluation.levels import QUERY
from afb.evaluation.mistakes import best_answers, boundary_errors_s
from afb.evaluation.remarks import averaging_remark, collar_remark, review_remark
from afb.evaluation.scores import Scores
from afb.evaluation.statistics import FIGURES, SIGNIFICANCE
from afb.formats.annotations import Annotations
from afb.formats.spans import Grade

FIGURE_LABELS = {"recall": "R", "precision": "P", "f_score": "F", "f1": "F1"}


@dataclass(frozen=True)
class Comparison:
    """At `level`: `length`, `query_seconds` or `track`, by the `grade` of times that all the files have.

    `systems` has a row for each system, best F1 first, with ratios in percent. `differences` has the paired test of
    each two systems' F1. `curves` has each system's figures at each threshold on its score. `remarks` says what a
    reader of the figures must know.
    """

    level: str
    systems: pd.DataFrame
    differences: pd.DataFrame
    curves: pd.DataFrame
    grade: str = ""
    remarks: tuple[str, ...] = ()
    budget: float | None = None  # in false alarms an hour

    def _repr_html_(self) -> str:
        table = ranking_cells(self).to_html(index=False, classes=["tex2jax_ignore", "mathjax_ignore"])
        remarks = "".join(f"<p>{html.escape(remark)}</p>" for remark in self.remarks)
        return f"<p>{ranking_title(self)}</p>{table}{remarks}"


def beaten_by(comparison: Comparison, name: str) -> list[str]:
    """The systems that this one is significantly better than."""
    differences = comparison.differences
    return differences.worse[(differences.better == name) & differences.significant].tolist()


def ranking_title(comparison: Comparison) -> str:
    level = (
        "Seconds of the query, pooled" if comparison.level == QUERY.name else f"{comparison.level.capitalize()} level"
    )
    return f"{level}, with 95% intervals (grade: {comparison.grade})"


def ranking_cells(comparison: Comparison) -> pd.DataFrame:
    """As text: each system's figures with their intervals."""
    rows = [
        [
            str(name),
            *(f"{row[f]:.1f} ({interval(row, f)})".removesuffix(" ()").replace("nan", "–") for f in FIGURE_LABELS),
            ", ".join(beaten_by(comparison, str(name))) or "–",
        ]
        for name, row in comparison.systems.to_dict("index").items()
    ]
    return pd.DataFrame(rows, columns=["system", *FIGURE_LABELS.values(), "significantly better than"])


def interval(row: Mapping[Any, float], figure: str) -> str:
    low, high = row[f"{figure}_low"], row[f"{figure}_high"]
    return "" if math.isnan(low) else f"{low:.1f}–{high:.1f}"


def compare_scores(
    truth: Annotations, scored: Mapping[str, Scores], seed: int = 0, budget: float | None = None
) -> Comparison:
    """The scores are all of one grade."""
    if not scored:
        raise AfbError("there are no matches to compare. Name at least one matches file.")
    if seed < 0:
        raise AfbError(f"--seed is {seed}. Give 0 or more.")
    check_budget(budget)
    if budget is not None and math.isnan(truth.hours):
        raise AfbError("--false-alarms-an-hour needs the recordings' lengths. Name the recordings with --queries.")
    first = next(iter(scored.values()))
    by_stretch = statistics.samples_stretches(truth, first.grade)
    sums = {name: statistics.sums_by_unit(scores, by_stretch) for name, scores in scored.items()}
    curves = {name: thresholds.curve(scores, truth.hours) for name, scores in scored.items()}
    rows = {
        name: _accuracy(scores, sums[name], curves[name], seed)
        | _false_alarms(scores, truth, budget)
        | _plays(scores)
        | best_answers(scores)
        for name, scores in scored.items()
    }
    systems = pd.DataFrame.from_dict(rows, orient="index").rename_axis("system")
    systems = systems.sort_values("f1" if truth.rows else "false_alarms", ascending=not truth.rows, kind="stable")
    all_curves = pd.concat(curves, names=["system", "place"]).reset_index("system").reset_index(drop=True)
    remarks = tuple(_remarks(truth, scored, by_stretch, budget))
    if budget is not None and len(over := systems.index[systems.false_alarms_an_hour_at_budget > budget]):
        remarks += (
            f"On recordings that it was not chosen on, the threshold of {', '.join(over)} does not keep to the budget. "
            "Listen to the strongest false alarms: they may be plays that the annotations lack.",
        )
    differences = _differences(systems, sums if truth.rows else {}, seed)
    return Comparison(
        first.finest.level.name, systems, differences, all_curves, first.grade.description, remarks, budget
    )


def _accuracy(scores: Scores, by_unit: statistics.Sums, curve: pd.DataFrame, seed: int) -> dict[str, Any]:
    (sums,) = statistics.side_by_side(by_unit)
    has_music = any(pair.annotations for pair in scores.pairs)
    estimates, ends = statistics.figures_of(sums.sum(axis=0)), statistics.intervals(sums, seed)
    row: dict[str, Any] = {}
    for figure, estimate, (low, high) in zip(FIGURES, estimates, ends, strict=True):
        row |= {figure: estimate, f"{figure}_low": low, f"{figure}_high": high}
    pooled_recall, pooled_precision = scores.finest.level.ratios(scores.finest.total.parts)
    errors_s = boundary_errors_s(scores) or [math.nan]
    best = curve.iloc[curve.f1.argmax()] if len(curve) else {"min_score": math.nan, "f1": math.nan}
    row |= {
        "pooled_recall": 100 * pooled_recall,
        "pooled_precision": 100 * pooled_precision,
        "track_recall": 100 * fmean([bool(pair.annotations and pair.matches) for pair in scores.pairs] or [0]),
        "mean_boundary_error_s": fmean(errors_s),
        "median_boundary_error_s": median(errors_s),
        "false_alarms_an_hour": math.nan,  # keeps its place among the columns
        "best_min_score": best["min_score"],
        "best_f1": best["f1"],
    }
    return row if has_music else dict.fromkeys(row, math.nan)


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
    found, _, false, missed = scores.levels[-2].total.parts if scores.grade == Grade.QUERY_TIMES else [math.nan] * 4
    return {"plays_found": found, "plays_missed": missed, "plays_false": false}


def _differences(systems: pd.DataFrame, sums: Mapping[str, statistics.Sums], seed: int) -> pd.DataFrame:
    contests = list(combinations([name for name in systems.index if name in sums], 2))
    p_values = []
    for better, worse in contests:
        first, second = statistics.side_by_side(sums[better], sums[worse])
        p_values.append(statistics.paired_p_value(first, second, seed))
    rows = [
        (better, worse, systems.f1[better] - systems.f1[worse], p_value, p_value < SIGNIFICANCE)
        for (better, worse), p_value in zip(contests, statistics.holm_adjusted(p_values), strict=True)
    ]
    table = pd.DataFrame(rows, columns=["better", "worse", "f1_gap", "p_value", "significant"])
    return table.astype({"significant": bool})


def _remarks(truth: Annotations, scored: Mapping[str, Scores], by_stretch: bool, budget: float | None) -> Iterator[str]:
    if not truth.rows:
        yield "The recordings hold no known music, so only false alarms are counted."
    grade = next(iter(scored.values())).grade
    if grade == Grade.QUERY_TIMES and (remark := collar_remark(truth)):
        yield remark
    if remark := review_remark(truth):
        yield remark
    for name, scores in scored.items():
        if remark := averaging_remark(scores):
            yield f"{name}: {remark}"
    units = {(row.query_id, row.span.query_begin // statistics.STRETCH_S if by_stretch else 0) for row in truth.rows}
    if by_stretch:
        yield (
            f"There are few recordings, so intervals and tests take each {statistics.STRETCH_S // 60} minutes "
            "of them as a sample. They hold for more of the same recordings, not for other kinds."
        )
    unit_count = len(units) if by_stretch else len(truth.query_ids)
    if truth.rows and len(scored) > 1 and unit_count < (needed := statistics.units_needed(len(scored))):
        samples = counted(unit_count, *(("sample",) if by_stretch else ("query", "queries")))
        yield (
            f"This set is too small for any difference to be significant: it has {samples}, and {len(scored)} systems "
            f"need at least {needed}. Use more."
        )
    if budget is not None and (remark := too_short_for(budget, truth.hours)):
        yield remark
