"""The exact frequencies of the music's partials, which a room, a loudspeaker and a microphone all leave alone.

The bins are 6.25 Hz wide, where the texture's are up to 70. A query keeps a byte a cell, for every *step* of 64 ms.
A reference keeps a *row* every 128 ms: the bins of the four clearest partials in each of three bands, clearest first.
Every band has its own, since noise seldom covers all three.
"""

from functools import reduce

import numpy as np

from fingerprinters.signals.bands import BINS, BINS_IN_OCTAVE, CENTRES_HZ, RATE_HZ, SILENCE, WINDOW
from fingerprinters.signals.compiling import compiled
from fingerprinters.triad.features.spectrum import FINE_BINS, Block, filled_levels, mean_around, running_mean

ARRAY = "partials"
FRAMES_IN_STEP, FRAMES_IN_ROW = 2, 4
BANDS, BAND_BINS, PARTIALS_IN_BAND = 3, 186, 4
WIDTH, PARTIALS_IN_ROW = BANDS * BAND_BINS, BANDS * PARTIALS_IN_BAND
NO_PARTIAL = 255
UNIT = 12  # one standard deviation of a query's row

FILL_SHARE, FILL_BINS = 0.4, 61  # noise fills the valleys between partials, so both sides fill them beforehand
SURROUNDING_BINS = 25
# This share of a bin's mean over 2 s is taken off. A query loses more, as a hum lasts longer than a note.
REFERENCE_LASTING_SHARE, QUERY_LASTING_SHARE, LASTING_STEPS = 0.4, 0.8, 31
LEAST_CONTRAST = 0.02  # silence has none
# Noise seldom makes a tall peak, so a query's cells count by more than their height, up to this many deviations.
EXPANSION, TALLEST = 0.5, 5.0
_NOTE_HEIGHT = 1.5  # in deviations
_LEVELLING_STEPS = 9
_FAINTEST_POWER = 1e-5
_LOCAL_ROWS, _LOCAL_BINS = 9, 5

_FREQUENCIES_HZ = np.arange(FINE_BINS.start, FINE_BINS.stop) * RATE_HZ / WINDOW
_COARSE_BINS = np.minimum(np.rint(BINS_IN_OCTAVE * np.log2(_FREQUENCIES_HZ / CENTRES_HZ[0])), BINS - 1).astype(np.intp)
_FIRST_BIN = FINE_BINS.start


def reference_rows(block: Block) -> np.ndarray:
    return _clearest(_contrast(block, REFERENCE_LASTING_SHARE)[_core_steps(block)][:: FRAMES_IN_ROW // FRAMES_IN_STEP])


def query_cells(block: Block, weights: np.ndarray) -> np.ndarray:
    """Return bytes of shape (steps, `WIDTH`). `weights` say how far each coarse cell is to be trusted."""
    cells = _levelled(_contrast(block, QUERY_LASTING_SHARE))
    return _as_bytes(cells[_core_steps(block)], weights[block.core][::FRAMES_IN_STEP].copy(), _COARSE_BINS)


def _core_steps(block: Block) -> slice:
    return slice(block.core.start // FRAMES_IN_STEP, -(-block.core.stop // FRAMES_IN_STEP))


def _contrast(block: Block, lasting_share: float) -> np.ndarray:
    """Return how far each cell stands above the bins around it, in nepers of power."""
    powers = block.fine_powers
    levels = filled_levels(powers, mean_around(powers, FILL_BINS), FILL_SHARE, frame_share=0.0, least=SILENCE**2)
    contrast = levels - mean_around(levels, SURROUNDING_BINS)
    contrast -= np.float32(lasting_share) * running_mean(contrast, LASTING_STEPS)
    return contrast


def _levelled(cells: np.ndarray) -> np.ndarray:
    powers = np.einsum("tb,tb->t", cells, cells)[:, None] / np.float32(WIDTH)
    return cells / np.sqrt(running_mean(powers, _LEVELLING_STEPS) + np.float32(_FAINTEST_POWER))


@compiled(fastmath=True)
def _as_bytes(cells: np.ndarray, coarse_weights: np.ndarray, coarse_bins: np.ndarray) -> np.ndarray:
    """Return the cells expanded and weighted. Each row has the mean 0, and the spread `UNIT` unless it is silent."""
    result = np.empty(cells.shape, np.int8)
    weights, own = np.empty(WIDTH, np.float32), np.empty(WIDTH, np.float32)
    for t in range(len(cells)):
        for b in range(WIDTH):
            weights[b] = coarse_weights[t, np.uint64(coarse_bins[b])]
        total = weight = power = np.float32(0)
        for b in range(WIDTH):
            height = min(max(cells[t, b], np.float32(0)), np.float32(TALLEST))
            own[b] = cells[t, b] + np.float32(EXPANSION) * height * height
            total += own[b] * weights[b]
            weight += weights[b]
        for b in range(WIDTH):
            own[b] = (own[b] - total / weight) * weights[b]
            power += own[b] * own[b]
        scale = np.float32(UNIT / np.sqrt(power / WIDTH + _FAINTEST_POWER))
        for b in range(WIDTH):
            result[t, b] = np.rint(min(max(own[b] * scale, np.float32(-127)), np.float32(127)))
    return result


@compiled()
def _clearest(cells: np.ndarray) -> np.ndarray:
    rows = np.empty((len(cells), PARTIALS_IN_ROW), np.uint8)
    heights = np.empty(PARTIALS_IN_BAND, np.float32)
    for row in range(len(cells)):
        for band in range(BANDS):
            own = rows[row, band * PARTIALS_IN_BAND : (band + 1) * PARTIALS_IN_BAND]
            tallest_peaks(cells[row], band, LEAST_CONTRAST, own, heights)
    return rows


@compiled(inline="always")
def tallest_peaks(cells: np.ndarray, band: int, least: float, bins: np.ndarray, heights: np.ndarray) -> None:
    """Fill `bins` and `heights` with one band's local maxima above `least`, tallest first, and then `NO_PARTIAL`."""
    bins[:], heights[:] = NO_PARTIAL, least
    first = band * BAND_BINS
    for b in range(max(1, first), min(WIDTH - 1, first + BAND_BINS)):
        height, rank = cells[b], len(bins) - 1
        if (height > heights[rank]) & (height > cells[b - 1]) & (height >= cells[b + 1]):
            while rank and height > heights[rank - 1]:
                heights[rank], bins[rank] = heights[rank - 1], bins[rank - 1]
                rank -= 1
            heights[rank], bins[rank] = height, b - first


@compiled(fastmath=True)
def agreements(cells: np.ndarray, rows: np.ndarray, frame: float, step: float, pitch_bins: float) -> np.ndarray:
    """Return each row's agreement with the query at `frame + row * step`, in the query's standard deviations."""
    result, ratio = np.empty(len(rows)), 2 ** (pitch_bins / BINS_IN_OCTAVE)
    for row in range(len(rows)):
        at, total = (frame + row * step) / FRAMES_IN_STEP, 0.0
        for rank in range(PARTIALS_IN_ROW):
            place = (_FIRST_BIN + rank // PARTIALS_IN_BAND * BAND_BINS + rows[row, rank]) * ratio - _FIRST_BIN
            if rows[row, rank] != NO_PARTIAL and 0 <= at < len(cells) - 1 and 0 <= place < WIDTH - 1:
                t, b = int(at), int(place)  # the value lies between these steps and bins, and the next
                later, higher = at - t, place - b
                total += (1 - later) * (cells[t, b] * (1 - higher) + cells[t, b + 1] * higher)
                total += later * (cells[t + 1, b] * (1 - higher) + cells[t + 1, b + 1] * higher)
        result[row] = total / (UNIT * PARTIALS_IN_ROW**0.5)
    return result


def levelled_locally(cells: np.ndarray, floor_power: float) -> np.ndarray:
    """Return each of a query's `warped` cells against the power around it.

    Any two tunes in one tuning share a few notes exactly. Levelled, a match has to agree in many places.
    """
    powers = running_mean(mean_around(np.square(cells), _LOCAL_BINS), _LOCAL_ROWS)
    cells = cells / np.sqrt(powers + np.float32(floor_power))
    return cells - cells.mean(axis=1, keepdims=True)


def foreign_height(cells: np.ndarray, reference_cells: np.ndarray, tempo: float) -> float:
    """Return the summed height of the notes in a query's `warped` cells that the reference lacks, for an average row.

    A note is a tall cell that lasts for three rows, which noise and speech seldom make. At a fast tempo the rows
    are shorter, so it takes more of them. Heights are in deviations.
    """
    earlier_rows = int(2 * max(1.0, tempo) + 0.7)
    count = max(0, len(cells) - earlier_rows)
    heights = reduce(np.minimum, (cells[first : first + count] for first in range(earlier_rows + 1)))
    is_near = np.zeros((len(cells) + 2, WIDTH + 2), bool)  # a partial, or one of its eight neighbours
    is_near[1:-1, 1:-1] = reference_cells > 0
    is_near = is_near[:, :-2] | is_near[:, 1:-1] | is_near[:, 2:]
    is_near = is_near[:-2] | is_near[1:-1] | is_near[2:]
    is_foreign = (heights > UNIT * _NOTE_HEIGHT) & ~is_near[earlier_rows:]
    return float((heights[is_foreign] / UNIT - _NOTE_HEIGHT).sum()) / max(1, count)


def warped(cells: np.ndarray, rows: int, frame: float, step: float, pitch_bins: float) -> np.ndarray:
    """Return the query at `frame + row * step`, on the reference's grid."""
    places = (_FIRST_BIN + np.arange(WIDTH)) * 2 ** (pitch_bins / BINS_IN_OCTAVE) - _FIRST_BIN
    lower_bins = np.where((places >= 0) & (places < WIDTH - 1), places, WIDTH).astype(np.uint32)
    return _warped(cells, rows, frame, step, lower_bins, (places - np.floor(places)).astype(np.float32))


@compiled(fastmath=True)
def _warped(
    cells: np.ndarray, rows: int, frame: float, step: float, lower_bins: np.ndarray, higher_shares: np.ndarray
) -> np.ndarray:
    result, between = np.empty((rows, WIDTH), np.float32), np.empty(WIDTH + 2, np.float32)
    result[:] = between[:] = 0  # the last two bins stand for all those outside the query
    for row in range(rows):
        at = (frame + row * step) / FRAMES_IN_STEP
        if 0 <= at < len(cells) - 1:
            now, later_share = int(at), np.float32(at - int(at))
            for b in range(WIDTH):
                between[b] = np.float32(cells[now, b]) + later_share * np.float32(cells[now + 1, b] - cells[now, b])
            for b in range(WIDTH):
                lower, higher = between[lower_bins[b]], between[lower_bins[b] + np.uint32(1)]
                result[row, b] = lower + higher_shares[b] * (higher - lower)
    return result


def cells_of(rows: np.ndarray) -> np.ndarray:
    """Return rows of partials as rows of cells."""
    cells = np.zeros((len(rows), BANDS, NO_PARTIAL + 1), np.float32)
    cells[np.arange(len(rows))[:, None], np.arange(PARTIALS_IN_ROW) // PARTIALS_IN_BAND, rows] = 1
    return cells[:, :, :BAND_BINS].reshape(len(rows), WIDTH)
