"""How many clips of 1 s `afb.distort` makes in a second of processor time: python benchmarks/distortion.py"""

import time

import numpy as np

import afb

CLIPS = 600


def clips_a_second(rate_hz):
    clip = 0.05 * np.random.default_rng(0).standard_normal(rate_hz, np.float32)
    for seed in range(10):  # the first calls load libraries and compiled code
        afb.distort(clip, rate_hz, difficulty="phone", seed=seed)
    begin_s = time.process_time()
    for seed in range(CLIPS):
        afb.distort(clip, rate_hz, difficulty="phone", seed=seed)
    return CLIPS / (time.process_time() - begin_s)


if __name__ == "__main__":
    for rate_hz in (8000, 16000, 44100):
        print(f"phone at {rate_hz} Hz: {clips_a_second(rate_hz):.0f} clips a second")
