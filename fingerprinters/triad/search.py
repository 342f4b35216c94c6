"""Explain a query in passes: with unshifted music, then what is left with simple shifts, then with any tempo and pitch.

The fewer shifts a pass allows, the fewer chance hits compete with a faint match, and the less it costs.
"""

from collections import defaultdict
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from fingerprinters.index import Index
from fingerprinters.interface import Segment
from fingerprinters.triad import fitting, screening, selection, tallying, triples, voting
from fingerprinters.triad.edges import edges
from fingerprinters.triad.fitting import Fit
from fingerprinters.triad.line import Line
from fingerprinters.triad.repeats import best_octave, best_repeat
from fingerprinters.triad.segments import as_segment, joined
from fingerprinters.triad.spectrum import frames_in


class Stage(NamedTuple):
    """One pass over the query, and what each of its windows may spend."""

    reach: tallying.Reach
    zones: tuple[triples.Zone, ...]
    max_postings: float
    screened_lines: int
    fitted_lines: int
    skips_explained: bool


STAGES = (
    Stage(tallying.UNSHIFTED, triples.SAME_TEMPO_ZONES, 3_000_000, 250, 3, False),
    Stage(tallying.SIMPLE_SHIFT, triples.ANY_TEMPO_ZONES, 4_000_000, 2500, 3, True),
    Stage(tallying.ANY_SHIFT, triples.ANY_TEMPO_ZONES, 1_200_000, 1000, 3, True),
)
WINDOW_FRAMES = int(frames_in(7))
STEP_FRAMES = int(frames_in(3.5))
# Unexplained time is searched if a window has this much, along with this much of its neighbours, who may overlap it.
MIN_GAP_FRAMES = frames_in(1)
JOIN_FRAMES = int(frames_in(2.5))
# A line is fitted if it screens this well,
MIN_SCREEN_SCORE = 5.5
# or this well where another track is already convincing.
RIVAL_SCREEN_SCORE = 12.0
PROMISING_SCORE = 4.0  # a fit with this score has its octaves and repeats compared
APPEAL_SCORE = 2.5  # one with this has its repeats compared in the end, if it lost to another track
# Time is explained by a match that correlates this well. A weaker one may be a look-alike of the true match.
CONVINCING_CORRELATION = 0.2
_NEAR_FRAMES, _NEAR_TEMPO_SHARE = 6, 0.03

_BALLOTS: WeakKeyDictionary[Index, voting.Ballot] = WeakKeyDictionary()


class Query(NamedTuple):
    peaks: np.ndarray
    texture: np.ndarray


class Search:
    def __init__(self, query: Query, index: Index, min_score: float, effort: float, excluded_track: int = -1) -> None:
        self._query, self._index, self._min_score, self._excluded_track = query, index, min_score, excluded_track
        if index not in _BALLOTS:
            _BALLOTS[index] = voting.Ballot(index)
        self._ballot = _BALLOTS[index]
        self._effort = effort * self._ballot.effort_for_size
        self._fits: list[Fit] = []
        self._fits_at: defaultdict[int, list[Fit]] = defaultdict(list)  # by step of the query
        self._explained = np.zeros(len(query.texture), bool)
        for stage in STAGES:
            for begin in range(0, max(1, len(query.texture) - WINDOW_FRAMES + STEP_FRAMES), STEP_FRAMES):
                self._search_window(stage, begin, min(len(query.texture), begin + WINDOW_FRAMES))
        self._fits += self._appeals()

    def segments(self) -> list[Segment]:
        kept, ids = selection.select(self._fits, self._min_score), self._index.track_ids
        placed = (edges(fit, kept[max(0, n - 2) : n] + kept[n + 1 : n + 3]) for n, fit in enumerate(kept))
        return joined([as_segment(fit, ids[fit.line.track], *at) for fit, at in zip(kept, placed, strict=True)])

    def all_candidates(self) -> list[Segment]:
        fits, ids = [fit for fit in self._fits if fit.score > 0], self._index.track_ids
        return [as_segment(fit, ids[fit.line.track], fit.query_begin, fit.query_end) for fit in fits]

    def _search_window(self, stage: Stage, begin: int, end: int) -> None:
        if stage.skips_explained:
            open_frames = begin + np.flatnonzero(~self._explained[begin:end])
            if len(open_frames) < MIN_GAP_FRAMES:
                return
            begin, end = max(begin, open_frames[0] - JOIN_FRAMES), min(end, open_frames[-1] + JOIN_FRAMES)
        keys, facts = triples.probes(self._query.peaks, begin, end, stage.zones)
        count = max(stage.fitted_lines, int(stage.screened_lines * self._effort))
        lines = self._ballot.lines(
            keys, facts, (begin + end) / 2, stage.reach, stage.max_postings * self._effort, count, self._excluded_track
        )
        scores = self._screen(lines)
        fitted = 0
        for row in np.argsort(-scores, kind="stable"):
            if scores[row] < MIN_SCREEN_SCORE or fitted >= stage.fitted_lines:
                break
            line = Line(int(lines[row, 0]), *lines[row, 1:].tolist())
            if not self._is_settled(line, scores[row]):
                self._try(line, stage.reach)
                fitted += 1

    def _screen(self, lines: np.ndarray) -> np.ndarray:
        scores = np.empty(len(lines))
        for shard, first_track in self._index.shards():
            mine = np.flatnonzero((lines[:, 0] >= first_track) & (lines[:, 0] < first_track + len(shard.track_ids)))
            local = lines[mine] - [first_track, 0, 0, 0, 0]
            scores[mine] = screening.screen(self._query.texture, *shard.track_arrays["texture"], local)
            lines[mine, 3] = local[:, 3]
        return scores

    def _is_settled(self, line: Line, screen_score: float) -> bool:
        """Whether a fit already made leaves nothing for this line to add."""
        for found in self._fits_at[int(line.query_frame) // STEP_FRAMES]:
            if not found.query_begin - _NEAR_FRAMES <= line.query_frame <= found.query_end + _NEAR_FRAMES:
                continue
            on_its_line = abs(found.line.in_reference(line.query_frame) - line.reference_frame) < _NEAR_FRAMES
            on_its_line &= abs(found.line.tempo / line.tempo - 1) < _NEAR_TEMPO_SHARE
            if found.line.has_shift_of(line) and (on_its_line or found.score >= self._min_score):
                return True
        frame = min(int(line.query_frame), len(self._explained) - 1)
        return bool(self._explained[frame]) and screen_score < RIVAL_SCREEN_SCORE

    def _try(self, line: Line, reach: tallying.Reach) -> None:
        found = fitting.grow(line, self._query.texture, self._index.array("texture", line.track))
        if found.score >= PROMISING_SCORE:
            found = best_octave(found)
            found = best_repeat(found, found.query_begin, found.query_end)
        self._fits.append(found)
        begin, end = max(0, round(found.query_begin)), max(0, round(found.query_end))
        for step in range(begin // STEP_FRAMES - 1, end // STEP_FRAMES + 2):
            self._fits_at[step].append(found)
        is_convincing = found.score >= self._min_score and found.correlation >= CONVINCING_CORRELATION
        # A line may stray out of its stage's reach as it is fitted. Its rivals have then had no hearing yet.
        if is_convincing and reach.allows(found.line.tempo, found.line.pitch_bins):
            self._explained[found.undisturbed_frames()] = True

    def _appeals(self) -> list[Fit]:
        """A track that matches part of another's match may be the true one, seen at the wrong place. Look again."""
        appeals = []
        for found in selection.select(self._fits, self._min_score):
            steps = range(int(found.query_begin) // STEP_FRAMES, int(found.query_end) // STEP_FRAMES + 1)
            losers = {
                other.line.track: other
                for other in sorted((fit for step in steps for fit in self._fits_at[step]), key=lambda fit: fit.score)
                if other.score >= APPEAL_SCORE and found.query_begin < other.line.query_frame < found.query_end
            }
            for other in losers.values():
                if other.line.track != found.line.track:
                    appeals.append(best_repeat(other, found.query_begin, found.query_end))
        return appeals
