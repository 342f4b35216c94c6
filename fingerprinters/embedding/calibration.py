"""Measure the scores that chance reaches with one embedder and one index, and keep them with that index.

Decoys, which are stretches of the index's tracks, are sought among the other tracks, where any match is false. Some
have duplicates or remixes there, so only the middle of their scores is trusted, and the rare level is a multiple of it.

Where most tracks have other versions, even the middle is too high. So stretches are also sought in small samples of the
index, which seldom hold a version, and chance is taken to be at most a little above what it is there.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from fingerprinters.embedding.fitting import Fit, Fitter, whitened_correlation
from fingerprinters.embedding.neighbours import ApproximateSearch, uses_faiss
from fingerprinters.embedding.searching import FEW_TRACKS, VectorIndex, measure_lead
from fingerprinters.embedding.vectors import Query, Store, Whitening

DECOYS = 48
DECOY_S = 20
# For seven unlike embedders, an hour of unknown music reached 1.3 to 2.1 times the decoys' median.
CORRELATION_MULTIPLE = 2.3
_LEAST_CORRELATION = 0.45  # in a few minutes of music, the decoys find too little to go by
LONGEST_CLIP_WINDOWS = 12
CLIP_WINDOWS = (1, 4, 10)  # the lengths at which a clip's lead is calibrated
LEAD_MULTIPLE = 5.0  # leads fall off exponentially, so about one in a hundred passes this multiple of their median
FEW_TRACKS_MULTIPLE = 3.0  # a handful of tracks says less about chance, and a clip's lead is then its cosine
_LEAST_WHITENED_LEAD = 0.8  # whitening pushes a handful of tracks apart, and unknown music lies between them
_SAMPLES = 4
_SAMPLED_PART = 32  # a sample holds one in this many tracks
_MOST_SAMPLED_TRACKS = 64
_MOST_GROWTH = 1.3  # with unlike embedders, chance in 91 tracks was 1.1 to 1.2 times that in a tenth of them
_CLIPS_IN_DECOY = 3
_NEIGHBOURS = 20
_COPY_SHARE = 0.17  # a copy whose windows fall between ours keeps about 0.3, and chance reaches 0.05


class ChanceLevels(NamedTuple):
    """The whitened correlation of a segment, and the leads of a clip, that unknown music seldom passes."""

    correlation: float
    leads: Sequence[float]  # at each of `CLIP_WINDOWS`; an index of afb 0.2.0 has the first two

    def lead(self, duration_s: float, window_s: float) -> float:
        lengths = CLIP_WINDOWS[: len(self.leads)]
        return float(np.interp(np.log(duration_s / window_s), np.log(lengths), self.leads))


def _draw_samples(store: Store) -> list[Store]:
    """Return small samples of the index. Their tracks lie far apart in it, where versions and albums lie together."""
    count = len(store.track_ids)
    stride = count // min(_MOST_SAMPLED_TRACKS, max(FEW_TRACKS + 1, count // _SAMPLED_PART))
    firsts = range(0, stride, -(-stride // _SAMPLES)) if stride > 1 else ()
    return [store.subset(range(first, count, stride)) for first in firsts]


def _medians(vector_indexes: Sequence[VectorIndex], decoy_count: int) -> tuple[float, np.ndarray]:
    """Return the median of the decoys' best scores, and that of their clips' leads at each of `CLIP_WINDOWS`."""
    scores, leads = [], []
    for vector_index in vector_indexes:
        track_count = len(vector_index.store.track_ids)
        for decoy, excluded_track in _decoys(vector_index.store, decoy_count):
            other_tracks = replace(vector_index, excluded_track=excluded_track)
            fitter = other_tracks.fitter(decoy)
            fits = other_tracks.fits(fitter, _NEIGHBOURS)
            copies = {fit.alignment.track for fit in fits if excluded_track is not None and _is_copy(fit, fitter)}
            scores.append(max((fit.score for fit in fits if fit.alignment.track not in copies), default=0))
            clips = [clip for windows in CLIP_WINDOWS for clip in _clips(fitter.query, windows, vector_index.window_s)]
            rankings = other_tracks.ranked(clips, _NEIGHBOURS)
            leads.append(np.reshape([measure_lead(ranks, track_count) for ranks in rankings], (len(CLIP_WINDOWS), -1)))
    return _median(np.array(scores)), np.array([_median(row) for row in np.concatenate(leads, axis=1)])


def _is_copy(found: Fit, fitter: Fitter) -> bool:
    """Say whether a decoy has found a copy of its track, by what it would score against itself.

    In a small library, most tracks may have one.
    """
    vectors = fitter.query.vectors[found.first : found.last]
    windows = (len(vectors) - 1) * fitter.store.hop_s / fitter.window_s
    is_long = 3 * len(vectors) >= len(fitter.query.vectors)
    return is_long and found.score > _COPY_SHARE * whitened_correlation(vectors, vectors, windows)


def _median(scores: np.ndarray) -> float:
    """Return the median without the zeros of silence, or without any score a level that only a clean copy passes."""
    return float(np.median(scores[scores > 1e-6])) if (scores > 1e-6).any() else 0.5


def _decoys(store: Store, most: int) -> Iterator[tuple[Query, int | None]]:
    """Yield each decoy with the track to leave out. A track that is alone is sought in itself, backwards."""
    length, is_alone = max(8, round(DECOY_S / store.hop_s)), len(store.track_ids) == 1
    count = min(most, -(-2 * len(store) // length))
    for number in np.linspace(0, len(store), count, endpoint=False).astype(np.int64):
        track = int(store.locate(number)[0])
        begin, end = store.track_starts[track : track + 2].tolist()
        first = max(0, min(int(number), end - length) - begin)
        vectors = store.track(track, first, min(end - begin, first + length))
        query = Query(vectors[::-1].copy() if is_alone else vectors, store.hop_s, 0, len(vectors) * store.hop_s)
        yield query, None if is_alone else track


def _clips(decoy: Query, windows: int, window_s: float) -> Iterator[Query]:
    length = min(len(decoy.vectors), 1 + round((windows - 1) * window_s / decoy.hop_s))
    for first in np.linspace(0, len(decoy.vectors) - length, _CLIPS_IN_DECOY).astype(np.int64):
        yield Query(decoy.vectors[first : first + length], decoy.hop_s, 0, windows * window_s)


def derive(store: Store, window_s: float, whiten: bool, method: str) -> dict[str, np.ndarray]:
    """Return the arrays that are kept with an index: its whitening, its FAISS index and its levels of chance."""
    whitening = store.fitted_whitening(window_s) if whiten else None
    derived = whitening._asdict() if whitening else {}
    if approximation := ApproximateSearch(store, whitening) if uses_faiss(method, store) else None:
        derived["faiss"] = approximation.serialise()
    correlation, leads = _medians([VectorIndex(store, window_s, whitening, approximation)], DECOYS)
    if samples := [
        VectorIndex(sample, window_s, whitening and sample.whitening_by(whitening.mean, whitening.matrix))
        for sample in _draw_samples(store)
    ]:
        sampled_correlation, sampled_leads = _medians(samples, DECOYS // len(samples))
        correlation = min(correlation, _MOST_GROWTH * sampled_correlation)
        leads = np.minimum(leads, _MOST_GROWTH * sampled_leads)
    are_few = len(store.track_ids) < FEW_TRACKS
    correlation *= FEW_TRACKS_MULTIPLE if are_few else CORRELATION_MULTIPLE
    leads = leads * (FEW_TRACKS_MULTIPLE if are_few else LEAD_MULTIPLE)
    leads = np.maximum(_LEAST_WHITENED_LEAD if are_few and whitening else 0, leads)
    return derived | {"chance": np.r_[max(_LEAST_CORRELATION, correlation), leads]}


def opened(
    store: Store, derived: Mapping[str, np.ndarray], window_s: float, method: str
) -> tuple[VectorIndex, ChanceLevels]:
    """Return what a search needs, from the arrays that `derive` gave."""
    whitening = Whitening(*(derived[name] for name in Whitening._fields)) if "matrix" in derived else None
    approximation = ApproximateSearch(store, whitening, derived.get("faiss")) if uses_faiss(method, store) else None
    correlation, *leads = derived["chance"].tolist()
    return VectorIndex(store, window_s, whitening, approximation), ChanceLevels(correlation, leads)
