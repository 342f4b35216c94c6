"""Read audio from local media files, and from nothing else. Times are those of `afb.audio.io.clock`.

Blocks have the shape (2, frames) until they leave this module, as NumPy is slow along a short last axis.
"""

import math
from collections.abc import Generator, Iterable, Iterator
from itertools import chain, tee
from pathlib import Path
from statistics import median_low

import numpy as np

from afb.audio import Samples
from afb.audio.io.clock import DecodeLog, find_origin_s, infer_timestamps_s, place
from afb.audio.io.containers import Part, Undecodable, opened, split_file
from afb.audio.io.resampling import resample
from afb.audio.io.watchdog import watched
from afb.errors import UnreadableAudio, notices
from afb.limits import MAX_AUDIO_S

_SETTLING_S = 0.25  # what a seek may overshoot by, and what a decoder or the resampler needs around an excerpt
_BLOCK_S, _LIVE_BLOCK_S = 2.0, 0.2  # longer blocks spend more on fresh memory than they save
_NEARBY_S = 60  # a seek that lands this near has found audio
_OUT_OF_PHASE_RATIO = 20.0  # of side to mid power; the widest stereo music stays near 1
_PHASE_FRAMES = 8192
_SILENCE = 1e-4  # of full scale, which is more than dither has


def _decode(
    parts: Iterable[Part], rate_hz: int, log: DecodeLog, max_s: float = math.inf, until_s: float = math.inf
) -> Iterator[Samples]:
    """Yield the blocks of each part in turn, up to about `until_s`. Refuse a part that is longer than `max_s`."""

    def blocks(part: Part) -> Generator[Samples, None, None]:
        with opened(part) as media:
            # A header may be wrong, and a jump of the timestamps may pass for hours, so we look there.
            if media.stated_s > max_s and not part.pipe and _plays_at(part, max_s) and _plays_at(part, max_s / 2):
                raise _too_long(part.path)
            log.unchosen_stream_count = 0 if part.audio_stream else len(media.container.streams.audio)
            begin_s, placed = log.time_s, place(media.frames(log.note_error), media.origin_s, log, until_s)
            yield from resample(placed, rate_hz, _LIVE_BLOCK_S if part.pipe else _BLOCK_S)
        if log.error_count and log.time_s == begin_s:
            raise Undecodable.because(log.first_error, part)

    for part in parts:
        try:
            yield from watched(blocks(part), part.path, is_live=bool(part.pipe))
        except Undecodable:
            if not part.is_joined:
                raise
            log.note_error("one of the joined files cannot be read")
        if log.time_s > until_s:
            return


def _plays_at(part: Part, time_s: float) -> bool:
    with opened(part) as media:
        frame = next(media.frames_from(time_s), None)
        return bool(frame and media.begin_s(frame) < time_s + _NEARBY_S)


def _too_long(path: Path) -> UnreadableAudio:
    return UnreadableAudio(f"{path}: longer than the limit of {MAX_AUDIO_S // 3600} hours. Split it.")


def whole_blocks(
    path: Path, parts: Iterable[Part], rate_hz: int, log: DecodeLog, max_s: float = MAX_AUDIO_S
) -> Iterator[Samples]:
    """Yield all of a file, and then warn of any faults in it."""
    has_sound = False
    for block in _decode(parts, rate_hz, log, max_s):
        if log.time_s > max_s:
            raise _too_long(path)
        has_sound = has_sound or np.abs(block).max(initial=0) > _SILENCE
        yield block
    if not log.time_s:
        cause = f" ({log.first_error})" if log.error_count else ""
        raise UnreadableAudio(f"{path}: holds no samples{cause}. Replace or remove the file.")
    if not has_sound and log.unchosen_stream_count > 1:
        raise UnreadableAudio(
            f"{path}: has {log.unchosen_stream_count} audio streams, and the one that a player chooses is silent. Name "
            "the right one with --audio-stream."
        )
    if remarks := "; ".join(log.remarks()):
        notices.warning(f"{path}: {remarks}.")


def stereo_blocks(path: Path, rate_hz: int, audio_stream: int | None = None) -> Iterator[Samples]:
    """Yield all of a file as blocks of shape (frames, 2)."""
    for left, right in whole_blocks(path, split_file(path, audio_stream), rate_hz, DecodeLog()):
        yield np.column_stack([left, right])


def to_mono(samples: Samples) -> Samples:
    """Return the mean of the two columns, or half their difference wherever they would cancel."""
    mid, side = (samples[:, 0] + samples[:, 1]) / 2, (samples[:, 0] - samples[:, 1]) / 2
    for start in range(0, len(mid), _PHASE_FRAMES):
        part = slice(start, start + _PHASE_FRAMES)
        if side[part] @ side[part] > _OUT_OF_PHASE_RATIO * (mid[part] @ mid[part]):
            mid[part] = side[part]
    return mid.astype(np.float32, copy=False)


def mono_blocks(blocks: Iterator[Samples]) -> Iterator[Samples]:
    """Yield the blocks as mono. The samples are the same, however the blocks happen to be cut."""
    waiting = np.empty((2, 0), np.float32)
    for block in blocks:
        waiting = np.concatenate([waiting, block], axis=1)
        ready_frames = waiting.shape[1] // _PHASE_FRAMES * _PHASE_FRAMES
        yield to_mono(waiting[:, :ready_frames].T)
        waiting = waiting[:, ready_frames:]
    yield to_mono(waiting.T)


def decode_mono(path: Path, rate_hz: int, audio_stream: int | None = None) -> Samples:
    whole = bytearray()  # grows in place, so hours of audio are never held twice
    for block in mono_blocks(whole_blocks(path, split_file(path, audio_stream), rate_hz, DecodeLog())):
        whole += block.data
    return np.frombuffer(whole, np.float32)


def decode_excerpt(
    path: Path, rate_hz: int, begin_frame: int, frames: int, seekable: bool = True, audio_stream: int | None = None
) -> Samples:
    """Return that part of `stereo_blocks`, or less of it where the file ends. `seekable` is the file's `Extent`'s."""
    parts, log = split_file(path, audio_stream), DecodeLog()
    begin_s, until_s, position = begin_frame / rate_hz, (begin_frame + frames) / rate_hz + _SETTLING_S, 0

    def after_seek() -> Generator[Samples, None, None]:
        """Yield blocks from a sample that both rates have, so that the resampler is in step with one from 0:00."""
        nonlocal position
        with opened(parts[0]) as media:
            media.origin_s = find_origin_s(next(media.frames(), None), media.origin_s)
            common_hz = math.gcd(rate_hz, media.stream.rate)
            seek_s = math.floor((begin_s - _SETTLING_S) * common_hz) / common_hz
            found, ahead = tee(media.frames_from(seek_s - _SETTLING_S, log.note_error))
            timestamp_s = median_low(infer_timestamps_s(ahead) or [math.inf])
            del ahead  # or it would keep every frame
            if timestamp_s - media.origin_s <= seek_s:
                log.time_s, position = timestamp_s - media.origin_s, round(seek_s * rate_hz)
                surplus_s, placed = seek_s - log.time_s, place(found, timestamp_s, log, until_s)
                yield from resample(chain([(-surplus_s, next(placed)[1])], placed), rate_hz, _BLOCK_S)

    def blocks() -> Iterator[Samples]:
        if seekable and len(parts) == 1 and begin_s > 1 + 2 * _SETTLING_S:
            yield from watched(after_seek(), path)
        if not position:  # a seek may fail, or land too late
            yield from _decode(parts, rate_hz, log, until_s=until_s)

    pieces = [np.empty((0, 2), np.float32)]
    for block in blocks():
        left, right = block[:, max(0, begin_frame - position) : max(0, begin_frame + frames - position)]
        pieces.append(np.column_stack([left, right]))
        position += block.shape[1]
    if seekable and log.error_count:  # any other file was read whole to measure it, and has had its notice
        notices.warning(f"{path}: FFmpeg logged an error ({log.first_error}), so an excerpt may lack audio.")
    return np.concatenate(pieces)
