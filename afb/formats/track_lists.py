"""Track lists: `track_id,track_file,track_duration`, and perhaps `audio_stream`."""

import os
import re
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import NamedTuple
from urllib.parse import unquote

from afb.errors import AfbError
from afb.formats.table import Table, TableKind, table_of_text
from afb.formats.table_writing import write_table
from afb.formats.text import read_text
from afb.runtime.files import MEDIA_EXTENSIONS, path_to_text, relative_text, text_to_path

TRACK_LIST = TableKind("A track list", ("track_id", "track_file"), ("track_duration", "audio_stream"), free_text=True)
_CREDIT_COLUMN = re.compile(
    r"(?i)(track[_ ]|album_|playlist_)?title|artist([_ ]name|_url)?|isrc|composer|track_url|licen[cs]e(_title|_url)?"
    r"|started|start([_ ]?time)?|recording[_ ]?start"  # of a recording
)
PLAYLIST_EXTENSIONS = (".m3u", ".m3u8")
_LINES_TO_TELL_BY = 50
_EXTINF = re.compile(r'(?i)#EXTINF:(?:[^,"]|"[^"]*")*,(.*)')  # a length and any attributes come before the title
_FILE_URL = re.compile(r"(?i)file:(?://(?![a-z]:)(?P<host>[^/]*)|//)?(?P<path>.*)")


Details = tuple[tuple[str, str], ...]  # further columns, each with its cell


class Listed(NamedTuple):
    id: str | None  # a plain list gives none
    path: Path
    audio_stream: int | None = None
    duration_s: float | None = None  # only written: afb measures durations
    details: Details = ()


def further_columns(table: Table, all_columns: bool) -> list[Details]:
    """Return each row's further columns: all of them, or only those that credit the music."""
    known = (*TRACK_LIST.required, *TRACK_LIST.optional)
    names = [name for name in table.columns if name not in known and (all_columns or _CREDIT_COLUMN.fullmatch(name))]
    return [tuple((name, table.columns[name][row]) for name in names) for row in range(len(table))]


def read_track_list(path: Path) -> list[Listed]:
    text = read_text(path)
    if path.suffix.lower() in PLAYLIST_EXTENSIONS:
        return list(_playlist_entries(text, path))
    lines = [line.strip().strip('"') for line in text.split("\n", _LINES_TO_TELL_BY)[:_LINES_TO_TELL_BY]]
    first = next((line for line in lines if line and not line.startswith("#")), "")
    if Path(first).suffix.lower() in MEDIA_EXTENSIONS:  # a plain list, with a path a line
        names = (line.strip().strip('"') for line in text.split("\n") if not line.startswith("#"))
        return [Listed(None, _locate(name, path.parent)) for name in names if name]
    table = table_of_text(text, str(path), TRACK_LIST)
    streams = table.numbers("audio_stream")
    for row, stream in enumerate(streams):
        if stream is not None and not (stream.is_integer() and stream >= 1):
            table.refuse(row, "audio_stream", f"{stream:g} is not a stream's number. Count them from 1.")
    ids, files = table.identifiers("track_id"), table.identifiers("track_file")
    return [
        Listed(track_id, _locate(file, path.parent), None if stream is None else int(stream), details=credits)
        for track_id, file, stream, credits in zip(ids, files, streams, further_columns(table, False), strict=True)
    ]


def _playlist_entries(text: str, path: Path) -> Iterator[Listed]:
    details: Details = ()
    for number, line in enumerate(map(str.strip, text.split("\n")), 1):
        if line.startswith("#EXT-X-") or re.match(r"(?i)(?!file:)[a-z][a-z0-9+]+://", line):
            raise AfbError(
                f"{path}, line {number}: this is a stream, and afb opens no address. List local files, or for a "
                "query, pipe it in: ffmpeg -i ADDRESS -f wav - | afb identify -"
            )
        if info := _EXTINF.match(line):
            details = (("playlist_title", info[1].strip()),)
        elif line and not line.startswith("#"):
            url = _FILE_URL.fullmatch(line.replace("\\", "/"))
            file = _path_of_url(url["host"], url["path"]) if url else _locate(line, path.parent, may_be_quoted=True)
            yield Listed(None, file, details=details)
            details = ()


def _path_of_url(host: str | None, quoted_path: str) -> Path:
    """Return the file that a `file:` URL means. With a host it is //host/share/..., which on Windows is a UNC path."""
    path = _unquoted(quoted_path)
    if host and host.lower() != "localhost":
        return Path(f"//{host}{path}")
    return Path(re.sub(r"^/(?=[A-Za-z]:)", "", path) if os.name == "nt" else path)


def _unquoted(text: str) -> str:
    return unquote(text, errors="surrogateescape")


def _locate(file: str, folder: Path, may_be_quoted: bool = False) -> Path:
    """Return a listed file. It is looked for beside the list, then in the current folder, where Pex's lists point."""
    spellings = [text_to_path(file), text_to_path(file.replace("\\", "/"))]
    if may_be_quoted:  # VLC writes a space as %20, even in a relative path
        spellings.append(Path(_unquoted(file)))
    places = [folder / spelling for spelling in spellings] + spellings
    return next(filter(os.path.exists, places), places[0])  # Path.exists raises for a name that is too long


def write_track_list(path: Path, tracks: Iterable[Listed], portable: bool = False) -> None:
    """Paths are as given, or relative to the list if `portable`. Their slashes suit any system."""
    rows = [
        {
            "track_id": track.id,
            "track_file": relative_text(track.path, path.parent) if portable else path_to_text(track.path.as_posix()),
            "track_duration": track.duration_s,
            **({"audio_stream": track.audio_stream} if track.audio_stream else {}),
            **dict(track.details),
        }
        for track in tracks
    ]
    columns = list(dict.fromkeys([*TRACK_LIST.required, "track_duration", *(name for row in rows for name in row)]))
    write_table(path, columns, ([row.get(column) for column in columns] for row in rows))
