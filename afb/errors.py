"""How afb tells its user that something is wrong, or worth knowing."""

import errno
import logging
import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager


class _UnlessLoggingIsSetUp(logging.Handler):
    """Python's own fallback shows warnings only, and would hide from a notebook that results were reused."""

    def emit(self, record: logging.LogRecord) -> None:
        if not logging.getLogger().handlers and notices.handlers == [self]:
            print(f"afb: {record.getMessage()}", file=sys.stderr)


notices = logging.getLogger("afb")
notices.addHandler(_UnlessLoggingIsSetUp())
notices.setLevel(notices.level or logging.INFO)


class AfbError(Exception):
    """A refusal. The message names the cause and the remedy."""


class UnreadableAudio(AfbError):
    """One file cannot be used. Work on the other files goes on."""


def counted(number: int, noun: str, plural: str | None = None) -> str:
    return f"{number:,} {noun if number == 1 else plural or noun + 's'}"


def some_of(names: Iterable[object], limit: int = 3) -> str:
    """A few names for a message, and how many more there are."""
    texts = [str(name) for name in names]
    more = f" and {len(texts) - limit:,} more" if len(texts) > limit else ""
    return ", ".join(texts[:limit]) + more


def described(error: Exception) -> str:
    """With a remedy, also for errors of the operating system."""
    if isinstance(error, MemoryError):
        return "out of memory. Use fewer --threads, or split the input."
    if not isinstance(error, OSError):
        return str(error)
    place = f"{error.filename}: " if error.filename else ""
    if error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
        return f"{place}{error.strerror}. Free some disk space, then run the same command again to finish."
    return f"{place}{error.strerror or error}. Check the path and its permissions."


@contextmanager
def warnings_collected(messages: list[str]) -> Iterator[None]:
    """Within the block, warnings go into the list instead of to the user."""

    def keep(record: logging.LogRecord) -> bool:
        if record.levelno >= logging.WARNING:
            messages.append(record.getMessage())
        return record.levelno < logging.WARNING

    notices.addFilter(keep)
    try:
        yield
    finally:
        notices.removeFilter(keep)
