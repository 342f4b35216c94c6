"""Run a protocol, and write its tables."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from importlib import import_module
from pathlib import Path
from typing import Any

import pandas as pd

from afb.corpus.finding import find_audio
from afb.corpus.independent import fewest_to_drop
from afb.corpus.measuring import Track, measure_tracks
from afb.errors import AfbError, notices
from afb.files import PathLike, Paths, write_json
from afb.formats.table import write_table
from afb.reporting.itu_report import write_itu_report
from afb.reporting.tables import write_frame
from afb.staging import digest, file_stamp, owned_folder
from afb.systems.contestants import contestants
from afb.systems.machine import describe_machine
from afb.workflows.likeness import Likeness, find_likenesses, read_likenesses
from afb.workflows.protocols.clips import RATE_HZ
from afb.workflows.protocols.runner import Trial, hold_out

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
    threads: int | None = None,
) -> ProtocolRun:
    """Run one of `itu`, `haitsma`, `echoprint` and `ranking`.

    Each combination of `sweep`'s values is a system of its own. `similar_file`, `export_dir` and `recordings_dir` are
    for `itu`. A second run into the same folder reuses the clips, indexes and answers that are still valid.
    """
    if name not in PROTOCOLS:
        raise AfbError(f"there is no protocol {name!r}. Choose from {', '.join(PROTOCOLS)}.")
    if num_queries is not None and num_queries < 1:
        raise AfbError(f"--num-queries is {num_queries}. Give 1 or more.")
    if name != "itu" and (similar_file or export_dir or recordings_dir):
        raise AfbError("--similar, --export-excerpts and --recordings are for the itu protocol. Leave them out.")
    chosen, files, skipped = contestants(systems, parameters, sweep), find_audio(tracks), list[str]()
    with owned_folder(Path(output_dir), f"protocol {name}") as folder:
        measured = measure_tracks(files, threads, skipped)
        likenesses = _likenesses(measured, similar_file, folder, threads) if name == "itu" else []
        duplicates = fewest_to_drop(pair[:2] for pair in likenesses if pair.kind == "duplicate")
        known, unknown = hold_out([track for track in measured if track.id not in duplicates], unknown_share, seed)
        folders = (Path(path) if path else None for path in (export_dir, recordings_dir))
        trial = Trial(known, unknown, chosen, folder, seed, num_queries, threads, likenesses, *folders)  # type: ignore
        tables = import_module(f"afb.workflows.protocols.{name}").run(trial)
        tables["clips"] = pd.DataFrame(
            [(c.file.id, c.condition, c.source.track.id, c.begin_sample / RATE_HZ) for c in trial.clips],
            columns=["clip", "condition", "track", "begin_s"],
        )
        for table, frame in tables.items():
            write_frame(folder / f"{table}.csv", frame)
        record = _record(name, trial, tables)
        if name == "itu":
            source = "given by the user" if similar_file else "found by triad"
            record |= {"likenesses": likenesses, "likeness_source": source}
            write_itu_report(folder / "report.html", record, tables)
        write_json(folder / "results.json", record)
    return ProtocolRun(folder, tables, tuple(skipped))


def _likenesses(tracks: list[Track], given: PathLike | None, folder: Path, threads: int | None) -> list[Likeness]:
    home = folder / "work" / f"likeness-{digest([[track.id, file_stamp(track.path)] for track in tracks])}"
    if not given and not (home / "pairs.csv").exists():
        notices.info("looking for duplicates and similar items")
        write_table(home / "pairs.csv", Likeness._fields, find_likenesses(tracks, home / "index", threads))
    return read_likenesses(Path(given) if given else home / "pairs.csv", tracks)


def _record(name: str, trial: Trial, tables: Mapping[str, pd.DataFrame]) -> dict[str, Any]:
    return {
        "format": "afb-protocol",
        "format_version": 1,
        "protocol": name,
        "seed": trial.seed,
        "machine": describe_machine(),
        "systems": {system.name: system.describe() for system in trial.systems},
        "known_tracks": [track.id for track in trial.known],
        "unknown_tracks": [track.id for track in trial.unknown],
        "conditions": [condition.to_record() for condition in trial.conditions],
        "tables": {table: json.loads(frame.to_json(orient="records")) for table, frame in tables.items()},
    }
