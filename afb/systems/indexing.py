"""Fingerprint tracks on every core, and add them to an index."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from pathlib import Path
from typing import Any

from afb.corpus.finding import unnamed_audio
from afb.corpus.naming import PATHS, Found, Naming
from afb.corpus.tracks import AudioFile
from afb.errors import AfbError, counted
from afb.files import PathLike, Paths, check_output, relative_text, text_to_path, write_json
from afb.staging import digest, file_stamp, say_reused, staged
from afb.systems.blueprints import Blueprint, Named, as_refusals
from afb.systems.embeddings import about
from afb.systems.inputs import Event, Inputs, take_events
from afb.systems.loading import System, load_system
from afb.systems.provenance import blueprint_of, checksum, code_record, indexed_file, remember, system_of_index
from afb.workers import Job
from afb.workers.local import call_in_worker
from fingerprinters import Embedder, Fingerprinter, Index
from fingerprinters.index.catalogue import CATALOGUE_FILE, Catalogue
from fingerprinters.index.container import write_arrays
from fingerprinters.index.shard import Shard
from fingerprinters.index.writing import add_tracks, commit, unused_name
from fingerprinters.registry import DEFAULT_SYSTEM

_STAGING = ".partial"


@dataclass(frozen=True)
class IndexRun:
    """The index as it now is. `skipped` has a message for each file that could not be read."""

    index_dir: Path
    system: str
    track_count: int
    added_count: int
    duration_s: float
    size_bytes: int
    skipped: tuple[str, ...]


@dataclass(frozen=True)
class _Fingerprinting:
    blueprint: Blueprint
    staging: Path

    @cached_property
    def _fingerprinter(self) -> Fingerprinter:
        return self.blueprint.build()

    def part(self, file: AudioFile) -> Path:
        return self.staging / digest(file.stamp())

    def facts_file(self, file: AudioFile) -> Path:
        """Written last, so it marks the part as done."""
        return self.part(file).with_suffix(".json")

    def __call__(self, file: AudioFile) -> tuple[dict[str, Any], list[Event]]:
        rate_hz = self._fingerprinter.sample_rate_hz
        samples = file.mono(rate_hz)
        with self.blueprint.at_work(f"indexing {file.path}"):
            shard = Shard.of_track(file.id, about(self._fingerprinter, file).fingerprint(samples))
        shard.save(self.part(file))
        facts = {"duration_s": round(len(samples) / rate_hz, 3), "crc32": checksum(file.path)}
        return facts | ({"audio_stream": file.audio_stream} if file.audio_stream else {}), take_events()


@as_refusals()
def index(
    tracks: Paths,
    index_dir: PathLike = "index",
    *,
    system: Named | None = None,
    parameters: Mapping[str, Any] | None = None,
    audio_stream: int | None = None,
    fresh: bool = False,
    threads: int | None = None,
) -> IndexRun:
    """Build an index of tracks, or add those that it lacks.

    Args:
        tracks: Folders, audio files or track lists.
        index_dir: The index's folder.
        system: A built-in system or a plug-in, perhaps with `,key=value` after it; a fingerprinter object; or a TOML
            file of stored vectors. By default the index's own, or else `triad`.
        parameters: Values for the system's fields.
        audio_stream: Which audio stream to use, from 1, of files that have several. By default, the player's choice.
        fresh: Replace the index with one of just these tracks, all fingerprinted anew.
        threads: The number of worker processes. By default, one for each core.

    Example:
        >>> afb.index("music", "index", system="shazam", parameters={"fan_out": 5}).track_count
    """
    folder, job, found = Path(index_dir), Job(threads, fresh=fresh), unnamed_audio(tracks, audio_stream=audio_stream)
    chosen = _system_for(folder, None if system is None else Blueprint.of(system, parameters), parameters or {}, fresh)
    result = index_files(found, folder, chosen, job)[0]
    remember(folder, chosen.blueprint)
    return result


def _system_for(folder: Path, wanted: Blueprint | None, settings: Mapping[str, Any], fresh: bool) -> System:
    if not (folder / CATALOGUE_FILE).exists() or (fresh and wanted):
        return load_system(wanted or Blueprint(DEFAULT_SYSTEM, settings))
    catalogue = Catalogue.read(folder)
    if fresh:
        return load_system(blueprint_of(folder, catalogue).with_settings(settings))
    return system_of_index(folder, catalogue, settings, wanted)


@as_refusals()
def index_files(found: Sequence[Found], folder: Path, system: System, job: Job) -> tuple[IndexRun, Inputs]:
    """Also what the system read. It must be the one that made the index, if there is one."""
    check_output(folder / CATALOGUE_FILE)
    is_ours = (folder / CATALOGUE_FILE).exists() or (folder / _STAGING).exists()
    if folder.is_dir() and not is_ours and any(folder.iterdir()):
        raise AfbError(f"{folder} already holds other files, and is not an index. Choose a new or empty folder.")
    with staged(folder / _STAGING, folder, system.identity(for_index=True), job.fresh) as staging:
        before = Catalogue.read(folder) if (folder / CATALOGUE_FILE).exists() and not job.fresh else None
        if before and before.system != system.name:
            raise AfbError(f"another afb has just made {folder}, with {before.system}. Choose another --index folder.")
        catalogue = before or Catalogue(system.name, system.version, {}, [], {})
        naming = _naming_of(folder, catalogue)
        new = _not_yet_indexed(naming.files(found), catalogue, folder)
        work = _Fingerprinting(system.blueprint, staging.absolute())
        inputs = _fingerprint_all(new, work, system, job)
        done = [file for file in new if work.facts_file(file).exists()]
        if not done and not catalogue.tracks:
            raise AfbError("none of the tracks could be read, so there is nothing to index. See the causes above.")
        facts = {
            file.id: {"file": relative_text(file.path, folder), **json.loads(work.facts_file(file).read_bytes())}
            for file in done
        }
        roots = [relative_text(root, folder) for root in naming.roots] if naming.rule == PATHS else []
        catalogue = replace(catalogue, parameters=system.parameters, id_rule=str(naming.rule), id_roots=roots)
        if not before:
            catalogue = replace(catalogue, code=code_record(system, inputs))
        if done or catalogue != before:
            catalogue = add_tracks(folder, catalogue, map(work.part, done), facts)
            if system.is_embedder and not catalogue.derived:
                catalogue = call_in_worker(partial(_with_derived, system.blueprint, folder.absolute(), catalogue))
            commit(folder, catalogue)
    duration_s = sum(track["duration_s"] for track in catalogue.tracks.values())
    size_bytes = sum((folder / name).stat().st_size for name in [CATALOGUE_FILE, *catalogue.files])
    counts = len(catalogue.tracks), len(done), duration_s, size_bytes
    return IndexRun(folder, catalogue.system, *counts, tuple(job.skipped)), inputs


def _with_derived(blueprint: Blueprint, folder: Path, catalogue: Catalogue) -> Catalogue:
    embedder, name = blueprint.build(), unused_name(folder, "derived")
    assert isinstance(embedder, Embedder)
    with blueprint.at_work("calibrating"):
        arrays = embedder.derive(Index.listed(folder, catalogue))
    write_arrays(folder / name, {}, arrays)
    return replace(catalogue, derived=name)


def _naming_of(folder: Path, catalogue: Catalogue) -> Naming:
    return Naming(
        catalogue.id_rule if catalogue.tracks else None,
        [(folder / text_to_path(root)).resolve() for root in catalogue.id_roots],
        {track_id: indexed_file(folder, catalogue, track_id).path for track_id in catalogue.tracks},
        lambda track_id, path: path.is_file() and catalogue.tracks[track_id]["crc32"] == checksum(path),
    )


def _fingerprint_all(files: Sequence[AudioFile], work: _Fingerprinting, system: System, job: Job) -> Inputs:
    ledger = system.ledger(work.staging, job)
    to_do = [file for file in files if not work.facts_file(file).exists()]
    if len(to_do) < len(files):
        say_reused(f"the fingerprints of {counted(len(files) - len(to_do), 'track')}")
    to_do.sort(key=lambda file: file_stamp(file.path)[1:2], reverse=True)  # so that no core finishes alone
    for file, (facts, events) in job.spread(
        work, to_do, "indexing", skip_unreadable=True, is_plug_in=not system.blueprint.is_built_in
    ):
        ledger.note(events)
        write_json(work.facts_file(file), facts)
    return ledger.inputs


def _not_yet_indexed(files: Sequence[AudioFile], catalogue: Catalogue, folder: Path) -> list[AudioFile]:
    for file in files:
        if not (known := catalogue.tracks.get(file.id)) or not file.path.is_file():
            continue
        if known["crc32"] != checksum(file.path) or file.audio_stream not in (None, known.get("audio_stream")):
            raise AfbError(
                f"{folder} already has another track with the ID {file.id!r} than {file.path}. Rename the new file, "
                "or build the index again with --fresh."
            )
    return [file for file in files if file.id not in catalogue.tracks]
