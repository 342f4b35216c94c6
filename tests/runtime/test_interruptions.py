"""Ctrl-C, a killed worker and a replaced index, with nothing that only one operating system has."""

import subprocess

import psutil
import pytest
from support import FORKED_AFB, OWN_TERMINAL, afb, environment, is_running, press_ctrl_c, rows_of, wait_for

# It waits in the middle of a search for as long as the file `hold` exists.
PLUG_IN = """import os, time
from dataclasses import dataclass
from pathlib import Path

from fingerprinters.baselines.philips import Philips


@dataclass(frozen=True)
class Waiting(Philips):
    def search(self, query, index):
        Path("starting").write_text(str(os.getpid()))
        Path("starting").replace("waiting")
        while Path("hold").exists():
            time.sleep(0.05)
        return super().search(query, index)
"""


@pytest.fixture
def held(music, tmp_path):
    """`afb match`, whose worker is in the middle of a search; and the command's arguments."""
    (tmp_path / "waiting.py").write_text(PLUG_IN)
    (tmp_path / "hold").touch()
    afb("index", music / "synthetic00.flac", "--system", "waiting:Waiting", cwd=tmp_path)
    arguments = ["match", str(music / "synthetic00.flac")]
    streams = {"stdin": subprocess.DEVNULL, "stdout": subprocess.DEVNULL, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen(
        [*FORKED_AFB, *arguments], cwd=tmp_path, env=environment(), **streams, **OWN_TERMINAL
    ) as process:
        try:
            wait_for(lambda: (tmp_path / "waiting").exists() or process.poll() is not None)
            yield process, arguments
        finally:
            process.kill()


def tracks_matched(folder):
    return {row["reference_id"] for row in rows_of(folder / "matches.csv")}


@pytest.mark.parametrize(
    ("fault", "status", "message"), [("ctrl-c", 130, "interrupted"), ("kill", 2, "worker process died")]
)
def test_a_fault_gets_one_message_leaves_no_process_and_is_made_good(fault, status, message, held, tmp_path):
    process, arguments = held
    worker_pid = int((tmp_path / "waiting").read_text("utf-8"))
    if fault == "ctrl-c":
        press_ctrl_c(process)
    else:
        psutil.Process(worker_pid).kill()
    stderr = process.communicate(timeout=120)[1]
    assert process.returncode == status and message in stderr and "Traceback" not in stderr
    wait_for(lambda: not is_running(worker_pid))
    assert not (tmp_path / "matches.csv").exists()
    (tmp_path / "hold").unlink()
    afb(*arguments, cwd=tmp_path)
    assert tracks_matched(tmp_path) == {"synthetic00"}


def test_a_search_goes_on_in_the_old_index_while_it_is_replaced(held, music, tmp_path):
    process, _ = held
    afb("index", music / "synthetic01.flac", "--system", "waiting:Waiting", "--remove", "synthetic00", cwd=tmp_path)
    (tmp_path / "hold").unlink()
    assert process.wait(120) == 0 and tracks_matched(tmp_path) == {"synthetic00"}
    afb("match", music / "synthetic00.flac", music / "synthetic01.flac", "--overwrite", cwd=tmp_path)
    assert tracks_matched(tmp_path) == {"synthetic01"}
