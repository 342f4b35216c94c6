"""A program that is run for each query, as the client of a service that throttles and fails."""

import json
import shutil
import signal
import subprocess
import threading
import time
from http.server import BaseHTTPRequestHandler, HTTPServer
from itertools import pairwise

import numpy as np
import pytest
import soundfile
from support import FORKED_AFB, OWN_TERMINAL, environment, needs_unix, press_ctrl_c, rows_of, table, wait_for
from support import afb as run

TOKEN, KEY = "tok-8f3a91c2", "Zx81hunter2"
CLIENT = """import os, pathlib, sys, urllib.request
address = f"{sys.argv[1]}/{pathlib.Path(sys.argv[3]).stem}?{sys.argv[2]}"
print("asking", address, "with", os.environ["API_KEY"], file=sys.stderr)
opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
print(opener.open(address).read().decode())
"""


@pytest.fixture
def service(tmp_path):
    """Six queries that each hold the one track. `faults` has the answers that a query gets before its right one."""

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            query = self.path[1:].partition("?")[0]
            server.asked.append((query, time.monotonic()))
            fault = server.faults[query].pop(0) if server.faults.get(query) else None
            songs = [{"artist": "Band", "title": "Alpha", "score": 90}]
            body = {"status": "error", "key": KEY} if fault else {"result": [{"offset": "00:00", "songs": songs}]}
            self.send_response(fault or 200)
            self.end_headers()
            self.wfile.write(json.dumps(body).encode())

        def log_message(self, *_):
            pass

    for name in ("music/Band - Alpha", *(f"recordings/q{n}" for n in range(6))):
        (tmp_path / name).parent.mkdir(exist_ok=True)
        soundfile.write(tmp_path / f"{name}.wav", np.zeros(1200, np.int16), 100)
    table(tmp_path / "cues.csv", *(f"q{n},Alpha,0,12" for n in range(6)), header="Recording,Title,Start,End")
    (tmp_path / "client.py").write_text(CLIENT)
    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        server.asked, server.faults = [], {}
        threading.Thread(target=server.serve_forever, daemon=True).start()
        yield server
        server.shutdown()


def bench(folder, service, *options, settings="", status=0):
    arguments = [
        "{python}",
        "-S",
        "{here}/client.py",
        f"http://127.0.0.1:{service.server_port}",
        f"token={TOKEN}",
        "{query}",
    ]
    (folder / "paid.toml").write_text(
        f'match = {json.dumps(arguments)}\noutput_format = "audd"\n{settings}\n[environment]\nAPI_KEY = "{KEY}"'
    )
    command = ["bench", "recordings", "-a", "cues.csv", "--references", "music", "--system", "paid.toml", "-o", "out"]
    service.asked.clear()
    stderr = run(*command, "--no-audio", *options, cwd=folder, status=status).stderr
    return float(rows_of(folder / "out/summary.csv")[0]["pooled_recall"]), stderr


def test_a_failed_query_is_named_and_missed_and_only_it_is_asked_again(tmp_path, service):
    bench(tmp_path, service)
    shutil.copytree(tmp_path / "out", tmp_path / "baseline")
    service.faults = {"q1": [500], "q4": [200]}  # the second is an error in a well-formed answer
    recall, stderr = bench(tmp_path, service, status=3)
    assert recall == pytest.approx(100 * 4 / 6) and "the query q1, " in stderr and "the query q4, " in stderr
    for path in filter(lambda path: path.is_file(), (tmp_path / "out").rglob("*")):
        assert TOKEN.encode() not in path.read_bytes() and KEY.encode() not in path.read_bytes(), path
    gate = run("check", "baseline", "out", "--tolerance", 100, cwd=tmp_path, status=1).stdout
    assert gate.startswith("paid got worse. The likeliest cause is failed queries: there is no answer for q1, q4.")
    assert bench(tmp_path, service, "--resume")[0] == 100
    assert [query for query, _ in service.asked] == ["q1", "q4"]


def test_retries_and_a_pause_get_past_throttling(tmp_path, service):
    service.faults = {"q2": [429, 429]}
    assert bench(tmp_path, service, settings="retries = 2\npause_s = 0.1")[0] == 100
    assert [query for query, _ in service.asked] == ["q0", "q1", "q2", "q3", "q4", "q5", "q2", "q2"]
    assert all(later - earlier >= 0.1 for (_, earlier), (_, later) in pairwise(service.asked))


def close_the_terminal(process):
    process.send_signal(signal.SIGHUP)


@pytest.mark.parametrize("interrupt", [press_ctrl_c, pytest.param(close_the_terminal, marks=needs_unix("SIGHUP"))])
def test_a_key_is_hidden_in_the_logs_of_an_interrupted_run(tmp_path, service, interrupt):
    words = ["{python}", "-S", "-c", "import sys, time; print(sys.argv, file=sys.stderr); time.sleep(300)", TOKEN]
    (tmp_path / "slow.toml").write_text(f"match = {json.dumps(words)}")
    command = ["bench", "recordings", "-a", "cues.csv", "--references", "music", "--system", "slow.toml", "-o", "out"]
    streams = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.DEVNULL)

    def logged():
        return "".join(path.read_text("utf-8") for path in tmp_path.rglob("match.stderr"))

    with subprocess.Popen([*FORKED_AFB, *command], cwd=tmp_path, env=environment(), **streams, **OWN_TERMINAL) as afb:
        wait_for(lambda: TOKEN in logged())
        interrupt(afb)
    assert afb.returncode == 130 and "[hidden]" in logged() and TOKEN not in logged()


@pytest.mark.parametrize("step", ["index", "match"])
def test_a_key_is_hidden_in_the_logs_and_the_message_of_a_failed_step(benched, step):
    words = ["{python}", "-S", "-c", "import sys; print(sys.argv[1]); sys.exit('bad ' + sys.argv[1])", TOKEN]
    commands = {"match": ["{python}", "-V"], step: words}
    (benched / "bad.toml").write_text("\n".join(f"{key} = {json.dumps(value)}" for key, value in commands.items()))
    stderr = run("bench", "set", "--system", "bad.toml", "-o", "out", cwd=benched, status=2).stderr
    assert "bad [hidden]" in stderr and TOKEN not in stderr
    assert [path.read_text().split()[-1] for path in benched.glob(f"out/**/{step}.std*")] == ["[hidden]"] * 2
