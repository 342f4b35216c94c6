"""Music that has crossed a room and entered a microphone, each measured by the user or else simulated."""

from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path

import numpy as np

from afb.audio import Samples, db_to_gain, doubled, mixed_down
from afb.audio.effects.basic import Effect, RenderSettings, Reverb
from afb.audio.effects.noise import RecordedNoise, ambience
from afb.audio.filters import Curve, Response, band_powers, convolved, zero_phase
from afb.audio.io.decoding import decode_excerpt
from afb.errors import AfbError

_LONGEST_RESPONSE_S = 6
_DIRECT_SHARE = 0.5  # the first sample with this share of the peak is the direct sound
_RESONANCES = 8


@lru_cache(maxsize=1024)
def _read_response(path: Path, rate_hz: int) -> Response:
    """Return a file's first channel at unit energy. The sum of two microphones is no room's response."""
    taps = decode_excerpt(path, rate_hz, 0, _LONGEST_RESPONSE_S * rate_hz, seekable=False)[:, 0]
    if not taps.any():
        raise AfbError(f"the impulse response {path} is silent. Remove it from its folder.")
    return Response(taps / np.linalg.norm(taps), int(np.argmax(np.abs(taps) >= _DIRECT_SHARE * np.abs(taps).max())))


def _measured(kind: str, name: str | None, settings: RenderSettings) -> list[Response]:
    """Return the response of the user's room or microphone of this name, or none without a name."""
    return [_read_response(settings.folders.path(kind, name), settings.rate_hz)] if name else []


@dataclass(frozen=True)
class Rerecording(Effect):
    """A room and a microphone. Each is a file in the user's folders, or if None is simulated from the seed."""

    seed: int
    room: str | None = None
    microphone: str | None = None

    def process(self, samples: Samples, settings: RenderSettings) -> Samples:
        rate_hz, rng = settings.rate_hz, np.random.default_rng(self.seed)
        room = Reverb(self.seed, rng.uniform(0.3, 1.2), rng.uniform(-6, 3))
        band_hz = np.geomspace(rng.uniform(80, 300), rng.uniform(5000, 10000), _RESONANCES)
        curve = np.r_[band_hz[0] / 4, band_hz, 4 * band_hz[-1]], np.r_[-24, rng.uniform(-5, 5, _RESONANCES), -24]
        sounds = convolved([mixed_down(samples)], _measured("room", self.room, settings) or room.responses(rate_hz))
        [heard] = convolved(sounds, _measured("microphone", self.microphone, settings) or zero_phase(rate_hz, [curve]))
        return doubled(heard)

    def recordings(self) -> list[tuple[str, str]]:
        return [(kind, name) for kind, name in (("room", self.room), ("microphone", self.microphone)) if name]

    def columns(self) -> dict[str, object]:
        return {"reverb": 1}


_SNR_BAND_HZ = (350, 5600)  # where both the music and the noise are
_OCTAVES_HZ = np.array([62, 125, 250, 500, 1000, 2000, 4000, 6300, 12000])
_OCTAVE_BANDS_HZ = [(hz / 2**0.5, hz * 2**0.5) for hz in _OCTAVES_HZ.tolist()]
# Each is a mean and a standard deviation. The loudspeaker and the phone together lose most of the bass.
_RESPONSE_DB = np.array([-47, -30, -17, -14, 0, 1, 1, -1, -12]), np.array([8, 9, 9, 8, 4, 6, 5, 7, 6])
_NOISE_DB = np.array([-22, -10, -4.5, 0, 0, -2.5, -5, -17, -28]), np.array([6, 6, 4, 4, 2, 4, 5, 9, 6])  # an octave
_RESONANCE_DB = 3.0
_RESONANCES_HZ = 100 * 2 ** (np.arange(44) / 6)
_DIRECT_TO_REVERBERANT_DB = 4.5, 8.0
_DECAY_S = 0.2, 0.7
_STEADY_SHARE = 0.0, 0.4  # of the noise's power; the rest is voices, traffic and clatter
_CLATTERS_A_SECOND = 1.5
_CLATTER_S = 0.05
_CLATTER_SHARE = 0.4


@dataclass(frozen=True)
class Phone(Effect):
    """Music from a small loudspeaker in a noisy place, as a phone records it.

    `room`, `microphone` and `noise` are files in the user's folders. Those that are None are simulated from the seed.

    The spreads are set so that simulated clips measure as real ones do; docs/real-and-simulated.md has both. The real
    clips showed no gain control that follows the music, so there is none here.
    """

    seed: int
    snr_db: float
    room: str | None = None
    microphone: str | None = None
    noise: str | None = None
    noise_begin_s: float = 0.0

    def process(self, samples: Samples, settings: RenderSettings) -> Samples:
        rng, rate_hz = np.random.default_rng(self.seed), settings.rate_hz
        room = Reverb(self.seed, rng.uniform(*_DECAY_S), rng.normal(*_DIRECT_TO_REVERBERANT_DB))
        rooms = _measured("room", self.room, settings) or room.responses(rate_hz)
        gains_db = np.interp(np.log(_RESONANCES_HZ), np.log(_OCTAVES_HZ), rng.normal(*_RESPONSE_DB))
        loudspeaker = _RESONANCES_HZ, rng.normal(gains_db, _RESONANCE_DB)
        if self.noise:
            [music] = convolved(convolved([mixed_down(samples)], rooms), zero_phase(rate_hz, [loudspeaker]))
            recorded = RecordedNoise(self.noise, self.noise_begin_s, 0, self.noise in settings.seekable_noises)
            noise = mixed_down(recorded.sound(len(samples), settings))
        else:
            music, noise = self._simulate(mixed_down(samples), rooms, loudspeaker, rng, rate_hz)
        if self.microphone:
            music, noise = convolved([music, noise], _measured("microphone", self.microphone, settings))
        music_power, noise_power = band_powers([music, noise], rate_hz, [_SNR_BAND_HZ])[:, 0]
        return doubled(music + noise * (db_to_gain(-self.snr_db) * float(np.sqrt(music_power / noise_power))))

    def _simulate(
        self, music: Samples, rooms: list[Response], loudspeaker: Curve, rng: np.random.Generator, rate_hz: int
    ) -> tuple[Samples, Samples]:
        """Return the music as it is heard, and the sum of steady noise, a scene and clatter, with like octave levels.

        The music is filtered along with the noises, which costs little more than they do alone.
        """
        octaves_db, steady_share = rng.normal(*_NOISE_DB), rng.uniform(*_STEADY_SHARE)
        scene = ambience(("people", "people", "street")[rng.integers(3)], self.seed, len(music), rate_hz)
        music, scene = convolved([music, scene], rooms + Reverb(self.seed + 1, 0.5).responses(rate_hz))
        noises = [rng.standard_normal(len(music), np.float32), scene, _clatter(len(music), rng, rate_hz)]
        shares = [[steady_share], [(1 - _CLATTER_SHARE) * (1 - steady_share)], [_CLATTER_SHARE * (1 - steady_share)]]
        powers = band_powers(noises, rate_hz, _OCTAVE_BANDS_HZ)
        powers += 1e-4 * powers.max(axis=1, keepdims=True)  # an octave that a noise all but lacks is not raised so far
        curves = [(_OCTAVES_HZ, gains_db) for gains_db in octaves_db + 10 * np.log10(shares / powers)]
        music, steady, scene, clatter = convolved([music, *noises], zero_phase(rate_hz, [loudspeaker, *curves]))
        return music, steady + scene + clatter

    def recordings(self) -> list[tuple[str, str]]:
        named = (("room", self.room), ("microphone", self.microphone), ("noise", self.noise))
        return [(kind, name) for kind, name in named if name]


def _clatter(frames: int, rng: np.random.Generator, rate_hz: int) -> Samples:
    """Return short bursts of noise, as of cups, doors and a hand on the phone, of shape (frames,)."""
    envelope = np.zeros(frames, np.float32)
    decay = np.exp(np.arange(rate_hz // 4, dtype=np.float32) / (-_CLATTER_S * rate_hz))
    for begin in rng.integers(0, frames, 1 + rng.poisson(_CLATTERS_A_SECOND * frames / rate_hz)):
        envelope[begin : begin + len(decay)] += rng.lognormal(0, 0.7) * decay[: frames - begin]
    return envelope * rng.standard_normal(frames, np.float32)
