"""Run a test protocol from the literature on your music, holding some tracks out as unknown."""

from argparse import ArgumentParser, Namespace
from pathlib import Path

from afb.cli.common import (
    add_fresh_option,
    add_settings_option,
    add_stream_option,
    add_systems_option,
    add_worker_options,
    exit_status,
    parse_settings,
)
from afb.reporting.tables import frame_text
from afb.workflows.protocols.protocol import PROTOCOLS, protocol

_ONLY_IN_FILES = ("answers", "clips", "experiments")


def add_arguments(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("name", choices=PROTOCOLS)
    add("tracks", nargs="+", type=Path, metavar="TRACKS", help="folders, audio files or track lists")
    add_systems_option(parser)
    add("-o", "--output", type=Path, required=True, metavar="DIR", help="for the tables, clips and indexes")
    add("-n", "--num-queries", type=int, metavar="N", help="known excerpts (default: one a track, up to 1000)")
    add("-s", "--seed", type=int, default=0, metavar="N", help="default: 0")
    add("--unknown-share", type=float, default=0.1, metavar="X", help="of the tracks to hold out (default: 0.1)")
    add("--sweep", action="append", default=[], metavar="KEY=A,B,C", help="try each of these values of a parameter")
    add_settings_option(parser, "set a parameter of the systems")
    add_stream_option(parser)
    add_fresh_option(parser)
    add_worker_options(parser)
    add = parser.add_argument_group("for itu").add_argument
    add("--similar", metavar="F", help="pairs of similar items, as `afb dedupe` lists them (default: find them)")
    add("--export-excerpts", metavar="DIR", help="write the crops here, to play and record for experiment 3i")
    add("--recordings", metavar="DIR", help="real re-recordings of the exported crops, under the same names")


def run(options: Namespace) -> int:
    result = protocol(
        options.name,
        options.tracks,
        options.systems,
        options.output,
        parameters=parse_settings(options.settings),
        sweep={key: values.split(",") for key, values in parse_settings(options.sweep).items()},
        num_queries=options.num_queries,
        unknown_share=options.unknown_share,
        seed=options.seed,
        similar_file=options.similar,
        export_dir=options.export_excerpts,
        recordings_dir=options.recordings,
        audio_stream=options.audio_stream,
        fresh=options.fresh,
        threads=options.threads,
    )
    for name, frame in result.tables.items():
        if name not in _ONLY_IN_FILES:
            print(f"{name}\n{frame_text(frame)}\n")
    print(f"These tables, each clip's answer{' and report.html' * (options.name == 'itu')}: {result.output_dir}")
    return exit_status(result.skipped)
