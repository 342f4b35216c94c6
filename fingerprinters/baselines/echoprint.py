"""`echoprint`: hashes of the intervals between onsets, searched as documents (Ellis, Whitman and Porter, 2011).

The signal is whitened and split into 8 bands, in each of which about one onset a second is found.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from itertools import combinations
from typing import ClassVar

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.linalg import solve_toeplitz

from fingerprinters.alignment import best_run, offset_change_s, spanning, strongest_first
from fingerprinters.fingerprint import Fingerprint
from fingerprinters.index import Index
from fingerprinters.interface import Fingerprinter, Segment
from fingerprinters.signals.compiling import compiled

RATE_HZ = 11025
BANDS = 8
STEP = 32  # samples between two values of a band's magnitude
STEPS_A_SECOND = RATE_HZ / STEP

_POLES = 40
_BLOCK = 344 * STEP  # a second, to the nearest step below
_SMOOTHING_BLOCKS = 8
_TAPS = 128
_BAND_HOP = 8
_SMOOTHING = np.hanning(7)[1:-1].astype(np.float32)
_OVERSHOOT = 1.05
_TARGET_STEPS = STEPS_A_SECOND
_DEAD_STEPS = 44  # a stronger peak this soon after an onset replaces it
_DECAY_BOUNDS_STEPS = (0.05 * STEPS_A_SECOND, 30 * STEPS_A_SECOND)
_FIRST_DECAY_STEPS = 2.2 * STEPS_A_SECOND  # near where most music settles, so that a short query starts right
_ADAPTATION = 0.1  # change of the decay time, for an interval that misses the target by the target's length
_SILENCE = 1e-6


def _filter_bank() -> np.ndarray:
    """Return taps × (8 real, 8 imaginary): a low-pass of half a band's width, moved to each band's middle."""
    taps = np.arange(_TAPS) - (_TAPS - 1) / 2
    low_pass = np.sinc(taps / (4 * BANDS) * 2) * np.hanning(_TAPS)
    carriers = np.exp(1j * np.pi * np.outer(taps, np.arange(BANDS) + 0.5) / BANDS) * low_pass[:, None] / low_pass.sum()
    return np.hstack([carriers.real, carriers.imag]).astype(np.float32)


_BANK = _filter_bank()


def whitened(samples: np.ndarray) -> Iterator[np.ndarray]:
    """Yield the samples in blocks, through the inverse of an LPC filter fitted to the last eight seconds or so."""
    smoothed = np.zeros(_POLES + 1)
    history = np.zeros(_POLES, np.float32)
    for start in range(0, len(samples), _BLOCK):
        block = samples[start : start + _BLOCK]
        padded = np.concatenate([history, block])
        smoothed += (np.correlate(np.pad(block, (0, _POLES)), block, "valid") - smoothed) / _SMOOTHING_BLOCKS
        column = np.r_[smoothed[0] * (1 + 1e-5) + 1e-9, smoothed[1:-1]]  # keeps the equations solvable
        inverse = np.r_[1, -solve_toeplitz(column, smoothed[1:], check_finite=False)].astype(np.float32)
        yield np.convolve(padded, inverse, "valid")
        history = padded[-_POLES:]


def band_magnitudes(samples: np.ndarray) -> np.ndarray:
    """Return magnitudes of shape (bands, steps)."""
    powers = np.zeros((BANDS, len(samples) // STEP + len(_SMOOTHING)), np.float32)
    history, done = np.zeros(_TAPS - _BAND_HOP, np.float32), 0
    for block in whitened(samples):
        padded = np.concatenate([history, block])
        if steps := len(block) // STEP:
            windows = sliding_window_view(padded, _TAPS)[::_BAND_HOP][: steps * STEP // _BAND_HOP]
            parts = np.square(np.ascontiguousarray(windows) @ _BANK).reshape(steps, -1, BANDS)
            powers[:, done : done + steps] = parts.sum(axis=1).T
        history, done = padded[-len(history) :], done + steps
    for band in powers:
        band[:] = np.sqrt(np.convolve(band, _SMOOTHING, "same"))
    return powers


@compiled()
def onset_steps(magnitudes: np.ndarray) -> np.ndarray:
    """Return the steps at which one band passes its threshold.

    That decays faster when onsets are too rare, and slower when they are too frequent.
    """
    onsets = np.empty(len(magnitudes) // _DEAD_STEPS + 1, np.int64)
    count, threshold, decay_steps = 0, 0.0, _FIRST_DECAY_STEPS
    for step, magnitude in enumerate(magnitudes):
        threshold *= 1 - 1 / decay_steps
        if magnitude <= threshold or magnitude < _SILENCE:
            continue
        interval = step - onsets[count - 1] if count else _TARGET_STEPS
        if interval >= _DEAD_STEPS:
            count += 1
            decay_steps *= np.exp(_ADAPTATION * max(-4.0, 1 - interval / _TARGET_STEPS))
            decay_steps = min(max(decay_steps, _DECAY_BOUNDS_STEPS[0]), _DECAY_BOUNDS_STEPS[1])
        onsets[count - 1], threshold = step, _OVERSHOOT * magnitude
    return onsets[:count]


_STEPS_IN_UNIT = 8
UNIT_S = _STEPS_IN_UNIT / STEPS_A_SECOND  # 23.2 ms
_SUCCESSORS = 4
_INTERVAL_BITS = 12
_DOCUMENT_STEP = round(30 / UNIT_S)  # documents are twice this long
_WHOLE_QUERY_S = 61  # a query up to this long is also asked in one piece, as in the paper
_MAX_POSTINGS = 20_000
_BUCKET_UNITS = 2
_OCCURRENCE_SHARE = 0.15  # a copy that falls between our time steps keeps only a fifth of its hashes
_PLACES_IN_DOCUMENT = 8  # where every occurrence is wanted
_HITS_A_SECOND_FOR_RANGE = 1.0


@dataclass(frozen=True)
class Echoprint(Fingerprinter):
    sample_rate_hz: ClassVar[int] = RATE_HZ
    search_parameters: ClassVar[tuple[str, ...]] = ("documents", "min_score", "min_share", "min_lead", "window_s")
    low_thresholds: ClassVar[Mapping[str, float]] = {"min_share": 0.05, "min_lead": 1.5}

    documents: int = 15  # how many are re-scored
    min_score: float = 32.0
    min_share: float = 0.1  # of the hashes asked for; unrelated music with the same steady beat gets a few percent
    min_lead: float = 2.0  # the best track's score over the next track's
    window_s: float = 12.0

    def __post_init__(self) -> None:
        self.require("documents", 1)
        self.require("min_score", 1)
        self.require("min_share", 0, 1)
        self.require("min_lead", 1)
        self.require("window_s", 3)

    def fingerprint(self, samples: np.ndarray) -> Fingerprint:
        hashes, frames = [], []
        for band, magnitudes in enumerate(band_magnitudes(samples)):
            units = onset_steps(magnitudes) / _STEPS_IN_UNIT
            for second, third in combinations(range(1, _SUCCESSORS + 1), 2):
                first = np.arange(max(0, len(units) - third))
                intervals = np.rint(
                    [units[first + second] - units[first], units[first + third] - units[first + second]]
                )
                earlier, later = np.minimum(intervals, 2**_INTERVAL_BITS - 1).astype(np.uint32)
                hashes.append((band << _INTERVAL_BITS | earlier) << _INTERVAL_BITS | later)
                frames.append(np.rint(units[first]).astype(np.int64))
        order = np.argsort(np.concatenate(frames), kind="stable")
        return Fingerprint(np.concatenate(hashes)[order], np.concatenate(frames)[order])

    def search(self, query: Fingerprint, index: Index) -> list[Segment]:
        return strongest_first(self._stretches(query, index, every_occurrence=False))

    def occurrences(self, query: Fingerprint, index: Index) -> list[Segment]:
        return strongest_first(self._stretches(query, index, every_occurrence=True), _OCCURRENCE_SHARE)

    def _winner(self, places: list[Segment], needed: float) -> list[Segment]:
        """Return the best track's place, if it has the score that is needed and leads the next track."""
        tracks = _best_by_track(places)
        needed = max([needed, *(self.min_lead * runner_up.score for runner_up in tracks[1:2])])
        return [track for track in tracks[:1] if track.score >= needed]

    def _stretches(self, query: Fingerprint, index: Index, every_occurrence: bool) -> list[Segment]:
        if not len(query.frames):
            return []
        end, window = int(query.frames[-1]) + 1, round(self.window_s / UNIT_S)
        pieces = [(begin, begin + window) for begin in range(0, max(1, end - window // 2), window // 3)]
        if window < end <= _WHOLE_QUERY_S / UNIT_S:
            pieces.insert(0, (0, end))
        found: list[Segment] = []
        for piece in pieces:
            asked = int(np.diff(np.searchsorted(query.frames, piece))[0])
            places = self._places(query, index, *piece, _PLACES_IN_DOCUMENT if every_occurrence else 1)
            needed = max(self.min_score, self.min_share * asked)
            if every_occurrence:  # copies tie, so none can lead
                accepted = [place for place in places if place.score >= needed]
            else:
                accepted = self._winner(places, needed)
            for segment in accepted:
                _merge_into(found, segment)
        return found

    def rank(self, query: Fingerprint, index: Index) -> list[Segment]:
        return _best_by_track(self._places(query, index, 0, 2**32, 1))

    def _places(self, query: Fingerprint, index: Index, begin: int, end: int, count: int) -> list[Segment]:
        """Return the best `count` offsets in each of the top documents, for the hashes between two frames."""
        piece = slice(*np.searchsorted(query.frames, [begin, end]))
        hashes, frames = query.hashes[piece], query.frames[piece]
        hits = index.lookup(hashes, _MAX_POSTINGS)
        # Every posting lies in two documents: the one that begins in its half minute, and the one before.
        later = hits.tracks << 24 | hits.frames // _DOCUMENT_STEP
        documents = np.concatenate([later, np.where(hits.frames < _DOCUMENT_STEP, later, later - 1)])
        terms = np.sort(documents * len(hashes) + np.tile(hits.rows, 2))
        names, term_counts = np.unique(terms[np.diff(terms, prepend=-1) > 0] // max(1, len(hashes)), return_counts=True)
        places: list[Segment] = []
        for document in names[np.argsort(-term_counts, kind="stable")[: self.documents]]:
            inside = np.flatnonzero((later == document) | (later == document + 1))
            while len(inside) and len(places) < count * (1 + self.documents):
                rows = hits.rows[inside]
                place = _rescored(index.track_ids[document >> 24], hashes[rows], frames[rows], hits.frames[inside])
                places.append(place)
                if count == 1 or place.score < self.min_score:
                    break
                offset = (place.reference_end_s - place.query_end_s) / UNIT_S
                inside = inside[np.abs(hits.frames[inside] - frames[rows] - offset) > 2 * _BUCKET_UNITS]
        return places


def _best_by_track(places: list[Segment]) -> list[Segment]:
    by_track: dict[str, Segment] = {}
    for place in places:
        if place.score > getattr(by_track.get(place.reference_id), "score", 0):
            by_track[place.reference_id] = place
    return sorted(by_track.values(), key=lambda segment: -segment.score)


def _rescored(reference_id: str, hashes: np.ndarray, query_frames: np.ndarray, frames: np.ndarray) -> Segment:
    """Return a segment scored by the two fullest buckets of offsets, over where the fullest one's hits are dense."""
    offsets = frames - query_frames
    # A hash counts once in a bucket, or any two tracks with the same steady beat would match.
    votes = np.unique(offsets // _BUCKET_UNITS << 32 | hashes)
    buckets, counts = np.unique(votes >> 32, return_counts=True)
    offset = np.median(offsets[offsets // _BUCKET_UNITS == buckets[np.argmax(counts)]])
    aligned = np.flatnonzero(np.abs(offsets - offset) <= 1.5)
    aligned = aligned[np.argsort(query_frames[aligned], kind="stable")]
    times_s = query_frames[aligned] * UNIT_S
    margins = np.ones(2 * len(aligned) - 1)
    margins[1::2] = -np.diff(times_s) * _HITS_A_SECOND_FOR_RANGE
    first, last = best_run(margins)
    run = aligned[(first + 1) // 2 : (last + 1) // 2]
    lengths = (hashes[run] >> _INTERVAL_BITS) % 2**_INTERVAL_BITS + hashes[run] % 2**_INTERVAL_BITS
    begin_s, end_s = float(query_frames[run[0]] * UNIT_S), float((query_frames[run] + lengths).max() * UNIT_S)
    offset_s, score = float(offset * UNIT_S), int(np.sort(counts)[-2:].sum())
    return Segment(reference_id, max(0, begin_s + offset_s), end_s + offset_s, begin_s, end_s, score)


def _merge_into(found: list[Segment], segment: Segment) -> None:
    """Add a window's segment, or extend a recent one that has the same track and offset."""
    for place in reversed(range(max(0, len(found) - 8), len(found))):
        other = found[place]
        is_aligned = other.reference_id == segment.reference_id and abs(offset_change_s(other, segment)) < 0.1
        if is_aligned and segment.query_begin_s < other.query_end_s + 8:
            first = min(other, segment, key=lambda piece: piece.query_begin_s)
            last = max(other, segment, key=lambda piece: piece.query_end_s)
            found[place] = spanning(first, last, max(other.score, segment.score))
            return
    found.append(segment)
