"""An outside program as a system under test."""

import math
import os
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace
from functools import cached_property, partial
from pathlib import Path
from typing import Any

import numpy as np

from afb.corpus.tracks import AudioFile, lengths_s
from afb.errors import AfbError, notices
from afb.formats.matches import Matches
from afb.formats.spans import Grade
from afb.logs.audio import KnownAudio
from afb.logs.options import CueOptions, LogFile
from afb.logs.results import read_results
from afb.logs.sheets import Sheet, open_sheets
from afb.logs.tracks import names_file_of
from afb.logs.truth import Plays
from afb.runtime import ffmpeg as runner
from afb.runtime.files import link_or_copy
from afb.runtime.staging import digest, hashes_by_name, sha256_of, tree_stamps
from afb.runtime.workers import Job
from afb.systems.running.conversion import with_ids
from afb.systems.running.handed import files_for_program
from afb.systems.running.launching import Launch, without_secrets
from afb.systems.running.measuring import SystemFailed
from afb.systems.running.per_query import answer_file, ask_each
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

_CLIP_RATE_HZ = 16000
_VERSION_TIMEOUT_S = 60


class OutsideProgram(SystemUnderTest):
    """A matcher that is run through the commands of its TOML description."""

    def __init__(
        self, program: Program, name: str, truth: Plays | None = None, cue_options: CueOptions | None = None
    ) -> None:
        self.name = name
        self._program = program
        self._truth, self._cue_options = truth, cue_options or CueOptions()
        self.declares_inputs = program.declared_paths is not None
        self.tuned_on_afb = program.tuned_on_afb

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
        return without_secrets(version, self._program.secrets)

    def describe(self) -> dict[str, Any]:
        """Return its version and thresholds. Only a hash stands for its commands and variables, which may be secret."""
        thresholds = {"min_score": self._program.min_score, "min_score_clips": self._program.min_score_clips}
        given = {key: value for key, value in thresholds.items() if value is not None}
        return {"version": self._version, "description_sha256": sha256_of(self._program.path), **given}

    def file_hashes(self) -> list[tuple[str, str]]:
        program = self._program
        commands = (program.index, program.match, program.match_clips)
        return hashes_by_name(
            [program.path, *(path for command in commands for path in program.files_read_by(command))]
        )

    def for_clips(self) -> "OutsideProgram":
        program = self._program.for_clips()
        return self if program == self._program else OutsideProgram(program, self.name, self._truth, self._cue_options)

    def beside(self, truth: Plays, cue_options: CueOptions) -> "OutsideProgram":
        return OutsideProgram(self._program, self.name, truth, cue_options)

    def with_low_threshold(self) -> "OutsideProgram":
        return OutsideProgram(replace(self._program, min_score=None, min_score_clips=None), self.name)

    def _identity(self, template: Sequence[str]) -> object:
        """Return all that is known to decide a command's output."""
        program = self._program
        settings = [program.resolved_texts(texts) for texts in (program.environment, program.files)]
        stamps = tree_stamps(program.files_read_by(template))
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

    @contextmanager
    def _launch(
        self, noun: str, template: Sequence[str], paths: dict[str, Path], audio: Files, log_stem: Path, job: Job
    ) -> Iterator[Launch]:
        """Yield a template's commands for the audio. `paths` are its placeholders; `noun` is that of a single file."""
        program, work_dir = self._program, paths["work"].parents[1]
        with _without_equals_sign(work_dir) as alias:
            values: dict[str, Any] = {key: alias / path.relative_to(work_dir) for key, path in paths.items()}
            values["threads"] = job.cores
            commands = program.commands(template, values, noun, [file.path for file in audio])
            environment = self._environment(values, work_dir)
            yield Launch(commands, log_stem, self._timeout_s(job), environment, secrets=program.secrets)

    def index(self, references: Files, output_dir: Path, job: Job) -> Step:
        def build(folder: Path) -> Work:
            for name in ("index", "own"):  # what an interrupted run left cannot be trusted
                shutil.rmtree(folder / name, ignore_errors=True)
            (folder / "index").mkdir()
            given = files_for_program(references, folder.parent / "handed", job)
            listed = write_path_list(folder / "references.txt", given)
            paths = {"index": folder / "index", "work": folder / "own", "reference_list": listed}
            with self._launch("reference", self._program.index, paths, given, folder / "index", job) as launch:
                return Work(launch.measured()[1])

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
        handed = indexing.folder.parent / "handed"
        handed_references, handed_queries = (files_for_program(files, handed, job) for files in (references, queries))

        def search(folder: Path) -> Work:
            paths = {
                "index": indexing.index_dir,
                "work": indexing.folder / "own",
                "output": folder / "output.txt",
                "query_list": write_path_list(folder / "queries.txt", handed_queries),
                "reference_list": write_path_list(indexing.folder / "references.txt", handed_references),
            }
            paths["output"].unlink(missing_ok=True)
            with self._launch("query", program.match, paths, handed_queries, folder / "match", job) as launch:
                launch = replace(launch, results_on_stderr=program.results_on_stderr, pause_s=program.pause_s)
                if not program.is_run_for_each_query:
                    return Work(launch.measured()[1])
                check = self._sheets if program.layout else program.conversion.as_printed
                usage, failures = ask_each(launch, queries, folder / "matches", program.retries, check)
            skipped = [
                f"the query {query.id}, which counts as missed: {self.name} {why}" for query, why in failures.items()
            ]
            return Work(usage, skipped, is_complete=not failures)

        step = self._match_step(self._identity(program.match), indexing, queries, job, search)
        log = "match.stderr" if program.results_on_stderr else "match.stdout"
        outputs = {step.folder / ("output.txt" if program.writes_output else log): ""}
        failed_ids = []
        if program.is_run_for_each_query:
            answers = {query: answer_file(step.folder / "matches", query) for query in queries}
            failed_ids = [query.id for query, path in answers.items() if not path.exists()]
            outputs = {path: query.id for query, path in answers.items() if path.exists() and path.read_bytes().strip()}
        try:
            if program.layout:
                matches = self._read_layout(outputs, references, queries, job)
            else:
                printed = [program.conversion.as_printed(path) for path in outputs]
                grade = min((part.grade for part in printed if part.rows), default=Grade.BOTH_AXES)
                matches = Matches(f"the output of {self.name}", [row for part in printed for row in part.rows], grade)
                matches = with_ids(matches, _ids_by_path(handed_queries), _ids_by_path(handed_references))
            matches = program.conversion.selected(matches)
        except AfbError as error:
            raise SystemFailed(
                f"wrote output that cannot be read: {without_secrets(str(error), program.secrets)}"
            ) from None
        # A program cannot be timed in parts, so its time is shared out evenly, and all counts as search.
        total_s = max(step.work.usage.cpu_s, step.work.usage.wall_s)
        times = {query.id: QueryTime(math.nan, total_s / len(queries)) for query in queries}
        return MatchResult(matches.rows, matches.grade, times, step, failed_ids)

    def _sheets(self, output: Path) -> list[Sheet]:
        return open_sheets(LogFile(output, self._program.layout), self._cue_options)

    def _read_layout(self, outputs: Mapping[Path, str], references: Files, queries: Files, job: Job) -> Matches:
        """Read its output as a vendor's file is read. `outputs` gives the query of each file that is of only one."""
        sheets = [
            replace(sheet, default_recording=query_id, recording_columns=()) if query_id else sheet
            for output, query_id in outputs.items()
            for sheet in self._sheets(output)
        ]
        options = replace(self._cue_options, names_file=names_file_of(self._program.path, self._cue_options.names_file))
        known = KnownAudio(lengths_s(queries, job), references, job, tag_encoding=options.encoding)
        truth = self._truth or Plays("", Grade.QUERY_TIMES, [], [], {}, {})
        return read_results(LogFile(f"the output of {self.name}"), sheets, truth, known, options)

    def match_clips(
        self, indexing: Step, references: Files, spans_s: ClipSpans, job: Job
    ) -> Iterator[tuple[AudioFile, list[ClipMatches]]]:
        """A program needs files, so the clips are written for it, and deleted afterwards."""
        with tempfile.TemporaryDirectory(prefix="clips-", dir=indexing.folder) as name:
            written = job.map(partial(_write_clips, Path(name)), list(spans_s.items()), "cutting", skip_unreadable=True)
            clips_by_file = {file: clips for (file, _), clips in written}
            clips = [clip for own in clips_by_file.values() for clip in own]
            if not clips:
                return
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
