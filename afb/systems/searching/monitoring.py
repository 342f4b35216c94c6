"""Search audio of any length window by window, in flat memory, and yield each segment once it has ended."""

import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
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
    deadline_s: float = math.inf  # a segment that ended longer ago is left out


# With the time that a segment takes to settle, and a second or two in the pipes, this step keeps within 15 s.
LIVE = Pace(7.5, 17.5, 40, deadline_s=13)
FILE = Pace(600, 30, 60)
_LEAD_IN_S = 3

Search = Callable[[Samples], list[Segment]]


def monitor(
    blocks: Iterable[Samples], search: Search, rate_hz: int, pace: Pace, stitcher: Stitcher
) -> Iterator[tuple[Segment, bool]]:
    """Yield each segment with True once it has ended, and the first of a track with False while it still plays."""
    context, end = np.zeros(0, np.float32), 0
    for audio, is_last in _steps(blocks, round(pace.step_s * rate_hz)):
        window, end = np.concatenate([context, audio]) if end else audio, end + len(audio)
        begin_s, end_s = (end - len(window)) / rate_hz, end / rate_hz
        found = [shifted(segment, begin_s) for segment in search(window)]
        # Earlier windows covered any segment that ended before the deadline.
        found = [segment for segment in found if segment.query_end_s >= end_s - pace.deadline_s]
        were_playing = {segment.reference_id for segment in stitcher.playing}
        is_only_window = is_last and window is audio
        for segment in found if is_only_window else stitcher.take(found, begin_s, end_s, is_last):
            yield segment, True
        playing = {segment.reference_id: segment for segment in stitcher.playing}
        yield from ((segment, False) for track_id, segment in playing.items() if track_id not in were_playing)
        begins_s = (segment.query_begin_s - _LEAD_IN_S for segment in stitcher.playing)
        next_begin_s = min([end_s - pace.context_s, *(at_s for at_s in begins_s if at_s > end_s - pace.max_context_s)])
        context = window[round(next_begin_s * rate_hz) - end :]


def shifted(segment: Segment, by_s: float) -> Segment:
    return replace(segment, query_begin_s=by_s + segment.query_begin_s, query_end_s=by_s + segment.query_end_s)


def _steps(blocks: Iterable[Samples], size: int) -> Iterator[tuple[Samples, bool]]:
    """Yield the audio in pieces of this many samples, each with whether it is the last, which may be shorter."""
    held, count = [], 0
    for block in blocks:
        held.append(block)
        count += len(block)
        while count > size:
            audio = np.concatenate(held)
            held, count = [audio[size:]], count - size
            yield audio[:size], False
    if count:
        held = [np.concatenate(held)]
        yield held[0], True
