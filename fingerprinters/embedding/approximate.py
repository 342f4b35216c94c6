"""Nearest neighbours through FAISS: short codes propose rows, and the stored vectors choose among them."""

from importlib.util import find_spec
from typing import Any

import numpy as np

from fingerprinters.embedding.neighbours import closest_among
from fingerprinters.embedding.store import Store, Whitening
from fingerprinters.fingerprint import FingerprinterError

LARGE_INDEX_ROWS = 250_000
PROPOSED_FOR_EACH = 8
PROBED_SHARE = 1 / 4
_ROWS_A_LIST = 1000
_MOST_CODES = 64  # of 4 bits, for a vector
_TRAINING_ROWS_A_LIST = 40


def is_wanted(method: str, store: Store) -> bool:
    if method == "approximate" and not find_spec("faiss"):
        raise FingerprinterError('method=approximate needs FAISS. Install it: pip install "afb[faiss]".')
    # Counting bits is as fast already.
    return method == "approximate" or (
        method == "auto" and len(store) >= LARGE_INDEX_ROWS and not store.holds_bits and bool(find_spec("faiss"))
    )


class Approximation:
    def __init__(self, index: Any, store: Store, whitening: Whitening | None) -> None:
        import faiss

        self._index, self._store, self._whitening = index, store, whitening
        lists = faiss.extract_index_ivf(index)
        lists.nprobe = max(min(lists.nlist, 16), round(PROBED_SHARE * lists.nlist))

    @staticmethod
    def built(store: Store, whitening: Whitening | None) -> "Approximation":
        import faiss

        lists, codes = max(1, len(store) // _ROWS_A_LIST), min(_MOST_CODES, -(-store.dimensions // 2))
        rotated = codes * -(-store.dimensions // codes)  # a random rotation gives each code an equal part
        layout = f"RR{rotated},IVF{lists},PQ{codes}x4fs"
        index = faiss.index_factory(store.dimensions, layout, faiss.METRIC_INNER_PRODUCT)
        faiss.extract_index_ivf(index).cp.niter = 8
        faiss.extract_index_ivf(index).cp.min_points_per_centroid = 1
        sample = store.rows(np.linspace(0, len(store) - 1, max(1000, _TRAINING_ROWS_A_LIST * lists)).astype(np.int64))
        index.train(whitening(sample) if whitening else sample)
        for _, rows in store.blocks():
            index.add(whitening(rows) if whitening else rows)
        return Approximation(index, store, whitening)

    @staticmethod
    def of_bytes(data: np.ndarray, store: Store, whitening: Whitening | None) -> "Approximation":
        import faiss

        return Approximation(faiss.deserialize_index(np.array(data)), store, whitening)

    def as_bytes(self) -> np.ndarray:
        import faiss

        return faiss.serialize_index(self._index)

    def nearest(self, queries: np.ndarray, count: int, excluded: tuple[int, int]) -> np.ndarray:
        wanted = PROPOSED_FOR_EACH * count + min(1000, excluded[1] - excluded[0])
        numbers = self._index.search(np.ascontiguousarray(queries, np.float32), wanted)[1]
        numbers[(numbers >= excluded[0]) & (numbers < excluded[1])] = -1
        return closest_among(self._store, queries, numbers, count, self._whitening)
