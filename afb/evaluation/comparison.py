"""Several systems on one data set: their scores, how sure those are, and which differences are real."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from itertools import combinations
from statistics import fmean, median
from typing import Any

import pandas as pd

from afb.errors import AfbError, counted
from afb.evaluation import statistics
from afb.evaluation.evaluate import Reading, Scores, score
from afb.evaluation.mistakes import boundary_errors_s, false_alarms
from afb.evaluation.statistics import FIGURES
from afb.evaluation.thresholds import curve
from afb.formats.annotations import Annotations, read_annotations
from afb.formats.table import TableSource

SIGNIFICANCE = 0.05
FIGURE_LABELS = {"recall": "R", "precision": "P", "f_score": "F", "f1": "F1"}


@dataclass(frozen=True)
class Comparison:
    """At `level`: `length`, or `track` if any file lacks ranges. Ratios are in percent.

    `systems` has a row for each system, best F1 first. `differences` has the paired test of each two systems' F1.
    `curves` has each system's figures at each threshold on its score.
    """

    level: str
    systems: pd.DataFrame
    differences: pd.DataFrame
    curves: pd.DataFrame

    def _repr_html_(self) -> str:
        table = ranking_cells(self).to_html(index=False, classes=["tex2jax_ignore", "mathjax_ignore"])
        return f"<p>{ranking_title(self)}</p>{table}"


def beaten_by(comparison: Comparison, name: str) -> list[str]:
    """The systems that this one is significantly better than."""
    differences = comparison.differences
    return differences.worse[(differences.better == name) & differences.significant].tolist()


def ranking_title(comparison: Comparison) -> str:
    return f"{comparison.level.capitalize()} level, with 95% intervals"


def ranking_cells(comparison: Comparison) -> pd.DataFrame:
    """As text: each system's figures with their intervals."""
    rows = [
        [
            str(name),
            *(f"{row[f]:.1f} ({interval(row, f)})".removesuffix(" ()") for f in FIGURE_LABELS),
            ", ".join(beaten_by(comparison, str(name))) or "–",
        ]
        for name, row in comparison.systems.to_dict("index").items()
    ]
    return pd.DataFrame(rows, columns=["system", *FIGURE_LABELS.values(), "significantly better than"])


def interval(row: Mapping[Any, float], figure: str) -> str:
    low, high = row[f"{figure}_low"], row[f"{figure}_high"]
    return "" if math.isnan(low) else f"{low:.1f}–{high:.1f}"


def too_small_for_significance(query_count: int, system_count: int) -> str | None:
    """Even a system that wins on every one of n queries has a p-value of 2 in 2^n, times the number of comparisons."""
    needed = math.floor(math.log2(2 * max(1, math.comb(system_count, 2)) / SIGNIFICANCE)) + 1
    if system_count < 2 or query_count >= needed:
        return None
    return (
        f"This set is too small for any difference to be significant: it has {counted(query_count, 'query', 'queries')}"
        f", and {system_count} systems need at least {needed}. Use more chunks."
    )


def compare(
    annotations: TableSource,
    matches: Mapping[str, TableSource],
    *,
    min_score: float | None = None,
    equivalents: "TableSource | None" = None,
    seed: int = 0,
) -> Comparison:
    """Rank several systems on one data set, with intervals and paired tests.

    Args:
        annotations: What each query holds, as a CSV path or a DataFrame.
        matches: Each system's matches, likewise, by the system's name.
        min_score: Leave out matches that score less.
        equivalents: Pairs of tracks with the same audio, such as `dedupe` lists.
        seed: Of the resampling behind the intervals and the tests.

    Example:
        >>> afb.compare("annotations.csv", {"old": "old.csv", "new": "new.csv"}).differences
    """
    truth, reading = read_annotations(annotations), Reading.of(min_score, equivalents)
    return compare_scores(truth, {name: score(truth, reading.matches(m, truth)) for name, m in matches.items()}, seed)


def compare_scores(
    truth: Annotations, scored: Mapping[str, Scores], seed: int = 0, query_hours: float | None = None
) -> Comparison:
    """Without `query_hours`, each query is taken to end with its last annotation."""
    if not scored:
        raise AfbError("there are no matches to compare. Name at least one matches file.")
    if seed < 0:
        raise AfbError(f"--seed is {seed}. Give 0 or more.")
    has_ranges = all(scores.levels[-1].level.name == "length" for scores in scored.values())
    query_ids = sorted({pair.query_id for scores in scored.values() for pair in scores.pairs})
    ends_s = {row.query_id: row.span.query_end for row in sorted(truth.rows, key=lambda row: row.span.query_end)}
    hours = query_hours or sum(ends_s.values()) / 3600 or math.nan
    sums, rows, curves = {}, {}, []
    for name, scores in scored.items():
        level = scores.levels[-1 if has_ranges else 0]
        sums[name] = statistics.sums_by_query(scores.pairs, level, query_ids)
        row: dict[str, float] = {}
        rows[name] = row
        estimates, ends = statistics.figures_of(sums[name].sum(axis=0)), statistics.intervals(sums[name], seed)
        for figure, estimate, (low, high) in zip(FIGURES, estimates, ends, strict=True):
            row |= {figure: estimate, f"{figure}_low": low, f"{figure}_high": high}
        row["pooled_recall"], row["pooled_precision"] = (100 * x for x in level.level.ratios(level.total.parts))
        row["track_recall"] = 100 * fmean(bool(pair.annotations and pair.matches) for pair in scores.pairs)
        errors_s = boundary_errors_s(scores.pairs) or [math.nan]
        row["mean_boundary_error_s"], row["median_boundary_error_s"] = fmean(errors_s), median(errors_s)
        row["false_alarms_an_hour"] = false_alarms(scores.pairs, scores.levels[-1].level.name == "length") / hours
        thresholds, figures = curve(scores.pairs, level.level)
        curves += [(name, threshold, *point) for threshold, point in zip(thresholds, figures, strict=True)]
        row["best_min_score"] = thresholds[figures[:, -1].argmax()] if thresholds else math.nan
        row["best_f1"] = figures[:, -1].max() if thresholds else math.nan
    systems = pd.DataFrame.from_dict(rows, orient="index").sort_values("f1", ascending=False, kind="stable")
    contests = list(combinations(systems.index, 2))
    p_values = statistics.holm_adjusted([statistics.paired_p_value(sums[a], sums[b], seed) for a, b in contests])
    differences = [
        (a, b, rows[a]["f1"] - rows[b]["f1"], p, p < SIGNIFICANCE) for (a, b), p in zip(contests, p_values, strict=True)
    ]
    return Comparison(
        "length" if has_ranges else "track",
        systems.rename_axis("system"),
        pd.DataFrame(differences, columns=["better", "worse", "f1_gap", "p_value", "significant"]),
        pd.DataFrame(curves, columns=["system", "min_score", *FIGURES]),
    )
