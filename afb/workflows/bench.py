"""Index, match, score and report, for several systems on one data set."""

import html
import json
import re
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from afb.audio.effects import Folders
from afb.corpus.finding import media_in
from afb.corpus.measuring import measure_tracks
from afb.corpus.tracks import AudioFile, Track, write_tracks
from afb.errors import AfbError, notices
from afb.evaluation.comparison import Comparison
from afb.files import PathLike, Paths, as_paths, relative_text, replacing, write_json
from afb.formats.annotations import Annotations, read_annotations
from afb.formats.bench_results import BENCH_FILE, FORMAT, FORMAT_VERSION, annotations_digest, read_bench_result
from afb.formats.likenesses import Likeness, read_equivalents, write_likenesses
from afb.formats.set_files import annotation_file_in
from afb.generation.building import GENERATING_CODE, Output
from afb.generation.difficulty import load_difficulty
from afb.generation.generate import SetSpec, generate_from
from afb.reporting.comparison_page import Outputs
from afb.reporting.tables import write_frame
from afb.staging import code_digest, digest, file_stamp, owned_folder, say_reused
from afb.systems.contestant import Contestant, Step
from afb.systems.contestants import Systems, contestants
from afb.systems.machine import describe_machine
from afb.systems.running import SystemFailed
from afb.systems.syncing import checksum
from afb.workers import Job
from afb.workflows.data_sets import check_audio_fits, queries_of, references_of
from afb.workflows.library import Library, check_apart, open_library
from afb.workflows.report import ReportSpec, write_report

_DEFAULT_CHUNKS = 100
_RESULT_FILES = (BENCH_FILE, "report.html", "summary.csv", "tables.md", "tables.tex", "equivalents.csv")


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


@dataclass(frozen=True)
class _Arena:
    """What all the systems are given."""

    annotation_file: Path
    truth: Annotations
    references: list[Track]
    queries: list[Track]


def bench(
    data_set: PathLike,
    systems: Systems,
    output_dir: PathLike,
    *,
    references: Paths = (),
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
    threads: int | None = None,
) -> BenchRun:
    """Benchmark systems on a data set, or on one that is first generated from music.

    A second run into the same folder reuses what is finished and still valid, and says so.

    Args:
        data_set: A folder with `annotations.csv` and `queries/`; or music, as a folder or a track list.
        systems: Names of built-in systems and plug-ins, perhaps with `,key=value` after them; TOML files; or
            fingerprinter objects. The keys of a dict are their display names.
        output_dir: A new or empty folder, or that of an earlier bench.
        references: The tracks to index, if the data set does not hold them.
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
        threads: The number of worker processes. By default, one for each core.

    Example:
        >>> run = afb.bench("music", ["triad", "shazam,fan_out=5"], "results")
        >>> run.comparison.systems.f1
    """
    source, job = Path(data_set), Job(threads, timeout_s, fresh)
    if not source.exists():
        raise AfbError(f"{source} does not exist. Name the folder of a data set, or a folder of music.")
    drawing: dict[str, object] = {"--difficulty": difficulty, "--num-queries": num_queries, "--seed": seed}
    folders = Folders.of(noise=noise_dir, speech=speech_dir, room=room_dir, microphone=microphone_dir)
    drawing |= {f"--{kind}-dir": folder for kind, folder in folders.given().items()}
    if source.suffix.lower() == ".zip" and source.is_file():
        raise AfbError(f"{source} is a zip file. Unpack it, and name the folder.")
    annotation_file = annotation_file_in(source)
    if annotation_file and (given := [flag for flag, value in drawing.items() if value is not None]):
        raise AfbError(
            f"{source} is already a data set, and {given[0]} is for generating one. Leave it out, or name the music."
        )
    check_apart(
        [*as_paths(references), annotation_file.parent / "queries" if annotation_file else source], Path(output_dir)
    )
    difficulty = str(difficulty or "hard")
    spec = SetSpec(
        load_difficulty(difficulty), _DEFAULT_CHUNKS if num_queries is None else num_queries, seed or 0, folders=folders
    )
    chosen, same = contestants(systems), read_equivalents(equivalents) if equivalents else []
    with owned_folder(Path(output_dir), "bench") as folder:
        library, digests = None, {}
        if annotation_file is None:
            library = open_library(source, audio_stream, folder, job)
            annotation_file = _generated(library, spec, folder, f"{source.resolve().stem}-{Path(difficulty).stem}", job)
            digests["plan"] = digest(
                [
                    replace(spec, folders=Folders()),
                    sorted(folders.given()),
                    [(track.id, track.duration_s) for track in library.tracks],
                ]
            )
        arena = _arena(annotation_file, library, references, audio_stream, job)
        entries = [_run_system(system, arena, folder, job) for system in chosen]
        _publish(entries, arena, digests, same + (library.copies if library else []), folder)
        failures = {entry["name"]: entry["error"] for entry in entries if "error" in entry}
        if len(failures) == len(chosen):
            raise AfbError(f"every system failed, so there is nothing to report. See above, or {folder / BENCH_FILE}.")
        wanted = ReportSpec(
            Outputs(folder / "report.html", folder / "tables.md", folder / "tables.tex", folder / "charts"),
            has_audio=audio,
        )
        comparison = write_report(None, [folder], wanted, job)
        write_frame(folder / "summary.csv", comparison.systems.reset_index())
    return BenchRun(folder, folder / "report.html", comparison, failures, tuple(job.skipped))


def _generated(library: Library, spec: SetSpec, folder: Path, title: str, job: Job) -> Path:
    """The annotation file. Its folder's name is the report's title."""
    identity = [code_digest(*GENERATING_CODE), [track.file.stamp() for track in library.tracks], spec]
    identity += [file_stamp(p) for kept in spec.folders.given().values() if kept.is_dir() for p in media_in(kept)]
    home = folder / f"set-{digest(identity)[:8]}" / title
    output, record_file = Output(home / "annotations.csv", home / "queries", False, True), home / ".done.json"

    def contents() -> str:
        return digest([file_stamp(path)[1:] for path in sorted([*home.glob("annotations*"), *home.glob("queries/*")])])

    if record_file.exists() and not job.fresh and json.loads(record_file.read_bytes()) == contents():
        say_reused("the generated set")
    else:
        notices.info(f"generating {spec.chunk_count} chunks, as this is music and not a data set")
        generate_from(library.tracks, library.id_rule, spec, output, job)
        write_json(record_file, contents())
    return output.annotation_file


def _arena(annotation_file: Path, library: Library | None, named: Paths, audio_stream: int | None, job: Job) -> _Arena:
    truth = read_annotations(annotation_file)
    if not (files := references_of(annotation_file, truth, named, audio_stream)):
        raise AfbError(f"found no references/ beside {annotation_file}. Name the tracks with --references.")
    if library and not named:
        wanted = {file.id for file in files}
        references = [track for track in library.tracks if track.id in wanted]
    else:
        references = measure_tracks(files, job)
    queries = measure_tracks(queries_of(annotation_file, truth, audio_stream=audio_stream), job)
    check_audio_fits(truth, references, queries, job)
    return _Arena(annotation_file, truth, references, queries)


def _run_system(system: Contestant, arena: _Arena, folder: Path, job: Job) -> dict[str, Any]:
    entry: dict[str, Any] = {"name": system.name, "description": system.describe()}
    references: list[AudioFile] = [track.file for track in arena.references]
    stage = "indexing"
    try:
        built = system.index(references, folder, job)
        entry |= {"indexing": _usage(built), "index_bytes": built.index_bytes}
        stage = "matching"
        matched = system.match(built, references, [query.file for query in arena.queries], job)
    except SystemFailed as error:
        notices.warning(f"{system.name} failed: {stage} {error}")
        return entry | {"error": f"{stage} {error}"}
    skipped = built.work.skipped + matched.work.skipped
    entry["reused"] = [name for name, step in (("indexing", built), ("matching", matched)) if step.reused]
    return entry | {"matching": _usage(matched), "matches": matched.matches_file.read_bytes(), "skipped": skipped}


def _usage(step: Step) -> dict[str, object]:
    return step.work.usage._asdict() | {"resumed": step.resumed}


def _publish(
    entries: list[dict[str, Any]], arena: _Arena, digests: dict[str, str], same: list[Likeness], folder: Path
) -> None:
    """All of an earlier run's results go first, so that the folder never mixes two runs."""
    earlier = []
    with suppress(AfbError):
        earlier = [path.name for path in read_bench_result(folder).matches_files.values()]
    for name in _RESULT_FILES:
        (folder / name).unlink(missing_ok=True)
    for name in earlier:
        (folder / "matches" / name).unlink(missing_ok=True)
    for entry in (entry for entry in entries if "matches" in entry):
        plain_name = re.sub(r"[^A-Za-z0-9_=,-]", "_", entry["name"])[:60]
        path = (
            folder / "matches" / f"{plain_name}{'' if plain_name == entry['name'] else digest(entry['name'])[:6]}.csv"
        )
        with replacing(path) as temporary:
            temporary.write_bytes(entry["matches"])
        entry["matches"] = relative_text(path, folder)
    write_tracks(folder / "references.csv", arena.references, portable=True)
    if same:
        write_likenesses(folder / "equivalents.csv", same)
    queries = digest([(query.id, query.audio_stream, checksum(query.path)) for query in arena.queries])
    record = {
        "format": FORMAT,
        "format_version": FORMAT_VERSION,
        "annotations": relative_text(arena.annotation_file, folder),
        "set": {"annotations": annotations_digest(arena.truth), "queries": queries, **digests},
        "reference_list": "references.csv",
        "equivalents": "equivalents.csv" if same else None,
        "references": len(arena.references),
        "reference_s": round(sum(track.duration_s for track in arena.references), 3),
        "query_s": round(sum(query.duration_s for query in arena.queries), 3),
        "machine": describe_machine(),
        "reused": {entry["name"]: steps for entry in entries if (steps := entry.pop("reused", None))},
        "systems": entries,
    }
    write_json(folder / BENCH_FILE, record)
