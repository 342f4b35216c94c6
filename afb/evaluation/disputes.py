"""The places where systems disagree with the annotations, and so with each other, for a person to settle."""

from bisect import bisect_right
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

from portion import Interval, closedopen

from afb.evaluation.scores import Scores
from afb.formats.spans import Grade, Row, Times

EDGE_S = 4.0  # a shorter difference at the edge of a play is not worth a question
_WHOLE_QUERY = closedopen(0, 1e9)
# A matcher misses a play more often than it invents one. So a miss speaks less against the annotations.
_MISS_WEIGHT = 0.6
_SCORE_WEIGHT = 0.3


class Dispute(NamedTuple):
    """A stretch that is annotated but missed, or matched but not annotated. An axis without times has zeros."""

    query_id: str
    reference_id: str
    times_s: Times
    is_annotated: bool
    priority: float  # the higher, the likelier it is that the annotations are wrong


class _Answer(NamedTuple):
    system: str
    match: Row
    score_quantile: float  # the share of its system's matches that score no more


def disputes(scored: Mapping[str, Scores], grade: Grade) -> list[Dispute]:
    """Return the disputes, first those in which the annotations are likeliest to be wrong, and then the longest."""
    annotations: dict[tuple[str, str], list[Row]] = {}
    answers = defaultdict[tuple[str, str], list[_Answer]](list)
    for system, scores in scored.items():
        all_scores = sorted(match.score or 0 for pair in scores.pairs for match in pair.matches)
        for pair in scores.pairs:
            annotations[pair.query_id, pair.reference_id] = pair.annotations
            for match in pair.matches:
                quantile = bisect_right(all_scores, match.score or 0) / len(all_scores)
                answers[pair.query_id, pair.reference_id].append(_Answer(system, match, quantile))
    found: list[Dispute] = []
    for ids in annotations:
        found += _in_pair(ids, annotations[ids], answers[ids], list(scored), grade)
    return sorted(found, key=_order)


def _order(dispute: Dispute) -> tuple[float, float, str, str, Times]:
    begin_s, end_s = dispute.times_s.query
    return -dispute.priority, begin_s - end_s, dispute.query_id, dispute.reference_id, dispute.times_s


def _in_pair(
    ids: tuple[str, str], rows: Sequence[Row], answers: Sequence[_Answer], systems: Sequence[str], grade: Grade
) -> Iterator[Dispute]:
    """Yield the disputes about one reference in one query."""

    def stretch_of(row: Row) -> Interval:
        has_times = grade != Grade.TRACKS and row.times_s.query_end_s
        return closedopen(*row.times_s.query) if has_times else _WHOLE_QUERY

    def times_of(stretch: Interval, sources: Sequence[Row]) -> Times:
        """Return the stretch's times on both axes, by the first row in it that has times in the reference."""
        near = [row for row in sources if stretch_of(row).overlaps(stretch)]
        source = next((row for row in near if row.times_s.reference_end_s), near[0])
        return source.times_s if stretch == _WHOLE_QUERY else _aligned(source.times_s, stretch.lower, stretch.upper)

    answers = sorted(answers, key=lambda answer: -answer.score_quantile)
    matches = [answer.match for answer in answers]
    annotated = Interval(*map(stretch_of, rows))
    matched = Interval(*(stretch_of(match) for match in matches if grade == Grade.TRACKS or match.times_s.query_end_s))
    shortest_s = EDGE_S + max((row.details.collar_s for row in rows), default=0)
    for play in matched:
        for stretch in _worth_asking(play, annotated, shortest_s):
            own = [answer for answer in answers if stretch_of(answer.match).overlaps(stretch)]
            support = len({answer.system for answer in own}) / len(systems)
            priority = support + _SCORE_WEIGHT * max(answer.score_quantile for answer in own)
            yield Dispute(*ids, times_of(stretch, matches), False, priority)
    by_system = [Interval(*(stretch_of(one.match) for one in answers if one.system == name)) for name in systems]
    for play in annotated:
        if miss_count := sum(not play.overlaps(own) for own in by_system):
            yield Dispute(*ids, times_of(play, [*rows, *matches]), True, _MISS_WEIGHT * miss_count / len(systems))
        else:
            for stretch in _worth_asking(play, Interval(*by_system), shortest_s):
                yield Dispute(*ids, times_of(stretch, [*rows, *matches]), True, _MISS_WEIGHT)


def _worth_asking(play: Interval, agreed: Interval, shortest_s: float) -> list[Interval]:
    """Return the parts of a play that are not agreed on: all of it, or those that last long enough."""
    return [
        rest for rest in play - agreed if not rest.empty and (rest == play or rest.upper - rest.lower >= shortest_s)
    ]


def _aligned(times_s: Times, begin_s: float, end_s: float) -> Times:
    """Return the times of another range of the query, with the same alignment to the reference."""
    reference_begin_s, reference_end_s, query_begin_s, query_end_s = times_s
    if not reference_end_s or query_end_s <= query_begin_s:
        return Times(0.0, 0.0, begin_s, end_s)
    tempo = (reference_end_s - reference_begin_s) / (query_end_s - query_begin_s)
    first_s, last_s = (max(0.0, reference_begin_s + tempo * (time_s - query_begin_s)) for time_s in (begin_s, end_s))
    return Times(first_s, last_s, begin_s, end_s)
