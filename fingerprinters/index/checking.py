"""Compare an index's files with their checksums, but read a large file only once after each change.

`checked.json` has the size, times and inode that each large file had when it was last found whole. It is only a note:
without it, every file is read again.
"""

import json
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from fingerprinters.index.container import durable_file, is_intact

CHECKED_FILE = "checked.json"
ALWAYS_READ_BYTES = 32 * 2**20  # takes a few hundredths of a second
_FORMAT_VERSION = 1


def first_damaged(folder: Path, names: Sequence[str], every_byte: bool = False) -> Path | None:
    known, whole = _noted_stamps(folder), {}
    for path in (folder / name for name in names):
        try:
            stamp = _stamp(path)
            if (every_byte or known.get(path.name) != stamp) and not is_intact(path):
                _note(folder, {name: noted for name, noted in known.items() if name != path.name}, known)
                return path
        except (FileNotFoundError, IsADirectoryError):
            return path
        if stamp[0] > ALWAYS_READ_BYTES:
            whole[path.name] = stamp
    _note(folder, whole, known)
    return None


def _stamp(path: Path) -> list[int]:
    status = path.stat()
    return [status.st_size, status.st_mtime_ns, status.st_ctime_ns, status.st_ino]


def _noted_stamps(folder: Path) -> dict[str, list[int]]:
    with suppress(OSError, ValueError, KeyError, TypeError):
        record = json.loads((folder / CHECKED_FILE).read_bytes())
        if record["format_version"] == _FORMAT_VERSION:
            return dict(record["files"])
    return {}


def _note(folder: Path, stamps: dict[str, list[int]], known: dict[str, list[int]]) -> None:
    if stamps != known:
        with suppress(OSError), durable_file(folder / CHECKED_FILE) as file:  # the index may be read-only
            file.write(json.dumps({"format_version": _FORMAT_VERSION, "files": stamps}).encode())
