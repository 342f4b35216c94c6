"""`afb identify`: say which tracks are in some audio, and write no file."""

import shutil
import tempfile
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass, replace
from datetime import datetime
from pathlib import Path
from typing import IO, Any

import numpy as np

from afb.audio import mixed_down
from afb.audio.io.decoding import to_mono
from afb.corpus.finding import find_queries
from afb.corpus.tracks import AudioFile
from afb.errors import AfbError, UnreadableAudio
from afb.logs.moments import zone_named
from afb.runtime.files import PathLike, Paths, is_stream
from afb.runtime.staging import tree_stamps
from afb.runtime.threads import numpy_on_one_thread
from afb.runtime.workers import Job
from afb.systems.indexing.syncing import stored_credits
from afb.systems.loading.specs import Named
from afb.systems.searching.matching import open_searcher
from afb.systems.searching.monitoring import LIVE
from afb.systems.searching.searcher import Answer, Searcher
from afb.systems.searching.starts import Started, later, query_starts
from afb.systems.searching.stitching import in_order
from afb.systems.searching.streams import Heard, Streams, is_named_pipe
from fingerprinters import Segment
from fingerprinters.index.catalogue import CHECKED_FILE

Audio = np.ndarray | bytes | bytearray | memoryview | IO[bytes]
QUERY_ID = "audio"
_MAX_CHANNELS = 32
# The last call's, as checking and opening an index takes far longer than a clip does.
_kept_open: list[tuple[object, Searcher]] = []


@contextmanager
def _as_files(queries: Paths | Audio, sample_rate_hz: int | None) -> Iterator[Paths]:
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
    if not np.isfinite(samples).all():
        raise AfbError("the array holds NaN or infinity. Give finite samples.")
    channels = samples.reshape(len(samples), -1).astype(np.float32)
    if samples.dtype.kind == "u":
        channels -= 2 ** (8 * samples.itemsize - 1)
    mono = to_mono(channels) if channels.shape[1] == 2 else mixed_down(channels)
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
    job, zone = Job(threads), zone_named(timezone)
    segments: dict[str, list[Identified]] = {}
    with ExitStack() as stack:
        files: Any = queries
        if not (isinstance(files, list) and files and isinstance(files[0], AudioFile)):  # as the command gives them
            files = find_queries(stack.enter_context(_as_files(files, sample_rate_hz)), audio_stream)
        starts = query_starts(files, started, zone)
        if reopen and not any(is_named_pipe(file.path) for file in files):
            raise AfbError("--reopen is for named pipes, and no query is one. Make one with `mkfifo`, or leave it out.")
        if references is None:
            searcher = _open(Path(index_dir or "index"), system, parameters, all_occurrences)
        else:
            from afb.api.index import index

            folder = stack.enter_context(tempfile.TemporaryDirectory(prefix="afb-", ignore_cleanup_errors=True))
            job.skipped += index(references, folder, system=system, parameters=parameters, threads=threads).skipped
            searcher = open_searcher(Path(folder), system, parameters, all_occurrences)

        def emit(file: AudioFile, heard: Heard) -> None:
            segment, heard_from = heard.segment, heard.time_of_day and heard.time_of_day.astimezone(zone)
            if file.id in starts:
                heard_from = later(starts[file.id], segment.query_begin_s)
            credits = stored_credits(searcher.opened[1], segment.reference_id)._asdict()
            found = Identified(**vars(segment), **credits, heard_from=heard_from)
            if keep_segments and heard.has_ended:
                segments[file.id].append(found)
            if listener := on_found if heard.has_ended else on_playing:
                listener(file.id, found)

        def give_up(file: AudioFile, error: UnreadableAudio) -> None:
            if len(files) == 1:
                raise error
            if not segments[file.id]:
                del segments[file.id]
            job.skip(str(error))

        pipes = [file for file in files if is_stream(file.path)]
        streams = stack.enter_context(closing(Streams(pipes, searcher, LIVE, job.cores, reopen)))
        # A worker takes longer to start than a clip takes to answer, but only a fresh one has a plug-in's latest code.
        if len(files) == 1 and not pipes and searcher.system.spec.is_built_in:
            stack.enter_context(numpy_on_one_thread())
            by_file: Mapping[AudioFile, Iterable[Segment]] = {files[0]: searcher.follow(files[0], Answer())}
        else:
            by_file = _search_in_workers(searcher, [file for file in files if file not in pipes], job)
        for file, file_segments in by_file.items():
            segments[file.id] = []
            for segment in file_segments:
                emit(file, Heard(segment))
        segments |= {pipe.id: [] for pipe in pipes}
        streams.follow(emit, give_up)
    job.check_any_read(segments, "queries")
    return IdentifyRun({name: in_order(found, all_occurrences) for name, found in segments.items()}, tuple(job.skipped))


def _open(folder: Path, system: Named | None, parameters: Mapping[str, Any] | None, all_occurrences: bool) -> Searcher:
    """Return a searcher of the index. It is the last call's, if the files and the settings are the same."""
    stamps = tree_stamps(path for path in sorted(folder.glob("*")) if path.name != CHECKED_FILE and path.is_file())
    identity = stamps, system, dict(parameters or {}), all_occurrences
    searcher = next((searcher for known, searcher in _kept_open if known == identity), None)
    searcher = searcher or open_searcher(folder, system, parameters, all_occurrences)
    _kept_open[:] = [(identity, searcher)] if searcher.system.spec.is_built_in else []  # a plug-in's code may change
    return searcher


def _search_in_workers(searcher: Searcher, files: Sequence[AudioFile], job: Job) -> dict[AudioFile, list[Segment]]:
    is_plug_in = not searcher.system.spec.is_built_in
    answers = dict(job.map(replace(searcher), files, "identifying", skip_unreadable=True, is_plug_in=is_plug_in))
    job.replay(message for answer in answers.values() for message in answer.warnings)
    return {file: answers[file].segments for file in files if file in answers}
