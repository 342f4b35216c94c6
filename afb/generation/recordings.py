"""Draw from the user's recordings."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

from afb.audio.noise import RecordedNoise
from afb.corpus.tracks import Track
from afb.errors import AfbError
from afb.generation.drawing import Dice

MAX_DRAWS = 60

# Given a track, a first sample and a number of samples.
IsAudible = Callable[[Track, int, int], bool]


class Listening(NamedTuple):
    """How a plan, which opens no file, finds out whether an excerpt can be heard."""

    rate_hz: int
    is_audible: IsAudible


def draw_recorded_noise(
    dice: Dice, noises: Sequence[Track], frames: int, snr_db: int, listening: Listening
) -> RecordedNoise:
    rate_hz, is_audible = listening
    for _ in range(MAX_DRAWS):
        noise = dice.choice(noises)
        available = min(frames, int((noise.duration_s - 0.05) * rate_hz))
        begin_s = round(dice.uniform(0, noise.duration_s - 0.05 - available / rate_hz), 3)
        if is_audible(noise, round(begin_s * rate_hz), available):
            return RecordedNoise(noise.id, begin_s, snr_db, noise.seekable)
    raise AfbError("the recordings in --noise-dir are silent, or shorter than half a second. Use others.")
