"""One person after another talking, from the user's recordings or synthetic."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import cycle
from typing import NamedTuple

import numpy as np

from afb.audio import USUAL_LUFS, Samples
from afb.audio.effects.ambience import VOICE, ambience
from afb.audio.effects.basic import RenderSettings
from afb.audio.effects.noise import Noise, mixed
from afb.audio.io.decoding import decode_excerpt
from afb.errors import AfbError

_PAUSE_S = (0.1, 0.5)
_SYNTHETIC_TURN_S = 8
_QUIET_SHARE = 0.03  # of a turn's peak; what is quieter at its ends is cut off


class Turn(NamedTuple):
    file: str
    begin_s: float
    length_s: float
    seekable: bool


@dataclass(frozen=True)
class Speech(Noise):
    """The turns are equally loud, and start again if they run out. Without any, the voices are synthetic."""

    seed: int
    snr_db: int
    turns: Sequence[Turn] = ()

    def __post_init__(self) -> None:
        object.__setattr__(self, "turns", tuple(Turn(*turn) for turn in self.turns))  # JSON has only lists

    def process(self, samples: Samples, settings: RenderSettings) -> Samples:
        rng, rate_hz, turns = np.random.default_rng(self.seed), settings.rate_hz, cycle(self.turns)
        talk, place, silent_turns = np.zeros((len(samples), 1), np.float32), 0, 0
        while place < len(talk):
            if self.turns:
                sound = _recorded(next(turns), settings)
            else:
                sound = ambience(VOICE, int(rng.integers(2**32)), _SYNTHETIC_TURN_S * rate_hz, rate_hz)
            sound = _levelled(sound, rate_hz)
            talk[place : place + len(sound)] = sound[: len(talk) - place]
            place += len(sound) and len(sound) + round(rng.uniform(*_PAUSE_S) * rate_hz)
            if (silent_turns := 0 if len(sound) else silent_turns + 1) > len(self.turns):
                raise AfbError("the recordings in --speech-dir are silent, or shorter than half a second. Use others.")
        return mixed(samples, talk, rate_hz, self.snr_db)

    def recordings(self) -> list[tuple[str, str]]:
        return [("speech", turn.file) for turn in self.turns]


def _recorded(turn: Turn, settings: RenderSettings) -> Samples:
    place = (round(time_s * settings.rate_hz) for time_s in (turn.begin_s, turn.length_s))
    sound = decode_excerpt(
        settings.folders.path("speech", turn.file), settings.rate_hz, next(place), next(place), turn.seekable
    )
    return sound.mean(axis=1, keepdims=True)


def _levelled(sound: Samples, rate_hz: int) -> Samples:
    """Without the silence at its ends, and so empty if it cannot be heard."""
    from afb.audio.loudness import at_loudness, loudness_lufs

    if not np.isfinite(loudness_lufs(sound, rate_hz)):
        return sound[:0]
    loud = np.flatnonzero(np.abs(sound) > _QUIET_SHARE * np.abs(sound).max())
    return at_loudness(sound, rate_hz, USUAL_LUFS)[loud[0] : loud[-1] + 1]
