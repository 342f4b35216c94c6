"""A hidden folder where a long job keeps what it has finished, so that running it again resumes."""

import hashlib
import json
import shutil
import tempfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path

from filelock import FileLock, Timeout

from afb.errors import AfbError, notices
from afb.files import check_output, is_stream, writing
from afb.version import __version__


def digest(value: object) -> str:
    return hashlib.sha256(json.dumps(value, sort_keys=True, default=str).encode()).hexdigest()[:20]


def file_digest(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()[:20]


def file_stamp(path: Path) -> list[object]:
    """Changes whenever the file does."""
    try:
        status = path.stat()
    except OSError:
        return [str(path)]
    return [str(path.resolve()), status.st_size, status.st_mtime_ns]


@cache
def code_digest(*folders: str) -> str:
    """Of our own source, such as `afb/audio`: a checkout can change while its version stays."""
    paths = sorted(path for folder in folders for path in (Path(__file__).parents[1] / folder).rglob("*.py"))
    return digest([__version__, *(zlib.crc32(path.read_bytes()) for path in paths)])


def say_reused(what: str, say: Callable[[str], None] = notices.info) -> None:
    say(f"reusing {what} from an earlier run (--fresh reuses nothing).")


def staging_folder(output: Path) -> Path:
    if is_stream(output):
        return Path(tempfile.mkdtemp(prefix="afb-"))
    output = output.resolve()
    return output.with_name(f".{output.name}.partial")


@contextmanager
def sole_writer(lock_file: Path, output: Path) -> Iterator[None]:
    """The system drops the lock when its holder dies, so a crash leaves nothing to clear by hand."""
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
def staged(folder: Path, output: Path, identity: object, fresh: bool = False) -> Iterator[Path]:
    """Yield the folder, emptied unless it was left by a job of the same identity. Success removes it."""
    folder.mkdir(parents=True, exist_ok=True)
    with sole_writer(folder / "lock", output):
        marker = folder / f"job-{digest(identity)}"
        if fresh:
            marker.unlink(missing_ok=True)
        for path in folder.iterdir():
            if path.name != "lock" and (path.name.endswith(".tmp") or not marker.exists()):
                shutil.rmtree(path) if path.is_dir() else path.unlink()
        with writing(marker):
            pass
        try:
            yield folder
        except BaseException:
            if {path.name for path in folder.iterdir()} <= {"lock", marker.name}:  # nothing worth keeping
                shutil.rmtree(folder, ignore_errors=True)
            raise
        shutil.rmtree(folder, ignore_errors=True)
    with suppress(OSError):  # Windows cannot remove a folder whose lock is open
        folder.rmdir()


@contextmanager
def owned_folder(folder: Path, purpose: str) -> Iterator[Path]:
    """An output folder that is new, empty, or was made by the same command, which may then replace what is in it."""
    marker = folder / f".afb-{purpose.replace(' ', '-')}"
    check_output(marker)
    if folder.is_dir() and not marker.exists() and any(folder.iterdir()):
        raise AfbError(f"{folder} holds files that `afb {purpose}` did not make. Choose a new or empty folder.")
    folder.mkdir(parents=True, exist_ok=True)
    marker.touch()
    with sole_writer(folder / ".lock", folder):
        for leftover in folder.rglob(".*.tmp"):
            leftover.unlink()
        yield folder
