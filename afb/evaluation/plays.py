"""Plays and false alarms, for those who count airings and not seconds.

A system's matches of one track that touch or overlap are one *detection*.
"""

import math
from bisect import bisect_left, bisect_right
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain
from operator import itemgetter
from typing import NamedTuple

from afb.evaluation.pairs import Pair, grouped
from afb.evaluation.ranges import overlap_s, overlapping, total_s, union
from afb.evaluation.seconds import collar_s, score_or_lowest
from afb.formats.spans import Grade, Range, Row

ENOUGH_S = 10  # of a play, for it to be found; and of a detection beyond its play, for a false alarm
_HAIR_S = 1e-6
_begin_s, _end_s = itemgetter(0), itemgetter(1)


class PlayScore(NamedTuple):
    """One airing of a track. The errors are positive if a system is late or too long, and NaN if it missed the play."""

    first_row: Row
    duration_s: float
    covered_s: float
    is_found: bool
    start_error_s: float
    duration_error_s: float


class AlarmStep(NamedTuple):
    """By how many a pair's false alarms change when the threshold comes down to a score."""

    query_id: str
    reference_id: str
    score: float
    change: int


class _Part(NamedTuple):
    """One row of a play, and the stretches of the detections that go with it."""

    row: Row
    heard: Range
    reported: list[Range]


def detections(pair: Pair) -> list[Range]:
    return union(map(pair.heard, pair.matches))


def score_plays(pairs: Iterable[Pair]) -> list[PlayScore]:
    """Return every play. It is found if detections cover half of it, or `ENOUGH_S`."""
    parts = (part for pair in pairs for part in _parts(pair))
    by_play = grouped(((p.row.reference_id, p.row.details.play_id or (p.row.query_id, p.heard)), p) for p in parts)
    return list(map(_play_score, by_play.values()))


def _parts(pair: Pair) -> Iterator[_Part]:
    """Yield the pair's annotations in order, each once. A detection over several is cut where they meet."""
    rows = {heard: row for row in pair.annotations if total_s([heard := pair.heard(row)])}
    playing, detected = sorted(rows), detections(pair)
    for number, (heard, places) in enumerate(zip(playing, overlapping(playing, detected), strict=True)):
        begin_s, end_s = heard
        earliest_s = min(begin_s, playing[number - 1][1]) if number else 0
        latest_s = max(end_s, playing[number + 1][0]) if number + 1 < len(playing) else math.inf
        reported = [(max(earliest_s, detected[place][0]), min(latest_s, detected[place][1])) for place in places]
        yield _Part(rows[heard], heard, reported)


def _play_score(parts: list[_Part]) -> PlayScore:
    # A play that goes on in the next recording begins there at 0, and its rows in one recording are in order already.
    begins_at_zero = {part.row.query_id for part in parts if part.row.times_s.query_begin_s == 0}
    parts.sort(key=lambda part: part.row.query_id in begins_at_zero)
    duration_s = covered_s = 0.0
    starts_s = []
    for _, heard, reported in parts:
        starts_s += [duration_s + begin_s - heard[0] for begin_s, _ in reported]
        covered_s += sum(overlap_s(heard, stretch) for stretch in reported)
        duration_s += total_s([heard])
    if covered_s < min(duration_s / 2, ENOUGH_S) - _HAIR_S or not starts_s:
        return PlayScore(parts[0].row, duration_s, covered_s, False, math.nan, math.nan)
    reported_s = sum(total_s(part.reported) for part in parts)
    return PlayScore(parts[0].row, duration_s, covered_s, True, min(starts_s), reported_s - duration_s)


def _overlaps_by(least_s: float, stretch: Range, ranges: Sequence[Range]) -> bool:
    """Tell whether a stretch shares over `least_s` with one of some ranges, which are in order and longer than that."""
    first = bisect_right(ranges, stretch[0], key=_end_s)
    # A stretch that reaches a third range holds all of the second.
    return any(overlap_s(stretch, other) > least_s for other in ranges[first : first + 2])


def _plays_with_collars(pair: Pair) -> list[Range]:
    margin_s = collar_s(pair)
    return union((begin_s - margin_s, end_s + margin_s) for begin_s, end_s in map(pair.heard, pair.annotations))


def count_invented(pair: Pair, detected: list[Range]) -> int:
    """Return how many of the pair's detections are wholly false, and do not merely go on for too long."""
    return overlapping(detected, _plays_with_collars(pair)).count([])


def alarm_steps(pair: Pair, grade: Grade) -> Iterator[AlarmStep]:
    """Yield how the pair's false alarms follow the threshold. A weak match can join two, so a step may be negative.

    They are the detections that have no play, or run over `ENOUGH_S` beyond one. Without times, a wrong track is one.
    """
    if grade == Grade.TRACKS:
        if not pair.annotations:
            yield AlarmStep(*pair.ids, max(map(score_or_lowest, pair.matches)), 1)
        return
    plays, changes = _plays_with_collars(pair), Counter[tuple[str, float]]()
    edges_s = [-math.inf, *chain(*plays), math.inf]
    pauses = zip(edges_s[::2], edges_s[1::2], strict=True)
    long_pauses = [pause for pause in pauses if total_s([pause]) > ENOUGH_S + _HAIR_S]

    def is_false(detection: Range) -> bool:
        return not _overlaps_by(0, detection, plays) or _overlaps_by(ENOUGH_S + _HAIR_S, detection, long_pauses)

    detected: list[Range] = []  # at the threshold so far
    query_ids: dict[float, str] = {}  # by a match's begin; a detection counts in the query in which it begins
    for match in sorted(pair.matches, key=score_or_lowest, reverse=True):
        begin_s, end_s = pair.heard(match)
        if begin_s < end_s:
            touched = slice(bisect_left(detected, begin_s, key=_end_s), bisect_right(detected, end_s, key=_begin_s))
            parts = detected[touched]
            joined = min([begin_s, *map(_begin_s, parts)]), max([end_s, *map(_end_s, parts)])
            detected[touched] = [joined]
            query_ids[begin_s] = match.query_id
            for detection, sign in ((joined, 1), *((part, -1) for part in parts)):
                changes[query_ids[detection[0]], score_or_lowest(match)] += sign * is_false(detection)
    for (query_id, score), change in changes.items():
        if change:
            yield AlarmStep(query_id, pair.reference_id, score, change)
