"""Breaking points, and the clips protocol's hit rates."""

import math

import numpy as np
import pandas as pd
import pytest
import soundfile
from support import afb, decoded, rows_of

import afb as library
from afb.evaluation.statistics import share_with_interval
from afb.protocols import clips
from afb.protocols.stress import breaking_points, chosen_values


def test_one_thing_is_varied_on_the_same_excerpts(music, tmp_path):
    tracks, varied = sorted(music.iterdir())[:3], ["snr=-40,10", "speed=100,120", "length=2", "bandwidth=1000"]
    command = "stress", *tracks, "--system", "shazam", "-n", 2, "-o", "out", *(f"--vary={one}" for one in varied)
    assert "120 / 120" in afb(*command, cwd=tmp_path).stdout
    curves = rows_of(tmp_path / "out/curves.csv")
    assert float(curves[1]["found_low"]) == pytest.approx(100 * 2 / (2 + 1.96**2), abs=0.01)  # Wilson's, for 2 of 2
    assert [float(row["found"]) for row in curves[:4]] == [0, 100, 100, 0]
    listed = pd.read_csv(tmp_path / "out/clips.csv")
    assert listed.groupby("track").begin_s.nunique().tolist() == [1, 1]
    own = listed[listed.track == listed.track[0]].set_index("condition")
    audio = {name: soundfile.read(tmp_path / f"out/clips/{clip}.wav")[0] for name, clip in own["clip"].items()}
    source = decoded(music / f"{own.track.iloc[0]}.flac", 16000)[round(own.begin_s.iloc[0] * 16000) :][:128_000]
    assert np.corrcoef(audio["speed 100"], source)[0, 1] > 0.99
    assert np.array_equal(audio["length 2"], audio["speed 100"][:32_000]) and len(audio["speed 120"]) == 128_000
    spectrum = np.abs(np.fft.rfft(audio["bandwidth 1000"] * np.hanning(128_000)))
    assert spectrum[8 * 1100 :].max() < spectrum.max() / 1000


def test_breaking_points_are_sought_outward_from_the_easiest_value():
    found = {"tempo": {50: 95, 80: 40, 100: 100, 120: 90, 150: 89}, "snr": {-10: 10, 0: 60, 10: 70}}
    rows = [("a", factor, *point) for factor, curve in found.items() for point in curve.items()]
    points = breaking_points(pd.DataFrame(rows, columns=["system", "factor", "value", "found"]))
    assert points[["direction", "under_90", "under_50"]].fillna(0).to_numpy().tolist() == [
        ["down", 80, 80],
        ["up", 150, 0],
        ["down", 10, -10],
    ]


@pytest.mark.parametrize(
    ("vary", "cause"), [("loudness", "no factor"), ({"tempo": [0]}, "from 20 to 500"), ({"snr": ["a"]}, "'a'")]
)
def test_a_factor_that_cannot_be_varied_is_refused(vary, cause):
    with pytest.raises(library.AfbError, match=cause):
        chosen_values(vary)


def test_hit_rates_count_the_track_and_its_start():
    rows = [
        ("a", True, "a", 0.2, "a"),
        ("b", True, "b", -0.4, ""),
        ("c", True, "c", 3, "b"),
        ("d", True, "a", math.nan, ""),
        ("e", False, "a", math.nan, "c"),
        ("f", False, "a", math.nan, ""),
    ]
    answers = pd.DataFrame(rows, columns=["track", "is_known", "top_1", "start_error_s", "answer"])
    answers = answers.assign(excerpt=answers.track, system="mine", has_fractions=True, is_duplicate=False)
    rates = clips.hit_rates(answers, ["system"]).iloc[0]
    kinds = ("track", "near", "exact", "found", "wrong", "unknown_answered")
    assert [rates[kind] for kind in kinds] == [75, 50, 25, 25, 25, 50]
    assert math.isnan(clips.hit_rates(answers.assign(has_fractions=False), ["system"]).exact[0])
    # More clips of the same excerpts make the interval no narrower.
    tripled = pd.concat([answers] * 3, ignore_index=True)
    assert clips.hit_rates(tripled, ["system"]).near_low[0] == pytest.approx(15, abs=0.01)
    assert share_with_interval(0.5, 10) == pytest.approx((50, 23.66, 76.34), abs=0.01)  # Wilson's, from a textbook


def test_a_swept_threshold_bends_what_is_found_but_not_the_top_1(music, tmp_path):
    options = "--system shazam --sweep min_score=10,100000 --vary snr=20 -n 2 -o out"
    afb("stress", *sorted(music.iterdir())[:2], *options.split(), cwd=tmp_path)
    curves = {row["system"]: (float(row["found"]), float(row["top_1"])) for row in rows_of(tmp_path / "out/curves.csv")}
    assert curves == {"shazam,min_score=10": (100, 100), "shazam,min_score=100000": (0, 100)}
    found, top_1 = (tmp_path / "out/tables.md").read_text("utf-8").split("## ")[2:4]
    assert found.count("**100.0**") == 1 and top_1.startswith("Top-1") and "**" not in top_1
