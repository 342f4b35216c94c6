"""`swatch`: an embedder that needs no training. Each second of the spectrum's fine structure becomes 512 bits."""

from dataclasses import dataclass
from functools import cache
from typing import ClassVar

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from fingerprinters.embedding.embedder import Embedder
from fingerprinters.embedding.vectors import Query, unit_rows
from fingerprinters.signals.bands import BINS, FAINTEST, RATE_HZ, SILENCE, WINDOW, bands_of
from fingerprinters.signals.spectra import mean_magnitudes

ROW_SAMPLES = 512
ROWS = 15  # of 64 ms
ROOM_DECAY = 0.36  # of the power, from one row to the next; references are sketched as they would sound in a room
BITS = 512
_FINE_TERMS = range(20, BINS)  # the coarser ones are the timbre, which a microphone changes
_LOCAL_FILL, _FRAME_FILL = 3, 1.5  # multiples of the surrounding level and of the frame's mean level
_TAPER = (np.hanning(WINDOW) * 4).astype(np.float32)


@dataclass(frozen=True)
class Swatch(Embedder):
    sample_rate_hz: ClassVar[int] = RATE_HZ
    window_s = ((ROWS - 1) * ROW_SAMPLES + WINDOW) / RATE_HZ
    hop_s = 4 * ROW_SAMPLES / RATE_HZ
    query_hop_s = ROW_SAMPLES / RATE_HZ
    batch_size = 16  # stays in the processor's cache
    precision = "bits"
    whiten = False
    tuned_on_afb = True
    _reference_lag_s = 0.022  # the room's decay delays them

    def check_options(self) -> None:
        super().check_options()
        self.require("window_s", Swatch.window_s, Swatch.window_s)

    def analyse(self, samples: np.ndarray) -> Query:
        """Return windows that reach past both ends, so that even the shortest clip lines up with a reference's."""
        hop_s = self.query_hop_s or self.hop_s
        first_s = -hop_s * int(min(self.hop_s, self.window_s / 4) / hop_s + 1e-6)
        return Query(unit_rows(self._vectors(samples, hop_s, first_s)), hop_s, first_s, len(samples) / RATE_HZ)

    def embed(self, windows: np.ndarray) -> np.ndarray:
        return _sketched(_bands(windows))

    def embed_references(self, windows: np.ndarray) -> np.ndarray:
        """Return the vectors of the windows as they would sound in a room."""
        return _sketched(np.sqrt(_room_decay() @ np.square(_bands(windows))))


@cache
def _room_decay() -> np.ndarray:
    lags = np.arange(ROWS)[:, None] - np.arange(ROWS)
    return np.tril(ROOM_DECAY ** np.abs(lags)).astype(np.float32)


def _bands(windows: np.ndarray) -> np.ndarray:
    """Return magnitudes of shape (windows, rows, bins)."""
    frames = sliding_window_view(windows, WINDOW, axis=1)[:, ::ROW_SAMPLES] * _TAPER
    return bands_of(mean_magnitudes(frames.reshape(-1, WINDOW))).reshape(-1, ROWS, BINS)


def _sketched(bands: np.ndarray) -> np.ndarray:
    """Return each window's fine structure as a short vector, whose signs alone still tell music apart.

    Both axes are taken in a cosine basis, so nothing is trained. Only the slowest terms in time outlast echoes.
    """
    detail = np.log(bands.reshape(-1, BINS) @ _FILL + SILENCE) @ _DETAIL
    detail /= np.maximum(detail.std(axis=1, keepdims=True), FAINTEST)
    terms = (detail @ _IN_FREQUENCY).reshape(len(bands), ROWS, -1)
    slow = (_IN_TIME.T @ terms).reshape(len(bands), -1)
    return slow @ _rotation(slow.shape[1], BITS)


def _smoother(reach_bins: float) -> np.ndarray:
    """Return a matrix that replaces each bin with a triangular mean of those around it."""
    weights = np.maximum(0, 1 - np.abs(np.arange(BINS)[:, None] - np.arange(BINS)) / reach_bins)
    return (weights / weights.sum(axis=0)).astype(np.float32)


def _cosines(length: int, terms: range) -> np.ndarray:
    """Return a cosine basis of shape (length, terms), whose columns have unit length."""
    basis = np.cos(np.pi * np.outer(np.arange(length) + 0.5, terms) / length)
    return (basis / np.linalg.norm(basis, axis=0)).astype(np.float32)


@cache
def _rotation(inputs: int, outputs: int) -> np.ndarray:
    """Return a matrix that spreads every term over every bit.

    It comes from a formula, as a stored index needs the same one on every machine.
    """
    numbers = np.arange(inputs * outputs, dtype=np.uint64).reshape(inputs, outputs) + np.uint64(1)
    for factor, shift in ((0x9E3779B97F4A7C15, 30), (0xBF58476D1CE4E5B9, 27), (0x94D049BB133111EB, 31)):
        numbers *= np.uint64(factor)
        numbers ^= numbers >> np.uint64(shift)
    left, _, right = np.linalg.svd(numbers / 2.0**64 - 0.5, full_matrices=False)
    return (left @ right).astype(np.float32)


# Fills a spectrum's valleys beforehand, since noise fills them and leaves the peaks.
_FILL = np.eye(BINS, dtype=np.float32) + _LOCAL_FILL * _smoother(24) + _FRAME_FILL / BINS
_DETAIL = np.eye(BINS, dtype=np.float32) - _smoother(5)  # leaves how far each bin stands above its neighbours
_IN_TIME = _cosines(ROWS, range(6)) * np.array([0.4, 1, 1, 1, 1, 1], np.float32)  # held notes recur in other tracks
_IN_FREQUENCY = _cosines(BINS, _FINE_TERMS) * np.sqrt(np.array(_FINE_TERMS, np.float32))
