"""A spectrogram on a logarithmic frequency axis: a pitch shift moves it, and a tempo change stretches it."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from fingerprinters.signals.bands import BINS, RATE_HZ, SILENCE, WINDOW, bands_of
from fingerprinters.signals.compiling import compiled
from fingerprinters.signals.spectra import frame_count, magnitudes

HOP = 256
FRAME_S = HOP / RATE_HZ

_BLOCK_FRAMES = 1024
MARGIN_FRAMES = 48  # as far as any later stage looks from a frame


class Block(NamedTuple):
    """Magnitudes (frames × bins) from `first_frame` on, with `MARGIN_FRAMES` more at either end."""

    first_frame: int
    bands: np.ndarray
    heard: slice  # the rows that are not beyond either end of the audio

    def levels(self, fill: np.ndarray) -> np.ndarray:
        """Logarithms, after a `filling`."""
        return np.log(self.bands @ fill + SILENCE)


def frames_in(seconds: float) -> float:
    return seconds / FRAME_S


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


def blocks(samples: np.ndarray) -> Iterator[Block]:
    total = max(1, frame_count(samples, HOP))
    for first in range(0, total, _BLOCK_FRAMES):
        last = min(total, first + _BLOCK_FRAMES)
        spectra = magnitudes(samples, np.hanning(WINDOW), HOP, first - MARGIN_FRAMES, last + MARGIN_FRAMES)
        heard = slice(max(0, MARGIN_FRAMES - first), total - first + MARGIN_FRAMES)
        yield Block(first, np.concatenate([bands_of(part) for part in spectra]), heard)


def smoothed(values: np.ndarray, length: int) -> np.ndarray:
    """A running mean over an odd number of values, mirrored at the ends."""
    return np.convolve(np.pad(values, length // 2, "symmetric"), np.full(length, 1 / length), "valid")
