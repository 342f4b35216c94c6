"""Index, match, score and report, for several systems on one data set."""

import html
import re
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from afb.api.report import ReportSpec, write_report
from afb.audio.effects.basic import Folders
from afb.corpus.tracks import write_tracks
from afb.datasets.bench_sets import BenchSet, SetSources, generated_set, locate_set
from afb.datasets.benches import Results, entries_of
from afb.datasets.library import check_apart
from afb.datasets.resolving import CueOptions, names_file_of, with_collar, write_cues, write_outside
from afb.errors import AfbError, notices, notices_recorded
from afb.evaluation.false_alarms import check_budget
from afb.formats.bench_results import (
    FIXED_FILES,
    FORMAT,
    FORMAT_VERSION,
    OUTSIDE_FILE,
    UNDERSTOOD_FILE,
    annotations_digest,
    read_bench_result,
    without_folder,
)
from afb.formats.cues.reading import files_in
from afb.formats.matches import copy_matches
from afb.formats.similar_pairs import SimilarPair, read_equivalents, write_similar_pairs
from afb.formats.spans import Grade
from afb.generation.difficulty import load_difficulty
from afb.generation.sets import SetSpec
from afb.reporting.comparison import Comparison
from afb.reporting.comparison_page import Outputs
from afb.reporting.tables import write_frame
from afb.runtime.files import PathLike, Paths, as_paths, is_among, optional_path, relative_text, write_json
from afb.runtime.results_folders import BENCH_FILE, mark_unfinished, replacing_results
from afb.runtime.staging import digest, file_digest, owned_folder
from afb.runtime.workers import Job
from afb.systems.indexing.syncing import checksum
from afb.systems.running.choosing import Systems, choose_systems
from afb.systems.running.measuring import SystemFailed, describe_machine
from afb.systems.running.system import Step, SystemUnderTest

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


class _SystemRun(NamedTuple):
    name: str
    description: dict[str, Any]
    indexing: Step | None
    matching: Step | None
    matches_file: Path | None = None
    error: str | None = None

    def record(self, matches_file: str | None) -> dict[str, Any]:
        record: dict[str, Any] = {"name": self.name, "description": self.description}
        if self.indexing:
            record |= {"indexing": _usage(self.indexing), "index_bytes": self.indexing.index_bytes}
        if not (self.indexing and self.matching):
            return record | {"error": self.error}
        skipped = [*self.indexing.work.skipped, *self.matching.work.skipped]
        return record | {"matching": _usage(self.matching), "matches": matches_file, "skipped": skipped}

    @property
    def reused(self) -> list[str]:
        steps = {"indexing": self.indexing, "matching": self.matching}
        return [name for name, step in steps.items() if step and step.reused]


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
    fresh: bool = False,
    resume: bool = False,
    threads: int | None = None,
) -> BenchRun:
    """Benchmark systems on a data set, on your own recordings, or on a set that is first generated from music.

    A second run into the same folder reuses what is finished and still valid, and says so.

    Args:
        data_set: A folder with `annotations.csv` and `queries/`; recordings, with `references`; or music.
        systems: Names of built-in systems and plug-ins, perhaps with `,key=value` after them; TOML files; or
            fingerprinter objects. The keys of a dict are their display names.
        output_dir: A new or empty folder, or that of an earlier bench.
        annotations: What played in the recordings, as for `evaluate`. Without any, the bench is one to `review`.
        references: The tracks to index, if the data set does not hold them.
        collar_s: Score on the query's axis, and leave out this much on either side of each annotated edge.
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
        fresh: Reuse nothing.
        resume: Reuse the work of plug-ins and programs too, though no `files_read` vouches for them.
        threads: The number of worker processes. By default, one for each core.

    Example:
        >>> run = afb.bench("music", ["triad", "shazam,fan_out=5"], "results")
        >>> run.comparison.systems.pooled_f1
    """
    mark_unfinished(Path(output_dir), "bench")
    source, job, options = Path(data_set), Job(threads, timeout_s, fresh, resume), cue_options or CueOptions()
    if not source.exists():
        raise AfbError(f"{source} does not exist. Name the folder of a data set, of recordings, or of music.")
    if source.suffix.lower() == ".zip" and source.is_file():
        raise AfbError(f"{source} is a zip file. Unpack it, and name the folder.")
    check_budget(false_alarms_an_hour)
    folders = Folders.of(noise=noise_dir, speech=speech_dir, room=room_dir, microphone=microphone_dir)
    drawing: dict[str, object] = {"--difficulty": difficulty, "--num-queries": num_queries, "--seed": seed}
    drawing |= {f"--{kind}-dir": folder for kind, folder in folders.given().items()}
    sources = locate_set(source, optional_path(annotations), references)
    given = [flag for flag, value in drawing.items() if value is not None]
    if sources and given and not sources.is_annotated:
        sources = None
    if sources and given:
        raise AfbError(
            f"{source} is already a data set, and {given[0]} is for generating one. Leave it out, or name the music."
        )
    queries = as_paths(sources.queries or sources.annotations.parent / "queries") if sources else [source]
    check_apart([*as_paths(references), *queries], Path(output_dir))
    for result_file in (*_result_files(Path(output_dir)), Path(output_dir, UNDERSTOOD_FILE)):
        if is_among(result_file, [source, annotations, equivalents, options.names_file, *as_paths(references)]):
            raise AfbError(f"{result_file} is written anew by each bench. Copy it elsewhere, and name the copy.")
    difficulty = str(difficulty or "hard")
    chunk_count = _DEFAULT_CHUNKS if num_queries is None else num_queries
    spec = SetSpec(load_difficulty(difficulty), chunk_count, seed or 0, folders=folders)
    chosen = choose_systems(systems)
    with notices_recorded() as said:
        same = read_equivalents(equivalents) if equivalents else []
        with owned_folder(Path(output_dir), "bench") as folder:
            mark_unfinished(folder, "bench")
            if sources:
                given_set = replace(sources, audio_stream=audio_stream, options=options).opened(job)
            else:
                title = f"{source.resolve().stem}-{Path(difficulty).stem}"
                given_set = generated_set(
                    source, spec, title, SetSources(source, (), references, audio_stream, options), folder, job
                )
            truth = with_collar(given_set.truth.annotations, collar_s)
            runs = [_run_system(system, given_set, folder, job) for system in chosen]
            failures = {run.name: run.error for run in runs if run.error}
            if len(failures) == len(chosen):
                raise AfbError("every system failed, so there is nothing to report. See the causes above.")
            # Pex's rules count whole seconds, and so do programs that read its files.
            precise = truth.grade == Grade.QUERY_TIMES or not all(row.times_s.are_whole for row in truth.rows)
            with replacing_results(folder, partial(_result_files, folder)):
                record = {
                    "format": FORMAT,
                    "format_version": FORMAT_VERSION,
                    **_publish_truth(given_set, options, collar_s, annotations is not None, folder),
                    **_publish_audio(given_set, same + given_set.copies, folder),
                    "is_annotated": not sources or sources.is_annotated,
                    "grade": truth.grade.description,
                    "collar_s": collar_s,
                    "false_alarms_an_hour": false_alarms_an_hour,
                    "machine": describe_machine(),
                    "reused": {run.name: run.reused for run in runs if run.reused},
                    "systems": [run.record(_publish_matches(run, precise, folder)) for run in runs],
                }
                write_json(folder / BENCH_FILE, record)
                outputs = Outputs(
                    folder / "report.html", folder / "tables.md", folder / "tables.tex", folder / "charts"
                )
                entries = entries_of(read_bench_result(folder))
                results = Results.against(given_set.annotation_source, given_set.truth.understood, truth, entries)
                comparison = write_report(results, ReportSpec(outputs, has_audio=audio), said, job)
                write_frame(folder / "summary.csv", comparison.systems.reset_index())
                # Only now are the notices of the scoring known.
                write_json(folder / BENCH_FILE, record | {"notices": [without_folder(one, folder) for one in said]})
    return BenchRun(folder, folder / "report.html", comparison, failures, tuple(job.skipped))


def _run_system(system: SystemUnderTest, given_set: BenchSet, folder: Path, job: Job) -> _SystemRun:
    references, queries = ([track.file for track in tracks] for tracks in (given_set.references, given_set.queries))
    built = None
    try:
        built = system.index(references, folder, job)
        result = system.match(built, references, queries, job)
    except SystemFailed as error:
        message = f"{'matching' if built else 'indexing'} {error}"
        notices.warning(f"{system.name} failed: {message}")
        return _SystemRun(system.name, system.describe(), built, None, error=message)
    matches_file = result.write(built.folder / f"{digest(system.name)}.csv")
    return _SystemRun(system.name, system.describe(), built, result.step, matches_file)


def _usage(step: Step) -> dict[str, object]:
    return step.work.usage._asdict() | {"resumed": step.resumed}


def _result_files(folder: Path) -> list[Path]:
    try:
        return read_bench_result(folder).result_files()
    except (AfbError, NotADirectoryError):
        return [folder / name for name in FIXED_FILES]


def _publish_truth(
    given_set: BenchSet, options: CueOptions, collar_s: float | None, is_named: bool, folder: Path
) -> dict[str, object]:
    source, truth = given_set.annotation_source, given_set.truth
    queries = digest([(query.id, query.audio_stream, checksum(query.path)) for query in given_set.queries])
    digests = {"annotations": annotations_digest(truth.annotations), "queries": queries}
    if given_set.plan_digest:
        digests["plan"] = given_set.plan_digest
    record = {"title": given_set.title, "annotations": relative_text(source, folder), "set": digests}
    if truth.is_as_written and not is_named:
        return dict(record)
    write_cues(folder / UNDERSTOOD_FILE, truth.understood, collar_s)
    if len(truth.outside):
        write_outside(folder / OUTSIDE_FILE, truth.outside)
    files = [*(files_in(source) if source.is_dir() else [source]), names_file_of(source, options)]
    return {
        **record,
        "annotations": UNDERSTOOD_FILE,
        "annotation_source": relative_text(source, folder),
        "source_digests": {relative_text(path, folder): file_digest(path) for path in files if path and path.is_file()},
    }


def _publish_audio(given_set: BenchSet, same: list[SimilarPair], folder: Path) -> dict[str, object]:
    write_tracks(folder / "references.csv", given_set.references, portable=True)
    write_tracks(folder / "queries.csv", given_set.queries, portable=True)
    if same:
        write_similar_pairs(folder / "equivalents.csv", same)
    return {
        "reference_list": "references.csv",
        "query_list": "queries.csv",
        "equivalents": "equivalents.csv" if same else None,
        "references": len(given_set.references),
        "reference_s": round(sum(track.duration_s for track in given_set.references), 3),
        "query_s": round(sum(query.duration_s for query in given_set.queries), 3),
        "query_durations_s": {query.id: query.duration_s for query in given_set.queries},
    }


def _publish_matches(run: _SystemRun, precise: bool, folder: Path) -> str | None:
    if not run.matches_file:
        return None
    plain_name = re.sub(r"[^A-Za-z0-9_=,-]", "_", run.name)[:60]
    name = f"matches/{plain_name}{'' if plain_name == run.name else digest(run.name)[:6]}.csv"
    copy_matches(run.matches_file, folder / name, precise)
    return name
