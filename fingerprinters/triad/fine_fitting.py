"""A fit that is judged by the exact frequencies of the partials, for audio in which the texture is too faint."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

import numpy as np

from fingerprinters.index import Index
from fingerprinters.signals.bands import BINS
from fingerprinters.triad import partials, texture
from fingerprinters.triad.fitting import Fit
from fingerprinters.triad.scoring import FULL_S, clip_bonus, phase_sigmas
from fingerprinters.triad.spectrum import FRAME_S, running_mean
from fingerprinters.triad.view import Query, View

_ROWS_IN_ONE = partials.FRAMES_IN_ROW // texture.FRAMES_IN_ROW
# A held note says little about the time, so the texture has a say. Together, chance spreads as in the texture alone.
_AS_CORRELATION, _TEXTURE_WEIGHT = 0.9 * BINS**-0.5, 0.45
# Any two tunes in one tuning share a few notes exactly. So each cell is measured against the power around it, and a
# match has to agree in many places. Chance still does better in clean audio, and in a short match.
LOCAL_ROWS, LOCAL_BINS, LOCAL_FLOOR = 9, 5, 0.3
CLEAN_DISCOUNT, LENGTH_POWER = 0.2, 0.08
# Only noise can hide a match from the texture. In clean audio, partials that agree over this many times as well are
# shared notes.
MOST_LEAD = 2.0
# Speech is as clean as music, but hides it as noise does. It shows by how few cells the pauses' view trusts.
UNCOVERED_TRUST, COVERED_NOISINESS = 0.82, 3.3
# With a free pitch and tempo, one held chord can be laid on another.
# So a shifted match counts the texture's agreement as much as the partials', and both for less.
SHIFTED_SHARE, SHIFTED_LENGTH_POWER = 0.7, 0.25
SCALE, TEXTURE_SHARE = 1.34, 0.3  # for an unshifted one; they put chance where it is for the texture
CLIP_BONUS = 1.06  # at most
CLIP_S, SHORTEST_CLIP_S = 40.0, 7.0  # a shorter clip is spared no more evidence, as a few notes would then do


@dataclass(frozen=True, eq=False, kw_only=True)
class FineFit(Fit):
    """It still counts in the texture's rows. Two of them share a row of partials."""

    HOPELESS: ClassVar[float] = 0.66
    SHIFT_COST: ClassVar[float] = 0.12

    query_partials: np.ndarray
    plain_view: View
    reference_partials: np.ndarray

    @property
    def _rows(self) -> np.ndarray:
        return self.reference_partials[self.first // _ROWS_IN_ONE : -(-self.last // _ROWS_IN_ONE)]

    def _fine_course(self, frame: float, step: float, pitch_bins: float) -> tuple[float, float, float]:
        return frame - self.first % _ROWS_IN_ONE * step, _ROWS_IN_ONE * step, pitch_bins

    def _correlations(self, frame: float, step: float, pitch_bins: float) -> np.ndarray:
        own = partials.agreements(self.query_partials, self._rows, *self._fine_course(frame, step, pitch_bins))
        own = own.repeat(_ROWS_IN_ONE)[self.first % _ROWS_IN_ONE :][: self.last - self.first]
        return _AS_CORRELATION * own + _TEXTURE_WEIGHT * super()._correlations(frame, step, pitch_bins)

    def _agreement(self) -> Callable[[float, float, float], float]:
        query, rows, of_texture = self.query_partials, self._rows, super()._agreement()
        weights = _ROWS_IN_ONE * _AS_CORRELATION * self._trust_of_rows()

        def agreement(*course: float) -> float:
            of_partials = partials.agreements(query, rows, *self._fine_course(*course)).dot(weights)
            return of_partials + _TEXTURE_WEIGHT * of_texture(*course)

        return agreement

    def _trust_of_rows(self) -> np.ndarray:
        frame, step, _ = self._fine_course(*self._course)
        return self.view.trust.take((frame + step * np.arange(len(self._rows)) + 0.5).astype(np.intp), mode="clip")

    @cached_property
    def _plain_noisiness(self) -> float:
        return self.plain_view.noisiness(self.query_begin, self.query_end)

    @cached_property
    def noisiness(self) -> float:
        covered = max(0, 1 - float(self.trust.mean()) / UNCOVERED_TRUST)
        return min(1, self._plain_noisiness + COVERED_NOISINESS * covered)

    @cached_property
    def phase_sigmas(self) -> float:
        of_partials, of_texture = self._sigmas_apart
        unconfirmed = max(0, of_partials - MOST_LEAD * max(0, of_texture))
        cleanness = 1 - self._plain_noisiness
        return SCALE * (of_partials - cleanness * unconfirmed + TEXTURE_SHARE * of_texture)

    @cached_property
    def _sigmas_apart(self) -> tuple[float, float]:
        course, trust = self._fine_course(*self._course), self._trust_of_rows()
        cells = partials.warped(self.query_partials, len(self._rows), *course) / partials.UNIT
        local_powers = running_mean(partials.mean_around(np.square(cells), LOCAL_BINS), LOCAL_ROWS)
        cells /= np.sqrt(local_powers + LOCAL_FLOOR)
        cells -= cells.mean(axis=1, keepdims=True)
        of_partials = phase_sigmas(cells * trust[:, None], partials.cells_of(self._rows))
        return of_partials, Fit(self.line, self.view, self.texture, self.first, self.last).phase_sigmas

    @property
    def clip_share(self) -> float:
        return min(1, max(len(self.query) * FRAME_S, SHORTEST_CLIP_S) / CLIP_S)

    def by_texture(self) -> Fit:
        return Fit(self.line, self.plain_view, self.texture, self.first, self.last)

    def _sigmas(self) -> float:
        length_share = min(1, self.duration_s / FULL_S)
        if self.line.is_unshifted:
            sigmas = self.phase_sigmas * length_share**LENGTH_POWER
        else:
            sigmas = SHIFTED_SHARE * sum(self._sigmas_apart) * length_share**SHIFTED_LENGTH_POWER
        by_noise = 1 - CLEAN_DISCOUNT * (1 - self.noisiness)
        return sigmas * by_noise * clip_bonus(self.clip_share, CLIP_BONUS)


def by_partials(found: Fit, query: Query, index: Index) -> FineFit | None:
    """The same line and rows, unless the track is from before partials were stored."""
    rows = index.array(partials.ARRAY, found.line.track)
    if not len(rows):
        return None
    return FineFit(
        found.line,
        query.in_pauses,
        found.texture,
        found.first,
        found.last,
        query_partials=query.partials,
        plain_view=query.plain,
        reference_partials=rows,
    )
