"""`afb identify`. Its output is laid out in `answers.py`."""

import io
import sys
from argparse import Namespace
from pathlib import Path

from afb.api.identify import identify
from afb.cli.answers import FORMATS, PLAY_FORMATS, Printer
from afb.cli.options import Parser, add_shared, take
from afb.cli.output import exit_status
from afb.corpus.finding import find_queries
from afb.corpus.tracks import AudioFile
from afb.errors import AfbError, counted
from afb.logs.moments import Moment, start_of, zone_named
from afb.logs.recordings import stated_starts
from afb.runtime.files import is_stream, path_to_text
from afb.systems.searching.starts import check_can_share_a_start, datetime_of, own_starts


def add_identify_arguments(parser: Parser) -> None:
    add = parser.add_argument
    add("queries", nargs="+", type=Path, metavar="QUERY", help="audio files, folders, pipes, or - for standard input")
    add_shared(parser, "--index", help="default: index")
    add_shared(parser, "--references", action="extend", type=Path, help="compare with these instead")
    add("--system", metavar="NAME", help="for --references (default: triad)")
    add("--format", choices=FORMATS, help="json has an object a line; afb reads the last four as annotations")
    add("--json", action="store_true", help="the same as --format json")
    add(
        "--started",
        action="append",
        default=[],
        metavar="[NAME=]TIME",
        help="when a query began, as 14:00 or 2026-03-01T14:00, if its name does not say: print times of day",
    )
    add("--timezone", metavar="ZONE", help="of times of day, such as Europe/Berlin (default: this machine's)")
    add("--reopen", action="store_true", help="when the writer of a named pipe ends, wait for another")
    add_shared(parser, "--all", "--set", "--audio-stream", "--threads")


def run_identify(options: Namespace) -> int:
    """Say which tracks are in clips, recordings or live streams."""
    format = _chosen_format(take(options, "format"), take(options, "json"))
    if options.started and format in PLAY_FORMATS:
        raise AfbError(f"--format {format} counts from the recording's start, so it has no --started. Use csv.")
    queries = take(options, "queries")
    files = find_queries(queries, options.audio_stream)
    if format in ("labels", "tracklist") and len(files) > 1:
        kind = "label file" if format == "labels" else format
        raise AfbError(f"a {kind} is of one recording. Name one, or use --format csv.")
    if format != "text" and isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(encoding="utf-8", errors="backslashreplace")
    starts = _stated_starts(options.started, queries, files)
    if format not in PLAY_FORMATS:
        starts |= own_starts([file for file in files if file.id not in starts], zone_named(options.timezone))
    options.started = {query_id: datetime_of(start) for query_id, start in starts.items()}
    printer = Printer(format, starts, pipe_count=sum(is_stream(file.path) for file in files))
    result = identify(files, on_found=printer.show, on_playing=printer.announce, keep_segments=False, **vars(options))
    file_names = {file.id: file.id + path_to_text(file.path.suffix) for file in files}
    length_s = _length_s(files[0]) if format == "tracklist" else None
    printer.finish({query_id: file_names[query_id] for query_id in result.segments}, length_s)
    return exit_status(result.skipped)


def _chosen_format(format: str | None, wants_json: bool) -> str:
    if wants_json and format not in (None, "json"):
        raise AfbError(f"--json and --format {format} ask for two formats. Give one of them.")
    return "json" if wants_json else format or "text"


def _length_s(file: AudioFile) -> float | None:
    from afb.audio.io.extent import length_s

    return None if is_stream(file.path) else length_s(file.path, file.audio_stream)


def _stated_starts(texts: list[str], arguments: list[Path], files: list[AudioFile]) -> dict[str, Moment]:
    """Return the starts that --started gives, by query ID. Those without names follow the order of `arguments`."""
    if not texts or any("=" in text for text in texts):
        return stated_starts(texts, {file.id for file in files})
    times = [start_of(text, "--started") for text in texts]
    if len({bool(time.date_text) for time in times}) > 1:
        raise AfbError("only some of the starts have a date. Give every --started one, or none.")
    if len(times) == 1:
        check_can_share_a_start(files)
        return {file.id: times[0] for file in files}
    ids = [[file.id for file in files if file.path.absolute().is_relative_to(path.absolute())] for path in arguments]
    if not len(times) == len(files) == len(arguments) or any(len(own) != 1 for own in ids):
        raise AfbError(
            f"there are {len(times)} starts for {counted(len(files), 'query', 'queries')}. Give --started NAME=TIME "
            "once for each, or name each file by itself, in the order of the starts."
        )
    return {query_id: start for (query_id,), start in zip(ids, times, strict=True)}
