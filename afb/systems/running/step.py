"""Call one of afb's functions as a program of its own, so that its time and memory can be measured."""

import contextlib
import gc
import json
import os
import pickle
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

from afb.errors import AfbError, described
from afb.runtime.starting import spare_the_collector
from afb.runtime.workers import cluster, scheduler_address
from afb.runtime.workers.progress import relayed_from
from afb.systems.running.measuring import Launch, Usage, run_measured


def call_measured(function: Callable[[], Any], log_stem: Path, timeout_s: float | None) -> tuple[Any, Usage]:
    """Return the function's result, which must fit in JSON, and what its process used."""
    launch = Launch(
        [[sys.executable, "-P", "-m", __name__]],
        log_stem,
        timeout_s,
        {"PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path))},
        feed=pickle.dumps((function, scheduler_address())),
    )
    with relayed_from(launch.stderr):
        usage, _ = run_measured(launch)
    return json.loads(launch.stdout.read_bytes()), usage


def _main() -> None:
    spare_the_collector()
    function, scheduler = pickle.load(sys.stdin.buffer)
    try:
        with cluster(scheduler) if scheduler else contextlib.nullcontext():
            print(json.dumps(function()), flush=True)
        gc.freeze()
    except (AfbError, OSError, MemoryError) as error:
        sys.exit(described(error))


if __name__ == "__main__":
    _main()
