"""The walk-throughs' commands work as they are written and print what the pages show, and the manual's links hold."""

import re
import shlex
import shutil
import subprocess
import sys
from importlib.util import find_spec

import numpy as np
import pytest
from support import ROOT, afb, decoded, manual_example, rows_of, tag, write_wav

RATE_HZ = 8000
# Another FFmpeg or stretcher moves the matches' edges a little, and an interval of four queries more than its figure.
FIGURE_TOLERANCE_POINTS = 3
INTERVAL_TOLERANCE_POINTS = 5
NUMBER = r"(?<![\w.:])[-+]?\d+(?:\.\d+)?"
INTERVAL = rf"\({NUMBER}–{NUMBER}\)|{NUMBER} to {NUMBER}$"


def steps_of(page):
    """Return the arguments of each command on the page, with the lines of output that are shown below it."""
    text = (ROOT / "docs" / page).read_text(encoding="utf-8")
    steps = re.findall(r"^\$ afb (.*)\n((?:(?!\$ |```).*\n)*)", text, re.MULTILINE)
    return [(shlex.split(command), shown.splitlines()) for command, shown in steps]


def without_numbers(line):
    return re.sub(r"-{2,}", "-", re.sub(NUMBER, "#", " ".join(line.split())))


def has_figures(printed, shown):
    """Scores may differ within the tolerances. Counts, hours and thresholds of one digit must be the same."""
    intervals = [range(*found.span()) for found in re.finditer(INTERVAL, shown)]
    for expected, actual in zip(re.finditer(NUMBER, shown), re.findall(NUMBER, printed), strict=False):
        is_score = re.fullmatch(r"[-+]?(\d+\.\d\d?|[2-9]\d|100)", expected[0]) and "% interval" not in shown
        is_in_interval = any(expected.start() in interval for interval in intervals)
        tolerance = INTERVAL_TOLERANCE_POINTS if is_in_interval else FIGURE_TOLERANCE_POINTS if is_score else 0
        if abs(float(actual) - float(expected[0])) > tolerance:
            return False
    return True


def follow(step, folder, status=0):
    """Run the command, and find each shown line in what it prints, in order. A `…` stands for what is left out."""
    arguments, shown_lines = step
    result = afb(*arguments, cwd=folder, status=status)
    output = (result.stderr + result.stdout).replace("\\", "/")
    remaining = iter(output.splitlines())
    for shown in shown_lines:
        beginning = shown.removesuffix("…").rstrip()
        assert not beginning or any(
            without_numbers(printed).startswith(without_numbers(beginning)) and has_figures(printed, beginning)
            for printed in remaining
        ), f"The page shows:\n{shown}\nBut afb {shlex.join(map(str, arguments))} prints:\n{output}"


@pytest.fixture
def folder(music, tmp_path):
    """A user's folder, whose `music` has the demo's first four pieces, with tags."""
    for path, letter in zip(sorted(music.glob("synthetic*")), "ABCD", strict=False):
        tag(path, tmp_path / "music" / path.name, artist="Synthetic", title=f"Piece {letter}")
    return tmp_path


def test_a_new_model_gets_from_its_file_onto_a_leaderboard(folder, tiny_suite):
    (folder / "my_embedder.py").write_text(manual_example("python", "class MeanSpectrum"))
    on_music, _, _, (on_suite, _), _ = steps_of("new-model.md")
    follow(on_music, folder)
    on_suite[on_suite.index("open-1")] = tiny_suite / "suite.toml"
    afb(*on_suite, "--mirror", tiny_suite, "--suite-dir", "cache", cwd=folder)
    (row,) = rows_of(folder / "suite" / "leaderboard.csv")
    assert row["system"] == "my_embedder:MeanSpectrum" and float(row["score"]) > 50


def test_a_network_is_trained_through_a_data_loader_and_tested_on_clips(folder):
    if not find_spec("torch"):
        pytest.skip("the walk-through's network needs PyTorch, which is not installed")
    (folder / "my_network.py").write_text(manual_example("python", "class Network"))
    (folder / "train.py").write_text(manual_example("python", "STEPS").replace("STEPS * BATCH", "2 * BATCH"))
    shutil.copytree(folder / "music", folder / "training")
    subprocess.run([sys.executable, "train.py"], cwd=folder, check=True)
    _, (on_clips, _), *_ = steps_of("new-model.md")
    on_clips[on_clips.index("-n") + 1] = 2  # which is enough to show that it runs
    assert "my_network:Network" in afb(*on_clips, cwd=folder).stdout


def test_a_vendor_is_ranked_against_a_log(folder):
    on_air = np.concatenate([decoded(path, RATE_HZ)[: 45 * RATE_HZ] for path in sorted((folder / "music").iterdir())])
    for start, samples in zip(("01_2358", "02_0000"), np.split(on_air, [120 * RATE_HZ]), strict=True):
        write_wav(folder / "recordings" / f"radio_2026-05-{start}.wav", samples, RATE_HZ)
    _, log, results = re.findall(r"```text\n(.*?)```", (ROOT / "docs/vendor.md").read_text("utf-8"), re.DOTALL)
    (folder / "log.csv").write_text(log)
    (folder / "vendor.csv").write_text(results)
    for step in steps_of("vendor.md"):
        follow(step, folder)


def test_a_change_that_loses_accuracy_fails_the_check(folder):
    *preparing, check = steps_of("guarding.md")
    for step in preparing:
        follow(step, folder)
    follow(check, folder, status=1)
    afb("check", "baseline", "baseline", cwd=folder)


def test_two_systems_are_compared_on_music(folder):
    (bench,) = steps_of("comparing.md")
    follow(bench, folder)


def test_every_link_in_the_manual_leads_to_a_file_and_a_heading():
    for page in (ROOT / "README.md", *ROOT.glob("docs/*.md")):
        for name, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text(encoding="utf-8")):
            target = page.parent / name if name else page
            assert target.exists(), f"{page.name}: {name}"
            if anchor:
                headings = re.findall(r"^#+ (.*)$", target.read_text(encoding="utf-8"), re.MULTILINE)
                assert anchor in [re.sub(r"[^\w -]", "", one.lower()).replace(" ", "-") for one in headings], anchor
