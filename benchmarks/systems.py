"""The tables of docs/results.md: every system on real music, and the speed targets as ratios."""

import shutil
import sys

import numpy as np
import pandas as pd
from common import AFB, decoding_s, generated, headline, on_every_core, quietly, run_sections, seconds_of, show

import afb
from afb.audio.runner import executable
from afb.formats.bench_results import read_bench_result
from fingerprinters.registry import BUILT_IN

SEED = 1


def hard(options):
    """One run of `afb bench`, with each system's indexing time over the time to decode the same files."""
    result = afb.bench(options.music, [*BUILT_IN, "audfprint"], options.work / "bench", num_queries=200, seed=SEED)
    costs = pd.DataFrame(read_bench_result(result.output_dir).costs).T
    decoding = decoding_s(options.music)
    table = result.comparison.systems[["track_recall", "recall", "precision", "f1"]].join(
        costs[["index_wall_s", "match_wall_s", "times_real_time", "index_kb_a_minute", "peak_memory_mb"]].astype(float)
    )
    show(
        table.assign(indexing_over_decoding=table.index_wall_s / decoding),
        "system",
        *table,
        "index / decoding",
        decimals=2,
    )
    print(f"decoding alone: {decoding:.1f} s")
    for job in ("index", "match"):
        times_s = table[f"{job}_wall_s"]
        print(f"triad's {job} time over audfprint's: {times_s['triad'] / times_s['audfprint']:.2f}")


def difficulties(options):
    rows = []
    for difficulty in ("easy", "medium", "extreme"):
        folder = generated(options, difficulty, difficulty=difficulty, num_queries=100, seed=SEED)
        result = afb.bench(folder, list(BUILT_IN), options.work / "bench")  # shares its indexes where it can
        for name in BUILT_IN:
            evaluation = afb.evaluate(folder / "annotations.csv", result.output_dir / "matches" / f"{name}.csv")
            rows.append([difficulty, name, *headline(evaluation), result.comparison.systems.false_alarms_an_hour[name]])
    show(rows, "difficulty", "system", "track R", "R", "P", "F1", "false alarms an hour")


def large_tables(options, chunks=20_000):
    """Synthetic annotations and matches of the size of Pex's large sets."""
    rng, numbers = np.random.default_rng(SEED), np.arange(chunks)
    begins, lengths = rng.integers(6, 200, chunks), rng.integers(5, 31, chunks)
    truth = pd.DataFrame({"reference_id": rng.integers(9000, size=chunks), "query_id": numbers // 5})
    truth = truth.assign(reference_begin=begins, reference_end=begins + lengths, query_begin=numbers % 5 * 30)
    truth["query_end"] = truth.query_begin + lengths
    found = pd.concat([truth, truth.sample(frac=0.33, random_state=SEED)])
    found[["reference_begin", "query_begin"]] += rng.integers(0, 4, (len(found), 2))
    paths = options.work / f"annotations-{chunks}.csv", options.work / f"matches-{chunks}.csv"
    truth.assign(tempo=rng.integers(80, 120, chunks), noise_snr=5 * rng.integers(4, size=chunks)).to_csv(
        paths[0], index=False
    )
    found.to_csv(paths[1], index=False)
    return paths


def ratios(options):
    folder = options.work / "timed"
    shutil.rmtree(folder, ignore_errors=True)
    generation = seconds_of(
        quietly, *AFB, "generate", options.music, "-n", 100, "-s", SEED, "-a", folder / "a.csv", "-q", folder / "q"
    )

    def reencode(path):
        quietly(executable(), "-nostdin", "-i", path, "-b:a", "128k", folder / path.name)

    reencoding = seconds_of(on_every_core, reencode, sorted((folder / "q").iterdir()))
    annotations, matches = options.tables or large_tables(options)
    read = "import sys, pandas; [pandas.read_csv(path) for path in sys.argv[1:]]"
    commands = [
        [*AFB, "evaluate", "-a", annotations, "-m", matches],
        [sys.executable, "-c", read, annotations, matches],
        [*AFB, "--help"],
    ]
    evaluation, reading, helping = (min(seconds_of(quietly, *command) for _ in range(3)) for command in commands)
    rows = [
        ["generating 100 hard chunks", generation, "re-encoding them", reencoding, generation / reencoding],
        ["evaluating 20,000 chunks", evaluation, "reading both files with pandas", reading, evaluation / reading],
        ["afb --help", helping, "", None, None],
    ]
    show(rows, "job", "s", "against", "s", "ratio", decimals=2)


if __name__ == "__main__":
    run_sections(__doc__, [hard, ratios, difficulties])
