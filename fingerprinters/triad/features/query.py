"""A query's fine structure, a byte a cell: as it is, or as heard through the pauses of speech."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

UNIT = 40.0  # one standard deviation of a row
FULL_SCALE = 3 * UNIT  # a loud intruder must not outvote the rest of its frame
_CLEAN, _NOISY = 0.61, 0.72  # the cells' mean size, in standard deviations; Gaussian noise has 0.8


class View(NamedTuple):
    texture: np.ndarray  # compared with a reference's marks
    trust: np.ndarray  # how much each frame counts, up to 1

    def noisiness(self, begin: float, end: float) -> float:
        """Return 0 for frames of clean music, whose texture is in a few cells, and up to 1 for noise."""
        cells = self.texture[max(0, int(begin)) : max(1, int(end)) : 4]
        share = np.abs(cells).sum() / (UNIT * max(1, cells.size))
        return min(1.0, max(0.0, float(share - _CLEAN) / (_NOISY - _CLEAN)))

    def trust_at(self, frames: np.ndarray) -> np.ndarray:
        return self.trust.take((frames + 0.5).astype(np.intp), mode="clip")

    @staticmethod
    def joined(parts: Sequence["View"]) -> "View":
        return View(*map(np.concatenate, zip(*parts, strict=True)))


class Query(NamedTuple):
    peaks: np.ndarray
    plain: View
    in_pauses: View
    partials: np.ndarray
    levels: np.ndarray  # each frame's mean log magnitude
    samples: np.ndarray

    @property
    def frames(self) -> int:
        return len(self.plain.trust)
