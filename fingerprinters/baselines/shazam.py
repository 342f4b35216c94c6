"""`shazam`: a constellation of spectral peaks, hashed in pairs and aligned by their offset (Wang, 2003)."""

from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar, Literal

import numpy as np
from scipy.ndimage import maximum_filter

from fingerprinters.alignment import aligned_runs, aligned_segments
from fingerprinters.fingerprint import Fingerprint, FingerprinterError
from fingerprinters.index import Index
from fingerprinters.interface import Fingerprinter, Segment
from fingerprinters.signals.spectra import frame_count, magnitudes, triangular_bank

_LOWEST_HZ = 55.0
_MEL_BANDS = 128
_CQT_BINS_IN_OCTAVE = 36
_SILENCE = 1e-5  # magnitudes under -100 dB are rounding noise
_BLOCK_FRAMES = 2048
_BIN_BITS, _DELTA_BITS = 11, 10
_MAX_PEAKS_LOOKED_AT = 256


@dataclass(frozen=True)
class Shazam(Fingerprinter):
    sample_rate_hz: ClassVar[int] = 11025
    search_parameters: ClassVar[tuple[str, ...]] = ("min_score", "max_gap_s", "rank_by")

    front_end: Literal["stft", "mel", "cqt"] = "stft"
    window: int = 1024
    hop: int = 256
    # A peak is the largest value within this many frames and bins,
    min_distance: int = 7
    # and at least this share of the largest in its block of about 48 s.
    threshold_rel: float = 0.002
    fan_out: int = 10
    max_delta_frames: int = 100
    max_delta_bins: int = 64
    min_score: float = 18.0
    max_gap_s: float = 3.0
    max_peaks: int = 0  # keep only this many of a file's strongest peaks; 0 keeps all
    # `count` ranks the tracks by their shared hashes alone, wherever those lie.
    rank_by: Literal["alignment", "count"] = "alignment"

    def __post_init__(self) -> None:
        self.require("window", 128, 2 ** (_BIN_BITS + 1))
        self.require("hop", 16, self.window)
        self.require("min_distance", 1, 100)
        self.require("threshold_rel", 0, 1)
        self.require("fan_out", 1, 100)
        self.require("max_delta_frames", 1, 2**_DELTA_BITS - 1)
        self.require("max_delta_bins", 1)
        self.require("min_score", 2)
        self.require("max_gap_s", 0)
        self.require("max_peaks", 0)

    @property
    def frame_s(self) -> float:
        return self.hop / self.sample_rate_hz

    @cached_property
    def _bank(self) -> np.ndarray | None:
        top_hz = 0.48 * self.sample_rate_hz
        if self.front_end == "mel":
            centres_hz = np.geomspace(700 + _LOWEST_HZ, 700 + top_hz, _MEL_BANDS) - 700
        elif self.front_end == "cqt":
            centres_hz = 2 ** np.arange(np.log2(_LOWEST_HZ), np.log2(top_hz), 1 / _CQT_BINS_IN_OCTAVE)
        else:
            return None
        return triangular_bank(centres_hz, self.window, self.sample_rate_hz)

    def spectrogram(self, samples: np.ndarray, first: int = 0, last: int | None = None) -> np.ndarray:
        """Return magnitudes of shape (frames, bins)."""
        last = frame_count(samples, self.hop) if last is None else last
        blocks = magnitudes(samples, np.hanning(self.window), self.hop, first, last)
        return np.concatenate([block[:, :-1] if self._bank is None else block @ self._bank for block in blocks])

    def peaks(self, samples: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the peaks' frames and their bins, in order of time."""
        frames, bins, heights = [np.empty(0, np.int64)], [np.empty(0, np.int64)], [np.empty(0, np.float32)]
        total, reach = frame_count(samples, self.hop), self.min_distance
        for first in range(0, total, _BLOCK_FRAMES):
            spectrum = self.spectrogram(samples, first - reach, min(total, first + _BLOCK_FRAMES) + reach)
            floor = max(_SILENCE, self.threshold_rel * spectrum.max())
            is_peak = (spectrum == maximum_filter(spectrum, 2 * reach + 1)) & (spectrum > floor)
            is_peak[1:] &= spectrum[1:] > spectrum[:-1]  # a plateau is one peak
            rows, columns = np.nonzero(is_peak[reach:-reach])
            frames.append(rows + first)
            bins.append(columns)
            heights.append(spectrum[rows + reach, columns])
        kept = np.sort(np.argsort(-np.concatenate(heights))[: self.max_peaks]) if self.max_peaks else slice(None)
        return np.concatenate(frames)[kept], np.concatenate(bins)[kept]

    def fingerprint(self, samples: np.ndarray) -> Fingerprint:
        frames, bins = self.peaks(samples)
        hashes, anchor_frames = [np.empty(0, np.uint32)], [np.empty(0, np.uint32)]
        anchors, paired = np.arange(len(frames)), np.zeros(len(frames), np.int64)
        for step in range(1, _MAX_PEAKS_LOOKED_AT):
            anchors = anchors[(anchors + step < len(frames)) & (paired[anchors] < self.fan_out)]
            anchors = anchors[frames[anchors + step] - frames[anchors] <= self.max_delta_frames]
            if not len(anchors):
                break
            deltas = frames[anchors + step] - frames[anchors]
            in_zone = (deltas > 0) & (np.abs(bins[anchors + step] - bins[anchors]) <= self.max_delta_bins)
            chosen = anchors[in_zone]
            paired[chosen] += 1
            pair = bins[chosen] << _BIN_BITS | bins[chosen + step]
            hashes.append((pair << _DELTA_BITS | deltas[in_zone]).astype(np.uint32))
            anchor_frames.append(frames[chosen].astype(np.uint32))
        return Fingerprint(np.concatenate(hashes), np.concatenate(anchor_frames))

    def search(self, query: Fingerprint, index: Index) -> list[Segment]:
        if self.rank_by == "count":
            raise FingerprinterError(
                "rank_by=count finds no places, so it only ranks. Use it in `afb protocol ranking`."
            )
        return aligned_segments(query, index, self.frame_s, self.min_score, self.max_gap_s)

    def rank(self, query: Fingerprint, index: Index) -> list[Segment]:
        if self.rank_by == "alignment":
            return list(aligned_runs(query, index, self.frame_s, 2, np.inf, best_only=True))
        hits, length_s = index.lookup(query.hashes), float(query.frames.max(initial=0)) * self.frame_s
        # Each of the query's hashes counts once for a track, however often the track has it.
        tracks = np.unique(hits.tracks * len(query.hashes) + hits.rows) // max(1, len(query.hashes))
        counts = zip(*np.unique(tracks, return_counts=True), strict=True)
        return [Segment(index.track_ids[track], 0, length_s, 0, length_s, int(count)) for track, count in counts]
