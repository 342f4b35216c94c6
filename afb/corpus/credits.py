"""A track's title, artist and ISRC: from its track list, or else from its tags."""

import re
from contextlib import suppress
from typing import NamedTuple

from afb.corpus.tracks import AudioFile
from afb.formats.table_writing import from_spreadsheet_text

_COLUMNS = {"title": "title", "tracktitle": "title", "artist": "artist", "artistname": "artist", "isrc": "isrc"}
DASH = re.compile(r"[\s_]+[-\u2010-\u2015−]+[\s_]+|[–—]")
_UNKNOWN = re.compile(r"(?i)id|\?+|unknown")


class Credits(NamedTuple):
    title: str = ""
    artist: str = ""
    isrc: str = ""

    @property
    def name(self) -> str:
        return " - ".join(filter(None, (self.artist, self.title))) or self.isrc

    @property
    def is_unknown(self) -> bool:
        """As `ID - ID` or `Someone - ID` is, in a tracklist."""
        return bool(_UNKNOWN.fullmatch(DASH.split(self.title)[-1].strip())) and not self.isrc


def credits_of(file: AudioFile) -> Credits:
    listed = {
        _COLUMNS.get(re.sub(r"[\W_]", "", column.casefold())): " ".join(from_spreadsheet_text(cell.strip()).split())
        for column, cell in file.credits
    }
    tagged = Credits() if all(map(listed.get, Credits._fields)) else _tags_of(file)
    return Credits(*(listed.get(field) or tag for field, tag in zip(Credits._fields, tagged, strict=True)))


def _tags_of(file: AudioFile) -> Credits:
    from tinytag import TinyTag, TinyTagException

    with suppress(TinyTagException, OSError):  # tags are a convenience; reading the audio reports a bad file
        tags = TinyTag.get(file.path, duration=False)
        isrcs = tags.other.get("isrc") or tags.other.get("tsrc") or [""]
        return Credits(
            *(" ".join((text or "").replace("\0", " ").split()) for text in (tags.title, tags.artist, isrcs[0]))
        )
    return Credits()
