"""The record of what afb wrote in a folder, by which it knows what it may replace or delete.

Each folder with such files has a hidden `.afb-written`. A line holds a file's SHA-256 and its name, or the command
that the whole folder belongs to. Such a folder's record also covers its sub-folders, which then hold nothing but
results. Lines are only ever appended, so commands that run side by side need no lock.
"""

import hashlib
import json
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

RECORD_FILE = ".afb-written"


def _entries(folder: Path) -> list[dict[str, str]]:
    entries = []
    with suppress(OSError):
        for line in (folder / RECORD_FILE).read_bytes().splitlines():
            with suppress(ValueError):  # a line that was cut short vouches for nothing
                entries.append(json.loads(line))
    return [entry for entry in entries if isinstance(entry, dict)]


def _append(folder: Path, entry: dict[str, str]) -> None:
    if entry not in _entries(folder):
        with (folder / RECORD_FILE).open("ab") as record:
            record.write(json.dumps(entry).encode() + b"\n")


def _place_in_record(path: Path) -> tuple[Path, str]:
    """Return the folder whose record covers this file, and the file's name there."""
    path = path.absolute()
    if not owners(path.parent) and owners(path.parent.parent):
        return path.parent.parent, f"{path.parent.name}/{path.name}"
    return path.parent, path.name


def _sha256(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def _recorded_digests(path: Path) -> list[str | None]:
    folder, name = _place_in_record(path)
    return [entry.get("sha256") for entry in _entries(folder) if entry.get("file") == name]


def note_written(paths: Iterable[Path]) -> None:
    """Record that afb has just written these files. Any that do not exist are passed over."""
    for path in filter(Path.is_file, paths):
        folder, name = _place_in_record(path)
        _append(folder, {"file": name, "sha256": _sha256(path)})


def is_as_written(path: Path) -> bool:
    """Return whether afb wrote this file, and nobody has changed it since."""
    return path.is_file() and _sha256(path) in _recorded_digests(path)


def was_written(path: Path) -> bool:
    """Return whether afb ever wrote a file of this name here."""
    return bool(_recorded_digests(path))


def note_owner(folder: Path, command: str) -> None:
    _append(folder, {"command": command})


def owners(folder: Path) -> set[str]:
    """Return the commands whose output folder this is, with hyphens for spaces."""
    recorded = {str(entry["command"]).replace(" ", "-") for entry in _entries(folder) if "command" in entry}
    # Up to 0.4.0, an empty file such as `.afb-bench` said so.
    marked = {path.name.removeprefix(".afb-") for path in folder.glob(".afb-*")}
    return recorded | marked - {"written", "charts"}  # these two list files
