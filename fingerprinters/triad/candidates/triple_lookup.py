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
from fingerprinters.triad.features.triples import BIN, FRAME, LOG_SPAN, SPAN_STEPS_IN_OCTAVE, doubts


class Reach(NamedTuple):
    """The shifts that a search allows, up and down."""

    pitch_bins: float
    tempo_octaves: float

    def allows(self, tempo: float, pitch_bins: float) -> bool:
        return abs(pitch_bins) <= self.pitch_bins and abs(np.log2(tempo)) <= self.tempo_octaves


# Probes are taken in order of doubt plus this share of the log of their postings. A common key costs more to read,
# but is also more often real music, so its cost counts only half.
COMMONNESS_COST = 0.5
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
_UNWANTED = 0  # the place of a hit that is out of reach or excluded; real places begin a block further on
_VOTE_STEPS = 16
# Chance has far more shifts to choose from if tempo and pitch both change, each in its own way. Music seldom does that.
_MIXED_SHIFT_WEIGHT = 0.75
_SPANS = 2 ** (np.arange(256) / SPAN_STEPS_IN_OCTAVE)

# Sorting hits is bound by memory, so each is one integer: the lowest of its eight cells, its probe, and its posting.
_CELL_BITS, _PROBE_BITS, _POSTING_BITS = 18, 18, 27
_CELL_SHIFT = _PROBE_BITS + _POSTING_BITS
MAX_PROBES = 1 << _PROBE_BITS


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
    levers = (middle - facts[:, FRAME]) / 2 ** facts[:, LOG_SPAN]
    best = np.empty((0, 6))  # a line's fields, and its votes
    for number, (shard, first_track) in enumerate(table.shards):
        track = source.excluded_track - first_track
        excluded = shard.track_starts[track : track + 2].tolist() if 0 <= track < len(shard.track_ids) else [0, 0]
        ranges, postings = table.ranges(number, keys), (shard.positions, shard.details)
        places = _places(ranges, facts, levers, *postings, *reach, *excluded)
        hits, starts = _hits_by_block(places, int(places.max(initial=0)), ranges, facts, shard.details)
        tops = _tally(hits, starts, votes, _shift_weights())
        totals, cells = tops >> _CELL_BITS, tops & (1 << _CELL_BITS) - 1
        winners = np.flatnonzero(totals > (best[-1, 5] if len(best) == count else _VOTE_STEPS))  # one hit is too few
        if len(winners) > count:
            winners = winners[totals[winners] >= np.partition(totals[winners], -count)[-count]]
        blocks = winners // _WINNERS_IN_BLOCK
        query_frames, positions, tempos_octaves, pitches_bins = _means(
            hits, starts[blocks], starts[blocks + 1], cells[winners], facts, votes, *postings
        ).T
        tracks, frames = shard.locate(np.clip(positions, 0, shard.track_starts[-1] - 1))
        fields = tracks + first_track, query_frames, frames, 2**tempos_octaves, pitches_bins, totals[winners]
        rows = np.concatenate([best, np.column_stack(fields)[tracks != track]])
        best = rows[np.argsort(-rows[:, 5], kind="stable")[:count]]
    return best[:, :5]


@cache
def _shift_weights() -> np.ndarray:
    """Return the weight of a vote for each cell of pitch and tempo, in `_VOTE_STEPS`."""
    pitches_bins = np.arange(_PITCH_CELLS + 1)[:, None] + 0.5 - _PITCH_CELLS / 2
    tempos_octaves = (np.arange(_TEMPO_CELLS) + 0.5 - _TEMPO_CELLS / 2) * CELL_OCTAVES
    is_speed = np.abs(pitches_bins / BINS_IN_OCTAVE - tempos_octaves) < CELL_OCTAVES
    is_simple = is_speed | (np.abs(pitches_bins) < 1) | (np.abs(tempos_octaves) < CELL_OCTAVES)
    return (_VOTE_STEPS * np.where(is_simple, 1, _MIXED_SHIFT_WEIGHT)).astype(np.uint8).ravel()


@compiled(inline="always")
def _first_at_or_above(details: np.ndarray, low: int, high: int, anchor_bin: float) -> int:
    """Return the first posting from this bin up. A key's postings are in order of their anchor's bin."""
    while low < high:
        middle = (low + high) // 2
        low, high = (middle + 1, high) if details[middle] >> 8 < anchor_bin else (low, middle)
    return low


@compiled(inline="always")
def _shift(detail: int, anchor_bin: np.float32, log_span: np.float32) -> tuple[np.float32, np.float32]:
    """Return a hit's pitch in bins, and its tempo in octaves."""
    own_bin, span_step = np.float32(np.int32(detail >> 8)), np.float32(np.int32(detail & 255))
    return anchor_bin - own_bin, span_step * np.float32(1 / SPAN_STEPS_IN_OCTAVE) - log_span


@compiled(fastmath=True)
def _places(
    ranges: np.ndarray,
    facts: np.ndarray,
    levers: np.ndarray,
    positions: np.ndarray,
    details: np.ndarray,
    pitch_bins: float,
    tempo_octaves: float,
    excluded_begin: int,
    excluded_end: int,
) -> np.ndarray:
    """Return the position that each posting votes for, in cells. The ranges are narrowed in place."""
    count = 0
    for i in range(len(ranges)):
        ranges[i, 0] = _first_at_or_above(details, ranges[i, 0], ranges[i, 1], facts[i, BIN] - pitch_bins)
        ranges[i, 1] = _first_at_or_above(details, ranges[i, 0], ranges[i, 1], facts[i, BIN] + pitch_bins)
        count += ranges[i, 1] - ranges[i, 0]
    places, first = np.empty(count, np.uint32), 0
    for i in range(len(ranges)):
        log_span, lever = np.float32(facts[i, LOG_SPAN]), levers[i]
        own_details, own_positions = details[ranges[i, 0] : ranges[i, 1]], positions[ranges[i, 0] : ranges[i, 1]]
        own_places = places[first:]
        for n in range(len(own_details)):
            detail, position = own_details[n], own_positions[n]
            _, tempo = _shift(detail, np.float32(0), log_span)
            place = max(1.0, (position + lever * _SPANS[detail & 255]) / CELL_FRAMES + _CELLS_IN_BLOCK)
            is_excluded = (position >= excluded_begin) & (position < excluded_end)
            is_wanted = (abs(tempo) <= np.float32(tempo_octaves)) & (not is_excluded)
            own_places[n] = np.int32(place) if is_wanted else _UNWANTED
        first += len(own_details)
    return places


@compiled(fastmath=True)
def _hits_by_block(
    places: np.ndarray, last_place: int, ranges: np.ndarray, facts: np.ndarray, details: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the wanted hits in order of their blocks, and where each block begins."""
    starts = np.zeros(last_place // _CELLS_IN_BLOCK + 3, np.int64)
    for place in places:
        starts[place // _CELLS_IN_BLOCK + 2] += place != _UNWANTED
    for block in range(1, len(starts)):
        starts[block] += starts[block - 1]
    hits, first = np.empty(starts[-1], np.int64), 0
    for i in range(len(ranges)):
        anchor_bin, log_span = np.float32(facts[i, BIN]), np.float32(facts[i, LOG_SPAN])
        own_details, own_places = details[ranges[i, 0] : ranges[i, 1]], places[first:]
        for n in range(len(own_details)):
            if own_places[n] != _UNWANTED:
                pitch, tempo = _shift(own_details[n], anchor_bin, log_span)
                block = own_places[n] // np.uint32(_CELLS_IN_BLOCK)
                cell = int(pitch + _PITCH_CELLS / 2) * _TEMPO_CELLS + int(tempo / CELL_OCTAVES + _TEMPO_CELLS / 2)
                cell = cell * _POSITION_CELLS + own_places[n] - block * _CELLS_IN_BLOCK
                hits[np.uint64(starts[block + 1])] = cell << _CELL_SHIFT | i << _POSTING_BITS | ranges[i, 0] + n
                starts[block + 1] += 1
        first += len(own_details)
    return hits, starts[:-1]


@compiled()
def _tally(hits: np.ndarray, starts: np.ndarray, votes: np.ndarray, shift_weights: np.ndarray) -> np.ndarray:
    """Return the best cell in each second of the reference, with its votes in the bits above it."""
    grid = np.zeros((_PITCH_CELLS + 1) * _TEMPO_CELLS * _POSITION_CELLS, np.uint16)
    best = np.zeros(len(starts) * _WINNERS_IN_BLOCK, np.int64)
    for block in range(len(starts) - 1):
        own = hits[starts[block] : starts[block + 1]]
        for hit in own:
            cell, vote, top = hit >> _CELL_SHIFT, votes[np.uint64(hit >> _POSTING_BITS & MAX_PROBES - 1)], 0
            vote = vote * shift_weights[np.uint64(cell) // np.uint64(_POSITION_CELLS)] // _VOTE_STEPS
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
def _means(
    hits: np.ndarray,
    firsts: np.ndarray,
    lasts: np.ndarray,
    cells: np.ndarray,
    facts: np.ndarray,
    votes: np.ndarray,
    positions: np.ndarray,
    details: np.ndarray,
) -> np.ndarray:
    """Return each cell's means, weighted by votes: query frame, position, log tempo and pitch."""
    means = np.zeros((len(cells), 4))
    for row, cell in enumerate(cells):
        total = 0
        for hit in hits[firsts[row] : lasts[row]]:
            corner = (cell - (hit >> _CELL_SHIFT)) & ~1
            if np.uint64(corner) <= _CORNERS[-1] and corner in _CORNERS:
                i, posting = hit >> _POSTING_BITS & MAX_PROBES - 1, hit & (1 << _POSTING_BITS) - 1
                pitch, tempo = _shift(details[posting], facts[i, BIN], facts[i, LOG_SPAN])
                for column, value in enumerate((facts[i, FRAME], float(positions[posting]), tempo, pitch)):
                    means[row, column] += votes[i] * value
                total += votes[i]
        means[row] /= total
    return means
