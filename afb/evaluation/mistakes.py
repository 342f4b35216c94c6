"""What recall and precision do not tell: how exact the edges are, and whether the best answer is right."""

import math
from collections import defaultdict
from collections.abc import Iterable
from typing import NamedTuple

from afb.evaluation.pairs import Pair
from afb.evaluation.ranges import overlap_s, overlaps
from afb.evaluation.scores import Scores
from afb.formats.spans import Grade, Range, Row

OFFSET_TOLERANCE_S = 0.1  # as SD-RR's protocol has it


def boundary_errors_s(scores: Scores) -> list[float]:
    """Return how far off, in seconds of the query, the matches of each annotation that is hit begin and end."""
    if scores.grade == Grade.TRACKS:
        return []
    errors_s: list[float] = []
    has_both_axes = scores.grade == Grade.BOTH_AXES
    for pair in scores.pairs:
        annotated = [row.times_s for row in pair.annotations]
        matched = [match.times_s for match in pair.matches]
        hits = defaultdict[int, list[Range]](list)  # by the position of the annotation
        for i, j in overlaps([times.query for times in annotated], [times.query for times in matched]):
            if not has_both_axes or overlap_s(annotated[i].reference, matched[j].reference) > 0:
                hits[i].append(matched[j].query)
        for i, ranges in hits.items():
            true_begin_s, true_end_s = annotated[i].query
            begins_s, ends_s = zip(*ranges, strict=True)
            errors_s += [abs(min(begins_s) - true_begin_s), abs(max(ends_s) - true_end_s)]
    return errors_s


def ranked_tracks(answers: Iterable[tuple[str, float]], right_track: str) -> list[str]:
    """Return the tracks of some answers, each a track and a score, from the best down.

    The right track loses a tie, so that neither the order of rows nor a system without scores gains anything.
    """
    ordered = sorted((-score, track == right_track, track) for track, score in answers)
    return list(dict.fromkeys(track for _, _, track in ordered))


def _offset_s(row: Row) -> float:
    return row.times_s.reference_begin_s - row.times_s.query_begin_s


class Clip(NamedTuple):
    truth: Row
    matches: list[Row]
    ranked_tracks: list[str]


def ranked_clips(scores: Scores) -> list[Clip]:
    """Return the annotated queries with their answers, or none if a query has several annotations."""
    by_query: defaultdict[str, list[Pair]] = defaultdict(list)
    for pair in scores.pairs:
        by_query[pair.query_id].append(pair)
    clips = []
    for pairs in by_query.values():
        truths = [row for pair in pairs for row in pair.annotations]
        if len(truths) > 1:
            return []
        if truths:
            matches = [match for pair in pairs for match in pair.matches]
            answers = [(match.reference_id, match.score or 0) for match in matches]
            clips.append(Clip(truths[0], matches, ranked_tracks(answers, truths[0].reference_id)))
    return clips


def best_answers(scores: Scores) -> dict[str, float]:
    """Return the percent of queries whose best answer is right, wrong, and right with the right offset.

    All three are NaN unless each query has at most one annotation.
    """
    counts = dict.fromkeys(("top_1", "top_1_wrong", "top_1_in_place"), 0.0)
    if not (clips := ranked_clips(scores)):
        return dict.fromkeys(counts, math.nan)
    for truth, matches, tracks in clips:
        if tracks[:1] == [truth.reference_id]:
            best_score = max(match.score or 0 for match in matches)
            errors_s = [abs(_offset_s(m) - _offset_s(truth)) for m in matches if (m.score or 0) == best_score]
            counts["top_1"] += 1
            counts["top_1_in_place"] += max(errors_s) <= OFFSET_TOLERANCE_S + 1e-9
        elif matches:
            counts["top_1_wrong"] += 1
    if scores.grade != Grade.BOTH_AXES or all(clip.truth.times_s.are_whole for clip in clips):
        counts["top_1_in_place"] = math.nan  # whole seconds cannot tell
    return {name: 100 * count / len(clips) for name, count in counts.items()}
