"""Find audio files: in folders, in track lists, and in the Free Music Archive's `raw_tracks.csv`."""

import os
import re
from collections.abc import Iterator, Sequence
from pathlib import Path

from afb.corpus.naming import Found, Naming
from afb.corpus.tracks import AudioFile
from afb.errors import AfbError, counted, notices, some_of
from afb.formats.table import TableKind, read_table
from afb.formats.track_lists import PLAYLIST_EXTENSIONS, Details, further_columns, read_track_list
from afb.runtime.files import MEDIA_EXTENSIONS, Paths, as_paths, is_dash, is_stream

_TABLE_EXTENSIONS = (".csv", ".tsv", ".txt", ".lst", ".list", ".gz", *PLAYLIST_EXTENSIONS)
_ADDRESS = re.compile(r"[a-z][a-z0-9+]+:/")  # a Path keeps only one of the two slashes


def find_audio(sources: Paths, noun: str = "tracks", audio_stream: int | None = None) -> list[AudioFile]:
    """Return the files with distinct IDs, sorted by ID so that the order of the arguments changes no result."""
    return Naming().files(unnamed_audio(sources, noun, audio_stream))


def find_queries(sources: Paths, audio_stream: int | None = None) -> list[AudioFile]:
    """Return the files, and then any pipes. `-` is standard input."""
    paths = as_paths(sources)
    pipes = [
        AudioFile("stdin" if is_dash(p) else p.stem, p, audio_stream) for p in dict.fromkeys(paths) if is_stream(p)
    ]
    others = [path for path in paths if not is_stream(path)]
    queries = (find_audio(others, "queries", audio_stream) if others or not pipes else []) + pipes
    if len({query.id for query in queries}) < len(queries):
        raise AfbError("a pipe has the same name as another query. Rename one, or give the pipe on its own.")
    return queries


def unnamed_audio(sources: Paths, noun: str = "tracks", audio_stream: int | None = None) -> list[Found]:
    """Return the files before they get their IDs. `audio_stream` is for those whose track list gives none."""
    if audio_stream is not None and audio_stream < 1:
        raise AfbError(f"--audio-stream is {audio_stream}. Count the audio streams from 1.")
    paths = as_paths(sources)
    found = [file for path in paths for file in _files_in(path)]
    if not found:
        raise AfbError(
            f"found no {noun} in {some_of(paths) or 'an empty list'}. Name audio files, folders that hold some, "
            "or a track list."
        )
    return [file._replace(audio_stream=file.audio_stream or audio_stream) for file in found]


def _files_in(source: Path) -> Iterator[Found]:
    if source.is_dir():
        yield from (Found(path, folder=source) for path in media_in(source))
    elif not source.exists():
        if _ADDRESS.match(source.as_posix()):
            raise AfbError(
                f"{source} looks like an address, and afb opens none. Download it, or for a query, pipe it in: "
                "ffmpeg -i ADDRESS -f wav - | afb identify -"
            )
        raise AfbError(f"{source} does not exist. Name a local audio file, a folder or a track list.")
    elif source.suffix.lower() in _TABLE_EXTENSIONS:
        yield from (
            Found(row.path, None, row.id, row.audio_stream, row.details, source) for row in read_track_list(source)
        )
    else:
        yield Found(source)


def media_in(folder: Path, companion_extension: str | None = None) -> list[Path]:
    """Return the media files at any depth, following links, but no hidden ones, such as macOS's `._song.mp3`.

    Other files get a notice, except those with `companion_extension`, which the caller reads itself.
    """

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
    if others := [path for path in others if path.suffix != companion_extension]:
        kinds = some_of(sorted({path.suffix or path.name for path in others}), 5)
        notices.info(f"{folder}: left out {counted(len(others), 'file')} without a media extension ({kinds}).")
    return media


def _is_hidden(name: str) -> bool:
    return name.startswith(".") and not name.startswith("..")  # "...And Justice" is a title


_FMA_TRACKS = TableKind(
    "FMA's raw_tracks.csv", ("track_id", "license_url"), ("license_image_file_large",), free_text=True
)
_FREE_LICENCE_IMAGES = ("by", "by-sa", "cc-zero", "publicdomain")
_FREE_LICENCE_ADDRESSES = ("artlibre.org/licence/lal/en", "creativecommons.org/licenses/sampling+/1.0")


def fma_files(tables: Sequence[Path], folder: Path, all_columns: bool = False) -> list[AudioFile]:
    """Return FMA's permissively licensed tracks in the tables' order, with their credits or all their columns."""
    rows = dict(row for table in tables for row in _free_tracks(table, all_columns))
    free = [AudioFile(name, folder / name[:3] / f"{name}.mp3", None, details) for name, details in rows.items()]
    present = [file for file in free if file.path.is_file()]  # most downloads are subsets of FMA
    if not present:
        raise AfbError(
            f"{folder} has none of the {len(free):,} permissively licensed tracks. Name fma_full or the like."
        )
    return present


def _free_tracks(path: Path, all_columns: bool) -> Iterator[tuple[str, Details]]:
    """Yield the ID and the details of each track under a permissive licence."""
    table = read_table(path, _FMA_TRACKS)
    details = further_columns(table, all_columns)
    rows = zip(
        table.numbers("track_id"), table.texts("license_image_file_large"), table.texts("license_url"), strict=True
    )
    for row, (number, image, address) in enumerate(rows):
        if number is None or not number.is_integer() or number < 0:
            table.refuse(row, "track_id", "this is not one of FMA's track numbers. Use its raw_tracks.csv as it is.")
        licence = re.sub(r"^https?://", "", image or address).rstrip("/")
        if (image and Path(licence).stem in _FREE_LICENCE_IMAGES) or licence in _FREE_LICENCE_ADDRESSES:
            yield f"{int(number):06d}", details[row]
