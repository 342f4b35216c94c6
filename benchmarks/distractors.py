"""Distractors: tracks that fill an index, and that no query plays.

The real music is played backwards, and at other speeds. Those are whole semitones, give or take a few cents, as real
music shares its tuning and so its keys. Held notes and reversed sounds still resemble their own track, so false answers
must be counted on music that the distractors were not made from.
"""

import shutil
from itertools import islice

import numpy as np
import soundfile
import soxr

import afb
from afb.audio.io.decoding import decode_mono

RATE_HZ = 8000
TRACK_S = 260
SEMITONES = (0, 1, -1, 2, -2, 3, -3, 4, -4, 5, -5, 6, -6, 7, -7)
DETUNINGS_CENTS = (0, 8, -8, 16, -16, 24, -24)


def _at_each_speed(music, track_s, rate_hz):
    """Yield, for each speed, its tracks' samples by name."""
    backwards = np.concatenate([decode_mono(track, rate_hz)[::-1] for track in music])
    length = track_s * rate_hz
    for cents in (100 * semitones + detuning for detuning in DETUNINGS_CENTS for semitones in SEMITONES):
        played = soxr.resample(backwards, 2 ** (cents / 1200), 1, "LQ")
        yield {f"backwards{cents:+}-{n}": played[n * length : (n + 1) * length] for n in range(len(played) // length)}


def _write(tracks, folder, rate_hz):
    folder.mkdir(parents=True, exist_ok=True)
    for name, samples in tracks:
        soundfile.write(folder / f"{name}.wav", samples / max(1, abs(samples).max()), rate_hz)


def write_backwards(music, folder, count, track_s, rate_hz=RATE_HZ):
    """Write this many distractors of this length into a folder, as WAV files."""
    tracks = (track for tracks in _at_each_speed(music, track_s, rate_hz) for track in tracks.items())
    _write(islice(tracks, count), folder, rate_hz)


def index_distractors(music, folder, hours):
    """Add to triad's index in this folder, one speed at a time. The audio is not kept."""
    audio, left = folder.with_name(f"{folder.name}-audio"), int(hours * 3600 / TRACK_S) + 1
    for tracks in _at_each_speed(music, TRACK_S, RATE_HZ):
        _write(islice(tracks.items(), left), audio, RATE_HZ)
        afb.index(audio, folder)
        shutil.rmtree(audio)
        if (left := left - len(tracks)) <= 0:
            break
    return folder
