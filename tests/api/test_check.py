"""`afb check`, the guard against regressions."""

import json
import shutil

import numpy as np
import pytest
from support import SIX_COLUMNS, afb, refusal, table, write_wav
from workspaces import RIGHT, bench_answers

import afb as library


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


def test_check_fails_for_a_system_that_went_unchecked_and_refuses_an_empty_baseline(lab):
    afb("bench", "set", "--system=shell.toml", "--system=shell.toml,display_name=B", "-o", "old", cwd=lab)
    afb("bench", "set", "--system=shell.toml", "--system=shell.toml,display_name=B2", "-o", "new", cwd=lab)
    assert "B is in the baseline, but not in new" in afb("check", "old", "new", cwd=lab, status=1).stdout
    (lab / "crash.toml").write_text('match = ["{python}", "-c", "raise SystemExit(1)"]')
    afb("bench", "set", "--system=crash.toml", "-o", "failed", cwd=lab, status=2)
    assert "the last bench in failed did not finish" in refusal("check", "failed", "new", cwd=lab)
    # Earlier releases stored a bench even if all its systems had failed.
    record = json.loads((lab / "old/bench.json").read_text("utf-8"))
    record["systems"] = [{"name": "crash", "description": {"version": ""}, "error": "ended with status 1"}]
    (lab / "old/bench.json").write_text(json.dumps(record))
    assert "no system finished in old" in refusal("check", "old", "new", cwd=lab)


def test_the_gate_sees_a_false_minute_and_can_be_told_which_f1_to_test(benched):
    bench_answers(benched, "second", *RIGHT, "r1,q0,0,1,10,11,20")
    bench_answers(benched, "minute", *RIGHT, "r1,q0,0,60,10,70,20")
    output = afb("check", "second", "minute", cwd=benched, status=1).stdout
    assert f"pooled F1 fell by {100 * (40 / 41 - 40 / 100):.2f}" in output and "Pex's F1 fell" not in output
    assert output.index("precision") < output.index("Pex's figures")
    afb("check", "second", "minute", "--metric", "pex", cwd=benched)
    assert "Pex's F1 fell by 33.33" in afb("check", "base", "second", "--tolerance", 3, cwd=benched, status=1).stdout
    afb("check", "base", "second", "--tolerance", 3, "--metric", "pooled", cwd=benched)


def test_check_refuses_benches_without_annotations(benched):
    command = "bench set/queries --references set/references --system echo.toml --no-audio -o"
    (benched / "set/annotations.csv").unlink()
    afb(*command.split(), "old", cwd=benched)
    shutil.copytree(benched / "old", benched / "new")
    assert "without annotations" in refusal("check", "old", "new", cwd=benched)


def test_a_reference_that_was_replaced_by_other_audio_of_its_length_makes_another_set(benched):
    write_wav(benched / "set/references/r1.wav", np.random.default_rng(1).normal(0, 0.1, 70_000), 1000)
    bench_answers(benched, "new", RIGHT[0])
    assert "another set" in refusal("check", "base", "new", cwd=benched)


def with_matches(folder, rows):
    """A bench of 5 chunks with echo and 15 without, in a query each."""
    bench_of(folder, "mine", ())
    chunks = (f"r{n},q{n},20,40,10,30,{100 * (n < 5)}" for n in range(20))
    table(folder / "annotations.csv", *chunks, header=f"{SIX_COLUMNS},echo_delay")
    table(folder / "matches/m.csv", *rows)
    return folder


def found(numbers, times="20,40,10,30"):
    return [f"r{n},q{n},{times}" for n in numbers]


def test_a_lost_distortion_fails_the_gate_though_other_queries_are_mended(tmp_path):
    old, new = with_matches(tmp_path / "old", found(range(15))), with_matches(tmp_path / "new", found(range(5, 20)))
    printed = afb("check", old, new, status=1).stdout
    assert printed.startswith("mine got worse. The likeliest cause is a distortion, echo: the recall of its 5 chunks")
    assert "recall fell for echo by 100.0 points" in printed and "F1 fell" not in printed
    assert afb("check", old, new, "--tag-tolerance", 100).stdout.endswith("No regression.\n")


def test_the_lack_of_a_distortion_is_not_blamed_as_one(tmp_path):
    old, new = with_matches(tmp_path / "old", found(range(5, 20))), with_matches(tmp_path / "new", found(range(10, 20)))
    for folder in (old, new):  # the first ten are at their own pitch, and only five of those were ever found
        chunks = (f"r{n},q{n},20,40,10,30,{100 * (n >= 10)}" for n in range(20))
        table(folder / "annotations.csv", *chunks, header=f"{SIX_COLUMNS},pitch")
    assert "The likeliest cause is no one distortion: 100 s are lost" in afb("check", old, new, status=1).stdout


@pytest.mark.parametrize(
    ("rows", "cause"),
    [
        (found(range(20), "20,40,12,32"), "a shift in time: the matches lie 2.0 s later in the query"),
        (found(range(20), "15,35,10,30"), "a shift in time: the matches lie 5.0 s earlier in the track"),
        (
            [*found(range(20)), "r1,q2,0,20,40,60", "r2,q3,0,20,40,60"],
            "new false alarms: there are 2, where there were 0",
        ),
        (found(range(20), "17,43,7,33"), "matches that last too long: 120 more seconds"),
        (found(n for n in range(20) if n % 5), "no one distortion: 80 s are lost"),
    ],
    ids=["late", "misplaced", "false", "padded", "everywhere"],
)
def test_the_gate_names_the_likeliest_cause(tmp_path, rows, cause):
    (said,) = library.check(
        with_matches(tmp_path / "old", found(range(20))), with_matches(tmp_path / "new", rows)
    ).causes
    assert cause in said


def test_a_run_that_names_nothing_has_no_precision_in_the_gate_as_in_the_report(benched):
    bench_answers(benched, "silent")
    printed = afb("check", "base", "silent", cwd=benched, status=1).stdout
    assert ["precision", "100.0", "–", "–", "–"] in map(str.split, printed.splitlines())
    assert "pooled F1 fell by 100.00" in printed
    _, recall, precision, f1, *_ = (benched / "silent/tables.csv").read_text("utf-8").splitlines()[2].split(",")
    assert (recall[:3], precision, f1[:3]) == ("0.0", "–", "0.0")


def test_a_query_that_was_edited_away_from_its_middle_makes_another_set(benched):
    samples = np.random.default_rng(1).normal(0, 0.1, 560_000)
    for name in ("before", "after"):
        write_wav(benched / "set/queries/q0.wav", samples, 8000)
        bench_answers(benched, name, *RIGHT)
        samples[:8000] = 0
    assert "other queries" in refusal("check", "before", "after", cwd=benched)


def test_check_gives_each_system_its_own_grade(benched):
    table(benched / "tracks.csv", "r0,q0", "r1,q1", header="reference_id,query_id")
    afb("bench", "set", "--system=answers.csv", "--system=tracks.csv", "--no-audio", "-o", "both", cwd=benched)
    printed = afb("check", "both", "both", cwd=benched).stdout
    assert "answers: in total, pooled (grade: times on both axes)" in printed
    assert "tracks: in total, pooled (grade: tracks only)" in printed


def test_statistics_take_the_level_and_the_queries_beside_the_annotations(benched):
    table(benched / "long.csv", "r0,q0,0,80,0,80", "r1,q1,0,10,0,10")  # the queries last 70 s
    command = ("evaluate", "-a", "set/annotations.csv", "-m", "long.csv", "--statistics")
    assert "25.0" in afb(*command, cwd=benched).stdout  # 20 s of 80, not of 90
    by_tracks = afb(*command, "-l", "files", cwd=benched).stdout
    assert "25.0" not in by_tracks and "precision: 100.0" in by_tracks and "tracks only" in by_tracks
    compared = library.compare(benched / "set/annotations.csv", {"long": benched / "long.csv"})
    assert compared.systems.pooled_precision.tolist() == [pytest.approx(25)]


def test_a_report_says_that_whole_seconds_cost_precision_beside_exact_annotations(tmp_path):
    table(tmp_path / "annotations.csv", "r0,q0,0.5,9.5,0.5,9.5")
    rows = {"rounded": "r0,q0,0,10,0,10", "exact": "r0,q0,0.5,9.5,0.5,9.5"}
    files = {name: table(tmp_path / f"{name}.csv", row) for name, row in rows.items()}
    compared = library.compare(tmp_path / "annotations.csv", files)
    assert compared.systems.pooled_precision.to_dict() == pytest.approx({"exact": 100, "rounded": 90})
    assert [remark.partition(":")[0] for remark in compared.remarks if "--precise" in remark] == ["rounded"]
