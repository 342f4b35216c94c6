"""Queries that are named after their tracks, as MIREX's are: `pop.00074-snippet-10-20` is of `pop.00074`."""

from collections import defaultdict
from collections.abc import Collection

from afb.datasets.titles import words_of
from afb.errors import AfbError, counted, notices, some_of
from afb.formats.cues.cue import NAMESAKE_COLUMN
from afb.formats.file_names import Spelling
from afb.formats.table import ORIGIN_COLUMN, Table


def tracks_named(query_ids: Collection[str], track_ids: Collection[str]) -> dict[str, list[str]]:
    """For each query, the tracks with the longest name that its own begins with, word for word."""
    by_words = defaultdict(list)
    for track_id in sorted(track_ids):
        by_words[words_of(Spelling.of(track_id).stem)].append(track_id)
    named = {}
    for query_id in sorted(query_ids):
        words = words_of(Spelling.of(query_id).stem)
        beginnings = (words[:count] for count in range(len(words), 0, -1))
        named[query_id] = next((by_words[beginning] for beginning in beginnings if beginning in by_words), [])
    return named


def read(query_ids: Collection[str], track_ids: Collection[str], source: str) -> Table:
    named = tracks_named(query_ids, track_ids)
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
    columns = {
        "reference_id": ["".join(tracks) for tracks in named.values()],
        "query_id": list(named),
        NAMESAKE_COLUMN: [""] * len(named),
        ORIGIN_COLUMN: [f"the name {query_id}" for query_id in named],
    }
    return Table(source, dict(columns), range(len(named)), line_word="")
