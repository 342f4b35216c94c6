"""A second of a spectrum's fine structure as a short vector, whose signs alone still tell music apart.

Both axes are taken in a cosine basis, so nothing is trained. In time, only the slowest terms outlast a room's echoes.
"""

from functools import cache

import numpy as np

from fingerprinters.signals.bands import BINS, DETAIL, FAINTEST, SILENCE, filling

ROWS = 15  # of 64 ms
ROOM_DECAY = 0.36  # of the power, from one row to the next; references are sketched as they would sound in a room
_FINE_TERMS = range(20, BINS)  # the coarser ones are the timbre, which a microphone changes
_FILL = filling(local_share=3, frame_share=1.5)


def detail_of(bands: np.ndarray) -> np.ndarray:
    """How far each bin stands above its neighbours, with the same spread in every row."""
    detail = np.log(bands @ _FILL + SILENCE) @ DETAIL
    return detail / np.maximum(detail.std(axis=1, keepdims=True), FAINTEST)


def fine_terms(detail: np.ndarray) -> np.ndarray:
    return detail @ _IN_FREQUENCY


def sketched(windows: np.ndarray, size: int) -> np.ndarray:
    """From windows × `ROWS` × fine terms, a vector of this size for each window."""
    slow = (_IN_TIME.T @ windows).reshape(len(windows), _IN_TIME.shape[1] * len(_FINE_TERMS))
    return slow @ rotation(slow.shape[1], size)


def cosines(length: int, terms: range) -> np.ndarray:
    """Length × terms, each of unit length."""
    basis = np.cos(np.pi * np.outer(np.arange(length) + 0.5, terms) / length)
    return (basis / np.linalg.norm(basis, axis=0)).astype(np.float32)


@cache
def rotation(inputs: int, outputs: int) -> np.ndarray:
    """Spreads every term over every bit. It is a formula, as a stored index needs the same one on every machine."""
    numbers = np.arange(inputs * outputs, dtype=np.uint64).reshape(inputs, outputs) + np.uint64(1)
    for factor, shift in ((0x9E3779B97F4A7C15, 30), (0xBF58476D1CE4E5B9, 27), (0x94D049BB133111EB, 31)):
        numbers *= np.uint64(factor)
        numbers ^= numbers >> np.uint64(shift)
    left, _, right = np.linalg.svd(numbers / 2.0**64 - 0.5, full_matrices=False)
    return (left @ right).astype(np.float32)


_IN_TIME = cosines(ROWS, range(6)) * np.array([0.4, 1, 1, 1, 1, 1], np.float32)  # held notes recur in other tracks
_IN_FREQUENCY = cosines(BINS, _FINE_TERMS) * np.sqrt(np.array(_FINE_TERMS, np.float32))
