"""A system that gives a vector for each window of audio. Its author writes `embed`, and the rest is here."""

import math
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from fingerprinters.embedding.vectors import PRECISIONS, Query, Store, as_fingerprint, stored, unit_rows
from fingerprinters.fingerprint import Fingerprint, FingerprinterError
from fingerprinters.index import Index
from fingerprinters.interface import Fingerprinter, Segment

if TYPE_CHECKING:  # it compiles code, which a program that only defines an embedder should not wait for
    from fingerprinters.embedding.calibration import ChanceLevels
    from fingerprinters.embedding.searching import Ranked, VectorIndex


METHODS = ("auto", "exact", "approximate")
_FINEST_DIVISION = 8
# Where every occurrence is wanted, a search takes this many times the neighbours, and this many alignments a span.
_OCCURRENCE_FACTOR = 4
_OCCURRENCE_ALIGNMENTS = 40
_MOST_ALIKE_SIGNS = 0.98  # the mean of a track's signs, which is 1 if all are positive
_SILENCE = 3e-5  # a window that stays below this is silent, whatever the model makes of it
_SHORTEST_CLIP_WINDOWS = 0.9  # chance is measured on whole windows, and a padded one is like any other padded one


def option_types(system: Any) -> dict[str, Any]:
    """Return the types of an embedder's parameters that need not be fields, by name; for other systems, none."""
    if not issubclass(system if isinstance(system, type) else type(system), Embedder):
        return {}
    return {name: kind for name, kind in Embedder.__annotations__.items() if name != "search_parameters"}


class Embedder(Fingerprinter):
    """Subclass this, set `sample_rate_hz`, `window_s` and `hop_s`, and write `embed`.

    The attributes below are parameters too: override them in your class, or set them with `--set`.

    Example:
        >>> @dataclass(frozen=True)
        ... class Mine(Embedder):
        ...     sample_rate_hz, window_s, hop_s = 8000, 1.0, 0.5
        ...
        ...     def embed(self, windows):
        ...         return model(windows)
    """

    window_s: float = 1.0
    hop_s: float = 0.5
    query_hop_s: float | None = None  # by default `hop_s`, divided further if the vectors change too fast for that
    batch_size: int = 64
    precision: str = "float32"  # of the stored vectors; also `float16`, or `bits` for their signs
    whiten: bool = True  # for finding segments; a ranking is always by the plain cosine
    neighbours: int = 20
    method: str = "auto"  # `exact`; or `approximate`, which `auto` chooses for a large index if FAISS is installed
    min_score: float = 1.0  # in units of what chance reaches

    _reference_lag_s = 0.0
    search_parameters: ClassVar[tuple[str, ...]] = ("query_hop_s", "batch_size", "neighbours", "method", "min_score")

    def embed(self, windows: np.ndarray) -> np.ndarray:
        """Return vectors of shape (count, dimensions), of any length, for float32 windows of shape (count, samples).

        Args:
            windows: Up to `batch_size` of them, each `window_s` long.
        """
        raise FingerprinterError(f"{type(self).__name__} lacks embed. Add it to the class, or else embed_track.")

    def embed_references(self, windows: np.ndarray) -> np.ndarray:
        """Return the references' vectors. Write this for a model that treats them differently from queries.

        Args:
            windows: As for `embed`.
        """
        return self.embed(windows)

    def embed_track(self, samples: np.ndarray, starts: np.ndarray, is_reference: bool) -> np.ndarray:
        """Write this instead of `embed`, for a model that normalises over a track or shares work between windows.

        Args:
            samples: All of a reference or a query, padded with silence so that it holds every window.
            starts: The first sample of each window. Return a vector for each.
            is_reference: Or else it is a query, which comes in pieces of ten minutes if it is longer.
        """
        embed = self.embed_references if is_reference else self.embed
        windows = sliding_window_view(samples, round(self.window_s * self.sample_rate_hz))
        batches = np.split(starts, range(self.batch_size, len(starts), self.batch_size))
        vectors = [_as_rows(embed(windows[batch]), len(batch)) for batch in batches]
        if len({batch.shape[1] for batch in vectors}) > 1:
            raise FingerprinterError("embed gave vectors of several lengths. Return rows that are always as long.")
        return np.concatenate(vectors)

    def check_options(self) -> None:
        if type(self).embed is Embedder.embed and type(self).embed_track is Embedder.embed_track:
            self.embed(np.empty(0))
        for name in ("window_s", "hop_s", "query_hop_s"):
            if getattr(self, name) is not None:
                self.require(name, 0.005, 600)
        for name in ("batch_size", "neighbours"):
            self.require(name, 1)
        for name, choices in (("precision", PRECISIONS), ("method", METHODS)):
            if getattr(self, name) not in choices:
                raise FingerprinterError(f"{name} is {getattr(self, name)!r}. Choose from {', '.join(choices)}.")

    def fingerprint(self, samples: np.ndarray) -> Fingerprint:
        return self.fingerprint_of(self._vectors(samples, self.hop_s, is_reference=True))

    def fingerprint_of(self, vectors: np.ndarray) -> Fingerprint:
        """Return the fingerprint of vectors that are made already, a row every `hop_s`."""
        signs = np.sign(vectors[vectors.any(axis=1)])
        if self.precision == "bits" and signs.size and abs(signs.mean()) > _MOST_ALIKE_SIGNS:
            raise FingerprinterError(
                "precision=bits keeps only the signs of the vectors, and nearly all of these have one sign. Subtract "
                "each dimension's usual value from them, or use precision=float16."
            )
        return as_fingerprint(stored(unit_rows(vectors), self.precision), vectors.shape[1])

    def analyse(self, samples: np.ndarray) -> Query:
        duration_s = len(samples) / self.sample_rate_hz
        query = self.query_of(self._vectors(samples, self.query_hop_s or self.hop_s), duration_s)
        while not self.query_hop_s and query.is_too_coarse(self.window_s) and query.ranked_step < _FINEST_DIVISION:
            between = self._vectors(samples, query.hop_s, first_s=query.hop_s / 2)
            query = query.interleaved(unit_rows(between), self.window_s)
        return query

    def query_of(self, vectors: np.ndarray, duration_s: float) -> Query:
        """Return the query of vectors that are made already, a row every `query_hop_s`, or else every `hop_s`."""
        hop_s = self.query_hop_s or self.hop_s
        return Query(unit_rows(vectors), hop_s, 0, duration_s, max(1, round(self.hop_s / hop_s)))

    def choices(self, query: Any, index: Index) -> dict[str, object]:
        """Return the values that it chose for this query, of the settings that were left open."""
        chosen: dict[str, object] = {} if self.query_hop_s else {"query_hop_s": getattr(query, "hop_s", self.hop_s)}
        if index.track_ids and self.method == "auto" and self.precision != "bits":  # bits are always counted exactly
            vector_index, _ = self._opened(index, None)
            chosen["method"] = "approximate" if vector_index.approximation else "exact"
        return chosen

    def _vectors(self, samples: np.ndarray, hop_s: float, first_s: float = 0, is_reference: bool = False) -> np.ndarray:
        """Return a vector for each window. If the first begins before the audio, the last ends as far after it."""
        rate_hz = self.sample_rate_hz
        length, first = round(self.window_s * rate_hz), round(first_s * rate_hz)
        overhang = max(0, -first)
        count = max(1, math.floor((len(samples) + overhang - first - length) / (hop_s * rate_hz) + 1e-6) + 1)
        starts = np.rint(np.arange(count) * hop_s * rate_hz).astype(np.int64) + first + overhang
        padding = overhang, max(0, starts[-1] + length - overhang - len(samples))
        samples = (np.pad(samples, padding) if any(padding) else samples).astype(np.float32, copy=False)
        vectors = _as_rows(self.embed_track(samples, starts, is_reference), count)
        is_loud = np.abs(samples) >= _SILENCE
        vectors[[not is_loud[start : start + length].any() for start in starts.tolist()]] = 0
        if not np.isfinite(vectors).all():
            raise FingerprinterError("embed gave NaN or infinity for a window that is not silent. Look for a log of 0.")
        return vectors

    def derive(self, index: Index) -> Mapping[str, np.ndarray]:
        """Return what depends on all the tracks, such as the level of chance. afb keeps it with an index on disk."""
        from fingerprinters.embedding.calibration import derive

        return derive(Store(index, self.hop_s), self.window_s, self.whiten, self.method)

    def _opened(self, index: Index, query: Query | None) -> "tuple[VectorIndex, ChanceLevels]":
        from fingerprinters.embedding.calibration import opened

        key = (self.window_s, self.hop_s, self.whiten, self.method)
        if key not in index.memo:
            derived = index.derived or self.derive(index)
            index.memo[key] = opened(Store(index, self.hop_s), derived, self.window_s, self.method)
        vector_index, chance = index.memo[key]
        if query and (dimensions := vector_index.store.dimensions) != query.vectors.shape[1]:
            raise FingerprinterError(
                f"the query's vectors have {query.vectors.shape[1]} dimensions, and the index's {dimensions}. Make "
                "both with the same model."
            )
        return vector_index, chance

    def search(self, query: Query, index: Index) -> list[Segment]:
        from fingerprinters.embedding.calibration import LONGEST_CLIP_WINDOWS
        from fingerprinters.embedding.searching import measure_lead
        from fingerprinters.embedding.segments import join_segments, selected

        if not index.track_ids or query.duration_s < _SHORTEST_CLIP_WINDOWS * self.window_s:
            return []
        vector_index, chance = self._opened(index, query)
        fitter = vector_index.fitter(query, self._reference_lag_s)
        fits = selected(vector_index.fits(fitter, self.neighbours), fitter, self.min_score * chance.correlation)
        segments = join_segments(fits, fitter, chance.correlation)
        if segments or query.duration_s > LONGEST_CLIP_WINDOWS * self.window_s:
            return segments
        (ranking,) = vector_index.ranked([fitter.query], self.neighbours)
        score = measure_lead(ranking, len(index.track_ids)) / chance.lead(query.duration_s, self.window_s)
        if ranking and score >= self.min_score:
            return [_whole_query(query, ranking[0], round(score, 2))]
        return []

    def occurrences(self, query: Query, index: Index) -> list[Segment]:
        from fingerprinters.embedding.segments import find_occurrences

        if not index.track_ids:
            return []
        vector_index, chance = self._opened(index, query)
        fitter = vector_index.fitter(query, self._reference_lag_s)
        fits = vector_index.fits(fitter, _OCCURRENCE_FACTOR * self.neighbours, in_span=_OCCURRENCE_ALIGNMENTS)
        return find_occurrences(fits, fitter, chance.correlation, self.min_score) or self.search(query, index)

    def rank(self, query: Query, index: Index) -> list[Segment]:
        """Return each track's best place for the whole query, scored by the mean cosine."""
        if not index.track_ids:
            return []
        vector_index, _ = self._opened(index, query)
        (ranking,) = vector_index.unwhitened().ranked([query.for_ranking()], self.neighbours)
        return [_whole_query(query, place, round(place.cosine, 5)) for place in ranking]


def _whole_query(query: Query, place: "Ranked", score: float) -> Segment:
    begin_s = max(0, -place.start_s)
    end_s = max(begin_s, query.duration_s)
    return Segment(place.reference_id, place.start_s + begin_s, place.start_s + end_s, begin_s, end_s, score)


def _as_rows(result: Any, window_count: int) -> np.ndarray:
    if hasattr(result, "detach"):  # a PyTorch tensor, perhaps on a GPU
        result = result.detach().cpu().float()
    vectors = np.array(result, np.float32)
    if vectors.ndim != 2 or len(vectors) != window_count or not vectors.size:
        raise FingerprinterError(
            f"embed gave the shape {vectors.shape} for {window_count} windows. Return one row for each window."
        )
    return vectors
