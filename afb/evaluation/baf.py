"""The figures that the BAF broadcast-monitoring set is reported in, and the plays beside them."""

import math

from afb.evaluation.false_alarms import rate_columns
from afb.evaluation.pex import f1_score
from afb.evaluation.ranges import overlapping, shared_s, total_s, union
from afb.evaluation.scores import Scores


def baf_figures(scores: Scores) -> dict[str, float]:
    """Return the figures by name, with ratios in percent, from scores of times in the query.

    Only the first three and the counts of plays take a collar into account.
    """
    ranges = [
        ([row.times_s.query for row in pair.annotations], [match.times_s.query for match in pair.matches])
        for pair in scores.pairs
    ]
    # With repeats, seconds that two results find are found twice, and seconds annotated twice can be missed twice.
    found_s = sum(shared_s(union(annotated), matched) for annotated, matched in ranges)
    missed_s = sum(total_s(annotated) - shared_s(annotated, union(matched)) for annotated, matched in ranges)
    matched_s = sum(total_s(matched) for _, matched in ranges)
    found_count = sum(bool(hits) for annotated, matched in ranges for hits in overlapping(annotated, matched))
    right_count = sum(bool(hits) for annotated, matched in ranges for hits in overlapping(matched, annotated))
    seconds = scores.total
    return {
        **_percentages("seconds", seconds.recall, seconds.precision),
        **_percentages("seconds_with_repeats", _ratio(found_s, found_s + missed_s), _ratio(found_s, matched_s)),
        "segment_precision": 100 * _ratio(right_count, len(scores.matches.rows)),
        "segment_recall": 100 * _ratio(found_count, len(scores.truth.rows)),
        "segments_per_found_annotation": _ratio(right_count, found_count),
        "plays_found": sum(play.is_found for play in scores.plays),
        "plays_missed": sum(not play.is_found for play in scores.plays),
        "plays_false": scores.false_alarm_count,
    }


def _ratio(part: float, whole: float) -> float:
    return part / whole if whole else 0.0


def _percentages(prefix: str, recall: float, precision: float) -> dict[str, float]:
    ratios = {"precision": precision, "recall": recall, "f1": f1_score(recall, precision)}
    return {f"{prefix}_{name}": 100 * ratio for name, ratio in ratios.items()}


def false_alarm_rates(scores: Scores) -> dict[str, float]:
    """Return the hours, and the false alarms an hour with their interval. It is empty without the queries' lengths."""
    return {} if math.isnan(scores.hours) else rate_columns(scores.false_alarm_count, scores.hours)


def query_axis_figures(scores: Scores) -> dict[str, float]:
    """Return BAF's figures and the rate of false alarms. Where there is nothing to find, only the counts remain."""
    figures = baf_figures(scores)
    if not scores.truth.rows:
        figures = {name: value for name, value in figures.items() if name.startswith("plays_")}
    return figures | false_alarm_rates(scores)
