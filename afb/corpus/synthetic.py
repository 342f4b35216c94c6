"""Seeded synthetic music, so that afb can be tried and tested without anyone's recordings.

Each piece has its own key, tempo, instruments and tunes, and a chorus that returns. As with live players, a
repeat has the same notes but slightly different timing and strength.
"""

from collections.abc import Iterator
from functools import cache, partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

from afb.audio import Samples, fitted
from afb.audio.encoding import encode
from afb.corpus.instruments import RATE_HZ, Timbre, drum_kit
from afb.workers import Job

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
    """One piece at `RATE_HZ`: 45 to 60 s long, unless a duration is given."""
    rng = np.random.default_rng([seed, 0xAFB])
    own_duration_s = rng.uniform(45, 60)
    frames = int((duration_s or own_duration_s) * RATE_HZ)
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
    mix = (voices.T[:, :, None] * np.stack([gains * pans, gains * (1 - pans)], 1).astype(np.float32)).sum(axis=1)
    mix *= np.minimum(1, np.arange(frames, 0, -1, dtype=np.float32) / RATE_HZ)[:, None]
    return fitted(mix * np.float32(0.8 / np.abs(mix).max()), frames)


def _write_piece(folder: Path, seed: int) -> None:
    encode(compose(seed), RATE_HZ, folder / f"synthetic{seed:02d}.flac", "flac")


def write_demo_music(folder: Path, job: Job, tracks: int = DEMO_TRACKS) -> None:
    """The folder appears only when it is complete."""
    staging = folder.with_name(f".{folder.name}.partial")
    staging.mkdir(parents=True, exist_ok=True)
    for leftover in staging.iterdir():
        leftover.unlink()
    list(job.spread(partial(_write_piece, staging), range(tracks), "composing"))
    staging.rename(folder)
