"""`swatch`: an embedder that needs no training. Each second of the spectrum's fine structure becomes 512 bits."""

from dataclasses import dataclass
from functools import cache
from typing import ClassVar

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from fingerprinters.embedding.embedder import Embedder
from fingerprinters.embedding.vectors import Query, unit_rows
from fingerprinters.signals.bands import (
    BINS,
    RATE_HZ,
    ROOM_DECAY,
    ROWS,
    WINDOW,
    bands_of,
    detail_of,
    fine_terms,
    sketched,
)
from fingerprinters.signals.spectra import mean_magnitudes

ROW_SAMPLES = 512
BITS = 512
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
    return sketched(fine_terms(detail_of(bands.reshape(-1, BINS))).reshape(len(bands), ROWS, -1), BITS)
