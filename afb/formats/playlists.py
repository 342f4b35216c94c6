"""`playlist.json`: which excerpts a `play.wav` holds, and where each was found in the recordings of it."""

from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import NamedTuple

from afb.errors import AfbError
from afb.runtime.files import read_versioned_json, write_json

PLAYLIST_FILE = "playlist.json"
FORMAT = "afb-playlist"
FORMAT_VERSION = 1


class Excerpt(NamedTuple):
    track_id: str
    begin_s: float
    length_s: int
    is_known: bool  # whether its track is among the references


@dataclass(frozen=True)
class Take:
    """One recording of the playlist."""

    sha256: str
    drift_ppm: float
    begins_s: list[float | None]  # of each excerpt in it; None for one that is missing


@dataclass(frozen=True)
class StoredPlaylist:
    key: str  # from which the marker sounds are made
    excerpts: list[Excerpt]
    takes: dict[str, Take] = field(default_factory=dict)

    def write(self, folder: Path) -> None:
        record = asdict(self) | {"excerpts": [excerpt._asdict() for excerpt in self.excerpts]}
        write_json(folder / PLAYLIST_FILE, {"format": FORMAT, "format_version": FORMAT_VERSION, **record})

    @staticmethod
    def read(folder: Path) -> "StoredPlaylist":
        if not (path := folder / PLAYLIST_FILE).is_file():
            raise AfbError(f"{folder} has no playlist yet. Make one with `afb record MUSIC -o {folder}`, and play it.")
        record = read_versioned_json(path, FORMAT, FORMAT_VERSION)
        try:
            takes = {name: Take(**take) for name, take in record["takes"].items()}
            return StoredPlaylist(record["key"], [Excerpt(**excerpt) for excerpt in record["excerpts"]], takes)
        except (KeyError, TypeError, AttributeError) as error:
            raise AfbError(f"{path} is damaged ({error!r}). Restore it from a copy.") from None
