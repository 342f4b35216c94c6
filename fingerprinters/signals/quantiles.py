"""The quantile of a few values."""

import numpy as np


def quantile(values: np.ndarray, share: float) -> float:
    """Return what `np.quantile` does, which takes ten times as long on so few values."""
    return float(np.interp(share * (len(values) - 1), np.arange(len(values)), np.sort(values)))
