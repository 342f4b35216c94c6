"""False alarms an hour, and the threshold that keeps them within a budget."""

import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

from afb.errors import AfbError, counted
from afb.evaluation.query_axis import false_alarms_of
from afb.evaluation.scores import Scores
from afb.formats.spans import Grade

_TAIL = 0.025  # on either side of a 95% interval
_FEWEST_TO_HOLD_OUT = 4  # recordings
_MOST_FOLDS = 5


class Alarm(NamedTuple):
    query_id: str
    score: float | None


def alarms_of(scores: Scores) -> list[Alarm]:
    """Return every false alarm. Without times, each wrong track of a query is one."""
    if scores.grade != Grade.TRACKS:
        return [
            Alarm(pair.query_id, alarm.score)
            for pair in scores.pairs
            for alarm in false_alarms_of(pair.annotations, pair.matches)
        ]
    alarms = []
    for pair in scores.pairs:
        if not pair.annotations:
            known = [match.score or 0 for match in pair.matches if match.score is not None]
            alarms.append(Alarm(pair.query_id, max(known) if len(known) == len(pair.matches) else None))
    return alarms


def rate_with_interval(count: int, hours: float) -> tuple[float, float, float]:
    """Return the false alarms an hour, and the low and high ends of Garwood's exact Poisson interval."""
    if math.isnan(hours):
        return math.nan, math.nan, math.nan
    from scipy.special import gammaincinv

    low = gammaincinv(count, _TAIL) if count else 0.0
    return count / hours, float(low) / hours, float(gammaincinv(count + 1, 1 - _TAIL)) / hours


def check_budget(budget: float | None, flag: str = "--false-alarms-an-hour") -> None:
    if budget is not None and not 0 <= budget < math.inf:
        raise AfbError(f"{flag} is {budget:g}. Give 0 or more, such as 0.1 for one in ten hours.")


def too_short_for(budget: float, hours: float) -> str | None:
    """Return a message if even no false alarm at all would leave the interval above the budget."""
    if not budget:
        return "No length of recording can show that a system never gives a false alarm."
    needed_hours = -math.log(_TAIL) / budget
    if hours >= needed_hours:
        return None
    return (
        f"The recordings are too short to show {budget:g} false alarms an hour: with none in these {hours:.3g} hours, "
        f"the rate could still be {needed_hours * budget / hours:.3g} an hour. "
        f"Showing {budget:g} would take {counted(math.ceil(needed_hours), 'hour')}."
    )


class OperatingPoint(NamedTuple):
    """The threshold that keeps a system within a budget of false alarms, and what the system finds there.

    `min_score` is chosen on all the recordings. If `is_held_out`, each recording is measured with a threshold that was
    chosen on others. A system that already keeps to the budget keeps the threshold that it ran with, which is minus
    infinity if it is not known.
    """

    min_score: float
    recall: float  # pooled, in percent
    false_alarms_an_hour: float
    is_held_out: bool


def operating_point(scores: Scores, durations_s: Mapping[str, float], hours: float, budget: float) -> OperatingPoint:
    """Return the operating point for a budget in false alarms an hour.

    Each fold of recordings is scored with the lowest threshold that keeps the other folds within the budget.
    """
    alarms = alarms_of(scores)
    match_scores = [(pair.query_id, match.score) for pair in scores.pairs for match in pair.matches]
    if any(score is None for _, score in match_scores):  # so there is no threshold to move
        is_within = len(alarms) <= budget * hours
        return OperatingPoint(math.nan, _recall(scores, {}) if is_within else math.nan, len(alarms) / hours, False)

    def threshold(left_out: Collection[str]) -> float:
        own_hours = hours - sum(durations_s[query_id] for query_id in left_out) / 3600
        return lowest_threshold(
            [alarm.score or 0 for alarm in alarms if alarm.query_id not in left_out],
            [score or 0 for query_id, score in match_scores if query_id not in left_out],
            math.floor(budget * own_hours + 1e-9),
        )

    overall = threshold(())
    thresholds = dict.fromkeys((pair.query_id for pair in scores.pairs), overall)
    is_held_out = len(durations_s) >= _FEWEST_TO_HOLD_OUT
    if is_held_out:
        by_length = sorted(durations_s, key=lambda query_id: (-durations_s[query_id], query_id))
        for fold in range(min(_MOST_FOLDS, len(by_length))):
            members = set(by_length[fold::_MOST_FOLDS])
            thresholds |= dict.fromkeys(members, threshold(members))
    passed = sum((alarm.score or 0) >= thresholds[alarm.query_id] for alarm in alarms)
    return OperatingPoint(max(scores.min_score, overall), _recall(scores, thresholds), passed / hours, is_held_out)


def lowest_threshold(false_scores: Sequence[float], all_scores: Sequence[float], allowed: int) -> float:
    """Return a threshold of few digits, about midway between the best false alarm that must go and the next score."""
    if len(false_scores) <= allowed:
        return -math.inf
    barred = sorted(false_scores, reverse=True)[allowed]
    above = min((score for score in all_scores if score > barred), default=barred + (abs(barred) / 50 or 1))
    shortened = (float(f"{(barred + above) / 2:.{digits}g}") for digits in range(3, 17))
    return next((value for value in shortened if barred < value <= above), above)


def _recall(scores: Scores, thresholds: Mapping[str, float]) -> float:
    """Return the pooled recall in percent, with a threshold for each query."""
    found = missed = 0.0
    for pair, row in zip(scores.pairs, scores.finest.pairs, strict=True):
        if pair.annotations:
            min_score = thresholds.get(pair.query_id, -math.inf)
            kept = [match for match in pair.matches if (match.score or 0) >= min_score]
            parts = row.parts if kept == pair.matches else scores.finest.level.parts(replace(pair, matches=kept))
            tp, _, _, fn = parts
            found += tp
            missed += fn
    return 100 * found / (found + missed) if found + missed else math.nan
