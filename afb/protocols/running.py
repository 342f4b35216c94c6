"""The path that every protocol takes: make clips, ask the systems, and publish the results."""

import json
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from afb.audio.effects.basic import Folders
from afb.datasets.library import check_apart
from afb.errors import AfbError, notices_recorded
from afb.generation.recordings import open_material
from afb.protocols.experiment import Experiment, Tables
from afb.protocols.exporting import export_for_embedding
from afb.protocols.page import Page, Record, write_protocol_page
from afb.reporting.tables import table_files, write_frame, write_tables
from afb.runtime.files import PathLike, optional_path, read_versioned_json, write_json
from afb.runtime.results_folders import PROTOCOL_FILE, mark_unfinished, replacing_results
from afb.runtime.staging import owned_folder, plain_file_name
from afb.systems.running.choosing import Systems, choose_systems
from afb.systems.running.measuring import describe_machine

FORMAT, FORMAT_VERSION = "afb-protocol", 2


class Protocol(NamedTuple):
    """What sets one protocol apart from the others."""

    name: str
    make_clips: Callable[[Experiment], list[Any]]  # also chooses the references; each clip has its `file`
    measure: Callable[[Experiment, list[Any]], Tables]  # asks the systems, and returns the tables of results
    page: Callable[[Record, Tables], Page]


@dataclass(frozen=True)
class ProtocolRun:
    """The results of a protocol. `tables` has them by name; the table `answers` has a row for each clip and system.

    There are none if clips were only exported. `text` is what the command prints.
    """

    output_dir: Path
    tables: dict[str, pd.DataFrame]
    skipped: tuple[str, ...]
    text: str = ""

    def _repr_html_(self) -> str:
        return next((table.round(2).to_html(index=False) for table in self.tables.values()), "")


def run_protocol(
    protocol: Protocol,
    experiment: Experiment,
    folders: Folders,
    systems: Systems,
    parameters: Mapping[str, Any] | None,
    sweep: Mapping[str, Sequence[Any]] | None,
    clip_dir: PathLike | None,
    clip_rate_hz: int | None,
) -> ProtocolRun:
    """Run the protocol, and write its results. `folders` have recordings of noise, speech, rooms and microphones."""
    folder, job, export = experiment.folder, experiment.job, optional_path(clip_dir or None)
    if clip_rate_hz is not None and not export:
        raise AfbError("--export-rate is the rate of the exported clips. Add --export-clips, or leave it out.")
    if clip_rate_hz is not None and not 1000 <= clip_rate_hz <= 192000:
        raise AfbError(f"--export-rate is {clip_rate_hz}. Give a rate from 1000 to 192000 Hz.")
    check_apart(experiment.tracks, folder, experiment.export_dir, experiment.recordings_dir, export)
    command = "stress" if protocol.name == "stress" else f"protocol {protocol.name}"
    with notices_recorded() as recorded:
        if systems or parameters or sweep or not export:
            experiment.systems = choose_systems(systems, parameters, sweep)
        experiment.material = open_material(folders, job)
        with owned_folder(folder, command):
            mark_unfinished(folder, command.split()[0])
            clips = protocol.make_clips(experiment)
            if export:
                export_for_embedding(experiment.references, [clip.file for clip in clips], export, clip_rate_hz, job)
            if not experiment.systems:
                return ProtocolRun(folder, {}, tuple(job.skipped))
            tables = protocol.measure(experiment, clips)
            swept = {key: list(map(str, values)) for key, values in (sweep or {}).items()}
            experiment.settings |= {"sweep": swept, "notices": recorded}
            page = _publish(protocol, experiment, tables)
    return ProtocolRun(folder, tables, tuple(job.skipped), page.text)


def _publish(protocol: Protocol, experiment: Experiment, tables: Tables) -> Page:
    """Write `results.json`, the tables and `report.html`, in place of any earlier results."""
    folder, described = experiment.folder, {system.name: system.describe() for system in experiment.systems}
    if rows := [(clip.file.id, clip.condition, clip.source.track.id, clip.begin_s) for clip in experiment.clips]:
        tables["clips"] = pd.DataFrame(rows, columns=["clip", "condition", "track", "begin_s"])
    record = {
        "format": FORMAT,
        "format_version": FORMAT_VERSION,
        "protocol": protocol.name,
        "seed": experiment.seed,
        "machine": describe_machine(),
        "systems": experiment.kept_systems | described,
        "known_tracks": [track.id for track in experiment.known],
        "unknown_tracks": [track.id for track in experiment.unknown],
        "likenesses": experiment.similar_pairs,
        "likeness_source": "given by the user" if experiment.similar_file else "found by triad",
        "recordings": {kind: len(tracks) for kind, tracks in experiment.material.recordings.items()},
        "conditions": [condition.to_record() for condition in experiment.conditions],
        **experiment.settings,
        "tables": {name: json.loads(frame.to_json(orient="records")) for name, frame in tables.items()},
    }

    def result_files() -> list[Path]:
        stored = stored_record(folder)
        files = [folder / f"{Path(table).name}.csv" for table in stored.get("tables", ())]
        if "own_queries" in stored:
            files += [answer_file(folder, name) for name in stored["systems"] if name not in experiment.kept_systems]
        return [folder / PROTOCOL_FILE, folder / "report.html", *table_files(folder), *files]

    page = protocol.page(record, tables)
    with replacing_results(folder, result_files):
        write_json(folder / PROTOCOL_FILE, record)
        for name, frame in tables.items():
            write_frame(folder / f"{name}.csv", frame)
        for name, answers in experiment.answers_by_system.items():
            write_frame(answer_file(folder, name), answers)
        write_tables((table for section in page.sections for table in section.tables), *table_files(folder))
        write_protocol_page(folder, page, record)
    return page


def stored_record(folder: Path) -> Record:
    """Return the folder's `results.json`, or nothing if it has none that can be read."""
    try:
        return read_versioned_json(folder / PROTOCOL_FILE, FORMAT, FORMAT_VERSION)
    except AfbError:
        return {}


def answer_file(folder: Path, system: str) -> Path:
    return folder / "answers" / f"{plain_file_name(system)}.csv"
