"""Plays and false alarms, for those who count airings and not seconds.

A system's matches of one track that touch or overlap are one *detection*.
"""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

from afb.evaluation.pairs import Pair
from afb.evaluation.ranges import difference, overlap_s, overlapping, total_s, union
from afb.evaluation.seconds import collar_s, score_or_lowest
from afb.formats.spans import Grade, Range, Row

ENOUGH_S = 10  # of a play, for it to be found; and of a detection beyond its play, for a false alarm
_HAIR_S = 1e-6


class PlayScore(NamedTuple):
    """One airing of a track. The errors are positive if a system is late or too long, and NaN if it missed the play."""

    first_row: Row
    duration_s: float
    covered_s: float
    is_found: bool
    start_error_s: float
    duration_error_s: float


class FalseAlarm(NamedTuple):
    query_id: str
    reference_id: str
    is_whole: bool  # or else it is a detection of a real play that goes on for too long


class AlarmStep(NamedTuple):
    """By how many a query's false alarms change when the threshold comes down to a score."""

    query_id: str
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
    parts_by_play = defaultdict[object, list[_Part]](list)
    for pair in pairs:
        for part in _parts(pair):
            play_id = part.row.details.play_id or (pair.query_id, part.heard)
            parts_by_play[pair.reference_id, play_id].append(part)
    return list(map(_play_score, parts_by_play.values()))


def _parts(pair: Pair) -> Iterator[_Part]:
    """Yield the pair's annotations in order, each once. A detection over several is cut where they meet."""
    rows = {heard: row for row in pair.annotations if total_s([heard := pair.heard(row)])}
    playing, detected = sorted(rows), detections(pair)
    for number, (heard, own) in enumerate(zip(playing, overlapping(playing, detected), strict=True)):
        begin_s, end_s = heard
        earliest_s = min(begin_s, playing[number - 1][1]) if number else 0
        latest_s = max(end_s, playing[number + 1][0]) if number + 1 < len(playing) else math.inf
        reported = [(max(earliest_s, detected[place][0]), min(latest_s, detected[place][1])) for place in own]
        yield _Part(rows[heard], heard, reported)


def _play_score(parts: list[_Part]) -> PlayScore:
    # A play that goes on in the next recording begins there at 0, and its rows in one recording are in order already.
    begins_at_zero = {part.row.query_id for part in parts if part.heard[0] == 0}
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


def _allowed(pair: Pair) -> list[Range]:
    """Return the seconds in which the track plays, with their collars."""
    margin_s = collar_s(pair)
    return union((begin_s - margin_s, end_s + margin_s) for begin_s, end_s in map(pair.heard, pair.annotations))


def _alarms(detected: Sequence[Range], allowed: Sequence[Range]) -> list[bool]:
    """Return, for each detection that is a false alarm, whether it is false as a whole."""
    alarms = []
    for detection, own in zip(detected, overlapping(detected, allowed), strict=True):
        plays = [allowed[number] for number in own]
        if not plays:
            alarms.append(True)
        elif total_s([detection]) - sum(overlap_s(detection, play) for play in plays) > ENOUGH_S:
            beyond = difference([detection], plays)
            alarms += [False] * any(end_s - begin_s > ENOUGH_S + _HAIR_S for begin_s, end_s in beyond)
    return alarms


def false_alarms(pair: Pair, grade: Grade) -> list[FalseAlarm]:
    """Return the detections that have no play, or run over `ENOUGH_S` beyond one. Without times, the wrong tracks."""
    are_whole = [True] * (not pair.annotations) if grade == Grade.TRACKS else _alarms(detections(pair), _allowed(pair))
    return [FalseAlarm(pair.query_id, pair.reference_id, is_whole) for is_whole in are_whole]


def alarm_steps(pair: Pair, grade: Grade) -> Iterator[AlarmStep]:
    """Yield how the pair's false alarms follow the threshold. A weak match can join two, so a step may be negative."""
    if grade == Grade.TRACKS:
        if not pair.annotations:
            yield AlarmStep(pair.query_id, max(map(score_or_lowest, pair.matches)), 1)
        return
    matched, detected, allowed = list(map(pair.heard, pair.matches)), detections(pair), _allowed(pair)
    touches_a_play = list(map(bool, overlapping(matched, allowed)))
    for detection, members, near in zip(
        detected, overlapping(detected, matched), overlapping(detected, allowed), strict=True
    ):
        plays = [allowed[number] for number in near]
        if all(touches_a_play[number] for number in members) and not _alarms([detection], plays):
            continue  # then no part of it is false either
        scores = {number: score_or_lowest(pair.matches[number]) for number in members}
        count = 0
        for score in sorted(set(scores.values()), reverse=True):
            kept = union(matched[number] for number in members if scores[number] >= score)
            if change := len(_alarms(kept, plays)) - count:
                yield AlarmStep(pair.query_id, score, change)
                count += change
