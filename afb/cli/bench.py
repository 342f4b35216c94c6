"""`afb bench`, and `afb demo`, which is a bench of synthetic music."""

import inspect
from argparse import Namespace
from collections.abc import Mapping
from pathlib import Path

from afb.api.bench import BenchRun, bench
from afb.api.demo import demo
from afb.cli.options import DEMO_DIR, SYSTEM_HELP, Parser, add_shared, add_truth_options, gather_cue_options
from afb.cli.output import EXIT_SKIPPED, as_typed, exit_status, mention_unused_noise
from afb.errors import AfbError
from afb.formats.set_files import annotation_file_in
from afb.generation.difficulty import BUILT_IN
from afb.reporting.comparison import comparison_text
from afb.runtime.results_folders import mark_unfinished
from afb.runtime.workers import Job


def add_bench_arguments(parser: Parser) -> None:
    add = parser.add_argument
    add(
        "data_set",
        type=Path,
        nargs="?",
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
    add_shared(
        parser,
        "--system",
        required=True,
        help=f"{SYSTEM_HELP}. A file of results, such as vendor.csv, is ranked with them",
    )
    add_shared(parser, "--output", help="for all the results")
    add_shared(parser, "--references", help="if the data set does not hold them")
    add("--timeout", type=float, dest="timeout_s", metavar="S", help="for each system's indexing, and its matching")
    add_shared(parser, "--no-audio", "--equivalents", "--audio-stream", "--overwrite", "--fresh", "--resume")
    add_shared(parser, "--threads", "--scheduler")
    add_truth_options(parser)
    group = parser.add_argument_group("the set that is generated from a folder of music")
    group.add_argument(
        "-d", "--difficulty", metavar="NAME", help=f"{', '.join(BUILT_IN)} or a TOML file (default: hard)"
    )
    add_shared(group, "--num-queries", help="chunks (default: 100)")
    add_shared(group, "--seed", help="default: 0")
    add_shared(group, "--noise-dir", "--speech-dir", "--room-dir", "--microphone-dir")
    group = parser.add_argument_group("a standard suite, instead of DATASET")
    group.add_argument("--suite", metavar="NAME", help="open-1, or a TOML file. Its music is fetched on first use")
    group.add_argument("--mirror", metavar="DIR_OR_URL", help="a folder of its packages, or a Debian mirror")
    group.add_argument("--suite-dir", type=Path, metavar="DIR", help="keeps its audio (default: your cache folder)")
    parser.take_defaults_from(bench)


def run_bench(options: Namespace) -> int:
    """Index, match, score and report, for any number of systems. A second run reuses what is still valid."""
    if options.suite:
        return _run_suite(options)
    suite_options = [vars(options).pop(name) for name in ("suite", "mirror", "suite_dir")]
    if any(suite_options) or not options.data_set:
        raise AfbError("name a DATASET, or else a --suite. Only a suite takes --mirror and --suite-dir.")
    if not options.annotations and not annotation_file_in(options.data_set):
        mention_unused_noise(options.noise_dir)
    try:
        gather_cue_options(options)
    except AfbError:
        mark_unfinished(options.output_dir, "bench")
        raise
    return _show(bench(**vars(options)))


def _run_suite(options: Namespace) -> int:
    from afb.api.suite import bench_suite

    parser = Parser()
    add_bench_arguments(parser)
    arguments = {name: getattr(options, name) for name in inspect.signature(bench_suite).parameters}
    for action in parser._actions:
        given = getattr(options, action.dest, action.default)
        if action.dest not in arguments and given != action.default:
            flag = action.option_strings[-1] if action.option_strings else "DATASET"
            raise AfbError(f"a suite fixes its own music, queries and rules, so {flag} does not apply. Leave it out.")
    result = bench_suite(**arguments)
    print(result.text, end="\n\n")
    _show_failures(result.failures)
    for name, path in result.entry_files.items():
        print(f"The row of {name}, to keep or to send in: {path}")
    print(f"Report: {result.report_file}")
    return EXIT_SKIPPED if result.failures else 0


def add_demo_arguments(parser: Parser) -> None:
    add_shared(parser, "--output", required=False, default=DEMO_DIR, help="default: %(default)s")
    add_shared(parser, "--fresh", "--threads", "--scheduler")


def run_demo(options: Namespace) -> int:
    """Run the whole pipeline on built-in, seeded, synthetic music."""
    result = demo(options.output_dir, Job(options.threads, fresh=options.fresh))
    status = _show(result)
    annotation_file = as_typed(options.output_dir / "annotations.csv")
    matches_file = as_typed(result.output_dir / "matches" / "shazam.csv")
    print(
        "\nThis music is synthetic. What to try next:\n"
        f"  afb evaluate -a {annotation_file} -m {matches_file} --summary\n"
        "  afb bench YOUR_MUSIC --system triad --system shazam --system philips -o results\n"
        "  afb index YOUR_MUSIC && afb identify some_recording.mp3"
    )
    return status


def _show(result: BenchRun) -> int:
    """Print the ranking and the systems that failed, and return the exit status."""
    print(comparison_text(result.comparison))
    _show_failures(result.failures)
    print(f"Report: {result.report_file}")
    return EXIT_SKIPPED if result.failures else exit_status(result.skipped)


def _show_failures(failures: Mapping[str, str]) -> None:
    for name, message in failures.items():
        print(f"{name} failed: {message.splitlines()[0].removesuffix(' The end of its stderr:')}")
