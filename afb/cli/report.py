"""Compare matches files in one HTML page that needs no network."""

from argparse import ArgumentParser, Namespace
from pathlib import Path

from afb.api.report import report
from afb.cli.common import add_equivalents_option, add_overwrite_option, add_worker_options
from afb.cli.truth_options import add_truth_options, gather_cue_options
from afb.reporting.comparison import comparison_text


def add_arguments(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("matches", nargs="+", type=Path, metavar="MATCHES", help="a file for each system, or a folder from `afb bench`")
    add("-a", "--annotation-file", dest="annotations", metavar="F", help="default: the bench's, or annotations.csv")
    add("-o", "--output", default="report.html", dest="output_file", metavar="F", help="default: %(default)s")
    add("--queries", nargs="+", default=(), metavar="QUERIES", help="the audio, if not beside the annotations")
    add("--references", nargs="+", default=(), metavar="TRACKS", help="the audio, if not beside the annotations")
    add("--no-audio", action="store_false", dest="audio", help="embed no clips, say for music that you may not share")
    add("--min-score", type=float, metavar="X", help="leave out matches that score less")
    add("-s", "--seed", type=int, default=0, metavar="N", help="of the bootstrap (default: 0)")
    add("--markdown", dest="markdown_file", metavar="F", help="also write the tables as Markdown")
    add("--latex", dest="latex_file", metavar="F", help="also write the tables as LaTeX")
    add_equivalents_option(parser)
    add_overwrite_option(parser)
    add_worker_options(parser)
    add_truth_options(parser)


def run(options: Namespace) -> int:
    print(f"{comparison_text(report(**vars(gather_cue_options(options))))}\nReport: {options.output_file}")
    return 0
