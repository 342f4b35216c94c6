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


def total_usage(usages: Sequence[Usage]) -> Usage:
    wall_s, cpu_s, peak_memory_bytes = zip(*usages, strict=True)
    return Usage(round(sum(wall_s), 3), round(sum(cpu_s), 3), max(peak_memory_bytes))


class SystemFailed(AfbError):
    """A matcher crashed, ran out of time or wrote nonsense."""


@dataclass(frozen=True)
class Launch:
    """Commands to run in turn, with their output in `log_stem`.stdout and .stderr. The first to fail ends the launch.

    With `outputs`, each command's results go to a file of its own instead, if it succeeds, and the others go on if not.
    """

    commands: Sequence[Sequence[str]]
    log_stem: Path
    timeout_s: float | None = None
    environment: Mapping[str, str] = field(default_factory=dict)  # added to ours
    feed: bytes = b""  # for standard input
    outputs: Sequence[Path] = ()
    results_on_stderr: bool = False
    pause_s: float = 0  # between two commands; it does not count as their time
    secrets: Sequence[str] = field(default=(), repr=False)  # texts that no log may keep

    @property
    def stdout(self) -> Path:
        return self.log_stem.with_suffix(".stdout")

    @property
    def stderr(self) -> Path:
        return self.log_stem.with_suffix(".stderr")

    def __call__(self) -> tuple[Usage, dict[Path, str]]:
        """Return what the commands used, and why any of the `outputs` is missing."""
        started = time.monotonic()
        cpu_before_s = _children_cpu_s()
        meter, errors = _Meter(), {}
        self.stdout.write_bytes(b"")
        for number, command in enumerate(self.commands):
            if number:
                time.sleep(self.pause_s)
                started += self.pause_s
            status = self._run(command, "ab" if number and not self.outputs else "wb", started, meter)
            failure = status and self._failure(
                f"was killed by signal {-status}" if status < 0 else f"ended with status {status}"
            )
            if failure and not self.outputs:
                raise failure
            if failure:
                errors[self.outputs[number]] = str(failure)
            elif self.outputs:
                (self.stderr if self.results_on_stderr else self.stdout).replace(self.outputs[number])
        # The system's count is exact, but is always 0 on Windows, and misses children that no one waited for.
        cpu_s = max(_children_cpu_s() - cpu_before_s, sum(meter.cpu_s.values()))
        wall_s = time.monotonic() - started
        return Usage(round(wall_s, 3), round(cpu_s, 3), max(meter.peak_bytes, _largest_child_bytes())), errors

    def _run(self, command: Sequence[str], log_mode: str, started: float, meter: "_Meter") -> int:
        with self.stdout.open(log_mode) as stdout, self.stderr.open(log_mode) as stderr:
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
        if not self.results_on_stderr and command is self.commands[-1]:
            self._hide_secrets(self.stderr)
        return process.returncode

    def _hide_secrets(self, log: Path) -> None:
        if self.secrets:
            text = log.read_text("utf-8", "surrogateescape")
            log.write_text(without_secrets(text, self.secrets), "utf-8", "surrogateescape")

    def _watch(self, process: "subprocess.Popen[bytes]", started: float, meter: "_Meter") -> None:
        while process.poll() is None:
            meter.read(process.pid)
            if self.timeout_s and time.monotonic() - started > self.timeout_s:
                kill_tree(process)
                raise self._failure(f"timed out after {self.timeout_s:g} s")
            with contextlib.suppress(subprocess.TimeoutExpired):
                process.wait(_POLL_S)

    def _failure(self, what: str) -> SystemFailed:
        self._hide_secrets(self.stdout)
        self._hide_secrets(self.stderr)
        with self.stderr.open("rb") as file:
            file.seek(max(0, file.seek(0, os.SEEK_END) - _STDERR_TAIL_BYTES))
            tail = file.read().decode(errors="replace").replace("\r", "\n").strip()
        if tail and self.outputs:  # one of perhaps many
            return SystemFailed(f"{what}: {tail.splitlines()[-1]}")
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


def without_secrets(text: str, secrets: Sequence[str]) -> str:
    for secret in sorted(secrets, key=len, reverse=True):
        text = text.replace(secret, "[hidden]")
    return text


def run_measured(launch: Launch) -> tuple[Usage, dict[Path, str]]:
    """Run the commands under a worker that has no other children and ends them if afb dies."""
    return call_in_worker(replace(launch, environment={**os.environ, **launch.environment}))
