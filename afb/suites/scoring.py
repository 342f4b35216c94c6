"""Score an entry as a bench does, at the threshold that the suite's unknown audio sets."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from afb.datasets.loading import SetSource, load_set
from afb.errors import warnings_collected
from afb.evaluation import statistics
from afb.evaluation.scores import Scores
from afb.evaluation.statistics import F1, SECONDS, Sample
from afb.evaluation.thresholds import at_threshold, barred_scores, threshold_above
from afb.formats.annotations import Annotations
from afb.formats.matches import Matches
from afb.generation.manifest import exact_annotations
from afb.runtime.workers import Job
from afb.suites.definition import UNKNOWN_PARTS, Suite


def load_truth(suite: Suite) -> Annotations:
    """Return the annotations of all the suite's queries. They follow from its plans, so no audio is needed."""
    import pandas as pd

    frames = [exact_annotations(*suite.sets[task]) for task in suite.tasks]
    with warnings_collected([]):  # the unknown audio has no cues, and is meant to have none
        loaded = load_set(SetSource(pd.concat(frames), durations_s=suite.durations_s), {}, Job())
    return loaded.truth._replace(source=suite.name)


@dataclass(frozen=True)
class SuiteScores:
    """An entry's scores. Figures are `statistics.FIGURES`, in percent."""

    scores: Scores  # of all its matches
    min_score: float  # minus infinity if every match is counted, and NaN if it has no scores
    false_alarms: int
    unknown_hours: float
    figures: Mapping[str, np.ndarray]  # by task
    resampled: Mapping[str, np.ndarray]  # likewise, of shape (resamples, figures)
    sample: Sample  # of the tasks' mean F1


def score_entry(matches: Matches, suite: Suite, truth: Annotations) -> SuiteScores:
    scores = Scores(truth, matches)
    choosing, measuring = (suite.query_ids[part] for part in UNKNOWN_PARTS)
    if scores.has_threshold:
        min_score, drawn_thresholds = _thresholds(scores, suite)
        lowest, measured_ids = min_score, set(measuring)
    else:  # then no part of the unknown audio is used up by choosing
        min_score, drawn_thresholds = math.nan, np.full(statistics.RESAMPLES, -math.inf)
        lowest, measured_ids = -math.inf, {*choosing, *measuring}

    task_ids = [query_id for task in suite.tasks for query_id in suite.query_ids[task]]
    pieces = scores.pieces[scores.pieces.query_id.isin(task_ids)]
    sums = {
        threshold: at_threshold(pieces, threshold).groupby("query_id")[SECONDS].sum().reindex(task_ids, fill_value=0)
        for threshold in {lowest, *drawn_thresholds}
    }
    figures, resampled = {}, {}
    for seed, task in enumerate(sorted(suite.tasks), 1):
        query_ids = suite.query_ids[task]
        figures[task] = statistics.figures_of(sums[lowest].loc[query_ids].sum().to_numpy())
        weights = np.concatenate(list(statistics.draws(len(query_ids), seed)))
        totals = np.empty((len(weights), len(SECONDS)))
        for threshold in set(drawn_thresholds):
            has_it = drawn_thresholds == threshold
            totals[has_it] = weights[has_it] @ sums[threshold].loc[query_ids].to_numpy()
        resampled[task] = statistics.figures_of(totals)
    mean, drawn_means = (np.mean(list(by_task.values()), axis=0) for by_task in (figures, resampled))
    return SuiteScores(
        scores,
        min_score,
        sum(step.change for step in scores.alarm_steps if step.query_id in measured_ids and step.score >= lowest),
        sum(suite.durations_s[query_id] for query_id in measured_ids) / 3600,
        figures,
        resampled,
        Sample(mean[F1], drawn_means[:, F1], sums[lowest].to_numpy()),
    )


def _thresholds(scores: Scores, suite: Suite) -> tuple[float, np.ndarray]:
    """Return the lowest threshold that keeps the first part of the unknown audio to the rate, and one a resample.

    A threshold rests on a handful of false alarms, and other unknown music would give another. So each resample
    chooses its own, on as many queries, drawn from both parts.
    """
    choosing, measuring = (suite.query_ids[part] for part in UNKNOWN_PARTS)
    unknown, budget = [*choosing, *measuring], suite.false_alarms_an_hour
    (barred,) = barred_scores(scores, choosing, np.ones((1, len(choosing))), budget)
    weights = np.concatenate(list(statistics.draws(len(unknown), 0, size=len(choosing))))
    drawn = barred_scores(scores, unknown, weights, budget)
    # Any value up to the next score keeps the same matches, so the tasks' scores only help to round it.
    others = [threshold_above(barred, ()), *(row.score or 0 for row in scores.matches.rows)]
    return threshold_above(barred, others), np.where(drawn == -math.inf, drawn, np.nextafter(drawn, math.inf))
