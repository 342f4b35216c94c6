"""What changed between two runs of a system on one data set: in total, by tag, and chunk by chunk."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from afb.evaluation import statistics
from afb.evaluation.levels import pexs_finest
from afb.evaluation.scores import Scores
from afb.evaluation.seconds import Chunk
from afb.formats.spans import RANGE_COLUMNS

_CHANGE_COLUMNS = ["baseline", "new", "change", "low", "high"]


class Changes(NamedTuple):
    totals: pd.DataFrame
    tags: pd.DataFrame
    lost: pd.DataFrame


def changes_between(before: Scores, after: Scores) -> Changes:
    """Return the changes in percentage points. Both runs must have the same grade."""
    runs = before, after
    totals = [_in_total(statistics.POOLED_FIGURES, [run.pieces for run in runs], after)]
    if pex_pieces := [statistics.pex_pieces(run, level) for run in runs if (level := pexs_finest(run))]:
        totals.append(_in_total(statistics.FIGURES, pex_pieces, after))
    return Changes(pd.concat(totals, ignore_index=True), _by_tag(before, after), _newly_lost(before, after))


def _in_total(names: Sequence[str], pieces: Sequence[pd.DataFrame], scores: Scores) -> pd.DataFrame:
    by_stretch = statistics.samples_stretches(scores.truth)
    sums = statistics.side_by_side(*(statistics.sums_by_unit(own, by_stretch) for own in pieces))
    return pd.DataFrame(statistics.changes(sums), pd.Index(names, name="figure"), _CHANGE_COLUMNS).reset_index()


def _by_tag(before: Scores, after: Scores) -> pd.DataFrame:
    """Return the change in each tag's recall, which is pooled over its chunks."""
    rows = []
    for tag, chunks in before.chunks_by_tag.items():
        sums = np.stack([_sums_by_query(chunks), _sums_by_query(after.chunks_by_tag[tag])])
        rows.append((tag, len(chunks), *statistics.changes(sums, _recall)[0]))
    return pd.DataFrame(rows, columns=["tag", "chunks", *_CHANGE_COLUMNS])


def _sums_by_query(chunks: Sequence[Chunk]) -> np.ndarray:
    """Return the found and the annotated seconds of each query: shape (queries, 2)."""
    _, queries = np.unique([chunk.row.query_id for chunk in chunks], return_inverse=True)
    _, found_s, annotated_s = zip(*chunks, strict=True)
    return np.column_stack([np.bincount(queries, found_s), np.bincount(queries, annotated_s)])


def _recall(totals: np.ndarray) -> np.ndarray:
    return 100 * totals[..., :1] / np.maximum(totals[..., 1:], 1e-9)


def _newly_lost(before: Scores, after: Scores) -> pd.DataFrame:
    """Return the chunks of which something was found before, and nothing is now."""
    rows = [
        (*old.row.pair, *old.row.span, 100 * old.recall, " ".join(old.row.details.tags))
        for old, new in zip(before.chunks, after.chunks, strict=True)
        if old.found_s and not new.found_s
    ]
    return pd.DataFrame(rows, columns=["query_id", "reference_id", *RANGE_COLUMNS, "baseline_recall", "tags"])
