"""Other machines than a developer's: no home, no Rubber Band, and what Linux can show of Windows."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
from support import FFMPEG, ROOT, afb, contents, environment, needs_unix, refusal, rows_of, table

from afb.systems.running.launching import Launch
from fingerprinters import Fingerprint, Index
from fingerprinters.index.catalogue import Catalogue
from fingerprinters.index.shard import Shard
from fingerprinters.index.writing import add_tracks, commit

STRETCHED = 'shift_sigma = 0.2\nnoise_snr_db = [0]\nnoise_chance = 0\njoins = ["concat"]\n[modifications]\ntempo = 1\n'
GENERATE = ["-d", "stretched.toml", "-n", 3, "-c", "wav", "-r", 8000]


def program(path, script):
    path.parent.mkdir(exist_ok=True)
    path.write_text(f"#!/bin/sh\n{script}\n")
    path.chmod(0o755)
    return str(path)


@needs_unix("user IDs, on which the private cache folder rests")
def test_it_runs_where_neither_the_install_nor_a_home_can_be_written(small_set, tmp_path):
    """A file in the place of each folder stops root too."""
    for package in ("afb", "fingerprinters"):
        shutil.copytree(ROOT / package, tmp_path / "install" / package, ignore=shutil.ignore_patterns("__pycache__"))
    for folder in [path for path in (tmp_path / "install").rglob("*") if path.is_dir()]:
        (folder / "__pycache__").touch()
    (tmp_path / "tmp").mkdir()
    locked = {"HOME": "/dev/null/home", "PYTHONPATH": str(tmp_path / "install"), "TMPDIR": str(tmp_path / "tmp")}
    script = "import numpy; from afb.audio.loudness import loudness_lufs as f; f(numpy.ones((8000, 2)), 8000)"
    subprocess.run([sys.executable, "-c", script], env=environment(locked), cwd=tmp_path, check=True)
    assert list((tmp_path / "tmp").rglob("*.nbi"))
    command = "bench", small_set, "--system", "shazam", "-o", "out"
    stderr = afb(*command, cwd=tmp_path, env=locked, new_interpreter=True).stderr
    assert all(line.startswith("afb: ") for line in stderr.splitlines() if "%|" not in line and line.strip())


@needs_unix("#! scripts or sh")
def test_without_rubber_band_atempo_stretches_and_the_manifest_says_so(music, tmp_path):
    hiding = (
        f'case "$*" in *rubberband*) exit 1;; *-filters*) echo " ... atempo A->A ";; *) exec "{FFMPEG}" "$@";; esac'
    )
    bare = {"AFB_FFMPEG": program(tmp_path / "bin/ffmpeg", hiding), "PATH": str(tmp_path / "bin")}
    (tmp_path / "stretched.toml").write_text(STRETCHED)
    assert "atempo" in afb("generate", music, *GENERATE, cwd=tmp_path, env=bare).stderr
    assert json.loads((tmp_path / "annotations.manifest.json").read_text("utf-8"))["stretcher"] == "atempo"
    afb("generate", "--from-manifest", "annotations.manifest.json", "-a", "b.csv", "-q", "b", cwd=tmp_path)
    assert contents(tmp_path / "b") == contents(tmp_path / "queries")
    assert "no rubberband filter" in refusal(
        "generate", music, "--stretcher", "ffmpeg", "--overwrite", cwd=tmp_path, env=bare
    )


@needs_unix("#! scripts or sh")
def test_a_hanging_rubberband_program_is_stopped(music, tmp_path):
    program(tmp_path / "bin/rubberband", '[ "$1" = --version ] && echo 3 || sleep 600')
    (tmp_path / "stretched.toml").write_text(STRETCHED)
    slow = {"PATH": f"{tmp_path / 'bin'}:{os.environ['PATH']}", "AFB_FFMPEG_TIMEOUT_S": "2"}
    message = refusal("generate", music, *GENERATE, "--stretcher", "pyrubberband", cwd=tmp_path, env=slow)
    assert "`rubberband` program hung" in message


@needs_unix("/proc")
def test_a_shard_is_never_deleted_while_mapped_and_one_in_use_is_left_for_later(tmp_path, monkeypatch):
    unlink, readers = Path.unlink, []

    def as_on_windows(path, missing_ok=False):
        if path.suffix == ".shard" and str(path) in Path("/proc/self/maps").read_text("utf-8"):
            raise PermissionError(13, "in use", str(path))
        unlink(path, missing_ok)

    monkeypatch.setattr(Path, "unlink", as_on_windows)
    catalogue = Catalogue("x", 1, {}, [], {})
    for number in range(5):
        Shard.of_track(str(number), Fingerprint(np.arange(9999), np.arange(9999))).save(tmp_path / "part")
        readers[:] = [Index.open(tmp_path)] if number == 3 else []
        catalogue = add_tracks(tmp_path, catalogue, [tmp_path / "part"], {str(number): {}})
        commit(tmp_path, catalogue)
        assert len(list(tmp_path.glob("*.shard"))) == len(catalogue.shards) + 2 * len(readers)
    assert Index.open(tmp_path).track_ids == list("01234")


def test_packs_and_outside_programs_need_no_links(small_set, tmp_path):
    (tmp_path / "site").mkdir()
    (tmp_path / "site/sitecustomize.py").write_text(
        "import os\ndef refuse(*_, **__): raise OSError(1314, 'no privilege')\nos.symlink = os.link = refuse\n"
    )
    shutil.copy(FFMPEG, tmp_path / "ffmpeg-win.exe")
    windows = {
        "PYTHONPATH": f"{ROOT}{os.pathsep}{tmp_path / 'site'}",
        "AFB_FFMPEG": str(tmp_path / "ffmpeg-win.exe"),
        "PATH": "",
    }
    for output in ("folder", "file.zip"):
        afb("pack", "-a", small_set / "annotations.csv", "-o", output, cwd=tmp_path, env=windows, new_interpreter=True)
    assert contents(tmp_path / "folder/references") == contents(small_set / "references")
    table(tmp_path / "answers.csv", "synthetic00,query0000,0,5,0,5")
    script = "import subprocess as s; s.check_output(['ffmpeg.exe', '-version']); print(open('answers.csv').read())"
    (tmp_path / "tool.toml").write_text(f'match = ["{{python}}", "-c", "{script}"]')
    afb("bench", small_set, "--system", "tool.toml", "-o", "out", cwd=tmp_path, env=windows, new_interpreter=True)
    assert len(rows_of(tmp_path / "out/matches/tool.csv")) == 1


def test_childrens_processor_time_is_counted_where_the_system_gives_none(tmp_path, monkeypatch):
    monkeypatch.setattr(os, "times", lambda: os.times_result((0, 0, 0, 0, 0)))
    busy = "import time\nwhile time.process_time() < 0.6: pass\ntime.sleep(0.5)"
    assert Launch([[sys.executable, "-c", busy]], tmp_path / "log").measured()[1].cpu_s >= 0.55
