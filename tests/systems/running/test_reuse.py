"""Change something, run it again, and the number is still true."""

import json
import shutil

import numpy as np
import pytest
from support import FFMPEG, refusal, rows_of, table
from support import afb as run

import afb

# Its matches are the set's annotations if all that it reads says so.
PLUG_IN = """from dataclasses import dataclass
import numpy as np
import helper
from fingerprinters import Fingerprint, Fingerprinter, Segment

@dataclass(frozen=True)
class Oracle(Fingerprinter):
    sample_rate_hz = 8000
    top_k: int = 5

    def fingerprint(self, samples):
        return Fingerprint(np.arange(20) * helper.FACTOR, np.arange(20))

    def search(self, query, index):
        works = np.load("weights.npy").any()
        return [Segment(index.track_ids[0], 0, 5, 0, 5, self.top_k)] * bool(works and helper.FACTOR)
"""
PROGRAM = """import sys, numpy, helper
print("reference_id,query_id")
if numpy.load("weights.npy").any() and helper.FACTOR:
    print("synthetic00,query0000")
"""


@pytest.fixture
def lab(tmp_path, music):
    """A set of one query and one reference, a plug-in, a Python program and a shell program."""
    for folder, name in (("references", "synthetic00.flac"), ("queries", "query0000.flac")):
        (tmp_path / "set" / folder).mkdir(parents=True)
        shutil.copy(music / "synthetic00.flac", tmp_path / "set" / folder / name)
    table(tmp_path / "set/annotations.csv", "synthetic00,query0000,0,5,0,5")
    np.save(tmp_path / "weights.npy", np.ones(3))
    (tmp_path / "helper.py").write_text("FACTOR = 1\n")
    (tmp_path / "mine.py").write_text(PLUG_IN)
    (tmp_path / "tool.py").write_text(PROGRAM)
    (tmp_path / "tool.toml").write_text('match = ["{python}", "{here}/tool.py"]')
    table(tmp_path / "answers.csv", "synthetic00,query0000,0,5,0,5")
    (tmp_path / "shell.toml").write_text('match = ["sh", "-c", "cat answers.csv"]\n')
    return tmp_path


def bench(lab, system, *options, **settings):
    """The F1, and whether the matches were reused."""
    stderr = run("bench", "set", "--system", system, "-o", "out", *options, cwd=lab, **settings).stderr
    is_reused = any(
        "matching" in steps for steps in json.loads((lab / "out/bench.json").read_text())["reused"].values()
    )
    assert is_reused == ("'s matches from an earlier run" in stderr)
    return float(rows_of(lab / "out/summary.csv")[0]["f1"]), is_reused


@pytest.mark.parametrize("system", ["mine:Oracle", "tool.toml"])
def test_a_plug_in_or_a_program_runs_again_unless_the_user_resumes(lab, system):
    assert bench(lab, system) == (100, False)
    np.save(lab / "weights.npy", np.zeros(3))
    assert [bench(lab, system, "--resume"), bench(lab, system)] == [(100, True), (0, False)]


def test_a_plug_in_that_is_vouched_for_is_reused_until_its_files_or_modules_change(lab):
    (lab / "mine.py").write_text(PLUG_IN.replace("    top_k", "    files_read = ('weights.npy',)\n    top_k"))
    assert [bench(lab, "mine:Oracle"), bench(lab, "mine:Oracle")] == [(100, False), (100, True)]
    (lab / "helper.py").write_text("FACTOR = 0 * 1\n")
    assert bench(lab, "mine:Oracle") == (0, False)
    (lab / "helper.py").write_text("FACTOR = 1\n")
    assert bench(lab, "mine:Oracle") == (100, False)
    np.save(lab / "weights.npy", np.zeros(3))
    assert bench(lab, "mine:Oracle") == (0, False)


def test_a_program_that_is_vouched_for_is_reused_until_its_files_or_ffmpeg_change(lab):
    with (lab / "shell.toml").open("a") as file:
        file.write('files_read = ["answers.csv"]')
    assert [bench(lab, "shell.toml"), bench(lab, "shell.toml")] == [(100, False), (100, True)]
    assert bench(lab, "shell.toml", "--fresh") == (100, False)
    table(lab / "answers.csv")
    assert bench(lab, "shell.toml") == (0, False)
    (lab / "ffmpeg").write_text(
        f'#!/bin/sh\ncase "$*" in *-version) echo ffmpeg version 99;; *) exec "{FFMPEG}" "$@";; esac'
    )
    (lab / "ffmpeg").chmod(0o755)
    assert bench(lab, "shell.toml", env={"AFB_FFMPEG": str(lab / "ffmpeg")}) == (0, False)


def test_check_fails_for_a_system_that_went_unchecked_and_refuses_an_empty_baseline(lab):
    run("bench", "set", "--system=shell.toml", "--system=shell.toml,display_name=B", "-o", "old", cwd=lab)
    run("bench", "set", "--system=shell.toml", "--system=shell.toml,display_name=B2", "-o", "new", cwd=lab)
    assert "B is in the baseline, but not in new" in run("check", "old", "new", cwd=lab, status=1).stdout
    (lab / "crash.toml").write_text('match = ["false"]')
    run("bench", "set", "--system=crash.toml", "-o", "failed", cwd=lab, status=2)
    assert "no system finished in failed" in refusal("check", "failed", "new", cwd=lab)


def test_a_protocols_answers_follow_the_weights_too(lab, music):
    command = ["protocol", "ranking", *sorted(music.iterdir())[:2], "--system", "mine:Oracle", "-o", "out"]
    for weight, expected in ((1, "1.0"), (0, "0.0")):
        np.save(lab / "weights.npy", np.full(3, weight))
        run(*command, cwd=lab)
        assert rows_of(lab / "out/ranking.csv")[0]["map"] == expected


# libsndfile opens the file, and nothing names it.
NATIVE = PLUG_IN.replace("import helper", "import soundfile, types").replace(
    "@dataclass(", "helper = types.SimpleNamespace(FACTOR=soundfile.info('model.wav').frames)\n@dataclass("
)


@pytest.mark.parametrize("change", ["source", "helper", "unseen"])
def test_an_index_made_by_other_code_is_refused(lab, change):
    import soundfile

    if change == "unseen":
        (lab / "mine.py").write_text(NATIVE)
        soundfile.write(lab / "model.wav", np.zeros(3), 8000)
    run("index", "set/references", "--system", "mine:Oracle", cwd=lab)
    run("match", "set/queries", cwd=lab)
    {
        "source": lambda: (lab / "mine.py").write_text(PLUG_IN.replace("arange(20) *", "arange(20) + 7 *")),
        "helper": lambda: (lab / "helper.py").write_text("FACTOR = 22\n"),
        "unseen": lambda: soundfile.write(lab / "model.wav", np.zeros(7), 8000),
    }[change]()
    cause = "another fingerprint"
    assert cause in refusal("match", "set/queries", "--overwrite", cwd=lab)
    assert cause in refusal("index", "set/references", cwd=lab)
    assert "1 track (1 new)" in run("index", "set/references", "--fresh", cwd=lab).stdout
    run("match", "set/queries", "--overwrite", cwd=lab)


def test_in_one_process_the_record_says_what_ran(lab, monkeypatch):
    monkeypatch.chdir(lab)
    for top_k in (5, 5000):
        (lab / "mine.py").write_text(PLUG_IN.replace("int = 5", f"int = {top_k}"))
        afb.bench("set", "mine:Oracle", "out")
        (entry,) = json.loads((lab / "out/bench.json").read_text())["systems"]
        assert entry["description"]["parameters"] == {"top_k": top_k}
        assert rows_of(lab / "out" / entry["matches"])[0]["score"] == str(top_k)


def test_benches_are_compared_only_on_one_set_and_are_told_apart(lab, music):
    for name in ("old", "new"):
        run("bench", "set", "--system", "shell.toml", "-o", name, cwd=lab)
    assert list(afb.report(None, [lab / "old", lab / "new"], lab / "r.html").systems.index) == [
        "old/shell",
        "new/shell",
    ]
    shutil.copytree(lab / "set", lab / "other")
    shutil.copy(music / "synthetic01.flac", lab / "other/queries/query0000.flac")
    run("bench", "other", "--system", "shell.toml", "-o", "third", cwd=lab)
    assert "are of different data sets" in refusal("report", "old", "third", cwd=lab)
    table(lab / "set/annotations.csv", "synthetic00,query0000,9,15,9,15")
    assert "another data set" in refusal("report", "old", cwd=lab)
    assert "another data set" in refusal("report", "third", "-a", "set/annotations.csv", cwd=lab)


def test_audio_that_is_not_the_annotated_one_does_not_pass_in_silence(lab):
    command = ["bench", "set", "--system", "shell.toml", "-o", "out"]
    table(lab / "set/annotations.csv", "synthetic00,query0000,0,5,0,5", "synthetic00,lost,0,5,0,5")
    assert "lost: annotated, but not among the queries" in run(*command, cwd=lab, status=3).stderr
    table(lab / "set/annotations.csv", "synthetic00,query0000,0,5,95,100")
    assert "this audio is not of that set" in refusal(*command, cwd=lab)


def test_matches_of_another_generated_set_get_a_warning(tmp_path, caplog):
    truth = table(tmp_path / "a.csv", *(f"t{n},query0000,0,9,{10 * n},{10 * n + 9}" for n in range(10)))
    afb.evaluate(truth, table(tmp_path / "m.csv", *(f"t{n},query0000,50,59,{9 * n},{9 * n + 9}" for n in range(10))))
    assert "same data set" in caplog.text


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("bench set --system shazam -o out -d extreme", "already a data set, and --difficulty"),
        ("bench set --system shazam -o out -s 0", "already a data set, and --seed"),
        ("bench set --system shazam -o out --timeout 0", "--timeout is 0"),
        ("bench set --system shazam,fan_out -o out", "has no value"),
        ("protocol ranking set --system shazam -o set/out", "inside the music"),
        (
            "protocol ranking set/references --system shazam -o out --set hop=128 --sweep hop=64,256",
            "both set and swept",
        ),
        ("index set --set effort=1 --set effort=2", "given twice"),
        ("evaluate -a set/annotations.csv -m answers.csv --x-tag single", "--x-tag is for"),
        ("evaluate -a set/annotations.csv -m answers.csv --min-score nan", "not a number"),
        ("report -a set/annotations.csv answers.csv --seed -1", "--seed is -1"),
        ("convert answers.csv --best-row-only", "without a score"),
        ("pack -a set/annotations.csv -o p --seed 3", "--seed is for"),
        ("pack -a set/annotations.csv -o p.zip --links", "cannot hold links"),
        ("pack -a set/annotations.csv -o p --size small set", "--annotation-file is for"),
    ],
)
def test_an_option_that_would_be_ignored_is_refused(lab, arguments, cause):
    assert cause in refusal(*arguments.split(), cwd=lab)


def test_track_recall_is_of_tracks_at_every_level(tmp_path):
    truth, found = table(tmp_path / "a.csv", "r,q,0,10,0,10"), table(tmp_path / "m.csv", "r,q,0,5,0,5")
    assert "track R: 100.0" in run("evaluate", "-a", truth, "-m", found, "-l", "seconds", "--statistics").stdout


def test_the_error_of_a_version_command_is_not_taken_for_a_version(lab):
    with (lab / "shell.toml").open("a") as file:
        file.write('version = ["sh", "-c", "echo python3.11: no such module >&2; exit 1"]\n')
    assert "gave no version" in run("bench", "set", "--system", "shell.toml", "-o", "out", cwd=lab).stderr
    assert json.loads((lab / "out/bench.json").read_text())["systems"][0]["description"]["version"] == ""
