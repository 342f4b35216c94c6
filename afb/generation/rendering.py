"""Turn a query's plan into samples."""

from collections.abc import Mapping, Sequence

import numpy as np

from afb.audio import USUAL_LUFS, Samples, db_to_gain, limited
from afb.audio.effects.basic import Effect, RenderSettings
from afb.audio.loudness import at_loudness, block_powers, gated_lufs, power_at
from afb.corpus.tracks import Track
from afb.errors import AfbError
from afb.generation.contours import Contour
from afb.generation.plan import QueryPlan

PEAK_CEILING = 0.7  # lossy codecs overshoot by up to 3 dB
_AUDIBLE_LUFS = -60.0
_MIN_AUDIBLE_SHARE = 0.5


class Excerpts:
    """Decodes each excerpt of one query once, for both the planner's check and the rendering."""

    def __init__(self, rate_hz: int) -> None:
        self._rate_hz = rate_hz
        self._accepted: dict[tuple[Track, int, int], Samples] = {}
        self.contours: dict[Track, Contour] = {}

    def loudness(self, track: Track, begin: int, frames: int) -> float | None:
        """Return the excerpt's loudness in LUFS, or None if it is inaudible or the track ends within it."""
        samples = track.excerpt(self._rate_hz, begin, frames)
        powers = block_powers(samples, self._rate_hz)
        if len(samples) < frames or np.mean(powers > power_at(_AUDIBLE_LUFS)) < _MIN_AUDIBLE_SHARE:
            return None
        lufs = gated_lufs(powers)
        self.contours[track] = self.contours.get(track) or Contour.of(track, begin, powers)
        self._accepted[track, begin, frames] = samples * np.float32(db_to_gain(USUAL_LUFS - lufs))
        return lufs

    def take(self, track: Track, begin: int, frames: int) -> Samples:
        """Return the excerpt's samples at `USUAL_LUFS`, and forget them."""
        if (track, begin, frames) not in self._accepted and self.loudness(track, begin, frames) is None:
            raise AfbError(
                f"{track.path} is silent or ends at {begin / self._rate_hz:.0f} s, where the manifest has a "
                "chunk. Use the same music that the set was made from."
            )
        return self._accepted.pop((track, begin, frames))


def render(plan: QueryPlan, tracks: Mapping[str, Track], excerpts: Excerpts, settings: RenderSettings) -> Samples:
    """Return the query's samples, of shape (frames, 2). `tracks` are by ID."""
    query = np.zeros((max(chunk.query_end_sample for chunk in plan.chunks), 2), np.float32)
    for chunk, following in plan.with_successors():
        if chunk.reference_id:
            source = excerpts.take(tracks[chunk.reference_id], chunk.reference_begin_sample, chunk.reference_samples)
        else:
            source = np.zeros((chunk.query_samples, 2), np.float32)
        samples = apply_effects(source, chunk.effects, settings)
        if chunk.join == "fade":
            samples[: chunk.join_samples] *= _ramp(chunk.join_samples)
        if following and following.join == "fade":
            samples[-following.join_samples :] *= 1 - _ramp(following.join_samples)
        query[chunk.query_begin_sample : chunk.query_end_sample] += samples
    return limited(apply_effects(query, plan.effects, settings), PEAK_CEILING)


def apply_effects(samples: Samples, effects: Sequence[Effect], settings: RenderSettings) -> Samples:
    for effect in effects:
        samples = effect.apply(samples, settings)
        if not effect.keeps_level:
            samples = at_loudness(samples, settings.rate_hz, USUAL_LUFS)
    return samples


def _ramp(frames: int) -> Samples:
    return np.linspace(0, 1, frames, dtype=np.float32)[:, None]
