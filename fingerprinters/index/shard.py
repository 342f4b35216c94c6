"""A self-contained inverted index of some tracks.

The tracks lie end to end on one axis of frames, so a posting is a single 32-bit position, and one track may be as
long as all of them. Postings are sorted by hash, then by details.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from fingerprinters.errors import FingerprinterError
from fingerprinters.fingerprint import Fingerprint
from fingerprinters.index.container import read_arrays, write_arrays

MAX_POSITION = 2**32 - 1


class Ragged(NamedTuple):
    """One array of each track, end to end, and the row at which each begins and the last ends."""

    rows: np.ndarray
    starts: np.ndarray

    @staticmethod
    def joined(parts: Sequence["Ragged"]) -> "Ragged":
        lengths = np.concatenate([[0], *(np.diff(part.starts) for part in parts)])
        return Ragged(np.concatenate([part.rows for part in parts]), np.cumsum(lengths, dtype=np.int64))


@dataclass(frozen=True)
class Shard:
    track_ids: list[str]
    track_starts: np.ndarray  # the position of each track's frame 0, and the end of the last
    keys: np.ndarray  # the distinct hashes
    key_starts: np.ndarray  # where each key's postings begin, and where the last one's end
    positions: np.ndarray
    details: np.ndarray  # empty for a system that has none
    track_arrays: dict[str, Ragged]

    @staticmethod
    def of_track(track_id: str, fingerprint: Fingerprint) -> "Shard":
        hashes, frames = np.asarray(fingerprint.hashes), np.asarray(fingerprint.frames)
        if hashes.ndim != 1 or hashes.shape != frames.shape:
            raise FingerprinterError("a fingerprint's hashes and frames differ in shape. Give one frame a hash.")
        if not (np.array_equal(hashes, np.floor(hashes)) and np.array_equal(frames, np.floor(frames))):
            raise FingerprinterError("a fingerprint's hashes or frames are not whole numbers. Round them.")
        if len(hashes) and not 0 <= min(hashes.min(), frames.min()) <= max(hashes.max(), frames.max()) < 2**32:
            raise FingerprinterError("a fingerprint's hashes or frames do not fit. Keep them from 0 to 2**32 - 1.")
        return _sorted(
            [track_id],
            np.array([0, int(frames.max(initial=0)) + 1], np.int64),
            hashes.astype(np.uint32),
            frames.astype(np.uint32),
            np.empty(0, np.uint16) if fingerprint.details is None else fingerprint.details.astype(np.uint16),
            {name: Ragged(array, np.array([0, len(array)], np.int64)) for name, array in fingerprint.arrays.items()},
        )

    @staticmethod
    def merged(shards: Sequence["Shard"]) -> "Shard":
        offsets = np.cumsum([0, *(shard.track_starts[-1] for shard in shards)])
        placed = list(zip(shards, offsets, strict=False))
        names = dict.fromkeys(name for shard in shards for name in shard.track_arrays)
        return _sorted(
            [track_id for shard in shards for track_id in shard.track_ids],
            np.concatenate([*(shard.track_starts[:-1] + offset for shard, offset in placed), offsets[-1:]]),
            np.concatenate([np.repeat(shard.keys, np.diff(shard.key_starts)) for shard in shards]),
            np.concatenate([shard.positions + np.uint32(offset) for shard, offset in placed]),
            np.concatenate([shard.details for shard in shards]),
            {name: _joined_arrays(shards, name) for name in names},
        )

    def renamed(self, new_ids: Sequence[str | None]) -> "Shard":
        """With a new ID for each track, and without those that get None."""
        kept_ids = [new_id for new_id in new_ids if new_id is not None]
        if len(kept_ids) == len(new_ids):
            return replace(self, track_ids=kept_ids)
        is_kept, frames = np.array([new_id is not None for new_id in new_ids]), np.diff(self.track_starts)
        is_frame_kept = np.repeat(is_kept, frames)
        own = is_frame_kept[self.positions]
        new_positions = np.cumsum(is_frame_kept, dtype=np.uint32) - np.uint32(1)
        counts = np.add.reduceat(own, self.key_starts[:-1], dtype=np.uint32)
        arrays = {
            name: Ragged(rows[np.repeat(is_kept, np.diff(starts))], np.r_[0, np.cumsum(np.diff(starts)[is_kept])])
            for name, (rows, starts) in self.track_arrays.items()
        }
        return Shard(
            kept_ids,
            np.r_[0, np.cumsum(frames[is_kept])],
            self.keys[counts > 0],
            np.r_[0, np.cumsum(counts[counts > 0])].astype(np.uint32),
            new_positions[self.positions[own]],
            self.details[own] if len(self.details) else self.details,
            arrays,
        )

    def save(self, path: Path) -> None:
        arrays = {name: getattr(self, name) for name in _POSTING_ARRAYS}
        for name, ragged in self.track_arrays.items():
            arrays[f"rows:{name}"], arrays[f"starts:{name}"] = ragged
        write_arrays(path, {"track_ids": self.track_ids, "track_arrays": list(self.track_arrays)}, arrays)

    @staticmethod
    def load(path: Path, mapped: bool = True) -> "Shard":
        facts, arrays = read_arrays(path, mapped)
        track_arrays = {
            name: Ragged(arrays[f"rows:{name}"], arrays[f"starts:{name}"]) for name in facts["track_arrays"]
        }
        return Shard(facts["track_ids"], *(arrays[name] for name in _POSTING_ARRAYS), track_arrays)  # type: ignore

    def fingerprint(self, track: int) -> Fingerprint:
        begin, end = self.track_starts[track : track + 2]
        own = np.flatnonzero((self.positions >= begin) & (self.positions < end))
        return Fingerprint(
            self.keys[np.searchsorted(self.key_starts, own, "right") - 1],
            self.positions[own] - begin,
            self.details[own] if len(self.details) else None,
            {name: rows[starts[track] : starts[track + 1]] for name, (rows, starts) in self.track_arrays.items()},
        )

    def posting_ranges(self, hashes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Where each hash's postings begin, and how many there are."""
        begins, counts = np.zeros((2, len(hashes)), np.int64)
        if not len(self.keys):
            return begins, counts
        slots = np.minimum(np.searchsorted(self.keys, hashes), len(self.keys) - 1)
        found = np.flatnonzero(self.keys[slots] == hashes)
        begins[found] = self.key_starts[slots[found]]
        counts[found] = self.key_starts[slots[found] + 1] - begins[found]
        return begins, counts

    def locate(self, positions: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The track in this shard, and the frame in that track."""
        tracks = np.searchsorted(self.track_starts, positions, "right") - 1
        return tracks, positions - self.track_starts[tracks]


_POSTING_ARRAYS = ("track_starts", "keys", "key_starts", "positions", "details")


def _joined_arrays(shards: Sequence[Shard], name: str) -> Ragged:
    """Tracks from before a system began to store this array get no rows."""
    no_rows = next(shard.track_arrays[name].rows[:0] for shard in shards if name in shard.track_arrays)
    lacking = (Ragged(no_rows, np.zeros(len(shard.track_starts), np.int64)) for shard in shards)
    return Ragged.joined([shard.track_arrays.get(name, none) for shard, none in zip(shards, lacking, strict=True)])


def _sorted(
    track_ids: list[str],
    track_starts: np.ndarray,
    hashes: np.ndarray,
    positions: np.ndarray,
    details: np.ndarray,
    track_arrays: dict[str, Ragged],
) -> Shard:
    order = np.argsort(hashes.astype(np.uint64) << np.uint64(16) | details if len(details) else hashes, kind="stable")
    hashes = hashes[order]
    firsts = np.flatnonzero(np.r_[True, hashes[1:] != hashes[:-1]][: len(hashes)])
    key_starts = np.r_[firsts, len(hashes)].astype(np.uint32)
    details = details[order] if len(details) else details
    return Shard(track_ids, track_starts, hashes[firsts], key_starts, positions[order], details, track_arrays)
