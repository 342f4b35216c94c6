"""Read audio from local media files, and from nothing else. Times are those of `afb.audio.io.clock`."""

from collections.abc import Generator, Iterable, Iterator
from contextlib import closing
from itertools import chain
from pathlib import Path

import numpy as np

from afb.audio import Samples
from afb.audio.io.clock import Account, place
from afb.audio.io.containers import Part, Undecodable, opened, parts_of
from afb.audio.io.resampling import resample
from afb.audio.io.watchdog import watched
from afb.errors import UnreadableAudio, notices
from afb.limits import MAX_AUDIO_S

_PRE_ROLL_S = 0.5  # lossy decoders need a few frames to settle after a seek
_BLOCK_S, _LIVE_BLOCK_S = 2.0, 0.2
_NEARBY_S = 60  # a seek that lands this near has found audio
_OUT_OF_PHASE_RATIO = 20.0  # of side to mid power; the widest stereo music stays near 1
_PHASE_FRAMES = 8192


class _Overshot(Exception):
    """A seek failed, or landed after the place that was wanted."""


def _decode_part(part: Part, rate_hz: int, account: Account, max_s: float = np.inf) -> Generator[Samples, None, None]:
    has_audio = False
    try:
        with opened(part) as media:
            # A header may be wrong, and a jump of the timestamps may pass for hours, so we look there.
            if media.stated_s > max_s and not part.pipe and _plays_at(part, max_s) and _plays_at(part, max_s / 2):
                raise _too_long(part.path)
            placed = place(media.frames(account.log_error), media.origin_s, account)
            for block in resample(placed, rate_hz, _LIVE_BLOCK_S if part.pipe else _BLOCK_S):
                has_audio = True
                yield block
        if account.errors and not has_audio:
            raise Undecodable.because(account.errors[0].text, part)
    except Undecodable:
        if not part.is_joined:
            raise
        account.log_error("one of the joined files cannot be read")


def _decode_from(part: Part, rate_hz: int, account: Account, seek_s: int) -> Generator[Samples, None, None]:
    """Yield the samples from a whole second on, where the resampler is in step with one that began at 0:00."""
    with opened(part) as media:
        frames = media.frames_from(seek_s, account.log_error)
        first = next(frames, None)
        if not first or (late_s := media.begin_s(first) - seek_s) > _PRE_ROLL_S:
            raise _Overshot
        account.time_s = seek_s + late_s
        placed = place(chain([first], frames), media.origin_s + account.time_s, account)
        yield from resample(chain([(late_s, next(placed)[1])], placed), rate_hz, _BLOCK_S)


def _plays_at(part: Part, time_s: float) -> bool:
    with opened(part) as media:
        frame = next(media.frames_from(time_s, Account().log_error), None)
        return bool(frame and media.begin_s(frame) < time_s + _NEARBY_S)


def _too_long(path: Path) -> UnreadableAudio:
    return UnreadableAudio(f"{path}: longer than the limit of {MAX_AUDIO_S // 3600} hours. Split it.")


def whole_blocks(
    parts: Iterable[Part], rate_hz: int, account: Account, max_s: float = MAX_AUDIO_S
) -> Iterator[Samples]:
    """Yield all of a file as blocks of shape (frames, 2), and then warn of any faults in it."""
    path, frames = Path(), 0
    for part in parts:
        path = part.path
        with closing(watched(_decode_part(part, rate_hz, account, max_s), path, is_live=bool(part.pipe))) as blocks:
            for block in blocks:
                frames += len(block)
                if frames > max_s * rate_hz:
                    raise _too_long(path)
                yield block
    if not frames:
        cause = f" ({account.errors[0].text})" if account.errors else ""
        raise UnreadableAudio(f"{path}: holds no samples{cause}. Replace or remove the file.")
    if remarks := "; ".join(account.remarks()):
        notices.warning(f"{path}: {remarks}.")


def stereo_blocks(path: Path, rate_hz: int, audio_stream: int | None = None) -> Iterator[Samples]:
    """Yield all of a file as blocks of shape (frames, 2)."""
    return whole_blocks(parts_of(path, audio_stream), rate_hz, Account())


def to_mono(samples: Samples) -> Samples:
    """Return the mean of the two channels, or half their difference wherever they would cancel."""
    mid, side = (samples[:, 0] + samples[:, 1]) / 2, (samples[:, 0] - samples[:, 1]) / 2
    for start in range(0, len(mid), _PHASE_FRAMES):
        part = slice(start, start + _PHASE_FRAMES)
        if side[part] @ side[part] > _OUT_OF_PHASE_RATIO * (mid[part] @ mid[part]):
            mid[part] = side[part]
    return mid.astype(np.float32, copy=False)


def mono_blocks(blocks: Iterator[Samples]) -> Iterator[Samples]:
    """Yield the blocks as mono. The samples are the same, however the blocks happen to be cut."""
    waiting = np.empty((0, 2), np.float32)
    for block in blocks:
        waiting = np.concatenate([waiting, block])
        ready = len(waiting) - len(waiting) % _PHASE_FRAMES
        yield to_mono(waiting[:ready])
        waiting = waiting[ready:]
    yield to_mono(waiting)


def decode_mono(path: Path, rate_hz: int, audio_stream: int | None = None) -> Samples:
    whole = bytearray()  # grows in place, so hours of audio are never held twice
    for block in mono_blocks(stereo_blocks(path, rate_hz, audio_stream)):
        whole += block.tobytes()
    return np.frombuffer(whole, np.float32)


def decode_excerpt(
    path: Path, rate_hz: int, begin_frame: int, frames: int, seekable: bool = True, audio_stream: int | None = None
) -> Samples:
    """Return samples of shape (frames, 2), or fewer where the file ends. `seekable` is the file's `Extent`'s."""
    parts, account = parts_of(path, audio_stream), Account()
    seek_s = max(0, int(begin_frame / rate_hz - _PRE_ROLL_S)) if seekable and len(parts) == 1 else 0

    def decode() -> Generator[Samples, None, None]:
        for part in parts:
            yield from _decode_from(part, rate_hz, account, seek_s) if seek_s else _decode_part(part, rate_hz, account)

    left_frames = begin_frame - seek_s * rate_hz
    pieces = [np.empty((0, 2), np.float32)]
    try:
        with closing(watched(decode(), path)) as blocks:
            for block in blocks:
                pieces.append(block[max(0, left_frames) : left_frames + frames].copy())
                left_frames -= len(block)
                if left_frames + frames <= 0:
                    break
    except _Overshot:
        return decode_excerpt(path, rate_hz, begin_frame, frames, False, audio_stream)
    if seekable and account.errors:  # any other file was read whole to measure it, and has had its notice
        notices.warning(f"{path}: FFmpeg logged an error ({account.errors[0].text}), so an excerpt may lack audio.")
    return np.concatenate(pieces)
