"""Signs of how clean a stretch of a query is. They tell how well a true match could have done there.

No single one is enough: clean music may be as unsteady as noise, or as smooth as a room makes it.
"""

import numpy as np

from fingerprinters.signals.quantiles import quantile
from fingerprinters.triad.features import partials
from fingerprinters.triad.features.query import Query

_STEADY_FRAMES = 2  # 64 ms
_HELD_ROWS = 4  # half a second


def measure(query: Query, begin_frame: float, end_frame: float) -> dict[str, float]:
    """Return the signs by their names in `Measurements`."""
    begin = min(max(0, int(begin_frame)), query.frames - 1)
    end = max(begin, int(end_frame)) + 1
    texture = query.plain.texture[begin:end:_STEADY_FRAMES].astype(np.float32)
    steps = slice(begin // partials.FRAMES_IN_STEP, -(-end // partials.FRAMES_IN_STEP))
    rows = query.partials[steps][:: partials.FRAMES_IN_ROW // partials.FRAMES_IN_STEP].astype(np.float32)
    # Speech changes abruptly too, but it hides music as noise does.
    unspoken_share = float(query.in_pauses.trust[begin:end].mean()) ** 2
    return {
        "steadiness": autocorrelation(texture, 1),
        "held_notes": autocorrelation(rows, _HELD_ROWS),
        "flux": flux(query.levels[begin:end]) * unspoken_share,
    }


def autocorrelation(cells: np.ndarray, lag_rows: int) -> float:
    """Return the correlation of an array (rows × bins) with itself, this many rows later. Few rows give little."""
    return float(np.vdot(cells[:-lag_rows], cells[lag_rows:]) / (np.vdot(cells, cells) + 1e-9))


def flux(levels: np.ndarray) -> float:
    """Return the median size of the levels' second difference. A fade adds nothing to it, and a drop-out little."""
    return quantile(np.abs(np.diff(levels, 2)), 0.5) if len(levels) > 2 else 0.0
