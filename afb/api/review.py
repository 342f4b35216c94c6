"""One page on which a person settles, by ear, the places where the systems and the annotations disagree."""

import math
import re
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from afb.corpus.credits import credits_of
from afb.corpus.tracks import AudioFile, measured
from afb.datasets.loading import SetSource
from afb.datasets.matches import MatchFilter
from afb.datasets.results import Results, entries_of
from afb.datasets.understood import AXES, annotation_rows, filled_columns
from afb.errors import AfbError, UnreadableAudio, notices
from afb.evaluation.disputes import Dispute, disputes
from afb.evaluation.seconds import place_s, straight_lines
from afb.formats.annotations import ANNOTATIONS, EXACT_COLUMNS, OUTSIDE_COLUMN, REVIEW_COLUMN
from afb.formats.bench_results import OUTSIDE_FILE
from afb.formats.spans import ID_COLUMNS, RANGE_COLUMNS, Grade, Row, Times
from afb.formats.table import read_table
from afb.formats.tags import TAG_PREFIX
from afb.formats.times import clock_text
from afb.reporting.failures import Spot, clip_urls
from afb.reporting.pages import write_page
from afb.runtime.files import PathLike, repeatable_outputs
from afb.runtime.results_folders import check_bench_folder
from afb.runtime.staging import digest
from afb.runtime.workers import Job

DEFAULT_PLACES = 200  # with their clips, about 26 MB
_CLIP_S = 12  # of a longer stretch, a third of this is heard at its beginning, its middle and its end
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
    grade = _choose_grade(results)
    found = disputes(results.scored(MatchFilter()), grade)
    if grade == Grade.BOTH_AXES:  # a new row would lack the times in the track that all the others have
        found = [dispute for dispute in found if dispute.is_annotated or dispute.times_s.reference_end_s]
    queries, references = results.audio()
    if references:  # a file of results may name other music, which cannot be played
        found = [dispute for dispute in found if dispute.is_annotated or dispute.reference_id in references]
    shown = found[:max_places]
    places = [
        page_entry(dispute, grade)
        | {"name": credits_of(references[dispute.reference_id]).name or dispute.reference_id, "clips": clips}
        for dispute, clips in zip(shown, _cut_clips(shown, queries, references, job), strict=True)
    ]
    bench = results.benches[0]
    content = {
        "key": digest([bench.set_digests.get("queries"), bench.title]),
        "places": places,
        **_sheet(results, grade, sorted(results.truth.query_ids | set(queries))),
    }
    write_page(page, "review.html", title=bench.title or bench.folder.resolve().name, content=content)
    if len(found) > len(shown):
        notices.info(f"{len(found) - len(shown):,} less likely places are left out. Raise -n to hear them too.")
    return ReviewRun(page, len(shown), len(found) - len(shown))


def _choose_grade(results: Results) -> Grade:
    """Return the annotations' grade. Without annotations, it is the query's times, unless no system gives any."""
    if results.truth.rows:
        return results.truth.grade
    tables = (results.matches(entry) for entry in results.entries if entry.file is not None)
    has_times = any(row.times_s.query_end_s for table in tables for row in table.rows)
    return Grade.QUERY_TIMES if has_times else Grade.TRACKS


def _cut_clips(
    shown: Sequence[Dispute], queries: Mapping[str, AudioFile], references: Mapping[str, AudioFile], job: Job
) -> list[list[list[str]]]:
    """Return each dispute's clips of the query and of the track, as URLs."""
    for query_id, reference_id, *_ in shown:
        if query_id not in queries or reference_id not in references:
            raise AfbError(f"the audio of {query_id!r} or {reference_id!r} has gone. Run `afb bench` again.")
    files = [references[dispute.reference_id] for dispute in shown]
    files += [queries[dispute.query_id] for dispute in shown if not dispute.times_s.query_end_s]
    lengths_s = dict(job.map(_measure_s, list(dict.fromkeys(files)), "measuring audio"))
    spots = [
        _excerpts(dispute.times_s, queries[dispute.query_id], references[dispute.reference_id], lengths_s)
        for dispute in shown
    ]
    urls = clip_urls([spot for sides in spots for side in sides for spot in side], job)
    if unread := [in_query[0].file.path for in_query, _ in spots if in_query[0] not in urls]:
        raise AfbError(f"{unread[0]} cannot be played. Put the recordings back, or run `afb bench` again.")
    return [[[urls[spot] for spot in side if spot in urls] for side in sides] for sides in spots]


def _measure_s(file: AudioFile) -> float:
    try:
        return measured(file).duration_s
    except UnreadableAudio:
        return 0.0  # it gets no clip either, which is reported


def _excerpts(
    times_s: Times, query: AudioFile, reference: AudioFile, lengths_s: Mapping[AudioFile, float]
) -> tuple[list[Spot], list[Spot]]:
    """Return what to hear of a stretch, in the query and in the track: all of it, or its beginning, middle and end."""
    begin_s, end_s = round(times_s.query_begin_s), round(times_s.query_end_s or lengths_s[query])
    if end_s - begin_s <= _CLIP_S:
        length_s = max(1, end_s - begin_s)
        starts_s = [max(0, end_s - length_s)]
    else:
        length_s = _CLIP_S // 3
        starts_s = [begin_s, (begin_s + end_s - length_s) // 2, end_s - length_s]

    def in_track(start_s: float, length_s: int) -> Spot:
        latest_s = math.floor(lengths_s[reference]) - length_s
        return Spot(reference, max(0, min(round(start_s), latest_s)), length_s)

    in_query = [Spot(query, start_s, length_s) for start_s in starts_s]
    if not times_s.reference_end_s:
        return in_query, [in_track(_USUAL_REFERENCE_S, _CLIP_S)]
    return in_query, [in_track(place_s(times_s, start_s), length_s) for start_s in starts_s]


def page_entry(dispute: Dispute, grade: Grade) -> dict[str, Any]:
    """Return a dispute as the page gets it, without the systems' names, so that the review stays blind."""
    times_s = Times(*(round(time_s, 6) for time_s in dispute.times_s))
    return {
        "id": digest([dispute.query_id, dispute.reference_id, grade != Grade.TRACKS and times_s.query]),
        "query": dispute.query_id,
        "track": dispute.reference_id,
        "when": "from {} to {}".format(*map(clock_text, times_s.query)) if times_s.query_end_s else "",
        "times": times_s,
        "isPlaced": bool(times_s.reference_end_s),
        "isAnnotated": dispute.is_annotated,
    }


def _sheet(results: Results, grade: Grade, query_ids: list[str]) -> dict[str, Any]:
    """Return the annotations as the page will save them, with every time as a number of seconds."""
    bench = results.benches[0]
    rows: list[dict[str, Any]] = annotation_rows(results.loaded.plays, bench.collar_s)
    glides = {number: row for number, row in enumerate(results.truth.rows) if row.details.glide_percent}
    if (outside_file := bench.folder / OUTSIDE_FILE).is_file():
        stored = read_table(outside_file, ANNOTATIONS).columns
        outside = (dict(zip(stored, cells, strict=True)) for cells in zip(*stored.values(), strict=True))
        rows += [row | {OUTSIDE_COLUMN: "1"} for row in outside]
    columns = list(dict.fromkeys([*ID_COLUMNS, *AXES[grade], *filled_columns(rows), REVIEW_COLUMN]))
    recording_cells = _recording_cells(rows)
    for query_id, collar_s in _collars_s(results.truth.rows, query_ids).items():
        recording_cells[query_id]["collar_s"] = f"{collar_s:g}"
    rows = [_with_numbers(row) for row in rows if row["reference_id"]]
    for number, glide in glides.items():
        rows[number]["lines"] = list(straight_lines(glide))
    return {"queries": query_ids, "columns": columns, "rows": rows, "recordingCells": recording_cells}


def _collars_s(rows: Sequence[Row], query_ids: Sequence[str]) -> dict[str, float]:
    """Return the collar that a row would have had in each recording: that of its cues, or else of the whole sheet."""
    collars_s = defaultdict[str, float](float)
    for row in rows:
        collars_s[row.query_id] = max(collars_s[row.query_id], row.details.collar_s)
    widest_s = max(collars_s.values(), default=0)
    return {query_id: collars_s.get(query_id, widest_s) for query_id in query_ids} if widest_s else {}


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
            if cell and column.startswith(TAG_PREFIX):
                values[column][row["query_id"]].add(cell)
    cells = defaultdict[str, dict[str, str]](dict)
    for column, by_recording in values.items():
        if all(len(texts) == 1 for texts in by_recording.values()):
            for recording_id, (cell,) in by_recording.items():
                cells[recording_id][column] = cell
    return cells
