"""Sound that has crossed a room and entered a microphone, each measured by the user or else simulated."""

from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path

import numpy as np

from afb.audio import Samples
from afb.audio.effects.basic import Effect, RenderSettings, Reverb
from afb.audio.effects.shaping import with_response
from afb.audio.io.decoding import decode_excerpt
from afb.errors import AfbError

LONGEST_RESPONSE_S = 6
_DIRECT_SHARE = 0.5  # the first sample with this share of the peak is the direct sound
_RESONANCES = 8


@lru_cache(maxsize=64)
def _measured_response(path: Path, rate_hz: int) -> tuple[Samples, int]:
    """The first channel, since two microphones' sum is no room; and where its direct sound is."""
    response = decode_excerpt(path, rate_hz, 0, LONGEST_RESPONSE_S * rate_hz, seekable=False)[:, :1]
    if not response.any():
        raise AfbError(f"the impulse response {path} is silent. Remove it from its folder.")
    return response / np.linalg.norm(response), int(
        np.argmax(np.abs(response) >= _DIRECT_SHARE * np.abs(response).max())
    )


def through_response(samples: Samples, path: Path, rate_hz: int) -> Samples:
    """Without the response's delay, so that every second stays where it is annotated."""
    from scipy.signal import oaconvolve

    response, direct = _measured_response(path, rate_hz)
    return oaconvolve(samples, response, axes=0)[direct : direct + len(samples)]


@dataclass(frozen=True)
class Rerecording(Effect):
    """`room` and `microphone` are files in the user's folders. The seed draws those that are None."""

    seed: int
    room: str | None = None
    microphone: str | None = None

    def process(self, samples: Samples, settings: RenderSettings) -> Samples:
        rate_hz, rng, sound = settings.rate_hz, np.random.default_rng(self.seed), samples.mean(axis=1, keepdims=True)
        room = Reverb(self.seed, rng.uniform(0.3, 1.2), rng.uniform(-6, 3))
        if self.room:
            sound = through_response(sound, settings.folders.path("room", self.room), rate_hz)
        else:
            sound = room.apply(sound, settings)[:, :1]
        if self.microphone:
            sound = through_response(sound, settings.folders.path("microphone", self.microphone), rate_hz)
        else:
            band_hz = np.geomspace(rng.uniform(80, 300), rng.uniform(5000, 10000), _RESONANCES)
            gains_db = np.r_[-24, rng.uniform(-5, 5, _RESONANCES), -24]
            sound = with_response(sound, rate_hz, np.r_[band_hz[0] / 4, band_hz, 4 * band_hz[-1]], gains_db)
        return np.repeat(sound, 2, axis=1)

    def recordings(self) -> list[tuple[str, str]]:
        return [(kind, name) for kind, name in (("room", self.room), ("microphone", self.microphone)) if name]

    def columns(self) -> dict[str, object]:
        return {"reverb": 1}
