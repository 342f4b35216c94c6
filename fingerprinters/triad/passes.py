"""The passes over a query, each of which proposes lines for a window: unshifted ones first, then ever freer ones.

The fewer shifts a pass allows, the fewer chance hits compete with a faint match, and the less it costs.
"""

from dataclasses import dataclass

import numpy as np

from fingerprinters.index import Index
from fingerprinters.triad import scanning, screening, tallying, triples
from fingerprinters.triad.peaks import QUERY_PEAKS_A_SECOND
from fingerprinters.triad.view import Query, View
from fingerprinters.triad.voting import Ballot

# Clean music that is in the index gives itself away at once, so a clean window gets this share of the postings,
CLEAN_EFFORT = 0.12
# and looks up the triples of only this many peaks a second.
CLEAN_PEAKS_A_SECOND = 18


@dataclass(frozen=True)
class Source:
    """Where lines come from."""

    index: Index
    ballot: Ballot
    effort: float
    excluded_track: int


@dataclass(frozen=True, kw_only=True)
class Pass:
    window_s: float
    step_s: float
    screened_lines: int
    fitted_lines: int = 2
    reach: tallying.Reach = tallying.UNSHIFTED
    skips_explained: bool = True
    in_pauses: bool = False

    def view_of(self, query: Query) -> View:
        return query.in_pauses if self.in_pauses else query.plain


@dataclass(frozen=True, kw_only=True)
class Scan(Pass):
    compared_sketches: int

    def lines(self, query: Query, begin: int, end: int, source: Source) -> tuple[np.ndarray, np.ndarray]:
        """Rows of a `Line`'s fields, and their rough scores."""
        view, count = self.view_of(query), int(self.screened_lines * max(1, source.effort))
        lines, sigmas = scanning.lines(
            view, begin, end, source.index, self.compared_sketches, count, source.excluded_track
        )
        return lines, (screening.screened(lines.copy(), view.texture, source.index) + sigmas) / 2


@dataclass(frozen=True, kw_only=True)
class Vote(Pass):
    max_postings: float
    zones: tuple[triples.Zone, ...] = triples.ANY_TEMPO_ZONES

    def lines(self, query: Query, begin: int, end: int, source: Source) -> tuple[np.ndarray, np.ndarray]:
        murk = query.plain.murk(begin, end)
        effort = source.effort * CLEAN_EFFORT ** (1 - murk)
        peaks_a_second = CLEAN_PEAKS_A_SECOND + murk * (QUERY_PEAKS_A_SECOND - CLEAN_PEAKS_A_SECOND)
        keys, facts = triples.probes(query.peaks, begin, end, self.zones, peaks_a_second)
        count = max(self.fitted_lines, int(self.screened_lines * effort))
        lines = source.ballot.lines(
            keys, facts, (begin + end) / 2, self.reach, self.max_postings * effort, count, source.excluded_track
        )
        return lines, screening.screened(lines, query.plain.texture, source.index)


PASSES: tuple[Scan | Vote, ...] = (
    Scan(window_s=4, step_s=3, compared_sketches=6, screened_lines=30, fitted_lines=3, skips_explained=False),
    Scan(window_s=10, step_s=5, compared_sketches=16, screened_lines=30, in_pauses=True),
    Vote(window_s=7, step_s=3.5, max_postings=4e6, screened_lines=2500, reach=tallying.SIMPLE_SHIFT),
    Vote(window_s=7, step_s=4.5, max_postings=1.2e6, screened_lines=1000, reach=tallying.ANY_SHIFT),
)
# Tracks that afb 0.1.0 indexed have no sketches to scan.
WITHOUT_SKETCHES = Vote(
    window_s=7,
    step_s=3.5,
    max_postings=3e6,
    screened_lines=250,
    fitted_lines=3,
    zones=triples.SAME_TEMPO_ZONES,
    skips_explained=False,
)
