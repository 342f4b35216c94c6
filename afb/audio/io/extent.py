"""How long a file really plays, and whether its timestamps can be used to seek in it."""

from fractions import Fraction
from pathlib import Path
from typing import NamedTuple

from afb.audio.io.clock import MAX_SILENCE_S, Account
from afb.audio.io.containers import Part, parts_of
from afb.audio.io.decoding import whole_blocks
from afb.limits import MAX_AUDIO_S
from afb.runtime import ffmpeg as runner
from afb.runtime.ffmpeg import Log

_TAIL_S = 2.0
_TOLERANCE_S = 0.15
_COUNTING_RATE_HZ = 8000
_WITHOUT_TIMESTAMPS = (".wav", ".flac", ".mp3", ".aif", ".aiff")


class Extent(NamedTuple):
    duration_s: float
    seekable: bool


def measure(path: Path, audio_stream: int | None = None) -> Extent:
    """Return the file's length, and whether one can seek in it.

    Its last seconds are decoded. Only if they end where its header says is the rest taken on trust.

    Otherwise, and wherever its timestamps might jump, the whole file is decoded and counted.
    """
    parts = parts_of(path, audio_stream)
    end_s = _end_of_tail_s(parts[0]) if len(parts) == 1 else None
    if _is_counted_in_samples(parts[0]):
        trusted_s = MAX_AUDIO_S
    elif parts[0].is_capture:
        trusted_s = 0
    else:
        trusted_s = MAX_SILENCE_S
    if end_s is not None and end_s <= trusted_s:
        return Extent(round(end_s, 3), True)
    account = Account()
    counted_s = sum(map(len, whole_blocks(parts, _COUNTING_RATE_HZ, account))) / _COUNTING_RATE_HZ
    if end_s is not None and abs(end_s - counted_s) < _TOLERANCE_S and not account.jumps_s:
        return Extent(round(end_s, 3), True)
    return Extent(round(counted_s, 3), False)


def length_s(path: Path, audio_stream: int | None = None) -> float:
    """Return the length by the timestamps, however long the file is, unless it is a broadcast capture."""
    parts = parts_of(path, audio_stream)
    end_s = _end_of_tail_s(parts[0]) if len(parts) == 1 and not parts[0].is_capture else None
    return round(end_s, 3) if end_s is not None and end_s <= MAX_AUDIO_S else measure(path, audio_stream).duration_s


def is_straightforward(path: Path, audio_stream: int | None = None) -> bool:
    """Say whether a program that counts the samples of the first audio stream gets the same times as afb."""
    parts, account = parts_of(path, audio_stream), Account()
    if parts[0].byte_range or parts[0].stream:
        return False
    if not _is_counted_in_samples(parts[0]):
        for _ in whole_blocks(parts, _COUNTING_RATE_HZ, account):
            pass
    return account.is_unbroken


def _is_counted_in_samples(part: Part) -> bool:
    return part.origin_s is None and part.path.suffix.lower() in _WITHOUT_TIMESTAMPS


def _end_of_tail_s(part: Part) -> float | None:
    """Return the time at which the last packet ends, or None if a seek to the last seconds goes wrong."""
    graph = part.audio(sseof=-_TAIL_S).output("pipe:1", format="framecrc")
    log = Log()
    try:  # errors here come from the seek, or else are reported when the audio is read
        lines = b"".join(runner.stream(graph, part.path, log)).decode(errors="replace")
    except runner.FfmpegFailed:
        return None
    if any("beyond end of segment" in line for line in log.last_lines):  # Matroska files, joined end to end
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
    if not starts or abs(sum(lengths) * tick_s - _TAIL_S) > _TOLERANCE_S:
        return None
    return float((starts[-1] + lengths[-1]) * tick_s) - (part.origin_s or 0)
