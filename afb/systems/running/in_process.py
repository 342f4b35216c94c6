"""A built-in or plug-in fingerprinter as a system under test."""

import shutil
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from afb.corpus.naming import Found
from afb.corpus.tracks import AudioFile
from afb.errors import AfbError, logger, warnings_collected
from afb.formats.spans import Grade
from afb.runtime.cache import CacheDir
from afb.runtime.staging import hashes_by_name
from afb.runtime.workers import Job
from afb.systems.indexing.building import index_files
from afb.systems.indexing.provenance import check_code
from afb.systems.loading.describing import load_system
from afb.systems.loading.specs import SystemSpec, as_refusals
from afb.systems.running.measuring import QueryTime, SystemFailed, Work, call_measured
from afb.systems.running.system import ClipMatches, ClipSpans, Files, MatchResult, Step, SystemUnderTest, Task
from afb.systems.searching.matching import answers_for, as_match, as_rows, stored_answers
from afb.systems.searching.searcher import Searcher
from afb.version import __version__
from fingerprinters.index.catalogue import CATALOGUE_FILE, Catalogue


class InProcess(SystemUnderTest):
    """Each step runs in processes of its own, as `afb index` and `afb match` would, and so can be measured."""

    def __init__(self, spec: SystemSpec) -> None:
        self.system = load_system(spec)
        self.name = self.system.display_name or spec.name
        self.declares_inputs = self.system.declares_inputs
        self.tuned_on_afb = self.system.tuned_on_afb
        # For each setting that the system chooses by itself, the number of queries that got each value.
        self._choice_counts: defaultdict[str, Counter[Any]] = defaultdict(Counter)

    def describe(self) -> dict[str, Any]:
        """Return the system's name, version and settings.

        A setting that the system chose by itself has its commonest value, and `automatic` counts them all.
        """
        automatic = {name: dict(counts.most_common()) for name, counts in self._choice_counts.items()}
        commonest = {name: next(iter(counts)) for name, counts in automatic.items()}
        return {
            "system": self.system.name,
            "version": f"afb {__version__}, fingerprints {self.system.version}",
            "parameters": {name: commonest.get(name, value) for name, value in self.system.parameters.items()},
        } | ({"automatic": automatic} if automatic else {})

    def file_hashes(self) -> list[tuple[str, str]]:
        return [("its code", self.system.source_digest), *hashes_by_name(self.system.files)]

    def with_low_threshold(self) -> "InProcess":
        """Return it with half its default `min_score`, and its `low_thresholds`. What the user has set stays."""
        parameters, defaults = self.system.parameters, self.system.defaults
        low = dict(self.system.low_thresholds)
        if isinstance(default := defaults.get("min_score"), int | float) and default > 0:
            low.setdefault("min_score", default / 2 if isinstance(default, float) else (default + 1) // 2)
        settings = {name: value for name, value in low.items() if parameters.get(name) == defaults.get(name)}
        try:
            lowered = InProcess(self.system.spec.with_settings(settings))
        except AfbError:  # it allows no such value
            return self
        lowered.name = self.name
        return lowered

    def index(self, references: Files, output_dir: Path, job: Job) -> Step:
        found = [Found(file.path.absolute(), id=file.id, audio_stream=file.audio_stream) for file in references]

        def build(folder: Path) -> Work:
            if (folder / "index" / CATALOGUE_FILE).exists():  # finished, but with no record of what that took
                shutil.rmtree(folder / "index")
            return _measured(partial(index_files, found, folder / "index", self.system), job)

        return self._step(output_dir / "work", "index", self.system.identity(for_index=True), references, job, build)

    def match(
        self, indexing: Step, references: Files, queries: Files, job: Job, task: Task = Task.SEGMENTS
    ) -> MatchResult:
        """A bench's search is measured as a whole. Clips are timed and cached one by one, for larger runs."""
        identity = [self.system.identity(for_index=False), task.name]

        def search(folder: Path) -> Work:
            return _measured(partial(_answer_all, self._searcher(indexing), queries, folder / "answers"), job)

        step = None
        if task is Task.SEGMENTS:
            step = self._step(indexing.folder, "answers", identity, queries, job, search)
            answers = stored_answers(queries, step.folder / "answers")
        else:
            searcher = replace(self._searcher(indexing), ranked=task is Task.RANKING, warms_up=True)
            cache = CacheDir.named(indexing.folder, "answers", identity, job, self.declares_inputs)
            answers = answers_for(searcher, queries, cache.folder, job, cache.is_from_earlier_run)
        for name, value in (choice for answer in answers.values() for choice in answer.choices.items()):
            self._choice_counts[name][value] += 1
        times = {file.id: QueryTime(answer.extraction_s, answer.search_s) for file, answer in answers.items()}
        return MatchResult(as_rows(answers), Grade.BOTH_AXES, times, step)

    def match_clips(
        self, indexing: Step, references: Files, spans_s: ClipSpans, job: Job
    ) -> Iterator[tuple[AudioFile, list[ClipMatches]]]:
        search, is_plug_in = self._searcher(indexing).clips, not self.system.spec.is_built_in
        results = job.map(search, list(spans_s.items()), "matching", skip_unreadable=True, is_plug_in=is_plug_in)
        for (file, _), clips in results:
            yield file, [ClipMatches(*([as_match(file.id, each) for each in kind] for kind in clip)) for clip in clips]

    def _searcher(self, indexing: Step) -> Searcher:
        """Return a searcher, or refuse search parameters that change the fingerprints, as one index serves them all."""
        with as_refusals():
            catalogue = Catalogue.read(indexing.index_dir)
        if catalogue.parameters != self.system.parameters:
            try:
                check_code(indexing.index_dir, catalogue, self.system)
            except AfbError:
                names = ", ".join(self.system.search_parameters)
                raise SystemFailed(f"changed its fingerprints with {names}. Correct its search_parameters.") from None
        return Searcher(self.system, indexing.index_dir)


def _answer_all(searcher: Searcher, queries: Files, folder: Path, job: Job) -> None:
    job.check_any_read(answers_for(searcher, queries, folder, job), "queries")


def _measured(function: Callable[[Job], object], job: Job) -> Work:
    """Call the function in a process of its own, and return what it used and reported."""
    # It resumes, as the step's folder has been emptied already if it could not be trusted.
    step = partial(
        _with_job, function, Job(job.cores, resume=True, scheduler=job.scheduler), logger.getEffectiveLevel()
    )
    try:
        finished, usage = call_measured(step, job.timeout_s, is_launcher=False)
    except TimeoutError:
        raise SystemFailed(f"timed out after {job.timeout_s:g} s") from None
    return Work(usage, finished.skipped, list(finished.warnings))


def _with_job(function: Callable[[Job], object], job: Job, log_level: int) -> Job:
    logger.setLevel(log_level)
    with warnings_collected([]):  # the job keeps them
        function(job)
    return job
