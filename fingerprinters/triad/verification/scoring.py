"""The score of a fit: how likely it is to be right, on one scale for every query and reference.

Plain correlation is no such scale: any two sparse tunes share a few notes, and any two dance tracks a beat. That
likeness sits in a few strong components of the two-dimensional spectrum. Phase correlation gives every component one
equal vote, so only agreement in all the detail adds up, and chance has a spread of 1.

The same agreement means less in a clean query, where a true match would have done better, and less again if the query
holds notes that the track lacks. A logistic model weighs that. benchmarks/triad_calibration.py fits its weights to
right and wrong candidates.
"""

from math import exp, log, log2
from typing import NamedTuple

import numpy as np

# Agreement is measured over no more than this, or a shared drum loop would win by persistence alone.
MEASURED_S = 12.0
_PADDING_ROWS = 16
# Outside these bounds a match is beyond doubt, so its score follows its strength at one rate whatever its kind.
_DOUBTFUL_STRENGTHS = (-0.3, 0.5)
_DURATION_BOUNDS_S = (0.25, MEASURED_S)
_QUERY_BOUNDS_S = (1.0, MEASURED_S)

# The score's logarithm is the sum of the `terms`, each times its weight.
WEIGHTS = {
    "constant": 2.033,
    "strength": 0.936,
    "partials' lead, squared": 0.391,
    "foreign notes": -0.152,
    "steadiness": -1.355,
    "longer steadiness": 0.857,
    "flatness": 0.057,
    "stretch": -0.434,
    "stretch times partials' lead": 0.464,
    "strength if shifted": -0.243,
    "steadiness if shifted": 0.846,
    "duration": 0.245,
    "duration times strength": -0.393,
    "duration times flatness": -0.064,
    "query's length": -0.034,
    "query's length, squared": 0.249,
    "query's length times duration": -0.287,
    "query's length times stretch": 0.38,
}


class Measurements(NamedTuple):
    """What a fit's score depends on. No other track takes part, so a rival in the index cannot change it."""

    texture_sigmas: float
    partials_sigmas: float
    foreign_height: float  # of the query's notes that the track lacks: about 0.1 for a copy, and 1.4 for a look-alike
    # The autocorrelation of the query's texture. Noise has none, so it tells how well a true match could have done.
    steadiness_64_ms: float
    steadiness_128_ms: float
    flatness: float  # of the query's partials: about 0.63 for clean music, however dense, and 0.69 through a phone
    is_shifted: bool
    tempo: float
    duration_s: float
    query_s: float


def terms(measured: Measurements) -> dict[str, float]:
    """Return the model's inputs by name. Most are logarithms, counted from a value that is usual near the threshold."""
    of_texture = max(0.5, measured.texture_sigmas)
    of_partials = max(0.5, measured.partials_sigmas)
    strength = log((of_texture + of_partials) / 14)
    bounded_strength = _within(strength, _DOUBTFUL_STRENGTHS)
    partials_lead = (of_partials - of_texture) / (of_partials + of_texture)
    steadiness = measured.steadiness_64_ms - 0.3
    flatness = (measured.flatness - 0.65) / 0.05
    # Chance has every tempo to choose from, and music is seldom played far from its own.
    tempo_octaves = abs(log2(measured.tempo))
    stretch = tempo_octaves / (tempo_octaves + 0.1)
    duration = log(_within(measured.duration_s, _DURATION_BOUNDS_S) / 4)
    query_length = log(_within(measured.query_s, _QUERY_BOUNDS_S) / 8)
    return {
        "constant": 1.0,
        "strength": strength,
        "partials' lead, squared": partials_lead**2,
        "foreign notes": log(measured.foreign_height + 0.1),
        "steadiness": steadiness,
        "longer steadiness": measured.steadiness_128_ms - 0.1,
        "flatness": flatness,
        "stretch": stretch,
        "stretch times partials' lead": stretch * partials_lead,
        "strength if shifted": bounded_strength * measured.is_shifted,
        "steadiness if shifted": steadiness * measured.is_shifted,
        "duration": duration,
        "duration times strength": duration * bounded_strength,
        "duration times flatness": duration * flatness,
        "query's length": query_length,
        "query's length, squared": query_length**2,
        "query's length times duration": query_length * duration,
        "query's length times stretch": query_length * stretch,
    }


def score(measured: Measurements) -> float:
    return exp(sum(WEIGHTS[name] * value for name, value in terms(measured).items()))


def _within(value: float, bounds: tuple[float, float]) -> float:
    return min(max(value, bounds[0]), bounds[1])


def autocorrelation(cells: np.ndarray, lag_rows: int) -> float:
    """Return the correlation of an array (rows × bins) with itself, this many rows later."""
    earlier, later = cells[:-lag_rows], cells[lag_rows:]
    return float(np.vdot(earlier, later) / (np.linalg.norm(earlier) * np.linalg.norm(later) + 1e-9))


def phase_sigmas(query_cells: np.ndarray, reference_cells: np.ndarray) -> float:
    """Return the phase correlation of two arrays (rows × bins) as they lie, in standard deviations of chance."""
    rows, bins = query_cells.shape
    # NumPy would pad them itself, but then takes twice as long.
    padded = np.zeros((2, _fast_length(rows + _PADDING_ROWS), _fast_length(bins)), np.float32)
    padded[0, :rows, :bins], padded[1, :rows, :bins] = query_cells, reference_cells
    of_query, of_reference = np.fft.rfft2(padded, norm="ortho")
    cross = of_query * of_reference.conj()
    return float(np.sum(cross.real / (np.abs(cross) + 1e-9))) / (cross.size / 2) ** 0.5


def _fast_length(least: int) -> int:
    """Return the next length that has no large prime factor."""
    return min(factor << (-(-least // factor) - 1).bit_length() for factor in (1, 3, 5, 9, 15))
