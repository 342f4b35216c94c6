"""`afb match`: write what an index's system finds in queries."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from afb.corpus.finding import find_queries
from afb.runtime.files import PathLike, Paths, as_paths, check_output
from afb.runtime.workers import Job
from afb.systems.loading.specs import Named
from afb.systems.searching.matching import MatchRun, match_files, system_to_search
from fingerprinters.index.catalogue import CATALOGUE_FILE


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
    output = Path(matches_file)
    sources = as_paths(queries)
    folder = Path(index_dir)
    job = Job(threads, fresh=fresh, resume=resume)
    files = find_queries(sources, audio_stream)
    loaded = system_to_search(folder, system, parameters, all_occurrences)
    check_output(output, [*sources, folder / CATALOGUE_FILE], overwrite, may_be_dash=True)
    return match_files(files, folder, loaded, output, job, all_occurrences, precise)
