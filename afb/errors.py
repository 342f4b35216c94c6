"""How afb tells its user that something is wrong, or worth knowing."""

import logging
from collections.abc import Iterable

notices = logging.getLogger("afb")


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
