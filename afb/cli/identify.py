"""`afb identify`. Its output is laid out in `answers.py`."""

import io
import re
import sys
from argparse import Namespace
from datetime import date, datetime, time
from pathlib import Path
from typing import NamedTuple

from afb.api.identify import identify
from afb.cli.answers import FORMATS, Printer
from afb.cli.options import Parser, add_shared, take
from afb.cli.output import exit_status
from afb.corpus.finding import find_queries
from afb.corpus.tracks import AudioFile
from afb.errors import AfbError, counted
from afb.runtime.files import is_stream, path_to_text
from afb.systems.searching.starts import Started


def add_identify_arguments(parser: Parser) -> None:
    add = parser.add_argument
    add("queries", nargs="+", type=Path, metavar="QUERY", help="audio files, folders, pipes, or - for standard input")
    add_shared(parser, "--index", help="default: index")
    add_shared(parser, "--references", action="extend", type=Path, help="compare with these instead")
    add("--system", metavar="NAME", help="for --references (default: triad)")
    add("--format", choices=FORMATS, help="json has an object a line; afb reads the last three as annotations")
    add("--json", action="store_true", help="the same as --format json")
    add(
        "--started",
        action="append",
        default=[],
        metavar="TIME",
        help="when a query began, as 14:00 or 2026-03-01T14:00, once for each in their order: print times of day",
    )
    add("--reopen", action="store_true", help="when the writer of a named pipe ends, wait for another")
    add_shared(parser, "--all", "--set", "--audio-stream", "--threads")


def run_identify(options: Namespace) -> int:
    """Say which tracks are in clips, recordings or live streams."""
    format = _chosen_format(take(options, "format"), take(options, "json"))
    if options.started and format in ("cue", "labels"):
        raise AfbError(f"--format {format} counts from the recording's start, so it has no --started. Use csv.")
    starts = [_start_of(text) for text in options.started]
    has_dates = all(start.has_date for start in starts)
    if not has_dates and any(start.has_date for start in starts):
        raise AfbError("only some of the starts have a date. Give every --started one, or none.")
    queries = take(options, "queries")
    files = find_queries(queries, options.audio_stream)
    if format == "labels" and len(files) > 1:
        raise AfbError("a label file is of one recording. Name one, or use --format csv.")
    if format != "text" and isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(encoding="utf-8", errors="backslashreplace")
    options.started = _started([start.time for start in starts], queries, files)
    printer = Printer(format, bool(starts), has_dates, pipe_count=sum(is_stream(file.path) for file in files))
    result = identify(files, on_found=printer.show, on_playing=printer.announce, keep_segments=False, **vars(options))
    file_names = {file.id: file.id + path_to_text(file.path.suffix) for file in files}
    printer.finish({query_id: file_names[query_id] for query_id in result.segments})
    return exit_status(result.skipped)


def _chosen_format(format: str | None, wants_json: bool) -> str:
    if wants_json and format not in (None, "json"):
        raise AfbError(f"--json and --format {format} ask for two formats. Give one of them.")
    return "json" if wants_json else format or "text"


class _Start(NamedTuple):
    time: datetime
    has_date: bool


def _start_of(text: str) -> _Start:
    try:
        if re.match(r"[0-9]{1,2}:", text):
            time_of_day = time.fromisoformat(text if text[1] != ":" else f"0{text}")
            return _Start(datetime.combine(date(2000, 1, 1), time_of_day), has_date=False)
        return _Start(datetime.fromisoformat(text), has_date=True)
    except ValueError:
        raise AfbError(f"--started is {text!r}. Write it as 14:00, 14:00:30 or 2026-03-01T14:00.") from None


def _started(times: list[datetime], arguments: list[Path], files: list[AudioFile]) -> Started | None:
    """Return the only start, or several by query ID. `times` follow the order of `arguments`, not that of `files`."""
    if len(times) <= 1:
        return next(iter(times), None)
    ids = [[file.id for file in files if file.path.absolute().is_relative_to(path.absolute())] for path in arguments]
    if not len(times) == len(files) == len(arguments) or any(len(own) != 1 for own in ids):
        raise AfbError(
            f"there are {len(times)} starts for {counted(len(files), 'query', 'queries')}. Name each file by itself, "
            "and give --started once for each, in their order."
        )
    return {query_id: start for (query_id,), start in zip(ids, times, strict=True)}
