"""The spectrogram's fine structure: how far each cell stands above or below its surroundings on both axes.

It does not depend on loudness or equalisation, and that of unrelated audio is uncorrelated. A query keeps a byte a
cell. A reference keeps only what outlasts noise: in every second frame, the *marks*, which are the bins of its highest
and its lowest cells, in turns. Their order says how much each weighs.
"""

import numpy as np

from fingerprinters.signals.bands import BINS, FAINTEST, SILENCE
from fingerprinters.signals.compiling import compiled
from fingerprinters.triad.features.query import FULL_SCALE, UNIT, View
from fingerprinters.triad.features.spectrum import Block, detail_of, filled_levels, running_mean

FRAMES_IN_ROW = 2
MARKS_IN_ROW = 20
NO_MARK = 255  # fills a row that has no texture
SURROUNDING_FRAMES = 41
SHARPENING = 0.2  # share of the adjacent frames taken from a query's, as slow texture agrees more by chance

# Music's cells fall off with their rank about like this. A row of marks has the length 1.
_BY_RANK = np.outer((2 + np.arange(MARKS_IN_ROW // 2)) ** -0.7, [1, -0.8]).ravel()
WEIGHTS = (_BY_RANK / np.linalg.norm(_BY_RANK)).astype(np.float32)


def _texture(block: Block) -> np.ndarray:
    detail = detail_of(filled_levels(block.bands, block.surroundings, local_share=4.0, frame_share=2.5, least=SILENCE))
    return (detail - running_mean(detail, SURROUNDING_FRAMES))[block.core]


def reference_marks(block: Block) -> np.ndarray:
    cells = _texture(block)[::FRAMES_IN_ROW]
    rising, marks = np.argsort(cells, axis=1), np.empty((len(cells), MARKS_IN_ROW), np.uint8)
    marks[:, ::2], marks[:, 1::2] = rising[:, ::-1][:, : MARKS_IN_ROW // 2], rising[:, : MARKS_IN_ROW // 2]
    marks[cells.std(axis=1) < FAINTEST / 10] = NO_MARK
    return marks


def cells_of(marks: np.ndarray) -> np.ndarray:
    """Return rows of marks as rows of cells, on the scale of a query's."""
    cells = np.zeros((len(marks), NO_MARK + 1), np.float32)
    cells[np.arange(len(marks))[:, None], marks] = WEIGHTS * (UNIT * BINS**0.5)
    return cells[:, :BINS].copy()


@compiled(fastmath=True)
def as_bytes(cells: np.ndarray) -> np.ndarray:
    """Return each frame in `UNIT`s of its own spread."""
    result, top = np.empty(cells.shape, np.int8), np.float32(FULL_SCALE)
    for t in range(len(cells)):
        power = np.float32(0)
        for b in range(BINS):
            power += cells[t, b] * cells[t, b]
        scale = np.float32(UNIT / max(np.sqrt(power / BINS), FAINTEST))
        for b in range(BINS):
            result[t, b] = np.rint(min(max(cells[t, b] * scale, -top), top))
    return result


def view(block: Block) -> View:
    cells = _texture(block)
    cells[1:-1] -= SHARPENING * (cells[2:] + cells[:-2])
    return View(as_bytes(cells), np.ones(len(cells), np.float32))
