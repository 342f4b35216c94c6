"""Look up a few seconds' triples, and find the lines on which many hits agree."""

import numpy as np

from fingerprinters.index import Index
from fingerprinters.triad import tallying
from fingerprinters.triad.tallying import Reach
from fingerprinters.triad.triples import ANCHOR_RANK, FOLLOWER_PLACES, KEY_COUNT

# A probe's doubt is how unlikely it is to be one of the reference's triples, in nats: this much for each place that
# its anchor and its followers are from being the most salient.
ANCHOR_DOUBT = 0.1
FOLLOWER_DOUBT = 0.2
# Probes are taken in order of doubt plus this share of the log of their postings. A common key costs more to read,
# but is also more often real music, so its cost counts only half.
COMMONNESS_COST = 0.5
# A hit's vote falls with its doubt and its key's commonness, and is kept between the least vote and 1.
FULL_VOTE = 1.6
VOTE_LOSS_BY_DOUBT, VOTE_LOSS_BY_COMMONNESS, LEAST_VOTE = 0.1, 0.12, 0.2
_NOMINAL_POSTINGS = 2e6  # about 9 hours; commonness and effort are counted against this size
# Chance hits grow with the index. Effort that grows with this power of its size keeps most of the recall.
EFFORT_POWER = 0.5


class Ballot:
    """The index's postings, by key."""

    def __init__(self, index: Index) -> None:
        self._shards = index.shards()
        self._starts = []
        for shard, _ in self._shards:
            counts = np.zeros(KEY_COUNT + 1, np.int64)
            counts[shard.keys.astype(np.int64) + 1] = np.diff(shard.key_starts)
            self._starts.append(np.cumsum(counts))
        self._counts = sum((np.diff(starts) for starts in self._starts), np.zeros(KEY_COUNT, np.int64))
        self._commonness = np.log1p(self._counts * (_NOMINAL_POSTINGS / (self._counts.sum() + KEY_COUNT)))
        self.effort_for_size = max(1.0, float(self._counts.sum()) / _NOMINAL_POSTINGS) ** EFFORT_POWER

    def lines(
        self,
        keys: np.ndarray,
        facts: np.ndarray,
        middle_frame: float,
        reach: Reach,
        max_postings: float,
        count: int,
        excluded_track: int,
    ) -> np.ndarray:
        """The best `count`, as rows of a `Line`'s fields, from the most promising probes within `max_postings`."""
        keys, facts, votes = self._promising(keys, facts, max_postings)
        found = [np.empty((0, 6))]
        for (shard, first_track), starts in zip(self._shards, self._starts, strict=True):
            own = excluded_track - first_track
            excluded = shard.track_starts[own : own + 2].tolist() if 0 <= own < len(shard.track_ids) else [0, 0]
            ranges = np.stack([starts[keys], starts[keys + 1]], axis=1)
            clusters = tallying.clusters(shard, ranges, facts, votes, middle_frame, reach, excluded, count)
            tracks, clusters[:, 2] = shard.locate(np.clip(clusters[:, 2], 0, shard.track_starts[-1] - 1))
            clusters[:, 0] = tracks + first_track
            found.append(clusters)
        lines = np.concatenate(found)
        lines = lines[lines[:, 0] != excluded_track]
        return lines[np.argsort(-lines[:, 5], kind="stable")[:count], :5]

    def _promising(
        self, keys: np.ndarray, facts: np.ndarray, max_postings: float
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The keys and facts of the probes that are worth reading, and the vote of each."""
        counts, commonness = self._counts[keys], self._commonness[keys]
        doubt = facts[:, ANCHOR_RANK] * ANCHOR_DOUBT + facts[:, FOLLOWER_PLACES] * FOLLOWER_DOUBT
        cost = (8 * (doubt + COMMONNESS_COST * commonness)).astype(np.int64)
        affordable = np.searchsorted(np.cumsum(np.bincount(cost, counts)), max_postings, "right")
        kept = np.flatnonzero((cost < affordable) & (counts > 0))[: tallying.MAX_PROBES]
        # In order of key, the postings are read in the order in which they are stored.
        kept = np.sort(keys[kept].astype(np.int64) << 32 | kept).astype(np.int32)
        losses = VOTE_LOSS_BY_DOUBT * doubt[kept] + VOTE_LOSS_BY_COMMONNESS * commonness[kept]
        return keys[kept], facts.take(kept, axis=0), np.clip(FULL_VOTE - losses, LEAST_VOTE, 1)
