"""The score of a fit: how likely it is to be right, on one scale for every query and reference.

Plain correlation is no such scale: any two sparse tunes share a few notes, and any two dance tracks a beat. That
likeness sits in a few strong components of the two-dimensional spectrum. Phase correlation gives every component one
equal vote, so only agreement in all the detail adds up, and chance has a spread of 1.

The same agreement means less in a clean query, where a true match would have done better. A logistic model weighs
that. benchmarks/triad_calibration.py fits its weights to right and wrong candidates.
"""

from math import exp, log
from typing import NamedTuple

import numpy as np

# Agreement is measured over no more than this, or a shared drum loop would win by persistence alone.
MEASURED_S = 12.0
_PADDING_ROWS = 16
_FAINTEST_CORRELATION = 0.03
_DURATION_BOUNDS_S = (0.25, 30.0)
_QUERY_BOUNDS_S = (1.0, 30.0)

# The score's logarithm is the sum of the `terms`, each times its weight.
WEIGHTS = {
    "constant": 2.378,
    "strength": 0.907,
    "partials' lead": -0.004,
    "partials' lead, squared": 0.391,
    "partials' lead if clean": -0.226,
    "correlation": 0.02,
    "correlation if clean": -0.065,
    "clean": -0.152,
    "flatness": 0.168,
    "covered": 0.175,
    "duration": 0.072,
    "duration, squared": -0.057,
    "duration if clean": 0.078,
    "shifted": -0.286,
    "partials' lead if shifted": 0.539,
    "duration if shifted": -0.047,
    "query's length": -0.047,
}


class Measurements(NamedTuple):
    """What a fit's score depends on. No other track takes part, so a rival in the index cannot change it."""

    texture_sigmas: float
    partials_sigmas: float
    correlation: float  # of the texture
    duration_s: float
    is_shifted: bool
    noisiness: float  # 0 for clean music, up to 1 for noise
    flatness: float  # of the query's partials: about 0.63 for clean music, however dense, and 0.69 through a phone
    covered_share: float  # 0 for steady music, up to 1 where speech hides it
    query_s: float


def terms(measured: Measurements) -> dict[str, float]:
    """Return the model's inputs by name. Most are logarithms, counted from a value that is usual near the threshold."""
    of_texture = max(0.5, measured.texture_sigmas)
    of_partials = max(0.5, measured.partials_sigmas)
    # Only noise hides a match from the texture. In clean audio, partials that agree alone are notes shared by chance.
    partials_lead = (of_partials - of_texture) / (of_partials + of_texture)
    correlation = log(max(measured.correlation, _FAINTEST_CORRELATION) / 0.2)
    duration = log(_within(measured.duration_s, _DURATION_BOUNDS_S) / 4)
    clean = 1 - measured.noisiness
    strength = log((of_texture + of_partials) / 14)
    return {
        "constant": 1.0,
        "strength": strength,
        "partials' lead": partials_lead,
        "partials' lead, squared": partials_lead**2,
        "partials' lead if clean": partials_lead * clean,
        "correlation": correlation,
        "correlation if clean": correlation * clean,
        "clean": clean,
        "flatness": (measured.flatness - 0.65) / 0.05,
        "covered": measured.covered_share,
        "duration": duration,
        "duration, squared": duration**2,
        "duration if clean": duration * clean,
        "shifted": measured.is_shifted,
        "partials' lead if shifted": partials_lead * measured.is_shifted,
        "duration if shifted": duration * measured.is_shifted,
        "query's length": log(_within(measured.query_s, _QUERY_BOUNDS_S) / 8),
    }


def score(measured: Measurements) -> float:
    return exp(sum(WEIGHTS[name] * value for name, value in terms(measured).items()))


def _within(value: float, bounds: tuple[float, float]) -> float:
    return min(max(value, bounds[0]), bounds[1])


def phase_sigmas(query_cells: np.ndarray, reference_cells: np.ndarray) -> float:
    """Return the phase correlation of two arrays (rows × bins) as they lie, in standard deviations of chance."""
    shape = (_fast_length(len(query_cells) + _PADDING_ROWS), _fast_length(query_cells.shape[1]))
    cross = np.fft.rfft2(query_cells, shape, norm="ortho") * np.fft.rfft2(reference_cells, shape, norm="ortho").conj()
    return float(np.sum(cross.real / (np.abs(cross) + 1e-9))) / (cross.size / 2) ** 0.5


def _fast_length(least: int) -> int:
    """Return the next length that has no large prime factor."""
    return min(factor << (-(-least // factor) - 1).bit_length() for factor in (1, 3, 5, 9, 15))
