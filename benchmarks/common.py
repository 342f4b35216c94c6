"""What the benchmarks share: the music, a work folder that keeps finished measurements, timing and tables."""

import re
import shutil
import subprocess
import sys
import tempfile
import time
import zipfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pandas as pd

import afb
from afb.audio.io.extent import measure
from afb.errors import UnreadableAudio
from afb.runtime.ffmpeg import executable
from afb.runtime.workers import core_count
from afb.systems.running.launching import Launch

# Game soundtracks under the GPL and Creative Commons licences. Each package's copyright file credits its composers.
PACKAGES = ("asc", "drascula", "hyperrogue", "singularity", "warzone2100", "wesnoth-1.16")
SHORTEST_TRACK_S = 45
AFB = [sys.executable, "-m", "afb"]
SYSTEMS = ("triad", "swatch", "shazam", "philips", "echoprint")
# A table with a column for each system is written whole, so it takes all of these, whatever --systems says.
ALL_SYSTEMS = (*SYSTEMS, "audfprint")


class Lacking(Exception):
    """A section needs material that was not given, so its tables stay as they are."""


def needs(options, *names):
    if missing := [name for name in names if not getattr(options, name)]:
        raise Lacking(", ".join(f"--{name.replace('_', '-')}" for name in missing))


def kept(options, name, measure):
    """Return the named tables that `measure` gives, which is called only if no earlier run has kept them."""
    folder = options.work / "kept" / name
    if not folder.exists():
        print(f"measuring {name}", file=sys.stderr, flush=True)
        tables = measure()
        shutil.rmtree(unfinished := folder.with_name(f".{name}"), ignore_errors=True)
        unfinished.mkdir(parents=True)
        for key, frame in tables.items():
            frame.to_csv(unfinished / f"{key}.csv", index=False)
        unfinished.rename(folder)
    return {path.stem: pd.read_csv(path) for path in folder.iterdir()}


def kept_rows(options, name, measure):
    """Return the one table that `measure` gives as a list of dicts, kept as `kept` keeps it."""
    return kept(options, name, lambda: {"rows": pd.DataFrame(measure())})["rows"]


def fetch_music(folder):
    """Unpack the music of `PACKAGES` into a folder, and return it. This needs apt-get, but installs nothing."""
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


def decoded_music(options):
    """Return a folder of the music as WAV, which spares measurements of accuracy the time of decoding it."""
    folder = options.work / "decoded"
    if not folder.exists():
        (unfinished := options.work / ".decoded").mkdir(exist_ok=True)

        def decode(path):
            quietly(executable(), "-nostdin", "-y", "-i", path, "-ar", 44100, unfinished / f"{path.stem}.wav")

        on_every_core(decode, sorted(options.music.iterdir()))
        unfinished.rename(folder)
    return folder


def on_every_core(function, items):
    """Return the function's results from a thread a core, which suits one that waits for another process."""
    with ThreadPoolExecutor(core_count()) as pool:
        return list(pool.map(function, items))


def seconds_of(function, *arguments, **options):
    started = time.perf_counter()
    function(*arguments, **options)
    return time.perf_counter() - started


def quietly(*command):
    subprocess.run(list(map(str, command)), check=True, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)


def measured(options, *arguments):
    """Run an afb command, and return its wall time, processor time and peak memory, over all its processes."""
    return Launch([[*AFB, *map(str, arguments)]], options.work / "log").measured()[1]


def index_of(options, system):
    return afb.index(decoded_music(options), options.work / f"index-{system}", system=system).index_dir


def generated(options, name, **settings):
    """Return the folder of a generated set. It is WAV unless a codec is given, which is twice as fast."""
    folder = options.work / name
    if not (folder / "annotations.csv").exists():
        settings = {"tracks": decoded_music(options), "codec": "wav", "sample_rate_hz": 16000} | settings
        afb.generate(annotation_file=folder / "annotations.csv", query_dir=folder / "queries", **settings)
    return folder


def matched(options, data_set, index_dir):
    output = options.work / f"{data_set.name}.{index_dir.name}.csv"
    afb.match(data_set / "queries", index_dir, output, overwrite=True)
    return output


def headline(evaluation):
    length = evaluation.totals.loc["length"]
    return {"track R": evaluation.totals.recall["track"], "R": length.recall, "P": length.precision, "F1": length.f1}


def markdown(frame, decimals=1, **decimals_by_column):
    """Return a Markdown table. A column that passes 100, and so is no percentage, is in whole numbers."""

    def cell(value, column):
        if isinstance(value, str) or pd.isna(value):
            return value if isinstance(value, str) else ""
        is_whole = frame[column].dtype.kind in "iu" or frame[column].max() > 100
        return f"{value:,.{decimals_by_column.get(column, 0 if is_whole else decimals)}f}".replace("-", "−")

    rows = [list(frame), ["---", *["--:"] * (frame.shape[1] - 1)]]
    rows += [[cell(row[column], column) for column in frame] for row in frame.to_dict("records")]
    return "\n".join(f"| {' | '.join(map(str, row))} |" for row in rows)


def slashed(values, decimals=0):
    return " / ".join("–" if pd.isna(value) else f"{value:.{decimals}f}".replace("-", "−") for value in values)
