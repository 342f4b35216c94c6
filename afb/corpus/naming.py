"""Give each file its ID, and find a set's tracks again in music that has moved or grown since.

Under the rule `names`, an ID is the file's name less its extension. Where two names clash, the rule is `paths`, and
every ID is the path below the folder that was named. Files that still clash keep their extension, if they lie in one
folder, and otherwise take the folders above.
"""

import os
import unicodedata
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

from afb.corpus.ids import PathFinder
from afb.corpus.tracks import AudioFile, Track
from afb.errors import AfbError, notices, some_of
from afb.formats.file_names import Spelling, id_of_name
from afb.formats.track_lists import Details
from afb.runtime.files import path_to_text

NAMES = "names"
PATHS = "paths"


class Found(NamedTuple):
    """An audio file that the user named, directly or through a folder or a track list, before it has its ID."""

    path: Path
    folder: Path | None = None  # the named folder that it lies in
    id: str | None = None  # as a track list gives it
    audio_stream: int | None = None
    credits: Details = ()
    listed_in: Path | None = None


@dataclass
class _Candidate:
    """A file, with the parts of its path that its ID uses so far."""

    found: Found
    place: Path  # absolute, with its folder's links resolved
    parts: tuple[str, ...]  # absolute, as the user sees it
    root_depth: int  # how many of its folders lie below the named one
    fixed_id: str | None
    depth: int = 0  # how many folders the ID holds
    has_extension: bool = False

    @property
    def id(self) -> str:
        if self.fixed_id:
            return self.fixed_id
        name = self.found.path.name if self.has_extension else self.found.path.stem
        return "/".join(map(id_of_name, [*self.parts[-1 - self.depth : -1], name]))

    def lengthen_id(self, clashing_places: Sequence[Path]) -> bool:
        """Add a folder or the extension to the ID, and say whether there was any to add."""
        if self.fixed_id:
            return False
        if self.depth < self.root_depth:
            self.depth = self.root_depth
        elif not self.has_extension and any(rival.parent == self.place.parent for rival in clashing_places):
            self.has_extension = True
        elif self.depth < len(self.parts) - 2:
            self.depth += 1
        else:
            return False
        return True


def resolve_folders(path: Path) -> Path:
    """Return the absolute path, with the links among its folders resolved, but not the file's own."""
    return path.parent.resolve() / path.name


@dataclass
class Naming:
    """Gives files distinct IDs.

    An index keeps its `rule` and `roots`, and says which IDs are `taken`, so new tracks never rename old ones.
    """

    rule: str | None = None
    roots: list[Path] = field(default_factory=list)  # the folders that paths count from
    taken: Mapping[str, Path] = field(default_factory=dict)
    # Whether a file is the track that has this ID, though it lies elsewhere now.
    is_same: Callable[[str, Path], bool] = lambda *_: False

    def files(self, found: Sequence[Found]) -> list[AudioFile]:
        """Return the files with their IDs, sorted by ID."""
        candidates = self._candidates(found)
        clashing = (candidate for group in _by_id(candidates).values() if len(group) > 1 for candidate in group)
        example = next((candidate for candidate in clashing if not candidate.fixed_id), None)
        self.rule = self.rule or (PATHS if example else NAMES)
        if self.rule == PATHS:
            for candidate in candidates:
                candidate.depth = candidate.root_depth
        while lengthened := self._lengthen_clashing(candidates):
            example = example or lengthened[0]
        if example and example.id not in self.taken:
            notices.info(f"some files have the same name, so IDs are paths here, such as {example.id!r}.")
        return sorted(
            AudioFile(candidate.id, candidate.found.path, candidate.found.audio_stream, candidate.found.credits)
            for candidate in candidates
        )

    def _candidates(self, found: Sequence[Found]) -> list[_Candidate]:
        ids_by_place = {resolve_folders(path): identifier for identifier, path in self.taken.items()}
        loose = [_absolute(file.path).parent for file in found if not file.folder and not file.id]
        common = _common_folder(loose)
        distinct: dict[tuple[Path, str], _Candidate] = {}
        for file in found:
            path, place = _absolute(file.path), resolve_folders(file.path)
            depth = 0 if file.id else self._depth(path, _absolute(file.folder) if file.folder else common)
            candidate = _Candidate(file, place, path.parts, depth, file.id or ids_by_place.get(place))
            target = place.resolve() if place.is_symlink() else place
            distinct.setdefault((target, _normal(file.id or id_of_name(path.stem))), candidate)
        return list(distinct.values())

    def _depth(self, path: Path, named: Path | None) -> int:
        """Return how many folders lie between the file and its root: one that an index keeps, or the named folder."""
        if self.taken:
            for root in self.roots:
                if (place := resolve_folders(path)).is_relative_to(root):
                    return min(len(place.parts) - len(root.parts) - 1, len(path.parts) - 2)
        if named and (root := named.resolve()) not in self.roots:
            self.roots.append(root)
        return len(path.parts) - len((named or path.parent).parts) - 1

    def _lengthen_clashing(self, candidates: list[_Candidate]) -> list[_Candidate]:
        """Lengthen each ID that clashes by one step, and return the candidates that changed."""
        lengthened = []
        for group in _by_id(candidates).values():
            places = [member.place for member in group]
            if (identifier := group[0].id) in self.taken:
                self._keep_taken_id(identifier, group)
                places.append(resolve_folders(self.taken[identifier]))
            elif len(group) == 1:
                continue
            changed = [
                member for member in group if member.lengthen_id([place for place in places if place != member.place])
            ]
            if len(group) > 1 and not changed:
                raise AfbError(
                    f"{group[0].found.path} and {group[1].found.path} have the same ID, {identifier!r}. Give them "
                    "their own IDs in the track list."
                )
            lengthened += changed
        return lengthened

    def _keep_taken_id(self, identifier: str, group: list[_Candidate]) -> None:
        """Let the file keep a taken ID that is, or might be, that very track."""
        if any(member.fixed_id for member in group):
            return
        holder = self.taken[identifier]
        same_track = next((member for member in group if self.is_same(identifier, member.place)), None)
        # Such a file could be a changed version of the track as well as another one. The index refuses it.
        is_bare_name = len(group[0].found.path.parts) == 1 and not group[0].found.folder
        if not same_track and (not holder.is_file() or (is_bare_name and group[0].place.name == holder.name)):
            same_track = group[0]
        if same_track:
            same_track.fixed_id = identifier


def _by_id(candidates: Sequence[_Candidate]) -> dict[str, list[_Candidate]]:
    groups = defaultdict(list)
    for candidate in candidates:
        groups[_normal(candidate.id)].append(candidate)
    return groups


def _normal(identifier: str) -> str:
    return unicodedata.normalize("NFC", identifier)


def _absolute(path: Path) -> Path:
    return Path(os.path.normpath(path.absolute()))


def _common_folder(folders: Sequence[Path]) -> Path | None:
    try:
        return Path(os.path.commonpath(folders))
    except ValueError:  # there are none, or they are on several Windows drives
        return None


def found_again(tracks: Sequence[Track], files: Sequence[Found]) -> dict[str, Path]:
    """Return where the tracks lie among these files, by ID. A track that is not among them is left out.

    A track list's IDs are believed; other files are known by their name and their nearest folders.
    """
    listed = {file.id: file.path for file in files if file.id}
    unlisted = list({file.path.resolve(): file.path for file in files if not file.id}.values())
    finder = PathFinder({path: str(number) for number, path in enumerate(unlisted)})
    by_name = {id_of_name(path.stem): [str(number)] for number, path in enumerate(unlisted)}
    paths = {}
    for track in tracks:
        if track.id in listed:
            paths[track.id] = listed[track.id]
            continue
        numbers = finder.closest(path_to_text(track.path.resolve())) or finder.closest(track.id)
        candidates = [unlisted[int(number)] for number in numbers or by_name.get(track.id, [])]
        if Spelling.of(track.id).folders and Spelling.of(track.id).stem == Spelling.of(track.path.name).stem:
            # The ID is a path, so the name alone does not tell this track from another.
            wanted = Spelling.normal(track.id)
            candidates = [p for p in candidates if wanted.shared_folders(Spelling.normal(path_to_text(p.absolute())))]
        if len(candidates) > 1:
            raise AfbError(
                f"the set's track {track.id!r} could be any of {some_of(candidates)}. Name only the folder that has "
                "it, or give the files their IDs in a track list."
            )
        if candidates:
            paths[track.id] = candidates[0]
    return paths


_PEX_EXTENSIONS = {
    *(".aac", ".flac", ".m4a", ".mp3", ".ogg", ".opus", ".vorbis", ".wav", ".wma"),
    *(".avi", ".flv", ".mkv", ".mov", ".mp4", ".mpg", ".wmv", ".csv", ".json", ".msgpack", ".txt"),
}


def pex_id(path: Path) -> str:
    """Return the ID that Pex's scripts give: the name less every trailing extension of theirs, in lower case only."""
    name = Path(path.name)
    while name.suffix in _PEX_EXTENSIONS:
        name = Path(name.stem)
    return id_of_name(name.name)


def with_pex_ids(paths: Sequence[Path]) -> list[AudioFile]:
    """Return the files with Pex's IDs, in the order given. Refuse two that would share one."""
    files: dict[str, AudioFile] = {}
    for path in paths:
        first = files.setdefault(pex_id(path), AudioFile(pex_id(path), path))
        if first.path.resolve() != path.resolve():
            raise AfbError(
                f"{first.path} and {path} would both get the ID {first.id!r}, and be scored as one track. Rename one, "
                "or list them with `afb tracks`, which tells them apart."
            )
    return list(files.values())
