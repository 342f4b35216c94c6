"""What is worked out from all of an index's vectors, once, and kept with it."""

from collections.abc import Mapping, Sequence

import numpy as np

from fingerprinters.embedding.approximate import Approximation, is_wanted
from fingerprinters.embedding.calibration import Chance, measured_chance, sampled_tracks
from fingerprinters.embedding.neighbours import whitened_lengths
from fingerprinters.embedding.searching import Space
from fingerprinters.embedding.store import Store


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
