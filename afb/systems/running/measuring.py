"""Measure what a system's step uses, and describe the machine."""

import contextlib
import os
import platform
import sys
import threading
import time
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import NamedTuple, TypeVar

import psutil

from afb.errors import AfbError, described
from afb.runtime import ffmpeg as runner
from afb.runtime.workers import core_count
from afb.runtime.workers.local import call_in_worker
from afb.version import __version__

_POLL_S = 0.1
Result = TypeVar("Result")


class Usage(NamedTuple):
    """The resources that a step's processes used. Memory that they share counts once for each."""

    wall_s: float
    cpu_s: float
    peak_memory_bytes: int


class Work(NamedTuple):
    """The resources that one step used, and its messages."""

    usage: Usage
    skipped: Sequence[str] = ()
    warnings: Sequence[str] = ()
    is_complete: bool = True  # or else some queries failed, and may succeed another time


class QueryTime(NamedTuple):
    """The wall time spent on one query. `extraction_s` is NaN where it cannot be told from the search."""

    extraction_s: float
    search_s: float


class SystemFailed(AfbError):
    """A matcher crashed, ran out of time or wrote nonsense. The message is a clause, such as "timed out"."""


def describe_machine() -> dict[str, object]:
    cpu_file = Path("/proc/cpuinfo")
    lines = cpu_file.read_text().splitlines() if cpu_file.exists() else []
    models = (line.partition(":")[2].strip() for line in lines if line.startswith("model name"))
    return {
        "processor": next(models, platform.processor() or platform.machine()),
        "cores": core_count(),
        "memory_gib": round(psutil.virtual_memory().total / 2**30, 1),
        "system": f"{platform.system()} {platform.machine()}",
        "python": platform.python_version(),
        "ffmpeg": runner.version(),
        "afb": __version__,
    }


def total_usage(usages: Sequence[Usage]) -> Usage:
    wall_s, cpu_s, peak_memory_bytes = zip(*usages, strict=True)
    return Usage(round(sum(wall_s), 3), round(sum(cpu_s), 3), max(peak_memory_bytes))


def call_measured(function: Callable[[], Result], timeout_s: float | None, is_launcher: bool) -> tuple[Result, Usage]:
    """Call the function in a worker of its own, which ends its children if afb dies. Return what it used, too.

    If it only launches other programs, the worker's own time and memory do not count. It may raise a `TimeoutError`.
    """
    try:
        return call_in_worker(partial(_measured, function, is_launcher), timeout_s)
    except (SystemFailed, TimeoutError):
        raise
    except (AfbError, OSError, MemoryError, RuntimeError) as error:
        raise SystemFailed(f"stopped: {described(error)}") from None


def _measured(function: Callable[[], Result], is_launcher: bool) -> tuple[Result, Usage]:
    meter, started = _Meter(is_launcher), time.monotonic()
    meter.start()
    result = function()
    wall_s, times = time.monotonic() - started, os.times()
    # The system's count is exact, but is always 0 on Windows, and misses children that no one waited for.
    cpu_s = max(times.children_user + times.children_system, sum(dict(meter.cpu_s).values()))
    cpu_s += 0 if is_launcher else times.user + times.system
    return result, Usage(round(wall_s, 3), round(cpu_s, 3), max(meter.peak_bytes, _largest_child_bytes()))


class _Meter(threading.Thread):
    """Reads the memory and the processor time of this process's descendants, for as long as it lives."""

    def __init__(self, is_launcher: bool) -> None:
        super().__init__(daemon=True)
        self._is_launcher = is_launcher
        self.peak_bytes = 0
        self.cpu_s: dict[int, float] = {}  # by process

    def run(self) -> None:
        while True:
            self.read(psutil.Process())
            time.sleep(_POLL_S)

    def read(self, this: psutil.Process) -> None:
        total_bytes = 0 if self._is_launcher else this.memory_info().rss
        for child in this.children(recursive=True):
            with contextlib.suppress(psutil.Error):
                # Until it has started its program, a new child shows all its parent's memory as its own.
                total_bytes += child.memory_info().rss if child.pid in self.cpu_s else 0
                times = child.cpu_times()
                self.cpu_s[child.pid] = times.user + times.system
        self.peak_bytes = max(self.peak_bytes, total_bytes)


def _largest_child_bytes() -> int:
    """Return the peak memory of the largest finished child, which catches a peak that fell between two polls."""
    if sys.platform == "win32":
        return 0
    import resource

    return resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
