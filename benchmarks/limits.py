"""What very long audio and very large tables cost, for docs/speed.md."""

import json
import subprocess
import time
from functools import partial

import numpy as np
import pandas as pd
import psutil
import soundfile
from common import (
    AFB,
    decoded_music,
    index_of,
    kept_rows,
    markdown,
    measured,
    on_every_core,
)

from afb.audio.io.decoding import decode_mono

RATE_HZ = 8000
PIECE_S = 6
RECORDINGS = [("pipe", 4), ("file", 4), ("file", 1), ("pipe", 1)]  # the longest first


def _hour_of_pieces(options):
    """Return random excerpts end to end, as 16-bit samples, and the track of each."""
    rng, tracks = np.random.default_rng(1), sorted(decoded_music(options).iterdir())
    heads = on_every_core(lambda path: decode_mono(path, RATE_HZ)[: 45 * RATE_HZ].copy(), tracks)
    numbers = np.cumsum(rng.integers(1, len(tracks), 3600 // PIECE_S)) % len(tracks)
    pieces = [heads[number][rng.integers(5 * RATE_HZ, 35 * RATE_HZ) :][: PIECE_S * RATE_HZ] for number in numbers]
    return (np.clip(np.concatenate(pieces), -1, 1) * 32000).astype("<i2"), [tracks[number].stem for number in numbers]


def _monitor(options, hour, names, route, hours):
    path, output = (options.work / f"long-{route}-{hours}.{kind}" for kind in ("wav", "json"))
    with soundfile.SoundFile(path, "w", RATE_HZ, 1, "PCM_16") as file:
        for _ in range(hours):
            file.write(hour)
    command = [
        *AFB,
        "identify",
        "-" if route == "pipe" else path,
        "--index",
        options.work / "index-triad",
        "--json",
    ]
    with path.open("rb") as audio, output.open("w") as lines:
        process = psutil.Popen(command, stdin=audio, stdout=lines, stderr=subprocess.DEVNULL)
        peak_bytes = 0
        while process.poll() is None:
            peak_bytes = max(process.memory_info().rss, peak_bytes)
            cpu_times = process.cpu_times()
            cpu_s = cpu_times.user + cpu_times.system
            time.sleep(0.2)
    path.unlink()
    rows = pd.DataFrame(map(json.loads, output.read_text("utf-8").splitlines()))
    places = ((rows.query_begin + rows.query_end) / 2 // PIECE_S).astype(int)
    found = places[rows.reference_id == np.array(names)[places % len(names)]].nunique() / (hours * len(names))
    figures = {"found, %": 100 * found, "processor s an hour": cpu_s / hours, "peak MB": peak_bytes / 1e6}
    return [{"from a": route, "hours": hours, **figures}]


def recordings(options):
    hour, names = _hour_of_pieces(options)
    index_of(options, "triad")

    def rows_of(case):
        return kept_rows(
            options, "recordings-triad-{}-{}".format(*case), partial(_monitor, options, hour, names, *case)
        )

    rows = pd.concat(on_every_core(rows_of, RECORDINGS)).sort_values(["from a", "hours"])
    return {"recordings": markdown(rows, **{"processor s an hour": 0})}


def _large_tables(options, chunks):
    """Write synthetic annotations and matches of the size of Pex's large sets."""
    rng, numbers = np.random.default_rng(1), np.arange(chunks)
    begins, lengths = rng.integers(6, 200, chunks), rng.integers(5, 31, chunks)
    truth = pd.DataFrame({"reference_id": rng.integers(9000, size=chunks), "query_id": numbers // 5})
    truth = truth.assign(reference_begin=begins, reference_end=begins + lengths, query_begin=numbers % 5 * 30)
    truth["query_end"] = truth.query_begin + lengths
    found = pd.concat([truth, truth.sample(frac=0.33, random_state=1)])
    found[["reference_begin", "query_begin"]] += rng.integers(0, 4, (len(found), 2))
    paths = options.work / f"annotations-{chunks}.csv", options.work / f"matches-{chunks}.csv"
    truth.assign(tempo=rng.integers(80, 120, chunks), noise_snr=5 * rng.integers(4, size=chunks)).to_csv(
        paths[0], index=False
    )
    found.to_csv(paths[1], index=False)
    return paths


def tables(options):
    def measure():
        cases = {f"{chunks:,} chunks": _large_tables(options, chunks) for chunks in (20_000, 200_000)}
        for matches in (1000, 10_000):
            paths = cases[f"{matches:,} matches in one pair"] = [
                options.work / f"pair-{side}-{matches}.csv" for side in "am"
            ]
            for path, begins in zip(
                paths, (np.arange(0, 10 * matches, 100), np.arange(0, 10 * matches, 10)), strict=True
            ):
                times = {"reference_begin": begins, "query_begin": begins}
                times |= dict.fromkeys(("reference_end", "query_end"), begins + (90 if path is paths[0] else 14))
                pd.DataFrame({"reference_id": "r", "query_id": "q", **times}).to_csv(path, index=False)
        for name, (annotations, found) in cases.items():
            usage = measured(options, "evaluate", "-a", annotations, "-m", found)
            yield {"evaluating": name, "processor s": usage.cpu_s, "MB": usage.peak_memory_bytes / 1e6}

    return {"tables": markdown(kept_rows(options, "tables", lambda: list(measure())))}


SECTIONS = (recordings, tables)
