"""Turn hash hits into segments, for systems that assume the query plays at the reference's speed."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from fingerprinters.fingerprint import Fingerprint
from fingerprinters.index import Index
from fingerprinters.interface import OCCURRENCE_SHARE, Segment

# Hashes that occur this often in an index say little, and would flood the alignment.
_MAX_POSTINGS = 2000
_HASHES_AT_ONCE = 4096
_MAX_JOIN_S = 5.5  # two recordings may sound together this long
# Two pieces are one stretch if their offsets agree this well, or drift apart no faster than this, up to a limit.
_SAME_OFFSET_S = 0.06
_MAX_DRIFT = 0.08
_MAX_SLIP_S = 0.4
_MAX_PAUSE_S = 2.0  # rows any closer would overlap once they are rounded to whole seconds
_NEAR_END_S = 1.5


def aligned_segments(
    query: Fingerprint, index: Index, frame_s: float, min_score: float, max_gap_s: float = 3.0
) -> list[Segment]:
    """Return the stretches where many frames of the query hit one track at one offset; the best for each time.

    Args:
        query: Its hashes and their frames.
        index: An index of fingerprints of the same kind.
        frame_s: The time from one frame to the next.
        min_score: The least number of frames with a hit.
        max_gap_s: A longer time without a hit ends a stretch.

    Example:
        >>> def search(self, query, index):
        ...     return aligned_segments(query, index, frame_s=0.032, min_score=10)
    """
    return strongest_first(aligned_runs(query, index, frame_s, min_score, max_gap_s))


def aligned_runs(
    query: Fingerprint,
    index: Index,
    frame_s: float,
    min_score: float,
    max_gap_s: float,
    max_postings: int = _MAX_POSTINGS,
    best_only: bool = False,
) -> Iterator[Segment]:
    """Yield all such stretches, even those that cover the same time; or only the best of each track."""
    max_gap = max_gap_s / frame_s
    runs = np.concatenate([np.empty((0, 5), np.int64), *_runs_in_blocks(query, index, max_gap, max_postings)])
    tracks, offsets, firsts, lasts, counts = runs[np.lexsort(runs.T[2::-1])].T
    starts = _run_starts(tracks, offsets, firsts, lasts, max_gap)
    if not len(starts):
        return
    counts, lasts = np.add.reduceat(counts, starts), np.maximum.reduceat(lasts, starts)
    chosen = np.flatnonzero(counts >= min_score)
    if best_only:
        chosen = chosen[np.argsort(-counts[chosen], kind="stable")]
        chosen = chosen[np.unique(tracks[starts[chosen]], return_index=True)[1]]
    for run in chosen:
        start = starts[run]
        offset_s = float(offsets[start] + 0.5) * frame_s
        begin_s, end_s = float(firsts[start]) * frame_s, float(lasts[run] + 1) * frame_s
        reference_id = index.track_ids[tracks[start]]
        yield Segment(reference_id, max(0, begin_s + offset_s), end_s + offset_s, begin_s, end_s, int(counts[run]))


def _run_starts(
    tracks: np.ndarray, offsets: np.ndarray, firsts: np.ndarray, lasts: np.ndarray, max_gap: float
) -> np.ndarray:
    breaks = (np.diff(tracks) != 0) | (np.diff(offsets) != 0) | (firsts[1:] - lasts[:-1] > max_gap)
    return np.flatnonzero(np.r_[True, breaks][: len(tracks)])


def _runs_in_blocks(query: Fingerprint, index: Index, max_gap: float, max_postings: int) -> Iterator[np.ndarray]:
    """Yield rows of track, offset, first frame, last frame and frames hit, in blocks that bound the memory."""
    order = np.argsort(query.frames, kind="stable")
    frames, hashes = np.asarray(query.frames, np.int64)[order], np.asarray(query.hashes)[order]
    edges = np.unique(np.r_[np.searchsorted(frames, frames[::_HASHES_AT_ONCE]), len(frames)])
    for begin, end in pairwise(edges):
        hits = index.lookup(hashes[begin:end], max_postings)
        if not len(hits.rows):
            continue
        at = frames[begin:end][hits.rows]
        offsets = hits.frames - at
        lowest, span = offsets.min() - 1, frames[end - 1] - frames[begin] + 1
        width = offsets.max() - lowest + 1
        cells = (hits.tracks * width + offsets - lowest) * span + at - frames[begin]
        # The two frame grids rarely coincide, so a hit also counts for the offset just below.
        cells = np.sort(np.concatenate([cells, cells - span]))
        lines, at = np.divmod(cells[np.r_[True, np.diff(cells) != 0]], span)
        starts = _run_starts(lines, lines, at, at, max_gap)
        counts = np.diff(np.r_[starts, len(at)])
        starts, counts = starts[counts > 1], counts[counts > 1]  # lone hits are chance, and are most of them
        tracks, offsets = np.divmod(lines[starts], width)
        at += frames[begin]
        yield np.stack([tracks, offsets + lowest, at[starts], at[starts + counts - 1], counts], axis=1)


def best_run(values: np.ndarray) -> tuple[int, int]:
    """Return the begin and end of the stretch with the largest sum."""
    sums = np.concatenate([[0], np.cumsum(values)])
    end = int(np.argmax(sums - np.minimum.accumulate(sums)))
    return int(np.argmin(sums[: end + 1])), end


def offset_change_s(earlier: Segment, later: Segment) -> float:
    """Return by how much the offset from query to reference is larger at the later one's end than at the earlier's."""
    return (later.reference_end_s - later.query_end_s) - (earlier.reference_end_s - earlier.query_end_s)


def spanning(first: Segment, last: Segment, score: float) -> Segment:
    """Return one segment from the beginning of the first to the end of the last."""
    return replace(first, reference_end_s=last.reference_end_s, query_end_s=last.query_end_s, score=score)


def strongest_first(segments: Iterable[Segment], occurrence_share: float | None = None) -> list[Segment]:
    """Return one segment for each stretch, in order of query time. Where segments overlap, the stronger is kept.

    With `occurrence_share`, other tracks stay too, and other places with that share of the best one's score a second.
    """
    share = occurrence_share or OCCURRENCE_SHARE.get()
    kept: list[Segment] = []
    for segment in sorted(
        _chained(segments), key=lambda s: (-s.score, s.query_begin_s, s.reference_id, s.reference_begin_s)
    ):
        if _is_occurrence(segment, kept, share) if share else _is_uncovered(segment, kept):
            kept.append(segment)
    return sorted(kept, key=lambda segment: (segment.query_begin_s, segment.reference_id))


def _overlap_s(first: Segment, second: Segment) -> float:
    return min(first.query_end_s, second.query_end_s) - max(first.query_begin_s, second.query_begin_s)


def _is_uncovered(segment: Segment, stronger: list[Segment]) -> bool:
    """Say whether the stronger segments overlap it by no more than a cross-fade from another track would."""
    length_s = segment.query_end_s - segment.query_begin_s
    covered_s = 0.0
    for other in stronger:
        shared_s = _overlap_s(segment, other)
        is_same_track = other.reference_id == segment.reference_id
        if shared_s > _MAX_JOIN_S or (is_same_track and shared_s > min(1, length_s / 4)):
            return False
        covered_s += max(0, shared_s)
    return covered_s < 0.8 * length_s


def _is_occurrence(segment: Segment, stronger: list[Segment], share: float) -> bool:
    """Say whether it is neither a stronger segment's place again, nor a faint likeness of that in its track."""
    length_s = max(1e-9, segment.query_end_s - segment.query_begin_s)
    for other in (other for other in stronger if other.reference_id == segment.reference_id):
        if _overlap_s(segment, other) > length_s / 2:
            slip_s = offset_change_s(other, segment)
            rate = other.score / max(1e-9, other.query_end_s - other.query_begin_s)
            if abs(slip_s) < _MAX_SLIP_S or segment.score / length_s < share * rate:
                return False
    return True


class _Chain(NamedTuple):
    whole: Segment
    last_piece: Segment


def _chained(segments: Iterable[Segment]) -> list[Segment]:
    """Join the pieces in which one stretch is found when a slight change of tempo makes its offset drift.

    A piece adds to the chain's score in proportion to the time that it adds.
    """
    chains: list[_Chain] = []
    latest: defaultdict[str, list[int]] = defaultdict(list)
    for piece in sorted(segments, key=lambda segment: (segment.query_begin_s, -segment.score)):
        places = latest[piece.reference_id]
        places[:] = [place for place in places if piece.query_begin_s - chains[place].whole.query_end_s < _MAX_PAUSE_S]
        place = next((place for place in places if _continues(chains[place].last_piece, piece)), None)
        if place is None:
            places.append(len(chains))
            chains.append(_Chain(piece, piece))
            continue
        whole, last = chains[place]
        new_s = max(0, piece.query_end_s - max(whole.query_end_s, piece.query_begin_s))
        added_score = piece.score * new_s / max(new_s, piece.query_end_s - piece.query_begin_s, 1e-9)
        before = whole
        whole = replace(whole, score=round(max(piece.score, whole.score + added_score), 2))
        if piece.query_end_s > whole.query_end_s:
            whole = spanning(whole, piece, whole.score)
            last = piece
        if piece.score > before.score:
            whole = replace(whole, extras=piece.extras)
        whole = _aligned_with(piece if piece.score > before.score else before, whole)
        chains[place] = _Chain(whole, last)
    return [chain.whole for chain in chains]


def _aligned_with(best: Segment, whole: Segment) -> Segment:
    """Return the chain with the best piece's offset at each end that this piece all but reaches.

    The offsets next to the true one match nearly as long, and would otherwise decide the ends.
    """
    if (early_s := best.query_begin_s - whole.query_begin_s) < _NEAR_END_S:
        whole = replace(whole, reference_begin_s=max(0, best.reference_begin_s - early_s))
    if (late_s := whole.query_end_s - best.query_end_s) < _NEAR_END_S:
        whole = replace(whole, reference_end_s=best.reference_end_s + late_s)
    return whole


def _continues(earlier: Segment, later: Segment) -> bool:
    slip_s = offset_change_s(earlier, later)
    apart_s = abs(later.query_begin_s + later.query_end_s - earlier.query_begin_s - earlier.query_end_s) / 2
    return abs(slip_s) < _SAME_OFFSET_S + min(_MAX_SLIP_S, _MAX_DRIFT * apart_s)
