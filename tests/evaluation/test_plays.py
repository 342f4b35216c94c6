"""Plays, false alarms and airplay, for those who pay by the play."""

import numpy as np
import pandas as pd
import pytest
import soundfile
from support import afb as run
from support import rows_of, table

import afb
from afb.evaluation.pairs import Pair
from afb.evaluation.plays import alarm_steps
from afb.formats.spans import Grade, Row, Times

HEADER = "reference_id,query_id,query_begin,query_end"


def frame(*ranges):
    return pd.DataFrame([("a", "q", *own) for own in ranges], columns=HEADER.split(","))


def silence(folder, **lengths_s):
    folder.mkdir()
    for name, length_s in lengths_s.items():
        soundfile.write(folder / f"{name}.wav", np.zeros(100 * length_s, np.int16), 100)
    return folder


@pytest.mark.parametrize(
    ("plays", "matches", "collar_s", "found_missed_false"),
    [
        ([(10, 18)], [(14, 18)], 0, (1, 0, 0)),
        ([(10, 18)], [(14.1, 18)], 0, (0, 1, 0)),
        ([(0, 200)], [(20, 25), (90, 95)], 0, (1, 0, 0)),
        ([(0, 200)], [(20, 25), (20, 25), (22, 29.9)], 0, (0, 1, 0)),
        ([(0, 20), (20, 40)], [(0, 21)], 0, (1, 1, 0)),
        ([(0, 20), (20, 40)], [(0, 40)], 0, (2, 0, 0)),
        ([(0, 100)], [(0, 600)], 0, (1, 0, 1)),
        ([(200, 300)], [(0, 600)], 0, (1, 0, 1)),
        ([(20, 100)], [(10, 110)], 0, (1, 0, 0)),
        ([(20, 100)], [(20, 106), (106, 111)], 0, (1, 0, 1)),
        ([(20, 100)], [(20, 115)], 5, (1, 0, 0)),
        ([(20, 100)], [(101, 102), (110, 111), (111, 112), (120, 121)], 0, (0, 1, 3)),
    ],
)
def test_plays_and_false_alarms(plays, matches, collar_s, found_missed_false):
    row = afb.compare(frame(*plays), {"s": frame(*matches)}, collar_s=collar_s).systems.loc["s"]
    assert (row.plays_found, row.plays_missed, row.false_alarms) == found_missed_false
    totals = afb.evaluate(frame(*plays), frame(*matches), collar_s=collar_s).totals
    assert tuple(totals.loc["plays", ["tp", "fn", "fp"]]) == found_missed_false


def test_a_detection_over_two_airings_has_no_error_in_either():
    plays = afb.compare(frame((10, 30), (30, 50)), {"s": frame((12, 53))}).plays
    assert plays[["start_error_s", "duration_error_s"]].to_numpy().tolist() == [[2, -2], [0, 3]]


def test_a_play_across_two_recordings_is_one_in_a_bench_and_in_its_report(tmp_path):
    early, late = "radio_2026-05-01_2355", "radio_2026-05-02_0000"
    silence(tmp_path / "recordings", **{early: 300, late: 300})
    silence(tmp_path / "music", song=200, tune=200)
    log = "song,23:56:00,23:57:00", "tune,23:59:50,00:01:00", "song,00:02:00,00:03:00", "tune,00:03:00,00:04:00"
    table(tmp_path / "log.csv", *log, header="Title,Start,End")
    table(tmp_path / "v.csv", f"song,{early},60,120", f"tune,{late},5,62", f"tune,{late},250,260", header=HEADER)
    run("bench", "recordings", "-a", "log.csv", "--references", "music", "--system", "v.csv", "-o", "out", cwd=tmp_path)
    (summary,) = rows_of(tmp_path / "out/summary.csv")
    assert (summary["plays_found"], summary["plays_missed"], summary["false_alarms"]) == ("2", "2", "1")
    plays = rows_of(tmp_path / "out/plays.csv")
    assert [row["found"] for row in plays] == ["1", "1", "0", "0"]
    assert list(plays[1].values()) == ["v", early, "tune", "290.0", "70.0", "1", "55.0", "15.0", "-13.0"]
    assert [list(row.values())[1:] for row in rows_of(tmp_path / "out/airplay.csv")] == [
        ["song", "2", "1", "1", "0", "120.0", "60.0"],
        ["tune", "2", "2", "1", "1", "130.0", "67.0"],
    ]
    assert afb.report(None, tmp_path / "out", tmp_path / "r.html", audio=False).systems.plays_found["v"] == 2


def test_a_title_that_is_logged_again_and_again_is_one_play_but_a_spot_that_airs_again_is_two(tmp_path):
    silence(tmp_path / "recordings", show=200)
    silence(tmp_path / "music", one=60, two=60, three=60, spot=10)
    titles = [title for title, count in (("one", 6), ("two", 6), ("three", 6), ("spot", 2)) for _ in range(count)]
    table(tmp_path / "log.csv", *(f"{title},{10 * n}" for n, title in enumerate(titles)), header="Title,Start")
    table(tmp_path / "v.csv", "one,show,0,60", "two,show,60,120", "three,show,120,180", header=HEADER)
    made = afb.bench(
        tmp_path / "recordings",
        [tmp_path / "v.csv"],
        tmp_path / "out",
        annotations=tmp_path / "log.csv",
        references=tmp_path / "music",
        audio=False,
    )
    assert made.comparison.plays.duration_s.tolist() == [60, 60, 60, 10, 10]


def test_missed_jingles_are_seen_though_the_f1_is_98(tmp_path):
    songs = [f"song{n},q,{200 * n},{200 * n + 192}" for n in range(10)]
    table(
        tmp_path / "annotations.csv",
        *songs,
        *(f"jingle,q,{200 * n - 8},{200 * n}" for n in range(1, 11)),
        header=HEADER,
    )
    table(tmp_path / "vendor.csv", *songs, header=HEADER)
    printed = run("report", "vendor.csv", cwd=tmp_path).stdout
    assert " 98.0 " in printed and "misses 10 of the 20 plays" in printed and "jingle (10 of 10)" in printed


def test_a_weak_match_that_joins_two_false_alarms_to_a_play_leaves_one():
    def row(begin_s, end_s, score=None):
        return Row("q", "r", Times(0, end_s - begin_s, begin_s, end_s), score)

    matches = [row(40, 45, 9), row(50, 55, 8), row(0, 30, 7), row(30, 38, 6), row(38, 50, 5)]
    steps = alarm_steps(Pair("q", "r", [row(0, 30)], matches), Grade.BOTH_AXES)
    assert [(step.score, step.change) for step in steps] == [(9, 1), (8, 1), (5, -1)]
