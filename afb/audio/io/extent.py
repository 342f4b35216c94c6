"""How long a file really plays, and whether its timestamps can be used to seek in it."""

import math
from collections import deque
from pathlib import Path
from typing import NamedTuple

from afb.audio.io.clock import MAX_SILENCE_S, DecodeLog
from afb.audio.io.containers import Media, Part, examine, split_file
from afb.audio.io.decoding import whole_blocks
from afb.limits import MAX_AUDIO_S

_TAIL_S = 2.0
_TOLERANCE_S = 0.15
_COUNTING_RATE_HZ = 8000


class Extent(NamedTuple):
    duration_s: float
    seekable: bool


def measure(path: Path, audio_stream: int | None = None, trusts_timestamps: bool = False) -> Extent:
    """Return the file's length, and whether one can seek in it.

    Its last seconds are decoded. Only if they end where its header says is the rest taken on trust. Otherwise, and
    where timestamps might jump (in a capture, or in a long file unless we trust them), the whole file is decoded.
    """

    def survey(media: Media) -> tuple[float, bool]:
        end_s = _find_end_s(media)
        trusted_s = MAX_SILENCE_S if media.has_timestamps and not trusts_timestamps else MAX_AUDIO_S
        return end_s, media.is_capture or end_s > trusted_s

    parts = split_file(path, audio_stream)
    end_s, is_doubtful = examine(parts[0], survey) if len(parts) == 1 else (math.inf, True)
    if is_doubtful:
        log = _read_whole(parts)
        if log.jumps_s or abs(end_s - log.time_s) >= _TOLERANCE_S:
            return Extent(round(log.time_s, 3), False)
    return Extent(round(end_s, 3), True)


def length_s(path: Path, audio_stream: int | None = None) -> float:
    """Return the length by the timestamps, however long the file is, unless it is a broadcast capture."""
    return measure(path, audio_stream, trusts_timestamps=True).duration_s


def is_straightforward(path: Path, audio_stream: int | None = None) -> bool:
    """Say whether a program that counts the samples of the first audio stream gets the same times as afb."""

    def survey(media: Media) -> tuple[bool, bool]:
        return media.stream.index == media.container.streams.audio[0].index, media.has_timestamps

    parts = split_file(path, audio_stream)
    if parts[0].byte_range:
        return False
    is_first_stream, has_timestamps = examine(parts[0], survey)
    return is_first_stream and not (has_timestamps and _read_whole(parts).has_slipped)


def _read_whole(parts: list[Part]) -> DecodeLog:
    deque(whole_blocks(parts[0].path, parts, _COUNTING_RATE_HZ, log := DecodeLog()), maxlen=0)
    return log


def _find_end_s(media: Media) -> float:
    """Return the time at which the last frame ends, or infinity if the stated last seconds are not the last."""
    tail_s, heard_s, end_s = max(0, media.stated_s - _TAIL_S), 0.0, 0.0
    for frame in media.frames_from(tail_s) if tail_s else media.frames():  # errors are reported when it is read
        begin_s = end_s if frame.pts is None else media.begin_s(frame)
        heard_s += frame.samples / frame.sample_rate - (0 if end_s else max(0, tail_s - begin_s))
        end_s = begin_s + frame.samples / frame.sample_rate
        if heard_s > _TAIL_S + _TOLERANCE_S:
            return math.inf
    is_joined_matroska = any("beyond end of segment" in text for text in media.messages)
    return math.inf if is_joined_matroska or heard_s < _TAIL_S - _TOLERANCE_S else end_s
