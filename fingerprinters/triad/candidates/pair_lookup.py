"""Look up a few seconds' pairs, and narrow their hits down to a few lines at the track's own pitch."""

import numpy as np

from fingerprinters.triad.candidates.keys import Source
from fingerprinters.triad.features import pairs, partials
from fingerprinters.triad.features.partials import FRAMES_IN_ROW, FRAMES_IN_STEP, PARTIALS_IN_ROW, UNIT

TRIED_SHARE = 1 / 25  # of the postings that may be read are tried over a second,
FOLLOWED_SHARE = 1 / 40  # and of those over the whole window
_FEWEST_TRIED, _FEWEST_FOLLOWED = 1000, 200
FEWEST_OF_A_TRACK = 3  # lines are kept, but few more, or the repeats of a loop would crowd out its other versions
# Partials sound together at any tempo, so the best hits may also be followed at these, which screening then refines.
STRETCHED_TEMPOS = 2 ** (0.12 * np.r_[-7:0, 1:8])
STRETCHED_HITS, STRETCHED_ROWS = 400, 16  # the rows on either side of a hit, over which so rough a tempo holds


def lines(
    cells: np.ndarray, source: Source, peaks_in_band: int, max_postings: float, count: int, may_stretch: bool
) -> tuple[np.ndarray, np.ndarray]:
    """Return the best `count` lines, shape (lines, 5), and their scores in standard deviations.

    If the cells `may_stretch`, there are as many lines at other tempos too.
    """
    table, excluded_track = source.table, source.excluded_track
    banded, asked = pairs.by_band(cells), pairs.probes(cells, peaks_in_band, table.commonness)
    affordable = table.affordable(asked[:, 0], pairs.WORTH_LEVELS - asked[:, 2], max_postings, len(asked))
    asked = asked.take(affordable, axis=0)
    tried_share = max(_FEWEST_TRIED, TRIED_SHARE * max_postings) / max(1, int(table.counts.take(asked[:, 0]).sum()))
    exact, stretched = [np.empty((0, 5))], []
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
        hits = np.column_stack([tracks[best] + first_track, steps[best] * FRAMES_IN_STEP, frames[best]])
        exact.append(np.column_stack([hits, np.ones(len(best)), pairs.tried(banded, rows, places[best], len(cells))]))
        if may_stretch:
            some = slice(max(count, STRETCHED_HITS // len(table.shards)))
            stretched.append(np.column_stack([hits[some], *_best_tempos(cells, rows, places[best[some]])]))
    kinds = (exact, stretched) if stretched else (exact,)
    best = np.concatenate([_distinct(np.concatenate(kind), excluded_track, count) for kind in kinds])
    spread = UNIT * (PARTIALS_IN_ROW * len(cells) * FRAMES_IN_STEP / FRAMES_IN_ROW) ** 0.5
    return np.column_stack([best[:, :4], np.zeros(len(best))]), best[:, 4] / spread


def _best_tempos(cells: np.ndarray, rows: np.ndarray, places: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the tempo at which the query has the highest sum around each of `pairs.tried`'s places, and that sum."""
    sums, moved = np.empty((len(STRETCHED_TEMPOS), len(places))), places.copy()
    for number, tempo in enumerate(STRETCHED_TEMPOS):
        steps = np.arange(0.5, len(cells), 1 / tempo).astype(np.intp)  # the query, played at the track's tempo
        moved[:, 1] = np.minimum(places[:, 1] * tempo + 0.5, len(steps) - 1)
        sums[number] = pairs.tried(pairs.by_band(cells[steps]), rows, moved, STRETCHED_ROWS)
    return STRETCHED_TEMPOS[sums.argmax(axis=0)], sums.max(axis=0)


def _distinct(hits: np.ndarray, excluded_track: int, count: int) -> np.ndarray:
    """Return the best of these rows of track, query frame, reference frame, tempo and sum, one for each line."""
    # The hits of one line come in order of merit. Only the first is kept.
    firsts = np.unique(hits[:, 0] * 2**32 + hits[:, 2] - hits[:, 1], return_index=True)[1]
    firsts = firsts[hits[firsts, 0] != excluded_track]
    best = hits[firsts[highest(hits[firsts, 4], len(firsts))]]
    order, ranks_in_track = np.argsort(best[:, 0], kind="stable"), np.empty(len(best), np.intp)
    ranks_in_track[order] = np.arange(len(best)) - np.searchsorted(best[order, 0], best[order, 0])
    return best[ranks_in_track < max(FEWEST_OF_A_TRACK, count // 10)][:count]


def _least_of_best(worths: np.ndarray, count: float) -> int:
    """Return the least worth among the best `count`. A sample is close enough, and far quicker."""
    stride = 1 + len(worths) // 20000
    at_least = np.cumsum(np.bincount(worths[::stride], minlength=pairs.WORTH_LEVELS)[::-1])
    return max(0, len(at_least) - 1 - int(np.searchsorted(at_least, count / stride)))


def highest(values: np.ndarray, count: int) -> np.ndarray:
    """Return the places of the highest values, from the highest down."""
    places = np.argpartition(values, -count)[-count:] if len(values) > count else np.arange(len(values))
    return places[np.argsort(-values[places], kind="stable")]
