"""Read audio from local media files, and from nothing else. Times are those of `afb.audio.io.clock`."""

import time
from collections.abc import Iterable, Iterator
from copy import deepcopy
from enum import Enum, auto
from itertools import chain
from pathlib import Path
from typing import Any

import ffmpeg
import numpy as np

from afb.audio import Samples
from afb.audio.io.clock import Account, Clock, Irregular
from afb.audio.io.containers import Part, parts_of, unreadable
from afb.errors import UnreadableAudio, notices
from afb.limits import MAX_AUDIO_S
from afb.runtime import ffmpeg as runner
from afb.runtime.ffmpeg import STAMPING, Log

_PRE_ROLL_S = 0.5  # lossy decoders need a few frames to settle after a seek
_BATCH_FRAMES = 32768
_STAMP_POLL_S, _STAMP_POLLS = 0.005, 400
_OUT_OF_PHASE_RATIO = 20.0  # of side to mid power; the widest stereo music stays near 1
_PHASE_FRAMES = 8192
_LFE_GAIN = 0.7  # FFmpeg would leave out the channel that a layout calls the subwoofer's, which may hold all the sound


class _Overshot(Exception):
    """A seek landed after the place that was wanted."""


class _Way(Enum):
    """How FFmpeg hands audio from step to step. A faster way gives up where a slower one would be more exact."""

    IN_ONE_THREAD = auto()  # in batches, and a third cheaper again for Ogg's short packets; it stops at any fault
    IN_BATCHES = auto()  # large frames spare FFmpeg's threads most of their hand-overs, a third of the time
    BY_FRAME = auto()


def _ways(part: Part) -> list[_Way]:
    """Return the ways to try for any stretch of a part. A pipe cannot be read twice."""
    return [_Way.BY_FRAME] if part.is_capture or part.feed else [_Way.IN_BATCHES, _Way.BY_FRAME]


def _filtered(part: Part, rate_hz: int, is_batched: bool, window_s: dict[str, float]) -> Any:
    """Return the part's stream for an ffmpeg-python graph, stamped and resampled."""
    # At a change of format, FFmpeg would build new filters, and drop the batch that it was filling. It fails instead.
    audio, seek_s = part.audio(**window_s, reinit_filter=int(not is_batched)), window_s.get("ss", 0)
    if is_batched:
        audio = audio.filter("asetnsamples", n=_BATCH_FRAMES, p=0)
    audio = audio.filter("asetpts", expr=STAMPING)
    if is_batched and seek_s:  # some decoders drop their first frame after a seek; this pads it, to the source's sample
        audio = audio.filter("asetpts", expr=f"PTS-round({(part.origin_s or 0) + seek_s}/TB)")
    padding = {"first_pts": 0} if is_batched and seek_s else {}
    return audio.filter("aresample", rate_hz, lfe_mix_level=_LFE_GAIN, **padding)


def _filtered_in_one_thread(rate_hz: int) -> Any:
    """Return the same for Ogg on standard input. A file's name must not stand in a filter graph, where it is code."""
    filters = [
        r"amovie='pipe\:0':format_name=ogg",
        f"asetnsamples=n={_BATCH_FRAMES}:p=0",
        f"asetpts='{STAMPING}'",
        f"aresample={rate_hz}:lfe_mix_level={_LFE_GAIN}",
        "aformat=sample_fmts=flt:channel_layouts=mono|stereo",  # mono is resampled before it is doubled
    ]
    return ffmpeg.input(",".join(filters), format="lavfi")


def _run(part: Part, rate_hz: int, account: Account, way: _Way, window_s: dict[str, float]) -> Iterator[Samples]:
    """Yield the samples of one run of FFmpeg, placed by the clock. `window_s` may hold its options `ss` and `t`."""
    is_batched, seek_s = way is not _Way.BY_FRAME, window_s.get("ss", 0)
    feed: runner.Feed
    if way is _Way.IN_ONE_THREAD:
        audio, feed = _filtered_in_one_thread(rate_hz), part.path
    else:
        audio, feed = _filtered(part, rate_hz, is_batched, window_s), part.feed.whole() if part.feed else None
    flushing = {"flush_packets": 1} if part.feed else {}
    graph = audio.output("pipe:1", format="f32le", ac=2, ar=rate_hz, **flushing)
    log = Log()
    clock = Clock(account, rate_hz, (part.origin_s or 0) + seek_s, is_batched, bool(seek_s))
    has_audio = False

    def placed(block: bytes, is_last: bool) -> Iterator[Samples]:
        samples = np.frombuffer(block, "<f4", len(block) // 8 * 2).reshape(-1, 2)
        samples = samples if np.isfinite(samples).all() else np.nan_to_num(samples, posinf=0, neginf=0)
        for piece in clock.advance(samples, log.events, is_last):
            if seek_s and abs(clock.first_slip_s or 0) > _PRE_ROLL_S:
                raise _Overshot
            if way is _Way.IN_ONE_THREAD and (account.errors or not account.is_unbroken):
                raise Irregular
            yield piece

    rest = b""
    try:
        for block in runner.stream(graph, part.path, log, feed):
            has_audio = True
            block = rest + block
            rest = block[len(block) // 8 * 8 :]  # a live read may end within a frame
            yield from placed(block, False)
            # A stream may now pause, so its samples must not wait for another block. Their stamps are on their way.
            for _ in range(_STAMP_POLLS if part.feed else 0):
                if not clock.awaits_stamps:
                    break
                time.sleep(_STAMP_POLL_S)
                yield from placed(b"", False)
    except runner.FfmpegFailed as error:
        if is_batched:
            raise Irregular from None
        if not has_audio and not part.is_joined:
            raise unreadable(part, error) from None
        if not log.first_error:  # a damaged file is good up to where it breaks off
            log.events.append(error.cause)
    yield from placed(b"", True)
    if seek_s and not has_audio:
        raise _Overshot


def _part_blocks(part: Part, rate_hz: int, account: Account, ways: list[_Way], **window_s: float) -> Iterator[Samples]:
    """Yield a part's samples. Where one way gives up, the next reads the part again, and goes on from there."""
    given_frames = 0
    for way in ways:
        before, repeated_frames = deepcopy(account), given_frames
        try:
            for block in _run(part, rate_hz, account, way, window_s):
                yield (new := block[repeated_frames:])
                given_frames += len(new)
                repeated_frames = max(0, repeated_frames - len(block))
            return
        except Irregular:
            vars(account).update(vars(before))


def whole_blocks(
    parts: Iterable[Part], rate_hz: int, account: Account, max_s: float = MAX_AUDIO_S
) -> Iterator[Samples]:
    """Yield all of a file as blocks of shape (frames, 2), and then warn of any faults in it."""
    path, frames = Path(), 0
    for part in parts:
        path = part.path
        ways = [_Way.IN_ONE_THREAD, *_ways(part)] if part.is_plain_ogg else _ways(part)
        for block in _part_blocks(part, rate_hz, account, ways):
            frames += len(block)
            if frames > max_s * rate_hz:
                raise UnreadableAudio(f"{path}: longer than the limit of {MAX_AUDIO_S // 3600} hours. Split it.")
            yield block
    if not frames:
        cause = f" ({account.errors[0].text})" if account.errors else ""
        raise UnreadableAudio(f"{path}: holds no samples{cause}. Replace or remove the file.")
    if remarks := "; ".join(account.remarks()):
        notices.warning(f"{path}: {remarks}.")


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
    for block in mono_blocks(whole_blocks(parts_of(path, audio_stream), rate_hz, Account())):
        whole += block.tobytes()
    return np.frombuffer(whole, np.float32)


def decode_excerpt(
    path: Path, rate_hz: int, begin_frame: int, frames: int, seekable: bool = True, audio_stream: int | None = None
) -> Samples:
    """Return samples of shape (frames, 2), or fewer where the file ends. `seekable` is the file's `Extent`'s."""
    parts = parts_of(path, audio_stream)
    seek_s = max(0, int(begin_frame / rate_hz - _PRE_ROLL_S)) if seekable else 0
    account, left_frames = Account(time_s=seek_s), begin_frame - seek_s * rate_hz
    window_s: dict[str, float] = {"ss": seek_s} if seek_s else {}
    if seekable:
        window_s["t"] = (left_frames + frames) / rate_hz + _PRE_ROLL_S
    pieces = [np.empty((0, 2), np.float32)]
    try:
        for block in chain.from_iterable(_part_blocks(one, rate_hz, account, _ways(one), **window_s) for one in parts):
            pieces.append(block[max(0, left_frames) : left_frames + frames].copy())
            left_frames -= len(block)
            if left_frames + frames <= 0:
                break
    except _Overshot:
        return decode_excerpt(path, rate_hz, begin_frame, frames, False, audio_stream)
    if seekable and account.errors:  # any other file was read whole to measure it, and has had its notice
        notices.warning(f"{path}: FFmpeg logged an error ({account.errors[0].text}), so an excerpt may lack audio.")
    return np.concatenate(pieces)
