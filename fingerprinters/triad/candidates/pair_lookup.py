"""Look up a few seconds' pairs, and narrow their hits down to a few unshifted lines."""

import numpy as np

from fingerprinters.triad.candidates.keys import Source
from fingerprinters.triad.features import pairs, partials
from fingerprinters.triad.features.partials import FRAMES_IN_ROW, FRAMES_IN_STEP, PARTIALS_IN_ROW, UNIT

TRIED_SHARE = 1 / 25  # of the postings that may be read are tried over a second,
FOLLOWED_SHARE = 1 / 40  # and of those over the whole window
_FEWEST_TRIED, _FEWEST_FOLLOWED = 1000, 200
FEWEST_OF_A_TRACK = 3  # lines are kept, but few more, or the repeats of a loop would crowd out its other versions


def lines(
    cells: np.ndarray, begin: int, end: int, source: Source, peaks_in_band: int, max_postings: float, count: int
) -> tuple[np.ndarray, np.ndarray]:
    """Return the best `count` lines between two frames, shape (lines, 5), and their scores in standard deviations."""
    table, excluded_track, first_step = source.table, source.excluded_track, begin // FRAMES_IN_STEP
    cells = cells[first_step : -(-end // FRAMES_IN_STEP)]
    banded, asked = pairs.by_band(cells), pairs.probes(cells, peaks_in_band, table.commonness)
    affordable = table.affordable(asked[:, 0], pairs.WORTH_LEVELS - asked[:, 2], max_postings, len(asked))
    asked = asked.take(affordable, axis=0)
    tried_share = max(_FEWEST_TRIED, TRIED_SHARE * max_postings) / max(1, int(table.counts.take(asked[:, 0]).sum()))
    found = [np.empty((0, 4), np.int64)]
    for number, (shard, first_track) in enumerate(table.shards):
        if partials.ARRAY not in shard.track_arrays:
            continue
        ranges, (rows, row_starts) = table.ranges(number, asked[:, 0]), shard.track_arrays[partials.ARRAY]
        worths = pairs.worths(banded, asked, ranges, shard.details)
        least = _least_of_best(worths, tried_share * len(worths))
        hits = np.sort(pairs.best_hits(worths, least, asked, ranges, shard.positions))  # sorted, they are read faster
        (tracks, frames), steps = shard.locate(hits >> 16), hits & 0xFFFF
        own_rows = row_starts[tracks], row_starts[tracks + 1]
        places = np.stack([own_rows[0] + frames // FRAMES_IN_ROW, steps, *own_rows], axis=1)
        sums = pairs.tried(banded, rows, places, pairs.NEAR_ROWS)
        sums[tracks + first_track == excluded_track] = 0
        best = highest(sums, max(count, _FEWEST_FOLLOWED // len(table.shards), int(FOLLOWED_SHARE * len(sums))))
        sums = pairs.tried(banded, rows, places[best], len(cells))
        found.append(np.column_stack([tracks[best] + first_track, steps[best], frames[best], sums]))
    tracks, steps, frames, sums = np.concatenate(found).T
    query_frames = (first_step + steps) * FRAMES_IN_STEP
    # The hits of one line come in order of merit. Only the first is kept.
    firsts = np.unique((tracks << 32) + frames - query_frames, return_index=True)[1]
    firsts = firsts[tracks[firsts] != excluded_track]
    best = firsts[highest(sums[firsts], len(firsts))]
    best = best[_ranks_within(tracks[best]) < max(FEWEST_OF_A_TRACK, count // 10)][:count]
    unshifted = np.broadcast_to([1.0, 0.0], (len(best), 2))
    spread = UNIT * (PARTIALS_IN_ROW * len(cells) * FRAMES_IN_STEP / FRAMES_IN_ROW) ** 0.5
    return np.column_stack([tracks[best], query_frames[best], frames[best], unshifted]), sums[best] / spread


def _least_of_best(worths: np.ndarray, count: float) -> int:
    """Return the least worth among the best `count`. A sample is close enough, and far quicker."""
    stride = 1 + len(worths) // 20000
    at_least = np.cumsum(np.bincount(worths[::stride], minlength=pairs.WORTH_LEVELS)[::-1])
    return max(0, len(at_least) - 1 - int(np.searchsorted(at_least, count / stride)))


def _ranks_within(tracks: np.ndarray) -> np.ndarray:
    """Return, for each entry, how often its track has come before it."""
    order, ranks = np.argsort(tracks, kind="stable"), np.empty(len(tracks), np.intp)
    ranks[order] = np.arange(len(tracks)) - np.searchsorted(tracks[order], tracks[order])
    return ranks


def highest(values: np.ndarray, count: int) -> np.ndarray:
    """Return the places of the highest values, from the highest down."""
    places = np.argpartition(values, -count)[-count:] if len(values) > count else np.arange(len(values))
    return places[np.argsort(-values[places], kind="stable")]
