"""triad's score: its measurements against values worked out by hand, and what no fitting of its weights may change."""

from itertools import pairwise, product

import numpy as np
import pytest

from fingerprinters.triad.features import partials
from fingerprinters.triad.verification import scoring

DEFAULT_MIN_SCORE = 10
FAINT_IN_NOISE = scoring.Measurements(
    texture_sigmas=7,
    partials_sigmas=9,
    foreign_height=0.2,
    steadiness_64_ms=0.1,
    steadiness_128_ms=0,
    flatness=0.69,
    is_shifted=False,
    tempo=1,
    duration_s=8,
    query_s=8,
)


def test_a_faint_match_passes_under_noise_and_not_in_clean_music():
    in_clean_music = FAINT_IN_NOISE._replace(
        foreign_height=1.4, steadiness_64_ms=0.45, steadiness_128_ms=0.15, flatness=0.63
    )
    assert scoring.score(in_clean_music) < DEFAULT_MIN_SCORE < scoring.score(FAINT_IN_NOISE)


@pytest.mark.parametrize(("tempo", "duration_s"), list(product([1, 1.01, 0.5, 2], [0.5, 3, 12, 600])))
def test_more_agreement_always_scores_higher(tempo, duration_s):
    match = FAINT_IN_NOISE._replace(is_shifted=tempo != 1, tempo=tempo, duration_s=duration_s, query_s=duration_s)
    scores = [scoring.score(match._replace(texture_sigmas=sigmas, partials_sigmas=sigmas)) for sigmas in range(1, 80)]
    assert all(lower < higher for lower, higher in pairwise(scores))


def test_the_length_of_a_long_query_leaves_the_score_alone():
    in_a_stream, in_a_file = (FAINT_IN_NOISE._replace(query_s=query_s) for query_s in (15, 3600))
    assert scoring.score(in_a_stream) == scoring.score(in_a_file)


def test_only_lasting_notes_that_the_track_lacks_are_foreign():
    query, reference = np.zeros((2, 7, partials.WIDTH), np.float32)
    query[:, 100], reference[:, 101] = 5 * partials.UNIT, 1  # the track's own note, one bin off
    query[2:4, 200] = 5 * partials.UNIT  # too short
    query[:, 300] = 1.4 * partials.UNIT  # too faint
    assert partials.foreign_height(query, reference) == 0
    query[1:5, 400] = 4 * partials.UNIT  # 2.5 deviations too tall, in two of the five runs of three rows
    assert partials.foreign_height(query, reference) == pytest.approx(2 * 2.5 / 5)


def test_steadiness_is_the_correlation_with_later_rows():
    alternating = np.outer([1, -1, 1, -1, 1], [3, 4])
    assert [scoring.autocorrelation(alternating, lag_rows) for lag_rows in (1, 2, 5)] == pytest.approx([-1, 1, 0])
