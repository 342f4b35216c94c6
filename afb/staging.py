"""A hidden folder where a long job keeps what it has finished, so that running it again resumes."""

import hashlib
import json
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from filelock import FileLock, Timeout

from afb.errors import AfbError
from afb.files import check_output, is_stream, writing


def digest(value: object) -> str:
    return hashlib.sha256(json.dumps(value, sort_keys=True, default=str).encode()).hexdigest()[:20]


def file_stamp(path: Path) -> list[object]:
    """Changes whenever the file does."""
    try:
        status = path.stat()
    except OSError:
        return [str(path)]
    return [str(path.resolve()), status.st_size, status.st_mtime_ns]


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
def staged(folder: Path, output: Path, job: object) -> Iterator[Path]:
    """Yield the folder, emptied unless it was left by the same job. Success removes it."""
    folder.mkdir(parents=True, exist_ok=True)
    with sole_writer(folder / "lock", output):
        marker = folder / f"job-{digest(job)}"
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
