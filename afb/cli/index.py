"""Fingerprint reference tracks into a new index, add them to an existing one, or keep it up to date."""

from argparse import ArgumentParser, Namespace
from pathlib import Path

from afb.api.index import index, indexed_tracks
from afb.cli.common import (
    add_fresh_option,
    add_resume_option,
    add_settings_option,
    add_stream_option,
    add_worker_options,
    exit_status,
    parse_settings,
    refuse_unused,
)
from afb.errors import AfbError, counted, notices
from afb.formats.track_lists import write_track_list
from afb.runtime.files import DASH
from fingerprinters.registry import BUILT_IN, DEFAULT_SYSTEM


def add_arguments(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("tracks", nargs="*", type=Path, metavar="TRACKS", help="folders, audio files or track lists")
    add("--index", type=Path, default="index", metavar="DIR", help="default: %(default)s")
    add("--system", metavar="NAME", help=f"{', '.join(BUILT_IN)} or a plug-in (default: {DEFAULT_SYSTEM})")
    add("--sync", action="store_true", help="follow the folders: also update changed files, and remove deleted ones")
    add("--remove", nargs="+", action="extend", default=[], metavar="ID", help="take these tracks out")
    add("--verify", action="store_true", help="compare every byte with its checksum, to find damage on the disk")
    add("--list", action="store_true", help="print the indexed tracks as a track list, and change nothing")
    add_settings_option(parser, "set one of the system's parameters")
    add_stream_option(parser)
    add_fresh_option(parser, "replace the index with one of just these tracks, all fingerprinted anew")
    add_resume_option(parser)
    add_worker_options(parser)


def run(options: Namespace) -> int:
    if options.list:
        refuse_unused(
            options, ["sync", "remove", "fresh", "verify", "system", "audio_stream"], "does not go with --list"
        )
        if options.tracks or options.settings:
            notices.warning("--list prints the whole index as it is, and indexes nothing.")
        write_track_list(DASH, indexed_tracks(options.index))
        return 0
    if not (options.tracks or options.sync or options.remove or options.verify):
        raise AfbError("no tracks are named. Name folders, audio files or track lists; see `afb index --help`.")
    parameters = parse_settings(options.settings)
    made = index(
        options.tracks,
        options.index,
        system=options.system,
        parameters=parameters,
        audio_stream=options.audio_stream,
        sync=options.sync,
        remove=options.remove,
        fresh=options.fresh,
        resume=options.resume,
        verify=options.verify,
        threads=options.threads,
    )
    others = {"renamed": made.renamed_count, "changed": made.changed_count, "removed": made.removed_count}
    summary = "".join(f", {count:,} {what}" for what, count in others.items() if count or options.sync)
    summary += f", {made.retagged_count:,} retagged" if made.retagged_count else ""
    print(
        f"{made.index_dir}: {made.system} index of {counted(made.track_count, 'track')} "
        f"({made.added_count:,} new{summary}), "
        f"{made.duration_s / 60:,.1f} minutes, {made.size_bytes / 1e6:,.1f} MB"
    )
    return exit_status(made.skipped)
