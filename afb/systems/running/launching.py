"""Run an outside program's commands, and say why one failed."""

import os
import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from subprocess import DEVNULL, call

from afb.errors import AfbError, warnings_collected
from afb.systems.running.measuring import SystemFailed, Usage, call_measured, total_usage
from afb.systems.running.secrets import Secrets

_STDERR_TAIL_CHARACTERS = 2000
_LONGEST_WAIT_S = 60

Faults = dict[Path, str]  # why each of these answers is missing


@dataclass(frozen=True)
class Launch:
    """Commands to run in turn, with their output in `log_stem`.stdout and .stderr. The first to fail ends the launch.

    With `answers`, each command's results go to a file of its own instead, if it succeeds, and the others go on if not.
    """

    commands: Sequence[Sequence[str]]
    log_stem: Path
    timeout_s: float | None = None
    environment: Mapping[str, str] = field(default_factory=lambda: dict(os.environ))
    secrets: Secrets = field(default_factory=Secrets)
    answers: Sequence[Path] = ()
    results_suffix: str = ".stdout"  # of the log that has the results
    pause_s: float = 0  # between two commands; it does not count as their time

    def log(self, suffix: str) -> Path:
        return self.log_stem.with_suffix(suffix)

    def measured(self) -> tuple[Faults, Usage]:
        """Return why any of the `answers` is missing, and what the commands used."""
        paused_s = self.pause_s * max(0, len(self.commands) - 1)
        try:
            faults, usage = call_measured(self._run_all, self.timeout_s and self.timeout_s + paused_s, is_launcher=True)
        except TimeoutError:
            raise SystemFailed(self._failure(f"timed out after {self.timeout_s:g} s")) from None
        return faults, usage._replace(wall_s=max(0.001, round(usage.wall_s - paused_s, 3)))

    def until_answered(self, retries: int, read: Callable[[Path], object]) -> tuple[Faults, Usage]:
        """Run only the commands whose answers are missing, as the program may be the client of a paid service.

        Those that fail, or whose answer makes `read` raise an `AfbError`, are tried again.
        """
        commands = dict(zip(self.answers, self.commands, strict=True))
        # An interrupted run leaves answers that have not been checked yet.
        faults = {path: "" for path in self.answers if not path.exists() or self._refusal(path, read)}
        usages = [Usage(0.001, 0, 0)]
        for attempt in range(retries + 1):
            if faults:
                time.sleep(min(_LONGEST_WAIT_S, self.pause_s * 2**attempt) if attempt else 0)
                launch = replace(self, commands=[commands[path] for path in faults], answers=list(faults))
                failures, usage = launch.measured()
                usages.append(usage)
                faults = {path: why for path in faults if (why := failures.get(path) or self._refusal(path, read))}
        return faults, total_usage(usages)

    def _refusal(self, answer: Path, read: Callable[[Path], object]) -> str:
        """Set an answer aside if it cannot be read, and return why. To print nothing is to find nothing."""
        try:
            with warnings_collected([]):  # they come when it is read with the others
                if answer.read_bytes().strip():
                    read(answer)
        except AfbError as error:
            refused = answer.replace(answer.with_suffix(".refused"))
            parts = map(self.secrets.hidden_in_text, str(error).split(str(answer)))
            return f"wrote output that cannot be read: {str(refused).join(parts)}"
        return ""

    def _run_all(self) -> Faults:
        faults = {}
        for number, command in enumerate(self.commands):
            time.sleep(self.pause_s if number else 0)
            mode = "ab" if number and not self.answers else "wb"
            with self.log(".stdout").open(mode) as out, self.log(".stderr").open(mode) as err:
                try:
                    status = call(command, stdin=DEVNULL, stdout=out, stderr=err, env=self.environment)
                except OSError as error:
                    program, remedy = self.secrets.hidden_in_text(command[0]), "Install it, or correct the command."
                    raise SystemFailed(f"cannot start {program}: {error.strerror}. {remedy}") from None
            ending = f"was killed by signal {-status}" if status < 0 else f"ended with status {status}"
            if status and not self.answers:
                raise SystemFailed(self._failure(ending))
            if status:
                faults[self.answers[number]] = self._failure(ending)
            elif self.answers:
                self.log(self.results_suffix).replace(self.answers[number])
        return faults

    def _failure(self, ending: str) -> str:
        stderr = self.log(".stderr")
        text = self.secrets.hidden(stderr.read_bytes()).decode(errors="replace") if stderr.exists() else ""
        tail = text[-_STDERR_TAIL_CHARACTERS:].replace("\r", "\n").strip()
        if tail and self.answers:  # one of perhaps many
            return f"{ending}: {tail.splitlines()[-1]}"
        return f"{ending}. The end of its stderr:\n{tail}" if tail else f"{ending}, and wrote no stderr."
