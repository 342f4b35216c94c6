"""A run that did not finish is refused by every reader, and spares the earlier results."""

import shutil

import pytest
from matplotlib.figure import Figure
from support import afb as run
from support import contents, refusal, table
from workspaces import ECHO, RIGHT, SCORED, bench_answers

import afb


def results_in(folder):
    return {path: data for path, data in contents(folder).items() if path.parts[0] not in ("work", "UNFINISHED")}


@pytest.mark.parametrize("fault", ["misspelled flag", "bad option", "bad system", "crash", "bad matches", "ctrl-c"])
def test_a_bench_that_did_not_finish_is_refused_and_loses_nothing(benched, fault, monkeypatch):
    new = shutil.copytree(benched / "base", benched / "new")
    earlier = results_in(new)
    options = {"misspelled flag": ["--sytem"], "bad option": ["--frame-rate", 0], "bad system": ["--system", "none"]}
    if fault == "ctrl-c":

        def interrupt(*_, **__):
            raise KeyboardInterrupt

        monkeypatch.chdir(benched)
        monkeypatch.setattr(Figure, "savefig", interrupt)  # the last step, when the new results are half written
        table(benched / "answers.csv", RIGHT[0], header=SCORED)
        with pytest.raises(KeyboardInterrupt):
            afb.bench("set", "echo.toml", "new")
        monkeypatch.undo()
    elif fault == "crash":
        (benched / "echo.toml").write_text('match = ["no-such-program"]')
        bench_answers(benched, "new", status=2)
        (benched / "echo.toml").write_text(ECHO)
    elif fault == "bad matches":  # in milliseconds, which only the scoring sees
        bench_answers(benched, "new", "r0,q0,0,10000,0,10000,50", options=["--collar", 0], status=2)
    else:
        bench_answers(benched, "new", *RIGHT, options=options[fault], status=2)

    def without_charts(files):
        return {path: data for path, data in files.items() if path.parts[0] != "charts"}

    assert without_charts(results_in(new)) == without_charts(earlier)
    readers = ["check base new", "check new base", "report new", "review new"]
    readers += [f"{command} new/matches/echo.csv -a set/annotations.csv" for command in ("report", "evaluate -m")]
    for reader in readers:
        assert "the last bench in" in refusal(*reader.split(), cwd=benched)
    bench_answers(benched, "new", *RIGHT)
    assert "No regression" in run("check", "base", "new", cwd=benched).stdout


def test_asking_for_help_or_naming_a_strange_folder_marks_nothing(benched):
    run("bench", "-o", "base", "--help", cwd=benched)
    refusal("bench", "set", "--system", "none", "-o", "set", cwd=benched)
    refusal("stress", "nowhere", "--system", "shazam", "-o", "base", cwd=benched)
    assert not list(benched.rglob("UNFINISHED"))


def test_a_protocols_folder_is_called_one_and_is_marked_by_a_refused_run(benched):
    (benched / "itu").mkdir()
    (benched / "itu/results.json").write_text('{\n "format": "afb-protocol"}')
    for reader in ("report itu", "check base itu", "review itu"):
        assert "results of a protocol" in refusal(*reader.split(), cwd=benched)
    with pytest.raises(afb.AfbError):
        afb.protocol("itu", benched / "set/references", "none", benched / "itu")
    assert (benched / "itu/UNFINISHED").exists()
