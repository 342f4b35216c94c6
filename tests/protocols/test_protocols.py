import json
import math
import os
import shutil

import numpy as np
import pandas as pd
import pytest
import soundfile
from scipy.signal import welch
from support import afb, dominant_hz, ffmpeg, lag_s, refusal, response_db, rows_of, table, write_wav

from afb.corpus.tracks import Track
from afb.formats.spans import Row, Times
from afb.generation.drawing import Source
from afb.generation.recordings import Material
from afb.protocols import haitsma, itu
from afb.protocols.answers import grade
from afb.protocols.cutting import Condition, render_clips
from afb.protocols.echoprint import error_rates
from afb.protocols.experiment import hold_out
from afb.protocols.ranking import ranking_figures
from afb.runtime.workers import Job

RATE_HZ = 44100


def test_the_figures_follow_the_papers_formulas():
    rows = [(True, "t", 1)] * 5 + [(True, "x", 2), (True, "x", 4), (True, "", math.inf)]
    rows += [(False, "x", math.inf)] + [(False, "", math.inf)] * 3
    answers = pd.DataFrame(rows, columns=["is_known", "answer", "rank"]).assign(extraction_s=0.001, search_s=0.002)
    answers = answers.assign(system="mine", condition="GSM")
    assert list(haitsma.identification(answers).iloc[0, 2:-1]) == pytest.approx(
        [5, 3, 3, 1, 500 / 6, 50, 800 / 12, 62.5]
    )
    assert error_rates(answers, 90, 10).p_error[0] == pytest.approx(0.9 * 3 / 8 + 0.1 * 1 / 4)
    assert list(ranking_figures(answers[:8]).iloc[0, 2:]) == pytest.approx([8, 5.75 / 8, 5 / 8, 6 / 8, 3])


def test_a_start_is_judged_only_by_times_in_the_track():
    """The clip begins 10 s into the track, and its last two seconds are matched."""
    placed, unplaced = ([Row("q", "t", Times(*times_s), 1)] for times_s in ((13.25, 15.25, 3, 5), (0, 0, 3.5, 5)))
    assert grade(placed, "t", 10) == ("t", 1, 0.25, True)
    answer = grade(unplaced, "t", 10)
    assert answer.rank == 1 and math.isnan(answer.start_error_s) and not answer.has_fractions


def test_a_clips_name_follows_its_music_and_not_the_musics_place(tmp_path):
    """Users keep vectors under these names."""

    def name(path):
        source = Source(Track("t", path, 2, True), True, 1, 0)
        return render_clips([source], [Condition("", 1)], tmp_path / "clips", Material(), Job(1))[0].file.id

    hiss = 0.05 * np.random.default_rng(0).standard_normal(2 * 8000)
    first = name(path := write_wav(tmp_path / "t.wav", hiss, 8000))
    assert name(shutil.copy(path, tmp_path / "moved.wav")) == first
    status = path.stat()
    os.utime(write_wav(path, hiss[::-1], 8000), ns=(status.st_atime_ns, status.st_mtime_ns))
    assert name(path) != first


def rendered(folder, samples, conditions):
    source = Source(Track("t", write_wav(folder / "t.wav", samples, RATE_HZ), len(samples) / RATE_HZ, True), True, 1, 0)
    clips = render_clips([source], conditions, folder, Material(), Job(1))
    return {clip.condition.removesuffix(", 5 s"): soundfile.read(clip.file.path)[0] for clip in clips}


def level_db(samples):
    return 10 * np.log10(np.mean(samples**2))


def test_each_itu_degradation_is_in_the_rendered_audio(tmp_path):
    time_s = np.arange(6 * RATE_HZ) / RATE_HZ
    hiss = 0.05 * np.random.default_rng(0).standard_normal(len(time_s)) + 0.01 * np.sin(2 * np.pi * 1000 * time_s)
    clips = rendered(tmp_path, hiss * np.where(time_s < 2.5, 1, 0.4), itu.CONDITIONS[:18])
    crop = clips["3a crop"]

    def step_db(samples):
        return level_db(samples[RATE_HZ : 2 * RATE_HZ]) - level_db(samples[4 * RATE_HZ :])

    assert len(crop) == 5 * RATE_HZ and max(np.abs(clip).max() for clip in clips.values()) < 1
    assert step_db(clips["3b compression 4:1"]) == pytest.approx(step_db(crop) / 4, abs=0.3)
    assert step_db(clips["3b expansion 1:2"]) > step_db(crop) + 4
    for name, gain_db in (("-6", -6), ("+10", 10)):
        assert level_db(clips[f"3c level {name} dB"]) - level_db(crop) == pytest.approx(gain_db, abs=0.1)
    octaves_db = response_db(crop, clips["3d equalisation ±6 dB"], RATE_HZ, [250, 500, 1000, 2000, 4000, 8000])
    assert octaves_db == pytest.approx([6, -6, 6, -6, 6, -6], abs=0.3)
    for color, slope_db in (("white", 0), ("pink", -9)):
        for snr_db in (10, 20):
            noise = clips[f"3e {color} noise at {snr_db} dB"] - crop
            assert level_db(crop) - level_db(noise) == pytest.approx(snr_db, abs=0.2)
            power_db = 10 * np.log10(welch(noise, nperseg=441)[1])
            assert power_db[64] - power_db[8] == pytest.approx(slope_db, abs=1)
    for name, factor in (("+5%", 1.05), ("-5%", 0.95)):
        clip = clips[f"3f sampling rate {name}"]
        assert (dominant_hz(clip, RATE_HZ), len(clip)) == pytest.approx((1000 * factor, len(crop) / factor), abs=1)
    coded = [clip for name, clip in clips.items() if name.startswith("3g")]
    errors_db = [level_db(clip - crop) for clip in coded]
    assert errors_db == sorted(errors_db) and all(abs(lag_s(clip, crop, RATE_HZ)) < 0.001 for clip in coded)
    passed_db, stopped_db = response_db(crop, clips["3h band limit 4 kHz"], RATE_HZ, [3800, 4400])
    assert abs(passed_db) < 0.2 and stopped_db < -50
    bass_db, treble_db = response_db(crop, clips["3i loudspeaker and microphone, simulated"], RATE_HZ, [45, 18000])
    assert bass_db < -10 and treble_db < -10


def test_gsm_is_narrow_and_lossy_and_every_haitsma_query_lasts_3_s(tmp_path):
    hiss = 0.05 * np.random.default_rng(0).standard_normal(4 * RATE_HZ)
    clips = rendered(tmp_path, hiss, haitsma.CONDITIONS)
    assert len(clips) == 16 and {len(clip) for clip in clips.values()} == {3 * RATE_HZ}
    plain = clips["All-pass filter"]
    assert response_db(plain, clips["GSM"], RATE_HZ, 5000) < -40 < -4 < response_db(plain, clips["GSM"], RATE_HZ, 1000)


def test_haitsma_gives_each_philips_its_own_tables(music, tmp_path):
    systems = ["--system", "philips,toggled_bits=2", "--system", "philips"]
    output = afb("protocol", "haitsma", *sorted(music.iterdir())[:3], *systems, "-n", 2, "-o", tmp_path).stdout
    hits = {
        row["system"]: row["toggled_hits"] for row in rows_of(tmp_path / "bit_errors.csv") if row["condition"] == "GSM"
    }
    assert float(hits["philips,toggled_bits=2"]) < float(hits["philips"])
    sensitivity = {row["condition"]: float(row["sensitivity"]) for row in rows_of(tmp_path / "identification.csv")}
    assert (sensitivity["MP3 128 kb/s"], sensitivity["Linear speed +4%"]) == (100, 0)
    errors = {
        row["condition"]: row
        for row in json.loads((tmp_path / "results.json").read_text("utf-8"))["tables"]["bit_errors"]
    }
    assert errors["Resampling"]["ber"] < 0.01 and errors["Linear speed -4%"]["ber"] > 0.35
    assert (
        errors["GSM"]["distance_bits"] == pytest.approx(32 * errors["GSM"]["ber"], rel=0.3)
        and errors["GSM"]["ber_sd"] > 0
    )
    assert (errors["GSM"]["original_toggled_hits"], errors["GSM"]["replication_distance_bits"]) == (243 / 4, 9.02)
    assert errors["GSM"]["exact_hits"] < errors["GSM"]["toggled_hits"] and "correlation" in output


def test_the_papers_tables_correlate_about_as_the_replication_says():
    """It states 0.92, 0.66 and 0.67, from figures that its tables round."""
    for figure, r, degrees in (("ber", 0.92, 58), ("exact_hits", 0.66, 62), ("toggled_hits", 0.67, 62)):
        papers = map(haitsma.published_excerpts, ("original", "replication"))
        assert haitsma.correlate(figure, *papers)[:2] == (pytest.approx(r, abs=0.06), degrees)


def test_ranking_is_seeded_sweeps_and_takes_real_noise_and_recorded_queries(music, tmp_path):
    write_wav(tmp_path / "noise/hum.wav", 0.2 * np.sin(np.arange(24000)), 8000)
    (tmp_path / "mine").mkdir()
    for name, number in (("synthetic01-snippet-10-0", 1), ("in the car", 2), ("synthetic03 misnamed", 0)):
        ffmpeg("-ss", 10, "-t", 8, "-i", music / f"synthetic0{number}.flac", tmp_path / f"mine/{name}.wav")
    options = ["protocol", "ranking", *sorted(music.iterdir())[:4], "--system", "shazam", "-n", 2, "-o"]
    assert "is of an unknown track" in refusal(*options, "a", "--recordings", "mine", "-T", 1, cwd=tmp_path)
    table(tmp_path / "mine/annotations.csv", "in the car.wav,synthetic02", header="query_id,reference_id")
    afb(*options, "b", "--sweep", "front_end=mel,cqt", "--recordings", "mine", "--noise-dir", "noise", cwd=tmp_path)
    clean_clips = {row["clip"] for row in rows_of(tmp_path / "b/clips.csv") if row["condition"] == "clean"}
    assert len(clean_clips) == 2 and clean_clips < {path.stem for path in (tmp_path / "a/clips").iterdir()}
    top_1 = {(row["system"], row["condition"]): float(row["top_1"]) for row in rows_of(tmp_path / "b/ranking.csv")}
    for name in ("shazam,front_end=mel", "shazam,front_end=cqt"):
        assert (top_1[name, "clean"], top_1[name, "recorded"]) == (1, pytest.approx(2 / 3))
    noisy = next(row["clip"] for row in rows_of(tmp_path / "b/clips.csv") if row["condition"] == "noisy")
    assert dominant_hz(*soundfile.read(tmp_path / f"b/clips/{noisy}.wav")) == pytest.approx(8000 / 2 / np.pi, abs=2)
    assert len(top_1) == 2 * 3
    assert "no parameter 'fan'" in refusal(*options, "c", "--sweep", "fan=1,2", cwd=tmp_path)


def test_echoprints_protocol_has_its_ten_conditions(music, tmp_path):
    afb("protocol", "echoprint", *sorted(music.iterdir())[:3], "--system", "echoprint", "-n", 1, "-o", tmp_path)
    errors = rows_of(tmp_path / "errors.csv")
    assert [(row["tp"], row["tn"], row["p_error"]) for row in errors] == [("1", "1", "0.0")] * 10
    assert "not with MPEG" in (tmp_path / "report.html").read_text("utf-8")
    clips = {
        row["condition"]: soundfile.read(tmp_path / f"clips/{row['clip']}.wav")[0]
        for row in rows_of(tmp_path / "clips.csv")
    }
    plain, by_ffmpeg, by_other = (
        clips[f"30 s {name}"] for name in ("WAV", "MP3 128 kb/s", "MP3 128 kb/s by another decoder")
    )
    assert level_db(clips["30 s volume -20 dB"]) - level_db(plain) == pytest.approx(-20, abs=0.1)
    assert response_db(plain, clips["30 s downsampled to 8 kHz"], RATE_HZ, 5000) < -20
    assert level_db(by_other - by_ffmpeg + 1e-9) < level_db(by_other - plain) - 20


def test_similar_items_are_made_unknown_on_purpose():
    tracks = [Track(f"{n:03d}", None, 60, True) for n in range(300)]
    pairs = [(f"{n:03d}", f"{n + 1:03d}") for n in range(0, 60, 2)]
    for seed in range(5):
        known, unknown = ({track.id for track in part} for part in hold_out(tracks, 0.1, seed, pairs))
        sides = [(pair[0] in known) + (pair[1] in known) for pair in pairs]
        assert (len(unknown), sides.count(2), sides.count(1)) == (30, 20, 10)


def test_itu_drops_duplicates_reports_similar_items_and_takes_recordings_back(music, tmp_path):
    pairs = ["synthetic00,synthetic01,duplicate", *(f"synthetic02,synthetic0{n},similar" for n in (3, 4))]
    table(tmp_path / "pairs.csv", *pairs, header="query_id,reference_id,kind")
    command = ["protocol", "itu", music, "--system", "shazam", "-n", 1, "--similar", "pairs.csv", "-o", "out"]
    afb(*command, "--export-excerpts", "excerpts", cwd=tmp_path)
    shutil.copytree(tmp_path / "excerpts", tmp_path / "recorded")
    assert "3i is simulated" in (tmp_path / "out" / "report.html").read_text("utf-8")
    afb(*command, "--recordings", "recorded", cwd=tmp_path)
    record = json.loads((tmp_path / "out" / "results.json").read_text("utf-8"))
    assert "synthetic01" not in record["known_tracks"] + record["unknown_tracks"]
    rates = {row["condition"]: row["shazam"] for row in record["tables"]["identification"]}
    assert len(rates) == 1 + 2 + 3 * 18 + 3 and rates["3f sampling rate +5%, 5 s"] == 0
    assert rates["1 whole items"] == rates["3i loudspeaker and microphone, recorded, 10 s"] == 100
    assert [row["references"] for row in record["tables"]["database_size"]] == [1, 3, 6]
    assert all(row["search_ms"] > 0 for row in record["tables"]["experiments"])
    assert record["tables"]["fingerprint_size"][0]["size_is"].startswith("variable")
    assert {row["item_is"] for row in record["tables"]["similar_pairs"]} >= {"unknown"}
    page = (tmp_path / "out" / "report.html").read_text("utf-8")
    assert "1 of the 1 unknown items are similar to a reference" in page
    assert "References in the database: 6, where at least 10,000" in page and "3i is simulated" not in page
