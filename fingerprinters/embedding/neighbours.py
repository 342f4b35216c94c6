"""Each query window's nearest rows, by comparing it with all of them, a block at a time."""

import numpy as np

from fingerprinters.embedding.store import Store, Whitening, stored
from fingerprinters.signals.compiling import compiled
from fingerprinters.signals.hamming import empty_heaps, nearest_bits, replace_worst, row_numbers

NOTHING = (0, 0)  # as a range of rows to leave out
_QUERIES_AT_ONCE = 256
_SCREENED_FOR_EACH = 4  # the query's own signs find this many times the rows wanted, and its floats choose among them
_STEPS = 2**21  # of a cosine, so that it fits in a heap's entry


def whitened_lengths(store: Store, whitening: Whitening) -> np.ndarray:
    """Of each row before it is brought to length 1; infinite for silence."""
    parts = [
        np.where(rows.any(axis=1), np.linalg.norm((rows - whitening.mean) @ whitening.matrix, axis=1) + 1e-20, np.inf)
        for _, rows in store.blocks()
    ]
    return np.concatenate(parts).astype(np.float32)


def nearest(
    store: Store,
    queries: np.ndarray,
    count: int,
    excluded: tuple[int, int] = NOTHING,
    whitened: tuple[Whitening, np.ndarray] | None = None,
) -> np.ndarray:
    """Row numbers, nearest first, and -1 for none. With a whitening and its lengths, the queries are whitened ones."""
    if store.holds_bits and not whitened:
        return _nearest_of_bits(store, queries, count, excluded)
    heaps, offsets = empty_heaps(len(queries), count), np.zeros(len(queries), np.float32)
    if whitened:  # moved to the query's side, so that the stored rows are used as they are
        queries = queries @ whitened[0].matrix.T
        offsets = queries @ whitened[0].mean
    for first, rows in store.blocks():
        scales = 1 / whitened[1][first : first + len(rows)] if whitened else np.ones(len(rows), np.float32)
        for begin in range(0, len(queries), _QUERIES_AT_ONCE):
            some = slice(begin, begin + _QUERIES_AT_ONCE)
            _keep_nearest(queries[some] @ rows.T, offsets[some], scales, first, excluded, heaps[some])
    return row_numbers(heaps)


@compiled(fastmath=True)
def _keep_nearest(
    products: np.ndarray,
    offsets: np.ndarray,
    scales: np.ndarray,
    first: int,
    excluded: tuple[int, int],
    best: np.ndarray,
) -> None:
    for number, heap in enumerate(best):
        limit, offset = np.float32(2 - (heap[0] >> 40) / _STEPS), offsets[number]
        for group in range(0, len(scales), 64):
            own, own_scales, near = products[number, group : group + 64], scales[group : group + 64], 0
            for row in range(len(own)):
                near += (own[row] - offset) * own_scales[row] > limit
            for row in range(len(own) if near else 0):
                cosine = (own[row] - offset) * own_scales[row]
                if cosine > limit and not excluded[0] <= first + group + row < excluded[1]:
                    replace_worst(heap, np.int64((2 - cosine) * _STEPS) << 40 | first + group + row)
                    limit = np.float32(2 - (heap[0] >> 40) / _STEPS)


def _nearest_of_bits(store: Store, queries: np.ndarray, count: int, excluded: tuple[int, int]) -> np.ndarray:
    heaps, words = empty_heaps(len(queries), _SCREENED_FOR_EACH * count), stored(queries, "bits").view(np.uint64)
    for first, part in zip(store.part_starts, store.parts, strict=False):
        nearest_bits(words, part.view(np.uint64), int(first), excluded, heaps)
    return closest_among(store, queries, row_numbers(heaps), count)


def closest_among(
    store: Store, queries: np.ndarray, candidates: np.ndarray, count: int, whitening: Whitening | None = None
) -> np.ndarray:
    chosen = []
    for query, numbers in zip(queries, candidates, strict=True):
        rows = store.rows(np.maximum(numbers, 0))
        cosines = np.where(numbers < 0, -np.inf, (whitening(rows) if whitening else rows) @ query)
        chosen.append(numbers[np.argsort(-cosines, kind="stable")[:count]])
    return np.array(chosen)
