"""What recall and precision do not tell: how exact the edges are, and whether the best answer is right."""

import math
from collections.abc import Iterable

from afb.evaluation.pairs import grouped
from afb.evaluation.ranges import overlap_s
from afb.evaluation.scores import Scores
from afb.formats.spans import Grade, Row

OFFSET_TOLERANCE_S = 0.1  # as SD-RR's protocol has it


def boundary_errors_s(scores: Scores) -> list[float]:
    """Return how far off, in seconds of the query, the matches of each annotation that is hit begin and end."""
    errors_s, any_place = [], scores.grade == Grade.QUERY_TIMES
    for pair in scores.pairs if scores.grade != Grade.TRACKS else ():
        for truth, matches in pair.alongside():
            hits = [match.query for match in matches if any_place or overlap_s(truth.reference, match.reference) > 0]
            if hits:
                begins_s, ends_s = zip(*hits, strict=True)
                errors_s += [abs(min(begins_s) - truth.query_begin_s), abs(max(ends_s) - truth.query_end_s)]
    return errors_s


def ranked_tracks(answers: Iterable[tuple[str, float]], right_track: str) -> list[str]:
    """Return the tracks of some answers, each a track and a score, from the best down.

    The right track loses a tie, so that neither the order of rows nor a system without scores gains anything.
    """
    ordered = sorted((-score, track == right_track, track) for track, score in answers)
    return list(dict.fromkeys(track for _, _, track in ordered))


def ranked_clips(scores: Scores) -> list[tuple[Row, list[Row], list[str]]]:
    """Return each annotation with its query's matches and their ranked tracks, or none if a query has several."""
    truths = [row for pair in scores.pairs for row in pair.annotations]
    if len({truth.query_id for truth in truths}) < len(truths):
        return []
    by_query = grouped((match.query_id, match) for match in scores.matches.rows)
    clips = []
    for truth in truths:
        answers = [(match.reference_id, match.score or 0) for match in by_query[truth.query_id]]
        clips.append((truth, by_query[truth.query_id], ranked_tracks(answers, truth.reference_id)))
    return clips


def best_answers(scores: Scores) -> dict[str, float]:
    """Return the percent of queries whose best answer is right, wrong, and right with the right offset.

    All three are NaN unless each query has at most one annotation.
    """
    clips = ranked_clips(scores)
    counts = dict.fromkeys(("top_1", "top_1_wrong", "top_1_in_place"), 0.0)
    for truth, matches, tracks in clips:
        if tracks[:1] == [truth.reference_id]:
            best_score = max(match.score or 0 for match in matches)
            errors_s = [abs(_offset_s(m) - _offset_s(truth)) for m in matches if (m.score or 0) == best_score]
            counts["top_1"] += 1
            counts["top_1_in_place"] += max(errors_s) <= OFFSET_TOLERANCE_S + 1e-9
        elif matches:
            counts["top_1_wrong"] += 1
    if scores.grade != Grade.BOTH_AXES or all(row.times_s.are_whole for row in scores.truth.rows):
        counts["top_1_in_place"] = math.nan  # whole seconds cannot tell
    return {name: 100 * count / (len(clips) or math.nan) for name, count in counts.items()}


def _offset_s(row: Row) -> float:
    return row.times_s.reference_begin_s - row.times_s.query_begin_s
