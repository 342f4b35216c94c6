"""Run a protocol, and write its tables."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from importlib import import_module
from pathlib import Path
from typing import Any

import pandas as pd

from afb.corpus.finding import find_audio
from afb.corpus.measuring import measure_tracks
from afb.errors import AfbError
from afb.files import PathLike, Paths, write_json
from afb.protocols.clips import RATE_HZ
from afb.protocols.runner import Trial, hold_out
from afb.reporting.tables import write_frame
from afb.staging import owned_folder
from afb.systems.contestants import contestants
from afb.systems.machine import describe_machine

PROTOCOLS = ("haitsma", "echoprint", "ranking")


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
    threads: int | None = None,
) -> ProtocolRun:
    """Run one of `haitsma`, `echoprint` and `ranking`. Each combination of `sweep`'s values is a system of its own.

    A second run into the same folder reuses the clips, indexes and answers that are still valid.
    """
    if name not in PROTOCOLS:
        raise AfbError(f"there is no protocol {name!r}. Choose from {', '.join(PROTOCOLS)}.")
    if num_queries is not None and num_queries < 1:
        raise AfbError(f"--num-queries is {num_queries}. Give 1 or more.")
    chosen, files, skipped = contestants(systems, parameters, sweep), find_audio(tracks), list[str]()
    with owned_folder(Path(output_dir), f"protocol {name}") as folder:
        known, unknown = hold_out(measure_tracks(files, threads, skipped), unknown_share, seed)
        trial = Trial(known, unknown, chosen, folder, seed, num_queries, threads, skipped)
        tables = import_module(f"afb.protocols.{name}").run(trial)
        tables["clips"] = pd.DataFrame(
            [(c.file.id, c.condition, c.source.track.id, c.begin_sample / RATE_HZ) for c in trial.clips],
            columns=["clip", "condition", "track", "begin_s"],
        )
        for table, frame in tables.items():
            write_frame(folder / f"{table}.csv", frame)
        write_json(folder / "results.json", _record(name, trial, tables))
    return ProtocolRun(folder, tables, tuple(skipped))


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
