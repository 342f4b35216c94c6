"""The one place where work is spread: over this machine's cores, or over a Dask cluster."""

import os
import pickle
import sys
import time
from collections.abc import Callable, Iterable, Iterator, Sequence, Sized
from contextlib import ExitStack, closing, contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from pathlib import Path
from typing import TypeVar

from afb.errors import AfbError, UnreadableAudio, notices
from afb.runtime.workers.local import Outcome, Pool
from afb.runtime.workers.remote import connect, map_remotely

Item = TypeVar("Item")
Result = TypeVar("Result")

_SCHEDULER = ContextVar[str | None]("scheduler", default=None)
_LOG_INTERVAL_S = 30
_BAR_FORMAT = "{l_bar}{bar}| {remaining} left"


@contextmanager
def cluster(scheduler: str) -> Iterator[None]:
    """Within this block, work goes to a dask.distributed scheduler. Its workers need our files.

    Args:
        scheduler: Such as `tcp://head:8786`.

    Example:
        >>> with afb.cluster("tcp://head:8786"):
        ...     afb.index("music", "index")
    """
    connect(scheduler).close()
    token = _SCHEDULER.set(scheduler)
    try:
        yield
    finally:
        _SCHEDULER.reset(token)


def core_count() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@dataclass
class Job:
    """How one command does its work, and what it had to leave out. It is passed from each step to the next."""

    threads: int | None = None
    timeout_s: float | None = None  # for each step of a system under test
    fresh: bool = False  # reuse nothing from earlier runs
    resume: bool = False  # reuse even the work of plug-ins and programs that do not declare the files they read
    scheduler: str | None = field(default_factory=_SCHEDULER.get)
    skipped: list[str] = field(default_factory=list)
    warnings: dict[str, None] = field(default_factory=dict)  # in order, each once
    reused: set[str] = field(default_factory=set)  # what the user has been told of
    # The cache folders that this run has opened, by their keys, and whether each is from an earlier run.
    cache_dirs: dict[tuple[Path, str], bool] = field(default_factory=dict)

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

    def skip(self, message: str) -> None:
        if message not in self.skipped:
            self.skipped.append(message)
            notices.warning(f"skipped {message}")

    def check_any_read(self, results: Sized, noun: str) -> None:
        """Refuse to go on if every file had to be skipped."""
        if not len(results):
            raise AfbError(f"none of the {noun} could be read. {' '.join(self.skipped[-1:])}")

    def replay(self, warnings: Iterable[str], skipped: Iterable[str] = ()) -> None:
        """Report the messages of work that another process or an earlier run has done."""
        for message in warnings:
            self.warn(message)
        for message in skipped:
            self.skip(message)

    def map(
        self,
        function: Callable[[Item], Result],
        items: Sequence[Item],
        label: str,
        *,
        size_of: Callable[[Item], float] | None = None,
        skip_unreadable: bool = False,
        is_plug_in: bool = False,
        meanwhile: Callable[[], object] = lambda: None,
    ) -> Iterator[tuple[Item, Result]]:
        """Yield each item with its result, in the order in which they finish.

        The function is sent to each worker once, so it may carry large shared arguments. A worker's warnings and
        errors are passed on here. With one thread, a plug-in's libraries may use every core. With `size_of`, the
        largest items go first, so that no core is left to finish alone. This process calls `meanwhile` as they work.
        """
        sizes = [max(1, size_of(item)) if size_of else 1 for item in items]
        order = sorted(range(len(items)), key=sizes.__getitem__, reverse=True)
        items, sizes = [items[position] for position in order], [sizes[position] for position in order]
        outcomes: Iterable[tuple[int, Outcome]]
        with ExitStack() as stack:
            if self.scheduler and items:
                outcomes = stack.enter_context(closing(map_remotely(self.scheduler, function, items)))
            else:
                pool = Pool(pickle.dumps(function), min(self.cores, len(items)), is_plug_in and self.threads == 1)
                outcomes = stack.enter_context(closing(pool)).map(items)
            meanwhile()
            for position, outcome in _with_progress(outcomes, label, sizes):
                if skip_unreadable and isinstance(outcome.error, UnreadableAudio):
                    self.replay(outcome.warnings, [str(outcome.error)])
                else:
                    yield items[position], outcome.result(self.warn)


def _with_progress(
    outcomes: Iterable[tuple[int, Outcome]], label: str, sizes: Sequence[float]
) -> Iterator[tuple[int, Outcome]]:
    """Pass the outcomes on, and show how far the work is: as a bar on a terminal, or now and then in a log."""
    total_size, done_size = sum(sizes), 0.0
    if sys.stderr.isatty():
        from tqdm import tqdm

        with tqdm(desc=label, total=total_size, leave=False, delay=0.5, bar_format=_BAR_FORMAT) as bar:
            for position, outcome in outcomes:
                bar.update(sizes[position])
                if outcome.warnings or outcome.error:
                    bar.clear()  # to make room for the message
                yield position, outcome
        return
    started_at = logged_at = time.monotonic()
    for done, (position, outcome) in enumerate(outcomes, 1):
        done_size += sizes[position]
        if time.monotonic() - logged_at > _LOG_INTERVAL_S:
            logged_at = time.monotonic()
            left_s = (logged_at - started_at) / done_size * (total_size - done_size)
            left = f"{left_s:.0f} s" if left_s < 90 else f"{left_s / 60:,.0f} min"
            notices.progress(f"{label}: {done:,} of {len(sizes):,}, about {left} left")
        yield position, outcome
