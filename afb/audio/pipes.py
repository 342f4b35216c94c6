"""Read audio of any length a block at a time: from a file, from standard input, or from a named pipe."""

import math
import os
import tempfile
from collections.abc import Generator, Iterator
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
    is_endless = (
        head[:4] == b"RIFF"
        and head[8:12] == b"WAVE"
        and not 44 < int.from_bytes(head[4:8], "little") < _ENDLESS_WAV_BYTES
    )
    stream = (audio_stream or 1) - 1
    yield from _decoded(
        [Part(path, stream=stream, is_capture=True, feed=chain([head], rest), is_endless_wav=is_endless)], rate_hz
    )


def _decoded(parts: list[Part], rate_hz: int) -> Iterator[Samples]:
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
