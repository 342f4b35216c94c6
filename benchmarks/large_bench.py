"""`afb bench` with as many references and chunks as Pex's largest set, though short ones.

    python benchmarks/large_bench.py MUSIC WORK [SHARE]

A share of 0.1 makes it a tenth of the size, which shows any step that grows faster than the job.
"""

import json
import random
import resource
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd
import soundfile
from distractors import RATE_HZ, write_backwards

import afb
from afb.datasets.library import open_library
from afb.runtime.workers import Job

REFERENCES, CHUNKS, REFERENCE_S = 9000, 20000, 13  # under 12 s, indexing also tests that each can be found
CHUNK_S, CHUNKS_IN_QUERY, ABSENT_SHARE = 3, 5, 0.05


def write_set(references, folder, chunk_count):
    """Write a set of plain cuts, as rendering is not measured. Some are silent, which gives the report failures."""
    rng, tracks, rows = random.Random(0), sorted(references.iterdir()), []
    (folder / "queries").mkdir(parents=True, exist_ok=True)
    for number in range(chunk_count // CHUNKS_IN_QUERY):
        name, parts = f"query{number:05d}", []
        for place, track in enumerate(rng.sample(tracks, CHUNKS_IN_QUERY)):
            begin_s = rng.randrange(REFERENCE_S - CHUNK_S)
            samples = soundfile.read(track, CHUNK_S * RATE_HZ, begin_s * RATE_HZ)[0]
            parts.append(samples * (rng.random() > ABSENT_SHARE))
            rows.append((track.stem, name, begin_s, begin_s + CHUNK_S, place * CHUNK_S, (place + 1) * CHUNK_S))
        soundfile.write(folder / "queries" / f"{name}.wav", np.concatenate(parts), RATE_HZ)
    columns = ["reference_id", "query_id", "reference_begin", "reference_end", "query_begin", "query_end"]
    pd.DataFrame(rows, columns=columns).to_csv(folder / "annotations.csv", index=False)


def main(music, work, share):
    def timed(step, function, *arguments, **options):
        started = time.perf_counter()
        function(*arguments, **options)
        peak_mb = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1000
        print(f"{step}: {time.perf_counter() - started:.1f} s; this process has peaked at {peak_mb:.0f} MB", flush=True)

    references = work / "references"
    if not references.exists():
        # In a process of its own, so that the music's samples do not count as the bench's memory.
        with ProcessPoolExecutor(1) as pool:
            pool.submit(
                write_backwards, sorted(music.rglob("*.*")), references, round(share * REFERENCES), REFERENCE_S
            ).result()
    write_set(references, work / "set", round(share * CHUNKS))
    timed("measuring and finding copies", open_library, references, None, work, Job())
    timed("the whole bench", afb.bench, work / "set", ["triad"], work / "results", references=references)
    (system,) = json.loads((work / "results" / "bench.json").read_text("utf-8"))["systems"]
    for step in ("indexing", "matching"):
        print(f"of which {step}: {system[step]['wall_s']:.1f} s, {system[step]['peak_memory_bytes'] / 1e6:.0f} MB")
    timed("the report alone", afb.report, None, work / "results", work / "report.html")
    print(f"the report: {(work / 'report.html').stat().st_size / 1e6:.1f} MB")


if __name__ == "__main__":
    main(Path(sys.argv[1]), Path(sys.argv[2]), float(sys.argv[3]) if len(sys.argv) > 3 else 1)
