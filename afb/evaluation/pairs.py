"""Pairs, the unit of scoring. A pair is a query and a track that occur together in the annotations or the matches."""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from typing import TypeVar

from afb.errors import AfbError
from afb.evaluation.ranges import overlapping
from afb.formats.annotations import Annotations
from afb.formats.spans import Range, Row, Times
from afb.limits import MAX_OVERLAPS_IN_PAIR

_Key = TypeVar("_Key")
_Value = TypeVar("_Value")


@dataclass(slots=True)
class Pair:
    query_id: str
    reference_id: str
    annotations: list[Row]
    matches: list[Row]
    query_duration_s: float = math.inf

    @property
    def ids(self) -> tuple[str, str]:
        return self.query_id, self.reference_id

    def heard(self, row: Row) -> Range:
        """Return a row's range in the query, less any seconds past the query's end."""
        _, _, begin_s, end_s = row.times_s
        return min(begin_s, self.query_duration_s), min(end_s, self.query_duration_s)

    def alongside(self, margin_s: float = 0) -> Iterator[tuple[Times, list[Times]]]:
        """Yield the times of each annotation, with those of the matches that overlap it or its margin in the query."""
        annotated, matched = ([row.times_s for row in rows] for rows in (self.annotations, self.matches))
        widened = [(begin_s - margin_s, end_s + margin_s) for _, _, begin_s, end_s in annotated]
        for times_s, positions in zip(annotated, overlapping(widened, [match.query for match in matched]), strict=True):
            yield times_s, [matched[position] for position in positions]

    def too_many_overlaps(self) -> AfbError:
        return AfbError(
            f"query {self.query_id} and reference {self.reference_id} have more than the limit of "
            f"{MAX_OVERLAPS_IN_PAIR:,} overlapping rows. Remove the repeated rows."
        )


@dataclass(slots=True)
class _RunPair(Pair):
    """One track in a run of queries, with times from the run's begin."""

    truth: Annotations = field(kw_only=True)

    def heard(self, row: Row) -> Range:
        (begin_s, end_s), last_s = row.times_s.query, (self.truth.durations_s or {}).get(row.query_id, math.inf)
        return self.truth.runs.place(row.query_id, (min(begin_s, last_s), min(end_s, last_s)))[1]


def end_to_end(pairs: Iterable[Pair], truth: Annotations) -> list[Pair]:
    """Return one pair for each track in each run of queries that follow each other."""
    joined: dict[tuple[str, str], Pair] = {}
    for pair in pairs:
        ids = truth.runs[pair.query_id][0], pair.reference_id
        whole = joined.setdefault(ids, _RunPair(*ids, [], [], truth=truth))
        whole.annotations += pair.annotations
        whole.matches += pair.matches
    return list(joined.values())


def grouped(items: Iterable[tuple[_Key, _Value]]) -> defaultdict[_Key, list[_Value]]:
    """Return the values of each key, in their order."""
    groups = defaultdict(list)
    for key, value in items:
        groups[key].append(value)
    return groups
