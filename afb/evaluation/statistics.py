"""How sure a score is. The query is the unit of sampling, since its chunks share their fate at the joins."""

from collections.abc import Callable, Sequence
from statistics import NormalDist

import numpy as np

from afb.evaluation.aggregation import LevelScores
from afb.evaluation.pairs import Pair

FIGURES = ("recall", "precision", "f_score", "f1")
CONFIDENCE = 0.95
RESAMPLES = 2000
_RESAMPLES_AT_ONCE = 100


def sums_by_query(pairs: Sequence[Pair], scores: LevelScores, query_ids: Sequence[str]) -> np.ndarray:
    """For each query: its pairs' summed recall, their summed precision, and their number."""
    places = {query_id: place for place, query_id in enumerate(query_ids)}
    sums = np.zeros((len(query_ids), 3))
    np.add.at(sums, [places[pair.query_id] for pair in pairs], [(row.recall, row.precision, 1) for row in scores.pairs])
    return sums


def figures_of(totals: np.ndarray) -> np.ndarray:
    """`FIGURES` in percent along the last axis, from totals of the three sums."""
    pairs = np.maximum(totals[..., 2], 1e-9)
    r, p = np.clip(totals[..., 0] / pairs, 0, 1), np.clip(totals[..., 1] / pairs, 0, 1)
    return 100 * np.stack([r, p, 10 * r * p / np.maximum(9 * r + p, 1e-12), 2 * r * p / np.maximum(r + p, 1e-12)], -1)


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
    batches = range(RESAMPLES // _RESAMPLES_AT_ONCE)
    drawn = np.concatenate([sums[rng.integers(count, size=(_RESAMPLES_AT_ONCE, count))].sum(axis=1) for _ in batches])
    resampled, estimates = figures_of(drawn), figures_of(sums.sum(axis=0))
    left_out = figures_of(sums.sum(axis=0) - sums)
    normal, ends = NormalDist(), []
    z = _reach(count)
    for values, estimate, jackknife in zip(resampled.T, estimates, left_out.T, strict=True):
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

    batches = range(RESAMPLES // _RESAMPLES_AT_ONCE)
    swapped = np.concatenate([rng.integers(2, size=(_RESAMPLES_AT_ONCE, len(first))) @ change for _ in batches])
    return float(1 + np.sum(gap(swapped) >= gap(np.zeros(3)) - 1e-9)) / (1 + RESAMPLES)


def change_interval(before: np.ndarray, after: np.ndarray, figures: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
    """The low and high ends of the change in some figures, from sums by query, with the same queries drawn for both."""
    if (count := len(before)) < 2:
        return np.full((2, *figures(before[0]).shape), np.nan)
    draws = np.random.default_rng(0).multinomial(count, np.full(count, 1 / count), RESAMPLES)
    changes = figures(draws @ after) - figures(draws @ before)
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
