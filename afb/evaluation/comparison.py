"""The figures of several systems on one data set: scores, confidence intervals, and tests of their differences."""

import math
from collections.abc import Mapping
from itertools import combinations, starmap
from statistics import fmean, median
from typing import Any

import pandas as pd

from afb.evaluation import statistics, thresholds
from afb.evaluation.false_alarms import rate_columns
from afb.evaluation.levels import LevelScores
from afb.evaluation.mistakes import best_answers, boundary_errors_s
from afb.evaluation.pairs import grouped
from afb.evaluation.pex import FIGURES
from afb.evaluation.plays import count_invented, detections
from afb.evaluation.ranges import total_s
from afb.evaluation.scores import Scores
from afb.formats.spans import Grade


def system_row(
    scores: Scores, pexs: LevelScores | None, curve: pd.DataFrame, seed: int, budget: float | None
) -> dict[str, Any]:
    """Return a system's figures by name. Where Pex has no rule, its columns repeat ours."""
    accuracy: dict[str, Any] = {}
    for prefix, level in (("pooled_", None), ("", pexs)):
        sums = statistics.sums_by_unit(scores, level).to_numpy()
        estimates, ends = statistics.compute_figures(sums.sum(axis=0)), statistics.intervals(sums, seed)
        for name, value, (low, high) in zip(FIGURES, estimates, ends, strict=True):
            accuracy |= {prefix + name: value, f"{prefix}{name}_low": low, f"{prefix}{name}_high": high}
    errors_s = boundary_errors_s(scores) or [math.nan]
    accuracy |= {
        "recall_at_any_place": 100 * scores.total.right_s / (scores.total.annotated_s or math.nan),
        "track_recall": 100 * fmean([bool(pair.annotations and pair.matches) for pair in scores.pairs] or [0]),
        "mean_boundary_error_s": fmean(errors_s),
        "median_boundary_error_s": median(errors_s),
        "best_pooled_min_score": thresholds.best_threshold(scores, curve),
        "best_pooled_f1": curve.pooled_f1.max(),
    }
    found_count = math.nan if scores.grade == Grade.TRACKS else sum(play.is_found for play in scores.plays)
    return {
        "grade": scores.grade.description,
        **(accuracy if scores.truth.rows else dict.fromkeys(accuracy, math.nan)),
        **best_answers(scores),
        "plays_found": found_count,
        "plays_missed": len(scores.plays) - found_count,
        "false_alarms": scores.false_alarm_count,
        **rate_columns(scores.false_alarm_count, scores.hours),
        **thresholds.operating_point(scores, budget)._asdict(),
    }


def differences_table(scored: Mapping[str, Scores], f1: Mapping[Any, float], seed: int) -> pd.DataFrame:
    """Return a row for each two systems of one grade, with the paired test of their F1. `f1` has the best first."""
    pairs = [(a, b) for a, b in combinations(f1, 2) if scored[a].grade == scored[b].grade and scored[a].truth.rows]
    table = pd.DataFrame([(a, b, f1[a] - f1[b]) for a, b in pairs], columns=["better", "worse", "pooled_f1_gap"])
    sums = statistics.side_by_side(*map(statistics.sums_by_unit, scored.values()))
    samples = dict(zip(scored, statistics.f1_samples(sums, seed), strict=True)) if pairs else {}
    table["p_value"] = statistics.paired_tests(samples, pairs)
    return table.assign(significant=table.p_value < statistics.SIGNIFICANCE)


def plays_table(scored: Mapping[str, Scores]) -> pd.DataFrame:
    """Return a row for each play and system."""
    rows = [
        (name, *row.pair, row.times_s.query_begin_s, duration_s, int(is_found), covered_s, *errors_s)
        for name, scores in scored.items()
        for row, duration_s, covered_s, is_found, *errors_s in sorted(
            scores.plays, key=lambda play: (play.first_row.query_id, play.first_row.times_s.query)
        )
    ]
    columns = ["start_s", "duration_s", "found", "covered_s", "start_error_s", "duration_error_s"]
    return pd.DataFrame(rows, columns=["system", "query_id", "reference_id", *columns]).round(2)


def airplay_table(scored: Mapping[str, Scores]) -> pd.DataFrame:
    """Return a row for each track and system, which reports the plays that it finds and its wholly false detections."""
    rows = []
    for name, scores in scored.items():
        plays = grouped((play.first_row.reference_id, play) for play in scores.plays)
        alarms = grouped((step.reference_id, step.change) for step in scores.alarm_steps)
        by_track = grouped((pair.reference_id, (pair, detections(pair))) for pair in scores.joined_pairs)
        for track in sorted(by_track) if scores.grade != Grade.TRACKS else ():
            found = sum(play.is_found for play in plays[track])
            counts = len(plays[track]), found + sum(starmap(count_invented, by_track[track])), found, sum(alarms[track])
            reported_s = float(sum(total_s(detected) for _, detected in by_track[track]))
            rows.append((name, track, *counts, sum(play.duration_s for play in plays[track]), reported_s))
    columns = ["plays_logged", "plays_reported", "plays_found", "false_alarms", "logged_s", "reported_s"]
    return pd.DataFrame(rows, columns=["system", "reference_id", *columns]).round(2)
