"""Build an index, or bring one up to date with its tracks."""

import difflib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

from afb.cache import staged
from afb.corpus.finding import unnamed_audio
from afb.corpus.naming import PATHS, Found
from afb.corpus.tracks import AudioFile
from afb.errors import AfbError, some_of
from afb.files import PathLike, Paths, as_paths, check_output, relative_text
from afb.formats.table_writing import as_spreadsheet_text
from afb.formats.track_lists import Listed
from afb.systems.library.fingerprinting import Fingerprinting
from afb.systems.library.provenance import code_record, remember, spec_of, system_of_index
from afb.systems.library.syncing import (
    Changes,
    FileComparison,
    indexed_file,
    remembered_sources,
    stored_credits,
)
from afb.systems.loading.describing import System, load_system
from afb.systems.loading.specs import Named, SystemSpec, as_refusals
from afb.workers import Job
from afb.workers.local import call_in_worker
from fingerprinters import Embedder, Index
from fingerprinters.index.catalogue import CATALOGUE_FILE, Catalogue
from fingerprinters.index.container import write_arrays
from fingerprinters.index.writing import add_tracks, commit, rename_tracks, unused_name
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
    renamed_count: int = 0
    changed_count: int = 0
    removed_count: int = 0
    retagged_count: int = 0


@as_refusals()
def index(
    tracks: Paths = (),
    index_dir: PathLike = "index",
    *,
    system: Named | None = None,
    parameters: Mapping[str, Any] | None = None,
    audio_stream: int | None = None,
    sync: bool = False,
    remove: str | Sequence[str] = (),
    fresh: bool = False,
    resume: bool = False,
    verify: bool = False,
    threads: int | None = None,
) -> IndexRun:
    """Build an index of tracks, add those that it lacks, or make it follow its folders.

    A file that has only been renamed, moved or retagged keeps its fingerprint. Its artist, title and ISRC are stored.

    Args:
        tracks: Folders, audio files or track lists.
        index_dir: The index's folder.
        system: A built-in system or a plug-in, perhaps with `,key=value` after it; a fingerprinter object; or a TOML
            file of stored vectors. By default the index's own, or else `triad`.
        parameters: Values for the system's fields.
        audio_stream: Which audio stream to use, from 1, of files that have several. By default, the player's choice.
        sync: Also fingerprint changed files again, and remove the tracks that have gone from these folders and lists.
            Without `tracks`, follow all that the index was made from.
        remove: The IDs of tracks to take out.
        fresh: Replace the index with one of just these tracks, all fingerprinted anew.
        resume: Reuse the work of plug-ins and programs too, though no `files_read` vouches for them.
        verify: First compare every byte of the index with its checksum, not only the files that have changed.
        threads: The number of worker processes. By default, one for each core.

    Example:
        >>> afb.index("music", "index", system="shazam", parameters={"fan_out": 5}).track_count
        >>> afb.index("music", "index", sync=True).removed_count
    """
    folder, job, sources = Path(index_dir), Job(threads, fresh=fresh, resume=resume), as_paths(tracks)
    removed = [remove] if isinstance(remove, str) else list(remove)
    if fresh and (sync or removed):
        raise AfbError("--fresh builds a new index, so --sync and --remove do not apply. Leave them or it out.")
    if verify and (sources or sync or removed) and not (folder / CATALOGUE_FILE).exists():
        verify = False  # a new index is checked as it is written
    if verify:
        Catalogue.read(folder).check_shards(folder, every_byte=True)
    if removed or (sync and not sources):
        catalogue = Catalogue.read(folder)
        if sync and not (sources := sources or remembered_sources(folder, catalogue)):
            raise AfbError(f"{folder} does not record which folders it was made from. Name them before --sync.")
    for source in sources if sync else ():
        if not source.exists() or (source.is_dir() and not any(source.iterdir())):
            raise AfbError(
                f"{source} is {'empty' if source.exists() else 'missing'}, as if a disk were not mounted, so nothing "
                "was changed. Mount it, or take its tracks out with --remove."
            )
    found = unnamed_audio(sources, audio_stream=audio_stream) if sources or not (removed or verify) else []
    for source in {path for path in sources if sync and path.is_dir()} - {file.folder for file in found}:
        raise AfbError(f"{source} holds no audio now, so nothing was changed. Take its tracks out with --remove.")
    chosen = _system_for(folder, None if system is None else SystemSpec.of(system, parameters), parameters or {}, fresh)
    result = index_files(found, folder, chosen, job, sources if sync else None, removed)
    remember(folder, chosen.spec)
    return result


def _system_for(folder: Path, wanted: SystemSpec | None, settings: Mapping[str, Any], fresh: bool) -> System:
    if not (folder / CATALOGUE_FILE).exists() or (fresh and wanted):
        return load_system(wanted or SystemSpec(DEFAULT_SYSTEM, settings))
    catalogue = Catalogue.read(folder)
    if fresh:
        return load_system(spec_of(folder, catalogue).with_settings(settings))
    return system_of_index(folder, catalogue, settings, wanted)


@as_refusals()
def index_files(
    found: Sequence[Found],
    folder: Path,
    system: System,
    job: Job,
    followed: Sequence[Path] | None = None,
    removed: Sequence[str] = (),
) -> IndexRun:
    """The system must be the one that made the index, if there is one."""
    check_output(folder / CATALOGUE_FILE)
    is_ours = (folder / CATALOGUE_FILE).exists() or (folder / _STAGING).exists()
    if folder.is_dir() and not is_ours and any(folder.iterdir()):
        raise AfbError(f"{folder} already holds other files, and is not an index. Choose a new or empty folder.")
    with staged(folder / _STAGING, folder, system.identity(for_index=True), job, system.is_vouched_for) as staging:
        before = Catalogue.read(folder) if (folder / CATALOGUE_FILE).exists() and not job.fresh else None
        if before and before.system != system.name:
            raise AfbError(f"another afb has just made {folder}, with {before.system}. Choose another --index folder.")
        catalogue = before or Catalogue(system.name, system.version, {}, [], {})
        changes = FileComparison(folder, catalogue, followed, job).changes(found)
        _leave_out(removed, changes, catalogue, folder)
        work = Fingerprinting(system.spec, staging.absolute())
        leaving = {old: catalogue.tracks[old] for old, new in changes.new_ids.items() if new is None}
        donors = work.run(changes.to_fingerprint, leaving, job)
        for file, donor in donors.items():
            changes.new_ids[donor] = file.id
            changes.whereabouts[file.id] = {"credits": {}} | (work.facts(file) or {}) | changes.whereabouts[file.id]
            changes.to_fingerprint.remove(file)
        done = {file: facts for file in changes.to_fingerprint if (facts := work.facts(file))}
        if not done and not before:
            raise AfbError("none of the tracks could be read, so there is nothing to index. See the causes above.")
        for unread in {file.id for file in changes.to_fingerprint} - {file.id for file in done}:
            del changes.whereabouts[unread]
            if unread in changes.new_ids:  # its last readable version is better than none
                changes.new_ids[unread] = changes.new_ids[unread] or unread
        gone = {old for old, new in changes.new_ids.items() if new is None}
        catalogue = _changed(folder, catalogue, changes, done, work)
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
    counts = len(catalogue.tracks), len(done) - changed, duration_s, size_bytes, tuple(job.skipped)
    retagged = {file.id for file in donors} | {
        name
        for name in (catalogue.tracks.keys() & before.tracks.keys() if before else ())
        if before
        and changes.new_ids.get(name, name) == name
        and stored_credits(before, name) != stored_credits(catalogue, name)
    }
    return IndexRun(folder, catalogue.system, *counts, changes.moved_count, changed, len(gone) - changed, len(retagged))


def _leave_out(removed: Sequence[str], changes: Changes, catalogue: Catalogue, folder: Path) -> None:
    if unknown := [name for name in removed if name not in catalogue.tracks]:
        close = difflib.get_close_matches(Path(unknown[0]).stem, catalogue.tracks, 1)
        remedy = f"Did you mean {close[0]!r}? " if close else ""
        raise AfbError(
            f"{folder} has no track {some_of(map(repr, unknown))}, so nothing was changed. {remedy}--list has the IDs."
        )
    changes.new_ids |= dict.fromkeys(removed)
    changes.to_fingerprint = [file for file in changes.to_fingerprint if file.id not in removed]


def _changed(
    folder: Path, catalogue: Catalogue, changes: Changes, done: dict[AudioFile, dict[str, Any]], work: Fingerprinting
) -> Catalogue:
    """The new shards are written, but no reader sees them yet."""
    facts = {file.id: own for file, own in done.items()}
    catalogue = add_tracks(folder, rename_tracks(folder, catalogue, changes.new_ids), map(work.part, done), facts)
    tracks = {name: known | changes.whereabouts.get(name, {}) for name, known in catalogue.tracks.items()}
    roots = [relative_text(root, folder) for root in changes.naming.roots] if changes.naming.rule == PATHS else []
    return replace(catalogue, tracks=tracks, id_rule=str(changes.naming.rule), id_roots=roots)


@as_refusals()
def indexed_tracks(folder: Path) -> list[Listed]:
    catalogue = Catalogue.read(folder)
    listed = []
    for name in sorted(catalogue.tracks):
        file, credits = indexed_file(folder, catalogue, name), stored_credits(catalogue, name)._asdict()
        details = tuple((column, as_spreadsheet_text(text)) for column, text in credits.items() if text)
        listed.append(Listed(name, file.path, file.audio_stream, catalogue.tracks[name]["duration_s"], details))
    return listed


def _with_derived(spec: SystemSpec, folder: Path, catalogue: Catalogue) -> Catalogue:
    embedder, name = spec.build(), unused_name(folder, "derived")
    assert isinstance(embedder, Embedder)
    with spec.at_work("calibrating"):
        arrays = embedder.derive(Index.listed(folder, catalogue))
    write_arrays(folder / name, {}, arrays)
    return replace(catalogue, derived=name)
