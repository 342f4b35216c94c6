"""A system under test, whether it is a fingerprinter in afb's own workers or an outside program."""

import os
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

from afb.corpus.tracks import AudioFile
from afb.errors import notices
from afb.runtime.cache import CacheDir, say_reused
from afb.runtime.workers import Job, scheduler_address
from afb.systems.running.measuring import Usage
from afb.systems.searching.searcher import Answer

Files = Sequence[AudioFile]
_SPARSE_RATIO = 10  # more than a file system's compression gives


class Work(NamedTuple):
    """What one step of a system used, and had to say."""

    usage: Usage
    skipped: Sequence[str] = ()
    warnings: Sequence[str] = ()
    choices: Sequence[Any] = ()  # for each query, the settings that the system chose by itself


@dataclass(frozen=True)
class Step:
    """A finished piece of work, in a folder named by all that afb gave it."""

    folder: Path
    work: Work
    resumed: bool  # its usage covers only the part after an interruption
    reused: bool  # it was done by an earlier run

    @property
    def index_dir(self) -> Path:
        return self.folder / "index"

    @property
    def index_bytes(self) -> int:
        """A database may be a huge file that is mostly a hole, which takes no space."""
        statuses = (path.stat() for path in self.index_dir.rglob("*") if path.is_file())
        return sum(_used_bytes(status) for status in statuses)


def _used_bytes(status: os.stat_result) -> int:
    allocated_bytes = 512 * getattr(status, "st_blocks", status.st_size)
    return allocated_bytes if status.st_size > _SPARSE_RATIO * allocated_bytes + 2**20 else status.st_size


class SystemUnderTest(ABC):
    name: str
    is_vouched_for: bool  # its identity says all that decides its results, so an earlier run's may be reused

    @abstractmethod
    def describe(self) -> dict[str, Any]:
        """Its version and settings, for the record."""

    @abstractmethod
    def index(self, references: Files, home: Path, job: Job) -> Step: ...

    @abstractmethod
    def match(self, built: Step, references: Files, queries: Files, job: Job) -> tuple[Step, Path]:
        """With its matches file, which has fractions of a second."""

    @abstractmethod
    def answer(self, references: Files, queries: Files, home: Path, ranked: bool, job: Job) -> dict[str, Answer]:
        """By query ID, for clips of one track."""

    def _index_step(
        self, identity: object, references: Files, home: Path, job: Job, do: Callable[[Path], Work]
    ) -> Step:
        whole = [identity, [file.stamp() for file in references], job.cores, scheduler_address()]
        return self._step(CacheDir.named(home / "work", "index", whole, job, self.is_vouched_for), "index", job, do)

    def _match_step(self, identity: object, built: Step, queries: Files, job: Job, do: Callable[[Path], Work]) -> Step:
        whole = [identity, [file.stamp() for file in queries]]
        return self._step(CacheDir.named(built.folder, "match", whole, job, self.is_vouched_for), "matches", job, do)

    def _step(self, kept: CacheDir, product: str, job: Job, do: Callable[[Path], Work]) -> Step:
        """`do` leaves its result in the folder, under the name `product`."""
        record = kept.record(product)
        if record and 0 < self._limit_s(job) < Usage(*record["work"][0]).wall_s:
            notices.progress(
                f"{self.name}: not reusing its {product}, as that took longer than the time-out now allows."
            )
            kept.clear()
            record = None
        reused = bool(record) and kept.is_from_earlier_run
        if not record:
            notices.progress(f"{self.name}: {'indexing' if product == 'index' else 'matching'}")
            if resumed := any(kept.folder.rglob("*.partial/*.json")):
                say_reused(f"part of {self.name}'s {product}", job)
            record = {"work": do(kept.folder), "made_by": self.name, "resumed": resumed}
            kept.finish(record, product)
            kept.claim(job)
        elif reused:
            say_reused(f"{self.name}'s {product}", job)
        elif record["made_by"] != self.name:
            job.tell(f"{self.name}: sharing {record['made_by']}'s {product}")
        work = Work(Usage(*record["work"][0]), *record["work"][1:])
        for message in work.warnings:
            job.warn(message)
        for message in work.skipped:
            job.skip(message)
        return Step(kept.folder, work, record["resumed"], reused)

    def _limit_s(self, job: Job) -> float:
        """0 for no limit."""
        return job.timeout_s or 0
