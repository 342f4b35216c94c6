"""`afb index`: build an index, or bring one up to date with its tracks."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from afb.corpus.finding import unnamed_audio
from afb.errors import AfbError
from afb.formats.table_writing import as_spreadsheet_text
from afb.formats.track_lists import Listed
from afb.runtime.files import PathLike, Paths, as_paths
from afb.runtime.workers import Job
from afb.systems.indexing.building import IndexRun, index_files
from afb.systems.indexing.provenance import remember, stored_spec, system_of_index
from afb.systems.indexing.syncing import indexed_file, remembered_sources, stored_credits
from afb.systems.loading.describing import System, load_system
from afb.systems.loading.specs import Named, SystemSpec, as_refusals
from fingerprinters.index.catalogue import CATALOGUE_FILE, Catalogue
from fingerprinters.registry import DEFAULT_SYSTEM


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
        system: A built-in system or a plug-in, perhaps with `,key=value` after it, or a TOML file of stored
            vectors. By default the index's own, or else `triad`. In Python, also a fingerprinter object.
        parameters: Values for the system's fields.
        audio_stream: Which audio stream to use, from 1, of files that have several. By default, the player's choice.
        sync: Also fingerprint changed files again, and remove the tracks that have gone from these folders and lists.
            Without `tracks`, follow all that the index was made from.
        remove: The IDs of tracks to take out.
        fresh: Replace the index with one of just these tracks, all fingerprinted anew.
        resume: Reuse the work of plug-ins and programs too, though they declare no `files_read`.
        verify: First compare every byte of the index with its checksum, not only the files that have changed.
        threads: The number of worker processes. By default, one for each core.

    Example:
        >>> afb.index("music", "index", system="shazam", parameters={"fan_out": 5}).track_count
        >>> afb.index("music", "index", sync=True).removed_count
    """
    folder = Path(index_dir)
    job = Job(threads, fresh=fresh, resume=resume)
    sources = as_paths(tracks)
    removed = [remove] if isinstance(remove, str) else list(remove)
    if fresh and (sync or removed):
        raise AfbError("--fresh builds a new index, so --sync and --remove do not apply. Leave them or it out.")
    if fresh and not sources:
        raise AfbError("--fresh builds a new index, but no tracks are named. Name them, or leave it out.")
    if verify and (sources or sync or removed) and not (folder / CATALOGUE_FILE).exists():
        verify = False  # a new index is checked as it is written
    if verify:
        Catalogue.read(folder).check_shards(folder, every_byte=True)
    if removed or (sync and not sources):
        catalogue = Catalogue.read(folder)
        if sync and not (sources := sources or remembered_sources(folder, catalogue)):
            raise AfbError(f"{folder} does not record which folders it was made from. Name them before --sync.")
    if sync:
        _check_mounted(sources)
    found = unnamed_audio(sources, audio_stream=audio_stream) if sources or not (removed or verify) else []
    if sync and (empty := {path for path in sources if path.is_dir()} - {file.folder for file in found}):
        raise AfbError(f"{min(empty)} holds no audio now, so nothing was changed. Take its tracks out with --remove.")
    chosen = _system_for(folder, None if system is None else SystemSpec.of(system, parameters), parameters or {}, fresh)
    result = index_files(found, folder, chosen, job, sources if sync else None, removed)
    remember(folder, chosen.spec)
    return result


def _check_mounted(sources: Sequence[Path]) -> None:
    for source in sources:
        if not source.exists() or (source.is_dir() and not any(source.iterdir())):
            raise AfbError(
                f"{source} is {'empty' if source.exists() else 'missing'}, as if a disk were not mounted, so nothing "
                "was changed. Mount it, or take its tracks out with --remove."
            )


def _system_for(folder: Path, wanted: SystemSpec | None, settings: Mapping[str, Any], fresh: bool) -> System:
    """Return the system to index with: that of an existing index, or for a new one the wanted or the default."""
    if not (folder / CATALOGUE_FILE).exists() or (fresh and wanted):
        return load_system(wanted or SystemSpec(DEFAULT_SYSTEM, settings))
    catalogue = Catalogue.read(folder)
    if fresh:
        return load_system(stored_spec(folder, catalogue).with_settings(settings))
    return system_of_index(folder, catalogue, settings, wanted)


@as_refusals()
def indexed_tracks(folder: Path) -> list[Listed]:
    """Return the index's tracks as the rows of a track list, in the order of their IDs."""
    catalogue = Catalogue.read(folder)
    listed = []
    for name in sorted(catalogue.tracks):
        file = indexed_file(folder, catalogue, name)
        credits = stored_credits(catalogue, name)._asdict()
        details = tuple((column, as_spreadsheet_text(text)) for column, text in credits.items() if text)
        listed.append(Listed(name, file.path, file.audio_stream, catalogue.tracks[name]["duration_s"], details))
    return listed
