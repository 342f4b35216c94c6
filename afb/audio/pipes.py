"""Read audio of any length a block at a time: from a file, from standard input, or from a named pipe."""

import math
import os
import tempfile
from collections.abc import Generator, Iterable, Iterator
from itertools import chain
from pathlib import Path

from afb.audio import Samples
from afb.audio.clock import Account
from afb.audio.containers import Part, parts_of
from afb.audio.decoding import mono_blocks, whole_blocks
from afb.errors import UnreadableAudio
from afb.files import is_dash, is_stream

_READ_BYTES = 2**16
_HEAD_BYTES = 4096
_ENDLESS_WAV_BYTES = 0x7FFF0000  # a recorder that cannot know the length states about the largest one
# These keep a table at their end, without which nothing can be decoded.
_MARKS_OF_SEEKING = (b"caff", b"MAC ", b"TTA1")


def mono_stream(path: Path, rate_hz: int, audio_stream: int | None = None) -> Generator[Samples, None, None]:
    if not is_stream(path):
        yield from _decoded(parts_of(path, audio_stream), rate_hz)
        return
    rest, head = _bytes_of(path), b""
    while len(head) < _HEAD_BYTES and (block := next(rest, b"")):
        head += block
    if not head:
        raise UnreadableAudio(
            f"nothing came through {'standard input' if is_dash(path) else path}. Check the command that feeds it."
        )
    is_unfragmented_mp4 = head[4:8] == b"ftyp" and b"mvex" not in head
    if is_unfragmented_mp4 or head.startswith(_MARKS_OF_SEEKING):
        with tempfile.TemporaryDirectory(prefix="afb-") as folder:
            with (copy := Path(folder, "piped audio")).open("wb") as file:
                file.writelines(chain([head], rest))
            yield from _decoded(parts_of(copy, audio_stream), rate_hz)
        return
    if _is_wav(head):
        yield from _decoded(_wav_parts(path, _Pipe(head, rest)), rate_hz)
    else:
        part = Part(path, stream=(audio_stream or 1) - 1, is_capture=True, feed=chain([head], rest))
        yield from _decoded([part], rate_hz)


def _is_wav(head: bytes) -> bool:
    return head[:4] == b"RIFF" and head[8:12] == b"WAVE"


class _Pipe:
    """Bytes that can be looked at before they are taken."""

    def __init__(self, head: bytes, rest: Iterator[bytes]) -> None:
        self._waiting, self._rest = head, rest

    def peek(self, count: int) -> bytes:
        while len(self._waiting) < count and (block := next(self._rest, b"")):
            self._waiting += block
        return self._waiting[:count]

    def take(self, count: float) -> Iterator[bytes]:
        while count > 0 and self.peek(1):
            size = int(min(count, len(self._waiting)))
            block, self._waiting, count = self._waiting[:size], self._waiting[size:], count - size
            yield block


def _wav_parts(path: Path, pipe: _Pipe) -> Iterator[Part]:
    """One for each of several files that were joined end to end. Each is read before the next is asked for."""
    while _is_wav(pipe.peek(12)):
        yield Part(path, is_capture=True, feed=_one_wav(pipe), is_wav=True)


def _one_wav(pipe: _Pipe) -> Iterator[bytes]:
    head = pipe.peek(_HEAD_BYTES)
    file_bytes, data_at = 8 + int.from_bytes(head[4:8], "little"), head.find(b"data", 12)
    audio_bytes = data_at + 8 + int.from_bytes(head[data_at + 4 : data_at + 8], "little") if data_at > 0 else file_bytes
    if audio_bytes <= file_bytes < _ENDLESS_WAV_BYTES:
        yield from pipe.take(audio_bytes)
        for _ in pipe.take(file_bytes - audio_bytes):  # tags
            pass
    if not _is_wav(pipe.peek(12)) or file_bytes >= _ENDLESS_WAV_BYTES or audio_bytes > file_bytes:
        yield from pipe.take(math.inf)  # a recorder that has outlasted its header


def _decoded(parts: Iterable[Part], rate_hz: int) -> Iterator[Samples]:
    return mono_blocks(whole_blocks(parts, rate_hz, Account(), math.inf))


def _bytes_of(path: Path) -> Iterator[bytes]:
    """Unbuffered, since a thread that waits within Python's buffer would hold up the end of the program."""
    with open(0 if is_dash(path) else path, "rb", buffering=0, closefd=not is_dash(path)) as pipe:
        if pipe.isatty():
            raise UnreadableAudio(
                "standard input is a terminal. Pipe audio in, as in `ffmpeg -i SOURCE -f wav - | afb identify -`."
            )
        while block := os.read(pipe.fileno(), _READ_BYTES):
            yield block
