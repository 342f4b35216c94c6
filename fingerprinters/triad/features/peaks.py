"""The most salient points of the spectrogram, as rows of frame, bin, salience and rank within their second."""

import numpy as np

from fingerprinters.signals.bands import BINS, BINS_IN_OCTAVE, SILENCE
from fingerprinters.signals.compiling import compiled
from fingerprinters.triad.features.spectrum import (
    Block,
    filled_levels,
    frames_in,
    mean_over_bins,
    running_mean,
)

# A query keeps more, so that the reference's peaks are still among them under noise.
REFERENCE_PEAKS_A_SECOND = 11
QUERY_PEAKS_A_SECOND = 26
# Speech can take every rank with its own bands. So the best peaks within this reach rank no worse than 6, 9, 12, …
BAND_REACH_BINS, BAND_FIRST_RANK, BAND_RANK_STEP = 24, 6, 3

# Salience is the level, less these shares of the neighbouring bins and of the frame before (which favours onsets),
NEIGHBOUR_SHARE = 0.5
ONSET_SHARE = 0.28
# plus this share of the bin's level over two seconds (notes that return are the music's), and a tilt to the treble.
PERSISTENCE_SHARE, PERSISTENCE_FRAMES = 0.2, 63
TILT_AN_OCTAVE = 0.08
REACH = 3  # a peak is the largest within this many frames and bins
MIN_CONTRAST = 0.02  # above its neighbouring bins; silence has none

_NEIGHBOUR_BINS = 6
_CROSS = np.array([0, -BINS, -1, BINS, 1])[:, None]  # a cell, those before it in time and in pitch, and those after
_HALF_SECOND = frames_in(0.5)


def pick(block: Block, peaks_a_second: int) -> np.ndarray:
    levels = filled_levels(block.bands, block.surroundings, local_share=2.0, frame_share=0.4, least=SILENCE)
    held = np.minimum(levels, np.roll(levels, -1, axis=0))  # keeps notes, and drops the glides of speech
    contrast = held - mean_over_bins(held, _NEIGHBOUR_BINS)
    peaks = _local_maxima(_salience(levels, held, contrast), contrast)
    peaks = peaks.take(np.argsort(peaks[:, 0], kind="stable"), axis=0)
    inside = (peaks[:, 0] >= block.core.start) & (peaks[:, 0] < block.core.stop)
    overall, in_band = _ranks(peaks.T.copy())
    peaks[:, 3] = np.minimum(overall, BAND_FIRST_RANK + BAND_RANK_STEP * in_band)
    peaks = peaks[inside & (peaks[:, 3] < peaks_a_second)]
    peaks[:, 0] += block.first_frame
    return peaks


def _salience(levels: np.ndarray, held: np.ndarray, contrast: np.ndarray) -> np.ndarray:
    lasting = running_mean(levels, PERSISTENCE_FRAMES)
    rough = NEIGHBOUR_SHARE * contrast + (1 - NEIGHBOUR_SHARE) * held + PERSISTENCE_SHARE * lasting
    rough[1:] -= ONSET_SHARE * levels[:-1]
    # Each of those levels is counted from the frame's lasting one.
    rough -= (1 - NEIGHBOUR_SHARE + PERSISTENCE_SHARE - ONSET_SHARE) * lasting.mean(axis=1, keepdims=True)
    rough += TILT_AN_OCTAVE / BINS_IN_OCTAVE * np.arange(BINS, dtype=np.float32)
    rough[1:-1] += 0.25 * (rough[:-2] + rough[2:])
    return rough


def _local_maxima(salience: np.ndarray, contrast: np.ndarray) -> np.ndarray:
    """Return the peaks, placed between the cells by a parabola. Their ranks are still 0."""
    around = np.full((len(salience) + 2 * REACH, BINS + 2 * REACH), -np.inf, np.float32)
    around[REACH:-REACH, REACH:-REACH] = salience
    for step in (1, 2, 2 * REACH - 3):  # each widens the square of which a cell is the largest
        around = np.maximum(around[:-step], around[step:])
        around = np.maximum(around[:, :-step], around[:, step:])
    is_peak = ((salience >= around) & (contrast >= MIN_CONTRAST))[1:-1, 1:-1]
    frames, bins = np.add(np.divmod(np.flatnonzero(is_peak), BINS - 2), 1)
    cells = salience.take(frames * BINS + bins + _CROSS)
    is_strict = (cells[0] > cells[1:3]).all(axis=0)  # of equal neighbours, only the first
    tops, before, after = np.split(cells[:, is_strict].astype(float), [1, 3])
    places = np.stack([frames, bins])[:, is_strict] + 0.5 * (before - after) / (before - 2 * tops + after)
    return np.vstack([places, tops, 0 * tops]).T


@compiled()
def _ranks(columns: np.ndarray) -> np.ndarray:
    """Return how many peaks within half a second are more salient than each: in any bin, and in its band."""
    frames, bins, saliences = columns[0], columns[1], columns[2]
    ranks = np.empty((2, len(frames)))
    first = last = 0
    for i in range(len(frames)):
        while frames[first] < frames[i] - _HALF_SECOND:
            first += 1
        while last < len(frames) and frames[last] <= frames[i] + _HALF_SECOND:
            last += 1
        overall = in_band = 0
        for j in range(np.uint64(first), np.uint64(last)):
            overall += saliences[j] > saliences[i]
            in_band += (saliences[j] > saliences[i]) & (abs(bins[j] - bins[i]) <= BAND_REACH_BINS)
        ranks[0, i], ranks[1, i] = overall, in_band
    return ranks
