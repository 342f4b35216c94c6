"""Score matches against annotations at the track, bounding-box and length levels."""

import gc
import sys
from argparse import ArgumentParser, Namespace
from pathlib import Path

from afb.cli.common import add_equivalents_option, refuse_unused
from afb.errors import AfbError, notices
from afb.evaluation.baf import X_TAGS, baf_figures
from afb.evaluation.evaluate import LEVEL_CHOICES, Reading, Scores, score
from afb.files import check_output, is_dash, write_json
from afb.formats.annotations import ANNOTATIONS, Annotations, annotations_of, has_query_times_only, read_annotations
from afb.formats.matches import MATCHES
from afb.formats.table import Table, read_table, write_table
from afb.reporting.listing import listing_text, write_listing_csv, write_listing_json, write_tidy_csv


def add_pexs_arguments(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("-a", "--annotation-file", type=Path, default="annotations.csv", metavar="F", help="default: %(default)s")
    add("-m", "--matches-file", type=Path, default="matches.csv", metavar="F", help="default: %(default)s")
    add("-o", "--output-csv-file", type=Path, metavar="F", help="also write every row as CSV")
    add("-l", "--level", choices=LEVEL_CHOICES, help="score tracks, seconds or both (default)")


def add_arguments(parser: ArgumentParser) -> None:
    add_pexs_arguments(parser)
    add = parser.add_argument
    add("--output-format", choices=("pex", "tidy"), help="of the CSV: Pex's sections (default), or one flat table")
    add("--pex-exact", action="store_true", help="follow Pex's script to the digit, and take IDs literally")
    add("--summary", action="store_true", help="print only totals and tags, averaged and pooled")
    add("--statistics", action="store_true", help="print only intervals, errors and the best threshold")
    add("--json", type=Path, metavar="F", help="also write every figure as JSON")
    add("--min-score", type=float, metavar="X", help="leave out matches that score less")
    add(
        "--x-tag", choices=X_TAGS, help=f"for BAF's annotations: the least agreement that counts (default: {X_TAGS[0]})"
    )
    add_equivalents_option(parser)


def run(options: Namespace) -> int:
    for output in filter(None, (options.output_csv_file, options.json)):
        check_output(output, [options.annotation_file, options.matches_file, options.equivalents], may_be_dash=True)
    printed = [is_dash(options.output_csv_file), is_dash(options.json), options.summary or options.statistics]
    if sum(printed) > 1:
        raise AfbError("standard output takes one of -o -, --json - and --summary or --statistics. Choose one.")
    if not options.output_csv_file:
        refuse_unused(options, ["output_format"], "is for the file that -o names")
    gc.disable()  # scoring makes millions of small tuples and no cycles; collecting them doubles its time
    table = read_table(options.annotation_file, ANNOTATIONS)
    if has_query_times_only(table):
        return _run_baf(table, options)
    refuse_unused(options, ["x_tag"], "is for annotations without reference times, like BAF's")
    truth = annotations_of(table)
    del table
    matches = Reading.of(options.min_score, options.equivalents, options.pex_exact).matches(options.matches_file, truth)
    scores = score(truth, matches, options.level or "all", options.pex_exact)
    if options.output_csv_file:
        (write_tidy_csv if options.output_format == "tidy" else write_listing_csv)(options.output_csv_file, scores)
    if options.json:
        write_listing_json(options.json, scores)
    if options.summary:
        from afb.reporting.summary import summary_text

        sys.stdout.write(summary_text(scores))
    if options.statistics:
        _print_statistics(truth, scores, options.matches_file.stem)
    if not any(printed):
        sys.stdout.write(listing_text(scores))
    return 0


def run_as_pex(options: Namespace) -> int:
    if options.output_csv_file:
        check_output(options.output_csv_file, [options.annotation_file, options.matches_file], may_be_dash=True)
    gc.disable()
    truth = read_annotations(options.annotation_file)
    matches = Reading(exact_ids=True).matches(options.matches_file, truth)
    if options.level == "seconds" and not (truth.has_ranges and matches.has_ranges):
        notices.warning(f"{options.matches_file} has no ranges, so there are no seconds to score.")
        scores = Scores([], [])
    else:
        scores = score(truth, matches, options.level or "all", pex_exact=True)
    if options.output_csv_file:
        write_listing_csv(options.output_csv_file, scores)
    sys.stdout.write(listing_text(scores) if scores.levels and not is_dash(options.output_csv_file) else "")
    return 0


def _print_statistics(truth: Annotations, scores: Scores, name: str) -> None:
    from afb.evaluation.comparison import compare_scores
    from afb.reporting.comparison_tables import details_table, ranking_table

    comparison = compare_scores(truth, {name: scores})
    ranking, details = ranking_table(comparison), details_table(comparison)
    print(ranking.title)
    for table, columns in ((ranking, slice(1, -1)), (details, slice(1, None))):
        for label, cell in zip(table.header[columns], table.rows[0][columns], strict=True):
            print(f"  {label}: {cell}")


def _run_baf(truth: Table, options: Namespace) -> int:
    others = ["level", "pex_exact", "statistics", "equivalents"]
    refuse_unused(options, others, "does not apply to annotations without reference times, which get BAF's figures")
    options.x_tag = options.x_tag or X_TAGS[0]
    figures = baf_figures(truth, read_table(options.matches_file, MATCHES), options.x_tag, options.min_score)
    if options.output_csv_file:
        write_table(options.output_csv_file, ["figure", "value"], figures.items())
    if options.json:
        write_json(options.json, {"format": "afb-baf-scores", "format_version": 1, "x_tag": options.x_tag, **figures})
    if is_dash(options.output_csv_file) or is_dash(options.json):
        return 0
    print(f"BAF's figures on the query axis, as the annotations have no reference times (x_tag {options.x_tag})")
    for name, value in figures.items():
        print(f"{name.replace('_', ' '):32}{value:7.2f}")
    return 0
