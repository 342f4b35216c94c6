"""A system under test, whether it is a fingerprinter in afb's own workers or an outside program."""

import json
import math
import os
import shutil
from abc import ABC, abstractmethod
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

from afb.corpus.tracks import AudioFile
from afb.errors import notices
from afb.files import write_json
from afb.formats.matches import read_matches
from afb.staging import digest, say_reused
from afb.systems.inputs import Inputs
from afb.systems.running import Usage
from afb.systems.searching import Answer
from afb.workers import Job, scheduler_address
from fingerprinters import Segment

Files = Sequence[AudioFile]

_NO_TIMES = (math.nan,) * 4
_SPARSE_RATIO = 10  # more than a file system's compression gives


@dataclass(frozen=True)
class Work:
    """What one step of a system used, read and had to say."""

    usage: Usage
    inputs: Inputs
    skipped: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)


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

    @property
    def matches_file(self) -> Path:
        return self.folder / "matches.csv"


def _used_bytes(status: os.stat_result) -> int:
    allocated_bytes = 512 * getattr(status, "st_blocks", status.st_size)
    return allocated_bytes if status.st_size > _SPARSE_RATIO * allocated_bytes + 2**20 else status.st_size


def _sizes(product: Path) -> list[int]:
    return [path.stat().st_size for path in sorted([product, *product.rglob("*")]) if path.is_file()]


class Contestant(ABC):
    name: str

    @abstractmethod
    def describe(self) -> dict[str, Any]:
        """Its version and settings, for the record."""

    @abstractmethod
    def _identity(self, for_index: bool) -> object:
        """With the inputs that it is seen to read, all that decides its results."""

    @abstractmethod
    def _index(self, references: Files, folder: Path, job: Job) -> Work: ...

    @abstractmethod
    def _match(self, built: Step, references: Files, queries: Files, folder: Path, job: Job) -> Work: ...

    def index(self, references: Files, home: Path, job: Job) -> Step:
        stamps = [file.stamp() for file in references]
        name = digest([self._identity(for_index=True), stamps, job.cores, scheduler_address()])
        folder = home.absolute() / "work" / f"index-{name}"
        return self._once(folder / "index", "index", job, lambda: self._index(references, folder, job))

    def match(self, built: Step, references: Files, queries: Files, job: Job) -> Step:
        folder = built.folder / f"match-{digest([self._identity(for_index=False), [q.stamp() for q in queries]])}"
        return self._once(
            folder / "matches.csv", "matches", job, lambda: self._match(built, references, queries, folder, job)
        )

    def answer(self, references: Files, queries: Files, home: Path, ranked: bool, job: Job) -> dict[str, Answer]:
        """By query ID. A program's time is shared out evenly, and all counts as search."""
        step = self.match(self.index(references, home, job), references, queries, job)
        segments = defaultdict(list)
        for row in read_matches(step.matches_file).rows:
            segments[row.query_id].append(Segment(row.reference_id, *(row.exact_s or _NO_TIMES), row.score or 0))
        query_s = max(step.work.usage.cpu_s, step.work.usage.wall_s) / len(queries)
        return {query.id: Answer(segments[query.id], math.nan, math.nan, query_s) for query in queries}

    def _once(self, product: Path, noun: str, job: Job, do_work: Callable[[], Work]) -> Step:
        folder = product.parent
        if not (step := self._earlier(product, noun, job)):
            notices.info(f"{self.name}: {'indexing' if noun == 'index' else 'matching'}")
            folder.mkdir(parents=True, exist_ok=True)
            if resumed := any(folder.rglob("*.partial/*.json")):
                say_reused(f"part of {self.name}'s {noun}")
            step = Step(folder, do_work(), resumed, reused=False)
            record = asdict(step.work) | {"made_by": self.name, "resumed": resumed, "sizes": _sizes(product)}
            write_json(folder / "done.json", record)
            job.finished.add(folder)
        for message in step.work.warnings:
            job.warn(message)
        for message in step.work.skipped:
            job.skip(message)
        return step

    def _earlier(self, product: Path, noun: str, job: Job) -> Step | None:
        """The finished step, if it still holds. If it does not, it is cleared away."""
        folder, is_ours = product.parent, product.parent in job.finished
        try:
            record = json.loads((folder / "done.json").read_bytes())
            work = Work(Usage(*record["usage"]), Inputs(**record["inputs"]), record["skipped"], record["warnings"])
            sizes, resumed = record["sizes"], record["resumed"]
        except (FileNotFoundError, ValueError, KeyError, TypeError):
            if job.fresh and folder.exists():
                shutil.rmtree(folder)
            return None
        if is_ours:
            if record["made_by"] != self.name and _sizes(product):
                job.tell(f"{self.name}: sharing {record['made_by']}'s {noun}")
            return Step(folder, work, resumed, reused=False)
        doubt = "its files have changed" if sizes != _sizes(product) else work.inputs.doubt()
        if self._limit_s(job) and work.usage.wall_s > self._limit_s(job):
            doubt = doubt or "that took longer than the time-out now allows"
        if not doubt and not job.fresh:
            say_reused(f"{self.name}'s {noun}", job.tell)
            return Step(folder, work, resumed, reused=True)
        if not job.fresh:
            notices.info(f"{self.name}: not reusing its {noun}, as {doubt}.")
        shutil.rmtree(folder)
        return None

    def _limit_s(self, job: Job) -> float:
        """0 for no limit."""
        return job.timeout_s or 0
