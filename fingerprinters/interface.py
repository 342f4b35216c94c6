"""The interface of a fingerprinter, and the segments that it reports.

Samples are mono float32 at the system's own rate. A frame is the system's own unit of time.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping
from contextvars import ContextVar, copy_context
from dataclasses import dataclass, field
from typing import Any, ClassVar

import numpy as np

from fingerprinters.fingerprint import Fingerprint, FingerprinterError
from fingerprinters.index import Index

# While this is set, `alignment` keeps every occurrence. That gives `--all` to plug-ins that know nothing of it.
OCCURRENCE_SHARE: ContextVar[float | None] = ContextVar("occurrence_share", default=None)
_DEFAULT_OCCURRENCE_SHARE = 0.5  # of the best place's score a second, that another in its track must have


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

    @property
    def times_s(self) -> tuple[float, float, float, float]:
        """The four times, in the order of a matches file's columns."""
        return self.reference_begin_s, self.reference_end_s, self.query_begin_s, self.query_end_s


class Fingerprinter(ABC):
    """Subclass this as a dataclass. Its fields are its parameters, which `--set` changes and the index records.

    Example:
        >>> @dataclass(frozen=True)
        ... class Mine(Fingerprinter):
        ...     sample_rate_hz = 8000
        ...
        ...     def fingerprint(self, samples):
        ...         return Fingerprint(*hashes_and_frames(samples))
        ...
        ...     def search(self, query, index):
        ...         return aligned_segments(query, index, frame_s=0.032, min_score=10)
    """

    sample_rate_hz: ClassVar[int]
    # Raise this when stored fingerprints stop being comparable with new ones.
    version: ClassVar[int] = 1
    # The parameters that only affect searching, and so may differ from the index's.
    search_parameters: ClassVar[tuple[str, ...]] = ("min_score",)
    # A suite chooses the threshold itself, so it needs weak matches too. It halves `min_score`, and gives any other
    # threshold the value that is named here.
    low_thresholds: ClassVar[Mapping[str, float]] = {}
    # Whether it was trained or tuned on afb's distortions. A suite's leaderboard shows that.
    tuned_on_afb: ClassVar[bool] = False
    # A plug-in runs again each time, unless it vouches for itself by naming all the files and folders that it reads, or
    # none with (). Its work is then reused until one of those changes, or its own Python code.
    files_read: ClassVar[tuple[str, ...] | None] = None
    # What tables and reports call it, instead of `module:Class`.
    display_name: ClassVar[str | None] = None

    @abstractmethod
    def fingerprint(self, samples: np.ndarray) -> Fingerprint:
        """Describe a reference.

        Args:
            samples: Mono float32, at `sample_rate_hz`.
        """

    def analyse(self, samples: np.ndarray) -> Any:
        """Describe a query, for `search`. One of over ten minutes, or a live one, comes in overlapping windows.

        Args:
            samples: Mono float32, at `sample_rate_hz`.
        """
        return self.fingerprint(samples)

    @abstractmethod
    def search(self, query: Any, index: Index) -> list[Segment]:
        """Return every stretch of the query that is in the index, and nothing for unknown music.

        Args:
            query: What `analyse` returned.
            index: An index of this system's fingerprints.
        """

    def rank(self, query: Any, index: Index) -> list[Segment]:
        """Return candidates for a ranking, which may include ones too weak for `search` to report.

        Args:
            query: What `analyse` returned.
            index: An index of this system's fingerprints.
        """
        return self.search(query, index)

    def occurrences(self, query: Any, index: Index) -> list[Segment]:
        """Return every track and place that holds the audio, for `--all`: by default, all aligned segments.

        Args:
            query: What `analyse` returned.
            index: An index of this system's fingerprints.
        """
        context = copy_context()
        context.run(OCCURRENCE_SHARE.set, _DEFAULT_OCCURRENCE_SHARE)
        return context.run(self.search, query, index)

    def require(self, parameter: str, lowest: float, highest: float = math.inf) -> None:
        """Refuse a parameter outside its range. Call it in `__post_init__`.

        Args:
            parameter: The field's name.
            lowest: The least value allowed.
            highest: The greatest.
        """
        value = getattr(self, parameter)
        if not lowest <= value <= highest:
            allowed = f"from {lowest} to {highest}" if highest < math.inf else f"of {lowest} or more"
            raise FingerprinterError(f"{parameter} is {value}. Choose a value {allowed}.")


def in_reference(segment: Segment, query_s: float) -> float:
    """Return the reference's time at this time of the query, which may lie outside the segment."""
    length_s = segment.query_end_s - segment.query_begin_s
    tempo = (segment.reference_end_s - segment.reference_begin_s) / length_s if length_s else 1
    return segment.reference_begin_s + (query_s - segment.query_begin_s) * tempo


def lines_meet(earlier: Segment, later: Segment, within_s: float) -> bool:
    """Say whether two segments' alignments come this close, where they overlap or in the pause between them.

    Two straight alignments through a gliding tempo cross there.
    """
    times_s = earlier.query_end_s, later.query_begin_s
    slips_s = [in_reference(earlier, time_s) - in_reference(later, time_s) for time_s in times_s]
    return earlier.reference_id == later.reference_id and min(slips_s) < within_s and max(slips_s) > -within_s
