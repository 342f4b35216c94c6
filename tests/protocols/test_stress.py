"""Breaking points, the clips protocol's hit rates, and the guard against regressions."""

import json
import math
import shutil

import numpy as np
import pandas as pd
import pytest
import soundfile
from support import afb, decoded, refusal, rows_of, table

import afb as library
from afb.audio.effects.basic import RenderSettings
from afb.audio.effects.shaping import BandLimit
from afb.evaluation.statistics import share_with_interval
from afb.protocols import clips
from afb.protocols.stress import breaking_points, chosen_values


def test_one_thing_is_varied_on_the_same_excerpts(music, tmp_path):
    tracks, varied = sorted(music.iterdir())[:3], ["snr=-40,10", "speed=100,120", "length=2", "bandwidth=1000"]
    command = "stress", *tracks, "--system", "shazam", "-n", 2, "-o", "out", *(f"--vary={one}" for one in varied)
    assert "120 / 120" in afb(*command, cwd=tmp_path).stdout
    curves = rows_of(tmp_path / "out/curves.csv")
    assert list(curves[0]) == ["system", "factor", "value", "clips", "found", "placed"]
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


@pytest.mark.parametrize("limit_hz", [150, 350, 4000])
def test_a_band_limit_leaves_no_trace_for_a_matcher_to_hear(limit_hz):
    times_s = np.arange(48_000, dtype=float)[:, None] / 16000
    below, above = (
        BandLimit(limit_hz).process(np.sin(2 * np.pi * share * limit_hz * times_s), RenderSettings(16000))[16000:32000]
        for share in (0.9, 1.9)
    )
    assert below.max() == pytest.approx(1, abs=0.05)
    assert np.abs(above).max() < 2**-15 / 20  # far under one step of 16 bits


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
    ("vary", "cause"), [("loudness", "no factor"), ("tempo=0", "from 20 to 500"), ("snr=a", "'a'")]
)
def test_a_factor_that_cannot_be_varied_is_refused(vary, cause):
    with pytest.raises(library.AfbError, match=cause):
        chosen_values([vary])


def test_hit_rates_count_the_track_and_its_start():
    top = {"rank": [1, 1, 1, 2], "start_error_s": [0.2, -0.4, 3, math.nan], "is_known": True, "asked": "top-1"}
    kept = {"rank": [1, *[math.inf] * 5], "is_known": [True] * 4 + [False] * 2, "answer": ["a", "", "b", "", "c", ""]}
    answers = pd.concat([pd.DataFrame(top), pd.DataFrame(kept)], ignore_index=True).assign(snr_db=0)
    figures = clips._figures(answers, can_place=True)
    assert [figures[kind] for kind in ("track", "near", "exact", "found", "unknown_answered")] == [75, 50, 25, 25, 50]
    assert math.isnan(clips._figures(answers, can_place=False)["exact"])
    assert share_with_interval(0.5, 10) == pytest.approx((50, 23.66, 76.34), abs=0.01)  # Wilson's, from a textbook


def bench_of(folder, name, rows, index_bytes=1000):
    """As `afb bench` leaves it, on ten queries of one chunk."""
    (folder / "matches").mkdir(parents=True)
    table(folder / "annotations.csv", *(f"r{n},q{n},0,10,0,10" for n in range(10)))
    table(folder / "matches/m.csv", *(f"r{n},q{n},0,10,0,10" for n in rows))
    usage = {"wall_s": 2, "cpu_s": 2, "peak_memory_bytes": 1, "resumed": False}
    system = {"name": name, "description": {"version": ""}, "matches": "matches/m.csv", "index_bytes": index_bytes}
    record = {"format": "afb-bench", "format_version": 2, "annotations": "annotations.csv", "machine": {}}
    record |= {"references": 10, "reference_s": 600, "query_s": 100}
    record["systems"] = [system | {"indexing": usage, "matching": usage}]
    (folder / "bench.json").write_text(json.dumps(record))
    return folder


def test_check_fails_when_f1_falls_or_a_limit_is_passed(tmp_path):
    old, new = bench_of(tmp_path / "old", "mine", range(10)), bench_of(tmp_path / "new", "other", range(9), 1200)
    printed = afb("check", old, new, status=1).stdout
    assert "F1 fell by 5.26 points" in printed and "1 chunk newly lost" in printed and "q9" in printed  # R 90, P 100
    assert "No regression" in afb("check", old, new, "--tolerance", 6).stdout
    result = library.check(old, new, tolerance_points=6, max_size_rise_percent=19, max_time_rise_percent=0)
    assert len(result.regressions) == 1 and "rose by 20.0%" in result.regressions[0]
    assert set(result.tags.change.round(6)) == {-10} and (result.tags.low < -10).all() and (result.tags.high == 0).all()
    assert not library.check(new, old).regressions and not library.check(old, old, tolerance_points=0).regressions


def test_check_refuses_benches_of_different_sets(tmp_path):
    shutil.copytree(old := bench_of(tmp_path / "old", "mine", range(10)), tmp_path / "new")
    table(tmp_path / "new/annotations.csv", "r0,q0,0,10,0,10")
    assert "another data set" in refusal("check", old, tmp_path / "new")
