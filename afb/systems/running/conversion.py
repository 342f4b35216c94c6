"""Other matchers' output, read as matches. Results that cannot be read are refused, never taken for no results."""

import math
from bisect import bisect_left
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

from afb.corpus.ids import PathFinder, ids_of_printed
from afb.errors import AfbError, counted, notices
from afb.evaluation.ranges import overlap_s, union
from afb.formats.matches import MATCHES, Matches, parse_matches
from afb.formats.spans import (
    NO_TIMES,
    Grade,
    Range,
    Row,
    Times,
    split_off_empty_queries,
    unread_times,
    without_lengthless_rows,
)
from afb.formats.table import table_of_text
from afb.formats.text import read_text
from afb.formats.tools.detection import FORMATS, READERS, detect_format, format_with_results
from afb.formats.tools.result import Malformed, Result, joined_across_windows


@dataclass(frozen=True)
class Conversion:
    """How to read a matcher's output, and which of its rows to keep."""

    format: str | None = None  # None detects it from the content
    min_score: float | None = None
    best_row_only: bool = False
    drop_repeats: bool = False

    def read(self, path: Path, queries: PathFinder | None = None, references: PathFinder | None = None) -> Matches:
        """Return the matches in the file. A printed path becomes the ID of one of these files, or else its name."""
        return self.selected(with_ids(self.as_printed(path), queries, references))

    def as_printed(self, path: Path) -> Matches:
        text = read_text(path)
        if (format := self.format or detect_format(text, path)) not in FORMATS:
            raise AfbError(f"there is no format {format!r}. Choose from {', '.join(FORMATS)}.")
        return self._read_tool(text, path, format) if format in READERS else _read_table(text, path, format)

    def selected(self, matches: Matches) -> Matches:
        if self.min_score is not None:
            matches = matches.scoring_at_least(self.min_score)
        if self.best_row_only:
            if any(row.score is None for row in matches.rows):
                remedy = "Do not ask for the best row only."
                raise AfbError(f"{matches.source} has rows without a score, so none is best. {remedy}")
            return matches._replace(rows=_best_rows(matches.rows, lambda _: (0, math.inf)))
        if self.drop_repeats and matches.grade != Grade.TRACKS:  # a track that plays twice keeps both its rows
            return matches._replace(rows=_best_rows(matches.rows, lambda row: row.times_s.query))
        return matches

    def _read_tool(self, text: str, path: Path, format: str) -> Matches:
        try:
            results = READERS[format](text)
        except Malformed as error:
            raise AfbError(
                f"{path}, {error} is not a valid {format} result. Check the format, and that the file is complete."
            ) from None
        if not results and (text.strip() or format != "mirex"):  # the others say so when they find nothing
            raise AfbError(f"{path} has no line of {format} output. Check the format, and that the matcher ran.")
        found = [result for result in results if result.reference]
        if not found and (other := format_with_results(text)):
            raise AfbError(f"{path} holds results of {other}, not {format}. Name that format.")
        if len(with_ranges := {result.times_s is not None for result in found}) > 1:
            raise AfbError(f"{path} mixes results with and without time ranges. Use one kind.")
        strong = [r for r in found if self.min_score is None or r.score is None or r.score >= self.min_score]
        if found and not strong:
            notices.warning(f"all {counted(len(found), 'result')} in {path} score less than {self.min_score:g}.")
        has_ranges = True in with_ranges or (not found and format != "mirex")
        return Matches(
            str(path),
            list(map(_as_match, joined_across_windows(strong))),
            Grade.BOTH_AXES if has_ranges else Grade.TRACKS,
        )


def with_ids(matches: Matches, queries: PathFinder | None, references: PathFinder | None) -> Matches:
    source = Path(matches.source)
    query_ids = ids_of_printed({row.query_id for row in matches.rows}, queries, source, "queries")
    reference_ids = ids_of_printed({row.reference_id for row in matches.rows}, references, source, "references")
    rows = [
        row._replace(query_id=query_ids[row.query_id], reference_id=reference_ids[row.reference_id])
        for row in matches.rows
    ]
    return matches._replace(rows=rows)


def _read_table(text: str, path: Path, format: str) -> Matches:
    table, _ = split_off_empty_queries(table_of_text(text, str(path), MATCHES))
    if message := unread_times(table):
        raise AfbError(message)
    return parse_matches(without_lengthless_rows(table) if format == "baf" else table)


def _as_match(result: Result) -> Row:
    if result.times_s is None:
        return Row(result.query, result.reference, NO_TIMES, result.score)
    # Rounded first, since 19.2 + 17.8 is a hair over 37 in floating point.
    times_s = Times(*(max(0, round(time_s, 6)) for time_s in result.times_s))
    return Row(result.query, result.reference, times_s, result.score, result.extras)


def _best_rows(rows: Sequence[Row], range_of: Callable[[Row], Range]) -> list[Row]:
    """Return the rows, in their order, less each whose range overlaps that of a better one of its query and track."""
    taken = defaultdict[tuple[str, str], list[Range]](list)  # in order, and apart
    kept = []
    for number, row in sorted(enumerate(rows), key=lambda numbered: -(numbered[1].score or 0)):
        ranges, own = taken[row.pair], range_of(row)
        place = bisect_left(ranges, own)
        if not any(overlap_s(own, neighbour) > 0 for neighbour in ranges[max(0, place - 1) : place + 1]):
            ranges[place:place] = union([own])
            kept.append(number)
    return [rows[number] for number in sorted(kept)]
