"""Recall, precision and false alarms as the threshold on the matches' score moves, and the threshold for a budget."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from afb.evaluation.pex import FIGURES
from afb.evaluation.plays import AlarmStep
from afb.evaluation.scores import Scores
from afb.evaluation.statistics import SECONDS, compute_figures

COLUMNS = ["min_score", *(f"pooled_{figure}" for figure in FIGURES), "missed", "false_alarms_an_hour"]
_NAMED_SECONDS = ["found_s", "right_s", "named_s"]  # those that a threshold takes away
_MAX_THRESHOLDS = 200
_TOP_ALARMS = 50  # a budget lies among these, so each gets a threshold of its own
_FEWEST_TO_HOLD_OUT = 4  # recordings
_MOST_FOLDS = 5


def at_threshold(pieces: pd.DataFrame, min_score: "float | pd.Series[float]") -> pd.DataFrame:
    """Return the pieces as they are without the matches that score less."""
    is_kept = pieces.score >= min_score
    return pieces.assign(**{column: pieces[column] * is_kept for column in _NAMED_SECONDS})


def curve(scores: Scores) -> pd.DataFrame:
    """Return a row of `COLUMNS` for each rising threshold: the figures of the matches that score at least as much.

    Ratios are in percent. There are no rows unless every match has a score.
    """
    if not scores.matches.rows or not scores.has_threshold:
        return pd.DataFrame(columns=COLUMNS, dtype=float)
    alarms = pd.DataFrame(scores.alarm_steps, columns=AlarmStep._fields).astype({"score": float, "change": float})
    thresholds = _thresholds(np.array([row.score for row in scores.matches.rows], float), alarms.score.to_numpy())
    totals = _sums_from(thresholds, scores.pieces, SECONDS)
    totals[:, SECONDS.index("annotated_s")] = scores.total.annotated_s
    figures = compute_figures(totals)
    missed_percent = 100 - figures[:, 0] if scores.total.annotated_s else np.full(len(thresholds), np.nan)
    rates = _sums_from(thresholds, alarms, ["change"]) / scores.hours
    return pd.DataFrame(np.column_stack([thresholds, figures, missed_percent, rates]), columns=COLUMNS)


def _sums_from(thresholds: np.ndarray, rows: pd.DataFrame, columns: list[str]) -> np.ndarray:
    """Return, for each threshold, the columns' sums over the rows that score at least as much."""
    rows = rows.sort_values("score", ascending=False)
    running = np.vstack([np.zeros(len(columns)), rows[columns].to_numpy().cumsum(axis=0)])
    return running[np.searchsorted(-rows.score.to_numpy(), -thresholds, "right")].round(6)


def _thresholds(all_scores: np.ndarray, false_scores: np.ndarray) -> np.ndarray:
    """Return every distinct score, or if there are many, quantiles and the scores just above the top false alarms."""
    distinct = np.unique(all_scores)
    if len(distinct) <= _MAX_THRESHOLDS:
        return distinct
    spread = np.quantile(all_scores, np.linspace(0, 1, _MAX_THRESHOLDS), method="lower")
    above_alarms = distinct.take(np.searchsorted(distinct, np.sort(false_scores)[-_TOP_ALARMS:], "right"), mode="clip")
    return np.union1d(spread, above_alarms)


def best_threshold(scores: Scores, points: pd.DataFrame) -> float:
    """Return the threshold with the highest F1 on a curve. The first keeps every match, as the system's own did."""
    if points.empty:
        return math.nan
    return float(points.min_score.iloc[best] if (best := int(points.pooled_f1.argmax())) else scores.matches.min_score)


def barred_scores(scores: Scores, query_ids: Sequence[str], weights: np.ndarray, budget: float) -> np.ndarray:
    """Return the highest score at which the false alarms pass a budget an hour, or minus infinity if they never do.

    There is one for each row of `weights`, which says how often each of the queries counts.
    """
    places = {query_id: place for place, query_id in enumerate(query_ids)}
    durations_s = np.array([(scores.truth.durations_s or {}).get(query_id, 0) for query_id in query_ids])
    steps = sorted((step for step in scores.alarm_steps if step.query_id in places), key=lambda step: -step.score)
    room = np.floor(budget * (weights @ durations_s) / 3600 + 1e-9)
    barred = np.full(len(weights), -math.inf)
    for step, following in zip(steps, [*steps[1:], None], strict=False):
        room -= step.change * weights[:, places[step.query_id]]
        if not following or following.score < step.score:  # equal scores pass a threshold together
            barred[(room < 0) & (barred == -math.inf)] = step.score
            if (barred > -math.inf).all():
                break
    return barred


def threshold_above(barred: float, other_scores: Sequence[float]) -> float:
    """Return a threshold of few digits, about midway between a score that must go and the next of the others."""
    if barred == -math.inf:
        return -math.inf
    above = min((score for score in other_scores if score > barred), default=barred + (abs(barred) / 50 or 1))
    shortened = (float(f"{(barred + above) / 2:.{digits}g}") for digits in range(3, 17))
    return next((value for value in shortened if barred < value <= above), float(above))


class OperatingPoint(NamedTuple):
    """The threshold that keeps a system within a budget of false alarms, and what the system finds there.

    The threshold is chosen on all the recordings. If there are enough, each is *held out*: measured with one that was
    chosen on others. A system within the budget keeps the threshold that it ran with, or minus infinity if not known.
    """

    min_score_at_budget: float = math.nan
    recall_at_budget: float = math.nan  # in percent
    false_alarms_an_hour_at_budget: float = math.nan
    budget_is_held_out: bool | None = None


def operating_point(scores: Scores, budget: float | None) -> OperatingPoint:
    """Return the operating point for a budget in false alarms an hour.

    Each fold of recordings is scored with the lowest threshold that keeps the other folds within the budget.
    """
    if budget is None or math.isnan(scores.hours):
        return OperatingPoint()
    if not scores.has_threshold:
        rate = scores.false_alarm_count / scores.hours
        recall = 100 * scores.total.recall if rate <= budget and scores.truth.rows else math.nan
        return OperatingPoint(math.nan, recall, rate, False)
    durations_s = scores.truth.durations_s or {}
    query_ids = sorted({*durations_s, *(pair.query_id for pair in scores.pairs)})
    query_ids.sort(key=lambda query_id: -durations_s.get(query_id, 0))

    def threshold(is_used: np.ndarray) -> float:
        (barred,) = barred_scores(scores, query_ids, is_used[None].astype(float), budget)
        used = set(np.array(query_ids, object)[is_used])
        return threshold_above(barred, [row.score or 0 for row in scores.matches.rows if row.query_id in used])

    overall = threshold(np.ones(len(query_ids), bool))
    folds = np.arange(len(query_ids)) % _MOST_FOLDS
    is_held_out = len(durations_s) >= _FEWEST_TO_HOLD_OUT
    # The threshold that a system ran with was not chosen on any of these recordings.
    needs_folds = is_held_out and overall > -math.inf
    by_fold = {fold: threshold(folds != fold) if needs_folds else overall for fold in set(folds)}
    by_query = {query_id: by_fold[fold] for query_id, fold in zip(query_ids, folds, strict=True)}
    found_s = at_threshold(scores.pieces, scores.pieces.query_id.map(by_query).astype(float)).found_s.sum()
    recall = 100 * found_s / scores.total.annotated_s if scores.total.annotated_s else math.nan
    passed = sum(step.change for step in scores.alarm_steps if step.score >= by_query[step.query_id])
    return OperatingPoint(max(scores.matches.min_score, overall), recall, passed / scores.hours, is_held_out)
