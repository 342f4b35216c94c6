"""Search an index for each query, on every core."""

import json
from collections.abc import Mapping, Sequence
from contextlib import closing
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

from afb.corpus.tracks import AudioFile
from afb.errors import AfbError, counted, notices
from afb.formats.matches import write_matches
from afb.formats.spans import Row, Times
from afb.runtime.cache import resumable_map, staged
from afb.runtime.files import is_stream, write_json
from afb.runtime.staging import digest, staging_folder, tree_stamps
from afb.runtime.workers import Job
from afb.systems.indexing.provenance import system_of_index
from afb.systems.loading.describing import System
from afb.systems.loading.specs import Named, SystemSpec, as_refusals
from afb.systems.searching.monitoring import FILE
from afb.systems.searching.searcher import Answer, Searcher
from fingerprinters import Segment
from fingerprinters.index.catalogue import CATALOGUE_FILE, Catalogue


@dataclass(frozen=True)
class MatchRun:
    """What was matched. `skipped` has a message for each file that could not be read."""

    matches_file: Path
    query_count: int
    segment_count: int
    duration_s: float
    skipped: tuple[str, ...]


@as_refusals()
def system_to_search(
    folder: Path, system: Named | None, parameters: Mapping[str, Any] | None, all_occurrences: bool
) -> System:
    """Return the system that made the index, with any search parameters changed."""
    given = None if system is None else SystemSpec.of(system, parameters)
    catalogue = Catalogue.read(folder)
    if not catalogue.tracks:
        raise AfbError(f"{folder} holds no tracks. Add some with `afb index`.")
    loaded = system_of_index(folder, catalogue, parameters, given)
    if all_occurrences and not loaded.lists_occurrences:
        notices.warning(f"{loaded.name} has no `occurrences` method, so --all adds only what `aligned_segments` finds.")
    return loaded


def match_files(
    files: Sequence[AudioFile],
    index_dir: Path,
    system: System,
    output: Path,
    job: Job,
    all_occurrences: bool = False,
    precise: bool = False,
) -> MatchRun:
    """Write the matches file for these queries. An interrupted run goes on where it was."""
    identity = [tree_stamps([index_dir / CATALOGUE_FILE]), system.identity(for_index=False), all_occurrences]
    searcher = Searcher(system.spec, index_dir.absolute(), all_occurrences=all_occurrences)
    with staged(staging_folder(output), output, identity, job, system.declares_inputs) as staging:
        answers = answers_for(searcher, [file for file in files if not is_stream(file.path)], staging, job)
        answers |= _answers_for_pipes(searcher, [file for file in files if is_stream(file.path)], job)
        check_any_readable(answers)
        rows = rows_of(answers)
        write_matches(output, rows, precise=precise)
    duration_s = sum(answer.duration_s for answer in answers.values())
    return MatchRun(output, len(answers), len(rows), duration_s, tuple(job.skipped))


def check_any_readable(answers: Mapping[AudioFile, Answer]) -> None:
    if not answers:
        raise AfbError("none of the queries could be read, so there is nothing to match. See the causes above.")


def rows_of(answers: Mapping[AudioFile, Answer]) -> list[Row]:
    """Return a row for each segment, in the order of the query IDs."""
    return [as_match(file.id, segment) for file in sorted(answers) for segment in answers[file].segments]


def answers_for(
    searcher: Searcher, files: Sequence[AudioFile], folder: Path, job: Job, reports_reuse: bool = True
) -> dict[AudioFile, Answer]:
    """Return the answer to each readable query. Each is stored in the folder at once, and not searched for again."""

    def describe_reused(count: int) -> str:
        return f"{searcher.spec.name}'s answers to {counted(count, 'query', 'queries')}"

    answers = stored_answers(files, folder)
    for file, answer in resumable_map(
        searcher,
        files,
        job,
        "matching",
        is_done=lambda file: file in answers,
        describe_reused=describe_reused if reports_reuse else None,
        size_of=AudioFile.size_bytes,
        skip_unreadable=True,
        is_plug_in=not searcher.spec.is_built_in,
    ):
        answers[file] = answer
        write_json(_answer_file(folder, file), answer._asdict() | {"segments": list(map(asdict, answer.segments))})
    return answers


def stored_answers(files: Sequence[AudioFile], folder: Path) -> dict[AudioFile, Answer]:
    """Return the answers that `answers_for` has stored in the folder for any of these queries."""
    answers = {}
    for file in files:
        if (path := _answer_file(folder, file)).exists():
            record = json.loads(path.read_bytes())
            segments = [Segment(**segment) for segment in record.pop("segments")]
            answers[file] = Answer(segments, **record)
    return answers


def _answer_file(folder: Path, file: AudioFile) -> Path:
    return folder / f"{digest(file.stamp())}.json"


def _answers_for_pipes(searcher: Searcher, pipes: Sequence[AudioFile], job: Job) -> dict[AudioFile, Answer]:
    """Return the answer for each pipe that gave audio. They are read together, as one program may write them all."""
    found: dict[AudioFile, list[Segment]] = {pipe: [] for pipe in pipes}
    with closing(searcher.streams(pipes, FILE, job.cores, lambda pipe, segment: found[pipe].append(segment))) as piped:
        piped.follow(lambda _, error: job.skip(str(error)))
    return {
        stream.file: searcher.with_segments(Answer([], stream.duration_s, 0, 0), found[stream.file])
        for stream in piped.streams
        if stream.duration_s
    }


def as_match(query_id: str, segment: Segment) -> Row:
    return Row(query_id, segment.reference_id, Times(*segment.times_s), segment.score, segment.extras)
