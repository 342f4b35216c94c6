"""The scenes, measured in their audio."""

import json
from collections import Counter
from itertools import pairwise

import numpy as np
import pyloudnorm
import pytest
from scipy.signal import butter, sosfiltfilt
from support import afb, contents, decoded, dominant_hz, lag_s, rows_of, write_wav

import afb as library
from afb.audio.effects.basic import Folders, RenderSettings
from afb.audio.effects.rerecording import Rerecording

RATE_HZ = 16000


def generated(folder, music, scene, chunks, **options):
    outputs = {"annotation_file": folder / "annotations.csv", "query_dir": folder / "queries"}
    library.generate(
        music, difficulty=scene, num_queries=chunks, codec="wav", sample_rate_hz=RATE_HZ, **outputs, **options
    )
    rows = rows_of(folder / "annotations.csv")
    return [row | {key[6:-2]: float(row[key]) for key in row if key.startswith("exact_")} for row in rows]


def heard(folder, row, skip_s=0):
    samples = decoded(folder / "queries" / f"{row['query_id']}.wav", RATE_HZ)
    return samples[round((row["query_begin"] + skip_s) * RATE_HZ) : round((row["query_end"] - skip_s) * RATE_HZ)]


def tones(folder, frequencies_hz, length_s):
    for frequency_hz in frequencies_hz:
        phases = 2 * np.pi * np.arange(length_s * RATE_HZ) / RATE_HZ
        write_wav(folder / f"{frequency_hz}.wav", 0.2 * np.sin(frequency_hz * phases), RATE_HZ)
    return folder


def band(samples, low_hz, high_hz):
    return sosfiltfilt(butter(6, (low_hz, high_hz), "bandpass", fs=RATE_HZ, output="sos"), samples)


def test_music_lies_under_the_speech_as_annotated_and_the_manifest_rebuilds_it(tmp_path):
    music, speech = tones(tmp_path / "music", range(500, 1000, 100), 30), tones(tmp_path / "speech", [3000], 9)
    rows = generated(tmp_path / "set", music, "broadcast", 14, speech_dir=speech, seed=2)
    assert len({row["music_to_speech_db"] for row in rows}) > 3 and 0 < len(rows) < 14  # the others are unknown
    meter = pyloudnorm.Meter(RATE_HZ)
    for row in rows:
        cue = heard(tmp_path / "set", row, skip_s=1)
        parts = band(cue, int(row["reference_id"]) - 15, int(row["reference_id"]) + 15), band(cue, 2900, 3100)
        ratio_db = meter.integrated_loudness(parts[0]) - meter.integrated_loudness(parts[1])
        if row["music_to_speech_db"]:
            assert ratio_db == pytest.approx(int(row["music_to_speech_db"]), abs=1)
        else:
            assert ratio_db > 25 and row["scene_tags"] == "music:alone"
    afb("generate", "--from-manifest", "set/annotations.manifest.json", cwd=tmp_path)
    assert contents(tmp_path / "queries") == contents(tmp_path / "set/queries")
    tags = library.evaluate(tmp_path / "annotations.csv", tmp_path / "annotations.csv").tags.loc["length"]
    assert set(tags.recall[tags.index.str.startswith("music:")]) == {100}


def test_a_mix_overlaps_swaps_its_bass_and_glides_or_keeps_its_key(tmp_path):
    phases = 2 * np.pi * np.arange(70 * RATE_HZ) / RATE_HZ
    for high_hz in (1000, 1500, 2250, 3400):
        write_wav(
            tmp_path / f"music/{high_hz}.wav", 0.2 * (np.sin(high_hz * phases) + np.sin(high_hz / 30 * phases)), RATE_HZ
        )
    rows = generated(tmp_path, tmp_path / "music", "mix", 4, seed=1)
    plans = json.loads((tmp_path / "annotations.manifest.json").read_text("utf-8"))["queries"][0]["chunks"]
    assert {row["scene_tags"] for row in rows} == {"mix:glide", "mix:key-lock"}
    assert all(10 <= first["query_end"] - second["query_begin"] <= 20 for first, second in pairwise(rows))
    for row, plan in zip(rows, plans, strict=True):
        high_hz, played = int(row["reference_id"]), heard(tmp_path, row)
        own = band(played, 0.85 * high_hz, 1.15 * high_hz)
        ends_percent = [100 * dominant_hz(own[at * RATE_HZ :][: RATE_HZ * 2], RATE_HZ) / high_hz for at in (5, -7)]
        glide = plan["effects"][0]
        assert ends_percent == pytest.approx([glide.get("first_percent", 100), glide.get("last_percent", 100)], abs=0.3)
        if row["scene_tags"] == "mix:glide":  # each cycle of the source is played once
            bins = np.fft.fft(own)
            analytic = np.fft.ifft(np.where(np.arange(len(own)) < len(own) // 2, bins, 0))
            rates = np.diff(np.unwrap(np.angle(analytic)))[RATE_HZ:-RATE_HZ] * RATE_HZ / (2 * np.pi * high_hz)
            source_s = rates.sum() / RATE_HZ + sum(ends_percent) / 100
            assert source_s == pytest.approx(row["reference_end"] - row["reference_begin"], abs=0.02)
        if row is not rows[0]:
            bass, half_s = band(played, high_hz / 34, high_hz / 27), float(row["merge_prev_duration"]) / 2
            before, after = (bass[round((half_s + at) * RATE_HZ) :][:RATE_HZ].std() for at in (-1.5, 0.5))
            assert after > 3 * before


def test_each_piece_of_an_edit_is_where_it_is_annotated(music, tmp_path):
    rows = generated(tmp_path, music, "edits", 11)
    assert len(rows) == 11 and len({row["reference_id"] for row in rows}) <= 2
    assert all(first["query_end"] == second["query_begin"] for first, second in pairwise(rows))
    assert any(first["reference_begin"] > second["reference_begin"] for first, second in pairwise(rows))
    for row in rows:
        piece, track = heard(tmp_path, row), decoded(music / f"{row['reference_id']}.flac", RATE_HZ)
        source = track[round(row["reference_begin"] * RATE_HZ) :][: len(piece)]
        assert 1.5 <= len(piece) / RATE_HZ <= 4 and np.corrcoef(piece, source)[0, 1] > 0.8


def test_short_spots_play_whole_and_repeatedly(music, tmp_path):
    spots = {
        f"spot{n}": decoded(music / f"synthetic0{n}.flac", RATE_HZ)[RATE_HZ * 9 :][: round(s * RATE_HZ)]
        for n, s in enumerate((1.2, 6.5))
    }
    for name, samples in spots.items():
        write_wav(tmp_path / "spots" / f"{name}.wav", samples, RATE_HZ)
    rows = generated(tmp_path, [tmp_path / "spots", music / "synthetic05.flac"], "spots", 8)
    assert Counter(row["reference_id"] for row in rows) == {"spot0": 4, "spot1": 4}
    assert all(np.corrcoef(heard(tmp_path, row), spots[row["reference_id"]])[0, 1] > 0.95 for row in rows)
    assert len(rows_of(tmp_path / "annotations.references.csv")) == 2


def test_measured_rooms_and_microphones_are_applied_without_their_delay(tmp_path):
    for kind, taps in (("room", {800: 1, 2400: 0.4}), ("microphone", {90: -1})):
        write_wav(tmp_path / kind / "a.wav", np.bincount(list(taps), list(taps.values()), 4000), RATE_HZ)
    dry = np.repeat(np.random.default_rng(0).standard_normal((RATE_HZ, 1), np.float32), 2, axis=1)
    settings = RenderSettings(RATE_HZ, folders=Folders(room=tmp_path / "room", microphone=tmp_path / "microphone"))
    wet = Rerecording(0, "a.wav", "a.wav").apply(dry, settings)[:, 0]
    assert np.corrcoef(wet, -dry[:, 0] - 0.4 * np.pad(dry[:-1600, 0], (1600, 0)))[0, 1] > 0.9999
    assert lag_s(Rerecording(0).apply(dry, settings)[:, 0], dry[:, 0], RATE_HZ) == 0
