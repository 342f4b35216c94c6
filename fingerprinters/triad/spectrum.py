"""A spectrogram on a logarithmic frequency axis: a pitch shift moves it, and a tempo change stretches it."""

from collections.abc import Iterator
from functools import cache
from typing import NamedTuple

import numpy as np

from fingerprinters.compiling import compiled
from fingerprinters.spectra import frame_count, magnitudes, triangular_bank

RATE_HZ = 8000
WINDOW = 1280
HOP = 256
FRAME_S = HOP / RATE_HZ
BINS = 192
BINS_IN_OCTAVE = 36
CENTRES_HZ = 92 * 2 ** (np.arange(BINS) / BINS_IN_OCTAVE)

SILENCE = 1e-5

_BLOCK_FRAMES = 1024
MARGIN_FRAMES = 48  # as far as any later stage looks from a frame


class Block(NamedTuple):
    """Magnitudes (frames × bins) from `first_frame` on, with `MARGIN_FRAMES` more at either end."""

    first_frame: int
    bands: np.ndarray

    def levels(self, fill: np.ndarray) -> np.ndarray:
        """Logarithms, after a `filling`."""
        return np.log(self.bands @ fill + SILENCE)


def frames_in(seconds: float) -> float:
    return seconds / FRAME_S


def smoother(reach_bins: float) -> np.ndarray:
    """A matrix that replaces each bin with a triangular mean of those around it."""
    weights = np.maximum(0, 1 - np.abs(np.arange(BINS)[:, None] - np.arange(BINS)) / reach_bins)
    return (weights / weights.sum(axis=0)).astype(np.float32)


def filling(local_share: float, frame_share: float) -> np.ndarray:
    """Noise fills a spectrum's valleys and leaves its peaks, so this matrix fills them beforehand.

    It adds multiples of the surrounding level and of the frame's mean level.
    """
    return np.eye(BINS, dtype=np.float32) + local_share * smoother(24) + frame_share / BINS


@compiled(fastmath=True)
def running_mean(cells: np.ndarray, frames: int) -> np.ndarray:
    """Over an odd number of frames. The first and last frame stand in for those beyond them."""
    means, sums, last = np.empty_like(cells), frames * cells[0].astype(np.float64), len(cells) - 1
    for t in range(-(frames // 2), len(cells)):
        entering, leaving, mean = (
            cells[min(last, t + frames // 2)],
            cells[max(0, t - frames // 2 - 1)],
            means[max(0, t)],
        )
        for b in range(BINS):
            sums[b] += entering[b] - leaving[b]
            mean[b] = sums[b] / frames
    return means


@cache
def _bank_pieces() -> list[tuple[slice, np.ndarray]]:
    """The filter bank is zero but for its diagonal, so each run of bands needs only some of the spectrum."""
    pieces = []
    for weights in np.hsplit(triangular_bank(CENTRES_HZ, WINDOW, RATE_HZ), 6):
        used = np.flatnonzero(weights.any(axis=1))
        pieces.append((slice(used[0], used[-1] + 1), weights[used[0] : used[-1] + 1]))
    return pieces


def _bands(spectra: np.ndarray) -> np.ndarray:
    powers = np.square(spectra)
    return np.sqrt(np.hstack([powers[:, used] @ weights for used, weights in _bank_pieces()]))


def blocks(samples: np.ndarray) -> Iterator[Block]:
    total = max(1, frame_count(samples, HOP))
    for first in range(0, total, _BLOCK_FRAMES):
        last = min(total, first + _BLOCK_FRAMES)
        spectra = magnitudes(samples, np.hanning(WINDOW), HOP, first - MARGIN_FRAMES, last + MARGIN_FRAMES)
        yield Block(first, np.concatenate([_bands(part) for part in spectra]))
