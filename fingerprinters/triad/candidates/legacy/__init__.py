"""What only the tracks need that an earlier release indexed. They have no partials and no pairs.

afb 0.2.0 stored `sketches`, which are found by `scanning` them all. afb 0.1.0 stored triples and the texture alone.
"""

from dataclasses import dataclass, field, replace

import numpy as np

from fingerprinters.index import Index
from fingerprinters.signals.bands import detail_of
from fingerprinters.triad.candidates import screening
from fingerprinters.triad.candidates.legacy import scanning, sketches
from fingerprinters.triad.candidates.passes import Pass, Source, Triples
from fingerprinters.triad.features import partials, pauses, spectrum
from fingerprinters.triad.features.query import Query, as_bytes
from fingerprinters.triad.features.spectrum import MARGIN_FRAMES, frames_in
from fingerprinters.triad.features.triples import Zone

_UNSHIFTED_TRIPLES = Triples(
    window_s=7,
    step_s=3.5,
    max_postings=3e6,
    screened_lines=250,
    verified_lines=3,
    zones=(Zone(frames_in(0.07), frames_in(1.45), 9),),
    skips_explained=False,
)


@dataclass(frozen=True, kw_only=True)
class _Scan(Pass):
    compared_sketches: int
    # The query's fine structure, with held notes left in.
    detail: np.ndarray = field(default_factory=lambda: np.empty(0))

    def lines(self, query: Query, begin: int, end: int, source: Source) -> tuple[np.ndarray, np.ndarray]:
        view = query.in_pauses if self.in_pauses else query.plain
        count = int(self.screened_lines * max(1, self.effort(1, source)))
        detail = self.detail[begin:end] * view.trust[begin:end, None]
        lines, sigmas = scanning.lines(
            detail, begin, source.index, self.compared_sketches, count, source.excluded_track
        )
        return lines, (screening.screened(lines.copy(), view.texture, source.index) + sigmas) / 2


_SHORT_SCAN = _Scan(
    window_s=4, step_s=3, compared_sketches=6, screened_lines=30, verified_lines=3, skips_explained=False
)
_SCAN_IN_PAUSES = _Scan(window_s=10, step_s=5, compared_sketches=16, screened_lines=30, in_pauses=True)


def passes(query: Query, index: Index) -> list[Pass]:
    """Return the unshifted passes that this index's older tracks need, if it has any."""
    with_partials, with_sketches = _tracks_with(partials.ARRAY, index), _tracks_with(sketches.ARRAY, index)
    needed: list[Pass] = [_UNSHIFTED_TRIPLES] if with_partials + with_sketches < len(index.track_ids) else []
    if with_sketches:
        plain, in_pauses = _details(query.samples)
        needed += [replace(_SHORT_SCAN, detail=plain), replace(_SCAN_IN_PAUSES, detail=in_pauses)]
    return needed


def _tracks_with(name: str, index: Index) -> int:
    if (_tracks_with, name) not in index.memo:
        arrays = (shard.track_arrays[name] for shard, _ in index.shards() if name in shard.track_arrays)
        index.memo[_tracks_with, name] = sum(int(np.count_nonzero(np.diff(array.starts))) for array in arrays)
    return index.memo[_tracks_with, name]


def _details(samples: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    plain, in_pauses, inside = [], [], slice(MARGIN_FRAMES, -MARGIN_FRAMES)
    for block in spectrum.blocks(samples):
        detail, weights = pauses.detail_and_weights(block)
        plain.append(as_bytes(detail_of(block.bands[inside])))
        in_pauses.append(as_bytes((detail * weights)[inside]))
    return np.concatenate(plain), np.concatenate(in_pauses)
