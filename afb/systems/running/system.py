"""A system under test, whether it is a fingerprinter in afb's own workers or an outside program.

A system does two things: it indexes references, and it matches queries against that index. Each is a step, which is
measured and cached in a folder of its own.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from enum import Enum, auto
from pathlib import Path
from typing import Any, NamedTuple

from afb.corpus.tracks import AudioFile
from afb.errors import notices
from afb.formats.spans import Grade, Row
from afb.logs.options import CueOptions
from afb.logs.truth import Plays
from afb.runtime.cache import CacheDir, say_reused
from afb.runtime.workers import Job
from afb.systems.running.measuring import QueryTime, Usage, Work

Files = Sequence[AudioFile]
ClipSpans = Mapping[AudioFile, Sequence[tuple[float, float]]]  # each clip's begin and its length, in seconds
LONGEST_CLIP_S = 15
_SPARSE_RATIO = 10  # more than a file system's compression gives


class Task(Enum):
    """What a system is asked about its queries."""

    SEGMENTS = auto()  # every segment of recordings of any length, as in a bench
    CLIPS = auto()  # the track of each short clip, if it passes the system's threshold
    RANKING = auto()  # the candidate tracks for each short clip, with no threshold


@dataclass(frozen=True)
class Step:
    """A finished step. Its folder is named by a digest of its inputs."""

    folder: Path
    work: Work
    resumed: bool  # its usage covers only the part after an interruption
    reused: bool  # it was done by an earlier run

    @property
    def index_dir(self) -> Path:
        return self.folder / "index"

    @property
    def index_bytes(self) -> int:
        """The size of its files, or for a sparse one, as a database may be, the space that it takes."""
        total_bytes = 0
        for status in (path.stat() for path in self.index_dir.rglob("*") if path.is_file()):
            allocated_bytes = 512 * getattr(status, "st_blocks", status.st_size)
            is_sparse = status.st_size > _SPARSE_RATIO * allocated_bytes + 2**20
            total_bytes += allocated_bytes if is_sparse else status.st_size
        return total_bytes


class MatchResult(NamedTuple):
    """What a system found in some queries, and what that cost."""

    rows: Sequence[Row]
    grade: Grade
    query_times: Mapping[str, QueryTime]  # by ID, for each query that could be read
    step: Step | None  # None where the queries were only timed one by one
    failed_ids: Sequence[str] = ()  # of the queries on which a program failed, which count as missed


class ClipMatches(NamedTuple):
    """One clip's matches, with times from the clip's start: with no threshold, and with the system's own."""

    ranked: list[Row]
    accepted: list[Row]


class SystemUnderTest(ABC):
    name: str
    declares_inputs: bool  # every file that it reads is known, so the results of an earlier run can be reused
    tuned_on_afb: bool  # its author says that it was trained or tuned on afb's distortions
    timeout_s: float | None = None  # for each step, unless the job has one
    touches_index = False  # it may write to its index while it reads it, as a database does

    @abstractmethod
    def describe(self) -> dict[str, Any]:
        """Return its version and settings, as the results record them. A program's commands may hold a secret."""

    @abstractmethod
    def file_hashes(self) -> list[tuple[str, str]]:
        """Return the name and the hash of each file that is known to make it what it is."""

    @abstractmethod
    def index(self, references: Files, output_dir: Path, job: Job) -> Step:
        """Index the references below `output_dir`/work, or reuse the index that is there."""

    @abstractmethod
    def match(
        self, indexing: Step, references: Files, queries: Files, job: Job, task: Task = Task.SEGMENTS
    ) -> MatchResult:
        """Search the index of these references for the queries, or reuse the results of an earlier search."""

    @abstractmethod
    def match_clips(
        self, indexing: Step, references: Files, spans_s: ClipSpans, job: Job
    ) -> Iterator[tuple[AudioFile, list[ClipMatches]]]:
        """Cut clips out of longer files, and yield each readable file with its clips' matches. Nothing is cached."""

    def for_clips(self) -> "SystemUnderTest":
        """Return it with its settings for queries of up to `LONGEST_CLIP_S`, or itself if it has no others."""
        return self

    def beside(self, truth: Plays, cue_options: CueOptions) -> "SystemUnderTest":
        """Return it ready to read its own output as a vendor's file is read beside these annotations, if it must."""
        return self

    @abstractmethod
    def with_low_threshold(self) -> "SystemUnderTest":
        """Return it set to give weak matches too, so that a threshold can be chosen afterwards."""

    def _is_spoiled(self, folder: Path) -> bool:
        """Return whether a step's stored output is of no use, although running it again would give the same."""
        return False

    def _step(
        self, home: Path, product: str, identity: object, files: Files, job: Job, run: Callable[[Path], Work]
    ) -> Step:
        """Return the cached step, or else call `run` with a folder in `home`, where it must leave `product`."""
        is_index = product == "index"
        what = f"{self.name}'s {'index' if is_index else 'matches'}"
        inputs = [identity, [file.stamp() for file in files], job.cores, job.scheduler]
        cache = CacheDir.named(home, "index" if is_index else "match", inputs, job, self.declares_inputs)
        if self._is_spoiled(cache.folder):
            cache.clear()
        work, reused = None, cache.is_from_earlier_run
        if record := cache.record():
            resumed, usage, *messages = record
            work = Work(Usage(*usage), *messages)
        if work and work.usage.wall_s > (job.timeout_s or self.timeout_s or math.inf):
            notices.progress(f"not reusing {what}, as that took longer than the time-out now allows.")
            cache.clear()
            work = None
        if not work or (reused and not work.is_complete):
            notices.progress(f"{self.name}: {'indexing' if is_index else 'matching'}")
            if resumed := any(cache.folder.glob("index/.partial/*.json" if is_index else "answers/*.txt")):
                say_reused(f"part of {what}", job)
            work, reused = run(cache.folder), False
            cache.finish([resumed, *work], job, product, may_be_touched=is_index and self.touches_index)
        elif reused:
            say_reused(what, job)
        job.replay(work.warnings, work.skipped)
        return Step(cache.folder, work, resumed, reused)
