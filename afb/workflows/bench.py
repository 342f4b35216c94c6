"""Index, match, score and report, for several systems on one data set."""

import json
import re
import shutil
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from afb.corpus.finding import AudioFile, find_audio
from afb.corpus.measuring import measure_tracks
from afb.errors import AfbError, notices, some_of
from afb.evaluation.comparison import Comparison
from afb.files import PathLike, Paths, relative_text, replacing, write_json
from afb.formats.annotations import read_annotations
from afb.formats.bench_results import BENCH_FILE, FORMAT, FORMAT_VERSION
from afb.formats.identifiers import respellings
from afb.generation.difficulty import load_difficulty
from afb.generation.generate import generate
from afb.reporting.tables import write_frame
from afb.staging import digest, file_stamp, owned_folder
from afb.systems.contestant import Contestant, Step
from afb.systems.contestants import contestants
from afb.systems.machine import describe_machine
from afb.systems.running import SystemFailed
from afb.workflows.data_sets import annotation_file_in, references_of
from afb.workflows.report import report


@dataclass(frozen=True)
class BenchRun:
    """`failures` has the message of each system that crashed or timed out, by name."""

    output_dir: Path
    report_file: Path
    comparison: Comparison
    failures: dict[str, str]
    skipped: tuple[str, ...]


def bench(
    data_set: PathLike,
    systems: str | Sequence[str],
    output_dir: PathLike,
    *,
    references: Paths = (),
    difficulty: PathLike = "hard",
    num_queries: int = 100,
    seed: int = 0,
    timeout_s: float | None = None,
    threads: int | None = None,
) -> BenchRun:
    """Benchmark systems on a data set's folder, or on a set that is first generated from a folder of music.

    `difficulty`, `num_queries` and `seed` are for that set. `timeout_s` applies to each system's indexing and to its
    matching. A second run into the same folder reuses what is finished and still valid.
    """
    chosen, source, skipped = contestants(systems), Path(data_set), list[str]()
    if not source.exists():
        raise AfbError(f"{source} does not exist. Name the folder of a data set, or a folder of music.")
    if Path(output_dir).resolve().is_relative_to(source.resolve()) and not annotation_file_in(source):
        raise AfbError(f"{output_dir} is inside the music, where its queries would be taken for tracks. Move it out.")
    with owned_folder(Path(output_dir), "bench") as folder:
        annotation_file = annotation_file_in(source)
        if annotation_file is None:
            annotation_file = _generated(source, folder, str(difficulty), num_queries, seed, threads, skipped)
        tracks = find_audio(references) if references else references_of(annotation_file)
        _check_references(annotation_file, tracks)
        measured = [
            measure_tracks(files, threads, skipped)
            for files in (tracks, find_audio(annotation_file.parent / "queries", "queries"))
        ]
        tracks, queries = ([AudioFile(track.id, track.path) for track in part] for part in measured)
        record: dict[str, Any] = {
            "format": FORMAT,
            "format_version": FORMAT_VERSION,
            "annotations": relative_text(annotation_file, folder),
            "references": len(tracks),
            "reference_s": round(sum(track.duration_s for track in measured[0]), 3),
            "query_s": round(sum(query.duration_s for query in measured[1]), 3),
            "machine": describe_machine(),
            "systems": [],
        }
        for system in chosen:
            record["systems"].append(_run_system(system, tracks, queries, folder, threads, timeout_s))
            skipped += record["systems"][-1].get("skipped", [])
        write_json(folder / BENCH_FILE, record)
        failures = {entry["name"]: entry["error"] for entry in record["systems"] if "error" in entry}
        if len(failures) == len(chosen):
            (folder / "report.html").unlink(missing_ok=True)
            raise AfbError(f"every system failed, so there is nothing to report. See above, or {folder / BENCH_FILE}.")
        exports = {"markdown_file": folder / "tables.md", "latex_file": folder / "tables.tex"}
        comparison = report(None, [folder], folder / "report.html", references=references, threads=threads, **exports)  # type: ignore
        write_frame(folder / "summary.csv", comparison.systems.reset_index())
    return BenchRun(folder, folder / "report.html", comparison, failures, tuple(skipped))


def _generated(
    music: Path, folder: Path, difficulty: str, chunks: int, seed: int, threads: int | None, skipped: list[str]
) -> Path:
    job = [[file_stamp(file.path) for file in find_audio(music)], load_difficulty(difficulty), chunks, seed]
    home = folder / f"set-{digest(job)[:8]}" / f"{music.resolve().stem}-{Path(difficulty).stem}"  # the report's title
    if not (home / "skipped.json").exists():
        notices.info(f"{music} has no annotations.csv, so {chunks} {difficulty} chunks are generated from it.")
        made = generate(
            music,
            difficulty=difficulty,
            num_queries=chunks,
            seed=seed,
            annotation_file=home / "annotations.csv",
            query_dir=home / "queries",
            overwrite=True,
            threads=threads,
        )
        write_json(home / "skipped.json", made.skipped)
    skipped += json.loads((home / "skipped.json").read_bytes())
    return home / "annotations.csv"


def _check_references(annotation_file: Path, tracks: Sequence[AudioFile]) -> None:
    if not tracks:
        raise AfbError(f"found no references/ beside {annotation_file}. Name the tracks with --references.")
    annotated = {row.reference_id for row in read_annotations(annotation_file).rows}
    present = {track.id for track in tracks}
    if missing := annotated - present - set(respellings(present, annotated, "the references").values()):
        notices.warning(f"no system can find {some_of(sorted(missing))}: annotated, but not among the references.")


def _run_system(
    system: Contestant,
    tracks: Sequence[AudioFile],
    queries: Sequence[AudioFile],
    folder: Path,
    threads: int | None,
    timeout_s: float | None,
) -> dict[str, Any]:
    entry: dict[str, Any] = {"name": system.name, "description": system.describe()}
    plain_name = re.sub(r"[^A-Za-z0-9_=,-]", "_", system.name)[:60]
    matches_file = (
        folder / "matches" / f"{plain_name}{'' if plain_name == system.name else digest(system.name)[:6]}.csv"
    )
    stage = "indexing"
    try:
        notices.info(f"{system.name}: indexing")
        built = system.index(tracks, folder, threads, timeout_s)
        entry |= {"indexing": _usage(built), "index_bytes": built.index_bytes}
        stage = "matching"
        notices.info(f"{system.name}: matching")
        matched = system.match(built, tracks, queries, threads, timeout_s)
    except SystemFailed as error:
        notices.warning(f"{system.name} failed: {stage} {error}")
        matches_file.unlink(missing_ok=True)
        return entry | {"error": f"{stage} {error}"}
    for message in built.skipped + matched.skipped:
        notices.warning(f"{system.name} skipped {message}")
    with replacing(matches_file) as temporary:
        shutil.copyfile(matched.matches_file, temporary)
    matches = relative_text(matches_file, folder)
    return entry | {"matching": _usage(matched), "matches": matches, "skipped": built.skipped + matched.skipped}


def _usage(step: Step) -> dict[str, object]:
    return step.usage._asdict() | {"resumed": step.resumed}
