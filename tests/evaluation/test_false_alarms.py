"""Seconds on the query's axis, false alarms an hour, and thresholds for a budget."""

import numpy as np
import pandas as pd
import pytest
import soundfile
from hypothesis import given, settings
from hypothesis import strategies as st
from support import SIX_COLUMNS, table
from support import afb as run

import afb


def frame(*rows):
    columns = ["reference_id", "query_id", "query_begin", "query_end", "score"]
    return pd.DataFrame(rows, columns=columns[: len(rows[0]) if rows else 5])


def recordings(folder, **hours):
    folder.mkdir()
    for name, length_h in hours.items():
        soundfile.write(folder / f"{name}.wav", np.zeros(round(360_000 * length_h), np.int16), 100)
    return folder


ranges = st.tuples(st.integers(0, 60), st.integers(7, 20)).map(lambda r: (r[0], r[0] + r[1]))


@settings(max_examples=100)
@given(st.lists(ranges, min_size=1, max_size=4), st.lists(ranges, max_size=5), st.integers(0, 3))
def test_seconds_equal_a_naive_count(cues, matches, collar_s):
    playing, claimed = ({second for r in rows for second in range(*r)} for rows in (cues, matches))
    edges = [second for second in range(100) if (second in playing) != (second - 1 in playing)]
    scored = {second for second in range(100) if not any(edge - collar_s <= second < edge + collar_s for edge in edges)}
    truth, found = frame(*(("r", "q", *r) for r in cues)), frame(*(("r", "q", *r, 1) for r in matches))
    total = afb.evaluate(truth, found, collar_s=collar_s).totals.loc["query_seconds"]
    expected = [len(part & scored) for part in (playing & claimed, claimed - playing, playing - claimed)]
    assert [total.tp, total.fp, total.fn] == expected


def test_the_rate_comes_from_the_recordings_length(tmp_path):
    recordings(tmp_path / "audio", q=10)
    table(tmp_path / "annotations.csv", "a,q,0,20,10,30")
    table(tmp_path / "matches.csv", "a,q,0,20,10,30", "b,q,0,10,35990,36000")
    output = run("evaluate", "--statistics", "--queries", "audio", cwd=tmp_path).stdout
    assert "false alarms an hour: 0.1 (0.00253–0.557)\n  hours: 10\n" in output
    assert "R is 50.0 because" in output and "Pooled, R is 100.0" in output
    assert "false alarms an hour:" not in run("evaluate", "--statistics", cwd=tmp_path).stdout


def test_recordings_without_music_give_false_alarms_alone(tmp_path):
    found = {"noisy": frame(("b", "talk", 0, 5, 3), ("b", "talk", 5, 9, 4), ("b", "talk", 50, 60, 2)), "quiet": frame()}
    result = afb.compare(frame(), found, queries=recordings(tmp_path / "audio", talk=0.5), false_alarms_an_hour=2)
    assert result.systems.false_alarms_an_hour.to_dict() == {"quiet": 0, "noisy": 4}
    assert result.systems.recall.isna().all() and result.systems.min_score_at_budget["noisy"] == 2.5


def test_a_threshold_is_scored_on_other_recordings_than_chose_it(tmp_path):
    """Only `d` has a false alarm, of score 6. Each recording has a cue that scores 5, and one that scores 9."""
    audio = recordings(tmp_path / "audio", a=1, b=1, c=1, d=1)
    cues = [
        (track, name, begin, begin + 10, score)
        for name in "abcd"
        for track, begin, score in (("x", 0, 5), ("y", 20, 9))
    ]
    truth, found = frame(*(cue[:4] for cue in cues)), {"s": frame(*cues, ("z", "d", 50, 60, 6))}
    row = afb.compare(truth, found, queries=audio, false_alarms_an_hour=0.1).systems.loc["s"]
    assert (row.min_score_at_budget, row.recall_at_budget, row.false_alarms_an_hour_at_budget) == (7.5, 62.5, 0.25)
    result = afb.compare(truth, found, queries=audio, false_alarms_an_hour=1)
    assert (result.systems.min_score_at_budget["s"], result.systems.recall_at_budget["s"]) == (-np.inf, 100)
    assert not any("too short" in remark for remark in result.remarks)
    assert result.curves[["false_alarms_an_hour", "missed"]].to_numpy().tolist() == [[0.25, 0], [0.25, 50], [0, 50]]
    with pytest.raises(afb.AfbError, match="needs the recordings' lengths"):
        afb.compare(truth, found, false_alarms_an_hour=1)


@pytest.mark.parametrize("columns", [SIX_COLUMNS, "reference_id,query_id,x,y,query_begin,query_end"])
def test_an_interval_does_not_depend_on_a_rival(tmp_path, columns):
    rows = "a,q1,0,9,0,9", "b,q2,0,9,0,9"
    truth = table(tmp_path / "a.csv", *rows, ",q3,,,,", header=columns)
    systems = {"right": table(tmp_path / "r.csv", *rows), "rival": table(tmp_path / "w.csv", *rows, "a,q3,0,9,0,9")}
    row = afb.compare(truth, systems).systems.loc["right"]
    assert (row.recall_low, row.precision_low, row.f1_low) == (100, 100, 100)


def test_one_long_recording_gets_intervals_and_significance():
    cues = [(f"t{n}", "mix", 300 * n, 300 * n + 300) for n in range(24)]
    result = afb.compare(frame(*cues), {"all": frame(*cues), "some": frame(*cues[::3])})
    assert result.differences.significant.all() and 10 < result.systems.recall_low["some"] < 100 / 3


@pytest.mark.parametrize(
    ("annotated", "matched", "warning"),
    [
        (["a,q,0,30,10,40"], "a,q,50,80,10,40", "leave out reference_begin"),
        (["a,q,0,10,0,10", "a,q,0,10,0,10"], "a,q,0,10,0,10", "line 3: this repeats"),
        (["a,q,0,10,0,10", "b,q,5,5,10,10"], "a,q,0,10,0,10", "line 3: this annotation has no length"),
    ],
)
def test_slips_in_annotations_get_a_warning(tmp_path, caplog, annotated, matched, warning):
    afb.evaluate(table(tmp_path / "a.csv", *annotated), table(tmp_path / "m.csv", matched))
    assert warning in caplog.text


@pytest.mark.parametrize(("end", "times", "literal"), [(3, "0,3.0000000000000004", 75), (10, "-0.05,10", 1000 / 11)])
def test_a_hair_past_a_second_is_no_second(tmp_path, end, times, literal):
    files = table(tmp_path / "a.csv", f"a,q,0,{end},0,{end}"), table(tmp_path / "m.csv", f"a,q,{times},{times}")
    assert afb.evaluate(*files).totals.precision["length"] == 100
    assert afb.evaluate(*files, pex_exact=True).totals.precision["length"] == pytest.approx(literal)


@pytest.mark.parametrize("other", ["A,q,0,15,0,15,9", "A,q,60,90,0,30,1"])
def test_a_copys_row_is_not_displaced_by_a_lesser_one_of_the_track(tmp_path, other):
    found = table(tmp_path / "m.csv", "B,q,0,30,0,30,5", other, header=f"{SIX_COLUMNS},score")
    same = table(tmp_path / "same.csv", "A,B", header="reference_id,query_id")
    assert (
        afb.evaluate(table(tmp_path / "a.csv", "A,q,0,30,0,30"), found, equivalents=same).totals.recall["length"] == 100
    )
