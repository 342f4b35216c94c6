import json
import shutil

import numpy as np
import pytest
from support import PATIENCE_S, afb, is_running, manual_example, refusal, rows_of, table, wait_for, write_wav
from workspaces import ECHO, PLUG_IN, RIGHT, bench_answers

import afb as library

# A MIREX-style matcher that always answers the first reference, and logs that it ran.
MIREX = """import sys, pathlib, time
pathlib.Path(sys.argv[0]).with_name("ran").open("a").write(sys.argv[1] + "\\n")
paths = pathlib.Path(sys.argv[2]).read_text("utf-8").splitlines()
if sys.argv[1] == "build":
    ballast = bytearray(b"x") * 150_000_000
    if sys.platform == "win32":  # which tells no finished process's peak, so a poll must see it
        time.sleep(1)
    pathlib.Path(sys.argv[3], "db").write_text(paths[0].ljust(5000))
else:
    first = pathlib.Path(sys.argv[3], "db").read_text("utf-8").strip()
    pathlib.Path(sys.argv[4]).write_text("".join(f"{path}\\t{first}\\n" for path in paths))
"""


def systems_of(folder):
    return {entry["name"]: entry for entry in json.loads((folder / "bench.json").read_text("utf-8"))["systems"]}


def write_mirex(folder):
    (folder / "tool.py").write_text(MIREX)
    (folder / "mirex.toml").write_text(
        'output_format = "mirex"\nfiles_read = []\n'
        'index = ["{python}", "{here}/tool.py", "build", "{reference_list}", "{index}"]\n'
        'match = ["{python}", "{here}/tool.py", "match", "{query_list}", "{index}", "{output}"]\n'
    )


def test_failures_are_recorded_and_the_rest_is_measured_and_reused(small_set, tmp_path):
    write_mirex(tmp_path)
    (tmp_path / "crash.toml").write_text('match = ["{python}", "-c", "import sys; sys.exit(\'no luck\')"]')
    (tmp_path / "slow.toml").write_text('timeout_s = 0.5\nmatch = ["{python}", "-c", "import time; time.sleep(600)"]')
    (tmp_path / "absent.toml").write_text('match = ["no-such-program"]')
    names = ["crash.toml", "slow.toml", "absent.toml", "mirex.toml"]
    command = ["bench", small_set, *(f"--system={name}" for name in names), "-o", "out"]
    afb(*command, cwd=tmp_path, status=3, new_interpreter=True)  # or the memory would be the test's
    systems = systems_of(tmp_path / "out")
    assert systems["crash"]["error"].endswith("status 1. The end of its stderr:\nno luck")
    assert "timed out after 0.5 s" in systems["slow"]["error"] and "cannot start" in systems["absent"]["error"]
    assert systems["mirex"]["index_bytes"] == 5000
    assert 150e6 < systems["mirex"]["indexing"]["peak_memory_bytes"] < 300e6
    assert {row["reference_id"] for row in rows_of(tmp_path / "out/matches/mirex.csv")} == {"synthetic00"}
    afb(*command, cwd=tmp_path, status=3)
    again = systems_of(tmp_path / "out")
    assert (tmp_path / "ran").read_text("utf-8") == "build\nmatch\n" and again["mirex"] == systems["mirex"]
    assert [entry.get("error") for entry in again.values()] == [entry.get("error") for entry in systems.values()]
    (tmp_path / "tool.py").write_text(MIREX + "\n")
    afb(*command, cwd=tmp_path, status=3)
    assert (tmp_path / "ran").read_text("utf-8") == "build\nmatch\n" * 2


def test_a_built_in_system_that_runs_out_of_time_fails(lab):
    stderr = afb("bench", "set", "--system", "shazam", "--timeout", 0.001, "-o", "out", cwd=lab, status=2).stderr
    assert "timed out after 0.001 s" in stderr and not (lab / "out/summary.csv").exists()


def test_a_plug_in_that_runs_out_of_time_is_stopped_and_the_rest_is_measured(lab):
    hang = "import os, time; open('pid', 'w').write(str(os.getpid())); time.sleep(600)"
    (lab / "mine.py").write_text(PLUG_IN.replace("works = ", f"{hang}\n        works = "))
    systems = "--system", "mine:Oracle", "--system", "shell.toml"
    afb("bench", "set", *systems, "--timeout", PATIENCE_S, "-o", "out", cwd=lab, status=3)
    assert f"timed out after {PATIENCE_S} s" in systems_of(lab / "out")["mine:Oracle"]["error"]
    assert [(row["system"], float(row["f1"])) for row in rows_of(lab / "out/summary.csv")] == [("shell", 100)]
    wait_for(lambda: not is_running(int((lab / "pid").read_text("utf-8"))))


def test_the_manuals_plug_in_and_the_real_audfprint_on_a_set_laid_out_as_pexs(small_set, tmp_path):
    assert len(manual_example("python", "Loudest").splitlines()) < 30
    (tmp_path / "my_matcher.py").write_text(manual_example("python", "Loudest"))
    shutil.copytree(small_set, tmp_path / "pex", ignore=shutil.ignore_patterns("*.json", "references"))
    shutil.copytree(small_set / "references", tmp_path / "pex" / "references" / "000")
    afb("bench", "pex", "--system", "my_matcher:Loudest", "--system", "audfprint", "-o", "out", cwd=tmp_path)
    recalls = {row["system"]: float(row["recall"]) for row in rows_of(tmp_path / "out" / "summary.csv")}
    assert recalls["audfprint"] > 50 and recalls["my_matcher:Loudest"] > 50
    assert systems_of(tmp_path / "out")["audfprint"]["description"]["version"].startswith("audfprint2 ")


def test_a_folder_of_music_becomes_a_set_and_unknown_tracks_stay_out_of_the_index(music, tmp_path):
    afb("bench", music, "--system", "shazam,min_score=20", "-d", "extreme", "-n", 4, "-o", "out", cwd=tmp_path)
    record = json.loads((tmp_path / "out" / "bench.json").read_text("utf-8"))
    assert record["references"] == 6 and record["systems"][0]["description"]["parameters"]["min_score"] == 20


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ('match = "tool {query}"', "Write it as a [list]"),
        ('match = ["tool", "{querys}"]', "no placeholder {querys}"),
        ('match = ["tool"]\noutput_fromat = "csv"', "Did you mean output_format?"),
        ("match = [", "not valid TOML"),
    ],
)
def test_a_bad_description_is_refused_before_any_work(small_set, tmp_path, text, cause):
    (tmp_path / "bad.toml").write_text(text)
    assert cause in refusal("bench", small_set, "--system", "bad.toml", "-o", "out", cwd=tmp_path)
    assert not (tmp_path / "out").exists()


def test_the_demo_runs_from_an_empty_folder_and_spares_other_peoples(tmp_path, real_charts):
    result = afb("demo", cwd=tmp_path)
    output, progress = result.stdout, ("composing", "cutting", "rendering", "indexing", "matching")
    assert all(any(word in line for word in progress) for line in result.stderr.splitlines() if line.strip())
    assert "What to try next" in output and (tmp_path / "afb-demo/results/report.html").exists()
    rows = rows_of(tmp_path / "afb-demo/results/summary.csv")
    assert [row["system"] for row in rows] == ["triad", "shazam"] and float(rows[0]["recall"]) > 90
    assert "did not make" in refusal("demo", "-o", ".", cwd=tmp_path)
    (tmp_path / "afb-demo/queries/query0001.mp3").write_bytes(b"other audio")
    assert "query0001.mp3 has been changed" in refusal("demo", cwd=tmp_path)


def test_benches_are_compared_only_on_one_set_and_are_told_apart(lab, music):
    for name in ("old", "new"):
        afb("bench", "set", "--system", "shell.toml", "-o", name, cwd=lab)
    assert list(library.report(None, [lab / "old", lab / "new"], lab / "r.html").systems.index) == [
        "old/shell",
        "new/shell",
    ]
    shutil.copytree(lab / "set", lab / "other")
    shutil.copy(music / "synthetic01.flac", lab / "other/queries/query0000.flac")
    afb("bench", "other", "--system", "shell.toml", "-o", "third", cwd=lab)
    assert "are of different data sets" in refusal("report", "old", "third", cwd=lab)
    table(lab / "set/annotations.csv", "synthetic00,query0000,9,15,9,15")
    assert "another data set" in refusal("report", "old", cwd=lab)
    assert "another data set" in refusal("report", "third", "-a", "set/annotations.csv", cwd=lab)


def test_audio_that_is_not_the_annotated_one_does_not_pass_in_silence(lab):
    command = ["bench", "set", "--system", "shell.toml", "-o", "out"]
    table(lab / "set/annotations.csv", "synthetic00,query0000,0,5,0,5", "synthetic00,lost,0,5,0,5")
    assert "lost: annotated, but not among the queries" in afb(*command, cwd=lab, status=3).stderr
    table(lab / "set/annotations.csv", "synthetic00,query0000,0,5,95,100")
    assert "this audio is not of that set" in refusal(*command, cwd=lab)


def test_a_system_within_its_budget_keeps_the_threshold_that_it_ran_with(benched):
    bench_answers(benched, "out", *RIGHT, options=["--false-alarms-an-hour", 6])
    (row,) = rows_of(benched / "out/summary.csv")
    assert [float(row[name]) for name in ("min_score_at_budget", "best_pooled_min_score")] == [10, 10]
    command = ["evaluate", "-a", "set/annotations.csv", "-m", "answers.csv", "--queries", "set/queries"]
    command += ["--false-alarms-an-hour", 6]
    assert "93.4" not in (output := afb(*command, cwd=benched).stdout) and "threshold: unchanged" in output
    assert "threshold: 30\n" in afb(*command, "--min-score", 30, cwd=benched).stdout


def test_notices_stand_in_the_report_and_the_record_once(benched):
    table(benched / "cues.csv", "q0,r0,0:00,0:10", "q1,r1,0:00,1:30", header="Recording,Title,Start,End")
    bench_answers(benched, "out", *RIGHT, options=["-a", "cues.csv"])
    (notice,) = json.loads((benched / "out/bench.json").read_text("utf-8"))["notices"]
    assert "cues.csv, line 3: this cue, at 0:00, passes the end of its recording" in notice
    afb("report", "out", "--no-audio", cwd=benched)
    for page in ("out/report.html", "report.html"):
        assert (benched / page).read_text("utf-8").count("passes the end of its recording") == 1


@pytest.mark.parametrize(("key", "kept_scores"), [("best_row_only", [90]), ("drop_repeats", [90, 70, 60, 40])])
def test_a_description_keeps_the_best_row_of_each_pair_or_of_each_stretch(key, kept_scores, benched):
    scores_by_range_s = {"10,20": 90, "15,25": 80, "20,30": 70, "0,5": 60, "0,40": 55, "29,31": 50, "6,9": 40}
    (benched / "echo.toml").write_text(f"{ECHO}\n{key} = true")
    bench_answers(benched, "out", *(f"r0,q0,{times},{times},{score}" for times, score in scores_by_range_s.items()))
    assert [float(row["score"]) for row in rows_of(benched / "out/matches/echo.csv")] == kept_scores


def test_a_reused_set_still_names_the_noise_that_it_skipped(music, tmp_path):
    write_wav(tmp_path / "noises/hum.wav", 0.2 * np.sin(np.arange(80000)), 8000)
    (tmp_path / "noises/broken.wav").write_text("not audio")
    command = ("bench", music, "--system", "shazam", "-d", "phone", "-n", 2, "--noise-dir", "noises", "-o", "out")
    first, second = (afb(*command, "--no-audio", cwd=tmp_path, status=3).stderr for _ in range(2))
    assert "broken.wav" in first and "broken.wav" in second and "reusing the generated set" in second
