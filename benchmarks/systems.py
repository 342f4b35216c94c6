"""Every system on real music, and the speed of the tools, for the README and docs/results.md."""

import shutil
import sys
from functools import partial

import numpy as np
import pandas as pd
from common import (
    AFB,
    decoding_s,
    generated,
    headline,
    index_of,
    kept_rows,
    markdown,
    matched,
    needs,
    on_every_core,
    quietly,
    seconds_of,
    slashed,
)
from real import real_rows

import afb
from afb.formats.bench_results import read_bench_result
from afb.runtime.ffmpeg import executable

SEED = 1
PEERS = {"audfprint": "audfprint.csv", "Olaf": "olaf.csv", "Panako 2.1": "panako.csv"}


def hard(options):
    """Measure each system on a `hard` set, as `afb bench` does it, from the music as it comes."""

    def measure(system):
        run = afb.bench(
            options.music,
            [system],
            options.work / "bench",
            num_queries=200,
            seed=SEED,
            audio=False,
        )
        scores, costs = run.comparison.systems.loc[system], read_bench_result(run.output_dir).costs[system]
        names = {"track_recall": "track R", "recall": "R", "precision": "P", "f1": "F1"}
        names |= {"index_wall_s": "indexing, s", "match_wall_s": "matching, s", "times_real_time": "× real time"}
        names |= {"index_kb_a_minute": "kB a minute", "peak_memory_mb": "peak MB"}
        return [{"system": system, **{label: {**costs, **scores}[name] for name, label in names.items()}}]

    rows = pd.concat(kept_rows(options, f"hard-{system}", partial(measure, system)) for system in options.systems)
    rows = rows.sort_values("F1", ascending=False)
    whole = dict.fromkeys(list(rows)[5:], 0)
    return {"hard": markdown(rows, **whole)}


def difficulties(options):
    def measure(system):
        row = {"system": system}
        for difficulty in ("easy", "medium", "extreme"):
            folder = generated(options, difficulty, difficulty=difficulty, num_queries=100, seed=SEED)
            index_dir = index_of(options, system)
            if (known := folder / "annotations.references.csv").exists():
                unknown = {path.stem for path in options.music.iterdir()} - set(pd.read_csv(known).track_id)
                shutil.rmtree(copy := options.work / "known", ignore_errors=True)
                index_dir = afb.index(index_dir=shutil.copytree(index_dir, copy), remove=sorted(unknown)).index_dir
            scores = headline(afb.evaluate(folder / "annotations.csv", matched(options, folder, index_dir)))
            row[f"`{difficulty}`"] = slashed([scores["R"], scores["P"]], 1)
        return [row]

    rows = (kept_rows(options, f"difficulties-{system}", partial(measure, system)) for system in options.built_in)
    return {"difficulties": markdown(pd.concat(rows))}


def peers(options):
    """Set the systems beside other matchers' results on Pex's set, which lie in its folder `peers`."""
    needs(options, "pex_set")

    def scored(name, matches_file):
        return [{"system": name, **headline(afb.evaluate(options.pex_set / "annotations.csv", matches_file))}]

    def measure(system):
        return scored(system, matched(options, options.pex_set, index_of(options, system)))

    rows = [kept_rows(options, f"peers-{system}", partial(measure, system)) for system in options.built_in]
    files = {name: options.pex_set / "peers" / file for name, file in PEERS.items()}
    rows += [pd.DataFrame(scored(name, path)) for name, path in files.items() if path.exists()]
    ranking = pd.concat(rows).sort_values("F1", ascending=False)
    if not options.real_sets:
        return {"peers": markdown(ranking)}
    short = ranking[["system", "R", "P"]].rename(columns={"R": "mixed: R", "P": "mixed: P"})
    short = short.merge(real_rows(options)[["system", "real phones", "real outdoors"]], "left")
    return {"peers": markdown(ranking), "headline": markdown(short)}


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


SECTIONS = (hard, difficulties, peers, generator, tools)
