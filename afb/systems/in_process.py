"""A built-in or plug-in fingerprinter as a system under test."""

import inspect
import os
import re
import sys
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from afb.formats.track_lists import write_track_list
from afb.staging import digest, file_stamp
from afb.systems.contestant import Contestant, Files, Step
from afb.systems.loading import load_system
from afb.systems.matching import Answer, Searcher, answers_for
from afb.systems.running import Usage, run_measured
from afb.version import __version__
from afb.workers import scheduler_address
from fingerprinters import Fingerprinter
from fingerprinters.registry import BUILT_IN, parameters_of


class InProcess(Contestant):
    """Built in, or a Python plug-in. It is measured by running afb's own commands, as a user would."""

    def __init__(self, system: str, parameters: Mapping[str, Any], name: str) -> None:
        self.name, self._system = name, system
        self.fingerprinter: Fingerprinter = load_system(system, parameters)
        values = parameters_of(self.fingerprinter)
        self._searching = {k: v for k, v in values.items() if k in self.fingerprinter.search_parameters}
        self._indexing = {k: v for k, v in values.items() if k not in self._searching}
        self._given = set(parameters)

    def describe(self) -> dict[str, Any]:
        version = f"afb {__version__}, fingerprints {self.fingerprinter.version}"
        return {"system": self._system, "version": version, "parameters": parameters_of(self.fingerprinter)}

    def _identity(self, for_index: bool) -> object:
        source = None if self._system in BUILT_IN else file_stamp(Path(inspect.getfile(type(self.fingerprinter))))
        settings = self._indexing if for_index else self._searching
        return [self._system, __version__, self.fingerprinter.version, source, settings]

    def _run(
        self,
        arguments: list[object],
        settings: Mapping[str, Any],
        log_stem: Path,
        threads: int,
        timeout_s: float | None,
    ) -> tuple[Usage, list[str]]:
        options = [f"--set={key}={value}" for key, value in settings.items() if key in self._given]
        options += [f"--scheduler={address}"] if (address := scheduler_address()) else []
        command = [sys.executable, "-P", "-m", "afb", *map(str, arguments), *options, f"--threads={threads}"]
        usage = run_measured(
            [command], log_stem, timeout_s, (0, 3), {"PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path))}
        )
        log = log_stem.with_suffix(".stderr").read_text(errors="replace")
        return usage, re.findall(r"afb: skipped (.*)", log)

    def _index(self, references: Files, folder: Path, threads: int, timeout_s: float | None) -> tuple[Usage, list[str]]:
        write_track_list(folder / "references.csv", references)
        arguments = ["index", folder / "references.csv", "--index", folder / "index", "--system", self._system]
        return self._run(arguments, self._indexing, folder / "index", threads, timeout_s)

    def _match(
        self, built: Step, references: Files, queries: Files, folder: Path, threads: int, timeout_s: float | None
    ) -> tuple[Usage, list[str]]:
        write_track_list(folder / "queries.csv", queries)
        arguments = [
            "match",
            folder / "queries.csv",
            "--index",
            built.index_dir,
            "-o",
            folder / "matches.csv",
            "--overwrite",
        ]
        return self._run(arguments, self._searching, folder / "match", threads, timeout_s)

    def answer(
        self, references: Files, queries: Files, work: Path, ranked: bool, threads: int | None
    ) -> dict[str, Answer]:
        built = self.index(references, work, threads)
        kept = built.folder / f"answers-{digest([self._identity(False), ranked])}"
        searcher = Searcher.of_index(built.index_dir, self._searching, ranked)
        return {file.id: answer for file, answer in answers_for(searcher, queries, kept, threads, None).items()}
