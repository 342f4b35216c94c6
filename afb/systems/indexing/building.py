"""Build an index, or bring one up to date with its tracks."""

import difflib
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

from afb.corpus.naming import PATHS, Found
from afb.corpus.tracks import AudioFile
from afb.errors import AfbError, some_of
from afb.runtime.cache import staged
from afb.runtime.files import check_output, relative_text
from afb.runtime.workers import Job
from afb.runtime.workers.local import call_in_worker
from afb.systems.indexing.fingerprinting import Fingerprinting
from afb.systems.indexing.provenance import code_record
from afb.systems.indexing.syncing import Changes, FileComparison, stored_credits
from afb.systems.loading.describing import System
from afb.systems.loading.specs import SystemSpec, as_refusals
from fingerprinters import Embedder, Index
from fingerprinters.index.catalogue import CATALOGUE_FILE, Catalogue
from fingerprinters.index.container import write_arrays
from fingerprinters.index.writing import add_tracks, commit, rename_tracks, unused_name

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
    renamed_count: int = 0
    changed_count: int = 0
    removed_count: int = 0
    retagged_count: int = 0


@as_refusals()
def index_files(
    found: Sequence[Found],
    folder: Path,
    system: System,
    job: Job,
    followed: Sequence[Path] | None = None,
    removed: Sequence[str] = (),
) -> IndexRun:
    """Make the index in `folder` hold these files. If it exists, `system` must be the one that made it.

    `followed` are the folders and lists to keep it in step with, as by `--sync`. `removed` are IDs to take out.
    """
    check_output(folder / CATALOGUE_FILE)
    is_ours = (folder / CATALOGUE_FILE).exists() or (folder / _STAGING).exists()
    if folder.is_dir() and not is_ours and any(folder.iterdir()):
        raise AfbError(f"{folder} already holds other files, and is not an index. Choose a new or empty folder.")
    with staged(folder / _STAGING, folder, system.identity(for_index=True), job, system.declares_inputs) as staging:
        before = Catalogue.read(folder) if (folder / CATALOGUE_FILE).exists() and not job.fresh else None
        if before and before.system != system.name:
            raise AfbError(f"another afb has just made {folder}, with {before.system}. Choose another --index folder.")
        catalogue = before or Catalogue(system.name, system.version, {}, [], {})
        changes = FileComparison(folder, catalogue, followed, job).changes(found)
        _remove_tracks(removed, changes, catalogue, folder)
        work = Fingerprinting(system.spec, staging.absolute())
        outgoing = {old: catalogue.tracks[old] for old, new in changes.new_ids.items() if new is None}
        old_ids = work.run(changes.to_fingerprint, outgoing, job)
        for file, old_id in old_ids.items():
            changes.new_ids[old_id] = file.id
            changes.entry_updates[file.id] = {"credits": {}} | (work.entry(file) or {}) | changes.entry_updates[file.id]
            changes.to_fingerprint.remove(file)
        done = {file: entry for file in changes.to_fingerprint if (entry := work.entry(file))}
        if not done and not before:
            raise AfbError("none of the tracks could be read, so there is nothing to index. See the causes above.")
        for unread in {file.id for file in changes.to_fingerprint} - {file.id for file in done}:
            del changes.entry_updates[unread]
            if unread in changes.new_ids:  # its last readable version is better than none
                changes.new_ids[unread] = changes.new_ids[unread] or unread
        gone = {old for old, new in changes.new_ids.items() if new is None}
        catalogue = _apply_changes(folder, catalogue, changes, done, work)
        catalogue = replace(
            catalogue, parameters=system.parameters, code=before.code if before else code_record(system)
        )
        if catalogue != before:
            if system.is_embedder and catalogue.tracks and not catalogue.derived:
                catalogue = call_in_worker(partial(_with_derived, system.spec, folder.absolute(), catalogue))
            commit(folder, catalogue)
    duration_s = sum(track["duration_s"] for track in catalogue.tracks.values())
    size_bytes = sum((folder / name).stat().st_size for name in [CATALOGUE_FILE, *catalogue.files])
    changed = sum(file.id in gone for file in done)
    retagged = {file.id for file in old_ids}
    if before:
        retagged |= {
            name
            for name in catalogue.tracks.keys() & before.tracks.keys()
            if changes.new_ids.get(name, name) == name
            and stored_credits(before, name) != stored_credits(catalogue, name)
        }
    return IndexRun(
        folder,
        catalogue.system,
        track_count=len(catalogue.tracks),
        added_count=len(done) - changed,
        duration_s=duration_s,
        size_bytes=size_bytes,
        skipped=tuple(job.skipped),
        renamed_count=changes.moved_count,
        changed_count=changed,
        removed_count=len(gone) - changed,
        retagged_count=len(retagged),
    )


def _remove_tracks(removed: Sequence[str], changes: Changes, catalogue: Catalogue, folder: Path) -> None:
    if unknown := [name for name in removed if name not in catalogue.tracks]:
        close = difflib.get_close_matches(Path(unknown[0]).stem, catalogue.tracks, 1)
        remedy = f"Did you mean {close[0]!r}? " if close else ""
        raise AfbError(
            f"{folder} has no track {some_of(map(repr, unknown))}, so nothing was changed. {remedy}--list has the IDs."
        )
    changes.new_ids |= dict.fromkeys(removed)
    changes.to_fingerprint = [file for file in changes.to_fingerprint if file.id not in removed]


def _apply_changes(
    folder: Path, catalogue: Catalogue, changes: Changes, done: dict[AudioFile, dict[str, Any]], work: Fingerprinting
) -> Catalogue:
    """Write the new shards, and return the catalogue that lists them. No reader sees them until it is committed."""
    entries = {file.id: entry for file, entry in done.items()}
    catalogue = add_tracks(folder, rename_tracks(folder, catalogue, changes.new_ids), map(work.part, done), entries)
    tracks = {name: known | changes.entry_updates.get(name, {}) for name, known in catalogue.tracks.items()}
    roots = [relative_text(root, folder) for root in changes.naming.roots] if changes.naming.rule == PATHS else []
    return replace(catalogue, tracks=tracks, id_rule=str(changes.naming.rule), id_roots=roots)


def _with_derived(spec: SystemSpec, folder: Path, catalogue: Catalogue) -> Catalogue:
    """Write what an embedder derives from the whole index, such as its whitening, and return the catalogue with it."""
    embedder = spec.build()
    name = unused_name(folder, "derived")
    assert isinstance(embedder, Embedder)
    with spec.at_work("calibrating"):
        arrays = embedder.derive(Index.listed(folder, catalogue))
    write_arrays(folder / name, {}, arrays)
    return replace(catalogue, derived=name)
