"""Ask one system about one query, and check what it answers."""

import math
import time
from collections.abc import Iterable, Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass, field
from functools import cached_property, partial
from pathlib import Path
from typing import Any

from afb.audio import Samples
from afb.audio.io.pipes import mono_stream
from afb.corpus.tracks import AudioFile
from afb.errors import AfbError, notices, warnings_collected
from afb.formats.spans import ID_COLUMNS, RANGE_COLUMNS, Times
from afb.systems.loading.describing import System
from afb.systems.loading.embeddings import StoredVectors, for_file
from afb.systems.loading.specs import as_refusals
from afb.systems.searching.monitoring import FILE, Pace, Search, monitor
from afb.systems.searching.stitching import Stitcher, in_order
from fingerprinters import Embedder, Fingerprinter, Index, Segment
from fingerprinters.index.catalogue import Catalogue

_PAST_THE_END_S = 5  # a system may count in windows, of which the last is padded
_WARM_UP_S = 20


@dataclass
class Answer:
    """One query's segments, and how long the system took: by the clock, as it may use threads or a GPU."""

    segments: list[Segment] = field(default_factory=list)
    duration_s: float = 0
    extraction_s: float = 0
    search_s: float = 0
    choices: dict[str, Any] = field(default_factory=dict)  # the settings that the system chose by itself
    warnings: list[str] = field(default_factory=list)  # to be given again when the answer is reused


@dataclass
class Searcher:
    """Answers queries from one index. Each worker gets a copy, and makes the fingerprinter and maps the index once."""

    system: System
    index_dir: Path
    ranked: bool = False
    warms_up: bool = False  # search once beforehand, so that loading a model does not count as its time
    all_occurrences: bool = False

    @cached_property
    def _fingerprinter(self) -> Fingerprinter:
        return self.system.spec.build()

    @cached_property
    def opened(self) -> tuple[Index, Catalogue]:
        with as_refusals():
            return Index.with_catalogue(self.index_dir, verify=False)

    @cached_property
    def _durations_s(self) -> dict[str, float]:
        return {track_id: entry["duration_s"] for track_id, entry in self.opened[1].tracks.items()}

    def __call__(self, file: AudioFile) -> Answer:
        answer = Answer()
        with warnings_collected(answer.warnings):
            if self.ranked or isinstance(self._fingerprinter, StoredVectors):  # these need the whole query at once
                samples = file.mono(self.system.sample_rate_hz)
                answer.segments = self._search(file, answer, samples)
                answer.duration_s = len(samples) / self.system.sample_rate_hz
            else:
                segments = list(self.follow(file, answer))
                answer.segments = self.ordered(segments, answer.duration_s)
        return answer

    def ordered(self, segments: list[Segment], duration_s: float) -> list[Segment]:
        """Return a query's segments in the system's own order, unless several windows found them."""
        return in_order(segments, self.all_occurrences) if duration_s > FILE.step_s else segments

    def follow(self, file: AudioFile, answer: Answer) -> Iterator[Segment]:
        """Yield a file's segments as they are found, and add its duration and the times to the answer."""

        def counted(blocks: Iterable[Samples]) -> Iterator[Samples]:
            for block in blocks:
                answer.duration_s += len(block) / self.system.sample_rate_hz
                yield block

        with closing(mono_stream(file.path, self.system.sample_rate_hz, file.audio_stream)) as blocks:
            found = self.monitor(counted(blocks), partial(self._search, file, answer), FILE)
            yield from (segment for segment, has_ended in found if has_ended)

    def monitor(self, blocks: Iterable[Samples], search: Search, pace: Pace) -> Iterator[tuple[Segment, bool]]:
        stitcher = Stitcher(self._durations_s, self.all_occurrences)
        return monitor(blocks, search, self.system.sample_rate_hz, pace, stitcher)

    def search_window(self, task: tuple[AudioFile, Samples]) -> list[Segment]:
        return self._search(task[0], Answer(), task[1])

    def _search(self, file: AudioFile, answer: Answer, samples: Samples) -> list[Segment]:
        system, (index, _) = for_file(self._fingerprinter, file), self.opened
        if self.warms_up:
            self.warms_up = False
            count = len(samples) if isinstance(system, StoredVectors) else _WARM_UP_S * system.sample_rate_hz
            self._search(file, Answer(), samples[:count])
        method = system.rank if self.ranked else system.occurrences if self.all_occurrences else system.search
        with self.system.spec.at_work(f"matching {file.path}"):
            started = time.perf_counter()
            query = system.analyse(samples)
            analysed = time.perf_counter()
            if (returned := method(query, index)) is None:
                raise AfbError(f"{self.system.name}'s {method.__name__} returned nothing. Return a list of segments.")
            segments = list(returned)
            answer.extraction_s += analysed - started
            answer.search_s += time.perf_counter() - analysed
            if isinstance(system, Embedder):
                answer.choices |= system.choices(query, index)
            segments = [self._checked(segment, len(samples) / system.sample_rate_hz) for segment in segments]
        return in_order(segments, True) if self.all_occurrences else segments

    def clips(self, task: tuple[AudioFile, Sequence[tuple[float, float]]]) -> list[tuple[list[Segment], list[Segment]]]:
        """Return each clip's ranking and its segments. A clip is a begin in the file and a length, in seconds."""
        file, spans_s = task
        system, (index, _) = for_file(self._fingerprinter, file), self.opened
        samples, answers = file.mono(system.sample_rate_hz), []
        with self.system.spec.at_work(f"matching {file.path}"):
            for query, (_, length_s) in zip(_analysed_clips(system, samples, spans_s), spans_s, strict=True):
                ranked = [self._checked(segment, length_s) for segment in system.rank(query, index)]
                accepted = [self._checked(segment, length_s) for segment in system.search(query, index)]
                answers.append((ranked, accepted))
        return answers

    def _checked(self, segment: Segment, duration_s: float) -> Segment:
        """Return the segment with plain Python values, or refuse it if it is invalid."""
        name = self.system.name
        times_s = Times(*map(float, segment.times_s))
        if segment.reference_id not in self._durations_s:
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
        raise AfbError(f"{name} gave {segment}, which {problem}.")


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
