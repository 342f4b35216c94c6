"""Recall, precision and false alarms as the threshold on the matches' score moves."""

from bisect import bisect_right
from dataclasses import replace

import numpy as np
import pandas as pd

from afb.evaluation.false_alarms import alarms_of
from afb.evaluation.scores import Scores
from afb.evaluation.statistics import FIGURES, POOLED_FIGURES, Terms, figures_of, terms_of

COLUMNS = ["min_score", *FIGURES, "missed", "false_alarms_an_hour", *POOLED_FIGURES]
_MAX_THRESHOLDS = 200
_TOP_ALARMS = 50  # a budget lies among these, so each gets a threshold of its own


def curve(scores: Scores, hours: float) -> pd.DataFrame:
    """Return a row of `COLUMNS` for each rising threshold: the figures of the matches that score at least as much.

    Ratios are in percent, and `missed` is pooled. There are no rows unless every match has a score.
    """
    all_scores = [match.score for pair in scores.pairs for match in pair.matches]
    if not all_scores or None in all_scores:
        return pd.DataFrame(columns=COLUMNS, dtype=float)
    false_scores = np.sort(np.array([alarm.score for alarm in alarms_of(scores)], float))
    steps = _thresholds(np.array(all_scores, float), false_scores)
    level = scores.finest.level
    # Each result of a pair holds from one step to another, and adds its terms there: averaged, then pooled.
    begins, ends, terms = [], [], []
    for pair, row in zip(scores.pairs, scores.finest.pairs, strict=True):
        # A pair's result changes only where one of its own matches drops out.
        drops_at = [bisect_right(steps, match.score or 0) for match in pair.matches]
        begin = 0
        for end in sorted({*drops_at, len(steps)}):
            kept = [match for match, drop in zip(pair.matches, drops_at, strict=True) if drop >= end]
            if kept or pair.annotations:
                parts = row.parts if len(kept) == len(pair.matches) else level.parts(replace(pair, matches=kept))
                begins.append(begin)
                ends.append(end)
                terms.append((*terms_of(level, parts), *terms_of(level, parts, pooled=True)))
            begin = end
    changes = np.zeros((len(steps) + 1, 2 * len(Terms._fields)))
    np.add.at(changes, begins, terms)
    np.subtract.at(changes, ends, terms)
    totals = np.cumsum(changes[:-1], axis=0).round(6)
    averaged, pooled = np.hsplit(totals, 2)
    found, _, annotated, _ = pooled.T
    with np.errstate(invalid="ignore"):
        missed_percent = 100 * (annotated - found) / annotated
    rates = (len(false_scores) - np.searchsorted(false_scores, steps)) / hours
    columns = [np.array(steps), figures_of(averaged), missed_percent, rates, figures_of(pooled)]
    return pd.DataFrame(np.column_stack(columns), columns=COLUMNS)


def _thresholds(all_scores: np.ndarray, false_scores: np.ndarray) -> list[float]:
    """Return every distinct score, or if there are many, quantiles and the scores just above the top false alarms."""
    distinct = np.unique(all_scores)
    if len(distinct) <= _MAX_THRESHOLDS:
        return distinct.tolist()
    spread = np.quantile(all_scores, np.linspace(0, 1, _MAX_THRESHOLDS), method="lower")
    above_alarms = distinct.take(np.searchsorted(distinct, false_scores[-_TOP_ALARMS:], "right"), mode="clip")
    return np.union1d(spread, above_alarms).tolist()
