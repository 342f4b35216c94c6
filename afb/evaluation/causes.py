"""The likeliest cause of a regression, in words."""

from collections.abc import Sequence
from statistics import median

from afb.errors import counted, some_of
from afb.evaluation.ranges import overlaps
from afb.evaluation.scores import Scores
from afb.evaluation.seconds import Chunk, place_s, pooled_recall
from afb.formats.spans import Grade
from afb.formats.tags import is_undistorted

_NOTICEABLE_SHIFT_S = 0.5
_NEARBY_S = 30  # a match this far from its annotation may still be meant for it
_STANDS_OUT_RATIO = 2  # of a tag's fall to that of all other chunks


def likeliest_cause(before: Scores, after: Scores, failed_ids: Sequence[str]) -> str:
    """Return a clause that says what went wrong between two runs. `failed_ids` are the queries that newly failed."""
    losses_s = [max(0.0, old.found_s - new.found_s) for old, new in zip(before.chunks, after.chunks, strict=True)]
    lost_s, false_s = sum(losses_s), after.total.false_s - before.total.false_s
    failed = set(failed_ids)
    failed_s = sum(loss_s for chunk, loss_s in zip(after.chunks, losses_s, strict=True) if chunk.row.query_id in failed)
    if failed and failed_s >= max(lost_s, false_s) / 2:
        return f"failed queries: there is no answer for {some_of(failed_ids)}"
    if shift := _shift_in_time(before, after):
        return shift
    if false_s > lost_s and len(after.false_alarms) > len(before.false_alarms):
        return (
            f"new false alarms: there are {len(after.false_alarms):,}, where there were {len(before.false_alarms):,}, "
            f"and {false_s:,.0f} more seconds are false"
        )
    if false_s > lost_s:
        return f"matches that last too long: {false_s:,.0f} more seconds are false"
    return _distortion(before, after, losses_s) or f"no one distortion: {lost_s:,.0f} s are lost, of all kinds of audio"


def _shift_in_time(before: Scores, after: Scores) -> str | None:
    if after.grade == Grade.TRACKS or not (old := _usual_errors_s(before)) or not (new := _usual_errors_s(after)):
        return None
    begin_s, end_s, place_error_s = (now_s - then_s for now_s, then_s in zip(new, old, strict=True))
    if min(begin_s, end_s) >= _NOTICEABLE_SHIFT_S or max(begin_s, end_s) <= -_NOTICEABLE_SHIFT_S:
        direction = "later" if begin_s > 0 else "earlier"
        return (
            f"a shift in time: the matches lie {abs(begin_s + end_s) / 2:.1f} s {direction} in the query than they did"
        )
    if after.grade == Grade.BOTH_AXES and abs(place_error_s) >= _NOTICEABLE_SHIFT_S:
        direction = "later" if place_error_s > 0 else "earlier"
        return f"a shift in time: the matches lie {abs(place_error_s):.1f} s {direction} in the track than they did"
    return None


def _usual_errors_s(scores: Scores) -> list[float]:
    """Return the median errors of the begin, the end and the place in the track, of each annotation's nearest match."""
    errors_s = []
    for pair in scores.pairs:
        truths, matches = ([row.times_s for row in rows] for rows in (pair.annotations, pair.matches))
        widened = [(truth.query_begin_s - _NEARBY_S, truth.query_end_s + _NEARBY_S) for truth in truths]
        candidates: dict[int, list[tuple[float, float, float]]] = {}
        for i, j in overlaps(widened, [match.query for match in matches]):
            (true_begin_s, true_end_s), (begin_s, end_s) = truths[i].query, matches[j].query
            place_error_s = place_s(matches[j], begin_s) - place_s(truths[i], begin_s)
            candidates.setdefault(i, []).append((begin_s - true_begin_s, end_s - true_end_s, place_error_s))
        errors_s += [min(near, key=lambda errors: abs(errors[0]) + abs(errors[1])) for near in candidates.values()]
    return [median(column) for column in zip(*errors_s, strict=True)]


def _distortion(before: Scores, after: Scores, losses_s: Sequence[float]) -> str | None:
    """Name the tag that has most of the loss, and of whose own seconds most are lost."""

    def weight(tag: str) -> float:
        lost_s = sum(
            loss_s for chunk, loss_s in zip(after.chunks, losses_s, strict=True) if tag in chunk.row.details.tags
        )
        return lost_s**2 / (sum(chunk.annotated_s for chunk in after.chunks_by_tag[tag]) or 1)

    def others(scores: Scores) -> list[Chunk]:
        return [chunk for chunk in scores.chunks if tag not in chunk.row.details.tags]

    distortions = (tag for tag in after.chunks_by_tag if not is_undistorted(tag))
    if not (tag := max(distortions, key=weight, default="")) or not others(after):
        return None
    old, new = (100 * pooled_recall(scores.chunks_by_tag[tag]) for scores in (before, after))
    others_change = 100 * (pooled_recall(others(after)) - pooled_recall(others(before)))
    if old - new <= max(0, -_STANDS_OUT_RATIO * others_change):
        return None
    return (
        f"a distortion, {tag}: the recall of its {counted(len(after.chunks_by_tag[tag]), 'chunk')} fell from "
        f"{old:.0f} to {new:.0f}, while that of the others changed by {others_change:+z.1f}"
    )
