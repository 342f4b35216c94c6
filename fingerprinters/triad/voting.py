"""Look up a few seconds' triples, and find the lines on which many hits agree.

Each hit implies a pitch shift, a tempo, and the reference position that the middle of the window would be.
"""

from typing import NamedTuple

import numpy as np
from numba import njit

from fingerprinters.index import Index
from fingerprinters.triad.triples import (
    ANCHOR_RANK,
    BIN,
    FOLLOWER_PLACES,
    FRAME,
    KEY_COUNT,
    LOG_SPAN,
    SPAN_STEPS_IN_OCTAVE,
)


class Reach(NamedTuple):
    """The shifts that a search allows."""

    lowest_bins: float
    highest_bins: float
    tempo_octaves: float


UNSHIFTED = Reach(-0.8, 0.8, 0.1)
ANY_SHIFT = Reach(-37.0, 37.5, 1.06)

# A hit votes for the two nearest cells on each axis: position, tempo and pitch (whose cell is a bin).
CELL_FRAMES = 8.0
CELL_OCTAVES = 0.07
_PITCH_CELLS, _TEMPO_CELLS, _POSITION_CELLS = 80, 34, 64
_CORNERS = (0, _POSITION_CELLS, _TEMPO_CELLS * _POSITION_CELLS, (_TEMPO_CELLS + 1) * _POSITION_CELLS)
_WINNERS_IN_BLOCK = _POSITION_CELLS // 4
_BLOCK_FRAMES = CELL_FRAMES * (_POSITION_CELLS - 2)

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
_VOTE_STEPS = 16
_NOMINAL_POSTINGS = 2e6  # about 9 hours; commonness and effort are counted against this size
_SPANS = 2 ** (np.arange(256) / SPAN_STEPS_IN_OCTAVE)

# The columns of a hit.
_PLACE, _LOG_TEMPO, _PITCH, _QUERY_FRAME, _VOTE = range(5)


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
        # Chance hits grow with the index. Effort that grows with the root of its size keeps most of the recall.
        self.effort_for_size = max(1.0, float(self._counts.sum()) / _NOMINAL_POSTINGS) ** 0.5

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
        counts = self._counts[keys]
        doubt = facts[:, ANCHOR_RANK] * ANCHOR_DOUBT + facts[:, FOLLOWER_PLACES] * FOLLOWER_DOUBT
        cost = (4 * (doubt + COMMONNESS_COST * self._commonness[keys])).astype(np.int64)
        affordable = np.searchsorted(np.cumsum(np.bincount(cost, counts)), max_postings, "right")
        kept = np.flatnonzero((cost < affordable) & (counts > 0))
        keys, facts = keys[kept], facts[kept]
        losses = VOTE_LOSS_BY_DOUBT * doubt[kept] + VOTE_LOSS_BY_COMMONNESS * self._commonness[keys]
        votes = np.clip(FULL_VOTE - losses, LEAST_VOTE, 1)
        found = [np.empty((0, 6))]
        for (shard, first_track), starts in zip(self._shards, self._starts, strict=True):
            own = excluded_track - first_track
            excluded = shard.track_starts[own : own + 2].tolist() if 0 <= own < len(shard.track_ids) else [0, 0]
            blocks, hits = _hits(
                keys, facts, votes, starts, shard.positions, shard.details, middle_frame, *reach, *excluded
            )
            clusters = _clusters(blocks, hits, middle_frame, count)
            tracks, clusters[:, 2] = shard.locate(np.clip(clusters[:, 2], 0, shard.track_starts[-1] - 1))
            clusters[:, 0] = tracks + first_track
            found.append(clusters)
        lines = np.concatenate(found)
        lines = lines[lines[:, 0] != excluded_track]
        return lines[np.argsort(-lines[:, 5], kind="stable")[:count], :5]


@njit(cache=True, inline="always")
def _first_at_or_above(details: np.ndarray, low: int, high: int, anchor_bin: float) -> int:
    """A key's postings are in order of their anchor's bin."""
    while low < high:
        middle = (low + high) // 2
        low, high = (middle + 1, high) if details[middle] >> 8 < anchor_bin else (low, middle)
    return low


@njit(cache=True, fastmath=True)
def _hits(
    keys: np.ndarray,
    facts: np.ndarray,
    votes: np.ndarray,
    starts: np.ndarray,
    positions: np.ndarray,
    details: np.ndarray,
    middle_frame: float,
    lowest_bins: float,
    highest_bins: float,
    tempo_octaves: float,
    excluded_begin: int,
    excluded_end: int,
) -> tuple[np.ndarray, np.ndarray]:
    """Each hit's block of reference positions, and its columns."""
    ranges = np.empty((len(keys), 2), np.int64)
    most = 0
    for i, key in enumerate(keys):
        ranges[i, 0] = _first_at_or_above(details, starts[key], starts[key + 1], facts[i, BIN] - highest_bins)
        ranges[i, 1] = _first_at_or_above(details, ranges[i, 0], starts[key + 1], facts[i, BIN] - lowest_bins)
        most += ranges[i, 1] - ranges[i, 0]
    blocks, hits = np.empty(most, np.int32), np.empty((most, 5), np.float32)
    count = 0
    for i in range(len(keys)):
        lever = (middle_frame - facts[i, FRAME]) / 2 ** facts[i, LOG_SPAN]
        for posting in range(ranges[i, 0], ranges[i, 1]):
            span_step = details[posting] & 255
            log_tempo = span_step / SPAN_STEPS_IN_OCTAVE - facts[i, LOG_SPAN]
            place = max(0.0, positions[posting] + lever * _SPANS[span_step] + _BLOCK_FRAMES) / _BLOCK_FRAMES
            blocks[count] = int(place)
            hits[count, _PLACE] = (place - int(place)) * (_POSITION_CELLS - 2)
            hits[count, _LOG_TEMPO] = log_tempo
            hits[count, _PITCH] = facts[i, BIN] - (details[posting] >> 8)
            hits[count, _QUERY_FRAME] = facts[i, FRAME] - middle_frame
            hits[count, _VOTE] = votes[i]
            count += (abs(log_tempo) <= tempo_octaves) & (not excluded_begin <= positions[posting] < excluded_end)
    return blocks[:count], hits[:count]


@njit(cache=True, inline="always")
def _cell(hits: np.ndarray, i: int) -> int:
    """The lower corner of the eight cells nearest to a hit."""
    pitch, tempo = int(hits[i, _PITCH] + _PITCH_CELLS / 2), int(hits[i, _LOG_TEMPO] / CELL_OCTAVES + _TEMPO_CELLS / 2)
    return (pitch * _TEMPO_CELLS + tempo) * _POSITION_CELLS + int(hits[i, _PLACE])


def _clusters(blocks: np.ndarray, hits: np.ndarray, middle_frame: float, count: int) -> np.ndarray:
    """Rows of a line's fields, with a position in the shard for its track and frame, then its votes.

    The hits are sorted into blocks of reference positions, so that one small grid serves each block in turn.
    """
    starts = np.concatenate([[0], np.cumsum(np.bincount(blocks))])
    hits = _in_blocks(hits, blocks, starts.copy())
    votes, cells = _tally(hits, starts)
    winners = np.flatnonzero(votes > _VOTE_STEPS)  # more than any single hit
    winners = winners[np.argsort(-votes[winners], kind="stable")[:count]]
    blocks = winners // _WINNERS_IN_BLOCK
    sums = _sums(hits, starts[blocks], starts[blocks + 1], cells[winners])
    place, log_tempo, pitch, query_frame = sums[:, :_VOTE].T / sums[:, _VOTE]
    position = (blocks - 1) * _BLOCK_FRAMES + place
    return np.stack([0 * blocks, middle_frame + query_frame, position, 2**log_tempo, pitch, votes[winners]], axis=1)


@njit(cache=True)
def _in_blocks(hits: np.ndarray, blocks: np.ndarray, next_rows: np.ndarray) -> np.ndarray:
    ordered = np.empty(hits.shape, np.float32)
    for i, block in enumerate(blocks):
        for column in range(5):
            ordered[next_rows[block], column] = hits[i, column]
        next_rows[block] += 1
    return ordered


@njit(cache=True, fastmath=True)
def _tally(hits: np.ndarray, starts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The votes and the number of the best cell in each second of the reference."""
    grid = np.zeros((_PITCH_CELLS + 1) * _TEMPO_CELLS * _POSITION_CELLS, np.int32)
    votes = np.zeros(len(starts) * _WINNERS_IN_BLOCK, np.int32)
    cells = np.zeros(len(starts) * _WINNERS_IN_BLOCK, np.int32)
    for block in range(len(starts) - 1):
        for i in range(starts[block], starts[block + 1]):
            cell, vote = _cell(hits, i), int(_VOTE_STEPS * hits[i, _VOTE])
            for corner in _CORNERS:
                for near in (cell + corner, cell + corner + 1):
                    grid[near] += vote
                    winner = block * _WINNERS_IN_BLOCK + near % _POSITION_CELLS // 4
                    if grid[near] > votes[winner]:
                        votes[winner], cells[winner] = grid[near], near
        for i in range(starts[block], starts[block + 1]):
            cell = _cell(hits, i)
            for corner in _CORNERS:
                grid[cell + corner] = grid[cell + corner + 1] = 0
    return votes, cells


@njit(cache=True, fastmath=True)
def _sums(hits: np.ndarray, firsts: np.ndarray, lasts: np.ndarray, cells: np.ndarray) -> np.ndarray:
    """The columns of each cell's voters, weighted by their votes. The place is the anchor's own, in frames."""
    sums = np.zeros((len(cells), 5))
    for row, cell in enumerate(cells):
        for i in range(firsts[row], lasts[row]):
            corner = (cell - _cell(hits, i)) & ~1
            if corner in _CORNERS:
                place = hits[i, _PLACE] * CELL_FRAMES + hits[i, _QUERY_FRAME] * 2 ** hits[i, _LOG_TEMPO]
                sums[row, _PLACE] += hits[i, _VOTE] * place
                for column in (_LOG_TEMPO, _PITCH, _QUERY_FRAME):
                    sums[row, column] += hits[i, _VOTE] * hits[i, column]
                sums[row, _VOTE] += hits[i, _VOTE]
    return sums
