"""Synthetic music for the demo and the tests: seeded timbres and drum kits, and the pieces that they play."""

import shutil
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache, partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

from afb.audio import Samples
from afb.audio.io.encoding import encode
from afb.runtime.workers import Job

RATE_HZ = 22050
_RELEASE_S = 0.06


def _times_s(duration_s: float) -> np.ndarray:
    return np.arange(int(duration_s * RATE_HZ), dtype=np.float32) / RATE_HZ


@dataclass(frozen=True)
class Timbre:
    partial_gains: tuple[float, ...]
    stiffness: float  # stretches the partials apart, as in a piano or a bell
    attack_s: float
    decay_s: float
    vibrato_depth: float

    @staticmethod
    def drawn(rng: np.random.Generator, sustained: bool) -> "Timbre":
        numbers = np.arange(1, rng.integers(5, 13))
        gains = numbers ** -rng.uniform(0.5, 1.6) * rng.uniform(0.25, 1, len(numbers))
        if rng.random() < 0.3:
            gains[1::2] *= 0.1  # hollow, like a clarinet
        return Timbre(
            tuple(map(float, gains / np.linalg.norm(gains))),
            stiffness=float(rng.choice([0, 0, 0.0005, 0.004])),
            attack_s=rng.uniform(0.02, 0.12) if sustained else rng.uniform(0.002, 0.01),
            decay_s=rng.uniform(1.5, 5) if sustained else rng.uniform(0.2, 0.9),
            vibrato_depth=rng.uniform(0, 0.004) if sustained else 0,
        )

    def note(self, pitch_hz: float, duration_s: float) -> np.ndarray:
        time_s = _times_s(duration_s + _RELEASE_S)
        vibrato_rad_s = 2 * np.pi * 5.3
        warped_s = time_s + self.vibrato_depth * np.sin(vibrato_rad_s * time_s) / vibrato_rad_s
        sound = np.zeros_like(time_s)
        for number, gain in enumerate(self.partial_gains, 1):
            partial_hz = pitch_hz * number * (1 + self.stiffness * number**2) ** 0.5
            if partial_hz < 0.45 * RATE_HZ:
                fading = np.exp(time_s * (-(number**0.5) / self.decay_s))
                sound += gain * fading * np.sin(2 * np.pi * partial_hz * warped_s)
        return sound * np.clip(np.minimum(time_s / self.attack_s, (time_s[-1] - time_s) / _RELEASE_S), 0, 1)


def drum_kit(rng: np.random.Generator) -> list[np.ndarray]:
    """Return the mono samples of a kick, a snare and a hi-hat."""
    time_s = _times_s(0.3)
    kick_hz = rng.uniform(42, 65) + rng.uniform(60, 140) * np.exp(-time_s / 0.025)
    kick = np.sin(2 * np.pi * np.cumsum(kick_hz) / RATE_HZ) * np.exp(-time_s / rng.uniform(0.04, 0.07))
    shell = np.sin(2 * np.pi * rng.uniform(160, 260) * time_s)
    snare = (0.4 * rng.standard_normal(len(time_s)) + 0.5 * shell) * np.exp(-time_s / rng.uniform(0.03, 0.06))
    hat = 0.12 * np.diff(rng.standard_normal(len(time_s) + 1)) * np.exp(-time_s / rng.uniform(0.01, 0.04))
    return [1.5 * kick, snare, hat]


DEMO_TRACKS = 24
_SCALES = ((0, 2, 4, 5, 7, 9, 11), (0, 2, 3, 5, 7, 8, 10), (0, 2, 3, 5, 7, 9, 10), (0, 2, 3, 5, 7, 8, 11))
_STEPS_IN_BAR = 16
_BARS_IN_SECTION = 4
_FORM = "ABCBDEBF"
_LEAD, _CHORDS, _BASS, _DRUMS = range(4)


class _Note(NamedTuple):
    voice: int
    step: int
    steps: int
    degree: int  # of the scale, or the drum's number


def _rhythm(rng: np.random.Generator, lengths: list[int]) -> Iterator[tuple[int, int]]:
    """Yield the first step and the length in steps of each note of one bar."""
    step = 0
    while step < _STEPS_IN_BAR:
        steps = min(int(rng.choice(lengths)), _STEPS_IN_BAR - step)
        yield step, steps
        step += steps


def _section(rng: np.random.Generator, has_drums: bool) -> list[_Note]:
    notes = []
    degree = int(rng.integers(14, 21))
    lead_lengths = [[1, 2, 2, 4], [2, 2, 3, 4], [2, 4, 4, 6]][rng.integers(3)]
    bass, comping = list(_rhythm(rng, [2, 4, 4, 6])), list(_rhythm(rng, [4, 6, 8, 16]))
    beat = [(0, 0), (4, 1), (12, 1), *((int(step), 0) for step in rng.choice([3, 6, 8, 10, 14], 2, False))]
    beat += [(step, 2) for step in range(0, _STEPS_IN_BAR, int(rng.choice([1, 2, 4])))]
    for bar in range(0, _BARS_IN_SECTION * _STEPS_IN_BAR, _STEPS_IN_BAR):
        root = int(rng.integers(7))
        for step, steps in _rhythm(rng, lead_lengths):
            degree = int(np.clip(degree + rng.choice([-4, -2, -1, -1, 1, 1, 2, 3]), 12, 25))
            if rng.random() < 0.88:
                notes.append(_Note(_LEAD, bar + step, steps, degree))
        notes += [_Note(_CHORDS, bar + step, steps, root + up) for step, steps in comping for up in (7, 9, 11)]
        notes += [_Note(_BASS, bar + step, steps, root - int(rng.choice([7, 7, 3, 0]))) for step, steps in bass]
        notes += [_Note(_DRUMS, bar + step, 1, drum) for step, drum in beat if has_drums]
    return notes


def compose(seed: int, duration_s: float | None = None) -> Samples:
    """Return one piece, of shape (frames, 2) at `RATE_HZ`. It lasts 45 to 60 s, unless a duration is given."""
    rng = np.random.default_rng([seed, 0xAFB])
    drawn_duration_s = rng.uniform(45, 60)
    frames = int((duration_s or drawn_duration_s) * RATE_HZ)
    step_s = 60 / rng.uniform(72, 156) / 4
    tonic_hz, scale = 110 * 2 ** rng.uniform(-0.25, 0.75), _SCALES[rng.integers(len(_SCALES))]
    timbres = [Timbre.drawn(rng, sustained=rng.random() < chance) for chance in (0.4, 0.6, 0.2)]
    kit, has_drums = drum_kit(rng), rng.random() < 0.75
    gains = np.array([1, 0.4, 0.8, 0.8]) * rng.uniform(0.7, 1.2, 4)
    pans = rng.uniform(0.3, 0.7, 4)
    sections = {name: _section(rng, has_drums) for name in dict.fromkeys(_FORM)}

    @cache
    def sound(voice: int, degree: int, steps: int) -> np.ndarray:
        if voice == _DRUMS:
            return kit[degree]
        octave, position = divmod(degree, len(scale))
        return timbres[voice].note(tonic_hz * 2 ** (octave + scale[position] / 12), steps * step_s)

    section_s = _BARS_IN_SECTION * _STEPS_IN_BAR * step_s
    voices = np.zeros((4, frames), np.float32)
    for number in range(int(frames / RATE_HZ / section_s) + 1):
        for note in sections[_FORM[number % len(_FORM)]]:
            start = max(0, int((number * section_s + note.step * step_s + rng.normal(0, 0.006)) * RATE_HZ))
            played = sound(note.voice, note.degree, note.steps)[: max(0, frames - start)]
            voices[note.voice, start : start + len(played)] += played * rng.uniform(0.6, 1)
    channel_gains = np.stack([gains * pans, gains * (1 - pans)]).astype(np.float32)
    mix = np.stack([(voices * levels[:, None]).sum(axis=0) for levels in channel_gains], axis=1)
    mix *= np.minimum(1, np.arange(frames, 0, -1, dtype=np.float32) / RATE_HZ)[:, None]
    return mix * np.float32(0.8 / np.abs(mix).max())


def _write_piece(folder: Path, seed: int) -> None:
    encode(compose(seed), RATE_HZ, folder / f"synthetic{seed:02d}.flac", "flac")


def write_demo_music(folder: Path, job: Job, tracks: int = DEMO_TRACKS) -> None:
    """Write the pieces as FLAC files into a new folder, which appears only when it is complete."""
    staging = folder.with_name(f".{folder.name}.partial")
    shutil.rmtree(staging, ignore_errors=True)
    list(job.map(partial(_write_piece, staging), range(tracks), "composing"))
    staging.rename(folder)
