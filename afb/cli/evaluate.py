"""`afb evaluate`."""

import gc
import sys
from argparse import Namespace
from pathlib import Path

from afb.cli.options import Parser, add_shared, add_truth_options, gather_cue_options, refuse_unused
from afb.datasets.matches import MatchFilter
from afb.datasets.resolving import X_TAGS, names_file_of, write_cues
from afb.datasets.scoring import TruthSpec, check_pex_exact, score_as_pex, score_files
from afb.errors import AfbError, notices
from afb.evaluation.baf import baf_figures
from afb.evaluation.false_alarms import alarms_of, check_budget, rate_with_interval
from afb.evaluation.remarks import averaging_remark, collar_remark, review_remark
from afb.evaluation.scores import LEVEL_CHOICES, Scores
from afb.formats.annotations import Annotations, read_annotations
from afb.formats.kinds import RESOLVED_ANNOTATIONS, SCORES_CSV, SCORES_JSON
from afb.formats.matches import read_matches
from afb.formats.spans import Grade
from afb.formats.table_writing import write_table
from afb.reporting.listing import listing_text, write_listing_csv, write_listing_json, write_tidy_csv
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
    add("--write-annotations", type=Path, metavar="F", help="also write the annotations as they were understood")
    add_shared(parser, "--overwrite", "--equivalents")
    add_truth_options(parser)


def run_evaluate(options: Namespace) -> int:
    """Score matches against annotations: Pex's, a cue sheet, labels, a tracklist, or a folder of those."""
    gather_cue_options(options)
    outputs = [options.output_csv_file, options.json, options.write_annotations]
    inputs = [options.annotation_file, options.matches_file, options.equivalents, *options.queries, *options.references]
    inputs.append(names_file_of(options.annotation_file, options.cue_options))
    kinds = [SCORES_CSV, SCORES_JSON, RESOLVED_ANNOTATIONS]
    check_outputs(zip(outputs, kinds, strict=True), inputs, options.overwrite, may_be_dash=True)
    has_statistics = options.statistics or options.false_alarms_an_hour is not None
    printed = [*map(is_dash, outputs), options.summary or has_statistics]
    if sum(printed) > 1:
        raise AfbError("standard output takes one of -o -, --json - and --summary or --statistics. Choose one.")
    if not options.output_csv_file:
        refuse_unused(options, ["output_format"], "is for the file that -o names")
    check_budget(options.false_alarms_an_hour)
    gc.disable()  # scoring makes millions of small tuples and no cycles; collecting them doubles its time
    truth, scores = _scored(options)
    statistics = _statistics(truth, scores, options) if has_statistics else None
    figures = _query_figures(truth, scores) if scores.grade == Grade.QUERY_TIMES else None
    _write_files(scores, figures, options)
    if options.summary:
        from afb.reporting.listing import summary_text

        sys.stdout.write(summary_text(scores))
    if statistics:
        print(statistics)
    if not any(printed):
        sys.stdout.write(_query_text(truth, figures) if figures else listing_text(scores))
    if not statistics and not options.pex_exact and (remark := averaging_remark(scores)):
        notices.info(remark)
    if options.queries and not statistics and not figures and (line := _false_alarms_line(_rates(truth, scores))):
        notices.info(line)
    return 0


def _scored(options: Namespace) -> tuple[Annotations, Scores]:
    reading = MatchFilter.of(options.min_score, options.equivalents, options.pex_exact)
    spec, level = TruthSpec(options.queries, options.references, options.collar_s, options.cue_options), options.level
    if options.pex_exact:
        check_pex_exact(spec)
        refuse_unused(options, ["write_annotations"], "does not go with --pex-exact, which takes them as they are")
        return score_as_pex(options.annotation_file, options.matches_file, reading, level or "all")
    truth, scored = score_files(options.annotation_file, {"": options.matches_file}, spec, reading, level or "all")
    if options.write_annotations:
        write_cues(options.write_annotations, truth.understood, options.collar_s)
    return truth.annotations, scored[""]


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
    if options.level == "seconds" and Grade.TRACKS in (read_annotations(files[0]).grade, read_matches(files[1]).grade):
        notices.warning(f"{options.matches_file} has no ranges, so there are no seconds to score.")
        scores = Scores([], [], Grade.TRACKS)
    else:
        _, scores = score_as_pex(*files, MatchFilter(exact_ids=True), options.level or "all")
    if options.output_csv_file:
        write_listing_csv(options.output_csv_file, scores)
    sys.stdout.write(listing_text(scores) if scores.levels and not is_dash(options.output_csv_file) else "")
    return 0


def _statistics(truth: Annotations, scores: Scores, options: Namespace) -> str:
    from afb.reporting.comparison import compare_scores, statistics_text

    comparison = compare_scores(truth, {options.matches_file.stem: scores}, budget=options.false_alarms_an_hour)
    return statistics_text(comparison)


def _rates(truth: Annotations, scores: Scores) -> dict[str, float]:
    """Empty if the recordings' lengths are not known."""
    if not truth.durations_s:
        return {}
    rate, low, high = rate_with_interval(len(alarms_of(scores)), truth.hours)
    name = "false_alarms_an_hour"
    return {"hours": truth.hours, name: rate, f"{name}_low": low, f"{name}_high": high}


def _query_figures(truth: Annotations, scores: Scores) -> dict[str, float]:
    figures = baf_figures(scores)
    if not truth.rows:  # there is nothing to find
        figures = {name: value for name, value in figures.items() if name.startswith("plays_")}
    return figures | _rates(truth, scores)


def _false_alarms_line(figures: dict[str, float]) -> str | None:
    if "hours" not in figures:
        return None
    rate, low, high = (figures[f"false_alarms_an_hour{end}"] for end in ("", "_low", "_high"))
    return f"false alarms an hour: {rate:.3g} (95% interval {low:.2g}–{high:.2g}), in {figures['hours']:.4g} hours."


def _query_text(truth: Annotations, figures: dict[str, float]) -> str:
    lines = [f"Seconds of the query, pooled, as in BAF's figures (grade: {Grade.QUERY_TIMES.description})"]
    for name, value in figures.items():
        if name.startswith(("seconds", "segment", "plays")):
            lines.append(f"{name.replace('_', ' '):32}{value:7.{0 if name.startswith('plays') else 2}f}")
    lines.append(_false_alarms_line(figures) or "For false alarms an hour, name the recordings with --queries.")
    return "\n".join(filter(None, [*lines, collar_remark(truth), review_remark(truth)])) + "\n"
