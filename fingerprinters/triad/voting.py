"""Look up a few seconds' triples, and find the lines on which many hits agree.

Each hit implies a pitch shift, a tempo, and the reference position that the middle of the window would be.
"""

from typing import NamedTuple

import numpy as np
from numba import njit

from fingerprinters.index import Index
from fingerprinters.triad.triples import BIN, FRAME, KEY_COUNT, LOG_SPAN, SPAN_STEPS_IN_OCTAVE


class Reach(NamedTuple):
    """The shifts that a search allows."""

    lowest_bins: float
    highest_bins: float
    tempo_octaves: float


UNSHIFTED = Reach(-0.8, 0.8, 0.1)
ANY_SHIFT = Reach(-37.0, 37.5, 1.06)

CELL_FRAMES = 8.0
CELL_OCTAVES = 0.07
_PITCH_CELLS, _TEMPO_CELLS, _POSITION_CELLS = 80, 34, 64
_BLOCK_FRAMES = CELL_FRAMES * (_POSITION_CELLS - 2)
# A key's vote falls with its number of postings, from 1 for the rarest to this for the commonest.
LEAST_VOTE = 0.2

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
        rarity = np.log((self._counts.sum() + KEY_COUNT) / (self._counts + 1))
        self._votes = np.clip((rarity - 6) / 6, LEAST_VOTE, 1).astype(np.float32)

    def lines(
        self, keys: np.ndarray, facts: np.ndarray, middle_frame: float, reach: Reach, max_postings: int, count: int
    ) -> np.ndarray:
        """The best `count`, as rows of a `Line`'s fields. The commonest keys are left out to keep to `max_postings`."""
        counts = self._counts[keys]
        if counts.sum() > max_postings:
            ordered = np.sort(counts)
            kept = counts < ordered[np.searchsorted(np.cumsum(ordered), max_postings, "right")]
            keys, facts = keys[kept], facts[kept]
        found = [np.empty((0, 6))]
        for (shard, first_track), starts in zip(self._shards, self._starts, strict=True):
            blocks, hits = _hits(keys, facts, self._votes, starts, shard.positions, shard.details, middle_frame, *reach)
            clusters = _clusters(blocks, hits, middle_frame, count)
            tracks, clusters[:, 2] = shard.locate(np.clip(clusters[:, 2], 0, shard.track_starts[-1] - 1))
            clusters[:, 0] = tracks + first_track
            found.append(clusters)
        lines = np.concatenate(found)
        return lines[np.argsort(-lines[:, 5], kind="stable")[:count], :5]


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
) -> tuple[np.ndarray, np.ndarray]:
    """Each hit's block of reference positions, and its columns."""
    ranges = np.empty((len(keys), 2), np.int64)
    for i, key in enumerate(keys):  # a key's postings are in order of the anchor's bin
        stored = details[starts[key] : starts[key + 1]]
        ranges[i, 0] = starts[key] + np.searchsorted(stored, np.ceil(facts[i, BIN] - highest_bins) * 256)
        ranges[i, 1] = starts[key] + np.searchsorted(stored, np.floor(facts[i, BIN] - lowest_bins + 1) * 256)
    most = (ranges[:, 1] - ranges[:, 0]).sum()
    blocks, hits = np.empty(most, np.int32), np.empty((most, 5), np.float32)
    spans = 2 ** (np.arange(256) / SPAN_STEPS_IN_OCTAVE)
    count = 0
    for i, key in enumerate(keys):
        lever = (middle_frame - facts[i, FRAME]) / 2 ** facts[i, LOG_SPAN]
        for posting in range(ranges[i, 0], ranges[i, 1]):
            span_step = details[posting] & 255
            log_tempo = span_step / SPAN_STEPS_IN_OCTAVE - facts[i, LOG_SPAN]
            place = max(0.0, positions[posting] + lever * spans[span_step] + _BLOCK_FRAMES) / _BLOCK_FRAMES
            blocks[count] = int(place)
            hits[count, _PLACE] = (place - int(place)) * (_POSITION_CELLS - 2)
            hits[count, _LOG_TEMPO] = log_tempo
            hits[count, _PITCH] = facts[i, BIN] - (details[posting] >> 8)
            hits[count, _QUERY_FRAME] = facts[i, FRAME] - middle_frame
            hits[count, _VOTE] = votes[key]
            count += abs(log_tempo) <= tempo_octaves
    return blocks[:count], hits[:count]


@njit(cache=True, inline="always")
def _cell(hit: np.ndarray) -> int:
    """The lower corner of the eight cells nearest to a hit."""
    pitch, tempo = int(hit[_PITCH] + _PITCH_CELLS / 2), int(hit[_LOG_TEMPO] / CELL_OCTAVES + _TEMPO_CELLS / 2)
    return (pitch * _TEMPO_CELLS + tempo) * _POSITION_CELLS + int(hit[_PLACE])


@njit(cache=True, fastmath=True)
def _clusters(blocks: np.ndarray, hits: np.ndarray, middle_frame: float, count: int) -> np.ndarray:
    """Rows of a line's fields, with a position in place of track and frame, then its votes.

    The hits are sorted into blocks of reference positions, so that one small grid serves each block in turn.
    """
    ends = np.zeros(blocks.max() + 2 if len(blocks) else 1, np.int64)
    for block in blocks:
        ends[block + 1] += 1
    ends = np.cumsum(ends)
    ordered = np.empty_like(hits)
    for i, block in enumerate(blocks):
        for column in range(5):
            ordered[ends[block], column] = hits[i, column]
        ends[block] += 1
    grid = np.zeros((_PITCH_CELLS + 1) * _TEMPO_CELLS * _POSITION_CELLS, np.uint16)
    corners = (0, _POSITION_CELLS, _TEMPO_CELLS * _POSITION_CELLS, (_TEMPO_CELLS + 1) * _POSITION_CELLS)
    places = _POSITION_CELLS // 4  # one winner in each second of the reference
    best_votes, best_cells = np.zeros(len(ends) * places, np.int32), np.zeros(len(ends) * places, np.int32)
    begin = 0
    for block in range(len(ends) - 1):
        for i in range(begin, ends[block]):
            cell, vote = _cell(ordered[i]), int(16 * ordered[i, _VOTE])
            for corner in corners:
                for near in (cell + corner, cell + corner + 1):
                    grid[near] += vote
                    winner = block * places + near % _POSITION_CELLS // 4
                    if grid[near] > best_votes[winner]:
                        best_votes[winner], best_cells[winner] = grid[near], near
        for i in range(begin, ends[block]):
            cell = _cell(ordered[i])
            for corner in corners:
                grid[cell + corner] = grid[cell + corner + 1] = 0
        begin = ends[block]
    winners = np.flatnonzero(best_votes > 16)  # more than any single hit
    winners = winners[np.argsort(-best_votes[winners], kind="mergesort")[:count]]
    lines = np.zeros((len(winners), 6))
    for row, winner in enumerate(winners):
        block = winner // places
        total = query_frame = reference_frame = log_tempo = pitch = 0.0
        for i in range(ends[block - 1] if block else 0, ends[block]):
            hit = ordered[i]
            if (best_cells[winner] - _cell(hit)) & ~1 in corners:
                total += hit[_VOTE]
                query_frame += hit[_VOTE] * hit[_QUERY_FRAME]
                reference_frame += hit[_VOTE] * (hit[_PLACE] * CELL_FRAMES + hit[_QUERY_FRAME] * 2 ** hit[_LOG_TEMPO])
                log_tempo += hit[_VOTE] * hit[_LOG_TEMPO]
                pitch += hit[_VOTE] * hit[_PITCH]
        lines[row, 1] = middle_frame + query_frame / total
        lines[row, 2] = (block - 1) * _BLOCK_FRAMES + reference_frame / total
        lines[row, 3], lines[row, 4], lines[row, 5] = 2 ** (log_tempo / total), pitch / total, best_votes[winner]
    return lines
