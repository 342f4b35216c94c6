"""`afb bench`: index, match, score and report, for several systems on one data set."""

import html
import os
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from afb.api.report import ReportSpec, write_report
from afb.audio.effects.basic import Folders
from afb.datasets.benches import BenchSet, checked, generated_set, named_set, planned_files, result_files, write_results
from afb.datasets.library import check_apart
from afb.datasets.loading import AudioUse, SetSource, locate_set
from afb.datasets.results import Results, bench_entries, name_of_results
from afb.errors import AfbError, notices_recorded
from afb.evaluation.false_alarms import check_budget
from afb.formats.bench_results import UNDERSTOOD_FILE, read_bench_result, without_folder
from afb.formats.similar_pairs import read_equivalents
from afb.generation.difficulty import load_difficulty
from afb.generation.sets import SetSpec
from afb.logs.options import CueOptions, LogFile
from afb.logs.sheets import SHEET_EXTENSIONS
from afb.reporting.comparison import Comparison
from afb.reporting.pages import Outputs
from afb.reporting.tables import table_files, write_frame
from afb.runtime.files import PathLike, Paths, as_paths, check_none_edited, is_among, optional_path, write_json
from afb.runtime.results_folders import BENCH_FILE, mark_unfinished, replacing_results
from afb.runtime.staging import owned_folder
from afb.runtime.workers import Job
from afb.systems.loading.specs import Named
from afb.systems.running.choosing import Systems, choose_labelled, labelled
from afb.systems.running.runs import run_system
from afb.systems.running.system import SystemUnderTest

_DEFAULT_CHUNKS = 100


@dataclass(frozen=True)
class BenchRun:
    """`failures` has the message of each system that crashed or timed out, by name."""

    output_dir: Path
    report_file: Path
    comparison: Comparison
    failures: dict[str, str]
    skipped: tuple[str, ...]

    def _repr_html_(self) -> str:
        failures = "".join(f"<pre>{html.escape(f'{name} failed: {why}')}</pre>" for name, why in self.failures.items())
        return self.comparison._repr_html_() + failures


def bench(
    data_set: PathLike,
    systems: Systems,
    output_dir: PathLike,
    *,
    annotations: PathLike | None = None,
    references: Paths = (),
    collar_s: float | None = None,
    false_alarms_an_hour: float | None = None,
    cue_options: CueOptions | None = None,
    equivalents: PathLike | None = None,
    difficulty: PathLike | None = None,
    num_queries: int | None = None,
    seed: int | None = None,
    noise_dir: PathLike | None = None,
    speech_dir: PathLike | None = None,
    room_dir: PathLike | None = None,
    microphone_dir: PathLike | None = None,
    audio: bool = True,
    audio_stream: int | None = None,
    timeout_s: float | None = None,
    overwrite: bool = False,
    fresh: bool = False,
    resume: bool = False,
    threads: int | None = None,
) -> BenchRun:
    """Benchmark systems on a data set, on your own recordings, or on a set that is first generated from music.

    A second run into the same folder reuses what is finished and still valid, and says so.

    Args:
        data_set: A folder with `annotations.csv` and `queries/`; recordings, with `references`; or music.
        systems: Names of built-in systems and plug-ins, perhaps with `,key=value` after them; TOML files; or
            fingerprinter objects; or files of results, in any layout. The keys of a dict are their display names.
        output_dir: A new or empty folder, or that of an earlier bench.
        annotations: What played in the recordings, as for `evaluate`. Without any, the bench is one to `review`.
        references: The tracks to index, if the data set does not hold them.
        collar_s: Leave out this much on either side of each annotated edge.
        false_alarms_an_hour: A budget. Each system gets the threshold that keeps to it, and its recall there.
        cue_options: How to read the annotations, where their file does not say.
        equivalents: Pairs of tracks with the same audio, such as `dedupe` lists.
        difficulty: Of a set that is generated from music. By default `hard`.
        num_queries: Its number of chunks. By default 100.
        seed: Its seed. By default 0.
        noise_dir: Recordings to use as its noise.
        speech_dir: Recordings of speech for the scenes, instead of synthetic voices.
        room_dir: Impulse responses of rooms, instead of simulated ones.
        microphone_dir: Impulse responses of microphones, likewise.
        audio: Whether to embed clips of the failures in the report.
        audio_stream: Which audio stream to use, from 1, of files that have several. By default, the player's choice.
        timeout_s: For each system's indexing, and again for its matching.
        overwrite: Replace results, or a generated set, that have been changed by hand.
        fresh: Reuse nothing.
        resume: Reuse the work of plug-ins and programs too, though no `files_read` vouches for them.
        threads: The number of worker processes. By default, one for each core.

    Example:
        >>> run = afb.bench("music", ["triad", "shazam,fan_out=5"], "results", difficulty="easy", num_queries=3)
        >>> run.comparison.systems.pooled_f1
    """
    named, folder = Path(data_set), Path(output_dir)
    named_systems = list(labelled(systems))
    inputs = [named, annotations, equivalents, cue_options and cue_options.names_file, *as_paths(references)]
    _check_inputs([*inputs, *(_path_in(system) for _, system in named_systems)], folder)
    mark_unfinished(folder, "bench")
    with notices_recorded() as recorded_notices:
        # 1. Check the arguments.
        job, options = Job(threads, timeout_s, fresh, resume), cue_options or CueOptions()
        check_budget(false_alarms_an_hour)
        material = Folders.of(noise=noise_dir, speech=speech_dir, room=room_dir, microphone=microphone_dir)
        drawing: dict[str, object] = {"--difficulty": difficulty, "--num-queries": num_queries, "--seed": seed}
        drawing |= {f"--{kind}-dir": path for kind, path in material.given().items()}
        located = _locate(named, optional_path(annotations), references, drawing, folder)
        chunk_count = _DEFAULT_CHUNKS if num_queries is None else num_queries
        spec = SetSpec(load_difficulty(str(difficulty or "hard")), chunk_count, seed or 0, folders=material)
        live, files = _live_and_files(named_systems)
        same_audio = read_equivalents(equivalents) if equivalents else []
        source = located or SetSource(None, (), references)
        source = replace(source, collar_s=collar_s, options=options, audio=AudioUse.REQUIRED, audio_stream=audio_stream)

        with owned_folder(folder, "bench"):
            mark_unfinished(folder, "bench")
            check_none_edited(result_files(folder), overwrite)
            # 2. Load the set, or generate it.
            if located:
                bench_set = named_set(source, files, job, is_named=annotations is not None)
            else:
                title = f"{named.resolve().stem}-{Path(difficulty or 'hard').stem}"
                bench_set = generated_set(named, spec, title, source, files, folder, overwrite, job)

            # 3. Run the systems.
            loaded = bench_set.loaded
            tracks = [track.file for track in loaded.references]
            live = [system.beside(loaded.plays, options) for system in live]
            runs = [checked(run_system(system, tracks, loaded.queries, folder, job), loaded.truth) for system in live]
            failures = {run.name: run.error for run in runs if run.error}
            if len(failures) == len(live) and not files:
                raise AfbError("every system failed, so there is nothing to report. See the causes above.")

            # 4. Write the results, and score and report them.
            to_write = planned_files(folder, bench_set, [*(run.name for run in runs if run.matches), *files])
            with replacing_results(folder, lambda: [*result_files(folder), *to_write], overwrite):
                record = write_results(folder, bench_set, runs, files, same_audio, false_alarms_an_hour)
                comparison = _report(folder, bench_set, audio, recorded_notices, job)
                # Only now are the notices of the scoring known.
                write_json(
                    folder / BENCH_FILE,
                    record | {"notices": [without_folder(notice, folder) for notice in recorded_notices]},
                )
    return BenchRun(folder, folder / "report.html", comparison, failures, tuple(job.skipped))


def _locate(
    named: Path, annotations: Path | None, references: Paths, drawing: Mapping[str, object], folder: Path
) -> SetSource | None:
    """Return where the set's parts are, or None if one is to be generated. `drawing` has the flags for that."""
    if not named.exists():
        raise AfbError(f"{named} does not exist. Name the folder of a data set, of recordings, or of music.")
    if named.suffix.lower() == ".zip" and named.is_file():
        raise AfbError(f"{named} is a zip file. Unpack it, and name the folder.")
    source = locate_set(named, annotations, references)
    if source and (flags := [flag for flag, value in drawing.items() if value is not None]):
        if source.annotations is not None:
            raise AfbError(
                f"{named} is already a data set, and {flags[0]} is for generating one. Leave it out, or name the music."
            )
        source = None
    queries = as_paths(source.queries or source.path.parent / "queries") if source else [named]
    check_apart([*as_paths(references), *queries], folder)
    return source


def _check_inputs(inputs: Sequence[object], folder: Path) -> None:
    """Refuse an input that lies where the results go. The earlier results stay readable, so that it can be copied."""
    for path in (*result_files(folder), folder / UNDERSTOOD_FILE, *folder.glob("matches/*")):
        if path.exists() and is_among(path, inputs):
            raise AfbError(f"{path} is written anew by each bench. Copy it elsewhere, and name the copy.")


def _path_in(system: Named) -> str | None:
    """Return what a system's name has before any settings, or None for an object."""
    if not isinstance(system, str | os.PathLike):
        return None
    written = os.fspath(system)
    return written if os.path.lexists(written) else re.split(r",\s*\w+=", written)[0]


def _live_and_files(systems: Sequence[tuple[str | None, Named]]) -> tuple[list[SystemUnderTest], dict[str, LogFile]]:
    """Return the systems to run, and the files of results by their names."""
    to_run: list[tuple[str | None, Named]] = []
    files: list[tuple[str, LogFile]] = []
    for label, system in systems:
        written = os.fspath(system) if isinstance(system, str | os.PathLike) else ""
        name = _path_in(system) or ""
        if name.lower().endswith(SHEET_EXTENSIONS) or (os.path.isdir(name) and "layout=" in written):  # noqa: PTH112
            file = LogFile.of_results(written)
            files.append((label or name_of_results(file), file))
        else:
            to_run.append((label, system))
    return choose_labelled(to_run, [name for name, _ in files]), dict(files)


def _report(folder: Path, bench_set: BenchSet, has_audio: bool, recorded_notices: list[str], job: Job) -> Comparison:
    """Score the matches as they were stored, so that `afb report` on the folder gives the same figures."""
    outputs = Outputs(folder / "report.html", folder / "charts", table_files(folder))
    results = Results(bench_set.loaded, bench_entries(read_bench_result(folder)))
    comparison = write_report(results, ReportSpec(outputs, has_audio), recorded_notices, job)
    write_frame(folder / "summary.csv", comparison.systems.reset_index())
    write_frame(folder / "plays.csv", comparison.plays)
    write_frame(folder / "airplay.csv", comparison.airplay)
    return comparison
