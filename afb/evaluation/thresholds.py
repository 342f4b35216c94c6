"""Recall and precision as the threshold on the matches' score moves."""

from bisect import bisect_right
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from afb.evaluation.levels import LENGTH, Level, length_parts, track_parts
from afb.evaluation.pairs import Pair, coverage_of
from afb.evaluation.statistics import figures_of

_MAX_THRESHOLDS = 200


def curve(pairs: Sequence[Pair], level: Level) -> tuple[list[float], np.ndarray]:
    """Rising thresholds, and the figures if only matches that score at least as much are kept."""
    scores = [match.score for pair in pairs for match in pair.matches]
    if not scores or None in scores:
        return [], np.empty((0, 4))
    thresholds = np.unique(np.array(scores, float))
    if len(thresholds) > _MAX_THRESHOLDS:
        thresholds = np.unique(np.quantile(np.array(scores, float), np.linspace(0, 1, _MAX_THRESHOLDS), method="lower"))
    steps = thresholds.tolist()
    totals = np.zeros((len(steps), 3))
    for pair in pairs:  # a pair's result changes only where one of its own matches drops out
        drops_at = [bisect_right(steps, match.score or 0) for match in pair.matches]
        begin = 0
        for end in sorted({*drops_at, len(steps)}):
            kept = replace(pair, matches=[m for m, drop in zip(pair.matches, drops_at, strict=True) if drop >= end])
            if kept.matches or kept.annotations:
                parts = length_parts(kept, coverage_of(kept), False) if level is LENGTH else track_parts(kept)
                totals[begin:end] += (*level.ratios(parts), 1)
            begin = end
    return steps, figures_of(totals)
