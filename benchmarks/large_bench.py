"""`afb bench` with as many references and chunks as Pex's largest set, though short ones, for docs/speed.md.

    python benchmarks/large_bench.py MUSIC WORK [SHARE]

A share of 0.1 makes it a tenth of the size, which shows any step that grows faster than the job.
"""

import json
import resource
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

from distractors import write_backwards

import afb
from afb.workers import Job
from afb.workflows.library import open_library

REFERENCES, CHUNKS, REFERENCE_S = 9000, 20000, 11
DIFFICULTY = """
format_version = 1
shift_sigma = 0.1
noise_chance = 0
noise_snr_db = [0]
joins = ["concat"]
min_chunk_s = 2
max_chunk_s = 3
[modifications]
echo = 0.2
"""


def main(music, work, share):
    def timed(step, function, *arguments, **options):
        started = time.perf_counter()
        function(*arguments, **options)
        peak_mb = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1000
        print(f"{step}: {time.perf_counter() - started:.1f} s; this process has peaked at {peak_mb:.0f} MB", flush=True)

    references, queries = work / "references", work / "set" / "queries"
    if not references.exists():
        # In a process of its own, so that the music's samples do not count as the bench's memory.
        with ProcessPoolExecutor(1) as pool:
            pool.submit(
                write_backwards, sorted(music.rglob("*.*")), references, round(share * REFERENCES), REFERENCE_S
            ).result()
    (work / "short.toml").write_text(DIFFICULTY)
    timed("measuring and finding copies", open_library, references, None, work, Job())
    settings = {"difficulty": work / "short.toml", "num_queries": round(share * CHUNKS), "overwrite": True}
    files = {"annotation_file": queries.with_name("annotations.csv"), "query_dir": queries}
    timed("generating", afb.generate, references, codec="wav", sample_rate_hz=8000, **settings, **files)
    timed("the whole bench", afb.bench, queries.parent, ["triad"], work / "results")
    (system,) = json.loads((work / "results" / "bench.json").read_text())["systems"]
    for step in ("indexing", "matching"):
        print(f"of which {step}: {system[step]['wall_s']:.1f} s, {system[step]['peak_memory_bytes'] / 1e6:.0f} MB")
    timed("the report alone", afb.report, None, work / "results", work / "report.html")
    print(f"the report: {(work / 'report.html').stat().st_size / 1e6:.1f} MB")


if __name__ == "__main__":
    main(Path(sys.argv[1]), Path(sys.argv[2]), float(sys.argv[3]) if len(sys.argv) > 3 else 1)
