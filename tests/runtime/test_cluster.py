"""A real Dask scheduler and two real workers, on loopback."""

import json
import socket
import subprocess
import sys
import time

import psutil
import pytest
from distributed import Client
from support import FORKED_AFB, afb, contents, environment, refusal, rows_of


@pytest.fixture
def cluster(tmp_path_factory):
    folder = tmp_path_factory.mktemp("cluster")
    shared = [
        "--host",
        "127.0.0.1",
        "--scheduler-file",
        "scheduler.json",
        "--no-dashboard",
        "--dashboard-address",
        "127.0.0.1:0",
    ]
    commands = [["scheduler", "--port", "0"], *[["worker", "--nthreads", "1", "--no-nanny"]] * 2]
    processes = [
        subprocess.Popen(
            [sys.executable, "-m", "dask", *command, *shared], cwd=folder, env=environment(), stderr=subprocess.DEVNULL
        )
        for command in commands
    ]
    try:
        with Client(scheduler_file=str(folder / "scheduler.json"), timeout=120) as client:
            client.wait_for_workers(2, timeout=120)
        yield json.loads((folder / "scheduler.json").read_text("utf-8"))["address"], processes[1:]
    finally:
        for process in processes:
            process.kill()
            process.wait()


def test_results_equal_a_local_run_though_a_worker_is_killed(cluster, music, tmp_path):
    address, workers = cluster
    local, remote = tmp_path / "local", tmp_path / "remote"
    tracks = sorted(music.iterdir())[:3]
    commands = [
        ["generate", *tracks, "-d", "easy", "-n", 6, "-r", 8000, "-c", "wav"],
        ["index", *tracks, "--system", "shazam"],
        ["match", "queries", "--precise"],
    ]
    for folder in (local, remote):
        folder.mkdir()
    for command in commands:
        afb(*command, cwd=local)
        process = subprocess.Popen(
            [*FORKED_AFB, *map(str, command), "--scheduler", address], cwd=remote, env=environment()
        )
        if command[0] == "index":
            while not psutil.Process(workers[0].pid).children():  # until it is at work
                assert process.poll() is None
                time.sleep(0.02)
            workers[0].kill()
        assert process.wait(timeout=200) == 0
    assert contents(local) == contents(remote)

    afb("bench", ".", "--system", "shazam", "-o", "../out", "--no-audio", "--scheduler", address, cwd=remote)
    assert rows_of(tmp_path / "out" / "matches" / "shazam.csv") == rows_of(local / "matches.csv") != []
    afb("protocol", "ranking", *tracks[:2], "--system", "shazam", "-o", "ranks", "--scheduler", address, cwd=tmp_path)
    assert rows_of(tmp_path / "ranks" / "ranking.csv")[0]["map"] == "1.0"
    if sys.platform != "linux":
        return
    # This path leads elsewhere for each process, as a local disk's would for each machine. Only Linux has one.
    unseen = refusal("index", "/proc/self/cwd/queries", "--index", "other", "--scheduler", address, cwd=local)
    assert "cannot see /proc/self/cwd/queries" in unseen


def test_an_unreachable_scheduler_is_refused(music, tmp_path, monkeypatch):
    monkeypatch.setattr("afb.runtime.workers.remote._CONNECTING_S", 1)
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{closed.getsockname()[1]}"
        assert "cannot reach a Dask scheduler" in refusal("index", music, "--scheduler", address, cwd=tmp_path)
