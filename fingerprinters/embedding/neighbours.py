"""Find each query window's nearest rows: exactly, a block at a time, or approximately through FAISS."""

from importlib.util import find_spec
from typing import Any

import numpy as np
from numba.extending import intrinsic

from fingerprinters.embedding.vectors import Store, Whitening, stored, whitened
from fingerprinters.fingerprint import FingerprinterError
from fingerprinters.signals.compiling import compiled

_QUERIES_AT_ONCE = 256
_SCREENED_FOR_EACH = 4  # the query's own signs find this many times the rows wanted, and its floats choose among them
_BLOCK_ROWS = 512  # stays in the processor's first cache while all the queries pass over it
_STEPS = 2**21  # of a cosine, so that it fits in a heap's entry


def nearest(
    store: Store,
    queries: np.ndarray,
    count: int,
    excluded: tuple[int, int] = (0, 0),
    whitening: Whitening | None = None,
) -> np.ndarray:
    """Return row numbers of shape (queries, count), nearest first, with -1 for none.

    `excluded` is a range of rows. With the store's whitening, the queries must be whitened already.
    """
    if store.holds_bits and not whitening:
        heaps, words = _empty_heaps(len(queries), _SCREENED_FOR_EACH * count), stored(queries, "bits").view(np.uint64)
        for first, part in zip(store.part_starts, store.parts, strict=False):
            _nearest_bits(words, part.view(np.uint64), int(first), excluded, heaps)
        return _closest_among(store, queries, _row_numbers(heaps), count, None)
    heaps, offsets = _empty_heaps(len(queries), count), np.zeros(len(queries), np.float32)
    if whitening:  # moved to the query's side, so that the stored rows are used as they are
        queries = queries @ whitening.matrix.T
        offsets = queries @ whitening.mean
    for first, rows in store.blocks():
        scales = 1 / whitening.lengths[first : first + len(rows)] if whitening else np.ones(len(rows), np.float32)
        for begin in range(0, len(queries), _QUERIES_AT_ONCE):
            some = slice(begin, begin + _QUERIES_AT_ONCE)
            _keep_nearest(queries[some] @ rows.T, offsets[some], scales, first, excluded, heaps[some])
    return _row_numbers(heaps)


@compiled(fastmath=True)
def _keep_nearest(
    products: np.ndarray,
    offsets: np.ndarray,
    scales: np.ndarray,
    first: int,
    excluded: tuple[int, int],
    best: np.ndarray,
) -> None:
    """Update each query's heap in `best` from its dot products with a block of rows, numbered from `first`."""
    for number, heap in enumerate(best):
        limit, offset = np.float32(2 - (heap[0] >> 40) / _STEPS), offsets[number]
        for group in range(0, len(scales), 64):
            dots, group_scales, near = products[number, group : group + 64], scales[group : group + 64], 0
            for row in range(len(dots)):
                near += (dots[row] - offset) * group_scales[row] > limit
            for row in range(len(dots) if near else 0):
                cosine = (dots[row] - offset) * group_scales[row]
                if cosine > limit and not excluded[0] <= first + group + row < excluded[1]:
                    _replace_worst(heap, np.int64((2 - cosine) * _STEPS) << 40 | first + group + row)
                    limit = np.float32(2 - (heap[0] >> 40) / _STEPS)


@intrinsic
def _count_ones(_: Any, word: Any) -> Any:
    return word(word), lambda _, builder, __, arguments: builder.ctpop(arguments[0])


@compiled()
def _nearest_bits(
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
                        _replace_worst(heap, np.int64(distances[row]) << 40 | first + start + row)
                        limit = np.uint64(heap[0] >> 40)


@compiled()
def _replace_worst(heap: np.ndarray, entry: Any) -> None:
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


def _empty_heaps(queries: int, count: int) -> np.ndarray:
    return np.full((queries, count), np.iinfo(np.int64).max)


def _row_numbers(heaps: np.ndarray) -> np.ndarray:
    """Return each heap's row numbers, nearest first, and -1 where there were too few rows."""
    entries = np.sort(heaps, axis=1)
    return np.where(entries == np.iinfo(np.int64).max, -1, entries & 2**40 - 1)


def _closest_among(
    store: Store, queries: np.ndarray, candidates: np.ndarray, count: int, whitening: Whitening | None
) -> np.ndarray:
    """Return, for each query, the `count` of its candidate rows with the highest cosines."""
    chosen = []
    for query, numbers in zip(queries, candidates, strict=True):
        cosines = np.where(numbers < 0, -np.inf, whitened(store.rows(np.maximum(numbers, 0)), whitening) @ query)
        chosen.append(numbers[np.argsort(-cosines, kind="stable")[:count]])
    return np.array(chosen)


LARGE_INDEX_ROWS = 250_000
PROPOSED_FOR_EACH = 8
PROBED_SHARE = 1 / 4
_ROWS_A_LIST = 1000
_MOST_CODES = 64  # of 4 bits, for a vector
_TRAINING_ROWS_A_LIST = 40


def uses_faiss(method: str, store: Store) -> bool:
    if method == "approximate" and not find_spec("faiss"):
        raise FingerprinterError("method=approximate needs FAISS. Install it: pip install faiss-cpu.")
    # Counting bits is as fast already.
    return method == "approximate" or (
        method == "auto" and len(store) >= LARGE_INDEX_ROWS and not store.holds_bits and bool(find_spec("faiss"))
    )


class ApproximateSearch:
    """A FAISS index, whose short codes propose rows. The stored vectors then choose among them."""

    def __init__(self, store: Store, whitening: Whitening | None, serialised: np.ndarray | None = None) -> None:
        import faiss

        self._store, self._whitening = store, whitening
        if serialised is not None:
            self._index = faiss.deserialize_index(np.array(serialised))
        else:
            lists, codes = max(1, len(store) // _ROWS_A_LIST), min(_MOST_CODES, -(-store.dimensions // 2))
            rotated = codes * -(-store.dimensions // codes)  # a random rotation gives each code an equal part
            layout = f"RR{rotated},IVF{lists},PQ{codes}x4fs"
            self._index = faiss.index_factory(store.dimensions, layout, faiss.METRIC_INNER_PRODUCT)
            clustering = faiss.extract_index_ivf(self._index).cp
            clustering.niter, clustering.min_points_per_centroid = 8, 1
            sampled = np.linspace(0, len(store) - 1, max(1000, _TRAINING_ROWS_A_LIST * lists)).astype(np.int64)
            self._index.train(whitened(store.rows(sampled), whitening))
            for _, rows in store.blocks():
                self._index.add(whitened(rows, whitening))
        inverted = faiss.extract_index_ivf(self._index)
        inverted.nprobe = max(min(inverted.nlist, 16), round(PROBED_SHARE * inverted.nlist))

    def serialise(self) -> np.ndarray:
        import faiss

        return faiss.serialize_index(self._index)

    def nearest(self, queries: np.ndarray, count: int, excluded: tuple[int, int]) -> np.ndarray:
        begin, end = excluded
        wanted = PROPOSED_FOR_EACH * count + min(1000, end - begin)
        _, numbers = self._index.search(np.ascontiguousarray(queries, np.float32), wanted)
        numbers[(numbers >= begin) & (numbers < end)] = -1
        return _closest_among(self._store, queries, numbers, count, self._whitening)
