"""Fit a line to the query exactly, and find the stretch over which it holds."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar, NamedTuple

import numpy as np

from fingerprinters.alignment import best_run
from fingerprinters.index import Index
from fingerprinters.signals.bands import BINS, BINS_IN_OCTAVE
from fingerprinters.signals.quantiles import quantile
from fingerprinters.triad import thresholds
from fingerprinters.triad.candidates.line import Line
from fingerprinters.triad.features import partials
from fingerprinters.triad.features.query import UNIT, Query, View
from fingerprinters.triad.features.spectrum import FRAME_S, frames_in, smoothed
from fingerprinters.triad.features.texture import FRAMES_IN_ROW, cells_of
from fingerprinters.triad.verification import cleanness, correlating, scoring

# A line is fitted this far from its own frame at first, then further for as long as the match lasts.
REACHES_FRAMES = tuple(frames_in(seconds) for seconds in (3, 8, 20, 45, 45))
# A row counts for a match if its correlation passes this share of the match's mean, kept within these bounds.
_FLOOR_SHARE = 0.25
_FLOOR_BOUNDS = (0.045, 0.11)
_UNDISTURBED_SHARE = 0.7  # of the match's usual correlation; below it, another track may be playing too
_LONGEST_OVERLAP_FRAMES = frames_in(5)
SMOOTHING_ROWS = 15
_FEWEST_ROWS_TO_REFINE = 12
_SETTLED_ROWS = 4
_CLIMBED_EVIDENCE = 25  # in rows times the square of their correlation
_SHORTEST_SHIFTED_S = 2.5  # a shorter fit says little about its tempo
_STRAIGHT_S = 3  # a glide is nearly straight for this long
_TEMPO_BOUNDS = (0.4, 2.5)
_ROWS_IN_PARTIALS_ROW = partials.FRAMES_IN_ROW // FRAMES_IN_ROW
_RETUNINGS_CENTS = np.arange(-5, 6)
_BINS_IN_CENT = BINS_IN_OCTAVE / 1200
# Levelling does not amplify cells that are fainter than this.
_TEXTURE_FLOOR_POWER, _PARTIALS_FLOOR_POWER = 0.1 * UNIT**2, 0.3 * partials.UNIT**2
# A track from before partials were stored is credited with this share of its texture's agreement in their place,
_ASSUMED_PARTIALS_SHARE = 0.8
# and with the height of foreign notes that is usual near the threshold.
_ASSUMED_FOREIGN_HEIGHT = 0.6


class Track(NamedTuple):
    """A reference's stored rows. `partials` is empty if an early release indexed it."""

    texture: np.ndarray
    partials: np.ndarray

    @staticmethod
    def of(index: Index, number: int) -> "Track":
        return Track(index.array("texture", number), index.array(partials.ARRAY, number))


class Grid(NamedTuple):
    """Where a reference's rows lie in the query."""

    first_frame: float
    frames_a_row: float
    pitch_bins: float


@dataclass(frozen=True, eq=False)
class Fit:
    """A match along `line`, from the texture's row `first` up to row `last`, as one `view` of the query shows it."""

    # A fit is given up if its summed correlation, over the root of its rows, stays below this. Chance spreads by 0.13.
    HOPELESS: ClassVar[float] = 0.6
    SHIFT_COST: ClassVar[float] = 0.06  # in the same unit

    line: Line
    query: Query
    view: View
    track: Track
    first: int = 0
    last: int = 0

    # Where it lies

    @cached_property
    def query_begin(self) -> float:
        return self.line.in_query((self.first - 0.5) * FRAMES_IN_ROW)

    @cached_property
    def query_end(self) -> float:
        return self.line.in_query((self.last - 0.5) * FRAMES_IN_ROW)

    @property
    def query_frames(self) -> np.ndarray:
        """The query's frame at each row."""
        grid = self._grid
        return grid.first_frame + grid.frames_a_row * np.arange(self.last - self.first)

    @property
    def duration_s(self) -> float:
        return (self.query_end - self.query_begin) * FRAME_S

    @property
    def rows_a_frame(self) -> float:
        return self.line.tempo / FRAMES_IN_ROW

    @property
    def marks(self) -> np.ndarray:
        return self.track.texture[self.first : self.last]

    @property
    def _grid(self) -> Grid:
        line = self.line
        return Grid(line.in_query(self.first * FRAMES_IN_ROW), FRAMES_IN_ROW / line.tempo, line.pitch_bins)

    def row_at(self, query_frame: float) -> float:
        """Return the row at a frame of the query, counted from the fit's first."""
        return self.line.in_reference(query_frame) / FRAMES_IN_ROW - self.first

    def shared_frames(self, other: "Fit") -> tuple[float, float]:
        """Return where both play in the query. If they are apart, the end comes before the beginning."""
        return max(self.query_begin, other.query_begin), min(self.query_end, other.query_end)

    def undisturbed_frames(self, longest_overlap_frames: float = _LONGEST_OVERLAP_FRAMES) -> slice:
        """Return the query's frames less those at either end in which other music lowers the correlation."""
        smooth = self._smooth_profile
        full = np.flatnonzero(smooth >= _UNDISTURBED_SHARE * quantile(smooth, 0.75))
        overlap_rows = int(longest_overlap_frames * self.rows_a_frame)
        rows = self.first + min(full[0], overlap_rows), self.first + max(full[-1] + 1, len(smooth) - overlap_rows)
        begin, end = (max(0, round(self.line.in_query(row * FRAMES_IN_ROW))) for row in rows)
        return slice(begin, end)

    # How well it agrees

    @cached_property
    def profile(self) -> np.ndarray:
        """Each row's correlation."""
        return correlating.correlations(self.view.texture, self.marks, *self._grid, 1)

    @cached_property
    def _smooth_profile(self) -> np.ndarray:
        return smoothed(self.profile, SMOOTHING_ROWS)

    @cached_property
    def trust(self) -> np.ndarray:
        """How much each row counts."""
        return self.view.trust_at(self.query_frames)

    @cached_property
    def correlation(self) -> float:
        return float(self.profile @ self.trust / (self.trust.sum() + 1e-9))

    @property
    def evidence_s(self) -> float:
        return self.correlation * self.duration_s

    def is_copy(self, begin_frame: float, end_frame: float) -> bool:
        """Return whether it agrees as a clean copy does, all the way between two frames of the query."""
        frames = np.arange(max(0, begin_frame), min(self.query.frames, end_frame))
        levels = np.interp(frames, self.query_frames, self._smooth_profile, left=0, right=0)
        return bool(np.count_nonzero(levels < thresholds.COPY_CORRELATION) < thresholds.COPY_SLACK_FRAMES)

    @cached_property
    def is_hopeless(self) -> bool:
        return bool(self.profile @ self.trust <= self.HOPELESS * np.linalg.norm(self.trust))

    @property
    def warped(self) -> np.ndarray:
        """The query's texture on the grid of the reference's rows."""
        return correlating.warped(self.view.texture, self.last - self.first, *self._grid)

    def _texture_sigmas(self) -> float:
        cells, bands = self.warped, 1
        if scoring.is_stretched(self.line.tempo, self.line.pitch_bins):
            cells, bands = partials.levelled_locally(cells, _TEXTURE_FLOOR_POWER), scoring.STRETCHED_BANDS
        return scoring.phase_sigmas(
            cells * self.trust[:, None], cells_of(self.marks), scoring.TEXTURE_SLOW_BONUS, bands
        )

    def _partials_sigmas_and_foreign_height(self) -> tuple[float, float]:
        if not len(self.track.partials):
            return _ASSUMED_PARTIALS_SHARE * self._texture_sigmas(), _ASSUMED_FOREIGN_HEIGHT
        reference_cells = partials.cells_of(self._partials_rows)
        cells = partials.warped(self.query.partials, len(reference_cells), *self._partials_grid(self._grid))
        trusted = partials.levelled_locally(cells, _PARTIALS_FLOOR_POWER) * self._partials_trust[:, None]
        foreign_height = partials.foreign_height(cells, reference_cells, self.line.tempo)
        return scoring.phase_sigmas(trusted, reference_cells), foreign_height

    @property
    def _partials_rows(self) -> np.ndarray:
        return self.track.partials[self.first // _ROWS_IN_PARTIALS_ROW : -(-self.last // _ROWS_IN_PARTIALS_ROW)]

    def _partials_grid(self, grid: Grid) -> Grid:
        first_frame = grid.first_frame - self.first % _ROWS_IN_PARTIALS_ROW * grid.frames_a_row
        return Grid(first_frame, _ROWS_IN_PARTIALS_ROW * grid.frames_a_row, grid.pitch_bins)

    @property
    def _partials_trust(self) -> np.ndarray:
        grid = self._partials_grid(self._grid)
        return self.query.in_pauses.trust_at(grid.first_frame + grid.frames_a_row * np.arange(len(self._partials_rows)))

    @cached_property
    def measurements(self) -> scoring.Measurements:
        """All that the score depends on."""
        measured = self._measure()
        # A glide keeps to a straight line only briefly, and its partials stray long before its texture does.
        may_glide = self.duration_s > 2 * _STRAIGHT_S and self.correlation >= thresholds.GLIDE_CORRELATION
        if may_glide and scoring.score(measured) < thresholds.SURE_SCORE:
            return max(measured, self._best_seconds(_STRAIGHT_S).retuned()._measure(), key=scoring.score)
        return measured

    def _measure(self) -> scoring.Measurements:
        """Measure the best few seconds. They are the same for a fit by the texture or by the partials."""
        part = self._best_seconds(scoring.MEASURED_S)
        plain, in_pauses = part.in_view(self.query.plain), part.in_view(self.query.in_pauses)
        best = max(plain, in_pauses, key=lambda fit: fit.correlation)
        partials_sigmas, foreign_height = part._partials_sigmas_and_foreign_height()
        return scoring.Measurements(
            texture_sigmas=best._texture_sigmas(),
            partials_sigmas=partials_sigmas,
            correlation=best.correlation,
            foreign_height=foreign_height,
            **cleanness.measure(self.query, part.query_begin, part.query_end),
            tempo=self.line.tempo,
            pitch_bins=self.line.pitch_bins,
            duration_s=self.duration_s * min(1, self.line.tempo),  # slowed music lasts longer, but has no more notes
            query_s=self.query.frames * FRAME_S,
        )

    def _best_seconds(self, length_s: float) -> "Fit":
        count = round(frames_in(length_s) * self.rows_a_frame)
        if self.last - self.first <= count:
            return self
        sums = np.cumsum(self.profile * self.trust)
        first = self.first + 1 + int(np.argmax(sums[count:] - sums[:-count]))
        return self.rows(first, first + count)

    @cached_property
    def score(self) -> float:
        is_too_short = self.duration_s < min(thresholds.SHORTEST_MATCH_S, self.query.frames * FRAME_S / 2)
        return 0.0 if self.is_hopeless or is_too_short else scoring.score(self.measurements)

    @cached_property
    def merit(self) -> float:
        """What decides between rivals. The product tells near copies apart better than either factor."""
        # The views correlate differently, so it must not matter in which one a rival happened to be found.
        return self.score * max(self.in_view(view).evidence_s for view in (self.query.plain, self.query.in_pauses))

    # Fits that derive from it

    def in_view(self, view: View) -> "Fit":
        """Return the same line and rows, followed by the texture in that view."""
        is_same = type(self) is Fit and view is self.view
        return self if is_same else Fit(self.line, self.query, view, self.track, self.first, self.last)

    def by_texture(self) -> "Fit":
        return self

    def by_partials(self) -> "Fit":
        """Return the same line and rows, followed by the partials if the track has them."""
        kind = PartialsFit if len(self.track.partials) else Fit
        return kind(self.line, self.query, self.query.in_pauses, self.track, self.first, self.last)

    def rows(self, first: int, last: int) -> "Fit":
        if (first, last) == (self.first, self.last):
            return self  # with all that it has measured
        return type(self)(self.line, self.query, self.view, self.track, first, last)

    def over(self, query_begin: float, query_end: float) -> "Fit":
        """Return the same line between two frames of the query, as far as both recordings go."""
        begin = self.line.in_reference(max(0, query_begin))
        end = self.line.in_reference(min(len(self.view.texture) - 1, query_end))
        count = len(self.track.texture)
        first = min(count, max(0, int(-(-begin // FRAMES_IN_ROW))))
        return self.rows(first, max(first, min(count, int(end // FRAMES_IN_ROW) + 1)))

    def around(self, reach_frames: float) -> "Fit":
        return self.over(self.line.query_frame - reach_frames, self.line.query_frame + reach_frames)

    def trimmed(self) -> "Fit":
        """Return the run of rows whose correlation stands highest above a floor."""
        profile, trust = self.profile, self.trust
        begin, end = best_run(trust * (profile - _FLOOR_BOUNDS[0] * trust))
        if end > begin:
            level = profile[begin:end] @ trust[begin:end] / (trust[begin:end] @ trust[begin:end])
            floor = min(max(_FLOOR_SHARE * level, _FLOOR_BOUNDS[0]), _FLOOR_BOUNDS[1])
            begin, end = best_run(trust * (profile - floor * trust))
        found = self.rows(self.first + begin, self.first + end)
        vars(found).update(profile=profile[begin:end], trust=trust[begin:end])  # spares correlating them again
        return found

    def refined(self) -> "Fit":
        """Return the line that agrees best nearby. Most music is played as it is, so a slight shift has to gain."""
        if self.last - self.first < _FEWEST_ROWS_TO_REFINE:
            return self
        is_short = self.duration_s < _SHORTEST_SHIFTED_S
        free = self if is_short and self.line.is_unshifted else self._climbed(may_shift=True)
        if not (free.line.keeps_pitch if is_short else free.line.is_nearly_unshifted):
            return free
        middle = (free.query_begin + free.query_end) / 2
        line = Line(self.line.track, middle, free.line.in_reference(middle), 1.0, 0.0).at(self.line.query_frame)
        unshifted = replace(self, line=line)._climbed(may_shift=False)
        gain = (free.correlation - unshifted.correlation) * len(free.profile) ** 0.5
        return free if gain > self.SHIFT_COST else unshifted

    def retuned(self) -> "Fit":
        """Return the line at the best whole cent. The texture is content with a few, but the partials are not."""
        if self.line.is_unshifted or self.is_hopeless:
            return self
        agreement, (frame, step, rough_bins) = self.by_partials()._agreement(), self._grid
        nearby_bins = (round(rough_bins / _BINS_IN_CENT) + _RETUNINGS_CENTS) * _BINS_IN_CENT
        pitch_bins = max(nearby_bins.tolist(), key=lambda bins: agreement(frame, step, bins))
        return replace(self, line=self.line._replace(pitch_bins=pitch_bins))

    def _climbed(self, may_shift: bool) -> "Fit":
        line, begin, end = self.line, self.first * FRAMES_IN_ROW, (self.last - 1) * FRAMES_IN_ROW
        ends, rows = (line.in_query(begin), line.in_query(end)), self.last - self.first
        at_begin, at_end, pitch_bins = correlating.climb(self._agreement(), rows, *ends, line.pitch_bins, may_shift)
        if not _TEMPO_BOUNDS[0] * (at_end - at_begin) < end - begin < _TEMPO_BOUNDS[1] * (at_end - at_begin):
            return self
        tempo = (end - begin) / (at_end - at_begin) if may_shift else line.tempo
        return replace(self, line=Line(line.track, at_begin, begin, tempo, pitch_bins).at(line.query_frame))

    def _agreement(self) -> Callable[[float, float, float], float]:
        """Return the summed correlation as a function of a `Grid`'s fields. A sample of rows places a clear match."""
        stride = 1 + int(len(self.marks) * max(0, self.correlation) ** 2 / _CLIMBED_EVIDENCE)
        query, marks, trust = self.view.texture, self.marks, stride * self.trust[::stride]
        return lambda frame, step, pitch: correlating.correlations(query, marks, frame, step, pitch, stride).dot(trust)


@dataclass(frozen=True, eq=False)
class PartialsFit(Fit):
    """A fit that follows the exact frequencies of the partials, for audio in which the texture is too faint."""

    HOPELESS: ClassVar[float] = 0.66
    SHIFT_COST: ClassVar[float] = 0.12
    # A held note says little about the time, so the texture has a say. Together they spread as the texture alone does.
    _PARTIALS_WEIGHT: ClassVar[float] = 0.9 * BINS**-0.5
    _TEXTURE_WEIGHT: ClassVar[float] = 0.45

    @cached_property
    def profile(self) -> np.ndarray:
        own = partials.agreements(self.query.partials, self._partials_rows, *self._partials_grid(self._grid))
        own = own.repeat(_ROWS_IN_PARTIALS_ROW)[self.first % _ROWS_IN_PARTIALS_ROW :][: self.last - self.first]
        return self._PARTIALS_WEIGHT * own + self._TEXTURE_WEIGHT * self.in_view(self.view).profile

    def _agreement(self) -> Callable[[float, float, float], float]:
        query, rows, of_texture = self.query.partials, self._partials_rows, super()._agreement()
        weights = _ROWS_IN_PARTIALS_ROW * self._PARTIALS_WEIGHT * self._partials_trust

        def agreement(*grid: float) -> float:
            of_partials = partials.agreements(query, rows, *self._partials_grid(Grid(*grid))).dot(weights)
            return of_partials + self._TEXTURE_WEIGHT * of_texture(*grid)

        return agreement

    def by_texture(self) -> Fit:
        return self.in_view(self.query.plain)


def grown(seed: Fit) -> Fit:
    """Return the match followed outward from its line's own frame. The line is corrected as more of it is seen."""
    found = seed.around(REACHES_FRAMES[0])
    for reach_frames in REACHES_FRAMES[1:]:
        before, found = found, found.refined().around(reach_frames).trimmed()
        moved_rows = abs(found.first - before.first) + abs(found.last - before.last)
        if found.is_hopeless or (moved_rows < _SETTLED_ROWS and reach_frames > REACHES_FRAMES[1]):
            break
    return found.retuned()
