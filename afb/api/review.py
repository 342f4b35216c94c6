"""One page on which a person settles, by ear, the places where the systems and the annotations disagree."""

import re
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from afb.corpus.credits import read_credits
from afb.corpus.tracks import AudioFile, measured
from afb.datasets.loading import SetSource
from afb.datasets.results import Results, list_entries
from afb.datasets.understood import AXES, annotation_rows, filled_columns, outside_rows
from afb.errors import AfbError, notices, some_of
from afb.evaluation.disputes import Dispute, disputes
from afb.evaluation.pairs import grouped
from afb.evaluation.seconds import place_s, straight_lines
from afb.formats.annotations import EXACT_COLUMNS, REVIEW_COLUMN
from afb.formats.bench_results import audio_digests
from afb.formats.spans import ID_COLUMNS, RANGE_COLUMNS, Grade, Row, Times
from afb.formats.tags import TAG_PREFIX
from afb.formats.times import clock_text
from afb.reporting.failures import USUAL_REFERENCE_S, Spot, clip_urls
from afb.reporting.pages import write_page
from afb.runtime.files import PathLike, repeatable_outputs
from afb.runtime.results_folders import BENCH_FILE, check_bench_folder
from afb.runtime.staging import digest
from afb.runtime.workers import Job

DEFAULT_PLACES = 200  # with their clips, about 26 MB
_CLIP_S = 12  # of a longer stretch, a third of this is heard at its beginning, its middle and its end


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
    results = Results.load(SetSource(None), list_entries(folder), job)
    inputs = [results.loaded.source.annotations, *results.benches[0].scored_files()]
    with repeatable_outputs([page], inputs, overwrite):
        return _write_review(results, page, max_places, job)


def _write_review(results: Results, page: Path, max_places: int, job: Job) -> ReviewRun:
    scored, grade = results.scored(), results.truth.grade
    if not results.truth.rows:  # then the review makes times in the query, unless no system gives any
        has_times = any(row.times_s.query_end_s for scores in scored.values() for row in scores.matches.rows)
        grade = Grade.QUERY_TIMES if has_times else Grade.TRACKS
    found = disputes(scored, grade)
    queries, references = results.audio()
    if references:  # a file of results may name other music, which cannot be played
        found = [dispute for dispute in found if dispute.is_annotated or dispute.reference_id in references]
    bench, shown = results.benches[0], found[:max_places]
    spots = [_excerpts(dispute, queries, references, bench.query_durations_s) for dispute in shown]
    urls = clip_urls([spot for sides in spots for side in sides for spot in side], job)
    places = []
    for dispute, sides in zip(shown, spots, strict=True):
        if sides[0][0] not in urls:
            path = queries[dispute.query_id].path
            raise AfbError(f"{path} cannot be played. Put the recordings back, or run `afb bench` again.")
        name = read_credits(references[dispute.reference_id]).name or dispute.reference_id
        clips = [[urls[spot] for spot in side if spot in urls] for side in sides]
        places.append(page_entry(dispute, grade) | {"name": name, "clips": clips})
    # A listener would otherwise judge the matches by other audio than the systems heard.
    ran_ns, heard = (bench.folder / BENCH_FILE).stat().st_mtime_ns, sorted({spot.file.path for spot in urls})
    if touched := [path for path in heard if max(path.stat().st_mtime_ns, path.stat().st_ctime_ns) > ran_ns]:
        digests = audio_digests(queries.values(), references.values())
        if any(bench.set_digests.get(name, value) != value for name, value in digests.items()):
            raise AfbError(f"{some_of(touched)} may have changed since {bench.folder} was run. Run `afb bench` again.")
    sheet = _sheet(results, grade, sorted(results.truth.query_ids | set(queries)))
    content = {"key": digest([bench.set_digests.get("queries"), bench.title]), "places": places, **sheet}
    write_page(page, "review.html", title=bench.title or bench.folder.resolve().name, content=content)
    if len(found) > len(shown):
        notices.info(f"{len(found) - len(shown):,} less likely places are left out. Raise -n to hear them too.")
    return ReviewRun(page, len(shown), len(found) - len(shown))


def _excerpts(
    dispute: Dispute,
    queries: Mapping[str, AudioFile],
    references: Mapping[str, AudioFile],
    durations_s: Mapping[str, float],
) -> tuple[list[Spot], list[Spot]]:
    """Return what to hear of a stretch, in the query and in the track: all of it, or its beginning, middle and end."""
    query_id, reference_id, times_s, *_ = dispute
    if not (query := queries.get(query_id)) or not (reference := references.get(reference_id)):
        raise AfbError(f"the audio of {query_id!r} or {reference_id!r} has gone. Run `afb bench` again.")
    begin_s = round(times_s.query_begin_s)
    end_s = round(times_s.query_end_s or durations_s.get(query_id) or measured(query).duration_s)
    if end_s - begin_s <= _CLIP_S:
        length_s = max(1, end_s - begin_s)
        starts_s = [max(0, end_s - length_s)]
    else:
        length_s = _CLIP_S // 3
        starts_s = [begin_s, (begin_s + end_s - length_s) // 2, end_s - length_s]
    in_query = [Spot(query, start_s, length_s) for start_s in starts_s]
    if not times_s.reference_end_s:
        return in_query, [Spot(reference, USUAL_REFERENCE_S, _CLIP_S, is_rough=True)]
    return in_query, [Spot(reference, round(place_s(times_s, s)), length_s, is_rough=True) for s in starts_s]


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
    rows += outside_rows(results.loaded.plays)
    columns = list(dict.fromkeys([*ID_COLUMNS, *AXES[grade], *filled_columns(rows), REVIEW_COLUMN]))
    recording_cells = _recording_cells(rows, results.truth.rows, query_ids)
    rows = [_with_numbers(row) for row in rows if row["reference_id"]]
    for cells, row in zip(rows, results.truth.rows, strict=False):
        if row.details.glide_percent:
            cells["lines"] = list(straight_lines(row))
    return {"queries": query_ids, "columns": columns, "rows": rows, "recordingCells": recording_cells}


def _with_numbers(row: dict[str, str]) -> dict[str, Any]:
    times = {name: row[name].strip().replace(",", ".") for name in (*RANGE_COLUMNS, *EXACT_COLUMNS) if name in row}
    return row | {name: float(text) if re.fullmatch(r"[0-9]+\.?[0-9]*", text) else None for name, text in times.items()}


def _recording_cells(
    sheet: Sequence[Mapping[str, Any]], truth: Sequence[Row], query_ids: Sequence[str]
) -> dict[str, dict[str, str]]:
    """Return the cells that a new row takes from its recording, by the recording's ID."""
    cells = defaultdict[str, dict[str, str]](dict)
    # A column of tags describes recordings, as a station's name does, if no recording has two values in it.
    for column in {column for row in sheet for column in row if column.startswith(TAG_PREFIX)}:
        values = {(row["query_id"], row[column]) for row in sheet if row.get(column)}
        for query_id, cell in values if len(dict(values)) == len(values) else ():
            cells[query_id][column] = cell
    # The collar is that of the recording's cues, or else of the whole sheet.
    collars_s = grouped((row.query_id, row.details.collar_s) for row in truth)
    if widest_s := max((row.details.collar_s for row in truth), default=0):
        for query_id in query_ids:
            cells[query_id]["collar_s"] = f"{max(collars_s[query_id], default=widest_s):g}"
    return cells
