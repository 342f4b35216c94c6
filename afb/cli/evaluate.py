"""`afb evaluate`."""

import sys
from argparse import Namespace
from pathlib import Path

from afb.api.evaluate import evaluate
from afb.cli.options import CommandLine
from afb.corpus.credits import Credits
from afb.datasets.loading import AudioUse, SetSource
from afb.datasets.matches import MatchFilter
from afb.datasets.results import name_of_results, score_one
from afb.datasets.understood import annotation_rows, outside_rows, write_rows
from afb.errors import AfbError, notices
from afb.evaluation.baf import false_alarm_rates, query_axis_figures
from afb.evaluation.false_alarms import check_budget
from afb.evaluation.levels import Listing
from afb.evaluation.remarks import averaging_remark
from afb.evaluation.scores import Scores
from afb.formats.annotations import read_annotations
from afb.formats.matches import read_matches
from afb.formats.spans import Grade
from afb.formats.table_writing import write_table
from afb.logs.options import X_TAGS, LogFile
from afb.logs.tracks import locate_names_file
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
from afb.runtime.starting import garbage_collection_paused


def run_evaluate(command: CommandLine) -> int:
    """Score matches against annotations: Pex's, a cue sheet, labels, a tracklist, or a folder of those."""
    usual_files = {"annotations": "annotations.csv", "matches": "matches.csv"}
    command.declare(evaluate, fallbacks=usual_files, matches="-m --matches-file F", level="-l --level")
    add = command.add_argument_group("what to print and write").add_argument
    add("-o", "--output-csv-file", type=Path, metavar="F", help="Also write every row as CSV.")
    add("--output-format", choices=("pex", "tidy"), help="Of the CSV: Pex's sections, the default, or one flat table.")
    add("--json", type=Path, metavar="F", help="Also write every figure as JSON.")
    add("--write-annotations", type=Path, metavar="F", help="Also write the annotations as afb read them.")
    add("--overwrite", action="store_true", help="Replace a file that afb did not write, or that has been changed.")
    add("--summary", action="store_true", help="Print only totals and tags, averaged and pooled.")
    add("--statistics", action="store_true", help="Print only intervals, errors and the best threshold.")
    add("--false-alarms-an-hour", type=float, metavar="X", help="Find the threshold for this budget.")
    options = command.options
    if not options.output_csv_file:
        command.refuse_given(["output_format"], "is for the file that -o names")
    if options.pex_exact:
        command.refuse_given(["write_annotations"], "does not go with --pex-exact, which takes them as they are")
    outputs = [options.output_csv_file, options.json, options.write_annotations]
    results = LogFile.of_results(options.matches).source
    names_file = locate_names_file(Path(options.annotations), options.cue_options.names_file)
    inputs = [options.annotations, results, names_file, options.equivalents, *options.queries, *options.references]
    with repeatable_outputs(outputs, inputs, options.overwrite, may_be_dash=True):
        return _score_and_show(options, outputs)


@garbage_collection_paused()
def _score_and_show(options: Namespace, outputs: list[Path | None]) -> int:
    has_statistics = options.statistics or options.false_alarms_an_hour is not None
    printed = [*map(is_dash, outputs), options.summary or has_statistics]
    if sum(printed) > 1:
        raise AfbError("standard output takes one of -o -, --json - and --summary or --statistics. Choose one.")
    check_budget(options.false_alarms_an_hour)
    named = Path(options.annotations), options.queries, options.references, options.collar_s, options.cue_options
    audio = AudioUse.NEARBY if has_statistics and not options.pex_exact else AudioUse.NAMED  # as for a report
    source = SetSource(*named, audio, is_for_pex=not has_statistics)
    match_filter = MatchFilter.of(options.min_score, options.equivalents)
    scores, listing, plays = score_one(source, Path(options.matches), match_filter, options.level, options.pex_exact)
    if plays and options.write_annotations:
        named_outside = [row for row in outside_rows(plays) if not Credits(row["reference_id"]).is_unknown]
        write_rows(options.write_annotations, annotation_rows(plays, options.collar_s) + named_outside)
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


@garbage_collection_paused()
def run_as_pex(annotation_file: Path, matches_file: Path, output_csv_file: Path | None, level: str) -> int:
    if output_csv_file:
        check_output(output_csv_file, [annotation_file, matches_file], may_be_dash=True)
    if level == "seconds" and Grade.TRACKS in (
        read_annotations(annotation_file).grade,
        read_matches(matches_file).grade,
    ):
        notices.warning(f"{matches_file} has no ranges, so there are no seconds to score.")
        if output_csv_file:
            write_table(output_csv_file, [], [])
        return 0
    source = SetSource(annotation_file, is_for_pex=True)
    listing = score_one(source, matches_file, MatchFilter(), level, pex_exact=True).listing
    if output_csv_file:
        write_listing_csv(output_csv_file, listing)
    sys.stdout.write("" if is_dash(output_csv_file) else listing_text(listing))
    return 0


def _statistics(scores: Scores, options: Namespace) -> str:
    from afb.reporting.comparison import compare_scores, statistics_text

    if options.level == "files":
        scores = Scores(scores.truth._replace(grade=Grade.TRACKS), scores.matches)
    named = {name_of_results(LogFile.of_results(options.matches)): scores}
    return statistics_text(compare_scores(scores.truth, named, budget=options.false_alarms_an_hour))
