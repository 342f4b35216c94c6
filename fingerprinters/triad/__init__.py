"""`triad`: pairs of partials and triples of peaks propose matches, and the spectrum's fine structure verifies them.

`search` has the steps, and `thresholds` the values at which they decide. The sub-packages follow the data: `features`,
`candidates`, `verification` and `segmentation`.
Inside, time is counted in frames of 32 ms, and pitch in bins of a third of a semitone.
"""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from fingerprinters.fingerprint import Fingerprint
from fingerprinters.index import Index
from fingerprinters.interface import Fingerprinter, Segment
from fingerprinters.signals.bands import RATE_HZ
from fingerprinters.triad.features import pairs, partials, pauses, peaks, spectrum, texture, triples
from fingerprinters.triad.features.query import Query, View
from fingerprinters.triad.search import Search


@dataclass(frozen=True)
class Triad(Fingerprinter):
    sample_rate_hz: ClassVar[int] = RATE_HZ
    search_parameters: ClassVar[tuple[str, ...]] = ("min_score", "effort")

    # A clean copy scores about 90. docs/triad.md shows how often unknown music reaches the default.
    min_score: float = 10.0
    # Scales the postings read and the candidates tried for audio that is hard to explain.
    effort: float = 1.0

    def __post_init__(self) -> None:
        self.require("min_score", 1)
        self.require("effort", 0.01, 20)

    def fingerprint(self, samples: np.ndarray) -> Fingerprint:
        found, marks, rows = [], [], []
        for block in spectrum.blocks(samples):
            found.append(peaks.pick(block, peaks.REFERENCE_PEAKS_A_SECOND))
            marks.append(texture.reference_marks(block))
            rows.append(partials.reference_rows(block))
        arrays = {"texture": np.concatenate(marks), partials.ARRAY: np.concatenate(rows)}
        kinds = triples.postings(np.concatenate(found)), pairs.postings(arrays[partials.ARRAY])
        hashes, frames, details = map(np.concatenate, zip(*kinds, strict=True))
        return Fingerprint(hashes, frames, details, arrays)

    def analyse(self, samples: np.ndarray) -> Query:
        found, plain, in_pauses, cells = [], [], [], []
        for block in spectrum.blocks(samples):
            detail, weights = pauses.detail_and_weights(block)
            found.append(peaks.pick(block, peaks.QUERY_PEAKS_A_SECOND))
            plain.append(texture.view(block))
            in_pauses.append(pauses.view(detail, weights))
            cells.append(partials.query_cells(block, weights))
        return Query(np.concatenate(found), View.joined(plain), View.joined(in_pauses), np.concatenate(cells), samples)

    def search(self, query: Query, index: Index) -> list[Segment]:
        search = Search(query, index, self.min_score, self.effort)
        return search.segments(search.fits())

    def search_others(self, query: Query, index: Index, own_id: str) -> list[Segment]:
        """Return the segments of other tracks, for a query that is itself in the index."""
        search = Search(query, index, self.min_score, self.effort, index.track_ids.index(own_id))
        return search.segments(search.fits())

    def occurrences(self, query: Query, index: Index) -> list[Segment]:
        search = Search(query, index, self.min_score, self.effort, goal="all")
        return search.segments(search.fits())

    def rank(self, query: Query, index: Index) -> list[Segment]:
        search = Search(query, index, self.min_score, self.effort, goal="ranking")
        return search.candidates(search.fits())
