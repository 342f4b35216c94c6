"""triad's score: its measurements against values worked out by hand, and what no fitting of its weights may change."""

from itertools import pairwise, product

import numpy as np
import pytest
from scipy.signal import butter, sosfiltfilt

from fingerprinters.triad.features import partials
from fingerprinters.triad.verification import cleanness, scoring

DEFAULT_MIN_SCORE = 10
FAINT_IN_NOISE = scoring.Measurements(
    texture_sigmas=7,
    partials_sigmas=9,
    correlation=0.1,
    foreign_height=0.2,
    steadiness=0.1,
    held_notes=0,
    flux=0.04,
    tempo=1,
    pitch_bins=0,
    duration_s=8,
    query_s=8,
)


def test_a_faint_match_passes_under_noise_and_not_in_clean_music():
    in_clean_music = FAINT_IN_NOISE._replace(foreign_height=1.4, steadiness=0.3, flux=0.09)
    assert scoring.score(in_clean_music) < DEFAULT_MIN_SCORE < scoring.score(FAINT_IN_NOISE)


@pytest.mark.parametrize(("tempo", "duration_s"), list(product([1, 1.01, 0.5, 2], [0.5, 3, 12, 600])))
def test_more_agreement_always_scores_higher(tempo, duration_s):
    match = FAINT_IN_NOISE._replace(tempo=tempo, duration_s=duration_s, query_s=duration_s)
    rows = min(duration_s, scoring.MEASURED_S) / 0.064
    scores = [
        # A row's correlation spreads by about 0.13 by chance.
        scoring.score(match._replace(texture_sigmas=n, partials_sigmas=n, correlation=min(1, 0.13 * n / rows**0.5)))
        for n in range(1, 80)
    ]
    assert all(lower < higher for lower, higher in pairwise(scores))


def test_the_length_of_a_long_query_leaves_the_score_alone():
    in_a_stream, in_a_file = (FAINT_IN_NOISE._replace(query_s=query_s) for query_s in (15, 3600))
    assert scoring.score(in_a_stream) == scoring.score(in_a_file)


def test_sharp_attacks_count_against_a_stretched_match_more_than_against_a_resampled_one():
    def share_kept(pitch_bins):
        blurred = FAINT_IN_NOISE._replace(tempo=2 ** (1 / 3), pitch_bins=pitch_bins)
        return scoring.score(blurred._replace(flux=0.3)) / scoring.score(blurred)

    assert share_kept(pitch_bins=0) < 0.8 * share_kept(pitch_bins=12)


@pytest.mark.parametrize("slow_bonus", [0, 0.7])
def test_phase_correlation_spreads_by_one_by_chance_in_dense_and_in_sparse_audio(slow_bonus):
    noise = np.random.default_rng(1).standard_normal((1000, 2, 176, 32), np.float32)
    for pairs in (noise, noise * (np.abs(noise) > 2)):
        sigmas = [scoring.phase_sigmas(*pair, slow_bonus) for pair in pairs]
        assert (np.mean(sigmas), np.std(sigmas)) == pytest.approx((0, 1), abs=0.15)


def test_agreement_in_slow_changes_counts_more_than_in_fast_ones():
    def band(cells, kind):
        return sosfiltfilt(butter(8, 0.5, kind, output="sos"), cells, axis=0)

    track, other = np.random.default_rng(2).standard_normal((2, 176, 192))
    slow = scoring.phase_sigmas(band(track, "low") + band(other, "high"), track, slow_bonus=0.7)
    fast = scoring.phase_sigmas(band(other, "low") + band(track, "high"), track, slow_bonus=0.7)
    mean_cosine = 2 / np.pi  # over the slower half of the rates
    assert slow / fast == pytest.approx((1 + 0.7 * mean_cosine) / (1 - 0.7 * mean_cosine), rel=0.1)


def test_in_bands_chance_spreads_by_about_one_and_each_band_has_one_vote():
    noise = np.random.default_rng(3).standard_normal((200, 2, 176, 192), np.float32)
    sigmas = [scoring.phase_sigmas(*pair, bands=12) for pair in noise]
    spread = (11 / 9) ** 0.5  # two of a band's nine terms are real, so their votes come in equal pairs
    assert (np.mean(sigmas), np.std(sigmas)) == pytest.approx((0, spread), abs=0.15)
    track, other = noise[0]
    with_loud_bass = np.hstack([100 * track[:, :16], other[:, 16:]])
    whole = scoring.phase_sigmas(track, track, bands=12)
    assert scoring.phase_sigmas(with_loud_bass, track, bands=12) == pytest.approx(whole / 12, abs=3)


def test_only_lasting_notes_that_the_track_lacks_are_foreign():
    query, reference = np.zeros((2, 7, partials.WIDTH), np.float32)
    query[:, 100], reference[:, 101] = 5 * partials.UNIT, 1  # the track's own note, one bin off
    query[2:4, 200] = 5 * partials.UNIT  # too short
    query[:, 300] = 1.4 * partials.UNIT  # too faint
    assert partials.foreign_height(query, reference, 1.0) == 0
    query[1:5, 400] = 4 * partials.UNIT  # 2.5 deviations too tall, in two of the five runs of three rows
    assert partials.foreign_height(query, reference, 1.0) == pytest.approx(2 * 2.5 / 5)


def test_a_fast_tempo_does_not_make_a_syllable_a_foreign_note():
    query, reference = np.zeros((2, 8, partials.WIDTH), np.float32)
    query[2:5, 400] = 4 * partials.UNIT  # 384 ms at the track's own tempo, but 256 ms at 150%
    assert partials.foreign_height(query, reference, 1.5) == 0 < partials.foreign_height(query, reference, 1.0)


def test_steadiness_is_the_correlation_with_later_rows():
    alternating = np.outer([1, -1, 1, -1, 1], [3, 4])
    assert [cleanness.autocorrelation(alternating, lag_rows) for lag_rows in (1, 2, 5)] == pytest.approx(
        [-4 / 5, 3 / 5, 0]
    )


def test_flux_is_blind_to_loudness_a_fade_and_one_drop_out():
    beats = np.tile([0.0, 0.1], 20)  # each second difference is 0.2 in size
    with_drop_out = np.where(np.arange(40) == 17, -11, beats)
    for levels in (beats, beats - 3, beats - 0.05 * np.arange(40), with_drop_out):
        assert cleanness.flux(levels) == pytest.approx(0.2)
    assert cleanness.flux(beats[:2]) == 0
