"""The one place where work is spread: over this machine's cores, or over a Dask cluster."""

import contextlib
import os
import pickle
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextvars import ContextVar
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, TypeVar

from afb.errors import AfbError, UnreadableAudio, notices
from afb.runtime.workers.local import run_locally, running_beside
from afb.runtime.workers.progress import Progress

if TYPE_CHECKING:
    from afb.runtime.workers.remote import Cluster


Item = TypeVar("Item")
Result = TypeVar("Result")

_CLUSTER: "ContextVar[Cluster | None]" = ContextVar("cluster", default=None)


@contextlib.contextmanager
def cluster(scheduler: str) -> Iterator[None]:
    """Within this block, work goes to a dask.distributed scheduler. Its workers need our files.

    Args:
        scheduler: Such as `tcp://head:8786`.

    Example:
        >>> with afb.cluster("tcp://head:8786"):
        ...     afb.index("music", "index")
    """
    try:
        from afb.runtime.workers.remote import Cluster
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


@dataclass
class Job:
    """How one command does its work, and what it had to leave out. It is passed from each step to the next."""

    threads: int | None = None
    timeout_s: float | None = None  # for each step of a system under test
    fresh: bool = False  # reuse nothing from earlier runs
    resume: bool = False  # reuse even the work of plug-ins and programs that do not declare the files they read
    skipped: list[str] = field(default_factory=list)
    # The cache folders that this run has opened, by their keys, and whether each is from an earlier run.
    cache_dirs: dict[tuple[Path, str], bool] = field(default_factory=dict)
    warnings: dict[str, None] = field(default_factory=dict)  # in order, each once
    _progress_shown: set[str] = field(default_factory=set)

    def __post_init__(self) -> None:
        if self.fresh and self.resume:
            raise AfbError("--fresh reuses nothing, and --resume all that it can. Leave one out.")
        if self.threads is not None and self.threads < 1:
            raise AfbError(f"--threads is {self.threads}. Give 1 or more, or leave it out to use every core.")
        if self.timeout_s is not None and not self.timeout_s > 0:
            raise AfbError(f"--timeout is {self.timeout_s:g}. Give a number of seconds above 0, or leave it out.")

    @property
    def cores(self) -> int:
        return self.threads or core_count()

    def warn(self, message: str) -> None:
        """Give a warning only once, though several steps may read the same damaged file."""
        if message not in self.warnings:
            self.warnings[message] = None
            notices.warning(message)

    def progress_once(self, message: str) -> None:
        """Show a line of progress, unless this job has shown it before."""
        if message not in self._progress_shown:
            self._progress_shown.add(message)
            notices.progress(message)

    def skip(self, message: str) -> None:
        if message not in self.skipped:
            self.skipped.append(message)
            notices.warning(f"skipped {message}")

    def replay(self, warnings: Iterable[str], skipped: Iterable[str]) -> None:
        """Report the messages of work that another process or an earlier run has done."""
        for message in warnings:
            self.warn(message)
        for message in skipped:
            self.skip(message)

    def meanwhile(self, function: Callable[[], object]) -> contextlib.AbstractContextManager[None]:
        """Return a block during which a spare core, if there is one, calls the function. The block waits for it."""
        return running_beside(function) if self.cores > 1 and not _CLUSTER.get() else contextlib.nullcontext()

    def map(
        self,
        function: Callable[[Item], Result],
        items: Sequence[Item],
        label: str,
        *,
        skip_unreadable: bool = False,
        is_plug_in: bool = False,
    ) -> Iterator[tuple[Item, Result]]:
        """Yield each item with its result, in the order in which they finish.

        The function is sent to each worker once, so it may carry large shared arguments. A worker's warnings and
        errors are passed on here. With one thread, a plug-in's libraries may use every core.
        """
        if not items:
            return
        if connected := _CLUSTER.get():
            outcomes = connected.run(function, items)
        else:
            outcomes = run_locally(
                pickle.dumps(function),
                items,
                min(self.cores, len(items)),
                has_all_cores=is_plug_in and self.threads == 1,
            )
        with contextlib.closing(outcomes), contextlib.closing(Progress(label, len(items))) as progress:
            for position, outcome in outcomes:
                progress.advance(makes_room=bool(outcome.warnings or outcome.error))
                for message in outcome.warnings:
                    self.warn(message)
                if skip_unreadable and isinstance(outcome.error, UnreadableAudio):
                    self.skip(str(outcome.error))
                else:
                    yield items[position], outcome.result()
