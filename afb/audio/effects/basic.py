"""What an effect is, and the effects of Pex's toolkit: tempo, pitch, speed, filters, echo and reverb.

An effect is one frozen dataclass. Its fields, with its class name, are all that a manifest needs to repeat it.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Container, Iterable
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any, ClassVar, NamedTuple

import numpy as np
import soxr

from afb.audio import Samples, db_to_gain, fitted
from afb.audio.filters import Response, butterworth, convolved
from afb.errors import AfbError
from afb.runtime.files import PathLike, optional_path, text_to_path


class Folders(NamedTuple):
    """The folders of the user's own recordings. A kind of sound that has none is simulated."""

    noise: Path | None = None
    speech: Path | None = None
    room: Path | None = None  # impulse responses
    microphone: Path | None = None  # likewise

    @staticmethod
    def of(**folders: PathLike | None) -> "Folders":
        return Folders(**{kind: optional_path(folder) for kind, folder in folders.items()})

    def given(self) -> dict[str, Path]:
        return {kind: folder for kind, folder in self._asdict().items() if folder}

    def path(self, kind: str, name: str) -> Path:
        if kind not in self.given():
            raise AfbError(f"the {kind} recording {name} is needed. Give its folder with --{kind}-dir.")
        return self.given()[kind] / text_to_path(name)


@dataclass(frozen=True)
class RenderSettings:
    """What effects need to know that is not their own setting."""

    rate_hz: int
    stretcher: str = "ffmpeg"
    folders: Folders = field(default_factory=Folders)
    seekable_noises: Container[str] = ()  # a phone's other noises are decoded from their start


@dataclass(frozen=True)
class Effect(ABC):
    _by_name: ClassVar[dict[str, type["Effect"]]] = {}
    # Whether the music is as loud afterwards as before. If not, the generator restores its loudness.
    keeps_level: ClassVar[bool] = False

    def __init_subclass__(cls) -> None:
        Effect._by_name[cls.__name__] = cls

    @abstractmethod
    def process(self, samples: Samples, settings: RenderSettings) -> Samples:
        """Return the changed samples. They may run a little long or short."""

    def apply(self, samples: Samples, settings: RenderSettings) -> Samples:
        """Return the changed samples as float32, exactly `output_frames` long."""
        changed = self.process(samples, settings).astype(np.float32, copy=False)
        return fitted(changed, self.output_frames(len(samples)))

    def output_frames(self, frames: int) -> int:
        return frames

    def columns(self) -> dict[str, object]:
        """Return the annotation cells that describe the effect."""
        return {}

    def recordings(self) -> list[tuple[str, str]]:
        """Return the kind and the name of each of the user's recordings that the effect needs."""
        return []

    def to_record(self) -> dict[str, Any]:
        return {"effect": type(self).__name__, **asdict(self)}

    @staticmethod
    def from_record(record: dict[str, Any]) -> "Effect":
        settings = dict(record)
        return Effect._by_name[settings.pop("effect")](**settings)


def frames_after(effects: Iterable[Effect], frames: int) -> int:
    for effect in effects:
        frames = effect.output_frames(frames)
    return frames


@dataclass(frozen=True)
class Stretch(Effect):
    """Tempo and pitch, each on its own. Tempo 120 plays faster."""

    tempo_percent: int = 100
    pitch_cents: int = 0

    def process(self, samples: Samples, settings: RenderSettings) -> Samples:
        from afb.audio.effects.stretching import stretched

        return stretched(samples, settings.rate_hz, self.tempo_percent / 100, self.pitch_cents, settings.stretcher)

    def output_frames(self, frames: int) -> int:
        return round(frames * 100 / self.tempo_percent)

    def columns(self) -> dict[str, object]:
        both = self.tempo_percent != 100 and self.pitch_cents != 0
        return {"tempo": self.tempo_percent, "pitch": self.pitch_cents or "", "independent_shift": 1 if both else ""}


@dataclass(frozen=True)
class Speed(Effect):
    """Tempo and pitch by one factor, as when a tape runs fast: plain resampling."""

    percent: int

    def process(self, samples: Samples, settings: RenderSettings) -> Samples:
        return soxr.resample(samples, self.percent, 100)

    def output_frames(self, frames: int) -> int:
        return round(frames * 100 / self.percent)

    def columns(self) -> dict[str, object]:
        return {"tempo": self.percent, "pitch": round(1200 * np.log2(self.percent / 100)) or ""}


@dataclass(frozen=True)
class HighPass(Effect):
    cutoff_hz: int

    def process(self, samples: Samples, settings: RenderSettings) -> Samples:
        return butterworth(samples, settings.rate_hz, low_hz=self.cutoff_hz)

    def columns(self) -> dict[str, object]:
        return {"high_pass": self.cutoff_hz}


@dataclass(frozen=True)
class LowPass(Effect):
    cutoff_hz: int

    def process(self, samples: Samples, settings: RenderSettings) -> Samples:
        return butterworth(samples, settings.rate_hz, high_hz=self.cutoff_hz)

    def columns(self) -> dict[str, object]:
        return {"low_pass": self.cutoff_hz}


@dataclass(frozen=True)
class Echo(Effect):
    """One reflection, of gain `decay`."""

    delay_ms: int
    decay: float
    DIRECT_GAIN: ClassVar[float] = 0.8

    def process(self, samples: Samples, settings: RenderSettings) -> Samples:
        delay = round(self.delay_ms * settings.rate_hz / 1000)
        result = samples * np.float32(self.DIRECT_GAIN)
        result[delay:] += samples[: max(0, len(samples) - delay)] * np.float32(self.decay)
        return result

    def columns(self) -> dict[str, object]:
        return {"echo_delay": self.delay_ms, "echo_decay": self.decay}


@dataclass(frozen=True)
class Reverb(Effect):
    """A seeded room response. `decay_s` is the time to fall by 60 dB."""

    seed: int
    decay_s: float
    direct_to_reverberant_db: float = 0.0

    def process(self, samples: Samples, settings: RenderSettings) -> Samples:
        return np.column_stack(convolved(list(samples.T), self.responses(settings.rate_hz, samples.shape[1])))

    def responses(self, rate_hz: int, channels: int = 1) -> list[Response]:
        frames = round(self.decay_s * rate_hz)
        decay = np.exp(np.arange(frames, dtype=np.float32) * (-math.log(1000) / self.decay_s / rate_hz))
        decay[: math.ceil(rate_hz / 100)] = 0  # the first reflection comes after 10 ms
        # The ratio holds below 3 kHz, where the music is.
        gains = decay * (db_to_gain(-self.direct_to_reverberant_db) / math.sqrt(np.square(decay).sum()))
        responses = []
        for noise in np.random.default_rng(self.seed).standard_normal((frames, 2), np.float32).T[:channels]:
            low = butterworth(noise, rate_hz, high_hz=3000)
            taps = (low + (noise - low) * decay) * gains  # air and walls take the treble twice as fast
            taps[0] = 1
            responses.append(Response(taps))
        return responses

    def columns(self) -> dict[str, object]:
        return {"reverb": 1}
