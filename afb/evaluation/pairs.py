"""Pairs, the unit of scoring. A pair is a query and a track that occur together in the annotations or the matches."""

import math
from dataclasses import dataclass

from afb.errors import AfbError
from afb.formats.annotations import Annotations
from afb.formats.matches import Matches
from afb.formats.spans import Range, Row
from afb.limits import MAX_OVERLAPS_IN_PAIR


@dataclass(slots=True)
class Pair:
    query_id: str
    reference_id: str
    annotations: list[Row]
    matches: list[Row]
    query_duration_s: float = math.inf

    def heard(self, row: Row) -> Range:
        """Return a row's range in the query, less any seconds past the query's end."""
        _, _, begin_s, end_s = row.times_s
        return min(begin_s, self.query_duration_s), min(end_s, self.query_duration_s)

    def too_many_overlaps(self) -> AfbError:
        return AfbError(
            f"query {self.query_id} and reference {self.reference_id} have more than the limit of "
            f"{MAX_OVERLAPS_IN_PAIR:,} overlapping rows. Remove the repeated rows."
        )


def group_pairs(annotations: Annotations, matches: Matches) -> list[Pair]:
    """Return every pair with its rows, sorted as text by query and then by reference."""
    durations_s = annotations.durations_s or {}
    all_ids = sorted({row.pair for row in annotations.rows} | {row.pair for row in matches.rows})
    pairs = {ids: Pair(*ids, [], [], durations_s.get(ids[0], math.inf)) for ids in all_ids}
    for row in annotations.rows:
        pairs[row.pair].annotations.append(row)
    for row in matches.rows:
        pairs[row.pair].matches.append(row)
    return list(pairs.values())
