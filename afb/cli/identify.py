"""Say which tracks are in a clip, a recording or a live stream. Nothing is written to disk."""

import json
from argparse import ArgumentParser, Namespace
from pathlib import Path

from afb.cli.common import add_all_option, add_settings_option, add_stream_option, exit_status, parse_settings
from afb.errors import notices
from afb.formats.matches import precise_times
from afb.formats.spans import RANGE_COLUMNS
from afb.systems.lookup.identifying import identify
from fingerprinters import Segment


def add_arguments(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("queries", nargs="+", type=Path, metavar="QUERY", help="audio files, folders, or - for standard input")
    add("--index", type=Path, metavar="DIR", help="default: index")
    add("--references", nargs="+", action="extend", type=Path, metavar="TRACKS", help="compare with these instead")
    add("--system", metavar="NAME", help="for --references (default: triad)")
    add("--json", action="store_true", help="print an object a line, with the columns of a matches file")
    add_all_option(parser)
    add_settings_option(parser, "change a search parameter, such as min_score")
    add_stream_option(parser)
    add("-T", "--threads", type=int, metavar="N", help="worker processes (default: every core)")


def run(options: Namespace) -> int:
    matched: set[str] = set()

    def show(query_id: str, segment: Segment) -> None:
        matched.add(query_id)
        print((_as_json if options.json else _as_text)(query_id, segment), flush=True)

    result = identify(
        options.queries,
        options.index,
        references=options.references,
        system=options.system,
        parameters=parse_settings(options.settings),
        all_occurrences=options.all_occurrences,
        on_found=show,
        on_playing=_announce,
        keep_segments=False,
        audio_stream=options.audio_stream,
        threads=options.threads,
    )
    for query_id in (name for name in result.segments if name not in matched):
        (notices.info if options.json else print)(f"{_printable(query_id)}: no match")
    return exit_status(result.skipped)


def _announce(_: str, segment: Segment) -> None:
    notices.info(f"playing since {_clock(segment.query_begin_s)}: {_printable(segment.reference_id)}")


def _as_json(query_id: str, segment: Segment) -> str:
    times = dict(zip(RANGE_COLUMNS, precise_times(segment.times_s), strict=True))
    extras = {name: value if abs(value) < float("inf") else None for name, value in segment.extras.items()}
    return json.dumps(
        {"reference_id": segment.reference_id, "query_id": query_id, **times, "score": segment.score, **extras}
    )


def _as_text(query_id: str, segment: Segment) -> str:
    details = [f"{_clock(segment.reference_begin_s)}-{_clock(segment.reference_end_s)}"]
    if "tempo" in segment.extras:
        details.append(f"tempo {segment.extras['tempo']:g}%")
    if "pitch" in segment.extras:
        details.append(f"pitch {segment.extras['pitch'] + 0:+g} cents")
    heard = f"{_printable(query_id)} {_clock(segment.query_begin_s)}-{_clock(segment.query_end_s)}"
    return f"{heard}: {_printable(segment.reference_id)} at {', '.join(details)}, score {segment.score:g}"


def _clock(time_s: float) -> str:
    minutes, hundredths = divmod(round(100 * max(0, time_s)), 6000)
    hours, minutes = divmod(minutes, 60)
    return f"{f'{hours}:{minutes:02d}' if hours else minutes}:{hundredths / 100:05.2f}"


def _printable(name: str) -> str:
    """A file's name may hold characters that would command the terminal."""
    return "".join(char if char.isprintable() else repr(char)[1:-1] for char in name)
