"""Change something, run it again, and the number is still true."""

import json

import numpy as np
import pytest
from support import FFMPEG, needs_links, needs_unix, refusal, rows_of, table
from support import afb as run
from workspaces import PLUG_IN

import afb


def bench(lab, system, *options, **settings):
    """The F1, and whether the matches were reused."""
    stderr = run("bench", "set", "--system", system, "-o", "out", *options, cwd=lab, **settings).stderr
    is_reused = any(
        "matching" in steps for steps in json.loads((lab / "out/bench.json").read_text("utf-8"))["reused"].values()
    )
    assert is_reused == ("'s matches from an earlier run" in stderr)
    return float(rows_of(lab / "out/summary.csv")[0]["f1"]), is_reused


@pytest.mark.parametrize("system", ["mine:Oracle", "tool.toml"])
def test_a_plug_in_or_a_program_runs_again_unless_the_user_resumes(lab, system):
    assert bench(lab, system) == (100, False)
    np.save(lab / "weights.npy", np.zeros(3))
    assert [bench(lab, system, "--resume"), bench(lab, system)] == [(100, True), (0, False)]


@needs_unix("#! scripts or sh")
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


@needs_links
def test_a_declared_folder_is_followed_through_its_links(lab):
    for folder in ("declared", "elsewhere"):
        (lab / folder).mkdir()
    (lab / "declared/linked").symlink_to(lab / "elsewhere")
    (lab / "elsewhere/back").symlink_to(lab / "declared")
    with (lab / "shell.toml").open("a") as file:
        file.write('files_read = ["declared"]')
    assert [bench(lab, "shell.toml", "--no-audio") for _ in range(2)] == [(100, False), (100, True)]
    (lab / "elsewhere/weights").touch()
    assert bench(lab, "shell.toml", "--no-audio") == (100, False)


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
        (entry,) = json.loads((lab / "out/bench.json").read_text("utf-8"))["systems"]
        assert entry["description"]["parameters"] == {"top_k": top_k}
        assert rows_of(lab / "out" / entry["matches"])[0]["score"] == str(top_k)


@needs_unix("#! scripts or sh")
def test_the_error_of_a_version_command_is_not_taken_for_a_version(lab):
    with (lab / "shell.toml").open("a") as file:
        file.write('version = ["sh", "-c", "echo python3.11: no such module >&2; exit 1"]\n')
    assert "gave no version" in run("bench", "set", "--system", "shell.toml", "-o", "out", cwd=lab).stderr
    assert json.loads((lab / "out/bench.json").read_text("utf-8"))["systems"][0]["description"]["version"] == ""
