"""One page on which a person settles, by ear, the places where the systems and the annotations disagree."""

import re
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from afb.corpus.credits import credits_of
from afb.corpus.tracks import AudioFile
from afb.datasets.loading import SetSource
from afb.datasets.matches import MatchFilter
from afb.datasets.results import Results, entries_of
from afb.datasets.understood import AXES, annotation_rows, filled_columns
from afb.errors import AfbError, notices
from afb.evaluation.disputes import Dispute, disputes
from afb.formats.annotations import ANNOTATIONS, EXACT_COLUMNS, OUTSIDE_COLUMN, REVIEW_COLUMN
from afb.formats.bench_results import OUTSIDE_FILE
from afb.formats.spans import ID_COLUMNS, RANGE_COLUMNS, Grade, Times
from afb.formats.table import read_table
from afb.formats.tags import TAG_PREFIX
from afb.formats.times import clock_text
from afb.reporting.failures import Spot, clip_urls
from afb.reporting.pages import write_page
from afb.runtime.files import PathLike, repeatable_outputs
from afb.runtime.results_folders import check_bench_folder
from afb.runtime.staging import digest
from afb.runtime.workers import Job

DEFAULT_PLACES = 200  # with two clips each, about 17 MB
_CLIP_S = 8
_USUAL_REFERENCE_S = 15  # where nothing says which part of the track plays


@dataclass(frozen=True)
class ReviewRun:
    """`place_count` are on the page, and `left_out_count` less likely ones are not."""

    page_file: Path
    place_count: int
    left_out_count: int


def review(
    bench_dir: PathLike,
    output_file: PathLike = "review.html",
    *,
    max_places: int = DEFAULT_PLACES,
    overwrite: bool = False,
    threads: int | None = None,
) -> ReviewRun:
    """Write a page for checking annotations by ear. It needs no server, and saves annotations that `bench` reads.

    Args:
        bench_dir: The output folder of `bench`, with or without annotations.
        output_file: The page to write.
        max_places: The most places to ask about, from the likeliest mistakes down.
        overwrite: Let the page replace a file that afb did not write, or that has been changed since.
        threads: The number of worker processes. By default, one for each core.

    Example:
        >>> afb.review("results", "review.html").place_count
    """
    folder, page, job = Path(bench_dir), Path(output_file), Job(threads)
    if max_places < 1:
        raise AfbError(f"-n is {max_places}. Give 1 or more places.")
    check_bench_folder(folder)
    results = Results.load(SetSource(None), entries_of(folder), job)
    inputs = [results.loaded.source.annotations, *results.benches[0].result_files()]
    with repeatable_outputs([page], inputs, overwrite):
        return _write_review(results, page, max_places, job)


def _write_review(results: Results, page: Path, max_places: int, job: Job) -> ReviewRun:
    grade = _grade_of(results)
    found = disputes(results.scored(MatchFilter()), grade)
    if grade == Grade.BOTH_AXES:  # a new row would lack the times in the track that all the others have
        found = [one for one in found if one.is_annotated or one.times_s.reference_end_s]
    queries, references = results.audio()
    if references:  # a file of results may name other music, which cannot be played
        found = [one for one in found if one.is_annotated or one.reference_id in references]
    shown = found[:max_places]
    spots = [_excerpts(one, queries, references) for one in shown]
    urls = clip_urls([spot for pair in spots for spot in pair], job)
    if unread := [in_query.file.path for in_query, _ in spots if in_query not in urls]:
        raise AfbError(f"{unread[0]} cannot be played. Put the recordings back, or run `afb bench` again.")
    places = [
        _page_entry(one, references[one.reference_id], grade) | {"clips": [urls.get(spot) for spot in pair]}
        for one, pair in zip(shown, spots, strict=True)
    ]
    bench = results.benches[0]
    content = {
        "key": digest([bench.set_digests.get("queries"), bench.title]),
        "places": places,
        "queries": sorted(results.truth.query_ids | set(queries)),
        **_sheet(results, grade),
    }
    write_page(page, "review.html", title=bench.title or bench.folder.resolve().name, content=content)
    if len(found) > len(shown):
        notices.info(f"{len(found) - len(shown):,} less likely places are left out. Raise -n to hear them too.")
    return ReviewRun(page, len(shown), len(found) - len(shown))


def _grade_of(results: Results) -> Grade:
    """Return the annotations' grade. Without annotations, it is the query's times, unless no system gives any."""
    if results.truth.rows:
        return results.truth.grade
    tables = (results.matches(entry) for entry in results.entries if entry.file is not None)
    has_times = any(row.times_s.query_end_s for table in tables for row in table.rows)
    return Grade.QUERY_TIMES if has_times else Grade.TRACKS


def _excerpts(one: Dispute, queries: Mapping[str, AudioFile], references: Mapping[str, AudioFile]) -> tuple[Spot, Spot]:
    """Return the middle of the stretch, in the query and in the track."""
    if one.query_id not in queries or one.reference_id not in references:
        raise AfbError(f"the audio of {one.query_id!r} or {one.reference_id!r} has gone. Run `afb bench` again.")
    reference_begin_s, reference_end_s, begin_s, end_s = one.times_s
    length_s = max(1, min(_CLIP_S, round(end_s - begin_s))) if end_s else _CLIP_S
    at_s = max(0, round((begin_s + end_s - length_s) / 2))
    reference_s = round((reference_begin_s + reference_end_s - length_s) / 2) if reference_end_s else _USUAL_REFERENCE_S
    in_query = Spot(queries[one.query_id], at_s, length_s)
    in_track = Spot(references[one.reference_id], max(0, reference_s), length_s)
    return in_query, in_track


def _page_entry(one: Dispute, reference: AudioFile, grade: Grade) -> dict[str, Any]:
    """Return a dispute as the page gets it, without the systems' names, so that the review stays blind."""
    times_s = Times(*(round(time_s, 2) for time_s in one.times_s))
    return {
        "id": digest([one.query_id, one.reference_id, grade != Grade.TRACKS and times_s.query]),
        "query": one.query_id,
        "track": one.reference_id,
        "name": credits_of(reference).name or one.reference_id,
        "when": " to ".join(map(clock_text, times_s.query)) if times_s.query_end_s else "",
        "times": times_s,
        "isPlaced": bool(times_s.reference_end_s),
        "isAnnotated": one.is_annotated,
    }


def _sheet(results: Results, grade: Grade) -> dict[str, Any]:
    """Return the annotations as the page will save them, with every time as a number of seconds."""
    bench = results.benches[0]
    rows = annotation_rows(results.loaded.plays, bench.collar_s)
    if (outside_file := bench.folder / OUTSIDE_FILE).is_file():
        columns = read_table(outside_file, ANNOTATIONS).columns
        outside = (dict(zip(columns, cells, strict=True)) for cells in zip(*columns.values(), strict=True))
        rows += [row | {OUTSIDE_COLUMN: "1"} for row in outside]
    return {
        "columns": list(dict.fromkeys([*ID_COLUMNS, *AXES[grade], *filled_columns(rows), REVIEW_COLUMN])),
        "rows": [_with_numbers(row) for row in rows if row["reference_id"]],
        "recordingCells": _recording_cells(rows),
    }


def _with_numbers(row: Mapping[str, str]) -> dict[str, str | float | None]:
    times = {name: row[name].strip().replace(",", ".") for name in (*RANGE_COLUMNS, *EXACT_COLUMNS) if name in row}
    return {
        **row,
        **{name: float(text) if re.fullmatch(r"[0-9]+\.?[0-9]*", text) else None for name, text in times.items()},
    }


def _recording_cells(rows: Sequence[Mapping[str, Any]]) -> dict[str, dict[str, str]]:
    """Return the cells that a new row takes from its recording, by the recording's ID.

    A column describes recordings, as a station's name does, if no recording has two values in it.
    """
    values = defaultdict[str, defaultdict[str, set[str]]](lambda: defaultdict(set))
    for row in rows:
        for column, cell in row.items():
            if cell and (column.startswith(TAG_PREFIX) or column == "collar_s"):
                values[column][row["query_id"]].add(cell)
    cells = defaultdict[str, dict[str, str]](dict)
    for column, by_recording in values.items():
        if all(len(own) == 1 for own in by_recording.values()):
            for recording_id, (cell,) in by_recording.items():
                cells[recording_id][column] = cell
    return cells
