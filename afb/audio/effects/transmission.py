"""What transmission does to music: codecs, sample rates, and a loudspeaker and microphone."""

import io
import tempfile
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import soxr

from afb.audio import Samples, doubled, limited, mixed_down
from afb.audio.effects.basic import Effect, RenderSettings, Reverb
from afb.audio.filters import butterworth, convolved
from afb.audio.io.decoding import decode_excerpt
from afb.audio.io.encoding import CODECS, encode
from afb.errors import AfbError

_GSM_RATE_HZ = 8000
_CODEC_CEILING = 0.9


@dataclass(frozen=True)
class Recode(Effect):
    """Encodes the audio and decodes it again."""

    codec: str
    kbps: int
    mono: bool = False

    def process(self, samples: Samples, settings: RenderSettings) -> Samples:
        rate_hz = settings.rate_hz if settings.rate_hz in (CODECS[self.codec].rates_hz or [settings.rate_hz]) else 44100
        if rate_hz != settings.rate_hz:
            samples = soxr.resample(samples, settings.rate_hz, rate_hz)
        with tempfile.TemporaryDirectory(prefix="afb-") as folder:
            path = Path(folder, "coded" + CODECS[self.codec].extension)
            encode(limited(samples, _CODEC_CEILING), rate_hz, path, self.codec, self.kbps, self.mono)
            return decode_excerpt(path, settings.rate_hz, 0, 1 + len(samples) * settings.rate_hz // rate_hz)

    def columns(self) -> dict[str, object]:
        return {"codec": self.codec, "codec_kbps": self.kbps}


@dataclass(frozen=True)
class Mp3ByOtherDecoder(Effect):
    """Encodes as `Recode` does, and decodes with libsndfile's mpg123 instead of FFmpeg."""

    kbps: int

    def process(self, samples: Samples, settings: RenderSettings) -> Samples:
        import soundfile

        if "MP3" not in soundfile.available_formats():
            raise AfbError("this libsndfile cannot read MP3. Install soundfile's own: pip install -U soundfile.")
        with tempfile.TemporaryDirectory(prefix="afb-") as folder:
            encode(limited(samples, _CODEC_CEILING), settings.rate_hz, Path(folder, "coded.mp3"), "mp3", self.kbps)
            decoded, _ = soundfile.read(Path(folder, "coded.mp3"), dtype="float32")
            return decoded


@dataclass(frozen=True)
class Gsm(Effect):
    """The real GSM 6.10 full-rate codec, from libsndfile."""

    def process(self, samples: Samples, settings: RenderSettings) -> Samples:
        import soundfile

        narrow = limited(soxr.resample(mixed_down(samples), settings.rate_hz, _GSM_RATE_HZ), _CODEC_CEILING)
        coded = io.BytesIO()
        soundfile.write(coded, narrow, _GSM_RATE_HZ, "GSM610", format="WAV")
        coded.seek(0)
        heard, _ = soundfile.read(coded, len(narrow), dtype="float32")
        return doubled(soxr.resample(heard, _GSM_RATE_HZ, settings.rate_hz))

    def columns(self) -> dict[str, object]:
        return {"codec": "gsm", "codec_kbps": 13}


@dataclass(frozen=True)
class Resample(Effect):
    """Resamples to another rate and back."""

    via_hz: int

    def process(self, samples: Samples, settings: RenderSettings) -> Samples:
        return soxr.resample(soxr.resample(samples, settings.rate_hz, self.via_hz), self.via_hz, settings.rate_hz)


@dataclass(frozen=True)
class Acoustic(Effect):
    """A simulated small loudspeaker, ordinary room and cheap microphone."""

    seed: int
    distance_m: float = 0.5

    def process(self, samples: Samples, settings: RenderSettings) -> Samples:
        rate_hz, rng = settings.rate_hz, np.random.default_rng(self.seed)
        sound = butterworth(mixed_down(samples), rate_hz, low_hz=rng.uniform(120, 250))
        drive = 0.8 / max(float(np.abs(sound).max()), 1e-9)
        # Direct and reverberant sound are equally strong at about 0.8 m in a living room.
        room = Reverb(self.seed, rng.uniform(0.3, 0.6), 20 * np.log10(0.8 / self.distance_m))
        [sound] = convolved([np.tanh(drive * sound) / drive], room.responses(rate_hz))
        sound = butterworth(sound, rate_hz, high_hz=min(rng.uniform(6000, 9000), 0.45 * rate_hz))
        return doubled(sound + rng.standard_normal(len(sound)) * sound.std() / 100)  # hiss, 40 dB down

    def columns(self) -> dict[str, object]:
        return {"acoustic_distance_m": self.distance_m}
