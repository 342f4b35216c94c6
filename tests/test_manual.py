"""The walk-throughs' commands work as they are written, here on synthetic music, and the manual's links hold."""

import re
import shlex
import shutil
import subprocess
import sys

import numpy as np
import pytest
from support import ROOT, afb, decoded, manual_example, rows_of, tag, write_wav

RATE_HZ = 8000


def commands_of(page):
    text = (ROOT / "docs" / page).read_text(encoding="utf-8")
    return [shlex.split(line) for line in re.findall(r"^\$ afb (.*)$", text, re.MULTILINE)]


@pytest.fixture
def folder(music, tmp_path):
    """A user's folder, with four tagged tracks in `music`."""
    for number, path in enumerate(sorted(music.glob("synthetic*"))[:4]):
        plain = write_wav(tmp_path / "plain.wav", decoded(path, RATE_HZ), RATE_HZ)
        tag(plain, tmp_path / "music" / f"track{number}.wav", artist="Synthetic", title=f"Piece {'ABCD'[number]}")
    return tmp_path


def test_a_new_model_gets_from_its_file_onto_a_leaderboard(folder, tiny_suite):
    (folder / "my_embedder.py").write_text(manual_example("python", "class MeanSpectrum"))
    (folder / "my_network.py").write_text(manual_example("python", "class Network"))
    (folder / "train.py").write_text(manual_example("python", "STEPS").replace("range(STEPS)", "range(2)"))
    shutil.copytree(folder / "music", folder / "training")
    subprocess.run([sys.executable, "train.py"], cwd=folder, check=True)
    on_clips, _, on_suite, _ = commands_of("new-model.md")
    on_clips[on_clips.index("-n") + 1] = 2  # which is enough to show that it runs
    assert "my_network:Network" in afb(*on_clips, cwd=folder).stdout
    on_suite[on_suite.index("open-1")] = tiny_suite / "suite.toml"
    afb(*on_suite, "--mirror", tiny_suite, "--suite-dir", "cache", cwd=folder)
    (row,) = rows_of(folder / "suite" / "leaderboard.csv")
    assert row["system"] == "my_embedder:MeanSpectrum" and float(row["score"]) > 50


def test_a_vendor_is_ranked_against_a_log(folder):
    first, second = (decoded(folder / "music" / f"track{n}.wav", RATE_HZ)[: 40 * RATE_HZ] for n in (0, 1))
    write_wav(folder / "recordings" / "radio_2026-05-01_2350.wav", np.r_[first, second], RATE_HZ)
    (folder / "log.csv").write_text(
        "Date,Time,Artist,Title\n01.05.2026,23:50:00,Synthetic,Piece A\n01.05.2026,23:50:40,Synthetic,Piece B\n"
    )
    (folder / "vendor.csv").write_text(
        "Title,Artist,Start,End,Confidence\nPiece A,Synthetic,2026-05-01 23:50:00,2026-05-01 23:50:40,85\n"
    )
    bench, review = commands_of("vendor.md")
    afb(*bench, cwd=folder)
    recalls = {row["system"]: float(row["pooled_recall"]) for row in rows_of(folder / "results" / "summary.csv")}
    assert recalls == pytest.approx({"triad": 100, "vendor": 50}, abs=1)
    assert "1 place to hear" in afb(*review, cwd=folder).stdout  # the play that the vendor missed


def test_a_change_that_loses_accuracy_fails_the_check(folder):
    *preparing, check = commands_of("guarding.md")
    for command in preparing:
        afb(*command, cwd=folder)
    afb(*check, cwd=folder, status=1)
    afb("check", "baseline", "baseline", cwd=folder)


def test_every_link_in_the_manual_leads_to_a_file_and_a_heading():
    for page in (ROOT / "README.md", *ROOT.glob("docs/*.md")):
        for name, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text(encoding="utf-8")):
            target = page.parent / name if name else page
            assert target.exists(), f"{page.name}: {name}"
            if anchor:
                headings = re.findall(r"^#+ (.*)$", target.read_text(encoding="utf-8"), re.MULTILINE)
                assert anchor in [re.sub(r"[^\w -]", "", one.lower()).replace(" ", "-") for one in headings], anchor
