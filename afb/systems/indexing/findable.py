"""Whether a system could ever find a reference. Only doubtful ones are tested, as a search costs time."""

import numpy as np

from afb.audio import Samples
from fingerprinters import Embedder, Fingerprint, Fingerprinter, FingerprinterError, Index

_SHORT_S = 12
_FAINT_DB = -65  # below full scale
_MUSIC_HZ = (300, 2000)  # which every built-in system analyses
_HISS_DB = -66  # no real query is cleaner
_QUERY_S = 20
_FRAME, _SAMPLED_FRAMES = 1024, 64


def why_unfindable(system: Fingerprinter, samples: Samples, fingerprint: Fingerprint, is_built_in: bool) -> str | None:
    """Return why the system would probably never find this reference, or None.

    A plug-in's band and the cost of its search are unknown, so only its fingerprint is looked at.
    """
    rate_hz = system.sample_rate_hz
    duration_s = len(samples) / rate_hz
    too_short = f"it lasts only {duration_s:.1f} s"
    too_faint = "it is silent at the frequencies that the system hears"
    if isinstance(system, Embedder) or not is_built_in:
        if isinstance(system, Embedder) and duration_s < system.window_s:
            return too_short
        if not len(fingerprint.hashes) and not any(np.any(array) for array in fingerprint.arrays.values()):
            return "its fingerprint is empty"
        return too_faint if is_built_in and _level_db(samples, rate_hz, 0, 0.45 * rate_hz) < _FAINT_DB else None
    is_faint = _level_db(samples, rate_hz, *_MUSIC_HZ) < _FAINT_DB
    if duration_s >= _SHORT_S and not is_faint and len(fingerprint.hashes):
        return None
    query = np.random.default_rng(0).standard_normal(_QUERY_S * rate_hz, np.float32) * 10 ** (_HISS_DB / 20)
    begin = max(0, min(int(np.abs(samples).argmax()) - len(query) // 2, len(samples) - len(query)))
    excerpt = samples[begin : begin + len(query)]
    query[(len(query) - len(excerpt)) // 2 :][: len(excerpt)] += excerpt
    try:
        if system.search(system.analyse(query), Index.of({"reference": fingerprint})):
            return None
    except FingerprinterError:  # with some parameters, a system only ranks
        return None
    return too_faint if is_faint else too_short if duration_s < _SHORT_S else "its fingerprint is empty"


def _level_db(samples: Samples, rate_hz: int, low_hz: float, high_hz: float) -> float:
    """Return the band's level in the loudest of a few frames, in dB relative to full scale."""
    starts = np.linspace(0, max(0, len(samples) - _FRAME), _SAMPLED_FRAMES).astype(int)
    frames = samples.take(starts[:, None] + np.arange(_FRAME), mode="clip") * np.hanning(_FRAME)
    frequencies_hz = np.fft.rfftfreq(_FRAME, 1 / rate_hz)
    powers = np.abs(np.fft.rfft(frames))[:, (frequencies_hz >= low_hz) & (frequencies_hz <= high_hz)] ** 2
    return float(10 * np.log10(powers.sum(axis=1).max() * 16 / 3 / _FRAME**2 + 1e-20))
