"""How the suite open-1 was drawn. It is fixed for good, so this serves as its record, and as the start of another.

    python benchmarks/open_1.py PACKAGES_DIR OUTPUT_DIR

PACKAGES_DIR has the packages as `apt-get download` leaves them.
"""

import hashlib
import json
import random
import re
import shutil
import subprocess
import sys
import tempfile
from dataclasses import replace
from fnmatch import fnmatch
from itertools import combinations
from pathlib import Path, PurePosixPath
from typing import NamedTuple

from common import on_every_core

from afb.audio.effects.basic import Folders
from afb.audio.io.decoding import decode_mono
from afb.corpus.shared_audio import MIN_COHERENCE, RATE_HZ, coherence, whitened
from afb.corpus.tracks import AudioFile, measure_tracks
from afb.generation.building import Output
from afb.generation.difficulty import load_difficulty
from afb.generation.manifest import read_manifest, write_manifest
from afb.generation.sets import SetSpec, generate_from
from afb.runtime.workers import Job
from afb.suites.building import fetch
from afb.suites.definition import UNKNOWN_PARTS, Download, Suite, SuiteTrack
from afb.suites.fetching import read_package


class Origin(NamedTuple):
    pattern: str
    licence: str
    credit: str  # as in the package's copyright file


SPEECH = "fillets-ng-data-cs"
ORIGINS = {
    "ardentryst": Origin("*/Music/*.ogg", "CC-BY-SA-3.0", "Jordan Trudgett"),
    "extremetuxracer-data": Origin(
        "*/music/*.ogg", "GPL-2+", "Joseph Toscano, Christian Picon, Grady O'Connell and K. Schroeder"
    ),
    "flare-game": Origin("*/music/*_theme.ogg", "CC-BY-SA-3.0+", "Clint Bellanger and others"),
    "fretsonfire-songs-muldjord": Origin("*/songs/*.ogg", "CC-BY-SA-3.0", "El Senator, of Muldjord"),
    "fretsonfire-songs-sectoid": Origin("*/songs/*.ogg", "MIT", "Carlos Viola Iborra"),
    "frozen-bubble-data": Origin("*/snd/*zik*.ogg", "GPL-2", "The Frozen-Bubble Team"),
    "lincity-ng-data": Origin("*/music/*.ogg", "GPL-2+", "pronobozo and Robert van Herk"),
    "megaglest-data": Origin("*/music/*.ogg", "CC-BY-SA-3.0", "The Glest Team and The MegaGlest Team"),
    "planetblupi-music-ogg": Origin("*/music/*.ogg", "GPL-3+", "Daniel Roux, EPSITEC SA and Denis Dumoulin"),
    "warmux-data": Origin("*/music/*.ogg", "GPL-2+", "The WarMUX contributors"),
    "xmoto-data": Origin("*/Musics/*.ogg", "GPL-2+", "The X-Moto Development Team"),
    SPEECH: Origin("*/cs/*.ogg", "GPL-2+", "ALTAR interactive and the Fish Fillets NG team"),
}
SEED, SHORTEST_TRACK_S, SPEECH_FILES, UNKNOWN_EVERY, FALSE_ALARMS_AN_HOUR = 1, 45, 200, 3, 6
# Each set's chunks as a task, and in each part of the unknown audio.
SETS = {
    "clean": (100, 60),
    "hard": (260, 40),
    "phone": (420, 60),
    "broadcast": (520, 24),
    "mix": (280, 0),
    "edits": (1870, 0),
}
DESCRIPTIONS = {
    "clean": "Unchanged excerpts of 8 to 10 s, one after another.",
    "hard": "Pex's hardest difficulty: shifts of pitch and tempo, filters, echo and noise.",
    "phone": "Clips of 10 s, as a phone records a loudspeaker in a noisy place.",
    "broadcast": "5 to 8 s of music, alone or up to 25 dB under speech.",
    "mix": "DJ mixes, with long overlaps and changes of speed.",
    "edits": "Pieces of 1.5 to 4 s, spliced out of order.",
}
# The scenes' plays are shorter than usual, so that as many fit into less audio.
CHANGES = {"broadcast": {"min_chunk_s": 5, "max_chunk_s": 8}, "mix": {"min_chunk_s": 20, "max_chunk_s": 28}}
# The pieces of one edited query are found or lost together, so many short queries say more than a few long ones.
KEPT_PIECES = 5
CLEAN_DIFFICULTY = """
shift_sigma = 0.25
noise_chance = 0
noise_snr_db = [0]
joins = ["concat"]
min_chunk_s = 8
max_chunk_s = 10
[modifications]
"""


class Package(NamedTuple):
    """As a suite's file lists it."""

    name: str
    version: str
    pool_path: str
    size_bytes: int
    sha256: str
    sha1: str


def package_of(path):
    name = path.name.partition("_")[0]
    listing = subprocess.run(["apt-cache", "show", name], capture_output=True, text=True, check=True).stdout
    content = path.read_bytes()
    sha256 = hashlib.sha256(content).hexdigest()
    fields = dict(re.findall(r"(?m)^(\w+): (.*)$", next(own for own in listing.split("\n\n") if sha256 in own)))
    return Package(name, fields["Version"], fields["Filename"], len(content), sha256, hashlib.sha1(content).hexdigest())


def recordings_in(path, package):
    """Return a package's recordings. A song's stems are one, and of the speech only the longest files are taken."""
    origin, checksums, sizes = ORIGINS[package], {}, {}
    for name, content in read_package(path, lambda name: fnmatch(name, origin.pattern)):
        checksums[name], sizes[name] = hashlib.sha256(content).hexdigest(), len(content)
    names = sorted(sorted(sizes, key=sizes.get)[-SPEECH_FILES:] if package == SPEECH else sizes)
    files_by_id = {}
    for number, name in enumerate(names):
        title = PurePosixPath(name).parent.name if "songs" in package else PurePosixPath(name).stem
        plain_id = re.sub(r"\W+", "_", f"{package.partition('-')[0]} {title}".lower())
        files_by_id.setdefault(f"speech{number:03d}" if package == SPEECH else plain_id, []).append(name)
    role = "speech" if package == SPEECH else "reference"
    return [
        SuiteTrack(track_id, role, files, [checksums[name] for name in files], package, origin.licence, origin.credit)
        for track_id, files in files_by_id.items()
    ]


def sharing_audio(music, paths):
    """Return the pairs of tracks whose waveforms show the same audio. Every pair is compared."""
    signals = on_every_core(lambda track: whitened(decode_mono(paths[track.id], RATE_HZ)), music)
    values = on_every_core(lambda pair: coherence(*pair), combinations(signals, 2))
    pairs = combinations([track.id for track in music], 2)
    return sorted(pair for pair, value in zip(pairs, values, strict=True) if value >= MIN_COHERENCE)


def parts_of(music, sharing_ids):
    """Return the IDs of the tracks for the tasks, and for each unknown part. Tracks that share audio are in none."""
    free = [track for track in music if track.id not in sharing_ids]
    random.Random(SEED).shuffle(free)
    free.sort(key=lambda track: track.package)
    unknown = [track.id for track in free[::UNKNOWN_EVERY]]
    parts = {part: unknown[number::2] for number, part in enumerate(UNKNOWN_PARTS)}
    return {"tasks": [track.id for track in free if track.id not in unknown], **parts}


def plan(name, chunks, tracks, seed, work, manifest):
    """Write the manifest of one set, without rendering it."""
    if name == "clean":
        (work / "clean.toml").write_text(CLEAN_DIFFICULTY)
    difficulty = load_difficulty(str(work / "clean.toml") if name == "clean" else name, unknown_share=0)
    difficulty = replace(difficulty, **CHANGES.get(name, {}))
    speech = Folders(speech=work / "speech") if name == "broadcast" else Folders()
    spec = SetSpec(difficulty, chunks, seed, "mp3", 44100 if name == "hard" else 22050, speech, "ffmpeg")
    output = Output(work / "annotations.csv", work / "queries", dry_run=True, overwrite=True)
    recipe, plans = read_manifest(generate_from(tracks, "names", spec, output, Job()).manifest_file)
    if name == "edits":
        plans = [replace(one, chunks=one.chunks[:KEPT_PIECES]) for one in plans]
    in_place = [track._replace(path=manifest.parent / track.path.name) for track in recipe.tracks]
    folders = Folders(speech=manifest.parent / "speech") if speech.speech else speech
    write_manifest(manifest, replace(recipe, tracks=in_place, folders=folders), plans)


def as_toml(records):
    def inline(record):
        return "{" + ", ".join(f"{key} = {json.dumps(value)}" for key, value in record._asdict().items()) + "}"

    return "[\n" + "".join(f"  {inline(record)},\n" for record in records) + "]"


def main(packages_dir, output_dir):
    files = {name: next(packages_dir.glob(f"{name}_*.deb")) for name in ORIGINS}
    packages = [package_of(path) for path in files.values()]
    recordings = [track for name, path in files.items() for track in recordings_in(path, name)]
    with tempfile.TemporaryDirectory() as name:
        work = Path(name)
        downloads = [Download(deb.pool_path, deb.size_bytes, deb.sha256, "", deb.name) for deb in packages]
        paths = fetch(Suite("", "", work, work, "", downloads, tracks=recordings), str(packages_dir))
        measured = measure_tracks([AudioFile(t.id, paths[t.id]) for t in recordings if t.role != "speech"], Job())
        by_id = {track.id: track for track in measured if track.duration_s >= SHORTEST_TRACK_S}
        music = [track for track in recordings if track.id in by_id]
        shared = sharing_audio(music, paths)
        parts = parts_of(music, {track_id for pair in shared for track_id in pair})
        shutil.rmtree(output_dir / "plans", ignore_errors=True)
        (output_dir / "plans").mkdir(parents=True)
        for number, (part, track_ids) in enumerate(parts.items()):
            for task, counts in SETS.items():
                if chunks := counts[part != "tasks"]:
                    manifest = output_dir / "plans" / (f"{task}.json" if part == "tasks" else f"{part}-{task}.json")
                    plan(task, chunks, [by_id[one] for one in sorted(track_ids)], SEED + number, work, manifest)
    unknown_ids = {track_id for part in UNKNOWN_PARTS for track_id in parts[part]}
    tracks = [track._replace(role="unknown") if track.id in unknown_ids else track for track in music]
    tracks += [track for track in recordings if track.role == "speech"]
    unknown_plans = {part: [f"plans/{part}-{task}.json" for task in SETS if SETS[task][1]] for part in UNKNOWN_PARTS}
    lines = [
        "# This suite is fixed for good. docs/suite.md explains each key.",
        "format_version = 1",
        'name = "open-1"',
        'description = "Freely licensed game music from Debian 12, with simulated distortions."',
        f"false_alarms_an_hour = {FALSE_ALARMS_AN_HOUR}",
        'snapshot_url = "https://snapshot.debian.org/file"',
        "# The waveforms of these references show the same audio. They are indexed, but no query plays them.",
        "shared_audio = [\n" + "".join(f"  {json.dumps(pair)},\n" for pair in shared) + "]",
        f"packages = {as_toml(packages)}",
        f"tracks = {as_toml(tracks)}",
        "\n[tasks]",
        *(f'{task} = "plans/{task}.json"' for task in SETS),
        "\n[descriptions]",
        *(f"{task} = {json.dumps(DESCRIPTIONS[task])}" for task in SETS),
        "\n[unknown]",
        *(f"{part} = {json.dumps(names)}" for part, names in unknown_plans.items()),
    ]
    (output_dir / "suite.toml").write_text("\n".join(lines) + "\n")


if __name__ == "__main__":
    main(*map(Path, sys.argv[1:]))
