"""The passes over a query, each of which proposes lines for a window: unshifted ones first, then ever freer ones.

The fewer shifts a pass allows, the fewer chance hits compete with a faint match, and the less it costs.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from fingerprinters.index import Index
from fingerprinters.triad import proposing, screening, tallying, triples, voting
from fingerprinters.triad.keys import KeyTable
from fingerprinters.triad.peaks import QUERY_PEAKS_A_SECOND
from fingerprinters.triad.view import Query, View

# Clean music that is in the index gives itself away at once, so a clean window gets this share of the postings,
CLEAN_EFFORT = 0.12
# and looks up the triples of only this many peaks a second.
CLEAN_PEAKS_A_SECOND = 18


@dataclass(frozen=True)
class Source:
    """Where lines come from."""

    index: Index
    table: KeyTable
    effort: float
    excluded_track: int


@dataclass(frozen=True, kw_only=True)
class Pass(ABC):
    window_s: float
    step_s: float
    screened_lines: int
    fitted_lines: int = 2
    reach: tallying.Reach = tallying.UNSHIFTED
    skips_explained: bool = True
    in_pauses: bool = False  # the view in which its lines are fitted first
    ranking_share: float = 1.0  # of its rough score counts in a ranking
    # Chance hits grow with the index. Effort that grows with this power of its size keeps most of the recall.
    effort_power: float = 0.5

    @abstractmethod
    def lines(self, query: Query, begin: int, end: int, source: Source) -> tuple[np.ndarray, np.ndarray]:
        """Rows of a `Line`'s fields, and their rough scores."""

    def view(self, query: Query) -> View:
        """Speech is as clean as music, so a pass that looks under it judges the noise by what it hears there."""
        return query.in_pauses if self.in_pauses else query.plain

    def effort(self, noisiness: float, source: Source) -> float:
        return source.effort * source.table.size**self.effort_power * CLEAN_EFFORT ** (1 - noisiness)


@dataclass(frozen=True, kw_only=True)
class Pairs(Pass):
    peaks_in_band: int
    max_postings: float

    def lines(self, query: Query, begin: int, end: int, source: Source) -> tuple[np.ndarray, np.ndarray]:
        view = self.view(query)
        max_postings = self.max_postings * self.effort(view.noisiness(begin, end), source)
        limits = self.peaks_in_band, max_postings, self.screened_lines
        lines, scores = proposing.lines(query.partials, begin, end, source.table, *limits, source.excluded_track)
        # Many tunes share a few notes, and the texture passes over them at little cost.
        in_texture = screening.screened(lines.copy(), view.texture, source.index)
        if self.in_pauses:
            return lines, np.maximum(scores, screening.PARTIALS_SHARE * (scores + in_texture))
        return lines, np.minimum((scores + in_texture) / 2, in_texture)


@dataclass(frozen=True, kw_only=True)
class Triples(Pass):
    max_postings: float
    zones: tuple[triples.Zone, ...] = triples.ANY_TEMPO_ZONES
    ranking_share: float = 0.5  # a shifted line is the best of far more

    def lines(self, query: Query, begin: int, end: int, source: Source) -> tuple[np.ndarray, np.ndarray]:
        noisiness = query.plain.noisiness(begin, end)
        effort = self.effort(noisiness, source)
        peaks_a_second = CLEAN_PEAKS_A_SECOND + noisiness * (QUERY_PEAKS_A_SECOND - CLEAN_PEAKS_A_SECOND)
        keys, facts = triples.probes(query.peaks, begin, end, self.zones, peaks_a_second)
        count, middle = max(self.fitted_lines, int(self.screened_lines * effort)), (begin + end) / 2
        lines = voting.lines(
            keys, facts, middle, self.reach, source.table, self.max_postings * effort, count, source.excluded_track
        )
        scores = screening.screened(lines, query.in_pauses.texture, source.index)
        return lines, screening.rescreened(lines, scores, query.partials, source.index)


PASSES: tuple[Pass, ...] = (
    Pairs(
        window_s=4,
        step_s=3,
        peaks_in_band=5,
        max_postings=6e4,
        effort_power=0.3,
        screened_lines=30,
        fitted_lines=3,
        skips_explained=False,
    ),
    Triples(window_s=7, step_s=3.5, max_postings=2.7e6, screened_lines=2500, reach=tallying.SIMPLE_SHIFT),
    Pairs(
        window_s=10, step_s=5, peaks_in_band=16, max_postings=4e5, effort_power=0.4, screened_lines=30, in_pauses=True
    ),
    Triples(window_s=7, step_s=4.5, max_postings=0.8e6, screened_lines=1000, reach=tallying.ANY_SHIFT),
)
