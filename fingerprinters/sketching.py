"""A second of a spectrum's fine structure as a short vector, whose signs alone still tell music apart.

Both axes are taken in a cosine basis, so nothing is trained. In time, only the slowest terms outlast a room's echoes.
"""

from functools import cache

import numpy as np

ROWS = 15  # of 64 ms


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
