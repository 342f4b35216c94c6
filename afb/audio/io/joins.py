"""Find where files were joined end to end. Nothing is read twice or far ahead, so a pipe is split as a file is."""

import math
import mmap
import re
from collections.abc import Iterator
from pathlib import Path

from afb.errors import notices

Blocks = Iterator[bytes | memoryview]

WAV_HEADER = re.compile(rb"RIFF....WAVE", re.DOTALL)
# Version 0, the flag for a stream's beginning, and no samples yet.
_OGG_FIRST_PAGE = re.compile(rb"OggS\x00\x02\x00{8}")
_OGG_HEADER_BYTES = 27
_MARK_BYTES = 14  # enough for either of those
_RIFF_HEADER_BYTES = 12
_CHUNK_HEADER_BYTES = 8
_TAG_MARKS = (b"ID3", b"id3", b"TAG", b"APETAGEX", b"LIST")
_LEAST_LOSS_BYTES = 4096


class Reader:
    """Bytes that can be looked at before they are taken: those at hand, and then any that `rest` brings."""

    def __init__(self, at_hand: bytes | mmap.mmap, rest: Iterator[bytes] | None = None) -> None:
        self._waiting, self._rest = memoryview(at_hand), rest or iter(())
        self.position = 0

    def peek(self, count: int) -> bytes:
        self._has(count)
        return bytes(self._waiting[:count])

    def take(self, count: float = math.inf, until: re.Pattern[bytes] | None = None) -> Blocks:
        """Yield this many bytes, or fewer where they end or the mark `until` begins."""
        while count > 0:
            may_go_on = self._has(_MARK_BYTES)
            ready = len(self._waiting)
            if until and (mark := until.search(self._waiting[: int(min(ready, count + _MARK_BYTES))])):
                ready = mark.start()
            elif until and may_go_on:
                ready -= _undecided_bytes(bytes(self._waiting[1 - _MARK_BYTES :]), until)
            if not (size := int(min(count, ready))):
                return
            block, self._waiting = self._waiting[:size], self._waiting[size:]
            self.position += size
            count -= size
            yield block

    def skip(self, count: float = math.inf, until: re.Pattern[bytes] | None = None) -> None:
        for _ in self.take(count, until):
            pass

    def _has(self, count: int) -> bool:
        while len(self._waiting) < count and (block := next(self._rest, b"")):
            self._waiting = memoryview(bytes(self._waiting) + block)
        return len(self._waiting) >= count


def _undecided_bytes(tail: bytes, mark: re.Pattern[bytes]) -> int:
    """Return how many of the last bytes may begin the mark. To hold back more would delay a whole Ogg page."""
    signature = mark.pattern[:4]
    places = (place for place in range(len(tail)) if signature.startswith(tail[place : place + len(signature)]))
    return len(tail) - next(places, len(tail))


def next_part(reader: Reader, path: Path) -> Blocks:
    """Return the bytes that FFmpeg can read in one go. Once they are taken, the reader is at the following part."""
    head = reader.peek(_MARK_BYTES)
    if WAV_HEADER.match(head):
        return _wav(reader, path)
    return _ogg(reader) if head.startswith(b"OggS") else reader.take()


def may_be_joined(head: bytes) -> bool:
    """Say whether `next_part` could find another part after the one that begins so."""
    return head.startswith(b"OggS") or bool(WAV_HEADER.match(head))


def is_whole_wav(head: bytes, size_bytes: int) -> bool:
    """Say whether a WAV file is as long as its header states."""
    return bool(WAV_HEADER.match(head)) and _CHUNK_HEADER_BYTES + _stated_bytes(head) == size_bytes


def _ogg(reader: Reader) -> Blocks:
    """Yield one link of an Ogg chain. Streams whose first pages follow one another play together, as one part."""
    while _OGG_FIRST_PAGE.match(head := reader.peek(_OGG_HEADER_BYTES + 255)):
        yield from reader.take(_ogg_page_bytes(head))
    yield from reader.take(until=_OGG_FIRST_PAGE)


def _ogg_page_bytes(page: bytes) -> int:
    segment_count = sum(page[_OGG_HEADER_BYTES - 1 : _OGG_HEADER_BYTES])
    return _OGG_HEADER_BYTES + segment_count + sum(page[_OGG_HEADER_BYTES : _OGG_HEADER_BYTES + segment_count])


def _wav(reader: Reader, path: Path) -> Blocks:
    """Yield the header and the audio, without the tags after it. Stated lengths may be missing, or wrong."""
    file_bytes = _stated_bytes(reader.peek(_CHUNK_HEADER_BYTES))
    file_end = reader.position + (0 if _is_placeholder(file_bytes) else _CHUNK_HEADER_BYTES + file_bytes)
    yield from reader.take(_RIFF_HEADER_BYTES)
    while (chunk := reader.peek(_CHUNK_HEADER_BYTES)) and not chunk.startswith(b"data"):
        size_bytes = _stated_bytes(chunk)
        yield from reader.take(_CHUNK_HEADER_BYTES + size_bytes)
        if size_bytes % 2 and reader.peek(1) == b"\0":  # not every writer pads
            yield from reader.take(1)
    yield from reader.take(_CHUNK_HEADER_BYTES)
    if _is_placeholder(audio_bytes := _stated_bytes(chunk)):
        yield from reader.take(until=WAV_HEADER)
        return
    audio_end = reader.position + audio_bytes
    yield from reader.take(audio_bytes, until=WAV_HEADER)
    if (missing_bytes := audio_end - reader.position) > _LEAST_LOSS_BYTES:
        notices.warning(f"{path}: is cut short, by {missing_bytes:,} bytes. It is read as far as it goes.")
    has_tags = file_end > audio_end + audio_bytes % 2
    if not has_tags and _is_more_audio(reader):
        notices.warning(f"{path}: goes on past its stated end. The rest is read as audio.")
        yield from reader.take(until=WAV_HEADER)
    reader.skip(file_end - reader.position, until=WAV_HEADER)
    if _is_more_audio(reader):
        notices.warning(f"{path}: the bytes after its tags lie past its stated end, and are not read.")
    reader.skip(until=WAV_HEADER)


def _stated_bytes(chunk: bytes) -> int:
    return int.from_bytes(chunk[4:_CHUNK_HEADER_BYTES], "little")


def _is_placeholder(size_bytes: int) -> bool:
    """Say whether a length is what a program states that writes to a pipe: none, or about 2 or 4 GiB."""
    return not size_bytes or 0x7FFF0000 <= size_bytes <= 0x80000000 or size_bytes >= 0xFFFF0000


def _is_more_audio(reader: Reader) -> bool:
    following = reader.peek(_LEAST_LOSS_BYTES)
    is_tag = following[:_MARK_BYTES].lstrip(b"\0").startswith(_TAG_MARKS)
    return len(following) == _LEAST_LOSS_BYTES and not is_tag and not WAV_HEADER.search(following)
