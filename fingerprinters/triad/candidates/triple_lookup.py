"""Look up a few seconds' triples, and find the lines on which many hits agree.

Each hit implies a pitch shift, a tempo, and the reference position that the middle of the window would be. It votes
for the two nearest cells on each of those axes. The hits are sorted into blocks of reference positions, so that one
small grid of cells serves each block in turn.
"""

from functools import cache
from typing import NamedTuple

import numpy as np

from fingerprinters.signals.bands import BINS_IN_OCTAVE
from fingerprinters.signals.compiling import compiled
from fingerprinters.triad.candidates.keys import Source
from fingerprinters.triad.candidates.pair_lookup import highest
from fingerprinters.triad.features.triples import BIN, FRAME, LOG_SPAN, SPAN_STEPS_IN_OCTAVE, as_details, doubts


class Reach(NamedTuple):
    """The shifts that a search allows, up and down."""

    pitch_bins: float
    tempo_octaves: float

    def allows(self, tempo: float, pitch_bins: float) -> bool:
        return abs(pitch_bins) <= self.pitch_bins and abs(np.log2(tempo)) <= self.tempo_octaves


# Probes are taken in order of doubt plus this share of the log of their postings. A common key costs more to read,
# but is also more often real music, so its cost counts only half.
COMMONNESS_COST = 0.5
# Most chance hits change tempo and pitch each in its own way, which music seldom does. Dearer probes skip such hits.
MAX_MIXED_COST = 5.25
# A hit's vote falls with its doubt and its key's commonness, and is kept between the least vote and 1.
FULL_VOTE = 1.6
VOTE_LOSS_BY_DOUBT, VOTE_LOSS_BY_COMMONNESS, LEAST_VOTE = 0.1, 0.12, 0.2
_COST_STEPS = 8

CELL_FRAMES = 8.0
CELL_OCTAVES = 0.07
UNSHIFTED = Reach(0.8, 0.1)
SHIFTED = Reach(37.5, 1.06)

_PITCH_CELLS, _TEMPO_CELLS, _POSITION_CELLS = 80, 34, 64
_CORNERS = (0, _POSITION_CELLS, _TEMPO_CELLS * _POSITION_CELLS, (_TEMPO_CELLS + 1) * _POSITION_CELLS)
_WINNERS_IN_BLOCK = _POSITION_CELLS // 4
_CELLS_IN_BLOCK = _POSITION_CELLS - 2
_EXCLUDED_BLOCK = 0  # collects the excluded track's hits, and is not tallied
_VOTE_STEPS = 16
_MIXED, _SIMPLE = 1, 2  # kinds of shift; a simple one is of tempo, of pitch or of speed
_NO_SHIFT = 1 << 16
_SPANS = 2 ** (np.arange(256) / SPAN_STEPS_IN_OCTAVE)

# Sorting hits is bound by memory, so each is one integer: the lowest of its eight cells, its probe, and its posting.
_CELL_BITS, _PROBE_BITS, _POSTING_BITS = 18, 18, 27
_CELL_SHIFT = _PROBE_BITS + _POSTING_BITS
MAX_PROBES = 1 << _PROBE_BITS

_Postings = tuple[np.ndarray, np.ndarray]  # a shard's positions and details


def lines(
    keys: np.ndarray, facts: np.ndarray, middle: float, reach: Reach, source: Source, max_postings: float, count: int
) -> np.ndarray:
    """Return the best `count` lines, shape (lines, 5), from the most promising probes within `max_postings`.

    Each probe has a key and a row of facts. The hits vote for the place of the query's frame `middle`.
    """
    table = source.table
    doubt, commonness = doubts(facts), table.commonness.take(keys)
    costs = (_COST_STEPS * (doubt + COMMONNESS_COST * commonness)).astype(np.int64)
    kept = table.affordable(keys, costs, max_postings, MAX_PROBES)
    losses = VOTE_LOSS_BY_DOUBT * doubt[kept] + VOTE_LOSS_BY_COMMONNESS * commonness[kept]
    votes = (_VOTE_STEPS * np.clip(FULL_VOTE - losses, LEAST_VOTE, 1)).astype(np.uint8)
    keys, facts = keys[kept], facts.take(kept, axis=0)
    least_kinds = np.where(costs[kept] < _COST_STEPS * MAX_MIXED_COST, _MIXED, _SIMPLE)
    origins = _NO_SHIFT - as_details(facts).astype(np.int64)
    levers = (middle - facts[:, FRAME]) / 2 ** facts[:, LOG_SPAN]
    best = np.empty((0, 6))  # a line's fields, and its votes
    for number, (shard, first_track) in enumerate(table.shards):
        track = source.excluded_track - first_track
        excluded = shard.track_starts[[track, track + 1] if 0 <= track < len(shard.track_ids) else [0, 0]]
        ranges, postings = table.ranges(number, keys), (shard.positions, shard.details)
        hits = _wanted(ranges, origins, least_kinds, _shift_kinds(reach), shard.details, int(np.diff(ranges).sum()))
        hits, starts = _by_block(hits, facts, levers, postings, excluded)
        tops = _tally(hits, starts, votes)
        totals = tops >> _CELL_BITS
        winners = np.flatnonzero(totals > (best[-1, 5] if len(best) == count else _VOTE_STEPS))  # one hit is too few
        winners = np.sort(winners[highest(totals[winners], count)])  # sorted, their hits are read faster
        blocks, cells = winners // _WINNERS_IN_BLOCK, tops[winners] & (1 << _CELL_BITS) - 1
        sums = _sums(hits, starts[np.column_stack([blocks, blocks + 1])], cells, facts, votes, postings).T
        query_frames, positions, tempos_octaves, pitches_bins = sums[:4] / sums[4]
        tracks, frames = shard.locate(np.clip(positions, 0, shard.track_starts[-1] - 1))
        fields = tracks + first_track, query_frames, frames, 2**tempos_octaves, pitches_bins, totals[winners]
        rows = np.concatenate([best, np.column_stack(fields)[tracks != track]])
        best = rows[np.argsort(-rows[:, 5], kind="stable")[:count]]
    return best[:, :5]


@cache
def _shift_kinds(reach: Reach) -> np.ndarray:
    """Return the kind of each shift, by a posting's details less a probe's, counted from `_NO_SHIFT`."""
    bins, span_steps = np.divmod(np.arange(-_NO_SHIFT, _NO_SHIFT) + 128, 256)
    tempos_octaves = (span_steps - 128) / SPAN_STEPS_IN_OCTAVE
    is_speed = np.abs(tempos_octaves + bins / BINS_IN_OCTAVE) < CELL_OCTAVES
    is_simple = is_speed | (np.abs(bins) <= 1) | (np.abs(tempos_octaves) < CELL_OCTAVES)
    is_in_reach = (np.abs(bins) <= round(reach.pitch_bins)) & (np.abs(tempos_octaves) <= reach.tempo_octaves)
    return (is_in_reach * np.where(is_simple, _SIMPLE, _MIXED)).astype(np.uint8)


@compiled(inline="always")
def _shift(detail: int, anchor_bin: np.float32, log_span: np.float32) -> tuple[np.float32, np.float32]:
    """Return a hit's pitch in bins, and its tempo in octaves."""
    own_bin, span_step = np.float32(np.int32(detail >> 8)), np.float32(np.int32(detail & 255))
    return anchor_bin - own_bin, span_step * np.float32(1 / SPAN_STEPS_IN_OCTAVE) - log_span


@compiled()
def _wanted(
    ranges: np.ndarray, origins: np.ndarray, least_kinds: np.ndarray, kinds: np.ndarray, details: np.ndarray, most: int
) -> np.ndarray:
    """Return the probe and the posting of each hit whose kind of shift its probe may vote for."""
    hits, count = np.empty(most, np.int64), 0
    for i in range(len(ranges)):
        origin, least_kind = origins[i], least_kinds[i]
        for posting in range(ranges[i, 0], ranges[i, 1]):
            hits[np.uint64(count)] = i << _POSTING_BITS | posting  # a branch here would be mispredicted too often
            count += kinds[np.uint64(origin + details[np.uint64(posting)])] >= least_kind
    return hits[:count]


@compiled(fastmath=True)
def _by_block(
    hits: np.ndarray, facts: np.ndarray, levers: np.ndarray, postings: _Postings, excluded: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the hits with their cells, in order of their blocks, and where each block begins."""
    positions, details = postings
    blocks, ordered, last_block = np.empty(len(hits), np.int32), np.empty(len(hits), np.int64), 0
    for n, hit in enumerate(hits):
        i, posting = np.uint64(hit >> _POSTING_BITS), np.uint64(hit & (1 << _POSTING_BITS) - 1)
        pitch, tempo = _shift(details[posting], facts[i, BIN], facts[i, LOG_SPAN])
        place = (positions[posting] + levers[i] * _SPANS[details[posting] & 255]) / CELL_FRAMES + _CELLS_IN_BLOCK
        block, position_cell = divmod(np.uint32(max(0.0, place)), np.uint32(_CELLS_IN_BLOCK))
        cell = int(pitch + _PITCH_CELLS / 2) * _TEMPO_CELLS + int(tempo / CELL_OCTAVES + _TEMPO_CELLS / 2)
        hits[n] = (cell * _POSITION_CELLS + position_cell) << _CELL_SHIFT | hit
        blocks[n] = _EXCLUDED_BLOCK if excluded[0] <= positions[posting] < excluded[1] else block + 1
        last_block = max(last_block, blocks[n])
    starts = np.zeros(last_block + 3, np.int64)
    for n in range(len(hits)):
        starts[np.uint64(blocks[n] + 2)] += 1
    for n in range(1, len(starts)):
        starts[n] += starts[n - 1]
    for n, hit in enumerate(hits):
        ordered[np.uint64(starts[np.uint64(blocks[n] + 1)])] = hit
        starts[np.uint64(blocks[n] + 1)] += 1
    return ordered, starts[:-1]


@compiled()
def _tally(hits: np.ndarray, starts: np.ndarray, votes: np.ndarray) -> np.ndarray:
    """Return the best cell in each second of the reference, with its votes in the bits above it."""
    grid = np.zeros((_PITCH_CELLS + 1) * _TEMPO_CELLS * _POSITION_CELLS, np.uint16)
    best = np.zeros(len(starts) * _WINNERS_IN_BLOCK, np.int64)
    for block in range(_EXCLUDED_BLOCK + 1, len(starts) - 1):
        own = hits[starts[block] : starts[block + 1]]
        for hit in own:
            cell, vote, top = hit >> _CELL_SHIFT, votes[np.uint64(hit >> _POSTING_BITS & MAX_PROBES - 1)], 0
            for corner in _CORNERS:
                for near in (cell + corner, cell + corner + 1):
                    total = grid[np.uint64(near)] + np.int64(vote)
                    grid[np.uint64(near)], top = total, max(top, total << _CELL_BITS | near)
            second = np.uint64(block * _WINNERS_IN_BLOCK + (top & _POSITION_CELLS - 1) // 4)
            best[second] = max(best[second], top)
        for hit in own:
            for corner in _CORNERS:
                near = (hit >> _CELL_SHIFT) + corner
                grid[np.uint64(near)] = grid[np.uint64(near + 1)] = 0
    return best


@compiled(fastmath=True)
def _sums(
    hits: np.ndarray, bounds: np.ndarray, cells: np.ndarray, facts: np.ndarray, votes: np.ndarray, postings: _Postings
) -> np.ndarray:
    """Return the sums of each cell's hits, weighted by votes: of query frame, position, log tempo, pitch and 1."""
    positions, details = postings
    sums = np.zeros((len(cells), 5))
    for row, cell in enumerate(cells):
        for hit in hits[bounds[row, 0] : bounds[row, 1]]:
            corner = (cell - (hit >> _CELL_SHIFT)) & ~1
            if np.uint64(corner) <= _CORNERS[-1] and corner in _CORNERS:
                i, posting = hit >> _POSTING_BITS & MAX_PROBES - 1, hit & (1 << _POSTING_BITS) - 1
                pitch, tempo = _shift(details[posting], facts[i, BIN], facts[i, LOG_SPAN])
                for column, value in enumerate((facts[i, FRAME], float(positions[posting]), tempo, pitch, 1.0)):
                    sums[row, column] += votes[i] * value
    return sums
