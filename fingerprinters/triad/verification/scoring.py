"""The score of a fit: how likely it is to be right, on one scale for every query and reference.

Plain correlation is no such scale: any two sparse tunes share a few notes, and any two dance tracks a beat. That
likeness sits in a few strong components of the two-dimensional spectrum. Phase correlation gives every component a
vote whatever its strength, so only agreement in all the detail adds up, and chance has a spread of 1.

The same agreement means less in a clean query, where a true match would have done better, and less again if the query
holds notes that the track lacks. A logistic model weighs that. benchmarks/triad_calibration.py fits its weights to
right and wrong candidates.
"""

from functools import cache
from math import exp, log, log2
from typing import NamedTuple

import numpy as np

# Agreement is measured over no more than this, or a shared drum loop would win by persistence alone.
MEASURED_S = 12.0
_PADDING_ROWS = 16
# The texture's slow changes outlast a room, so they get up to this share more of a vote, and its fast ones less.
# The partials' do not, as other tracks hold the same notes.
TEXTURE_SLOW_BONUS = 0.7
# Another track may play the same loop at another tempo. It agrees strongly, but only in the few cells that the loop
# fills. So a stretched line is levelled, and measured in this many bands that all count alike.
STRETCHED_BANDS = 12
# From the first of these strengths to the second, a match passes beyond doubt, and its circumstances cease to count.
_SURE_STRENGTHS = (0.8, 2.5)
# Beyond these bounds, a measurement tells no more, or the model has seen too little near the threshold.
_CORRELATION_BOUNDS = (0.0, 0.4)
_FOREIGN_HEIGHT_BOUNDS = (0.0, 1.5)
_STEADINESS_BOUNDS = (-0.2, 0.45)
_HELD_NOTES_BOUNDS = (-0.2, 0.1)
_FLUX_BOUNDS = (0.045, 0.2)
_DURATION_BOUNDS_S = (0.5, MEASURED_S)
_QUERY_BOUNDS_S = (1.0, MEASURED_S)

# The score's logarithm is the sum of the `terms`, each times its weight.
WEIGHTS = {
    "constant": 1.395,
    "strength": 1.302,
    "partials' lead, squared": 0.722,
    "foreign notes": -0.198,
    "steadiness": -2.355,
    "held notes": -2.071,
    "flux": -0.451,
    "stretched": -0.566,
    "flux if stretched": -0.204,
    "steadiness if otherwise shifted": 1.736,
    "tempo change times partials' lead": 0.825,
    "tempo change times query's length": 0.241,
    "brevity": -0.962,
    "duration times correlation": -1.75,
    "query's length, squared": 0.344,
    "query's length times duration": -0.212,
}


class Measurements(NamedTuple):
    """What a fit's score depends on. No other track takes part, so a rival in the index cannot change it."""

    texture_sigmas: float
    partials_sigmas: float
    correlation: float
    foreign_height: float  # of the query's notes that the track lacks: about 0.1 for a copy, and 1.4 for a look-alike
    steadiness: float  # the query's texture's correlation with itself a moment later, which noise lacks
    held_notes: float  # the same of its partials, and longer
    flux: float  # how abruptly its level changes, in nepers: about 0.09 for clean music, and 0.04 through a phone
    tempo: float
    pitch_bins: float
    duration_s: float
    query_s: float


def is_stretched(tempo: float, pitch_bins: float) -> bool:
    """Return whether a line keeps its pitch at another tempo. A slight change of speed moves the pitch too little."""
    return abs(pitch_bins) < 0.5 and abs(tempo - 1) > 0.015


def terms(measured: Measurements) -> dict[str, float]:
    """Return the model's inputs by name. Most are logarithms, counted from a value that is usual near the threshold."""
    of_texture = max(0.5, measured.texture_sigmas)
    of_partials = max(0.5, measured.partials_sigmas)
    strength = log((of_texture + of_partials) / 14)
    partials_lead = (of_partials - of_texture) / (of_partials + of_texture)
    steadiness = _within(measured.steadiness, _STEADINESS_BOUNDS) - 0.3
    flux = log(_within(measured.flux, _FLUX_BOUNDS) / 0.08)
    stretched = is_stretched(measured.tempo, measured.pitch_bins)
    otherwise_shifted = not stretched and (measured.tempo != 1 or measured.pitch_bins != 0)
    # Chance has every tempo to choose from, and music is seldom played far from its own.
    tempo_octaves = otherwise_shifted * abs(log2(measured.tempo))
    tempo_change = tempo_octaves / (tempo_octaves + 0.05)
    duration_s = _within(measured.duration_s, _DURATION_BOUNDS_S)
    duration = log(duration_s / 4)
    query_length = log(_within(measured.query_s, _QUERY_BOUNDS_S) / 8)
    circumstances = {
        "partials' lead, squared": partials_lead**2,
        "foreign notes": log(_within(measured.foreign_height, _FOREIGN_HEIGHT_BOUNDS) + 0.1),
        "steadiness": steadiness,
        "held notes": _within(measured.held_notes, _HELD_NOTES_BOUNDS),
        "flux": flux,
        "stretched": stretched,
        "flux if stretched": flux * stretched,  # stretching blurs attacks, but a loop that is played faster keeps them
        "steadiness if otherwise shifted": steadiness * otherwise_shifted,
        "tempo change times partials' lead": tempo_change * partials_lead,
        "tempo change times query's length": tempo_change * query_length,
        "brevity": 1 / duration_s,
        "duration times correlation": duration * (_within(measured.correlation, _CORRELATION_BOUNDS) - 0.15),
        "query's length, squared": query_length**2,
        "query's length times duration": query_length * duration,
    }
    doubt = _within((_SURE_STRENGTHS[1] - strength) / (_SURE_STRENGTHS[1] - _SURE_STRENGTHS[0]), (0, 1))
    return {"constant": 1.0, "strength": strength} | {name: doubt * value for name, value in circumstances.items()}


def score(measured: Measurements) -> float:
    return exp(sum(WEIGHTS[name] * value for name, value in terms(measured).items()))


def _within(value: float, bounds: tuple[float, float]) -> float:
    return min(max(value, bounds[0]), bounds[1])


def phase_sigmas(query_cells: np.ndarray, reference_cells: np.ndarray, slow_bonus: float = 0, bands: int = 1) -> float:
    """Return the phase correlation of two arrays (rows × bins) as they lie, in standard deviations of chance.

    Each of the `bands`, into which the bins divide evenly, is transformed on its own.
    """
    rows, bins = len(query_cells), query_cells.shape[1] // bands
    # This is `rfft2` with padding, but it does not transform the rows that are all zero.
    padded = np.zeros((2, rows, bands, _fast_length(bins)), np.float32)
    padded[0, ..., :bins], padded[1, ..., :bins] = (
        cells.reshape(rows, bands, bins) for cells in (query_cells, reference_cells)
    )
    shape = 2, _fast_length(rows + _PADDING_ROWS), bands, _fast_length(bins) // 2 + 1
    spectra: np.ndarray = np.zeros(shape, np.complex64)
    np.fft.rfft(padded, norm="ortho", out=spectra[:, :rows])
    of_query, of_reference = np.fft.fft(spectra, axis=1, norm="ortho", out=spectra)
    cross = of_query * of_reference.conj()
    by_rate = np.sum(cross.real / (np.abs(cross) + 1e-9), axis=(1, 2))
    return float(by_rate @ _votes(len(by_rate), slow_bonus)) / (cross.size / 2) ** 0.5


@cache
def _votes(rows: int, slow_bonus: float) -> np.ndarray:
    """Return the vote of each rate of change, in the order of a Fourier transform's terms. Their mean square is 1."""
    votes = 1 + slow_bonus * np.cos(2 * np.pi * np.fft.fftfreq(rows))
    return votes / np.sqrt(np.mean(votes**2))


@cache
def _fast_length(least: int) -> int:
    """Return the next length that has no large prime factor."""
    return min(factor << (-(-least // factor) - 1).bit_length() for factor in (1, 3, 5, 9, 15))
