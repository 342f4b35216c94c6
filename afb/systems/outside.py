"""An outside program as a system under test."""

import os
import shutil
from functools import cached_property
from pathlib import Path
from typing import Any

from afb.audio import runner
from afb.errors import AfbError
from afb.files import path_to_text
from afb.formats.converters import best_of_each_pair, read_output
from afb.formats.matches import write_matches
from afb.systems.contestant import Contestant, Files, Step
from afb.systems.programs import Program, write_path_list
from afb.systems.running import SystemFailed, Usage, run_measured


class Outside(Contestant):
    def __init__(self, program: Program) -> None:
        self.name, self._program = program.name, program

    @cached_property
    def _version(self) -> str:
        return self._program.reported_version()

    def describe(self) -> dict[str, Any]:
        return {"version": self._version, "index": self._program.index, "match": self._program.match}

    def _identity(self, for_index: bool) -> object:
        program = self._program
        matching = (
            []
            if for_index
            else [program.match, program.output_format, program.best_row_only, program.results_on_stderr]
        )
        return [program.name, self._version, program.stamps(), program.index, matching]

    def _run(self, commands: list[list[str]], log_stem: Path, timeout_s: float | None) -> Usage:
        extra = {}
        if not shutil.which("ffmpeg"):  # many matchers need one, and ours has another name
            (log_stem.parent / "bin").mkdir(exist_ok=True)
            (log_stem.parent / "bin" / "ffmpeg").unlink(missing_ok=True)
            (log_stem.parent / "bin" / "ffmpeg").symlink_to(runner.executable())
            extra["PATH"] = os.pathsep.join([os.environ.get("PATH", ""), str(log_stem.parent / "bin")])
        return run_measured(commands, log_stem, timeout_s or self._program.timeout_s, environment=extra)

    def _index(self, references: Files, folder: Path, threads: int, timeout_s: float | None) -> tuple[Usage, list[str]]:
        shutil.rmtree(folder / "index", ignore_errors=True)  # what an interrupted run left cannot be trusted
        (folder / "index").mkdir()
        listed = write_path_list(folder / "references.txt", references)
        values = {"index": folder / "index", "threads": threads, "reference_list": listed}
        commands = self._program.commands(
            self._program.index, values, "reference", [f.path.absolute() for f in references]
        )
        return self._run(commands, folder / "index", timeout_s), []

    def _match(
        self, built: Step, references: Files, queries: Files, folder: Path, threads: int, timeout_s: float | None
    ) -> tuple[Usage, list[str]]:
        program, output = self._program, folder / "output.txt"
        output.unlink(missing_ok=True)
        values = {
            "index": built.index_dir,
            "threads": threads,
            "output": output,
            "query_list": write_path_list(folder / "queries.txt", queries),
            "reference_list": built.folder / "references.txt",
        }
        commands = program.commands(program.match, values, "query", [file.path.absolute() for file in queries])
        usage = self._run(commands, folder / "match", timeout_s)
        ids = {path_to_text(file.path.absolute()): file.id for file in (*references, *queries)}
        ids |= {file.id: file.id for file in (*references, *queries)}
        if not program.writes_output:
            output = folder / ("match.stderr" if program.results_on_stderr else "match.stdout")
        try:
            matches = read_output(output, program.output_format, ids)
        except AfbError as error:
            raise SystemFailed(f"wrote output that cannot be read: {error}") from None
        rows = best_of_each_pair(matches.rows) if program.best_row_only else matches.rows
        write_matches(folder / "matches.csv", sorted(rows, key=lambda row: row.query_id), matches.has_ranges)
        return usage, []
