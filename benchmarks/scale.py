"""The figures of docs/scale.md: the real music among up to 10,000 distractors. Needs 7 GB, and 8 minutes a system."""

import shutil

import numpy as np
import soundfile
import soxr
from common import generated, headline, measured, on_every_core, run_sections, show

import afb
from afb.audio.decoding import decode_mono
from afb.corpus import synthetic

RATE_HZ = 11025
DISTRACTOR_S = 28
SPEEDS = (1.0, 0.93, 1.07, 0.86, 1.15, 0.8, 1.24, 0.75, 0.97, 1.11)
SYNTHETIC_PIECES = 40
DISTRACTORS = {1: 0, 3: 2210, 10: 9950}  # for each multiple of the music's 8.6 hours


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
        on_every_core(cut_up, sorted(options.music.iterdir()))
        for seed in range(SYNTHETIC_PIECES):
            piece = synthetic.compose(1000 + seed, DISTRACTOR_S).mean(axis=1)
            write(f"a{seed}", soxr.resample(piece, synthetic.RATE_HZ, RATE_HZ))
    return sorted(folder.iterdir())


def scale(options):
    extra = distractors(options)
    queries = options.pex_set or generated(options, "hard-200", num_queries=200, seed=1)
    for system in options.systems:
        folder, listing, output = (options.work / name for name in (f"scale-{system}", "added.txt", "scale.csv"))
        shutil.rmtree(folder, ignore_errors=True)
        rows, added = [], 0

        def add(paths, folder=folder, listing=listing, system=system):
            listing.write_text("".join(f"{path}\n" for path in paths))
            return measured(options, "index", listing, "--index", folder, "--system", system)

        for multiple, count in DISTRACTORS.items():
            indexing = add(extra[added:count] or sorted(options.music.iterdir()))
            added = count
            matching = measured(options, "match", queries / "queries", "--index", folder, "-o", output, "--overwrite")
            state = afb.index(options.music, folder)
            scores = headline(afb.evaluate(queries / "annotations.csv", output))[:3]
            alarms = afb.compare(queries / "annotations.csv", {system: output}).systems.false_alarms_an_hour[system]
            costs = [indexing.wall_s, indexing.peak_memory_bytes / 1e6]
            costs += [matching.wall_s, matching.peak_memory_bytes / 1e6, state.size_bytes / 1e6]
            rows.append([f"{system} {multiple}×", state.track_count, state.duration_s / 3600, *scores, alarms, *costs])
        headers = ["adding, s", "adding, MB", "match, s", "match, MB", "index, MB"]
        show(rows, "index", "tracks", "hours", "track R", "R", "P", "false an hour", *headers)
        last = extra[added : added + 100]
        shutil.rmtree(alone := options.work / "alone", ignore_errors=True)
        adding_s, alone_s = add(last).wall_s, add(last, alone).wall_s
        print(f"adding {len(last)} tracks: {adding_s:.1f} s; indexing them alone: {alone_s:.1f} s\n")


if __name__ == "__main__":
    run_sections(__doc__, [scale])
