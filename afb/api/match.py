"""`afb match`: write what an index's system finds in queries."""

from collections.abc import Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from afb.corpus.finding import find_queries
from afb.corpus.tracks import AudioFile
from afb.formats.matches import write_matches
from afb.runtime.cache import staged
from afb.runtime.files import PathLike, Paths, as_paths, check_output, is_stream
from afb.runtime.staging import staging_folder, tree_stamps
from afb.runtime.workers import Job
from afb.systems.loading.specs import Named
from afb.systems.searching.matching import Answers, answers_for, as_rows, open_searcher
from afb.systems.searching.monitoring import FILE
from afb.systems.searching.searcher import Answer, Searcher
from afb.systems.searching.streams import Streams
from fingerprinters import Segment
from fingerprinters.index.catalogue import CATALOGUE_FILE


@dataclass(frozen=True)
class MatchRun:
    """What was matched. `skipped` has a message for each file that could not be read."""

    matches_file: Path
    query_count: int
    segment_count: int
    duration_s: float
    skipped: tuple[str, ...]


def match(
    queries: Paths,
    index_dir: PathLike = "index",
    matches_file: PathLike = "matches.csv",
    *,
    system: Named | None = None,
    parameters: Mapping[str, Any] | None = None,
    all_occurrences: bool = False,
    precise: bool = False,
    audio_stream: int | None = None,
    overwrite: bool = False,
    fresh: bool = False,
    resume: bool = False,
    threads: int | None = None,
) -> MatchRun:
    """Write the segments that an index's system finds in queries.

    Args:
        queries: Folders, audio files, track lists or pipes. `-` is standard input.
        index_dir: The folder of an index.
        matches_file: The file to write, or `-` for standard output.
        system: The object that made the index, if that was in another process and no import can make it.
        parameters: Values for those of the system's fields that only affect the search, such as `min_score`.
        all_occurrences: List every reference and place that holds the audio, not only the best.
        precise: Write times to the millisecond, instead of rounding them outward to whole seconds.
        audio_stream: Which audio stream to use, from 1, of files that have several. By default, the player's choice.
        overwrite: Replace an existing file of matches.
        fresh: Do not resume an interrupted run.
        resume: Reuse the work of plug-ins and programs too, though they declare no `files_read`.
        threads: The number of worker processes. By default, one for each core.

    Example:
        >>> afb.match("queries", "index", "matches.csv", parameters={"min_score": 12}).segment_count
    """
    output, sources, catalogue_file = Path(matches_file), as_paths(queries), Path(index_dir, CATALOGUE_FILE)
    job = Job(threads, fresh=fresh, resume=resume)
    files = find_queries(sources, audio_stream)
    searcher = open_searcher(Path(index_dir), system, parameters, all_occurrences)
    check_output(output, [*sources, catalogue_file], overwrite, may_be_dash=True)
    identity = [tree_stamps([catalogue_file]), searcher.system.identity(for_index=False), all_occurrences]
    with staged(staging_folder(output), output, identity, job, searcher.system.declares_inputs) as staging:
        answers = answers_for(searcher, [file for file in files if not is_stream(file.path)], staging, job)
        answers |= _answers_for_pipes(searcher, [file for file in files if is_stream(file.path)], job)
        job.check_any_read(answers, "queries")
        write_matches(output, rows := as_rows(answers), precise=precise)
    duration_s = sum(answer.duration_s for answer in answers.values())
    return MatchRun(output, len(answers), len(rows), duration_s, tuple(job.skipped))


def _answers_for_pipes(searcher: Searcher, pipes: Sequence[AudioFile], job: Job) -> Answers:
    """Return the answer for each pipe that gave audio. They are read together, as one program may write them all."""
    found: dict[AudioFile, list[Segment]] = {pipe: [] for pipe in pipes}
    with closing(Streams(pipes, searcher, FILE, job.cores, reopen=False)) as piped:
        piped.follow(
            lambda pipe, heard: found[pipe].append(heard.segment) if heard.has_ended else None,
            lambda _, error: job.skip(str(error)),
        )
    durations_s = {stream.file: stream.duration_s for stream in piped.streams if stream.duration_s}
    return {pipe: Answer(searcher.ordered(found[pipe], time_s), time_s) for pipe, time_s in durations_s.items()}
