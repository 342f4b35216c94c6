"""The real music among up to 10,000 distractors, for docs/limits.md. Needs 7 GB, and 8 minutes a system."""

import shutil
from functools import partial

import numpy as np
import pandas as pd
import soundfile
import soxr
from common import decoded_music, headline, kept_rows, markdown, measured, needs, on_every_core

import afb
from afb.audio.decoding import decode_mono
from afb.corpus import synthetic

RATE_HZ = 11025
DISTRACTOR_S = 28
SPEEDS = (1.0, 0.93, 1.07, 0.86, 1.15, 0.8, 1.24, 0.75, 0.97, 1.11)
SYNTHETIC_PIECES = 40
DISTRACTORS = (0, 9950)  # which make ten times the music's 8.6 hours


def distractors(options):
    """The real music backwards, cut up and played at other speeds, and some synthetic pieces. Sorted by speed."""
    folder = options.work / "distractors"

    def write(name, samples):
        soundfile.write(folder / f"{name}.wav", samples / max(1, np.abs(samples).max()), RATE_HZ)

    def cut_up(track):
        backwards = decode_mono(track, RATE_HZ)[::-1].copy()
        for number, speed in enumerate(SPEEDS):
            played, length = soxr.resample(backwards, speed, 1, "LQ"), DISTRACTOR_S * RATE_HZ
            for start in range(0, len(played) - length, length):
                write(f"b{number}-{track.stem}-{start // length}", played[start : start + length])

    if not (folder / f"a{SYNTHETIC_PIECES - 1}.wav").exists():
        folder.mkdir(exist_ok=True)
        on_every_core(cut_up, sorted(decoded_music(options).iterdir()))
        for seed in range(SYNTHETIC_PIECES):
            piece = synthetic.compose(1000 + seed, DISTRACTOR_S).mean(axis=1)
            write(f"a{seed}", soxr.resample(piece, synthetic.RATE_HZ, RATE_HZ))
    return sorted(folder.iterdir())


def scale(options):
    needs(options, "pex_set")
    parts = (kept_rows(options, f"scale-{system}", partial(_measure, options, system)) for system in options.built_in)
    return {"scale": markdown(pd.concat(parts), **{"indexing, s": 0, "matching, s": 0, "index, MB": 0})}


def _measure(options, system):
    extra, rows = distractors(options), []
    folder, listing, output = (options.work / name for name in (f"scale-{system}", "added.txt", "scale.csv"))
    shutil.rmtree(folder, ignore_errors=True)
    for count in DISTRACTORS:
        listing.write_text("".join(f"{path}\n" for path in extra[:count] or sorted(decoded_music(options).iterdir())))
        indexing = measured(options, "index", listing, "--index", folder, "--system", system)
        matching = measured(
            options, "match", options.pex_set / "queries", "--index", folder, "-o", output, "--overwrite"
        )
        state = afb.index(decoded_music(options), folder)
        scores = headline(afb.evaluate(options.pex_set / "annotations.csv", output))
        row = {
            "system": system,
            "tracks": state.track_count,
            "hours": state.duration_s / 3600,
            "R": scores["R"],
            "P": scores["P"],
        }
        row |= {"indexing, s": indexing.wall_s, "matching, s": matching.wall_s}
        rows.append(row | {"matching, MB": matching.peak_memory_bytes / 1e6, "index, MB": state.size_bytes / 1e6})
    return rows


SECTIONS = (scale,)
