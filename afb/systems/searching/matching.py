"""Search an index for each query, on every core."""

import json
from collections.abc import Mapping, Sequence
from contextlib import closing
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

from afb.corpus.tracks import AudioFile
from afb.errors import AfbError, counted, notices
from afb.formats.matches import Match, write_matches
from afb.formats.spans import Span, Times
from afb.runtime.cache import say_reused, staged
from afb.runtime.files import is_stream, write_json
from afb.runtime.staging import digest, file_stamp, staging_folder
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
    given, catalogue = None if system is None else SystemSpec.of(system, parameters), Catalogue.read(folder)
    if not catalogue.tracks:
        raise AfbError(f"{folder} holds no tracks. Add some with `afb index`.")
    own = system_of_index(folder, catalogue, parameters, given)
    if all_occurrences and not own.lists_occurrences:
        notices.warning(f"{own.name} has no `occurrences` method, so --all adds only what `aligned_segments` finds.")
    return own


def match_files(
    files: Sequence[AudioFile],
    index_dir: Path,
    system: System,
    output: Path,
    job: Job,
    all_occurrences: bool = False,
    precise: bool = False,
) -> tuple[MatchRun, list[Answer]]:
    identity = [file_stamp(index_dir / CATALOGUE_FILE), system.identity(for_index=False), all_occurrences]
    searcher = Searcher(system.spec, index_dir.absolute(), all_occurrences=all_occurrences)
    with staged(staging_folder(output), output, identity, job, system.is_vouched_for) as staging:
        answers = answers_for(searcher, [f for f in files if not is_stream(f.path)], staging, job)
        answers |= _answers_for_pipes(searcher, [f for f in files if is_stream(f.path)], job)
        if not answers:
            raise AfbError("none of the queries could be read, so there is nothing to match. See the causes above.")
        rows = [as_match(file.id, segment) for file in sorted(answers) for segment in answers[file].segments]
        write_matches(output, rows, precise=precise)
    duration_s = sum(answer.duration_s for answer in answers.values())
    return MatchRun(output, len(answers), len(rows), duration_s, tuple(job.skipped)), list(answers.values())


def answers_for(
    searcher: Searcher, files: Sequence[AudioFile], folder: Path, job: Job, tells_reuse: bool = True
) -> dict[AudioFile, Answer]:
    """Each answer is kept in the folder as soon as it is known, and not sought again."""
    kept = {file: folder / f"{digest(file.stamp())}.json" for file in files}
    answers = {}
    for file in files:
        if kept[file].exists():
            segments, *figures = json.loads(kept[file].read_bytes())
            answers[file] = Answer([Segment(**segment) for segment in segments], *figures)
    if answers and tells_reuse:
        say_reused(f"{searcher.spec.name}'s answers to {counted(len(answers), 'query', 'queries')}", job)
    to_do = [file for file in files if file not in answers]
    is_plug_in = not searcher.spec.is_built_in
    for file, answer in job.map(searcher, to_do, "matching", skip_unreadable=True, is_plug_in=is_plug_in):
        answers[file] = answer
        write_json(kept[file], [list(map(asdict, answer.segments)), *answer[1:]])
    return answers


def _answers_for_pipes(searcher: Searcher, pipes: Sequence[AudioFile], job: Job) -> dict[AudioFile, Answer]:
    """They are read together, as one program may be writing them all."""
    found: dict[AudioFile, list[Segment]] = {pipe: [] for pipe in pipes}
    with closing(searcher.streams(pipes, FILE, lambda pipe, segment: found[pipe].append(segment))) as piped:
        piped.follow(lambda _, error: job.skip(str(error)))
    return {
        stream.file: searcher.with_segments(Answer([], stream.heard_s, 0, 0), found[stream.file])
        for stream in piped.streams
        if stream.heard_s
    }


def as_match(query_id: str, segment: Segment) -> Match:
    times_s = Times(*segment.times_s)
    return Match(query_id, segment.reference_id, Span.around(times_s), segment.score, segment.extras, times_s)
