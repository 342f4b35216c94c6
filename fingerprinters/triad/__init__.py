"""`triad`: pairs of partials and triples of peaks propose matches, and the spectrum's fine structure verifies them.

`search` has the steps, and `thresholds` the values at which they decide. The sub-packages follow the data: `features`,
`candidates`, `verification` and `segmentation`.
Inside, time is counted in frames of 32 ms, and pitch in bins of a third of a semitone.

The compiled modules are imported on first use, so that a process that only hands work to others never loads numba.
"""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any, ClassVar

import numpy as np

from fingerprinters.fingerprint import Fingerprint
from fingerprinters.index import Index
from fingerprinters.interface import Fingerprinter, Segment
from fingerprinters.signals.bands import RATE_HZ
from fingerprinters.triad.features.query import Query


@dataclass(frozen=True)
class Triad(Fingerprinter):
    sample_rate_hz: ClassVar[int] = RATE_HZ
    search_parameters: ClassVar[tuple[str, ...]] = ("min_score", "effort")
    tuned_on_afb: ClassVar[bool] = True

    # A clean copy scores about 90. docs/triad.md shows how often unknown music reaches the default.
    min_score: float = 10.0
    # Scales the postings read and the candidates tried for audio that is hard to explain.
    effort: float = 1.0

    def __post_init__(self) -> None:
        self.require("min_score", 1)
        self.require("effort", 0.01, 20)

    def fingerprint(self, samples: np.ndarray) -> Fingerprint:
        from fingerprinters.triad.features import extraction

        return extraction.of_reference(samples)

    def analyse(self, samples: np.ndarray) -> Query:
        from fingerprinters.triad.features import extraction

        return extraction.of_query(samples)

    def search(self, query: Query, index: Index) -> list[Segment]:
        return self._results(query, index)

    def search_others(self, query: Query, index: Index, own_id: str) -> list[Segment]:
        """Return the segments of all other tracks, for a query that is itself in the index."""
        search = partial(self._results, query, index, excluded_track=index.track_ids.index(own_id))
        best = search()
        # The best track may hide another. Most queries have none, and are spared the slower search for all.
        return best and best + search(goal="all")

    def occurrences(self, query: Query, index: Index) -> list[Segment]:
        return self._results(query, index, goal="all")

    def rank(self, query: Query, index: Index) -> list[Segment]:
        """Return the answers of `search` above all else, so that the best candidate is the answer if there is one."""
        candidates = self._results(query, index, goal="ranking")
        lead = max((candidate.score for candidate in candidates), default=0)
        return [
            replace(answer, score=round(answer.score + lead, 2)) for answer in self.search(query, index)
        ] + candidates

    def _results(self, query: Query, index: Index, **options: Any) -> list[Segment]:
        from fingerprinters.triad.search import Search

        search = Search(query, index, self.min_score, self.effort, **options)
        findings = search.fits()
        return search.candidates(findings) if search.goal == "ranking" else search.segments(findings)
