"""A built-in or plug-in fingerprinter as a system under test."""

import shutil
from dataclasses import asdict
from functools import partial
from pathlib import Path
from typing import Any

from afb.corpus.naming import Found
from afb.errors import AfbError
from afb.staging import digest
from afb.systems.blueprints import Blueprint, as_refusals
from afb.systems.contestant import Contestant, Files, Step, Work
from afb.systems.indexing import index_files
from afb.systems.inputs import Inputs
from afb.systems.loading import load_system
from afb.systems.matching import answers_for, match_files
from afb.systems.provenance import check_code
from afb.systems.running import SystemFailed
from afb.systems.searching import Answer, Searcher
from afb.systems.step import call_measured
from afb.version import __version__
from afb.workers import Job
from fingerprinters.index.catalogue import Catalogue


def _reported(work: Any, job: Job) -> dict[str, Any]:
    _, inputs = work(job)
    return {"inputs": asdict(inputs), "skipped": job.skipped, "warnings": list(job.warnings)}


class InProcess(Contestant):
    """Each step runs in processes of its own, as `afb index` and `afb match` would, and so can be measured."""

    def __init__(self, blueprint: Blueprint) -> None:
        self.system = load_system(blueprint)
        self.name = self.system.display_name or blueprint.name

    def describe(self) -> dict[str, Any]:
        version = f"afb {__version__}, fingerprints {self.system.version}"
        return {"system": self.system.name, "version": version, "parameters": self.system.parameters}

    def _identity(self, for_index: bool) -> object:
        return self.system.identity(for_index)

    def _run(self, work: Any, log_stem: Path, job: Job) -> Work:
        report, usage = call_measured(partial(_reported, work, Job(job.cores)), log_stem, job.timeout_s)
        return Work(usage, Inputs(**report["inputs"]), report["skipped"], report["warnings"])

    def _index(self, references: Files, folder: Path, job: Job) -> Work:
        if (folder / "index" / "index.json").exists():  # finished, but with no record of what it read
            shutil.rmtree(folder / "index")
        found = [Found(file.path.absolute(), id=file.id, audio_stream=file.audio_stream) for file in references]
        return self._run(partial(index_files, found, folder / "index", self.system), folder / "index", job)

    def _match(self, built: Step, references: Files, queries: Files, folder: Path, job: Job) -> Work:
        self._check_shared(built)
        work = partial(match_files, queries, built.index_dir, self.system, folder / "matches.csv", precise=True)
        return self._run(work, folder / "match", job)

    def answer(self, references: Files, queries: Files, home: Path, ranked: bool, job: Job) -> dict[str, Answer]:
        built = self.index(references, home, job)
        self._check_shared(built)
        kept = built.folder / f"answers-{digest([self._identity(for_index=False), ranked])}"
        searcher = Searcher(self.system.blueprint, built.index_dir, ranked, warms_up=True)
        answers, _ = answers_for(searcher, self.system, queries, kept, job)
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
