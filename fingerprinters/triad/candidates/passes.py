"""The passes over a query, each of which proposes lines for a window: clear ones, shifted ones, and faint ones."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import product

import numpy as np

from fingerprinters.triad import thresholds
from fingerprinters.triad.candidates import pair_lookup, screening, triple_lookup
from fingerprinters.triad.candidates.keys import Source
from fingerprinters.triad.features import triples
from fingerprinters.triad.features.partials import FRAMES_IN_STEP
from fingerprinters.triad.features.peaks import QUERY_PEAKS_A_SECOND
from fingerprinters.triad.features.query import Query, View
from fingerprinters.triad.features.spectrum import frames_in
from fingerprinters.triad.features.texture import FRAMES_IN_ROW

# Clean music that is in the index gives itself away at once, so a clean window gets this share of the postings,
CLEAN_EFFORT = 0.12
# and looks up the triples of only this many peaks a second.
CLEAN_PEAKS_A_SECOND = 18
# A faint match in a long query has a chance in each window. A clip has only one, and is quick to search. So in the
# pauses, a shorter query gets the effort of one this long, but at most this many times its own.
CLIP_EFFORT_FRAMES, MOST_CLIP_EFFORT = frames_in(20), 4
# Babble is as sparse as clean music, and shows only in the view of its pauses. A window that is this noisy there gets
# the triples' whole effort, and since few triples outlast babble, its pairs are followed at other tempos too.
MASKED_NOISINESS = 0.8
SHORTEST_STRETCHED_FRAMES = frames_in(6)  # in a shorter window, chance's best tempo outranks a faint exact line
_SUM_SHARE = 0.62  # of the sum of the partials' and the texture's screen scores, which keeps chance about where it is

Candidates = tuple[np.ndarray, np.ndarray]


@dataclass(frozen=True, kw_only=True)
class Pass(ABC):
    window_s: float
    step_s: float
    screened_lines: int
    verified_lines: int = 2
    reach: triple_lookup.Reach = triple_lookup.UNSHIFTED
    skips_explained: bool = True
    in_pauses: bool = False  # the view in which its lines are fitted first
    ranking_share: float = 1.0  # of its screen score counts in a ranking
    # Chance hits grow with the index. Effort that grows with this power of its size keeps most of the recall.
    effort_power: float = 0.5

    @abstractmethod
    def lines(self, query: Query, begin: int, end: int, noisiness: float, source: Source) -> Candidates:
        """Return candidates as rows of a `Line`'s fields, and their screen scores."""

    def view(self, query: Query) -> View:
        """Return the view that it works in. Speech is as clean as music, so noise under it shows only in its pauses."""
        return query.in_pauses if self.in_pauses else query.plain

    def noisiness(self, query: Query, begin: int, end: int) -> float:
        return self.view(query).noisiness(begin, end)

    def windows(self, query: Query) -> Iterator[tuple[int, int]]:
        """Yield the frames of each window. Clean ones do not overlap, since a part of a clean match is enough."""
        window, begin = int(frames_in(self.window_s)), 0
        while begin + window < query.frames:
            yield begin, begin + window
            noisiness = self.view(query).noisiness(begin, begin + window)
            begin += int(frames_in(self.window_s + noisiness * (self.step_s - self.window_s)))
        yield begin, query.frames

    def least_screen_score(self, frames: int, noisiness: float) -> float:
        """Return the screen score that a line of such a window needs to be verified."""
        clean, noisy = thresholds.CLEAN_SCREEN_SCORE, thresholds.NOISY_SCREEN_SCORE
        return (clean + noisiness * (noisy - clean)) * min(1, frames / thresholds.SCREENED_FRAMES) ** 0.5

    def for_every_copy(self) -> "Pass":
        """Return the pass with room for many tracks that hold the same audio."""
        return replace(self, verified_lines=20, screened_lines=max(self.screened_lines, 300))

    def effort(self, noisiness: float, source: Source) -> float:
        return source.effort * source.table.size**self.effort_power * CLEAN_EFFORT ** (1 - noisiness)


@dataclass(frozen=True, kw_only=True)
class Pairs(Pass):
    peaks_in_band: int
    max_postings: float

    def lines(self, query: Query, begin: int, end: int, noisiness: float, source: Source) -> Candidates:
        max_postings = self.max_postings * self.effort(noisiness, source)
        if self.in_pauses:
            max_postings *= np.clip(CLIP_EFFORT_FRAMES / query.frames, 1, MOST_CLIP_EFFORT)
        cells = query.partials[begin // FRAMES_IN_STEP : -(-end // FRAMES_IN_STEP)]
        may_stretch = self.in_pauses and noisiness > MASKED_NOISINESS and end - begin >= SHORTEST_STRETCHED_FRAMES
        lines, scores = pair_lookup.lines(
            cells, source, self.peaks_in_band, max_postings, self.screened_lines, may_stretch
        )
        lines[:, 1] += begin - begin % FRAMES_IN_STEP
        is_exact = lines[:, 3] == 1
        # Many tunes share a few notes, and the texture passes over them at little cost.
        in_texture = screening.screened(lines, self.view(query).texture, source.index)
        lines[is_exact, 3] = 1  # screening has moved each line to its best tempo
        if self.in_pauses:
            return lines, np.maximum(scores, _SUM_SHARE * (scores + in_texture))
        return lines, np.minimum((scores + in_texture) / 2, in_texture)


@dataclass(frozen=True, kw_only=True)
class Triples(Pass):
    max_postings: float
    zones: tuple[triples.Zone, ...] = triples.ANY_TEMPO_ZONES
    ranking_share: float = 0.5  # a shifted line is the best of far more

    def noisiness(self, query: Query, begin: int, end: int) -> float:
        return 1.0 if query.in_pauses.noisiness(begin, end) > MASKED_NOISINESS else query.plain.noisiness(begin, end)

    def lines(self, query: Query, begin: int, end: int, noisiness: float, source: Source) -> Candidates:
        effort, middle = self.effort(noisiness, source), (begin + end) / 2
        peaks_a_second = CLEAN_PEAKS_A_SECOND + noisiness * (QUERY_PEAKS_A_SECOND - CLEAN_PEAKS_A_SECOND)
        keys, facts = triples.probes(query.peaks, begin, end, self.zones, peaks_a_second)
        count = max(self.verified_lines, int(self.screened_lines * effort))
        lines = triple_lookup.lines(keys, facts, middle, self.reach, source, self.max_postings * effort, count)
        return lines, screening.screened(lines, query.in_pauses.texture, source.index)


class Sweep(Pass):
    """Compares a query with every place in the index. That is too slow for any but one shorter than a window."""

    def windows(self, query: Query) -> Iterator[tuple[int, int]]:
        if FRAMES_IN_ROW <= query.frames < frames_in(self.window_s):
            yield 0, query.frames

    def lines(self, query: Query, begin: int, end: int, noisiness: float, source: Source) -> Candidates:
        found = []
        for (shard, first_track), phase in product(source.table.shards, range(FRAMES_IN_ROW)):
            cells, (marks, starts) = query.plain.texture[phase::FRAMES_IN_ROW], shard.track_arrays["texture"]
            rows = pair_lookup.highest(screening.sweep(cells, 1, len(cells) // 2, marks), self.screened_lines)
            tracks = np.searchsorted(starts, rows, "right") - 1
            frames = phase + len(cells) // 2 * FRAMES_IN_ROW, (rows - starts[tracks]) * FRAMES_IN_ROW
            found.append(np.column_stack(np.broadcast_arrays(first_track + tracks, *frames, 1.0, 0.0)))
        lines = np.concatenate(found)
        lines = lines[lines[:, 0] != source.excluded_track]
        return lines, screening.screened(lines.copy(), query.plain.texture, source.index)


PASSES: tuple[Pass, ...] = (
    Pairs(
        window_s=4,
        step_s=3,
        peaks_in_band=5,
        max_postings=6e4,
        effort_power=0.3,
        screened_lines=30,
        verified_lines=3,
        skips_explained=False,
    ),
    Triples(
        window_s=7,
        step_s=4,
        max_postings=2.6e6,
        effort_power=0.4,
        screened_lines=2500,
        verified_lines=4,
        reach=triple_lookup.SHIFTED,
    ),
    Pairs(
        window_s=10, step_s=5, peaks_in_band=16, max_postings=4e5, effort_power=0.4, screened_lines=30, in_pauses=True
    ),
)
# Tracks that afb 0.1.0 or 0.2.0 indexed have no partials and no pairs, so triples must also find them unshifted.
# A clip of a second or two holds too few triples.
PASSES_WITHOUT_PAIRS = (
    Sweep(window_s=3, step_s=3, screened_lines=30, verified_lines=3, skips_explained=False),
    Triples(
        window_s=7,
        step_s=3.5,
        max_postings=3e6,
        screened_lines=250,
        verified_lines=3,
        zones=(triples.Zone(frames_in(0.07), frames_in(1.45), 9),),
        skips_explained=False,
    ),
)
