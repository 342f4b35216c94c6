"""What happened to a clip on its way into a phone, measured against its reference. No matcher's score is used.

Each clip is aligned with its reference. In each octave, its power is then explained as the reference's at that time,
plus the reference's at earlier times (the room), plus a steady noise. The same measurements are made of real and of
simulated clips, and the `phone` difficulty's spreads are set so that they agree.

    python benchmarks/phone_acoustics.py SET [REFERENCES]
"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd
from common import on_every_core
from scipy.ndimage import uniform_filter1d
from scipy.signal import correlate, stft

from afb.audio.io.decoding import decode_mono

RATE_HZ = 16000
OCTAVES_HZ = (125, 250, 500, 1000, 2000, 4000, 6300)
WINDOW, HOP = 1024, 512
LAGS = ((0, 1), (1, 2), (2, 4), (4, 8), (8, 16), (16, 32))  # in hops of 32 ms; the first two are the early sound
LEAST_ALIGNMENT_SIGMAS = 7


def powers(samples, window=WINDOW, hop=HOP):
    return np.abs(stft(samples, RATE_HZ, nperseg=window, noverlap=window - hop)[2].T) ** 2 + 1e-14


def aligned(clip, reference):
    """Return the clip's first sample in the reference, and how clearly that place stands out."""

    def fine(samples):
        levels = np.log(powers(samples, 2048, 256)[:, 50:640])
        detail = levels - uniform_filter1d(levels, 21, axis=1)
        return np.maximum(detail - uniform_filter1d(detail, 121, axis=0), 0) ** 2

    own, theirs = fine(clip), fine(reference)
    own, theirs = own - own.mean(axis=1, keepdims=True), theirs - theirs.mean(axis=1, keepdims=True)
    sums = correlate(np.pad(theirs, ((60, 60), (0, 0))), own, "valid", "fft")[:, 0]
    spread = 1.48 * np.median(np.abs(sums - np.median(sums)))
    return 256 * (int(sums.argmax()) - 60), (sums.max() - np.median(sums)) / spread


def explained(heard, causes):
    """Return the weights of the causes whose sum is likeliest to have given these powers."""
    weights = heard.mean() / len(causes) / causes.mean(axis=1)
    for _ in range(60):
        model = weights @ causes
        weights *= (causes @ (heard / model**2)) / (causes @ (1 / model))
    return weights


def db(ratio):
    return 10 * np.log10(ratio + 1e-12)


def measure(clip, reference):
    first, sigmas = aligned(clip, reference)
    if sigmas < LEAST_ALIGNMENT_SIGMAS:
        return {"aligned": 0}
    lead = LAGS[-1][1]
    padded = np.pad(reference, (2 * RATE_HZ + lead * HOP, 2 * RATE_HZ))[2 * RATE_HZ + first :]
    source, heard = powers(padded[: len(clip) + lead * HOP]), powers(clip)[4:-4]
    frequencies_hz, frames = np.fft.rfftfreq(WINDOW, 1 / RATE_HZ), lead + 4 + np.arange(len(heard))
    found, music, noise, rests, late, early = {"aligned": 1}, [], [], [], 0, 0
    for centre_hz in OCTAVES_HZ:
        band = (frequencies_hz > centre_hz / 2**0.5) & (frequencies_hz <= min(7000, centre_hz * 2**0.5))
        own, floor = heard[:, band], np.quantile(heard[:, band], 0.3, axis=0)
        floor = np.exp(uniform_filter1d(np.log(floor), 31))  # the noise's shape within the band
        causes = [sum(source[frames - lag][:, band] for lag in range(*lags)) for lags in LAGS]
        causes = np.stack([*causes, np.broadcast_to(floor, own.shape)]).reshape(len(LAGS) + 1, -1)
        parts = explained(own.ravel(), causes)[:, None] * causes
        totals = parts.sum(axis=1)
        music.append(totals[:-1].sum())
        noise.append(totals[-1])
        found[f"snr_{centre_hz}_db"] = db(music[-1] / noise[-1])
        found[f"response_{centre_hz}_db"] = db(music[-1] / causes[0].sum())
        if 500 <= centre_hz <= 4000:
            early, late = early + totals[:2].sum() / music[-1], late + totals[2:-1].sum() / music[-1]
            rests.append(db((own.ravel() / parts.sum(axis=0)).reshape(own.shape).mean(axis=1)))
    middle = found["response_1000_db"]
    for centre_hz, own in zip(OCTAVES_HZ, noise, strict=True):
        found[f"response_{centre_hz}_db"] -= middle
        found[f"noise_{centre_hz}_db"] = db(own / noise[3])
    found["snr_db"] = db(sum(music[2:6]) / sum(noise[2:6]))
    found["early_to_late_db"] = db(early / late)
    rest_db = np.mean(rests, axis=0)
    found["noise_swing_db"] = np.mean(np.std(rests, axis=1))
    # A gain control turns everything down while the music is loud, so what is unexplained then falls.
    source_db = db(uniform_filter1d(source[frames][:, 22:360].sum(axis=1), 15))
    found["gain_slope"] = np.polyfit(source_db, uniform_filter1d(rest_db, 15), 1)[0]
    found["passage_db"] = db(source[frames][:, 22:360].mean() * (WINDOW / 4))
    detail = np.log(powers(clip, 2048, 1024)[:, 50:500])
    detail -= uniform_filter1d(detail, 21, axis=1)
    found["tonality"] = np.mean(detail[2:] * detail[:-2]) / np.mean(detail**2)
    return found


def measure_set(folder, references):
    paths = {path.stem: path for path in [*references.iterdir(), *(folder / "queries").iterdir()]}

    def one(row):
        return measure(decode_mono(paths[row.query_id], RATE_HZ), decode_mono(paths[row.reference_id], RATE_HZ))

    return pd.DataFrame(on_every_core(one, list(pd.read_csv(folder / "annotations.csv").itertuples())))


if __name__ == "__main__":
    folder = Path(sys.argv[1])
    table = measure_set(folder, Path(sys.argv[2]) if len(sys.argv) > 2 else folder / "references")
    summary = table.describe(percentiles=[0.1, 0.25, 0.5, 0.75, 0.9]).T.drop(columns=["min", "max"])
    print(summary.assign(by_passage=table.cov().passage_db / table.passage_db.var()).round(2).to_string())
