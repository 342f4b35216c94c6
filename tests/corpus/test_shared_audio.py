"""Waveforms show which tracks hold the same audio."""

import numpy as np
import pytest
from support import decoded, write_wav

import afb
from afb.corpus.shared_audio import MIN_COHERENCE, RATE_HZ, coherence, whitened


@pytest.fixture
def pieces(music):
    return [decoded(music / f"synthetic0{number}.flac", RATE_HZ) for number in range(3)]


def test_a_shared_passage_is_seen_through_a_filter_and_other_instruments(pieces):
    passage = np.convolve(pieces[0][10 * RATE_HZ : 16 * RATE_HZ], [-0.5, -0.3, 0.1], "same")
    version = pieces[1].copy()
    version[20 * RATE_HZ + 7 :][: len(passage)] = passage + 0.3 * pieces[2][: len(passage)]
    assert coherence(whitened(pieces[0]), whitened(version)) > MIN_COHERENCE


def test_other_music_silence_and_a_common_hum_are_not_shared_audio(pieces):
    def with_hum_and_silence(samples):
        return np.pad(samples + np.sin(np.arange(len(samples)) * 2 * np.pi * 440 / RATE_HZ), 5 * RATE_HZ)

    first, second = (whitened(with_hum_and_silence(samples)) for samples in pieces[:2])
    assert coherence(first, second) < 0.125
    assert coherence(first, whitened(np.zeros(RATE_HZ, np.float32))) == 0


def test_stress_does_not_blame_a_system_for_naming_another_version(music, tmp_path):
    (tmp_path / "music").mkdir()
    piece = decoded(music / "synthetic00.flac", 16000)[: 26 * 16000]
    for number in (1, 2):
        other = decoded(music / f"synthetic0{number}.flac", 16000)[: len(piece) + number * 16000]
        write_wav(tmp_path / f"music/version{number}.wav", np.resize(piece, len(other)) / 2 + other / 5, 16000)
    run = afb.stress(tmp_path / "music", ["shazam"], tmp_path / "out", vary={"length": [8]}, num_excerpts=2)
    (row,) = run.tables["unknown_answered"].itertuples()
    assert (row.answered, row.shared_audio_tracks) == (100, 1) and np.isnan(row.falsely_answered)
