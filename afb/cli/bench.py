"""`afb bench`, and `afb demo`, which is a bench of synthetic music."""

from collections.abc import Mapping
from pathlib import Path

from afb.api.bench import BenchRun, bench
from afb.api.demo import demo
from afb.api.suite import SuiteRun, bench_suite
from afb.cli.options import DEMO_DIR, CommandLine
from afb.cli.output import EXIT_SKIPPED, as_typed, exit_status, mention_unused_noise
from afb.errors import AfbError
from afb.formats.set_files import annotation_file_in
from afb.reporting.comparison import comparison_text


def run_bench(command: CommandLine) -> int:
    """Index, match, score and report, for any number of systems. A second run reuses what is still valid."""
    command.declare(bench, fallbacks={"data_set": None}, data_set="DATASET")
    instead = "a standard suite, instead of DATASET"
    command.declare(bench_suite, fallbacks={"suite": None}, group_title=instead, suite="--suite SUITE")
    options = command.options
    if options.suite:
        why = "does not apply, as a suite fixes its own music, queries and rules"
        return _show_suite(command.call(bench_suite, why))
    if not options.data_set:
        raise AfbError("name a DATASET, or else a --suite.")
    if not options.annotations and not annotation_file_in(Path(options.data_set)):
        mention_unused_noise(options.noise_dir)
    return _show(command.call(bench, "is for a --suite"))


def _show_suite(result: SuiteRun) -> int:
    print(result.text, end="\n\n")
    _show_failures(result.failures)
    for name, path in result.entry_files.items():
        print(f"The row of {name}, to keep or to send in: {path}")
    print(f"Report: {result.report_file}")
    return EXIT_SKIPPED if result.failures else 0


def run_demo(command: CommandLine) -> int:
    """Run the whole pipeline on built-in, seeded, synthetic music."""
    command.declare(demo, fallbacks={"output_dir": DEMO_DIR})
    result = command.call(demo)
    status = _show(result)
    annotation_file = as_typed(Path(command.options.output_dir, "annotations.csv"))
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
