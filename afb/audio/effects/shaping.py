"""What a studio, a broadcaster or a DJ does to music: level, dynamics, tone, fades and gliding speed."""

import math
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from afb.audio import Samples, db_to_gain
from afb.audio.effects.basic import Effect, RenderSettings
from afb.audio.filters import butterworth, equalised


@dataclass(frozen=True)
class Gain(Effect):
    gain_db: float

    def process(self, samples: Samples, settings: RenderSettings) -> Samples:
        return samples * np.float32(db_to_gain(self.gain_db))


@dataclass(frozen=True)
class Crop(Effect):
    """Keeps a part, as when a change of speed must not change the query's length."""

    length_s: float
    begin_s: float = 0

    def process(self, samples: Samples, settings: RenderSettings) -> Samples:
        return samples[round(self.begin_s * settings.rate_hz) :][: round(self.length_s * settings.rate_hz)]

    apply = process  # its length is its own


@dataclass(frozen=True)
class Equalizer(Effect):
    """Octave bands from 31 Hz to 16 kHz, cut and boosted by `depth_db` in turn."""

    depth_db: float

    def process(self, samples: Samples, settings: RenderSettings) -> Samples:
        frequencies_hz = np.outer(31.25 * 2.0 ** np.arange(10), [2**-0.25, 2**0.25]).ravel()
        return equalised(samples, settings.rate_hz, (frequencies_hz, self.depth_db * np.tile([-1, -1, 1, 1], 5)))


@dataclass(frozen=True)
class BandLimit(Effect):
    """A steep low-pass whose stop band lies below what 16 bits can hold.

    Matchers ignore level, so in a clip without noise they would still hear music that is only 80 dB down.
    """

    limit_hz: int

    def process(self, samples: Samples, settings: RenderSettings) -> Samples:
        return equalised(samples, settings.rate_hz, (self.limit_hz * np.array([0.98, 1.05]), np.array([0, -160])))


@dataclass(frozen=True)
class AllPass(Effect):
    """A second-order all-pass filter, which turns the phase around 3 kHz at a rate of 44.1 kHz."""

    def process(self, samples: Samples, settings: RenderSettings) -> Samples:
        from scipy.signal import lfilter

        return lfilter([0.81, -1.64, 1], [1, -1.64, 0.81], samples, axis=0)


@dataclass(frozen=True)
class Dynamics(Effect):
    """A compressor above one level and an expander below another, both counted from the excerpt's mean level."""

    compress_above_db: float
    compression_ratio: float
    expand_below_db: float
    expansion_ratio: float
    attack_ms: float = 5.0
    release_ms: float = 200.0
    _STEP_MS: ClassVar[float] = 5.0

    def process(self, samples: Samples, settings: RenderSettings) -> Samples:
        step = round(settings.rate_hz * self._STEP_MS / 1000)
        starts = np.arange(0, len(samples), step)
        powers = np.add.reduceat(np.square(samples).mean(axis=1), starts) / step + 1e-12
        attack, release = np.exp(-self._STEP_MS / np.array([self.attack_ms, self.release_ms]))
        levels_db = 10 * np.log10(powers / powers.mean())
        for i in range(1, len(levels_db)):
            inertia = attack if levels_db[i] > levels_db[i - 1] else release
            levels_db[i] += inertia * (levels_db[i - 1] - levels_db[i])
        gains_db = np.maximum(levels_db - self.compress_above_db, 0) * (1 / self.compression_ratio - 1)
        gains_db += np.minimum(levels_db - self.expand_below_db, 0) * (self.expansion_ratio - 1)
        return samples * np.interp(np.arange(len(samples)), starts + step / 2, 10 ** (gains_db / 20))[:, None]


_BASS_HZ = 250
_SWAP_S = 0.05  # no click


def _envelope(frames: int, rate_hz: int, times_s: list[float]) -> Samples:
    """Return gains of shape (frames, 1) that rise between the first two times, and fall between the last two."""
    return np.interp(np.arange(frames) / rate_hz, times_s, [0, 1, 1, 0]).astype(np.float32)[:, None]


@dataclass(frozen=True)
class Fader(Effect):
    """A gain, with a fade in over `in_s` and a fade out over `out_s`."""

    gain_db: float
    in_s: float
    out_s: float
    keeps_level: ClassVar[bool] = True  # so that the generator does not undo it

    def process(self, samples: Samples, settings: RenderSettings) -> Samples:
        end_s = len(samples) / settings.rate_hz
        envelope = _envelope(len(samples), settings.rate_hz, [0, self.in_s, end_s - self.out_s, end_s])
        return samples * envelope * np.float32(db_to_gain(self.gain_db))


@dataclass(frozen=True)
class BassCut(Effect):
    """Removes the bass for the first `in_s` and the last `out_s`, while another track has it."""

    in_s: float
    out_s: float
    keeps_level: ClassVar[bool] = True

    def process(self, samples: Samples, settings: RenderSettings) -> Samples:
        off_s = len(samples) / settings.rate_hz - self.out_s
        share = _envelope(len(samples), settings.rate_hz, [self.in_s - _SWAP_S, self.in_s, off_s, off_s + _SWAP_S])
        return share * samples + (1 - share) * butterworth(samples, settings.rate_hz, low_hz=_BASS_HZ)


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
        cells = {"tempo": percent, "pitch": round(1200 * math.log2(percent / 100)) or ""}
        return cells | {"glide_from_percent": self.first_percent, "glide_to_percent": self.last_percent}
