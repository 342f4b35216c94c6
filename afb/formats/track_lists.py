"""Track lists: `track_id,track_file,track_duration`."""

from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

from afb.files import path_to_text, text_to_path
from afb.formats.table import Layout, read_table, write_table

TRACK_LIST = Layout("A track list", ("track_id", "track_file"), ("track_duration",))


def read_track_list(path: Path) -> list[tuple[str, Path]]:
    """Each ID with its file. Durations are left unread, since afb measures them."""
    table = read_table(path, TRACK_LIST)
    files = (locate(file, path.parent) for file in table.identifiers("track_file"))
    return list(zip(table.identifiers("track_id"), files, strict=True))


def locate(file: str, folder: Path) -> Path:
    """A listed file, looked for beside the list, then in the current folder, where Pex's lists point."""
    spellings = [text_to_path(file), text_to_path(file.replace("\\", "/"))]
    places = [folder / spelling for spelling in spellings] + spellings
    return next((place for place in places if _exists(place)), places[0])


def _exists(path: Path) -> bool:
    try:
        return path.exists()
    except OSError:  # a name too long for the file system
        return False


def write_track_list(path: Path, tracks: Iterable[Sequence[Any]]) -> None:
    """From each track's ID, file and, if known, duration. Files are written as absolute paths."""
    rows = ([track[0], path_to_text(track[1].absolute()), *(track[2:3] or [""])] for track in tracks)
    write_table(path, [*TRACK_LIST.required, *TRACK_LIST.optional], rows)
