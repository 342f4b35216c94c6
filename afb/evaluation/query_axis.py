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


def _stretches(annotations: Sequence[Annotation]) -> tuple[list[Range], float]:
    """Where the track plays, and the collar at the edges of that."""
    return union([row.times_s[2:] for row in annotations]), max((row.collar_s for row in annotations), default=0)


def _widened(ranges: Sequence[Range], collar_s: float) -> list[Range]:
    return [(begin - collar_s, end + collar_s) for begin, end in ranges]


def _narrowed(ranges: Sequence[Range], collar_s: float) -> list[Range]:
    margins_s = (min(collar_s, max(0, end - begin - _SCORED_MIDDLE_S) / 2) for begin, end in ranges)
    return [(begin + margin_s, end - margin_s) for (begin, end), margin_s in zip(ranges, margins_s, strict=True)]


def seconds_of(annotations: Sequence[Annotation], matches: Sequence[Match]) -> Seconds:
    playing, collar_s = _stretches(annotations)
    wanted, allowed = playing, playing
    if collar_s:
        wanted, allowed = _narrowed(playing, collar_s), union(_widened(playing, collar_s))
    claimed = union([match.times_s[2:] for match in matches])
    found_s = shared_s(wanted, claimed)
    false_s = total_s(claimed) - (shared_s(allowed, claimed) if collar_s else found_s)
    return Seconds(*(round(time_s, 6) + 0.0 for time_s in (found_s, false_s, total_s(wanted) - found_s)))


def plays_found(annotations: Sequence[Annotation], matches: Sequence[Match]) -> list[bool]:
    """For each play, whether a match overlaps it or its collar."""
    plays: list[Range] = []
    last = None
    for row in sorted(annotations, key=lambda row: row.times_s[2:]):
        begin_s, end_s = row.times_s[2:]
        if last and (last.times_s[2:] == (begin_s, end_s) or _is_split_by_agreement(last, row)):
            plays[-1] = plays[-1][0], end_s
        elif begin_s < end_s:
            plays.append((begin_s, end_s))
        last = row if begin_s < end_s else last
    reaches = _widened(plays, _stretches(annotations)[1])
    found = {play for play, _ in overlaps(reaches, [match.times_s[2:] for match in matches])}
    return [play in found for play in range(len(plays))]


def _is_split_by_agreement(earlier: Annotation, later: Annotation) -> bool:
    """BAF begins a new row wherever the number of annotators who hear the track changes."""
    differing = set(earlier.tags) ^ set(later.tags)
    return earlier.times_s[3] == later.times_s[2] and any(tag.startswith(f"{AGREEMENT_TAG}:") for tag in differing)


def false_alarms_of(annotations: Sequence[Annotation], matches: Sequence[Match]) -> list[FalseAlarm]:
    if not matches:
        return []
    playing, collar_s = _stretches(annotations)
    reaches = _widened(playing, collar_s)
    right = {match for _, match in overlaps(reaches, [match.times_s[2:] for match in matches])}
    alarms: list[FalseAlarm] = []
    for match in sorted((m for place, m in enumerate(matches) if place not in right), key=lambda m: m.times_s[2:]):
        alarm = FalseAlarm(*match.times_s[2:], match.score)
        if alarms and alarm.begin_s <= alarms[-1].end_s:
            earlier = alarms.pop()
            score = None if earlier.score is None or alarm.score is None else max(earlier.score, alarm.score)
            alarm = FalseAlarm(earlier.begin_s, max(earlier.end_s, alarm.end_s), score)
        alarms.append(alarm)
    return alarms
