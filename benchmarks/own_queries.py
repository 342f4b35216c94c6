"""`protocol clips --own-queries` at up to a tenth of the size of NMFP's test set, for docs/protocols.md."""

import shutil

import numpy as np
import pandas as pd
import soundfile
from common import decoded_music, kept_rows, markdown, measured
from distractors import RATE_HZ, write_backwards

TRACKS, TRACK_S, QUERY_S, SNR_DB = 1000, 40, 30, 5
QUERY_COUNTS = (100, 300, 1000)


def _write_query(track, folder, rng):
    """Write a noisy excerpt, and beside it its first and last sample in the track."""
    first = rng.integers((TRACK_S - QUERY_S) * RATE_HZ)
    samples = soundfile.read(track, QUERY_S * RATE_HZ, first)[0]
    noisy = samples + rng.normal(0, samples.std() * 10 ** (-SNR_DB / 20), len(samples))
    folder.mkdir(parents=True, exist_ok=True)
    soundfile.write(folder / track.name, noisy / max(1, abs(noisy).max()), RATE_HZ)
    np.save(folder / f"{track.stem}.npy", [first, first + len(samples)])


def _measure(options):
    shutil.rmtree(folder := options.work / "nmfp", ignore_errors=True)
    write_backwards(sorted(decoded_music(options).iterdir()), folder / "backwards", TRACKS, TRACK_S)
    test_dir, rng, tracks = folder / "download/music/test", np.random.default_rng(1), []
    for number, path in enumerate(rng.permutation(sorted((folder / "backwards").iterdir()))):
        track_id = f"{150 * number:06d}"
        (test_dir / "database" / track_id[:3]).mkdir(parents=True, exist_ok=True)
        tracks.append(path.rename(test_dir / "database" / track_id[:3] / f"{track_id}.wav"))
    for written, count in zip((0, *QUERY_COUNTS), QUERY_COUNTS, strict=False):
        for track in tracks[written:count]:
            _write_query(track, test_dir / "queries/clean-time_shifted-degraded" / track.parent.name, rng)
        output = folder / f"results-{count}"
        usage = measured(
            options, "protocol", "clips", folder / "download", "--own-queries", "--system", "swatch", "-o", output
        )
        clips = pd.read_csv(output / "own_hit_rates.csv").clips.sum()
        yield {"queries": count, "clips": clips, "processor s": usage.cpu_s, "MB": usage.peak_memory_bytes / 1e6}


def own_queries(options):
    return {"own queries": markdown(kept_rows(options, "own_queries", lambda: list(_measure(options))))}


SECTIONS = (own_queries,)
