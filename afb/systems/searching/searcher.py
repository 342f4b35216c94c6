"""Ask one system about one query, and check what it answers."""

import math
import pickle
import sys
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import closing, redirect_stdout
from dataclasses import dataclass, replace
from functools import cached_property, partial
from pathlib import Path
from typing import Any, NamedTuple

from afb.audio import Samples
from afb.audio.io.pipes import mono_stream
from afb.corpus.tracks import AudioFile
from afb.errors import AfbError, notices
from afb.formats.spans import ID_COLUMNS, RANGE_COLUMNS, Times
from afb.runtime.workers.local import Pool
from afb.systems.loading.embeddings import ONLY_FILES, StoredVectors, for_file
from afb.systems.loading.specs import SystemSpec, as_refusals
from afb.systems.searching.monitoring import FILE, Monitor, Pace
from afb.systems.searching.stitching import Stitcher, in_order
from afb.systems.searching.streams import Stream, StreamClock, Streams
from fingerprinters import Embedder, Fingerprinter, FingerprinterError, Index, Segment

_PAST_THE_END_S = 5  # a system may count in windows, of which the last is padded
_WARM_UP_S = 20

Listener = Callable[[AudioFile, Segment], None]


class Answer(NamedTuple):
    """One query's segments, and how long the system took: by the clock, as it may use threads or a GPU."""

    segments: list[Segment]
    duration_s: float
    extraction_s: float
    search_s: float
    choices: Mapping[str, object] | None = None  # the settings that the system chose by itself


@dataclass
class _Timing:
    extraction_s: float = 0.0
    search_s: float = 0.0


class _OpenIndex(NamedTuple):
    tracks: Index
    durations_s: dict[str, float]  # by track ID


def _ignore(file: AudioFile, segment: Segment) -> None:
    pass


def _analysed_clips(system: Fingerprinter, samples: Samples, spans_s: Sequence[tuple[float, float]]) -> Iterator[Any]:
    """Yield each clip as the system describes it. An embedder's windows are embedded once for all the clips.

    That is not done for a model with its own `embed_track`, as it might hear beyond the clip.
    """
    kind = type(system)
    embeds_windows = issubclass(kind, Embedder) and kind.embed_track is Embedder.embed_track
    whole = system.analyse(samples) if embeds_windows else None
    for begin_s, length_s in spans_s:
        clip = whole.clip(begin_s, length_s, system.window_s) if whole and isinstance(system, Embedder) else None
        if clip is None and isinstance(system, StoredVectors):
            raise AfbError(
                f"no stored window of {system.window_s:g} s fits in a clip of {length_s:g} s. Use shorter ones."
            )
        first = round(begin_s * system.sample_rate_hz)
        yield clip or system.analyse(samples[first : first + round(length_s * system.sample_rate_hz)])


@dataclass
class Searcher:
    """Answers queries from one index. Each worker gets a copy, and makes the fingerprinter and maps the index once."""

    spec: SystemSpec
    index_dir: Path
    ranked: bool = False
    warms_up: bool = False  # search once beforehand, so that loading a model does not count as its time
    all_occurrences: bool = False

    @cached_property
    def _fingerprinter(self) -> Fingerprinter:
        with redirect_stdout(sys.stderr):
            return self.spec.build()

    @cached_property
    def _opened(self) -> _OpenIndex:
        with as_refusals():
            index, catalogue = Index.with_catalogue(self.index_dir, verify=False)
        return _OpenIndex(index, {name: entry["duration_s"] for name, entry in catalogue.tracks.items()})

    def __call__(self, file: AudioFile) -> Answer:
        segments: list[Segment] = []
        return self.with_segments(self.follow(file, lambda _, segment: segments.append(segment)), segments)

    def with_segments(self, answer: Answer, segments: list[Segment]) -> Answer:
        """Return the answer with its segments: in the system's own order, unless several windows found them."""
        if answer.duration_s > FILE.step_s and not self.ranked:
            segments = in_order(segments, self.all_occurrences)
        return answer._replace(segments=segments)

    def follow(self, file: AudioFile, on_found: Listener) -> Answer:
        """Pass each of a file's segments to `on_found`, and return an answer that has only its duration and times."""
        timing = _Timing()
        monitor = self._monitor(file, FILE, on_found, _ignore, timing)
        rate_hz = monitor.rate_hz
        if self._needs_whole_query:
            for segment in monitor.search(samples := file.mono(rate_hz)):
                on_found(file, segment)
            return Answer([], len(samples) / rate_hz, timing.extraction_s, timing.search_s, self._choices)
        with closing(mono_stream(file.path, rate_hz, file.audio_stream)) as blocks:
            monitor.run(blocks)
        return Answer([], monitor.frames / rate_hz, timing.extraction_s, timing.search_s, self._choices)

    def clips(self, task: tuple[AudioFile, Sequence[tuple[float, float]]]) -> list[tuple[list[Segment], list[Segment]]]:
        """Return each clip's ranking and its segments. A clip is a begin in the file and a length, in seconds."""
        file, spans_s = task
        system, index = for_file(self._fingerprinter, file), self._opened.tracks
        samples, answers = file.mono(system.sample_rate_hz), []
        with self.spec.at_work(f"matching {file.path}"), redirect_stdout(sys.stderr):
            for query, (_, length_s) in zip(_analysed_clips(system, samples, spans_s), spans_s, strict=True):
                ranked = [self._checked(segment, length_s) for segment in system.rank(query, index)]
                accepted = [self._checked(segment, length_s) for segment in system.search(query, index)]
                answers.append((ranked, accepted))
        return answers

    def streams(
        self,
        pipes: Sequence[AudioFile],
        pace: Pace,
        cores: int,
        on_found: Listener,
        on_playing: Listener = _ignore,
        clock_of: Callable[[AudioFile], StreamClock | None] = lambda _: None,
        reopen: bool = False,
    ) -> Streams:
        """Return the pipes' streams, whose reading has begun."""
        if pipes and self._needs_whole_query:
            raise AfbError(ONLY_FILES)
        monitors = {pipe: self._monitor(pipe, pace, on_found, on_playing, _Timing()) for pipe in pipes}
        streams = [Stream(pipe, monitor, clock_of(pipe)) for pipe, monitor in monitors.items()]
        worker_count = min(cores, len(pipes))
        # A fresh copy, as this one holds the open index.
        pool = Pool(pickle.dumps(replace(self)._search_window), worker_count) if worker_count > 1 else None
        return Streams(streams, reopen, pool)

    def _search_window(self, task: tuple[AudioFile, Samples]) -> list[Segment]:
        file, samples = task
        return self._search(for_file(self._fingerprinter, file), samples, file, _Timing())

    def _monitor(
        self, file: AudioFile, pace: Pace, on_found: Listener, on_playing: Listener, timing: _Timing
    ) -> Monitor:
        system = for_file(self._fingerprinter, file)
        self._choices: Mapping[str, object] | None = None

        def search(samples: Samples) -> list[Segment]:
            if self.warms_up:
                self.warms_up = False
                some = samples if isinstance(system, StoredVectors) else samples[: _WARM_UP_S * system.sample_rate_hz]
                self._search(system, some, file, _Timing())
            return self._search(system, samples, file, timing)

        stitcher = Stitcher(self._opened.durations_s, self.all_occurrences)
        return Monitor(
            search, system.sample_rate_hz, pace, stitcher, partial(on_found, file), partial(on_playing, file)
        )

    @property
    def _needs_whole_query(self) -> bool:
        return self.ranked or isinstance(self._fingerprinter, StoredVectors)

    def _search(self, system: Fingerprinter, samples: Samples, file: AudioFile, timing: _Timing) -> list[Segment]:
        index = self._opened.tracks
        method = system.rank if self.ranked else system.occurrences if self.all_occurrences else system.search
        # A plug-in's print() must not end up among the results.
        with self.spec.at_work(f"matching {file.path}"), redirect_stdout(sys.stderr):
            started = time.perf_counter()
            query = system.analyse(samples)
            analysed = time.perf_counter()
            segments = list(method(query, index))
            timing.extraction_s += analysed - started
            timing.search_s += time.perf_counter() - analysed
            if isinstance(system, Embedder):
                self._choices = system.choices(query, index)
            segments = [self._checked(segment, len(samples) / system.sample_rate_hz) for segment in segments]
        return in_order(segments, True) if self.all_occurrences else segments

    def _checked(self, segment: Segment, duration_s: float) -> Segment:
        """Return the segment with plain Python values, or refuse it if it is invalid."""
        name = self.spec.name
        times_s = Times(*map(float, segment.times_s))
        if segment.reference_id not in self._opened.durations_s:
            problem = "names no track of the index. Use `index.track_ids[track]`"
        elif not all(map(math.isfinite, [*times_s, segment.score])):
            problem = "has a time or a score that is not a number. Correct the plug-in"
        elif times_s.reference_end_s < times_s.reference_begin_s or times_s.query_end_s < times_s.query_begin_s:
            problem = "ends before it begins. Give ends, not lengths"
        elif set(segment.extras) & {*ID_COLUMNS, *RANGE_COLUMNS, "score"}:
            problem = "has an extra with the name of a standard column. Rename it"
        else:
            if times_s.query_end_s > 1.5 * duration_s + _PAST_THE_END_S:
                notices.warning(f"{name} reports times far past the end of a query. Check that they are in seconds.")
            extras = {str(key): float(value) for key, value in segment.extras.items()}
            return Segment(str(segment.reference_id), *times_s, float(segment.score), extras)
        raise FingerprinterError(f"{name} gave {segment}, which {problem}.")
