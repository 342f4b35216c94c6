"""What the benchmarks share: the music, a work folder that keeps finished steps, timing and tables."""

import argparse
import logging
import re
import shutil
import subprocess
import sys
import tempfile
import time
import zipfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from tabulate import tabulate

import afb
from afb.audio.decoding import decode_mono
from afb.audio.extent import measure
from afb.errors import UnreadableAudio
from afb.systems.running import Launch, run_measured
from afb.workers import Job, core_count
from fingerprinters.registry import BUILT_IN

# Game soundtracks under the GPL and Creative Commons licences. Each package's copyright file credits its composers.
PACKAGES = ("asc", "drascula", "hyperrogue", "singularity", "warzone2100", "wesnoth-1.16")
SHORTEST_TRACK_S = 45
AFB = [sys.executable, "-m", "afb"]


def run_sections(description, sections):
    """Run the sections named on the command line, or all. Each is a function of the options."""
    by_name = {section.__name__: section for section in sections}
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("sections", nargs="*", metavar="SECTION", help=", ".join(by_name))
    parser.add_argument("--work", type=Path, default=Path(__file__).parent / "work", help="keeps sets and indexes")
    parser.add_argument("--music", type=Path, help="default: fetch 8.6 hours from Debian's packages")
    parser.add_argument("--pex-set", type=Path, help="a set that Pex's generator made from the same music")
    parser.add_argument("--tables", type=Path, nargs=2, help="annotations and matches to time (default: synthetic)")
    parser.add_argument("--systems", nargs="+", default=list(BUILT_IN), help="for scale.py and limits.py")
    options = parser.parse_args()
    if unknown := set(options.sections) - set(by_name):
        parser.error(f"no section {', '.join(unknown)}")
    logging.getLogger("afb").setLevel(logging.ERROR)
    options.work = options.work.absolute()
    options.work.mkdir(parents=True, exist_ok=True)
    options.music = (options.music or fetch_music(options.work / "music")).absolute()
    for name in options.sections or by_name:
        print(f"\n## {name}\n", flush=True)
        by_name[name](options)


def fetch_music(folder):
    """Needs apt-get and dpkg-deb, but installs nothing."""
    if folder.exists():
        return folder
    with tempfile.TemporaryDirectory(dir=folder.parent) as name:
        scratch = Path(name)
        (scratch / "music").mkdir()
        for package in PACKAGES:
            subprocess.run(["apt-get", "-qq", "download", f"{package}-music"], cwd=scratch, check=True)
            subprocess.run(["dpkg-deb", "-x", next(scratch.glob(f"{package}*.deb")), scratch / package], check=True)
            for archive in list((scratch / package).rglob("*.pk3")):
                zipfile.ZipFile(archive).extractall(archive.with_suffix(""))
            for path in sorted((scratch / package).rglob("*")):
                is_music = path.suffix in (".ogg", ".opus", ".mp3") and not path.is_symlink()
                if is_music and _is_usable(path):
                    stem = re.sub(r"\W+", "_", path.stem).strip("_").lower()
                    shutil.move(path, scratch / "music" / f"{package.split('-')[0]}_{stem}{path.suffix}")
        (scratch / "music").rename(folder)
    return folder


def _is_usable(path):
    try:
        return measure(path).duration_s >= SHORTEST_TRACK_S
    except UnreadableAudio:  # a few files in the packages have broken headers
        return False


def on_every_core(function, items):
    """For functions that mostly wait for another process."""
    with ThreadPoolExecutor(core_count()) as pool:
        return list(pool.map(function, items))


def seconds_of(function, *arguments, **options):
    started = time.perf_counter()
    function(*arguments, **options)
    return time.perf_counter() - started


def quietly(*command):
    subprocess.run(list(map(str, command)), check=True, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)


def measured(options, *arguments):
    """An afb command's wall time, processor time and peak memory, over all its processes."""
    return run_measured(Launch([[*AFB, *map(str, arguments)]], options.work / "log"))


def _decode(path):
    decode_mono(path, 8000)


def decoding_s(folder):
    """In the same kind of workers as indexing has."""
    return seconds_of(list, Job().spread(_decode, sorted(folder.iterdir()), "decoding"))


def index_of(options, system):
    return afb.index(options.music, options.work / f"index-{system}", system=system).index_dir


def generated(options, name, **settings):
    """Uncompressed unless a codec is given, which saves half of the time and changes no score."""
    folder = options.work / name
    if not (folder / "annotations.csv").exists():
        settings = {"tracks": options.music, "codec": "wav", "sample_rate_hz": 22050} | settings
        afb.generate(annotation_file=folder / "annotations.csv", query_dir=folder / "queries", **settings)
    return folder


def matched(options, data_set, index_dir):
    output = options.work / f"{data_set.name}.{index_dir.name}.csv"
    afb.match(data_set / "queries", index_dir, output, overwrite=True)
    return output


def headline(evaluation):
    """Track R, then R, P and F1 at the length level."""
    length = evaluation.totals.loc["length"]
    return [evaluation.totals.recall["track"], length.recall, length.precision, length.f1]


def show(rows, *headers, decimals=1):
    print(tabulate(rows, headers, "github", floatfmt=f".{decimals}f"), end="\n\n", flush=True)
