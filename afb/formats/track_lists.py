"""Track lists: `track_id,track_file,track_duration`."""

from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

from afb.files import path_to_text, relative_text, text_to_path
from afb.formats.identifiers import MEDIA_EXTENSIONS, id_of_file
from afb.formats.table import Layout, table_of_text, write_table
from afb.formats.text import read_text

TRACK_LIST = Layout("A track list", ("track_id", "track_file"), ("track_duration",))
_LINES_TO_TELL_BY = 50


def read_track_list(path: Path) -> list[tuple[str, Path]]:
    """Each ID with its file. Durations are left unread, since afb measures them."""
    text = read_text(path)
    lines = [line.strip().strip('"') for line in text.split("\n", _LINES_TO_TELL_BY)[:_LINES_TO_TELL_BY]]
    first = next((line for line in lines if line and not line.startswith("#")), "")
    if Path(first).suffix.lower() in MEDIA_EXTENSIONS:  # a plain list, with a path a line
        names = (line.strip().strip('"') for line in text.split("\n") if not line.startswith("#"))
        return [(id_of_file(file), file) for file in (_locate(name, path.parent) for name in names if name)]
    table = table_of_text(text, str(path), TRACK_LIST)
    files = (_locate(file, path.parent) for file in table.identifiers("track_file"))
    return list(zip(table.identifiers("track_id"), files, strict=True))


def _locate(file: str, folder: Path) -> Path:
    """A listed file, looked for beside the list, then in the current folder, where Pex's lists point."""
    spellings = [text_to_path(file), text_to_path(file.replace("\\", "/"))]
    places = [folder / spelling for spelling in spellings] + spellings
    return next((place for place in places if _exists(place)), places[0])


def _exists(path: Path) -> bool:
    try:
        return path.exists()
    except OSError:  # a name too long for the file system
        return False


def write_track_list(path: Path, tracks: Iterable[Sequence[Any]], portable: bool = False) -> None:
    """From each track's ID, file and, if known, duration. Paths are absolute, or relative to the list if `portable`."""

    def named(file: Path) -> str:
        return relative_text(file, path.parent) if portable else path_to_text(file.absolute())

    rows = ([track[0], named(track[1]), *(track[2:3] or [""])] for track in tracks)
    write_table(path, [*TRACK_LIST.required, *TRACK_LIST.optional], rows)
