"""Lists of pairs of tracks that match each other, as `afb dedupe` writes them."""

from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

from afb.errors import AfbError
from afb.formats.spans import ID_COLUMNS, RANGE_COLUMNS
from afb.formats.table import TableKind, TableSource, read_table
from afb.formats.table_writing import write_table

PAIRS = TableKind("A list of pairs of tracks", ID_COLUMNS, (*RANGE_COLUMNS, "score", "kind", "offset_s"))
KINDS = ("duplicate", "similar")


class SimilarPair(NamedTuple):
    """Two tracks that match each other.

    `kind` is one of `KINDS`. A duplicate's sound comes `offset_s` later in the reference than in the query.
    """

    query_id: str
    reference_id: str
    kind: str
    shared_s: float | None
    offset_s: float | None = None


def write_similar_pairs(path: Path, similar_pairs: Iterable[SimilarPair]) -> None:
    write_table(path, SimilarPair._fields, similar_pairs)


def read_equivalents(source: TableSource) -> list[SimilarPair]:
    """Return the duplicates in a list of pairs. Without a `kind` column, every pair is one."""
    table = read_table(source, PAIRS)
    if "kind" not in table.columns and "reference_begin" in table.columns:
        raise AfbError(
            f"{table.source} is a matches file, which does not say which tracks are the same throughout. Give the "
            "pairs file that `afb dedupe --matches-file` makes of it."
        )
    kinds = table.words("kind")
    for row, kind in enumerate(kinds):
        if kind and kind not in KINDS:
            table.refuse(row, "kind", f"{kind!r} is neither {' nor '.join(KINDS)}. Correct it.")
    rows = zip(*map(table.identifiers, ("query_id", "reference_id")), kinds, table.numbers("offset_s"), strict=True)
    return [
        SimilarPair(query_id, reference_id, "duplicate", None, offset_s)
        for query_id, reference_id, kind, offset_s in rows
        if kind != "similar"
    ]
