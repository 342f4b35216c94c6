import subprocess
import sys
from functools import cache
from itertools import product

import numpy as np
import pytest
import soxr
from support import ROOT

from afb.audio.effects.basic import RenderSettings, Reverb, Stretch
from afb.audio.effects.noise import Ambience, ColoredNoise
from afb.corpus.synthetic import RATE_HZ, compose
from fingerprinters import Index, create
from fingerprinters.triad.search import Search
from fingerprinters.triad.verification import scoring

TRIAD = create("triad")
piece = cache(compose)


def cut(seed, begin_s, length_s, *effects):
    samples = piece(seed)[int(begin_s * RATE_HZ) :][: int(length_s * RATE_HZ)]
    for effect in effects:
        samples = effect.apply(samples, RenderSettings(RATE_HZ))
    return soxr.resample(samples.mean(axis=1), RATE_HZ, 8000)


def spans(segments):
    return [(s.reference_id, s.reference_begin_s, s.query_begin_s, s.query_end_s) for s in segments]


def near(reference_id, *times_s):
    return (reference_id, *(pytest.approx(time_s, abs=0.5) for time_s in times_s))


@pytest.fixture
def find(index_of):
    index = Index.open(index_of("triad"))
    return lambda samples: TRIAD.search(TRIAD.analyse(samples), index)


@pytest.mark.parametrize(("tempo", "cents"), [(50, 0), (200, 0), (100, -900), (100, 1200), (137, -415), (68, 770)])
def test_tempo_and_pitch_are_found_independently(find, tempo, cents):
    (segment,) = find(cut(1, 9, 15 * tempo / 100, Stretch(tempo, cents)))
    assert spans([segment]) == [near("synthetic01", 9, 0, 15)]
    assert segment.extras["tempo"] == pytest.approx(tempo, rel=0.01)
    assert segment.extras["pitch"] == pytest.approx(cents, abs=20)


def test_three_seconds_are_enough_and_so_is_music_under_speech(find):
    assert spans(find(cut(3, 20.5, 3))) == [near("synthetic03", 20.5, 0, 3)]
    assert spans(find(cut(4, 5, 14, Stretch(112), Ambience("people", 1, 0)))) == [near("synthetic04", 5, 0, 12.5)]


def test_the_best_candidate_of_a_ranking_is_the_answer(index_of):
    index, answered = Index.open(index_of("triad")), 0
    for seed in range(24):
        query = TRIAD.analyse(cut(seed % 8, 5 + seed, 1, Ambience("people", seed, 8)))
        for answer in sorted(TRIAD.search(query, index), key=lambda segment: -segment.score)[:1]:
            best = max(TRIAD.rank(query, index), key=lambda segment: segment.score)
            assert (best.reference_id, best.times_s) == (answer.reference_id, answer.times_s)
            answered += 1
    assert answered > 5


def test_both_tracks_of_a_long_overlap_are_reported(find):
    mix = np.pad(cut(0, 3, 16), (0, 8 * 8000)) + np.pad(cut(6, 11, 16), (8 * 8000, 0))
    assert spans(find(mix)) == [near("synthetic00", 3, 0, 16), near("synthetic06", 11, 8, 24)]


def test_a_loop_gives_one_row_and_a_near_copy_none():
    loop = cut(7, 8, 6)
    track = np.concatenate([cut(7, 30, 4), *[loop] * 5])
    near_copy = track + 0.5 * cut(2, 0, 34)
    index = Index.of({"loop": TRIAD.fingerprint(track), "near copy": TRIAD.fingerprint(near_copy)})
    assert spans(TRIAD.search(TRIAD.analyse(track[8000 : 20 * 8000]), index)) == [near("loop", 1, 0, 19)]


def test_a_match_of_several_minutes_is_one_row():
    track = np.concatenate([cut(seed, 0, 40) for seed in range(6)])
    found = TRIAD.search(TRIAD.analyse(track[12345:]), Index.of({"long": TRIAD.fingerprint(track)}))
    assert spans(found) == [near("long", 12345 / 8000, 0, 240 - 12345 / 8000)]


def test_a_long_rows_correlation_is_that_of_all_of_it():
    track = np.concatenate([cut(seed, 0, 40) for seed in range(5)])
    index = Index.of({"long": TRIAD.fingerprint(track)})
    other = np.concatenate([0 * track[: 50 * 8000], *(cut(seed, 0, 30) for seed in range(10, 15))])
    (clean,), (mixed,) = (TRIAD.search(TRIAD.analyse(samples), index) for samples in (track, track + other))
    assert mixed.extras["correlation"] < clean.extras["correlation"] - 0.15  # though it begins just as clean


def test_of_two_mixes_of_one_piece_the_one_in_the_query_is_named():
    loop, other = np.tile(cut(7, 8, 6), 6), np.concatenate([cut(2, 0, 18), cut(5, 0, 18)])
    mixes = {"plain": loop + 0.15 * other[::-1], "enhanced": loop + 0.4 * other}
    index = Index.of({name: TRIAD.fingerprint(mix) for name, mix in mixes.items()})
    for name, mix in mixes.items():
        assert spans(TRIAD.search(TRIAD.analyse(mix[15 * 8000 : 29 * 8000]), index)) == [near(name, 15, 0, 14)]


def test_two_versions_with_one_texture_are_told_apart_by_their_partials():
    def version(detuning_hz):
        """Eight high notes a second over the same music. Each is off by far less than a bin of the texture."""
        rng, times_s = np.random.default_rng(0), np.arange(1000) / 8000
        notes_hz = rng.uniform(2600, 3500, (240, 3)) + detuning_hz * rng.choice([-1, 1], (240, 3))
        notes = np.sin(2 * np.pi * notes_hz[:, :, None] * times_s).sum(axis=1) * np.hanning(1000)
        return (cut(3, 0, 30) + 0.02 * notes.ravel()).astype(np.float32)

    # Where all else ties, the shorter track wins.
    tracks = {"played": np.pad(version(-6), (0, 600 * 8000)), "other": version(6)}
    index = Index.of({name: TRIAD.fingerprint(samples) for name, samples in tracks.items()})
    query = tracks["played"][5 * 8000 : 20 * 8000]
    assert spans(TRIAD.search(TRIAD.analyse(query), index)) == [near("played", 5, 0, 15)]


def test_an_echo_that_is_louder_than_its_track_gives_no_row_of_its_own(find):
    query, delay = cut(3, 5, 30), 2640
    query[12 * 8000 : 20 * 8000] += 1.6 * query[12 * 8000 - delay : 20 * 8000 - delay]
    assert spans(find(query)) == [near("synthetic03", 5, 0, 30)]


def test_a_fade_ends_within_a_second_of_where_the_track_falls_silent(find):
    fade = np.r_[np.ones(10 * 8000), np.linspace(1, 0, 4 * 8000)].astype(np.float32)
    mix = np.pad(cut(0, 3, 14) * fade, (0, 10 * 8000)) + np.pad(cut(6, 11, 14) * fade[::-1], (10 * 8000, 0))
    first, second = find(mix)
    assert 13 < first.query_end_s < 14.2 and 9.8 < second.query_begin_s < 11


def test_one_second_through_a_room_is_found_and_unknown_music_is_not(find):
    def heard(seed, begin_s):
        return cut(seed, begin_s - 1, 2, ColoredNoise("pink", seed, 3), Reverb(0, 0.6, -3))[8000:16000]

    found = [[s.reference_id for s in find(heard(seed, 12))] == [f"synthetic0{seed}"] for seed in range(8)]
    assert sum(found) >= 7
    assert not any(find(heard(seed, 12)) for seed in range(10, 15))


def test_music_is_heard_in_the_pauses_of_something_far_louder(find):
    music = cut(2, 10, 20)
    is_loud = np.arange(len(music)) % 8000 < 5200  # for 0.65 s of every second
    other = np.random.default_rng(0).standard_normal(len(music), np.float32) * is_loud * 100 * music.std()
    (segment,) = find(music + other)
    assert segment.reference_id == "synthetic02" and segment.query_end_s - segment.query_begin_s > 18
    assert segment.reference_begin_s - segment.query_begin_s == pytest.approx(10, abs=0.02)


def test_each_piece_of_an_edit_is_placed(find):
    pieces = [(30, 2), (8, 1.5), (21, 3), (13, 2)]
    expected = [near("synthetic03", *times_s) for times_s in [(30, 0, 2), (8, 2, 3.5), (21, 3.5, 6.5), (13, 6.5, 8.5)]]
    assert spans(find(np.concatenate([cut(3, *piece) for piece in pieces]))) == expected


def glide():
    source = cut(1, 2, 36)
    places = np.cumsum(np.linspace(0.93, 1.07, len(source) - 8))
    return np.interp(places, np.arange(len(source)), source).astype(np.float32)


def test_the_calibration_sees_the_measurements_that_a_glide_is_scored_by(index_of):
    findings = Search(TRIAD.analyse(glide()), Index.open(index_of("triad")), TRIAD.min_score, TRIAD.effort).fits()
    long_fits = [fit for fit in findings.fits if fit.score > 0 and fit.duration_s > 6]
    assert any(fit.measurements.duration_s == pytest.approx(3, abs=0.3) for fit in long_fits)
    assert [fit.score for fit in long_fits] == [scoring.score(fit.measurements) for fit in long_fits]


def test_a_glide_is_one_row(find):
    (segment,) = find(glide())
    assert spans([segment]) == [near("synthetic01", 2, 0, 36)]
    assert segment.reference_end_s == pytest.approx(38, abs=0.5)


def test_of_two_cuts_of_an_advert_over_the_same_music_the_one_that_plays_is_named():
    bed, lines = cut(0, 5, 30), [cut(seed, 10, 5) for seed in range(1, 9)]
    cuts = {"first": (0, 1, 2, 3, 4, 5), "second": (2, 3, 6, 0, 7, 5)}
    adverts = {name: 0.6 * bed + np.concatenate([lines[n] for n in order]) for name, order in cuts.items()}
    index = Index.of({name: TRIAD.fingerprint(advert) for name, advert in adverts.items()})
    for name, advert in adverts.items():
        assert spans(TRIAD.search(TRIAD.analyse(np.pad(advert, 16000)), index)) == [near(name, 0, 2, 32)]


def long_track():
    return np.concatenate([cut(seed, 0, 35) for seed in range(3)])[: 100 * 8000]


@cache
def index_of_long_track():
    return Index.of({"long": TRIAD.fingerprint(long_track())})


def talk(length_s):
    """As loud as the music."""
    sound = cut(9, 0, length_s, Ambience("people", 1, -60))
    return sound * (long_track().std() / sound.std())


@pytest.mark.parametrize(("length_s", "other"), [(4, "music"), (5, "talk"), (15, "talk"), (30, "music")])
def test_a_match_is_split_where_other_audio_replaces_its_track(length_s, other):
    query = long_track()
    query[30 * 8000 : (30 + length_s) * 8000] = cut(11, 2, length_s) if other == "music" else talk(length_s)
    expected = [near("long", 0, 0, 30), near("long", 30 + length_s, 30 + length_s, 100)]
    for search in (TRIAD.search, TRIAD.occurrences):
        found = spans(search(TRIAD.analyse(query), index_of_long_track()))
        assert [span for span in found if search == TRIAD.search or abs(span[1] - span[2]) < 1] == expected


@pytest.mark.parametrize(("length_s", "music_gain", "talk_gain"), [(20, 0.1, 1), (6, 0.1, 1), (8, 0, 0), (2, 0, 1)])
def test_a_match_stays_whole_where_it_is_covered_silent_or_briefly_absent(length_s, music_gain, talk_gain):
    query, stretch = long_track(), slice(30 * 8000, (30 + length_s) * 8000)
    query[stretch] = music_gain * query[stretch] + talk_gain * talk(length_s)
    assert spans(TRIAD.search(TRIAD.analyse(query), index_of_long_track())) == [near("long", 0, 0, 100)]


def test_a_track_is_found_by_its_treble_where_noise_covers_all_below(find):
    def heard(seed):
        music = cut(seed, 9, 11, Reverb(0, 0.6, -3))[8000 : 11 * 8000]
        noise = np.fft.rfft(np.random.default_rng(seed).standard_normal(len(music)))
        noise[np.fft.rfftfreq(len(music), 1 / 8000) > 1500] *= 0.01
        return (music + 30 * music.std() * np.fft.irfft(noise)).astype(np.float32)

    assert sum([s.reference_id for s in find(heard(seed))] == [f"synthetic0{seed}"] for seed in range(8)) >= 7
    assert not any(find(heard(seed)) for seed in range(10, 14))


@pytest.mark.parametrize("release", ["0.1.0", "0.2.0"])
def test_a_clip_under_a_second_is_found_in_an_older_index(release):
    """These indexes have no pairs of peaks, and such a clip has too few triples."""
    index = Index.open(ROOT / "tests/fixtures" / release / "index-triad")
    for begin_s in range(8, 24):
        clip = cut(1, begin_s, 0.8)
        clip += np.random.default_rng(0).normal(0, 0.3 * clip.std(), len(clip))
        (segment,) = TRIAD.search(TRIAD.analyse(clip), index)
        assert segment.reference_id == "synthetic01"
        assert segment.reference_begin_s - segment.query_begin_s == pytest.approx(begin_s, abs=0.05)


def test_a_sudden_change_of_tempo_gives_a_row_for_each_tempo(find):
    found = find(np.concatenate([cut(1, 5, 4, Stretch(50)), cut(1, 9, 20)]))
    assert [segment.extras["tempo"] for segment in found] == pytest.approx([50, 100], abs=1)
    assert [segment.query_begin_s for segment in found] == pytest.approx([0, 8], abs=1)


def test_a_play_of_a_repetitive_track_under_another_gets_no_rows_for_other_places():
    loop = np.tile(cut(7, 8, 4), 10)
    track, other = loop + 0.4 * cut(2, 0, 40), cut(5, 0, 30)
    index = Index.of({"loop": TRIAD.fingerprint(track), "other": TRIAD.fingerprint(other)})
    query = track[5 * 8000 : 35 * 8000] + other * np.linspace(0, 3, len(other), dtype=np.float32)
    found = [segment for segment in TRIAD.search(TRIAD.analyse(query), index) if segment.reference_id == "loop"]
    assert [segment.reference_begin_s - segment.query_begin_s for segment in found] == pytest.approx([5], abs=0.1)


def test_a_track_that_plays_ten_decibels_under_another_is_found(find):
    louder, quieter = (samples / samples.std() for samples in (cut(0, 3, 20), cut(6, 11, 20)))
    found = sorted(spans(find(0.1 * louder + 0.0316 * quieter)))
    assert found == [near("synthetic00", 3, 0, 20), near("synthetic06", 11, 0, 20)]


@cache
def four_pieces():
    return Index.of({str(seed): TRIAD.fingerprint(cut(seed, 0, 40)) for seed in range(4)})


def test_a_faint_but_sure_match_gets_one_row_and_ends_the_search_for_rivals():
    """If the later passes did not skip it, they would add some twenty to fifty candidates."""
    query = TRIAD.analyse(cut(1, 5, 20, ColoredNoise("pink", 1, -15)))
    assert spans(TRIAD.search(query, four_pieces())) == [near("1", 5, 0, 20)]
    assert len(TRIAD.rank(query, four_pieces())) < 8


@pytest.mark.parametrize("seed", range(4))
def test_stretched_music_far_under_babble_scores_well_clear_of_the_threshold(seed):
    query = TRIAD.analyse(cut(seed, 6, 12.5, Stretch(125), Ambience("people", seed, -16)))
    (segment,) = TRIAD.search(query, four_pieces())
    assert segment.reference_id == str(seed) and segment.score > 1.5 * TRIAD.min_score


@pytest.mark.parametrize(("seed", "tempo", "snr_db"), [(1, 70, -16), (1, 135, -19), (3, 135, -19)])
def test_stretched_music_is_found_under_babble_that_hides_its_triples(seed, tempo, snr_db):
    query = TRIAD.analyse(cut(seed, 9, 12 * tempo / 100, Stretch(tempo), Ambience("people", seed, snr_db)))
    (segment,) = TRIAD.search(query, four_pieces())
    assert spans([segment]) == [near(str(seed), 9, 0, 12)]
    assert segment.extras["tempo"] == pytest.approx(tempo, rel=0.01)


def test_short_noisy_clips_are_found_where_little_of_the_index_may_be_read():
    """The tiny effort stands for a huge index. Without the further effort that a clip gets, 5 of the 16 are found."""
    found = 0
    for seed, begin_s in product(range(4), (5, 12, 19, 26)):
        query = TRIAD.analyse(cut(seed, begin_s, 4, ColoredNoise("pink", begin_s, -16)))
        search = Search(query, four_pieces(), TRIAD.min_score, effort=3e-5)
        found += [segment.reference_id for segment in search.segments(search.fits())] == [str(seed)]
    assert found >= 9


def test_a_rival_in_the_index_leaves_the_score_alone():
    tracks = {str(seed): TRIAD.fingerprint(cut(seed, 0, 30)) for seed in range(4)}
    query = TRIAD.analyse(cut(0, 6, 8, ColoredNoise("pink", 1, 0)))
    (alone,), (among_others,) = (TRIAD.search(query, Index.of(own)) for own in ({"0": tracks["0"]}, tracks))
    assert among_others.score == pytest.approx(alone.score, rel=0.02)


def test_a_process_that_only_describes_triad_does_not_load_numba():
    program = "import sys, fingerprinters; fingerprinters.create('triad'); print('numba' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", program], capture_output=True, text=True).stdout == "False\n"
