"""Index, match, score and report, for any number of systems. A second run reuses what is still valid."""

from argparse import ArgumentParser, Namespace
from pathlib import Path

from afb.api.bench import BenchRun, bench
from afb.cli.common import (
    EXIT_SKIPPED,
    add_equivalents_option,
    add_fresh_option,
    add_recording_options,
    add_resume_option,
    add_stream_option,
    add_systems_option,
    add_worker_options,
    exit_status,
    mention_unused_noise,
)
from afb.cli.truth_options import add_truth_options, gather_cue_options
from afb.formats.set_files import annotation_file_in
from afb.generation.difficulty import BUILT_IN
from afb.reporting.comparison import comparison_text


def add_arguments(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "data_set",
        type=Path,
        metavar="DATASET",
        help="a folder with annotations.csv and queries/; recordings, with -a; or music",
    )
    add(
        "-a",
        "--annotation-file",
        "--annotations",
        dest="annotations",
        metavar="TRUTH",
        help="what played in the recordings",
    )
    add_systems_option(parser)
    add("-o", "--output", type=Path, required=True, dest="output_dir", metavar="DIR", help="for all the results")
    add("--references", nargs="+", default=(), metavar="TRACKS", help="if the data set does not hold them")
    add("--timeout", type=float, dest="timeout_s", metavar="S", help="for each system's indexing, and its matching")
    add("--no-audio", action="store_false", dest="audio", help="embed no clips of the failures in the report")
    add_recording_options(parser, "noise", "speech", "room", "microphone")
    add_equivalents_option(parser)
    add_stream_option(parser)
    add_fresh_option(parser)
    add_resume_option(parser)
    add_worker_options(parser)
    add_truth_options(parser)
    add = parser.add_argument_group("the set that is generated from a folder of music").add_argument
    add("-d", "--difficulty", metavar="NAME", help=f"{', '.join(BUILT_IN)} or a TOML file (default: hard)")
    add("-n", "--num-queries", type=int, metavar="N", help="chunks (default: 100)")
    add("-s", "--seed", type=int, metavar="N", help="default: 0")


def run(options: Namespace) -> int:
    if not options.annotations and not annotation_file_in(options.data_set):
        mention_unused_noise(options)
    return show(bench(**vars(gather_cue_options(options))))


def show(result: BenchRun) -> int:
    print(comparison_text(result.comparison))
    for name, message in result.failures.items():
        print(f"{name} failed: {message.splitlines()[0].removesuffix(' The end of its stderr:')}")
    print(f"Report: {result.report_file}")
    return EXIT_SKIPPED if result.failures else exit_status(result.skipped)
