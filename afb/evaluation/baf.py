"""The figures that the BAF broadcast-monitoring set is reported in, and the plays beside them."""

from afb.evaluation.levels import f1_score
from afb.evaluation.ranges import overlaps, shared_s, total_s, union
from afb.evaluation.scores import Scores


def baf_figures(scores: Scores) -> dict[str, float]:
    """Of scores on the query's axis, in percent. Only the first three and the plays know of a collar."""
    plays, seconds = (level.total for level in scores.levels[-2:])
    ranges = [
        ([row.times_s[2:] for row in pair.annotations], [match.times_s[2:] for match in pair.matches])
        for pair in scores.pairs
    ]
    # With repeats, seconds that two results find are found twice, and seconds annotated twice can be missed twice.
    found_s = sum(shared_s(union(truths), claims) for truths, claims in ranges)
    missed_s = sum(total_s(truths) - shared_s(truths, union(claims)) for truths, claims in ranges)
    claimed_s = sum(total_s(claims) for _, claims in ranges)
    touches = [list(overlaps(truths, claims)) for truths, claims in ranges]
    touched = sum(len({truth for truth, _ in pair}) for pair in touches)
    touching = sum(len({claim for _, claim in pair}) for pair in touches)
    return {
        **_percentages("seconds", seconds.recall, seconds.precision),
        **_percentages("seconds_with_repeats", _ratio(found_s, found_s + missed_s), _ratio(found_s, claimed_s)),
        "segment_precision": 100 * _ratio(touching, sum(len(claims) for _, claims in ranges)),
        "segment_recall": 100 * _ratio(touched, sum(len(truths) for truths, _ in ranges)),
        "segments_per_found_annotation": _ratio(touching, touched),
        "plays_found": plays.parts[0],
        "plays_missed": plays.parts[3],
        "plays_false": plays.parts[2],
    }


def _ratio(part: float, whole: float) -> float:
    return part / whole if whole else 0.0


def _percentages(prefix: str, recall: float, precision: float) -> dict[str, float]:
    ratios = {"precision": precision, "recall": recall, "f1": f1_score(recall, precision)}
    return {f"{prefix}_{name}": 100 * ratio for name, ratio in ratios.items()}
