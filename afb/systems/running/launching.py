"""Run an outside program's commands, and keep its secrets out of the logs."""

import os
import subprocess
import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from afb.systems.running.measuring import SystemFailed, TimedOut, Usage, call_measured

_STDERR_TAIL_BYTES = 2000


def without_secrets(text: str, secrets: Sequence[str]) -> str:
    for secret in sorted(secrets, key=len, reverse=True):
        text = text.replace(secret, "[hidden]")
    return text


def hide_secrets(log: Path, secrets: Sequence[str]) -> None:
    if secrets and log.exists():
        text = log.read_text("utf-8", "surrogateescape")
        log.write_text(without_secrets(text, secrets), "utf-8", "surrogateescape")


@dataclass(frozen=True)
class Launch:
    """Commands to run in turn, with their output in `log_stem`.stdout and .stderr. The first to fail ends the launch.

    With `outputs`, each command's results go to a file of its own instead, if it succeeds, and the others go on if not.
    """

    commands: Sequence[Sequence[str]]
    log_stem: Path
    timeout_s: float | None = None
    environment: Mapping[str, str] = field(default_factory=lambda: dict(os.environ))
    secrets: Sequence[str] = field(default=(), repr=False)
    outputs: Sequence[Path] = ()
    results_on_stderr: bool = False
    pause_s: float = 0  # between two commands; it does not count as their time

    def measured(self) -> tuple[dict[Path, str], Usage]:
        """Return why any of the `outputs` is missing, and what the commands used."""
        paused_s = self.pause_s * max(0, len(self.commands) - 1)
        try:
            errors, usage = call_measured(self._run_all, self.timeout_s and self.timeout_s + paused_s, is_launcher=True)
        except TimedOut:
            raise self._failure(f"timed out after {self.timeout_s:g} s") from None
        hide_secrets(self._stdout if self.results_on_stderr else self._stderr, self.secrets)
        return errors, usage._replace(wall_s=max(0.001, round(usage.wall_s - paused_s, 3)))

    @property
    def _stdout(self) -> Path:
        return self.log_stem.with_suffix(".stdout")

    @property
    def _stderr(self) -> Path:
        return self.log_stem.with_suffix(".stderr")

    def _run_all(self) -> dict[Path, str]:
        errors = {}
        for number, command in enumerate(self.commands):
            time.sleep(self.pause_s if number else 0)
            if status := self._run(command, "ab" if number and not self.outputs else "wb"):
                failure = self._failure(
                    f"was killed by signal {-status}" if status < 0 else f"ended with status {status}"
                )
                if not self.outputs:
                    raise failure
                errors[self.outputs[number]] = str(failure)
            elif self.outputs:
                (self._stderr if self.results_on_stderr else self._stdout).replace(self.outputs[number])
        return errors

    def _run(self, command: Sequence[str], log_mode: str) -> int:
        with self._stdout.open(log_mode) as stdout, self._stderr.open(log_mode) as stderr:
            try:
                return subprocess.call(
                    command, stdin=subprocess.DEVNULL, stdout=stdout, stderr=stderr, env=self.environment
                )
            except OSError as error:
                raise SystemFailed(
                    f"cannot start {command[0]}: {error.strerror}. Install it, or correct the command."
                ) from None

    def _failure(self, what: str) -> SystemFailed:
        hide_secrets(self._stdout, self.secrets)
        hide_secrets(self._stderr, self.secrets)
        log = self._stderr.read_bytes() if self._stderr.exists() else b""
        tail = log[-_STDERR_TAIL_BYTES:].decode(errors="replace").replace("\r", "\n").strip()
        if tail and self.outputs:  # one of perhaps many
            return SystemFailed(f"{what}: {tail.splitlines()[-1]}")
        return SystemFailed(f"{what}. The end of its stderr:\n{tail}" if tail else f"{what}, and wrote no stderr.")
