"""An index of as much other music as Pex's largest sets have, made from audio that is not kept.

The real music is played backwards, so that it matches nothing, and at other speeds. Those are whole semitones, give or
take a few cents, as real music shares its tuning and so its keys.
"""

import shutil
import sys
from pathlib import Path

import numpy as np
import soundfile
import soxr

import afb
from afb.audio.decoding import decode_mono

RATE_HZ = 8000
TRACK_S = 260
SEMITONES = (0, 1, -1, 2, -2, 3, -3, 4, -4, 5, -5, 6, -6, 7, -7)
DETUNINGS_CENTS = (0, 8, -8, 16, -16, 24, -24)


def index_distractors(music, folder, hours, system="triad"):
    """Add to the index in this folder, one speed at a time, until it has that many hours."""
    backwards = np.concatenate([decode_mono(track, RATE_HZ)[::-1] for track in music])
    audio, length, indexed_s = folder.with_name(f"{folder.name}-audio"), TRACK_S * RATE_HZ, 0
    for cents in (100 * semitones + detuning for detuning in DETUNINGS_CENTS for semitones in SEMITONES):
        if indexed_s >= hours * 3600:
            break
        played = soxr.resample(backwards, 2 ** (cents / 1200), 1, "LQ")
        audio.mkdir(parents=True, exist_ok=True)
        for number in range(min(len(played) // length, int(hours * 3600 - indexed_s) // TRACK_S + 1)):
            samples = played[number * length : (number + 1) * length]
            soundfile.write(audio / f"backwards{cents:+}-{number}.wav", samples / max(1, abs(samples).max()), RATE_HZ)
        indexed_s = afb.index(audio, folder, system=system).duration_s
        shutil.rmtree(audio)
    return folder


if __name__ == "__main__":
    index_distractors(sorted(Path(sys.argv[1]).rglob("*.wav")), Path(sys.argv[2]), float(sys.argv[3]))
