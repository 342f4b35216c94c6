"""`afb evaluate`."""

import gc
import sys
from argparse import Namespace
from pathlib import Path

from afb.cli.options import Parser, add_shared, add_truth_options, gather_cue_options, refuse_unused
from afb.datasets.loading import SetSource
from afb.datasets.matches import MatchFilter
from afb.datasets.names import names_file_of
from afb.datasets.plays import X_TAGS, annotation_rows, write_rows
from afb.datasets.results import score_one
from afb.errors import AfbError, notices
from afb.evaluation.baf import false_alarm_rates, query_axis_figures
from afb.evaluation.false_alarms import check_budget
from afb.evaluation.remarks import averaging_remark
from afb.evaluation.scores import LEVEL_CHOICES, Scores
from afb.formats.annotations import Annotations, read_annotations
from afb.formats.kinds import RESOLVED_ANNOTATIONS, SCORES_CSV, SCORES_JSON
from afb.formats.matches import read_matches
from afb.formats.spans import Grade
from afb.formats.table_writing import write_table
from afb.reporting.listing import (
    false_alarms_line,
    listing_text,
    query_axis_text,
    write_listing_csv,
    write_listing_json,
    write_tidy_csv,
)
from afb.runtime.files import check_outputs, check_pex_output, is_dash, write_json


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
    inputs = [options.annotation_file, options.matches_file, options.equivalents, *options.queries, *options.references]
    inputs.append(names_file_of(options.annotation_file, options.cue_options.names_file))
    kinds = [SCORES_CSV, SCORES_JSON, RESOLVED_ANNOTATIONS]
    check_outputs(zip(outputs, kinds, strict=True), inputs, options.overwrite, may_be_dash=True)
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
    source = SetSource(
        options.annotation_file, options.queries, options.references, options.collar_s, options.cue_options
    )
    match_filter = MatchFilter.of(options.min_score, options.equivalents, options.pex_exact)
    truth, scores, plays = score_one(
        source, options.matches_file, match_filter, options.level or "all", options.pex_exact
    )
    if plays and options.write_annotations:
        write_rows(options.write_annotations, annotation_rows(plays, options.collar_s))
    statistics = _statistics(truth, scores, options) if has_statistics else None
    figures = query_axis_figures(truth, scores) if scores.grade == Grade.QUERY_TIMES else None
    _write_files(scores, figures, options)
    if options.summary:
        from afb.reporting.listing import summary_text

        sys.stdout.write(summary_text(scores))
    if statistics:
        print(statistics)
    if not any(printed):
        sys.stdout.write(query_axis_text(truth, figures) if figures else listing_text(scores))
    if not statistics and not options.pex_exact and (remark := averaging_remark(scores)):
        notices.info(remark)
    if (
        options.queries
        and not statistics
        and not figures
        and (line := false_alarms_line(false_alarm_rates(truth, scores)))
    ):
        notices.info(line)
    return 0


def _write_files(scores: Scores, figures: dict[str, float] | None, options: Namespace) -> None:
    if options.output_csv_file and options.output_format == "tidy":
        write_tidy_csv(options.output_csv_file, scores)
    elif options.output_csv_file and figures:
        write_table(options.output_csv_file, ["figure", "value"], figures.items())
    elif options.output_csv_file:
        write_listing_csv(options.output_csv_file, scores)
    if options.json and figures:
        header = {"format": "afb-baf-scores", "format_version": 1, "x_tag": options.cue_options.x_tag or X_TAGS[0]}
        tags = [record for record in scores.records("tags") if record["level"] == scores.finest.level.name]
        write_json(options.json, {**header, "grade": scores.grade.description, **figures, "tags": tags})
    elif options.json:
        write_listing_json(options.json, scores)


def run_as_pex(options: Namespace) -> int:
    files = options.annotation_file, options.matches_file
    if options.output_csv_file:
        check_pex_output(options.output_csv_file, files, SCORES_CSV, may_be_dash=True)
    gc.disable()
    if options.level == "seconds" and Grade.TRACKS in (
        read_annotations(options.annotation_file).grade,
        read_matches(options.matches_file).grade,
    ):
        notices.warning(f"{options.matches_file} has no ranges, so there are no seconds to score.")
        scores = Scores([], [], Grade.TRACKS)
    else:
        source, level = SetSource(options.annotation_file), options.level or "all"
        scores = score_one(source, options.matches_file, MatchFilter(exact_ids=True), level, pex_exact=True).scores
    if options.output_csv_file:
        write_listing_csv(options.output_csv_file, scores)
    sys.stdout.write(listing_text(scores) if scores.levels and not is_dash(options.output_csv_file) else "")
    return 0


def _statistics(truth: Annotations, scores: Scores, options: Namespace) -> str:
    from afb.reporting.comparison import compare_scores, statistics_text

    comparison = compare_scores(truth, {options.matches_file.stem: scores}, budget=options.false_alarms_an_hour)
    return statistics_text(comparison)
