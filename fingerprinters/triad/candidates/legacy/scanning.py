"""Compare a few seconds' sketches with every place in the index, to propose unshifted lines that no triple does."""

import numpy as np

from fingerprinters.index import Index
from fingerprinters.signals.hamming import nearest_runs
from fingerprinters.triad.candidates.legacy import sketches
from fingerprinters.triad.candidates.legacy.sketches import HOP_ROWS
from fingerprinters.triad.features.texture import FRAMES_IN_ROW

SHORTLIST_FACTOR = 3  # this many times as many places are taken by their bits, then compared with the exact vectors


def lines(
    detail: np.ndarray, begin: int, index: Index, compared: int, count: int, excluded_track: int
) -> tuple[np.ndarray, np.ndarray]:
    """Return the best `count`, as rows of a `Line`'s fields, and their agreement in standard deviations.

    The scan takes time in proportion to the number of sketches `compared` at each place.
    """
    detail = detail[::FRAMES_IN_ROW]
    hops = -(-len(detail) // HOP_ROWS)
    centres = np.minimum(np.arange(hops * HOP_ROWS), len(detail))
    runs = sketches.vectors(detail, centres).reshape(hops, HOP_ROWS, -1).swapaxes(0, 1)  # one for each phase
    powers = np.square(runs).sum(axis=2)
    parts = np.array_split(np.arange(hops), min(compared, hops))
    offsets = np.array([part[powers[:, part].sum(axis=0).argmax()] for part in parts])  # the best heard of each part
    words, found = sketches.signs(np.ascontiguousarray(runs[:, offsets])), [np.empty((0, 6))]
    for shard, first_track in index.shards():
        if sketches.ARRAY not in shard.track_arrays or not len(shard.track_arrays[sketches.ARRAY].rows):
            continue
        (stored, starts), own = shard.track_arrays[sketches.ARRAY], excluded_track - first_track
        excluded = tuple(starts[own : own + 2].tolist()) if 0 <= own < len(shard.track_ids) else (0, 0)
        phases, places = nearest_runs(words, offsets, stored, excluded, SHORTLIST_FACTOR * count)
        along = np.clip(places[:, None] + np.arange(hops), 0, len(stored) - 1)
        agreement = sketches.agreement(runs[phases], stored[along])
        best = agreement.argmax(axis=1)  # the line is fitted outward from where it holds best
        at = along[np.arange(len(places)), best]
        tracks = np.searchsorted(starts, at, "right") - 1
        query_frames = begin + FRAMES_IN_ROW * (best * HOP_ROWS + phases)
        reference_frames = FRAMES_IN_ROW * HOP_ROWS * (at - starts[tracks])
        sigmas = agreement.sum(axis=1) / np.sqrt(powers.sum(axis=1)[phases] + 1e-9)
        unshifted = np.broadcast_to([1, 0], (len(places), 2))
        found.append(np.column_stack([first_track + tracks, query_frames, reference_frames, unshifted, sigmas]))
    rows = np.concatenate(found)
    rows = rows[rows[:, 0] != excluded_track]
    rows = rows[np.argsort(-rows[:, 5], kind="stable")[:count]]
    return np.ascontiguousarray(rows[:, :5]), rows[:, 5]
