"""An open index: look hashes up, and read each track's arrays."""

from collections.abc import Mapping, Sequence
from os import PathLike
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from fingerprinters.fingerprint import Fingerprint, FingerprinterError
from fingerprinters.index.catalogue import Catalogue, damaged
from fingerprinters.index.container import read_arrays
from fingerprinters.index.shard import Shard


class Hits(NamedTuple):
    """For each posting found: which of the hashes asked for, in which track, at which of its frames."""

    rows: np.ndarray
    tracks: np.ndarray
    frames: np.ndarray


class Index:
    """A read-only index of fingerprints. Tracks are numbered by their place in `track_ids`.

    Example:
        >>> index = Index.open("index")
        >>> hits = index.lookup(query.hashes)
        >>> index.track_ids[hits.tracks[0]]
    """

    def __init__(self, shards: Sequence[Shard], derived: Mapping[str, np.ndarray] | None = None) -> None:
        self._shards, self.derived = list(shards), derived or {}
        self.memo: dict[object, Any] = {}  # for what a system works out once, and needs as long as the index
        self.track_ids = [track_id for shard in shards for track_id in shard.track_ids]
        self._shard_places = [(shard, track) for shard in shards for track in range(len(shard.track_ids))]

    @staticmethod
    def open(folder: str | PathLike[str], *, verify: bool = True) -> "Index":
        """Map an index into memory. It stays as it is now, whatever a writer does afterwards.

        Args:
            folder: As `afb index` made it.
            verify: Compare the files with their checksums. A large one is read again only after it has changed.
        """
        index, _ = Index.with_catalogue(Path(folder), verify)
        return index

    @staticmethod
    def with_catalogue(folder: Path, verify: bool) -> "tuple[Index, Catalogue]":
        while True:
            catalogue = Catalogue.read(folder)
            if verify:
                catalogue.check_shards(folder)
            try:
                index = Index.listed(folder, catalogue)
            except FingerprinterError:
                if Catalogue.read(folder) == catalogue:
                    raise
            else:
                if Catalogue.read(folder) == catalogue:  # or else a writer was at work, and may have reused a name
                    return index, catalogue

    @staticmethod
    def listed(folder: Path, catalogue: Catalogue) -> "Index":
        shards, derived = [], None
        for path in (folder / name for name in catalogue.files):
            try:
                if path.name == catalogue.derived:
                    _, derived = read_arrays(path, mapped=True)
                else:
                    shards.append(Shard.load(path))
            except (FileNotFoundError, ValueError, KeyError, TypeError):
                raise damaged(path) from None
        return Index(shards, derived)

    @staticmethod
    def of(fingerprints: Mapping[str, Fingerprint]) -> "Index":
        """Return an index in memory.

        Args:
            fingerprints: By track ID.
        """
        if not fingerprints:
            return Index([])
        shard = Shard.merged([Shard.of_track(*item) for item in fingerprints.items()])
        for array in shard.stored_arrays().values():
            array.flags.writeable = False  # like a mapped shard's, so that the same compiled code serves both
        return Index([shard])

    def lookup(self, hashes: np.ndarray, max_postings: int | None = None) -> Hits:
        """Find where hashes occur in the tracks.

        Args:
            hashes: In any order.
            max_postings: Leave out hashes that occur more often than this.
        """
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
        """Return one of the `arrays` of a track's fingerprint.

        Args:
            name: Its key.
            track: A place in `track_ids`.
        """
        shard, place = self._shard_places[track]
        if name not in shard.track_arrays:  # the track is from before its system began to store this one
            return np.empty(0, np.uint8)
        return shard.track_arrays[name].of_track(place)

    def fingerprint(self, track: int) -> Fingerprint:
        """Return a track's stored fingerprint, with its hashes in sorted order.

        Args:
            track: A place in `track_ids`.
        """
        shard, place = self._shard_places[track]
        return shard.fingerprint(place)

    def shards(self) -> list[tuple[Shard, int]]:
        """Return each shard with the number of its first track, for compiled loops that walk the postings."""
        firsts = np.cumsum([0, *(len(shard.track_ids) for shard in self._shards)]).tolist()
        return list(zip(self._shards, firsts, strict=False))
