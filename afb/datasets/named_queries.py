"""Queries that are named after their tracks, as MIREX's are, and so need no annotations."""

from collections.abc import Collection

from afb.errors import AfbError, counted, notices, some_of
from afb.evaluation.pairs import grouped
from afb.formats.file_names import Spelling
from afb.formats.table import Table
from afb.logs.layouts import general_layout
from afb.logs.options import LogFile
from afb.logs.sheets import Sheet
from afb.logs.titles import name_words


def tracks_named(query_ids: Collection[str], track_ids: Collection[str]) -> dict[str, list[str]]:
    """Return, for each query, the tracks with the longest name that its own begins with, word for word."""
    by_words = grouped((name_words(Spelling.of(track_id).stem), track_id) for track_id in sorted(track_ids))
    named = {}
    for query_id in sorted(query_ids):
        words = name_words(Spelling.of(query_id).stem)
        beginnings = (words[:count] for count in range(len(words), 0, -1))
        named[query_id] = next((by_words[beginning] for beginning in beginnings if beginning in by_words), [])
    return named


def sheet_of_query_names(query_ids: Collection[str], track_ids: Collection[str], file: LogFile) -> Sheet:
    """Return the truth of queries that are named after their tracks, as MIREX's `pop.00074-snippet-10-20` is."""
    named, source = tracks_named(query_ids, track_ids), str(file.path)
    if not any(named.values()):
        raise AfbError(
            f"{source} holds no annotations, and no query's name begins with a reference's. Name the annotations "
            "with -a, and the tracks with --references."
        )
    for query_id, tracks in named.items():
        if len(tracks) > 1:
            raise AfbError(f"the query {query_id!r} could be of any of {some_of(tracks)}. Give annotations with -a.")
    notices.info(f"{source}: taking each query to be of the track whose name it begins with.")
    if nameless := [query_id for query_id, tracks in named.items() if not tracks]:
        count = counted(len(nameless), "query is", "queries are")
        notices.warning(f"{count} named after no reference, so any match there is false: {some_of(nameless)}.")
    columns = {"reference_id": ["".join(tracks) for tracks in named.values()], "query_id": list(named)}
    table = Table(source, dict(columns), range(1, len(named) + 1), line_word="query")
    roles = {"track_id": "reference_id"}
    return Sheet(file, table, general_layout(), "", roles, table.without_columns(columns), ["query_id"])
