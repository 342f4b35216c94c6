"""Give each file its ID.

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

NAMES, PATHS = "names", "paths"


class Found(NamedTuple):
    path: Path
    folder: Path | None = None  # the named folder that it lies in
    id: str | None = None  # as a track list gives it
    audio_stream: int | None = None
    credits: Details = ()
    listed_in: Path | None = None


@dataclass
class _Candidate:
    found: Found
    place: Path  # absolute, with its folder's links resolved
    parts: tuple[str, ...]  # absolute, as the user sees it
    root_depth: int  # how many of its folders lie below the named one
    fixed_id: str | None
    depth: int = 0
    has_extension: bool = False

    @property
    def id(self) -> str:
        if self.fixed_id:
            return self.fixed_id
        name = self.found.path.name if self.has_extension else self.found.path.stem
        return "/".join(map(id_of_name, [*self.parts[-1 - self.depth : -1], name]))

    def lengthen(self, rivals: Sequence[Path]) -> bool:
        """Whether its ID could be made more telling."""
        if self.fixed_id:
            return False
        if self.depth < self.root_depth:
            self.depth = self.root_depth
        elif not self.has_extension and any(rival.parent == self.place.parent for rival in rivals):
            self.has_extension = True
        elif self.depth < len(self.parts) - 2:
            self.depth += 1
        else:
            return False
        return True


def place_of(path: Path) -> Path:
    return path.parent.resolve() / path.name


@dataclass
class Naming:
    """An index keeps its `rule` and `roots`, and says which IDs are `taken`, so new tracks never rename old ones."""

    rule: str | None = None
    roots: list[Path] = field(default_factory=list)  # the folders that paths count from
    taken: Mapping[str, Path] = field(default_factory=dict)
    # Whether a file is the track that has this ID, though it lies elsewhere now.
    is_same: Callable[[str, Path], bool] = lambda *_: False

    def files(self, found: Sequence[Found]) -> list[AudioFile]:
        """Sorted by ID."""
        candidates = self._candidates(found)
        clashing = (one for group in _by_id(candidates).values() if len(group) > 1 for one in group)
        example = next((one for one in clashing if not one.fixed_id), None)
        self.rule = self.rule or (PATHS if example else NAMES)
        for candidate in candidates if self.rule == PATHS else ():
            candidate.depth = candidate.root_depth
        while lengthened := self._lengthen(candidates):
            example = example or lengthened[0]
        if example and example.id not in self.taken:
            notices.info(f"some files have the same name, so IDs are paths here, such as {example.id!r}.")
        return sorted(
            AudioFile(one.id, one.found.path, one.found.audio_stream, one.found.credits) for one in candidates
        )

    def _candidates(self, found: Sequence[Found]) -> list[_Candidate]:
        ids_by_place = {place_of(path): identifier for identifier, path in self.taken.items()}
        loose = [_absolute(file.path).parent for file in found if not file.folder and not file.id]
        common = _common_folder(loose)
        distinct: dict[tuple[Path, str], _Candidate] = {}
        for file in found:
            path, place = _absolute(file.path), place_of(file.path)
            depth = 0 if file.id else self._depth(path, _absolute(file.folder) if file.folder else common)
            candidate = _Candidate(file, place, path.parts, depth, file.id or ids_by_place.get(place))
            distinct.setdefault((place.resolve(), _normal(file.id or id_of_name(path.stem))), candidate)
        return list(distinct.values())

    def _depth(self, path: Path, named: Path | None) -> int:
        for root in self.roots if self.taken else ():
            if (place := place_of(path)).is_relative_to(root):
                return min(len(place.parts) - len(root.parts) - 1, len(path.parts) - 2)
        if named and named.resolve() not in self.roots:
            self.roots.append(named.resolve())
        return len(path.parts) - len((named or path.parent).parts) - 1

    def _lengthen(self, candidates: list[_Candidate]) -> list[_Candidate]:
        """One round: those whose IDs clashed, and have been made longer."""
        lengthened = []
        for group in _by_id(candidates).values():
            places = [member.place for member in group]
            if (identifier := group[0].id) in self.taken:
                self._claim(identifier, group)
                places.append(place_of(self.taken[identifier]))
            elif len(group) == 1:
                continue
            changed = [one for one in group if one.lengthen([place for place in places if place != one.place])]
            if len(group) > 1 and not changed:
                raise AfbError(
                    f"{group[0].found.path} and {group[1].found.path} have the same ID, {identifier!r}. Give them "
                    "their own IDs in the track list."
                )
            lengthened += changed
        return lengthened

    def _claim(self, identifier: str, group: list[_Candidate]) -> None:
        """Let the file keep a taken ID that is, or might be, that very track."""
        if any(member.fixed_id for member in group):
            return
        holder = self.taken[identifier]
        heir = next((member for member in group if self.is_same(identifier, member.place)), None)
        # Such a file could be a changed version of the track as well as another one. The index refuses it.
        is_bare_name = len(group[0].found.path.parts) == 1 and not group[0].found.folder
        if not heir and (not holder.is_file() or (is_bare_name and group[0].place.name == holder.name)):
            heir = group[0]
        if heir:
            heir.fixed_id = identifier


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
    """By ID. A track list's IDs are believed; other files are known by their name and their nearest folders."""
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
