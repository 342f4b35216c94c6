"""A track's title, artist and ISRC: from its track list, or else from its tags, or else from its playlist."""

import re
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from afb.corpus.tracks import AudioFile
from afb.errors import AfbError
from afb.formats.table_writing import from_spreadsheet_text

_COLUMNS = {
    "title": "title",
    "tracktitle": "title",
    "artist": "artist",
    "artistname": "artist",
    "isrc": "isrc",
    "playlisttitle": "playlist_title",
}
ARTIST_SEPARATOR = ";"  # between the artists of a track that has several, as FFmpeg and most taggers write it
DASH = re.compile(r"[\s_]+[-\u2010-\u2015−]+[\s_]+|[–—]")
_UNKNOWN = re.compile(r"(?i)id|\?+|unknown|no results?")
_NOTHING_FOUND = re.compile(r"(?i)(?:(?:n/a|no match|(?:un|not )(?:identified|recogni[sz]ed))(?: - )?)+")


class Credits(NamedTuple):
    title: str = ""
    artist: str = ""
    isrc: str = ""

    @property
    def name(self) -> str:
        return " - ".join(filter(None, (self.artist, self.title))) or self.isrc

    @property
    def is_unknown(self) -> bool:
        """Whether it stands for an unknown track, as `ID - ID` or `Someone - ID` does in a tracklist.

        So does a bare `No match`, which with an artist may be a real title.
        """
        is_unknown = _UNKNOWN.fullmatch(DASH.split(self.title)[-1].strip()) or _NOTHING_FOUND.fullmatch(self.name)
        return bool(is_unknown) and not self.isrc


class Name(NamedTuple):
    """How a row of a log names its track."""

    written_id: str
    credits: Credits = Credits()

    @property
    def title(self) -> Credits:
        """An ID that stands alone may really be a title or an ISRC."""
        return self.credits if self.credits.name else Credits(self.written_id)


def read_credits(file: AudioFile, tag_encoding: str | None = None) -> Credits:
    """`tag_encoding` is for ID3 tags that old programs wrote in their own code page, but marked as Latin-1."""
    listed = {
        _COLUMNS.get(re.sub(r"[\W_]", "", column.casefold())): " ".join(from_spreadsheet_text(cell.strip()).split())
        for column, cell in file.credits
    }
    tagged = Credits() if all(map(listed.get, Credits._fields)) else _read_tags(file, tag_encoding)
    credits = Credits(*(listed.get(field) or tag for field, tag in zip(Credits._fields, tagged, strict=True)))
    # Players make a playlist's titles from the tags, and not all put the artist first, so the tags know better.
    if not credits.title and (name := listed.get("playlist_title")):
        artist, dash, title = name.partition(" - ")
        return credits._replace(title=title, artist=credits.artist or artist) if dash else credits._replace(title=name)
    return credits


def _read_tags(file: AudioFile, encoding: str | None) -> Credits:
    from tinytag import TinyTagException, UnsupportedFormatError

    # Tags are a convenience; reading the audio reports a bad file.
    with suppress(TinyTagException, OSError, AfbError):
        try:
            tags = _tags_by_tinytag(file.path, encoding)
        except UnsupportedFormatError:
            tags = _tags_by_pyav(file.path)
        return Credits(*(" ".join(text.replace("\0", " ").split()) for text in tags))
    return Credits()


def _tags_by_tinytag(path: Path, encoding: str | None) -> Credits:
    from tinytag import TinyTag

    tags = TinyTag.get(path, duration=False, encoding=encoding)
    artists = "\0".join([tags.artist or "", *tags.other.get("artist", ())]).split("\0")
    isrcs = tags.other.get("isrc") or tags.other.get("tsrc") or [""]
    return Credits(tags.title or "", f"{ARTIST_SEPARATOR} ".join(dict.fromkeys(filter(None, artists))), isrcs[0])


def _tags_by_pyav(path: Path) -> Credits:
    """Return the tags of the formats that tinytag cannot read, such as Matroska and WavPack."""
    from afb.audio.io.containers import Part, examine

    found = examine(Part(path), lambda media: [media.container.metadata, media.stream.metadata])
    file_tags, stream_tags = ({name.lower(): text for name, text in tags.items()} for tags in found)
    # Without an artist beside it, a stream's title is such as "Stereo" or "English".
    tags = stream_tags | file_tags if "artist" in stream_tags else file_tags
    return Credits(*(tags.get(field, "") for field in Credits._fields))
