"""IDs are file names less their extension, or paths. Recognise them after other programs have mangled them."""

import os
import re
import unicodedata
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from itertools import takewhile
from pathlib import Path
from typing import NamedTuple

from afb.errors import AfbError, some_of
from afb.files import path_to_text

MEDIA_EXTENSIONS = frozenset(
    {
        *(".3gp", ".aac", ".ac3", ".aif", ".aifc", ".aiff", ".amr", ".ape", ".au", ".avi", ".caf", ".dsf"),
        *(".dts", ".eac3", ".flac", ".flv", ".gsm", ".m2ts", ".m4a", ".m4b", ".m4v", ".mka", ".mkv", ".mov"),
        *(".mp2", ".mp3", ".mp4", ".mpc", ".mpeg", ".mpg", ".oga", ".ogg", ".ogv", ".opus", ".spx", ".ts"),
        *(".tta", ".w64", ".wav", ".webm", ".wma", ".wmv", ".wv"),
    }
)


_FINGERPRINT_EXTENSIONS = (".afpt", ".afpk")  # audfprint prints these names for precomputed files


def id_of_name(name: str) -> str:
    """One part of a path, as text that a table keeps."""
    data = os.fsencode(name)
    try:
        text = data.decode("utf-8")
    except UnicodeDecodeError:
        text = data.decode("latin-1")
    return text.strip() or "_"  # tables do not keep spaces around a cell


class Spelling(NamedTuple):
    """An ID or a path, taken apart."""

    folders: tuple[str, ...]
    stem: str
    extension: str

    @staticmethod
    def of(text: str) -> "Spelling":
        *folders, name = re.split(r"[/\\]", text)
        stem, dot, extension = name.rpartition(".")
        kept = tuple(folder.strip() for folder in folders if folder not in ("", "."))
        extension = dot + extension.lower()
        if stem and (extension in MEDIA_EXTENSIONS or extension in _FINGERPRINT_EXTENSIONS):
            return Spelling(kept, stem.strip(), extension)
        return Spelling(kept, name, "")

    @staticmethod
    def normal(text: str) -> "Spelling":
        return Spelling.of(unicodedata.normalize("NFC", text))

    def shared_folders(self, other: "Spelling") -> int:
        """How many agree, counted from the file upward."""
        pairs = zip(reversed(self.folders), reversed(other.folders), strict=False)
        return len(list(takewhile(lambda pair: pair[0] == pair[1], pairs)))

    def has_other_folders(self, other: "Spelling") -> bool:
        return self.shared_folders(other) < min(len(self.folders), len(other.folders))


def _as_number(stem: str) -> str:
    number = re.fullmatch(r"([0-9]+)(\.0+)?", stem)
    return (number[1].lstrip("0") or "0") if number else stem


def possible_meanings(found: Iterable[str], known: Iterable[str]) -> dict[str, list[str]]:
    """For each found ID that is not known, the known IDs that it is closest to, if any.

    It may have gained or lost leading folders, an extension or leading zeros. With another folder or another
    extension, it is another track.
    """
    known = set(known)
    if not (strangers := sorted(set(found) - known)):
        return {}
    by_stem: defaultdict[str, list[tuple[str, Spelling]]] = defaultdict(list)
    for identifier in sorted(known):
        spelling = Spelling.normal(identifier)
        by_stem[_as_number(spelling.stem)].append((identifier, spelling))
        if spelling.extension:  # the ID of `a.mp3.wav` is `a.mp3`
            whole = spelling._replace(stem=spelling.stem + spelling.extension, extension="")
            by_stem[whole.stem].append((identifier, whole))

    def distances(stranger: Spelling) -> Iterator[tuple[tuple[int, ...], str]]:
        for identifier, other in by_stem.get(_as_number(stranger.stem), ()):
            if not stranger.has_other_folders(other) and len({stranger.extension, other.extension} - {""}) < 2:
                gained = len(stranger.folders) - len(other.folders)
                differences = stranger.stem != other.stem, gained < 0, max(0, gained)
                yield (*differences, stranger.extension != other.extension), identifier

    meanings = {}
    for stranger in strangers:
        if near := sorted(distances(Spelling.normal(stranger))):
            meanings[stranger] = [identifier for distance, identifier in near if distance == near[0][0]]
    return meanings


def respellings(found: Iterable[str], known: Iterable[str], where: str) -> dict[str, str]:
    """For each found ID that is not known, the one known ID that it can only mean."""
    found, meant, spelled_as = set(found), {}, defaultdict[str, list[str]](list)
    for stranger, candidates in possible_meanings(found, known).items():
        own, target = Spelling.normal(stranger), Spelling.normal(candidates[0])
        # A file that writes some IDs exactly means another track by the same name in other folders.
        if not found.isdisjoint(candidates) and own.folders != target.folders and own.extension == target.extension:
            continue
        if len(candidates) > 1:
            raise AfbError(
                f"{where}: {stranger!r} could mean any of {some_of(map(repr, candidates))}. Write the ID exactly as "
                "it is annotated; `afb convert --references` does that for paths."
            )
        if rivals := [other for other in spelled_as[candidates[0]] if own.has_other_folders(Spelling.normal(other))]:
            raise AfbError(
                f"{where}: {rivals[0]!r} and {stranger!r} lie in different folders, so only one can be "
                f"{candidates[0]!r}. Write that one's ID exactly as it is annotated."
            )
        meant[stranger] = candidates[0]
        spelled_as[candidates[0]].append(stranger)
    return meant


class PathFinder:
    """Which of some files a path means, when it is shortened, or from before a move, or of a converted copy."""

    def __init__(self, ids_by_path: Mapping[Path, str]) -> None:
        self._by_stem: defaultdict[str, list[tuple[Spelling, str]]] = defaultdict(list)
        for path, identifier in ids_by_path.items():
            for form in {path.absolute(), path.resolve()}:
                spelling = Spelling.normal(path_to_text(form))
                self._by_stem[spelling.stem].append((spelling, identifier))

    def closest(self, text: str) -> list[str]:
        """The IDs of the files of that name whose folders agree furthest."""
        wanted = Spelling.normal(text)
        fits = [
            ((wanted.shared_folders(other), wanted == other, wanted.extension == other.extension), identifier)
            for other, identifier in self._by_stem.get(wanted.stem, ())
        ]
        best = max(fits, default=None)
        return sorted({identifier for fit, identifier in fits if best and fit == best[0]})
