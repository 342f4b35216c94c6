"""A live stream against the same audio as a file, for docs/speed.md."""

import subprocess
from contextlib import ExitStack
from functools import partial

import numpy as np
import soundfile
from common import generated, headline, index_of, kept_rows, markdown, needs, seconds_of, slashed

import afb
from afb.audio.io.decoding import decode_mono
from afb.formats.matches import write_matches
from afb.runtime.workers import Job
from afb.systems.searching.matching import as_match
from afb.systems.searching.monitoring import LIVE, monitor
from afb.systems.searching.stitching import Stitcher
from fingerprinters import Index, create

BLOCK_S, PIPES = 0.25, 8


def _follow(system_name, index_dir, path):
    """Return each segment, with the seconds of audio that had come after its end when it was printed."""
    system, (index, catalogue) = create(system_name), Index.with_catalogue(index_dir, verify=False)
    rate_hz, heard_s = system.sample_rate_hz, 0

    def blocks():
        nonlocal heard_s
        samples = decode_mono(path, rate_hz)
        for block in np.array_split(samples, 1 + len(samples) // round(BLOCK_S * rate_hz)):
            heard_s += len(block) / rate_hz
            yield block

    stitcher = Stitcher({name: facts["duration_s"] for name, facts in catalogue.tracks.items()}, all_occurrences=False)
    found = monitor(blocks(), lambda samples: system.search(system.analyse(samples), index), rate_hz, LIVE, stitcher)
    return [(segment, heard_s - segment.query_end_s) for segment, has_ended in found if has_ended]


def _measure(options, system):
    folder, index_dir = generated(options, "streams", num_queries=120, seed=2027), index_of(options, system)
    follow, queries = partial(_follow, system, index_dir), sorted((folder / "queries").iterdir())
    told = [(path.stem, *one) for path, own in Job().map(follow, queries, "streaming") for one in own]
    write_matches(folder / "stream.csv", [as_match(query_id, segment) for query_id, segment, _ in told])
    afb.match(folder / "queries", index_dir, folder / "file.csv", overwrite=True)
    row = {"system": system}
    for route in ("file", "stream"):
        scores = headline(afb.evaluate(folder / "annotations.csv", folder / f"{route}.csv"))
        row[f"as a {route}: R / P"] = slashed([scores["R"], scores["P"]], 1)
    return [row | {"rows": len(told), "longest wait, s": max(wait_s for *_, wait_s in told)}]


def streams(options):
    return {"streams": markdown(kept_rows(options, "streams-triad", partial(_measure, options, "triad")))}


def capacity(options):
    """Measure how many streams one command keeps up with: the seconds that it searches in one, from eight pipes."""
    needs(options, "other_music")

    def measure():
        hard = sorted((generated(options, "streams", num_queries=120, seed=2027) / "queries").iterdir())
        for name, files in (("`hard` chunks", hard), ("unknown music", sorted(options.other_music.iterdir())[:PIPES])):
            sounds = [np.concatenate([decode_mono(file, 16000) for file in files[n::PIPES]]) for n in range(PIPES)]
            with ExitStack() as stack:
                pipes = []
                for number, samples in enumerate(sounds):
                    soundfile.write(path := options.work / f"stream{number}.wav", samples, 16000)
                    feeder = stack.enter_context(subprocess.Popen(["cat", path], stdout=subprocess.PIPE))
                    pipes.append(f"/dev/fd/{feeder.stdout.fileno()}")
                wall_s = seconds_of(afb.identify, pipes, index_of(options, "triad"))
            yield {"the streams play": name, "streams for one command": int(sum(map(len, sounds)) / 16000 / wall_s)}

    return {"capacity": markdown(kept_rows(options, "capacity-triad", lambda: list(measure())))}


SECTIONS = (streams, capacity)
