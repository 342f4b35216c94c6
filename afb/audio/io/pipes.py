"""Read audio of any length a block at a time: from a file, from standard input, or from a named pipe."""

import math
import os
import sys
import tempfile
from collections.abc import Generator, Iterator
from contextlib import closing, contextmanager
from io import FileIO
from pathlib import Path

from afb.audio import Samples
from afb.audio.io.clock import DecodeLog
from afb.audio.io.containers import HEAD_BYTES, Part, PipeSource, split_file
from afb.audio.io.decoding import mono_blocks, whole_blocks
from afb.audio.io.joins import Reader, may_be_joined, next_part
from afb.errors import UnreadableAudio
from afb.runtime.files import is_dash, is_stream

_READ_BYTES = 2**16
_MOST_SKIPPED_BYTES = 2**24
# These keep a table at their end, without which nothing can be decoded.
_MARKS_OF_SEEKING = (b"caff", b"MAC ", b"TTA1")


def mono_stream(path: Path, rate_hz: int, audio_stream: int | None = None) -> Generator[Samples, None, None]:
    """Yield all the audio as blocks of shape (frames,)."""
    with closing(_parts(path, audio_stream)) as parts:
        yield from mono_blocks(whole_blocks(path, parts, rate_hz, DecodeLog(), math.inf))


def _parts(path: Path, audio_stream: int | None) -> Generator[Part, None, None]:
    """Yield the parts of a file or a pipe. Each part of a pipe must be read before the next is asked for."""
    if not is_stream(path):
        yield from split_file(path, audio_stream)
        return
    reader = Reader(b"", _read_unbuffered(path))
    if not (head := reader.peek(HEAD_BYTES)):
        raise UnreadableAudio(
            f"nothing came through {'standard input' if is_dash(path) else path}. Check the command that feeds it."
        )
    is_unfragmented_mp4 = head[4:8] == b"ftyp" and b"mvex" not in head
    if is_unfragmented_mp4 or head.startswith(_MARKS_OF_SEEKING):
        with tempfile.TemporaryDirectory(prefix="afb-") as folder:
            with (copy := Path(folder, "piped audio")).open("wb") as file:
                file.writelines(reader.take())
            yield from split_file(copy, audio_stream)
        return
    while head := reader.peek(HEAD_BYTES):
        pipe = PipeSource(next_part(reader, path))
        yield Part(path, audio_stream, pipe=pipe, is_joined=reader.position > 0)
        if not may_be_joined(head):
            return
        given_up_at = reader.position
        for _ in pipe.blocks:  # FFmpeg may have given up before the part's end, which a live stream never reaches
            if reader.position - given_up_at > _MOST_SKIPPED_BYTES:
                return


@contextmanager
def _standard_input() -> Iterator[FileIO]:
    """Open standard input under a new descriptor, and on Windows, hide it from everything else meanwhile.

    Some libraries, such as SciPy's BLAS, inspect standard input as they load. On Windows, that waits for our read.
    """
    with FileIO(os.dup(0)) as pipe:
        if sys.platform == "win32":
            with FileIO(os.devnull) as nothing:
                os.dup2(nothing.fileno(), 0)
        try:
            yield pipe
        finally:
            os.dup2(pipe.fileno(), 0)


def _read_unbuffered(path: Path) -> Iterator[bytes]:
    """Yield a pipe's bytes unbuffered, since a thread that waits in Python's buffer would hold up the exit."""
    with _standard_input() if is_dash(path) else path.open("rb", buffering=0) as pipe:
        if pipe.isatty():
            raise UnreadableAudio(
                "standard input is a terminal. Pipe audio in, as in `ffmpeg -i SOURCE -f wav - | afb identify -`."
            )
        while block := os.read(pipe.fileno(), _READ_BYTES):
            yield block
