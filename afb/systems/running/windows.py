"""What the programs share that search a query window by window with another project's fingerprints."""

import csv
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

_COLUMNS = ("query_id", "reference_id", "query_begin", "query_end", "reference_begin", "reference_end", "score")


class Hit(NamedTuple):
    """Query frames `begin` to `end` lie `offset` frames later in the references."""

    track: int
    offset: int
    begin: int
    end: int
    score: float


def joined(hits: Iterable[Hit]) -> list[Hit]:
    """Return the hits of successive windows, with one for those that overlap and agree on the place."""
    kept: list[Hit] = []
    for hit in hits:
        for number, earlier in enumerate(kept):
            if earlier.track == hit.track and abs(earlier.offset - hit.offset) <= 1 and hit.begin <= earlier.end:
                kept[number] = earlier._replace(end=max(earlier.end, hit.end), score=max(earlier.score, hit.score))
                break
        else:
            kept.append(hit)
    return kept


def listed_paths(list_file: str) -> list[str]:
    return Path(list_file).read_text("utf-8", "surrogateescape").splitlines()


def write_rows(output: str, rows: Iterable[Iterable[object]]) -> None:
    """Write a matches file whose rows have the order of `_COLUMNS`."""
    with Path(output).open("w", encoding="utf-8", errors="surrogateescape", newline="") as file:
        csv.writer(file).writerows([_COLUMNS, *rows])
