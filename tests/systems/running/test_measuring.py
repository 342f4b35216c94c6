"""Peak memory, of real processes whose size is known."""

import subprocess
import sys

import psutil
from support import needs_unix

from afb.systems.running.measuring import _Meter

BALLAST_BYTES = 200_000_000
FORKING = f"""import os, sys
ballast = bytearray(b"x") * {BALLAST_BYTES}
if os.fork():
    print("forked", flush=True)
sys.stdin.read()
"""


@needs_unix("fork")
def test_a_childs_memory_counts_only_if_it_outlasts_a_poll():
    """One that is about to start another program would otherwise double its parent's."""
    meter = _Meter(is_launcher=False)
    with subprocess.Popen(
        [sys.executable, "-S", "-c", FORKING], stdin=subprocess.PIPE, stdout=subprocess.PIPE
    ) as parent:
        parent.stdout.readline()
        meter.read(psutil.Process(parent.pid))
        assert BALLAST_BYTES < meter.peak_bytes < 1.5 * BALLAST_BYTES
        meter.read(psutil.Process(parent.pid))
        assert 2 * BALLAST_BYTES < meter.peak_bytes < 2.5 * BALLAST_BYTES
