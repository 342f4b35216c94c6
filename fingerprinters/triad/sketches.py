"""A second of a reference as 192 bits, three times a second. Unlike peaks, these outlast a room and heavy noise."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from fingerprinters.index import Index
from fingerprinters.signals.compiling import compiled
from fingerprinters.signals.sketching import ROOM_DECAY, ROWS, detail_of, fine_terms, sketched
from fingerprinters.triad.spectrum import MARGIN_FRAMES, Block
from fingerprinters.triad.texture import FRAMES_IN_ROW

ARRAY = "sketches"
BITS = 192
HOP_ROWS = 5  # sketch n is centred on row 5 n
REACH_ROWS = ROWS // 2


def reference_sketches(block: Block) -> np.ndarray:
    detail, margin_rows = detail_of(_in_a_room(block.bands[::FRAMES_IN_ROW])), MARGIN_FRAMES // FRAMES_IN_ROW
    first = margin_rows + -(block.first_frame // FRAMES_IN_ROW) % HOP_ROWS
    return signs(vectors(detail, np.arange(first, len(detail) - margin_rows, HOP_ROWS)))


def vectors(detail: np.ndarray, centres: np.ndarray) -> np.ndarray:
    """Around these rows of the detail, which is taken as zero beyond its ends."""
    terms = fine_terms(detail)
    padded = np.zeros((len(terms) + ROWS, terms.shape[1]), np.float32)
    padded[REACH_ROWS : REACH_ROWS + len(terms)] = terms
    return sketched(sliding_window_view(padded, ROWS, axis=0).transpose(0, 2, 1)[centres], BITS)


def cover(index: Index) -> bool:
    """Whether every track has sketches."""
    arrays = (shard.track_arrays.get(ARRAY) for shard, _ in index.shards())
    return all(array is not None and np.diff(array.starts).all() for array in arrays)


def signs(vectors: np.ndarray) -> np.ndarray:
    return np.packbits(vectors > 0, axis=-1).view(np.uint64)


def agreement(vectors: np.ndarray, sketches: np.ndarray) -> np.ndarray:
    """Of each vector with its sketch. Their sum over the vectors' joint length is in standard deviations."""
    ones = np.unpackbits(sketches.view(np.uint8), axis=-1)
    return 2 * np.einsum("...b,...b->...", vectors, ones.astype(np.float32)) - vectors.sum(axis=-1)


@compiled(fastmath=True)
def _in_a_room(bands: np.ndarray) -> np.ndarray:
    powers = np.square(bands)
    for row in range(1, len(powers)):
        for b in range(powers.shape[1]):
            powers[row, b] += ROOM_DECAY * powers[row - 1, b]
    return np.sqrt(powers)
