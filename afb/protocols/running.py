"""The path that every protocol takes: make clips, ask the systems, and publish the results."""

import json
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

from afb.datasets.library import check_apart
from afb.errors import AfbError, notices, notices_recorded
from afb.formats.bench_results import automatic_text
from afb.formats.table import TableKind, read_table
from afb.formats.table_writing import from_spreadsheet_text
from afb.generation.recordings import open_material
from afb.protocols.experiment import Experiment, Options, Tables
from afb.protocols.exporting import export_for_embedding
from afb.protocols.page import Page, Record, write_protocol_page
from afb.reporting.tables import table_files, write_frame, write_tables
from afb.runtime.files import PathLike, Paths, read_versioned_json, write_json
from afb.runtime.results_folders import PROTOCOL_FILE, mark_unfinished, replacing_results
from afb.runtime.staging import owned_folder, plain_file_name
from afb.runtime.workers import Job
from afb.systems.running.choosing import Systems, choose_systems
from afb.systems.running.measuring import describe_machine

FORMAT, FORMAT_VERSION = "afb-protocol", 2


@dataclass(frozen=True)
class Protocol:
    """What sets one protocol apart from the others."""

    name: str
    make_clips: Callable[[Experiment], list[Any]]  # also chooses the references; each clip has its `file`
    measure: Callable[[Experiment, list[Any]], Tables]  # asks the systems, and returns the tables of results
    page: Callable[[Record, Tables], Page]
    command: str = "protocol"  # of afb, which runs it


def begin_run(output_dir: PathLike, command: str) -> None:
    """Mark any earlier results as outdated. Call it before checking options, so that a refused run counts too."""
    mark_unfinished(Path(output_dir), command)


def run_protocol(
    protocol: Protocol, tracks: Paths, systems: Systems, output_dir: Path, options: Options, job: Job
) -> Tables:
    """Run the protocol, write its results, and return its tables. There are none if clips are only exported."""
    check_apart(tracks, output_dir, options.export_dir, options.recordings_dir, options.clip_dir)
    only_exports = options.clip_dir and not (systems or options.parameters or options.sweep)
    purpose = protocol.name if protocol.name == protocol.command else f"{protocol.command} {protocol.name}"
    with notices_recorded() as recorded:
        chosen = [] if only_exports else choose_systems(systems, options.parameters, options.sweep)
        material = open_material(options.folders, job)
        with owned_folder(output_dir, purpose) as folder:
            begin_run(folder, protocol.command)
            experiment = Experiment(tracks, chosen, material, folder, options, job)
            clips = protocol.make_clips(experiment)
            if options.clip_dir:
                references, queries = [track.file for track in experiment.known], [clip.file for clip in clips]
                export_for_embedding(references, queries, options.clip_dir, options.clip_rate_hz, job)
            if only_exports:
                return {}
            tables = protocol.measure(experiment, clips)
            if experiment.clips:
                tables["clips"] = experiment.clip_table()
            _publish(protocol, experiment, tables, recorded)
    return tables


def _publish(protocol: Protocol, experiment: Experiment, tables: Tables, recorded_notices: Sequence[str]) -> None:
    """Write `results.json`, a CSV file for each table, and `report.html`, in place of any earlier results."""
    folder, options = experiment.folder, experiment.options
    record = {
        "format": FORMAT,
        "format_version": FORMAT_VERSION,
        "protocol": protocol.name,
        "seed": options.seed,
        "machine": describe_machine(),
        "systems": experiment.kept_systems | {system.name: system.describe() for system in experiment.systems},
        "known_tracks": [track.id for track in experiment.known],
        "unknown_tracks": [track.id for track in experiment.unknown],
        "likenesses": experiment.similar_pairs,
        "likeness_source": "given by the user" if options.similar_file else "found by triad",
        "recordings": {kind: len(tracks) for kind, tracks in experiment.material.recordings.items()},
        "conditions": [condition.to_record() for condition in experiment.conditions],
        "sweep": {key: list(map(str, values)) for key, values in (options.sweep or {}).items()},
        **experiment.settings,
        "notices": recorded_notices,
        "tables": {name: json.loads(frame.to_json(orient="records")) for name, frame in tables.items()},
    }
    for system in experiment.systems:
        if chosen := automatic_text(system.describe()):
            notices.progress(f"{system.name} chose by itself: {chosen}.")
    with replacing_results(folder, partial(_result_files, folder, experiment.kept_systems)):
        write_json(folder / PROTOCOL_FILE, record)
        for name, frame in tables.items():
            write_frame(folder / f"{name}.csv", frame)
        for name, answers in experiment.answers_by_system.items():
            write_frame(_answer_file(folder, name), answers)
        page = protocol.page(record, tables)
        write_tables((table for section in page.sections for table in section.tables), *table_files(folder))
        write_protocol_page(folder, page, record)


def stored_record(folder: Path) -> Record:
    """Return the folder's `results.json`, or nothing if it has none that can be read."""
    try:
        return read_versioned_json(folder / PROTOCOL_FILE, FORMAT, FORMAT_VERSION)
    except AfbError:
        return {}


def stored_answers(folder: Path, system: str) -> pd.DataFrame:
    """Return the `length_s`, `track` and `top_1` of each clip that an earlier run asked a system."""
    table = read_table(_answer_file(folder, system), TableKind("A system's answers", ("length_s", "track", "top_1")))
    names = {column: list(map(from_spreadsheet_text, table.cells(column))) for column in ("track", "top_1")}
    return pd.DataFrame({"length_s": list(map(int, table.cells("length_s"))), **names})


def _answer_file(folder: Path, system: str) -> Path:
    return folder / "answers" / f"{plain_file_name(system)}.csv"


def _result_files(folder: Path, kept_systems: Collection[str]) -> list[Path]:
    """Return the files of the results that the folder has now, except the answers of the systems that are kept."""
    record = stored_record(folder)
    tables = [folder / f"{Path(table).name}.csv" for table in record.get("tables", ())]
    systems = record["systems"] if "own_queries" in record else ()
    answers = [_answer_file(folder, name) for name in systems if name not in kept_systems]
    return [folder / PROTOCOL_FILE, folder / "report.html", *table_files(folder), *tables, *answers]
