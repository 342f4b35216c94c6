"""`afb index`, `afb match` and `afb convert`, which lead to a matches file."""

from argparse import Namespace
from pathlib import Path

import afb
from afb.cli.options import Parser, add_shared, refuse_unused, take
from afb.cli.output import exit_status, summarise
from afb.errors import AfbError, counted, notices
from afb.runtime.files import DASH


def add_index_arguments(parser: Parser) -> None:
    from fingerprinters.registry import BUILT_IN, DEFAULT_SYSTEM

    add = parser.add_argument
    add_shared(parser, "tracks", nargs="*")
    add_shared(parser, "--index")
    add("--system", metavar="NAME", help=f"{', '.join(BUILT_IN)} or a plug-in (default: {DEFAULT_SYSTEM})")
    add("--sync", action="store_true", help="follow the folders: also update changed files, and remove deleted ones")
    add("--remove", nargs="+", action="extend", metavar="ID", help="take these tracks out")
    add("--verify", action="store_true", help="compare every byte with its checksum, to find damage on the disk")
    add("--list", action="store_true", help="print the indexed tracks as a track list, and change nothing")
    add_shared(parser, "--set", help="set one of the system's parameters")
    add_shared(parser, "--audio-stream")
    add_shared(parser, "--fresh", help="replace the index with one of just these tracks, all fingerprinted anew")
    add_shared(parser, "--resume", "--threads", "--scheduler")
    parser.take_defaults_from(afb.index)


def run_index(options: Namespace) -> int:
    """Fingerprint reference tracks into a new index, add them to an existing one, or keep it up to date."""
    if take(options, "list"):
        return _list_index(options)
    if not (options.tracks or options.sync or options.remove or options.verify):
        raise AfbError("no tracks are named. Name folders, audio files or track lists; see `afb index --help`.")
    made = afb.index(**vars(options))
    others = {"renamed": made.renamed_count, "changed": made.changed_count, "removed": made.removed_count}
    changes = [f"{made.added_count:,} new"]
    changes += [f"{count:,} {what}" for what, count in others.items() if count or options.sync]
    if made.retagged_count:
        changes.append(f"{made.retagged_count:,} retagged")
    print(
        f"{made.index_dir}: {made.system} index of {counted(made.track_count, 'track')} ({', '.join(changes)}), "
        f"{made.duration_s / 60:,.1f} minutes, {made.size_bytes / 1e6:,.1f} MB"
    )
    return exit_status(made.skipped)


def _list_index(options: Namespace) -> int:
    from afb.api.index import indexed_tracks
    from afb.formats.track_lists import write_track_list

    refuse_unused(options, ["sync", "remove", "fresh", "verify", "system", "audio_stream"], "does not go with --list")
    if options.tracks or options.parameters:
        notices.warning("--list prints the whole index as it is, and indexes nothing.")
    write_track_list(DASH, indexed_tracks(options.index_dir))
    return 0


def add_match_arguments(parser: Parser) -> None:
    add = parser.add_argument
    add(
        "queries",
        nargs="+",
        type=Path,
        metavar="QUERIES",
        help="folders, audio files, track lists, or - for standard input",
    )
    add_shared(parser, "--index")
    add("-o", "--output", type=Path, dest="matches_file", metavar="F", help="or - for standard output")
    add("--precise", action="store_true", help="write fractions of a second")
    add_shared(parser, "--overwrite", help="replace an existing matches file")
    add_shared(parser, "--all", "--set", "--audio-stream", "--fresh", "--resume", "--threads", "--scheduler")
    parser.take_defaults_from(afb.match)


def run_match(options: Namespace) -> int:
    """Find the indexed tracks in queries, with the system that built the index."""
    found = afb.match(**vars(options))
    summarise(
        options.matches_file,
        f"{counted(found.segment_count, 'segment')} in "
        f"{counted(found.query_count, 'query', 'queries')} ({found.duration_s / 60:,.1f} minutes)",
    )
    return exit_status(found.skipped)


def add_convert_arguments(parser: Parser) -> None:
    from afb.formats.tools.detection import FORMATS

    add = parser.add_argument
    add("output", type=Path, metavar="FILE", help="what the matcher wrote")
    add("-f", "--from", "--format", choices=FORMATS, dest="format", help="default: told from the content")
    add("-o", "--output", dest="matches_file", metavar="F")
    add_shared(parser, "--min-score")
    add("--best-row-only", action="store_true", help="keep only the best match of each query and reference")
    add_shared(parser, "--references", help="what was indexed, to turn paths into its IDs")
    add_shared(parser, "--queries", help="likewise; both matter where names repeat")
    add_shared(parser, "--overwrite", help="replace an existing matches file")
    parser.take_defaults_from(afb.convert)


def run_convert(options: Namespace) -> int:
    """Turn the output of audfprint, Panako, Olaf, BAF or a MIREX matcher into a matches file."""
    match_count = afb.convert(**vars(options))
    summarise(options.matches_file, counted(match_count, "match", "matches"))
    return 0
