"""Worker processes on this machine.

Workers are fresh interpreters rather than children of `multiprocessing`, which would import the caller's script again,
would outlive a killed parent, and cannot be started by a Dask worker. Each leads its own process group, so Ctrl-C
reaches only the caller, and stopping a worker stops its FFmpeg too.
"""

import math
import operator
import os
import pickle
import queue
import signal
import subprocess
import sys
import threading
import time
import traceback
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing, suppress
from typing import Any, NamedTuple, TypeVar

from afb.errors import AfbError, notices, warnings_collected
from afb.runtime.starting import collect_garbage_less_often

Item = TypeVar("Item")

# A worker among others has one core, so its libraries must not start a thread for every core.
_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
# glibc otherwise returns each large array to the system, and pays for its pages again with the next one.
_KEEP_MEMORY = {"MALLOC_MMAP_THRESHOLD_": str(32 * 2**20), "MALLOC_TRIM_THRESHOLD_": str(128 * 2**20)}
_WORKER_PROGRAM = "import sys; sys.path[:] = sys.argv[1:]; from afb.runtime.workers.local import serve; serve()"
_DIED = (
    "a worker process died, perhaps for lack of memory. Run the same command again to finish, with fewer --threads if "
    "it recurs."
)


class Outcome(NamedTuple):
    """What a worker sends back for one item."""

    value: Any = None
    error: Exception | None = None
    warnings: Sequence[str] = ()

    def result(self, warn: Callable[[str], None] = notices.warning) -> Any:
        """Pass the worker's warnings on, and return its value or raise its error."""
        for message in self.warnings:
            warn(message)
        if self.error:
            raise self.error
        return self.value


def next_item(items: "queue.SimpleQueue[Item]", timeout_s: float | None = None) -> Item:
    """Wait for an item in short steps, since on Windows, Ctrl-C cannot interrupt a wait."""
    deadline = time.monotonic() + (timeout_s or math.inf)
    while (left_s := deadline - time.monotonic()) > 0:
        with suppress(queue.Empty):
            return items.get(timeout=min(0.2, left_s))
    raise TimeoutError


class Pool:
    """Workers that each hold a pickled function, until they are closed. On a cluster they run in `folder`."""

    def __init__(self, function: bytes, size: int, has_all_cores: bool = False, folder: str | None = None) -> None:
        self._workers: list[Any] = []
        self._idle = queue.SimpleQueue[tuple[Any, list[bytes]]]()  # each with the function, until that is sent
        self._is_closed = False
        command = [sys.executable, "-P", "-c", _WORKER_PROGRAM, *map(os.path.abspath, sys.path)]
        for _ in range(size):
            worker = subprocess.Popen(
                [*command, folder] if folder else command,
                cwd=folder,
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                env=_KEEP_MEMORY | os.environ | ({} if has_all_cores else _ONE_THREAD),
                start_new_session=True,
                creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),  # the same on Windows
            )
            self._workers.append(worker)
            self._idle.put((worker, [function]))

    def call(self, item: object) -> Outcome:
        """Wait for a free worker, and then for its outcome. Any thread may call this."""
        worker, unsent = self._idle.get()
        try:
            for message in (*unsent, pickle.dumps(item)):
                pickle.dump(message, worker.stdin)
            worker.stdin.flush()
            return pickle.load(worker.stdout)
        except (EOFError, OSError, pickle.UnpicklingError):
            return Outcome(error=AfbError(_DIED))
        except Exception as error:
            return Outcome(error=error)
        finally:
            self._idle.put((worker, []))

    def map(self, items: Sequence[object], timeout_s: float | None = None) -> Iterator[tuple[int, Outcome]]:
        """Begin the work at once, and return each item's position and outcome, in the order in which they finish."""
        waiting, done = enumerate(items), queue.SimpleQueue[tuple[int, Outcome]]()

        def feed() -> None:
            for position, item in waiting:
                if self._is_closed:
                    return
                done.put((position, self.call(item)))

        for _ in self._workers:
            threading.Thread(target=feed, daemon=True).start()
        return (next_item(done, timeout_s) for _ in items)

    def close(self) -> None:
        self._is_closed = True
        for worker in self._workers:
            _kill_group(worker.pid)
        while self._workers:
            with suppress(OSError), self._workers.pop():  # closes its pipes, and waits for it
                pass


def call_in_worker(function: Callable[[], Any], timeout_s: float | None = None) -> Any:
    """Return the function's result from a fresh local interpreter, which has imported nothing of the user's yet."""
    with closing(Pool(pickle.dumps(operator.call), 1, has_all_cores=True)) as pool:
        ((_, outcome),) = pool.map([function], timeout_s)
    return outcome.result()


def _kill_group(pid: int) -> None:
    """Stop a worker, and all that it started."""
    with suppress(OSError):
        if hasattr(os, "killpg"):
            os.killpg(pid, signal.SIGKILL)
        else:
            kill_descendants(pid)
            os.kill(pid, signal.SIGTERM)  # on Windows, this cannot be caught


def kill_descendants(pid: int) -> None:
    import psutil

    with suppress(psutil.Error):
        for child in psutil.Process(pid).children(recursive=True):
            with suppress(psutil.Error):
                child.kill()


def serve() -> None:
    """Run as a worker: receive a function, then call it on each item until the parent goes away."""
    collect_garbage_less_often()
    requests, answers = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)  # a plug-in's print() must not end up among the answers
    messages = queue.SimpleQueue[bytes]()

    def listen() -> None:
        try:
            while True:
                messages.put(pickle.load(requests))
        finally:
            _kill_group(os.getpgrp() if hasattr(os, "getpgrp") else os.getpid())

    threading.Thread(target=listen, daemon=True).start()
    pickled, function = messages.get(), None
    while item := messages.get():
        warnings: list[str] = []
        try:
            with warnings_collected(warnings):
                function = function or pickle.loads(pickled)
                outcome = Outcome(function(pickle.loads(item)))
        except (AfbError, OSError, MemoryError) as error:
            outcome = Outcome(error=error)
        except Exception:
            outcome = Outcome(error=RuntimeError(f"a worker failed:\n{traceback.format_exc()}"))
        sys.stdout.flush()  # the process is killed once its work is done
        answers.write(pickle.dumps(outcome._replace(warnings=warnings)))
        answers.flush()
