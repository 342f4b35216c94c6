"""Write an experiment's tables, `results.json` and `report.html`."""

import json
from collections.abc import Callable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import pandas as pd

from afb.errors import AfbError, notices
from afb.files import read_versioned_json, write_json
from afb.formats.bench_results import automatic_text
from afb.reporting.protocols.page import Page, Record, write_protocol_page
from afb.reporting.tables import write_frame
from afb.systems.contestants.machine import describe_machine
from afb.workflows.protocols.runner import Experiment, Tables

FORMAT, FORMAT_VERSION = "afb-protocol", 2
RESULTS_FILE = "results.json"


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
        "likenesses": experiment.likenesses,
        "recordings": {kind: len(tracks) for kind, tracks in experiment.material.recordings.items()},
        "conditions": [condition.to_record() for condition in experiment.conditions],
        **facts,
        "tables": {table: json.loads(frame.to_json(orient="records")) for table, frame in tables.items()},
    }
    for system in experiment.systems:
        if chosen := automatic_text(system.describe()):
            notices.info(f"{system.name} chose by itself: {chosen}.")
    _remove_earlier(experiment.folder)
    for table, frame in tables.items():
        write_frame(experiment.folder / f"{table}.csv", frame)
    write_protocol_page(experiment.folder, page(record, tables | experiment.figure_data), record)
    write_json(experiment.folder / RESULTS_FILE, record)


def _remove_earlier(folder: Path) -> None:
    """An earlier run may have had tables that this one has not."""
    with suppress(AfbError):
        for table in read_versioned_json(folder / RESULTS_FILE, FORMAT, FORMAT_VERSION).get("tables", ()):
            (folder / f"{Path(table).name}.csv").unlink(missing_ok=True)
    (folder / RESULTS_FILE).unlink(missing_ok=True)
