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
