"""Run two installs of afb on the same real music, and list every file and output in which they differ.

    python benchmarks/same_results.py OLD_PYTHON NEW_PYTHON MUSIC [--only WORD] [--time]

Each Python has one afb installed. The old one's files are kept in the work folder, so a second comparison runs only the
new one. Times, memory and paths are left out of the comparison. The status is 1 if anything else differs.
"""

import argparse
import csv
import difflib
import io
import json
import os
import re
import shlex
import shutil
import statistics
import subprocess
import sys
import time
from pathlib import Path

TRACK_COUNT = 6
LEAST_TRACK_BYTES = 700_000
SYSTEMS = ("triad", "swatch", "shazam", "philips", "echoprint")
SET = "-a set/annotations.csv"
CUES = "-a cues.csv --references music"

# Each chain runs in order, in a folder of its own.
CHAINS = {
    "bench": [
        f"generate music -d hard -n 12 -s 1 {SET} -q set/queries",
        f"bench set {' '.join(f'--system {name}' for name in (*SYSTEMS, 'audfprint'))} -o results",
        f"evaluate {SET} -m results/matches/shazam.csv -o scores.csv --json scores.json",
        f"evaluate {SET} -m results/matches/shazam.csv --statistics --queries set/queries --false-alarms-an-hour 9",
        f"evaluate {SET} -m results/matches/shazam.csv --pex-exact --summary",
        f"report {SET} results/matches/triad.csv results/matches/swatch.csv --no-audio --markdown tables.md",
        "check results results",
        "review results -n 3",
        f"pack {SET} -o packed",
    ],
    "cues": [
        f"generate music -d broadcast -n 6 -s 2 -c flac -r 16000 {SET} -q set/queries",
        "index music",
        "match set/queries --precise",
        "identify set/queries --format cue",
        "identify set/queries --format csv > cues.csv",
        f"bench set/queries {CUES} --system shazam --collar 1 --no-audio -o results",
        f"evaluate {CUES} --queries set/queries --write-annotations resolved.csv",
    ],
    "generate": [
        *(
            f"generate music -d {name} -n 4 -s 3 -c wav -r 16000 -a {name}.csv -q {name}"
            for name in ("extreme", "mix", "edits", "spots", "phone")
        ),
        "tracks music",
        "record music -n 3 --length 3 -o recorded",
        "record -o recorded --recording recorded/play.wav",
    ],
    "protocols": [
        "protocol clips music -n 2 --system shazam --system swatch -o clips",
        "protocol haitsma music -n 2 --system philips -o haitsma",
        "protocol echoprint music -n 1 --system echoprint -o echoprint",
        "protocol ranking music -n 3 --system shazam --sweep fan_out=3,9 -o ranking",
        "protocol itu music -n 1 --system shazam -o itu",
        "stress music -n 3 --vary snr=-10,0 --vary tempo=90 --system triad -o stress",
    ],
}
TIMED = {
    "start-up": "--help",
    "evaluate": "evaluate -a large.csv -m large.csv",
    "generate": "generate music -n 24 -s 1 -a timed/annotations.csv -q timed/queries --overwrite",
}
TIMING_RUNS = 5

# Keys and columns whose values differ from one run to the next.
_MEASURED = re.compile(
    r"machine|modified_ns|^code$|^(wall|cpu|extraction|search|training)_s$|_ms$|peak_|real_time|_bytes"
)
_MEASURED_IN_TEXT = re.compile(r"(?i)\bms\b|_ms\b|real.time|index, s|indexing, s|matching, s|training")
_COMPARED_SUFFIXES = (".csv", ".json", ".md", ".txt", ".mp3", ".flac", ".wav", ".shard")
_LEFT_OUT = re.compile(r"(^|/)(work|music|charts|report-charts)/|checked\.json")


def afb(python, command, folder):
    arguments, _, output_name = command.partition(" > ")
    environment = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}
    result = subprocess.run(
        [python, "-m", "afb", *shlex.split(arguments)], cwd=folder, env=environment, capture_output=True, text=True
    )
    if result.returncode:
        sys.exit(f"`afb {command}` failed with {python}:\n{result.stderr}")
    if output_name:
        (folder / output_name).write_text(result.stdout)
    return result.stdout


def new_folder(folder, music):
    shutil.rmtree(folder, ignore_errors=True)
    folder.mkdir(parents=True)
    (folder / "music").symlink_to(music, target_is_directory=True)
    return folder


def run_chain(python, commands, folder):
    outputs = [f"$ afb {command}\n{afb(python, command, folder)}" for command in commands]
    (folder / "stdout.txt").write_text("\n".join(outputs))


def without_measurements(value):
    if isinstance(value, dict):
        return {key: without_measurements(inner) for key, inner in value.items() if not _MEASURED.search(key)}
    return list(map(without_measurements, value)) if isinstance(value, list) else value


def comparable(path):
    """Return the lines of a text file, less what is measured, or else the bytes of the file."""
    if path.suffix == ".json":
        return json.dumps(without_measurements(json.loads(path.read_bytes())), indent=1).splitlines()
    if path.suffix == ".csv":
        header, *rows = csv.reader(io.StringIO(path.read_text("utf-8")))
        measured = {place for place, name in enumerate(header) if _MEASURED.search(name)}
        return [str([cell for place, cell in enumerate(row) if place not in measured]) for row in (header, *rows)]
    if path.suffix in (".md", ".txt"):
        tables = path.read_text("utf-8").split("\n\n")
        return "\n\n".join(table for table in tables if not _MEASURED_IN_TEXT.search(table)).splitlines()
    return path.read_bytes()


def files_in(folder):
    names = (path.relative_to(folder).as_posix() for path in folder.rglob("*") if path.suffix in _COMPARED_SUFFIXES)
    return {name for name in names if not _LEFT_OUT.search(name)}


def differences(old_folder, new_folder):
    old_names, new_names = files_in(old_folder), files_in(new_folder)
    for name in sorted(old_names ^ new_names):
        yield f"{name}: only the {'old' if name in old_names else 'new'} install wrote it"
    for name in sorted(old_names & new_names):
        old, new = comparable(old_folder / name), comparable(new_folder / name)
        if old != new:
            lines = [] if isinstance(old, bytes) else list(difflib.unified_diff(old, new, n=0, lineterm=""))[2:10]
            yield "\n    ".join([f"{name} differs", *(line[:200] for line in lines)])


def compare_times(pythons, folder):
    rows = (
        f"track{n % 900},query{n // 4},{n % 50},{n % 50 + 20},{n % 4 * 20},{n % 4 * 20 + 20}" for n in range(20_000)
    )
    header = "reference_id,query_id,reference_begin,reference_end,query_begin,query_end"
    (folder / "large.csv").write_text("\n".join([header, *rows]))
    for name, command in TIMED.items():
        times_s = [[], []]
        for _ in range(TIMING_RUNS):  # in turns, as a machine's speed drifts
            for python, own in zip(pythons, times_s, strict=True):
                started = time.perf_counter()
                afb(python, command, folder)
                own.append(time.perf_counter() - started)
        old_s, new_s = map(statistics.median, times_s)
        print(f"{name}: old {old_s:.3f} s, new {new_s:.3f} s")


def smallest_tracks(music, folder):
    if not folder.exists():
        folder.mkdir(parents=True)
        paths = sorted((path.stat().st_size, path) for path in music.iterdir())
        for path in [path for size, path in paths if size > LEAST_TRACK_BYTES][:TRACK_COUNT]:
            shutil.copy(path, folder)
    return folder


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("old_python")
    parser.add_argument("new_python")
    parser.add_argument("music", type=Path, help="a folder of real music")
    parser.add_argument("--work", type=Path, default=Path(__file__).parent / "work" / "same-results")
    parser.add_argument("--only", action="append", choices=CHAINS, help="run only this chain of commands")
    parser.add_argument("--time", action="store_true", help="compare the times of start-up, evaluate and generate")
    options = parser.parse_args()
    work = options.work.absolute()
    music = smallest_tracks(options.music, work / "music")
    if options.time:
        return compare_times([options.old_python, options.new_python], new_folder(work / "timed", music))
    found = []
    for name in options.only or CHAINS:
        # Both run in one place, as files name their neighbours by path.
        folder, old_folder = work / name, work / f"{name}.old"
        if not old_folder.exists():
            run_chain(options.old_python, CHAINS[name], new_folder(folder, music))
            folder.rename(old_folder)
        run_chain(options.new_python, CHAINS[name], new_folder(folder, music))
        own = list(differences(old_folder, folder))
        print(f"{name}: {len(files_in(folder))} files, {len(own)} differences", *own, sep="\n  ", flush=True)
        found += own
    return bool(found)


if __name__ == "__main__":
    sys.exit(main())
