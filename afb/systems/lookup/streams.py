"""Follow several live streams at once. Each has a thread that only decodes, so one that stalls holds up no other.

All searching is done by the caller's thread, on one index, as a plug-in need not be safe for threads.
"""

import queue
import threading
import time
from collections import deque
from collections.abc import Callable, Sequence
from contextlib import closing, suppress
from datetime import datetime, timedelta

from afb.audio import Samples
from afb.audio.pipes import mono_stream
from afb.corpus.tracks import AudioFile
from afb.errors import UnreadableAudio, notices
from afb.systems.lookup.monitoring import Monitor

BEHIND_S = 10.0  # audio that has waited this long is worth a warning
_WARNING_INTERVAL_S = 60.0
_MOST_WAITING_S = 120.0  # of each stream's audio; then its pipe is left to fill
_LEAST_STALL_S = 3.0  # any less is the pipe's own buffering


class StreamClock:
    """The time of day at each second of a live stream. After a stall, it is that much later, unless it catches up."""

    def __init__(self) -> None:
        self._started: datetime | None = None
        # Each entry says that all the audio up to this second came at least this late. Both ascend.
        self._lateness: deque[tuple[float, float]] = deque(maxlen=1000)

    def note(self, stream_s: float, arrived: datetime) -> None:
        self._started = self._started or arrived
        late_s = max(0.0, (arrived - self._started).total_seconds() - stream_s)
        while self._lateness and self._lateness[-1][1] > late_s - 1:
            late_s = min(late_s, self._lateness.pop()[1])
        self._lateness.append((stream_s, late_s))

    def at(self, stream_s: float) -> datetime:
        assert self._started
        late_s = next((late_s for until_s, late_s in self._lateness if until_s >= stream_s), self._lateness[-1][1])
        return (self._started + timedelta(seconds=stream_s + (late_s if late_s > _LEAST_STALL_S else 0))).astimezone()


class Stream:
    def __init__(self, file: AudioFile, monitor: Monitor, clock: StreamClock) -> None:
        self.file, self.monitor, self.clock = file, monitor, clock
        self.progress = threading.Condition()
        self.first_at: float | None = None

    @property
    def heard_s(self) -> float:
        return self.monitor.frames / self.monitor.rate_hz


class Streams:
    """Reading begins at once, and searching with `follow`."""

    def __init__(self, streams: Sequence[Stream]) -> None:
        self._open, self._is_closed, self._warned_at = list(streams), False, -_WARNING_INTERVAL_S
        # A stream's blocks, then None at its end, or the error that ended it. Each comes with its time of arrival.
        self._arrivals: queue.SimpleQueue[tuple[Stream, Samples | Exception | None, float, datetime]] = (
            queue.SimpleQueue()
        )
        for stream in streams:
            threading.Thread(target=self._read, args=(stream,), daemon=True).start()

    def _read(self, stream: Stream) -> None:
        def pass_on(arrival: Samples | Exception | None) -> None:
            self._arrivals.put((stream, arrival, time.monotonic(), datetime.now().astimezone()))

        monitor, frames = stream.monitor, 0
        try:
            with closing(mono_stream(stream.file.path, monitor.rate_hz, stream.file.audio_stream)) as blocks:
                for block in blocks:
                    pass_on(block)
                    frames += len(block)
                    with stream.progress:
                        while frames - monitor.frames > _MOST_WAITING_S * monitor.rate_hz and not self._is_closed:
                            stream.progress.wait(1)
                    if self._is_closed:
                        return
            pass_on(None)
        except Exception as error:
            pass_on(error)

    def follow(self, on_unreadable: Callable[[AudioFile, UnreadableAudio], None]) -> None:
        """Until all have ended. Ctrl-C ends them as their ends would."""
        with suppress(KeyboardInterrupt):
            while self._open:
                with suppress(queue.Empty):  # on Windows, only a wait with a limit hears Ctrl-C
                    self._take(*self._arrivals.get(timeout=1), on_unreadable)
        self.close()
        for _ in range(self._arrivals.qsize()):
            if not isinstance((waiting := self._arrivals.get())[1], Exception):
                self._take(*waiting, on_unreadable)
        for stream in self._open:
            stream.monitor.finish()

    def close(self) -> None:
        self._is_closed = True

    def _take(
        self,
        stream: Stream,
        arrival: Samples | Exception | None,
        arrived_at: float,
        time_of_day: datetime,
        on_unreadable: Callable[[AudioFile, UnreadableAudio], None],
    ) -> None:
        monitor = stream.monitor
        if arrival is None or isinstance(arrival, Exception):
            self._open.remove(stream)
            monitor.finish()
            if isinstance(arrival, UnreadableAudio):
                on_unreadable(stream.file, arrival)
            elif arrival:
                raise arrival
            return
        stream.first_at = stream.first_at or arrived_at
        stream.clock.note((monitor.frames + len(arrival)) / monitor.rate_hz, time_of_day)
        monitor.add(arrival)
        with stream.progress:
            stream.progress.notify()
        # A file that is piped in also waits, but it is searched faster than it would play.
        now = time.monotonic()
        behind_s = min(now - arrived_at, now - stream.first_at - stream.heard_s)
        if behind_s > BEHIND_S and now - self._warned_at > _WARNING_INTERVAL_S:
            self._warned_at = now
            notices.warning(
                f"falling behind: {stream.file.id} is answered {behind_s:.0f} s late. Give this command fewer "
                "streams, and start another for the rest."
            )
