"""Score matches against annotations at the track, bounding-box and length levels."""

import gc
import sys
from argparse import ArgumentParser, Namespace
from pathlib import Path

from afb.evaluation.evaluate import LEVEL_CHOICES, score_tables
from afb.files import check_output
from afb.reporting.listing import listing_text, write_listing_csv, write_listing_json


def add_arguments(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "-a",
        "--annotation-file",
        type=Path,
        default="annotations.csv",
        metavar="F",
        help="default: %(default)s",
    )
    add("-m", "--matches-file", type=Path, default="matches.csv", metavar="F", help="default: %(default)s")
    add("-o", "--output-csv-file", type=Path, metavar="F", help="also write every row as CSV")
    add("-l", "--level", choices=LEVEL_CHOICES, default="all", help="score tracks, seconds or both (default)")
    add("--pex-exact", action="store_true", help="follow Pex's script to the digit, and take IDs literally")
    add("--summary", action="store_true", help="print only totals and tags, averaged and pooled")
    add("--json", type=Path, metavar="F", help="also write every figure as JSON")


def run(options: Namespace) -> int:
    inputs = [options.annotation_file, options.matches_file]
    for output in filter(None, (options.output_csv_file, options.json)):
        check_output(output, inputs)
    gc.disable()  # scoring makes millions of small tuples and no cycles; collecting them doubles its time
    scores = score_tables(options.annotation_file, options.matches_file, options.level, options.pex_exact)
    if options.output_csv_file:
        write_listing_csv(options.output_csv_file, scores)
    if options.json:
        write_listing_json(options.json, scores)
    if options.summary:
        from afb.reporting.summary import summary_text

        sys.stdout.write(summary_text(scores))
    else:
        sys.stdout.write(listing_text(scores))
    return 0
