"""What a fingerprinter hands to the index, and the error for what cannot be used."""

import sys
from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np


class FingerprinterError(Exception):
    """A bad setting, or an index that cannot be used. The message names the cause and the remedy."""


@dataclass(frozen=True)
class Fingerprint:
    """What the index keeps of one track.

    Each hash (32 bits) occurs at a frame, and may carry 16 bits of details. `arrays` are stored whole, for systems
    that verify their candidates. All this is checked as it enters an index, so a query's may hold anything.
    """

    hashes: np.ndarray
    frames: np.ndarray
    details: np.ndarray | None = None
    arrays: Mapping[str, np.ndarray] = field(default_factory=dict)

    def __post_init__(self) -> None:
        caller = sys._getframe(2)  # past __init__
        while caller.f_back and caller.f_globals.get("__name__") == "dataclasses":  # past replace()
            caller = caller.f_back
        if not caller.f_globals.get("__name__", "").startswith("fingerprinters."):
            object.__setattr__(self, "_origin", f"{caller.f_code.co_filename}, line {caller.f_lineno}")


def origin_of(fingerprint: Fingerprint) -> str:
    """Return the file and line at which a plug-in made the fingerprint, or "" for a built-in system's."""
    return getattr(fingerprint, "_origin", "")
