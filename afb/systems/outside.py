"""An outside program as a system under test."""

import json
import os
import shutil
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any

from afb.audio import runner
from afb.errors import AfbError, warnings_collected
from afb.files import link_or_copy
from afb.formats.matches import write_matches
from afb.staging import code_digest
from afb.systems.contestant import Contestant, Files, Step, Work
from afb.systems.handover import handed_over
from afb.systems.inputs import Inputs, declared
from afb.systems.programs import Program, is_python, write_path_list
from afb.systems.running import Launch, SystemFailed, run_measured
from afb.systems.searching import Answer
from afb.systems.tracer import sitecustomize
from afb.workers import Job


class Outside(Contestant):
    def __init__(self, program: Program, name: str) -> None:
        self.name, self._program = name, program

    @cached_property
    def _version(self) -> str:
        return self._program.reported_version()

    def describe(self) -> dict[str, Any]:
        program = self._program
        optional = {
            key: getattr(program, key) for key in ("environment", "files", "min_score") if getattr(program, key)
        }
        return {"version": self._version, "index": program.index, "match": program.match, **optional}

    def answer(self, references: Files, queries: Files, home: Path, ranked: bool, job: Job) -> dict[str, Answer]:
        program = self._program.for_clips()
        return Contestant.answer(
            Outside(replace(program, min_score=None) if ranked else program, self.name),
            references,
            queries,
            home,
            ranked,
            job,
        )

    def _identity(self, for_index: bool) -> object:
        program = self._program
        if for_index:
            return [
                self._version,
                program.resolved(program.index),
                program.surroundings(),
                program.vouched_paths,
                code_digest("afb/audio"),
            ]
        return [vars(program), program.resolved(program.match), code_digest("afb/formats")]

    def _limit_s(self, job: Job) -> float:
        return job.timeout_s or self._program.timeout_s or 0

    def _run(self, commands: list[list[str]], values: dict[str, Any], log_stem: Path, audio: Files, job: Job) -> Work:
        program, inputs, work_dir = self._program, Inputs(), values["work"].parents[1]
        variables = program.prepare(values)
        environment = {**os.environ, **variables}
        if not shutil.which(
            "ffmpeg", path=environment.get("PATH")
        ):  # many matchers need one, and ours has another name
            ours = Path(runner.executable())
            link = work_dir / "bin" / ("ffmpeg.exe" if ours.suffix.lower() == ".exe" else "ffmpeg")
            link.unlink(missing_ok=True)
            link_or_copy(ours, link)
            environment["PATH"] = os.pathsep.join([environment.get("PATH", ""), str(link.parent)])
        trace_file = log_stem.with_suffix(".trace")
        trace_file.write_bytes(b"")
        if commands and is_python(commands[0][0]):
            folders = [str(Path(sitecustomize.__file__).parent), environment.get("PYTHONPATH")]
            environment["PYTHONPATH"] = os.pathsep.join(filter(None, folders))
            environment[sitecustomize.TRACE_FILE_VARIABLE] = str(trace_file)
        named = program.named_files([*commands[0], *variables.values()] if commands else [])
        inputs.add(declared([*named, *(program.vouched_paths or ())]))
        usage = run_measured(Launch(commands, log_stem, self._limit_s(job) or None, environment))
        events = [tuple(json.loads(line)) for line in trace_file.read_bytes().splitlines()]
        inputs.add(events)
        if commands and not events:
            inputs.unseen = "it is not a Python program that can be traced"
        if program.vouched_paths is not None:
            inputs.unseen = None
        inputs.forget(work_dir, (file.path for file in audio))
        return Work(usage, inputs)

    def _index(self, references: Files, folder: Path, job: Job) -> Work:
        for name in ("index", "own"):  # what an interrupted run left cannot be trusted
            shutil.rmtree(folder / name, ignore_errors=True)
        (folder / "index").mkdir()
        given = handed_over(references, folder.parent / "handed", job)
        listed = write_path_list(folder / "references.txt", given)
        values = {"index": folder / "index", "work": folder / "own", "threads": job.cores, "reference_list": listed}
        commands = self._program.commands(self._program.index, values, "reference", [file.path for file in given])
        return self._run(commands, values, folder / "index", given, job)

    def _match(self, built: Step, references: Files, queries: Files, folder: Path, job: Job) -> Work:
        program, output, work_dir = self._program, folder / "output.txt", built.folder.parent
        references, queries = (handed_over(files, work_dir / "handed", job) for files in (references, queries))
        output.unlink(missing_ok=True)
        values = {
            "index": built.index_dir,
            "work": built.folder / "own",
            "threads": job.cores,
            "output": output,
            "query_list": write_path_list(folder / "queries.txt", queries),
            "reference_list": write_path_list(built.folder / "references.txt", references),
        }
        commands = program.commands(program.match, values, "query", [file.path for file in queries])
        work = self._run(commands, values, folder / "match", [*references, *queries], job)
        if not program.writes_output:
            output = folder / ("match.stderr" if program.results_on_stderr else "match.stdout")
        ids_by_path = ({file.path: file.id for file in files} for files in (queries, references))
        try:
            with warnings_collected(work.warnings):
                matches = program.conversion.read(output, *ids_by_path)
        except AfbError as error:
            raise SystemFailed(f"wrote output that cannot be read: {error}") from None
        rows = sorted(matches.rows, key=lambda row: row.query_id)
        write_matches(folder / "matches.csv", rows, matches.grade, precise=True)
        return work
