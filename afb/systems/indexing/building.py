"""Build an index, or bring one up to date with its tracks."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

from afb.corpus.naming import PATHS, Found
from afb.errors import AfbError, some_of
from afb.runtime.cache import staged
from afb.runtime.files import check_output, relative_text
from afb.runtime.workers import Job
from afb.runtime.workers.local import call_in_worker
from afb.systems.indexing.fingerprinting import SAMPLES_DIGEST, Fingerprinting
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
        is_new = job.fresh or not (folder / CATALOGUE_FILE).exists()
        empty = Catalogue(system.name, system.version, {}, [], {}, code=code_record(system))
        before = empty if is_new else Catalogue.read(folder)
        if before.system != system.name:
            raise AfbError(f"another afb has just made {folder}, with {before.system}. Choose another --index folder.")
        changes = FileComparison(folder, before, followed, job).changes(found)
        _remove_tracks(removed, changes, before, folder)
        shards, retagged = _fingerprint(Fingerprinting(system.spec, staging.absolute()), changes, before, job)
        if is_new:
            job.check_any_read(shards, "tracks")
        # No reader sees the new shards until the catalogue that lists them is committed.
        entries = {track_id: changes.entry_updates[track_id] for track_id in shards}
        after = add_tracks(folder, rename_tracks(folder, before, changes.new_ids), shards.values(), entries)
        naming = changes.naming
        after = replace(
            after,
            parameters=system.parameters,
            tracks={name: entry | changes.entry_updates.get(name, {}) for name, entry in after.tracks.items()},
            id_rule=str(naming.rule),
            id_roots=[relative_text(root, folder) for root in naming.roots] if naming.rule == PATHS else [],
        )
        if after != before:
            if system.is_embedder and after.tracks and not after.derived:
                after = call_in_worker(partial(_with_derived, system.spec, folder.absolute(), after))
            commit(folder, after)
    gone = {old_id for old_id, new_id in changes.new_ids.items() if new_id is None}
    stayed = (name for name in before.tracks if changes.new_ids.get(name, name) == name)
    retagged |= {name for name in stayed if stored_credits(before, name) != stored_credits(after, name)}
    return IndexRun(
        folder,
        after.system,
        track_count=len(after.tracks),
        added_count=len(shards.keys() - gone),
        duration_s=sum(entry["duration_s"] for entry in after.tracks.values()),
        size_bytes=sum((folder / name).stat().st_size for name in [CATALOGUE_FILE, *after.files]),
        skipped=tuple(job.skipped),
        renamed_count=changes.moved_count,
        changed_count=len(shards.keys() & gone),
        removed_count=len(gone - shards.keys()),
        retagged_count=len(retagged),
    )


def _remove_tracks(removed: Sequence[str], changes: Changes, catalogue: Catalogue, folder: Path) -> None:
    if unknown := [name for name in removed if name not in catalogue.tracks]:
        names = some_of(map(repr, unknown))
        raise AfbError(f"{folder} has no track {names}, so nothing was changed. --list has the IDs.")
    changes.new_ids |= dict.fromkeys(removed)
    changes.to_fingerprint = [file for file in changes.to_fingerprint if file.id not in removed]


def _fingerprint(
    work: Fingerprinting, changes: Changes, catalogue: Catalogue, job: Job
) -> tuple[dict[str, Path], set[str]]:
    """Complete the changes with what decoding shows. Return the new shards by ID, and the IDs of retagged files.

    A retagged file has exactly the samples of a track that would go, and takes over its fingerprint.
    """
    outgoing = defaultdict(list)  # IDs by the digest of their samples
    for old_id in (old_id for old_id, new_id in changes.new_ids.items() if new_id is None):
        outgoing[catalogue.tracks[old_id].get(SAMPLES_DIGEST, "")].append(old_id)
    entries = replace(work, known_digests=set(outgoing)).run(changes.to_fingerprint, job)
    retagged = set()
    for file in sorted(entries, key=lambda file: file.id not in changes.new_ids):
        if old_ids := outgoing[entries[file][SAMPLES_DIGEST]]:
            old_id = old_ids.pop(old_ids.index(file.id) if file.id in old_ids else 0)
            changes.new_ids[old_id] = file.id
            changes.entry_updates[file.id].setdefault("credits", {})
            retagged.add(file.id)
        elif not work.shard_file(file, entries[file]).exists():  # another file has taken that fingerprint over
            entries |= work.run([file], job)
    for file in changes.to_fingerprint:
        if file in entries:
            changes.entry_updates[file.id] = entries[file] | changes.entry_updates[file.id]
        else:
            del changes.entry_updates[file.id]
            if file.id in changes.new_ids:  # its last readable version is better than none
                changes.new_ids[file.id] = changes.new_ids[file.id] or file.id
                job.warn(f"{file.id!r} stays in the index as it was last read. To take it out, use --remove.")
    shards = {file.id: work.shard_file(file, entry) for file, entry in entries.items() if file.id not in retagged}
    return shards, retagged


def _with_derived(spec: SystemSpec, folder: Path, catalogue: Catalogue) -> Catalogue:
    """Write what an embedder derives from the whole index, such as its whitening, and return the catalogue with it."""
    embedder = spec.build()
    name = unused_name(folder, "derived")
    assert isinstance(embedder, Embedder)
    with spec.at_work("calibrating"):
        arrays = embedder.derive(Index.listed(folder, catalogue))
    write_arrays(folder / name, {}, arrays)
    return replace(catalogue, derived=name)
