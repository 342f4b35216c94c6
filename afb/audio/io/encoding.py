"""Write audio files, and pass samples through FFmpeg's filters."""

from pathlib import Path
from typing import Any, NamedTuple

import ffmpeg
import numpy as np

from afb.audio import Samples
from afb.errors import AfbError
from afb.runtime import ffmpeg as runner
from afb.runtime.files import replacing

_MP3_RATES_HZ = (8000, 11025, 12000, 16000, 22050, 24000, 32000, 44100, 48000)
_AAC_RATES_HZ = (*_MP3_RATES_HZ, 64000, 88200, 96000)
_OPUS_RATE_HZ = 48000
DEFAULT_KBPS = 128
_QUICK_MP3_LEVEL = 7  # LAME's fast mode, which leaves out noise shaping, and half of the time


class Codec(NamedTuple):
    encoder: str
    container: str
    extension: str
    is_lossy: bool = True
    rates_hz: tuple[int, ...] | None = None


CODECS = {
    "mp3": Codec("libmp3lame", "mp3", ".mp3", rates_hz=_MP3_RATES_HZ),
    # In MP4, because a bare AAC stream cannot tell a decoder to drop the encoder's delay.
    "aac": Codec("aac", "ipod", ".m4a", rates_hz=_AAC_RATES_HZ),
    "adts": Codec("aac", "adts", ".aac", rates_hz=_AAC_RATES_HZ),  # as Pex's; 1,024 samples late
    "wav": Codec("pcm_s16le", "wav", ".wav", is_lossy=False),
    "flac": Codec("flac", "flac", ".flac", is_lossy=False),
    "opus": Codec("libopus", "opus", ".opus"),
}


def check_format(codec: str, rate_hz: int) -> None:
    if codec not in CODECS:
        raise AfbError(f"there is no codec {codec!r}. Choose from {', '.join(CODECS)}.")
    if not 8000 <= rate_hz <= 192_000:
        raise AfbError(f"the sample rate is {rate_hz} Hz. Choose one from 8000 to 192000.")
    if (rates_hz := CODECS[codec].rates_hz) and rate_hz not in rates_hz:
        raise AfbError(f"{codec} cannot hold {rate_hz} Hz. Choose from {', '.join(map(str, rates_hz))}.")


def _piped(samples: Samples, rate_hz: int) -> tuple[Any, memoryview]:
    source = ffmpeg.input("pipe:0", format="f32le", ac=2, ar=rate_hz)
    return source, np.ascontiguousarray(samples, "<f4").data.cast("B")


def encode(
    samples: Samples,
    rate_hz: int,
    path: Path,
    codec: str,
    kbps: int = DEFAULT_KBPS,
    mono: bool = False,
    quick: bool = False,
) -> None:
    """Write the samples to a file. The same samples always give the same bytes.

    `quick` is for where the codec is not itself under test.
    """
    chosen = CODECS[codec]
    options: dict[str, object] = {"audio_bitrate": f"{kbps}k"} if chosen.is_lossy else {"sample_fmt": "s16"}
    if codec == "opus":
        options["ar"] = _OPUS_RATE_HZ
    elif codec == "mp3" and kbps < 32:
        options["ar"] = min(rate_hz, 22050)  # only MPEG-2's halved rates go this low
    if codec == "mp3" and quick:
        options["compression_level"] = _QUICK_MP3_LEVEL
    source, data = _piped(samples, rate_hz)
    with replacing(path) as temporary:
        graph = source.output(
            runner.local_file(temporary),
            format=chosen.container,
            acodec=chosen.encoder,
            ac=1 if mono else 2,
            fflags="+bitexact",
            flags="+bitexact",
            **options,
        )
        runner.run(graph, path, data)


def filtered(samples: Samples, rate_hz: int, name: str, **options: object) -> Samples:
    """Return the samples through the FFmpeg filter of this name."""
    source, data = _piped(samples, rate_hz)
    output = runner.run(source.filter(name, **options).output("pipe:1", format="f32le"), f"its {name} filter", data)
    return np.frombuffer(output, "<f4").reshape(-1, 2)
