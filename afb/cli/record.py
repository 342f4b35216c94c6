"""Make your own real data set. First write play.wav; play it, and record it with any phone; then name the recording."""

import shlex
from argparse import ArgumentParser, Namespace
from pathlib import Path

from afb.api.record import DEFAULT_EXCERPTS, DEFAULT_LENGTH_S, DEFAULT_UNKNOWN_SHARE, record
from afb.cli.common import add_stream_option, add_worker_options, exit_status
from afb.errors import counted
from afb.formats.times import clock_text


def add_arguments(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("-o", "--output", type=Path, required=True, dest="output_dir", metavar="DIR", help="for play.wav and the set")
    add("--overwrite", action="store_true", help="replace another playlist, or another recording of the same name")
    add_stream_option(parser)
    add_worker_options(parser)
    add = parser.add_argument_group("to write play.wav").add_argument
    add("tracks", nargs="*", type=Path, metavar="MUSIC", help="folders, audio files or track lists")
    add("-n", "--num-excerpts", type=int, metavar="N", help=f"default: {DEFAULT_EXCERPTS}")
    add("--length", type=int, dest="length_s", metavar="S", help=f"of each excerpt (default: {DEFAULT_LENGTH_S})")
    add("--unknown-share", type=float, metavar="X", help=f"from unindexed tracks (default: {DEFAULT_UNKNOWN_SHARE})")
    add("-s", "--seed", type=int, metavar="N", help="default: 0")
    add = parser.add_argument_group("to make the set").add_argument
    add(
        "--recording",
        "--recordings",
        nargs="+",
        action="extend",
        default=[],
        type=Path,
        dest="recordings",
        metavar="FILE",
        help="recordings of play.wav; each one's name becomes a tag",
    )


def run(options: Namespace) -> int:
    made, folder = record(**vars(options)), shlex.quote(str(options.output_dir))
    if not options.recordings:
        print(f"{made.play_file}: {counted(made.excerpt_count, 'excerpt')}, {clock_text(made.duration_s)}")
        print(f"Start a recording, and play this file. Then: afb record -o {folder} --recording FILE")
        return exit_status(made.skipped)
    for name, missing in made.missing.items():
        found = f"{made.excerpt_count - len(missing)} of {counted(made.excerpt_count, 'excerpt')}"
        print(f"{name}: {found}, clock drift {made.drift_ppm[name]:+.0f} ppm")
    print(f"{counted(made.query_count, 'query', 'queries')}. Next: afb bench {folder} --system triad -o results")
    return exit_status(made.skipped)
