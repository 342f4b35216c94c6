"""Say which tracks are in clips, recordings or live streams."""

import io
import re
import sys
from argparse import ArgumentParser, Namespace
from datetime import date, datetime, time
from pathlib import Path

from afb.cli.answers import FORMATS, Printer
from afb.cli.common import add_all_option, add_settings_option, add_stream_option, exit_status, parse_settings
from afb.corpus.finding import find_queries
from afb.errors import AfbError, warnings_collected
from afb.files import is_stream, path_to_text
from afb.systems.lookup.identifying import identify


def add_arguments(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("queries", nargs="+", type=Path, metavar="QUERY", help="audio files, folders, pipes, or - for standard input")
    add("--index", type=Path, metavar="DIR", help="default: index")
    add("--references", nargs="+", action="extend", type=Path, metavar="TRACKS", help="compare with these instead")
    add("--system", metavar="NAME", help="for --references (default: triad)")
    add("--format", choices=FORMATS, help="json has an object a line; afb reads the last three as annotations")
    add("--json", action="store_true", help="the same as --format json")
    add("--started", metavar="TIME", help="when the audio began, as 14:00 or 2026-03-01T14:00: print times of day")
    add_all_option(parser)
    add_settings_option(parser, "change a search parameter, such as min_score")
    add_stream_option(parser)
    add("-T", "--threads", type=int, metavar="N", help="worker processes (default: every core)")


def run(options: Namespace) -> int:
    if options.json and options.format not in (None, "json"):
        raise AfbError(f"--json and --format {options.format} ask for two formats. Give one of them.")
    chosen = "json" if options.json else options.format or "text"
    started, has_dates = _start_of(options.started) if options.started else (None, True)
    file_names = _file_names(options, chosen) if chosen in ("cue", "labels") else {}
    if chosen != "text" and isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(encoding="utf-8", errors="backslashreplace")
    printer = Printer(chosen, bool(started), has_dates, names_stream=sum(map(is_stream, options.queries)) > 1)
    result = identify(
        options.queries,
        options.index,
        references=options.references,
        system=options.system,
        parameters=parse_settings(options.settings),
        all_occurrences=options.all_occurrences,
        on_found=printer.show,
        on_playing=printer.announce,
        keep_segments=False,
        started=started,
        audio_stream=options.audio_stream,
        threads=options.threads,
    )
    printer.finish({query_id: file_names.get(query_id, query_id) for query_id in result.segments})
    return exit_status(result.skipped)


def _start_of(text: str) -> tuple[datetime, bool]:
    """With whether it has a date."""
    try:
        if re.match(r"[0-9]{1,2}:", text):
            return datetime.combine(date(2000, 1, 1), time.fromisoformat(text if text[1] != ":" else f"0{text}")), False
        return datetime.fromisoformat(text), True
    except ValueError:
        raise AfbError(f"--started is {text!r}. Write it as 14:00, 14:00:30 or 2026-03-01T14:00.") from None


def _file_names(options: Namespace, chosen: str) -> dict[str, str]:
    if options.started:
        raise AfbError(f"--format {chosen} counts from the recording's start, so it has no --started. Use csv.")
    with warnings_collected([]):
        files = find_queries(options.queries, options.audio_stream)
    if chosen == "labels" and len(files) > 1:
        raise AfbError("a label file is of one recording. Name one, or use --format csv.")
    return {file.id: file.id + path_to_text(file.path.suffix) for file in files}
