"""Fit a line to the texture exactly, and find where the match begins and ends."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar

import numpy as np

from fingerprinters.alignment import best_run
from fingerprinters.triad import correlating
from fingerprinters.triad.line import Line
from fingerprinters.triad.scoring import CLIP_S, clip_bonus, discounted, phase_sigmas
from fingerprinters.triad.spectrum import FRAME_S, frames_in, smoothed
from fingerprinters.triad.texture import FRAMES_IN_ROW, cells_of
from fingerprinters.triad.view import View

# A line is fitted this far from its own frame at first, then further for as long as the match lasts.
REACHES_FRAMES = tuple(frames_in(seconds) for seconds in (3, 8, 20, 45, 45))
# A row counts for a match if its correlation passes this share of the match's mean, kept within these bounds.
FLOOR_SHARE = 0.25
FLOOR_BOUNDS = (0.045, 0.11)
UNDISTURBED_SHARE = 0.7  # of the match's usual correlation; below it, another track may be playing too
_SMOOTHING_ROWS = 15
_LONGEST_JOIN_FRAMES = frames_in(5)
_FEWEST_ROWS_TO_REFINE = 12
_SETTLED_ROWS = 4
_CLIMBED_EVIDENCE = 25  # in rows times the square of their correlation
_SHORTEST_SHIFTED_S = 2.5  # an unshifted line that is shorter stays so
_TEMPO_BOUNDS = (0.4, 2.5)


@dataclass(frozen=True, eq=False)
class Fit:
    """A match along `line`, over the texture's rows `first` to `last`."""

    # A fit is given up if its summed correlation, over the root of its rows, stays below this. Chance spreads by 0.13.
    HOPELESS: ClassVar[float] = 0.6
    SHIFT_COST: ClassVar[float] = 0.06  # in the same unit

    line: Line
    view: View
    texture: np.ndarray
    first: int = 0
    last: int = 0

    @property
    def query(self) -> np.ndarray:
        return self.view.texture

    @property
    def begin(self) -> float:
        """In the reference's frames."""
        return (self.first - 0.5) * FRAMES_IN_ROW

    @property
    def end(self) -> float:
        return (self.last - 0.5) * FRAMES_IN_ROW

    @cached_property
    def query_begin(self) -> float:
        return self.line.in_query(self.begin)

    @cached_property
    def query_end(self) -> float:
        return self.line.in_query(self.end)

    @property
    def query_frames(self) -> np.ndarray:
        """Of each row."""
        return self._course[0] + self._course[1] * np.arange(self.last - self.first)

    @property
    def rows_a_frame(self) -> float:
        return self.line.tempo / FRAMES_IN_ROW

    def row_at(self, query_frame: float) -> float:
        """Counted from the match's first."""
        return self.line.in_reference(query_frame) / FRAMES_IN_ROW - self.first

    @property
    def marks(self) -> np.ndarray:
        return self.texture[self.first : self.last]

    @property
    def _course(self) -> tuple[float, float, float]:
        line = self.line
        return line.in_query(self.first * FRAMES_IN_ROW), FRAMES_IN_ROW / line.tempo, line.pitch_bins

    @cached_property
    def profile(self) -> np.ndarray:
        """Each row's correlation."""
        return self._correlations(*self._course)

    def _correlations(self, frame: float, step: float, pitch_bins: float) -> np.ndarray:
        return correlating.correlations(self.query, self.marks, frame, step, pitch_bins)

    def _agreement(self) -> Callable[[float, float, float], float]:
        """As a function of the course. A sample of the rows is enough to place a clear match."""
        stride = 1 + int(len(self.marks) * max(0, self.correlation) ** 2 / _CLIMBED_EVIDENCE)
        query, marks, trust = self.query, self.marks[::stride].copy(), stride * self.trust[::stride]
        return lambda frame, step, pitch: correlating.correlations(query, marks, frame, stride * step, pitch).dot(trust)

    @cached_property
    def trust(self) -> np.ndarray:
        """In each row."""
        return self.view.trust.take((self.query_frames + 0.5).astype(np.intp), mode="clip")

    @cached_property
    def correlation(self) -> float:
        return float(self.profile @ self.trust / (self.trust.sum() + 1e-9))

    @property
    def duration_s(self) -> float:
        """In the query."""
        return (self.last - self.first) * FRAME_S / self.rows_a_frame

    @property
    def evidence_s(self) -> float:
        return self.correlation * self.duration_s

    @property
    def is_hopeless(self) -> bool:
        return self.profile @ self.trust <= self.HOPELESS * np.linalg.norm(self.trust)

    @cached_property
    def phase_sigmas(self) -> float:
        cells = correlating.warped(self.query, self.last - self.first, *self._course) * self.trust[:, None]
        return phase_sigmas(cells, cells_of(self.marks))

    @property
    def merit(self) -> float:
        """Decides between near copies, which the two measures together tell apart better than either."""
        return 0.0 if self.is_hopeless else self.evidence_s * self.phase_sigmas

    @cached_property
    def score(self) -> float:
        if self.is_hopeless:
            return 0.0
        # Slowed music lasts longer, but has no more notes.
        evidence_s = self.evidence_s * min(1, self.line.tempo)
        duration_s = self.duration_s * self.line.tempo
        return discounted(self._sigmas(), duration_s, evidence_s, self.noisiness, self.clip_share)

    def _sigmas(self) -> float:
        return self.phase_sigmas * clip_bonus(self.clip_share)

    @cached_property
    def noisiness(self) -> float:
        return self.view.noisiness(self.query_begin, self.query_end)

    @property
    def clip_share(self) -> float:
        return min(1, len(self.query) * FRAME_S / CLIP_S)

    def undisturbed_frames(self, longest_join_frames: float = _LONGEST_JOIN_FRAMES) -> slice:
        """The query's frames between the joins at either end, where other music lowers the correlation."""
        smooth = smoothed(self.profile, _SMOOTHING_ROWS)
        full = np.flatnonzero(smooth >= UNDISTURBED_SHARE * np.percentile(smooth, 75))
        join_rows = int(longest_join_frames * self.line.tempo / FRAMES_IN_ROW)
        rows = self.first + min(full[0], join_rows), self.first + max(full[-1] + 1, len(smooth) - join_rows)
        begin, end = (max(0, round(self.line.in_query(row * FRAMES_IN_ROW))) for row in rows)
        return slice(begin, end)

    def shared_frames(self, other: "Fit") -> tuple[float, float]:
        """Where both play in the query. If they are apart, the end comes before the beginning, by their distance."""
        return max(self.query_begin, other.query_begin), min(self.query_end, other.query_end)

    def over(self, query_begin: float, query_end: float) -> "Fit":
        """The same line between two frames of the query, as far as both recordings go."""
        begin = self.line.in_reference(max(0, query_begin))
        end = self.line.in_reference(min(len(self.query) - 1, query_end))
        first = min(len(self.texture), max(0, int(np.ceil(begin / FRAMES_IN_ROW))))
        return replace(self, first=first, last=max(first, min(len(self.texture), int(end // FRAMES_IN_ROW) + 1)))

    def by_texture(self) -> "Fit":
        return self

    def around(self, reach_frames: float) -> "Fit":
        return self.over(self.line.query_frame - reach_frames, self.line.query_frame + reach_frames)

    def trimmed(self, forbidden: np.ndarray | None = None) -> "Fit":
        """The run of rows, none of them forbidden, whose correlation stands highest above the floor."""
        profile, trust = self.profile if forbidden is None else np.where(forbidden, -1e6, self.profile), self.trust
        begin, end = best_run(trust * (profile - FLOOR_BOUNDS[0] * trust))
        if end > begin:
            level = profile[begin:end] @ trust[begin:end] / np.square(trust[begin:end]).sum()
            floor = min(max(FLOOR_SHARE * level, FLOOR_BOUNDS[0]), FLOOR_BOUNDS[1])
            begin, end = best_run(trust * (profile - floor * trust))
        return replace(self, first=self.first + begin, last=self.first + end)

    def refined(self) -> "Fit":
        """Most music is played as it is, so a slight shift has to earn its place."""
        if self.last - self.first < _FEWEST_ROWS_TO_REFINE:
            return self
        free = self if self.line.is_unshifted and self.duration_s < _SHORTEST_SHIFTED_S else self._climbed(True)
        if not free.line.is_nearly_unshifted:
            return free
        middle = (free.query_begin + free.query_end) / 2
        line = Line(self.line.track, middle, free.line.in_reference(middle), 1.0, 0.0).at(self.line.query_frame)
        plain = replace(self, line=line)._climbed(False)
        return free if (free.correlation - plain.correlation) * len(free.profile) ** 0.5 > self.SHIFT_COST else plain

    def _climbed(self, may_shift: bool) -> "Fit":
        line, begin, end = self.line, self.first * FRAMES_IN_ROW, (self.last - 1) * FRAMES_IN_ROW
        ends, rows = (line.in_query(begin), line.in_query(end)), self.last - self.first
        at_begin, at_end, pitch_bins = correlating.climb(self._agreement(), rows, *ends, line.pitch_bins, may_shift)
        if not _TEMPO_BOUNDS[0] * (at_end - at_begin) < end - begin < _TEMPO_BOUNDS[1] * (at_end - at_begin):
            return self
        tempo = (end - begin) / (at_end - at_begin) if may_shift else line.tempo
        return replace(self, line=Line(line.track, at_begin, begin, tempo, pitch_bins).at(line.query_frame))


def grow(seed: Fit) -> Fit:
    """Follow a match outward from its line's own frame, correcting the line as more of it is seen."""
    found = seed.around(REACHES_FRAMES[0])
    for reach_frames in REACHES_FRAMES[1:]:
        before, found = found, found.refined().around(reach_frames).trimmed()
        moved_rows = abs(found.first - before.first) + abs(found.last - before.last)
        if found.is_hopeless or (moved_rows < _SETTLED_ROWS and reach_frames > REACHES_FRAMES[1]):
            break
    return found
