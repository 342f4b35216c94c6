"""Run a protocol, and write its tables."""

import json
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from importlib import import_module
from pathlib import Path
from typing import Any

import pandas as pd

from afb.corpus.independent import fewest_to_drop
from afb.corpus.tracks import Track
from afb.errors import AfbError, counted, notices
from afb.files import PathLike, Paths, optional_path, read_versioned_json, write_json
from afb.formats.likenesses import Likeness, write_likenesses
from afb.reporting.itu_report import write_itu_report
from afb.reporting.tables import write_frame
from afb.staging import code_digest, digest, owned_folder, say_reused
from afb.systems.contestants import contestants
from afb.systems.machine import describe_machine
from afb.workers import Job
from afb.workflows.library import check_apart, open_library
from afb.workflows.likeness import find_likenesses, read_likenesses
from afb.workflows.protocols.clips import RATE_HZ
from afb.workflows.protocols.runner import Trial, hold_out

FORMAT, FORMAT_VERSION = "afb-protocol", 2
PROTOCOLS = ("itu", "haitsma", "echoprint", "ranking")


@dataclass(frozen=True)
class ProtocolRun:
    """The tables by name. `answers` has a row for each clip and system."""

    output_dir: Path
    tables: dict[str, pd.DataFrame]
    skipped: tuple[str, ...]


def protocol(
    name: str,
    tracks: Paths,
    systems: str | Sequence[str],
    output_dir: PathLike,
    *,
    parameters: Mapping[str, Any] | None = None,
    sweep: Mapping[str, Sequence[Any]] | None = None,
    num_queries: int | None = None,
    unknown_share: float = 0.1,
    seed: int = 0,
    similar_file: PathLike | None = None,
    export_dir: PathLike | None = None,
    recordings_dir: PathLike | None = None,
    audio_stream: int | None = None,
    fresh: bool = False,
    threads: int | None = None,
) -> ProtocolRun:
    """Run a test protocol from the literature on your music, holding some tracks out as unknown.

    A second run into the same folder reuses the clips, indexes and answers that are still valid, and says so.

    Args:
        name: `itu`, `haitsma`, `echoprint` or `ranking`.
        tracks: Folders, audio files or track lists. Files with the same audio count as one track.
        systems: Names of built-in systems and plug-ins, perhaps with `,key=value` after them, or TOML files.
        output_dir: A new or empty folder, or that of an earlier run of this protocol.
        parameters: Values for the systems' fields.
        sweep: Several values for some fields. Each combination is a system of its own.
        num_queries: The number of known excerpts. By default one a track, up to 1,000.
        unknown_share: Of the tracks to hold out.
        seed: Decides which tracks are held out, the excerpts and their noise.
        similar_file: For `itu`: pairs of similar items, as `dedupe` lists them. By default `triad` finds them.
        export_dir: For `itu`: write the clean excerpts here, to play and record.
        recordings_dir: For `itu`: real recordings of those excerpts, under the same names.
        audio_stream: Which audio stream to use, from 1, of files that have several. By default, the player's choice.
        fresh: Reuse nothing.
        threads: The number of worker processes. By default, one for each core.

    Example:
        >>> afb.protocol("haitsma", "music", "philips", "results").tables["identification"]
    """
    if name not in PROTOCOLS:
        raise AfbError(f"there is no protocol {name!r}. Choose from {', '.join(PROTOCOLS)}.")
    if num_queries is not None and num_queries < 1:
        raise AfbError(f"--num-queries is {num_queries}. Give 1 or more.")
    if name != "itu" and (similar_file or export_dir or recordings_dir):
        raise AfbError("--similar, --export-excerpts and --recordings are for the itu protocol. Leave them out.")
    check_apart(tracks, Path(output_dir), optional_path(export_dir))
    chosen, job = contestants(systems, parameters, sweep), Job(threads, fresh=fresh)
    with owned_folder(Path(output_dir), f"protocol {name}") as folder:
        library = open_library(tracks, audio_stream, folder, job)
        likenesses = _likenesses(library.tracks, similar_file, folder, job) if name == "itu" else []
        if duplicates := fewest_to_drop(pair[:2] for pair in likenesses if pair.kind == "duplicate"):
            notices.info(f"leaving out {counted(len(duplicates), 'more duplicate')}, which the report lists.")
        known, unknown = hold_out([t for t in library.tracks if t.id not in duplicates], unknown_share, seed)
        likenesses = sorted(library.copies + likenesses)
        folders = optional_path(export_dir), optional_path(recordings_dir)
        trial = Trial(known, unknown, chosen, folder, seed, num_queries, job, likenesses, *folders)
        tables = import_module(f"afb.workflows.protocols.{name}").run(trial)
        tables["clips"] = pd.DataFrame(
            [(c.file.id, c.condition, c.source.track.id, c.begin_sample / RATE_HZ) for c in trial.clips],
            columns=["clip", "condition", "track", "begin_s"],
        )
        _remove_results(folder)
        for table, frame in tables.items():
            write_frame(folder / f"{table}.csv", frame)
        record = _record(name, trial, tables)
        if name == "itu":
            source = "given by the user" if similar_file else "found by triad"
            record |= {"likeness_source": source}
            write_itu_report(folder / "report.html", record, tables)
        write_json(folder / "results.json", record)
    return ProtocolRun(folder, tables, tuple(job.skipped))


def _remove_results(folder: Path) -> None:
    """An earlier run may have had tables that this one has not."""
    with suppress(AfbError):
        for table in read_versioned_json(folder / "results.json", FORMAT, FORMAT_VERSION).get("tables", ()):
            (folder / f"{Path(table).name}.csv").unlink(missing_ok=True)
    (folder / "results.json").unlink(missing_ok=True)


def _likenesses(tracks: list[Track], given: PathLike | None, folder: Path, job: Job) -> list[Likeness]:
    if given:
        return read_likenesses(Path(given), tracks)
    identity = [code_digest("fingerprinters", "afb/audio"), [track.file.stamp() for track in tracks]]
    home = folder / "work" / f"likeness-{digest(identity)}"
    if (home / "pairs.csv").exists() and not job.fresh:
        say_reused("the list of similar items")
    else:
        notices.info("looking for duplicates and similar items")
        write_likenesses(home / "pairs.csv", find_likenesses(tracks, home / "index", job))
    return read_likenesses(home / "pairs.csv", tracks)


def _record(name: str, trial: Trial, tables: Mapping[str, pd.DataFrame]) -> dict[str, Any]:
    return {
        "format": FORMAT,
        "format_version": FORMAT_VERSION,
        "protocol": name,
        "seed": trial.seed,
        "machine": describe_machine(),
        "systems": {system.name: system.describe() for system in trial.systems},
        "known_tracks": [track.id for track in trial.known],
        "unknown_tracks": [track.id for track in trial.unknown],
        "likenesses": trial.likenesses,
        "conditions": [condition.to_record() for condition in trial.conditions],
        "tables": {table: json.loads(frame.to_json(orient="records")) for table, frame in tables.items()},
    }
