"""A second of a reference as 192 bits, three times a second, as afb 0.2.0 stored them."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from fingerprinters.signals.bands import ROWS, fine_terms, sketched

ARRAY = "sketches"
BITS = 192
HOP_ROWS = 5  # sketch n is centred on row 5 n
REACH_ROWS = ROWS // 2


def vectors(detail: np.ndarray, centres: np.ndarray) -> np.ndarray:
    """Return the vectors around these rows of the detail, which is taken as zero beyond its ends."""
    terms = fine_terms(detail)
    padded = np.zeros((len(terms) + ROWS, terms.shape[1]), np.float32)
    padded[REACH_ROWS : REACH_ROWS + len(terms)] = terms
    return sketched(sliding_window_view(padded, ROWS, axis=0).transpose(0, 2, 1)[centres], BITS)


def signs(vectors: np.ndarray) -> np.ndarray:
    return np.packbits(vectors > 0, axis=-1).view(np.uint64)


def agreement(vectors: np.ndarray, sketches: np.ndarray) -> np.ndarray:
    """Return each vector's agreement with its sketch. Their sum over the vectors' length is in standard deviations."""
    ones = np.unpackbits(sketches.view(np.uint8), axis=-1)
    return 2 * np.einsum("...b,...b->...", vectors, ones.astype(np.float32)) - vectors.sum(axis=-1)
