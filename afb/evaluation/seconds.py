"""Scoring on the query's axis alone, in exact seconds, for annotations that have no times in the reference.

annotated          [==============]
collar           ~~~~~          ~~~~~       not scored
matched               [=================]
                      found          false
"""

from collections.abc import Sequence
from typing import NamedTuple

from afb.evaluation.ranges import overlaps, shared_s, total_s, union
from afb.formats.annotations import Annotation
from afb.formats.matches import Match
from afb.formats.spans import Range

_SCORED_MIDDLE_S = 1.0  # a collar never hides a whole cue
AGREEMENT_TAG = "agreement"


class Seconds(NamedTuple):
    found: float
    false: float
    missed: float


class FalseAlarm(NamedTuple):
    """A stretch in which a track is named, and nowhere plays. Matches that overlap or touch make one."""

    begin_s: float
    end_s: float
    score: float | None


def _playing(annotations: Sequence[Annotation]) -> list[Range]:
    """Return where the track plays in the query, as disjoint ranges."""
    return union([row.times_s.query for row in annotations])


def _collar_s(annotations: Sequence[Annotation]) -> float:
    return max((row.collar_s for row in annotations), default=0)


def _widened(ranges: Sequence[Range], collar_s: float) -> list[Range]:
    return [(begin - collar_s, end + collar_s) for begin, end in ranges]


def _narrowed(ranges: Sequence[Range], collar_s: float) -> list[Range]:
    margins_s = (min(collar_s, max(0, end - begin - _SCORED_MIDDLE_S) / 2) for begin, end in ranges)
    return [(begin + margin_s, end - margin_s) for (begin, end), margin_s in zip(ranges, margins_s, strict=True)]


def seconds_of(annotations: Sequence[Annotation], matches: Sequence[Match]) -> Seconds:
    """Return the seconds of one pair that are found, false and missed, outside the collars."""
    wanted = allowed = playing = _playing(annotations)
    if collar_s := _collar_s(annotations):
        wanted = _narrowed(playing, collar_s)
        allowed = union(_widened(playing, collar_s))
    matched = union([match.times_s.query for match in matches])
    found_s = shared_s(wanted, matched)
    false_s = total_s(matched) - (shared_s(allowed, matched) if collar_s else found_s)
    missed_s = total_s(wanted) - found_s
    return Seconds(*(round(time_s, 6) + 0.0 for time_s in (found_s, false_s, missed_s)))  # adding 0.0 turns -0.0 to 0.0


def plays_found(annotations: Sequence[Annotation], matches: Sequence[Match]) -> list[bool]:
    """Return, for each play of one pair, whether a match overlaps it or its collar."""
    plays: list[Range] = []
    previous = None
    for row in sorted(annotations, key=lambda row: row.times_s.query):
        begin_s, end_s = row.times_s.query
        if previous and (previous.times_s.query == row.times_s.query or _is_split_by_agreement(previous, row)):
            play_begin_s, _ = plays.pop()
            plays.append((play_begin_s, end_s))
        elif begin_s < end_s:
            plays.append((begin_s, end_s))
        if begin_s < end_s:
            previous = row
    with_collars = _widened(plays, _collar_s(annotations))
    found = {play for play, _ in overlaps(with_collars, [match.times_s.query for match in matches])}
    return [play in found for play in range(len(plays))]


def _is_split_by_agreement(earlier: Annotation, later: Annotation) -> bool:
    """Return whether two rows are one play. BAF begins a row wherever the number of annotators who hear it changes."""
    rows_meet = earlier.times_s.query_end_s == later.times_s.query_begin_s
    return rows_meet and any(tag.startswith(f"{AGREEMENT_TAG}:") for tag in set(earlier.tags) ^ set(later.tags))


def false_alarms_of(annotations: Sequence[Annotation], matches: Sequence[Match]) -> list[FalseAlarm]:
    """Return the false alarms of one pair in order, each with the highest score among its matches."""
    if not matches:
        return []
    with_collars = _widened(_playing(annotations), _collar_s(annotations))
    right = {position for _, position in overlaps(with_collars, [match.times_s.query for match in matches])}
    wrong = [match for position, match in enumerate(matches) if position not in right]
    alarms: list[FalseAlarm] = []
    for match in sorted(wrong, key=lambda match: match.times_s.query):
        alarm = FalseAlarm(*match.times_s.query, match.score)
        if alarms and alarm.begin_s <= alarms[-1].end_s:
            earlier = alarms.pop()
            score = None if earlier.score is None or alarm.score is None else max(earlier.score, alarm.score)
            alarm = FalseAlarm(earlier.begin_s, max(earlier.end_s, alarm.end_s), score)
        alarms.append(alarm)
    return alarms
