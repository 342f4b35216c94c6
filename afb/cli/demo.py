"""Run the whole pipeline on built-in, seeded, synthetic music."""

import shlex
from argparse import ArgumentParser, Namespace
from pathlib import Path

from tabulate import tabulate

import afb
from afb.cli.common import add_worker_options
from afb.corpus.synthetic import write_demo_music
from afb.errors import notices


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("-o", "--output", type=Path, default="afb-demo", metavar="DIR", help="default: %(default)s")
    add_worker_options(parser)


def run(options: Namespace) -> int:
    folder, threads = options.output, options.threads
    notices.info(f"composing synthetic music in {folder}")
    write_demo_music(folder / "references", threads=threads)
    made = afb.generate(
        folder / "references",
        num_queries=40,
        annotation_file=folder / "annotations.csv",
        query_dir=folder / "queries",
        threads=threads,
    )
    afb.index(folder / "references", folder / "index", threads=threads)
    afb.match(made.query_dir, folder / "index", folder / "matches.csv", threads=threads)
    totals = afb.evaluate(made.annotation_file, folder / "matches.csv").totals
    print(tabulate(totals[["recall", "precision", "f_score", "f1"]], ["level", "R", "P", "F", "F1"], floatfmt=".1f"))
    print("Next:", shlex.join(["afb", "evaluate", "-a", str(made.annotation_file), "--summary"]))
    return 0
