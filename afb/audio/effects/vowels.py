"""The inner loops of the synthetic voice, which are compiled because they are most of a simulated phone's work."""

import math

import numpy as np

from fingerprinters.signals.compiling import compiled


@compiled()
def buzz_at(cycles_a_frame: float, drift: np.ndarray) -> np.ndarray:
    """Return a sawtooth whose pitch follows the drift, by up to a quarter either way."""
    buzz, cycles = np.empty(len(drift)), 0.0
    for frame in range(len(drift)):
        cycles += cycles_a_frame * (0.75 + 0.5 * drift[frame])
        buzz[frame] = cycles - np.rint(cycles)
    return buzz


@compiled(fastmath={"contract"})
def add_vowel(voice: np.ndarray, buzz: np.ndarray, poles: np.ndarray, level: float) -> None:
    """Add the buzz, through the resonances of three poles, to the voice's start. It swells to this RMS and fades."""
    a1, b1, c1 = 2 * poles[0].real, 2 * poles[1].real, 2 * poles[2].real
    a2, b2, c2 = abs(poles[0]) ** 2, abs(poles[1]) ** 2, abs(poles[2]) ** 2
    vowel = np.empty(len(buzz))
    a = b = c = last_a = last_b = last_c = energy = 0.0  # the last two outputs of each resonance
    for frame in range(len(buzz)):
        a, last_a = buzz[frame] - a2 * last_a + a1 * a, a
        b, last_b = a - b2 * last_b + b1 * b, b
        c, last_c = b - c2 * last_c + c1 * c, c
        vowel[frame] = c
        energy += c * c
    # The swell is half a sine, each value of which follows from the two before it.
    gain, angle = level / math.sqrt(energy / len(buzz) + 1e-12), math.pi / len(buzz)
    swell, last_swell, twice_cosine = 0.0, -gain * math.sin(angle), 2 * math.cos(angle)
    for frame in range(len(buzz)):
        voice[frame] += vowel[frame] * swell
        swell, last_swell = twice_cosine * swell - last_swell, swell
