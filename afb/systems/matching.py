"""Search an index for each query, on every core."""

import json
import math
import time
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from afb.corpus.finding import find_audio
from afb.corpus.tracks import AudioFile
from afb.errors import AfbError, counted, notices
from afb.files import PathLike, Paths, as_paths, check_output, write_json
from afb.formats.matches import Match, write_matches
from afb.formats.spans import ID_COLUMNS, RANGE_COLUMNS, Span
from afb.staging import digest, file_stamp, say_reused, staged, staging_folder
from afb.systems.blueprints import Blueprint, Named, as_refusals
from afb.systems.embeddings import about
from afb.systems.inputs import Event, Inputs, take_events
from afb.systems.loading import System
from afb.systems.provenance import system_of_index
from afb.workers import Job
from fingerprinters import Fingerprinter, FingerprinterError, Index, Segment
from fingerprinters.index.catalogue import CATALOGUE_FILE, Catalogue

_PAST_THE_END_S = 5  # a system may count in windows, of which the last is padded


@dataclass(frozen=True)
class MatchRun:
    """What was matched. `skipped` has a message for each file that could not be read."""

    matches_file: Path
    query_count: int
    segment_count: int
    duration_s: float
    skipped: tuple[str, ...]


class Answer(NamedTuple):
    """One query's segments, and how long the system took: by the clock, as it may use threads or a GPU."""

    segments: list[Segment]
    duration_s: float
    extraction_s: float
    search_s: float


@dataclass
class Searcher:
    """Sent to each worker, which makes the fingerprinter and maps the index once."""

    blueprint: Blueprint
    index_dir: Path
    ranked: bool = False
    warms_up: bool = False  # answer the first query twice, so that loading a model does not count as its time

    @cached_property
    def _fingerprinter(self) -> Fingerprinter:
        return self.blueprint.build()

    @cached_property
    def _index(self) -> Index:
        with as_refusals():
            return Index.open(self.index_dir, verify=False)

    @cached_property
    def _track_ids(self) -> set[str]:
        return set(self._index.track_ids)

    def __call__(self, file: AudioFile) -> tuple[Answer, list[Event]]:
        samples = file.mono(self._fingerprinter.sample_rate_hz)
        if self.warms_up:
            self.warms_up = False
            self._answer(samples, file)
        return self._answer(samples, file), take_events()

    def _answer(self, samples: np.ndarray, file: AudioFile) -> Answer:
        system, index = about(self._fingerprinter, file), self._index
        duration_s = len(samples) / system.sample_rate_hz
        with self.blueprint.at_work(f"matching {file.path}"):
            started = time.perf_counter()
            query = system.analyse(samples)
            analysed = time.perf_counter()
            segments = list((system.rank if self.ranked else system.search)(query, index))
            times_s = analysed - started, time.perf_counter() - analysed
            return Answer([self._checked(segment, duration_s) for segment in segments], duration_s, *times_s)

    def _checked(self, segment: Segment, duration_s: float) -> Segment:
        name, times_s = self.blueprint.name, [float(time_s) for time_s in list(vars(segment).values())[1:5]]
        if segment.reference_id not in self._track_ids:
            problem = "names no track of the index. Use `index.track_ids[track]`"
        elif not all(map(math.isfinite, [*times_s, segment.score])):
            problem = "has a time or a score that is not a number. Correct the plug-in"
        elif times_s[1] < times_s[0] or times_s[3] < times_s[2]:
            problem = "ends before it begins. Give ends, not lengths"
        elif set(segment.extras) & {*ID_COLUMNS, *RANGE_COLUMNS, "score"}:
            problem = "has an extra with the name of a standard column. Rename it"
        else:
            if times_s[3] > 1.5 * duration_s + _PAST_THE_END_S:
                notices.warning(f"{name} reports times far past the end of a query. Check that they are in seconds.")
            extras = {str(key): float(value) for key, value in segment.extras.items()}
            return Segment(str(segment.reference_id), *times_s, float(segment.score), extras)  # type: ignore
        raise FingerprinterError(f"{name} gave {segment}, which {problem}.")


def match(
    queries: Paths,
    index_dir: PathLike = "index",
    matches_file: PathLike = "matches.csv",
    *,
    system: Named | None = None,
    parameters: Mapping[str, Any] | None = None,
    audio_stream: int | None = None,
    overwrite: bool = False,
    fresh: bool = False,
    threads: int | None = None,
) -> MatchRun:
    """Write the segments that an index's system finds in queries.

    Args:
        queries: Folders, audio files or track lists.
        index_dir: The folder of an index.
        matches_file: The file to write.
        system: The object that made the index, if that was in an earlier session and no import can make it.
        parameters: Values for those of the system's fields that only affect the search, such as `min_score`.
        audio_stream: Which audio stream to use, from 1, of files that have several. By default, the player's choice.
        overwrite: Replace an existing `matches_file`.
        fresh: Do not resume an interrupted run.
        threads: The number of worker processes. By default, one for each core.

    Example:
        >>> afb.match("queries", "index", "matches.csv", parameters={"min_score": 12}).segment_count
    """
    output, sources, folder, job = Path(matches_file), as_paths(queries), Path(index_dir), Job(threads, fresh=fresh)
    files = find_audio(sources, "queries", audio_stream)
    with as_refusals():
        given = None if system is None else Blueprint.of(system, parameters)
        own = system_of_index(folder, Catalogue.read(folder), parameters, given)
    check_output(output, [*sources, folder / CATALOGUE_FILE], overwrite)
    return match_files(files, folder, own, output, job)[0]


def match_files(
    files: Sequence[AudioFile], index_dir: Path, system: System, output: Path, job: Job
) -> tuple[MatchRun, Inputs]:
    identity = [file_stamp(index_dir / CATALOGUE_FILE), system.identity(for_index=False)]
    with staged(staging_folder(output), output, identity, job.fresh) as staging:
        answers, inputs = answers_for(Searcher(system.blueprint, index_dir.absolute()), system, files, staging, job)
        if not answers:
            raise AfbError("none of the queries could be read, so there is nothing to match. See the causes above.")
        rows = [as_match(file.id, segment) for file in sorted(answers) for segment in answers[file].segments]
        write_matches(output, rows)
    duration_s = sum(answer.duration_s for answer in answers.values())
    return MatchRun(output, len(answers), len(rows), duration_s, tuple(job.skipped)), inputs


def answers_for(
    searcher: Searcher, system: System, files: Sequence[AudioFile], folder: Path, job: Job
) -> tuple[dict[AudioFile, Answer], Inputs]:
    """Each answer is kept in the folder as soon as it is known, and not sought again."""
    is_from_this_run, ledger = folder in job.finished, system.ledger(folder, job)
    kept = {file: folder / f"{digest(file.stamp())}.json" for file in files}
    answers = {}
    for file in files:
        if kept[file].exists():
            segments, *figures = json.loads(kept[file].read_bytes())
            answers[file] = Answer([Segment(**segment) for segment in segments], *figures)
    if answers and not is_from_this_run:
        say_reused(f"{system.name}'s answers to {counted(len(answers), 'query', 'queries')}")
    to_do = [file for file in files if file not in answers]
    for file, (answer, events) in job.spread(
        searcher, to_do, "matching", skip_unreadable=True, is_plug_in=not system.blueprint.is_built_in
    ):
        answers[file] = answer
        ledger.note(events)
        write_json(kept[file], [list(map(asdict, answer.segments)), *answer[1:]])
    return answers, ledger.inputs


def as_match(query_id: str, segment: Segment) -> Match:
    times_s = segment.reference_begin_s, segment.reference_end_s, segment.query_begin_s, segment.query_end_s
    return Match(query_id, segment.reference_id, Span.around(times_s), segment.score, segment.extras, times_s)
