"""Real processes, interrupted in the middle: nothing is lost or left, and the same command finishes the job."""

import json
import os
import signal
import subprocess

import numpy as np
import psutil
import pytest
from support import (
    AFB,
    FFMPEG,
    afb,
    contents,
    environment,
    is_running,
    limited,
    needs_unix,
    refusal,
    rows_of,
    wait_for,
)

from afb.audio.io.encoding import encode
from afb.errors import AfbError

# Stands in for FFmpeg: logs each call, and hangs on the calls that name what the file `hang` holds.
WRAPPER = """#!/bin/sh
here=$(dirname "$0")
echo "$*" >> "$here/calls"
if [ -f "$here/hang" ]; then case "$*" in *$(cat "$here/hang")*)
  echo $PPID > "$here/caller"; touch "$here/hanging"; sleep 600;;
esac; fi
exec "{ffmpeg}" "$@"
"""
# The same for the decoder, which is a library. Every Python process of the command runs this as it starts.
SITE_CUSTOMIZE = """import ctypes, os, pathlib, av
here, real_open, real_resampler = pathlib.Path(__file__).parent, av.open, av.AudioResampler

def open_and_note(source, *arguments, **options):
    global call
    call = f"decode {source.name}"
    return real_open(source, *arguments, **options)

def resample_or_fail(*arguments, **options):  # a file that is only measured is not resampled
    with (here / "calls").open("a") as calls:
        print(call, file=calls)
    if (here / "crash").exists():
        ctypes.string_at(0)
    if (here / "hang").exists() and all(part in call for part in (here / "hang").read_text().split("*")):
        (here / "caller").write_text(str(os.getpid()))
        (here / "hanging").touch()
        while True:
            ctypes.CDLL(None).sleep(600)
    return real_resampler(*arguments, **options)

av.open, av.AudioResampler = open_and_note, resample_or_fail
"""


@pytest.fixture
def trap(tmp_path):
    folder = tmp_path / "trap"
    folder.mkdir()
    (folder / "ffmpeg").write_text(WRAPPER.format(ffmpeg=FFMPEG))
    (folder / "ffmpeg").chmod(0o755)
    (folder / "sitecustomize.py").write_text(SITE_CUSTOMIZE)
    return folder


def trapped(trap, timeout_s=600):
    """Return the environment in which FFmpeg and PyAV obey the trap."""
    paths = os.pathsep.join([str(trap), environment()["PYTHONPATH"]])
    return {"AFB_FFMPEG": str(trap / "ffmpeg"), "AFB_FFMPEG_TIMEOUT_S": str(timeout_s), "PYTHONPATH": paths}


def job(name, music, data_set, index_of):
    """The arguments; what FFmpeg is given late in the job, and early; and the file that says that it is done."""
    tracks = sorted(music.iterdir(), key=lambda path: -path.stat().st_size)
    first, last = (f"decode*{tracks[place].name}" for place in (0, -1))
    return {
        "generate": (
            ["generate", music, "-d", "easy", "-n", 9, "-r", 8000, "-s", 2],
            "query0001",
            "query0000",
            "annotations.csv",
        ),
        "index": (["index", music, "--system", "shazam"], last, first, "index/index.json"),
        "match": (["match", music, "--index", index_of("shazam")], "synthetic07", "synthetic00", "matches.csv"),
        "bench": (["bench", data_set, "--system", "shazam", "-o", "out"], last, first, "out/matches/shazam.csv"),
    }[name]


def start_and_hang(arguments, folder, trap, late, timeout_s=600):
    (trap / "hang").write_text(late)
    env = environment(trapped(trap, timeout_s))
    process = subprocess.Popen(
        [*AFB, *map(str, arguments), "-T1"], cwd=folder, env=env, stderr=subprocess.PIPE, text=True
    )
    wait_for(lambda: (trap / "hanging").exists() or process.poll() is not None)
    return process, psutil.Process(process.pid).children(recursive=True)


@needs_unix("#! scripts or sh")
@pytest.mark.parametrize("name", ["generate", "index", "match", "bench"])
def test_after_each_fault_the_same_command_finishes_the_job(name, music, data_set, index_of, trap, tmp_path):
    arguments, late, early, result = job(name, music, data_set, index_of)
    clean, faulty = tmp_path / "clean", tmp_path / "faulty"
    for folder in (clean, faulty):
        folder.mkdir()
    for fault, message in [
        ("ctrl-c", "interrupted"),
        ("worker", "worker process died"),
        ("hang", "FFmpeg hung"),
        ("kill", ""),
    ]:
        process, family = start_and_hang(arguments, faulty, trap, late, 3 if fault == "hang" else 600)
        if fault == "worker":
            (worker,) = [member for member in family if member.pid == int((trap / "caller").read_text("utf-8"))]
            worker.kill()
        elif fault != "hang":
            process.send_signal(signal.SIGINT if fault == "ctrl-c" else signal.SIGKILL)
        stderr = process.communicate(timeout=120)[1]
        assert process.returncode and message in stderr and "Traceback" not in stderr
        wait_for(lambda: not any(is_running(member.pid) for member in family))  # noqa: B023
        assert not (faulty / result).exists()
        for leftover in ("hang", "hanging", "calls"):
            (trap / leftover).unlink()
    afb(*arguments, "-T1", cwd=faulty, env=trapped(trap), new_interpreter=True)
    calls = (trap / "calls").read_text("utf-8").splitlines()
    assert [any(all(part in call for part in wanted.split("*")) for call in calls) for wanted in (early, late)] == [
        False,
        True,
    ]
    afb(*arguments, cwd=clean)
    if name == "bench":
        assert (clean / result).read_bytes() == (faulty / result).read_bytes()
        assert json.loads((faulty / "out" / "bench.json").read_text("utf-8"))["systems"][0]["indexing"]["resumed"]
    else:
        assert contents(clean) == contents(faulty)


@pytest.mark.parametrize(
    ("name", "room_bytes"), [("generate", 50_000), ("index", 50_000), ("match", 200), ("bench", 50_000)]
)
def test_a_disk_that_takes_no_more_is_reported_and_leaves_no_result(
    name, room_bytes, music, data_set, index_of, tmp_path
):
    """A limit on file size makes writes fail as a full disk does, and needs no privileges."""
    arguments, _, _, result = job(name, music, data_set, index_of)
    limit = limited(RLIMIT_FSIZE=room_bytes)
    stderr = afb(*arguments, cwd=tmp_path, status=2, preexec_fn=limit, env={"PYTHONDONTWRITEBYTECODE": "1"}).stderr
    assert "Free some disk space" in stderr and not (tmp_path / result).exists()
    afb(*arguments, cwd=tmp_path)
    assert (tmp_path / result).exists() and not list(tmp_path.rglob("*.tmp"))


@needs_unix("#! scripts or sh")
def test_an_index_stays_usable_and_has_one_writer_while_tracks_are_added(music, trap, tmp_path):
    afb("index", music / "synthetic00.flac", "--system", "shazam", cwd=tmp_path)
    process, _ = start_and_hang(["index", music], tmp_path, trap, "synthetic05")
    assert "another afb is writing index" in refusal("index", music, cwd=tmp_path)
    process.kill()
    process.communicate()
    afb("match", music, cwd=tmp_path)
    assert {row["reference_id"] for row in rows_of(tmp_path / "matches.csv")} == {"synthetic00"}
    assert "8 tracks (7 new)" in afb("index", music, cwd=tmp_path).stdout


@needs_unix("signals")
@pytest.mark.parametrize(("fault", "message"), [("hang", "FFmpeg hung for 2 s"), ("crash", "FFmpeg crashed (SIGSEGV)")])
def test_a_decoder_that_fails_in_the_main_process_ends_in_a_message(music, index_of, trap, fault, message):
    (trap / fault).write_text("decode")
    arguments = "identify", music / "synthetic00.flac", "--index", index_of("shazam")
    stderr = afb(*arguments, status=2, env=trapped(trap, 2), new_interpreter=True).stderr
    assert message in stderr and "synthetic00.flac" in stderr and "Traceback" not in stderr


@needs_unix("#! scripts or sh")
def test_a_crash_of_the_ffmpeg_program_is_called_one(tmp_path, monkeypatch):
    (tmp_path / "crash").write_text("#!/bin/sh\nkill -SEGV $$")
    (tmp_path / "crash").chmod(0o755)
    monkeypatch.setenv("AFB_FFMPEG", str(tmp_path / "crash"))
    with pytest.raises(AfbError, match=r"crashed \(SIGSEGV\)"):
        encode(np.zeros((8000, 2), np.float32), 8000, tmp_path / "a.wav", "wav")
