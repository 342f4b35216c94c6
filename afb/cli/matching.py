"""`afb index`, `afb match` and `afb convert`, which lead to a matches file."""

from pathlib import Path

import afb
from afb.cli.options import CommandLine
from afb.cli.output import exit_status, summarise
from afb.errors import AfbError, counted
from afb.formats.track_lists import write_track_list
from afb.runtime.files import DASH


def run_index(command: CommandLine) -> int:
    """Fingerprint reference tracks into a new index, add them to an existing one, or keep it up to date."""
    from afb.api.index import indexed_tracks

    command.declare(afb.index, remove="--remove ID...")
    command.add_argument("--list", action="store_true", help="Print the tracks as a track list, and change nothing.")
    options = command.options
    if options.list:
        command.refuse_given(command.given.keys() - {"list", "index_dir"}, "does not go with --list")
        write_track_list(DASH, indexed_tracks(Path(options.index_dir)))
        return 0
    if not (options.tracks or options.sync or options.remove or options.verify):
        raise AfbError("no tracks are named. Name folders, audio files or track lists; see `afb index --help`.")
    made = command.call(afb.index)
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


def run_match(command: CommandLine) -> int:
    """Find the indexed tracks in queries, with the system that built the index."""
    command.declare(afb.match, leave_out=["system"])
    found = command.call(afb.match)
    segments, queries = counted(found.segment_count, "segment"), counted(found.query_count, "query", "queries")
    summarise(command.options.matches_file, f"{segments} in {queries} ({found.duration_s / 60:,.1f} minutes)")
    return exit_status(found.skipped)


def run_convert(command: CommandLine) -> int:
    """Turn the output of audfprint, Panako, Olaf, BAF or a MIREX matcher into a matches file."""
    command.declare(afb.convert, output="FILE", format="--from")
    match_count = command.call(afb.convert)
    summarise(command.options.matches_file, counted(match_count, "match", "matches"))
    return 0
