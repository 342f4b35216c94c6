"""The one runner: a system indexes the references, and is asked all the queries. Benches and suites both use it."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from afb.corpus.tracks import AudioFile, Track
from afb.errors import notices
from afb.formats.matches import Matches
from afb.formats.spans import Grade
from afb.runtime.workers import Job
from afb.systems.running.measuring import SystemFailed
from afb.systems.running.system import LONGEST_CLIP_S, Step, SystemUnderTest, Task


@dataclass(frozen=True)
class SystemRun:
    """One system's run on one set. If it failed, `error` says how, and there are no matches."""

    name: str
    description: dict[str, Any]
    indexing: Step | None = None
    matching: Sequence[Step] = ()
    matches: Matches | None = None
    error: str | None = None
    failed_ids: Sequence[str] = ()  # of the queries that it gave no answer for

    @property
    def skipped(self) -> list[str]:
        return [message for step in (self.indexing, *self.matching) if step for message in step.work.skipped]

    def failed(self, message: str) -> "SystemRun":
        notices.warning(f"{self.name} failed: {message}")
        return SystemRun(self.name, self.description, self.indexing, error=message)


def run_system(
    system: SystemUnderTest,
    references: Sequence[AudioFile],
    queries: Sequence[Track],
    folder: Path,
    job: Job,
    task: Task = Task.SEGMENTS,
) -> SystemRun:
    """Run a system with its work below `folder`. One that has settings for clips is asked those apart."""
    asked: dict[SystemUnderTest, list[AudioFile]] = {}
    for_clips = system.for_clips() if task is Task.SEGMENTS else system
    for query in queries:
        asked.setdefault(for_clips if query.duration_s <= LONGEST_CLIP_S else system, []).append(query.file)
    indexing = None
    try:
        indexing = system.index(references, folder, job)
        results = [variant.match(indexing, references, files, job, task) for variant, files in asked.items()]
    except SystemFailed as error:
        run = SystemRun(system.name, system.describe(), indexing)
        return run.failed(f"{'matching' if indexing else 'indexing'} {error}")
    rows = sorted((row for result in results for row in result.rows), key=lambda row: row.query_id)
    grade = min((result.grade for result in results if result.rows), default=Grade.BOTH_AXES)
    steps = [result.step for result in results if result.step]
    description = (system if system in asked else for_clips).describe()
    answered = {name for result in results for name in result.query_times.keys() - set(result.failed_ids)}
    failed_ids = [query.id for query in queries if query.id not in answered]
    matches = Matches(f"the output of {system.name}", rows, grade)
    return SystemRun(system.name, description, indexing, steps, matches, failed_ids=failed_ids)
