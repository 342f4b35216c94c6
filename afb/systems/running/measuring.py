"""Run a matcher's command, measure what it uses, and describe the machine."""

import contextlib
import os
import platform
import subprocess
import sys
import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import NamedTuple

import psutil

from afb.errors import AfbError
from afb.runtime import ffmpeg as runner
from afb.runtime.workers import core_count
from afb.runtime.workers.local import call_in_worker, kill_tree
from afb.version import __version__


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


_POLL_S = 0.1
_STDERR_TAIL_BYTES = 2000


class Usage(NamedTuple):
    """The resources that a command and all its children used. Memory that they share counts once for each."""

    wall_s: float
    cpu_s: float
    peak_memory_bytes: int


class SystemFailed(AfbError):
    """A matcher crashed, ran out of time or wrote nonsense."""


@dataclass(frozen=True)
class Launch:
    """Commands to run in turn, with their output in `log_stem`.stdout and .stderr."""

    commands: Sequence[Sequence[str]]
    log_stem: Path
    timeout_s: float | None = None
    environment: Mapping[str, str] = field(default_factory=dict)  # added to ours
    feed: bytes = b""  # for standard input

    @property
    def stdout(self) -> Path:
        return self.log_stem.with_suffix(".stdout")

    @property
    def stderr(self) -> Path:
        return self.log_stem.with_suffix(".stderr")

    def __call__(self) -> Usage:
        started = time.monotonic()
        cpu_before_s = _children_cpu_s()
        meter = _Meter()
        with self.stdout.open("wb") as stdout, self.stderr.open("wb") as stderr:
            for command in self.commands:
                try:
                    process = subprocess.Popen(
                        command, stdin=subprocess.PIPE, stdout=stdout, stderr=stderr, env=self.environment
                    )
                except OSError as error:
                    raise SystemFailed(
                        f"cannot start {command[0]}: {error.strerror}. Install it, or correct the command."
                    ) from None
                assert process.stdin
                with contextlib.suppress(OSError), process.stdin:
                    process.stdin.write(self.feed)
                self._watch(process, started, meter)
                if code := process.returncode:
                    raise self._failure(f"was killed by signal {-code}" if code < 0 else f"ended with status {code}")
        # The system's count is exact, but is always 0 on Windows, and misses children that no one waited for.
        cpu_s = max(_children_cpu_s() - cpu_before_s, sum(meter.cpu_s.values()))
        wall_s = time.monotonic() - started
        return Usage(round(wall_s, 3), round(cpu_s, 3), max(meter.peak_bytes, _largest_child_bytes()))

    def _watch(self, process: "subprocess.Popen[bytes]", started: float, meter: "_Meter") -> None:
        while process.poll() is None:
            meter.read(process.pid)
            if self.timeout_s and time.monotonic() - started > self.timeout_s:
                kill_tree(process)
                raise self._failure(f"timed out after {self.timeout_s:g} s")
            with contextlib.suppress(subprocess.TimeoutExpired):
                process.wait(_POLL_S)

    def _failure(self, what: str) -> SystemFailed:
        with self.stderr.open("rb") as file:
            file.seek(max(0, file.seek(0, os.SEEK_END) - _STDERR_TAIL_BYTES))
            tail = file.read().decode(errors="replace").replace("\r", "\n").strip()
        return SystemFailed(f"{what}. The end of its stderr:\n{tail}" if tail else f"{what}, and wrote no stderr.")


@dataclass
class _Meter:
    peak_bytes: int = 0
    cpu_s: dict[int, float] = field(default_factory=dict)  # by process

    def read(self, pid: int) -> None:
        family = []
        total_bytes = 0
        with contextlib.suppress(psutil.Error):
            family = [psutil.Process(pid), *psutil.Process(pid).children(recursive=True)]
        for member in family:
            with contextlib.suppress(psutil.Error):
                # Until it has started its program, a new child shows all its parent's memory as its own.
                if member.pid == pid or member.pid in self.cpu_s:
                    total_bytes += member.memory_info().rss
                times = member.cpu_times()
                self.cpu_s[member.pid] = times.user + times.system
        self.peak_bytes = max(self.peak_bytes, total_bytes)


def _children_cpu_s() -> float:
    times = os.times()
    return times.children_user + times.children_system


def _largest_child_bytes() -> int:
    """Return the peak memory of the largest finished child, which catches a peak that fell between two polls."""
    if sys.platform == "win32":
        return 0
    import resource

    return resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss * (1 if sys.platform == "darwin" else 1024)


def run_measured(launch: Launch) -> Usage:
    """Run the commands and return their usage, under a worker that has no other children and ends them if afb dies."""
    return call_in_worker(replace(launch, environment={**os.environ, **launch.environment}))
