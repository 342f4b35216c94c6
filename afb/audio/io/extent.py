"""How long a file really plays, and whether its timestamps can be used to seek in it."""

import math
from collections import deque
from pathlib import Path
from typing import NamedTuple

from afb.audio.io.clock import MAX_SILENCE_S, DecodeLog
from afb.audio.io.containers import Media, Part, opened, split_file
from afb.audio.io.decoding import whole_blocks
from afb.audio.io.watchdog import call_watched
from afb.limits import MAX_AUDIO_S

_TAIL_S = 2.0
_TOLERANCE_S = 0.15
_COUNTING_RATE_HZ = 8000
_WITHOUT_TIMESTAMPS = ("wav", "flac", "mp3", "aiff")


class Extent(NamedTuple):
    duration_s: float
    seekable: bool


class _Survey(NamedTuple):
    """What a file's header and its last seconds tell. The defaults are for files that were joined."""

    end_s: float = math.inf  # unless the audio ends where the header says
    is_capture: bool = False
    has_timestamps: bool = True
    is_first_stream: bool = False


def measure(path: Path, audio_stream: int | None = None, trusted_s: float = MAX_SILENCE_S) -> Extent:
    """Return the file's length, and whether one can seek in it.

    Its last seconds are decoded. Only if they end where its header says is the rest taken on trust. Otherwise, and
    where timestamps might jump (in a capture, or in a file longer than `trusted_s`), the whole file is decoded.
    """
    parts = split_file(path, audio_stream)
    end_s, is_capture, has_timestamps, _ = _survey(parts)
    if is_capture or end_s > (trusted_s if has_timestamps else MAX_AUDIO_S):
        log = _read_whole(parts)
        if log.jumps_s or abs(end_s - log.time_s) >= _TOLERANCE_S:
            return Extent(round(log.time_s, 3), False)
    return Extent(round(end_s, 3), True)


def length_s(path: Path, audio_stream: int | None = None) -> float:
    """Return the length by the timestamps, however long the file is, unless it is a broadcast capture."""
    return measure(path, audio_stream, MAX_AUDIO_S).duration_s


def is_straightforward(path: Path, audio_stream: int | None = None) -> bool:
    """Say whether a program that counts the samples of the first audio stream gets the same times as afb."""
    parts = split_file(path, audio_stream)
    if parts[0].byte_range or not (survey := _survey(parts)).is_first_stream:
        return False
    return not (survey.has_timestamps and _read_whole(parts).has_slipped)


def _read_whole(parts: list[Part]) -> DecodeLog:
    deque(whole_blocks(parts[0].path, parts, _COUNTING_RATE_HZ, log := DecodeLog()), maxlen=0)
    return log


def _survey(parts: list[Part]) -> _Survey:
    def look() -> _Survey:
        with opened(parts[0]) as media:
            has_timestamps = media.container.format.name not in _WITHOUT_TIMESTAMPS
            is_first_stream = media.stream.index == media.container.streams.audio[0].index
            return _Survey(_find_end_s(media), media.is_capture, has_timestamps, is_first_stream)

    return call_watched(look, parts[0].path) if len(parts) == 1 else _Survey()


def _find_end_s(media: Media) -> float:
    """Return the time at which the last frame ends, or infinity if the stated last seconds are not the last."""
    errors: list[str] = []  # they are reported when the audio is read
    tail_s, heard_s, end_s = max(0, media.stated_s - _TAIL_S), 0.0, 0.0
    for frame in media.frames_from(tail_s, errors.append) if tail_s else media.frames(errors.append):
        begin_s = end_s if frame.pts is None else media.begin_s(frame)
        heard_s += frame.samples / frame.sample_rate - (0 if end_s else max(0, tail_s - begin_s))
        end_s = begin_s + frame.samples / frame.sample_rate
        if heard_s > _TAIL_S + _TOLERANCE_S:
            return math.inf
    is_joined_matroska = any("beyond end of segment" in text for text in [*errors, *media.warnings])
    return math.inf if is_joined_matroska or heard_s < _TAIL_S - _TOLERANCE_S else end_s
