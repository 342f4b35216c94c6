"""Turn folders, audio files and track lists into one list of files with distinct IDs."""

import os
import unicodedata
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from afb.errors import AfbError, counted, notices, some_of
from afb.files import Paths, as_paths
from afb.formats.identifiers import MEDIA_EXTENSIONS, id_of_file
from afb.formats.track_lists import read_track_list

_TABLE_EXTENSIONS = (".csv", ".tsv", ".txt", ".lst", ".list", ".gz")


class AudioFile(NamedTuple):
    id: str
    path: Path


def find_audio(sources: Paths, noun: str = "tracks") -> list[AudioFile]:
    """Sorted by ID, so that the order of the arguments never changes a result."""
    paths = as_paths(sources)
    by_id: dict[str, AudioFile] = {}
    for path in paths:
        for file in _files_of(path):
            first = by_id.setdefault(unicodedata.normalize("NFC", file.id), file)
            if first is not file and first.path.resolve() != file.path.resolve():
                raise AfbError(
                    f"{first.path} and {file.path} have the same ID, {file.id!r}. Rename one, or give them "
                    "their own IDs in a track list."
                )
    if not by_id:
        raise AfbError(
            f"found no {noun} in {some_of(paths) or 'an empty list'}. Name audio files, folders that hold some, "
            "or a track list."
        )
    return sorted(by_id.values())


def _files_of(source: Path) -> Iterator[AudioFile]:
    if source.is_dir():
        yield from (AudioFile(id_of_file(path), path) for path in media_in(source))
    elif not source.exists():
        raise AfbError(f"{source} does not exist. Name a local audio file, a folder or a track list.")
    elif source.suffix.lower() in _TABLE_EXTENSIONS:
        yield from map(AudioFile._make, read_track_list(source))
    else:
        yield AudioFile(id_of_file(source), source)


def media_in(folder: Path) -> list[Path]:
    """Searched in depth, through links. Hidden files, such as macOS's `._song.mp3`, do not count."""

    def refuse(error: OSError) -> None:
        raise error

    media: list[Path] = []
    others: list[Path] = []
    visited = set()
    for root, folders, names in os.walk(folder, followlinks=True, onerror=refuse):
        if (real := os.path.realpath(root)) in visited:
            folders.clear()
            continue
        visited.add(real)
        folders[:] = sorted(name for name in folders if not _is_hidden(name))
        for path in (Path(root, name) for name in sorted(names) if not _is_hidden(name)):
            (media if path.suffix.lower() in MEDIA_EXTENSIONS else others).append(path)
    if others:
        kinds = some_of(sorted({path.suffix or path.name for path in others}), 5)
        notices.info(f"{folder}: left out {counted(len(others), 'file')} without a media extension ({kinds}).")
    return media


def _is_hidden(name: str) -> bool:
    return name.startswith(".") and not name.startswith("..")  # "...And Justice" is a title
