"""The search, from top to bottom: find fits pass by pass, choose among them, and cut them into segments."""

from collections import defaultdict
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from fingerprinters.index import Index
from fingerprinters.interface import Segment
from fingerprinters.triad import thresholds
from fingerprinters.triad.candidates.keys import KeyTable, Source
from fingerprinters.triad.candidates.line import Line
from fingerprinters.triad.candidates.passes import PASSES, PASSES_WITHOUT_PAIRS, Pass
from fingerprinters.triad.features.query import Query
from fingerprinters.triad.features.spectrum import frames_in
from fingerprinters.triad.segmentation import edges, holes, rows, selection, splices
from fingerprinters.triad.verification.fitting import Fit, Track
from fingerprinters.triad.verification.verifying import continuations, verified

_NEAR_FRAMES = 6
_NEAR_TEMPO_SHARE = 0.03
_COMPARED_FRAMES = frames_in(1)  # on either side of a line's own frame
_BUCKET_FRAMES = int(frames_in(3.5))


@dataclass(frozen=True)
class Search:
    """One query's search. The `goal` is its best explanation, a ranking of tracks, or all occurrences."""

    query: Query
    index: Index
    min_score: float
    effort: float
    excluded_track: int = -1
    goal: Literal["best", "ranking", "all"] = "best"

    def fits(self) -> "Findings":
        """Return every fit that the passes lead to, right or wrong."""
        findings = Findings(self.query.frames, self.min_score)
        source = Source(self.index, KeyTable.of(self.index), self.effort, self.excluded_track)
        for stage in (*PASSES_WITHOUT_PAIRS, *PASSES) if source.table.lacks_pairs else PASSES:
            if self.goal == "all":
                stage = stage.for_every_copy()
            for begin, end in stage.windows(self.query):
                if stage.skips_explained:
                    begin, end = findings.unexplained_part(begin, end)
                if begin < end and not (self.goal == "best" and findings.has_copy(begin, end)):
                    self._search_window(stage, begin, end, source, findings)
        return findings

    def _search_window(self, stage: Pass, begin: int, end: int, source: Source, findings: "Findings") -> None:
        noisiness = 0.0 if findings.is_explained[begin:end].all() else stage.noisiness(self.query, begin, end)
        lines, screen_scores = stage.lines(self.query, begin, end, noisiness, source)
        least = -np.inf if self.goal == "ranking" else stage.least_screen_score(end - begin, noisiness)
        verified_count = 0
        for row in np.argsort(-screen_scores, kind="stable"):
            if verified_count == stage.verified_lines or screen_scores[row] < least:
                break
            line = Line(int(lines[row, 0]), *lines[row, 1:].tolist())
            proposed = Fit(line, self.query, stage.view(self.query), Track.of(self.index, line.track))
            if findings.has_settled(proposed, screen_scores[row]):
                continue
            verified_count += 1
            found = verified(proposed)
            findings.screen_scores[found] = float(screen_scores[row]) * stage.ranking_share
            pieces = [found, *continuations(found)] if found.score >= self.min_score else [found]
            for piece in pieces:
                findings.add(piece, explains=self._explains(piece, stage))

    def _explains(self, found: Fit, stage: Pass) -> bool:
        """Return whether the later passes may skip a fit's time."""
        if self.goal == "all" or found.score < self.min_score:
            return False
        # A line may stray out of its pass's reach as it is fitted. Its rivals have then not been looked up yet.
        is_in_reach = stage.reach.allows(found.line.tempo, found.line.pitch_bins)
        is_convincing = is_in_reach and found.correlation >= thresholds.CONVINCING_CORRELATION
        return is_convincing or found.score >= thresholds.SURE_SCORE

    def segments(self, findings: "Findings") -> list[Segment]:
        """Return the segments that the fits make, in order of query time."""
        passing = [fit for fit in findings.fits if fit.score >= self.min_score]
        chosen = selection.strongest(passing, self.min_score)
        chosen = splices.split(chosen, self.min_score)
        chosen = selection.strongest(chosen, self.min_score)
        segments = self._as_segments(chosen)
        if self.goal == "all":
            for occurrence in selection.other_occurrences(chosen, passing, self.min_score):
                segments += self._as_segments(occurrence)
        return sorted(segments, key=lambda segment: segment.query_begin_s)

    def _as_segments(self, fits: list[Fit]) -> list[Segment]:
        pieces = [piece for fit in fits for piece in holes.split(fit) if piece.score >= self.min_score]
        pieces.sort(key=lambda fit: fit.query_begin)
        return rows.joined(pieces, edges.of_each(pieces), self.index.track_ids)

    def candidates(self, findings: "Findings") -> list[Segment]:
        """Return every fit as a segment. Its score includes the screening's, which tells the faintest apart."""
        candidates = []
        for fit in findings.fits:
            score = fit.score + findings.screen_scores.get(fit, 0)
            if fit.last > fit.first and score > 0:
                segment = rows.as_segment(fit, self.index.track_ids, fit.query_begin, fit.query_end)
                candidates.append(replace(segment, score=round(score, 2)))
        return candidates


class Findings:
    """The fits made so far, and the query time that they explain."""

    def __init__(self, frames: int, min_score: float) -> None:
        self.fits: list[Fit] = []
        self.screen_scores: dict[Fit, float] = {}
        self._min_score = min_score
        self._fits_by_bucket: defaultdict[int, list[Fit]] = defaultdict(list)
        self.is_explained = np.zeros(frames, bool)
        self._tracks = np.full(frames, -1)  # of the latest fit that explains or reaches each frame

    def add(self, found: Fit, explains: bool) -> None:
        self.fits.append(found)
        begin, end = max(0, round(found.query_begin)), max(0, round(found.query_end))
        for bucket in range(begin // _BUCKET_FRAMES - 1, end // _BUCKET_FRAMES + 2):
            self._fits_by_bucket[bucket].append(found)
        if explains:
            self.is_explained[found.undisturbed_frames()] = True
            # Where two such fits overlap, as in a cross-fade, each accounts for what disturbs the other.
            tracks = self._tracks[begin:end]
            shared = begin + np.flatnonzero((tracks >= 0) & (tracks != found.line.track))
            tracks[:] = found.line.track
            if len(shared):
                join = slice(max(0, shared[0] - thresholds.OVERLAP_FRAMES), shared[-1] + thresholds.OVERLAP_FRAMES)
                self.is_explained[join] |= self._tracks[join] >= 0

    def has_copy(self, begin: int, end: int) -> bool:
        """Return whether a window holds a clean copy of a track that has been found, and nothing else."""
        nearby = self._fits_by_bucket[(begin + end) // 2 // _BUCKET_FRAMES]
        return any(found.score >= thresholds.SURE_SCORE and found.is_copy(begin, end) for found in nearby)

    def unexplained_part(self, begin: int, end: int) -> tuple[int, int]:
        """Return the frames of a window that still need searching. They may be none."""
        unexplained = begin + np.flatnonzero(~self.is_explained[begin:end])
        if len(unexplained) < thresholds.MIN_UNEXPLAINED_FRAMES:
            return begin, begin
        overlap = thresholds.OVERLAP_FRAMES
        return max(begin, unexplained[0] - overlap), min(end, unexplained[-1] + overlap)

    def has_settled(self, proposed: Fit, screen_score: float) -> bool:
        """Return whether the fits already made leave nothing for this line to add."""
        line, nearby = proposed.line, proposed.around(_COMPARED_FRAMES)
        is_explained = self.is_explained[min(int(line.query_frame), len(self.is_explained) - 1)]
        if is_explained and screen_score < thresholds.CLEAN_SCREEN_SCORE:
            return True
        for found in self._fits_by_bucket[int(line.query_frame) // _BUCKET_FRAMES]:
            is_meanwhile = found.query_begin - _NEAR_FRAMES <= line.query_frame <= found.query_end + _NEAR_FRAMES
            # A line from triples is too rough to be compared with a fit at another shift. An unshifted one is exact.
            is_comparable = found.line.has_shift_of(line) or (line.is_unshifted and found.line.track == line.track)
            if not (is_meanwhile and is_comparable):
                continue
            is_same_place = abs(found.line.in_reference(line.query_frame) - line.reference_frame) < _NEAR_FRAMES
            is_same_tempo = abs(found.line.tempo / line.tempo - 1) < _NEAR_TEMPO_SHARE
            if is_same_place and is_same_tempo and found.line.has_shift_of(line):
                return True
            if found.score >= self._min_score:  # at another place, which may suit only the rest of an edit
                rival = found.in_view(proposed.view).over(nearby.query_begin, nearby.query_end)
                if nearby.correlation < max(thresholds.CLEAR_CORRELATION, thresholds.MIN_GAIN * rival.correlation):
                    return True
        return False
