"""The `afb` command. Each subcommand is a module with `add_arguments` and `run`.

Results go to stdout, progress and notices to stderr. The exit status is 0 when done, 2 when refused, and 3 when
done except for the files listed as skipped.
"""

import gc
import io
import logging
import os
import signal
import sys
from collections.abc import Sequence
from importlib import import_module
from pathlib import Path
from typing import NoReturn

from afb.cli.common import Parser
from afb.errors import AfbError, described, logger, notices
from afb.runtime.results_folders import mark_unfinished
from afb.runtime.starting import load_numpy_without_threads, provide_cache_folders, spare_the_collector
from afb.version import __version__

EXIT_REFUSED = 2
EXIT_INTERRUPTED = 130

COMMANDS = {
    "demo": "run the whole pipeline on built-in synthetic music",
    "bench": "index, match, score and report, for any systems",
    "stress": "vary one thing at a time, and find where each system breaks",
    "check": "compare two benches, and fail on a regression",
    "generate": "make distorted queries and their annotations from music",
    "index": "fingerprint reference tracks into an index",
    "match": "find indexed tracks in queries",
    "identify": "say on the screen which tracks are in a clip or a live stream",
    "evaluate": "score matches against annotations",
    "report": "compare matches files in one HTML page",
    "review": "settle by ear where the systems and the annotations disagree",
    "record": "make a real data set by playing a file and recording it",
    "convert": "turn another matcher's output into a matches file",
    "protocol": "run a test protocol from the literature",
    "tracks": "write a track list with measured durations",
    "dedupe": "drop references that match each other",
    "pack": "pack a data set as a folder or zip, or build the standard sets",
    "pex": "run one of Pex's scripts, with its own arguments",
}


def program() -> NoReturn:
    """`main` as a process of its own."""
    spare_the_collector()
    status = main()
    gc.freeze()  # or else Python walks every object of every library once more as it ends
    sys.exit(status)


def main(arguments: Sequence[str] | None = None) -> int:
    _set_up_terminal()
    try:
        status = _run(list(sys.argv[1:] if arguments is None else arguments))
        sys.stdout.flush()
    except BrokenPipeError:  # the reader, such as `head`, has seen enough
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 0
    except KeyboardInterrupt:
        logger.error("interrupted. Run the same command again to finish.")
        return EXIT_INTERRUPTED
    except (AfbError, OSError, MemoryError) as error:
        logger.error(f"error: {described(error)}")
        return EXIT_REFUSED
    return status


def _run(arguments: list[str]) -> int:
    if arguments and arguments[0] in COMMANDS:
        name = arguments[0]
        _mark_results_unfinished(name, arguments[1:])
        if name == "identify":
            load_numpy_without_threads()
        if name != "evaluate":  # which draws and compiles nothing
            provide_cache_folders()
        command = import_module(f"afb.cli.{name}")  # only this command pays for its imports
        if name == "pex":
            return command.run_script(arguments[1:])
        parser = Parser(prog=f"afb {name}", description=command.__doc__)
        command.add_arguments(parser)
        options = parser.parse_intermixed_args(arguments[1:])
        if scheduler := vars(options).pop("scheduler", None):
            from afb.runtime.workers import cluster

            if options.threads:
                notices.warning(
                    "the cluster has its own number of workers, so --threads only affects outside programs."
                )

            with cluster(scheduler):
                return command.run(options)
        return command.run(options)
    parser = Parser(prog="afb", description="The audio fingerprinting benchmark. New here? Try `afb demo`.")
    parser.add_argument("--version", action="version", version=f"afb {__version__}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND")
    for name, summary in COMMANDS.items():
        commands.add_parser(name, help=summary)
    parser.parse_args(arguments)
    parser.print_help()
    return 0


def _mark_results_unfinished(command: str, arguments: list[str]) -> None:
    """This comes before the imports and the full parser, as Ctrl-C or a misspelled flag also ends a run."""
    if command not in ("bench", "protocol", "stress", "demo"):
        return
    parser = Parser(add_help=False)
    parser.add_argument("-h", "--help", action="store_true")
    parser.add_argument("-o", "--output", type=Path, action="store", nargs="?")
    options, _ = parser.parse_known_args(arguments)
    if options.help:
        return
    if command == "demo":
        mark_unfinished(Path(options.output or "afb-demo", "results"), "bench")
    elif options.output:
        mark_unfinished(options.output, command)


def _set_up_terminal() -> None:
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    handler = logging.StreamHandler()
    handler.setFormatter(logging.Formatter("afb: %(message)s"))
    logger.handlers = [handler]
    logger.setLevel(logging.INFO)
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # clean up as on Ctrl-C
