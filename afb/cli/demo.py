"""Run the whole pipeline on built-in, seeded, synthetic music."""

import shlex
from argparse import ArgumentParser, Namespace
from pathlib import Path

from afb.api.demo import demo
from afb.cli.bench import show
from afb.cli.common import add_fresh_option, add_worker_options
from afb.runtime.workers import Job


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("-o", "--output", type=Path, default="afb-demo", metavar="DIR", help="default: %(default)s")
    add_fresh_option(parser)
    add_worker_options(parser)


def run(options: Namespace) -> int:
    result = demo(options.output, Job(options.threads, fresh=options.fresh))
    status = show(result)
    files = "-a", options.output / "annotations.csv", "-m", result.output_dir / "matches" / "shazam.csv"
    by_tag = ["afb", "evaluate", *files, "--summary"]
    print(
        "\nThis music is synthetic. What to try next:\n"
        f"  {shlex.join(map(str, by_tag))}\n"
        "  afb bench YOUR_MUSIC --system triad --system shazam --system philips -o results\n"
        "  afb index YOUR_MUSIC && afb identify some_recording.mp3"
    )
    return status
