"""`swatch`: an embedder that needs no training. Each second of the spectrum's fine structure becomes 512 bits."""

from dataclasses import dataclass
from functools import cache
from typing import ClassVar

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft

from fingerprinters.bands import BINS, RATE_HZ, SILENCE, WINDOW, bands_of, filling, smoother
from fingerprinters.embedder import Embedder
from fingerprinters.sketching import cosines, rotation

ROWS, ROW_SAMPLES = 15, 512
BITS = 512
_IN_TIME = cosines(ROWS, range(6)) * np.array([0.4, 1, 1, 1, 1, 1], np.float32)  # held notes recur in other tracks
_FINE_TERMS = range(20, BINS)  # the coarser ones are the timbre, which a microphone changes
_FILL = filling(local_share=3, frame_share=1.5)
_DETAIL = np.eye(BINS, dtype=np.float32) - smoother(5)
_IN_FREQUENCY = cosines(BINS, _FINE_TERMS) * np.sqrt(np.array(_FINE_TERMS, np.float32))
_FAINTEST = 0.0015  # a row with less detail than this is not amplified
_ROOM_DECAY = 0.36  # of the power, from one row to the next
_TAPER = (np.hanning(WINDOW) * 4 / WINDOW).astype(np.float32)


@dataclass(frozen=True)
class Swatch(Embedder):
    sample_rate_hz: ClassVar[int] = RATE_HZ
    window_s = ((ROWS - 1) * ROW_SAMPLES + WINDOW) / RATE_HZ
    hop_s = 4 * ROW_SAMPLES / RATE_HZ
    query_hop_s = ROW_SAMPLES / RATE_HZ
    batch_size = 16  # stays in the processor's cache
    precision = "bits"
    whiten = False

    def check_options(self) -> None:
        super().check_options()
        self.require("window_s", Swatch.window_s, Swatch.window_s)

    def embed(self, windows: np.ndarray) -> np.ndarray:
        return _sketched(_bands(windows))

    def embed_references(self, windows: np.ndarray) -> np.ndarray:
        """As they would sound in a room."""
        return _sketched(np.sqrt(_lingering() @ np.square(_bands(windows))))


@cache
def _lingering() -> np.ndarray:
    lags = np.arange(ROWS)[:, None] - np.arange(ROWS)
    return np.tril(_ROOM_DECAY ** np.abs(lags)).astype(np.float32)


def _bands(windows: np.ndarray) -> np.ndarray:
    """Windows × rows × bins."""
    frames = sliding_window_view(windows, WINDOW, axis=1)[:, ::ROW_SAMPLES] * _TAPER
    return bands_of(np.abs(fft.rfft(frames.reshape(-1, WINDOW), overwrite_x=True))).reshape(-1, ROWS, BINS)


def _sketched(bands: np.ndarray) -> np.ndarray:
    detail = np.log(bands.reshape(-1, BINS) @ _FILL + SILENCE) @ _DETAIL
    detail /= np.maximum(detail.std(axis=1, keepdims=True), _FAINTEST)
    slow = (_IN_TIME.T @ detail.reshape(bands.shape)).reshape(-1, BINS)
    terms = (slow @ _IN_FREQUENCY).reshape(len(bands), -1)
    return terms @ rotation(terms.shape[1], BITS)
