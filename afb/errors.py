"""How afb tells its user that something is wrong, or worth knowing."""

import errno
import logging
import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

logger = logging.getLogger("afb")
_RECORDS: ContextVar[tuple[list[str], ...]] = ContextVar("records", default=())
_HELD_WARNINGS: ContextVar[list[str] | None] = ContextVar("held_warnings", default=None)


class _UnlessLoggingIsSetUp(logging.Handler):
    """Prints notices until logging is set up.

    Python's own fallback shows warnings only, and would hide from a notebook that results were reused.
    """

    def emit(self, record: logging.LogRecord) -> None:
        if not logging.getLogger().handlers and logger.handlers == [self]:
            print(f"afb: {record.getMessage()}", file=sys.stderr)


logger.addHandler(_UnlessLoggingIsSetUp())
logger.setLevel(logger.level or logging.INFO)


class _Notices:
    """Messages for the user. All but progress may bear on a score, so a report repeats them, whatever is logged."""

    def progress(self, message: str) -> None:
        logger.info(message)

    def info(self, message: str) -> None:
        self._say(logging.INFO, message)

    def warning(self, message: str) -> None:
        if (held := _HELD_WARNINGS.get()) is not None:
            held.append(message)
        else:
            self._say(logging.WARNING, message)

    def _say(self, level: int, message: str) -> None:
        for record in _RECORDS.get():
            if message not in record:
                record.append(message)
        logger.log(level, message)


notices = _Notices()


class AfbError(Exception):
    """A refusal. The message names the cause and the remedy."""


class UnreadableAudio(AfbError):
    """One file cannot be used. Work on the other files goes on."""


def counted(number: int, noun: str, plural: str | None = None) -> str:
    """Return a number with its noun, such as "1 track" or "1,200 tracks"."""
    return f"{number:,} {noun if number == 1 else plural or noun + 's'}"


def some_of(names: Iterable[object], limit: int = 3) -> str:
    """Return the first few names for a message, and how many more there are."""
    texts = [str(name) for name in names]
    more = f" and {len(texts) - limit:,} more" if len(texts) > limit else ""
    return ", ".join(texts[:limit]) + more


def described(error: Exception) -> str:
    """Return an error's message with a remedy, which the operating system's errors lack."""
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
    token = _HELD_WARNINGS.set(messages)
    try:
        yield
    finally:
        _HELD_WARNINGS.reset(token)


@contextmanager
def notices_recorded() -> Iterator[list[str]]:
    """Yield a list that gains each notice that the user gets within the block, once."""
    record: list[str] = []
    token = _RECORDS.set((*_RECORDS.get(), record))
    try:
        yield record
    finally:
        _RECORDS.reset(token)
