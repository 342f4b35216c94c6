"""A query's vectors, at a hop that is fine enough to line them up with a reference's."""

from dataclasses import dataclass, replace

import numpy as np

# From one window to the next, vectors may change by this share of what they do between windows that do not overlap.
_MAX_CHANGE_SHARE = 0.4


@dataclass(frozen=True)
class Query:
    """Unit vectors, and rows of zeros for silence. The first window may begin before the audio does."""

    vectors: np.ndarray
    hop_s: float
    first_s: float
    duration_s: float
    ranked_step: int = 1  # a ranking takes only the windows at the system's own hop

    @property
    def times_s(self) -> np.ndarray:
        return self.first_s + self.hop_s * np.arange(len(self.vectors))

    def is_too_coarse(self, window_s: float) -> bool:
        apart = max(2, round(1.5 * window_s / self.hop_s))
        if len(self.vectors) < apart + 3:
            return self.ranked_step < 4 and self.duration_s > window_s + self.hop_s / 2
        near, far = (np.median(np.square(self.vectors[n:] - self.vectors[:-n]).sum(axis=1)) for n in (1, apart))
        return bool(near > _MAX_CHANGE_SHARE * far)

    def interleaved(self, between: np.ndarray, window_s: float) -> "Query":
        """With the windows that lie halfway between its own."""
        has_last = len(between) >= len(self.vectors) and self.times_s[-1] + self.hop_s / 2 + window_s <= self.duration_s
        vectors = np.empty((2 * len(self.vectors) - 1 + has_last, self.vectors.shape[1]), np.float32)
        vectors[::2], vectors[1::2] = self.vectors, between[np.minimum(np.arange(len(vectors) // 2), len(between) - 1)]
        return replace(self, vectors=vectors, hop_s=self.hop_s / 2, ranked_step=2 * self.ranked_step)

    def for_ranking(self) -> "Query":
        step = self.ranked_step
        return replace(self, vectors=self.vectors[::step], hop_s=self.hop_s * step, ranked_step=1)
