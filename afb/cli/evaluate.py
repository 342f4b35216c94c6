"""`afb evaluate`."""

import gc
import sys
from argparse import Namespace
from pathlib import Path

from afb.cli.options import Parser, add_shared, add_truth_options, gather_cue_options, refuse_unused
from afb.datasets.loading import SetSource
from afb.datasets.matches import MatchFilter
from afb.datasets.results import name_of_results, score_one
from afb.datasets.understood import annotation_rows, write_rows
from afb.errors import AfbError, notices
from afb.evaluation.baf import false_alarm_rates, query_axis_figures
from afb.evaluation.false_alarms import check_budget
from afb.evaluation.levels import LEVEL_CHOICES, Listing
from afb.evaluation.remarks import averaging_remark
from afb.evaluation.scores import Scores
from afb.formats.annotations import read_annotations
from afb.formats.matches import read_matches
from afb.formats.spans import Grade
from afb.formats.table_writing import write_table
from afb.logs.options import X_TAGS, LogFile
from afb.logs.tracks import names_file_of
from afb.reporting.listing import (
    false_alarms_line,
    listing_text,
    query_axis_text,
    summary_text,
    write_listing_csv,
    write_listing_json,
    write_tidy_csv,
)
from afb.runtime.files import check_output, is_dash, repeatable_outputs, write_json


def add_pexs_arguments(parser: Parser) -> None:
    add = parser.add_argument
    add("-a", "--annotation-file", type=Path, default="annotations.csv", metavar="F", help="default: %(default)s")
    add("-m", "--matches-file", type=Path, default="matches.csv", metavar="F", help="default: %(default)s")
    add("-o", "--output-csv-file", type=Path, metavar="F", help="also write every row as CSV")
    add("-l", "--level", choices=LEVEL_CHOICES, help="score tracks, seconds or both (default)")


def add_evaluate_arguments(parser: Parser) -> None:
    add_pexs_arguments(parser)
    add = parser.add_argument
    add("--output-format", choices=("pex", "tidy"), help="of the CSV: Pex's sections (default), or one flat table")
    add("--pex-exact", action="store_true", help="follow Pex's script to the digit, and take IDs literally")
    add("--summary", action="store_true", help="print only totals and tags, averaged and pooled")
    add("--statistics", action="store_true", help="print only intervals, errors and the best threshold")
    add("--json", type=Path, metavar="F", help="also write every figure as JSON")
    add_shared(parser, "--min-score")
    add_shared(parser, "--queries", default=(), metavar="RECORDINGS", help="whose lengths give false alarms an hour")
    add_shared(parser, "--references", default=(), help="through whose names and tags titles become IDs")
    add("--write-annotations", type=Path, metavar="F", help="also write the annotations as afb read them")
    add_shared(parser, "--overwrite", "--equivalents")
    add_truth_options(parser)


def run_evaluate(options: Namespace) -> int:
    """Score matches against annotations: Pex's, a cue sheet, labels, a tracklist, or a folder of those."""
    gather_cue_options(options)
    outputs = [options.output_csv_file, options.json, options.write_annotations]
    results = LogFile.of_results(options.matches_file).source
    inputs = [options.annotation_file, results, options.equivalents, *options.queries, *options.references]
    inputs.append(names_file_of(options.annotation_file, options.cue_options.names_file))
    with repeatable_outputs(outputs, inputs, options.overwrite, may_be_dash=True):
        return _evaluate(options, outputs)


def _evaluate(options: Namespace, outputs: list[Path | None]) -> int:
    has_statistics = options.statistics or options.false_alarms_an_hour is not None
    printed = [*map(is_dash, outputs), options.summary or has_statistics]
    if sum(printed) > 1:
        raise AfbError("standard output takes one of -o -, --json - and --summary or --statistics. Choose one.")
    if not options.output_csv_file:
        refuse_unused(options, ["output_format"], "is for the file that -o names")
    if options.pex_exact:
        refuse_unused(options, ["write_annotations"], "does not go with --pex-exact, which takes them as they are")
    check_budget(options.false_alarms_an_hour)
    gc.disable()  # scoring makes millions of small tuples and no cycles; collecting them doubles its time
    named = options.annotation_file, options.queries, options.references, options.collar_s, options.cue_options
    source = SetSource(*named, is_for_pex=not has_statistics)
    match_filter = MatchFilter.of(options.min_score, options.equivalents)
    scores, listing, plays = score_one(
        source, options.matches_file, match_filter, options.level or "all", options.pex_exact
    )
    if plays and options.write_annotations:
        write_rows(options.write_annotations, annotation_rows(plays, options.collar_s))
    statistics = _statistics(scores, options) if has_statistics else None
    figures = query_axis_figures(listing.scores) if listing.grade == Grade.QUERY_TIMES else None
    _write_files(listing, figures, options)
    if options.summary:
        sys.stdout.write(summary_text(listing))
    if statistics:
        print(statistics)
        return 0
    if not any(printed):
        sys.stdout.write(query_axis_text(scores.truth, figures) if figures else listing_text(listing))
    if not options.pex_exact and (remark := averaging_remark(listing.finest, listing.pairs)):
        notices.info(remark)
    if options.queries and not figures and (line := false_alarms_line(false_alarm_rates(scores))):
        notices.info(line)
    return 0


def _write_files(listing: Listing, figures: dict[str, float] | None, options: Namespace) -> None:
    if options.output_csv_file and options.output_format == "tidy":
        write_tidy_csv(options.output_csv_file, listing)
    elif options.output_csv_file and figures:
        write_table(options.output_csv_file, ["figure", "value"], figures.items())
    elif options.output_csv_file:
        write_listing_csv(options.output_csv_file, listing)
    if options.json and figures:
        header = {"format": "afb-baf-scores", "format_version": 1, "x_tag": options.cue_options.x_tag or X_TAGS[0]}
        tags = [record for record in listing.records("tags") if record["level"] == listing.finest.level.name]
        write_json(options.json, {**header, "grade": listing.grade.description, **figures, "tags": tags})
    elif options.json:
        write_listing_json(options.json, listing)


def run_as_pex(options: Namespace) -> int:
    files = options.annotation_file, options.matches_file
    if options.output_csv_file:
        check_output(options.output_csv_file, files, may_be_dash=True)
    gc.disable()
    if options.level == "seconds" and Grade.TRACKS in (
        read_annotations(options.annotation_file).grade,
        read_matches(options.matches_file).grade,
    ):
        notices.warning(f"{options.matches_file} has no ranges, so there are no seconds to score.")
        if options.output_csv_file:
            write_table(options.output_csv_file, [], [])
        return 0
    source, level = SetSource(options.annotation_file, is_for_pex=True), options.level or "all"
    listing = score_one(source, options.matches_file, MatchFilter(), level, pex_exact=True).listing
    if options.output_csv_file:
        write_listing_csv(options.output_csv_file, listing)
    sys.stdout.write("" if is_dash(options.output_csv_file) else listing_text(listing))
    return 0


def _statistics(scores: Scores, options: Namespace) -> str:
    from afb.reporting.comparison import compare_scores, statistics_text

    named = {name_of_results(LogFile.of_results(options.matches_file)): scores}
    return statistics_text(compare_scores(scores.truth, named, budget=options.false_alarms_an_hour))
