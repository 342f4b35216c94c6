"""Kinds of mistake that recall and precision do not tell apart."""

from collections.abc import Sequence
from dataclasses import replace

from afb.evaluation.levels import LENGTH, length_parts
from afb.evaluation.pairs import Pair, coverage_of
from afb.evaluation.ranges import overlaps
from afb.formats.annotations import Annotation


def boundary_errors_s(pairs: Sequence[Pair]) -> list[float]:
    """For each annotation that is hit, how far off its matches begin and end in the query."""
    errors: list[float] = []
    for pair in pairs:
        truths, claims = [a.span for a in pair.annotations], [m.span for m in pair.matches]
        extents: dict[int, tuple[int, int]] = {}
        for i, j in overlaps([span[2:] for span in truths], [span[2:] for span in claims]):
            if any(overlaps([truths[i][:2]], [claims[j][:2]])):
                begin, end = extents.get(i, claims[j][2:])
                extents[i] = min(begin, claims[j].query_begin), max(end, claims[j].query_end)
        for i, (begin, end) in extents.items():
            errors += [abs(begin - truths[i].query_begin), abs(end - truths[i].query_end)]
    return errors


def chunk_recall(pair: Pair, annotation: Annotation) -> float:
    """At the length level, of one of a pair's annotations."""
    alone = replace(pair, annotations=[annotation])
    return LENGTH.ratios(length_parts(alone, coverage_of(alone), False))[0]


def false_alarms(pairs: Sequence[Pair], has_ranges: bool) -> int:
    """Matches that name a track while it is not playing."""
    if not has_ranges:
        return sum(not pair.annotations for pair in pairs)
    right = (overlaps([a.span[2:] for a in pair.annotations], [m.span[2:] for m in pair.matches]) for pair in pairs)
    return sum(len(pair.matches) - len({j for _, j in found}) for pair, found in zip(pairs, right, strict=True))
