"""The one way in which finished work is kept, so that running a command again reuses it.

Work lies in a folder with a key: a digest of all that decides it, afb's own code and FFmpeg's version included. A
folder with another key is emptied before it is used.
"""

import json
import shutil
import zlib
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

from afb.errors import notices
from afb.runtime import ffmpeg as runner
from afb.runtime.files import write_json
from afb.runtime.staging import digest, file_stamp, sole_writer
from afb.runtime.workers import Item, Job, Result
from afb.version import __version__

_KEY_FILE, _RECORD_FILE, _LOCK_FILE = ".key", ".done", "lock"


@cache
def code_digest(*packages: str) -> str:
    """Of our own source: a checkout can change while its version stays."""
    paths = sorted(path for package in packages for path in (Path(__file__).parents[2] / package).rglob("*.py"))
    return digest([__version__, *(zlib.crc32(path.read_bytes()) for path in paths)])


def say_reused(what: str, job: Job) -> None:
    job.tell(f"reusing {what} from an earlier run (--fresh reuses nothing).")


def resumable_map(
    function: Callable[[Item], Result],
    items: Sequence[Item],
    job: Job,
    label: str,
    *,
    is_done: Callable[[Item], bool],
    describe_reused: Callable[[int], str] | None = None,
    size_of: Callable[[Item], float] | None = None,
    skip_unreadable: bool = False,
    is_plug_in: bool = False,
) -> Iterator[tuple[Item, Result]]:
    """Yield each unfinished item with its result, as `Job.map` does, and skip those that are done.

    `describe_reused` names a number of finished items for the user, as in "3 queries". With `size_of`, the largest
    items go first, so that no core is left to finish alone.
    """
    to_do = [item for item in items if not is_done(item)]
    if describe_reused and len(to_do) < len(items):
        say_reused(describe_reused(len(items) - len(to_do)), job)
    if size_of:
        to_do.sort(key=size_of, reverse=True)
    yield from job.map(function, to_do, label, skip_unreadable=skip_unreadable, is_plug_in=is_plug_in)


@dataclass(frozen=True)
class CacheDir:
    """A folder of work. It may hold many pieces, each written whole, or one result with its record."""

    folder: Path
    is_from_earlier_run: bool

    @staticmethod
    def at(folder: Path, identity: object, job: Job, is_trusted: bool = True, own_files: str = "*") -> "CacheDir":
        """Work that is not trusted may depend on more than its identity says, so it is kept only within this run."""
        key = digest([identity, code_digest("afb", "fingerprinters"), runner.version()])
        key_file, is_ours = folder / _KEY_FILE, (folder, key) in job.kept
        folder.mkdir(parents=True, exist_ok=True)
        may_reuse = not job.fresh and (is_trusted or job.resume)
        is_valid = (is_ours or may_reuse) and key_file.is_file() and key_file.read_text() == key
        if not is_valid:
            key_file.unlink(missing_ok=True)
            _empty(folder, own_files)
            key_file.write_text(key)
        job.kept.setdefault((folder, key), is_valid)
        return CacheDir(folder, job.kept[folder, key])

    @staticmethod
    def named(home: Path, kind: str, identity: object, job: Job, is_trusted: bool = True) -> "CacheDir":
        """In a folder of its own, so that work of several identities can lie side by side."""
        return CacheDir.at(home.absolute() / f"{kind}-{digest(identity)}", identity, job, is_trusted)

    def record(self, product: str = "") -> Any:
        """What `finish` was given. None if the work is unfinished, or if its product has changed since."""
        with suppress(FileNotFoundError):
            stamps, record = json.loads((self.folder / _RECORD_FILE).read_bytes())
            if stamps == self._stamps(product):
                return record
            notices.progress(f"the files in {self.folder} have changed, so they are made again.")
            self.clear()
        return None

    def finish(self, record: object, product: str = "") -> None:
        """`product` is the file or folder in which the result lies, if the record is not all of it."""
        write_json(self.folder / _RECORD_FILE, [self._stamps(product), record])

    def mark_as_this_runs(self, job: Job) -> None:
        """This run has done the work, so using it again is no reuse of an earlier one's."""
        job.kept[self.folder, (self.folder / _KEY_FILE).read_text()] = False

    def clear(self) -> None:
        _empty(self.folder, "*")

    def once(self, what: str, make: Callable[[], Any], job: Job, product: str = "") -> Any:
        """The record of finished work, or else what `make` returns, which must fit in JSON."""
        if (record := self.record(product)) is not None:
            say_reused(what, job)
            return record
        self.finish(make(), product)
        return self.record(product)

    def _stamps(self, product: str) -> list[object]:
        """Only the sizes of an index, as some programs write to theirs while they read it."""
        paths = sorted([self.folder / product, *(self.folder / product).rglob("*")]) if product else []
        return [file_stamp(path)[1 : 2 if product == "index" else 3] for path in paths if path.is_file()]


def _empty(folder: Path, own_files: str) -> None:
    for path in folder.glob(own_files):
        if path.name not in (_LOCK_FILE, _KEY_FILE):
            shutil.rmtree(path) if path.is_dir() and not path.is_symlink() else path.unlink()


@contextmanager
def staged(folder: Path, output: Path, identity: object, job: Job, is_trusted: bool = True) -> Iterator[Path]:
    """A hidden folder for the pieces of one output, from which an interrupted run goes on. Success removes it."""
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
