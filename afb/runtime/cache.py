"""The one way in which finished work is cached, so that running a command again reuses it.

Work lies in a folder with a key: a digest of all that decides it, afb's own code and the versions of FFmpeg and PyAV
included. A folder with another key is emptied before it is used.
"""

import json
import shutil
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import Any

from afb.errors import notices
from afb.runtime import ffmpeg as runner
from afb.runtime.files import write_json
from afb.runtime.staging import digest, sole_writer, tree_stamps
from afb.runtime.workers import Job
from afb.version import __version__

_KEY_FILE, DONE_FILE, _LOCK_FILE = ".key", ".done", "lock"


@cache
def code_digest(*packages: str) -> str:
    """Return a digest of these packages' source, since a checkout can change while its version stays."""
    paths = sorted(path for package in packages for path in (Path(__file__).parents[2] / package).rglob("*.py"))
    return digest([__version__, *(zlib.crc32(path.read_bytes()) for path in paths)])


def say_reused(what: str, job: Job) -> None:
    if what not in job.reused:
        job.reused.add(what)
        notices.progress(f"reusing {what} from an earlier run (--fresh reuses nothing).")


@dataclass(frozen=True)
class CacheDir:
    """A folder of work. It may hold many pieces, each written whole, or one result with its record."""

    folder: Path
    is_from_earlier_run: bool
    own_files: str  # a pattern; any other file in the folder may be the user's

    @staticmethod
    def at(folder: Path, identity: object, job: Job, is_trusted: bool = True, own_files: str = "*") -> "CacheDir":
        """Open the folder for work of this identity, first deleting any `own_files` that other work has left.

        Work that is not trusted may depend on more than its identity says, so only this run reuses it.
        """
        key = digest([identity, code_digest("afb", "fingerprinters"), runner.version(), version("av")])
        key_file = folder / _KEY_FILE
        folder.mkdir(parents=True, exist_ok=True)
        may_reuse = (folder, key) in job.cache_dirs or (not job.fresh and (is_trusted or job.resume))
        is_valid = may_reuse and key_file.is_file() and key_file.read_text() == key
        if not is_valid:
            key_file.unlink(missing_ok=True)
            _empty(folder, own_files)
            key_file.write_text(key)
        return CacheDir(folder, job.cache_dirs.setdefault((folder, key), is_valid), own_files)

    @staticmethod
    def named(home: Path, kind: str, identity: object, job: Job, is_trusted: bool = True) -> "CacheDir":
        """Open a folder in `home` that is named by the identity, so that several can lie side by side."""
        return CacheDir.at(home.absolute() / f"{kind}-{digest(identity)}", identity, job, is_trusted)

    @property
    def begun_ns(self) -> int:
        """When work under this key began."""
        return (self.folder / _KEY_FILE).stat().st_mtime_ns

    def record(self) -> Any:
        """Return what `finish` was given, or None if the work is unfinished or its product has changed since."""
        with suppress(FileNotFoundError):
            product, may_be_touched, stamps, record = json.loads((self.folder / DONE_FILE).read_bytes())
            if stamps == self._stamps(product, may_be_touched):
                return record
            notices.progress(f"the files in {self.folder} have changed, so they are made again.")
            self.clear()
        return None

    def finish(self, record: object, job: Job, product: str = "", may_be_touched: bool = False) -> None:
        """Store the record of work that this run has finished. `product` names any file or folder with the rest of it.

        Of a product that `may_be_touched`, as a database is by its readers, only the sizes must stay.
        """
        stamps = self._stamps(product, may_be_touched)
        write_json(self.folder / DONE_FILE, [product, may_be_touched, stamps, record])
        job.cache_dirs[self.folder, (self.folder / _KEY_FILE).read_text()] = False

    def clear(self) -> None:
        _empty(self.folder, self.own_files)

    def once(self, what: str, make: Callable[[], Any], job: Job, product: str = "") -> Any:
        """Return the result of finished work, or else store and return what `make` gives, which must fit in JSON.

        Its warnings and the files that it skipped are reported again whenever it is reused.
        """
        if self.record() is None:
            warning_count, skipped_count = len(job.warnings), len(job.skipped)
            self.finish([make(), list(job.warnings)[warning_count:], job.skipped[skipped_count:]], job, product)
        elif self.is_from_earlier_run:
            say_reused(what, job)
        result, warnings, skipped = self.record()
        job.replay(warnings, skipped)
        return result

    def _stamps(self, product: str, only_sizes: bool) -> list[list[object]]:
        """Return the product's stamps without their places, so that the folder can be renamed."""
        return [stamp[1 : 2 if only_sizes else None] for stamp in tree_stamps([self.folder / product] * bool(product))]


def _empty(folder: Path, own_files: str) -> None:
    for path in folder.glob(own_files):
        if path.name not in (_LOCK_FILE, _KEY_FILE):
            if path.is_dir() and not path.is_symlink():
                shutil.rmtree(path)
            else:
                path.unlink()


@contextmanager
def staged(folder: Path, output: Path, identity: object, job: Job, is_trusted: bool = True) -> Iterator[Path]:
    """Yield a folder for the pieces of one output, from which an interrupted run goes on. Success removes it."""
    folder.mkdir(parents=True, exist_ok=True)
    with sole_writer(folder / _LOCK_FILE, output):
        CacheDir.at(folder, identity, job, is_trusted)
        _empty(folder, "*.tmp")
        try:
            yield folder
        except BaseException:
            if {path.name for path in folder.iterdir()} <= {_LOCK_FILE, _KEY_FILE}:  # nothing worth keeping
                shutil.rmtree(folder, ignore_errors=True)
            raise
        shutil.rmtree(folder, ignore_errors=True)
    with suppress(OSError):  # Windows cannot remove a folder whose lock is open
        folder.rmdir()
