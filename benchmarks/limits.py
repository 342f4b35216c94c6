"""The figures of docs/limits.md: what very long audio and very large tables cost."""

import shutil

import numpy as np
import pandas as pd
import soundfile
from common import measured, run_sections, show
from systems import large_tables

from afb.audio.decoding import decode_mono

RATE_HZ = 11025


def long_audio(options):
    """Three hours of the music in one file: as a reference, then as a query for its last whole track."""
    path, end_s, last = options.work / "three-hours.wav", 0, None
    with soundfile.SoundFile(path, "w", RATE_HZ, 1) as file:
        for track in sorted(options.music.iterdir()):
            if end_s < 3 * 3600:
                file.write(np.clip(samples := decode_mono(track, RATE_HZ), -1, 1))
                last, begin_s, end_s = track, end_s, end_s + len(samples) / RATE_HZ
    rows, folder, output = [], options.work / "long-index", options.work / "long.csv"
    for system in options.systems:
        shutil.rmtree(folder, ignore_errors=True)
        indexing = measured(options, "index", path, "--index", folder, "--system", system)
        measured(options, "match", last, "--index", folder, "-o", output, "--overwrite")
        forth = pd.read_csv(output).nlargest(1, "score").iloc[0]
        shutil.rmtree(folder)
        measured(options, "index", last, "--index", folder, "--system", system)
        matching = measured(options, "match", path, "--index", folder, "-o", output, "--overwrite")
        back = pd.read_csv(output).nlargest(1, "score").iloc[0]
        offsets_s = forth.reference_begin - forth.query_begin, back.query_begin - back.reference_begin
        error_s = max(abs(offset_s - begin_s) for offset_s in offsets_s)
        rows.append([system, indexing.peak_memory_bytes / 1e6, matching.peak_memory_bytes / 1e6, error_s])
    print(f"{end_s / 3600:.2f} hours")
    show(rows, "system", "as a reference, MB", "as a query, MB", "time error, s")


def tables(options):
    cases = {f"{chunks:,} chunks": large_tables(options, chunks) for chunks in (20_000, 200_000)}
    for count in (1000, 10_000):
        paths = cases[f"{count:,} matches in one pair"] = [options.work / f"pair-{side}-{count}.csv" for side in "am"]
        for path, begins in zip(paths, (np.arange(0, 10 * count, 100), np.arange(0, 10 * count, 10)), strict=True):
            times = {"reference_begin": begins, "query_begin": begins}
            times |= dict.fromkeys(("reference_end", "query_end"), begins + (90 if path is paths[0] else 14))
            pd.DataFrame({"reference_id": "r", "query_id": "q", **times}).to_csv(path, index=False)
    usages = {name: measured(options, "evaluate", "-a", a, "-m", m) for name, (a, m) in cases.items()}
    show([[name, u.cpu_s, u.peak_memory_bytes / 1e6] for name, u in usages.items()], "evaluating", "processor s", "MB")


if __name__ == "__main__":
    run_sections(__doc__, [tables, long_audio])
