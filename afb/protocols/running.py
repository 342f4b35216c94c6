"""The path that every protocol takes: open the music, hold tracks out, make clips, ask the systems, and publish."""

import json
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

from afb.corpus.tracks import Track
from afb.datasets.library import Library, check_apart, open_library
from afb.datasets.similar import fewest_to_drop, find_similar_pairs, read_similar_pairs
from afb.errors import AfbError, counted, notices, notices_recorded
from afb.formats.bench_results import automatic_text
from afb.formats.similar_pairs import SimilarPair
from afb.generation.recordings import open_material
from afb.protocols.cutting import Clip
from afb.protocols.experiment import Experiment, Options, Tables, hold_out
from afb.protocols.exporting import export_for_embedding
from afb.protocols.page import Page, Record, write_protocol_page
from afb.reporting.tables import write_frame
from afb.runtime.cache import CacheDir
from afb.runtime.files import Paths, read_versioned_json, write_json
from afb.runtime.results_folders import PROTOCOL_FILE, mark_unfinished, replacing_results
from afb.runtime.staging import owned_folder
from afb.runtime.workers import Job
from afb.systems.running.choosing import Systems, choose_systems
from afb.systems.running.measuring import describe_machine

FORMAT, FORMAT_VERSION = "afb-protocol", 2


@dataclass(frozen=True)
class Protocol:
    """What sets one protocol apart from the others."""

    name: str
    make_clips: Callable[[Experiment], list[Clip]]
    measure: Callable[[Experiment, list[Clip]], Tables]  # asks the systems, and returns the tables of results
    page: Callable[[Record, Tables], Page]
    command: str = "protocol"  # of afb, which runs it
    uses_similar_pairs: bool = False
    simulated_kinds: Sequence[str] = ()  # of sound, which the user is told are simulated if no folder gives them
    settings: Mapping[str, Any] = field(default_factory=dict)  # for results.json


def run_protocol(
    protocol: Protocol, tracks: Paths, systems: Systems, output_dir: Path, options: Options, job: Job
) -> Tables:
    """Run the protocol, write its results, and return its tables. There are none if clips are only exported."""
    check_apart(tracks, output_dir, options.export_dir, options.recordings_dir, options.clip_dir)
    only_exports = options.clip_dir and not (systems or options.parameters or options.sweep)
    purpose = protocol.name if protocol.name == protocol.command else f"{protocol.command} {protocol.name}"
    with notices_recorded() as recorded:
        chosen = [] if only_exports else choose_systems(systems, options.parameters, options.sweep)
        if simulated := [kind for kind in protocol.simulated_kinds if kind not in options.folders.given()]:
            notices.info(f"simulating: {', '.join(simulated)}. For real recordings, add --{simulated[0]}-dir.")
        material = open_material(options.folders, job)
        with owned_folder(output_dir, purpose) as folder:
            mark_unfinished(folder, protocol.command)
            library = open_library(tracks, options.audio_stream, folder, job)
            pairs = _similar_pairs(library.tracks, options, folder, job) if protocol.uses_similar_pairs else []
            known, unknown = _split(library, pairs, options)
            all_pairs = sorted(library.copies + pairs)
            experiment = Experiment(known, unknown, all_pairs, chosen, material, folder, options, job)
            clips = protocol.make_clips(experiment)
            if options.clip_dir:
                references, queries = [track.file for track in experiment.known], [clip.file for clip in clips]
                export_for_embedding(references, queries, options.clip_dir, options.clip_rate_hz, job)
            if only_exports:
                return {}
            tables = protocol.measure(experiment, clips) | {"clips": _clip_table(experiment.clips)}
            _publish(protocol, experiment, tables, recorded)
    return tables


def _similar_pairs(tracks: list[Track], options: Options, folder: Path, job: Job) -> list[SimilarPair]:
    """Return the pairs of duplicate and similar tracks that the user lists, or else those that `triad` finds."""
    if options.similar_file:
        return read_similar_pairs(options.similar_file, tracks)
    cache = CacheDir.named(folder / "work", "likeness", [track.file.stamp() for track in tracks], job)

    def find() -> list[SimilarPair]:
        notices.progress("looking for duplicates and similar items")
        return find_similar_pairs(tracks, cache.folder / "index", job)

    return [SimilarPair(*pair) for pair in cache.once("the list of similar items", find, job)]


def _split(library: Library, pairs: Sequence[SimilarPair], options: Options) -> tuple[list[Track], list[Track]]:
    """Return the tracks to index and those to hold out, without the duplicates among the pairs."""
    duplicates = fewest_to_drop((pair.query_id, pair.reference_id) for pair in pairs if pair.kind == "duplicate")
    if duplicates:
        notices.info(f"leaving out {counted(len(duplicates), 'more duplicate')}, which the report lists.")
    distinct = [track for track in library.tracks if track.id not in duplicates]
    if options.unknown_share is None:
        return distinct, []
    return hold_out(distinct, options.unknown_share, options.seed, pairs)


def _clip_table(clips: Sequence[Clip]) -> pd.DataFrame:
    rows = [(clip.file.id, clip.condition, clip.source.track.id, clip.begin_s) for clip in clips]
    return pd.DataFrame(rows, columns=["clip", "condition", "track", "begin_s"])


def _publish(protocol: Protocol, experiment: Experiment, tables: Tables, recorded_notices: Sequence[str]) -> None:
    """Write `results.json`, a CSV file for each table, and `report.html`, in place of any earlier results."""
    record = {
        "format": FORMAT,
        "format_version": FORMAT_VERSION,
        "protocol": protocol.name,
        "seed": experiment.options.seed,
        "machine": describe_machine(),
        "systems": {system.name: system.describe() for system in experiment.systems},
        "known_tracks": [track.id for track in experiment.known],
        "unknown_tracks": [track.id for track in experiment.unknown],
        "likenesses": experiment.similar_pairs,
        "recordings": {kind: len(tracks) for kind, tracks in experiment.material.recordings.items()},
        "conditions": [condition.to_record() for condition in experiment.conditions],
        **protocol.settings,
        "notices": recorded_notices,
        "tables": {name: json.loads(frame.to_json(orient="records")) for name, frame in tables.items()},
    }
    for system in experiment.systems:
        if chosen := automatic_text(system.describe()):
            notices.progress(f"{system.name} chose by itself: {chosen}.")
    with replacing_results(experiment.folder, partial(result_files, experiment.folder)):
        write_json(experiment.folder / PROTOCOL_FILE, record)
        for name, frame in tables.items():
            write_frame(experiment.folder / f"{name}.csv", frame)
        write_protocol_page(experiment.folder, protocol.page(record, tables | experiment.figure_data), record)


def result_files(folder: Path) -> list[Path]:
    tables: Mapping[str, object] = {}
    with suppress(AfbError):
        tables = read_versioned_json(folder / PROTOCOL_FILE, FORMAT, FORMAT_VERSION).get("tables", {})
    return [folder / PROTOCOL_FILE, folder / "report.html", *(folder / f"{Path(table).name}.csv" for table in tables)]
