"""What changed between two runs of a system on one data set, in percentage points, and the likeliest cause in words."""

from collections.abc import Sequence
from statistics import median

import numpy as np
import pandas as pd

from afb.errors import counted, some_of
from afb.evaluation import statistics
from afb.evaluation.levels import pexs_finest
from afb.evaluation.pairs import grouped
from afb.evaluation.pex import FIGURES
from afb.evaluation.scores import Scores
from afb.evaluation.seconds import Chunk, place_s, pooled_recall
from afb.formats.spans import RANGE_COLUMNS, Grade, Times
from afb.formats.tags import is_undistorted

_CHANGE_COLUMNS = ["baseline", "new", "change", "low", "high"]
_NOTICEABLE_SHIFT_S = 0.5
_NEARBY_S = 30  # a match this far from its annotation may still be meant for it
_STANDS_OUT_RATIO = 2  # of a tag's fall to that of all other chunks


def total_changes(before: Scores, after: Scores) -> pd.DataFrame:
    """Return a row for each pooled figure, and for each of Pex's if it has a rule. Both runs have the same grade."""
    rows: dict[str, np.ndarray] = {}
    for prefix, old, new in (("pooled_", None, None), ("", pexs_finest(before), pexs_finest(after))):
        if prefix or new:
            sums = statistics.side_by_side(statistics.sums_by_unit(before, old), statistics.sums_by_unit(after, new))
            rows |= {prefix + name: row for name, row in zip(FIGURES, statistics.changes(sums), strict=True)}
    table = pd.DataFrame.from_dict(rows, orient="index", columns=_CHANGE_COLUMNS)
    for column, scores in (("baseline", before), ("new", after)):
        if not scores.has_precision:
            table.loc["pooled_precision", [column, "change", "low", "high"]] = np.nan
    return table.reset_index(names="figure")


def tag_changes(before: Scores, after: Scores) -> pd.DataFrame:
    """Return the change in each tag's recall, which is pooled over its chunks."""
    rows = []
    for tag, chunks in before.chunks_by_tag.items():
        sums = np.stack([_sums_by_query(chunks), _sums_by_query(after.chunks_by_tag[tag])])
        rows.append((tag, len(chunks), *statistics.changes(sums)[FIGURES.index("recall")]))
    return pd.DataFrame(rows, columns=["tag", "chunks", *_CHANGE_COLUMNS])


def _sums_by_query(chunks: Sequence[Chunk]) -> np.ndarray:
    """Return the `Seconds` of each query: shape (queries, 4). Chunks have no precision, so it repeats their recall."""
    rows, found_s, annotated_s = zip(*chunks, strict=True)
    _, queries = np.unique([row.query_id for row in rows], return_inverse=True)
    return np.column_stack([np.bincount(queries, times_s) for times_s in (found_s, found_s, annotated_s, annotated_s)])


def newly_lost(before: Scores, after: Scores) -> pd.DataFrame:
    """Return the chunks of which something was found before, and nothing is now."""
    rows = [
        (*old.row.pair, *old.row.span, 100 * pooled_recall([old]), " ".join(old.row.details.tags))
        for old, new in zip(before.chunks, after.chunks, strict=True)
        if old.found_s and not new.found_s
    ]
    return pd.DataFrame(rows, columns=["query_id", "reference_id", *RANGE_COLUMNS, "baseline_recall", "tags"])


def likeliest_cause(before: Scores, after: Scores, failed_ids: Sequence[str]) -> str:
    """Return a clause that says what went wrong between two runs. `failed_ids` are the queries that newly failed."""
    both = zip(before.chunks, after.chunks, strict=True)
    losses_s = [(old.row, max(0.0, old.found_s - new.found_s)) for old, new in both]
    lost_s, false_s = sum(loss_s for _, loss_s in losses_s), after.total.false_s - before.total.false_s
    failed = set(failed_ids)
    if failed and sum(loss_s for row, loss_s in losses_s if row.query_id in failed) >= max(lost_s, false_s) / 2:
        return f"failed queries: there is no answer for {some_of(failed_ids)}"
    if shift := _shift_in_time(before, after):
        return f"a shift in time: the matches lie {shift} than they did"
    if false_s > lost_s:
        old, new = before.false_alarm_count, after.false_alarm_count
        alarms = f"new false alarms: there are {new:,}, where there were {old:,}, and"
        return f"{alarms if new > old else 'matches that last too long:'} {false_s:,.0f} more seconds are false"
    by_tag = grouped((tag, loss_s) for row, loss_s in losses_s for tag in row.details.tags)
    return _distortion(before, after, by_tag) or f"no one distortion: {lost_s:,.0f} s are lost, of all kinds of audio"


def _shift_in_time(before: Scores, after: Scores) -> str | None:
    if after.grade == Grade.TRACKS or not (old := _usual_errors_s(before)) or not (new := _usual_errors_s(after)):
        return None
    begin_s, end_s, in_track_s = np.subtract(new, old)
    if min(begin_s, end_s) >= _NOTICEABLE_SHIFT_S or max(begin_s, end_s) <= -_NOTICEABLE_SHIFT_S:
        return f"{abs(begin_s + end_s) / 2:.1f} s {'later' if begin_s > 0 else 'earlier'} in the query"
    if after.grade == Grade.BOTH_AXES and abs(in_track_s) >= _NOTICEABLE_SHIFT_S:
        return f"{abs(in_track_s):.1f} s {'later' if in_track_s > 0 else 'earlier'} in the track"
    return None


def _usual_errors_s(scores: Scores) -> list[float]:
    """Return the median errors of the begin, the end and the place in the track, of each annotation's nearest match."""

    def errors_s(truth: Times, match: Times) -> tuple[float, float, float]:
        begin_s, end_s = match.query
        in_track_s = place_s(match, begin_s) - place_s(truth, begin_s)
        return begin_s - truth.query_begin_s, end_s - truth.query_end_s, in_track_s

    nearest = [
        min((errors_s(truth, match) for match in matches), key=lambda errors: abs(errors[0]) + abs(errors[1]))
        for pair in scores.pairs
        for truth, matches in pair.alongside(_NEARBY_S)
        if matches
    ]
    return [median(column) for column in zip(*nearest, strict=True)]


def _distortion(before: Scores, after: Scores, losses_by_tag_s: dict[str, list[float]]) -> str | None:
    """Name the tag that has most of the loss, and of whose own seconds most are lost."""
    weights = {
        tag: sum(losses_by_tag_s[tag]) ** 2 / (sum(chunk.annotated_s for chunk in chunks) or 1)
        for tag, chunks in after.chunks_by_tag.items()
        if not is_undistorted(tag)
    }
    tag = max(weights, key=weights.__getitem__, default="")
    old_others, others = ([c for c in run.chunks if tag not in c.row.details.tags] for run in (before, after))
    if not tag or not others:
        return None
    old, new = (100 * pooled_recall(run.chunks_by_tag[tag]) for run in (before, after))
    others_change = 100 * (pooled_recall(others) - pooled_recall(old_others))
    if old - new <= max(0, -_STANDS_OUT_RATIO * others_change):
        return None
    return (
        f"a distortion, {tag}: the recall of its {counted(len(after.chunks_by_tag[tag]), 'chunk')} fell from "
        f"{old:.0f} to {new:.0f}, while that of the others changed by {others_change:+z.1f}"
    )
