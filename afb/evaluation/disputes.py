"""The places where systems disagree with the annotations, and so with each other, for a person to settle."""

from bisect import bisect_right
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

from portion import Interval, closedopen

from afb.evaluation.scores import Scores
from afb.formats.annotations import Annotation
from afb.formats.matches import Match
from afb.formats.spans import Grade, Times

EDGE_S = 4.0  # a shorter difference at the edge of a play is not worth a question
_WHOLE_QUERY = closedopen(0, 1e9)
# A matcher misses a play more often than it invents one. So a miss speaks less against the annotations.
_MISS_WEIGHT, _SCORE_WEIGHT = 0.6, 0.3


class Dispute(NamedTuple):
    """`times_s` has zeros on an axis where nothing gives any."""

    query_id: str
    reference_id: str
    times_s: Times
    is_annotated: bool
    doubt: float  # the higher, the likelier it is that the annotations are wrong


class _Claim(NamedTuple):
    system: str
    match: Match
    standing: float  # the share of its system's scores that it reaches


def disputes(scored: Mapping[str, Scores], grade: Grade) -> list[Dispute]:
    """Likeliest first."""
    rows: dict[tuple[str, str], list[Annotation]] = {}
    claims = defaultdict[tuple[str, str], list[_Claim]](list)
    for system, scores in scored.items():
        ranking = sorted(match.score or 0 for pair in scores.pairs for match in pair.matches)
        for pair in scores.pairs:
            rows[pair.query_id, pair.reference_id] = pair.annotations
            for match in pair.matches:
                standing = bisect_right(ranking, match.score or 0) / len(ranking)
                claims[pair.query_id, pair.reference_id].append(_Claim(system, match, standing))
    found = (dispute for key in rows for dispute in _in_pair(key, rows[key], claims[key], list(scored), grade))
    return sorted(found, key=lambda one: (-one.doubt, one.times_s[2] - one.times_s[3], *one[:3]))


def _in_pair(
    key: tuple[str, str], rows: Sequence[Annotation], claims: Sequence[_Claim], systems: Sequence[str], grade: Grade
) -> Iterator[Dispute]:
    def stretch_of(row: Annotation | Match) -> Interval:
        return closedopen(*row.times_s[2:]) if grade != Grade.TRACKS and row.times_s[3] else _WHOLE_QUERY

    def dispute(stretch: Interval, guides: Sequence[Annotation | Match], is_annotated: bool, doubt: float) -> Dispute:
        near = [guide for guide in guides if stretch_of(guide).overlaps(stretch)]
        guide = next((guide for guide in near if guide.times_s[1]), near[0])
        times_s = guide.times_s if stretch == _WHOLE_QUERY else _along(guide.times_s, stretch.lower, stretch.upper)
        return Dispute(*key, times_s, is_annotated, doubt)

    claims = sorted(claims, key=lambda claim: -claim.standing)
    matches = [claim.match for claim in claims]
    annotated, shortest_s = Interval(*map(stretch_of, rows)), EDGE_S + max((row.collar_s for row in rows), default=0)
    for play in Interval(*(stretch_of(match) for match in matches if grade == Grade.TRACKS or match.times_s[3])):
        for stretch in _worth_asking(play, annotated, shortest_s):
            own = [claim for claim in claims if stretch_of(claim.match).overlaps(stretch)]
            support = len({claim.system for claim in own}) / len(systems)
            yield dispute(stretch, matches, False, support + _SCORE_WEIGHT * own[0].standing)
    heard = [Interval(*(stretch_of(claim.match) for claim in claims if claim.system == name)) for name in systems]
    for play in annotated:
        if missing := sum(not play.overlaps(own) for own in heard):
            yield dispute(play, [*rows, *matches], True, _MISS_WEIGHT * missing / len(systems))
        else:
            for stretch in _worth_asking(play, Interval(*heard), shortest_s):
                yield dispute(stretch, [*rows, *matches], True, _MISS_WEIGHT)


def _worth_asking(play: Interval, agreed: Interval, shortest_s: float) -> list[Interval]:
    return [
        rest for rest in play - agreed if not rest.empty and (rest == play or rest.upper - rest.lower >= shortest_s)
    ]


def _along(times_s: Times, begin_s: float, end_s: float) -> Times:
    """The same line, between two other times of the query."""
    reference_begin_s, reference_end_s, query_begin_s, query_end_s = times_s
    if not reference_end_s or query_end_s <= query_begin_s:
        return Times(0.0, 0.0, begin_s, end_s)
    tempo = (reference_end_s - reference_begin_s) / (query_end_s - query_begin_s)
    first_s, last_s = (max(0.0, reference_begin_s + tempo * (time_s - query_begin_s)) for time_s in (begin_s, end_s))
    return Times(first_s, last_s, begin_s, end_s)
