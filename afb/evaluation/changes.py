"""What changed between two runs of a system on one data set: in total, by tag, and chunk by chunk."""

from collections import Counter, defaultdict
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from afb.evaluation import statistics
from afb.evaluation.scores import Scores
from afb.formats.spans import RANGE_COLUMNS
from afb.formats.tags import by_value

_CHANGE_COLUMNS = ["baseline", "new", "change", "low", "high"]


class Changes(NamedTuple):
    totals: pd.DataFrame
    tags: pd.DataFrame
    lost: pd.DataFrame


def changes_between(before: Scores, after: Scores, by_stretch: bool) -> Changes:
    """Return the changes in percentage points, at the finest level, which both scores must share."""
    totals = [_in_total(before, after, by_stretch, pooled) for pooled in (False, True)]
    return Changes(pd.concat(totals, ignore_index=True), _by_tag(before, after), _newly_lost(before, after))


def _in_total(before: Scores, after: Scores, by_stretch: bool, pooled: bool) -> pd.DataFrame:
    by_unit = (statistics.sums_by_unit(scores, by_stretch, pooled) for scores in (before, after))
    old_sums, new_sums = statistics.side_by_side(*by_unit)
    old, new = (statistics.figures_of(sums.sum(axis=0)) for sums in (old_sums, new_sums))
    ends = statistics.change_interval(old_sums, new_sums, statistics.figures_of)
    totals = pd.DataFrame(np.array([old, new, new - old, *ends]).T, columns=_CHANGE_COLUMNS)
    totals.insert(0, "figure", statistics.POOLED_FIGURES if pooled else statistics.FIGURES)
    return totals


def _by_tag(before: Scores, after: Scores) -> pd.DataFrame:
    """Return the change in each tag's recall. At Pex's levels, a pair counts once for each chunk that has the tag."""
    # By tag and query, an array of (before, after) by (found, wanted, chunks).
    sums: defaultdict[str, defaultdict[str, np.ndarray]] = defaultdict(lambda: defaultdict(lambda: np.zeros((2, 3))))
    for side, scores in enumerate((before, after)):
        level = scores.finest.level
        for pair, row in zip(scores.pairs, scores.finest.pairs, strict=True):
            for tag, count in Counter(tag for annotation in pair.annotations for tag in annotation.tags).items():
                found, wanted = row.recall * count, float(count)
                if level.is_pooled:
                    own = replace(pair, annotations=[chunk for chunk in pair.annotations if tag in chunk.tags])
                    found, _, wanted, _ = statistics.terms_of(level, level.parts(own))
                sums[tag][pair.query_id][side] += found, wanted, count
    rows = []
    for tag in sorted(sums, key=by_value):
        old, new = np.stack(list(sums[tag].values()), axis=1)
        old_recall, new_recall = _recall(old.sum(axis=0)), _recall(new.sum(axis=0))
        ends = statistics.change_interval(old, new, _recall)
        _, _, chunk_count = old.sum(axis=0)
        rows.append((tag, int(chunk_count), old_recall, new_recall, new_recall - old_recall, *ends))
    return pd.DataFrame(rows, columns=["tag", "chunks", *_CHANGE_COLUMNS])


def _recall(totals: np.ndarray) -> np.ndarray:
    found, wanted, _ = np.moveaxis(totals, -1, 0)
    return 100 * found / np.maximum(wanted, 1e-9)


def _newly_lost(before: Scores, after: Scores) -> pd.DataFrame:
    """Return the chunks of which something was found before, and nothing is now."""
    now = dict(after.chunk_recalls())
    rows = [
        (chunk.query_id, chunk.reference_id, *chunk.span, 100 * recall, " ".join(chunk.tags))
        for chunk, recall in before.chunk_recalls()
        if recall and not now[chunk]
    ]
    return pd.DataFrame(rows, columns=["query_id", "reference_id", *RANGE_COLUMNS, "baseline_recall", "tags"])
