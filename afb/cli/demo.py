"""Run the whole pipeline on built-in, seeded, synthetic music."""

import shlex
from argparse import ArgumentParser, Namespace
from pathlib import Path

from afb.cli.bench import show
from afb.cli.common import add_worker_options
from afb.corpus.synthetic import DEMO_TRACKS, write_demo_music
from afb.errors import notices
from afb.generation.generate import generate
from afb.staging import owned_folder
from afb.workflows.bench import bench

_CHUNKS = 40
_SYSTEMS = ("triad", "shazam")


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("-o", "--output", type=Path, default="afb-demo", metavar="DIR", help="default: %(default)s")
    add_worker_options(parser)


def run(options: Namespace) -> int:
    with owned_folder(options.output, "demo") as folder:
        music, annotation_file = folder / "references", folder / "annotations.csv"
        if not music.exists():
            notices.info(f"composing {DEMO_TRACKS} pieces of synthetic music")
            write_demo_music(music, threads=options.threads)
        if not annotation_file.exists():
            notices.info(f"cutting and distorting {_CHUNKS} chunks")
            generate(
                music,
                num_queries=_CHUNKS,
                seed=1,
                annotation_file=annotation_file,
                query_dir=folder / "queries",
                sample_rate_hz=22050,
                threads=options.threads,
            )
        status = show(bench(folder, _SYSTEMS, folder / "results", threads=options.threads))
    by_tag = [
        "afb",
        "evaluate",
        "-a",
        annotation_file,
        "-m",
        folder / "results" / "matches" / "shazam.csv",
        "--summary",
    ]
    print(
        "\nThis music is synthetic. What to try next:\n"
        f"  {shlex.join(map(str, by_tag))}\n"
        "  afb bench YOUR_MUSIC --system triad --system shazam --system philips -o results\n"
        "  afb index YOUR_MUSIC && afb match some_recording.mp3"
    )
    return status
