"""Open a local media file or a pipe with PyAV, and decode the frames of one audio stream.

PyAV is imported late, as many commands decode nothing. Use it only under `afb.audio.io.watchdog`.
"""

import contextlib
import io
import math
import mmap
import os
import re
from collections.abc import Callable, Generator, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, BinaryIO

from afb.audio.io.joins import WAV_HEADER, Blocks, Reader, is_whole_wav, next_part
from afb.audio.io.watchdog import Item, watched
from afb.errors import UnreadableAudio, counted
from afb.runtime.files import is_stream

if TYPE_CHECKING:
    from av import AudioFrame, AudioStream
    from av.container import InputContainer

# Playlists (hls, dash, concat) are left out: they would make FFmpeg open other files or addresses.
_FORMATS = (
    "aac,ac3,aiff,amr,ape,asf,au,avi,caf,dsf,dts,eac3,flac,flv,gsm,loas,matroska,mov,mp3,mpc,mpc8,mpeg,mpegts,"
    "mxf,ogg,tta,w64,wav,wv"
)
_WITHOUT_TIMESTAMPS = ("wav", "flac", "mp3", "aiff")
_CAPTURE_FORMATS = ("mpegts", "mpeg", "flv")
_CAPTURE_RUN_UP_S = 1.0  # a seek in these lands within a packet, whose rest may decode as noise
HEAD_BYTES = 4096
# How far FFmpeg looks for streams. A sound may begin late, but a live stream must not wait longer than it has to.
_PROBING_S_AND_MB = ((5, 5), (10, 25), (20, 50), (60, 100))
# FFmpeg looks for DTS inside a WAV. By default it reads 32 packets for that, which takes longer than decoding a clip.
# One is enough, unless the file begins with silence.
_WAV_PROBING_PACKETS, _SILENT_WAV_PROBING_PACKETS = 1, 4
_WAV_PACKET_BYTES = 2**14  # FFmpeg's own choice for a CD; at a low rate its packets are small, and each takes time
_MOST_JUNK_BYTES = 2**31 - 1  # in a transport stream; by default FFmpeg gives up after 64 kB
_MICROSECONDS = 1_000_000
_ICY_METADATA = re.compile(rb"StreamTitle='|^ICY 200|icy-metaint:", re.IGNORECASE)
_DIAGNOSING_BYTES = 2**18
_LOSSES = ("duplicated MOOV", "filesize and duration do not match")  # only warnings to FFmpeg, but audio is missing


class PipeSource:
    """One part of a pipe. Its head is kept, so that it can be probed again, and looked at after a failure."""

    def __init__(self, blocks: Blocks) -> None:
        self.blocks = blocks
        self.head = io.BytesIO()
        self.is_probing = True
        self._block = io.BytesIO()

    def read(self, count: int) -> bytes:
        if data := self.head.read(count):
            return data
        if not (data := self._block.read(count)):
            self._block = io.BytesIO(next(self.blocks, b""))
            data = self._block.read(count)
        if self.is_probing or self.head.tell() < _DIAGNOSING_BYTES:
            self.head.write(data)
        return data


class _FileSource:
    """A range of an open file's bytes, as if it were a whole file."""

    def __init__(self, file: BinaryIO, byte_range: tuple[int, int] | None) -> None:
        self.name = file.name  # a few formats are known only by their extension
        self._file = file
        self._begin, self._end = byte_range or (0, os.fstat(file.fileno()).st_size)
        self.seek(0)

    def read(self, count: int) -> bytes:
        return self._file.read(max(0, min(count, self._end - self._file.tell())))

    def tell(self) -> int:
        return self._file.tell() - self._begin

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        position = offset + (self._begin, self._file.tell(), self._end)[whence]
        with contextlib.suppress(OSError):  # a damaged file may point anywhere
            if position >= self._begin:
                return self._file.seek(position) - self._begin
        return -1


@dataclass(frozen=True)
class Part:
    """What FFmpeg can read in one go: a file, or one of several that were joined end to end."""

    path: Path
    audio_stream: int | None = None  # from 1; it matters only where there are several. None is the player's choice.
    byte_range: tuple[int, int] | None = None
    pipe: PipeSource | None = None
    is_joined: bool = False  # if it cannot be read, the other parts still count


def split_file(path: Path, audio_stream: int | None = None) -> list[Part]:
    """Return the file's parts in order. There is one, unless files were joined end to end."""
    if not path.is_file():
        problem = "it is a folder. Name its files" if path.is_dir() else "there is no such file. Check the path"
        raise UnreadableAudio(f"{path}: {problem}.")
    try:
        with path.open("rb") as file:
            head, size_bytes = file.read(HEAD_BYTES), path.stat().st_size
            if not head or is_whole_wav(head, size_bytes):  # spares reading hours of audio for one excerpt
                return [Part(path, audio_stream)]
            reader = Reader(mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ))
    except OSError as error:
        raise UnreadableAudio(f"{path}: {error.strerror}. Check its permissions.") from None
    byte_ranges = []
    while reader.peek(1):
        begin = reader.position
        byte_ranges.append((begin, begin + sum(map(len, next_part(reader, path)))))
    if byte_ranges == [(0, size_bytes)] and not WAV_HEADER.match(head):
        return [Part(path, audio_stream)]
    return [Part(path, audio_stream, byte_range, is_joined=len(byte_ranges) > 1) for byte_range in byte_ranges]


class Undecodable(UnreadableAudio):
    """FFmpeg finds no audio in a part. The message says why, and what to do."""

    @classmethod
    def because(cls, cause: str, part: Part) -> "Undecodable":
        if part.pipe:
            head = part.pipe.head.getvalue()[:_DIAGNOSING_BYTES]
        else:
            with part.path.open("rb") as file:
                head = file.read(_DIAGNOSING_BYTES)
        if _ICY_METADATA.search(head):
            return cls(
                f"{part.path}: has a radio station's ICY metadata among its audio. Fetch it without the header "
                "`Icy-MetaData: 1`, or with `ffmpeg -i ADDRESS -f wav -`."
            )
        if "whitelist" in cause:
            cause = "it is a playlist or another kind of file that holds no audio itself"
        is_piped = is_stream(part.path)
        remedy = "Pipe in a container, such as FFmpeg's `-f wav -`" if is_piped else "Replace or remove the file"
        return cls(f"{part.path}: cannot be read as audio ({cause if head else 'it is empty'}). {remedy}.")


class Media:
    """An open part, and its chosen audio stream."""

    def __init__(self, container: "InputContainer", stream: "AudioStream", log: list[tuple[int, str, str]]) -> None:
        self.container, self.stream, self.log = container, stream, log
        self.messages: set[str] = set()  # all that FFmpeg has logged while decoding
        self.origin_s = (container.start_time or 0) / _MICROSECONDS  # the timestamp at which a player shows 0:00
        self.stated_s = (container.duration or 0) / _MICROSECONDS  # the header's length, or FFmpeg's guess
        self.is_capture = container.format.name in _CAPTURE_FORMATS  # its timestamps may jump anywhere
        self.has_timestamps = container.format.name not in _WITHOUT_TIMESTAMPS

    def frames(self, on_error: Callable[[str], None] = lambda _: None) -> Iterator["AudioFrame"]:
        """Yield the frames. A damaged packet is passed over, and a file is good up to where it breaks off."""
        import av

        def report(error: av.FFmpegError | None = None) -> None:
            self.messages.update(text for _, _, text in self.log)
            for text in _take_errors(self.log, error):
                on_error(text)

        decode, is_mp4 = self.stream.codec_context.decode, self.container.format.name.startswith("mov")
        try:
            for packet in self.container.demux(self.stream):
                try:
                    frames = decode(packet) if packet.size or packet.pts is None else []  # an empty one flushes
                except av.FFmpegError as error:
                    report(error)
                    continue
                if self.log:
                    report()
                if is_mp4 and frames:
                    frames[-1] = self._without_padding(frames[-1])
                yield from frames
        except av.FFmpegError as error:
            report(error)
        except IndexError:  # after the last packet, PyAV trips over any stream that began in the middle
            return

    def _without_padding(self, frame: "AudioFrame") -> "AudioFrame":
        """Cut an MP4's last frame to its stated length, as the FFmpeg program does and PyAV's libraries do not."""
        import av

        stream, pts, time_base = self.stream, frame.pts, frame.time_base
        if pts is None or not time_base or pts + frame.duration != (stream.start_time or 0) + (stream.duration or 0):
            return frame
        queue, frame.pts = av.AudioFifo(), None
        queue.write(frame)
        cut = queue.read(round(frame.duration * time_base * frame.sample_rate), partial=True) or frame
        cut.pts = pts
        return cut

    def frames_from(self, time_s: float, on_error: Callable[[str], None] = lambda _: None) -> Iterator["AudioFrame"]:
        """Seek, and yield the frames from the one that plays at this time. Yield none if the seek fails."""
        import av

        def report(text: str) -> None:
            if has_arrived:  # a decoder stumbles after any seek
                on_error(text)

        has_arrived = False
        run_up_s = min(time_s, _CAPTURE_RUN_UP_S) if self.is_capture else 0
        try:
            self.container.seek(round((self.origin_s + time_s - run_up_s) * _MICROSECONDS))
        except av.FFmpegError:
            return
        for frame in self.frames(report):
            has_arrived = has_arrived or self.begin_s(frame) + frame.samples / frame.sample_rate > time_s
            if has_arrived:
                yield frame

    def begin_s(self, frame: "AudioFrame") -> float:
        """Return the player's time of a frame by its timestamp, or NaN if it has none."""
        return math.nan if frame.time is None else frame.time - self.origin_s


@contextlib.contextmanager
def opened(part: Part) -> Iterator[Media]:
    """Open a part. PyAV gets our own open file, and may open nothing itself."""
    import av

    av.logging.set_level(av.logging.WARNING)  # much damage, such as a bad Ogg page, is logged but not raised
    av.logging.set_skip_repeated(False)
    with av.logging.Capture() as log, contextlib.ExitStack() as stack:
        file = None if part.pipe else stack.enter_context(part.path.open("rb"))
        options = {"format_whitelist": _FORMATS, "protocol_whitelist": "none", "resync_size": str(_MOST_JUNK_BYTES)}
        if part.pipe or part.byte_range:  # such a WAV's bytes end where its audio does, whatever its header states
            options["ignore_length"] = "1"
        if file and WAV_HEADER.match(head := file.read(HEAD_BYTES)):
            packets = _SILENT_WAV_PROBING_PACKETS if head.endswith(bytes(4)) else _WAV_PROBING_PACKETS
            options |= {"max_probe_packets": str(packets), "max_size": str(_WAV_PACKET_BYTES)}
        for probing_s, probing_mb in _PROBING_S_AND_MB:
            log.clear()
            if part.pipe:
                part.pipe.head.seek(0)
            source: Any = _FileSource(file, part.byte_range) if file else part.pipe
            options |= {"analyzeduration": f"{probing_s * _MICROSECONDS}", "probesize": f"{probing_mb}M"}
            try:
                container = stack.enter_context(
                    av.open(source, "r", container_options=options, metadata_errors="replace")
                )
            except av.FFmpegError as error:
                raise Undecodable.because(_take_errors(log, error)[0], part) from None
            if _has_begun(container, part.audio_stream):
                break
        if part.pipe:
            part.pipe.is_probing = False
        stream = _choose_stream(container, part)
        stream.codec_context.thread_count = 1  # files are decoded side by side, and the log is this thread's
        for other in container.streams:
            if other.index != stream.index:
                other.discard = av.stream.Discard.all
        try:
            yield Media(container, stream, log)
        except av.FFmpegError as error:  # such as a layout of channels that cannot be mixed
            raise Undecodable.because(_take_errors(log, error)[0], part) from None


def examine(part: Part, look: Callable[[Media], Item]) -> Item:
    """Open a part under the watchdog, and return what `look` finds in it."""

    def findings() -> Generator[Item, None, None]:
        with opened(part) as media:
            yield look(media)

    [finding] = watched(findings(), part.path)
    return finding


def _take_errors(log: list[tuple[int, str, str]], raised: Any) -> list[str]:
    """Empty PyAV's log, and return its errors, which say more than the exception that may have come with them."""
    import av

    errors = [text for level, _, text in log if level <= av.logging.ERROR or any(loss in text for loss in _LOSSES)]
    log.clear()
    return [text.strip(" .\n") for text in errors] or ([raised.strerror] if raised else [])


def _preferred_streams(container: "InputContainer", audio_stream: int | None) -> list["AudioStream"]:
    """Return the audio stream that was asked for, or else all, with a player's choice first."""
    streams = list(container.streams.audio)
    if audio_stream and len(streams) > 1:
        return streams[audio_stream - 1 : audio_stream]
    return sorted(streams, key=lambda stream: not stream.disposition & stream.disposition.default)


def _is_carried(stream: "AudioStream") -> bool:
    """Say whether it has audio. A broadcast may announce streams that it does not carry."""
    return bool(stream.codec_context and stream.codec_context.channels)


def _has_begun(container: "InputContainer", audio_stream: int | None) -> bool:
    """Say whether probing further would change neither the stream nor the origin."""
    if container.format.name in _CAPTURE_FORMATS:
        has_enough_streams = len(container.streams.audio) >= (audio_stream or 1)
        return has_enough_streams and _is_carried(_preferred_streams(container, audio_stream)[0])
    # Until FFmpeg has decoded a picture, which takes long at a low frame rate, it says that the sound comes first.
    return all(video.codec_context.format for video in container.streams.video if video.codec_context)


def _choose_stream(container: "InputContainer", part: Part) -> "AudioStream":
    count = len(container.streams.audio)
    if part.audio_stream and 1 < count < part.audio_stream:
        raise UnreadableAudio(
            f"{part.path}: has {counted(count, 'audio stream')}, not {part.audio_stream}. Change --audio-stream."
        )
    streams = [stream for stream in _preferred_streams(container, part.audio_stream) if stream.codec_context]
    if not streams:
        raise Undecodable.because("FFmpeg has no decoder for its audio" if count else "it has no audio stream", part)
    return next(filter(_is_carried, streams), streams[0])
