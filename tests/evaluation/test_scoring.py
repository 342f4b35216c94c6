import json
import math
import subprocess
import sys

import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import ROOT, SIX_COLUMNS, environment, refusal, table
from support import afb as run

import afb


def frame(*rows, extra=()):
    return pd.DataFrame(rows, columns=[*SIX_COLUMNS.split(","), *extra])


def counts(evaluation, level="length"):
    return tuple(evaluation.totals.loc[level, ["tp", "up", "fp", "fn"]])


TRUTH = frame(("R1", "Q", 15, 40, 20, 45))


def test_example_1_a_match_that_overlaps_the_annotation():
    # reference  15 ---------- 30 ====== 40 ++ 45
    # query      20 -------- 33 ======== 45 +++ 51
    result = afb.evaluate(TRUTH, frame(("R1", "Q", 30, 45, 33, 51)))
    assert counts(result) == (10, 2, 6, 15)  # the 2 s by which the axes differ are unknown positives
    assert tuple(result.totals.loc["length", ["recall", "precision"]]) == (40, 62.5)
    assert result.totals.loc["bounding_box", "recall"] == pytest.approx(100 * 10 / 25 * 12 / 25)
    assert result.totals.loc["bounding_box", "precision"] == pytest.approx(100 * 10 / 15 * 12 / 18)


def test_example_2_a_wrong_reference_counts_as_the_document_says_or_as_the_script_does():
    wrong = frame(("R2", "Q", 30, 45, 33, 51))
    assert counts(afb.evaluate(TRUTH, wrong)) == (0, 0, 18, 25)
    assert counts(afb.evaluate(TRUTH, wrong, pex_exact=True)) == (0, 0, 15, 25)
    assert counts(afb.evaluate(TRUTH, wrong), "track") == (0, 0, 1, 1)


def test_example_3_a_refrain_is_an_unknown_positive():
    assert counts(afb.evaluate(TRUTH, frame(("R1", "Q", 50, 65, 33, 51)))) == (0, 12, 6, 25)


def test_groups_average_their_pairs_and_also_pool_them():
    truth = frame(("a", "q", 0, 10, 0, 10), ("b", "q", 0, 30, 10, 40))
    total = afb.evaluate(truth, frame(("a", "q", 0, 10, 0, 10))).totals.loc["length"]
    assert (total.recall, total.precision, total.pooled_recall) == (50, 100, 25)
    assert (round(total.f_score, 1), round(total.f1, 1), total.pooled_f1) == (90.9, 66.7, 40)


@pytest.mark.parametrize(
    ("tempo", "pitch", "tag"),
    [
        *((93, None, "tempo:small"), (92, None, "tempo:medium"), (126, 0, "tempo:medium"), (127, 0, "tempo:large")),
        *((100, -125, "pitch:small"), (None, 126, "pitch:medium"), (100, 409, "pitch:large")),
        (107, 900, "speed:small"),
    ],
)
def test_shift_tags_at_their_edges(tempo, pitch, tag):
    truth = frame(("r", "q", 0, 9, 0, 9, tempo, pitch), extra=("tempo", "pitch"))
    tags = afb.evaluate(truth, frame()).pairs.loc["track", "q", "r"].tags
    assert len(tags) == 4 and tag in tags


def naive_scores(annotations, matches):
    """One pair's scores from sets of seconds."""

    def seconds(row, axis):
        return set(range(*row[axis * 2 : axis * 2 + 2]))

    def covered(row, others, axis):
        hits = [o for o in others if seconds(o, 0) & seconds(row, 0) and seconds(o, 1) & seconds(row, 1)]
        return len(seconds(row, axis) & set().union(*(seconds(o, axis) for o in hits)))

    def share(rows, others):
        return math.prod(
            sum(covered(row, others, axis) for row in rows) / sum(len(seconds(row, axis)) for row in rows)
            for axis in (0, 1)
        )

    def toward(value, target):
        return math.ceil(value) if target > value else math.floor(value)

    tp = up = fp = fn = 0
    for a in annotations:
        lr, lq, cr, cq, t = a[1] - a[0], a[3] - a[2], covered(a, matches, 0), covered(a, matches, 1), a[4] / 100
        tp += min(cr, toward(cq * t, lr))
        fn += max(lr - cr, math.floor((lq - cq) * t))
    for m in matches:
        mr, mq, cr = m[1] - m[0], m[3] - m[2], covered(m, annotations, 0)
        t = ([mr / mq] + [a[4] / 100 for a in annotations if seconds(a, 1) & seconds(m, 1)])[-1]
        q = toward(t * len(seconds(m, 1) & set().union(*(seconds(a, 1) for a in annotations))), mr)
        up += abs(cr - q)
        fp += max(0, mr - max(cr, q), toward(mq * t, mr) - q)
    return (tp, up, fp, fn), share(annotations, matches), share(matches, annotations) if matches else 1


ranges = st.tuples(st.integers(0, 30), st.integers(1, 15)).map(lambda r: (r[0], r[0] + r[1]))
spans = st.tuples(ranges, ranges).map(lambda s: s[0] + s[1])
annotated = st.tuples(spans, st.integers(50, 200)).map(lambda a: (*a[0], a[1]))


@settings(max_examples=150)
@given(st.lists(annotated, min_size=1, max_size=4), st.lists(spans, max_size=6))
def test_scores_equal_a_naive_count_of_seconds(annotations, matches):
    result = afb.evaluate(
        frame(*(("r", "q", *a) for a in annotations), extra=["tempo"]), frame(*(("r", "q", *m) for m in matches))
    )
    expected_counts, recall, precision = naive_scores(annotations, matches)
    assert counts(result) == expected_counts
    box = result.totals.loc["bounding_box"]
    assert (box.recall, box.precision) == pytest.approx((100 * recall, 100 * precision))


@pytest.fixture
def files(tmp_path):
    table(tmp_path / "annotations.csv", "007,q,15,40,20,45")
    table(tmp_path / "matches.csv", "007,q,30,45,33,51")
    return tmp_path


def test_text_csv_summary_and_json_agree(files):
    text = run("evaluate", "-o", "r.csv", "--json", "r.json", cwd=files).stdout
    assert "R  40.00  P  62.50  F  59.17  TP     10  UP      2  FP      6  FN     15  REF 007\n" in text
    assert (files / "r.csv").read_text("utf-8").endswith("40.00,62.50,59.17,10,2,6,15,,,TOTAL\n\n")
    assert json.loads((files / "r.json").read_text("utf-8"))["totals"][2]["pooled_precision"] == 62.5
    length = run("evaluate", "--summary", cwd=files).stdout.splitlines()[4].split()
    assert length == ["length", "1", *["40.00", "62.50", "59.17", "48.78"] * 2]


@pytest.mark.parametrize(("level", "titles"), [("files", ["Track"]), ("seconds", ["Bounding", "Length"])])
def test_level_selects_the_sections(files, level, titles):
    lines = run("evaluate", "-l", level, cwd=files).stdout.splitlines()
    assert [line.split()[0] for line in lines if line.endswith("results")] == titles


def test_matches_without_ranges_get_the_track_level_and_a_notice(files):
    table(files / "matches.csv", "007,q", header="reference_id,query_id")
    result = run("evaluate", cwd=files)
    assert "Track results" in result.stdout and "Segment" not in result.stdout
    assert "has no ranges" in result.stderr


def test_repeated_matches_are_counted_in_a_warning(caplog):
    afb.evaluate(TRUTH, frame(*[("R1", "Q", 30, 45, 33, 51)] * 3, ("R1", "Q", 0, 5, 60, 65)))
    assert "2 matches in 1 pair repeating" in caplog.text


def test_a_spot_played_twice_is_no_repeated_match_but_overlapping_windows_are(caplog):
    afb.evaluate(TRUTH, frame(("R1", "Q", 30, 45, 20, 36), ("R1", "Q", 30, 45, 35, 51)))
    assert "repeating" not in caplog.text
    afb.evaluate(TRUTH, frame(("R1", "Q", 30, 40, 33, 43), ("R1", "Q", 39, 45, 42, 48)))
    assert "1 match in 1 pair repeating" in caplog.text


def test_bad_input_is_refused_with_its_place(files):
    assert "absent.csv does not exist" in refusal("evaluate", "-m", "absent.csv", cwd=files)
    assert "also an input" in refusal("evaluate", "-o", "matches.csv", cwd=files)
    table(files / "matches.csv", "007,q,0,5,0,5", "007,q,30,20,33,51")
    assert "matches.csv, line 3, column reference_end: the range ends (20)" in refusal("evaluate", cwd=files)
    table(files / "matches.csv", "007", header="reference_id")
    assert "no query_id column" in refusal("evaluate", cwd=files)
    table(files / "matches.csv", "007,q,1", header="reference_id,query_id,query_begin")
    assert "no reference_begin, reference_end, query_end" in refusal("evaluate", cwd=files)


def test_the_script_evaluates_without_audio_or_jit_libraries(files):
    command = [sys.executable, "-X", "importtime", ROOT / "evaluate_matches.py"]
    result = subprocess.run(command, cwd=files, env=environment(), capture_output=True, text=True, check=True)
    imported = {line.split("|")[-1].strip().split(".")[0] for line in result.stderr.splitlines()}
    assert "TOTAL" in result.stdout and "csv" in imported
    assert not imported & {"numba", "scipy", "numpy", "pandas", "ffmpeg", "soundfile", "portion"}


def test_a_summary_has_no_heading_for_tags_if_there_are_none(tmp_path):
    (tmp_path / "show.txt").write_text("2\t14\tone\n")
    table(tmp_path / "matches.csv", "one,show,5.0,17.1,1.9,14.0", "two,show,5.0,15.0,20.0,30.1")
    summary = run("evaluate", "-a", "show.txt", "--summary", cwd=tmp_path).stdout
    assert "query_seconds" in summary and "by tag" not in summary


def test_matches_of_another_generated_set_get_a_warning(tmp_path, caplog):
    truth = table(tmp_path / "a.csv", *(f"t{n},query0000,5,14,{10 * n},{10 * n + 9}" for n in range(10)))
    afb.evaluate(truth, table(tmp_path / "m.csv", *(f"t{n},query0000,50,59,{9 * n},{9 * n + 9}" for n in range(10))))
    assert "same data set" in caplog.text


def test_many_weak_matches_beside_the_right_ones_are_not_taken_for_another_set(tmp_path, caplog):
    right = [f"t{n},query0000,5,14,{10 * n},{10 * n + 9}" for n in range(10)]
    weak = [f"other{n},query0000,5,14,0,9" for n in range(100)]
    afb.evaluate(table(tmp_path / "a.csv", *right), table(tmp_path / "m.csv", *right, *weak))
    assert "same data set" not in caplog.text


def test_track_recall_is_of_tracks_at_every_level(tmp_path):
    truth, found = table(tmp_path / "a.csv", "r,q,0,10,0,10"), table(tmp_path / "m.csv", "r,q,0,5,0,5")
    assert "track R: 100.0" in run("evaluate", "-a", truth, "-m", found, "-l", "seconds", "--statistics").stdout
