"""Two partials that sound together in one band are a key. Its hits propose unshifted lines.

A posting's details are the band's clearest partial a quarter of a second before and after. So a hit is judged by four
cells of the query before the reference is read at all. The best hits are then tried against all the partials around
them. One good hit is enough: nothing has to vote.
"""

import numpy as np

from fingerprinters.signals.compiling import compiled
from fingerprinters.triad.features import triples
from fingerprinters.triad.features.partials import (
    BAND_BINS,
    BANDS,
    FRAMES_IN_ROW,
    FRAMES_IN_STEP,
    NO_PARTIAL,
    PARTIALS_IN_BAND,
    PARTIALS_IN_ROW,
    UNIT,
    tallest_peaks,
)

FIRST_KEY = triples.KEY_COUNT
KEY_COUNT = BANDS * BAND_BINS**2
DETAIL_ROWS = 2  # from the pair to each of its details
# The ranks of a row's pair. If the rows just before have it, as in a held note, the next is taken, or else none.
_PAIRS, _REMEMBERED_ROWS = ((0, 1), (0, 2)), 12

LEAST_HEIGHT = 0.5 * UNIT  # of a query's peak
TALLEST_COUNTED = 4 * UNIT  # one loud cell must not make a hit by itself
COMMONNESS_COST = 0.5 * UNIT  # for each nat
NEAR_ROWS = 4  # on either side of a hit, for its first trial
_STEPS_IN_ROW = FRAMES_IN_ROW // FRAMES_IN_STEP
_DETAIL_STEPS = DETAIL_ROWS * _STEPS_IN_ROW
WORTH_LEVELS = 512
_WORTH_OFFSET = 200


@compiled(inline="always")
def _key(band: int, one: int, other: int) -> int:
    return FIRST_KEY + (band * BAND_BINS + min(one, other)) * BAND_BINS + max(one, other)


@compiled()
def postings(rows: np.ndarray) -> np.ndarray:
    """Return a reference's postings, as rows of hash, frame and details."""
    found, count = np.empty((BANDS * len(rows), 3), np.uint32), 0
    for band in range(BANDS):
        own, recent = rows[:, band * PARTIALS_IN_BAND :], np.empty(_REMEMBERED_ROWS, np.int64)
        recent[:] = 0
        for row in range(len(rows)):
            chosen = 0
            for one, other in _PAIRS:
                key = _key(band, own[row, one], own[row, other])
                repeats = 0
                for earlier in recent:
                    repeats += earlier == key
                if not chosen and not repeats and own[row, other] != NO_PARTIAL:
                    chosen = key
            recent[row % _REMEMBERED_ROWS] = chosen
            if chosen:
                before = own[row - DETAIL_ROWS, 0] if row >= DETAIL_ROWS else NO_PARTIAL
                after = own[row + DETAIL_ROWS, 0] if row + DETAIL_ROWS < len(rows) else NO_PARTIAL
                found[count, 0], found[count, 1], found[count, 2] = chosen, row * FRAMES_IN_ROW, before << 8 | after
                count += 1
    return found[:count]


def by_band(cells: np.ndarray) -> np.ndarray:
    """Return the cells as (steps, bands, 256). Silent steps at either end let details be read without a check."""
    padded = np.zeros((len(cells) + 2 * _DETAIL_STEPS, BANDS, NO_PARTIAL + 1), np.int8)
    padded[_DETAIL_STEPS:-_DETAIL_STEPS, :, :BAND_BINS] = cells.reshape(len(cells), BANDS, BAND_BINS)
    return padded


@compiled()
def probes(cells: np.ndarray, peaks_in_band: int, commonness: np.ndarray) -> np.ndarray:
    """Return rows of a key, its step, and its worth: the height of its two peaks, less a price for a common key."""
    found, count = np.empty((len(cells) * BANDS * peaks_in_band**2 // 2, 3), np.int64), 0
    bins, heights = np.empty(peaks_in_band, np.uint8), np.empty(peaks_in_band, np.float32)
    for step in range(len(cells)):
        for band in range(BANDS):
            tallest_peaks(cells[step], band, LEAST_HEIGHT, bins, heights)
            for other in range(peaks_in_band):
                for one in range(other if bins[other] != NO_PARTIAL else 0):
                    key = _key(band, bins[one], bins[other])
                    height = min(heights[one], TALLEST_COUNTED) + min(heights[other], TALLEST_COUNTED)
                    found[count, 0], found[count, 1] = key, step
                    found[count, 2] = _WORTH_OFFSET + height - COMMONNESS_COST * commonness[key]
                    count += 1
    return found[:count]


@compiled()
def worths(banded: np.ndarray, asked: np.ndarray, ranges: np.ndarray, details: np.ndarray) -> np.ndarray:
    """Return the worth of every hit of these probes: the probe's own, plus the height of the hit's details."""
    total = 0
    for i in range(len(ranges)):
        total += ranges[i, 1] - ranges[i, 0]
    result, count = np.empty(total, np.uint16), 0
    for i in range(len(asked)):
        band, step = np.uint64((asked[i, 0] - FIRST_KEY) // BAND_BINS**2), np.uint64(asked[i, 1])
        for posting in range(np.uint64(ranges[i, 0]), np.uint64(ranges[i, 1])):
            earlier = banded[step, band, np.uint8(details[posting] >> 8)]
            later = banded[step + np.uint64(2 * _DETAIL_STEPS), band, np.uint8(details[posting])]
            result[np.uint64(count)] = max(0, asked[i, 2] + min(earlier, TALLEST_COUNTED) + min(later, TALLEST_COUNTED))
            count += 1
    return result


@compiled()
def best_hits(
    hit_worths: np.ndarray, least: int, asked: np.ndarray, ranges: np.ndarray, positions: np.ndarray
) -> np.ndarray:
    """Return the hits that are worth `least` or more, each as its position in the shard << 16 | the query's step."""
    hits, count, i, end = np.empty(len(hit_worths), np.int64), 0, -1, 0  # probe `i` has the hits up to `end`
    for n in range(len(hit_worths)):
        if hit_worths[n] >= least:
            while end <= n:
                i += 1
                end += ranges[i, 1] - ranges[i, 0]
            hits[count] = np.int64(positions[ranges[i, 1] - (end - n)]) << 16 | asked[i, 1]
            count += 1
    return hits[:count]


@compiled()
def tried(banded: np.ndarray, rows: np.ndarray, places: np.ndarray, reach_rows: int) -> np.ndarray:
    """Return the query's summed cells at the partials around each place.

    A place is a row, its step in the query, and the first row and the end of its track.
    """
    sums, steps = np.empty(len(places), np.int32), len(banded) - 2 * _DETAIL_STEPS
    # This loop only brings the rows into the cache. It is so short that the processor fetches many at once.
    for i in range(len(places)):
        row = places[i, 0]
        sums[i] = rows[max(0, row - NEAR_ROWS), 0] + rows[row, 0] + rows[min(len(rows) - 1, row + NEAR_ROWS), -1]
    for i in range(len(places)):
        row, step = places[i, 0], places[i, 1]
        first = max(places[i, 2], row - min(reach_rows, step // _STEPS_IN_ROW))
        last = min(places[i, 3], row + 1 + min(reach_rows, (steps - 1 - step) // _STEPS_IN_ROW))
        total = np.int32(0)
        for other in range(first, last):
            at = np.uint64(_DETAIL_STEPS + step + _STEPS_IN_ROW * (other - row))
            for rank in range(PARTIALS_IN_ROW):
                total += banded[at, rank // PARTIALS_IN_BAND, rows[np.uint64(other), rank]]
        sums[i] = total
    return sums
