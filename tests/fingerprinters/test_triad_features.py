"""triad's compiled loops, against what NumPy and SciPy give."""

import numpy as np
import pytest
from scipy.ndimage import convolve1d

from fingerprinters.signals.bands import BINS
from fingerprinters.triad.features import spectrum


def test_levels_are_logarithms_from_silence_to_far_above_full_scale():
    cells = np.geomspace(1e-10, 1e10, 100 * BINS, dtype=np.float32).reshape(-1, BINS)
    levels = spectrum.filled_levels(cells, 2 * cells, local_share=4.0, frame_share=0.5, least=1e-10)
    filled = 9 * cells.astype(float) + 0.5 * cells.mean(axis=1, keepdims=True) + 1e-10
    assert levels == pytest.approx(np.log(filled), abs=1e-5)


@pytest.mark.parametrize("reach_bins", [5, 6, 24])
def test_a_triangular_mean_counts_only_the_bins_that_there_are(reach_bins):
    cells = np.random.default_rng(0).random((3, BINS), np.float32)
    sums, totals = (convolve1d(rows, np.bartlett(2 * reach_bins + 1), mode="constant") for rows in (cells, cells**0))
    assert spectrum.mean_over_bins(cells, reach_bins) == pytest.approx(sums / totals, rel=1e-5)
