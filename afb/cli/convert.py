"""Turn the output of audfprint, Panako, Olaf, BAF or a MIREX matcher into a matches file."""

from argparse import ArgumentParser, Namespace
from pathlib import Path

from afb.api.convert import convert
from afb.cli.common import summarise
from afb.errors import counted
from afb.systems.running.conversion import FORMATS


def add_arguments(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("output", type=Path, metavar="FILE", help="what the matcher wrote")
    add("-f", "--from", "--format", choices=FORMATS, dest="format", help="default: told from the content")
    add("-o", "--output", default="matches.csv", dest="matches_file", metavar="F", help="default: %(default)s")
    add("--min-score", type=float, metavar="X", help="leave out results that score less")
    add("--best-row-only", action="store_true", help="keep only the best match of each query and reference")
    add("--references", nargs="+", default=(), metavar="TRACKS", help="what was indexed, to turn paths into its IDs")
    add("--queries", nargs="+", default=(), metavar="QUERIES", help="likewise; both matter where names repeat")
    add("--overwrite", action="store_true", help="replace an existing matches file")


def run(options: Namespace) -> int:
    summarise(options.matches_file, counted(convert(**vars(options)), "match", "matches"))
    return 0
