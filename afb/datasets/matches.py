"""Prepare matches for scoring, and check that they are of the same queries as the annotations, in the same units."""

import math
from bisect import bisect_left
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from statistics import median

from afb.corpus.ids import possible_meanings, respellings
from afb.datasets.equivalents import with_copies_merged
from afb.errors import AfbError, counted, notices, some_of
from afb.evaluation.pairs import grouped
from afb.evaluation.ranges import covered_s, overlap_s, overlaps, total_s
from afb.evaluation.scores import Scores
from afb.evaluation.seconds import PLACE_TOLERANCE_S, place_s
from afb.formats.annotations import Annotations
from afb.formats.matches import Matches
from afb.formats.set_files import track_ids_beside
from afb.formats.similar_pairs import SimilarPair, read_equivalents
from afb.formats.spans import Grade, Span
from afb.formats.table import TableSource

_MILLISECOND_RATIO = 100
_LONGEST_LIKELY_ROW_S = 1000
_HARDLY = 0.05
_MOSTLY = 0.5
_ROWS_SAMPLED = 500
_FEWEST_PAIRS_TO_JUDGE = 8
_LEAST_AGREEING_SHARE = 0.15
_ZONE_GAPS_HOURS = [half_hours / 2 for half_hours in range(-28, 29)]
_SAME_START_S = 90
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
        known |= annotations.track_ids | track_ids_beside(Path(annotations.source))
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
    """Refuse matches that are of other queries than the annotations, or whose times mean something else."""
    _check_zone(matches, annotations)
    if not matches.rows:
        return
    _check_queries(matches, annotations)
    if not annotations.rows:
        return
    grade = min(matches.grade, annotations.grade)
    if grade != Grade.TRACKS:
        _check_unit(matches, annotations)
    if grade == Grade.BOTH_AXES:
        _check_places_are_known(matches, annotations)
    if _hardly_agree(matches, annotations):
        cause = (
            "A log may be in another zone" if annotations.begins_s else "Generated sets all name their queries alike"
        )
        notices.warning(
            f"{matches.source}: hardly any match is in the annotated track at the annotated place. Check that it is "
            f"of the same data set as {annotations.source}. {cause}."
        )


def _check_queries(matches: Matches, annotations: Annotations) -> None:
    queries, matched = annotations.query_ids, {row.query_id for row in matches.rows}
    if queries.isdisjoint(matched):
        tracks = {row.reference_id for row in matches.rows}
        if not tracks.isdisjoint(queries) or possible_meanings(tracks, queries):
            raise AfbError(
                f"{matches.source}: query_id and reference_id look swapped, as its references are the "
                f"queries of {annotations.source}. Swap the two headers, and those of the ranges."
            )
        raise AfbError(
            f"{matches.source} and {annotations.source} share no query: one has {some_of(map(repr, sorted(matched)))}, "
            f"and the other {some_of(map(repr, sorted(queries)))}. Check that they belong together, and name the "
            "recordings with --queries."
        )
    if annotations.durations_s and (others := matched - annotations.durations_s.keys()):
        notices.warning(
            f"{matches.source} has matches in {some_of(sorted(others))}, which are not among the recordings, so its "
            "false alarms an hour are not worked out. Name all the recordings with --queries."
        )


def _check_places_are_known(matches: Matches, annotations: Annotations) -> None:
    """Refuse a table in which 0 stands for places in the track that nobody knew.

    Real plays may all begin at 0, as adverts do. But then those that are heard are also found there, or at least all
    off by the same amount.
    """
    remedy = "If the times in the track are not known, leave out reference_begin and reference_end."
    tables: tuple[Annotations | Matches, ...] = annotations, matches
    for table in (table for table in tables if not any(row.times_s.reference_begin_s for row in table.rows)):
        if not any(row.times_s.reference_end_s for row in table.rows):
            raise AfbError(f"{table.source}: every time in the reference is 0. {remedy}")
        scores = Scores(annotations, matches)
        if scores.total.precision < _MOSTLY or scores.total.found_s > _MOSTLY * scores.total.right_s:
            continue
        errors_s = [
            place_s(pair.matches[j].times_s, 0) - place_s(pair.annotations[i].times_s, 0)
            for pair in scores.pairs
            for i, j in overlaps(*([row.times_s.query for row in rows] for rows in (pair.annotations, pair.matches)))
        ]
        other = matches if table is annotations else annotations
        problem = f"{table.source}: every row begins at 0 in its reference, but {other.source} has them elsewhere."
        if max(errors_s) - min(errors_s) > 2 * PLACE_TOLERANCE_S:
            raise AfbError(f"{problem} {remedy}")
        notices.warning(f"{problem} {remedy}")


def _check_unit(matches: Matches, annotations: Annotations) -> None:
    """Refuse times that agree with the matches only in another unit."""
    matched_ranges = grouped((match.pair, match.times_s.query) for match in matches.rows)
    annotated_ranges = grouped((row.pair, row.times_s.query) for row in annotations.rows)
    common = sorted(annotated_ranges.keys() & matched_ranges.keys())
    sample = [(annotated_ranges[pair], matched_ranges[pair]) for pair in common[:: 1 + len(common) // _ROWS_SAMPLED]]
    length_s = partial(covered_s, (-math.inf, math.inf))  # counts a second once, however many ranges have it

    def agreement(convert: Callable[[float], float]) -> float:
        common_s = either_s = 0.0
        for annotated, matched in sample:
            converted = [(convert(begin), convert(end)) for begin, end in annotated]
            together_s = length_s(converted + matched)
            common_s += length_s(converted) + length_s(matched) - together_s
            either_s += together_s
        return common_s / either_s if either_s else 0

    if agreement(float) >= _HARDLY:
        return
    matched_s, annotated_s = (median(total_s([row.times_s.query]) for row in t.rows) for t in (matches, annotations))
    are_inside = all(math.isclose(length_s(annotated + matched), length_s(annotated)) for annotated, matched in sample)
    if sample and are_inside and annotated_s < _LONGEST_LIKELY_ROW_S:  # the system only finds little of each play
        return
    enough = 0.3 if len(sample) > 2 else 0.7  # one pair may agree by chance, but not to the second
    for cause, convert in MISREADINGS.items():
        if agreement(convert) > enough:
            raise AfbError(f"{annotations.source}: going by {matches.source}, its times {cause}.")
    are_far_too_long = matched_s > max(_LONGEST_LIKELY_ROW_S, _MILLISECOND_RATIO * annotated_s)
    if are_far_too_long or agreement(lambda time_s: 1000 * time_s) > 0.3:
        raise AfbError(f"{matches.source}: going by {annotations.source}, its times are in milliseconds. Give seconds.")


def _check_zone(matches: Matches, annotations: Annotations) -> None:
    """Refuse times of day that agree with the other file only some hours later or earlier.

    A whole day's log fits the recordings in any zone, so this is all that shows a zone that no file states.
    """
    if not (matches.logged_s or annotations.logged_s) or Grade.TRACKS in (matches.grade, annotations.grade):
        return

    def starts_s(table: Annotations | Matches) -> Sequence[tuple[str, float]]:
        rows = (row for row in table.rows if row.query_id in annotations.begins_s)
        return table.logged_s or [
            (row.reference_id, annotations.begins_s[row.query_id] + row.times_s.query_begin_s) for row in rows
        ]

    annotated, matched = starts_s(annotations), starts_s(matches)
    fewer, more, sign = (annotated, matched, 1) if len(annotated) < len(matched) else (matched, annotated, -1)
    by_track, sample = grouped(sorted(more)), fewer[:: 1 + len(fewer) // _ROWS_SAMPLED]

    def count_agreeing(late_hours: float) -> int:
        moved = ((by_track[track_id], start_s + sign * 3600 * late_hours) for track_id, start_s in sample)
        return sum(
            bisect_left(others_s, time_s - _SAME_START_S) < bisect_left(others_s, time_s + _SAME_START_S)
            for others_s, time_s in moved
        )

    late_hours = max(_ZONE_GAPS_HOURS, key=count_agreeing)
    if count_agreeing(late_hours) >= max(3, _MOSTLY * len(sample), 2 * count_agreeing(0) + 1):
        raise AfbError(
            f"{matches.source} has the tracks of {annotations.source} {abs(late_hours):g} h "
            f"{'later' if late_hours > 0 else 'earlier'}, so one of them is in another zone than afb took it to be. "
            "Write that zone in the header of its times, in the form Start (UTC+H), or for results as ,timezone=ZONE."
        )


def _hardly_agree(matches: Matches, annotations: Annotations) -> bool:
    sample = matches.rows[:: 1 + len(matches.rows) // _ROWS_SAMPLED]
    matched = grouped((row.pair, row.span) for row in sample)
    if len(matched) < _FEWEST_PAIRS_TO_JUDGE:
        return False
    annotated = grouped((row.pair, row.span) for row in annotations.rows if row.pair in matched)
    grade = min(matches.grade, annotations.grade)

    def count_agreeing(spans: list[Span], truths: list[Span]) -> int:
        if grade == Grade.TRACKS:
            return len(spans)
        hits = overlaps([span.query for span in spans], [truth.query for truth in truths])
        return len(
            {i for i, j in hits if grade == Grade.QUERY_TIMES or overlap_s(spans[i].reference, truths[j].reference) > 0}
        )

    agreeing = sum(count_agreeing(matched[pair], truths) for pair, truths in annotated.items())
    # At a low threshold, even a good system has far more matches than there are annotations.
    return agreeing < _LEAST_AGREEING_SHARE * len(sample) * min(1, len(annotations.rows) / len(matches.rows))


@dataclass(frozen=True)
class MatchFilter:
    """How matches are taken before they are scored."""

    min_score: float | None = None
    equivalents: Sequence[SimilarPair] = ()
    exact_ids: bool = False
    checks_fit: bool = True

    @staticmethod
    def of(min_score: float | None, equivalents: "TableSource | None") -> "MatchFilter":
        if min_score is not None and math.isnan(min_score):
            raise AfbError("--min-score is not a number. Give one, or leave it out.")
        return MatchFilter(min_score, () if equivalents is None else read_equivalents(equivalents))

    def apply(self, matches: Matches, truth: Annotations) -> Matches:
        if not self.exact_ids:
            matches = with_annotated_ids(matches, truth)
        if self.checks_fit:
            check_fit(matches, truth)
        if self.min_score is not None:
            matches = matches.scoring_at_least(self.min_score)
        if self.equivalents:
            matches = with_copies_merged(matches, truth, self.equivalents)
        return matches
