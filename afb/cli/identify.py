"""`afb identify`. Its output is laid out in `answers.py`."""

import io
import sys
from pathlib import Path

from afb.api.identify import identify
from afb.cli.answers import FORMATS, PLAY_FORMATS, Printer
from afb.cli.options import CommandLine
from afb.cli.output import exit_status
from afb.corpus.finding import find_queries
from afb.corpus.tracks import AudioFile
from afb.errors import AfbError, counted
from afb.logs.moments import Moment, as_datetime, parse_start, zone_named
from afb.logs.schedule import stated_starts
from afb.runtime.files import as_paths, is_stream, path_to_text
from afb.systems.searching.starts import check_can_share_a_start, stored_starts


def run_identify(command: CommandLine) -> int:
    """Say which tracks are in clips, recordings or live streams."""
    only_in_python = ("on_found", "on_playing", "keep_segments", "sample_rate_hz")
    command.declare(identify, leave_out=[*only_in_python, "scheduler"], queries="QUERY")
    command.declared["queries"].help = "Audio files, folders, track lists, pipes, or - for standard input."
    about_formats = "json has an object a line. afb reads the last four as annotations."
    command.add_argument("--format", choices=FORMATS, default="text", help=about_formats)
    options, format = command.options, command.options.format
    if options.started and format in PLAY_FORMATS:
        raise AfbError(f"--format {format} counts from the recording's start, so it has no --started. Use csv.")
    queries = as_paths(options.queries)
    files = find_queries(queries, options.audio_stream)
    if format in ("labels", "tracklist") and len(files) > 1:
        kind = "label file" if format == "labels" else format
        raise AfbError(f"a {kind} is of one recording. Name one, or use --format csv.")
    if format != "text" and isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(encoding="utf-8", errors="backslashreplace")
    starts = _stated_starts(options.started or [], queries, files)
    if format not in PLAY_FORMATS:
        starts |= stored_starts([file for file in files if file.id not in starts], zone_named(options.timezone))
    options.started = {query_id: as_datetime(start) for query_id, start in starts.items()}
    printer = Printer(format, starts, pipe_count=sum(is_stream(file.path) for file in files))
    result = command.call(
        identify, queries=files, on_found=printer.show, on_playing=printer.announce, keep_segments=False
    )
    file_names = {file.id: file.id + path_to_text(file.path.suffix) for file in files}
    length_s = _length_s(files[0]) if format == "tracklist" else None
    printer.finish({query_id: file_names[query_id] for query_id in result.segments}, length_s)
    return exit_status(result.skipped)


def _length_s(file: AudioFile) -> float | None:
    from afb.audio.io.extent import length_s

    return None if is_stream(file.path) else length_s(file.path, file.audio_stream)


def _stated_starts(texts: list[str], arguments: list[Path], files: list[AudioFile]) -> dict[str, Moment]:
    """Return the starts that --started gives, by query ID. Those without names follow the order of `arguments`."""
    if not texts or any("=" in text for text in texts):
        return stated_starts(texts, {file.id for file in files})
    times = [parse_start(text, "--started") for text in texts]
    if len({bool(time.date_text) for time in times}) > 1:
        raise AfbError("only some of the starts have a date. Give every --started one, or none.")
    if len(times) == 1:
        check_can_share_a_start(files)
        return {file.id: times[0] for file in files}
    ids = [[file.id for file in files if file.path.absolute().is_relative_to(path.absolute())] for path in arguments]
    if not len(times) == len(files) == len(arguments) or any(len(named) != 1 for named in ids):
        raise AfbError(
            f"there are {len(times)} starts for {counted(len(files), 'query', 'queries')}. Give --started NAME=TIME "
            "once for each, or name each file by itself, in the order of the starts."
        )
    return {query_id: start for (query_id,), start in zip(ids, times, strict=True)}
