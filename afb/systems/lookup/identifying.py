"""Say which tracks are in some audio, and write no file."""

import tempfile
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

from afb.corpus.finding import find_queries
from afb.corpus.tracks import AudioFile
from afb.errors import AfbError, UnreadableAudio
from afb.files import PathLike, Paths, is_stream
from afb.systems.loading.specs import Named
from afb.systems.lookup.matching import system_to_search
from afb.systems.lookup.searching import Searcher
from afb.systems.lookup.stitching import in_order
from afb.workers import Job
from fingerprinters import Segment

Listener = Callable[[str, Segment], None]


@dataclass(frozen=True)
class IdentifyRun:
    """`segments` has a list for each query's ID, which is empty where nothing matched."""

    segments: dict[str, list[Segment]]
    skipped: tuple[str, ...]


def identify(
    queries: Paths,
    index_dir: PathLike | None = None,
    *,
    references: Paths | None = None,
    system: Named | None = None,
    parameters: Mapping[str, Any] | None = None,
    all_occurrences: bool = False,
    on_found: Listener | None = None,
    on_playing: Listener | None = None,
    keep_segments: bool = True,
    audio_stream: int | None = None,
    threads: int | None = None,
) -> IdentifyRun:
    """Find which seconds of which tracks are in clips, long recordings or a live stream.

    Args:
        queries: Folders, audio files, track lists or pipes. `-` is standard input, read until its end or Ctrl-C.
        index_dir: The folder of an index. By default `index`.
        references: Folders, audio files or track lists to compare with, instead of an index.
        system: With `references`, as for `index`. With an index, as for `match`.
        parameters: Values for the system's fields.
        all_occurrences: List every reference and place that holds the audio, not only the best.
        on_found: Called with the query's ID and each segment; for a pipe, soon after the segment has ended.
        on_playing: Called likewise when a track is first heard in a pipe, with the segment so far.
        keep_segments: If false, only `on_found` gets the segments, so that an endless stream takes no more memory.
        audio_stream: Which audio stream to use, from 1, of queries that have several.
        threads: The number of worker processes. By default, one for each core.

    Example:
        >>> for segment in afb.identify("clip.mp3", "index").segments["clip"]:
        ...     print(segment.reference_id, segment.reference_begin_s)
    """
    if references is not None and index_dir is not None:
        raise AfbError("--index and --references both say what to search. Give one of them.")
    files, job = find_queries(queries, audio_stream), Job(threads)
    segments: dict[str, list[Segment]] = {}

    def tell(query_id: str, segment: Segment) -> None:
        if keep_segments:
            segments[query_id].append(segment)
        if on_found:
            on_found(query_id, segment)

    with _index_of(index_dir, references, system, parameters, job) as folder:
        own = system_to_search(folder, system, parameters, all_occurrences)
        searcher = Searcher(own.spec, folder.absolute(), all_occurrences=all_occurrences)
        # A worker takes longer to start than a clip takes to answer, but only a fresh one has a plug-in's latest code.
        is_quick = len(files) == 1 and own.spec.is_built_in
        here = [file for file in files if is_quick or is_stream(file.path)]
        for file, found in _answers(searcher, [file for file in files if file not in here], job):
            segments[file.id] = []
            for segment in found:
                tell(file.id, segment)
        for file in here:
            playing = on_playing if on_playing and is_stream(file.path) else lambda *_: None
            try:
                segments[file.id] = []
                searcher.follow(file, partial(tell, file.id), partial(playing, file.id))
                segments[file.id] = in_order(segments[file.id], all_occurrences)
            except UnreadableAudio as error:
                if len(files) == 1:
                    raise
                del segments[file.id]
                job.skip(str(error))
    if not segments:
        raise AfbError("none of the queries could be read, so there is nothing to identify. See the causes above.")
    return IdentifyRun(segments, tuple(job.skipped))


@contextmanager
def _index_of(
    index_dir: PathLike | None,
    references: Paths | None,
    system: Named | None,
    parameters: Mapping[str, Any] | None,
    job: Job,
) -> Iterator[Path]:
    if references is None:
        yield Path(index_dir or "index")
        return
    from afb.systems.library.indexing import index

    with tempfile.TemporaryDirectory(prefix="afb-", ignore_cleanup_errors=True) as folder:
        job.skipped += index(references, folder, system=system, parameters=parameters, threads=job.threads).skipped
        yield Path(folder)


def _answers(searcher: Searcher, files: Sequence[AudioFile], job: Job) -> list[tuple[AudioFile, list[Segment]]]:
    is_plug_in = not searcher.spec.is_built_in
    answers = dict(job.spread(searcher, files, "identifying", skip_unreadable=True, is_plug_in=is_plug_in))
    return [(file, answers[file].segments) for file in files if file in answers]
