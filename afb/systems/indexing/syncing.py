"""Compare an index with the files as they are now: which are new, renamed, changed or gone."""

import os
import zlib
from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path
from typing import Any

from afb.corpus.credits import Credits, credits_of
from afb.corpus.naming import Found, Naming, place_of
from afb.corpus.tracks import AudioFile
from afb.errors import AfbError, counted, notices, some_of
from afb.formats.file_names import id_of_name
from afb.runtime.files import is_below, relative_text, text_to_path
from afb.runtime.staging import file_digest
from afb.runtime.workers import Job
from fingerprinters.index.catalogue import CATALOGUE_FILE, Catalogue

Facts = dict[str, Any]

# An empty subfolder that held more tracks than an album is likelier to be a disk's mount point than tidied up.
_LARGEST_ALBUM_TRACKS = 30


def checksum(path: Path) -> int:
    """Of the size and the middle, which tells files apart without reading a whole collection again."""
    size = path.stat().st_size
    with path.open("rb") as file:
        file.seek(max(0, size // 2 - 2**17))
        return zlib.crc32(file.read(2**18), size % 2**32)


def content_facts(path: Path) -> Facts:
    return {"crc32": checksum(path), "sha256": file_digest(path), "modified_ns": path.stat().st_mtime_ns}


def indexed_file(folder: Path, catalogue: Catalogue, track_id: str) -> AudioFile:
    facts = catalogue.tracks[track_id]
    path = Path(os.path.normpath(folder.resolve() / text_to_path(facts["file"])))
    return AudioFile(track_id, path, facts.get("audio_stream"))


def stored_credits(catalogue: Catalogue, track_id: str) -> Credits:
    stored = catalogue.tracks[track_id].get("credits", {})
    return Credits(*(str(stored.get(name, "")) for name in Credits._fields))


def remembered_sources(folder: Path, catalogue: Catalogue) -> list[Path]:
    names = {facts["source"] for facts in catalogue.tracks.values() if "source" in facts}
    return [Path(os.path.normpath(folder.resolve() / text_to_path(name))) for name in sorted(names)]


@dataclass
class Changes:
    naming: Naming
    to_fingerprint: list[AudioFile] = field(default_factory=list)
    new_ids: dict[str, str | None] = field(default_factory=dict)  # by old ID; None for a track that goes
    whereabouts: dict[str, Facts] = field(default_factory=dict)  # by new ID
    moved_count: int = 0


class FileComparison:
    """Only with `followed`, the folders and lists to follow, is any track replaced or removed."""

    def __init__(self, folder: Path, catalogue: Catalogue, followed: Sequence[Path] | None, job: Job) -> None:
        self._job = job
        self._folder, self._catalogue, self._is_sync = folder, catalogue, followed is not None
        self._paths = {name: indexed_file(folder, catalogue, name).path for name in catalogue.tracks}
        self._sources = [path.resolve() for path in followed or ()]
        self._holds = cache(self._reads_as)  # asked in several steps, and may read the whole file
        names = {relative_text(path, folder) for path in followed or ()}
        self._followed = {
            name
            for name, path in self._paths.items()
            if catalogue.tracks[name].get("source") in names or is_below(path, self._sources)
        }

    def changes(self, found: Sequence[Found]) -> Changes:
        by_place = {place_of(file.path): file for file in found}
        donors = self._donors(by_place)
        gone = {name for name in self._followed if self._paths[name] not in by_place}
        freed = gone | {name for name in donors.values() if self._paths[name] not in by_place}
        # A track that keeps its ID is where its file now is, which may be where another track was.
        named = [self._with_kept_id(file, donors.get(place_of(file.path))) for file in found]
        new_places = {file.id: place_of(file.path) for file in named if donors.get(place_of(file.path)) == file.id}
        naming = Naming(
            self._catalogue.id_rule if self._paths else None,
            [(self._folder / text_to_path(root)).resolve() for root in self._catalogue.id_roots],
            {name: new_places.get(name, path) for name, path in self._paths.items() if name not in freed},
            lambda name, path: path.is_file() and self._holds(name, path),
        )
        changes = Changes(naming, new_ids=dict.fromkeys(self._followed))
        for file in naming.files(named):
            self._account_for(file, by_place[place_of(file.path)], donors.pop(place_of(file.path), None), changes)
        self._check_mounted([self._paths[name] for name in gone if changes.new_ids[name] is None])
        lost = [name for name, path in self._paths.items() if name not in changes.new_ids and not path.is_file()]
        if lost and self._is_sync:
            notices.info(f"keeping {some_of(lost)}: the files are gone, but not from these folders. See --remove.")
        return changes

    def _reads_as(self, name: str, path: Path) -> bool:
        facts, modified_ns = self._catalogue.tracks[name], path.stat().st_mtime_ns
        if facts["crc32"] != checksum(path):
            return False
        if "sha256" in facts:
            return modified_ns == facts["modified_ns"] or file_digest(path) == facts["sha256"]
        # afb 0.1.0 kept only the checksum, which misses an edit that leaves the size and the middle alone.
        return not self._is_sync or modified_ns <= (self._folder / CATALOGUE_FILE).stat().st_mtime_ns

    def _is(self, name: str, file: Found | AudioFile) -> bool:
        is_same_stream = file.audio_stream in (None, self._catalogue.tracks[name].get("audio_stream"))
        return is_same_stream and self._holds(name, file.path)

    def _donors(self, by_place: dict[Path, Found]) -> dict[Path, str]:
        """For each file that has been renamed or moved, the track whose fingerprint it takes over."""
        spare, settled = defaultdict(list), set()
        for name, path in self._paths.items():
            file = by_place.get(path)
            if file and (not path.is_file() or (file.id in (None, name) and self._is(name, file))):
                settled.add(path)
            elif name in self._followed or not path.is_file():
                spare[self._catalogue.tracks[name]["crc32"]].append(name)
        donors = {}
        for place, file in by_place.items() if spare else ():
            if place not in settled and place.is_file():
                names = sorted(spare[checksum(place)], key=lambda name: self._paths[name].name != place.name)
                if donor := next((name for name in names if self._is(name, file)), None):
                    spare[checksum(place)].remove(donor)
                    donors[place] = donor
        return donors

    def _with_kept_id(self, file: Found, donor: str | None) -> Found:
        """A track that has only moved keeps its ID, as long as that is still the end of its path."""
        if not donor or file.id:
            return file
        folders = "/".join(map(id_of_name, file.path.absolute().parent.parts))
        spellings = (f"{folders}/{id_of_name(name)}" for name in (file.path.stem, file.path.name))
        return file._replace(id=donor) if any(text.endswith(f"/{donor}") for text in spellings) else file

    def _account_for(self, file: AudioFile, found: Found, donor: str | None, changes: Changes) -> None:
        is_known, is_there = file.id in self._paths, file.path.is_file()
        if not donor and is_known and (not is_there or self._is(file.id, file)):
            changes.new_ids[file.id] = changes.new_ids.get(file.id) or file.id
            if not is_there:
                self._job.skip(f"{file.path}: it is listed, but missing. {file.id!r} stays until it leaves the list.")
            if not is_there or place_of(file.path) != self._paths[file.id]:  # a copy of the indexed file
                return
        elif is_known and file.id not in self._followed and place_of(file.path) == self._paths[file.id]:
            raise AfbError(
                f"{file.path} has changed since it was indexed, if only in its tags. Add --sync to bring "
                f"{self._folder} up to date."
            )
        elif is_known and file.id != donor and file.id not in self._followed and file.id in changes.naming.taken:
            raise AfbError(
                f"{self._folder} already has another track with the ID {file.id!r} than {file.path}. If that is its "
                "new version, add --sync, or --remove the old one first. Otherwise rename the file."
            )
        elif donor:
            changes.new_ids[donor] = file.id
            changes.moved_count += 1
        else:
            changes.to_fingerprint.append(file)
        facts: Facts = {"file": relative_text(file.path, self._folder)}
        if source := found.folder or found.listed_in:
            facts["source"] = relative_text(source, self._folder)
        if is_there and self._is_sync and changes.to_fingerprint[-1:] != [file]:
            stored = self._catalogue.tracks[donor or file.id]
            facts |= {} if stored.get("modified_ns") == file.path.stat().st_mtime_ns else content_facts(file.path)
        is_new = changes.to_fingerprint[-1:] == [file]
        had_credits = not is_new and any(stored_credits(self._catalogue, donor or file.id))
        if is_there and (self._is_sync or not had_credits) and (any(credits := credits_of(file)) or had_credits):
            facts["credits"] = {name: text for name, text in credits._asdict().items() if text}
        changes.whereabouts[file.id] = facts

    def _check_mounted(self, missing: list[Path]) -> None:
        missing = [path for path in missing if not path.exists()]
        nearest = Counter(next(parent for parent in path.parents if parent.exists()) for path in missing)
        suspects = [
            folder for folder, count in nearest.items() if count > _LARGEST_ALBUM_TRACKS and not any(folder.iterdir())
        ]
        for source in self._sources if missing else ():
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
