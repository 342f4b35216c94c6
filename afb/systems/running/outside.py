"""An outside program as a system under test."""

import math
import os
import shutil
import subprocess
import sys
import tempfile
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
from afb.runtime import ffmpeg as runner
from afb.runtime.cache import CacheDir, resumable_map
from afb.runtime.files import link_or_copy, replacing
from afb.runtime.staging import digest, hashes_by_name, sha256_of, tree_stamps
from afb.runtime.workers import Job
from afb.systems.running.measuring import Launch, SystemFailed, run_measured
from afb.systems.running.programs import Program, version_line, write_path_list
from afb.systems.running.system import (
    ClipMatches,
    ClipSpans,
    Files,
    MatchResult,
    QueryTime,
    Step,
    SystemUnderTest,
    Task,
    Work,
)

_COPY_RATE_HZ = 44100
_CLIP_RATE_HZ = 16000
_VERSION_TIMEOUT_S = 60


def _files_for_program(files: Files, folder: Path, job: Job) -> list[AudioFile]:
    """Return the files with absolute paths, and with a decoded copy in place of any that a program might misread."""
    cache = CacheDir.at(folder, "decoded copies", job)
    copies = {file: _copy_path(folder, file) for file in files}
    need_no_copy = set(cache.record() or ())  # by the digest that names a copy's folder

    def is_done(file: AudioFile) -> bool:
        return copies[file].parent.name in need_no_copy or copies[file].exists()

    was_copied = dict(resumable_map(partial(_copy_if_need_be, folder), list(copies), job, "checking", is_done=is_done))
    need_no_copy |= {copies[file].parent.name for file in was_copied if not was_copied[file]}
    cache.finish(sorted(need_no_copy))
    if count := sum(was_copied.values()):
        notices.progress(f"outside programs get {counted(count, 'file')} decoded, as they might misread the times.")
    return [AudioFile(file.id, copy if copy.exists() else file.path.absolute()) for file, copy in copies.items()]


def _copy_path(folder: Path, file: AudioFile) -> Path:
    return folder / digest(file.stamp()) / (" ".join(file.path.stem.split()) + ".flac")


def _copy_if_need_be(folder: Path, file: AudioFile) -> bool:
    """Decode the file to FLAC unless any program can read it as it is, and return whether a copy was made."""
    import soundfile

    fits_on_a_line = str(file.path.absolute()).splitlines() == [str(file.path.absolute())]
    if fits_on_a_line and is_straightforward(file.path, file.audio_stream):
        return False
    with (
        replacing(_copy_path(folder, file)) as temporary,
        temporary.open("w+b") as stream,
        soundfile.SoundFile(stream, "w", _COPY_RATE_HZ, 2, format="FLAC") as copy,
    ):
        for block in whole_blocks(parts_of(file.path, file.audio_stream), _COPY_RATE_HZ, Account()):
            copy.write(np.clip(block, -1, 1))
    return True


class OutsideProgram(SystemUnderTest):
    """A matcher that is run through the commands of its TOML description."""

    def __init__(self, program: Program, name: str) -> None:
        self.name = name
        self._program = program
        self.declares_inputs = program.declared_paths is not None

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
        """Return its version and thresholds. Only a hash stands for its commands and variables, which may be secret."""
        thresholds = {"min_score": self._program.min_score, "min_score_clips": self._program.min_score_clips}
        given = {key: value for key, value in thresholds.items() if value is not None}
        return {"version": self._version, "description_sha256": sha256_of(self._program.path), **given}

    def file_hashes(self) -> list[tuple[str, str]]:
        program = self._program
        commands = (program.index, program.match, program.match_clips)
        return hashes_by_name([program.path, *(path for command in commands for path in self._files(command))])

    def for_clips(self) -> "OutsideProgram":
        program = self._program.for_clips()
        return self if program == self._program else OutsideProgram(program, self.name)

    def with_low_threshold(self) -> "OutsideProgram":
        return OutsideProgram(replace(self._program, min_score=None, min_score_clips=None), self.name)

    def _files(self, template: Sequence[str]) -> list[Path]:
        """Return the files that a command is known to read."""
        program = self._program
        texts = [*program.resolved(template), *program.resolved_texts(program.environment).values()]
        return [*program.named_files(texts), *(program.declared_paths or ())]

    def _identity(self, template: Sequence[str]) -> object:
        """Return all that is known to decide a command's output."""
        program = self._program
        settings = [program.resolved_texts(texts) for texts in (program.environment, program.files)]
        stamps = tree_stamps(self._files(template))
        return [self._version, program.resolved(template), settings, program.results_on_stderr, stamps]

    def _timeout_s(self, job: Job) -> float | None:
        return job.timeout_s or self._program.timeout_s

    def _environment(self, values: dict[str, Any], tool_dir: Path) -> dict[str, str]:
        """Write the program's configuration files, and return the environment variables for its commands."""
        environment = {**os.environ, **self._program.prepare(values)}
        if not shutil.which("ffmpeg", path=environment.get("PATH")):  # many need one, and ours has another name
            ours = Path(runner.executable())
            link = tool_dir / "bin" / ("ffmpeg.exe" if ours.suffix.lower() == ".exe" else "ffmpeg")
            link.unlink(missing_ok=True)
            link.parent.mkdir(parents=True, exist_ok=True)
            # Windows cannot delete a hard link to a program while any process runs that program.
            (shutil.copy if sys.platform == "win32" else link_or_copy)(ours, link)
            environment["PATH"] = os.pathsep.join([environment.get("PATH", ""), str(link.parent)])
        return environment

    def _run(
        self, noun: str, template: Sequence[str], paths: dict[str, Path], audio: Files, log_stem: Path, job: Job
    ) -> Work:
        """Run a command template on the audio. `paths` are its placeholders; `noun` is that of a single file."""
        work_dir = paths["work"].parents[1]
        with _without_equals_sign(work_dir) as alias:
            values: dict[str, Any] = {key: alias / path.relative_to(work_dir) for key, path in paths.items()}
            values["threads"] = job.cores
            commands = self._program.commands(template, values, noun, [file.path for file in audio])
            launch = Launch(commands, log_stem, self._timeout_s(job), self._environment(values, work_dir))
            return Work(run_measured(launch))

    def index(self, references: Files, output_dir: Path, job: Job) -> Step:
        def build(folder: Path) -> Work:
            for name in ("index", "own"):  # what an interrupted run left cannot be trusted
                shutil.rmtree(folder / name, ignore_errors=True)
            (folder / "index").mkdir()
            given = _files_for_program(references, folder.parent / "handed", job)
            listed = write_path_list(folder / "references.txt", given)
            paths = {"index": folder / "index", "work": folder / "own", "reference_list": listed}
            return self._run("reference", self._program.index, paths, given, folder / "index", job)

        return self._index_step(self._identity(self._program.index), references, output_dir, job, build)

    def match(
        self, indexing: Step, references: Files, queries: Files, job: Job, task: Task = Task.SEGMENTS
    ) -> MatchResult:
        """Run the program on the queries, and return the matches with what they cost.

        The step caches the program's own output, so that one run serves any threshold.
        """
        program = self._program if task is Task.SEGMENTS else self._program.for_clips()
        if task is Task.RANKING:
            program = replace(program, min_score=None)
        references = _files_for_program(references, indexing.folder.parent / "handed", job)
        queries = _files_for_program(queries, indexing.folder.parent / "handed", job)

        def search(folder: Path) -> Work:
            paths = {
                "index": indexing.index_dir,
                "work": indexing.folder / "own",
                "output": folder / "output.txt",
                "query_list": write_path_list(folder / "queries.txt", queries),
                "reference_list": write_path_list(indexing.folder / "references.txt", references),
            }
            paths["output"].unlink(missing_ok=True)
            return self._run("query", program.match, paths, queries, folder / "match", job)

        step = self._match_step(self._identity(program.match), indexing, queries, job, search)
        log = "match.stderr" if program.results_on_stderr else "match.stdout"
        output = step.folder / ("output.txt" if program.writes_output else log)
        try:
            matches = program.conversion.read(output, _ids_by_path(queries), _ids_by_path(references))
        except AfbError as error:
            raise SystemFailed(f"wrote output that cannot be read: {error}") from None
        # A program cannot be timed in parts, so its time is shared out evenly, and all counts as search.
        total_s = max(step.work.usage.cpu_s, step.work.usage.wall_s)
        times = {query.id: QueryTime(math.nan, total_s / len(queries)) for query in queries}
        return MatchResult(matches.rows, matches.grade, times, step)

    def match_clips(
        self, indexing: Step, references: Files, spans_s: ClipSpans, job: Job
    ) -> Iterator[tuple[AudioFile, list[ClipMatches]]]:
        """A program needs files, so the clips are written for it, and deleted afterwards."""
        with tempfile.TemporaryDirectory(prefix="clips-", dir=indexing.folder) as name:
            written = job.map(partial(_write_clips, Path(name)), list(spans_s.items()), "cutting", skip_unreadable=True)
            clips_by_file = {file: clips for (file, _), clips in written}
            clips = [clip for own in clips_by_file.values() for clip in own]
            by_clip = {clip.id: ClipMatches([], []) for clip in clips}
            for row in self.match(indexing, references, clips, job, Task.RANKING).rows:
                by_clip[row.query_id].ranked.append(row)
            for row in self.match(indexing, references, clips, job, Task.CLIPS).rows:
                by_clip[row.query_id].accepted.append(row)
        for file, own in clips_by_file.items():
            yield file, [by_clip[clip.id] for clip in own]


def _write_clips(folder: Path, task: tuple[AudioFile, Sequence[tuple[float, float]]]) -> list[AudioFile]:
    import soundfile

    file, spans_s = task
    samples, clips = np.clip(file.mono(_CLIP_RATE_HZ), -1, 1), []
    for number, (begin_s, length_s) in enumerate(spans_s):
        name = f"{digest(file.id)}-{number}"
        clips.append(AudioFile(name, folder / f"{name}.wav"))
        with clips[-1].path.open("w+b") as stream:
            clip = samples[round(begin_s * _CLIP_RATE_HZ) :][: round(length_s * _CLIP_RATE_HZ)]
            soundfile.write(stream, clip, _CLIP_RATE_HZ, format="WAV")
    return clips


def _ids_by_path(files: Files) -> dict[Path, str]:
    return {file.path: file.id for file in files}


@contextmanager
def _without_equals_sign(folder: Path) -> Iterator[Path]:
    """Yield the folder, or a link to it if its path has a `=`. Panako cuts `KEY=runs/snr=5` at the second sign."""
    if "=" not in str(folder):
        yield folder
        return
    with tempfile.TemporaryDirectory(prefix="afb-") as temporary:
        alias = Path(temporary, "work")
        with suppress(OSError):  # on Windows, links need a special right
            alias.symlink_to(folder, target_is_directory=True)
        yield alias if alias.exists() else folder
