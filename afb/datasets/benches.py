"""The data set of a bench, and the files in which a bench stores that set with each system's matches."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from afb.audio.effects.basic import Folders
from afb.corpus.finding import media_in
from afb.corpus.tracks import Track, write_tracks
from afb.datasets.library import open_library
from afb.datasets.loading import LoadedSet, SetSource, load_set
from afb.datasets.matches import MatchFilter, check_fit
from afb.datasets.understood import annotation_rows, outside_rows, write_rows
from afb.errors import AfbError, notices, warnings_collected
from afb.formats.annotations import Annotations, read_annotations
from afb.formats.bench_results import (
    FIXED_FILES,
    FORMAT,
    FORMAT_VERSION,
    OUTSIDE_FILE,
    UNDERSTOOD_FILE,
    annotations_digest,
    audio_digests,
    read_bench_result,
)
from afb.formats.matches import Matches, write_matches
from afb.formats.similar_pairs import SimilarPair, write_similar_pairs
from afb.generation.building import Output
from afb.generation.sets import SetSpec, generate_from
from afb.logs.moments import start_text
from afb.logs.options import LogFile
from afb.logs.sheets import files_in
from afb.logs.tracks import locate_names_file
from afb.runtime.cache import DONE_FILE, CacheDir
from afb.runtime.files import check_none_edited, path_to_text, relative_text, write_json
from afb.runtime.results_folders import BENCH_FILE
from afb.runtime.staging import digest, file_digest, plain_file_name, tree_stamps
from afb.runtime.workers import Job
from afb.runtime.written import note_written
from afb.systems.running.measuring import describe_machine, total_usage
from afb.systems.running.runs import SystemRun
from afb.systems.running.system import Step


@dataclass(frozen=True)
class BenchSet:
    title: str
    loaded: LoadedSet
    is_named: bool = False  # whether the user named the annotations, which a bench then keeps its own reading of
    copies: Sequence[SimilarPair] = ()
    plan_digest: str | None = None  # if it was generated


def _loaded(source: SetSource, results: Mapping[str, LogFile], job: Job, measured: Sequence[Track] = ()) -> LoadedSet:
    """Return the set with its files of results under its own IDs. One that does not fit is refused before any run."""
    loaded = load_set(source, results, job, measured)
    fitted = {name: MatchFilter().apply(matches, loaded.truth) for name, matches in loaded.results.items()}
    return replace(loaded, results=fitted)


def checked(run: SystemRun, truth: Annotations) -> SystemRun:
    """Return the run, as a failure if its times mean something else. The other systems are still scored."""
    try:
        if run.matches:
            check_fit(run.matches, truth)
    except AfbError as error:
        return run.failed(str(error))
    return run


def named_set(source: SetSource, results: Mapping[str, LogFile], job: Job, is_named: bool) -> BenchSet:
    folder = source.queries if isinstance(source.queries, Path) else source.path.resolve().parent
    return BenchSet(path_to_text(folder.resolve().name), _loaded(source, results, job), is_named)


def generated_set(
    music: Path,
    spec: SetSpec,
    title: str,
    source: SetSource,
    results: Mapping[str, LogFile],
    folder: Path,
    overwrite: bool,
    job: Job,
) -> BenchSet:
    """Return a set that is generated from music into the bench's folder, or was by an earlier run."""
    library = open_library(music, source.audio_stream, folder, job)
    material = tree_stamps(
        path for given in spec.folders.given().values() if given.is_dir() for path in media_in(given)
    )
    identity = [[track.file.stamp() for track in library.tracks], spec, material]
    home = folder / f"set-{digest(identity)[:8]}"
    check_none_edited(home.rglob("[!.]*"), overwrite)
    cache = CacheDir.at(home, identity, job, own_files=DONE_FILE)  # generating replaces the set, and nothing else
    output = Output(cache.folder / title / "annotations.csv", cache.folder / title / "queries", False, True)

    def generate() -> None:
        notices.progress(f"generating {spec.chunk_count} chunks, as this is music and not a data set")
        earlier_ns = {path: path.stat().st_mtime_ns for path in home.rglob("[!.]*")}
        generate_from(library.tracks, library.id_rule, spec, output, job)
        note_written(path for path in home.rglob("[!.]*") if path.stat().st_mtime_ns != earlier_ns.get(path))

    cache.once("the generated set", generate, job, product=title)
    lengths = [(track.id, track.duration_s) for track in library.tracks]
    plan_digest = digest([replace(spec, folders=Folders()), sorted(spec.folders.given()), lengths])
    measured = () if source.references else library.tracks
    loaded = _loaded(replace(source, annotations=output.annotation_file), results, job, measured)
    return BenchSet(title, loaded, False, library.copies, plan_digest)


def result_files(folder: Path) -> list[Path]:
    """Return the files that the last bench wrote in this folder, less its charts."""
    try:
        return read_bench_result(folder).result_files()
    except (AfbError, NotADirectoryError):
        return [folder / name for name in FIXED_FILES]


def planned_files(folder: Path, bench_set: BenchSet, system_names: Sequence[str]) -> list[Path]:
    """Return the files that this bench may write in the folder, less its charts."""
    stored = [UNDERSTOOD_FILE, OUTSIDE_FILE] if _stores_annotations(bench_set) else []
    return [folder / name for name in (*FIXED_FILES, *map(_matches_name, system_names), *stored)]


def write_results(
    folder: Path,
    bench_set: BenchSet,
    runs: Sequence[SystemRun],
    files: Mapping[str, LogFile],
    equivalents: Sequence[SimilarPair],
    budget: float | None,
) -> dict[str, Any]:
    """Write the set's lists, each system's matches and `bench.json`, and return what that holds."""
    loaded, equivalents = bench_set.loaded, [*equivalents, *bench_set.copies]
    systems = [_write_run(run, folder) for run in runs]
    paths = {name: file.path for name, file in files.items() if file.path}
    for name, path in paths.items():
        description = {"version": "", "file": relative_text(path, folder)}
        matches_file = _write_matches(folder, name, loaded.results[name])
        systems.append({"name": name, "description": description, "matches": matches_file, "skipped": []})
    write_tracks(folder / "references.csv", loaded.references, portable=True)
    write_tracks(folder / "queries.csv", loaded.queries, portable=True)
    if equivalents:
        write_similar_pairs(folder / "equivalents.csv", equivalents)
    record = {
        "format": FORMAT,
        "format_version": FORMAT_VERSION,
        **_write_truth(bench_set, list(paths.values()), folder),
        "reference_list": "references.csv",
        "query_list": "queries.csv",
        "equivalents": "equivalents.csv" if equivalents else None,
        "references": len(loaded.references),
        "reference_s": round(sum(track.duration_s for track in loaded.references), 3),
        "query_s": round(sum(query.duration_s for query in loaded.queries), 3),
        "query_durations_s": {query.id: query.duration_s for query in loaded.queries},
        "query_starts": {query_id: start_text(start) for query_id, start in loaded.plays.schedule.starts.items()},
        "timezone": loaded.source.options.timezone,
        "is_annotated": loaded.source.annotations is not None,
        "grade": loaded.truth.grade.description,
        "collar_s": loaded.source.collar_s,
        "false_alarms_an_hour": budget,
        "machine": describe_machine(),
        "reused": {run.name: reused for run in runs if (reused := _reused_steps(run))},
        "systems": systems,
    }
    write_json(folder / BENCH_FILE, record)
    return record


def _matches_name(system_name: str) -> str:
    return f"matches/{plain_file_name(system_name)}.csv"


def _write_matches(folder: Path, system_name: str, matches: Matches) -> str:
    write_matches(folder / _matches_name(system_name), matches.rows, matches.grade, precise=True)
    return _matches_name(system_name)


def _write_run(run: SystemRun, folder: Path) -> dict[str, Any]:
    record: dict[str, Any] = {"name": run.name, "description": run.description}
    if run.indexing:
        record |= {"indexing": _usage([run.indexing]), "index_bytes": run.indexing.index_bytes}
    if not run.matches:
        return record | {"error": run.error}
    return record | {
        "matching": _usage(run.matching),
        "matches": _write_matches(folder, run.name, run.matches),
        "skipped": run.skipped,
        "failed_queries": run.failed_ids,
    }


def _usage(steps: Sequence[Step]) -> dict[str, object]:
    usage = total_usage([step.work.usage for step in steps])
    return usage._asdict() | {"resumed": any(step.resumed for step in steps)}


def _reused_steps(run: SystemRun) -> list[str]:
    steps = {"indexing": [run.indexing], "matching": run.matching}
    return [name for name, parts in steps.items() if any(step and step.reused for step in parts)]


def _write_truth(bench_set: BenchSet, result_paths: Sequence[Path], folder: Path) -> dict[str, object]:
    """Store the bench's annotations, and return where they are.

    A data set's own annotations are only named. Any others are stored as they were read.
    """
    loaded, path = bench_set.loaded, bench_set.loaded.source.path
    digests = {"annotations": annotations_digest(loaded.truth), **audio_digests(loaded.queries, loaded.references)}
    if bench_set.plan_digest:
        digests["plan"] = bench_set.plan_digest
    record: dict[str, object] = {"title": bench_set.title, "annotations": relative_text(path, folder), "set": digests}
    sources = list(result_paths)
    if _stores_annotations(bench_set):
        write_rows(folder / UNDERSTOOD_FILE, annotation_rows(loaded.plays, loaded.source.collar_s))
        if loaded.plays.outside:
            write_rows(folder / OUTSIDE_FILE, outside_rows(loaded.plays))
        record |= {"annotations": UNDERSTOOD_FILE, "annotation_source": relative_text(path, folder)}
        sources += files_in(path) if path.is_dir() else [path] if loaded.source.annotations else []
        sources += filter(None, [locate_names_file(path, loaded.source.options.names_file)])
    if sources := [source for source in sources if source.is_file()]:
        record["source_digests"] = {relative_text(source, folder): file_digest(source) for source in sources}
    return record


def _stores_annotations(bench_set: BenchSet) -> bool:
    """Return False only for a data set's own plain file that says the same when it is read without any option."""
    loaded, sheets = bench_set.loaded, bench_set.loaded.sheets
    if bench_set.is_named or len(sheets) != 1 or not sheets[0].is_plain or loaded.source.options.tag_columns:
        return True
    has_joined_rows = any(row.details.play_id for row in loaded.truth.rows)
    if any(sheets[0].table.words("x_tag")) or loaded.plays.outside or has_joined_rows:
        return True
    try:
        with warnings_collected([]):  # said already
            return annotations_digest(read_annotations(loaded.source.path)) != annotations_digest(loaded.truth)
    except AfbError:  # such as times of day
        return True
