import numpy as np
import pandas as pd
import pytest
from support import SIX_COLUMNS, table
from support import afb as run

import afb
from afb.evaluation.statistics import f1_samples, hit_samples, holm_adjusted, intervals, paired_p_value, paired_tests


def frame(rows):
    return pd.DataFrame(rows, columns=[*SIX_COLUMNS.split(","), "score"][: len(rows[0])])


def simulated(rng, queries, recall):
    """Chunks of one query share their luck, as they do in real sets."""
    pairs = 3 + rng.poisson(1.5, queries)
    found = rng.binomial(pairs, rng.beta(6 * recall, 6 * (1 - recall), queries))
    return np.stack([found, pairs, pairs, pairs], axis=1).astype(float)


@pytest.mark.parametrize(("queries", "recall"), [(22, 0.6), (50, 0.9)])
def test_intervals_cover_the_true_recall_95_times_in_100(queries, recall):
    rng = np.random.default_rng(0)
    ends = np.array([intervals(simulated(rng, queries, recall), seed)[0] for seed in range(1000)])
    assert np.mean((ends[:, 0] <= 100 * recall) & (100 * recall <= ends[:, 1])) == pytest.approx(0.95, abs=0.025)


@pytest.mark.parametrize("queries", [10, 30])
def test_the_paired_test_rarely_cries_wolf_and_finds_a_real_gap(queries):
    def p_value(count, *recalls):
        return paired_p_value(*f1_samples(np.stack([simulated(rng, count, recall) for recall in recalls])))

    rng = np.random.default_rng(1)
    assert np.mean([p_value(queries, 0.7, 0.7) < 0.05 for _ in range(600)]) == pytest.approx(0.05, abs=0.03)
    assert p_value(60, 0.9, 0.6) < 0.01
    assert holm_adjusted([0.04, 0.01, 0.03]) == pytest.approx([0.06, 0.03, 0.06])


def test_twenty_systems_are_told_apart():
    truth = [("a", f"q{n}", 5, 15, 0, 10) for n in range(100)]
    result = afb.compare(frame(truth), {f"{count}": frame(truth[:count]) for count in range(5, 101, 5)})
    tests = result.differences.set_index(["better", "worse"]).significant
    assert len(tests) == 190 and tests["100", "50"] and not tests["100", "95"]


def test_threshold_boundary_error_and_false_alarms():
    truth = frame([("a", "q1", 0, 10, 0, 10), ("b", "q2", 0, 10, 1780, 1790)])
    found = frame([("a", "q1", 2, 10, 2, 10, 9), ("b", "q2", 0, 10, 1780, 1790, 5), ("c", "q1", 0, 5, 0, 5, 2)])
    result = afb.compare(truth, {"noisy": found, "same": found})
    row = result.systems.loc["noisy"]
    assert (row.mean_boundary_error_s, row.false_alarms, row.best_pooled_min_score) == (0.5, 1, 5)
    assert np.isnan(row.false_alarms_an_hour)  # nothing says how long the queries are
    curve = result.curves[result.curves.system == "noisy"]
    assert curve[["min_score", "pooled_recall", "pooled_precision"]].to_numpy() == pytest.approx(
        np.array([[2, 90, 100 * 18 / 23], [5, 90, 100], [9, 40, 100]])
    )
    assert afb.evaluate(truth, found, min_score=5).totals.recall["length"] == 90
    assert result.differences[["p_value", "significant"]].to_numpy().tolist() == [[1, False]]
    with pytest.raises(afb.AfbError, match="lacks a score"):
        afb.evaluate(truth, truth, min_score=1)


def test_the_command_marks_the_best_threshold_as_chosen_on_this_set(tmp_path):
    table(tmp_path / "annotations.csv", "a,q,0,9,0,9")
    table(tmp_path / "matches.csv", "a,q,0,9,0,9,7", "b,q,0,9,0,9,3", header=f"{SIX_COLUMNS},score")
    assert "chosen on this same set: 7 (F1 100.0)" in run("evaluate", "--statistics", cwd=tmp_path).stdout


def test_baf_annotations_are_scored_on_the_query_axis(tmp_path):
    # annotated  0 ========= 10        20 ---- 30 (majority)
    # results         4 ======== 12.5, again 6 == 8, and 5 s of another track
    table(
        tmp_path / "annotations.csv",
        "q.wav,r.wav,0.0,10.0,3,unanimity",
        "q.wav,r.wav,20.0,30.0,2,majority",
        header="query,reference,query_start,query_end,annotators,x_tag",
    )
    table(
        tmp_path / "matches.csv",
        *("q,r,4,12.5,0,8.5,9", "q,r,6,8,50,52,4", "q,s,40,45,0,5,1"),
        header="query,reference,query_start,query_end,ref_start,ref_end,score",
    )
    figures = afb.evaluate_baf(tmp_path / "annotations.csv", tmp_path / "matches.csv")
    expected = {
        "seconds_precision": 600 / 13.5,
        "seconds_recall": 60,
        "seconds_with_repeats_precision": 800 / 15.5,
        "seconds_with_repeats_recall": 800 / 12,
        "segment_precision": 200 / 3,
        "segment_recall": 100,
        "segments_per_found_annotation": 2,
    }
    assert {name: figures[name] for name in expected} == pytest.approx(expected)
    assert ["seconds", "recall", "30.00"] in map(
        str.split, run("evaluate", "--x-tag", "majority", cwd=tmp_path).stdout.splitlines()
    )


def test_baf_skips_results_of_no_length_and_counts_each_annotation_with_repeats(tmp_path):
    header = "query,reference,query_start,query_end"
    truth = table(tmp_path / "a.csv", "q,r,0,10", "q,r,0,10", header=header)
    figures = afb.evaluate_baf(
        truth, table(tmp_path / "m.csv", "q,r,0,5", "q,r,20,20", "q,r,30,25", ",,,", header=header)
    )
    assert (figures["segment_precision"], figures["seconds_recall"]) == (100, 50)
    assert figures["seconds_with_repeats_recall"] == pytest.approx(100 / 3)


def test_hit_rates_are_paired_by_clip_and_resampled_by_track():
    def p_value(tracks):
        """Of 60 clips, one system finds all, and the other misses the first 12."""
        clips = [(system, track, system == "a" or n >= 12) for system in "ab" for n, track in enumerate(tracks)]
        samples = hit_samples(pd.DataFrame(clips, columns=["system", "track", "is_hit"]))
        assert [sample.estimate for sample in samples.values()] == pytest.approx([100, 80])
        return paired_tests(samples, [("a", "b")])[0]

    assert p_value(range(60)) < 0.001
    assert p_value([n // 6 for n in range(60)]) == 0.5  # two tracks, as two tosses of a coin


def test_copies_among_the_references_do_not_halve_the_best_answers_in_silence():
    truth = frame([(track, f"q{n}", 0, 8, 0, 8) for n, track in enumerate("abcd")])
    exact = [(*row, 9) for row in truth.itertuples(index=False)]
    copies = [("a copy", "q0", 0, 8, 0, 8, 9), ("b copy", "q1", 0, 8, 0, 8, 9.1), ("c copy", "q2", 0, 8, 0, 8, 8.9)]
    comparison = afb.compare(truth, {"exact": frame(exact), "copies": frame(exact + copies)})
    assert comparison.systems.top_1.to_dict() == {"exact": 100, "copies": 50}
    (remark,) = (remark for remark in comparison.remarks if "dedupe" in remark)
    assert remark.startswith("copies: in 2 of the 4 clips") and "a copy for a" in remark
