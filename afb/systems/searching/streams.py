"""Follow several live streams at once. Each has a thread that only decodes, so one that stalls holds up no other.

Worker processes search the windows, one of each stream at a time. All else is done by the caller's thread.
"""

import queue
import threading
import time
from collections import deque
from collections.abc import Callable, Sequence
from contextlib import closing, suppress
from dataclasses import dataclass, field
from datetime import datetime, timedelta
from pathlib import Path
from typing import NamedTuple

from afb.audio import Samples
from afb.audio.io.pipes import mono_stream
from afb.corpus.tracks import AudioFile
from afb.errors import UnreadableAudio, notices
from afb.runtime.files import is_dash
from afb.runtime.workers.local import Outcome, Pool
from afb.systems.searching.monitoring import Monitor, Window, interrupts_deferred

BEHIND_S = 10.0  # audio that has waited this long is worth a warning
_WARNING_INTERVAL_S = 60.0
_MAX_WAITING_S = 120.0  # of each stream's audio; then its pipe is left to fill
_MIN_STALL_S = 3.0  # any less is the pipe's own buffering


class _Delay(NamedTuple):
    """All the audio up to `until_s` in the stream came at least `late_s` late."""

    until_s: float
    late_s: float


class StreamClock:
    """The time of day at each second of a live stream. After a stall, it is that much later, unless it catches up."""

    def __init__(self) -> None:
        self._started: datetime | None = None
        self._delays: deque[_Delay] = deque(maxlen=1000)  # ascending in both fields

    def note(self, stream_s: float, arrived: datetime) -> None:
        """Record that the audio up to this second of the stream has just arrived."""
        self._started = self._started or arrived
        late_s = max(0.0, (arrived - self._started).total_seconds() - stream_s)
        while self._delays and self._delays[-1].late_s > late_s - 1:
            late_s = min(late_s, self._delays.pop().late_s)
        self._delays.append(_Delay(stream_s, late_s))

    def at(self, stream_s: float) -> datetime:
        assert self._started
        late_s = next((delay for delay in self._delays if delay.until_s >= stream_s), self._delays[-1]).late_s
        return (self._started + timedelta(seconds=stream_s + (late_s if late_s > _MIN_STALL_S else 0))).astimezone()


def is_named_pipe(path: Path) -> bool:
    """Return whether another writer could open it, which is not so for a shell's `|` or `<(...)`."""
    return not is_dash(path) and path.resolve().is_fifo()


@dataclass(eq=False)
class Stream:
    file: AudioFile
    monitor: Monitor
    clock: StreamClock | None
    progress: threading.Condition = field(default_factory=threading.Condition)
    searched_frames: int = 0  # without the time between writers
    first_at: float | None = None  # when its first audio arrived, by the monotonic clock
    is_between_writers: bool = False
    searching: Window | None = None  # the window that a worker has
    backlog: "deque[_Arrival]" = field(default_factory=deque)  # what has arrived meanwhile

    @property
    def duration_s(self) -> float:
        return self.monitor.frames / self.monitor.rate_hz


class _End(NamedTuple):
    """The end of what one writer sent."""

    error: Exception | None
    is_final: bool


class _Arrival(NamedTuple):
    stream: Stream
    content: Samples | _End | Outcome  # an outcome is a worker's answer
    monotonic_s: float
    time_of_day: datetime

    @staticmethod
    def now(stream: Stream, content: Samples | _End | Outcome) -> "_Arrival":
        return _Arrival(stream, content, time.monotonic(), datetime.now().astimezone())


OnUnreadable = Callable[[AudioFile, UnreadableAudio], None]


class Streams:
    """Reading begins at once, and searching with `follow`. With `reopen`, a named pipe outlasts its writers.

    The pool's workers take a stream's file and a window's samples. Without a pool, each monitor searches by itself.
    """

    def __init__(self, streams: Sequence[Stream], reopen: bool, pool: Pool | None) -> None:
        self.streams = streams
        self._pool = pool
        self._reopen = reopen
        self._open = list(streams)
        self._is_closed = False
        self._warned_at = -_WARNING_INTERVAL_S
        self._arrivals = queue.SimpleQueue[_Arrival]()
        for stream in streams:
            threading.Thread(target=self._read, args=(stream,), daemon=True).start()

    def _read(self, stream: Stream) -> None:
        def pass_on(content: Samples | _End) -> None:
            self._arrivals.put(_Arrival.now(stream, content))

        file = stream.file
        rate_hz = stream.monitor.rate_hz
        frames = 0
        is_final = False
        while not is_final and not self._is_closed:
            error = None
            try:
                with closing(mono_stream(file.path, rate_hz, file.audio_stream)) as blocks:
                    for block in blocks:
                        pass_on(block)
                        frames += len(block)
                        with stream.progress:
                            while frames - stream.searched_frames > _MAX_WAITING_S * rate_hz and not self._is_closed:
                                stream.progress.wait(1)
                        if self._is_closed:
                            return
            except UnreadableAudio as unreadable:
                error = UnreadableAudio(str(unreadable))  # its traceback would keep the pipe open
            except Exception as failure:
                pass_on(_End(failure, is_final=True))
                return
            is_final = not (self._reopen and is_named_pipe(file.path))
            pass_on(_End(error, is_final))

    def follow(self, on_unreadable: OnUnreadable) -> None:
        """Search the streams until all have ended. After Ctrl-C, the audio that has arrived is still searched."""
        with suppress(KeyboardInterrupt):
            while self._open:
                with suppress(queue.Empty):  # on Windows, only a wait with a limit notices Ctrl-C
                    self._handle(self._arrivals.get(timeout=1), on_unreadable)
        self.close()
        arrivals = [arrival for stream in self.streams for arrival in stream.backlog]
        arrivals += [self._arrivals.get() for _ in range(self._arrivals.qsize())]
        for stream, content, arrived_at, time_of_day in arrivals:
            if isinstance(content, _End):
                self._pause(stream)
            elif not isinstance(content, Outcome):  # an unanswered window is still due
                self._add(stream, content, arrived_at, time_of_day)
        for stream in self.streams:
            stream.monitor.finish()

    def close(self) -> None:
        self._is_closed = True
        if self._pool:
            self._pool.close()
            self._pool = None

    def _handle(self, arrival: _Arrival, on_unreadable: OnUnreadable) -> None:
        stream = arrival.stream
        if isinstance(arrival.content, Outcome):
            self._take(stream, arrival.content)
        else:
            stream.backlog.append(arrival)
        while stream.backlog and not stream.searching:
            _, content, arrived_at, time_of_day = stream.backlog.popleft()
            if isinstance(content, _End):
                self._end(stream, content, on_unreadable)
            elif not isinstance(content, Outcome):
                self._add(stream, content, arrived_at, time_of_day)

    def _submit_due_window(self, stream: Stream) -> None:
        def pass_on(outcome: Outcome) -> None:
            self._arrivals.put(_Arrival.now(stream, outcome))

        stream.searching = stream.monitor.due_window()
        if self._pool and stream.searching:
            self._pool.submit((stream.file, stream.searching.samples), pass_on)

    def _take(self, stream: Stream, outcome: Outcome) -> None:
        assert stream.searching
        for message in outcome.warnings:
            notices.warning(message)
        with interrupts_deferred():
            stream.monitor.take(stream.searching, outcome.result())
        self._submit_due_window(stream)

    def _pause(self, stream: Stream) -> None:
        with interrupts_deferred():
            stream.monitor.finish()
            stream.is_between_writers = True

    def _end(self, stream: Stream, end: _End, on_unreadable: OnUnreadable) -> None:
        self._pause(stream)
        if not end.is_final:
            if end.error:
                notices.warning(str(end.error))
            notices.info(f"{stream.file.id}: has ended. Waiting for a new writer.")
            return
        self._open.remove(stream)
        if isinstance(end.error, UnreadableAudio):
            on_unreadable(stream.file, end.error)
        elif end.error:
            raise end.error
        elif len(self.streams) > 1:
            notices.info(f"{stream.file.id}: has ended, and is read no more.")

    def _add(self, stream: Stream, block: Samples, arrived_at: float, time_of_day: datetime) -> None:
        monitor = stream.monitor
        stream.first_at = stream.first_at or arrived_at
        if stream.is_between_writers:
            stream.is_between_writers = False
            monitor.skip_to(arrived_at - stream.first_at)
        if stream.clock:
            stream.clock.note(stream.duration_s + len(block) / monitor.rate_hz, time_of_day)
        if self._pool:
            monitor.append(block)
            self._submit_due_window(stream)
        else:
            monitor.add(block)
        with stream.progress:
            stream.searched_frames += len(block)
            stream.progress.notify()
        # A file that is piped in also waits, but it is searched faster than it would play.
        now = time.monotonic()
        behind_s = min(now - arrived_at, now - stream.first_at - stream.duration_s)
        if behind_s > BEHIND_S and now - self._warned_at > _WARNING_INTERVAL_S:
            self._warned_at = now
            notices.warning(
                f"falling behind: {stream.file.id} is answered {behind_s:.0f} s late. Give this machine fewer "
                "streams, or this command more --threads."
            )
