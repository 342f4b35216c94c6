"""No wrong pass, no lost file, and first figures that mean what they seem to."""

import json
import shutil
from importlib import import_module
from itertools import pairwise

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from support import SIX_COLUMNS, contents, refusal, rows_of, table, write_wav
from support import afb as run

import afb
from afb.cli import COMMANDS, pex
from afb.cli.common import Parser
from afb.evaluation.mistakes import ranked_tracks
from afb.reporting.charts import Lines

SCORED = f"{SIX_COLUMNS},score"
TRUTH = [f"r{n},q{n},0,10,0,10" for n in range(2)]
RIGHT = [f"{row},93.4" for row in TRUTH]
# A matcher that prints the file `answers.csv`.
ECHO = 'min_score = 10\nmatch = ["{python}", "-S", "-c", "print(open(\'answers.csv\').read())"]'


def bench(lab, output_dir, *rows, options=(), status=0):
    table(lab / "answers.csv", *rows, header=SCORED)
    return run(
        "bench", "set", "--system", "echo.toml", "-o", output_dir, "--no-audio", *options, cwd=lab, status=status
    )


@pytest.fixture
def lab(made_once, tmp_path):
    """A set of two queries, and the bench `base` of a matcher that makes no mistake."""

    def build(folder):
        noise = np.random.default_rng(0).normal(0, 0.1, 70_000)
        for name in ("references/r0", "references/r1", "queries/q0", "queries/q1"):
            write_wav(folder / "set" / f"{name}.wav", noise, 1000)
        table(folder / "set/annotations.csv", *TRUTH)
        (folder / "echo.toml").write_text(ECHO)
        bench(folder, "base", *RIGHT)

    return shutil.copytree(made_once("gates", build), tmp_path / "lab")


def results_in(folder):
    return {path: data for path, data in contents(folder).items() if path.parts[0] not in ("work", "UNFINISHED")}


@pytest.mark.parametrize("fault", ["misspelled flag", "bad option", "bad system", "crash", "bad matches", "ctrl-c"])
def test_a_bench_that_did_not_finish_is_refused_and_loses_nothing(lab, fault, monkeypatch):
    new = shutil.copytree(lab / "base", lab / "new")
    earlier = results_in(new)
    options = {"misspelled flag": ["--sytem"], "bad option": ["--frame-rate", 0], "bad system": ["--system", "none"]}
    if fault == "ctrl-c":

        def interrupt(*_, **__):
            raise KeyboardInterrupt

        monkeypatch.chdir(lab)
        monkeypatch.setattr(Figure, "savefig", interrupt)  # the last step, when the new results are half written
        table(lab / "answers.csv", RIGHT[0], header=SCORED)
        with pytest.raises(KeyboardInterrupt):
            afb.bench("set", "echo.toml", "new")
        monkeypatch.undo()
    elif fault == "crash":
        (lab / "echo.toml").write_text('match = ["no-such-program"]')
        bench(lab, "new", status=2)
        (lab / "echo.toml").write_text(ECHO)
    elif fault == "bad matches":  # in milliseconds, which only the scoring sees
        bench(lab, "new", "r0,q0,0,10000,0,10000,50", options=["--collar", 0], status=2)
    else:
        bench(lab, "new", *RIGHT, options=options[fault], status=2)

    def without_charts(files):
        return {path: data for path, data in files.items() if path.parts[0] != "charts"}

    assert without_charts(results_in(new)) == without_charts(earlier)
    readers = ["check base new", "check new base", "report new", "review new"]
    readers += [f"{command} new/matches/echo.csv -a set/annotations.csv" for command in ("report", "evaluate -m")]
    for reader in readers:
        assert "the last bench in" in refusal(*reader.split(), cwd=lab)
    bench(lab, "new", *RIGHT)
    assert "No regression" in run("check", "base", "new", cwd=lab).stdout


def test_asking_for_help_or_naming_a_strange_folder_marks_nothing(lab):
    run("bench", "-o", "base", "--help", cwd=lab)
    refusal("bench", "set", "--system", "none", "-o", "set", cwd=lab)
    refusal("stress", "nowhere", "--system", "shazam", "-o", "base", cwd=lab)
    assert not list(lab.rglob("UNFINISHED"))


def test_a_protocols_folder_is_called_one_and_is_marked_by_a_refused_run(lab):
    (lab / "itu").mkdir()
    (lab / "itu/results.json").write_text('{\n "format": "afb-protocol"}')
    for reader in ("report itu", "check base itu", "review itu"):
        assert "results of a protocol" in refusal(*reader.split(), cwd=lab)
    with pytest.raises(afb.AfbError):
        afb.protocol("itu", lab / "set/references", "none", lab / "itu")
    assert (lab / "itu/UNFINISHED").exists()


def test_the_gate_sees_a_false_minute_and_can_be_told_which_f1_to_test(lab):
    bench(lab, "second", *RIGHT, "r1,q0,0,1,10,11,20")
    bench(lab, "minute", *RIGHT, "r1,q0,0,60,10,70,20")
    output = run("check", "second", "minute", cwd=lab, status=1).stdout
    assert f"pooled F1 fell by {100 * (40 / 41 - 40 / 100):.2f}" in output and "Pex's F1 fell" not in output
    assert output.index("precision") < output.index("Pex's figures")
    run("check", "second", "minute", "--metric", "pex", cwd=lab)
    assert "Pex's F1 fell by 33.33" in run("check", "base", "second", "--tolerance", 3, cwd=lab, status=1).stdout
    run("check", "base", "second", "--tolerance", 3, "--metric", "pooled", cwd=lab)


def test_a_system_within_its_budget_keeps_the_threshold_that_it_ran_with(lab):
    bench(lab, "out", *RIGHT, options=["--false-alarms-an-hour", 6])
    (row,) = rows_of(lab / "out/summary.csv")
    assert [float(row[name]) for name in ("min_score_at_budget", "best_pooled_min_score")] == [10, 10]
    command = ["evaluate", "-a", "set/annotations.csv", "-m", "answers.csv", "--queries", "set/queries"]
    command += ["--false-alarms-an-hour", 6]
    assert "93.4" not in (output := run(*command, cwd=lab).stdout) and "threshold: unchanged" in output
    assert "threshold: 30\n" in run(*command, "--min-score", 30, cwd=lab).stdout


def test_notices_stand_in_the_report_and_the_record_once(lab):
    table(lab / "cues.csv", "q0,r0,0:00,0:10", "q1,r1,0:00,1:30", header="Recording,Title,Start,End")
    bench(lab, "out", *RIGHT, options=["-a", "cues.csv"])
    (notice,) = json.loads((lab / "out/bench.json").read_text())["notices"]
    assert "cues.csv, line 3: this cue, at 0:00, passes the end of its recording" in notice
    run("report", "out", "--no-audio", cwd=lab)
    for page in ("out/report.html", "report.html"):
        assert (lab / page).read_text().count("passes the end of its recording") == 1


def frame(*rows):
    return pd.DataFrame([row.split(",") for row in rows], columns=SCORED.split(",")[: rows[0].count(",") + 1])


def test_the_ranking_is_by_pooled_f1_and_pexs_columns_keep_their_meaning():
    truth = [f"r{n},q{n},0,30,0,30" for n in range(12)]
    slips = [f"x,q{n},0,1,30,31" for n in range(12)]
    found = {"lengthy": frame(*truth, "x,q0,0,360,30,390"), "brief": frame(*truth, *slips)}
    comparison = afb.compare(frame(*truth), found)
    assert comparison.systems.pooled_f1.to_dict() == pytest.approx({"brief": 100 * 60 / 61, "lengthy": 200 / 3})
    assert list(comparison.systems.f1.items()) == [("brief", 50), ("lengthy", pytest.approx(1200 / 13))]
    assert comparison.differences.better.tolist() == ["brief"]


def test_for_clips_the_first_table_has_the_best_answers(tmp_path):
    table(tmp_path / "annotations.csv", *(f"r{n},q{n}" for n in range(5)), header="reference_id,query_id")
    answers = "r0,q0,9", "r1,q1,9", "x,q1,2", "r2,q2,5", "x,q2,5", "x,q3,1"
    table(tmp_path / "m.csv", *answers, header="reference_id,query_id,score")
    title, header, _, row, _, pex_title, *_ = run("report", "m.csv", cwd=tmp_path).stdout.splitlines()
    assert title.startswith("Pooled") and pex_title.startswith("Pex's")
    assert " ".join(header.split()).startswith("system recall precision F1 best answer right best answer wrong")
    assert [cell for cell in row.split() if cell[0] != "("] == ["m", "60.0", "50.0", "54.5", "40.0", "40.0", "–"]


def test_the_right_track_loses_a_tie_in_any_order():
    answers = [("a", 5), ("right", 5), ("z", 5), ("b", 7), ("right", 1)]
    assert ranked_tracks(answers, "right") == ranked_tracks(answers[::-1], "right") == ["b", "a", "z", "right"]


@pytest.mark.parametrize("speeds", [(100, 100), (20, 90), (3, 9000), (0.01, 3e6)])
def test_the_labels_of_a_speed_axis_do_not_touch(speeds):
    data = pd.DataFrame({"system": ["a", "b"], "speed": speeds, "f1": 50})
    limits = {"xscale": "log", "xlim": (speeds[0] / 1.6, speeds[1] * 1.6)}
    chart = Lines(data, ["a", "b"], "speed", "f1", "speed", "F1", limits=limits).chart("")
    chart.paint(figure := Figure(figsize=chart.size_inches, layout="constrained"))
    figure.draw_without_rendering()
    boxes = [label.get_window_extent() for label in figure.axes[0].get_xticklabels()]
    assert boxes and all(left.x1 + 3 < right.x0 for left, right in pairwise(boxes))


# Each command with the least that it needs to get as far as writing.
PEX_FILES = "-a set/annotations.csv -m answers.csv"
INVOCATIONS = {
    "demo": "-o set",
    "bench": "set --system absent.toml -o out",
    "stress": "set/references --system absent.toml -o out",
    "protocol": "ranking set/references --system absent.toml -o out",
    "check": "base base",
    "generate": "set/references -D -n 1",
    "index": "set/references/r0.wav --system shazam",
    "match": "set/queries/q0.wav --index stored",
    "identify": "set/queries/q0.wav --index stored",
    "evaluate": PEX_FILES,
    "report": "base --no-audio",
    "review": "base",
    "record": "set/references/r0.wav -o out -n 1",
    "convert": "answers.csv",
    "tracks": "set/references/r0.wav",
    "dedupe": "set/references -m pairs.csv",
    "pack": "set/references -a set/annotations.csv -o out",
    "pex generate_query_audios": "tracks.txt -D -n 1",
    "pex generate_track_list_from_media_files": "set/references/r0.wav -o out.csv",
    "pex generate_track_list_from_fma_dataset": "raw_tracks.csv out.csv",
    "pex filter_non_matching_reference_audios": "base/references.csv out.csv -m pairs.csv",
    "pex symlink_reference_audios": "base/references.csv -a set/annotations.csv",
    "pex evaluate_matches": PEX_FILES,
}


def parser_of(command):
    parser = Parser()
    if not command.startswith("pex "):
        import_module(f"afb.cli.{command}").add_arguments(parser)
        return parser

    def stop():
        raise StopIteration

    with pytest.raises(StopIteration):
        pex.SCRIPTS[command.removeprefix("pex ")](parser, stop)
    return parser


@pytest.mark.parametrize(
    "command", sorted({*COMMANDS, *(f"pex {name}" for name in pex.SCRIPTS)} - {"pex", "pex generate_queries"})
)
def test_no_option_of_any_command_replaces_an_input_or_a_file_of_another_kind(command, lab, index_of):
    """Every option that takes text is pointed at such files, so that a new option cannot be forgotten."""
    shutil.copytree(index_of("shazam"), lab / "stored")
    table(lab / "pairs.csv", "r0,r1", header="reference_id,query_id")
    (lab / "tracks.txt").write_text("set/references/r0.wav\nset/references/r1.wav")
    (lab / "precious.csv").write_text("my,own\nwork,here\n")
    arguments = INVOCATIONS[command].split()
    inputs = [argument for argument in arguments if (lab / argument).is_file()]
    before = {name: (lab / name).read_bytes() for name in ["precious.csv", *inputs]}
    for action in parser_of(command)._actions:
        if action.nargs == 0 or action.choices or action.type in (int, float):
            continue
        for name in before if action.option_strings or action.dest == "output" else ():
            if action.option_strings:
                tried = [*arguments, action.option_strings[-1], name]
            else:
                tried = [name if argument == "out.csv" else argument for argument in arguments]
            existing = set(lab.iterdir())
            run(*command.split(), *tried, cwd=lab, status=None)
            assert {name: (lab / name).read_bytes() for name in before} == before, tried
            for made in set(lab.iterdir()) - existing:  # or the next run would be refused for that
                shutil.rmtree(made) if made.is_dir() else made.unlink()


@pytest.mark.parametrize(
    "command",
    [
        "review base -o F",
        "report base --no-audio -o F",
        "report base --no-audio --markdown F",
        "report base --no-audio --latex F",
        f"evaluate {PEX_FILES} -o F",
        f"evaluate {PEX_FILES} -o F --output-format tidy",
        f"evaluate {PEX_FILES} --json F",
    ],
)
def test_an_output_replaces_its_own_kind_and_another_only_if_asked(command, lab):
    shutil.copy(lab / "set/annotations.csv", lab / "F")
    assert "--overwrite" in refusal(*command.split(), cwd=lab)
    run(*command.split(), "--overwrite", cwd=lab)
    assert (lab / "F").read_bytes() != (lab / "set/annotations.csv").read_bytes()
    run(*command.split(), cwd=lab)


def test_outputs_spare_each_other_a_linked_input_and_a_folder_of_the_users(lab):
    assert "two outputs" in refusal("evaluate", *PEX_FILES.split(), "-o", "x", "--json", "x", cwd=lab)
    (lab / "link.csv").hardlink_to(lab / "answers.csv")
    assert "also an input" in refusal("evaluate", *PEX_FILES.split(), "-o", "link.csv", "--overwrite", cwd=lab)
    shutil.copytree(lab / "set", lab / "report-charts")
    assert "report-charts" in refusal("report", "base", cwd=lab)
    assert "written anew" in bench(lab, "base", options=["--references", "base/references.csv"], status=2).stderr
