"""Tell whether two tracks hold the same audio somewhere, by comparing their waveforms. No fingerprinter takes part.

Two versions of a piece often share a passage or most of their instruments, sample for sample. Two pieces that only
sound alike do not. Both tracks are whitened, so that a loud bass or one held note cannot make them agree.
"""

from collections.abc import Iterable
from functools import lru_cache

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from afb.audio import Samples
from afb.corpus.tracks import AudioFile
from afb.runtime.workers import Job

RATE_HZ = 4000
SHARED_S = 3
# Over `SHARED_S`. Music that only sounds alike stays under 0.125, one shared instrument gives about 0.2, and a copy 1.
MIN_COHERENCE = 0.15
_WINDOW, _HOP = 256, 128
_LOWEST_BIN = 6  # about 100 Hz
_QUIET_SHARE = 1e-3  # of the track's mean magnitude; fainter cells are not raised to full level
_LAGS_TRIED = 12
_LAG_SPACING = RATE_HZ // 20
_STEPS_A_SECOND = 4


def whitened(samples: Samples) -> np.ndarray:
    """Return the analytic signal of mono samples at `RATE_HZ`, with the same level at every time and frequency."""
    window = np.hanning(_WINDOW + 1)[:-1].astype(np.float32)
    frames = sliding_window_view(np.pad(samples, _WINDOW), _WINDOW)[::_HOP]
    spectra = np.fft.rfft(frames * window)
    magnitudes = np.abs(spectra)
    spectra /= magnitudes + _QUIET_SHARE * magnitudes.mean() + 1e-12
    spectra[:, :_LOWEST_BIN] = 0
    pieces = np.fft.ifft(spectra, _WINDOW) * window
    return (pieces[1:, :_HOP] + pieces[:-1, _HOP:]).ravel()


def coherence(first: np.ndarray, second: np.ndarray) -> float:
    """Return the highest correlation, from 0 to 1, of `SHARED_S` of one whitened signal with the other."""
    from scipy.signal import correlate

    strengths = np.abs(correlate(first, second, method="fft"))
    best = 0.0
    for _ in range(_LAGS_TRIED):
        peak = int(strengths.argmax())
        strengths[max(0, peak - _LAG_SPACING) : peak + _LAG_SPACING] = 0
        lag = peak - len(second) + 1
        best = max(best, _coherence_in_step(first[max(0, lag) :], second[max(0, -lag) :]))
    return best


def _coherence_in_step(first: np.ndarray, second: np.ndarray) -> float:
    step = RATE_HZ // _STEPS_A_SECOND
    length = min(len(first), len(second)) // step * step
    if length < SHARED_S * RATE_HZ:
        return 0.0

    def running_products(signal: np.ndarray, other: np.ndarray) -> np.ndarray:
        by_step = (signal[:length] * other[:length].conj()).reshape(-1, step).sum(axis=1)
        return np.abs(np.convolve(by_step, np.ones(SHARED_S * _STEPS_A_SECOND), "valid"))

    powers = np.sqrt(running_products(first, first) * running_products(second, second))
    # Two silences, or two lone clicks, would otherwise agree perfectly.
    return float((running_products(first, second) / np.maximum(powers, powers.max() / 2 + 1e-12)).max())


@lru_cache(maxsize=16)  # decoding takes longer than comparing, and a track is in many pairs
def _decoded(file: AudioFile) -> Samples:
    return file.mono(RATE_HZ)


def _coherence_of_files(pair: tuple[AudioFile, AudioFile]) -> float:
    return coherence(*(whitened(_decoded(file)) for file in pair))


def coherences(pairs: Iterable[tuple[AudioFile, AudioFile]], job: Job) -> dict[tuple[str, str], float]:
    """Return the coherence of each pair of files, by their IDs."""
    ordered = sorted(set(pairs), key=lambda pair: [file.id for file in pair])
    compared = job.map(_coherence_of_files, ordered, "comparing waveforms")
    return {(first.id, second.id): value for (first, second), value in compared}
