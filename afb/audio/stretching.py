"""Change tempo and pitch independently with Rubber Band, as FFmpeg's filter or as its own program."""

import shutil
import subprocess

import numpy as np

from afb.audio import Samples, runner
from afb.audio.encoding import filtered
from afb.errors import AfbError

STRETCHERS = ("auto", "ffmpeg", "pyrubberband")
_PEAK_FOR_16_BITS = 0.4  # pyrubberband goes through 16-bit files, and stretching raises peaks
_INSTALL = "Install it (`apt install rubberband-cli`, `brew install rubberband`)"


def choose_stretcher(wanted: str) -> str:
    if wanted not in STRETCHERS:
        raise AfbError(f"there is no stretcher {wanted!r}. Choose from {', '.join(STRETCHERS)}.")
    if wanted != "pyrubberband" and runner.has_filter("rubberband"):
        return "ffmpeg"
    if wanted == "ffmpeg":
        raise AfbError("this FFmpeg has no rubberband filter. Use --stretcher pyrubberband, or set AFB_FFMPEG.")
    if not shutil.which("rubberband"):
        raise AfbError(
            f"changing tempo and pitch needs the `rubberband` program here, and it is not on PATH. {_INSTALL}, "
            "or use an FFmpeg that has the rubberband filter."
        )
    return "pyrubberband"


def rubberband_version() -> str:
    result = subprocess.run(["rubberband", "--version"], capture_output=True, text=True, timeout=30, check=False)
    return (result.stdout + result.stderr).strip()


def stretched(samples: Samples, rate_hz: int, tempo: float, pitch_cents: float, stretcher: str) -> Samples:
    if stretcher == "ffmpeg":
        return filtered(samples, rate_hz, "rubberband", tempo=tempo, pitch=2 ** (pitch_cents / 1200))
    import pyrubberband

    scale = _PEAK_FOR_16_BITS / max(float(np.abs(samples).max()), 1e-9)
    semitones = pitch_cents / 100
    try:
        if tempo == 1:  # time_stretch would return its input, without the pitch shift
            result = pyrubberband.pitch_shift(samples * scale, rate_hz, semitones)
        else:
            result = pyrubberband.time_stretch(samples * scale, rate_hz, tempo, rbargs={"--pitch": semitones})
    except (RuntimeError, subprocess.CalledProcessError) as error:
        raise AfbError(f"the `rubberband` program failed ({error}). Check the free space in --tmp-dir.") from None
    return (result / scale).astype(np.float32)
