"""Spectra on a logarithmic frequency axis, with three bins to a semitone, as `triad` and `swatch` use them."""

from functools import cache

import numpy as np

from fingerprinters.signals.spectra import triangular_bank

RATE_HZ = 8000
WINDOW = 1280
BINS = 192
BINS_IN_OCTAVE = 36
CENTRES_HZ = 92 * 2 ** (np.arange(BINS) / BINS_IN_OCTAVE)
SILENCE = 1e-5
FAINTEST = 0.0015  # a frame with less detail than this is silence or a steady tone, and is not amplified


def smoother(reach_bins: float) -> np.ndarray:
    """Return a matrix that replaces each bin with a triangular mean of those around it."""
    weights = np.maximum(0, 1 - np.abs(np.arange(BINS)[:, None] - np.arange(BINS)) / reach_bins)
    return (weights / weights.sum(axis=0)).astype(np.float32)


DETAIL = np.eye(BINS, dtype=np.float32) - smoother(5)  # leaves how far each bin stands above its neighbours


def filling(local_share: float, frame_share: float) -> np.ndarray:
    """Return a matrix that fills a spectrum's valleys beforehand, since noise fills them and leaves the peaks.

    It adds multiples of the surrounding level and of the frame's mean level.
    """
    return np.eye(BINS, dtype=np.float32) + local_share * smoother(24) + frame_share / BINS


@cache
def _bank_pieces() -> list[tuple[slice, np.ndarray]]:
    """Return the filter bank in pieces, each with the part of the spectrum that it needs. The rest is zeros."""
    pieces = []
    for weights in np.hsplit(triangular_bank(CENTRES_HZ, WINDOW, RATE_HZ), 6):
        used = np.flatnonzero(weights.any(axis=1))
        pieces.append((slice(used[0], used[-1] + 1), weights[used[0] : used[-1] + 1]))
    return pieces


def bands_of(spectra: np.ndarray) -> np.ndarray:
    powers = np.square(spectra)
    return np.sqrt(np.hstack([powers[:, used] @ weights for used, weights in _bank_pieces()]))
