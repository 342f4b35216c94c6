"""Write a track list, with measured durations, from folders, files, lists, or FMA's raw_tracks.csv."""

from argparse import ArgumentParser, Namespace
from pathlib import Path

from afb.api.tracks import list_tracks
from afb.cli.common import add_stream_option, add_worker_options, exit_status, summarise
from afb.errors import counted
from afb.formats.text import read_text
from afb.runtime.files import text_to_path


def add_arguments(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("sources", nargs="*", type=Path, metavar="TRACKS", help="with --fma-path: raw_tracks.csv, then the output")
    add("-o", "--output", type=Path, metavar="F", help="default: tracks.csv")
    add("-i", "--input", type=Path, metavar="F", help="a file with a path a line, whatever its name")
    add(
        "-f",
        "--fma-path",
        type=Path,
        metavar="DIR",
        help="FMA's audio, of which permissively licensed tracks are listed",
    )
    add("--overwrite", action="store_true", help="replace an existing list")
    add_stream_option(parser)
    add_worker_options(parser)


def run(options: Namespace) -> int:
    sources, output = options.sources, options.output
    if options.fma_path and not output and len(sources) == 2:  # as Pex's script takes them
        *sources, output = sources
    if options.input:
        sources += [text_to_path(line.strip()) for line in read_text(options.input).split("\n") if line.strip()]
    made = list_tracks(
        sources,
        output or "tracks.csv",
        fma_dir=options.fma_path,
        audio_stream=options.audio_stream,
        overwrite=options.overwrite,
        threads=options.threads,
    )
    summarise(made.list_file, f"{counted(made.track_count, 'track')}, {made.duration_s / 60:,.1f} minutes")
    return exit_status(made.skipped)
