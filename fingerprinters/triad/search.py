"""Explain a query pass by pass: fit the most promising lines of each window, and skip the time that is explained."""

from collections import defaultdict
from dataclasses import replace
from typing import Literal

import numpy as np

from fingerprinters.index import Index
from fingerprinters.interface import Segment
from fingerprinters.triad import fitting, legacy, occurrences, selection, splices
from fingerprinters.triad.edges import edges
from fingerprinters.triad.fine_fitting import by_partials
from fingerprinters.triad.fitting import Fit
from fingerprinters.triad.glides import continuations, in_line
from fingerprinters.triad.holes import Holes
from fingerprinters.triad.keys import KeyTable
from fingerprinters.triad.line import Line
from fingerprinters.triad.passes import PASSES, Pass, Source
from fingerprinters.triad.repeats import best_octave, best_repeat
from fingerprinters.triad.segments import as_segment, joined
from fingerprinters.triad.spectrum import frames_in
from fingerprinters.triad.versions import best_versions
from fingerprinters.triad.view import Query

# Unexplained time is searched if a window has this much, along with this much of its neighbours, who may overlap it.
MIN_GAP_FRAMES = frames_in(1)
JOIN_FRAMES = int(frames_in(2.5))
# A line is fitted if it screens this well over 3 s or more. Chance and true matches both do better in clean audio.
CLEAN_SCREEN_SCORE, NOISY_SCREEN_SCORE, _SCREENED_FRAMES = 12.0, 5.5, frames_in(3)
RIVAL_SCREEN_SCORE = 12.0  # where another track is already convincing
PROMISING_SCORE = 4.0  # a fit with this score has its octaves and repeats compared,
FAINT_CORRELATION = 0.3  # and with less correlation than this, is tried in the query's other view
APPEAL_SCORE = 2.5  # one with this has its repeats compared in the end, if it lost to another track
# Time is explained by a match that correlates this well. A weaker one may be a look-alike of the true match.
CONVINCING_CORRELATION = 0.2
_NEAR_FRAMES, _NEAR_TEMPO_SHARE = 6, 0.03
_ALL_SCREENED_LINES, _ALL_FITTED_LINES = 300, 20  # where every copy of a track needs its turn
_STEP_FRAMES = int(frames_in(3.5))


class Search:
    def __init__(
        self,
        query: Query,
        index: Index,
        min_score: float,
        effort: float,
        excluded_track: int = -1,
        goal: Literal["best", "ranking", "all"] = "best",
    ) -> None:
        self._query, self._index, self._min_score, self._goal = query, index, min_score, goal
        self._source = Source(index, KeyTable.of(index), effort, excluded_track)
        self._fits: list[Fit] = []
        self._rough_scores: dict[Fit, float] = {}
        self._fits_at: defaultdict[int, list[Fit]] = defaultdict(list)  # by step of the query
        self._explained = np.zeros(frames := len(query.plain.trust), bool)
        for stage in (*legacy.passes(query, index), *PASSES):
            if goal == "all":
                stage = replace(
                    stage, fitted_lines=_ALL_FITTED_LINES, screened_lines=max(stage.screened_lines, _ALL_SCREENED_LINES)
                )
            window, step = int(frames_in(stage.window_s)), int(frames_in(stage.step_s))
            for begin in range(0, max(1, frames - window + step), step):
                self._search_window(stage, begin, min(frames, begin + window))
        self._fits += self._appeals()

    def segments(self) -> list[Segment]:
        passing, ids = [fit for fit in self._fits if fit.score >= self._min_score], self._index.track_ids
        kept = best_versions(selection.select(passing, self._min_score), passing, self._query, self._index)
        kept = selection.select(splices.split(in_line(kept), self._min_score), self._min_score)
        holes = Holes(self._query, self._index)
        pieces = self._without_holes(kept, holes)
        neighbours = (pieces[max(0, n - 2) : n] + pieces[n + 1 : n + 3] for n in range(len(pieces)))
        placed = [
            (fit, as_segment(fit, ids[fit.line.track], *edges(fit, near)))
            for fit, near in zip(pieces, neighbours, strict=True)
        ]
        segments = joined(placed, holes)
        for line in occurrences.lines_of(kept, self._fits, self._min_score) if self._goal == "all" else ():
            pieces = self._without_holes(line, holes)
            segments += joined([(fit, as_segment(fit, ids[fit.line.track], *edges(fit, []))) for fit in pieces], holes)
        return sorted(segments, key=lambda segment: segment.query_begin_s)

    def _without_holes(self, fits: list[Fit], holes: Holes) -> list[Fit]:
        pieces = (piece for fit in fits for piece in holes.split(fit) if piece.score >= self._min_score)
        return sorted(pieces, key=lambda fit: fit.query_begin)

    def all_candidates(self) -> list[Segment]:
        """Their scores include the rough ones, which tell the faintest candidates apart."""
        candidates = []
        for fit in self._fits:
            if fit.last > fit.first and (score := fit.score + self._rough_scores.get(fit, 0)) > 0:
                segment = as_segment(fit, self._index.track_ids[fit.line.track], fit.query_begin, fit.query_end)
                candidates.append(replace(segment, score=round(score, 2)))
        return candidates

    def _search_window(self, stage: Pass, begin: int, end: int) -> None:
        if stage.skips_explained:
            open_frames = begin + np.flatnonzero(~self._explained[begin:end])
            if len(open_frames) < MIN_GAP_FRAMES:
                return
            begin, end = max(begin, open_frames[0] - JOIN_FRAMES), min(end, open_frames[-1] + JOIN_FRAMES)
        lines, scores = stage.lines(self._query, begin, end, self._source)
        noisiness = stage.view(self._query).noisiness(begin, end)
        least = CLEAN_SCREEN_SCORE + noisiness * (NOISY_SCREEN_SCORE - CLEAN_SCREEN_SCORE)
        least *= min(1, (end - begin) / _SCREENED_FRAMES) ** 0.5
        fitted = 0
        for row in np.argsort(-scores, kind="stable"):
            if fitted >= stage.fitted_lines or (scores[row] < least and self._goal != "ranking"):
                break
            line = Line(int(lines[row, 0]), *lines[row, 1:].tolist())
            if not self._is_settled(line, scores[row]):
                found = self._fitted(line, stage)
                self._rough_scores[found] = float(scores[row]) * stage.ranking_share
                for piece in (found, *(continuations(found) if found.score >= self._min_score else ())):
                    self._note(piece, stage)
                fitted += 1

    def _is_settled(self, line: Line, screen_score: float) -> bool:
        """Whether a fit already made leaves nothing for this line to add."""
        for found in self._fits_at[int(line.query_frame) // _STEP_FRAMES]:
            if not found.query_begin - _NEAR_FRAMES <= line.query_frame <= found.query_end + _NEAR_FRAMES:
                continue
            on_its_line = abs(found.line.in_reference(line.query_frame) - line.reference_frame) < _NEAR_FRAMES
            on_its_line &= abs(found.line.tempo / line.tempo - 1) < _NEAR_TEMPO_SHARE
            if found.line.has_shift_of(line) and (on_its_line or found.score >= self._min_score):
                return True
        return self._is_explained(line) and screen_score < RIVAL_SCREEN_SCORE

    def _is_explained(self, line: Line) -> bool:
        return bool(self._explained[min(int(line.query_frame), len(self._explained) - 1)])

    def _fitted(self, line: Line, stage: Pass) -> Fit:
        found = fitting.grow(Fit(line, stage.view(self._query), self._index.array("texture", line.track)))
        if found.correlation < FAINT_CORRELATION and found.score >= PROMISING_SCORE:
            other = replace(found, view=self._query.plain if stage.in_pauses else self._query.in_pauses)
            found = fitting.grow(other) if other.score > found.score else found
        is_faint = found.correlation < CONVINCING_CORRELATION or found.score < self._min_score
        if is_faint and not self._is_explained(line):
            found = self._with_partials(found, line)
        if found.score < PROMISING_SCORE:
            return found
        found = best_octave(found)
        moved = best_repeat(found, found.query_begin, found.query_end)
        return moved if moved is found else best_octave(moved)  # a wrong place hides the right octave

    def _with_partials(self, found: Fit, proposed: Line) -> Fit:
        """The same match as the partials show it, if they show it better."""
        # A line that the texture has fitted is better placed, unless the texture has little to go by.
        is_guided = not proposed.is_unshifted and found.score >= PROMISING_SCORE
        seed = by_partials(found if is_guided else replace(found, line=proposed), self._query, self._index)
        fine = fitting.grow(seed) if seed else found
        if fine.score <= found.score:
            return found
        if fine.by_texture().correlation < FAINT_CORRELATION:
            return fine
        clear = fitting.grow(fine.by_texture())  # the partials have only led the way
        return clear if clear.score >= self._min_score else fine

    def _note(self, found: Fit, stage: Pass) -> None:
        self._fits.append(found)
        begin, end = max(0, round(found.query_begin)), max(0, round(found.query_end))
        for step in range(begin // _STEP_FRAMES - 1, end // _STEP_FRAMES + 2):
            self._fits_at[step].append(found)
        is_convincing = found.score >= self._min_score and found.correlation >= CONVINCING_CORRELATION
        # A line may stray out of its pass's reach as it is fitted. Its rivals have then had no hearing yet.
        if is_convincing and self._goal != "all" and stage.reach.allows(found.line.tempo, found.line.pitch_bins):
            self._explained[found.undisturbed_frames()] = True

    def _appeals(self) -> list[Fit]:
        """A track that matches part of another's match may be the true one, seen at the wrong place. Look again."""
        appeals = []
        for found in selection.select(self._fits, self._min_score):
            steps = range(int(found.query_begin) // _STEP_FRAMES, int(found.query_end) // _STEP_FRAMES + 1)
            losers = {
                other.line.track: other
                for other in sorted((fit for step in steps for fit in self._fits_at[step]), key=lambda fit: fit.score)
                if other.score >= APPEAL_SCORE and found.query_begin < other.line.query_frame < found.query_end
            }
            for other in losers.values():
                if other.line.track != found.line.track:
                    appeals.append(best_repeat(other, found.query_begin, found.query_end))
        return appeals
