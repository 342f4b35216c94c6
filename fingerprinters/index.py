"""The index that all systems share: `index.json`, and the memory-mapped shards that it lists."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass
from os import PathLike
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from fingerprinters.container import durable_file, is_intact
from fingerprinters.interface import Fingerprint, FingerprinterError
from fingerprinters.shard import Shard

FORMAT = "afb-index"
FORMAT_VERSION = 1
CATALOGUE_FILE = "index.json"


@dataclass(frozen=True)
class Catalogue:
    """The content of `index.json`. `tracks` holds what the indexer wants to remember of each."""

    system: str
    system_version: int
    parameters: dict[str, Any]
    shards: list[str]
    tracks: dict[str, dict[str, Any]]

    @staticmethod
    def read(folder: Path) -> "Catalogue":
        path = folder / CATALOGUE_FILE
        if not path.is_file():
            raise FingerprinterError(f"{folder} is not an index. Check the path, or build one with `afb index`.")
        try:
            record = json.loads(path.read_bytes())
            if record.pop("format") != FORMAT:
                raise ValueError
            if (version := record.pop("format_version")) > FORMAT_VERSION:
                raise FingerprinterError(
                    f"{folder} is from a newer version of afb (index format {version}; this one reads up to "
                    f"{FORMAT_VERSION}). Upgrade afb, or build the index again in a new folder."
                )
            catalogue = Catalogue(**record)
            kinds = (str, int, dict, list, dict)
            if not all(map(isinstance, vars(catalogue).values(), kinds)):
                raise ValueError
            if any(Path(name).name != name for name in catalogue.shards):
                raise ValueError
        except (ValueError, KeyError, TypeError, AttributeError):
            raise damaged(path) from None
        return catalogue

    def write(self, folder: Path) -> None:
        with durable_file(folder / CATALOGUE_FILE) as file:
            record = {"format": FORMAT, "format_version": FORMAT_VERSION, **asdict(self)}
            file.write(json.dumps(record, indent=1).encode() + b"\n")

    def check_shards(self, folder: Path) -> None:
        for path in (folder / name for name in self.shards):
            if not path.is_file() or not is_intact(path):
                raise damaged(path)


def damaged(path: Path) -> FingerprinterError:
    return FingerprinterError(
        f"the index is damaged: {path} is missing, cut short or changed. Restore it from a copy, "
        "or build the index again in a new folder."
    )


class Hits(NamedTuple):
    """For each posting found: which of the hashes asked for, in which track, at which of its frames."""

    rows: np.ndarray
    tracks: np.ndarray
    frames: np.ndarray


class Index:
    """Read-only. Tracks are numbered by their place in `track_ids`."""

    def __init__(self, shards: Sequence[Shard]) -> None:
        self._shards = list(shards)
        self.track_ids = [track_id for shard in shards for track_id in shard.track_ids]
        self._homes = [(shard, track) for shard in shards for track in range(len(shard.track_ids))]

    @staticmethod
    def open(folder: str | PathLike[str], *, verify: bool = True) -> "Index":
        """`verify` reads every byte once, to compare it with its checksum."""
        catalogue = Catalogue.read(Path(folder))
        if verify:
            catalogue.check_shards(Path(folder))
        shards = []
        for path in (Path(folder, name) for name in catalogue.shards):
            try:
                shards.append(Shard.load(path))
            except (FileNotFoundError, ValueError, KeyError, TypeError):
                raise damaged(path) from None
        return Index(shards)

    @staticmethod
    def of(fingerprints: Mapping[str, Fingerprint]) -> "Index":
        """An index in memory, from fingerprints by track ID."""
        shards = [Shard.of_track(*item) for item in fingerprints.items()]
        return Index([Shard.merged(shards)] if shards else [])

    def lookup(self, hashes: np.ndarray, max_postings: int | None = None) -> Hits:
        """All postings of these hashes, except of those so common that they have more than `max_postings`."""
        # Sorted searches stay in the cache, and one sort of hash and row together is far faster than an argsort.
        both = np.sort(np.asarray(hashes).astype(np.uint64) << np.uint64(32) | np.arange(len(hashes), dtype=np.uint64))
        hashes, order = (both >> np.uint64(32)).astype(np.uint32), both.astype(np.uint32).astype(np.int64)
        ranges = [shard.posting_ranges(hashes) for shard in self._shards]
        wanted = True if max_postings is None else sum(counts for _, counts in ranges) <= max_postings
        parts = [(np.empty(0, np.int64),) * 3]
        for (shard, first_track), (begins, counts) in zip(self.shards(), ranges, strict=True):
            found = np.flatnonzero(counts * wanted)
            begins, counts = begins[found], counts[found]
            postings = np.repeat(begins - np.cumsum(counts) + counts, counts) + np.arange(counts.sum())
            tracks, frames = shard.locate(shard.positions[postings])
            parts.append((np.repeat(order[found], counts), tracks + first_track, frames))
        return Hits(*map(np.concatenate, zip(*parts, strict=True)))

    def array(self, name: str, track: int) -> np.ndarray:
        """One of the `arrays` of a track's fingerprint."""
        shard, place = self._homes[track]
        rows, starts = shard.track_arrays[name]
        return rows[starts[place] : starts[place + 1]]

    def shards(self) -> list[tuple[Shard, int]]:
        """Each shard with the number of its first track, for compiled loops that walk the postings."""
        firsts = np.cumsum([0, *(len(shard.track_ids) for shard in self._shards)]).tolist()
        return list(zip(self._shards, firsts, strict=False))
