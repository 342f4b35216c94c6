"""Recognise IDs, which are file names or paths less their extension, after other programs have changed them."""

import re
from collections import Counter, defaultdict
from collections.abc import Collection, Iterable, Iterator, Mapping
from functools import cached_property
from pathlib import Path, PureWindowsPath

from afb.corpus.tracks import AudioFile
from afb.errors import AfbError, notices, some_of
from afb.formats.file_names import Spelling
from afb.runtime.files import path_to_text


def _without_leading_zeros(stem: str) -> str:
    number = re.fullmatch(r"([0-9]+)(\.0+)?", stem)
    return (number[1].lstrip("0") or "0") if number else stem


def possible_meanings(found: Iterable[str], known: Iterable[str]) -> dict[str, list[str]]:
    """Return, for each found ID that is not known, the known IDs that it is closest to, if there are any.

    It may have gained or lost leading folders, an extension or leading zeros. With another folder or another
    extension, it is another track.
    """
    known = set(known)
    if not (unknown_ids := sorted(set(found) - known)):
        return {}
    by_stem: defaultdict[str, list[tuple[str, Spelling]]] = defaultdict(list)
    for identifier in sorted(known):
        spelling = Spelling.normal(identifier)
        by_stem[_without_leading_zeros(spelling.stem)].append((identifier, spelling))
        if spelling.extension:  # the ID of `a.mp3.wav` is `a.mp3`
            whole = spelling._replace(stem=spelling.stem + spelling.extension, extension="")
            by_stem[whole.stem].append((identifier, whole))

    def distances(unknown_id: Spelling) -> Iterator[tuple[tuple[int, ...], str]]:
        for identifier, other in by_stem.get(_without_leading_zeros(unknown_id.stem), ()):
            if not unknown_id.has_other_folders(other) and len({unknown_id.extension, other.extension} - {""}) < 2:
                gained = len(unknown_id.folders) - len(other.folders)
                differences = unknown_id.stem != other.stem, gained < 0, max(0, gained)
                yield (*differences, unknown_id.extension != other.extension), identifier

    meanings = {}
    for unknown_id in unknown_ids:
        if near := sorted(distances(Spelling.normal(unknown_id))):
            least, _ = near[0]
            meanings[unknown_id] = [identifier for distance, identifier in near if distance == least]
    return meanings


def respellings(found: Iterable[str], known: Iterable[str], where: str) -> dict[str, str]:
    """Return, for each found ID that is not known, the known ID that it must mean. Refuse one that is ambiguous."""
    found = set(found)
    meant = {}
    spelled_as: defaultdict[str, list[str]] = defaultdict(list)
    for unknown_id, candidates in possible_meanings(found, known).items():
        written, target = Spelling.normal(unknown_id), Spelling.normal(candidates[0])
        # A file that writes some IDs exactly means another track by the same name in other folders.
        if (
            not found.isdisjoint(candidates)
            and written.folders != target.folders
            and written.extension == target.extension
        ):
            continue
        if len(candidates) > 1:
            raise AfbError(
                f"{where}: {unknown_id!r} could mean any of {some_of(map(repr, candidates))}. Write the ID exactly as "
                "it is annotated; `afb convert --references` does that for paths."
            )
        if conflicts := [
            other for other in spelled_as[candidates[0]] if written.has_other_folders(Spelling.normal(other))
        ]:
            raise AfbError(
                f"{where}: {conflicts[0]!r} and {unknown_id!r} lie in different folders, so only one can be "
                f"{candidates[0]!r}. Write that one's ID exactly as it is annotated."
            )
        meant[unknown_id] = candidates[0]
        spelled_as[candidates[0]].append(unknown_id)
    return meant


class PathFinder:
    """Finds which file a path means, when it is shortened, or from before a move, or of a converted copy."""

    def __init__(self, ids_by_path: Mapping[Path, str]) -> None:
        self._ids_by_path = ids_by_path
        self.ids = set(ids_by_path.values())

    @classmethod
    def of(cls, files: Iterable[AudioFile]) -> "PathFinder":
        return cls({file.path: file.id for file in files})

    @cached_property
    def _by_stem(self) -> dict[str, list[tuple[Spelling, str]]]:
        by_stem = defaultdict(list)
        for path, identifier in self._ids_by_path.items():
            for form in {path.absolute(), path.resolve()}:
                spelling = Spelling.normal(path_to_text(form))
                by_stem[spelling.stem].append((spelling, identifier))
        return by_stem

    def closest(self, text: str) -> list[str]:
        """Return the IDs of the files of that name whose folders agree furthest."""
        wanted = Spelling.normal(text)
        fits = [
            ((wanted.shared_folders(other), wanted == other, wanted.extension == other.extension), identifier)
            for other, identifier in self._by_stem.get(wanted.stem, ())
        ]
        best = max((fit for fit, _ in fits), default=None)
        return sorted({identifier for fit, identifier in fits if fit == best})


def ids_of_printed(printed: Collection[str], files: PathFinder | None, source: Path, noun: str) -> dict[str, str]:
    """Return the ID for each path that another program printed. One that is none of `files` stays as it is."""
    if files is None:
        return _shortened(printed)
    ids, known_ids = {}, files.ids
    for text in sorted(printed):
        candidates = files.closest(text) or sorted(known_ids & {text, Spelling.of(text).stem})[-1:]
        if len(candidates) > 1:
            raise AfbError(
                f"{source}: {text!r} could be any of {some_of(map(repr, candidates))}. Make the program print whole "
                "paths, or give the files different names."
            )
        ids[text] = candidates[0] if candidates else text
    respelled = respellings(ids.values(), known_ids, str(source))  # as in any file of results
    ids = {text: respelled.get(identifier, identifier) for text, identifier in ids.items()}
    if unknown_ids := [text for text, identifier in ids.items() if identifier not in known_ids]:
        notices.warning(
            f"{source} names {some_of(map(repr, unknown_ids))}, not among the {noun}. That counts as wrong."
        )
    return ids


def _shortened(printed: Collection[str]) -> dict[str, str]:
    """Return each path's name less its extension; or if two would share one, the paths, which scoring recognises.

    A relative name without an extension is an ID already, and its folders are a part of it.
    """
    spellings = {text: Spelling.of(text) for text in printed}
    paths = {spelling for spelling in spellings.values() if spelling.extension or spelling.folders}
    if max(Counter(spelling.stem for spelling in paths).values(), default=0) > 1:
        return {text: text for text in printed}
    names = {text: path.stem for text, path in spellings.items() if path.extension or PureWindowsPath(text).root}
    return {text: names.get(text) or text for text in printed}
