"""Commands and workers as copies of the test process, which has the libraries loaded already.

Starting interpreters was most of the suite's time. A command that is given an environment, input or limits still
starts real ones throughout.
"""

import os
import signal
import subprocess
import sys
import tempfile
import time
import traceback
from importlib import import_module

from afb import cli
from afb.runtime.workers import local
from afb.systems.running import measuring as running
from afb.systems.running import step

TIMEOUT_S = 300
SLOW_IMPORTS = (
    "scipy.signal",
    "fingerprinters.triad",
    "fingerprinters.baselines.shazam",
    "afb.cli.bench",
    "afb.cli.protocols",
)


def _fork(function, streams):
    """`streams` become the child's first descriptors."""
    for name in SLOW_IMPORTS:
        import_module(name)
    if child := os.fork():
        return child
    status = 99
    try:
        for descriptor, source in enumerate(streams):
            os.dup2(source, descriptor)
        sys.stdin = os.fdopen(0, closefd=False)
        sys.stdout, sys.stderr = (os.fdopen(n, "w", encoding="utf-8", closefd=False) for n in (1, 2))
        signal.alarm(TIMEOUT_S)
        status = function() or 0
    except SystemExit as error:
        status = error.code or 0
        if isinstance(status, str):
            print(status, file=sys.stderr)
            status = 1
    except BaseException:
        traceback.print_exc()
    finally:
        sys.stdout.flush()
        sys.stderr.flush()
        os._exit(status)


def command(arguments, cwd):
    def main():
        os.chdir(cwd or ".")
        return cli.main(arguments)

    with open(os.devnull) as stdin, tempfile.TemporaryFile() as stdout, tempfile.TemporaryFile() as stderr:  # noqa: PTH123
        child = _fork(main, [file.fileno() for file in (stdin, stdout, stderr)])
        status = os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])
        texts = [os.pread(file.fileno(), 2**24, 0).decode(errors="replace") for file in (stdout, stderr)]
    return subprocess.CompletedProcess(arguments, status, *texts)


class Worker:
    """As much of a `Popen` as `run_locally` uses."""

    def __init__(self, folder, has_all_cores):
        requests, answers = os.pipe(), os.pipe()
        self.stdin, self.stdout = os.fdopen(requests[1], "wb"), os.fdopen(answers[0], "rb")

        def serve():
            os.setsid()
            os.chdir(folder or ".")
            self.stdin.close()
            local.serve()

        self.pid = _fork(serve, [requests[0], answers[1]])
        os.close(requests[0])
        os.close(answers[1])

    def __enter__(self):
        return self

    def __exit__(self, *_):
        os.kill(self.pid, signal.SIGKILL)  # it may not lead its own group yet
        os.waitpid(self.pid, 0)
        with self.stdin, self.stdout:
            pass


def _run_step(launch):
    started = time.monotonic()
    with tempfile.TemporaryFile() as stdin, launch.stdout.open("wb") as stdout, launch.stderr.open("wb") as stderr:
        os.pwrite(stdin.fileno(), launch.feed, 0)
        _, status, usage = os.wait4(_fork(step._main, [file.fileno() for file in (stdin, stdout, stderr)]), 0)
    if status:
        raise running.SystemFailed(launch.stderr.read_text())
    return running.Usage(time.monotonic() - started, usage.ru_utime + usage.ru_stime, 1024 * usage.ru_maxrss)


def install():
    local.start_worker, step.run_measured = Worker, _run_step
