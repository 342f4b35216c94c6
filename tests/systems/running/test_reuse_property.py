"""Change any one input and run again: the result is what a new folder gives, and so is the status.

Each change is the hardest to see: it keeps the file's size, its date and, in audio, its middle. The systems' answers
depend on every byte that they read, so each change must also alter the result.
"""

import logging
import os
import random
import shutil
from pathlib import Path

import numpy as np
import pytest
from support import contents, decoded, rows_of, table, write_wav

import afb
from afb.api import demo
from afb.runtime.workers import Job

RATE_HZ, TRACK_S, EDIT_S = 8000, 30, 10
PLUG_IN = """import pathlib, zlib
from dataclasses import dataclass
import numpy as np
from fingerprinters import Fingerprint, Fingerprinter, Segment

@dataclass(frozen=True)
class Mine(Fingerprinter):
    sample_rate_hz, files_read, search_parameters = 8000, ("weights.txt",), ("setting",)
    folder: str = "model"
    setting: int = 0

    def fingerprint(self, samples):
        return Fingerprint(np.array([zlib.crc32(samples.tobytes())]), np.array([0]))

    def search(self, query, index):
        tracks = sorted(int(index.fingerprint(number).hashes[0]) for number in range(len(index.track_ids)))
        files = [pathlib.Path(name).read_text() for name in ("weights.txt", f"{self.folder}/settings.txt")]
        heard = [int(query.hashes[0]), tracks, files, __import__("helper").VALUE, self.setting]
        mark = zlib.crc32(repr(heard).encode())
        track, begin_s = sorted(index.track_ids)[mark % len(tracks)], mark % 997 / 100
        return [Segment(track, begin_s, 12, 0, 12 - begin_s, mark % 99991)]
"""
PROGRAM = """import pathlib, sys, zlib
import helper
marks = lambda paths: [zlib.crc32(pathlib.Path(path).read_bytes()) for path in paths]
verb, index, *arguments = sys.argv[1:]
if verb == "index":
    pathlib.Path(index, "tracks").write_text("\\n".join([str(marks(arguments)), *arguments]))
    sys.exit()
indexed, *tracks = pathlib.Path(index, "tracks").read_text().splitlines()
print("query_id,reference_id,reference_begin,reference_end,query_begin,query_end,score")
for query in arguments[2:]:
    heard = [marks([query, "weights.txt", "model/settings.txt"]), indexed, helper.VALUE, arguments[0]]
    mark = zlib.crc32(repr(heard).encode())
    print(query, tracks[mark % len(tracks)], mark % 997 / 100, 12, 0, 12 - mark % 997 / 100, mark % 99991, sep=",")
"""
DESCRIPTION = """files_read = ["weights.txt"]
index = ["{python}", "-S", "-B", "{here}/tool.py", "index", "{index}", "{references}"]
match = ["{python}", "-S", "-B", "{here}/tool.py", "match", "{index}", "--setting=0", "--model=model", "{queries}"]
"""
SYSTEMS = {
    "built-in": "philips",
    "plug-in": "mine:Mine,setting={setting},display_name=mine",
    "program": "tool.toml",
    "service": "service.toml",
    "vectors": "vectors.toml",
}
# The files of each input.
INPUTS = {
    "track": "set/references/0.wav",
    "known track": "set/references/1.wav",  # a protocol holds the first out
    "query": "set/queries/q0.wav",
    "noise": "noise/*.wav",
    "annotations": "set/annotations.csv",
    "seed": "seed.txt",
    "setting": "setting.txt",
    "weights": "weights.txt",
    "module": "helper.py",
    "named folder": "model/*",
    "description": "*.toml",
    "vectors": "vectors/queries/*.npy",
    "damage": "set/queries/q1.wav",
}
MUSIC, QUERIES = "set/references", "set/queries"


@pytest.fixture
def workspace(made_once, music, tmp_path, monkeypatch):
    """Three tracks, a query that is a copy of each of the first two, and a system of each kind."""

    def build(folder):
        for number in range(3):
            samples = decoded(music / f"synthetic0{number}.flac", RATE_HZ)[: TRACK_S * RATE_HZ]
            vectors = np.random.default_rng(number).standard_normal((2 * TRACK_S - 1, 32), np.float32)
            for kind, name in [("references", f"{number}"), ("queries", f"q{number}")][: 2 - number // 2]:
                write_wav(folder / f"set/{kind}/{name}.wav", samples, RATE_HZ)
                (folder / "vectors" / kind).mkdir(parents=True, exist_ok=True)
                np.save(folder / f"vectors/{kind}/{name}.npy", vectors)
        write_wav(folder / "noise/0.wav", np.random.default_rng(0).normal(0, 0.1, TRACK_S * RATE_HZ), RATE_HZ)
        table(folder / "set/annotations.csv", "1,q1,1,30,1,30", "0,q0,0,30,0,30")
        (folder / "model").mkdir()
        texts = dict.fromkeys(("seed.txt", "setting.txt", "weights.txt", "model/settings.txt"), "0") | {
            "helper.py": "VALUE = 0",
            "mine.py": PLUG_IN,
            "tool.py": PROGRAM,
            "tool.toml": DESCRIPTION,
            "service.toml": DESCRIPTION.replace("{queries}", "{query}"),
            "vectors.toml": 'embeddings = "vectors"\nwindow_s = 1.0\nhop_s = 0.5\nquery_hop_s = 0.5',
        }
        for name, text in texts.items():
            (folder / name).write_text(text)

    monkeypatch.chdir(shutil.copytree(made_once("reuse", build), tmp_path / "workspace"))
    monkeypatch.setenv("PYTHONDONTWRITEBYTECODE", "1")  # Python's own cache goes by a module's size and date


def change(name, rng):
    for path in sorted(Path().glob(INPUTS[name])):
        status, data = path.stat(), bytearray(path.read_bytes())
        if name == "damage":
            data = bytes(len(data))
        elif path.suffix == ".wav":
            size = EDIT_S * RATE_HZ
            hum = (0.3 * np.sin(np.arange(size) * rng.uniform(0.1, 1))).astype("<f4").tobytes()
            start = len(data) - 4 * TRACK_S * RATE_HZ
            data[start : start + len(hum)] = data[-len(hum) :] = hum
        elif path.suffix == ".npy":
            data[-2560:] = bytes(2560)
        elif name == "annotations":
            data = data.replace(b"0,q0,0,30,0,30", b"0,q0,9,30,9,30")
        else:
            data = data.replace(b"setting=0", b"setting=1") if name == "description" else data[:-1] + b"1"
        path.write_bytes(data)
        os.utime(path, ns=(status.st_atime_ns, status.st_mtime_ns))


def seed():
    return int(Path("seed.txt").read_text())


def tables(folder, *patterns):
    """Return the rows of these files, without the columns that hold a time taken or a file's name."""
    paths = sorted(path for pattern in patterns for path in folder.glob(pattern))
    assert paths
    varying = ("extraction_s", "search_s", "clip")
    return [[{key: row[key] for key in row if key not in varying} for row in rows_of(path)] for path in paths]


def index(system, out):
    run = afb.index(MUSIC, out / "index", system=system, sync=(out / "index/index.json").exists())
    return run.skipped, afb.identify(f"{QUERIES}/q0.wav", out / "index", system=system).segments


def match(system, out):
    afb.index(MUSIC, out / "index", system=system, sync=(out / "index/index.json").exists())
    run = afb.match(QUERIES, out / "index", out / "matches.csv", system=system, precise=True, overwrite=True)
    return run.skipped, tables(out, "matches.csv")


def generate(_, out):
    options = {"num_queries": 3, "noise_dir": "noise", "codec": "wav", "sample_rate_hz": RATE_HZ, "overwrite": True}
    afb.generate(MUSIC, difficulty="phone", seed=seed(), annotation_file=out / "a.csv", query_dir=out / "q", **options)
    return tables(out, "a.csv"), contents(out / "q")


def dedupe(_, out):
    run = afb.dedupe([MUSIC, QUERIES], out / "distinct.csv", overwrite=True)
    return run.skipped, tables(out, "distinct.pairs.csv")


def bench(system, out, data_set="set", **options):
    run = afb.bench(data_set, system, out, audio=False, **options)
    return run.skipped, run.failures, tables(out, "matches/*.csv", "plays.csv")


def bench_of_music(system, out):
    return bench(system, out, MUSIC, difficulty="phone", num_queries=3, noise_dir="noise", seed=seed())


def stress(system, out):
    run = afb.stress(MUSIC, system, out, vary={"length": [20]}, num_excerpts=6, seed=seed())
    return run.skipped, tables(out, "curves.csv", "answers*.csv", "answers/*.csv")


def ranking(system, out):
    run = afb.protocol("ranking", MUSIC, system, out, noise_dir="noise", seed=seed())
    return run.skipped, tables(out, "answers*.csv", "answers/*.csv")


def own_queries(system, out):
    run = afb.protocol("clips", "set", system, out, own_queries=True)
    return run.skipped, tables(out, "own_hit_rates.csv", "answers*.csv", "answers/*.csv")


def suite(system, out):
    run = afb.bench_suite("suite/suite.toml", system, out, mirror="suite", suite_dir="built", audio=False)
    return run.failures, tables(out, "matches/**/*.csv")


# These keep work only when they are interrupted, which is after the step with this label.
LAST_STEPS = {match: "matching", generate: "rendering", dedupe: "comparing"}
CASES = [
    (index, "built-in", "track, query"),
    (index, "plug-in", "track"),
    (match, "built-in", "track, damage"),
    (match, "plug-in", "query, setting"),
    (generate, "built-in", "track, noise, seed"),
    (dedupe, "built-in", "track"),
    (bench, "built-in", "track, damage"),
    (bench, "plug-in", "query, named folder, module"),
    (bench, "program", "named folder, module, description"),
    (bench, "service", "query, annotations"),
    (bench, "vectors", "vectors"),
    (bench_of_music, "program", "track, noise"),
    (stress, "plug-in", "track, weights"),
    (ranking, "program", "known track"),
    (own_queries, "plug-in", "setting, query, damage"),
    (own_queries, "program", "track"),
    (suite, "program", "weights"),
]


def interrupted(command, system, out):
    real_map = Job.map

    def map_and_stop(job, function, items, label, **options):
        yield from real_map(job, function, items, label, **options)
        if label == LAST_STEPS[command]:
            raise KeyboardInterrupt

    with pytest.MonkeyPatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(Job, "map", map_and_stop)
        command(system, out)


@pytest.mark.parametrize(("command", "kind", "inputs"), CASES, ids=[f"{c.__name__}-{kind}" for c, kind, _ in CASES])
def test_after_any_change_a_command_gives_what_a_new_folder_gives(command, kind, inputs, workspace, caplog, request):
    def system():
        return SYSTEMS[kind].format(setting=Path("setting.txt").read_text())

    if command is suite:
        shutil.copytree(request.getfixturevalue("tiny_suite"), "suite")
    rng, kept = random.Random(inputs), Path("kept")
    result = command(system(), kept)
    for name in ["nothing", *inputs.split(", ")]:
        if command in LAST_STEPS:
            interrupted(command, system(), kept)
        caplog.clear()
        if name == "nothing":
            with caplog.at_level(logging.INFO, "afb"):
                assert command(system(), kept) == result
            assert "reusing" in caplog.text or command in (index, dedupe)
            continue
        change(name, rng)
        before, result = result, command(system(), Path(f"new-{name}"))
        assert result != before, f"a change of the {name} does not show"
        assert command(system(), kept) == result, name
    if name == "damage":  # the status comes from the skipped files, which a reuse must name again
        assert command(system(), kept) == result and result[0]


def test_the_demo_makes_a_lost_query_again_and_refuses_a_changed_one(workspace, monkeypatch):
    monkeypatch.setattr(demo, "write_demo_music", lambda folder, _: shutil.copytree(MUSIC, folder))
    monkeypatch.setattr(demo, "_CHUNKS", 3)
    monkeypatch.setattr(demo, "_SYSTEMS", "tool.toml")

    def result(**options):
        return tables(demo.demo("demo", **options).output_dir, "matches/*.csv")

    first, query = result(), min(Path("demo/queries").glob("query*"))
    query.unlink()
    assert result() == first
    status = query.stat()
    query.write_bytes(query.read_bytes()[::-1])
    os.utime(query, ns=(status.st_atime_ns, status.st_mtime_ns))
    with pytest.raises(afb.AfbError, match="has been changed"):
        result()
