"""Run a matcher's command, and measure what it uses."""

import contextlib
import os
import pickle
import subprocess
import sys
import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import psutil

from afb.errors import AfbError
from afb.workers.local import kill_tree, run_locally

_MEMORY_POLL_S = 0.1
_STDERR_TAIL_BYTES = 2000


class Usage(NamedTuple):
    """Of a command and all its children. Memory that they share counts once for each."""

    wall_s: float
    cpu_s: float
    peak_memory_bytes: int


class SystemFailed(AfbError):
    """A matcher crashed, ran out of time or wrote nonsense."""


@dataclass(frozen=True)
class _Launch:
    commands: Sequence[Sequence[str]]
    stdout: Path
    stderr: Path
    timeout_s: float | None
    good_statuses: tuple[int, ...]
    environment: dict[str, str]

    def __call__(self, _: None) -> Usage:
        started, cpu_before, peak_bytes = time.monotonic(), os.times(), 0
        with self.stdout.open("wb") as stdout, self.stderr.open("wb") as stderr:
            for command in self.commands:
                try:
                    process = subprocess.Popen(command, stdout=stdout, stderr=stderr, env=self.environment)
                except OSError as error:
                    raise SystemFailed(
                        f"cannot start {command[0]}: {error.strerror}. Install it, or correct the command."
                    ) from None
                peak_bytes = max(peak_bytes, self._watch(process, started))
                if process.returncode not in self.good_statuses:
                    code = process.returncode
                    raise self._failure(f"was killed by signal {-code}" if code < 0 else f"ended with status {code}")
        cpu_s = sum(os.times()[2:4]) - sum(cpu_before[2:4])
        return Usage(round(time.monotonic() - started, 3), round(cpu_s, 3), max(peak_bytes, _largest_child_bytes()))

    def _watch(self, process: "subprocess.Popen[bytes]", started: float) -> int:
        peak_bytes = 0
        while process.poll() is None:
            with contextlib.suppress(psutil.Error):
                root = psutil.Process(process.pid)
                peak_bytes = max(peak_bytes, sum(p.memory_info().rss for p in [root, *root.children(recursive=True)]))
            if self.timeout_s and time.monotonic() - started > self.timeout_s:
                kill_tree(process)
                raise self._failure(f"timed out after {self.timeout_s:g} s")
            with contextlib.suppress(subprocess.TimeoutExpired):
                process.wait(_MEMORY_POLL_S)
        return peak_bytes

    def _failure(self, what: str) -> SystemFailed:
        with self.stderr.open("rb") as file:
            file.seek(max(0, file.seek(0, os.SEEK_END) - _STDERR_TAIL_BYTES))
            tail = file.read().decode(errors="replace").replace("\r", "\n").strip()
        return SystemFailed(f"{what}. The end of its stderr:\n{tail}" if tail else f"{what}, and wrote no stderr.")


def _largest_child_bytes() -> int:
    """Catches a peak that fell between two polls."""
    if sys.platform == "win32":
        return 0
    import resource

    return resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss * (1 if sys.platform == "darwin" else 1024)


def run_measured(
    commands: Sequence[Sequence[str]],
    log_stem: Path,
    timeout_s: float | None,
    good_statuses: tuple[int, ...] = (0,),
    environment: Mapping[str, str] | None = None,
) -> Usage:
    """Run the commands in turn, with their output in `log_stem`.stdout and .stderr.

    They run under a worker, which takes them down with it if afb is killed, and whose only children they are.
    """
    logs = log_stem.with_suffix(".stdout"), log_stem.with_suffix(".stderr")
    launch = _Launch(commands, *logs, timeout_s, good_statuses, {**os.environ, **(environment or {})})
    ((_, succeeded, outcome),) = run_locally(pickle.dumps(launch), [None], 1)
    if not succeeded:
        raise outcome
    return outcome
