"""What scores chance reaches, with this embedder and this index.

Stretches of the index's own tracks are sought among the other tracks, where whatever they find is false. Some of them
have duplicates or remixes there, so only the middle of their scores is trusted, and the rare level is a multiple of it.

Where most tracks have other versions, even the middle is too high. So stretches are also sought in small samples of the
index, which seldom hold a version, and chance is taken to be at most a little above what it is there.
"""

from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from fingerprinters.embedding.fitting import FEW_TRACKS, Fit, Follower, lead_of, shared_change
from fingerprinters.embedding.neighbours import Approximation, is_wanted, whitened_lengths
from fingerprinters.embedding.searching import Space
from fingerprinters.embedding.vectors import Query, Store

DECOYS, DECOY_S = 48, 20
# For seven unlike embedders, an hour of unknown music reached 1.3 to 2.1 times the decoys' median.
CHANGE_MULTIPLE = 2.3
_LEAST_CHANGE = 0.45  # in a few minutes of music, the decoys find too little to go by
LONGEST_CLIP_WINDOWS = 12
CLIP_WINDOWS = (1, 4, 10)  # the lengths at which a clip's lead is calibrated
LEAD_MULTIPLE = 5.0  # leads fall off exponentially, so about one in a hundred passes this multiple of their median
FEW_TRACKS_MULTIPLES = (3.0, 3.0)  # a handful of tracks says less about chance, and a clip's lead is then its cosine
_LEAST_WHITENED_LEAD = 0.8  # whitening pushes a handful of tracks apart, and unknown music lies between them
_SAMPLES, _SAMPLED_PART, _MOST_SAMPLED_TRACKS = 4, 32, 64
_MOST_GROWTH = 1.3  # with unlike embedders, chance in 91 tracks was 1.1 to 1.2 times that in a tenth of them
_CLIPS_IN_DECOY = 3
_NEIGHBOURS = 20
_COPY_SHARE = 0.17  # a copy whose windows fall between ours keeps about 0.3, and chance reaches 0.05


class Chance(NamedTuple):
    change: float
    leads: Sequence[float]  # at each of `CLIP_WINDOWS`; an index of afb 0.2.0 has the first two

    def lead(self, duration_s: float, window_s: float) -> float:
        lengths = CLIP_WINDOWS[: len(self.leads)]
        return float(np.interp(np.log(duration_s / window_s), np.log(lengths), self.leads))


def measured_chance(space: Space, samples: Sequence[Space]) -> Chance:
    track_count = len(space.store.track_ids)
    change, leads = _medians([space], DECOYS)
    if samples:
        sampled_change, sampled_leads = _medians(samples, DECOYS // len(samples))
        change = min(change, _MOST_GROWTH * sampled_change)
        leads = np.minimum(leads, _MOST_GROWTH * sampled_leads)
    multiples = FEW_TRACKS_MULTIPLES if track_count < FEW_TRACKS else (CHANGE_MULTIPLE, LEAD_MULTIPLE)
    least_lead = _LEAST_WHITENED_LEAD if track_count < FEW_TRACKS and space.whitening else 0
    return Chance(max(_LEAST_CHANGE, multiples[0] * change), np.maximum(least_lead, multiples[1] * leads).tolist())


def sampled_tracks(track_count: int) -> list[range]:
    """The tracks of each sample. They lie far apart in the index, where versions and albums lie together."""
    size = min(_MOST_SAMPLED_TRACKS, max(FEW_TRACKS + 1, track_count // _SAMPLED_PART))
    stride = track_count // size
    return (
        [range(first, track_count, stride) for first in range(0, stride, -(-stride // _SAMPLES))] if stride > 1 else []
    )


def _medians(spaces: Sequence[Space], decoy_count: int) -> tuple[float, np.ndarray]:
    """Of the decoys' best scores of change, and of their clips' leads at each length."""
    changes, leads = [], []
    for space in spaces:
        track_count = len(space.store.track_ids)
        for decoy, excluded_track in _decoys(space.store, decoy_count):
            follower = space.follower(decoy)
            fits = space.fits(follower, _NEIGHBOURS, excluded_track)
            copies = {fit.line.track for fit in fits if excluded_track is not None and _is_copy(fit, follower)}
            changes.append(max((fit.score for fit in fits if fit.line.track not in copies), default=0))
            clips = [clip for windows in CLIP_WINDOWS for clip in _clips(follower.query, windows, space.window_s)]
            rankings = space.ranked(clips, _NEIGHBOURS, True, excluded_track)
            leads.append(np.reshape([lead_of(ranking, track_count) for ranking in rankings], (len(CLIP_WINDOWS), -1)))
    return _median(np.array(changes)), np.array([_median(row) for row in np.concatenate(leads, axis=1)])


def _is_copy(found: Fit, follower: Follower) -> bool:
    """In a small library, most tracks may have one. It is told by what the decoy would score against itself."""
    own = follower.query.vectors[found.first : found.last]
    if 3 * len(own) < len(follower.query.vectors):
        return False
    return found.score > _COPY_SHARE * shared_change(own, own, (len(own) - 1) * follower.hop_s / follower.window_s)


def _median(scores: np.ndarray) -> float:
    """Silence scores nothing, and says nothing. Without any score, the level is one that only a clean copy passes."""
    return float(np.median(scores[scores > 1e-6])) if (scores > 1e-6).any() else 0.5


def _decoys(store: Store, most: int) -> Iterator[tuple[Query, int | None]]:
    """Each with the track to leave out. A track that is alone in the index is sought in itself, backwards."""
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
    derived: dict[str, np.ndarray] = {}
    if whiten:
        whitening = store.fitted_whitening(window_s)
        derived |= {**whitening._asdict(), "lengths": whitened_lengths(store, whitening)}
    space = Space(store, derived, window_s)
    if is_wanted(method, store):
        space.approximation = Approximation.built(store, space.whitening)
        derived["faiss"] = space.approximation.as_bytes()
    chance = measured_chance(space, [_sample(space, tracks) for tracks in sampled_tracks(len(store.track_ids))])
    return derived | {"chance": np.array([chance.change, *chance.leads])}


def _sample(space: Space, tracks: Sequence[int]) -> Space:
    store, whitening = space.store.of_tracks(tracks), space.whitening
    derived = {**whitening._asdict(), "lengths": whitened_lengths(store, whitening)} if whitening else {}
    return Space(store, derived, space.window_s)


def space_of(store: Store, derived: Mapping[str, np.ndarray], window_s: float, method: str) -> tuple[Space, Chance]:
    space = Space(store, derived, window_s)
    if is_wanted(method, store):
        space.approximation = (
            Approximation.of_bytes(derived["faiss"], store, space.whitening)
            if "faiss" in derived
            else Approximation.built(store, space.whitening)
        )
    return space, Chance(float(derived["chance"][0]), derived["chance"][1:].tolist())
