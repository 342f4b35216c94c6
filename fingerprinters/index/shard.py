"""A self-contained inverted index of some tracks.

The tracks lie end to end on one axis of frames, so a posting is a single 32-bit position, and one track may be as
long as all of them. Postings are sorted by hash, then by details.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from fingerprinters.fingerprint import Fingerprint, FingerprinterError, origin_of
from fingerprinters.index.container import read_arrays, write_arrays

MAX_POSITION = 2**32 - 1


class Ragged(NamedTuple):
    """One array of each track, end to end, and the row at which each begins and the last ends."""

    rows: np.ndarray
    starts: np.ndarray

    def of_track(self, track: int) -> np.ndarray:
        return self.rows[self.starts[track] : self.starts[track + 1]]


@dataclass(frozen=True)
class Shard:
    track_ids: list[str]
    track_starts: np.ndarray  # the position of each track's frame 0, and the end of the last
    keys: np.ndarray  # the distinct hashes
    key_starts: np.ndarray  # where each key's postings begin, and where the last one's end
    positions: np.ndarray
    details: np.ndarray  # empty for a system that has none
    track_arrays: dict[str, Ragged]
    origin: str = ""  # where a plug-in made the fingerprint; only until the track is merged

    @staticmethod
    def of_track(track_id: str, fingerprint: Fingerprint) -> "Shard":
        origin = origin_of(fingerprint)
        try:
            hashes, frames, details = _postings(fingerprint)
            arrays = _track_arrays(fingerprint.arrays)
        except FingerprinterError as error:
            raise _refusal(track_id, origin, str(error)) from None
        track_starts = np.array([0, int(frames.max(initial=0)) + 1], np.int64)
        return replace(_sorted([track_id], track_starts, hashes, frames, details, arrays), origin=origin)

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
            _joined_details(shards),
            {name: _joined_arrays(shards, name) for name in names},
        )

    def renamed(self, new_ids: Sequence[str | None]) -> "Shard":
        """Return the shard with a new ID for each track, and without the tracks that get None."""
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

    def stored_arrays(self) -> dict[str, np.ndarray]:
        arrays = {name: getattr(self, name) for name in _POSTING_ARRAYS}
        for name, ragged in self.track_arrays.items():
            arrays[f"rows:{name}"], arrays[f"starts:{name}"] = ragged
        return arrays

    def save(self, path: Path) -> None:
        facts = {"track_ids": self.track_ids, "track_arrays": list(self.track_arrays)}
        write_arrays(path, {**facts, "origin": self.origin} if self.origin else facts, self.stored_arrays())

    @staticmethod
    def load(path: Path, mapped: bool = True) -> "Shard":
        facts, arrays = read_arrays(path, mapped)
        track_arrays = {
            name: Ragged(arrays[f"rows:{name}"], arrays[f"starts:{name}"]) for name in facts["track_arrays"]
        }
        postings = {name: arrays[name] for name in _POSTING_ARRAYS}
        return Shard(facts["track_ids"], **postings, track_arrays=track_arrays, origin=facts.get("origin", ""))

    def fingerprint(self, track: int) -> Fingerprint:
        begin, end = self.track_starts[track : track + 2]
        own = np.flatnonzero((self.positions >= begin) & (self.positions < end))
        return Fingerprint(
            self.keys[np.searchsorted(self.key_starts, own, "right") - 1],
            self.positions[own] - begin,
            self.details[own] if len(self.details) else None,
            {name: ragged.of_track(track) for name, ragged in self.track_arrays.items()},
        )

    def posting_ranges(self, hashes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return where each hash's postings begin, and how many there are."""
        begins, counts = np.zeros((2, len(hashes)), np.int64)
        if not len(self.keys):
            return begins, counts
        slots = np.minimum(np.searchsorted(self.keys, hashes), len(self.keys) - 1)
        found = np.flatnonzero(self.keys[slots] == hashes)
        begins[found] = self.key_starts[slots[found]]
        counts[found] = self.key_starts[slots[found] + 1] - begins[found]
        return begins, counts

    def locate(self, positions: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return each position's track in this shard, and its frame in that track."""
        tracks = np.searchsorted(self.track_starts, positions, "right") - 1
        return tracks, positions - self.track_starts[tracks]


_POSTING_ARRAYS = ("track_starts", "keys", "key_starts", "positions", "details")


def _refusal(track_id: str, origin: str, fault: str) -> FingerprinterError:
    return FingerprinterError(f"the fingerprint of {track_id!r}{f' ({origin})' if origin else ''} {fault}")


def _postings(fingerprint: Fingerprint) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the hashes, frames and details as they are stored. Refuse any that do not fit."""
    if not all(hasattr(fingerprint, name) for name in ("hashes", "frames", "details", "arrays")):
        raise FingerprinterError(f"is of type {type(fingerprint).__name__}. Return a Fingerprint(hashes, frames).")
    remedy = "Give one row of whole numbers from 0 to 2**32 - 1."
    hashes = _whole_numbers(fingerprint.hashes, "hashes", range(2**32), remedy).astype(np.uint32)
    frames = _whole_numbers(fingerprint.frames, "frames", range(2**32), remedy).astype(np.uint32)
    if len(frames) != len(hashes):
        raise FingerprinterError(f"has {len(hashes):,} hashes but {len(frames):,} frames. Give one frame a hash.")
    if fingerprint.details is None:
        return hashes, frames, np.empty(0, np.uint16)
    remedy = "The third argument is `details`, 16 bits for each hash. Pass anything else as arrays={'name': array}."
    details = _whole_numbers(fingerprint.details, "details", range(-(2**15), 2**16), remedy).astype(np.uint16)
    if len(details) not in (0, len(hashes)):
        raise FingerprinterError(f"has {len(hashes):,} hashes but {len(details):,} details. {remedy}")
    return hashes, frames, details


def _whole_numbers(given: Any, name: str, allowed: range, remedy: str) -> np.ndarray:
    values = _as_array(given, name, remedy)
    if values.dtype.hasobject and all(isinstance(value, int | float | np.number) for value in values.flat):
        values = values.astype(float)
    if values.ndim != 1:
        raise FingerprinterError(f"has {name} of shape {values.shape}. {remedy}")
    if not len(values):
        return values
    if values.dtype.kind not in "buif" or (values.dtype.kind == "f" and not np.array_equal(values, np.floor(values))):
        raise FingerprinterError(f"has {name} that are not whole numbers. {remedy}")
    lowest, highest = values.min().item(), values.max().item()
    if lowest < allowed.start or highest >= allowed.stop:
        raise FingerprinterError(f"has {name} from {lowest} to {highest}, which do not fit. {remedy}")
    return values


def _track_arrays(given: Any) -> dict[str, Ragged]:
    if not hasattr(given, "items"):
        raise FingerprinterError(f"has arrays of type {type(given).__name__}. Name each: arrays={{'name': array}}.")
    arrays, remedy = {}, "Give an array of numbers with at least one axis."
    for name, value in given.items():
        rows = _as_array(value, f"arrays[{name!r}]", remedy)
        if rows.dtype.hasobject:
            raise FingerprinterError(f"has Python objects in arrays[{name!r}], which cannot be stored. {remedy}")
        if not isinstance(name, str | int):
            raise FingerprinterError(f"has an array with the key {name!r}. Name it with text.")
        arrays[name] = Ragged(rows, np.array([0, len(rows)], np.int64))
    return arrays  # type: ignore[return-value]  # a whole number does as a name


def _as_array(given: Any, name: str, remedy: str) -> np.ndarray:
    try:
        array = np.asarray(given)
    except ValueError:
        raise FingerprinterError(f"has rows of unequal lengths in {name}. {remedy}") from None
    if not array.ndim:
        raise FingerprinterError(f"has a single {type(given).__name__} as {name}. {remedy}")
    return array


def _joined_details(shards: Sequence[Shard]) -> np.ndarray:
    details = np.concatenate([shard.details for shard in shards])
    for shard in shards:
        if len(details) and len(shard.details) != len(shard.positions):
            fault = "has no details, though other tracks have. Give details for every track, or for none."
            raise _refusal(shard.track_ids[0], shard.origin, fault)
    return details


def _can_join(first: np.ndarray, second: np.ndarray) -> bool:
    """Say whether two arrays can be concatenated. Numbers get a common type, but must not turn into text."""
    try:
        np.promote_types(first.dtype, second.dtype)
    except TypeError:
        return False
    kinds = {rows.dtype.kind in "SU" for rows in (first, second) if len(rows)}
    return first.shape[1:] == second.shape[1:] and len(kinds) < 2


def _joined_arrays(shards: Sequence[Shard], name: str) -> Ragged:
    """Return the shards' arrays of this name end to end. Tracks from before a system stored it get no rows."""
    holders = [(shard, shard.track_arrays[name].rows) for shard in shards if name in shard.track_arrays]
    first, first_rows = holders[0]
    for shard, rows in holders[1:]:
        if not _can_join(first_rows, rows):
            fault = (
                f"has {rows.dtype} of shape {rows.shape} in arrays[{name!r}], but {first.track_ids[0]!r} has "
                f"{first_rows.dtype} of shape {first_rows.shape}. Let only the first axis differ between tracks."
            )
            raise _refusal(shard.track_ids[0], shard.origin, fault)
    lengths = [
        np.diff(shard.track_arrays[name].starts) if name in shard.track_arrays else [0] * len(shard.track_ids)
        for shard in shards
    ]
    starts = np.cumsum(np.concatenate([[0], *lengths]), dtype=np.int64)
    return Ragged(np.concatenate([rows for _, rows in holders]), starts)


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
