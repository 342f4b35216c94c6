"""Fit a line to the texture exactly, and find where the match begins and ends."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.ndimage import uniform_filter1d

from fingerprinters.alignment import best_run
from fingerprinters.triad import correlating
from fingerprinters.triad.line import Line
from fingerprinters.triad.scoring import score_against_chance
from fingerprinters.triad.spectrum import FRAME_S, frames_in
from fingerprinters.triad.texture import FRAMES_IN_ROW, cells_of

# A line is fitted this far from its own frame at first, then further for as long as the match lasts.
REACHES_FRAMES = tuple(frames_in(seconds) for seconds in (3, 8, 20, 45, 45))
# A row counts for a match if its correlation passes this share of the match's mean, kept within these bounds.
FLOOR_SHARE = 0.25
FLOOR_BOUNDS = (0.045, 0.11)
# A fit is given up if its summed correlation, over the root of its rows, stays below this. Chance spreads by 0.13.
HOPELESS = 0.6
UNDISTURBED_SHARE = 0.7  # of the match's usual correlation; below it, another track may be playing too
_SMOOTHING_ROWS = 15
_LONGEST_JOIN_FRAMES = frames_in(5)
_FEWEST_ROWS_TO_REFINE = 12
_SETTLED_ROWS = 4
_TEMPO_BOUNDS = (0.4, 2.5)


@dataclass(frozen=True, eq=False)
class Fit:
    """A match along `line`, over the texture's rows `first` to `last`."""

    line: Line
    query: np.ndarray
    texture: np.ndarray
    first: int
    last: int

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
        return correlating.correlations(self.query, self.marks, *self._course)

    @cached_property
    def evidence_s(self) -> float:
        """Correlation times duration in the query."""
        return float(self.profile.sum()) * FRAME_S / self.rows_a_frame

    @cached_property
    def correlation(self) -> float:
        return float(self.profile.sum()) / max(1, len(self.profile))

    @property
    def is_hopeless(self) -> bool:
        return self.correlation * len(self.profile) ** 0.5 < HOPELESS

    @cached_property
    def score(self) -> float:
        if self.is_hopeless:
            return 0.0
        cells = correlating.warped(self.query, self.last - self.first, *self._course)
        # Slowed music lasts longer, but has no more notes.
        return score_against_chance(cells, cells_of(self.marks), self.evidence_s * min(1, self.line.tempo))

    def undisturbed_frames(self) -> slice:
        """The query's frames between the joins at either end, where other music lowers the correlation."""
        smooth = uniform_filter1d(self.profile, _SMOOTHING_ROWS)
        full = np.flatnonzero(smooth >= UNDISTURBED_SHARE * np.percentile(smooth, 75))
        join_rows = int(_LONGEST_JOIN_FRAMES * self.line.tempo / FRAMES_IN_ROW)
        rows = self.first + min(full[0], join_rows), self.first + max(full[-1] + 1, len(smooth) - join_rows)
        begin, end = (max(0, round(self.line.in_query(row * FRAMES_IN_ROW))) for row in rows)
        return slice(begin, end)

    def over(self, query_begin: float, query_end: float) -> "Fit":
        """The same line between two frames of the query, as far as both recordings go."""
        begin = self.line.in_reference(max(0, query_begin))
        end = self.line.in_reference(min(len(self.query) - 1, query_end))
        first = min(len(self.texture), max(0, int(np.ceil(begin / FRAMES_IN_ROW))))
        return replace(self, first=first, last=max(first, min(len(self.texture), int(end // FRAMES_IN_ROW) + 1)))

    def around(self, reach_frames: float) -> "Fit":
        return self.over(self.line.query_frame - reach_frames, self.line.query_frame + reach_frames)

    def trimmed(self, forbidden: np.ndarray | None = None) -> "Fit":
        """The run of rows, none of them forbidden, whose correlation stands highest above the floor."""
        profile = self.profile if forbidden is None else np.where(forbidden, -1e6, self.profile)
        begin, end = best_run(profile - FLOOR_BOUNDS[0])
        if end > begin:
            floor = min(max(FLOOR_SHARE * profile[begin:end].mean(), FLOOR_BOUNDS[0]), FLOOR_BOUNDS[1])
            begin, end = best_run(profile - floor)
        return replace(self, first=self.first + begin, last=self.first + end)

    def refined(self) -> "Fit":
        if self.last - self.first < _FEWEST_ROWS_TO_REFINE:
            return self
        line, begin, end = self.line, self.first * FRAMES_IN_ROW, (self.last - 1) * FRAMES_IN_ROW
        at_begin, at_end, pitch_bins = correlating.climb(
            self.query, self.marks, line.in_query(begin), line.in_query(end), line.pitch_bins
        )
        if not _TEMPO_BOUNDS[0] * (at_end - at_begin) < end - begin < _TEMPO_BOUNDS[1] * (at_end - at_begin):
            return self
        tempo = (end - begin) / (at_end - at_begin)
        reference_frame = begin + (line.query_frame - at_begin) * tempo
        return replace(self, line=Line(line.track, line.query_frame, reference_frame, tempo, pitch_bins))


def grow(line: Line, query: np.ndarray, texture: np.ndarray) -> Fit:
    """Follow a match outward from the line's own frame, correcting the line as more of it is seen."""
    found = Fit(line, query, texture, 0, 0).around(REACHES_FRAMES[0])
    for reach_frames in REACHES_FRAMES[1:]:
        before, found = found, found.refined().around(reach_frames).trimmed()
        moved_rows = abs(found.first - before.first) + abs(found.last - before.last)
        if found.is_hopeless or (moved_rows < _SETTLED_ROWS and reach_frames > REACHES_FRAMES[1]):
            break
    return found
