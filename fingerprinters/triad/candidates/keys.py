"""Where each key's postings are in each shard, and how common the key is. Worked out once for an open index."""

from dataclasses import dataclass

import numpy as np

from fingerprinters.index import Index
from fingerprinters.triad.features import pairs, partials, triples
from fingerprinters.triad.features.spectrum import frames_in

_KEY_COUNT = triples.KEY_COUNT + pairs.KEY_COUNT
# Commonness and effort are counted against an index of this size.
_NOMINAL_POSTINGS, _NOMINAL_FRAMES = 2e6, frames_in(9 * 3600)


class KeyTable:
    def __init__(self, index: Index) -> None:
        self.shards = index.shards()
        self._starts = []
        self.counts = np.zeros(_KEY_COUNT, np.uint32)
        for shard, _ in self.shards:
            counts = np.zeros(_KEY_COUNT + 1, np.uint32)
            counts[shard.keys + 1] = np.diff(shard.key_starts)
            self._starts.append(np.cumsum(counts, dtype=np.uint32))
            self.counts += counts[1:]
        kinds = np.split(self.counts.astype(np.float32), [triples.KEY_COUNT])
        nominal_counts = [counts * (_NOMINAL_POSTINGS / (counts.sum() + len(counts))) for counts in kinds]
        self.commonness = np.log(1 + np.concatenate(nominal_counts))
        self.size = max(1.0, sum(int(shard.track_starts[-1]) for shard, _ in self.shards) / _NOMINAL_FRAMES)
        arrays = (shard.track_arrays.get(partials.ARRAY) for shard, _ in self.shards)
        with_pairs = sum(np.count_nonzero(np.diff(array.starts)) for array in arrays if array)
        self.lacks_pairs = with_pairs < len(index.track_ids)

    @staticmethod
    def of(index: Index) -> "KeyTable":
        if KeyTable not in index.memo:
            index.memo[KeyTable] = KeyTable(index)
        return index.memo[KeyTable]

    def ranges(self, shard_number: int, keys: np.ndarray) -> np.ndarray:
        """Return each key's first posting and the end of its last, shape (keys, 2)."""
        starts = self._starts[shard_number]
        return np.stack([starts.take(keys), starts[1:].take(keys)], axis=1, dtype=np.int64)

    def affordable(self, keys: np.ndarray, costs: np.ndarray, max_postings: float, most: int) -> np.ndarray:
        """Return the probes with the lowest whole `costs`, in the order in which their postings are stored."""
        counts = self.counts.take(keys)
        too_dear = np.searchsorted(np.cumsum(np.bincount(costs, counts)), max_postings, "right")
        kept = np.flatnonzero((costs < too_dear) & (counts > 0))[:most]
        return np.sort(keys[kept].astype(np.int64) << 32 | kept).astype(np.int32)


@dataclass(frozen=True)
class Source:
    """Where a search's lines come from."""

    index: Index
    table: KeyTable
    effort: float
    excluded_track: int
