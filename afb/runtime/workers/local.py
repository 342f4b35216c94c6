"""Worker processes on this machine.

Workers are fresh interpreters rather than `multiprocessing` children: those would import the caller's script
again, and would outlive a killed parent. Each leads its own process group, so stopping it stops its FFmpeg too.
"""

import contextlib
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
from collections.abc import Callable, Generator, Iterator, Sequence
from functools import partial
from typing import IO, Any, NamedTuple

from afb.errors import AfbError, notices, warnings_collected
from afb.runtime.starting import collect_garbage_less_often


class Outcome(NamedTuple):
    """What a worker sends back for one item."""

    value: Any = None
    error: Exception | None = None
    warnings: Sequence[str] = ()

    def result(self) -> Any:
        if self.error:
            raise self.error
        return self.value


Outcomes = Generator[tuple[int, Outcome], None, None]  # each with its item's position

# A worker among others has one core, so its libraries must not start a thread for every core.
_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
# glibc otherwise returns each large array to the system, and pays for its pages again with the next one.
_KEEP_MEMORY = {"MALLOC_MMAP_THRESHOLD_": str(32 * 2**20), "MALLOC_TRIM_THRESHOLD_": str(128 * 2**20)}
# For `Popen`: Ctrl-C then reaches only us, and we stop the process in good order.
OWN_PROCESS_GROUP: dict[str, Any] = {"start_new_session": True}
if sys.platform == "win32":
    OWN_PROCESS_GROUP = {"creationflags": subprocess.CREATE_NEW_PROCESS_GROUP}
_INTERRUPT_POLL_S = 0.2
_WORKER_PROGRAM = "import sys; sys.path[:] = sys.argv[1:]; from afb.runtime.workers.local import serve; serve()"


def start_worker(folder: str | None, has_all_cores: bool) -> "subprocess.Popen[bytes]":
    return subprocess.Popen(
        [sys.executable, "-P", "-c", _WORKER_PROGRAM, *map(os.path.abspath, sys.path), *filter(None, [folder])],
        cwd=folder,
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        env=_KEEP_MEMORY | os.environ | ({} if has_all_cores else _ONE_THREAD),
        **OWN_PROCESS_GROUP,
    )


class _Task(NamedTuple):
    item: Any
    on_done: Callable[[Outcome], None]


class Pool:
    """Workers that call the pickled function `job` on each submitted item, until they are closed.

    On a cluster they run in `folder`, and can import from it.
    """

    def __init__(self, job: bytes, worker_count: int, folder: str | None = None, has_all_cores: bool = False) -> None:
        self._job = job
        self._tasks = queue.SimpleQueue[_Task | None]()  # None stops a feeder
        self._workers: list[tuple[subprocess.Popen[bytes], threading.Thread]] = []
        try:
            for _ in range(worker_count):
                worker = start_worker(folder, has_all_cores)
                feeder = threading.Thread(target=self._feed, args=(worker,), daemon=True)
                self._workers.append((worker, feeder))
                feeder.start()
        except BaseException:
            self.close()
            raise

    def submit(self, item: Any, on_done: Callable[[Outcome], None]) -> None:
        """Give the item to the next free worker. Another thread then calls `on_done` with its outcome."""
        self._tasks.put(_Task(item, on_done))

    def _feed(self, worker: "subprocess.Popen[bytes]") -> None:
        assert worker.stdin and worker.stdout
        with contextlib.suppress(OSError):  # a dead worker is reported with its first task
            _send(worker.stdin, self._job)
        while task := self._tasks.get():
            try:
                _send(worker.stdin, pickle.dumps(task.item))
                task.on_done(pickle.load(worker.stdout))
            except (EOFError, OSError, pickle.UnpicklingError):
                message = "a worker process died, perhaps for lack of memory. Run the same command again to finish"
                task.on_done(Outcome(error=AfbError(f"{message}, with fewer --threads if it recurs.")))
                return
            except Exception as error:
                task.on_done(Outcome(error=error))
                return

    def close(self) -> None:
        for worker, _ in self._workers:
            _kill_group(worker)
            self._tasks.put(None)
        for worker, feeder in self._workers:
            if feeder.is_alive():
                feeder.join()
            with contextlib.suppress(OSError), worker:  # closes the pipes and waits
                pass
        self._workers = []


def run_locally(
    job: bytes,
    items: Sequence[Any],
    worker_count: int,
    folder: str | None = None,
    has_all_cores: bool = False,
    timeout_s: float | None = None,
) -> Outcomes:
    """Yield the outcome of the pickled function `job` for each item, in the order in which they finish."""
    outcomes = queue.SimpleQueue[tuple[int, Outcome]]()

    def note(position: int, outcome: Outcome) -> None:
        outcomes.put((position, outcome))

    with contextlib.closing(Pool(job, worker_count, folder, has_all_cores)) as pool:
        for position, item in enumerate(items):
            pool.submit(item, partial(note, position))
        for _ in items:
            yield _next_outcome(outcomes, time.monotonic() + (timeout_s or math.inf))


def _next_outcome(outcomes: "queue.SimpleQueue[tuple[int, Outcome]]", deadline: float) -> tuple[int, Outcome]:
    """Wait in short steps, since on Windows, Ctrl-C cannot interrupt a wait that has no time limit."""
    while time.monotonic() < deadline:
        with contextlib.suppress(queue.Empty):
            return outcomes.get(timeout=_INTERRUPT_POLL_S)
    raise TimeoutError


def call_in_worker(function: Callable[[], Any], timeout_s: float | None = None) -> Any:
    """Return the function's result from a fresh local interpreter, which has imported nothing of the user's yet."""
    ((_, outcome),) = run_locally(pickle.dumps(operator.call), [function], 1, has_all_cores=True, timeout_s=timeout_s)
    for message in outcome.warnings:
        notices.warning(message)
    return outcome.result()


@contextlib.contextmanager
def running_beside(function: Callable[[], object]) -> Iterator[None]:
    """Call the function in a worker while the block runs, and then wait for it. An error in the block stops it."""
    outcomes = queue.SimpleQueue[tuple[int, Outcome]]()
    with contextlib.closing(Pool(pickle.dumps(operator.call), 1)) as pool:
        pool.submit(function, lambda outcome: outcomes.put((0, outcome)))
        yield
        _, outcome = _next_outcome(outcomes, math.inf)
        outcome.result()


def _kill_group(process: "subprocess.Popen[bytes]") -> None:
    """Stop a process that leads its own group, and all that it started."""
    with contextlib.suppress(ProcessLookupError, PermissionError):
        if hasattr(os, "killpg"):
            os.killpg(process.pid, signal.SIGKILL)
        else:
            kill_tree(process)


def kill_descendants(pid: int) -> None:
    import psutil

    with contextlib.suppress(psutil.Error):
        for child in psutil.Process(pid).children(recursive=True):
            with contextlib.suppress(psutil.Error):
                child.kill()


def kill_tree(process: "subprocess.Popen[bytes]") -> None:
    """Stop a process that shares our group, and all that it started."""
    kill_descendants(process.pid)
    process.kill()


def _send(stream: IO[bytes], message: bytes) -> None:
    stream.write(len(message).to_bytes(8, "little") + message)
    stream.flush()


def serve() -> None:
    """Run as a worker: receive a function, then call it on each item until the parent goes away."""
    collect_garbage_less_often()
    requests, answers = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)  # a plug-in's print() must not end up among the answers
    messages: queue.SimpleQueue[bytes] = queue.SimpleQueue()

    def listen() -> None:
        while size := int.from_bytes(requests.read(8), "little"):
            messages.put(requests.read(size))
        if hasattr(os, "killpg"):
            os.killpg(0, signal.SIGKILL)
        kill_descendants(os.getpid())
        os._exit(1)

    threading.Thread(target=listen, daemon=True).start()
    job = messages.get()
    function = None
    while True:
        item = messages.get()
        warnings: list[str] = []
        try:
            with warnings_collected(warnings):
                function = function or pickle.loads(job)
                outcome = Outcome(function(pickle.loads(item)))
        except (AfbError, OSError, MemoryError) as error:
            outcome = Outcome(error=error)
        except Exception:
            outcome = Outcome(error=RuntimeError(f"a worker failed:\n{traceback.format_exc()}"))
        answers.write(pickle.dumps(outcome._replace(warnings=warnings)))
        answers.flush()
