"""Look up a few seconds' triples, and find the lines on which many hits agree."""

import numpy as np

from fingerprinters.triad.candidates import tallying
from fingerprinters.triad.candidates.keys import KeyTable
from fingerprinters.triad.candidates.tallying import Reach
from fingerprinters.triad.features.triples import doubts

# Probes are taken in order of doubt plus this share of the log of their postings. A common key costs more to read,
# but is also more often real music, so its cost counts only half.
COMMONNESS_COST = 0.5
# A hit's vote falls with its doubt and its key's commonness, and is kept between the least vote and 1.
FULL_VOTE = 1.6
VOTE_LOSS_BY_DOUBT, VOTE_LOSS_BY_COMMONNESS, LEAST_VOTE = 0.1, 0.12, 0.2
_COST_STEPS = 8


def lines(
    keys: np.ndarray,
    facts: np.ndarray,
    middle_frame: float,
    reach: Reach,
    table: KeyTable,
    max_postings: float,
    count: int,
    excluded_track: int,
) -> np.ndarray:
    """Return the best `count` lines, shape (lines, 5), from the most promising probes within `max_postings`."""
    doubt, commonness = doubts(facts), table.commonness[keys]
    costs = (_COST_STEPS * (doubt + COMMONNESS_COST * commonness)).astype(np.int64)
    kept = table.affordable(keys, costs, max_postings, tallying.MAX_PROBES)
    losses = VOTE_LOSS_BY_DOUBT * doubt[kept] + VOTE_LOSS_BY_COMMONNESS * commonness[kept]
    keys, facts, votes = keys[kept], facts.take(kept, axis=0), np.clip(FULL_VOTE - losses, LEAST_VOTE, 1)
    best = np.empty((0, 6))
    for number, (shard, first_track) in enumerate(table.shards):
        own = excluded_track - first_track
        excluded = shard.track_starts[own : own + 2].tolist() if 0 <= own < len(shard.track_ids) else [0, 0]
        ranges, votes_to_beat = table.ranges(number, keys), best[-1, 5] if len(best) == count else 0
        clusters = tallying.clusters(shard, ranges, facts, votes, middle_frame, reach, excluded, count, votes_to_beat)
        tracks, clusters[:, 2] = shard.locate(np.clip(clusters[:, 2], 0, shard.track_starts[-1] - 1))
        clusters[:, 0] = tracks + first_track
        rows = np.concatenate([best, clusters[clusters[:, 0] != excluded_track]])
        best = rows[np.argsort(-rows[:, 5], kind="stable")[:count]]
    return best[:, :5]
