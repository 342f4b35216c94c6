"""The `afb` command: arguments in, one call, output.

A command is the function `run_NAME` in the module that `COMMANDS` names. It declares its options on a `CommandLine`,
calls the API, prints, and returns the exit status. Its docstring opens the command's help. Where commands share a
module, each imports inside its function whatever is slow to import.

Results go to stdout, progress and notices to stderr. The exit status is 0 when done, 1 for a regression, 2 when
refused, and 3 when done except for the files listed as skipped.
"""

import gc
import io
import logging
import os
import signal
import sys
from argparse import SUPPRESS, RawDescriptionHelpFormatter
from collections.abc import Sequence
from importlib import import_module
from pathlib import Path
from typing import NamedTuple, NoReturn

import afb
from afb.cli.options import DEMO_DIR, CommandLine
from afb.cli.output import EXIT_INTERRUPTED, EXIT_REFUSED
from afb.errors import AfbError, described, logger
from afb.runtime.starting import collect_garbage_less_often, load_numpy_without_threads, provide_cache_folders


class Command(NamedTuple):
    module: str  # in this package
    summary: str


_GROUPS = {
    "The main commands": {
        "bench": Command("bench", "run systems on a data set: index, match, score and report"),
        "evaluate": Command("evaluate", "score matches against annotations"),
        "identify": Command("identify", "say which tracks are in a clip or a live stream"),
        "generate": Command("generate", "make distorted queries and their annotations from music"),
    },
    "Compare systems": {
        "demo": Command("bench", "run a whole bench on built-in synthetic music"),
        "stress": Command("protocols", "vary one distortion at a time, and find where each system breaks"),
        "protocol": Command("protocols", "run a test protocol from the literature"),
    },
    "Study the results": {
        "report": Command("results", "compare matches files in one HTML page"),
        "check": Command("results", "compare two benches, and fail on a regression"),
        "review": Command("results", "settle by ear where the systems and the annotations disagree"),
    },
    "Make a matches file": {
        "index": Command("matching", "fingerprint reference tracks into an index"),
        "match": Command("matching", "find indexed tracks in queries"),
        "convert": Command("matching", "turn another matcher's output into a matches file"),
    },
    "Prepare a data set": {
        "record": Command("data_sets", "make a real data set by playing a file and recording it"),
        "tracks": Command("data_sets", "write a track list with measured durations"),
        "dedupe": Command("data_sets", "drop references that match each other"),
        "pack": Command("data_sets", "pack a data set as a folder or zip, or build the standard sets"),
    },
    "Move from Pex's toolkit": {
        "pex": Command("pex", "run one of Pex's scripts, with its own arguments"),
    },
}
COMMANDS = {name: command for group in _GROUPS.values() for name, command in group.items()}


def program() -> NoReturn:
    """Run `main` as a process of its own, and exit with its status."""
    collect_garbage_less_often()
    status = main()
    gc.freeze()  # or else Python walks every object of every library once more as it ends
    sys.exit(status)


def main(arguments: Sequence[str] | None = None) -> int:
    """Run one command line, by default this process's, and return the exit status."""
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
        name, *rest = arguments
        return _run_command(name, rest)
    parser = CommandLine(arguments, prog="afb", usage="afb COMMAND ...", formatter_class=RawDescriptionHelpFormatter)
    parser.description = _overview()
    parser.add_argument("--version", action="version", version=f"afb {afb.__version__}")
    parser.add_argument("command", nargs="?", choices=COMMANDS, metavar="COMMAND", help=SUPPRESS)
    parser.parse_args(arguments)
    parser.print_help()
    return 0


def _overview() -> str:
    lines = ["The audio fingerprinting benchmark. New here? Try `afb demo`."]
    for title, group in _GROUPS.items():
        lines += ["", f"{title}:"]
        lines += [f"  {name:10}{command.summary}" for name, command in group.items()]
    return "\n".join([*lines, "", "For a command's options, run `afb COMMAND --help`."])


def _run_command(name: str, arguments: list[str]) -> int:
    if name in ("identify", "report", "match", "index", "demo"):
        load_numpy_without_threads()
    if name != "evaluate":  # which draws and compiles nothing
        provide_cache_folders()
    command = CommandLine(arguments, prog=f"afb {name}")
    try:
        module = import_module(f"afb.cli.{COMMANDS[name].module}")  # only this command pays for its imports
        run = getattr(module, f"run_{name}")
        command.description = run.__doc__
        return run(command)
    except (AfbError, KeyboardInterrupt):
        if name in ("bench", "protocol", "stress", "demo") and not command.has_called:
            _mark_results_unfinished(name, arguments)
        raise


def _mark_results_unfinished(name: str, arguments: list[str]) -> None:
    """Mark the folder of earlier results that the command is about to replace.

    The command's function does so itself. This is for a run that a misspelled flag or Ctrl-C ends before that.
    """
    from afb.runtime.results_folders import mark_unfinished

    parser = CommandLine(arguments, add_help=False)
    parser.add_argument("-o", "--output", type=Path, action="store", nargs="?")
    options, _ = parser.parse_known_args(arguments)
    if name == "demo":
        mark_unfinished(Path(options.output or DEMO_DIR, "results"), "bench")
    elif options.output:
        mark_unfinished(options.output, name)


def _set_up_terminal() -> None:
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            # Windows would write a file or a pipe in the ANSI code page, which lacks most of the world's letters.
            is_in_code_page = sys.platform == "win32" and "PYTHONIOENCODING" not in os.environ
            stream.reconfigure(encoding="utf-8" if is_in_code_page else None, errors="backslashreplace")
    handler = logging.StreamHandler()
    handler.setFormatter(logging.Formatter("afb: %(message)s"))
    logger.handlers = [handler]
    logger.setLevel(logging.INFO)
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # clean up as on Ctrl-C
    if sys.platform != "win32" and signal.getsignal(signal.SIGHUP) == signal.SIG_DFL:  # nohup has it ignored
        signal.signal(signal.SIGHUP, signal.default_int_handler)
