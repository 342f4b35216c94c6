"""An outside program as a system under test."""

import math
import os
import re
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from pathlib import Path
from typing import Any

import numpy as np

from afb.corpus.ids import PathFinder
from afb.corpus.tracks import AudioFile, lengths_s
from afb.errors import AfbError, notices
from afb.formats.matches import Matches
from afb.formats.spans import ID_COLUMNS, RANGE_COLUMNS, Grade
from afb.logs.audio import KnownAudio
from afb.logs.options import CueOptions, LogFile
from afb.logs.results import read_results
from afb.logs.sheets import Sheet, open_sheets
from afb.logs.tracks import locate_names_file
from afb.logs.truth import Plays
from afb.runtime import ffmpeg as runner
from afb.runtime.files import link_or_copy
from afb.runtime.staging import digest, file_sha256, hashes_by_name, tree_stamps
from afb.runtime.workers import Job
from afb.systems.running.conversion import Conversion, with_ids
from afb.systems.running.handed import files_for_program
from afb.systems.running.launching import Launch
from afb.systems.running.measuring import QueryTime, SystemFailed, Work
from afb.systems.running.programs import Program, Values, uses
from afb.systems.running.secrets import Secrets
from afb.systems.running.system import ClipMatches, ClipSpans, Files, MatchResult, Step, SystemUnderTest, Task
from afb.systems.searching.matching import answer_file

_CLIP_RATE_HZ = 16000
_ANSWERS, _OUTPUT = "answers", "match.txt"  # in a step's folder: the results of each query, or those of all
_READ_AS = "read-as"  # beside them, once anything is hidden in them


@dataclass(eq=False)
class OutsideProgram(SystemUnderTest):
    """A matcher that is run through the commands of its TOML description."""

    program: Program
    name: str
    truth: Plays | None = None
    cue_options: CueOptions = field(default_factory=CueOptions)

    def __post_init__(self) -> None:
        self.declares_inputs, self.touches_index = self.program.files_read is not None, True
        self.tuned_on_afb, self.timeout_s = self.program.tuned_on_afb, self.program.timeout_s

    @cached_property
    def _version(self) -> str:
        """The first line of its version command that has a version number, past any banner."""
        if not self.program.version:
            return ""
        output = b""
        with tempfile.TemporaryDirectory(prefix="afb-") as folder, suppress(OSError, subprocess.TimeoutExpired):
            environment = self._environment({"index": folder, "work": folder, "threads": 1}, Path(folder))
            command = self.program.command(self.program.version)
            result = subprocess.run(command, input=b"", capture_output=True, env=environment, timeout=60, check=False)
            # An error's message may hold a number too, such as that of the Python that ran.
            output = result.stdout if result.returncode else result.stdout + b"\n" + result.stderr
        lines = [line.strip() for line in output.decode(errors="replace").splitlines() if line.strip()]
        if not (version := next((line for line in lines if len(lines) == 1 or re.search(r"\d\.\d", line)), "")):
            notices.warning(f"{self.name}'s version command gave no version, so the results do not say which one ran.")
        return self._secrets().hidden_in_text(version)[:200]

    def describe(self) -> dict[str, Any]:
        """Return its version and thresholds. Only a hash stands for its commands and variables, which may be secret."""
        thresholds = {"min_score": self.program.min_score, "min_score_clips": self.program.min_score_clips}
        given = {key: value for key, value in thresholds.items() if value is not None}
        return {"version": self._version, "description_sha256": file_sha256(self.program.path), **given}

    def file_hashes(self) -> list[tuple[str, str]]:
        program = self.program
        commands = (program.index, program.match, program.match_clips, [program.layout or ""])
        return hashes_by_name([program.path, *(path for words in commands for path in program.files_read_by(words))])

    def for_clips(self) -> "OutsideProgram":
        return self if self.program.for_clips() == self.program else replace(self, program=self.program.for_clips())

    def beside(self, truth: Plays, cue_options: CueOptions) -> "OutsideProgram":
        return replace(self, truth=truth, cue_options=cue_options)

    def with_low_threshold(self) -> "OutsideProgram":
        return replace(self, program=replace(self.program, min_score=None, min_score_clips=None))

    def _identity(self, template: Sequence[str]) -> object:
        """Return all that is known to decide a command's output."""
        program = self.program
        settings = [
            (name, program.filled(text)) for name, text in [*program.environment.items(), *program.files.items()]
        ]
        stamps = tree_stamps(program.files_read_by(template))
        return [self._version, [*map(program.filled, template)], settings, program.results_on_stderr, stamps]

    def _environment(self, values: Values, tool_dir: Path) -> dict[str, str]:
        """Write the program's configuration files, and return the environment variables for its commands."""
        environment = {**os.environ, **self.program.prepare(values)}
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
        self, template: Sequence[str], home: Path, references: Files, log_stem: Path, queries: Files, job: Job
    ) -> Iterator[Launch]:
        """Yield a template's commands, for the queries or else the references. `home` is the index step's folder.

        However the block ends, secrets are then hidden in all that they have printed.
        """
        paths = {"index": home / "index", "work": home / "own", "output": log_stem.with_name(_OUTPUT)}
        paths["output"].unlink(missing_ok=True)
        paths["reference_list"] = _write_path_list(home / "references.txt", references)
        if queries:
            paths["query_list"] = _write_path_list(log_stem.with_name("queries.txt"), queries)
        noun, audio = "query" if queries else "reference", [file.path for file in queries or references]
        with _without_equals_sign(home.parent) as alias:
            places = {key: alias / path.relative_to(home.parent) for key, path in paths.items()}
            values = {"threads": job.cores, **places}
            singles = [{noun: path} for path in audio] if uses(template, noun) else [{}]
            commands = [self.program.command(template, values | single, audio) for single in singles if template]
            environment = self._environment(values, home.parent)
            secrets = self._secrets(references, queries)
            try:
                yield Launch(commands, log_stem, job.timeout_s or self.timeout_s, environment, secrets)
            finally:
                self._hide(secrets, log_stem.parent, references, queries)

    def _secrets(self, references: Files = (), queries: Files = ()) -> Secrets:
        names = (f"{file.id} {file.path}" for file in (*references, *queries))
        return Secrets(self.program.possible_secrets, public=" ".join([*ID_COLUMNS, *RANGE_COLUMNS, *names]))

    def _hide(self, secrets: Secrets, folder: Path, references: Files, queries: Files) -> None:
        query_finder, reference_finder = PathFinder.of(queries), PathFinder.of(references)
        known_ids = query_finder.ids | reference_finder.ids

        def results(output: Path, is_key: bool) -> object:
            """Return what is scored. A name that holds a key is an error's text, of which only the identity counts."""
            if self.program.layout:
                return self._content(output)
            printed = Conversion(self.program.output_format).as_printed(output)
            rows = with_ids(printed, query_finder, reference_finder).rows
            names = dict.fromkeys(name for row in rows for name in row.pair)
            numbers = {name: number for number, name in enumerate(names) if is_key and name not in known_ids}
            return [(row.times_s, row.score, [numbers.get(name, name) for name in row.pair]) for row in rows]

        for log in [*folder.glob("*.stdout"), *folder.glob("*.stderr"), *folder.glob(f"{_ANSWERS}/*.refused")]:
            secrets.hide_in_file(log)
        for output in [*folder.glob(_OUTPUT), *folder.glob(f"{_ANSWERS}/*.txt")]:
            if secrets.hide_in_file(output, results):
                (folder / _READ_AS).write_text(self._reading)

    @property
    def _reading(self) -> str:
        """A digest of how its output is read."""
        layout = Path(self.program.layout or "")
        return digest([self.program.output_format, layout.is_file() and file_sha256(layout), self.cue_options.columns])

    def _is_spoiled(self, folder: Path) -> bool:
        """Another format or layout may need a word that was hidden."""
        return (folder / _READ_AS).exists() and (folder / _READ_AS).read_text() != self._reading

    def index(self, references: Files, output_dir: Path, job: Job) -> Step:
        def build(folder: Path) -> Work:
            for name in ("index", "own"):  # what an interrupted run left cannot be trusted
                shutil.rmtree(folder / name, ignore_errors=True)
            (folder / "index").mkdir()
            handed = files_for_program(references, folder.parent / "handed", job)
            with self._launch(self.program.index, folder, handed, folder / "index", (), job) as launch:
                return Work(launch.measured()[1])

        return self._step(output_dir / "work", "index", self._identity(self.program.index), references, job, build)

    def match(
        self, indexing: Step, references: Files, queries: Files, job: Job, task: Task = Task.SEGMENTS
    ) -> MatchResult:
        """The step caches the program's own output, so that one run serves any threshold."""
        program = self.program if task is Task.SEGMENTS else self.program.for_clips()
        min_score = None if task is Task.RANKING else program.min_score
        conversion = Conversion(program.output_format, min_score, program.best_row_only, program.drop_repeats)
        handed_queries, handed_references = (
            files_for_program(files, indexing.folder.parent / "handed", job) for files in (queries, references)
        )
        is_per_query = uses(program.match, "query")
        product = _ANSWERS if is_per_query else _OUTPUT
        results_suffix = ".stderr" if program.results_on_stderr else ".stdout"

        def search(folder: Path) -> Work:
            log_stem = folder / "match"
            with self._launch(program.match, indexing.folder, handed_references, log_stem, handed_queries, job) as run:
                if is_per_query:
                    return self._ask_each(replace(run, results_suffix=results_suffix), queries, folder / product)
                _, usage = run.measured()
                if not uses(program.match, "output"):
                    run.log(results_suffix).replace(folder / product)
                return Work(usage)

        step = self._step(indexing.folder, product, self._identity(program.match), queries, job, search)
        outputs, failed_ids = {step.folder / product: ""}, []  # each with its query, if it is of only one
        if is_per_query:
            ids = {answer_file(step.folder / product, query): query.id for query in queries}
            failed_ids = [query_id for path, query_id in ids.items() if not path.exists()]
            outputs = {path: query_id for path, query_id in ids.items() if path.exists() and path.read_bytes().strip()}
        try:
            if program.layout:
                matches = self._read_layout(outputs, references, queries, job)
            else:
                printed = [conversion.as_printed(path) for path in outputs]
                grade = min((part.grade for part in printed if part.rows), default=Grade.BOTH_AXES)
                matches = Matches(f"the output of {self.name}", [row for part in printed for row in part.rows], grade)
                matches = with_ids(matches, PathFinder.of(handed_queries), PathFinder.of(handed_references))
            matches = conversion.selected(matches)
        except AfbError as error:
            cause = self._secrets(references, queries).hidden_in_text(str(error))
            raise SystemFailed(f"wrote output that cannot be read: {cause}") from None
        # A program cannot be timed in parts, so its time is shared out evenly, and all counts as search.
        time = QueryTime(math.nan, max(step.work.usage.cpu_s, step.work.usage.wall_s) / len(queries))
        return MatchResult(matches.rows, matches.grade, {query.id: time for query in queries}, step, failed_ids)

    def _ask_each(self, launch: Launch, queries: Files, folder: Path) -> Work:
        """Put an answer in the folder for each query that lacks one. Those that get none count as missed."""
        folder.mkdir(exist_ok=True)
        ids = {answer_file(folder, query): query.id for query in queries}
        launch = replace(launch, answers=list(ids), pause_s=self.program.pause_s)
        faults, usage = launch.until_answered(self.program.retries, self._content)
        if len(faults) == len(queries):
            others = f", and failed on the other {len(queries) - 1:,} too" if len(queries) > 1 else ""
            raise SystemFailed(f"{next(iter(faults.values()))} (on the query {queries[0].id}{others})")
        missed = [f"the query {ids[path]}, which counts as missed: {self.name} {why}" for path, why in faults.items()]
        return Work(usage, missed, is_complete=not faults)

    def _content(self, output: Path) -> object:
        """Return what an output says, before its names are resolved."""
        if self.program.layout:
            sheets = self._sheets(output)
            return [({role: sheet.cells(role) for role in sheet.columns}, sheet.rows_of_nothing) for sheet in sheets]
        return Conversion(self.program.output_format).as_printed(output)

    def _sheets(self, output: Path) -> list[Sheet]:
        return open_sheets(LogFile(output, self.program.layout), self.cue_options)

    def _read_layout(self, outputs: Mapping[Path, str], references: Files, queries: Files, job: Job) -> Matches:
        """Read its output as a vendor's file is read. `outputs` gives the query of each file that is of only one."""
        sheets = [
            replace(sheet, default_recording=query_id, recording_columns=()) if query_id else sheet
            for output, query_id in outputs.items()
            for sheet in self._sheets(output)
        ]
        options = replace(
            self.cue_options, names_file=locate_names_file(self.program.path, self.cue_options.names_file)
        )
        known = KnownAudio(lengths_s(queries, job), references, job, tag_encoding=options.encoding)
        truth = self.truth or Plays("", Grade.QUERY_TIMES, [], [], {})
        return read_results(LogFile(f"the output of {self.name}"), sheets, truth, known, options)

    def match_clips(
        self, indexing: Step, references: Files, spans_s: ClipSpans, job: Job
    ) -> Iterator[tuple[AudioFile, list[ClipMatches]]]:
        """A program needs files, so the clips are written for it, and deleted afterwards."""
        with tempfile.TemporaryDirectory(prefix="clips-", dir=indexing.folder) as name:
            written = job.map(partial(_write_clips, Path(name)), list(spans_s.items()), "cutting", skip_unreadable=True)
            clips_by_file = {file: clips for (file, _), clips in written}
            # In the order of their names, which like the names does not tell which clips are of one query.
            clips = sorted(clip for file_clips in clips_by_file.values() for clip in file_clips)
            if not clips:
                return
            by_clip = {clip.id: ClipMatches([], []) for clip in clips}
            for row in self.match(indexing, references, clips, job, Task.RANKING).rows:
                by_clip[row.query_id].ranked.append(row)
            for row in self.match(indexing, references, clips, job, Task.CLIPS).rows:
                by_clip[row.query_id].accepted.append(row)
        for file, file_clips in clips_by_file.items():
            yield file, [by_clip[clip.id] for clip in file_clips]


def _write_clips(folder: Path, task: tuple[AudioFile, Sequence[tuple[float, float]]]) -> list[AudioFile]:
    import soundfile

    file, spans_s = task
    samples, clips = np.clip(file.mono(_CLIP_RATE_HZ), -1, 1), []
    for number, (begin_s, length_s) in enumerate(spans_s):
        name = digest([file.id, number])
        clips.append(AudioFile(name, folder / f"{name}.wav"))
        with clips[-1].path.open("w+b") as stream:
            clip = samples[round(begin_s * _CLIP_RATE_HZ) :][: round(length_s * _CLIP_RATE_HZ)]
            soundfile.write(stream, clip, _CLIP_RATE_HZ, format="WAV")
    return clips


def _write_path_list(path: Path, files: Files) -> Path:
    """Write a path on each line, as MIREX does, and return the list's path."""
    path.write_bytes(b"".join(os.fsencode(file.path) + b"\n" for file in files))
    return path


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
