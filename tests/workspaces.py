"""Fixtures that lay out a user's folder, for the tests of several packages."""

import hashlib
import io
import shutil
import tarfile

import numpy as np
import pytest
from support import SIX_COLUMNS, decoded, table, tag, write_wav
from support import afb as run

import afb

# Its matches are the set's annotations if all that it reads says so.
PLUG_IN = """from dataclasses import dataclass
import numpy as np
import helper
from fingerprinters import Fingerprint, Fingerprinter, Segment

@dataclass(frozen=True)
class Oracle(Fingerprinter):
    sample_rate_hz = 8000
    top_k: int = 5

    def fingerprint(self, samples):
        return Fingerprint(np.arange(20) * helper.FACTOR, np.arange(20))

    def search(self, query, index):
        works = np.load("weights.npy").any()
        return [Segment(index.track_ids[0], 0, 5, 0, 5, self.top_k)] * bool(works and helper.FACTOR)
"""
PROGRAM = """import sys, numpy, helper
print("reference_id,query_id")
if numpy.load("weights.npy").any() and helper.FACTOR:
    print("synthetic00,query0000")
"""
_PRINT_ANSWERS = "import os; print(open('answers.csv').read()) if os.path.exists('answers.csv') else os._exit(1)"


@pytest.fixture
def lab(tmp_path, music):
    """A set of one query and one reference, a plug-in, a program that reads files, and one that prints its answers."""
    for folder, name in (("references", "synthetic00.flac"), ("queries", "query0000.flac")):
        (tmp_path / "set" / folder).mkdir(parents=True)
        shutil.copy(music / "synthetic00.flac", tmp_path / "set" / folder / name)
    table(tmp_path / "set/annotations.csv", "synthetic00,query0000,0,5,0,5")
    np.save(tmp_path / "weights.npy", np.ones(3))
    (tmp_path / "helper.py").write_text("FACTOR = 1\n")
    (tmp_path / "mine.py").write_text(PLUG_IN)
    (tmp_path / "tool.py").write_text(PROGRAM)
    (tmp_path / "tool.toml").write_text('match = ["{python}", "{here}/tool.py"]')
    table(tmp_path / "answers.csv", "synthetic00,query0000,0,5,0,5")
    (tmp_path / "shell.toml").write_text(f'match = ["{{python}}", "-S", "-c", "{_PRINT_ANSWERS}"]\n')
    return tmp_path


SCORED = f"{SIX_COLUMNS},score"
TRUTH = [f"r{n},q{n},0,10,0,10" for n in range(2)]
RIGHT = [f"{row},93.4" for row in TRUTH]
# A matcher that prints the file `answers.csv`.
ECHO = 'min_score = 10\nmatch = ["{python}", "-S", "-c", "print(open(\'answers.csv\').read())"]'


def bench_answers(benched, output_dir, *rows, options=(), status=0):
    table(benched / "answers.csv", *rows, header=SCORED)
    return run(
        "bench", "set", "--system", "echo.toml", "-o", output_dir, "--no-audio", *options, cwd=benched, status=status
    )


@pytest.fixture
def benched(made_once, tmp_path):
    """A set of two queries, and the bench `base` of a matcher that makes no mistake."""

    def build(folder):
        noise = np.random.default_rng(0).normal(0, 0.1, 70_000)
        for name in ("references/r0", "references/r1", "queries/q0", "queries/q1"):
            write_wav(folder / "set" / f"{name}.wav", noise, 1000)
        table(folder / "set/annotations.csv", *TRUTH)
        (folder / "echo.toml").write_text(ECHO)
        bench_answers(folder, "base", *RIGHT)

    return shutil.copytree(made_once("gates", build), tmp_path / "benched")


RATE_HZ = 16000
TITLE, ARTIST, ISRC = '=1+1 "<b>" é, [ID: x]', "Björk\tand co", "GBAYE0601498"


@pytest.fixture(scope="session")
def station(made_once, music):
    """Two tracks have one title. A show plays the first from 2 to 14 s, and the second from 20 to 30 s."""

    def build(folder):
        for number, name in enumerate(("one", "two")):
            tag(
                music / f"synthetic0{number}.flac",
                folder / "music" / f"{name}.flac",
                title=TITLE,
                artist=ARTIST,
                ISRC=ISRC,
            )
        one, two = (decoded(path, RATE_HZ)[5 * RATE_HZ :] for path in sorted((folder / "music").iterdir()))
        gaps = [np.random.default_rng(0).normal(0, 0.003, seconds * RATE_HZ) for seconds in (2, 6, 12)]
        write_wav(
            folder / "show.wav", np.r_[gaps[0], one[: 12 * RATE_HZ], gaps[1], two[: 10 * RATE_HZ], gaps[2]], RATE_HZ
        )
        afb.index(folder / "music", folder / "index")
        afb.match(folder / "show.wav", folder / "index", folder / "matches.csv", precise=True)

    return made_once("tagged-station", build)


ROLES = {"reference": range(4), "unknown": range(4, 7)}


def debian_package(files):
    data = io.BytesIO()
    with tarfile.open(fileobj=data, mode="w:gz", compresslevel=1) as archive:
        for name, content in files.items():
            member = tarfile.TarInfo(name)
            member.size = len(content)
            archive.addfile(member, io.BytesIO(content))
    members = {"debian-binary": b"2.0\n", "control.tar.gz": b"odd", "data.tar.gz": data.getvalue()}
    return b"!<arch>\n" + b"".join(
        f"{name:48}{len(content):<10}`\n".encode() + content + b"\n" * (len(content) % 2)
        for name, content in members.items()
    )


@pytest.fixture(scope="session")
def tiny_suite(made_once, music):
    """A folder with a package, and a suite that lacks only its server's address."""

    def build(folder):
        folder.mkdir()
        files = sorted(music.glob("synthetic*"))
        package = debian_package({f"./music/{path.name}": path.read_bytes() for path in files} | {"../evil": b"x"})
        (folder / "tiny-music_1_all.deb").write_bytes(package)
        for name, role, seed in (("easy", "reference", 1), ("first", "unknown", 2), ("second", "unknown", 3)):
            options = {"difficulty": "easy", "num_queries": 6, "seed": seed, "codec": "wav", "sample_rate_hz": 8000}
            tracks = [files[number] for number in ROLES[role]]
            afb.generate(tracks, annotation_file=folder / f"{name}.csv", dry_run=True, stretcher="atempo", **options)
        tracks = "".join(
            f'{{id = "{path.stem}", role = "{role}", package = "tiny-music", files = ["music/{path.name}"], '
            f'sha256 = ["{hashlib.sha256(path.read_bytes()).hexdigest()}"]}},\n'
            for role, numbers in ROLES.items()
            for path in (files[number] for number in numbers)
        )
        (folder / "suite.toml").write_text(
            'name = "tiny"\nfalse_alarms_an_hour = 0\nsnapshot_url = "ADDRESS/file"\n'
            f'packages = [{{name = "tiny-music", version = "1", pool_path = "pool/tiny-music_1_all.deb", '
            f'size_bytes = {len(package)}, sha256 = "{hashlib.sha256(package).hexdigest()}", '
            f'sha1 = "{hashlib.sha1(package).hexdigest()}"}}]\n'
            f"tracks = [\n{tracks}]\n"
            '[tasks]\neasy = "easy.manifest.json"\n'
            '[unknown]\nchoosing = ["first.manifest.json"]\nmeasuring = ["second.manifest.json"]\n'
        )

    return made_once("tiny-suite", build)
