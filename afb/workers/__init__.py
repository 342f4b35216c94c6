"""The one place where work is spread: over this machine's cores, or over a Dask cluster."""

import contextlib
import os
import pickle
import sys
from collections.abc import Callable, Iterator, Sequence
from contextvars import ContextVar
from typing import TYPE_CHECKING, TypeVar

from afb.errors import AfbError, UnreadableAudio, notices
from afb.workers.local import run_locally

if TYPE_CHECKING:
    from afb.workers.remote import Cluster

Item = TypeVar("Item")
Result = TypeVar("Result")

_CLUSTER: "ContextVar[Cluster | None]" = ContextVar("cluster", default=None)


@contextlib.contextmanager
def cluster(scheduler: str) -> Iterator[None]:
    """Within this block, work goes to the dask.distributed scheduler at this address. Its workers need our files."""
    try:
        from afb.workers.remote import Cluster
    except ImportError:
        raise AfbError('a scheduler needs dask.distributed. Install it: pip install "dask[distributed]".') from None
    with contextlib.closing(Cluster(scheduler)) as connected:
        token = _CLUSTER.set(connected)
        try:
            yield
        finally:
            _CLUSTER.reset(token)


def scheduler_address() -> str | None:
    return connected.address if (connected := _CLUSTER.get()) else None


def core_count() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def spread(
    function: Callable[[Item], Result],
    items: Sequence[Item],
    *,
    threads: int | None,
    label: str,
    skipped: list[str] | None = None,
) -> Iterator[tuple[Item, Result]]:
    """Yield each item with its result, in the order in which they finish.

    The function is sent to each worker once, so it may carry large shared arguments. An error in a worker is
    raised here; but given `skipped`, unreadable audio is only announced and added to that list.
    """
    from tqdm import tqdm

    if threads is not None and threads < 1:
        raise AfbError(f"--threads is {threads}. Give 1 or more, or leave it out to use every core.")
    if not items:
        return
    on_terminal = sys.stderr.isatty()
    if connected := _CLUSTER.get():
        outcomes = connected.run(function, items)
    else:
        outcomes = run_locally(pickle.dumps(function), items, min(threads or core_count(), len(items)))
    progress = tqdm(
        desc=label,
        total=len(items),
        leave=False,
        mininterval=0.2 if on_terminal else 10,
        delay=0.5 if on_terminal else 10,
        unit="",
    )
    with contextlib.closing(outcomes), progress:
        for position, succeeded, value in outcomes:
            progress.update()
            if succeeded:
                yield items[position], value
            elif skipped is not None and isinstance(value, UnreadableAudio):
                progress.clear()
                notices.warning(f"skipped {value}")
                skipped.append(str(value))
            else:
                raise value
