"""Compiled loops, several times faster than NumPy's and SciPy's. Import this late, as numba is slow to load."""

import math

import numpy as np

from fingerprinters.signals.compiling import compiled


@compiled(fastmath={"contract"}, inline="always")
def _biquad(x: float, section: np.ndarray, state: tuple[float, float]) -> tuple[float, tuple[float, float]]:
    y = section[0] * x + state[0]
    return y, (section[1] * x + state[1] - section[4] * y, section[2] * x - section[5] * y)


@compiled(fastmath={"contract"})
def run_biquad(sound: np.ndarray, section: np.ndarray) -> np.ndarray:
    """Return the sound through a section in the direct form, where each output waits least for the one before."""
    b0, b1, b2, _, a1, a2 = section
    filtered, x1, x2, y1, y2 = np.empty_like(sound), 0.0, 0.0, 0.0, 0.0
    for frame, x in enumerate(sound):
        x1, x2, y1, y2 = x, x1, b0 * x + b1 * x1 + b2 * x2 - a2 * y2 - a1 * y1, y1
        filtered[frame] = y1
    return filtered


@compiled(fastmath=True)
def scale_to(sound: np.ndarray, deviation: float) -> np.ndarray:
    """Scale the sound in place to this standard deviation, and return it."""
    total = energy = 0.0
    for frame in range(len(sound)):
        total, energy = total + sound[frame], energy + sound[frame] ** 2
    gain = deviation / math.sqrt(max(energy / len(sound) - (total / len(sound)) ** 2, 1e-18))
    for frame in range(len(sound)):
        sound[frame] *= gain
    return sound


@compiled(fastmath={"contract"})
def step_energies(samples: np.ndarray, sections: np.ndarray, step: int) -> np.ndarray:
    """Return the energy of each `step` frames, after two filters that run on both channels in one pass."""
    energies = np.zeros(len(samples) // step)
    shelf, high_pass, last_channel = sections[0], sections[1], samples.shape[1] - 1
    left_shelf = left_high = right_shelf = right_high = (0.0, 0.0)
    for number in range(len(energies)):
        energy = 0.0
        for frame in samples[number * step : (number + 1) * step]:
            # The offset, which the high-pass removes, keeps silence from decaying into slow denormal numbers.
            left, left_shelf = _biquad(frame[0] + 1e-12, shelf, left_shelf)
            right, right_shelf = _biquad(frame[last_channel] + 1e-12, shelf, right_shelf)
            left, left_high = _biquad(left, high_pass, left_high)
            right, right_high = _biquad(right, high_pass, right_high)
            energy += left * left + right * right
        energies[number] = energy
    return energies


@compiled()
def join_knots(knots: np.ndarray, step: int, frames: int) -> np.ndarray:
    """Return straight lines between knots that lie `step` frames apart."""
    curve = np.empty(frames)
    for number in range(-(-frames // step)):
        line, first, slope = curve[number * step :][:step], knots[number], (knots[number + 1] - knots[number]) / step
        for frame in range(len(line)):
            line[frame] = first + slope * frame
    return curve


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
