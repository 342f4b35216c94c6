"""The stretches on which a system disagrees with the annotations, for a person to settle.

Time is cut at every edge, so that one answer is true of a whole stretch if any system has the right edges.

annotated     [==========================]
one system    [============]
another                [==========================]
disputes      [-------]     [-----------][-------]
"""

from bisect import bisect_left, bisect_right
from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from itertools import chain
from operator import add
from typing import NamedTuple

from afb.evaluation.pairs import Pair, grouped
from afb.evaluation.ranges import cut_at_edges, overlap_s, overlapping, overlaps, union
from afb.evaluation.scores import Scores
from afb.evaluation.seconds import PLACE_TOLERANCE_S, collar_s, place_s, straight_lines
from afb.formats.spans import NO_TIMES, Grade, Range, Row, Times

EDGE_S = 4.0  # a system's edge that is nearer than this to the annotated one agrees with it
_AUDIBLE_S = 1.0  # nobody can judge a shorter stretch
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


class _Claim(NamedTuple):
    system: str
    match: Row
    score_quantile: float  # the share of its system's matches that score no more


class _Stretch(NamedTuple):
    """Seconds of a query in which the annotations and each system are of one mind about a track."""

    begin_s: float
    end_s: float
    annotations: list[Row]
    system_count: int  # of those that name the track
    claims: list[_Claim]
    begins_at_edge: bool = True  # of a detection, so other systems name the track here than just before

    @property
    def is_audible(self) -> bool:
        return self.end_s - self.begin_s >= _AUDIBLE_S


def disputes(scored: Mapping[str, Scores], grade: Grade) -> list[Dispute]:
    """Return the disputes, first those in which the annotations are likeliest to be wrong, and then the longest.

    Those that touch stay together, in the order of time, so that a short review settles whole plays.
    """
    pairs = {pair.ids: pair for scores in scored.values() for pair in scores.pairs}
    claims = grouped(claim for system, scores in scored.items() for claim in _claims(system, scores))
    runs: list[list[Dispute]] = []
    for ids, pair in pairs.items():
        last_end_s = None
        for dispute in _in_pair(pair, claims[ids], len(scored), grade):
            if dispute.times_s.query_begin_s != last_end_s:
                runs.append([])
            runs[-1].append(dispute)
            last_end_s = dispute.times_s.query_end_s
    return [dispute for run in sorted(runs, key=_order) for dispute in run]


def _claims(system: str, scores: Scores) -> Iterator[tuple[tuple[str, str], _Claim]]:
    all_scores = sorted(match.score or 0 for match in scores.matches.rows)
    for match in scores.matches.rows:
        yield match.pair, _Claim(system, match, bisect_right(all_scores, match.score or 0) / len(all_scores))


def _order(run: Sequence[Dispute]) -> tuple[float, float, Dispute]:
    length_s = run[-1].times_s.query_end_s - run[0].times_s.query_begin_s
    return -max(dispute.priority for dispute in run), -length_s, run[0]


def _in_pair(pair: Pair, claims: list[_Claim], system_count: int, grade: Grade) -> Iterator[Dispute]:
    """Yield the disputes about one reference in one query, in the order of time."""
    if grade == Grade.TRACKS:
        heard_s = max(claims, key=lambda claim: claim.score_quantile).match.times_s if claims else NO_TIMES
        stretches = [_Stretch(*heard_s.query, pair.annotations, len({claim.system for claim in claims}), claims)]
    else:
        stretches = _joined(_cut(pair, claims), grade)
    for stretch in stretches:
        support = stretch.system_count / system_count
        if stretch.annotations and support < 1:
            priority = _MISS_WEIGHT * (1 - support)
        elif stretch.claims and not stretch.annotations:
            priority = support + _SCORE_WEIGHT * max(claim.score_quantile for claim in stretch.claims)
        else:
            continue
        yield Dispute(pair.query_id, pair.reference_id, _aligned(stretch), bool(stretch.annotations), priority)


def _cut(pair: Pair, claims: Sequence[_Claim]) -> Iterator[_Stretch]:
    """Cut the query at every edge of an annotation or of a system's detection."""
    annotated = list(map(pair.heard, pair.annotations))
    plays, margin_s = union(annotated), max(EDGE_S, collar_s(pair))
    detections, parts, claims_by_part, timeless_count = [], [], [], 0
    for by_system in grouped((claim.system, claim) for claim in claims).values():
        ranges = [pair.heard(claim.match) for claim in by_system]
        # A system without times agrees with every annotation of the track, and proposes no stretch.
        timeless_count += not any(end_s for _, end_s in ranges)
        detections += (forgiven := _forgiven(union(ranges), plays, margin_s))
        for i, j in sorted(overlaps(ranges, forgiven)):  # what is forgiven of a match claims nothing
            parts.append((max(ranges[i][0], forgiven[j][0]), min(ranges[i][1], forgiven[j][1])))
            claims_by_part.append(by_system[i])
    edges_s = set(chain(*detections))
    for (begin_s, end_s), (playing, detected, claimed) in cut_at_edges(annotated, detections, parts):
        rows = [pair.annotations[number] for number in sorted(playing)]
        near = list(map(claims_by_part.__getitem__, sorted(claimed)))
        yield _Stretch(begin_s, end_s, rows, len(detected) + timeless_count, near, begin_s in edges_s)


def _forgiven(detections: list[Range], plays: list[Range], margin_s: float) -> list[Range]:
    """Return a system's detections without their small differences from the annotated plays."""
    forgiven: list[Range] = []
    for (begin_s, end_s), numbers in zip(detections, overlapping(detections, plays), strict=True):
        if numbers:
            play_begin_s, play_end_s = plays[numbers[0]][0], plays[numbers[-1]][1]
            if abs(begin_s - play_begin_s) < margin_s:
                begin_s = play_begin_s
            elif forgiven and max(play_begin_s, begin_s - EDGE_S) < forgiven[-1][1]:  # a short gap within a play
                begin_s = forgiven[-1][0]
            if abs(end_s - play_end_s) < margin_s:
                end_s = play_end_s
        forgiven.append((begin_s, end_s))
    return union(forgiven)


def _joined(stretches: Iterator[_Stretch], grade: Grade) -> list[_Stretch]:
    """Join neighbours about which all say the same. Then join each that is too short to hear to its neighbour."""
    alike: list[_Stretch] = []
    for stretch in stretches:
        if alike and _is_one_question(alike[-1], stretch, grade):
            last = alike.pop()
            stretch = last._replace(end_s=stretch.end_s, claims=last.claims or stretch.claims)
        alike.append(stretch)
    audible: list[_Stretch] = []
    for stretch in alike:
        if audible and _goes_on(last := audible[-1], stretch) and not (last.is_audible and stretch.is_audible):
            longer = max(audible.pop(), stretch, key=lambda part: part.end_s - part.begin_s)
            stretch = longer._replace(begin_s=last.begin_s, end_s=stretch.end_s)
        audible.append(stretch)
    return audible


def _goes_on(first: _Stretch, second: _Stretch) -> bool:
    return first.end_s == second.begin_s and bool(first.annotations) == bool(second.annotations)


def _is_one_question(first: _Stretch, second: _Stretch, grade: Grade) -> bool:
    if not _goes_on(first, second) or second.begins_at_edge:
        return False
    if first.annotations:
        plays = [{row.details.play_id or row.times_s for row in part.annotations} for part in (first, second)]
        return plays[0] == plays[1]
    if grade < Grade.BOTH_AXES:
        return True
    # A new row is one straight line through the track, so it must end where the track jumps.
    before_s, after_s = (place_s(_line(part, first.end_s), first.end_s) for part in (first, second))
    return abs(before_s - after_s) <= PLACE_TOLERANCE_S


def _line(stretch: _Stretch, query_s: float) -> Times:
    """Return the way through the track near a time: the annotated one, or else that which most matches share."""
    annotated = [line for row in stretch.annotations for line in straight_lines(row) if line.reference_end_s]
    if annotated:
        return max(annotated, key=lambda line: overlap_s(line.query, (query_s, query_s)))
    by_score = sorted(stretch.claims, key=lambda claim: -claim.score_quantile)
    lines = [claim.match.times_s for claim in by_score if claim.match.times_s.reference_end_s]
    places_s = sorted(place_s(line, query_s) for line in lines)

    def count_agreeing(line: Times) -> int:
        offset_s = partial(add, -place_s(line, query_s))
        first = bisect_left(places_s, -PLACE_TOLERANCE_S, key=offset_s)
        return bisect_right(places_s, PLACE_TOLERANCE_S, key=offset_s) - first

    return max(lines, key=count_agreeing, default=NO_TIMES)


def _aligned(stretch: _Stretch) -> Times:
    """Return the stretch's times on both axes."""
    begin_s, end_s = stretch.begin_s, stretch.end_s
    middle_s = (begin_s + end_s) / 2
    lines = [_line(stretch, time_s if stretch.annotations else middle_s) for time_s in (begin_s, end_s)]
    return Times(max(0.0, place_s(lines[0], begin_s)), max(0.0, place_s(lines[1], end_s)), begin_s, end_s)
