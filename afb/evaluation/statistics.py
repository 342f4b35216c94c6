"""Confidence intervals and significance tests.

The unit of sampling is the query, since its chunks share their noise and their joins. Recall and precision are each a
ratio of two sums, so a unit is four numbers, its `Terms`. An array of sums has the shape (units, 4).
"""

import math
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from afb.evaluation.levels import Level, Parts
from afb.evaluation.scores import Scores
from afb.formats.annotations import Annotations
from afb.formats.spans import Grade

FIGURES = ("recall", "precision", "f_score", "f1")
POOLED_FIGURES = tuple(f"pooled_{figure}" for figure in FIGURES)
CONFIDENCE = 0.95
RESAMPLES = 2000
SIGNIFICANCE = 0.05
STRETCH_S = 600
_NUMBERS_AT_ONCE = 2**20  # drawn for the resamples, so that memory does not grow with the set

Unit = tuple[str, int]  # a query, and the number of a stretch in it
Sums = Mapping[Unit, np.ndarray]


class Terms(NamedTuple):
    """What a pair adds to the sums of its unit."""

    recall_numerator: float
    precision_numerator: float
    recall_denominator: float
    precision_denominator: float


_RECALL_DENOMINATOR = Terms._fields.index("recall_denominator")
_PRECISION_DENOMINATOR = Terms._fields.index("precision_denominator")


def units_needed(system_count: int) -> int:
    """Return the fewest units on which a difference between so many systems can be significant.

    Even a system that wins on every one of n units has a p-value of 2 in 2^n, times the number of comparisons.
    """
    return math.floor(math.log2(2 * max(1, math.comb(system_count, 2)) / SIGNIFICANCE)) + 1


def samples_stretches(truth: Annotations, grade: Grade) -> bool:
    """Return whether the unit is a stretch of a recording, as a few long ones could show no difference at all."""
    is_long = any(row.span.query_begin >= STRETCH_S for row in truth.rows)
    return grade == Grade.QUERY_TIMES and is_long and len({row.query_id for row in truth.rows}) < units_needed(2)


def terms_of(level: Level, parts: Parts, pooled: bool = False) -> Terms:
    if pooled or level.is_pooled:
        found, _, false, missed = parts
        return Terms(found, found, found + missed, found + false)
    return Terms(*level.ratios(parts), 1, 1)


def sums_by_unit(scores: Scores, by_stretch: bool, pooled: bool) -> Sums:
    """Return the sums of each unit that has an annotation or a match. A pair is in the stretch where it begins."""
    terms = defaultdict(list)
    for pair, row in zip(scores.pairs, scores.finest.pairs, strict=True):
        begin_s = min(one.span.query_begin for one in pair.annotations or pair.matches) if by_stretch else 0
        terms[pair.query_id, begin_s // STRETCH_S].append(terms_of(scores.finest.level, row.parts, pooled))
    return {unit: np.sum(terms[unit], axis=0, dtype=float) for unit in sorted(terms)}


def side_by_side(*systems: Sums) -> list[np.ndarray]:
    """Return each system's sums as an array, with a row for every unit that any of them has."""
    units = sorted({unit for sums in systems for unit in sums})
    nothing = np.zeros(4)
    return [np.array([sums.get(unit, nothing) for unit in units]).reshape(-1, 4) for sums in systems]


def figures_of(totals: np.ndarray) -> np.ndarray:
    """Return `FIGURES` in percent, from summed `Terms`. Both lie along the last axis."""
    found, right, wanted, answered = np.moveaxis(totals, -1, 0)
    recall = np.clip(found / np.maximum(wanted, 1e-9), 0, 1)
    precision = np.clip(right / np.maximum(answered, 1e-9), 0, 1)
    f_score = 10 * recall * precision / np.maximum(9 * recall + precision, 1e-12)
    f1 = 2 * recall * precision / np.maximum(recall + precision, 1e-12)
    return 100 * np.stack([recall, precision, f_score, f1], -1)


def _batch_sizes(count: int) -> Iterator[int]:
    """Return how many resamples of `count` units to draw at a time, until there are `RESAMPLES`."""
    size = max(1, _NUMBERS_AT_ONCE // max(1, count))
    return (min(size, RESAMPLES - done) for done in range(0, RESAMPLES, size))


def _critical_value(count: int) -> float:
    """Return half the interval's width in standard deviations, for `count` units.

    It is widened as Student's t is, because a resample spreads less than the population does.
    """
    z = NormalDist().inv_cdf((1 + CONFIDENCE) / 2)
    return (z + (z**3 + z) / (4 * (count - 1))) * (count / (count - 1)) ** 0.5


def intervals(sums: np.ndarray, seed: int = 0) -> np.ndarray:
    """Return each figure's low and high end, shape (4, 2), by a bias-corrected and accelerated bootstrap.

    Scores near 100 are skewed, and a plain percentile interval would cover them too rarely. One unit gives NaN.
    """
    count = len(sums)
    if count < 2:
        return np.full((len(FIGURES), 2), np.nan)
    rng = np.random.default_rng(seed)
    drawn = np.concatenate([sums[rng.integers(count, size=(size, count))].sum(axis=1) for size in _batch_sizes(count)])
    left_out = sums.sum(axis=0) - sums
    estimates = figures_of(sums.sum(axis=0))
    normal = NormalDist()
    z = _critical_value(count)
    ends = []
    for figure, estimate in enumerate(estimates):
        # A draw of only queries without music has no recall, and one without matches has no precision.
        denominator = _PRECISION_DENOMINATOR if FIGURES[figure] == "precision" else _RECALL_DENOMINATOR
        values, jackknife = (figures_of(own[own[:, denominator] > 1e-9])[:, figure] for own in (drawn, left_out))
        if np.count_nonzero(sums[:, denominator]) < 2:
            ends.append(np.full(2, np.nan))
            continue
        below = np.mean(values < estimate - 1e-9) + np.mean(np.abs(values - estimate) <= 1e-9) / 2
        bias = normal.inv_cdf(float(np.clip(below, 0.01, 0.99)))
        influence = jackknife.mean() - jackknife
        skew = np.sum(influence**3) / (6 * np.sum(influence**2) ** 1.5 + 1e-12)
        levels = [normal.cdf(bias + (bias + end) / max(1 - skew * (bias + end), 0.1)) for end in (-z, z)]
        ends.append(np.quantile(values, levels))
    return np.array(ends)


def paired_p_value(first: np.ndarray, second: np.ndarray, seed: int = 0) -> float:
    """Return how often swapping two systems' results on random units makes their F1 differ at least as much."""
    rng = np.random.default_rng(seed)
    first_total, second_total = first.sum(axis=0), second.sum(axis=0)
    change = second - first

    def f1_gap(moved: np.ndarray) -> np.ndarray:
        return np.abs(figures_of(first_total + moved) - figures_of(second_total - moved))[..., FIGURES.index("f1")]

    swapped = np.concatenate([rng.integers(2, size=(size, len(first))) @ change for size in _batch_sizes(len(first))])
    return float(1 + np.sum(f1_gap(swapped) >= f1_gap(np.zeros_like(first_total)) - 1e-9)) / (1 + RESAMPLES)


def change_interval(before: np.ndarray, after: np.ndarray, figures: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
    """Return the low and the high ends of the change in some figures, drawing the same units for both runs."""
    if (count := len(before)) < 2:
        return np.full((2, *figures(before.sum(axis=0)).shape), np.nan)
    rng = np.random.default_rng(0)
    chances = np.full(count, 1 / count)
    batches = (rng.multinomial(count, chances, size) for size in _batch_sizes(count))
    changes = np.concatenate([figures(draws @ after) - figures(draws @ before) for draws in batches])
    tail = NormalDist().cdf(-_critical_value(count))
    return np.quantile(changes, [tail, 1 - tail], axis=0)


def holm_adjusted(p_values: Sequence[float]) -> list[float]:
    """Return p-values adjusted so that the chance of any false "significant" stays at the stated level."""
    order = np.argsort(p_values, kind="stable")
    adjusted = np.empty(len(order))
    adjusted[order] = np.maximum.accumulate(np.sort(p_values) * np.arange(len(order), 0, -1))
    return np.minimum(adjusted, 1).tolist()


def share_with_interval(share: float, draws: float) -> tuple[float, float, float]:
    """Return a share and the ends of its Wilson interval, in percent. The interval also holds near 0 and 100."""
    if not draws:
        return np.nan, np.nan, np.nan
    weight = NormalDist().inv_cdf((1 + CONFIDENCE) / 2) ** 2 / draws
    half_width = (weight * share * (1 - share) + weight**2 / 4) ** 0.5
    low, high = ((share + weight / 2 + side * half_width) / (1 + weight) for side in (-1, 1))
    return 100 * share, 100 * min(share, max(0, low)), 100 * max(share, min(1, high))
