"""Spectra on a logarithmic frequency axis, with three bins to a semitone, as `triad` and `swatch` use them.

A sketch is a second of their fine structure as a short vector, whose signs alone still tell music apart. Both axes are
taken in a cosine basis, so nothing is trained. In time, only the slowest terms outlast a room's echoes.
"""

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


ROWS = 15  # of 64 ms
ROOM_DECAY = 0.36  # of the power, from one row to the next; references are sketched as they would sound in a room
_FINE_TERMS = range(20, BINS)  # the coarser ones are the timbre, which a microphone changes
_FILL = filling(local_share=3, frame_share=1.5)


def detail_of(bands: np.ndarray) -> np.ndarray:
    """Return how far each bin stands above its neighbours, with the same spread in every row."""
    detail = np.log(bands @ _FILL + SILENCE) @ DETAIL
    return detail / np.maximum(detail.std(axis=1, keepdims=True), FAINTEST)


def fine_terms(detail: np.ndarray) -> np.ndarray:
    return detail @ _IN_FREQUENCY


def sketched(windows: np.ndarray, size: int) -> np.ndarray:
    """Return sketches of shape (windows, size), from an array of shape (windows, `ROWS`, fine terms)."""
    slow = (_IN_TIME.T @ windows).reshape(len(windows), _IN_TIME.shape[1] * len(_FINE_TERMS))
    return slow @ rotation(slow.shape[1], size)


def cosines(length: int, terms: range) -> np.ndarray:
    """Return a cosine basis of shape (length, terms), whose columns have unit length."""
    basis = np.cos(np.pi * np.outer(np.arange(length) + 0.5, terms) / length)
    return (basis / np.linalg.norm(basis, axis=0)).astype(np.float32)


@cache
def rotation(inputs: int, outputs: int) -> np.ndarray:
    """Return a matrix that spreads every term over every bit.

    It comes from a formula, as a stored index needs the same one on every machine.
    """
    numbers = np.arange(inputs * outputs, dtype=np.uint64).reshape(inputs, outputs) + np.uint64(1)
    for factor, shift in ((0x9E3779B97F4A7C15, 30), (0xBF58476D1CE4E5B9, 27), (0x94D049BB133111EB, 31)):
        numbers *= np.uint64(factor)
        numbers ^= numbers >> np.uint64(shift)
    left, _, right = np.linalg.svd(numbers / 2.0**64 - 0.5, full_matrices=False)
    return (left @ right).astype(np.float32)


_IN_TIME = cosines(ROWS, range(6)) * np.array([0.4, 1, 1, 1, 1, 1], np.float32)  # held notes recur in other tracks
_IN_FREQUENCY = cosines(BINS, _FINE_TERMS) * np.sqrt(np.array(_FINE_TERMS, np.float32))
