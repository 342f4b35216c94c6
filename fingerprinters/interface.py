"""What every fingerprinter is.

Samples are mono float32 at the system's own rate. A frame is the system's own unit of time.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, ClassVar

import numpy as np

from fingerprinters.errors import FingerprinterError
from fingerprinters.fingerprint import Fingerprint
from fingerprinters.index import Index


@dataclass(frozen=True)
class Segment:
    """A stretch of a query that is a stretch of a reference. `extras` become columns of the matches file."""

    reference_id: str
    reference_begin_s: float
    reference_end_s: float
    query_begin_s: float
    query_end_s: float
    score: float
    extras: Mapping[str, float] = field(default_factory=dict)


class Fingerprinter(ABC):
    """Subclass this as a dataclass. Its fields are its parameters, which `--set` changes and the index records."""

    sample_rate_hz: ClassVar[int]
    # Raise this when stored fingerprints stop being comparable with new ones.
    version: ClassVar[int] = 1
    # The parameters that only affect searching, and so may differ from the index's.
    search_parameters: ClassVar[tuple[str, ...]] = ("min_score",)
    # Files and folders that it reads through compiled code, such as an ONNX model, where afb cannot see that. Naming
    # all of them, or none with (), lets afb reuse its results until one changes.
    files_read: ClassVar[tuple[str, ...] | None] = None
    # What tables and reports call it, instead of `module:Class`.
    display_name: ClassVar[str | None] = None

    @abstractmethod
    def fingerprint(self, samples: np.ndarray) -> Fingerprint:
        """Describe a reference."""

    def analyse(self, samples: np.ndarray) -> Any:
        """Describe a query, for `search`."""
        return self.fingerprint(samples)

    @abstractmethod
    def search(self, query: Any, index: Index) -> list[Segment]:
        """Every stretch of the query that is in the index, and nothing for unknown music."""

    def rank(self, query: Any, index: Index) -> list[Segment]:
        """Candidates for a ranking, which may include ones too weak for `search` to report."""
        return self.search(query, index)

    def require(self, parameter: str, lowest: float, highest: float = math.inf) -> None:
        """For `__post_init__`: refuse a parameter outside its range."""
        value = getattr(self, parameter)
        if not lowest <= value <= highest:
            allowed = f"from {lowest} to {highest}" if highest < math.inf else f"of {lowest} or more"
            raise FingerprinterError(f"{parameter} is {value}. Choose a value {allowed}.")
