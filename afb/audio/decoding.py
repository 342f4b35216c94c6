"""Read audio from local media files, and from nothing else."""

from collections.abc import Iterator
from fractions import Fraction
from pathlib import Path
from typing import Any, NamedTuple

import ffmpeg
import numpy as np

from afb.audio import Samples, runner
from afb.errors import UnreadableAudio
from afb.limits import MAX_AUDIO_S

# Playlists (hls, dash, concat) are left out: they would make FFmpeg open other files or addresses.
_CONTAINERS = (
    "aac,ac3,aiff,amr,ape,asf,au,avi,caf,dsf,dts,eac3,flac,flv,gsm,loas,matroska,mov,mp3,mpc,mpc8,mpeg,mpegts,"
    "ogg,tta,w64,wav,wv"
)
_TAIL_S = 2.0
_TAIL_TOLERANCE_S = 0.15
_PRE_ROLL_S = 0.5  # lossy decoders need a few frames to settle after a seek
_COUNTING_RATE_HZ = 8000
_OUT_OF_PHASE_RATIO = 20.0  # of side to mid power; the widest stereo music stays near 1


class Extent(NamedTuple):
    duration_s: float
    seekable: bool  # whether the file's timestamps can be trusted


def _input(path: Path, **options: object) -> Any:
    if not path.is_file():
        raise UnreadableAudio(f"{path}: there is no such file. Check the path.")
    guards = {"protocol_whitelist": "file", "format_whitelist": _CONTAINERS}
    return ffmpeg.input(runner.local_file(path), **guards, **options)["a:0"]


def _unreadable(path: Path, error: runner.FfmpegFailed) -> UnreadableAudio:
    cause = error.cause
    if "whitelist" in cause:
        cause = "it is a playlist or another kind of file that holds no audio itself"
    elif "matches no streams" in cause:
        cause = "it has no audio stream"
    elif not path.stat().st_size:
        cause = "it is empty"
    return UnreadableAudio(f"{path}: cannot be read as audio ({cause}). Replace or remove the file.")


def _blocks(path: Path, rate_hz: int, **input_options: object) -> Iterator[Samples]:
    # Large frames spare FFmpeg's threads most of their hand-overs.
    batched = _input(path, **input_options).filter("asetnsamples", n=32768, p=0)
    if "ss" in input_options:  # some decoders drop their first frame after a seek, which would shift the rest
        batched = batched.filter("aresample", rate_hz, first_pts=0)
    frames = 0
    try:
        for block in runner.stream(batched.output("pipe:1", format="f32le", ac=2, ar=rate_hz), path):
            samples = np.frombuffer(block, "<f4", len(block) // 8 * 2).reshape(-1, 2)
            frames += len(samples)
            if frames > MAX_AUDIO_S * rate_hz:
                raise UnreadableAudio(f"{path}: longer than the limit of {MAX_AUDIO_S // 3600} hours. Split it.")
            yield samples if np.isfinite(samples).all() else np.nan_to_num(samples, posinf=0, neginf=0)
    except runner.FfmpegFailed as error:
        if not frames:  # a truncated file is good up to where it breaks off
            raise _unreadable(path, error) from None


def _no_samples(path: Path) -> UnreadableAudio:
    return UnreadableAudio(f"{path}: holds no samples. Replace or remove the file.")


def to_mono(samples: Samples) -> Samples:
    """The mean of the two channels, or half their difference wherever they would cancel."""
    mid, side = (samples[:, 0] + samples[:, 1]) / 2, (samples[:, 0] - samples[:, 1]) / 2
    for start in range(0, len(mid), 8192):
        part = slice(start, start + 8192)
        if side[part] @ side[part] > _OUT_OF_PHASE_RATIO * (mid[part] @ mid[part]):
            mid[part] = side[part]
    return mid.astype(np.float32, copy=False)


def decode_mono(path: Path, rate_hz: int) -> Samples:
    whole = bytearray()  # grows in place, so hours of audio are never held twice
    for block in _blocks(path, rate_hz):
        whole += to_mono(block).tobytes()
    if not whole:
        raise _no_samples(path)
    return np.frombuffer(whole, np.float32)


def decode_excerpt(path: Path, rate_hz: int, begin_frame: int, frames: int, seekable: bool = True) -> Samples:
    """Stereo; shorter than asked for where the file ends."""
    seek_s = max(0, int(begin_frame / rate_hz - _PRE_ROLL_S)) if seekable else 0
    begin_frame -= seek_s * rate_hz
    options: dict[str, object] = {"ss": seek_s} if seek_s else {}
    if seekable:
        options["t"] = (begin_frame + frames) / rate_hz + _PRE_ROLL_S
    parts = [np.empty((0, 2), np.float32)]
    for block in _blocks(path, rate_hz, **options):
        parts.append(block[max(0, begin_frame) : begin_frame + frames].copy())
        begin_frame -= len(block)
        if begin_frame + frames <= 0:
            break
    return np.concatenate(parts)


def measure(path: Path) -> Extent:
    """How much audio really decodes.

    The file's last seconds are decoded. Only if they end where its header says is the rest taken on trust;
    otherwise the whole file is decoded and counted.
    """
    end_s = _end_of_tail_s(path)
    if end_s is not None and end_s <= MAX_AUDIO_S:
        return Extent(round(end_s, 3), True)
    frames = sum(map(len, _blocks(path, _COUNTING_RATE_HZ)))
    if not frames:
        raise _no_samples(path)
    return Extent(round(frames / _COUNTING_RATE_HZ, 3), False)


def _end_of_tail_s(path: Path) -> float | None:
    graph = _input(path, sseof=-_TAIL_S).output("pipe:1", format="framecrc")
    try:
        lines = runner.run(graph.global_args("-copyts", "-start_at_zero"), path).decode(errors="replace")
    except runner.FfmpegFailed:
        return None
    tick_s = Fraction(0)
    starts, lengths = [], []
    for line in lines.splitlines():
        if line.startswith("#tb 0:"):
            tick_s = Fraction(line.partition(":")[2])
        elif line.startswith("0,"):
            _, _, start, length, *_ = line.split(",")
            starts.append(int(start))
            lengths.append(int(length))
    if not starts or abs(sum(lengths) * tick_s - _TAIL_S) > _TAIL_TOLERANCE_S:
        return None
    return float((starts[-1] + lengths[-1]) * tick_s)
