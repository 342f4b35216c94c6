"""Confidence intervals and paired tests, all from one seeded bootstrap.

The unit of sampling is the query, since its chunks share their noise and their joins. Recall and precision are each a
ratio of two sums, so a unit is four numbers, in the order of `Seconds`. An array of sums has the shape (units, 4).
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from statistics import NormalDist
from typing import NamedTuple

import numpy as np
import pandas as pd

from afb.evaluation.levels import LevelScores
from afb.evaluation.pex import FIGURES
from afb.evaluation.scores import Scores
from afb.evaluation.seconds import Seconds
from afb.formats.annotations import Annotations

F1 = FIGURES.index("f1")
CONFIDENCE = 0.95
RESAMPLES = 2000
SIGNIFICANCE = 0.05
STRETCH_S = 600
SECONDS = list(Seconds._fields)
_NUMBERS_AT_ONCE = 2**20  # drawn for the resamples, so that memory does not grow with the set
_NORMAL = NormalDist()


def units_needed(system_count: int) -> int:
    """Return the fewest units on which a difference between so many systems can be significant.

    Even a system that wins on every one of n units has a p-value of 2 in 2^n, times the number of comparisons.
    """
    return math.floor(math.log2(2 * max(1, math.comb(system_count, 2)) / SIGNIFICANCE)) + 1


def samples_stretches(truth: Annotations) -> bool:
    """Return whether the unit is a stretch of a recording, as a few long ones could show no difference at all."""
    is_long = any(row.times_s.query_begin_s >= STRETCH_S for row in truth.rows)
    return is_long and len({row.query_id for row in truth.rows}) < units_needed(2)


def sums_by_unit(scores: Scores, pexs: LevelScores | None = None) -> pd.DataFrame:
    """Return the sums of each unit that has an annotation or a match. A piece is in the stretch where it begins.

    With `pexs`, each pair is one piece, and their sums give Pex's means.
    """
    pieces = scores.pieces
    if pexs:
        rows = [
            (pair.query_id, (pair.annotations or pair.matches)[0].times_s.query_begin_s, recall, precision, 1, 1)
            for pair, (recall, precision, *_) in zip(scores.pairs, pexs.pairs, strict=True)
        ]
        pieces = pd.DataFrame(rows, columns=["query_id", "begin_s", *SECONDS])
    stretches = pieces.begin_s // (STRETCH_S if samples_stretches(scores.truth) else math.inf)
    return pieces.groupby([pieces.query_id, stretches])[SECONDS].sum().astype(float)


def side_by_side(*systems: pd.DataFrame) -> np.ndarray:
    """Return the systems' sums on every unit that any of them has: shape (systems, units, 4)."""
    joined = pd.concat(systems, axis=1).sort_index().fillna(0).to_numpy(float)
    return np.stack(np.hsplit(joined, len(systems)))


def compute_figures(totals: np.ndarray) -> np.ndarray:
    """Return `FIGURES` in percent, from summed `Seconds`. Both lie along the last axis."""
    found, right, annotated, named = np.moveaxis(totals, -1, 0)
    recall = np.clip(found / np.maximum(annotated, 1e-9), 0, 1)
    precision = np.clip(right / np.maximum(named, 1e-9), 0, 1)
    f_score = 10 * recall * precision / np.maximum(9 * recall + precision, 1e-12)
    f1 = 2 * recall * precision / np.maximum(recall + precision, 1e-12)
    return 100 * np.stack([recall, precision, f_score, f1], -1)


def draws(unit_count: int, seed: int, size: int | None = None) -> Iterator[np.ndarray]:
    """Yield how often each unit is drawn in each of `RESAMPLES`, in batches of shape (resamples, units).

    A resample has `size` units, by default as many as there are.
    """
    rng = np.random.default_rng(seed)
    batch = max(1, _NUMBERS_AT_ONCE // unit_count)
    for done in range(0, RESAMPLES, batch):
        count = min(batch, RESAMPLES - done)
        drawn = rng.integers(unit_count, size=(count, size or unit_count)) + unit_count * np.arange(count)[:, None]
        yield np.bincount(drawn.ravel(), minlength=count * unit_count).reshape(count, unit_count).astype(float)


def resampled(sums: np.ndarray, seed: int) -> np.ndarray:
    """Return the totals of each resample, from sums of shape (..., units, 4). All get the same draws of units."""
    return np.concatenate([weights @ sums for weights in draws(sums.shape[-2], seed)], axis=-2)


def interval(estimate: float, values: np.ndarray, unit_count: int, jackknife: np.ndarray | None = None) -> np.ndarray:
    """Return the low and the high end of an estimate, from its resampled values. One unit gives NaN.

    Scores near 100 are skewed, and plain percentiles would cover them too rarely. With the `jackknife`, which has the
    value without each unit, they are bias-corrected and accelerated.
    """
    if unit_count < 2:
        return np.full(2, np.nan)
    # Widened as Student's t is, because a resample spreads less than the population does.
    z = _NORMAL.inv_cdf((1 + CONFIDENCE) / 2)
    z = (z + (z**3 + z) / (4 * (unit_count - 1))) * (unit_count / (unit_count - 1)) ** 0.5
    bias = skew = 0.0
    if jackknife is not None:
        below = np.mean(values < estimate - 1e-9) + np.mean(np.abs(values - estimate) <= 1e-9) / 2
        bias = _NORMAL.inv_cdf(float(np.clip(below, 0.01, 0.99)))
        influence = jackknife.mean() - jackknife
        skew = np.sum(influence**3) / (6 * np.sum(influence**2) ** 1.5 + 1e-12)
    levels = [_NORMAL.cdf(bias + (bias + end) / max(1 - skew * (bias + end), 0.1)) for end in (-z, z)]
    low, high = np.quantile(values, levels)
    return np.array([min(low, estimate), max(high, estimate)])


def intervals(sums: np.ndarray, seed: int = 0) -> np.ndarray:
    """Return the low and the high end of each of `FIGURES`: shape (4, 2)."""
    ends = np.full((len(FIGURES), 2), np.nan)
    if len(sums) < 2:
        return ends
    drawn, left_out = resampled(sums, seed), sums.sum(axis=0) - sums
    for figure, estimate in enumerate(compute_figures(sums.sum(axis=0))):
        # A draw of only queries without music has no recall, and one without matches has no precision.
        denominator = SECONDS.index("named_s" if FIGURES[figure] == "precision" else "annotated_s")
        if np.count_nonzero(sums[:, denominator]) > 1:
            values, jackknife = (
                compute_figures(rows[rows[:, denominator] > 1e-9])[:, figure] for rows in (drawn, left_out)
            )
            ends[figure] = interval(estimate, values, len(sums), jackknife)
    return ends


def changes(sums: np.ndarray) -> np.ndarray:
    """Return a row for each of `FIGURES` in two runs: before, after, the change, and its low and high end."""
    before, after = compute_figures(sums.sum(axis=1))
    drawn_before, drawn_after = compute_figures(resampled(sums, 0)) if sums.size else np.zeros((2, 1, len(before)))
    ends = map(interval, after - before, (drawn_after - drawn_before).T, [sums.shape[1]] * len(before))
    return np.column_stack([before, after, after - before, list(ends)])


class Sample(NamedTuple):
    """One system's figure for a paired test. Every system has the same units, and the same draws of them."""

    estimate: float
    resampled: np.ndarray
    sums: np.ndarray


def f1_samples(sums: np.ndarray, seed: int = 0) -> list[Sample]:
    """Return the F1 of each system, from sums of shape (systems, units, 4)."""
    return list(
        map(Sample, compute_figures(sums.sum(axis=1))[:, F1], compute_figures(resampled(sums, seed))[..., F1], sums)
    )


def paired_p_value(first: Sample, second: Sample) -> float:
    """Return the chance of so large a gap between two systems that are really as good.

    Counting resamples could give no less than 1 in `RESAMPLES`, which among many systems is never significant. So the
    gap is measured in its own standard errors, by Student's t. That trusts a bell curve, so two bounds keep it honest.
    """
    from scipy.special import stdtr

    gap, gaps, count = first.estimate - second.estimate, first.resampled - second.resampled, len(first.sums)
    if count < 2 or abs(gap) < 1e-9:
        return 1.0
    standard_error = gaps.std() * math.sqrt(count / (count - 1))
    by_bell_curve = 2 * stdtr(count - 1, -abs(gap) / max(standard_error, 1e-12))
    by_reversals = 2 * np.mean(gaps * gap < 0)
    differing_units = np.count_nonzero(~np.isclose(first.sums, second.sums).all(axis=1))
    by_coin_tosses = 2 * 0.5**differing_units
    return float(min(1, max(by_bell_curve, by_reversals, by_coin_tosses)))


def paired_tests(samples: Mapping[str, Sample], pairs: Sequence[tuple[str, str]]) -> list[float]:
    """Return the p-value of each pair of systems, adjusted for their number."""
    return holm_adjusted([paired_p_value(samples[first], samples[second]) for first, second in pairs])


def hit_samples(clips: pd.DataFrame, seed: int = 0) -> dict[str, Sample]:
    """Return each system's hit rate, from a row for each `system` and clip, with the clip's `track` and `is_hit`.

    The unit is the track, since its clips tend to be found or missed together.
    """
    counts = clips.groupby(["system", "track"], sort=False).is_hit.agg(["sum", "size"]).astype(float)
    names = list(dict.fromkeys(clips.system))
    # With hits as both kinds of right seconds, and clips as both totals, F1 is the hit rate.
    sums = side_by_side(*(counts.loc[name].iloc[:, [0, 0, 1, 1]] for name in names))
    return dict(zip(names, f1_samples(sums, seed), strict=True))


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
    weight = _NORMAL.inv_cdf((1 + CONFIDENCE) / 2) ** 2 / draws
    half_width = (weight * share * (1 - share) + weight**2 / 4) ** 0.5
    low, high = ((share + weight / 2 + side * half_width) / (1 + weight) for side in (-1, 1))
    return 100 * share, 100 * min(share, max(0, low)), 100 * max(share, min(1, high))
