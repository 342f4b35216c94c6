"""A file of named arrays that is read by mapping it into memory.

Layout: the mark, the header's length and a CRC-32 of all that follows (4 bytes each, little-endian), the header as
JSON, then each array's bytes at a multiple of 64.
"""

import json
import mmap
import os
import struct
import zlib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any

import numpy as np

_MARK = b"afbshard"
_PREFIX = struct.Struct("<8sII")
_ALIGNMENT = 64


@contextmanager
def durable_file(path: Path) -> Iterator[IO[bytes]]:
    """Open a file for writing that gets its name only once it is whole and on the disk."""
    temporary = path.with_name(f".{path.name}.{os.urandom(4).hex()}.tmp")
    try:
        with temporary.open("wb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        temporary.replace(path)
    except OSError as error:
        error.filename = str(path)
        raise
    finally:
        temporary.unlink(missing_ok=True)


def write_arrays(path: Path, facts: Mapping[str, Any], arrays: Mapping[str, np.ndarray]) -> None:
    places, parts, offset = {}, [], 0
    for name, array in arrays.items():
        places[name] = {"dtype": array.dtype.str, "shape": array.shape, "offset": offset}
        padding = bytes(-array.nbytes % _ALIGNMENT)
        parts += [np.ascontiguousarray(array).reshape(-1).view(np.uint8).data, memoryview(padding)]
        offset += array.nbytes + len(padding)
    header = json.dumps({"facts": facts, "arrays": places}).encode()
    header += b" " * (-(_PREFIX.size + len(header)) % _ALIGNMENT)
    checksum = zlib.crc32(header)
    for part in parts:
        checksum = zlib.crc32(part, checksum)
    with durable_file(path) as file:
        file.writelines([_PREFIX.pack(_MARK, len(header), checksum), header, *parts])


def read_arrays(path: Path, mapped: bool) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
    """Return the header's facts and the read-only arrays, which all processes share if `mapped`.

    A malformed file raises ValueError.
    """
    with path.open("rb") as file:
        data = mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) if mapped else file.read()
    if len(data) < _PREFIX.size or data[: len(_MARK)] != _MARK:
        raise ValueError("not a shard")
    _, header_bytes, _ = _PREFIX.unpack_from(data)
    start = _PREFIX.size + header_bytes
    header = json.loads(data[_PREFIX.size : start])
    arrays = {
        name: np.ndarray(tuple(place["shape"]), np.dtype(place["dtype"]), data, start + place["offset"])
        for name, place in header["arrays"].items()
        if not np.dtype(place["dtype"]).hasobject
    }
    return header["facts"], arrays


def is_intact(path: Path) -> bool:
    with path.open("rb") as file:
        prefix, checksum = file.read(_PREFIX.size), 0
        while block := file.read(2**22):
            checksum = zlib.crc32(block, checksum)
    if len(prefix) < _PREFIX.size:
        return False
    _, _, stated_checksum = _PREFIX.unpack(prefix)
    return checksum == stated_checksum
