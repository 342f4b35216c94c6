"""Time each command and its Python function, on a small input and on one ten times as large.

    python benchmarks/commands.py [WORD ...] [--music DIR] [--beside OTHER_PYTHON]

A command's time includes its start-up. A function is timed in a process that has called it before, so its growth is
that of the work alone, and should not pass 10 by much. Processor time and memory count all child processes.
"""

import argparse
import contextlib
import itertools
import os
import random
import shlex
import subprocess
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
import soundfile
from common import markdown

from afb.audio.io.decoding import decode_mono
from afb.corpus.finding import find_queries
from afb.corpus.synthetic import RATE_HZ, compose
from afb.systems.running.launching import Launch
from afb.systems.running.measuring import SystemFailed

ROOT = Path(__file__).resolve().parent.parent
GROWTH = 10
LIBRARY_TRACKS, TRACK_S, CLIP_S, SPOT_S = 12, 40, 8, 5
COLUMNS = ["reference_id", "query_id", "reference_begin", "reference_end", "query_begin", "query_end"]

# Runs in the installation under test. The first call, in another folder, loads the libraries and the compiled code.
TIME_A_CALL = """
import glob, os, resource, sys, time
import afb, numpy

def clocks_s():
    usages = map(resource.getrusage, (resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN))
    return numpy.array([time.perf_counter(), sum(usage.ru_utime + usage.ru_stime for usage in usages)])

call, *folders = sys.argv[1:]
for folder in folders:
    os.chdir(folder)
    size, started_s = int(os.path.basename(os.readlink("in"))), clocks_s()
    eval(call)
print(*clocks_s() - started_s)
"""


def library(folder, track_count, music):
    """Write the references, which are links to the first real tracks, or else synthetic."""
    (references := folder / "references").mkdir()
    for track in music[:track_count]:
        (references / track.name).symlink_to(track)
    for seed in range(len(music), track_count):
        soundfile.write(references / f"synthetic{seed}.flac", compose(seed, TRACK_S), RATE_HZ)


def write_cuts(folder, query_count, cuts_in_query):
    """Write queries of plain cuts from the references, with their annotations."""
    rng, rows = random.Random(0), []
    paths = sorted((folder / "references").iterdir())[: min(LIBRARY_TRACKS, query_count * cuts_in_query)]
    tracks = [(path.stem, decode_mono(path, RATE_HZ)) for path in paths]
    (folder / "queries").mkdir()
    for name in (f"query{number}" for number in range(query_count)):
        with soundfile.SoundFile(folder / "queries" / f"{name}.wav", "w", RATE_HZ, 1) as query:
            for at_s in range(0, cuts_in_query * CLIP_S, CLIP_S):
                track_id, samples = rng.choice(tracks)
                begin_s = rng.randrange(len(samples) // RATE_HZ - CLIP_S)
                query.write(samples[begin_s * RATE_HZ : (begin_s + CLIP_S) * RATE_HZ])
                rows.append((track_id, name, begin_s, begin_s + CLIP_S, at_s, at_s + CLIP_S))
    pd.DataFrame(rows, columns=COLUMNS).to_csv(folder / "annotations.csv", index=False)


def tracks(folder, count, music):
    library(folder, count, music)
    write_cuts(folder, 1, 1)


def clips(folder, count, music):
    library(folder, LIBRARY_TRACKS, music)
    write_cuts(folder, count, 1)


def minutes(folder, count, music):
    library(folder, LIBRARY_TRACKS, music)
    write_cuts(folder, 1, count * 60 // CLIP_S)


def excerpts(folder, count, music):
    library(folder, LIBRARY_TRACKS, music)


def write_tables(folder, truth, system_count):
    """Write the annotations, and the matches of systems that miss some rows, are late, and name wrong tracks."""
    rng = np.random.default_rng(0)
    truth.to_csv(folder / "annotations.csv", index=False)
    for number in range(system_count):
        found = truth[COLUMNS].sample(frac=0.9, random_state=number).sort_index()
        found[["query_begin", "query_end"]] += rng.choice([0, 0, 0, 1, 3], (len(found), 1))
        found.loc[rng.random(len(found)) < 0.05, "reference_id"] = "copy"
        found.assign(score=rng.random(len(found))).to_csv(folder / f"system{number}.csv", index=False)


def chunks(folder, count, music, system_count=2):
    rng, numbers = np.random.default_rng(0), np.arange(count)
    begins_s, lengths_s, at_s = rng.integers(6, 200, count), rng.integers(5, 31, count), numbers % 5 * 30
    ids = np.char.mod("track%d", rng.integers(9000, size=count)), np.char.mod("query%d", numbers // 5)
    truth = pd.DataFrame(
        dict(zip(COLUMNS, (*ids, begins_s, begins_s + lengths_s, at_s, at_s + lengths_s), strict=True))
    )
    truth["tempo"] = rng.choice([100, 100, 100, 80, 95, 105, 120], count)
    truth["pitch"] = rng.choice([0, 0, 0, -300, -100, 100, 300], count)
    write_tables(folder, truth.assign(noise_snr=5 * rng.integers(4, size=count)), system_count)


def systems(folder, count, music):
    chunks(folder, 300, music, count)


def plays(folder, count, music):
    """Write a spot that plays back to back in one recording, whose log lacks some plays. The audio is silence."""
    rows = [("spot", "day", 0, SPOT_S, n * SPOT_S, (n + 1) * SPOT_S) for n in range(count)]
    write_tables(folder, truth := pd.DataFrame(rows, columns=COLUMNS), 2)
    truth[truth.index % 50 < 47].to_csv(folder / "annotations.csv", index=False)
    (folder / "copies.csv").write_text("query_id,reference_id,kind,offset_s\nspot,copy,duplicate,0\n")
    for name, length_s in {"queries/day": (count + 1) * SPOT_S, "references/spot": 20, "references/copy": 21}.items():
        (folder / name).parent.mkdir(exist_ok=True)
        soundfile.write(folder / f"{name}.flac", np.zeros(length_s * 8000, np.int16), 8000)


class Case(NamedTuple):
    """A job. Its input is in the folder `in`, and is named after what its `size` counts."""

    write_input: Callable
    size: int
    command: str
    call: str | None
    preparation: str | None = None  # a command that is not timed

    @property
    def name(self):
        return f"{self.command.split()[0]}-{self.write_input.__name__}"

    @property
    def words(self):
        return {self.name, *self.name.split("-")}


INDEX = "index in/references"
BENCH_OF_FILES = "bench in --system in/system0.csv --system in/system1.csv --no-audio -o results"
EVALUATE = "evaluate -a in/annotations.csv -m in/system0.csv"
REPORT = (
    "report -a in/annotations.csv in/system0.csv in/system1.csv --no-audio",
    "afb.report('in/annotations.csv', ['in/system0.csv', 'in/system1.csv'], audio=False)",
)
MATCH = "match in/queries", "afb.match('in/queries', 'index', 'matches.csv')", INDEX
IDENTIFY = "identify in/queries", "afb.identify('in/queries', 'index')", INDEX
BENCH = "bench in --system triad -o results --fresh", "afb.bench('in', ['triad'], 'results', fresh=True)"
CASES = (
    Case(chunks, 20_000, EVALUATE, "afb.evaluate('in/annotations.csv', 'in/system0.csv').totals"),
    Case(
        plays,
        300,
        f"{EVALUATE} --equivalents in/copies.csv",
        "afb.evaluate('in/annotations.csv', 'in/system0.csv', equivalents='in/copies.csv').totals",
    ),
    Case(
        chunks, 2000, "pex evaluate_matches.py --annotation-file in/annotations.csv --matches-file in/system0.csv", None
    ),
    Case(chunks, 20_000, "convert in/system0.csv", "afb.convert('in/system0.csv', 'matches.csv')"),
    Case(chunks, 300, *REPORT),
    Case(plays, 300, *REPORT),
    Case(
        systems,
        3,
        "report -a in/annotations.csv in/system*.csv",
        "afb.report('in/annotations.csv', glob.glob('in/system*.csv'))",
    ),
    Case(plays, 300, BENCH_OF_FILES, "afb.bench('in', glob.glob('in/system*.csv'), 'results', audio=False)"),
    Case(plays, 300, "check results results", "afb.check('results', 'results')", BENCH_OF_FILES),
    Case(plays, 300, "review results -n 5", "afb.review('results', max_places=5)", BENCH_OF_FILES),
    Case(tracks, 12, "tracks in/references", "afb.list_tracks('in/references', 'tracks.csv')"),
    Case(tracks, 12, INDEX, "afb.index('in/references', 'index')"),
    Case(tracks, 12, "dedupe in/references --fresh", "afb.dedupe('in/references', 'tracks.csv', fresh=True)"),
    Case(tracks, 12, *IDENTIFY),
    Case(clips, 100, *IDENTIFY),
    Case(minutes, 10, *IDENTIFY),
    Case(clips, 100, *MATCH),
    Case(minutes, 10, *MATCH),
    Case(tracks, 12, *BENCH),
    Case(clips, 100, *BENCH),
    Case(
        clips,
        100,
        "pack in/references -a in/annotations.csv -q in/queries -o packed",
        "afb.pack('packed', 'in/references', annotation_file='in/annotations.csv', query_dir='in/queries')",
    ),
    Case(
        excerpts,
        30,
        "generate in/references -d hard -n {size} -s 1",
        "afb.generate('in/references', difficulty='hard', num_queries=size, seed=1)",
    ),
    Case(excerpts, 10, "record in/references -n {size}", "afb.record('in/references', num_excerpts=size)"),
    Case(
        excerpts,
        10,
        "stress in/references --system triad --vary tempo -n {size} -o results",
        "afb.stress('in/references', ['triad'], 'results', vary=['tempo'], num_excerpts=size)",
    ),
    Case(
        excerpts,
        20,
        "protocol clips in/references --system triad -n {size} -o results",
        "afb.protocol('clips', 'in/references', ['triad'], 'results', num_queries=size)",
    ),
    Case(excerpts, 1, "demo", None),
)


class Installation(NamedTuple):
    python: str
    environment: dict[str, str]

    def command(self, text, size):
        """Return an afb command's words. -P keeps the working folder's packages from being imported."""
        words = shlex.split(text.format(size=size))
        expanded = (sorted(map(str, Path().glob(word))) if "*" in word else [word] for word in words)
        return [self.python, "-P", "-m", "afb", *itertools.chain(*expanded)]

    def source(self):
        asking = [self.python, "-P", "-c", "import afb; print(afb.__path__[0])"]
        return subprocess.check_output(asking, env=self.environment, text=True).strip()


def measure(case, installation, inputs, is_call):
    """Return what the job uses on the last of the inputs. A call is first made on the others."""
    size, environment = int(inputs[-1].name), installation.environment
    with tempfile.TemporaryDirectory() as scratch:
        log, folders = Path(scratch, "log"), [Path(scratch, str(number)) for number in range(len(inputs))]
        for folder, source in zip(folders, inputs, strict=True):
            folder.mkdir()
            (folder / "in").symlink_to(source)
            if case.preparation:
                with contextlib.chdir(folder):
                    Launch([installation.command(case.preparation, size)], log, environment=environment).measured()
        if case.command == "demo":  # the first after installing, which compiles
            environment = environment | {"NUMBA_CACHE_DIR": scratch, "XDG_CACHE_HOME": scratch}
        with contextlib.chdir(folders[-1]):
            if is_call:
                words = [installation.python, "-P", "-c", TIME_A_CALL, case.call, *map(str, folders)]
            else:
                words = installation.command(case.command, size)
            _, usage = Launch([words], log, environment=environment).measured()
        if is_call:
            wall_s, cpu_s = map(float, log.with_suffix(".stdout").read_text().split()[-2:])
            return usage._replace(wall_s=wall_s, cpu_s=cpu_s)
        return usage


def rows(case, inputs, this, other):
    """Yield a row for each interface and size."""
    for is_call in (False, True) if case.call else (False,):
        small_cpu_s = None
        for source in inputs:
            sources = [inputs[0], source] if is_call else [source]
            usage = measure(case, this, sources, is_call)
            row = {"case": case.name, "through": "function" if is_call else "command", "size": int(source.name)}
            row |= {"processor s": usage.cpu_s, "wall s": usage.wall_s, "MB": round(usage.peak_memory_bytes / 1e6)}
            row["growth"] = usage.cpu_s / small_cpu_s if small_cpu_s else np.nan
            small_cpu_s = usage.cpu_s
            if other:
                row["beside, s"] = measure(case, other, sources, is_call).cpu_s
                row["ratio"] = usage.cpu_s / row["beside, s"]
            yield row


def parsed_options():
    names = ", ".join(case.name for case in CASES)
    parser = argparse.ArgumentParser(description=__doc__, epilog=f"The cases are {names}.")
    parser.add_argument("words", nargs="*", metavar="WORD", help="a case, or either half of its name; default: all")
    parser.add_argument("--music", type=Path, metavar="DIR", help="default: synthetic music")
    parser.add_argument("--beside", metavar="PYTHON", help="also time the afb that is installed for this Python")
    parser.add_argument("--scale", type=float, default=1, help="multiply every size by this")
    parser.add_argument("--small", action="store_true", help="leave out the large inputs")
    options = parser.parse_args()
    if unknown := set(options.words).difference(*(case.words for case in CASES)):
        parser.error(f"no case is called {', '.join(unknown)}")
    return options


def main(work):
    options = parsed_options()
    environment = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}
    this = Installation(sys.executable, environment | {"PYTHONPATH": str(ROOT)})
    other = options.beside and Installation(str(Path(options.beside).absolute()), environment)
    print("timing", " beside ".join(installation.source() for installation in (this, other) if installation))
    music = [file.path.resolve() for file in find_queries(options.music, None)] if options.music else []
    failed = False
    for case in (case for case in CASES if not options.words or case.words & set(options.words)):
        small = max(1, round(case.size * options.scale))
        sizes = [small] if options.small or case.command == "demo" else [small, GROWTH * small]
        inputs = [work / case.write_input.__name__ / str(size) for size in sizes]
        for size, folder in zip(sizes, inputs, strict=True):
            if not folder.exists():
                folder.mkdir(parents=True)
                case.write_input(folder, size, music)
        try:
            table = pd.DataFrame(rows(case, inputs, this, other))
            print(f"\n{markdown(table, 2, growth=1)}", flush=True)
        except SystemFailed as failure:
            print(f"{case.name} {failure}", file=sys.stderr)
            failed = True
    return int(failed)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name:
        sys.exit(main(Path(name)))
