"""The record of what afb wrote in a folder, by which it knows what it may replace or delete.

Each folder with such files has a hidden `.afb-written`. A line holds a file's SHA-256 and its name, or the command
that the whole folder belongs to. Such a folder's record also covers its sub-folders, which then hold nothing but
results. Lines are only ever appended, so commands that run side by side need no lock.
"""

import json
from collections import defaultdict
from collections.abc import Iterable
from contextlib import suppress
from functools import lru_cache
from pathlib import Path
from typing import NamedTuple

RECORD_FILE = ".afb-written"


def file_sha256(path: Path) -> str:
    import hashlib  # it loads OpenSSL, which `afb --help` need not wait for

    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


class _Record(NamedTuple):
    owners: set[str]
    digests: dict[str, set[str]]  # by the file's name


def _record(folder: Path) -> _Record:
    """Return a folder's record. It is asked about each of thousands of files, so it is read only after a change."""
    statuses = [path.stat() for path in (folder, folder / RECORD_FILE) if path.exists()]
    return _read(folder.absolute(), *((status.st_ino, status.st_size, status.st_mtime_ns) for status in statuses))


@lru_cache(8)
def _read(folder: Path, *_state: object) -> _Record:
    # Up to 0.4.0, an empty file such as `.afb-bench` named the owner. Two other such files were lists.
    record = _Record({path.name.removeprefix(".afb-") for path in folder.glob(".afb-*")} - {"written", "charts"}, {})
    with suppress(OSError):
        for line in (folder / RECORD_FILE).read_bytes().splitlines():
            with suppress(ValueError):  # a line that was cut short vouches for nothing
                match json.loads(line):
                    case {"command": str(command)}:
                        record.owners.add(command.replace(" ", "-"))
                    case {"file": str(name), "sha256": str(sha256)}:
                        record.digests.setdefault(name, set()).add(sha256)
    return record


def _append(folder: Path, entries: Iterable[dict[str, str]]) -> None:
    with (folder / RECORD_FILE).open("ab") as record:
        record.write("".join(json.dumps(entry) + "\n" for entry in entries).encode())


def _place_in_record(path: Path) -> tuple[Path, str]:
    """Return the folder whose record covers this file, and the file's name there."""
    folder = path.absolute().parent
    is_covered_above = not owners(folder) and owners(folder.parent)
    return (folder.parent, f"{folder.name}/{path.name}") if is_covered_above else (folder, path.name)


def _recorded_digests(path: Path) -> set[str]:
    folder, name = _place_in_record(path)
    return _record(folder).digests.get(name, set())


def note_written(paths: Iterable[Path]) -> None:
    """Record that afb has just written these files. Any that do not exist are passed over."""
    entries = defaultdict(list)
    for path in filter(Path.is_file, paths):
        if (sha256 := file_sha256(path)) not in _recorded_digests(path):
            folder, name = _place_in_record(path)
            entries[folder].append({"file": name, "sha256": sha256})
    for folder, new in entries.items():
        _append(folder, new)


def is_as_written(path: Path) -> bool:
    """Return whether afb wrote this file, and nobody has changed it since."""
    return path.is_file() and file_sha256(path) in _recorded_digests(path)


def was_written(path: Path) -> bool:
    """Return whether afb ever wrote a file of this name here."""
    return bool(_recorded_digests(path))


def note_owner(folder: Path, command: str) -> None:
    if command.replace(" ", "-") not in owners(folder):
        _append(folder, [{"command": command}])


def owners(folder: Path) -> set[str]:
    """Return the commands whose output folder this is, with hyphens for spaces."""
    return _record(folder).owners
