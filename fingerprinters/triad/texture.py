"""The spectrogram's fine structure: whether each cell is above or below its surroundings on both axes.

It does not depend on loudness or equalisation, and that of unrelated audio is uncorrelated. A reference keeps only
its sign, in every second frame; a query keeps a byte a cell.
"""

import numpy as np
from scipy.ndimage import uniform_filter1d

from fingerprinters.triad.spectrum import BINS, MARGIN_FRAMES, Block, smoother

FRAMES_IN_ROW = 2
SURROUNDING_FRAMES = 31
FAINTEST = 0.004  # a frame with less texture than this is silence or a steady tone, and is not amplified
SHARPENING = 0.2  # share of the adjacent frames taken from a query's, as slow texture agrees more by chance
CLIP = 1.5  # standard deviations; a loud intruder must not outvote the rest of its frame
FULL_SCALE = 120

_DETAIL = np.eye(BINS, dtype=np.float32) - smoother(3.5)


def _texture(block: Block) -> np.ndarray:
    detail = block.levels @ _DETAIL
    return (detail - uniform_filter1d(detail, SURROUNDING_FRAMES, axis=0))[MARGIN_FRAMES:-MARGIN_FRAMES]


def packed(cells: np.ndarray) -> np.ndarray:
    """Booleans as words, lowest bin in the lowest bit."""
    return np.packbits(cells, axis=1, bitorder="little").view("<u8")


def signs(words: np.ndarray) -> np.ndarray:
    """Words as ±1."""
    return np.unpackbits(words.view(np.uint8), axis=1, bitorder="little").view(np.int8) * np.int8(2) - np.int8(1)


def reference_bits(block: Block) -> np.ndarray:
    return packed(_texture(block)[::FRAMES_IN_ROW] > 1e-5)


def query_rows(block: Block) -> np.ndarray:
    cells = _texture(block)
    cells[1:-1] -= SHARPENING * (cells[2:] + cells[:-2])
    spread = np.maximum(np.sqrt(np.mean(np.square(cells), axis=1, keepdims=True)), FAINTEST)
    return np.rint(np.clip(cells / (CLIP * spread), -1, 1) * FULL_SCALE).astype(np.int8)
