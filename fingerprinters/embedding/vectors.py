"""A query's vectors, an index's vectors as one long table, and the whitening under which segments are sought."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from fingerprinters.fingerprint import Fingerprint
from fingerprinters.index import Index

ARRAY = "vectors"
PRECISIONS = ("float32", "float16", "bits")
_SAMPLED_VECTORS = 20_000
_BLOCK_BYTES = 2**24
# Added to every direction's variance, as a share of their mean, so that empty directions are not amplified.
_WHITENING_FLOOR = 0.05


def unit_rows(vectors: np.ndarray) -> np.ndarray:
    """Return each row scaled to length 1. Rows of zeros, which stand for silence, stay so."""
    return vectors / np.maximum(np.sqrt(np.einsum("ij,ij->i", vectors, vectors)), 1e-30)[:, None]


def stored(vectors: np.ndarray, precision: str) -> np.ndarray:
    """Return the vectors as an index keeps them. Bits come in whole 64-bit words, and silence has none set."""
    if precision != "bits":
        return vectors.astype(precision)
    return np.packbits(np.pad(vectors > 0, ((0, 0), (0, -vectors.shape[1] % 64))), axis=1)


def as_fingerprint(rows: np.ndarray, dimensions: int) -> Fingerprint:
    no_hashes = np.empty(0, np.uint32)
    return Fingerprint(no_hashes, no_hashes, arrays={ARRAY: rows, "dimensions": np.array([dimensions])})


def restored(rows: np.ndarray, dimensions: int) -> np.ndarray:
    """Return stored rows as float32 unit vectors, of shape (rows, dimensions)."""
    if rows.dtype != np.uint8:
        return rows.astype(np.float32, copy=False)
    scale = np.float32(dimensions**-0.5) * rows.any(axis=1, keepdims=True)
    return (2 * np.unpackbits(rows, axis=1, count=dimensions).view(np.int8) - 1) * scale


class Whitening(NamedTuple):
    """Evens out the directions in which a track's vectors change.

    Most embedders spend their range on timbre, which any track of that style shares, and which noise changes.
    """

    mean: np.ndarray
    matrix: np.ndarray
    lengths: np.ndarray  # of each whitened row of one store, before it is scaled to 1; infinite for silence


def whitened(vectors: np.ndarray, whitening: Whitening | None) -> np.ndarray:
    if not whitening:
        return vectors
    return unit_rows((vectors - whitening.mean) @ whitening.matrix) * vectors.any(axis=1, keepdims=True)


class Store:
    """An index's vectors as one table, with a row every `hop_s` and the tracks end to end."""

    def __init__(self, index: Index, hop_s: float) -> None:
        self.hop_s, self.track_ids = hop_s, index.track_ids
        self.dimensions = int(index.array("dimensions", 0)[0])
        self.parts = [shard.track_arrays[ARRAY].rows for shard, _ in index.shards()]
        self.part_starts = np.cumsum([0, *map(len, self.parts)])
        lengths = [np.diff(shard.track_arrays[ARRAY].starts) for shard, _ in index.shards()]
        self.track_starts = np.cumsum(np.concatenate([[0], *lengths]), dtype=np.int64)
        self.holds_bits = self.parts[0].dtype == np.uint8
        self._rows_by_track = [index.array(ARRAY, track) for track in range(len(index.track_ids))]

    def __len__(self) -> int:
        return int(self.track_starts[-1])

    def subset(self, tracks: Sequence[int]) -> "Store":
        """Return a copy in memory that holds only these tracks."""
        fingerprints = {self.track_ids[n]: as_fingerprint(self._rows_by_track[n], self.dimensions) for n in tracks}
        return Store(Index.of(fingerprints), self.hop_s)

    def track(self, track: int, first: int, last: int) -> np.ndarray:
        """Return a track's rows from `first` up to `last`. Those outside the track are zeros."""
        inside = restored(self._rows_by_track[track][max(0, first) : max(0, last)], self.dimensions)
        before = min(last - first, max(0, -first))
        whole = np.zeros((last - first, self.dimensions), np.float32)
        whole[before : before + len(inside)] = inside
        return whole

    def rows(self, numbers: np.ndarray) -> np.ndarray:
        if len(self.parts) == 1:
            return restored(self.parts[0][numbers], self.dimensions)
        rows = np.empty((len(numbers), self.dimensions), np.float32)
        part_numbers = np.searchsorted(self.part_starts, numbers, "right") - 1
        for number, part in enumerate(self.parts):
            is_inside = part_numbers == number
            rows[is_inside] = restored(part[numbers[is_inside] - self.part_starts[number]], self.dimensions)
        return rows

    def blocks(self) -> Iterator[tuple[int, np.ndarray]]:
        """Yield all the rows in blocks, each after the number of its first row."""
        size = max(256, _BLOCK_BYTES // (4 * self.dimensions))
        for start, part in zip(self.part_starts, self.parts, strict=False):
            for first in range(0, len(part), size):
                yield int(start) + first, restored(part[first : first + size], self.dimensions)

    def locate(self, numbers: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return each row's track, and its time in that track in seconds."""
        tracks = np.searchsorted(self.track_starts, numbers, "right") - 1
        return tracks, (numbers - self.track_starts[tracks]) * self.hop_s

    def fitted_whitening(self, lag_s: float) -> Whitening:
        """Return the whitening of the differences between rows that lie this far apart."""
        sample = np.unique(np.linspace(0, len(self) - 1, _SAMPLED_VECTORS).astype(np.int64))
        later = np.minimum(sample + max(1, round(lag_s / self.hop_s)), len(self) - 1)
        rows, others = self.rows(sample), self.rows(later)
        sounding = rows.any(axis=1) & others.any(axis=1)
        changes = (rows - others)[sounding].astype(np.float64)
        variances, axes = np.linalg.eigh(changes.T @ changes / max(1, len(changes)))
        # Few rows cannot show the variance of many directions.
        floor = (_WHITENING_FLOOR + self.dimensions / (1 + len(changes))) * variances.mean() + 1e-20
        matrix = axes / np.sqrt(np.maximum(variances, 0) + floor)
        mean = rows[sounding].sum(axis=0) / max(1, sounding.sum())
        return self.whitening_by(mean.astype(np.float32), (matrix / np.abs(matrix).max()).astype(np.float32))

    def whitening_by(self, mean: np.ndarray, matrix: np.ndarray) -> Whitening:
        lengths = [
            np.where(rows.any(axis=1), np.linalg.norm((rows - mean) @ matrix, axis=1) + 1e-20, np.inf)
            for _, rows in self.blocks()
        ]
        return Whitening(mean, matrix, np.concatenate(lengths).astype(np.float32))


# From one window to the next, vectors may change by this share of what they do between windows that do not overlap.
_MAX_CHANGE_SHARE = 0.4


@dataclass(frozen=True)
class Query:
    """A query's unit vectors, with rows of zeros for silence. The first window may begin before the audio does."""

    vectors: np.ndarray
    hop_s: float
    first_s: float
    duration_s: float
    ranked_step: int = 1  # a ranking takes only the windows at the system's own hop

    @property
    def times_s(self) -> np.ndarray:
        return self.first_s + self.hop_s * np.arange(len(self.vectors))

    def is_too_coarse(self, window_s: float) -> bool:
        """Say whether the vectors change too much in one hop to be lined up with a reference's."""
        apart = max(2, round(1.5 * window_s / self.hop_s))
        if len(self.vectors) < apart + 3:
            return self.ranked_step < 4 and self.duration_s > window_s + self.hop_s / 2
        near, far = (np.median(np.square(self.vectors[n:] - self.vectors[:-n]).sum(axis=1)) for n in (1, apart))
        return bool(near > _MAX_CHANGE_SHARE * far)

    def interleaved(self, between: np.ndarray, window_s: float) -> "Query":
        """Return the query at half its hop, given the vectors of the windows halfway between its own."""
        has_last = len(between) >= len(self.vectors) and self.times_s[-1] + self.hop_s / 2 + window_s <= self.duration_s
        vectors = np.empty((2 * len(self.vectors) - 1 + has_last, self.vectors.shape[1]), np.float32)
        vectors[::2] = self.vectors
        vectors[1::2] = between[np.minimum(np.arange(len(vectors) // 2), len(between) - 1)]
        return replace(self, vectors=vectors, hop_s=self.hop_s / 2, ranked_step=2 * self.ranked_step)

    def clip(self, begin_s: float, length_s: float, window_s: float) -> "Query | None":
        """Return the windows that lie within a clip, with times from its start, or None if there is none."""
        times_s = self.times_s - begin_s
        (inside,) = np.nonzero((times_s >= -1e-6) & (times_s + window_s <= length_s + 1e-6))
        if not len(inside):
            return None
        return replace(self, vectors=self.vectors[inside], first_s=float(times_s[inside[0]]), duration_s=length_s)

    def for_ranking(self) -> "Query":
        step = self.ranked_step
        return replace(self, vectors=self.vectors[::step], hop_s=self.hop_s * step, ranked_step=1)
