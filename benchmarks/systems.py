"""Our `hard` against Pex's, and the speed of the tools, for docs/results.md and docs/speed.md."""

import shutil
import sys
from functools import partial

import numpy as np
import pandas as pd
from common import (
    AFB,
    decoding_s,
    generated,
    index_of,
    kept_rows,
    markdown,
    matched,
    needs,
    on_every_core,
    quietly,
    seconds_of,
)

import afb
from afb.runtime.ffmpeg import executable

SEED = 1


def generator(options):
    """Measure whether afb's `hard` is as hard as Pex's: recall by tag, and the gap in standard errors."""
    needs(options, "pex_set")
    tags = ["speed:exact", "noise:none", "noise:sample", "noise:white", "noise:pink", "noise:brown", "noise:0dB"]
    tags += ["echo", "reverb", "high-pass", "low-pass", "pitch:medium", "tempo:medium", "speed:medium"]
    tags += ["merge_next:fade", "merge_next:overlap", "merge_next:concat"]

    def measure(system):
        groups = []
        for folder in (options.pex_set, generated(options, "hard-500", num_queries=500, seed=2027)):
            found = matched(options, folder, index_of(options, system))
            pairs = afb.evaluate(folder / "annotations.csv", found).pairs.loc["length"].explode("tags")
            groups.append(pairs.groupby("tags").recall.agg(["mean", "std", "count"]).reindex(tags))
        theirs, ours = groups
        error = ours["std"] * np.sqrt(1 / theirs["count"] + 1 / ours["count"])
        gaps = ((ours["mean"] - theirs["mean"]) / error).fillna(0)
        return {f"{system}: Pex's": theirs["mean"], f"{system}: ours": ours["mean"], f"{system}: gap, SE": gaps}

    parts = [kept_rows(options, f"generator-{system}", partial(measure, system)) for system in ("shazam",)]
    return {"generator": markdown(pd.concat([pd.DataFrame({"tag": [f"`{tag}`" for tag in tags]}), *parts], axis=1))}


def large_tables(options, chunks=20_000):
    """Write synthetic annotations and matches of the size of Pex's large sets."""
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


def tools(options):
    return {"tools": markdown(kept_rows(options, "tools", partial(_time_tools, options)), 2)}


def _time_tools(options):
    folder = options.work / "timed"
    shutil.rmtree(folder, ignore_errors=True)
    generation = seconds_of(
        quietly, *AFB, "generate", options.music, "-n", 100, "-s", SEED, "-a", folder / "a.csv", "-q", folder / "q"
    )

    def reencode(path):
        quietly(executable(), "-nostdin", "-i", path, "-b:a", "128k", folder / path.name)

    reencoding = seconds_of(on_every_core, reencode, sorted((folder / "q").iterdir()))
    annotations, matches = large_tables(options)
    read = "import sys, pandas; [pandas.read_csv(path) for path in sys.argv[1:]]"
    commands = [
        [*AFB, "evaluate", "-a", annotations, "-m", matches],
        [sys.executable, "-c", read, annotations, matches],
        [*AFB, "--help"],
    ]
    evaluation, reading, helping = (min(seconds_of(quietly, *command) for _ in range(3)) for command in commands)
    rows = [
        ["generating 100 `hard` chunks", generation, "re-encoding the queries to MP3", generation / reencoding],
        [
            "evaluating 20,000 chunks",
            evaluation,
            "a process that only reads both files with pandas",
            evaluation / reading,
        ],
        ["`afb --help`", helping, None, None],
        ["decoding the music", decoding_s(options.music), None, None],
    ]
    return [dict(zip(("job", "s", "against", "ratio"), row, strict=True)) for row in rows]


SECTIONS = (generator, tools)
