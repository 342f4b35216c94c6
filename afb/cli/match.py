"""Find the indexed tracks in queries, with the system that built the index."""

from argparse import ArgumentParser, Namespace
from pathlib import Path

from afb.api.match import match
from afb.cli.common import (
    add_all_option,
    add_fresh_option,
    add_resume_option,
    add_settings_option,
    add_stream_option,
    add_worker_options,
    exit_status,
    parse_settings,
    summarise,
)
from afb.errors import counted


def add_arguments(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "queries",
        nargs="+",
        type=Path,
        metavar="QUERIES",
        help="folders, audio files, track lists, or - for standard input",
    )
    add("--index", type=Path, default="index", metavar="DIR", help="default: %(default)s")
    add("-o", "--output", type=Path, default="matches.csv", metavar="F", help="or - (default: %(default)s)")
    add("--precise", action="store_true", help="write fractions of a second")
    add_all_option(parser)
    add("--overwrite", action="store_true", help="replace an existing matches file")
    add_settings_option(parser, "change a search parameter, such as min_score")
    add_stream_option(parser)
    add_fresh_option(parser)
    add_resume_option(parser)
    add_worker_options(parser)


def run(options: Namespace) -> int:
    found = match(
        options.queries,
        options.index,
        options.output,
        parameters=parse_settings(options.settings),
        audio_stream=options.audio_stream,
        all_occurrences=options.all_occurrences,
        precise=options.precise,
        overwrite=options.overwrite,
        fresh=options.fresh,
        resume=options.resume,
        threads=options.threads,
    )
    summarise(
        options.output,
        f"{counted(found.segment_count, 'segment')} in "
        f"{counted(found.query_count, 'query', 'queries')} ({found.duration_s / 60:,.1f} minutes)",
    )
    return exit_status(found.skipped)
