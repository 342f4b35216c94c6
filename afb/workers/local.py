"""Worker processes on this machine.

Workers are fresh interpreters rather than `multiprocessing` children: those would import the caller's script
again, and would outlive a killed parent. Each leads its own process group, so stopping it stops its FFmpeg too.
"""

import contextlib
import os
import pickle
import queue
import signal
import subprocess
import sys
import threading
import traceback
from collections.abc import Generator, Sequence
from typing import IO, Any

from afb.errors import AfbError

# An item's position, whether it succeeded, and its result or its error.
Outcomes = Generator[tuple[int, bool, Any], None, None]

# A worker has one core, so its libraries must not start a thread for every core.
_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
# glibc otherwise returns each large array to the system, and pays for its pages again with the next one.
_KEEP_MEMORY = {"MALLOC_MMAP_THRESHOLD_": str(32 * 2**20), "MALLOC_TRIM_THRESHOLD_": str(128 * 2**20)}
_WORKER_PROGRAM = "import sys; sys.path[:] = sys.argv[1:]; from afb.workers.local import serve; serve()"


def run_locally(job: bytes, items: Sequence[Any], worker_count: int, folder: str | None = None) -> Outcomes:
    """`job` is the pickled function. The workers run in `folder`, and can import from it."""
    waiting = enumerate(items)
    lock = threading.Lock()
    outcomes: queue.SimpleQueue[tuple[int, bool, Any]] = queue.SimpleQueue()

    def feed(worker: "subprocess.Popen[bytes]") -> None:
        assert worker.stdin and worker.stdout
        try:
            _send(worker.stdin, job)
            while True:
                with lock:
                    task = next(waiting, None)
                if task is None:
                    return
                _send(worker.stdin, pickle.dumps(task[1]))
                succeeded, result = pickle.load(worker.stdout)
                outcomes.put((task[0], succeeded, result))
        except (EOFError, OSError, pickle.UnpicklingError):
            message = "a worker process died, perhaps for lack of memory. Run the same command again to finish"
            outcomes.put((-1, False, AfbError(f"{message}, with fewer --threads if it recurs.")))
        except Exception as error:
            outcomes.put((-1, False, error))

    workers = []
    try:
        for number in range(worker_count):
            worker = subprocess.Popen(
                [sys.executable, "-P", "-c", _WORKER_PROGRAM, *map(os.path.abspath, sys.path), *filter(None, [folder])],
                cwd=folder,
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                env=_KEEP_MEMORY | os.environ | _ONE_THREAD,
                start_new_session=True,
            )
            _keep_on_one_core(worker.pid, number, worker_count)
            feeder = threading.Thread(target=feed, args=(worker,), daemon=True)
            workers.append((worker, feeder))
            feeder.start()
        for _ in items:
            yield outcomes.get()
    finally:
        for worker, _ in workers:
            _kill_group(worker)
        for worker, feeder in workers:
            if feeder.is_alive():
                feeder.join()
            with contextlib.suppress(OSError), worker:  # closes the pipes and waits
                pass


def _keep_on_one_core(pid: int, number: int, worker_count: int) -> None:
    """FFmpeg's threads pass each packet on. On one core, taking long turns, a decode costs a third less."""
    if hasattr(os, "sched_setaffinity") and len(cores := sorted(os.sched_getaffinity(0))) == worker_count:
        with contextlib.suppress(OSError):
            os.sched_setaffinity(pid, [cores[number]])
            os.sched_setscheduler(pid, os.SCHED_BATCH, os.sched_param(0))


def _kill_group(process: "subprocess.Popen[bytes]") -> None:
    """Stop a process that leads its own group, and all that it started."""
    with contextlib.suppress(ProcessLookupError, PermissionError):
        if hasattr(os, "killpg"):
            os.killpg(process.pid, signal.SIGKILL)
        else:
            process.kill()


def kill_tree(process: "subprocess.Popen[bytes]") -> None:
    """Stop a process that shares our group, and all that it started."""
    import psutil

    with contextlib.suppress(psutil.Error):
        for child in psutil.Process(process.pid).children(recursive=True):
            with contextlib.suppress(psutil.Error):
                child.kill()
    process.kill()


def _send(stream: IO[bytes], message: bytes) -> None:
    stream.write(len(message).to_bytes(8, "little") + message)
    stream.flush()


def serve() -> None:
    """A worker's life: receive a function, then answer items until the parent goes away."""
    requests, answers = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)  # a plug-in's print() must not end up among the answers
    messages: queue.SimpleQueue[bytes] = queue.SimpleQueue()

    def listen() -> None:
        while size := int.from_bytes(requests.read(8), "little"):
            messages.put(requests.read(size))
        if hasattr(os, "killpg"):
            os.killpg(0, signal.SIGKILL)
        os._exit(1)

    threading.Thread(target=listen, daemon=True).start()
    job, function = messages.get(), None
    while True:
        item = messages.get()
        try:
            function = function or pickle.loads(job)
            answer = pickle.dumps((True, function(pickle.loads(item))))
        except (AfbError, OSError, MemoryError) as error:
            answer = pickle.dumps((False, error))
        except Exception:
            answer = pickle.dumps((False, RuntimeError(f"a worker failed:\n{traceback.format_exc()}")))
        answers.write(answer)
        answers.flush()
