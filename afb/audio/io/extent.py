"""How long a file really plays, and whether its timestamps can be used to seek in it."""

from pathlib import Path
from typing import NamedTuple

from afb.audio.io.clock import MAX_SILENCE_S, Account
from afb.audio.io.containers import Media, Part, opened, parts_of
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

    end_s: float | None = None  # None unless the audio ends where the header says
    is_capture: bool = False
    has_timestamps: bool = True
    is_first_stream: bool = False


def measure(path: Path, audio_stream: int | None = None) -> Extent:
    """Return the file's length, and whether one can seek in it.

    Its last seconds are decoded. Only if they end where its header says is the rest taken on trust.

    Otherwise, and wherever its timestamps might jump, the whole file is decoded and counted.
    """
    parts = parts_of(path, audio_stream)
    end_s, is_capture, has_timestamps, _ = _survey(parts)
    if end_s is not None and not is_capture and end_s <= (MAX_SILENCE_S if has_timestamps else MAX_AUDIO_S):
        return Extent(round(end_s, 3), True)
    account = Account()
    counted_s = sum(map(len, whole_blocks(parts, _COUNTING_RATE_HZ, account))) / _COUNTING_RATE_HZ
    if end_s is not None and abs(end_s - counted_s) < _TOLERANCE_S and not account.jumps_s:
        return Extent(round(end_s, 3), True)
    return Extent(round(counted_s, 3), False)


def length_s(path: Path, audio_stream: int | None = None) -> float:
    """Return the length by the timestamps, however long the file is, unless it is a broadcast capture."""
    survey = _survey(parts_of(path, audio_stream))
    if survey.end_s is not None and not survey.is_capture and survey.end_s <= MAX_AUDIO_S:
        return round(survey.end_s, 3)
    return measure(path, audio_stream).duration_s


def is_straightforward(path: Path, audio_stream: int | None = None) -> bool:
    """Say whether a program that counts the samples of the first audio stream gets the same times as afb."""
    parts, account = parts_of(path, audio_stream), Account()
    if parts[0].byte_range or not (survey := _survey(parts)).is_first_stream:
        return False
    if survey.has_timestamps:
        for _ in whole_blocks(parts, _COUNTING_RATE_HZ, account):
            pass
    return account.is_unbroken


def _survey(parts: list[Part]) -> _Survey:
    def look() -> _Survey:
        with opened(parts[0]) as media:
            has_timestamps = media.container.format.name not in _WITHOUT_TIMESTAMPS
            is_first_stream = media.stream.index == media.container.streams.audio[0].index
            return _Survey(_find_end_s(media), media.is_capture, has_timestamps, is_first_stream)

    return call_watched(look, parts[0].path) if len(parts) == 1 else _Survey()


def _find_end_s(media: Media) -> float | None:
    """Return the time at which the last frame ends, or None if the stated last seconds are not the last."""
    errors: list[str] = []  # they are reported when the audio is read
    tail_s, heard_s, end_s = max(0, media.stated_s - _TAIL_S), 0.0, None
    for frame in media.frames_from(tail_s, errors.append) if tail_s else media.frames(errors.append):
        begin_s = (end_s or 0) if frame.pts is None else media.begin_s(frame)
        heard_s += frame.samples / frame.sample_rate - (max(0, tail_s - begin_s) if end_s is None else 0)
        end_s = begin_s + frame.samples / frame.sample_rate
        if heard_s > _TAIL_S + _TOLERANCE_S:
            return None
    is_joined_matroska = any("beyond end of segment" in text for text in [*errors, *media.warnings])
    return None if is_joined_matroska or heard_s < _TAIL_S - _TOLERANCE_S else end_s
