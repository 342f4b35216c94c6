"""Explain a query: first with unshifted music, which is cheap to find, then whatever is left at any tempo and pitch."""

from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from fingerprinters.index import Index
from fingerprinters.interface import Segment
from fingerprinters.triad import fitting, screening, selection, triples, voting
from fingerprinters.triad.fitting import Fit
from fingerprinters.triad.line import Line
from fingerprinters.triad.repeats import best_repeat
from fingerprinters.triad.spectrum import frames_in
from fingerprinters.triad.texture import FULL_SCALE, packed


class Stage(NamedTuple):
    reach: voting.Reach
    zones: tuple[triples.Zone, ...]
    max_postings: float
    screened_lines: int
    fitted_lines: int
    skips_explained: bool


STAGES = (
    Stage(voting.UNSHIFTED, triples.SAME_TEMPO_ZONES, np.inf, 100, 3, False),
    Stage(voting.ANY_SHIFT, triples.ANY_TEMPO_ZONES, 1_500_000, 1500, 4, True),
)
WINDOW_FRAMES = int(frames_in(7))
STEP_FRAMES = int(frames_in(3.5))
MIN_GAP_FRAMES = frames_in(1.2)
JOIN_FRAMES = int(frames_in(2.5))
MIN_SCREEN_SCORE = 7.0
# Time is explained by a match that correlates this well. A weaker one may be a look-alike of the true match.
CONVINCING_CORRELATION = 0.2
_TRUSTED_CELL = 0.25 * FULL_SCALE

_BALLOTS: WeakKeyDictionary[Index, voting.Ballot] = WeakKeyDictionary()


class Query(NamedTuple):
    peaks: np.ndarray
    texture: np.ndarray
    bits: np.ndarray  # for each frame, three words of signs and three that mark the cells worth trusting

    @staticmethod
    def of(peaks: np.ndarray, texture: np.ndarray) -> "Query":
        parts = np.array_split(texture, 1 + len(texture) // 2**16)
        bits = [np.hstack([packed(part > 0), packed(np.abs(part) > _TRUSTED_CELL)]) for part in parts]
        return Query(peaks, texture, np.concatenate(bits))


class Search:
    def __init__(self, query: Query, index: Index, min_score: float, effort: float) -> None:
        self._query, self._index, self._min_score, self._effort = query, index, min_score, effort
        if index not in _BALLOTS:
            _BALLOTS[index] = voting.Ballot(index)
        self._ballot = _BALLOTS[index]
        self._fits: list[Fit] = []
        self._explained = np.zeros(len(query.texture), bool)
        for stage in STAGES:
            for begin in range(0, max(1, len(query.texture) - WINDOW_FRAMES + STEP_FRAMES), STEP_FRAMES):
                self._search_window(stage, begin, min(len(query.texture), begin + WINDOW_FRAMES))

    def segments(self) -> list[Segment]:
        accepted = [found for found in self._fits if found.score >= self._min_score]
        return self._as_segments(selection.select(accepted))

    def all_candidates(self) -> list[Segment]:
        return self._as_segments(self._fits)

    def _as_segments(self, fits: list[Fit]) -> list[Segment]:
        return [selection.as_segment(found, self._index.track_ids[found.line.track]) for found in fits]

    def _search_window(self, stage: Stage, begin: int, end: int) -> None:
        if stage.skips_explained:
            open_frames = begin + np.flatnonzero(~self._explained[begin:end])
            if len(open_frames) < MIN_GAP_FRAMES:
                return
            begin, end = max(begin, open_frames[0] - JOIN_FRAMES), min(end, open_frames[-1] + JOIN_FRAMES)
        keys, facts = triples.probes(self._query.peaks, begin, end, stage.zones)
        count = max(stage.fitted_lines, int(stage.screened_lines * self._effort))
        lines = self._ballot.lines(keys, facts, (begin + end) / 2, stage.reach, stage.max_postings * self._effort, count)
        scores = self._screen(lines)
        fitted = 0
        for row in np.argsort(-scores, kind="stable"):
            if scores[row] < MIN_SCREEN_SCORE or fitted >= stage.fitted_lines:
                break
            line = Line(int(lines[row, 0]), *lines[row, 1:].tolist())
            if not self._is_settled(line, scores[row]):
                self._try(line)
                fitted += 1

    def _screen(self, lines: np.ndarray) -> np.ndarray:
        scores = np.empty(len(lines))
        for shard, first_track in self._index.shards():
            mine = np.flatnonzero((lines[:, 0] >= first_track) & (lines[:, 0] < first_track + len(shard.track_ids)))
            local = lines[mine] - [first_track, 0, 0, 0, 0]
            scores[mine] = screening.screen(self._query.bits, *shard.track_arrays["texture"], local)
            lines[mine, 3] = local[:, 3]
        return scores

    def _is_settled(self, line: Line, screen_score: float) -> bool:
        """Whether a match already found makes this line pointless."""
        for found in reversed(self._fits):
            if not found.query_begin - 8 <= line.query_frame <= found.query_end + 8:
                continue
            same_shift = abs(found.line.pitch_bins - line.pitch_bins) < 1.5 and abs(found.line.tempo / line.tempo - 1) < 0.08
            if found.line.track == line.track and same_shift:
                if found.score >= self._min_score or abs(found.line.in_reference(line.query_frame) - line.reference_frame) < 6:
                    return True
            elif found.score >= self._min_score and screen_score < 45 * found.correlation and screen_score < 14:
                return True
        return False

    def _try(self, line: Line) -> None:
        texture = self._index.array("texture", line.track)
        found = fitting.fit(line, self._query.texture, texture, HOPELESS_SCORE)
        if found.score >= HOPELESS_SCORE + 1:
            found = best_repeat(found, self._query.texture, self._query.bits, texture)
        self._fits.append(found)
        if found.score >= self._min_score and found.correlation >= CONVINCING_CORRELATION:
            self._explained[max(0, round(found.query_begin)) : round(found.query_end)] = True


HOPELESS_SCORE = 5.5
