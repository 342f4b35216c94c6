"""Telling whether files have changed, and folders that only one command writes to at a time."""

import hashlib
import json
import re
import sys
import tempfile
import zlib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from afb.errors import AfbError
from afb.runtime.files import check_output, is_stream, path_to_text
from afb.runtime.written import RECORD_FILE, note_owner, owners
from afb.runtime.written import file_sha256 as file_sha256

_LONGEST_FILE_NAME = 60


def digest(value: object) -> str:
    return hashlib.sha256(json.dumps(value, sort_keys=True, default=str).encode()).hexdigest()[:20]


def plain_file_name(text: str) -> str:
    """Return a name that any file system takes. Different texts get different names."""
    plain = re.sub(r"[^A-Za-z0-9_=,-]", "_", text)[:_LONGEST_FILE_NAME]
    return plain if plain == text else plain + digest(text)[:6]


def file_digest(path: Path) -> str:
    return file_sha256(path)[:20]


def checksum(path: Path) -> int:
    """Return a CRC of the file's size and middle, which finds a moved file among many without reading them all."""
    size = path.stat().st_size
    with path.open("rb") as file:
        file.seek(max(0, size // 2 - 2**17))
        return zlib.crc32(file.read(2**18), size % 2**32)


def tree_stamps(paths: Iterable[Path]) -> list[list[object]]:
    """Return a stamp for each of these files, and for all in these folders. This is how afb tells that one has changed.

    A stamp has the file's place, size and times. Every write moves the status change time, and no program can set that
    back. Windows has the time of creation in that field, so there the content is read instead.
    """
    stamps: list[list[object]] = []
    for path in _files_in(paths):
        try:
            status = path.stat()
            change_mark = file_digest(path) if sys.platform == "win32" and path.is_file() else status.st_ctime_ns
            stamps.append([f"{path.name} at {path.resolve()}", status.st_size, status.st_mtime_ns, change_mark])
        except OSError:  # whoever reads it reports that
            stamps.append([str(path)])
    return stamps


def hashes_by_name(paths: Iterable[Path]) -> list[tuple[str, str]]:
    """Return the name and the SHA-256 of these files, and of all in these folders. Their places stay private."""
    return sorted({(path_to_text(path.name), file_sha256(path)) for path in _files_in(paths) if path.is_file()})


def _files_in(paths: Iterable[Path], above: tuple[Path, ...] = ()) -> Iterator[Path]:
    """Yield the files, and all in the folders. Links are followed, unless they lead back to a folder `above`."""
    for path in paths:
        if not path.is_dir():
            yield path
        elif path.name != "__pycache__" and path.resolve() not in above:
            yield from _files_in(sorted(path.glob("*")), (*above, path.resolve()))


def staging_folder(output: Path) -> Path:
    """Return the hidden folder beside an output in which its pieces are made, or a temporary one for a stream."""
    if is_stream(output):
        return Path(tempfile.mkdtemp(prefix="afb-"))
    output = output.resolve()
    return output.with_name(f".{output.name}.partial")


@contextmanager
def sole_writer(lock_file: Path, output: Path) -> Iterator[None]:
    """Hold the lock, or refuse if another afb does. The system drops a dead holder's lock, so none goes stale."""
    from filelock import FileLock, Timeout  # slow to import, and scoring needs no lock

    lock = FileLock(lock_file, timeout=0)
    try:
        lock.acquire()
    except Timeout:
        raise AfbError(f"another afb is writing {output}. Wait for it, or choose another output.") from None
    try:
        yield
    finally:
        lock.release()


@contextmanager
def owned_folder(folder: Path, purpose: str) -> Iterator[Path]:
    """Lock and yield an output folder. It must be new, empty, or made by the same command, which may then change it."""
    check_output(folder / RECORD_FILE)
    if folder.is_dir() and purpose.replace(" ", "-") not in owners(folder) and any(folder.iterdir()):
        raise AfbError(f"{folder} holds files that `afb {purpose}` did not make. Choose a new or empty folder.")
    folder.mkdir(parents=True, exist_ok=True)
    note_owner(folder, purpose)
    with sole_writer(folder / ".lock", folder):
        for leftover in folder.rglob(".*.tmp"):
            leftover.unlink()
        yield folder
