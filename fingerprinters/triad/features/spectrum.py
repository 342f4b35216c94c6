"""A spectrogram on a logarithmic frequency axis: a pitch shift moves it, and a tempo change stretches it."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from fingerprinters.signals.bands import BINS, RATE_HZ, SILENCE, WINDOW, bands_of
from fingerprinters.signals.compiling import compiled
from fingerprinters.signals.spectra import frame_count, magnitudes

HOP = 256
FRAME_S = HOP / RATE_HZ

# The Fourier transform's own bins, of 6.25 Hz, from 350 to 3,840 Hz. Below, a small loudspeaker plays little.
FINE_BINS = slice(56, 614)

NEIGHBOUR_BINS, SURROUNDING_BINS = 5, 24

_HANN, _HALF_WINDOW_FRAMES = np.hanning(WINDOW), -(-WINDOW // 2 // HOP)
_BLOCK_FRAMES = 1024
_ROOT_OF_HALF_BITS, _LOG_OF_2 = np.float32(0.5**0.5).view(np.int32), np.log(2)
_MARGIN_FRAMES = 48  # as far as any later stage looks from a frame
_SILENT_FRAMES = 12  # are enough beyond the audio, as a running mean repeats its outermost frame


class Block(NamedTuple):
    """Magnitudes (frames × bins) from `first_frame` on. The rows around its `core` are there to be looked at."""

    first_frame: int
    bands: np.ndarray
    surroundings: np.ndarray  # the mean magnitude around each of the bands
    fine_powers: np.ndarray  # in `FINE_BINS`, for every second frame
    core: slice
    heard: slice  # the rows that are not beyond either end of the audio


@compiled(fastmath=True, inline="always")
def _log(value: np.float32) -> np.float32:
    """Return the logarithm of a positive number. NumPy's is no more exact, and takes five times as long."""
    bits = np.float32(value).view(np.int32)
    exponent = np.int32(bits - _ROOT_OF_HALF_BITS) >> 23
    mantissa = np.int32(bits - (exponent << 23)).view(np.float32)  # within half an octave of 1
    ratio = (mantissa - np.float32(1)) / (mantissa + np.float32(1))
    series = np.float32(2 / 3) + ratio * ratio * (np.float32(2 / 5) + ratio * ratio * np.float32(2 / 7))
    return np.float32(np.int32(exponent)) * np.float32(_LOG_OF_2) + ratio * (np.float32(2) + ratio * ratio * series)


@compiled(fastmath=True)
def filled_levels(
    cells: np.ndarray, surroundings: np.ndarray, local_share: float, frame_share: float, least: float
) -> np.ndarray:
    """Return log magnitudes whose valleys are filled beforehand, since noise fills them and leaves the peaks.

    The filling is a share of the surrounding level, a share of the frame's mean level, and `least`.
    """
    levels, width = np.empty(cells.shape, np.float32), cells.shape[1]
    for t in range(len(cells)):
        filling = np.float32(least)
        for b in range(width):
            filling += np.float32(frame_share / width) * cells[t, b]
        for b in range(width):
            levels[t, b] = _log(cells[t, b] + np.float32(local_share) * surroundings[t, b] + filling)
    return levels


def mean_levels(block: Block) -> np.ndarray:
    bands = block.bands[block.core]
    return filled_levels(bands, bands, local_share=0.0, frame_share=0.0, least=SILENCE).mean(axis=1)


def detail_of(levels: np.ndarray) -> np.ndarray:
    """Return how far each cell stands above its neighbouring bins."""
    return levels - mean_over_bins(levels, NEIGHBOUR_BINS)


@compiled(fastmath=True)
def mean_over_bins(cells: np.ndarray, reach_bins: int) -> np.ndarray:
    """Return each cell's triangular mean over the bins around it."""
    padded, sums = np.empty(3 * BINS, np.float32), np.empty(cells.shape, np.float32)
    scales = np.empty(BINS, np.float32)
    for b in range(BINS):
        outside = max(0, reach_bins - 1 - min(b, BINS - 1 - b))  # the triangle's bins that lie beyond an end
        scales[b] = 1 / (reach_bins * reach_bins - outside * (outside + 1) / 2)
    padded[:] = 0
    for t in range(len(cells)):
        for b in range(BINS):
            padded[BINS + b], sums[t, b] = cells[t, b], np.float32(reach_bins) * cells[t, b]
        for distance in range(1, reach_bins, 2):
            below, above = padded[BINS - distance - 1 :], padded[BINS + distance :]
            near, far = np.float32(reach_bins - distance), np.float32(reach_bins - distance - 1)
            for b in range(BINS):
                sums[t, b] += near * (below[b + 1] + above[b]) + far * (below[b] + above[b + 1])
        for b in range(BINS):
            sums[t, b] *= scales[b]
    return sums


@compiled(fastmath=True)
def mean_around(cells: np.ndarray, bins: int) -> np.ndarray:
    """Return the mean over an odd number of bins, which are mirrored at the ends."""
    width, reach = cells.shape[1], bins // 2
    places = np.empty(width + bins - 1, np.uint64)
    for n in range(len(places)):
        place = (n - reach) % (2 * width)
        places[n] = min(place, 2 * width - 1 - place)
    result, sums = np.empty(cells.shape, np.float32), np.empty(width + bins)
    sums[0] = 0
    for t in range(len(cells)):
        row, total, later = cells[t], 0.0, sums[bins:]
        for n in range(len(places)):
            total += row[places[n]]
            sums[np.uint64(1 + n)] = total
        for b in range(width):
            result[t, b] = (later[b] - sums[b]) / bins
    return result


def frames_in(seconds: float) -> float:
    return seconds / FRAME_S


@compiled(fastmath=True)
def running_mean(cells: np.ndarray, frames: int) -> np.ndarray:
    """Return the mean over an odd number of frames. The first and last frame stand in for those beyond them."""
    means, sums, last = np.empty(cells.shape, np.float32), np.empty(cells.shape[1]), len(cells) - 1
    for b in range(len(sums)):
        sums[b] = frames * cells[0, b]
    for t in range(-(frames // 2), len(cells)):
        entering, leaving = cells[min(last, t + frames // 2)], cells[max(0, t - frames // 2 - 1)]
        mean = means[max(0, t)]
        for b in range(len(sums)):
            sums[b] += entering[b] - leaving[b]
            mean[b] = sums[b] / frames
    return means


def blocks(samples: np.ndarray) -> Iterator[Block]:
    total = max(1, frame_count(samples, HOP))
    for first in range(0, total, _BLOCK_FRAMES):
        last = min(total, first + _BLOCK_FRAMES)
        begin, end = max(first - _MARGIN_FRAMES, -_SILENT_FRAMES), min(last + _MARGIN_FRAMES, total + _SILENT_FRAMES)
        bands = np.zeros((end - begin, BINS), np.float32)
        fine = np.zeros((1 + end - begin + 1, FINE_BINS.stop - FINE_BINS.start), np.float32)
        frame = max(begin, -_HALF_WINDOW_FRAMES)  # frames further beyond the audio are silent
        for spectra in magnitudes(samples, _HANN, HOP, frame, min(end, total + _HALF_WINDOW_FRAMES)):
            rows = slice(frame - begin, frame - begin + len(spectra))
            bands[rows] = bands_of(spectra)
            np.square(spectra[:, FINE_BINS], out=fine[1:][rows])
            frame += len(spectra)
        steady = fine[:-2:2] + fine[1:-1:2] + fine[2::2]  # with its neighbours: noise averages out, and a partial stays
        core, heard = slice(first - begin, last - begin), slice(max(0, -begin), total - begin)
        yield Block(begin, bands, mean_over_bins(bands, SURROUNDING_BINS), steady, core, heard)


def smoothed(values: np.ndarray, length: int) -> np.ndarray:
    """Return a running mean over an odd number of values, mirrored at the ends."""
    return mean_around(values[None].astype(np.float32), length)[0]
