"""Follow several live streams at once.

Each has a thread that only decodes, and one that has its windows searched, so one that stalls holds up no other. What
they find is handed to the caller's thread.
"""

import pickle
import queue
import threading
import time
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing
from dataclasses import replace
from datetime import datetime, timedelta
from pathlib import Path
from typing import NamedTuple

from afb.audio import Samples
from afb.audio.io.pipes import mono_stream
from afb.corpus.tracks import AudioFile
from afb.errors import AfbError, UnreadableAudio, notices
from afb.runtime.files import is_dash
from afb.runtime.workers.local import Pool
from afb.systems.loading import embeddings
from afb.systems.searching.monitoring import Pace, shifted
from afb.systems.searching.searcher import Searcher
from fingerprinters import Segment

_BEHIND_S = 10.0  # audio that has waited this long is worth a warning
_WARNING_INTERVAL_S = 60.0
_MAX_WAITING_S = 120.0  # of each stream's audio; then its pipe is left to fill
_MIN_STALL_S = 3.0  # any less is the pipe's own buffering
_POLL_S = 0.02


class StreamClock:
    """The time of day at each second of a live stream. After a stall, it is that much later, unless it catches up."""

    def __init__(self) -> None:
        self._started: datetime | None = None
        # All the audio up to each `until_s` came at least `late_s` late. Both ascend.
        self._delays: deque[tuple[float, float]] = deque(maxlen=1000)

    def note(self, stream_s: float, arrived: datetime) -> None:
        """Record that the audio up to this second of the stream has just arrived."""
        self._started = self._started or arrived
        late_s = max(0.0, (arrived - self._started).total_seconds() - stream_s)
        while self._delays and self._delays[-1][1] > late_s - 1:
            late_s = min(late_s, self._delays.pop()[1])
        self._delays.append((stream_s, late_s))

    def at(self, stream_s: float) -> datetime:
        assert self._started
        late_s = next((late_s for until_s, late_s in self._delays if until_s >= stream_s), self._delays[-1][1])
        return (self._started + timedelta(seconds=stream_s + (late_s if late_s > _MIN_STALL_S else 0))).astimezone()


def is_named_pipe(path: Path) -> bool:
    """Return whether another writer could open it, which is not so for a shell's `|` or `<(...)`."""
    return not is_dash(path) and path.resolve().is_fifo()


class Heard(NamedTuple):
    """A segment, and in a stream the time of day at its beginning."""

    segment: Segment
    has_ended: bool = True
    time_of_day: datetime | None = None


class _End(NamedTuple):
    """The end of what one writer sent."""

    error: Exception | None = None
    is_final: bool = True


OnHeard = Callable[[AudioFile, Heard], None]
OnUnreadable = Callable[[AudioFile, UnreadableAudio], None]


class Stream:
    """One pipe, which is read and searched from now on. With `reopen`, a named pipe outlasts its writers."""

    def __init__(self, file: AudioFile, searcher: Searcher, pool: Pool | None, pace: Pace, reopen: bool) -> None:
        self.file, self._searcher, self._pool = file, searcher, pool
        self.news = deque[Heard | _End]()
        self.duration_s = 0.0  # with the time between writers
        self._arrivals = queue.SimpleQueue[tuple[Samples, float, datetime] | _End]()
        self._clock, self._is_stopped = StreamClock(), False
        self._taken_s = self._writer_began_s = self._first_at = self._next_warning_at = 0.0
        self.searching = threading.Thread(target=self._search, args=(pace,), daemon=True)
        self.searching.start()
        threading.Thread(target=self._read, args=(reopen,), daemon=True).start()

    def stop(self) -> None:
        """Read no more. The audio that has arrived is still searched."""
        self._is_stopped = True
        self._arrivals.put(_End())

    def _read(self, reopen: bool) -> None:
        rate_hz, read_s, end = self._searcher.system.sample_rate_hz, 0.0, _End(is_final=False)
        while not (end.is_final or self._is_stopped):
            try:
                with closing(mono_stream(self.file.path, rate_hz, self.file.audio_stream)) as blocks:
                    for block in blocks:
                        self._arrivals.put((block, time.monotonic(), datetime.now().astimezone()))
                        read_s += len(block) / rate_hz
                        while read_s - self._taken_s > _MAX_WAITING_S and not self._is_stopped:
                            time.sleep(_POLL_S)
                        if self._is_stopped:
                            return
                end = _End(None, not reopen)
            except UnreadableAudio as error:
                end = _End(UnreadableAudio(str(error)), not reopen)  # the traceback would keep the pipe open
            except Exception as error:
                end = _End(error)
            self._arrivals.put(end)

    def _search(self, pace: Pace) -> None:
        self._end = _End(is_final=False)
        while not self._end.is_final:
            try:
                for found, has_ended in self._searcher.monitor(self._writers_blocks(), self._search_window, pace):
                    segment = shifted(found, self._writer_began_s)
                    self.news.append(Heard(segment, has_ended, self._clock.at(segment.query_begin_s)))
            except Exception as error:
                self._end = _End(error)
            self.news.append(self._end)

    def _search_window(self, samples: Samples) -> list[Segment]:
        task = self.file, samples
        return self._pool.call(task).result() if self._pool else self._searcher.search_window(task)

    def _writers_blocks(self) -> Iterator[Samples]:
        """Yield the audio up to the next end, and keep the stream's times."""
        is_first = True
        while not isinstance(arrival := self._arrivals.get(), _End):
            block, arrived_at, time_of_day = arrival
            self._first_at = self._first_at or arrived_at
            if is_first:
                self._writer_began_s = self.duration_s = max(self.duration_s, arrived_at - self._first_at)
            is_first, block_s = False, len(block) / self._searcher.system.sample_rate_hz
            self._taken_s += block_s
            self.duration_s += block_s
            self._clock.note(self.duration_s, time_of_day)
            yield block
            # A file that is piped in also waits, but it is searched faster than it would play.
            behind_s = time.monotonic() - max(arrived_at, self._first_at + self.duration_s)
            if behind_s > _BEHIND_S and time.monotonic() > self._next_warning_at:
                self._next_warning_at = time.monotonic() + _WARNING_INTERVAL_S
                notices.warning(
                    f"falling behind: {self.file.id} is answered {behind_s:.0f} s late. Give this machine fewer "
                    "streams, or this command more --threads."
                )
        self._end = arrival


class Streams:
    """Pipes that are read and searched from now on, until they are closed."""

    def __init__(self, pipes: Sequence[AudioFile], searcher: Searcher, pace: Pace, cores: int, reopen: bool) -> None:
        if pipes and searcher.system.name == embeddings.NAME:
            raise AfbError(embeddings.ONLY_FILES)
        self._pool, is_plug_in = None, not searcher.system.spec.is_built_in
        if pipes and (len(pipes) > 1 or is_plug_in):
            size = min(cores, len(pipes))
            self._pool = Pool(pickle.dumps(replace(searcher).search_window), size, is_plug_in and size == 1)
        self.streams = [Stream(pipe, searcher, self._pool, pace, reopen and is_named_pipe(pipe.path)) for pipe in pipes]

    def follow(self, on_heard: OnHeard, on_unreadable: OnUnreadable) -> None:
        """Pass on what is found until all streams have ended. After Ctrl-C, the audio that has arrived is searched."""
        try:
            self._hand_over(on_heard, on_unreadable, announces_ends=len(self.streams) > 1)
        except KeyboardInterrupt:
            for stream in self.streams:
                stream.stop()
            self._hand_over(on_heard, on_unreadable, announces_ends=False)

    def _hand_over(self, on_heard: OnHeard, on_unreadable: OnUnreadable, announces_ends: bool) -> None:
        while any(stream.searching.is_alive() or stream.news for stream in self.streams):
            time.sleep(_POLL_S)  # Ctrl-C then falls here; in a wait for a queue it could lose the item
            for stream in self.streams:
                while stream.news:
                    if isinstance(news := stream.news.popleft(), Heard):
                        on_heard(stream.file, news)
                    elif not news.is_final:
                        if news.error:
                            notices.warning(str(news.error))
                        notices.info(f"{stream.file.id}: has ended. Waiting for a new writer.")
                    elif isinstance(news.error, UnreadableAudio):
                        on_unreadable(stream.file, news.error)
                    elif news.error:
                        raise news.error
                    elif announces_ends:
                        notices.info(f"{stream.file.id}: has ended, and is read no more.")

    def close(self) -> None:
        for stream in self.streams:
            stream.stop()
        if self._pool:
            self._pool.close()
