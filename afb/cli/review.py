"""Write a page on which you settle, by ear, the places where the systems and the annotations disagree."""

from argparse import ArgumentParser, Namespace
from pathlib import Path

from afb.api.review import DEFAULT_PLACES, review
from afb.cli.common import add_overwrite_option, add_worker_options
from afb.errors import counted


def add_arguments(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("bench_dir", type=Path, metavar="BENCH", help="the output folder of `afb bench`, with or without annotations")
    add("-o", "--output", default="review.html", dest="output_file", metavar="F", help="default: %(default)s")
    add("-n", "--max-places", type=int, default=DEFAULT_PLACES, metavar="N", help="default: %(default)s")
    add_overwrite_option(parser)
    add_worker_options(parser)


def run(options: Namespace) -> int:
    made = review(**vars(options))
    print(f"{made.page_file}: {counted(made.place_count, 'place')} to hear. Open it in a browser.")
    return 0
