"""Noise and speech, added to music at a stated signal-to-noise ratio."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import cycle
from typing import ClassVar, NamedTuple

import numpy as np

from afb.audio import USUAL_LUFS, Samples, db_to_gain, mixed_down
from afb.audio.effects.basic import Effect, RenderSettings
from afb.audio.io.decoding import decode_excerpt
from afb.audio.loudness import at_loudness, loudness_lufs
from afb.errors import AfbError

COLORS = ("white", "pink", "brown")
AMBIENCES = ("park", "street", "people")
_NOISE_BLOCK_FRAMES = 8192
_SILENCE_STEP_S = 0.05
_SHORTEST_SILENCE_STEPS = 6
_SILENT_POWER_SHARE = 1e-4
_PULSE_S = 1.0
_PULSE_RAMP_S = 0.005  # no clicks, which would be onsets of their own


def colored_noise(color: str, seed: int, frames: int, rate_hz: int) -> Samples:
    """Return noise of shape (frames, 1).

    It comes from FFmpeg's generator, so that an annotation's `noise_seed` means what it does in Pex's sets.
    """
    from av.filter import Graph

    graph = Graph()
    graph.threads = 1
    source = graph.add("anoisesrc", f"r={rate_hz}:c={color}:seed={seed}:n={_NOISE_BLOCK_FRAMES}")
    graph.link_nodes(source, graph.add("abuffersink")).configure()
    blocks = [graph.pull().to_ndarray()[0] for _ in range(frames // _NOISE_BLOCK_FRAMES + 1)]
    return np.concatenate(blocks, dtype=np.float32)[:frames, None]


def ambience(scene: str, seed: int, frames: int, rate_hz: int) -> Samples:
    """Return one of `AMBIENCES`, or one `voice`, as mono samples."""
    from afb.audio.effects.ambience import synthesise

    return synthesise(scene, seed, frames, rate_hz)


@dataclass(frozen=True)
class Noise(Effect):
    """Adds a sound at `snr_db`, a ratio of BS.1770 loudness. By plain power, brown noise would be milder than white."""

    keeps_level: ClassVar[bool] = True
    by_power: ClassVar[bool] = False  # the older test protocols state a ratio of plain power

    def mix(self, music: Samples, noise: Samples, rate_hz: int, snr_db: float) -> Samples:
        if self.by_power:
            return music + noise * (db_to_gain(-snr_db) * np.sqrt(np.mean(music**2) / np.mean(noise**2)))
        music_lufs = loudness_lufs(music, rate_hz)
        # Where there is no music, the noise stands alone at the usual level.
        return music + at_loudness(noise, rate_hz, (music_lufs if math.isfinite(music_lufs) else USUAL_LUFS) - snr_db)


@dataclass(frozen=True)
class ColoredNoise(Noise):
    color: str
    seed: int
    snr_db: int
    pulsating: bool = False

    def process(self, samples: Samples, settings: RenderSettings) -> Samples:
        noise = colored_noise(self.color, self.seed, len(samples), settings.rate_hz)
        if self.pulsating:
            phase_s = np.arange(len(noise)) / settings.rate_hz % (2 * _PULSE_S)
            gate = np.clip(np.minimum(phase_s, _PULSE_S - phase_s) / _PULSE_RAMP_S, 0, 1)
            noise *= gate.astype(np.float32)[:, None]
        return self.mix(samples, noise, settings.rate_hz, self.snr_db)

    def columns(self) -> dict[str, object]:
        kind = "pulsating" if self.pulsating else "continuous"
        return {"noise_type": kind, "noise_color": self.color, "noise_seed": self.seed, "noise_snr": self.snr_db}


@dataclass(frozen=True)
class Ambience(Noise):
    """One of the built-in synthetic stand-ins for a recording."""

    scene: str
    seed: int
    snr_db: int

    def __post_init__(self) -> None:
        if self.scene not in AMBIENCES:
            raise ValueError(f"no ambience {self.scene!r}")

    def process(self, samples: Samples, settings: RenderSettings) -> Samples:
        noise = ambience(self.scene, self.seed, len(samples), settings.rate_hz)
        return self.mix(samples, noise[:, None], settings.rate_hz, self.snr_db)

    def columns(self) -> dict[str, object]:
        return {"noise_type": "sample", "noise_file": f"synthetic-{self.scene}", "noise_snr": self.snr_db}


@dataclass(frozen=True)
class RecordedNoise(Noise):
    """A file in the user's noise folder, from `begin_s` on, looped if it is short."""

    file: str
    begin_s: float
    snr_db: int
    seekable: bool = True

    def process(self, samples: Samples, settings: RenderSettings) -> Samples:
        return self.mix(samples, self.sound(len(samples), settings), settings.rate_hz, self.snr_db)

    def sound(self, frames: int, settings: RenderSettings) -> Samples:
        path, begin = settings.folders.path("noise", self.file), round(self.begin_s * settings.rate_hz)
        noise = decode_excerpt(path, settings.rate_hz, begin, frames, self.seekable)
        return np.resize(_without_silences(noise, settings.rate_hz), (frames, 2))

    def recordings(self) -> list[tuple[str, str]]:
        return [("noise", self.file)]

    def columns(self) -> dict[str, object]:
        return {"noise_type": "sample", "noise_file": self.file, "noise_snr": self.snr_db}


class PowerNoise(ColoredNoise):
    by_power = True


class PowerAmbience(Ambience):
    by_power = True


class RecordedPowerNoise(RecordedNoise):
    by_power = True


def _without_silences(noise: Samples, rate_hz: int) -> Samples:
    """Return the noise with its silent stretches cut out.

    Loudness passes over silence, so music would be clean there and still be annotated with the full ratio.
    """
    step = round(_SILENCE_STEP_S * rate_hz)
    powers = np.add.reduceat(np.square(noise).sum(axis=1), np.arange(0, len(noise), step)) if len(noise) else noise
    if len(powers) < _SHORTEST_SILENCE_STEPS:
        return noise
    is_faint = powers < _SILENT_POWER_SHARE * powers.mean()
    run = np.ones(_SHORTEST_SILENCE_STEPS)
    is_silent = np.convolve(np.convolve(is_faint, run, "valid") == len(run), run) > 0
    return noise[~np.repeat(is_silent, step)[: len(noise)]]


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
    """One person after another talking, from the user's recordings, or synthetic if there are no turns.

    The turns are equally loud, and start again if they run out.
    """

    seed: int
    snr_db: int
    turns: Sequence[Turn] = ()

    def __post_init__(self) -> None:
        object.__setattr__(self, "turns", tuple(Turn(*turn) for turn in self.turns))  # JSON has only lists

    def process(self, samples: Samples, settings: RenderSettings) -> Samples:
        rng, rate_hz, turns = np.random.default_rng(self.seed), settings.rate_hz, cycle(self.turns)
        talk = np.zeros((len(samples), 1), np.float32)
        place = silent_turns = 0
        while place < len(talk):
            if turn := next(turns, None):
                path, begin = settings.folders.path("speech", turn.file), round(turn.begin_s * rate_hz)
                sound = mixed_down(decode_excerpt(path, rate_hz, begin, round(turn.length_s * rate_hz), turn.seekable))
            else:
                sound = ambience("voice", int(rng.integers(2**32)), _SYNTHETIC_TURN_S * rate_hz, rate_hz)
            if math.isfinite(lufs := loudness_lufs(sound[:, None], rate_hz)):
                loud = np.flatnonzero(np.abs(sound) > _QUIET_SHARE * np.abs(sound).max())
                sound = sound[loud[0] : loud[-1] + 1] * db_to_gain(USUAL_LUFS - lufs)
                talk[place : place + len(sound), 0] = sound[: len(talk) - place]
                place, silent_turns = place + len(sound) + round(rng.uniform(*_PAUSE_S) * rate_hz), 0
            elif (silent_turns := silent_turns + 1) > len(self.turns):
                raise AfbError("the recordings in --speech-dir are silent, or shorter than half a second. Use others.")
        return self.mix(samples, talk, rate_hz, self.snr_db)

    def recordings(self) -> list[tuple[str, str]]:
        return [("speech", turn.file) for turn in self.turns]
