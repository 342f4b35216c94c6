"""What the programs share that search a query window by window with another project's fingerprints."""

import csv
import sys
from collections.abc import Callable, Iterable
from concurrent.futures import Executor
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

_COLUMNS = ("query_id", "reference_id", "query_begin", "query_end", "reference_begin", "reference_end", "score")

Row = tuple[int, np.ndarray, float]  # a track's number, the four times of `_COLUMNS` in seconds, and a score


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


def run_program(
    fingerprint: Callable[[str], np.ndarray],
    search: Callable[[str, str], list[Row]],
    executor: Callable[[int], Executor],
) -> None:
    """Run the command line `INDEX THREADS REFERENCE_LIST`, which indexes. With `QUERY_LIST OUTPUT` too, it matches.

    `search` takes the index and a query. The index holds `values`, which are all the tracks' fingerprints end to end,
    and where each `starts`.
    """
    index_file, threads, reference_list, *others = sys.argv[1:]
    references = _listed_paths(reference_list)
    with executor(int(threads)) as pool:
        if not others:
            tracks = list(pool.map(fingerprint, references))
            np.savez(index_file, values=np.concatenate(tracks), starts=np.cumsum([0, *map(len, tracks[:-1])]))
            return
        queries = _listed_paths(others[0])
        results = zip(queries, pool.map(partial(search, index_file), queries), strict=True)
        rows = [
            [query, references[n], *times_s.round(2), score] for query, found in results for n, times_s, score in found
        ]
    with Path(others[1]).open("w", encoding="utf-8", errors="surrogateescape", newline="") as file:
        csv.writer(file).writerows([_COLUMNS, *rows])


def _listed_paths(list_file: str) -> list[str]:
    return Path(list_file).read_text("utf-8", "surrogateescape").splitlines()
