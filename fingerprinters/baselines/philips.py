"""`philips`: 32 bits a frame from the signs of band energy differences (Haitsma and Kalker, 2002)."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from itertools import pairwise
from typing import ClassVar, NamedTuple

import numpy as np

from fingerprinters.alignment import best_run, strongest_first
from fingerprinters.fingerprint import Fingerprint
from fingerprinters.index import Index
from fingerprinters.interface import Fingerprinter, Segment
from fingerprinters.signals.spectra import frame_count, magnitudes

RATE_HZ = 5500
WINDOW = 2048
STEP = 64
BITS = 32
BLOCK_FRAMES = 256
_FRAME_S = STEP / RATE_HZ
_BAND_EDGES = np.ceil(np.geomspace(300, 2000, BITS + 2) * WINDOW / RATE_HZ).astype(int)
_SILENT_ENERGY = 1e-9  # -90 dB in all bands together
_SILENT = 0  # the word of a silent frame. It is never looked up, and agrees with nothing better than chance.
_MAX_POSTINGS = 500
_MAX_CANDIDATES = 2000  # for each block of the query, those hit most often
_EDGE_ERROR_RATE = 0.42  # a match lasts while its bit error rate stays below this, on balance
_FOLLOWED_FRAMES = 8 * BLOCK_FRAMES


class SubFingerprints(NamedTuple):
    words: np.ndarray
    weakest_bits: np.ndarray  # for each frame, bit numbers from the least reliable on


def _bit_errors(words: np.ndarray, others: np.ndarray) -> np.ndarray:
    return np.where((words == _SILENT) | (others == _SILENT), BITS // 2, np.bitwise_count(words ^ others))


@dataclass(frozen=True)
class Philips(Fingerprinter):
    sample_rate_hz: ClassVar[int] = RATE_HZ
    search_parameters: ClassVar[tuple[str, ...]] = ("toggled_bits", "max_bit_errors")
    low_thresholds: ClassVar[Mapping[str, float]] = {"max_bit_errors": 3482}  # halfway from the default to chance

    toggled_bits: int = 10
    # A block of 256 frames is accepted with fewer differing bits than this, of its 8,192.
    max_bit_errors: int = 2867

    def __post_init__(self) -> None:
        self.require("toggled_bits", 0, 14)
        self.require("max_bit_errors", 1, BLOCK_FRAMES * BITS // 2)

    def _sub_fingerprints(self, samples: np.ndarray, weak_bits: int) -> SubFingerprints:
        words, weakest = [np.empty(0, np.uint32)], [np.empty((0, weak_bits), np.uint8)]
        previous = np.zeros((0, BITS), np.float32)
        for spectra in magnitudes(samples, np.hamming(WINDOW), STEP, -1, frame_count(samples, STEP)):
            in_bands = np.square(spectra[:, _BAND_EDGES[0] : _BAND_EDGES[-1]])
            energies = np.add.reduceat(in_bands, _BAND_EDGES[:-1] - _BAND_EDGES[0], axis=1)
            slopes = np.concatenate([previous, energies[:, :-1] - energies[:, 1:]])
            changes, previous = np.diff(slopes, axis=0), slopes[-1:]
            is_silent = energies.sum(axis=1)[len(energies) - len(changes) :] < _SILENT_ENERGY
            packed = np.packbits(changes > 0, axis=1, bitorder="little").view("<u4")[:, 0]
            words.append(np.where(is_silent, np.uint32(_SILENT), packed))
            order = np.argsort(np.abs(changes), axis=1, kind="stable") if weak_bits else changes
            weakest.append(order[:, :weak_bits].astype(np.uint8))
        return SubFingerprints(np.concatenate(words), np.concatenate(weakest))

    def fingerprint(self, samples: np.ndarray) -> Fingerprint:
        words = self._sub_fingerprints(samples, 0).words
        frames = np.flatnonzero(words != _SILENT)
        return Fingerprint(words[frames], frames, arrays={"words": words})

    def analyse(self, samples: np.ndarray) -> SubFingerprints:
        return self._sub_fingerprints(samples, self.toggled_bits)

    def search(self, query: SubFingerprints, index: Index) -> list[Segment]:
        return strongest_first(self.rank(query, index))

    def rank(self, query: SubFingerprints, index: Index) -> list[Segment]:
        segments: list[Segment] = []
        followed: dict[tuple[int, int], int] = {}  # up to which frame each track and offset is reported
        block_frames = min(BLOCK_FRAMES, len(query.words))
        if block_frames < BLOCK_FRAMES // 2:
            return segments
        for begin, end in pairwise([*range(0, len(query.words), BLOCK_FRAMES), len(query.words)]):
            for track, offset, first in self._accepted(query, index, begin, end, block_frames):
                if all(followed.get((track, offset + near), 0) <= first for near in range(-3, 4)):
                    segments.append(_follow(query.words, index, track, offset, first, block_frames))
                    followed[track, offset] = round(segments[-1].query_end_s / _FRAME_S)
        return segments

    def _accepted(
        self, query: SubFingerprints, index: Index, begin: int, end: int, block_frames: int
    ) -> Iterator[tuple[int, int, int]]:
        """Return the track, offset and first frame of each block around a hit with few enough errors, best first."""
        frames = begin + np.flatnonzero(query.words[begin:end] != _SILENT)
        variants = query.words[frames, None]
        for bit in query.weakest_bits[frames].T:
            variants = np.hstack([variants, variants ^ (np.uint32(1) << bit[:, None])])
        hits = index.lookup(variants.ravel(), _MAX_POSTINGS)
        at = frames[hits.rows // variants.shape[1]]
        lines, places, counts = np.unique(
            (hits.tracks << 33) + hits.frames - at + 2**32, return_index=True, return_counts=True
        )
        chosen = np.argsort(-counts, kind="stable")[:_MAX_CANDIDATES]
        tracks, offsets = lines[chosen] >> 33, lines[chosen] % 2**33 - 2**32
        firsts = np.clip(at[places[chosen]] - block_frames // 2, 0, len(query.words) - block_frames)
        blocks = firsts[:, None] + np.arange(block_frames)
        errors = _errors(query.words, index, tracks, offsets, blocks).sum(axis=1)
        accepted = np.flatnonzero(errors < self.max_bit_errors * block_frames / BLOCK_FRAMES)
        accepted = accepted[np.argsort(errors[accepted], kind="stable")]
        return zip(tracks[accepted].tolist(), offsets[accepted].tolist(), firsts[accepted].tolist(), strict=True)


def _errors(words: np.ndarray, index: Index, tracks: np.ndarray, offsets: np.ndarray, frames: np.ndarray) -> np.ndarray:
    """Return the bit errors of each track and offset, at its row of query `frames`. Outside a track is silence."""
    stored = np.full(frames.shape, _SILENT, np.uint32)
    for shard, first_track in index.shards():
        rows, starts = shard.track_arrays["words"]
        mine = np.flatnonzero((tracks >= first_track) & (tracks < first_track + len(shard.track_ids)))
        begins, ends = (starts[tracks[mine] - first_track + side, None] for side in (0, 1))
        places = begins + offsets[mine, None] + frames[mine]
        stored[mine] = np.where((places >= begins) & (places < ends), rows.take(places, mode="clip"), _SILENT)
    return _bit_errors(words[frames], stored)


def _follow(words: np.ndarray, index: Index, track: int, offset: int, first: int, block_frames: int) -> Segment:
    """Extend an accepted block both ways, for as long as the bits agree."""
    reach = _FOLLOWED_FRAMES
    while True:
        low, high = max(0, first - reach), min(len(words), first + reach)
        rates = _errors(words, index, np.array([track]), np.array([offset]), np.arange(low, high)[None])[0] / BITS
        middle = first + block_frames // 2 - low
        margins = _EDGE_ERROR_RATE - rates
        margins[middle] += 1e6  # so that the best run is one through the accepted block
        begin, end = best_run(margins)
        if (begin > BLOCK_FRAMES or low == 0) and (end < len(rates) - BLOCK_FRAMES or high == len(words)):
            break
        reach *= 4
    error_rate = float(rates[begin:end].mean())
    begin_s, end_s, offset_s = (low + begin) * _FRAME_S, (low + end - 1) * _FRAME_S, offset * _FRAME_S
    agreeing_s = round((1 - 2 * error_rate) * (end_s - begin_s), 2)
    extras = {"bit_error_rate": round(error_rate, 3)}
    return Segment(
        index.track_ids[track], max(0, begin_s + offset_s), end_s + offset_s, begin_s, end_s, agreeing_s, extras
    )
