"""The record of what afb wrote in a folder, by which it knows what it may replace or delete.

Each folder with such files has a hidden `.afb-written`. A line holds a file's SHA-256 and its name, or the command
that the whole folder belongs to. Lines are only ever appended, so commands that run side by side need no lock.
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


def _file_entry(path: Path) -> dict[str, str]:
    with path.open("rb") as file:
        return {"file": path.name, "sha256": hashlib.file_digest(file, "sha256").hexdigest()}


def note_written(paths: Iterable[Path]) -> None:
    """Record that afb has just written these files. Any that do not exist are passed over."""
    for path in paths:
        if path.is_file():
            _append(path.parent, _file_entry(path))


def is_as_written(path: Path) -> bool:
    """Return whether afb wrote this file, and nobody has changed it since."""
    return path.is_file() and _file_entry(path) in _entries(path.parent)


def was_written(path: Path) -> bool:
    """Return whether afb ever wrote a file of this name here."""
    return any(entry.get("file") == path.name for entry in _entries(path.parent))


def note_owner(folder: Path, command: str) -> None:
    _append(folder, {"command": command})


def owners(folder: Path) -> set[str]:
    """Return the commands whose output folder this is, with hyphens for spaces."""
    recorded = {str(entry["command"]).replace(" ", "-") for entry in _entries(folder) if "command" in entry}
    # Up to 0.4.0, an empty file such as `.afb-bench` said so.
    return recorded | {path.name.removeprefix(".afb-") for path in folder.glob(".afb-*") if path.name != RECORD_FILE}
