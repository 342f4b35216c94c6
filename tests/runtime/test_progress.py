import logging
import subprocess
import sys
import time

from afb.runtime.workers import progress

STEP = """from afb.runtime.workers import progress
import sys
progress._LOG_INTERVAL_S = -1
print("a plug-in's own chatter", file=sys.stderr)
progress.Progress("matching", 2000).advance(False)
"""


def test_the_time_left_of_a_measured_step_reaches_the_user(tmp_path, monkeypatch, caplog):
    monkeypatch.setattr(progress, "_RELAY_INTERVAL_S", 0.01)
    caplog.set_level(logging.INFO, "afb")
    (log := tmp_path / "match.stderr").write_text("afb: matching: 7 of 9, about 1 s left\n")  # an earlier run's
    with progress.relayed_from(log), log.open("wb") as stderr:
        subprocess.run([sys.executable, "-c", STEP], stderr=stderr, check=True)
        deadline = time.monotonic() + 30
        while not caplog.messages and time.monotonic() < deadline:
            time.sleep(0.01)
    (message,) = caplog.messages
    assert message.startswith("matching: 1 of 2,000, about ")
