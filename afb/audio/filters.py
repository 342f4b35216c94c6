"""Linear filters: biquads, and convolution with impulse responses. A sound here is mono, of shape (frames,)."""

import math
from collections.abc import Sequence
from functools import cache, lru_cache
from itertools import cycle
from typing import NamedTuple

import numpy as np

from afb.audio import Samples
from afb.errors import AfbError

Curve = tuple[np.ndarray, np.ndarray]  # frequencies in Hz, and the gains there in dB
# SciPy transforms four sounds at once in less time than two. Only for short ones are empty rows worth their memory.
_BATCH_ROWS, _BATCH_FRAMES = 4, 2**17


class Response(NamedTuple):
    """An impulse response. What passes through it is moved earlier by `delay` frames, so that annotated times hold."""

    taps: Samples
    delay: int = 0


@lru_cache(maxsize=64)
def design_biquad(numerator: tuple[float, ...], denominator: tuple[float, ...]) -> np.ndarray:
    """Return the six coefficients of an analogue filter's bilinear transform, given its factors of s², s and 1."""
    section = np.array([(a + b + c, 2 * (c - a), a - b + c) for a, b, c in (numerator, denominator)]).ravel()
    return section / section[3]


def butterworth(samples: np.ndarray, rate_hz: int, low_hz: float = 0, high_hz: float = 0) -> np.ndarray:
    """Return each channel through two poles: a high-pass at `low_hz`, a low-pass at `high_hz`, or a band-pass."""
    from afb.audio.loops import run_biquad

    if max(low_hz, high_hz) >= rate_hz / 2:
        raise AfbError(f"a filter at {max(low_hz, high_hz)} Hz does not fit a rate of {rate_hz} Hz. Raise the rate.")
    low, high = math.tan(math.pi * low_hz / rate_hz), math.tan(math.pi * high_hz / rate_hz)
    if low and high:
        section = design_biquad((0, high - low, 0), (1, high - low, low * high))
    else:
        k = low or high
        section = design_biquad((1, 0, 0) if low else (0, 0, k * k), (1, 2**0.5 * k, k * k))
    if samples.ndim == 1:
        return run_biquad(np.ascontiguousarray(samples), section)
    return np.column_stack([run_biquad(channel.copy(), section) for channel in samples.T])


@cache
def _filter_grid(rate_hz: int) -> tuple[np.ndarray, Samples]:
    """Return the logarithms of the frequencies at which a filter is designed, and the window for its taps."""
    taps = 2 ** int(np.log2(rate_hz / 2))
    return np.log(np.maximum(np.fft.rfftfreq(taps, 1 / rate_hz), 1)), np.hanning(taps - 1).astype(np.float32)


def zero_phase(rate_hz: int, curves: Sequence[Curve]) -> list[Response]:
    """Return a symmetric response for each curve, which is interpolated over log frequency."""
    from scipy.fft import irfft

    log_grid, window = _filter_grid(rate_hz)
    gains_db = np.array([np.interp(log_grid, np.log(hz), db) for hz, db in curves], np.float32)
    taps, middle = irfft(np.exp(gains_db * (math.log(10) / 20))), len(window) // 2
    return [Response(row, middle) for row in np.hstack([taps[:, -middle:], taps[:, : middle + 1]]) * window]


def _transform(rows: Sequence[np.ndarray], size: int) -> list[np.ndarray]:
    """Return the spectrum of each sound, padded to this size, or the sound of each spectrum."""
    from scipy.fft import irfft, rfft

    transform, width = (irfft, size // 2 + 1) if np.iscomplexobj(rows[0]) else (rfft, size)
    if size > _BATCH_FRAMES:
        return [transform(row, size) for row in rows]
    batch = np.zeros((len(rows) + -len(rows) % _BATCH_ROWS, width), rows[0].dtype)
    for padded, row in zip(batch, rows, strict=False):
        padded[: len(row)] = row
    return list(transform(batch, size)[: len(rows)])


def convolved(sounds: Sequence[Samples], responses: Sequence[Response]) -> list[Samples]:
    """Return each sound through its response, or all through the only one. They are equally long, and stay so."""
    from scipy.fft import next_fast_len

    count, frames = len(sounds), len(sounds[0])
    responses = [Response(taps[: frames + delay], delay) for taps, delay in responses]
    # The convolution is circular, and what wraps around falls within the delay, which is cut off.
    least_size = frames + max(max(delay, len(taps) - 1 - delay) for taps, delay in responses)
    size = 64 * next_fast_len(math.ceil(least_size / 64), real=True)  # factors of two are the fastest
    spectra = _transform([*sounds, *(taps for taps, _ in responses)], size)
    for spectrum, gains in zip(spectra[:count], cycle(spectra[count:])):
        spectrum *= gains
    heard = _transform(spectra[:count], size)
    return [row[delay : delay + frames] for row, (_, delay) in zip(heard, cycle(responses))]


def equalised(samples: Samples, rate_hz: int, curve: Curve) -> Samples:
    """Return each channel through a zero-phase filter with these gains."""
    return np.column_stack(convolved(list(samples.T), zero_phase(rate_hz, [curve])))


def band_powers(sounds: Sequence[Samples], rate_hz: int, bands_hz: Sequence[tuple[float, float]]) -> np.ndarray:
    """Return a row for each sound, with its power in each band."""
    frames = len(sounds[0])
    powers = np.square(np.abs(_transform(sounds, frames)))
    bands = (powers[:, round(low * frames / rate_hz) : round(high * frames / rate_hz)] for low, high in bands_hz)
    return np.array([band.sum(axis=1) for band in bands], float).T + 1e-20
