"""What a media file or a pipe holds: its parts, the audio stream to read, and where its clock starts."""

import contextlib
import itertools
import mmap
import re
import threading
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import ffmpeg

from afb.audio.io.joins import WAV_HEADER, Blocks, Reader, is_one_ogg_stream, is_whole_wav, next_part
from afb.errors import UnreadableAudio, counted
from afb.runtime import ffmpeg as runner
from afb.runtime.ffmpeg import Log
from afb.runtime.files import is_stream

# Playlists (hls, dash, concat) are left out: they would make FFmpeg open other files or addresses.
FORMATS = (
    "aac,ac3,aiff,amr,ape,asf,au,avi,caf,dsf,dts,eac3,flac,flv,gsm,loas,matroska,mov,mp3,mpc,mpc8,mpeg,mpegts,"
    "mxf,ogg,tta,w64,wav,wv"
)
_CAPTURE_FORMATS = ("mpegts", "mpeg", "flv")
HEAD_BYTES = 4096
# How long FFmpeg looks for streams. A sound may begin late, but a live stream must not wait longer than it has to.
_PROBING_S = (5, 10, 20, 60)
_PROBING_BYTES = 100_000_000
_BARE_AUDIO = re.compile(rb"fLaC|ID3|\xff[\xe0-\xff]|RIFF....WAVE|FORM....AIF", re.DOTALL)
_ICY_METADATA = re.compile(rb"StreamTitle='|^ICY 200|icy-metaint:", re.IGNORECASE)
_DIAGNOSING_BYTES = 2**18


class Feed:
    """One part of a pipe. Its head is kept, so that FFmpeg can probe it and then decode it from its beginning."""

    def __init__(self, blocks: Blocks) -> None:
        self._blocks = blocks
        self._lock = threading.Lock()  # the thread that fed an earlier FFmpeg may still be waiting for a block
        self._room_bytes = _PROBING_BYTES
        self.kept: list[bytes | memoryview] = []

    def head(self) -> Blocks:
        """Yield the part's first blocks, and keep them for the next reader."""
        for number in itertools.count():
            if number == len(self.kept):
                with self._lock:
                    if number == len(self.kept) and self._room_bytes > 0 and (block := next(self._blocks, b"")):
                        self.kept.append(block)
                        self._room_bytes -= len(block)
                    if number == len(self.kept):
                        return
            yield self.kept[number]

    def whole(self) -> Blocks:
        """Yield all the part's blocks, from its beginning."""
        self._room_bytes = _DIAGNOSING_BYTES - sum(map(len, self.kept))
        yield from self.head()
        while True:
            with self._lock:
                block = next(self._blocks, b"")
            if not block:
                return
            yield block


@dataclass(frozen=True)
class Part:
    """What FFmpeg can read in one go: a file, or one of several that were joined end to end."""

    path: Path
    byte_range: tuple[int, int] | None = None
    feed: Feed | None = None
    is_joined: bool = False  # if it cannot be read, the other parts still count
    stream: int = 0  # among the audio streams, from 0
    # The timestamp at which a player shows 0:00. None for bare audio, which has no other stream to wait for.
    origin_s: float | None = None
    probing_s: int = 0
    is_capture: bool = False  # in a format whose timestamps may jump anywhere
    is_cut_wav: bool = False  # its bytes end where its audio does, whatever length its header states
    is_plain_ogg: bool = False  # a whole file with a single stream, whose format therefore never changes

    def audio(self, **options: object) -> Any:
        """Return its stream for an ffmpeg-python graph, with the file's own timestamps."""
        options |= {"protocol_whitelist": "pipe" if self.feed else "file,subfile", "format_whitelist": FORMATS}
        if self.origin_s is None:
            options |= {"start_at_zero": None}
        else:
            options |= {"analyzeduration": self.probing_s * 1_000_000, "probesize": _PROBING_BYTES}
        if self.is_cut_wav:
            options |= {"ignore_length": 1}
        source = "pipe:0" if self.feed else runner.local_file(self.path, self.byte_range)
        return ffmpeg.input(source, copyts=None, **options)[f"a:{self.stream}"]


def parts_of(path: Path, audio_stream: int | None = None) -> list[Part]:
    """Return the file's parts in order. There is one, unless files were joined end to end.

    `audio_stream` counts from 1, and matters only where a file has several. By default it is the player's choice.
    """
    if not path.is_file():
        raise UnreadableAudio(f"{path}: there is no such file. Check the path.")
    try:
        heads = _heads_of_parts(path)
    except OSError as error:
        raise UnreadableAudio(f"{path}: {error.strerror}. Check its permissions.") from None
    return [
        with_stream_and_clock(Part(path, byte_range, is_joined=len(heads) > 1), head, audio_stream)
        for byte_range, head in heads.items()
    ]


def with_stream_and_clock(part: Part, head: bytes, audio_stream: int | None) -> Part:
    """Return the part with its audio stream and its clock. Bare audio spares us asking FFmpeg."""
    if not head or _BARE_AUDIO.match(head) or is_one_ogg_stream(head):
        is_whole_file = not part.feed and not part.byte_range
        is_cut_wav = bool(WAV_HEADER.match(head)) and not is_whole_file
        return replace(part, is_cut_wav=is_cut_wav, is_plain_ogg=is_one_ogg_stream(head) and is_whole_file)
    for probing_s in _PROBING_S:
        probed, is_sure = _probed(replace(part, origin_s=0.0, probing_s=probing_s), audio_stream)
        if is_sure:
            break
    return probed


def unreadable(part: Part, error: runner.FfmpegFailed) -> UnreadableAudio:
    """Return the error that tells the user why FFmpeg failed, and what to do."""
    path, cause = part.path, error.cause
    if runner.CRASHED in cause:
        return UnreadableAudio(f"{path}: {cause}. The file may be sound: upgrade imageio-ffmpeg, or set AFB_FFMPEG.")
    if _ICY_METADATA.search(_first_bytes(part)):
        return UnreadableAudio(
            f"{path}: has a radio station's ICY metadata among its audio. Fetch it without the header "
            "`Icy-MetaData: 1`, or with `ffmpeg -i ADDRESS -f wav -`."
        )
    if "whitelist" in cause:
        cause = "it is a playlist or another kind of file that holds no audio itself"
    elif "matches no streams" in cause:
        cause = "it has no audio stream"
    elif path.is_file() and not path.stat().st_size:
        cause = "it is empty"
    remedy = "Pipe in a container, such as FFmpeg's `-f wav -`" if is_stream(path) else "Replace or remove the file"
    return UnreadableAudio(f"{path}: cannot be read as audio ({cause}). {remedy}.")


def _first_bytes(part: Part) -> bytes:
    if part.feed:
        return b"".join(part.feed.kept)[:_DIAGNOSING_BYTES]
    with contextlib.suppress(OSError), part.path.open("rb") as file:
        return file.read(_DIAGNOSING_BYTES)
    return b""


def _heads_of_parts(path: Path) -> dict[tuple[int, int] | None, bytes]:
    """Return each part's first bytes by its range, which is None for a file that FFmpeg can take as it is."""
    with path.open("rb") as file:
        head, size_bytes = file.read(HEAD_BYTES), path.stat().st_size
        if not head or is_whole_wav(head, size_bytes):  # spares reading hours of audio for one excerpt
            return {None: head}
        reader = Reader(mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ))
    heads: dict[tuple[int, int] | None, bytes] = {}
    while head := reader.peek(HEAD_BYTES):
        begin = reader.position
        end = begin + sum(map(len, next_part(reader, path)))
        is_as_it_is = (begin, end) == (0, size_bytes) and not WAV_HEADER.match(head)
        heads[None if is_as_it_is else (begin, end)] = head
    return heads


def _probed(part: Part, audio_stream: int | None) -> tuple[Part, bool]:
    """Return the part as FFmpeg describes it, and whether looking further into it would change nothing."""
    log, graph = Log("info"), part.audio().output("-", format="null", acodec="copy", aframes=0)
    with contextlib.suppress(runner.FfmpegFailed):  # reading the audio will meet the same error, and report it
        list(runner.stream(graph, part.path, log, part.feed.head() if part.feed else None))
    description = "\n".join(log.last_lines).partition("\nOutput #0")[0]
    format_name = re.search(r"^Input #0, (\w+)", description, re.MULTILINE)
    origin = re.search(r"^  Duration: .*, start: (-?[0-9.]+)", description, re.MULTILINE)
    streams = re.findall(r"^  (?:  )?Stream #0:\d+\S*: Audio: (.*)", description, re.MULTILINE)
    announced = sorted(range(len(streams)), key=lambda number: "(default)" not in streams[number])
    # A broadcast may announce streams that it does not carry.
    carried = [number for number in announced if " 0 channels" not in streams[number]]
    wanted = audio_stream - 1 if audio_stream else next(iter(announced), 0)
    is_capture = bool(format_name and format_name[1] in _CAPTURE_FORMATS)
    # Until FFmpeg has decoded a picture, which takes long at a low frame rate, it says that the sound comes first.
    lacks_picture = bool(re.search(r"Could not find codec parameters for stream \d+ \(Video", description))
    has_begun = wanted in carried if is_capture else not lacks_picture
    is_sure = has_begun or part.probing_s == max(_PROBING_S)
    if is_sure and audio_stream and 1 < len(streams) < audio_stream:
        raise UnreadableAudio(
            f"{part.path}: has {counted(len(streams), 'audio stream')}, not {audio_stream}. Change --audio-stream."
        )
    stream = wanted if audio_stream and len(streams) > 1 else next(iter(carried), 0)
    return replace(part, stream=stream, origin_s=float(origin[1]) if origin else 0.0, is_capture=is_capture), is_sure
