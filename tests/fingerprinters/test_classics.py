"""`philips` and `echoprint` do what their papers say."""

import numpy as np
import pytest
import soxr
from scipy.signal import lfilter, welch

from afb.corpus.synthetic import RATE_HZ, compose
from fingerprinters import Fingerprint, Index, create
from fingerprinters.baselines import echoprint as onsets
from fingerprinters.baselines.philips import SubFingerprints

PHILIPS, ECHOPRINT = create("philips"), create("echoprint")


def test_philips_bits_follow_the_papers_formula():
    samples = np.random.default_rng(0).standard_normal(5500).astype(np.float32)
    hertz, edges = np.fft.rfftfreq(2048, 1 / 5500), 300 * (2000 / 300) ** (np.arange(34) / 33)

    def energy(frame, band):
        power = np.abs(np.fft.rfft(samples[frame * 64 - 1024 : frame * 64 + 1024] * np.hamming(2048))) ** 2
        return power[(hertz >= edges[band]) & (hertz < edges[band + 1])].sum()

    for n in (20, 41):
        bits = [energy(n, m) - energy(n, m + 1) - (energy(n - 1, m) - energy(n - 1, m + 1)) > 0 for m in range(32)]
        assert PHILIPS.analyse(samples).words[n] == sum(int(bit) << m for m, bit in enumerate(bits))


@pytest.mark.parametrize(("errors", "toggled", "is_found"), [(2866, 10, True), (2867, 10, False), (2866, 9, False)])
def test_philips_needs_one_hit_among_the_toggles_and_under_2867_errors(errors, toggled, is_found):
    words = np.random.default_rng(1).integers(1, 2**32, 256, np.uint32)
    flips = np.full(256, 11)
    flips[0] = 10  # the only frame that toggling can reach
    flips[1 : 1 + errors - flips.sum()] += 1
    query = SubFingerprints(
        words ^ (2**flips - 1).astype(np.uint32), np.tile(np.arange(toggled, dtype=np.uint8), (256, 1))
    )
    index = Index.of({"track": Fingerprint(words, np.arange(256), arrays={"words": words})})
    assert bool(PHILIPS.search(query, index)) == is_found


def test_shazam_can_cap_its_peaks_and_rank_by_the_count_of_hashes():
    samples = compose(0, 20).mean(axis=1)
    every, capped = (create("shazam", {"max_peaks": cap}).peaks(samples) for cap in (0, 50))
    spectrum = create("shazam").spectrogram(samples)
    assert sorted(spectrum[capped]) == pytest.approx(sorted(spectrum[every])[-50:])
    query = Fingerprint(np.arange(6), 10 * np.arange(6))
    index = Index.of(
        {"aligned": Fingerprint(np.arange(4), 10 * np.arange(4)), "shuffled": Fingerprint(np.arange(6), np.zeros(6))}
    )
    ranks = [
        {s.reference_id: s.score for s in create("shazam", {"rank_by": by}).rank(query, index)}
        for by in ("count", "alignment")
    ]
    assert ranks == [{"aligned": 4, "shuffled": 6}, {"aligned": 4}]


def test_echoprint_whitens_a_resonance_away():
    ringing = lfilter([1], [1, -1.6, 0.95], np.random.default_rng(2).standard_normal(11025 * 12)).astype(np.float32)
    power_db = 10 * np.log10(welch(np.concatenate(list(onsets.whitened(ringing)))[-5 * 11025 :], nperseg=64)[1][2:-1])
    assert np.ptp(power_db) < 1.5


def test_echoprint_hashes_the_intervals_of_each_bands_own_onsets():
    time_s = np.arange(7 * 11025) / 11025
    pips = sum(np.exp(-(((time_s - at_s) / 0.01) ** 2)) * 2.0**n for n, at_s in enumerate([1, 1.8, 3, 3.7, 5]))
    found = ECHOPRINT.fingerprint((0.02 * pips * np.sin(2 * np.pi * 2400 * time_s)).astype(np.float32))
    hashes = found.hashes[(found.hashes >> 24 == 3) & (abs(found.frames - 43) <= 1)]  # 2,067 to 2,756 Hz, at 1 s
    intervals_s = np.array(sorted(zip(hashes >> 12 & 4095, hashes & 4095, strict=True))) * 0.02322
    expected_s = [(0.8, 1.2), (0.8, 1.9), (0.8, 3.2), (2, 0.7), (2, 2), (2.7, 1.3)]
    assert intervals_s == pytest.approx(np.array(expected_s), abs=0.025)


def test_echoprint_makes_about_48_hashes_a_second_and_wants_a_clear_lead():
    samples = soxr.resample(compose(1).mean(axis=1), RATE_HZ, 11025)
    whole, query = ECHOPRINT.fingerprint(samples), ECHOPRINT.analyse(samples[55125:330750])
    assert len(whole.hashes) / (len(samples) / 11025) == pytest.approx(48, rel=0.25)
    assert [segment.reference_id for segment in ECHOPRINT.search(query, Index.of({"a": whole}))] == ["a"]
    assert ECHOPRINT.search(query, Index.of({"a": whole, "twin": whole})) == []
