"""Work on a dask.distributed cluster that shares our file system.

Each task is a batch of items, which a Dask worker hands to one of our own worker processes. So the work runs just as
it does locally, and gives the same results; and as every item writes whole files or none, a lost batch can be redone.
"""

import io
import logging
import math
import pickle
import time
from collections.abc import Callable, Generator, Sequence
from contextlib import closing
from pathlib import Path
from typing import Any

from afb.errors import AfbError, some_of
from afb.runtime.workers.local import Outcome, Pool
from afb.version import __version__

_CONNECTING_S = 10
_WITHOUT_WORKERS_S = 30
_POLL_S = 0.25
_BATCHES_A_THREAD = 4  # each batch starts a process, which costs about a second
_LARGEST_BATCH = 200


def connect(address: str) -> Any:
    try:
        import distributed
    except ImportError:
        raise AfbError('a scheduler needs dask.distributed. Install it: pip install "dask[distributed]".') from None
    logging.getLogger("distributed").setLevel(logging.CRITICAL)  # its failures reach the user as ours
    try:
        return distributed.Client(address, timeout=_CONNECTING_S, set_as_default=False)
    except (OSError, ValueError):
        raise AfbError(
            f"cannot reach a Dask scheduler at {address}. Check the address (tcp://HOST:8786), and that it runs."
        ) from None


def map_remotely(
    address: str, function: Callable[[Any], Any], items: Sequence[Any]
) -> Generator[tuple[int, Outcome], None, None]:
    """Yield each item's position and outcome, in the order in which their batches finish."""
    try:
        with closing(connect(address)) as client:
            size = min(_LARGEST_BATCH, math.ceil(len(items) / (_BATCHES_A_THREAD * _thread_count(client))))
            _check_workers(client, (function, items))
            pickled, firsts = pickle.dumps(function), {}  # the position of each pending batch, by its future
            for first in range(0, len(items), size):
                batch = pickle.dumps([items[n] for n in range(first, min(len(items), first + size))])
                firsts[client.submit(_run_batch, pickled, batch, str(Path.cwd()), pure=False)] = first
            while firsts:
                _thread_count(client)  # refuses if every worker has gone for good
                time.sleep(_POLL_S)
                for future in [future for future in firsts if future.done()]:
                    yield from enumerate(pickle.loads(future.result()), firsts.pop(future))
    except AfbError:
        raise
    except Exception as error:  # Dask has many kinds of error for a lost worker or scheduler
        raise AfbError(
            f"the cluster at {address} failed ({type(error).__name__}: {error}). Check that it runs and has afb "
            "installed, then run the same command again to finish."
        ) from error


def _run_batch(function: bytes, items: bytes, folder: str) -> bytes:
    with closing(Pool(function, 1, folder=folder)) as pool:
        return pickle.dumps([pool.call(item) for item in pickle.loads(items)])


def _thread_count(client: Any) -> int:
    deadline = time.monotonic() + _WITHOUT_WORKERS_S
    while not (count := sum(client.nthreads().values())):
        if time.monotonic() > deadline:
            raise AfbError(f"the scheduler at {client.scheduler.address} has no workers. Start some: `dask worker`.")
        time.sleep(_POLL_S)
    return count


def _check_workers(client: Any, work: object) -> None:
    """Refuse workers that have another version of afb, or that cannot see a path which the work carries."""
    paths = {Path.cwd()}

    class PathCollector(pickle.Pickler):
        def persistent_id(self, value: object) -> None:
            if isinstance(value, Path):
                paths.add(value.absolute())

    PathCollector(io.BytesIO()).dump(work)
    existing = sorted(str(path) for path in paths if path.exists())
    for worker, answer in client.run(_version_and_missing, existing, on_error="return").items():
        if isinstance(answer, OSError):  # it has just died, and will get no work
            continue
        if isinstance(answer, Exception) or answer[0] != __version__:
            raise AfbError(f"the Dask worker {worker} does not have afb {__version__}. Install it there.")
        if missing := answer[1]:
            raise AfbError(
                f"the Dask worker {worker} cannot see {some_of(missing)}. Keep the music, the output and the "
                "current folder on a file system that every worker mounts at the same path."
            )


def _version_and_missing(paths: list[str]) -> tuple[str, list[str]]:
    return __version__, [path for path in paths if not Path(path).exists()]
