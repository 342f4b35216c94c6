"""The real music among distractors, for docs/speed.md."""

import soundfile
from common import decoded_music, headline, index_of, kept_rows, markdown, measured, needs
from distractors import index_distractors

import afb
from afb.audio.io.decoding import decode_mono

RATE_HZ = 11025


def large(options):
    """Measure `triad` alone and among distractors. 642 hours of them take 25 minutes and 2 GB to make, once."""
    needs(options, "pex_set", "other_music", "songs")
    folder, output = options.work / f"large-index-{options.distractor_hours}", options.work / "scale.csv"
    if not folder.exists():
        music = [
            track for own in (options.music, options.other_music, options.songs) for track in sorted(own.iterdir())
        ]
        unfinished = index_distractors(music, folder.with_name(f".{folder.name}"), options.distractor_hours)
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

    rows = kept_rows(
        options,
        f"large-triad-{options.distractor_hours}",
        lambda: [measure(index_of(options, "triad")), measure(folder)],
    )
    return {"large": markdown(rows, **{"one 8 s clip, s": 2, "hours": 1})}


SECTIONS = (large,)
