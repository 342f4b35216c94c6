"""The nearest of many bit strings, by counting the bits that differ."""

from typing import Any

import numpy as np
from numba.extending import intrinsic

from fingerprinters.signals.compiling import compiled

_BLOCK_ROWS = 512  # stays in the processor's first cache while all the queries pass over it


@intrinsic
def _count_ones(_: Any, word: Any) -> Any:
    return word(word), lambda _, builder, __, arguments: builder.ctpop(arguments[0])


@compiled()
def nearest_bits(
    queries: np.ndarray, rows: np.ndarray, first: int, excluded: tuple[int, int], best: np.ndarray
) -> None:
    """Update each query's heap in `best`, whose entries are distance << 40 | row number, with the worst first.

    Queries and rows are 64-bit words. The rows are numbered from `first`; those in the `excluded` range are left out.
    """
    words = rows.shape[1]
    block, distances = np.zeros((words, _BLOCK_ROWS), np.uint64), np.empty(_BLOCK_ROWS, np.uint64)
    for start in range(0, len(rows), _BLOCK_ROWS):
        count = min(_BLOCK_ROWS, len(rows) - start)
        for row in range(count):  # turned on its side, so that the counting runs on vectors
            for word in range(words):
                block[word, row] = rows[start + row, word]
        for number in range(len(queries)):
            distances[:] = 0
            for word in range(words):
                own, column = queries[number, word], block[word]
                for row in range(_BLOCK_ROWS):
                    distances[row] += _count_ones(own ^ column[row])
            heap = best[number]
            limit = np.uint64(heap[0] >> 40)
            for group in range(0, count, 32):
                near = 0
                for row in range(32):
                    near += distances[np.uint64(group + row)] < limit
                for row in range(group, min(count, group + 32) if near else group):
                    if distances[row] < limit and not excluded[0] <= first + start + row < excluded[1]:
                        replace_worst(heap, np.int64(distances[row]) << 40 | first + start + row)
                        limit = np.uint64(heap[0] >> 40)


@compiled()
def replace_worst(heap: np.ndarray, entry: Any) -> None:
    """Put an entry in the place of a heap's first, which is its largest, and restore the heap."""
    place = 0
    while 2 * place + 1 < len(heap):
        child = 2 * place + 1
        if child + 1 < len(heap) and heap[child + 1] > heap[child]:
            child += 1
        if heap[child] <= entry:
            break
        heap[place], place = heap[child], child
    heap[place] = entry


def empty_heaps(queries: int, count: int) -> np.ndarray:
    return np.full((queries, count), np.iinfo(np.int64).max)


def row_numbers(heaps: np.ndarray) -> np.ndarray:
    """Return each heap's row numbers, nearest first, and -1 where there were too few rows."""
    entries = np.sort(heaps, axis=1)
    return np.where(entries == np.iinfo(np.int64).max, -1, entries & 2**40 - 1)
