"""Compare an index with the files as they are now: which are new, renamed, changed or gone."""

import os
from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from pathlib import Path
from typing import Any

from afb.corpus.credits import Credits, read_credits
from afb.corpus.naming import Found, Naming, resolve_folders
from afb.corpus.tracks import AudioFile
from afb.errors import AfbError, counted
from afb.formats.file_names import id_of_name
from afb.runtime.files import is_below, relative_text, text_to_path
from afb.runtime.staging import checksum, digest, file_digest, tree_stamps
from afb.runtime.workers import Job
from fingerprinters.index.catalogue import CATALOGUE_FILE, Catalogue

Entry = dict[str, Any]  # what the catalogue stores of one track

# An empty subfolder that held more tracks than an album is likelier to be a disk's mount point than tidied up.
_LARGEST_ALBUM_TRACKS = 30


def content_fields(path: Path) -> Entry:
    """Return the fields of a catalogue entry that show whether the file has changed."""
    return _read_content(path, digest(tree_stamps([path])))


@lru_cache(2**17)
def _read_content(path: Path, stamp: str) -> Entry:
    modified_ns = path.stat().st_mtime_ns
    return {"crc32": checksum(path), "sha256": file_digest(path), "modified_ns": modified_ns, "stamp": stamp}


def has_stamp(entry: Entry, path: Path) -> bool:
    return entry.get("stamp") == digest(tree_stamps([path]))


def has_content(entry: Entry, path: Path) -> bool:
    """Return whether the file has the bytes from which a track was indexed. It is read only if its stamp is new."""
    if has_stamp(entry, path):
        return True
    is_alike = path.is_file() and entry["crc32"] == checksum(path)
    return is_alike and ("sha256" not in entry or entry["sha256"] == content_fields(path)["sha256"])


def indexed_file(folder: Path, catalogue: Catalogue, track_id: str) -> AudioFile:
    entry = catalogue.tracks[track_id]
    path = Path(os.path.normpath(folder.resolve() / text_to_path(entry["file"])))
    return AudioFile(track_id, path, entry.get("audio_stream"))


def stored_credits(catalogue: Catalogue, track_id: str) -> Credits:
    stored = catalogue.tracks[track_id].get("credits", {})
    return Credits(*(str(stored.get(name, "")) for name in Credits._fields))


def remembered_sources(folder: Path, catalogue: Catalogue) -> list[Path]:
    """Return the folders and track lists from which the index was made."""
    names = {entry["source"] for entry in catalogue.tracks.values() if "source" in entry}
    return [Path(os.path.normpath(folder.resolve() / text_to_path(name))) for name in sorted(names)]


@dataclass
class Changes:
    """What must be done to bring an index up to date."""

    naming: Naming
    to_fingerprint: list[AudioFile] = field(default_factory=list)
    new_ids: dict[str, str | None] = field(default_factory=dict)  # by old ID; None for a track that goes
    entry_updates: dict[str, Entry] = field(default_factory=dict)  # by new ID
    moved_count: int = 0


class FileComparison:
    """Compares files with a catalogue. Tracks are replaced or removed only if there are `followed` folders or lists."""

    def __init__(self, folder: Path, catalogue: Catalogue, followed: Sequence[Path] | None, job: Job) -> None:
        self._job = job
        self._folder = folder
        self._catalogue = catalogue
        self._is_sync = followed is not None
        self._paths = {name: indexed_file(folder, catalogue, name).path for name in catalogue.tracks}
        self._sources = [path.resolve() for path in followed or ()]
        names = {relative_text(path, folder) for path in followed or ()}
        self._followed = {
            name
            for name, path in self._paths.items()
            if catalogue.tracks[name].get("source") in names or is_below(path, self._sources)
        }

    def changes(self, found: Sequence[Found]) -> Changes:
        by_place = {resolve_folders(file.path): file for file in found}
        old_ids = self._moved_tracks(by_place)
        gone = {name for name in self._followed if self._paths[name] not in by_place}
        freed = gone | {name for name in old_ids.values() if self._paths[name] not in by_place}
        # A track that keeps its ID is where its file now is, which may be where another track was.
        named = [self._with_kept_id(file, old_ids.get(resolve_folders(file.path))) for file in found]
        new_places = {
            file.id: resolve_folders(file.path) for file in named if old_ids.get(resolve_folders(file.path)) == file.id
        }
        naming = Naming(
            self._catalogue.id_rule if self._paths else None,
            [(self._folder / text_to_path(root)).resolve() for root in self._catalogue.id_roots],
            {name: new_places.get(name, path) for name, path in self._paths.items() if name not in freed},
            self._has_bytes,
        )
        changes = Changes(naming, new_ids=dict.fromkeys(self._followed))
        for file in naming.files(named):
            self._record_change(
                file, by_place[resolve_folders(file.path)], old_ids.pop(resolve_folders(file.path), None), changes
            )
        self._check_mounted([self._paths[name] for name in gone if changes.new_ids[name] is None])
        return changes

    def _has_bytes(self, name: str, path: Path) -> bool:
        if not has_content(entry := self._catalogue.tracks[name], path):
            return False
        # afb 0.1.0 kept only the checksum, which misses an edit that leaves the size and the middle alone.
        is_doubtful = self._is_sync and "sha256" not in entry
        return not is_doubtful or path.stat().st_mtime_ns <= (self._folder / CATALOGUE_FILE).stat().st_mtime_ns

    def _has_audio(self, name: str, file: Found | AudioFile) -> bool:
        is_same_stream = file.audio_stream in (None, self._catalogue.tracks[name].get("audio_stream"))
        return is_same_stream and self._has_bytes(name, file.path)

    def _moved_tracks(self, by_place: dict[Path, Found]) -> dict[Path, str]:
        """Return, for each file that has been renamed or moved, the ID of the track whose fingerprint it takes over."""
        unclaimed = defaultdict(list)  # IDs by checksum
        settled = set()  # paths that still hold their track
        for name, path in self._paths.items():
            file = by_place.get(path)
            if file and (not path.is_file() or (file.id in (None, name) and self._has_audio(name, file))):
                settled.add(path)
            elif name in self._followed or not path.is_file():
                unclaimed[self._catalogue.tracks[name]["crc32"]].append(name)
        if not unclaimed:
            return {}
        old_ids = {}
        for place, file in by_place.items():
            if place not in settled and place.is_file():
                names = sorted(unclaimed[checksum(place)], key=lambda name: self._paths[name].name != place.name)
                if old_id := next((name for name in names if self._has_audio(name, file)), None):
                    unclaimed[checksum(place)].remove(old_id)
                    old_ids[place] = old_id
        return old_ids

    def _with_kept_id(self, file: Found, old_id: str | None) -> Found:
        """Return the file with its old ID, if it has only moved and that ID is still the end of its path."""
        if not old_id or file.id:
            return file
        folders = "/".join(map(id_of_name, file.path.absolute().parent.parts))
        spellings = (f"{folders}/{id_of_name(name)}" for name in (file.path.stem, file.path.name))
        return file._replace(id=old_id) if any(text.endswith(f"/{old_id}") for text in spellings) else file

    def _record_change(self, file: AudioFile, found: Found, old_id: str | None, changes: Changes) -> None:
        """Add to `changes` what this file needs: nothing, a new ID, a fingerprint, or an update of its entry."""
        is_known = file.id in self._paths
        is_there = file.path.is_file()
        if not old_id and is_known and (not is_there or self._has_audio(file.id, file)):
            changes.new_ids[file.id] = changes.new_ids.get(file.id) or file.id
            if not is_there:
                self._job.skip(f"{file.path}: it is listed, but missing. {file.id!r} stays until it leaves the list.")
            if not is_there or resolve_folders(file.path) != self._paths[file.id]:  # a copy of the indexed file
                return
        elif is_known and file.id not in self._followed and resolve_folders(file.path) == self._paths[file.id]:
            raise AfbError(
                f"{file.path} has changed since it was indexed, if only in its tags. Add --sync to bring "
                f"{self._folder} up to date."
            )
        elif is_known and file.id != old_id and file.id not in self._followed and file.id in changes.naming.taken:
            raise AfbError(
                f"{self._folder} already has another track with the ID {file.id!r} than {file.path}. If that is its "
                "new version, add --sync, or --remove the old one first. Otherwise rename the file."
            )
        elif old_id:
            changes.new_ids[old_id] = file.id
            changes.moved_count += 1
        else:
            changes.to_fingerprint.append(file)
        entry: Entry = {"file": relative_text(file.path, self._folder)}
        if source := found.folder or found.listed_in:
            entry["source"] = relative_text(source, self._folder)
        stored = {} if changes.to_fingerprint[-1:] == [file] else self._catalogue.tracks[old_id or file.id]
        if stored and (self._is_sync or "sha256" in stored) and not has_stamp(stored, file.path):
            entry |= content_fields(file.path)  # so that the next run need not read it again
        had_credits = any(stored.get("credits", {}).values())
        may_be_new = self._is_sync or file.credits or not had_credits  # a list's names change, and its files do not
        if is_there and may_be_new and (any(credits := read_credits(file)) or had_credits):
            entry["credits"] = {name: text for name, text in credits._asdict().items() if text}
        changes.entry_updates[file.id] = entry

    def _check_mounted(self, missing: list[Path]) -> None:
        """Refuse to remove tracks whose files seem to be missing only because a disk is not mounted."""
        missing = [path for path in missing if not path.exists()]
        if not missing:
            return
        nearest = Counter(next(parent for parent in path.parents if parent.exists()) for path in missing)
        suspects = [
            folder for folder, count in nearest.items() if count > _LARGEST_ALBUM_TRACKS and not any(folder.iterdir())
        ]
        for source in self._sources:
            entries = (Path(root, name) for root, folders, names in os.walk(source) for name in folders + names)
            for link in (entry for entry in entries if entry.is_symlink()):
                is_void = not link.exists() or (link.is_dir() and not any(link.iterdir()))
                if is_void and any(link.resolve() in path.parents for path in missing):
                    suspects.append(link)
        if suspects:
            raise AfbError(
                f"{suspects[0]} is empty or missing, as if a disk were not mounted, so nothing was changed. Mount "
                f"it; or delete the folder, and --sync will remove {counted(len(missing), 'track')}."
            )
