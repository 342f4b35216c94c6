"""How sure a score is.

The query is the unit of sampling, since its chunks share their noise, and their fate at the joins. Recall and precision
are each a ratio of two sums, so a unit is four numbers: the numerators of the two, and then their denominators.
"""

import math
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from statistics import NormalDist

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


def units_needed(system_count: int) -> int:
    """Even a system that wins on every one of n units has a p-value of 2 in 2^n, times the number of comparisons."""
    return math.floor(math.log2(2 * max(1, math.comb(system_count, 2)) / SIGNIFICANCE)) + 1


def samples_stretches(truth: Annotations, grade: Grade) -> bool:
    """A few long recordings could show no difference at all, so there the unit is a stretch of one."""
    is_long = any(row.span.query_begin >= STRETCH_S for row in truth.rows)
    return grade == Grade.QUERY_TIMES and is_long and len({row.query_id for row in truth.rows}) < units_needed(2)


def terms_of(level: Level, parts: Parts, pooled: bool = False) -> tuple[float, float, float, float]:
    """What one pair adds to its unit."""
    if pooled or level.is_pooled:
        found, _, false, missed = parts
        return found, found, found + missed, found + false
    return *level.ratios(parts), 1, 1


def sums_by_unit(scores: Scores, by_stretch: bool, pooled: bool) -> Sums:
    """Only the units in which this system has something to find, or finds something. A pair lies where it begins."""
    terms = defaultdict(list)
    for pair, row in zip(scores.pairs, scores.finest.pairs, strict=True):
        begin_s = min(one.span.query_begin for one in pair.annotations or pair.matches) if by_stretch else 0
        terms[pair.query_id, begin_s // STRETCH_S].append(terms_of(scores.finest.level, row.parts, pooled))
    return {unit: np.sum(terms[unit], axis=0, dtype=float) for unit in sorted(terms)}


def side_by_side(*systems: Sums) -> list[np.ndarray]:
    """Each system's sums, with a row for every unit that any of them has."""
    units, nothing = sorted({unit for sums in systems for unit in sums}), np.zeros(4)
    return [np.array([sums.get(unit, nothing) for unit in units]).reshape(-1, 4) for sums in systems]


def figures_of(totals: np.ndarray) -> np.ndarray:
    """`FIGURES` in percent along the last axis, from totals of the sums."""
    r = np.clip(totals[..., 0] / np.maximum(totals[..., 2], 1e-9), 0, 1)
    p = np.clip(totals[..., 1] / np.maximum(totals[..., -1], 1e-9), 0, 1)
    return 100 * np.stack([r, p, 10 * r * p / np.maximum(9 * r + p, 1e-12), 2 * r * p / np.maximum(r + p, 1e-12)], -1)


def _batch_sizes(count: int) -> Iterator[int]:
    size = max(1, _NUMBERS_AT_ONCE // max(1, count))
    return (min(size, RESAMPLES - done) for done in range(0, RESAMPLES, size))


def _reach(count: int) -> float:
    """In standard deviations, widened as Student's t is, because a resample spreads less than the population does."""
    z = NormalDist().inv_cdf((1 + CONFIDENCE) / 2)
    return (z + (z**3 + z) / (4 * (count - 1))) * (count / (count - 1)) ** 0.5


def intervals(sums: np.ndarray, seed: int = 0) -> np.ndarray:
    """Each figure's low and high end, by a bias-corrected and accelerated bootstrap. NaN for a single query.

    Scores near 100 are skewed, and a plain percentile interval would cover them too rarely.
    """
    count = len(sums)
    if count < 2:
        return np.full((len(FIGURES), 2), np.nan)
    rng = np.random.default_rng(seed)
    drawn = np.concatenate([sums[rng.integers(count, size=(size, count))].sum(axis=1) for size in _batch_sizes(count)])
    left_out, estimates = sums.sum(axis=0) - sums, figures_of(sums.sum(axis=0))
    normal, ends = NormalDist(), []
    z = _reach(count)
    for figure, estimate in enumerate(estimates):
        # A draw of only queries without music has no recall, and one without matches has no precision.
        denominator = -1 if FIGURES[figure] == "precision" else 2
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
    """How often swapping two systems' results on random queries makes their F1 differ at least as much."""
    rng = np.random.default_rng(seed)
    first_total, second_total, change = first.sum(axis=0), second.sum(axis=0), second - first

    def gap(moved: np.ndarray) -> np.ndarray:
        return np.abs(figures_of(first_total + moved) - figures_of(second_total - moved))[..., -1]

    swapped = np.concatenate([rng.integers(2, size=(size, len(first))) @ change for size in _batch_sizes(len(first))])
    return float(1 + np.sum(gap(swapped) >= gap(np.zeros_like(first_total)) - 1e-9)) / (1 + RESAMPLES)


def change_interval(before: np.ndarray, after: np.ndarray, figures: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
    """The low and high ends of the change in some figures, from sums by query, with the same queries drawn for both."""
    if (count := len(before)) < 2:
        return np.full((2, *figures(before.sum(axis=0)).shape), np.nan)
    rng, chances = np.random.default_rng(0), np.full(count, 1 / count)
    batches = (rng.multinomial(count, chances, size) for size in _batch_sizes(count))
    changes = np.concatenate([figures(draws @ after) - figures(draws @ before) for draws in batches])
    tail = NormalDist().cdf(-_reach(count))
    return np.quantile(changes, [tail, 1 - tail], axis=0)


def holm_adjusted(p_values: Sequence[float]) -> list[float]:
    """So that the chance of any false "significant" among all the comparisons stays at the stated level."""
    order = np.argsort(p_values, kind="stable")
    adjusted = np.empty(len(order))
    adjusted[order] = np.maximum.accumulate(np.sort(p_values) * np.arange(len(order), 0, -1))
    return np.minimum(adjusted, 1).tolist()


def share_with_interval(share: float, draws: float) -> tuple[float, float, float]:
    """In percent, with Wilson's interval, which holds near 0 and 100 too."""
    if not draws:
        return np.nan, np.nan, np.nan
    weight = NormalDist().inv_cdf((1 + CONFIDENCE) / 2) ** 2 / draws
    reach = (weight * share * (1 - share) + weight**2 / 4) ** 0.5
    low, high = ((share + weight / 2 + side * reach) / (1 + weight) for side in (-1, 1))
    return 100 * share, 100 * min(share, max(0, low)), 100 * max(share, min(1, high))
