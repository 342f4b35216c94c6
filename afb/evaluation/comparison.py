"""Several systems on one data set: their scores, how sure those are, and which differences are real."""

import html
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import combinations
from statistics import fmean, median
from typing import Any

import pandas as pd

from afb.errors import AfbError, counted
from afb.evaluation import statistics, thresholds
from afb.evaluation.false_alarms import alarms_of, check_budget, operating_point, rate_with_interval, too_short_for
from afb.evaluation.mistakes import best_answers, boundary_errors_s
from afb.evaluation.remarks import averaging_remark, collar_remark, review_remark
from afb.evaluation.scores import Scores
from afb.evaluation.statistics import FIGURES, POOLED_FIGURES, SIGNIFICANCE
from afb.formats.annotations import Annotations
from afb.formats.spans import Grade

POOLED_LABELS = {"pooled_recall": "recall", "pooled_precision": "precision", "pooled_f1": "F1"}
PEX_LABELS = {"recall": "R", "precision": "P", "f_score": "F", "f1": "F1"}
_CLIP_LABELS = {"top_1": "best answer right", "top_1_wrong": "best answer wrong"}
_POOLED_OVER = {"length": "seconds", "query_seconds": "seconds of the queries", "track": "tracks named"}


@dataclass(frozen=True)
class Comparison:
    """At `level`: `length`, `query_seconds` or `track`, by the `grade` of times that all the files have.

    `systems` has a row for each system, best `pooled_f1` first, with ratios in percent. The pooled figures sum the
    counts and then divide. At Pex's levels, `recall`, `precision`, `f_score` and `f1` follow Pex's rule.
    `differences` has the paired test of each two systems' pooled F1. `curves` has each system's figures at each
    threshold on its score. `remarks` says what a reader of the figures must know.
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
    return (
        f"Pooled over all {_POOLED_OVER[comparison.level]}, in percent, with 95% intervals (grade: {comparison.grade})"
    )


def headline_columns(comparison: Comparison) -> dict[str, str]:
    """Return the first table's labels, by their columns in `systems`. A set of clips adds its best answers."""
    return POOLED_LABELS | (_CLIP_LABELS if comparison.systems.top_1.notna().any() else {})


def ranking_cells(comparison: Comparison) -> pd.DataFrame:
    """As text: each system's figures with their intervals."""
    columns = headline_columns(comparison)
    rows = [
        [
            str(name),
            *(with_interval(row, figure) for figure in columns),
            ", ".join(beaten_by(comparison, str(name))) or "–",
        ]
        for name, row in comparison.systems.to_dict("index").items()
    ]
    return pd.DataFrame(rows, columns=["system", *columns.values(), "significantly better than"])


def with_interval(row: Mapping[Any, float], figure: str) -> str:
    return f"{estimate(row, figure)} ({interval(row, figure)})".removesuffix(" ()")


def estimate(row: Mapping[Any, float], figure: str) -> str:
    """Return a figure as text. A system that answers nothing has no precision, though Pex's rule gives it 100."""
    answers_nothing = row["pooled_recall"] == 0 and row["false_alarms"] == 0
    is_undefined = math.isnan(row[figure]) or (figure == "pooled_precision" and answers_nothing)
    return "–" if is_undefined else f"{row[figure]:.1f}"


def interval(row: Mapping[Any, float], figure: str) -> str:
    low, high = row.get(f"{figure}_low", math.nan), row.get(f"{figure}_high", math.nan)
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
    systems = systems.sort_values(
        "pooled_f1" if truth.rows else "false_alarms", ascending=not truth.rows, kind="stable"
    )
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
    return row if any(pair.annotations for pair in scores.pairs) else dict.fromkeys(row, math.nan)


def _with_intervals(names: Sequence[str], by_unit: statistics.Sums, seed: int) -> dict[str, float]:
    (sums,) = statistics.side_by_side(by_unit)
    estimates, ends = statistics.figures_of(sums.sum(axis=0)), statistics.intervals(sums, seed)
    row: dict[str, float] = {}
    for name, value, (low, high) in zip(names, estimates, ends, strict=True):
        row |= {name: value, f"{name}_low": low, f"{name}_high": high}
    return row


def _best_threshold(curve: pd.DataFrame, figure: str, run_with: float) -> tuple[float, float]:
    """Return the threshold with the highest figure, and that figure. To keep every match is to change nothing."""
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
    found, _, false, missed = scores.levels[-2].total.parts if scores.grade == Grade.QUERY_TIMES else [math.nan] * 4
    return {"plays_found": found, "plays_missed": missed, "plays_false": false}


def _differences(systems: pd.DataFrame, sums: Mapping[str, statistics.Sums], seed: int) -> pd.DataFrame:
    contests = list(combinations([name for name in systems.index if name in sums], 2))
    p_values = []
    for better, worse in contests:
        first, second = statistics.side_by_side(sums[better], sums[worse])
        p_values.append(statistics.paired_p_value(first, second, seed))
    rows = []
    for (better, worse), p_value in zip(contests, statistics.holm_adjusted(p_values), strict=True):
        f1_gap, pooled_f1_gap = (systems[figure][better] - systems[figure][worse] for figure in ("f1", "pooled_f1"))
        rows.append((better, worse, f1_gap, p_value, p_value < SIGNIFICANCE, pooled_f1_gap))
    table = pd.DataFrame(rows, columns=["better", "worse", "f1_gap", "p_value", "significant", "pooled_f1_gap"])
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
