"""An outside program as a system under test."""

import math
import os
import shutil
import subprocess
import tempfile
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace
from functools import cached_property, partial
from pathlib import Path
from typing import Any

import numpy as np

from afb.audio.io.clock import Account
from afb.audio.io.containers import parts_of
from afb.audio.io.decoding import whole_blocks
from afb.audio.io.extent import is_straightforward
from afb.corpus.tracks import AudioFile
from afb.errors import AfbError, counted, notices
from afb.formats.matches import Matches, write_matches
from afb.runtime import ffmpeg as runner
from afb.runtime.cache import CacheDir
from afb.runtime.files import link_or_copy, replacing
from afb.runtime.staging import digest, tree_stamps
from afb.runtime.workers import Job
from afb.systems.running.measuring import Launch, SystemFailed, run_measured
from afb.systems.running.programs import Program, version_line, write_path_list
from afb.systems.running.system import Files, Step, SystemUnderTest, Work
from afb.systems.searching.searcher import Answer
from fingerprinters import Segment

_RATE_HZ = 44100


def handed_over(files: Sequence[AudioFile], folder: Path, job: Job) -> list[AudioFile]:
    """The same IDs in the same order, with absolute paths."""
    kept = CacheDir.at(folder, "decoded copies", job)
    copies = {file: _copy_path(folder, file) for file in files}
    straightforward = set(kept.record() or ())
    to_do = [file for file, copy in copies.items() if copy.parent.name not in straightforward and not copy.exists()]
    checked = dict(job.map(partial(_copy_if_need_be, folder), to_do, "checking"))
    kept.finish(sorted(straightforward | {copies[file].parent.name for file in checked if not checked[file]}))
    if count := sum(checked.values()):
        notices.progress(f"outside programs get {counted(count, 'file')} decoded, as they might misread the times.")
    return [AudioFile(file.id, copy if copy.exists() else file.path.absolute()) for file, copy in copies.items()]


def _copy_path(folder: Path, file: AudioFile) -> Path:
    return folder / digest(file.stamp()) / (" ".join(file.path.stem.split()) + ".flac")


def _copy_if_need_be(folder: Path, file: AudioFile) -> bool:
    import soundfile

    fits_on_a_line = str(file.path.absolute()).splitlines() == [str(file.path.absolute())]
    if fits_on_a_line and is_straightforward(file.path, file.audio_stream):
        return False
    with (
        replacing(_copy_path(folder, file)) as temporary,
        temporary.open("w+b") as stream,
        soundfile.SoundFile(stream, "w", _RATE_HZ, 2, format="FLAC") as copy,
    ):
        for block in whole_blocks(parts_of(file.path, file.audio_stream), _RATE_HZ, Account()):
            copy.write(np.clip(block, -1, 1))
    return True


_NO_TIMES = (math.nan,) * 4
_VERSION_TIMEOUT_S = 60


class OutsideProgram(SystemUnderTest):
    def __init__(self, program: Program, name: str) -> None:
        self.name, self._program = name, program
        self.is_vouched_for = program.vouched_paths is not None

    @cached_property
    def _version(self) -> str:
        if not self._program.version:
            return ""
        output = b""
        with tempfile.TemporaryDirectory(prefix="afb-") as folder, suppress(OSError, subprocess.TimeoutExpired):
            environment = self._environment({"index": Path(folder), "work": Path(folder), "threads": 1}, Path(folder))
            command = self._program.resolved(self._program.version)
            options: Any = {"stdin": subprocess.DEVNULL, "capture_output": True, "timeout": _VERSION_TIMEOUT_S}
            result = subprocess.run(command, env=environment, check=False, **options)
            # An error's message may hold a number too, such as that of the Python that ran.
            output = result.stdout if result.returncode else result.stdout + b"\n" + result.stderr
        if not (version := version_line(output.decode(errors="replace"))):
            notices.warning(f"{self.name}'s version command gave no version, so the results do not say which one ran.")
        return version

    def describe(self) -> dict[str, Any]:
        program = self._program
        optional = {key: getattr(program, key) for key in ("environment", "files", "min_score")}
        given = {key: value for key, value in optional.items() if value}
        return {"version": self._version, "index": program.index, "match": program.match, **given}

    def _identity(self, command: Any) -> object:
        program = self._program
        resolved, surroundings = program.resolved(command), program.surroundings()
        files = [*program.named_files([*resolved, *surroundings[0].values()]), *(program.vouched_paths or ())]
        return [self._version, resolved, surroundings, program.results_on_stderr, tree_stamps(files)]

    def _limit_s(self, job: Job) -> float:
        return job.timeout_s or self._program.timeout_s or 0

    def _environment(self, values: dict[str, Any], tool_dir: Path) -> dict[str, str]:
        """The same for all its commands."""
        environment = {**os.environ, **self._program.prepare(values)}
        if not shutil.which("ffmpeg", path=environment.get("PATH")):  # many need one, and ours has another name
            ours = Path(runner.executable())
            link = tool_dir / "bin" / ("ffmpeg.exe" if ours.suffix.lower() == ".exe" else "ffmpeg")
            link.unlink(missing_ok=True)
            link_or_copy(ours, link)
            environment["PATH"] = os.pathsep.join([environment.get("PATH", ""), str(link.parent)])
        return environment

    def _run(self, noun: str, template: Any, paths: dict[str, Path], audio: Files, log_stem: Path, job: Job) -> Work:
        work_dir = paths["work"].parents[1]
        with _without_equals_sign(work_dir) as alias:
            values: dict[str, Any] = {key: alias / path.relative_to(work_dir) for key, path in paths.items()}
            values["threads"] = job.cores
            commands = self._program.commands(template, values, noun, [file.path for file in audio])
            launch = Launch(commands, log_stem, self._limit_s(job) or None, self._environment(values, work_dir))
            return Work(run_measured(launch))

    def index(self, references: Files, home: Path, job: Job) -> Step:
        def build(folder: Path) -> Work:
            for name in ("index", "own"):  # what an interrupted run left cannot be trusted
                shutil.rmtree(folder / name, ignore_errors=True)
            (folder / "index").mkdir()
            given = handed_over(references, folder.parent / "handed", job)
            listed = write_path_list(folder / "references.txt", given)
            paths = {"index": folder / "index", "work": folder / "own", "reference_list": listed}
            return self._run("reference", self._program.index, paths, given, folder / "index", job)

        return self._index_step(self._identity(self._program.index), references, home, job, build)

    def _matches(
        self, program: Program, built: Step, references: Files, queries: Files, job: Job
    ) -> tuple[Step, Matches]:
        """The step keeps the program's own output, so that one run serves any threshold."""
        references, queries = (
            handed_over(files, built.folder.parent / "handed", job) for files in (references, queries)
        )

        def search(folder: Path) -> Work:
            paths = {
                "index": built.index_dir,
                "work": built.folder / "own",
                "output": folder / "output.txt",
                "query_list": write_path_list(folder / "queries.txt", queries),
                "reference_list": write_path_list(built.folder / "references.txt", references),
            }
            paths["output"].unlink(missing_ok=True)
            return self._run("query", program.match, paths, queries, folder / "match", job)

        step = self._match_step(self._identity(program.match), built, queries, job, search)
        log = "match.stderr" if program.results_on_stderr else "match.stdout"
        ids_by_path = ({file.path: file.id for file in files} for files in (queries, references))
        try:
            return step, program.conversion.read(
                step.folder / ("output.txt" if program.writes_output else log), *ids_by_path
            )
        except AfbError as error:
            raise SystemFailed(f"wrote output that cannot be read: {error}") from None

    def match(self, built: Step, references: Files, queries: Files, job: Job) -> tuple[Step, Path]:
        step, matches = self._matches(self._program, built, references, queries, job)
        path = step.folder / f"{digest(self.name)}.csv"
        write_matches(path, sorted(matches.rows, key=lambda row: row.query_id), matches.grade, precise=True)
        return step, path

    def answer(self, references: Files, queries: Files, home: Path, ranked: bool, job: Job) -> dict[str, Answer]:
        """A program's time is shared out evenly, and all counts as search."""
        program = replace(self._program.for_clips(), min_score=None if ranked else self._program.min_score)
        step, matches = self._matches(program, self.index(references, home, job), references, queries, job)
        segments = defaultdict(list)
        for row in matches.rows:
            segments[row.query_id].append(Segment(row.reference_id, *(row.exact_s or _NO_TIMES), row.score or 0))
        query_s = max(step.work.usage.cpu_s, step.work.usage.wall_s) / len(queries)
        return {query.id: Answer(segments[query.id], math.nan, math.nan, query_s) for query in queries}


@contextmanager
def _without_equals_sign(folder: Path) -> Iterator[Path]:
    """Another name for it, if need be. Panako cuts `KEY=runs/snr=5` at the second sign, and would share a store."""
    if "=" not in str(folder):
        yield folder
        return
    with tempfile.TemporaryDirectory(prefix="afb-") as temporary:
        Path(temporary, "work").symlink_to(folder, target_is_directory=True)
        yield Path(temporary, "work")
