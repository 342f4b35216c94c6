"""Music that has crossed a room and entered a microphone, each measured by the user or else simulated."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path

import numpy as np

from afb.audio import Samples, gain_of
from afb.audio.effects.ambience import ambience
from afb.audio.effects.basic import Effect, RenderSettings, Reverb, convolved, mixed_down
from afb.audio.effects.noise import without_silences
from afb.audio.effects.shaping import design_kernel, with_response
from afb.audio.io.decoding import decode_excerpt
from afb.errors import AfbError

LONGEST_RESPONSE_S = 6
_DIRECT_SHARE = 0.5  # the first sample with this share of the peak is the direct sound
_RESONANCES = 8


@lru_cache(maxsize=1024)
def _measured_response(path: Path, rate_hz: int) -> tuple[Samples, int]:
    """Return an impulse response of shape (frames, 1) and unit energy, and the frame of its direct sound.

    Only the first channel is used, since the sum of two microphones is no room's response.
    """
    response = decode_excerpt(path, rate_hz, 0, LONGEST_RESPONSE_S * rate_hz, seekable=False)[:, :1]
    if not response.any():
        raise AfbError(f"the impulse response {path} is silent. Remove it from its folder.")
    direct = int(np.argmax(np.abs(response) >= _DIRECT_SHARE * np.abs(response).max()))
    return response / np.linalg.norm(response), direct


def _through_room(sound: Samples, measured: str | None, simulated: Reverb, settings: RenderSettings) -> Samples:
    """Return mono sound as heard in the user's room of this name, or without one in the simulated room."""
    if measured:
        return _through_response(sound, settings.folders.path("room", measured), settings.rate_hz)
    return simulated.apply(sound, settings)


def _through_response(samples: Samples, path: Path, rate_hz: int) -> Samples:
    """Return the samples convolved with an impulse response, less its delay, so that annotated times hold."""
    return convolved(samples, *_measured_response(path, rate_hz))


@dataclass(frozen=True)
class Rerecording(Effect):
    """A room and a microphone. Each is a file in the user's folders, or if None is simulated from the seed."""

    seed: int
    room: str | None = None
    microphone: str | None = None

    def process(self, samples: Samples, settings: RenderSettings) -> Samples:
        rate_hz, rng = settings.rate_hz, np.random.default_rng(self.seed)
        room = Reverb(self.seed, rng.uniform(0.3, 1.2), rng.uniform(-6, 3))
        sound = _through_room(mixed_down(samples), self.room, room, settings)
        if self.microphone:
            sound = _through_response(sound, settings.folders.path("microphone", self.microphone), rate_hz)
        else:
            band_hz = np.geomspace(rng.uniform(80, 300), rng.uniform(5000, 10000), _RESONANCES)
            gains_db = np.r_[-24, rng.uniform(-5, 5, _RESONANCES), -24]
            sound = with_response(sound, rate_hz, np.r_[band_hz[0] / 4, band_hz, 4 * band_hz[-1]], gains_db)
        return np.repeat(sound, 2, axis=1)

    def recordings(self) -> list[tuple[str, str]]:
        return [(kind, name) for kind, name in (("room", self.room), ("microphone", self.microphone)) if name]

    def columns(self) -> dict[str, object]:
        return {"reverb": 1}


SNR_BAND_HZ = (350, 5600)  # where both the music and the noise are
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
        music = _through_room(mixed_down(samples), self.room, room, settings)
        gains_db = np.interp(np.log(_RESONANCES_HZ), np.log(_OCTAVES_HZ), rng.normal(*_RESPONSE_DB))
        gains_db = rng.normal(gains_db, _RESONANCE_DB)
        if self.noise:
            music = with_response(music, rate_hz, _RESONANCES_HZ, gains_db)
            noise = self._recorded_noise(self.noise, len(music), settings)
        else:
            # SciPy transforms four sounds at once in the time of two, so the music is filtered along with the noises.
            noises, noise_kernels = self._simulated_noises(len(music), rng, settings)
            kernels = np.array([design_kernel(rate_hz, _RESONANCES_HZ, gains_db), *noise_kernels]).T
            filtered = convolved(np.vstack([music.T, noises.T]).T, kernels, len(kernels) // 2)
            music, noise = filtered[:, :1], mixed_down(filtered[:, 1:])
        if self.microphone:
            path = settings.folders.path("microphone", self.microphone)
            music, noise = (_through_response(sound, path, rate_hz) for sound in (music, noise))
        music_power, noise_power = _band_powers(np.vstack([music.T, noise.T]).T, rate_hz, [SNR_BAND_HZ])[:, 0]
        heard = music + noise * (gain_of(-self.snr_db) * float(np.sqrt(music_power / noise_power)))
        return np.repeat(heard, 2, axis=1)

    def _recorded_noise(self, name: str, frames: int, settings: RenderSettings) -> Samples:
        path, rate_hz = settings.folders.path("noise", name), settings.rate_hz
        begin = round(self.noise_begin_s * rate_hz)
        recorded = decode_excerpt(path, rate_hz, begin, frames, seekable=name in settings.seekable_noises)
        return np.resize(mixed_down(without_silences(recorded, rate_hz)), (frames, 1))

    def _simulated_noises(
        self, frames: int, rng: np.random.Generator, settings: RenderSettings
    ) -> tuple[Samples, list[Samples]]:
        """Return steady noise, a scene and clatter as columns, and the kernel that gives each its octaves' levels."""
        rate_hz = settings.rate_hz
        octaves_db, steady_share = rng.normal(*_NOISE_DB), rng.uniform(*_STEADY_SHARE)
        scene = ambience(("people", "people", "street")[rng.integers(3)], self.seed, frames, rate_hz)
        scene = Reverb(self.seed + 1, 0.5, 0).apply(scene, settings)[:, 0]
        noises = np.array([rng.standard_normal(frames, np.float32), scene, _clatter(frames, rng, rate_hz)]).T
        shares = np.array(
            [steady_share, (1 - _CLATTER_SHARE) * (1 - steady_share), _CLATTER_SHARE * (1 - steady_share)]
        )
        powers = _band_powers(noises, rate_hz, _OCTAVE_BANDS_HZ)
        powers += 1e-4 * powers.max(axis=1, keepdims=True)  # an octave that a noise all but lacks is not raised so far
        gains_db = octaves_db + 10 * np.log10(shares[:, None] / powers)
        return noises, [design_kernel(rate_hz, _OCTAVES_HZ, row_db) for row_db in gains_db]

    def recordings(self) -> list[tuple[str, str]]:
        named = (("room", self.room), ("microphone", self.microphone), ("noise", self.noise))
        return [(kind, name) for kind, name in named if name]


def _clatter(frames: int, rng: np.random.Generator, rate_hz: int) -> Samples:
    """Return short bursts of noise, as of cups, doors and a hand on the phone, of shape (frames,)."""
    envelope, decay = np.zeros(frames, np.float32), np.exp(-np.arange(rate_hz // 4) / (_CLATTER_S * rate_hz))
    for begin in rng.integers(0, frames, 1 + rng.poisson(_CLATTERS_A_SECOND * frames / rate_hz)):
        envelope[begin : begin + len(decay)] += rng.lognormal(0, 0.7) * decay[: frames - begin]
    return envelope * rng.standard_normal(frames, np.float32)


def _band_powers(sounds: Samples, rate_hz: int, bands_hz: Sequence[tuple[float, float]]) -> np.ndarray:
    """Return a row for each column of the sounds, with its power in each band."""
    from scipy.fft import rfft

    powers = np.abs(rfft(sounds.T)) ** 2
    bins = ([round(edge_hz * len(sounds) / rate_hz) for edge_hz in band_hz] for band_hz in bands_hz)
    return np.array([powers[:, first:last].sum(axis=1) for first, last in bins], float).T + 1e-20
