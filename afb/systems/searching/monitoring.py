"""Search audio of any length window by window, in flat memory, and tell each segment once it has ended."""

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
    """Each window has `step_s` of new audio after `context_s` of old, or up to `most_context_s` to hold a beginning."""

    step_s: float
    context_s: float
    most_context_s: float
    deadline_s: float = math.inf  # a segment that ended longer ago is not told


# With the time that a segment takes to settle, and a second or two in the pipes, this step keeps within 15 s.
LIVE = Pace(7.5, 17.5, 40, deadline_s=13)
FILE = Pace(600, 30, 60)
_LEAD_IN_S = 3


@dataclass
class Monitor:
    search: Callable[[Samples], list[Segment]]
    rate_hz: int
    pace: Pace
    stitcher: Stitcher
    on_found: Callable[[Segment], None]
    on_playing: Callable[[Segment], None]

    def __post_init__(self) -> None:
        self._blocks: list[Samples] = []
        self._first = self._searched = self.frames = 0  # the window's beginning, its end, and the audio's end

    def run(self, blocks: Iterable[Samples]) -> None:
        for block in blocks:
            self.add(block)
        self.finish()

    def add(self, block: Samples) -> None:
        step = round(self.pace.step_s * self.rate_hz)
        self._blocks.append(block)
        self.frames += len(block)
        while self.frames > self._searched + step:
            with interrupts_put_off():
                self._search_until(self._searched + step, is_last=False)

    def finish(self) -> None:
        if self.frames > self._searched:
            self._search_until(self.frames, is_last=True)
        self._blocks, self._first, self._searched = [], self.frames, self.frames

    def skip_to(self, time_s: float) -> None:
        """After `finish`, makes any further audio begin at this time, or else where the last ended."""
        self._first = self._searched = self.frames = max(self.frames, round(time_s * self.rate_hz))

    def _search_until(self, end: int, is_last: bool) -> None:
        samples, begin_s, end_s = np.concatenate(self._blocks), self._first / self.rate_hz, end / self.rate_hz
        self._blocks = [samples]
        found = [
            replace(segment, query_begin_s=begin_s + segment.query_begin_s, query_end_s=begin_s + segment.query_end_s)
            for segment in self.search(samples[: end - self._first])
        ]
        # Earlier windows heard these to their end, and have had their say.
        found = [segment for segment in found if segment.query_end_s >= end_s - self.pace.deadline_s]
        were_playing = {segment.reference_id for segment in self.stitcher.playing}
        is_whole = is_last and not self._searched
        for segment in found if is_whole else self.stitcher.take(found, begin_s, end_s, is_last):
            self.on_found(segment)
        for segment in () if is_whole else {new.reference_id: new for new in self.stitcher.playing}.values():
            if segment.reference_id not in were_playing:
                self.on_playing(segment)
        if is_last:
            return
        begins_s = (segment.query_begin_s - _LEAD_IN_S for segment in self.stitcher.playing)
        within_reach_s = [time_s for time_s in begins_s if time_s > end_s - self.pace.most_context_s]
        first = max(self._first, round(min([end_s - self.pace.context_s, *within_reach_s]) * self.rate_hz))
        self._blocks, self._first, self._searched = [samples[first - self._first :].copy()], first, end


@contextmanager
def interrupts_put_off() -> Iterator[None]:
    """Until the block's end, so that Ctrl-C finds each segment either told or pending."""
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
