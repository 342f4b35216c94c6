"""Catch the slips that would give a silently wrong score."""

from collections.abc import Sequence
from pathlib import Path
from statistics import median

from afb.errors import counted, notices, some_of
from afb.evaluation.pairs import Pair
from afb.evaluation.ranges import overlaps
from afb.formats.annotations import Annotations
from afb.formats.identifiers import possible_meanings, respellings
from afb.formats.matches import Matches
from afb.formats.set_files import track_ids_beside
from afb.formats.spans import Span

_MILLISECOND_RATIO = 100
_NEIGHBOURS_CHECKED = 64
_ROUNDING_S = 2  # by which two rows that meet can overlap, once both are rounded outward
_ROWS_SAMPLED = 500
_FEWEST_PAIRS_TO_JUDGE = 8
_LEAST_AGREEING_SHARE = 0.15


def meant_references(found: set[str], annotations: Annotations, where: str) -> dict[str, str]:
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


def warn_of_mismatched_files(matches: Matches, annotations: Annotations) -> None:
    if not matches.rows:
        return
    queries = annotations.query_ids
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
    if matches.has_ranges and annotations.has_ranges:
        matched_s, annotated_s = (
            median(row.span.query_end - row.span.query_begin for row in table.rows) for table in (matches, annotations)
        )
        if max(matched_s, annotated_s) > _MILLISECOND_RATIO * max(1, min(matched_s, annotated_s)):
            source = matches.source if matched_s > annotated_s else annotations.source
            notices.warning(
                f"{source}: times look like milliseconds (the median match lasts {matched_s:g}, the median "
                f"annotation {annotated_s:g}). Give them in seconds."
            )


def _hardly_agree(matches: Matches, annotations: Annotations) -> bool:
    sample = matches.rows[:: 1 + len(matches.rows) // _ROWS_SAMPLED]
    spans: dict[tuple[str, str], list[Span]] = {row[:2]: [] for row in sample}
    for row in annotations.rows:
        if row[:2] in spans:
            spans[row[:2]].append(row.span)

    def agrees(claim: Span, truth: Span) -> bool:
        if not (matches.has_ranges and annotations.has_ranges):
            return True
        return all(max(claim[n], truth[n]) < min(claim[n + 1], truth[n + 1]) for n in (0, 2))

    agreeing = sum(any(agrees(row.span, truth) for truth in spans[row[:2]]) for row in sample)
    return len(spans) >= _FEWEST_PAIRS_TO_JUDGE and agreeing < _LEAST_AGREEING_SHARE * len(sample)


def warn_of_repeats(pairs: Sequence[Pair], source: str) -> None:
    repeats = [count for pair in pairs if len(pair.matches) > 1 and (count := _repeated_matches(pair))]
    if repeats:
        notices.warning(
            f"{source}: {counted(sum(repeats), 'match', 'matches')} in {counted(len(repeats), 'pair')} "
            "repeating or overlapping another on both axes. Such rows count twice and can raise precision; "
            "report each stretch once."
        )


def _repeated_matches(pair: Pair) -> int:
    spans = sorted((match.span for match in pair.matches), key=lambda span: (span.query_begin, span))
    count = 0
    still_open: list[Span] = []
    for span in spans:
        still_open = [other for other in still_open[-_NEIGHBOURS_CHECKED:] if other.query_end > span.query_begin]
        if any(overlaps([span[:2]], [other[:2] for other in still_open if not _plays_again(other, span)])):
            count += 1
        still_open.append(span)
    return count


def _plays_again(earlier: Span, later: Span) -> bool:
    """A track that jumps back, as a spot played twice does. Rounding makes the two rows overlap in the query."""
    return earlier.query_end - later.query_begin <= _ROUNDING_S < later.query_begin - earlier.query_begin and (
        earlier.reference_end - later.reference_begin > 2 * _ROUNDING_S
    )
