"""Vary one thing at a time on the same excerpts, and find where each system breaks."""

from argparse import ArgumentParser, Namespace
from pathlib import Path

from afb.api.stress import DEFAULT_EXCERPTS, stress
from afb.cli.common import (
    add_export_option,
    add_fresh_option,
    add_recording_options,
    add_resume_option,
    add_stream_option,
    add_systems_option,
    add_worker_options,
    exit_status,
)
from afb.protocols.pages.stress import HOW_TO_READ, breaking_table
from afb.protocols.stress import FACTORS, NOISES


def add_arguments(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("tracks", nargs="+", type=Path, metavar="TRACKS", help="folders, audio files or track lists")
    add_systems_option(parser, required=False)
    add("-o", "--output", type=Path, required=True, dest="output_dir", metavar="DIR", help="for the results and clips")
    units = "; ".join(f"{name} ({factor.label.rpartition(', ')[2]})" for name, factor in FACTORS.items()).replace(
        "%", "%%"
    )
    add("--vary", action="append", metavar="FACTOR[=A,B,C]", help=f"may be repeated (default: all): {units}")
    add("-n", "--num-excerpts", type=int, default=DEFAULT_EXCERPTS, metavar="N", help="default: %(default)s")
    add("-s", "--seed", type=int, default=0, metavar="N", help="default: 0")
    add("--noise", choices=NOISES, help="for snr (default: that of the folder given, or else pink)")
    add("-d", "--difficulty", choices=["phone"], help="also send every clip through a simulated phone recording")
    add_recording_options(parser, "noise", "speech")
    add_export_option(parser)
    add_stream_option(parser)
    add_fresh_option(parser)
    add_resume_option(parser)
    add_worker_options(parser)


def run(options: Namespace) -> int:
    result = stress(**vars(options))
    if result.tables:
        table = breaking_table(result.tables, {name: one.label for name, one in FACTORS.items()})
        print(f"{table.title}\n{table.text}\n\n{HOW_TO_READ}\nReport: {result.output_dir / 'report.html'}")
    return exit_status(result.skipped)
