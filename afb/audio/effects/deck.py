"""What a DJ or a sound engineer does to a track while it plays."""

import math
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from afb.audio import Samples, gain_of
from afb.audio.effects.basic import Effect, RenderSettings, butterworth

_BASS_HZ = 250
_SWAP_S = 0.05  # no click


def _envelope(frames: int, rate_hz: int, times_s: list[float]) -> Samples:
    """It rises between the first two times, and falls between the last two."""
    return np.interp(np.arange(frames) / rate_hz, times_s, [0, 1, 1, 0]).astype(np.float32)[:, None]


@dataclass(frozen=True)
class Fader(Effect):
    gain_db: float
    in_s: float
    out_s: float
    keeps_level: ClassVar[bool] = True  # so that the generator does not undo it

    def process(self, samples: Samples, settings: RenderSettings) -> Samples:
        end_s = len(samples) / settings.rate_hz
        envelope = _envelope(len(samples), settings.rate_hz, [0, self.in_s, end_s - self.out_s, end_s])
        return samples * envelope * np.float32(gain_of(self.gain_db))


@dataclass(frozen=True)
class BassCut(Effect):
    """For the first `in_s` and the last `out_s`, while another track has the bass."""

    in_s: float
    out_s: float
    keeps_level: ClassVar[bool] = True

    def process(self, samples: Samples, settings: RenderSettings) -> Samples:
        off_s = len(samples) / settings.rate_hz - self.out_s
        share = _envelope(len(samples), settings.rate_hz, [self.in_s - _SWAP_S, self.in_s, off_s, off_s + _SWAP_S])
        return share * samples + (1 - share) * butterworth(samples, settings.rate_hz, "highpass", _BASS_HZ)


@dataclass(frozen=True)
class Glide(Effect):
    """Tempo and pitch together. They move from one speed to another during the middle third of the source."""

    first_percent: float
    last_percent: float
    keeps_level: ClassVar[bool] = True

    def process(self, samples: Samples, settings: RenderSettings) -> Samples:
        from scipy.ndimage import map_coordinates

        source = np.linspace(0, len(samples), 3001)
        speeds = np.interp(source, np.array([1, 2]) * len(samples) / 3, [self.first_percent, self.last_percent]) / 100
        played = np.r_[0, np.cumsum(2 * np.diff(source) / (speeds[1:] + speeds[:-1]))]
        places = np.interp(np.arange(self.output_frames(len(samples))), played, source)
        return np.stack([map_coordinates(channel, [places], mode="nearest") for channel in samples.T], axis=1)

    @property
    def mean_percent(self) -> float:
        first, last = self.first_percent, self.last_percent
        gliding = math.log(last / first) / (last - first) if last != first else 1 / first
        return 3 / (1 / first + gliding + 1 / last)

    def output_frames(self, frames: int) -> int:
        return round(frames * 100 / self.mean_percent)

    def columns(self) -> dict[str, object]:
        percent = round(self.mean_percent)
        return {"tempo": percent, "pitch": round(1200 * math.log2(percent / 100)) or ""}
