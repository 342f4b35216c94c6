"""Score an entry as a bench does, at the threshold that the suite's unknown audio sets."""

import math
from collections.abc import Mapping
from statistics import fmean
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from afb.datasets.loading import SetSource, load_set
from afb.errors import warnings_collected
from afb.evaluation import statistics
from afb.evaluation.false_alarms import rate_with_interval
from afb.evaluation.scores import Scores
from afb.evaluation.statistics import F1, SECONDS, Sample, interval
from afb.evaluation.thresholds import at_threshold, barred_scores, threshold_above
from afb.formats.annotations import Annotations
from afb.formats.spans import Grade
from afb.generation.manifest import exact_annotations
from afb.runtime.workers import Job
from afb.suites.definition import UNKNOWN_PARTS, Suite
from afb.suites.entries import Entry

MARKS = {
    "†": "It gives no scores, so afb cannot set its threshold. If it exceeds the false-alarm rate, it is not ranked.",
    "‡": "All its matches were counted, so a lower threshold of its own might find more.",
    "§": "It gives no times in the track, so any place counts. It is ranked only among its like.",
    "¶": "It gives no times, so naming the track is enough. It is ranked only among its like.",
    "°": "It is a row of afb 0.4.0, which holds no matches. Its figures are the recall that it claims, by an older "
    "rule, and it is not ranked.",
    "*": "Timed on another machine.",
}
_GRADE_MARKS = {Grade.BOTH_AXES: "", Grade.QUERY_TIMES: " §", Grade.TRACKS: " ¶"}
_TASK_FIGURES = ("recall", "precision", "low", "high")
_RATES = ("false_alarms_an_hour", "false_alarms_an_hour_low", "false_alarms_an_hour_high")


class Scored(NamedTuple):
    """An entry's row on a leaderboard."""

    figures: Mapping[str, Any]  # the first one ranks
    marks: str = ""
    league: int = 0  # it is ranked among the rows of the same, the highest first; at 0, it is not ranked
    sample: Sample | None = None  # of the figure that ranks
    scores: Scores | None = None  # of the matches that pass its threshold


def load_truth(suite: Suite) -> Annotations:
    """Return the annotations of all the suite's queries. They follow from its plans, so no audio is needed."""
    frames = [exact_annotations(*suite.sets[task]) for task in suite.tasks]
    with warnings_collected([]):  # the unknown audio has no cues, and is meant to have none
        loaded = load_set(SetSource(pd.concat(frames), durations_s=suite.durations_s), {}, Job())
    return loaded.truth._replace(source=suite.name)


def score_entry(entry: Entry, suite: Suite, truth: Annotations, machine: Mapping[str, object]) -> Scored:
    """Return the figures in percent, with each task's F1 under its name, and what the run cost."""
    by_task = [f"{task}_{figure}" for task in suite.tasks for figure in _TASK_FIGURES]
    columns = ["score", "recall", "precision", *suite.tasks, "score_low", "score_high", *by_task, "min_score", *_RATES]
    costs = {
        "times_real_time": sum(suite.durations_s.values()) / max(entry.matching_cpu_s, 0.01),
        "is_timed_here": all(entry.machine.get(key) == machine.get(key) for key in ("processor", "cores", "system")),
        "index_kb_a_minute": entry.index_bytes / 1000 / (entry.reference_audio_s / 60),
    }
    if entry.matches:
        scored = _score(Scores(truth, entry.matches), suite)
    else:
        recalls = entry.claimed_recalls
        claimed = {column: recall for task, recall in recalls.items() for column in (task, f"{task}_recall")}
        scored = Scored(dict.fromkeys(("score", "recall"), fmean(recalls.values())) | claimed, " °")
    return scored._replace(figures={**dict.fromkeys([*columns, "grade"], math.nan), **scored.figures, **costs})


def _score(scores: Scores, suite: Suite) -> Scored:
    choosing, measuring = (suite.query_ids[part] for part in UNKNOWN_PARTS)
    if scores.has_threshold:
        (threshold, drawn_thresholds), measured_ids = _thresholds(scores, suite), set(measuring)
        min_score, mark = threshold, ""
        if threshold == -math.inf:
            min_score, mark = min((row.score or 0 for row in scores.matches.rows), default=0), " ‡"
    else:  # then no part of the unknown audio is used up by choosing
        threshold, drawn_thresholds = -math.inf, np.full(statistics.RESAMPLES, -math.inf)
        min_score, mark, measured_ids = math.nan, " †", {*choosing, *measuring}
    figures, sample = _task_figures(scores, suite, threshold, drawn_thresholds)
    alarms = sum(
        step.change for step in scores.alarm_steps if step.query_id in measured_ids and step.score >= threshold
    )
    hours = sum(suite.durations_s[query_id] for query_id in measured_ids) / 3600
    figures |= zip(_RATES, rate_with_interval(alarms, hours), strict=True)
    figures |= {"min_score": min_score, "grade": scores.grade.description}
    is_ranked = scores.has_threshold or alarms <= suite.false_alarms_an_hour * hours + 1e-9
    passing = scores if threshold == -math.inf else Scores(scores.truth, scores.matches.scoring_at_least(threshold))
    return Scored(figures, mark + _GRADE_MARKS[scores.grade], scores.grade * is_ranked, sample, passing)


def _task_figures(
    scores: Scores, suite: Suite, threshold: float, drawn_thresholds: np.ndarray
) -> tuple[dict[str, Any], Sample]:
    """Return each task's figures and their means. Each resample draws every task's queries, and has its threshold."""
    task_ids = [query_id for task in suite.tasks for query_id in suite.query_ids[task]]
    pieces = scores.pieces[scores.pieces.query_id.isin(task_ids)]
    sums = {
        level: at_threshold(pieces, level).groupby("query_id")[SECONDS].sum().reindex(task_ids, fill_value=0)
        for level in {threshold, *drawn_thresholds}
    }
    figures: dict[str, Any] = {}
    drawn_f1s = []
    for seed, task in enumerate(sorted(suite.tasks), 1):
        query_ids = suite.query_ids[task]
        weights = np.concatenate(list(statistics.draws(len(query_ids), seed)))
        totals = np.empty((len(weights), len(SECONDS)))
        for level in set(drawn_thresholds):
            totals[drawn_thresholds == level] = (
                weights[drawn_thresholds == level] @ sums[level].loc[query_ids].to_numpy()
            )
        drawn_f1s.append(statistics.compute_figures(totals)[:, F1])
        recall, precision, _, figures[task] = statistics.compute_figures(
            sums[threshold].loc[query_ids].sum().to_numpy()
        )
        values = (recall, precision, *interval(figures[task], drawn_f1s[-1], len(query_ids)))
        figures |= {f"{task}_{figure}": value for figure, value in zip(_TASK_FIGURES, values, strict=True)}
    for mean, suffix in (("score", ""), ("recall", "_recall"), ("precision", "_precision")):
        figures[mean] = fmean(figures[task + suffix] for task in suite.tasks)
    sample = Sample(figures["score"], np.mean(drawn_f1s, axis=0), sums[threshold].to_numpy())
    figures["score_low"], figures["score_high"] = interval(sample.estimate, sample.resampled, len(task_ids))
    return figures, sample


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
