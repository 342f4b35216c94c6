"""List as many references as can be kept with no two matching, and say why each other one went."""

from argparse import ArgumentParser, Namespace
from pathlib import Path

from afb.api.dedupe import dedupe
from afb.cli.common import add_fresh_option, add_stream_option, add_worker_options, exit_status, say_beside, summarise
from afb.errors import counted
from afb.runtime.files import is_dash


def add_arguments(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("tracks", nargs="+", type=Path, metavar="TRACKS", help="folders, audio files or track lists")
    add("-o", "--output", default="distinct_tracks.csv", dest="list_file", metavar="F", help="default: %(default)s")
    add(
        "-m",
        "--matches-file",
        "--matches",
        metavar="F",
        help="the tracks matched against themselves (default: triad does that)",
    )
    add("--keep-similar", action="store_true", help="drop only duplicates, not remixes and tracks that share parts")
    add("--overwrite", action="store_true", help="replace existing output")
    add_stream_option(parser)
    add_fresh_option(parser)
    add_worker_options(parser)


def run(options: Namespace) -> int:
    result = dedupe(**vars(options))
    for track_id, reason in result.dropped.items():
        say_beside(result.list_file, f"dropped {track_id}: {reason}")
    pairs = "" if is_dash(result.list_file) else f" All matching pairs: {result.pairs_file}"
    summarise(result.list_file, f"{counted(result.kept_count, 'track')} kept.{pairs}")
    return exit_status(result.skipped)
