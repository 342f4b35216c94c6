"""Prepare matches for scoring, and check that they are of the same queries as the annotations, in the same units."""

import math
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from statistics import median

from afb.corpus.ids import possible_meanings, respellings
from afb.datasets.equivalents import with_copies_merged
from afb.errors import AfbError, counted, notices, some_of
from afb.evaluation.ranges import shared_s, total_s, union
from afb.formats.annotations import Annotations
from afb.formats.matches import Matches
from afb.formats.set_files import track_ids_beside
from afb.formats.similar_pairs import SimilarPair, read_equivalents
from afb.formats.spans import Grade, Range, Span
from afb.formats.table import TableSource

_MILLISECOND_RATIO = 100
_ROWS_SAMPLED = 500
_FEWEST_PAIRS_TO_JUDGE = 8
_LEAST_AGREEING_SHARE = 0.15
# Ways in which annotated times are misread, each with what turns them into seconds.
MISREADINGS: dict[str, Callable[[float], float]] = {
    "are in milliseconds. Give them in seconds, or say so with --times milliseconds": lambda t: t / 1000,
    "are fractions of a day, as a spreadsheet stores them. Format the cells as times": lambda t: t * 86400,
    "are 60 times too large, as a spreadsheet takes 1:02 for hours and minutes. Write 0:01:02": lambda t: t / 60,
    "are in minutes, or in hours and minutes. Give them in seconds, or give --times": lambda t: t * 60,
    "start at 1:00:00. Say so with --timecode-start 1:00:00": lambda t: t - 3600,
    "start at 10:00:00. Say so with --timecode-start 10:00:00": lambda t: t - 36000,
}


def meant_references(found: set[str], annotations: Annotations, where: str) -> dict[str, str]:
    """Return the annotated ID that is meant by each of the `found` reference IDs that is spelled otherwise."""
    known = {row.reference_id for row in annotations.rows}
    if possible_meanings(found, known):  # one of these may be another of the set's tracks, which no query uses
        known |= track_ids_beside(Path(annotations.source))
    return respellings(found, known, where)


def with_annotated_ids(matches: Matches, annotations: Annotations) -> Matches:
    """Respell IDs that differ from an annotated one only by leading folders, an extension, zeros or Unicode form."""
    where = f"{matches.source}, column"
    queries = respellings({row.query_id for row in matches.rows}, annotations.query_ids, f"{where} query_id")
    references = meant_references({row.reference_id for row in matches.rows}, annotations, f"{where} reference_id")
    if not queries and not references:
        return matches
    examples = some_of((f"{old!r} as {new!r}" for old, new in [*references.items(), *queries.items()]), 2)
    notices.warning(
        f"{matches.source}: took {counted(len(queries) + len(references), 'ID')} as the set's own, from "
        f"which they differ only by leading folders, an extension, zeros or Unicode form: {examples}."
    )
    return matches._replace(
        rows=[
            row._replace(
                query_id=queries.get(row.query_id, row.query_id),
                reference_id=references.get(row.reference_id, row.reference_id),
            )
            for row in matches.rows
        ]
    )


def check_fit(matches: Matches, annotations: Annotations) -> None:
    """Warn if the two seem to be of different queries, and refuse them if their times are in different units."""
    queries, grade = annotations.query_ids, min(matches.grade, annotations.grade)
    if not matches.rows or not annotations.rows:
        return
    if grade == Grade.QUERY_TIMES:
        _check_unit(matches, annotations)
    if queries.isdisjoint(row.query_id for row in matches.rows):
        if possible_meanings({row.reference_id for row in matches.rows}, queries) or any(
            row.reference_id in queries for row in matches.rows
        ):
            notices.warning(
                f"{matches.source}: query_id and reference_id look swapped, as its references are the "
                f"queries of {annotations.source}. Swap the two headers, and those of the ranges."
            )
        else:
            notices.warning(
                f"{matches.source} and {annotations.source} share no query ({matches.rows[0].query_id!r} "
                f"against {annotations.rows[0].query_id!r}). Check that they belong to the same data set."
            )
    elif _hardly_agree(matches, annotations):
        notices.warning(
            f"{matches.source}: hardly any match is in the annotated track at the annotated place. Check that it is "
            f"of the same data set as {annotations.source}: generated sets all name their queries alike."
        )
    if grade == Grade.BOTH_AXES:
        matched_s, annotated_s = (
            median(row.span.query_end - row.span.query_begin for row in table.rows) for table in (matches, annotations)
        )
        if max(matched_s, annotated_s) > _MILLISECOND_RATIO * max(1, min(matched_s, annotated_s)):
            source = matches.source if matched_s > annotated_s else annotations.source
            notices.warning(
                f"{source}: times look like milliseconds (the median match lasts {matched_s:g}, the median "
                f"annotation {annotated_s:g}). Give them in seconds."
            )


def _check_unit(matches: Matches, annotations: Annotations) -> None:
    """Refuse times that agree with the matches only in another unit."""
    matched_ranges, annotated_ranges = defaultdict(list), defaultdict(list)
    for match in matches.rows:
        matched_ranges[match.pair].append(match.times_s.query)
    for row in annotations.rows:
        if row.pair in matched_ranges:
            annotated_ranges[row.pair].append(row.times_s.query)
    sample = [
        (annotated_ranges[pair], union(matched_ranges[pair]))
        for pair in sorted(annotated_ranges)[:: 1 + len(annotated_ranges) // _ROWS_SAMPLED]
    ]

    def agreement(convert: Callable[[float], float]) -> float:
        common_s = either_s = 0.0
        for annotated, matched in sample:
            converted: list[Range] = union([(convert(begin), convert(end)) for begin, end in annotated])
            common_s += shared_s(converted, matched)
            either_s += total_s(union(converted + matched))
        return common_s / either_s if either_s else 0

    as_written = agreement(float)
    for cause, convert in MISREADINGS.items():
        # One pair may agree by chance, but not to the second.
        if as_written < 0.05 and agreement(convert) > (0.3 if len(sample) > 2 else 0.7):
            raise AfbError(f"{annotations.source}: going by {matches.source}, its times {cause}.")
    if as_written < 0.05 and agreement(lambda time_s: 1000 * time_s) > 0.3:
        raise AfbError(f"{matches.source}: going by {annotations.source}, its times are in milliseconds. Give seconds.")


def _hardly_agree(matches: Matches, annotations: Annotations) -> bool:
    sample = matches.rows[:: 1 + len(matches.rows) // _ROWS_SAMPLED]
    spans: dict[tuple[str, str], list[Span]] = {row.pair: [] for row in sample}
    for row in annotations.rows:
        if row.pair in spans:
            spans[row.pair].append(row.span)

    grade = min(matches.grade, annotations.grade)

    def agrees(one: Span, other: Span) -> bool:
        in_query = max(one.query_begin, other.query_begin) < min(one.query_end, other.query_end)
        in_reference = max(one.reference_begin, other.reference_begin) < min(one.reference_end, other.reference_end)
        return {Grade.TRACKS: True, Grade.QUERY_TIMES: in_query, Grade.BOTH_AXES: in_query and in_reference}[grade]

    agreeing = sum(any(agrees(row.span, truth) for truth in spans[row.pair]) for row in sample)
    return len(spans) >= _FEWEST_PAIRS_TO_JUDGE and agreeing < _LEAST_AGREEING_SHARE * len(sample)


@dataclass(frozen=True)
class MatchFilter:
    """How matches are taken before they are scored."""

    min_score: float | None = None
    equivalents: Sequence[SimilarPair] = ()
    exact_ids: bool = False

    @staticmethod
    def of(min_score: float | None, equivalents: "TableSource | None", exact_ids: bool = False) -> "MatchFilter":
        if min_score is not None and math.isnan(min_score):
            raise AfbError("--min-score is not a number. Give one, or leave it out.")
        return MatchFilter(min_score, () if equivalents is None else read_equivalents(equivalents), exact_ids)

    def apply(self, matches: Matches, truth: Annotations) -> Matches:
        if self.min_score is not None:
            matches = matches.scoring_at_least(self.min_score)
        if not self.exact_ids:
            matches = with_annotated_ids(matches, truth)
        if self.equivalents:
            matches = with_copies_merged(matches, truth, self.equivalents)
        check_fit(matches, truth)
        return matches
