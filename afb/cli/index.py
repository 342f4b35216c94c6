"""Fingerprint reference tracks into a new index, or add them to an existing one."""

from argparse import ArgumentParser, Namespace
from pathlib import Path

from afb.cli.common import (
    add_fresh_option,
    add_settings_option,
    add_stream_option,
    add_worker_options,
    exit_status,
    parse_settings,
)
from afb.errors import counted
from afb.systems.indexing import index
from fingerprinters.registry import BUILT_IN, DEFAULT_SYSTEM


def add_arguments(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("tracks", nargs="+", type=Path, metavar="TRACKS", help="folders, audio files or track lists")
    add("--index", type=Path, default="index", metavar="DIR", help="default: %(default)s")
    add("--system", metavar="NAME", help=f"{', '.join(BUILT_IN)} or a plug-in (default: {DEFAULT_SYSTEM})")
    add_settings_option(parser, "set one of the system's parameters")
    add_stream_option(parser)
    add_fresh_option(parser, "replace the index with one of just these tracks, all fingerprinted anew")
    add_worker_options(parser)


def run(options: Namespace) -> int:
    parameters = parse_settings(options.settings)
    made = index(
        options.tracks,
        options.index,
        system=options.system,
        parameters=parameters,
        audio_stream=options.audio_stream,
        fresh=options.fresh,
        threads=options.threads,
    )
    print(
        f"{made.index_dir}: {made.system} index of {counted(made.track_count, 'track')} ({made.added_count:,} new), "
        f"{made.duration_s / 60:,.1f} minutes, {made.size_bytes / 1e6:,.1f} MB"
    )
    return exit_status(made.skipped)
