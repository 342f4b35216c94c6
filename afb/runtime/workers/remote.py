"""Work on a dask.distributed cluster that shares our file system.

Each task is a batch of items, which a Dask worker hands to one of our own worker processes. So the work runs just as
it does locally, and gives the same results; and as every item writes whole files or none, a lost batch can be redone.
"""

import io
import logging
import math
import pickle
import time
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import distributed

from afb.errors import AfbError, some_of
from afb.runtime.workers.local import Outcomes, run_locally
from afb.version import __version__

_CONNECTING_S = 10
_WITHOUT_WORKERS_S = 30
_POLL_S = 0.25
_BATCHES_A_THREAD = 4  # each batch starts a process, which costs about a second
_LARGEST_BATCH = 200


class _PathCollector(pickle.Pickler):
    """Finds every path that a job carries."""

    def __init__(self) -> None:
        super().__init__(io.BytesIO())
        self.paths: set[Path] = set()

    def reducer_override(self, value: object) -> Any:
        if isinstance(value, Path):
            self.paths.add(value)
        return NotImplemented


def _version_and_missing(paths: list[str]) -> tuple[str, list[str]]:
    """Return a Dask worker's version of afb, and those of the paths that it cannot see."""
    return __version__, [path for path in paths if not Path(path).exists()]


def _run_batch(job: bytes, items: bytes, folder: str) -> bytes:
    return pickle.dumps(list(run_locally(job, pickle.loads(items), 1, folder)))


class Cluster:
    def __init__(self, address: str) -> None:
        self.address = address
        logging.getLogger("distributed").setLevel(logging.CRITICAL)  # its failures reach the user as ours
        try:
            self._client = distributed.Client(address, timeout=_CONNECTING_S, set_as_default=False)
        except (OSError, ValueError):
            raise AfbError(
                f"cannot reach a Dask scheduler at {address}. Check the address (tcp://HOST:8786), and that it runs."
            ) from None

    def close(self) -> None:
        self._client.close()

    def _thread_count(self) -> int:
        deadline = time.monotonic() + _WITHOUT_WORKERS_S
        while not (count := sum(self._client.nthreads().values())):
            if time.monotonic() > deadline:
                raise AfbError(f"the scheduler at {self.address} has no workers. Start some with `dask worker`.")
            time.sleep(0.5)
        return count

    def _check_workers(self, *parts: object) -> None:
        collector = _PathCollector()
        collector.dump(parts)
        paths = sorted(str(path.absolute()) for path in {Path.cwd(), *collector.paths} if path.exists())
        for worker, answer in self._client.run(_version_and_missing, paths, on_error="return").items():
            if isinstance(answer, OSError):  # it has just died, and will get no work
                continue
            version, missing = (None, []) if isinstance(answer, Exception) else answer
            if version != __version__:
                raise AfbError(f"the Dask worker {worker} does not have afb {__version__}. Install it there.")
            if missing:
                raise AfbError(
                    f"the Dask worker {worker} cannot see {some_of(missing)}. Keep the music, the output and the "
                    "current folder on a file system that every worker mounts at the same path."
                )

    def run(self, function: Callable[[Any], Any], items: Sequence[Any]) -> Outcomes:
        firsts: dict[Any, int] = {}  # the position of each pending batch's first item, by its future
        try:
            size = min(_LARGEST_BATCH, math.ceil(len(items) / (_BATCHES_A_THREAD * self._thread_count())))
            self._check_workers(function, items)
            job = pickle.dumps(function)
            folder = str(Path.cwd())
            for first in range(0, len(items), size):
                batch = pickle.dumps([items[n] for n in range(first, min(len(items), first + size))])
                firsts[self._client.submit(_run_batch, job, batch, folder, pure=False)] = first
            while firsts:
                if not (done := [future for future in firsts if future.done()]):
                    self._thread_count()  # refuses if every worker has gone for good
                    time.sleep(_POLL_S)
                for future in done:
                    outcomes = pickle.loads(future.result())
                    first = firsts.pop(future)
                    yield from ((first + position, outcome) for position, outcome in outcomes)
        except AfbError:
            raise
        except Exception as error:  # Dask has many kinds of error for a lost worker or scheduler
            raise AfbError(
                f"the cluster at {self.address} failed ({type(error).__name__}: {error}). Check that it runs and has "
                "afb installed, then run the same command again to finish."
            ) from error
        finally:
            for future in firsts:
                future.release()
