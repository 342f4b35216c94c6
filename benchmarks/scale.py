"""The real music among distractors, for docs/speed.md: `triad` at 650 hours, and the other systems at 86."""

import shutil
from functools import partial

import pandas as pd
import soundfile
from common import decoded_music, headline, index_of, kept_rows, markdown, measured, needs
from distractors import index_distractors, write_backwards

import afb
from afb.audio.io.decoding import decode_mono

RATE_HZ = 11025
DISTRACTOR_S = 28
LARGE_DISTRACTOR_HOURS = 642
DISTRACTORS = (0, 9950)  # which make ten times the music's 8.6 hours


def distractors(options):
    """Return the distractors' files, which are written on the first call."""
    folder = options.work / "backwards"
    if not folder.exists():
        unfinished = options.work / ".backwards"
        music = sorted(decoded_music(options).iterdir())
        write_backwards(music, unfinished, max(DISTRACTORS), DISTRACTOR_S, RATE_HZ)
        unfinished.rename(folder)
    return sorted(folder.iterdir())


def scale(options):
    needs(options, "pex_set")
    systems = (system for system in options.built_in if system != "triad")
    parts = (kept_rows(options, f"scale-{system}", partial(_measure, options, system)) for system in systems)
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


def large(options):
    """Measure `triad` alone and among 642 hours of distractors, which take 25 minutes and 2 GB to make, once."""
    needs(options, "pex_set", "other_music", "songs")
    folder, output = options.work / "large-index", options.work / "scale.csv"
    if not folder.exists():
        music = [
            track for own in (options.music, options.other_music, options.songs) for track in sorted(own.iterdir())
        ]
        unfinished = index_distractors(music, options.work / "large-unfinished", LARGE_DISTRACTOR_HOURS)
        afb.index(decoded_music(options), unfinished).index_dir.rename(folder)
    clip = options.work / "large-clip.wav"
    soundfile.write(
        clip, decode_mono(min(decoded_music(options).iterdir()), RATE_HZ)[40 * RATE_HZ : 48 * RATE_HZ], RATE_HZ
    )

    def measure(index_dir):
        identifying_s = min(measured(options, "identify", clip, "--index", index_dir).wall_s for _ in range(5))
        matching = measured(
            options, "match", options.pex_set / "queries", "--index", index_dir, "-o", output, "--overwrite"
        )
        scores = headline(afb.evaluate(options.pex_set / "annotations.csv", output))
        adding = measured(options, "index", clip, "--index", index_dir)
        removing = measured(options, "index", "--remove", clip.stem, "--index", index_dir)
        state = afb.index(index_dir=index_dir, verify=True)
        row = {"tracks": state.track_count, "hours": state.duration_s / 3600, "index, MB": state.size_bytes / 1e6}
        row |= {"R": scores["R"], "P": scores["P"], "matching, s": matching.wall_s, "one 8 s clip, s": identifying_s}
        return row | {"adding a track, s": adding.wall_s, "removing it, s": removing.wall_s}

    rows = kept_rows(options, "large-triad", lambda: [measure(index_of(options, "triad")), measure(folder)])
    return {"large": markdown(rows, **{"one 8 s clip, s": 2, "hours": 1})}


SECTIONS = (scale, large)
