"""A fit that is judged by the exact frequencies of the partials, for audio in which the texture is too faint."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fingerprinters.signals.bands import BINS
from fingerprinters.triad import partials, texture
from fingerprinters.triad.fitting import Fit
from fingerprinters.triad.scoring import FULL_S, clip_bonus, phase_sigmas
from fingerprinters.triad.spectrum import running_mean
from fingerprinters.triad.view import View

_ROWS_IN_ONE = partials.FRAMES_IN_ROW // texture.FRAMES_IN_ROW
_AS_CORRELATION = BINS**-0.5  # so that chance spreads as it does in the texture
# Any two tunes in one tuning share a few notes exactly. So each cell is measured against the power around it, and a
# match has to agree in many places. Chance still does better in clean audio, and in a short match.
LOCAL_ROWS, LOCAL_BINS, LOCAL_FLOOR = 9, 5, 0.3
CLEAN_DISCOUNT, LENGTH_POWER = 0.2, 0.08
TEXTURE_SHARE = 0.3  # of the texture's own agreement is added
SCALE = 1.22  # puts chance where it is for the texture
CLIP_S = 40.0


@dataclass(frozen=True, eq=False, kw_only=True)
class FineFit(Fit):
    """It still counts in the texture's rows. Two of them share a row of partials."""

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
        return _AS_CORRELATION * own.repeat(_ROWS_IN_ONE)[self.first % _ROWS_IN_ONE :][: self.last - self.first]

    @cached_property
    def noisiness(self) -> float:
        return self.plain_view.noisiness(self.query_begin, self.query_end)

    @cached_property
    def phase_sigmas(self) -> float:
        frame, step, pitch_bins = self._fine_course(*self._course)
        trust = self.view.trust.take((frame + step * np.arange(len(self._rows)) + 0.5).astype(np.intp), mode="clip")
        cells = partials.warped(self.query_partials, len(self._rows), frame, step, pitch_bins) / partials.UNIT
        local_powers = running_mean(partials.mean_around(np.square(cells), LOCAL_BINS), LOCAL_ROWS)
        cells /= np.sqrt(local_powers + LOCAL_FLOOR)
        cells -= cells.mean(axis=1, keepdims=True)
        in_texture = Fit(self.line, self.plain_view, self.texture, self.first, self.last).phase_sigmas
        return SCALE * (phase_sigmas(cells * trust[:, None], partials.cells_of(self._rows)) + TEXTURE_SHARE * in_texture)

    def _sigmas(self) -> float:
        by_length = min(1, self.duration_s / FULL_S) ** LENGTH_POWER
        by_noise = 1 - CLEAN_DISCOUNT * (1 - self.noisiness)
        return self.phase_sigmas * by_length * by_noise * clip_bonus(self.query_s, CLIP_S)
