"""`index.json`, which says what system made an index and which shards and tracks it holds; and the check of those."""

import json
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

from fingerprinters.fingerprint import FingerprinterError
from fingerprinters.index.container import durable_file, is_intact

FORMAT = "afb-index"
FORMAT_VERSION = 3
CATALOGUE_FILE = "index.json"


@dataclass(frozen=True)
class Catalogue:
    """The content of `index.json`. `tracks` holds what the indexer wants to remember of each."""

    system: str
    system_version: int
    parameters: dict[str, Any]
    shards: list[str]
    tracks: dict[str, dict[str, Any]]
    id_rule: str = "names"
    id_roots: list[str] = field(default_factory=list)  # the folders below which paths are IDs
    code: dict[str, Any] = field(default_factory=dict)  # what the indexer knows of the code that made it
    derived: str = ""  # the file of what the system has worked out from all the shards, if it has

    @property
    def files(self) -> list[str]:
        return [*self.shards, *filter(None, [self.derived])]

    @staticmethod
    def read(folder: Path) -> "Catalogue":
        path = folder / CATALOGUE_FILE
        if not path.is_file():
            raise FingerprinterError(f"{folder} is not an index. Check the path, or build one with `afb index`.")
        try:
            record = json.loads(path.read_bytes())
            if record.pop("format") != FORMAT:
                raise ValueError
            if (version := record.pop("format_version")) > FORMAT_VERSION:
                raise FingerprinterError(
                    f"{folder} is from a newer version of afb (index format {version}; this one reads up to "
                    f"{FORMAT_VERSION}). Upgrade afb, or build the index again in a new folder."
                )
            catalogue = Catalogue(**record)
            kinds = (str, int, dict, list, dict, str, list, dict, str)
            if not all(map(isinstance, vars(catalogue).values(), kinds)):
                raise ValueError
            if any(Path(name).name != name for name in catalogue.files):
                raise ValueError
        except (ValueError, KeyError, TypeError, AttributeError):
            raise damaged(path) from None
        return catalogue

    def write(self, folder: Path) -> None:
        with durable_file(folder / CATALOGUE_FILE) as file:
            record = {"format": FORMAT, "format_version": FORMAT_VERSION, **asdict(self)}
            file.write(json.dumps(record, indent=1).encode() + b"\n")

    def check_shards(self, folder: Path, every_byte: bool = False) -> None:
        if path := first_damaged(folder, self.files, every_byte):
            if (latest := Catalogue.read(folder)) == self:
                raise damaged(path)
            latest.check_shards(folder, every_byte)  # a writer has replaced the files meanwhile


def damaged(path: Path) -> FingerprinterError:
    return FingerprinterError(
        f"the index is damaged: {path} is missing, cut short or changed. Restore it from a copy, "
        "or build the index again in a new folder."
    )


CHECKED_FILE = "checked.json"
ALWAYS_READ_BYTES = 32 * 2**20  # takes a few hundredths of a second
_FORMAT_VERSION = 1


def first_damaged(folder: Path, names: Sequence[str], every_byte: bool = False) -> Path | None:
    """Return the first file that is missing or fails its checksum, reading a large one only once after a change.

    `checked.json` has the size, times and inode that each large file had when it was last found whole. It is only a
    note: without it, every file is read again.
    """
    known, whole = _noted_stamps(folder), {}
    for path in (folder / name for name in names):
        try:
            stamp = _stamp(path)
            if (every_byte or known.get(path.name) != stamp) and not is_intact(path):
                _note(folder, {name: noted for name, noted in known.items() if name != path.name}, known)
                return path
        except (FileNotFoundError, IsADirectoryError):
            return path
        size_bytes, *_ = stamp
        if size_bytes > ALWAYS_READ_BYTES:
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
