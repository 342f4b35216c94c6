"""The sounds of the synthetic music: seeded timbres and drum kits."""

from dataclasses import dataclass

import numpy as np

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
    """A kick, a snare and a hi-hat."""
    time_s = _times_s(0.3)
    kick_hz = rng.uniform(42, 65) + rng.uniform(60, 140) * np.exp(-time_s / 0.025)
    kick = np.sin(2 * np.pi * np.cumsum(kick_hz) / RATE_HZ) * np.exp(-time_s / rng.uniform(0.04, 0.07))
    shell = np.sin(2 * np.pi * rng.uniform(160, 260) * time_s)
    snare = (0.4 * rng.standard_normal(len(time_s)) + 0.5 * shell) * np.exp(-time_s / rng.uniform(0.03, 0.06))
    hat = 0.12 * np.diff(rng.standard_normal(len(time_s) + 1)) * np.exp(-time_s / rng.uniform(0.01, 0.04))
    return [1.5 * kick, snare, hat]
