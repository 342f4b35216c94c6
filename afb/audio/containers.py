"""What a media file holds: its parts, the audio stream to read, and where its clock starts."""

import contextlib
import mmap
import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import pairwise
from pathlib import Path
from typing import Any

import ffmpeg

from afb.audio import runner
from afb.audio.log import Log
from afb.errors import UnreadableAudio, counted, notices
from afb.files import is_stream

# Playlists (hls, dash, concat) are left out: they would make FFmpeg open other files or addresses.
FORMATS = (
    "aac,ac3,aiff,amr,ape,asf,au,avi,caf,dsf,dts,eac3,flac,flv,gsm,loas,matroska,mov,mp3,mpc,mpc8,mpeg,mpegts,"
    "ogg,tta,w64,wav,wv"
)
_CAPTURE_FORMATS = ("mpegts", "mpeg", "flv")
# By default FFmpeg looks for streams only in the first 5 s, and a sound or a picture may begin later.
_PATIENT_PROBING = {"analyzeduration": 60_000_000, "probesize": 100_000_000}
_BARE_AUDIO = re.compile(rb"fLaC|ID3|\xff[\xe0-\xff]|RIFF....WAVE|FORM....AIF", re.DOTALL)
_OGG_FIRST_PAGE = b"OggS\x00\x02" + bytes(8)  # version 0, the flag for a stream's beginning, and no samples yet
_OGG_HEADER_BYTES = 27
_UNKNOWN_WAV_BYTES = (0, 0x7FFFFFFF, 0xFFFFFFFF)  # what programs that write to a pipe put in the header
_TAG_MARKS = (b"ID3", b"id3", b"TAG", b"APETAGEX", b"LIST")
_LEAST_LOSS_BYTES = 4096


@dataclass(frozen=True)
class Part:
    """What FFmpeg can read in one go: a file, or one of several that were joined end to end."""

    path: Path
    byte_range: tuple[int, int] | None = None
    stream: int = 0  # among the audio streams, from 0
    # The timestamp at which a player shows 0:00. None for bare audio, which has no other stream to wait for.
    origin_s: float | None = None
    is_capture: bool = False  # in a format whose timestamps may jump anywhere
    feed: Iterator[bytes] | None = None  # the bytes of a pipe, which can be read only once
    is_wav: bool = False  # a pipe of WAV is read to its end, whatever length its header states

    def opened(self, **options: object) -> Any:
        """An input for an ffmpeg-python graph, with the file's own timestamps."""
        guards = {"protocol_whitelist": "file,subfile", "format_whitelist": FORMATS}
        clock = {"copyts": None, **({"start_at_zero": None} if self.origin_s is None else _PATIENT_PROBING)}
        if self.feed:
            options |= {"ignore_length": 1} if self.is_wav else {}
            return ffmpeg.input("pipe:0", **guards | {"protocol_whitelist": "pipe"}, **clock, **options)
        return ffmpeg.input(runner.local_file(self.path, self.byte_range), **guards, **clock, **options)

    def audio(self, **options: object) -> Any:
        return self.opened(**options)[f"a:{self.stream}"]


def parts_of(path: Path, audio_stream: int | None = None) -> list[Part]:
    """`audio_stream` counts from 1, and matters only where a file has several. By default it is the player's choice."""
    if not path.is_file():
        raise UnreadableAudio(f"{path}: there is no such file. Check the path.")
    try:
        starts, size, is_bare = _sniff(path)
    except OSError as error:
        raise UnreadableAudio(f"{path}: {error.strerror}. Check its permissions.") from None
    parts = [Part(path, span if len(starts) > 1 else None) for span in pairwise([*starts, size])]
    return parts if is_bare else [_probed(part, audio_stream) for part in parts]


def unreadable(path: Path, error: runner.FfmpegFailed) -> UnreadableAudio:
    cause = error.cause
    if runner.CRASHED in cause:
        return UnreadableAudio(f"{path}: {cause}. The file may be sound: upgrade imageio-ffmpeg, or set AFB_FFMPEG.")
    if "whitelist" in cause:
        cause = "it is a playlist or another kind of file that holds no audio itself"
    elif "matches no streams" in cause:
        cause = "it has no audio stream"
    elif path.is_file() and not path.stat().st_size:
        cause = "it is empty"
    remedy = "Pipe in a container, such as FFmpeg's `-f wav -`" if is_stream(path) else "Replace or remove the file"
    return UnreadableAudio(f"{path}: cannot be read as audio ({cause}). {remedy}.")


def _sniff(path: Path) -> tuple[list[int], int, bool]:
    """Where each part starts, the size, and whether it is bare audio, which spares us asking FFmpeg about it."""
    with path.open("rb") as file:
        if not (size := path.stat().st_size):
            return [0], size, True
        with mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as data:
            if data[:4] == b"OggS":
                starts, stream_count = _ogg_starts(data)
                return starts, size, stream_count <= len(starts)
            is_wav = data[:4] == b"RIFF" and data[8:12] == b"WAVE"
            return _wav_starts(data, path) if is_wav else [0], size, bool(_BARE_AUDIO.match(data[:12]))


def _ogg_starts(data: mmap.mmap) -> tuple[list[int], int]:
    """And the number of streams. Those whose first pages follow one another play together, as one part."""
    starts, stream_count, page_end = [0], 0, 0
    while (place := data.find(_OGG_FIRST_PAGE, page_end)) >= 0:
        if place > page_end:
            starts.append(place)
        table = place + _OGG_HEADER_BYTES
        segments = sum(data[table - 1 : table])
        page_end, stream_count = table + segments + sum(data[table : table + segments]), stream_count + 1
    return starts, stream_count


def _wav_starts(data: mmap.mmap, path: Path) -> list[int]:
    """FFmpeg believes the size in the header, and says nothing of what lies beyond it or is missing."""
    starts = [0]
    while (stated_bytes := int.from_bytes(data[starts[-1] + 4 : starts[-1] + 8], "little")) not in _UNKNOWN_WAV_BYTES:
        end = starts[-1] + 8 + stated_bytes
        following = data[end : end + 12]
        if following[:4] == b"RIFF" and following[8:] == b"WAVE":
            starts.append(end)
            continue
        if len(data) - end > _LEAST_LOSS_BYTES and not following.lstrip(b"\0").startswith(_TAG_MARKS):
            notices.warning(f"{path}: its last {len(data) - end:,} bytes lie past its stated end, and are not read.")
        elif _LEAST_LOSS_BYTES < end - len(data) < 2**30:
            notices.warning(f"{path}: is cut short, by {end - len(data):,} bytes. It is read as far as it goes.")
        break
    return starts


def _probed(part: Part, audio_stream: int | None) -> Part:
    log, part = Log("info"), replace(part, origin_s=0.0)
    with contextlib.suppress(runner.FfmpegFailed):  # reading the audio will meet the same error, and report it
        list(runner.stream(part.audio().output("-", format="null", acodec="copy", aframes=0), part.path, log))
    description = "\n".join(log.last_lines).partition("\nOutput #0")[0]
    streams = re.findall(r"^  (?:  )?Stream #0:\d+\S*: Audio: (.*)", description, re.MULTILINE)
    if audio_stream and 1 < len(streams) < audio_stream:
        raise UnreadableAudio(
            f"{part.path}: has {counted(len(streams), 'audio stream')}, not {audio_stream}. Change --audio-stream."
        )
    # A broadcast may announce streams that it does not carry.
    usable = [number for number, text in enumerate(streams) if " 0 channels" not in text] or [0]
    default = next((number for number in usable if streams and "(default)" in streams[number]), usable[0])
    origin = re.search(r"^  Duration: .*, start: (-?[0-9.]+)", description, re.MULTILINE)
    format_name = re.search(r"^Input #0, (\w+)", description, re.MULTILINE)
    return replace(
        part,
        stream=audio_stream - 1 if audio_stream and len(streams) > 1 else default,
        origin_s=float(origin[1]) if origin else 0.0,
        is_capture=bool(format_name and format_name[1] in _CAPTURE_FORMATS),
    )
