"""`afb index`, `afb match` and `afb convert`, which lead to a matches file."""

from pathlib import Path

import afb
from afb.cli.options import Options, Parser
from afb.cli.output import exit_status, summarise
from afb.errors import AfbError, counted, notices
from afb.runtime.files import DASH

_DEFAULT_OUTPUT = {"matches_file": "matches.csv"}


def add_index_arguments(parser: Parser) -> None:
    parser.declare(afb.index, remove="--remove ID...")
    parser.add_argument("--list", action="store_true", help="Print the tracks as a track list, and change nothing.")
    parser.add_scheduler()


def run_index(parser: Parser, options: Options) -> int:
    """Fingerprint reference tracks into a new index, add them to an existing one, or keep it up to date."""
    if options.pop("list"):
        return _list_index(parser, options)
    if not (options["tracks"] or options.keys() & {"sync", "remove", "verify"}):
        raise AfbError("no tracks are named. Name folders, audio files or track lists; see `afb index --help`.")
    made = afb.index(**options)
    others = {"renamed": made.renamed_count, "changed": made.changed_count, "removed": made.removed_count}
    changes = [f"{made.added_count:,} new"]
    changes += [f"{count:,} {what}" for what, count in others.items() if count or "sync" in options]
    if made.retagged_count:
        changes.append(f"{made.retagged_count:,} retagged")
    print(
        f"{made.index_dir}: {made.system} index of {counted(made.track_count, 'track')} ({', '.join(changes)}), "
        f"{made.duration_s / 60:,.1f} minutes, {made.size_bytes / 1e6:,.1f} MB"
    )
    return exit_status(made.skipped)


def _list_index(parser: Parser, options: Options) -> int:
    from afb.api.index import indexed_tracks
    from afb.formats.track_lists import write_track_list

    unused = ["sync", "remove", "fresh", "verify", "system", "audio_stream"]
    parser.refuse_given(options, unused, "does not go with --list")
    if options["tracks"] or "parameters" in options:
        notices.warning("--list prints the whole index as it is, and indexes nothing.")
    write_track_list(DASH, indexed_tracks(Path(options.get("index_dir", "index"))))
    return 0


def add_match_arguments(parser: Parser) -> None:
    parser.declare(afb.match, leave_out=["system"], fallbacks=_DEFAULT_OUTPUT, queries="QUERIES")
    parser.add_scheduler()


def run_match(parser: Parser, options: Options) -> int:
    """Find the indexed tracks in queries, with the system that built the index."""
    found = afb.match(**options)
    summarise(
        options["matches_file"],
        f"{counted(found.segment_count, 'segment')} in "
        f"{counted(found.query_count, 'query', 'queries')} ({found.duration_s / 60:,.1f} minutes)",
    )
    return exit_status(found.skipped)


def add_convert_arguments(parser: Parser) -> None:
    from afb.formats.tools.detection import FORMATS

    parser.declare(afb.convert, fallbacks=_DEFAULT_OUTPUT, choices={"format": FORMATS}, output="FILE", format="--from")


def run_convert(parser: Parser, options: Options) -> int:
    """Turn the output of audfprint, Panako, Olaf, BAF or a MIREX matcher into a matches file."""
    match_count = afb.convert(**options)
    summarise(options["matches_file"], counted(match_count, "match", "matches"))
    return 0
