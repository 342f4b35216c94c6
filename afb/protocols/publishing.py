"""Write an experiment's tables, `results.json` and `report.html`."""

import json
from collections.abc import Callable, Mapping
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

from afb.errors import AfbError, notices
from afb.formats.bench_results import automatic_text
from afb.protocols.experiment import Experiment, Tables
from afb.protocols.pages.page import Page, Record, write_protocol_page
from afb.reporting.tables import write_frame
from afb.runtime.files import read_versioned_json, write_json
from afb.runtime.results_folders import PROTOCOL_FILE, replacing_results
from afb.systems.running.measuring import describe_machine

FORMAT, FORMAT_VERSION = "afb-protocol", 2


def publish(
    name: str, experiment: Experiment, tables: Tables, facts: Mapping[str, Any], page: Callable[[Record, Tables], Page]
) -> None:
    """The table of clips is added to `tables`."""
    places = [(clip.file.id, clip.condition, clip.source.track.id, clip.begin_s) for clip in experiment.clips]
    tables["clips"] = pd.DataFrame(places, columns=["clip", "condition", "track", "begin_s"])
    record = {
        "format": FORMAT,
        "format_version": FORMAT_VERSION,
        "protocol": name,
        "seed": experiment.seed,
        "machine": describe_machine(),
        "systems": {system.name: system.describe() for system in experiment.systems},
        "known_tracks": [track.id for track in experiment.known],
        "unknown_tracks": [track.id for track in experiment.unknown],
        "likenesses": experiment.similar_pairs,
        "recordings": {kind: len(tracks) for kind, tracks in experiment.material.recordings.items()},
        "conditions": [condition.to_record() for condition in experiment.conditions],
        **facts,
        "tables": {table: json.loads(frame.to_json(orient="records")) for table, frame in tables.items()},
    }
    for system in experiment.systems:
        if chosen := automatic_text(system.describe()):
            notices.progress(f"{system.name} chose by itself: {chosen}.")
    with replacing_results(experiment.folder, partial(_result_files, experiment.folder)):
        write_json(experiment.folder / PROTOCOL_FILE, record)
        for table, frame in tables.items():
            write_frame(experiment.folder / f"{table}.csv", frame)
        write_protocol_page(experiment.folder, page(record, tables | experiment.figure_data), record)


def _result_files(folder: Path) -> list[Path]:
    tables: Mapping[str, object] = {}
    with suppress(AfbError):
        tables = read_versioned_json(folder / PROTOCOL_FILE, FORMAT, FORMAT_VERSION).get("tables", {})
    return [folder / PROTOCOL_FILE, folder / "report.html", *(folder / f"{Path(table).name}.csv" for table in tables)]
