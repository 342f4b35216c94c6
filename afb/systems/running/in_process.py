"""A built-in or plug-in fingerprinter as a system under test."""

import shutil
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Sequence
from functools import partial
from pathlib import Path
from typing import Any

from afb.corpus.naming import Found
from afb.errors import AfbError
from afb.runtime.cache import CacheDir
from afb.runtime.workers import Job
from afb.systems.indexing.building import index_files
from afb.systems.indexing.provenance import check_code
from afb.systems.loading.describing import System, load_system
from afb.systems.loading.specs import SystemSpec, as_refusals
from afb.systems.running.measuring import SystemFailed
from afb.systems.running.step import call_measured
from afb.systems.running.system import Files, Step, SystemUnderTest, Work
from afb.systems.searching.matching import answers_for, match_files
from afb.systems.searching.searcher import Answer, Searcher
from afb.version import __version__
from fingerprinters.index.catalogue import CATALOGUE_FILE, Catalogue


def _index(found: list[Found], folder: Path, system: System, job: Job) -> list[Any]:
    index_files(found, folder, system, job)
    return [job.skipped, list(job.warnings), []]


def _match(queries: Files, index_dir: Path, output: Path, system: System, job: Job) -> list[Any]:
    _, answers = match_files(queries, index_dir, system, output, job, precise=True)
    return [job.skipped, list(job.warnings), [answer.choices for answer in answers if answer.choices]]


class InProcess(SystemUnderTest):
    """Each step runs in processes of its own, as `afb index` and `afb match` would, and so can be measured."""

    def __init__(self, spec: SystemSpec) -> None:
        self.system = load_system(spec)
        self.name = self.system.display_name or spec.name
        self.is_vouched_for = self.system.is_vouched_for
        self._chosen: defaultdict[str, Counter[Any]] = defaultdict(Counter)

    def describe(self) -> dict[str, Any]:
        """A setting that the system chose by itself has its commonest value, and `automatic` counts them all."""
        commonest = {name: counts.most_common(1)[0][0] for name, counts in self._chosen.items()}
        description = {
            "system": self.system.name,
            "version": f"afb {__version__}, fingerprints {self.system.version}",
            "parameters": {name: commonest.get(name, value) for name, value in self.system.parameters.items()},
        }
        automatic = {name: dict(counts.most_common()) for name, counts in self._chosen.items()}
        return description | ({"automatic": automatic} if automatic else {})

    def _note(self, choices: Iterable[Any]) -> None:
        for one_query in filter(None, choices):
            for name, value in one_query.items():
                self._chosen[name][value] += 1

    def _run(self, work: Callable[[System, Job], Sequence[Any]], log_stem: Path, job: Job) -> Work:
        own = Job(job.cores, resume=True)  # whatever is left in the step's folder may be trusted by now
        said, usage = call_measured(partial(work, self.system, own), log_stem, job.timeout_s)
        return Work(usage, *said)

    def index(self, references: Files, home: Path, job: Job) -> Step:
        found = [Found(file.path.absolute(), id=file.id, audio_stream=file.audio_stream) for file in references]

        def build(folder: Path) -> Work:
            if (folder / "index" / CATALOGUE_FILE).exists():  # finished, but with no record of what that took
                shutil.rmtree(folder / "index")
            return self._run(partial(_index, found, folder / "index"), folder / "index", job)

        return self._index_step(self.system.identity(for_index=True), references, home, job, build)

    def match(self, built: Step, references: Files, queries: Files, job: Job) -> tuple[Step, Path]:
        def search(folder: Path) -> Work:
            self._check_shared(built)
            return self._run(partial(_match, queries, built.index_dir, folder / "matches"), folder / "match", job)

        step = self._match_step(self.system.identity(for_index=False), built, queries, job, search)
        self._note(step.work.choices)
        return step, step.folder / "matches"

    def answer(self, references: Files, queries: Files, home: Path, ranked: bool, job: Job) -> dict[str, Answer]:
        built = self.index(references, home, job)
        self._check_shared(built)
        identity = [self.system.identity(for_index=False), ranked]
        kept = CacheDir.named(built.folder, "answers", identity, job, self.is_vouched_for)
        searcher = Searcher(self.system.spec, built.index_dir, ranked, warms_up=True)
        answers = answers_for(searcher, queries, kept.folder, job, kept.is_from_earlier_run)
        self._note(answer.choices for answer in answers.values())
        return {file.id: answer for file, answer in answers.items()}

    def _check_shared(self, built: Step) -> None:
        """An index serves all settings of the search parameters, so make sure that these change no fingerprint."""
        with as_refusals():
            catalogue = Catalogue.read(built.index_dir)
        if catalogue.parameters != self.system.parameters:
            try:
                check_code(built.index_dir, catalogue, self.system)
            except AfbError:
                names = ", ".join(self.system.search_parameters)
                raise SystemFailed(f"changed its fingerprints with {names}. Correct its search_parameters.") from None
