"""Search audio of any length window by window, in flat memory, and emit each segment once it has ended."""

import math
import signal
import threading
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from afb.audio import Samples
from afb.systems.searching.stitching import Stitcher
from fingerprinters import Segment


class Pace(NamedTuple):
    """The windows of a search. Each has `step_s` of new audio after `context_s` of old.

    The context grows up to `max_context_s` where that keeps the beginning of a playing segment in the window.
    """

    step_s: float
    context_s: float
    max_context_s: float
    deadline_s: float = math.inf  # a segment that ended longer ago is not emitted


# With the time that a segment takes to settle, and a second or two in the pipes, this step keeps within 15 s.
LIVE = Pace(7.5, 17.5, 40, deadline_s=13)
FILE = Pace(600, 30, 60)
_LEAD_IN_S = 3


class Window(NamedTuple):
    """The audio of one search, which ends at the sample `end` of its stream."""

    samples: Samples
    end: int
    is_last: bool


@dataclass
class Monitor:
    """Searches one stream of mono samples. `on_found` gets each ended segment, and `on_playing` each new track."""

    search: Callable[[Samples], list[Segment]]
    rate_hz: int
    pace: Pace
    stitcher: Stitcher
    on_found: Callable[[Segment], None]
    on_playing: Callable[[Segment], None]

    def __post_init__(self) -> None:
        self._blocks: list[Samples] = []
        # Positions in the stream, in samples.
        self._first = 0  # where the next window begins
        self._searched = 0  # where the last window ended
        self.frames = 0  # where the audio ends so far

    def run(self, blocks: Iterable[Samples]) -> None:
        for block in blocks:
            self.add(block)
        self.finish()

    def add(self, block: Samples) -> None:
        """Take more audio, and search every window that it completes."""
        self.append(block)
        while window := self.due_window():
            with interrupts_deferred():
                self.take(window, self.search(window.samples))

    def append(self, block: Samples) -> None:
        self._blocks.append(block)
        self.frames += len(block)

    def due_window(self) -> Window | None:
        """Return the next window if its audio has all arrived. It stays due until its segments are given to `take`."""
        end = self._searched + round(self.pace.step_s * self.rate_hz)
        return self._window(end, is_last=False) if self.frames > end else None

    def finish(self) -> None:
        """Search what is left, and emit every segment that is still open."""
        while self.frames > self._searched:
            window = self.due_window() or self._window(self.frames, is_last=True)
            self.take(window, self.search(window.samples))
            self._searched = window.end
        self._blocks = []
        self._first = self._searched = self.frames

    def skip_to(self, time_s: float) -> None:
        """After `finish`, make any further audio begin at this time, or else where the last ended."""
        self._first = self._searched = self.frames = max(self.frames, round(time_s * self.rate_hz))

    def _window(self, end: int, is_last: bool) -> Window:
        self._blocks = [np.concatenate(self._blocks)]
        return Window(self._blocks[0][: end - self._first], end, is_last)

    def take(self, window: Window, segments: list[Segment]) -> None:
        """Join a window's segments to the earlier ones, emit those that have ended, and move on."""
        begin_s = self._first / self.rate_hz
        end_s = window.end / self.rate_hz
        found = [
            replace(segment, query_begin_s=begin_s + segment.query_begin_s, query_end_s=begin_s + segment.query_end_s)
            for segment in segments
        ]
        # Earlier windows covered any segment that ended before the deadline.
        found = [segment for segment in found if segment.query_end_s >= end_s - self.pace.deadline_s]
        if window.is_last and not self._searched:  # the only window, so there is nothing to join
            for segment in found:
                self.on_found(segment)
            return
        were_playing = {segment.reference_id for segment in self.stitcher.playing}
        for segment in self.stitcher.take(found, begin_s, end_s, window.is_last):
            self.on_found(segment)
        for track_id, segment in {new.reference_id: new for new in self.stitcher.playing}.items():
            if track_id not in were_playing:
                self.on_playing(segment)
        if window.is_last:
            return
        begins_s = (segment.query_begin_s - _LEAD_IN_S for segment in self.stitcher.playing)
        within_reach_s = [time_s for time_s in begins_s if time_s > end_s - self.pace.max_context_s]
        first = max(self._first, round(min([end_s - self.pace.context_s, *within_reach_s]) * self.rate_hz))
        self._blocks = [np.concatenate(self._blocks)[first - self._first :]]
        self._first = first
        self._searched = window.end


@contextmanager
def interrupts_deferred() -> Iterator[None]:
    """Delay Ctrl-C until the block's end, so that each segment is either emitted or still pending."""
    ours = [signal.SIGINT, signal.SIGTERM] if threading.current_thread() is threading.main_thread() else []
    numbers = [number for number in ours if signal.getsignal(number) is signal.default_int_handler]
    caught: list[int] = []
    for number in numbers:
        signal.signal(number, lambda number, _: caught.append(number))
    try:
        yield
    finally:
        for number in numbers:
            signal.signal(number, signal.default_int_handler)
    if caught:
        raise KeyboardInterrupt
