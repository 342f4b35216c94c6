"""`afb identify`: say which tracks are in some audio, and write no file."""

import shutil
import tempfile
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from datetime import datetime
from pathlib import Path
from typing import IO, Any, NamedTuple, TypeGuard, cast

import numpy as np

from afb.corpus.finding import find_queries
from afb.corpus.tracks import AudioFile
from afb.errors import AfbError, UnreadableAudio
from afb.logs.moments import zone_named
from afb.runtime.files import PathLike, Paths, is_stream
from afb.runtime.staging import file_stamp
from afb.runtime.threads import numpy_on_one_thread
from afb.runtime.workers import Job
from afb.systems.indexing.syncing import stored_credits
from afb.systems.loading.specs import Named
from afb.systems.searching.matching import system_to_search
from afb.systems.searching.monitoring import LIVE
from afb.systems.searching.searcher import Searcher
from afb.systems.searching.starts import Started, later, starts_of
from afb.systems.searching.stitching import in_order
from afb.systems.searching.streams import StreamClock, is_named_pipe
from fingerprinters import Segment
from fingerprinters.index.catalogue import CATALOGUE_FILE, Catalogue

Audio = np.ndarray | bytes | bytearray | memoryview | IO[bytes]
QUERY_ID = "audio"
_MAX_CHANNELS = 32


@contextmanager
def as_files(queries: Paths | Audio, sample_rate_hz: int | None) -> Iterator[Paths]:
    """Yield the queries as paths. An array, bytes or an open file is first written to a temporary file."""
    given: Any = queries
    is_array = isinstance(given, np.ndarray) and given.dtype.kind in "fiu"
    if is_array != (sample_rate_hz is not None):
        raise AfbError("an array of samples needs sample_rate_hz, and no other query does. Give both, or neither.")
    if not (is_array or isinstance(given, bytes | bytearray | memoryview) or hasattr(given, "read")):
        yield given
        return
    with tempfile.TemporaryDirectory(prefix="afb-", ignore_cleanup_errors=True) as folder:
        path = Path(folder, QUERY_ID)
        with path.open("wb") as file:
            if sample_rate_hz is not None:
                _write_samples(given, sample_rate_hz, file)
            elif not hasattr(given, "read"):
                file.write(given)
            elif isinstance(given.read(0), bytes):
                shutil.copyfileobj(given, file)
            else:
                raise AfbError("this file is open for text. Open it with mode 'rb'.")
        yield path


def _write_samples(samples: np.ndarray, rate_hz: int, file: IO[bytes]) -> None:
    import soundfile

    if samples.ndim == 2 and samples.shape[0] < samples.shape[1]:  # channels first, as librosa and PyTorch have them
        samples = samples.T
    if samples.ndim not in (1, 2) or not samples.size or samples.size > _MAX_CHANNELS * len(samples):
        raise AfbError(f"an array of shape {samples.shape} is not audio. Give its samples, with one column a channel.")
    if not 1000 <= rate_hz <= 768_000:
        raise AfbError(f"sample_rate_hz is {rate_hz}. Give the samples in a second, such as 44100.")
    if not np.isfinite(mono := samples.reshape(len(samples), -1).mean(axis=1)).all():
        raise AfbError("the array holds NaN or infinity. Give finite samples.")
    if samples.dtype.kind == "u":
        mono -= 2 ** (8 * samples.itemsize - 1)
    soundfile.write(file, mono / max(1.0, np.abs(mono).max()), int(rate_hz), "FLOAT", format="WAV")


@dataclass(frozen=True)
class Identified(Segment):
    """A segment with its track's names, where the index has them, and its time of day, where that is known."""

    artist: str = ""
    title: str = ""
    isrc: str = ""
    heard_from: datetime | None = None

    @property
    def heard_until(self) -> datetime | None:
        return self.heard_from and later(self.heard_from, self.query_end_s - self.query_begin_s)


Listener = Callable[[str, Identified], None]


@dataclass(frozen=True)
class IdentifyRun:
    """`segments` has a list for each query's ID, which is empty where nothing matched."""

    segments: dict[str, list[Identified]]
    skipped: tuple[str, ...]


def identify(
    queries: Paths | Audio | list[AudioFile],
    index_dir: PathLike | None = None,
    *,
    references: Paths | None = None,
    system: Named | None = None,
    parameters: Mapping[str, Any] | None = None,
    all_occurrences: bool = False,
    on_found: Listener | None = None,
    on_playing: Listener | None = None,
    keep_segments: bool = True,
    sample_rate_hz: int | None = None,
    started: Started | None = None,
    timezone: str | None = None,
    reopen: bool = False,
    audio_stream: int | None = None,
    threads: int | None = None,
) -> IdentifyRun:
    """Find which seconds of which tracks are in clips, long recordings or a live stream.

    Args:
        queries: Folders, audio files, track lists or pipes, which are read together until they end or Ctrl-C. `-` is
            standard input. Or one query called `audio`: an array of samples, a file's bytes, or an open file.
        index_dir: The folder of an index. By default `index`.
        references: Folders, audio files or track lists to compare with, instead of an index.
        system: With `references`, as for `index`. With an index, as for `match`.
        parameters: Values for the system's fields.
        all_occurrences: List every reference and place that holds the audio, not only the best.
        on_found: Called with the query's ID and each segment; for a pipe, soon after the segment has ended.
        on_playing: Called likewise when a track is first heard in a pipe, with the segment so far.
        keep_segments: If false, only `on_found` gets the segments, so that an endless stream takes no more memory.
        sample_rate_hz: Of an array.
        started: When the query began, or a mapping of such times by query ID. It gives `heard_from`. Only pipes can
            share one start. By default a file's is in its track list or its name, and a pipe's is when audio arrives.
        timezone: Of times of day, also of starts without a zone, such as `Europe/Berlin`. By default this machine's.
        reopen: When the writer of a named pipe ends, wait for another, until Ctrl-C.
        audio_stream: Which audio stream to use, from 1, of queries that have several.
        threads: The number of worker processes. By default, one for each core.

    Example:
        >>> for segment in afb.identify("clip.mp3", "index").segments["clip"]:
        ...     print(segment.artist, segment.title, segment.reference_begin_s)
    """
    if references is not None and index_dir is not None:
        raise AfbError("--index and --references both say what to search. Give one of them.")
    job = Job(threads)
    zone = zone_named(timezone)
    segments: dict[str, list[Identified]] = {}
    with ExitStack() as stack:
        if _are_found(queries):
            files = queries
        else:
            files = find_queries(
                stack.enter_context(as_files(cast("Paths | Audio", queries), sample_rate_hz)), audio_stream
            )
        starts = starts_of(files, started, zone)
        if reopen and not any(is_named_pipe(file.path) for file in files):
            raise AfbError("--reopen is for named pipes, and no query is one. Make one with `mkfifo`, or leave it out.")
        folder = stack.enter_context(_index_of(index_dir, references, system, parameters, job))
        _, searcher, catalogue = opened = _open(folder, system, parameters, all_occurrences)
        # A plug-in's code may change before the next call, and the index of `references` is about to be deleted.
        _kept_open[:] = [opened] if searcher.spec.is_built_in and references is None else []
        clocks = {file: StreamClock() for file in files if is_stream(file.path)}

        def identified(file: AudioFile, segment: Segment) -> Identified:
            credits = stored_credits(catalogue, segment.reference_id)._asdict()
            heard_from = clocks[file].at(segment.query_begin_s).astimezone(zone) if file in clocks else None
            if file.id in starts:
                heard_from = later(starts[file.id], segment.query_begin_s)
            return Identified(**vars(segment), **credits, heard_from=heard_from)

        def emit(file: AudioFile, segment: Segment) -> None:
            found = identified(file, segment)
            if keep_segments:
                segments[file.id].append(found)
            if on_found:
                on_found(file.id, found)

        def announce(file: AudioFile, segment: Segment) -> None:
            if on_playing:
                on_playing(file.id, identified(file, segment))

        def give_up(file: AudioFile, error: UnreadableAudio) -> None:
            if len(files) == 1:
                raise error
            if not segments[file.id]:
                del segments[file.id]
            job.skip(str(error))

        streams = searcher.streams(list(clocks), LIVE, job.cores, emit, announce, clocks.get, reopen)
        stack.callback(streams.close)
        # A worker takes longer to start than a clip takes to answer, but only a fresh one has a plug-in's latest code.
        if len(files) == 1 and not clocks and searcher.spec.is_built_in:
            segments[files[0].id] = []
            with numpy_on_one_thread():
                searcher.follow(files[0], emit)
        else:
            for file, answer in _answers(replace(searcher), [file for file in files if file not in clocks], job):
                segments[file.id] = []
                for segment in answer:
                    emit(file, segment)
        segments |= {file.id: [] for file in clocks}
        streams.follow(give_up)
    if not segments:
        raise AfbError("none of the queries could be read, so there is nothing to identify. See the causes above.")
    return IdentifyRun({name: in_order(found, all_occurrences) for name, found in segments.items()}, tuple(job.skipped))


def _are_found(queries: object) -> TypeGuard[list[AudioFile]]:
    """Return whether these are audio files already. The command finds them beforehand, as it needs their names."""
    return isinstance(queries, list) and bool(queries) and all(isinstance(query, AudioFile) for query in queries)


@contextmanager
def _index_of(
    index_dir: PathLike | None,
    references: Paths | None,
    system: Named | None,
    parameters: Mapping[str, Any] | None,
    job: Job,
) -> Iterator[Path]:
    """Yield the folder of the index to search, which for `references` is a temporary one."""
    if references is None:
        yield Path(index_dir or "index")
        return
    from afb.api.index import index

    with tempfile.TemporaryDirectory(prefix="afb-", ignore_cleanup_errors=True) as folder:
        job.skipped += index(references, folder, system=system, parameters=parameters, threads=job.threads).skipped
        yield Path(folder)


class _Opened(NamedTuple):
    identity: object
    searcher: Searcher
    catalogue: Catalogue


_kept_open: list[_Opened] = []  # the last call's, as checking and opening an index takes far longer than a clip does


def _open(folder: Path, system: Named | None, parameters: Mapping[str, Any] | None, all_occurrences: bool) -> _Opened:
    """Return a searcher of the index. It is the last call's, if the files and the settings are the same."""
    files = [folder / CATALOGUE_FILE, *sorted([*folder.glob("*.shard"), *folder.glob("*.derived")])]
    identity = folder.absolute(), list(map(file_stamp, files)), system, dict(parameters or {}), all_occurrences
    for opened in _kept_open:
        if opened.identity == identity:
            return opened
    spec = system_to_search(folder, system, parameters, all_occurrences).spec
    return _Opened(identity, Searcher(spec, folder.absolute(), all_occurrences=all_occurrences), Catalogue.read(folder))


def _answers(searcher: Searcher, files: Sequence[AudioFile], job: Job) -> list[tuple[AudioFile, list[Segment]]]:
    is_plug_in = not searcher.spec.is_built_in
    answers = dict(job.map(searcher, files, "identifying", skip_unreadable=True, is_plug_in=is_plug_in))
    return [(file, answers[file].segments) for file in files if file in answers]
