"""What changed between two runs of a system on one data set: in total, by tag, and chunk by chunk."""

from collections import defaultdict
from typing import NamedTuple

import numpy as np
import pandas as pd

from afb.evaluation import statistics
from afb.evaluation.evaluate import Scores
from afb.formats.spans import RANGE_COLUMNS
from afb.formats.tags import by_value

_CHANGE_COLUMNS = ["baseline", "new", "change", "low", "high"]


class Changes(NamedTuple):
    totals: pd.DataFrame
    tags: pd.DataFrame
    lost: pd.DataFrame


def changes_between(before: Scores, after: Scores) -> Changes:
    """At their finest level, which must be the same."""
    query_ids = sorted({pair.query_id for scores in (before, after) for pair in scores.pairs})
    sums = [statistics.sums_by_query(scores.pairs, scores.levels[-1], query_ids) for scores in (before, after)]
    old, new = (statistics.figures_of(own.sum(axis=0)) for own in sums)
    ends = statistics.change_interval(sums[0], sums[1], statistics.figures_of)
    totals = pd.DataFrame(np.array([old, new, new - old, *ends]).T, columns=_CHANGE_COLUMNS)
    totals.insert(0, "figure", statistics.FIGURES)
    return Changes(totals, _by_tag(before, after), _newly_lost(before, after))


def _by_tag(before: Scores, after: Scores) -> pd.DataFrame:
    """Recall, as the report has it: a pair counts once for each of its chunks that has the tag."""
    sums: defaultdict[str, defaultdict[str, np.ndarray]] = defaultdict(lambda: defaultdict(lambda: np.zeros((2, 2))))
    for side, scores in enumerate((before, after)):
        for pair, row in zip(scores.pairs, scores.levels[-1].pairs, strict=True):
            for tag in (tag for annotation in pair.annotations for tag in annotation.tags):
                sums[tag][pair.query_id][side] += row.recall, 1
    rows = []
    for tag in sorted(sums, key=by_value):
        old, new = np.stack(list(sums[tag].values()), axis=1)
        recalls = _recall(old.sum(axis=0)), _recall(new.sum(axis=0))
        ends = statistics.change_interval(old, new, _recall)
        rows.append((tag, int(old[:, 1].sum()), *recalls, recalls[1] - recalls[0], *ends))
    return pd.DataFrame(rows, columns=["tag", "chunks", *_CHANGE_COLUMNS])


def _recall(totals: np.ndarray) -> np.ndarray:
    return 100 * totals[..., 0] / totals[..., 1]


def _newly_lost(before: Scores, after: Scores) -> pd.DataFrame:
    now = dict(after.chunk_recalls(-1))
    rows = [
        (chunk.query_id, chunk.reference_id, *chunk.span, 100 * recall, " ".join(chunk.tags))
        for chunk, recall in before.chunk_recalls(-1)
        if recall and not now[chunk]
    ]
    return pd.DataFrame(rows, columns=["query_id", "reference_id", *RANGE_COLUMNS, "baseline_recall", "tags"])
