"""Change tempo and pitch independently: with Rubber Band, as FFmpeg's filter or its own program, or with atempo."""

import math
import os
import shutil
import subprocess
import threading
import time

import numpy as np
import soxr

from afb.audio import Samples
from afb.audio.io.encoding import filtered
from afb.errors import AfbError, notices
from afb.runtime import ffmpeg as runner
from afb.runtime.workers.local import kill_descendants

STRETCHERS = ("auto", "ffmpeg", "pyrubberband", "atempo")
_PEAK_FOR_16_BITS = 0.4  # pyrubberband goes through 16-bit files, and stretching raises peaks
_INSTALL = "`apt install rubberband-cli`, `brew install rubberband`"


def _is_available(stretcher: str) -> bool:
    if stretcher == "pyrubberband":
        return bool(shutil.which("rubberband"))
    return stretcher == "atempo" or runner.has_filter("rubberband")


def choose_stretcher(wanted: str) -> str:
    """Return the wanted stretcher, or for `auto` the best that is installed. Refuse one that is not."""
    if wanted not in STRETCHERS:
        raise AfbError(f"there is no stretcher {wanted!r}. Choose from {', '.join(STRETCHERS)}.")
    if wanted == "auto":
        if (best := next(filter(_is_available, STRETCHERS[1:]))) == "atempo":
            notices.info(
                "Rubber Band is not here, so FFmpeg's atempo changes tempo and pitch. For sets that sound like "
                f"those of other machines, install it ({_INSTALL})."
            )
        return best
    if _is_available(wanted):
        return wanted
    if wanted == "ffmpeg":
        raise AfbError("this FFmpeg has no rubberband filter. Leave --stretcher out, or set AFB_FFMPEG.")
    raise AfbError(f"the `rubberband` program is not on PATH. Install it ({_INSTALL}), or leave --stretcher out.")


def stretcher_like(recorded: str) -> str:
    """Return the stretcher that a set was made with, or with a warning another, if that is not installed."""
    if recorded not in STRETCHERS or _is_available(recorded):
        return choose_stretcher(recorded)
    chosen = choose_stretcher("auto")
    notices.warning(f"the set was stretched with {recorded}, but here with {chosen}: shifted chunks will differ.")
    return chosen


def rubberband_version() -> str:
    try:
        result = subprocess.run(
            ["rubberband", "--version"], capture_output=True, text=True, timeout=runner.patience_s(), check=False
        )
    except subprocess.TimeoutExpired:
        raise _hung(runner.patience_s()) from None
    return (result.stdout + result.stderr).strip()


def stretched(samples: Samples, rate_hz: int, tempo: float, pitch_cents: float, stretcher: str) -> Samples:
    if stretcher == "ffmpeg":
        return filtered(samples, rate_hz, "rubberband", tempo=tempo, pitch=2 ** (pitch_cents / 1200))
    if stretcher == "atempo":
        return _by_atempo(samples, rate_hz, tempo, 2 ** (pitch_cents / 1200))
    return _by_program(samples, rate_hz, tempo, pitch_cents / 100)


def _by_atempo(samples: Samples, rate_hz: int, tempo: float, pitch_factor: float) -> Samples:
    """Set the pitch by resampling, and then the tempo with atempo, which repeats or skips short windows."""
    samples = soxr.resample(samples, pitch_factor, 1) if pitch_factor != 1 else samples
    passes = math.ceil(abs(math.log2(tempo / pitch_factor)))  # one pass may halve or double it
    for _ in range(passes):
        padded = np.pad(samples, ((0, rate_hz // 4), (0, 0)))  # the filter loses its last window
        samples = filtered(padded, rate_hz, "atempo", tempo=(tempo / pitch_factor) ** (1 / passes))
    return samples


def _by_program(samples: Samples, rate_hz: int, tempo: float, semitones: float) -> Samples:
    import pyrubberband

    scale = _PEAK_FOR_16_BITS / max(float(np.abs(samples).max()), 1e-9)
    # The program shows no progress, and pyrubberband takes no time-out. It runs many times faster than real time.
    limit_s = runner.patience_s() * (1 + len(samples) / rate_hz / 30)
    timer = threading.Timer(limit_s, kill_descendants, [os.getpid()])
    timer.daemon = True
    deadline = time.monotonic() + limit_s
    timer.start()
    try:
        if tempo == 1:  # time_stretch would return its input, without the pitch shift
            result = pyrubberband.pitch_shift(samples * scale, rate_hz, semitones)
        else:
            result = pyrubberband.time_stretch(samples * scale, rate_hz, tempo, rbargs={"--pitch": semitones})
    except (RuntimeError, subprocess.CalledProcessError) as error:
        if time.monotonic() >= deadline:
            raise _hung(limit_s) from None
        raise AfbError(f"the `rubberband` program failed ({error}). Check the free space in --tmp-dir.") from None
    finally:
        timer.cancel()
    return (result / scale).astype(np.float32)


def _hung(limit_s: float) -> AfbError:
    return AfbError(
        f"the `rubberband` program hung for {limit_s:.0f} s, and was stopped. Run the same command again to finish; "
        "on a slow machine, raise AFB_FFMPEG_TIMEOUT_S."
    )
