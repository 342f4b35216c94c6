import json

import numpy as np
import pytest
from support import contents, decoded, refusal, rows_of, write_wav

import afb
from afb.audio.effects.basic import RenderSettings
from afb.audio.effects.rerecording import Phone

RATE_HZ = 16000


def generate(tracks, folder, count=6):
    files = {"annotation_file": folder / "annotations.csv", "query_dir": folder / "queries"}
    made = afb.generate(tracks, difficulty="phone", num_queries=count, codec="wav", sample_rate_hz=RATE_HZ, **files)
    queries = json.loads(made.manifest_file.read_text("utf-8"))["queries"]
    return made, [query["chunks"][0]["effects"][0]["snr_db"] for query in queries]


@pytest.mark.parametrize("snr_db", [-10, 6])
def test_the_ratio_holds_in_the_band_that_it_is_stated_for(snr_db):
    sound = np.random.default_rng(1).standard_normal((4 * RATE_HZ, 2), np.float32)
    heard, music = (Phone(5, db).apply(sound, RenderSettings(RATE_HZ))[:, 0] for db in (snr_db, 200))
    music_power, noise_power = (np.sum(abs(np.fft.rfft(x)[1400:22400]) ** 2) for x in (music, heard - music))
    assert 10 * np.log10(music_power / noise_power) == pytest.approx(snr_db, abs=0.1)


def test_each_query_is_one_tagged_clip_and_the_manifest_makes_it_again(music, tmp_path):
    made, ratios_db = generate(music, tmp_path / "set")
    rows = rows_of(made.annotation_file)
    assert [(row["query_id"], row["query_begin"], row["query_end"]) for row in rows] == [
        (f"query{number:04d}", "0", "10") for number in range(6)
    ]
    for row, ratio_db in zip(rows, ratios_db, strict=True):
        assert int(row["scene_tags"][4:-2]) == pytest.approx(np.clip(ratio_db, -15, 15), abs=2.5)
    again = afb.rebuild(made.manifest_file, annotation_file=tmp_path / "again.csv", query_dir=tmp_path / "again")
    assert contents(again.query_dir) == contents(made.query_dir)


def test_quiet_music_is_deeper_in_the_noise(music, tmp_path):
    for name, gain in (("loud", 1), ("quiet", 0.1)):
        for file in sorted(music.iterdir())[:3]:
            write_wav(tmp_path / name / f"{file.stem}.wav", gain * decoded(file, RATE_HZ), RATE_HZ)
    loud, quiet = (generate(tmp_path / name, tmp_path / f"{name}-set", 3)[1] for name in ("loud", "quiet"))
    assert np.subtract(loud, quiet) == pytest.approx([12] * 3, abs=0.2)


def test_clips_and_stress_go_through_the_phone(music, tmp_path):
    music = sorted(music.iterdir())[:4]
    rates = afb.protocol("clips", music, ["shazam"], tmp_path / "clips", difficulty="phone", num_queries=2).tables
    assert set(rates["hit_rates"].snr_db) == {"phone", "all"}
    assert "simulated phone" in (tmp_path / "clips" / "report.html").read_text("utf-8")
    run = afb.stress(music, ["triad"], tmp_path / "stress", vary={"snr": [-45, 15]}, num_excerpts=3, difficulty="phone")
    assert run.tables["curves"].found.tolist() == [0, 100]
    assert "own measure" in refusal("protocol", "clips", *music, "-d", "phone", "--snr-by", "rms", "-o", tmp_path / "x")
