"""Find files with the same audio: copies, also with other tags, another codec, a picture or a little more silence.

A few seconds from the middle of each track propose the pairs, which costs a small part of one decoding. Only those
pairs are then compared from end to end, as waveforms.
"""

from collections import defaultdict
from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from afb.audio import Samples
from afb.audio.io.decoding import to_mono
from afb.corpus.tracks import Track
from afb.formats.similar_pairs import SimilarPair
from afb.runtime.staging import checksum, file_sha256
from afb.runtime.workers import Job
from fingerprinters import Fingerprint, Index, create
from fingerprinters.alignment import aligned_runs

_SKETCH_SHARE = 0.03  # of a track, from its middle, that is fingerprinted
_SKETCH_BOUNDS_S = (5, 7)  # copies are found if their middles overlap
_SKETCH_HOP = 256
_SKETCH_RATE_HZ = 11025
_MIN_ALIGNED_FRAMES = 8
_MIN_ALIGNED_SHARE = 0.35
_MOST_CANDIDATES = 3
_MOST_POSTINGS = 100  # a commoner hash says little, and would compare every track with every other
_MAX_DURATION_GAP_S = 12
_MOVED_SILENCE_S = 2  # from the end of one file to the beginning of the other
_RATE_HZ = 8000
_BAND_HZ = slice(150, 2500)  # above the bass, which would hide a missing voice, and below where codecs keep only noise
_MIN_CORRELATION = 0.85  # in every second that sounds; a 64 kb/s MP3 stays above 0.95
_QUIET_SHARE = 1e-3  # of the usual power


def find_copies(tracks: Sequence[Track], job: Job) -> list[SimilarPair]:
    """Return pairs of a track that is kept and a copy of it. The first by ID is kept."""
    copies = _identical_files(tracks)
    gone = {pair.reference_id for pair in copies}
    others = _of_similar_length([track for track in tracks if track.id not in gone])
    sketches = dict(job.map(_sketch, others, "looking for copies"))
    candidates = _candidates(others, sketches)
    offsets_s = dict(job.map(_offset_if_same_s, candidates, "comparing copies"))
    originals: dict[str, tuple[Track, float]] = {}  # of each copy, with its offset
    for earlier, copy in candidates:
        if (offset_s := offsets_s[earlier, copy]) is not None and copy.id not in originals:
            kept, earlier_offset_s = originals.get(earlier.id, (earlier, 0))
            originals[copy.id] = kept, round(earlier_offset_s + offset_s, 3) + 0
    copies += [
        SimilarPair(kept.id, name, "duplicate", kept.duration_s, at_s) for name, (kept, at_s) in originals.items()
    ]
    return sorted(copies)


def _identical_files(tracks: Sequence[Track]) -> list[SimilarPair]:
    by_checksum = defaultdict(list)  # so that only likely copies are read whole
    firsts: dict[object, Track] = {}
    copies = []
    for track in tracks:
        by_checksum[checksum(track.path)].append(track)
    for track in (track for group in by_checksum.values() if len(group) > 1 for track in group):
        first = firsts.setdefault((file_sha256(track.path), track.audio_stream), track)
        if first is not track:
            copies.append(SimilarPair(first.id, track.id, "duplicate", first.duration_s, 0))
    return copies


def _of_similar_length(tracks: Sequence[Track]) -> list[Track]:
    """Return the tracks that last about as long as some other."""
    similar = set()
    for shorter, longer in pairwise(sorted(tracks, key=lambda track: track.duration_s)):
        if longer.duration_s - shorter.duration_s <= _MAX_DURATION_GAP_S:
            similar |= {shorter, longer}
    return sorted(similar)


def _sketch_length_s(track: Track) -> float:
    return min(track.duration_s, float(np.clip(_SKETCH_SHARE * track.duration_s, *_SKETCH_BOUNDS_S)))


def _sketch(track: Track) -> Fingerprint:
    length_s = _sketch_length_s(track)
    begin_s = (track.duration_s - length_s) / 2
    samples = track.excerpt(_SKETCH_RATE_HZ, round(begin_s * _SKETCH_RATE_HZ), round(length_s * _SKETCH_RATE_HZ))
    return create("shazam", {"fan_out": 3, "hop": _SKETCH_HOP}).fingerprint(to_mono(samples))


def _candidates(tracks: Sequence[Track], sketches: dict[Track, Fingerprint]) -> list[tuple[Track, Track]]:
    """Pair each track with the few earlier ones that it resembles most, so pairs grow no faster than tracks."""
    by_id = {track.id: track for track in tracks}
    candidates = []
    index = Index.of({track.id: sketches[track] for track in tracks})
    frame_s = _SKETCH_HOP / _SKETCH_RATE_HZ
    for track in tracks:
        times_s = np.unique(sketches[track].frames) * frame_s
        scores: dict[Track, float] = {}
        for run in aligned_runs(sketches[track], index, frame_s, _MIN_ALIGNED_FRAMES, np.inf, _MOST_POSTINGS):
            other, offset_s = by_id[run.reference_id], run.reference_begin_s - run.query_begin_s
            gap_s = abs(other.duration_s - track.duration_s)
            if other.id >= track.id or gap_s > _MAX_DURATION_GAP_S or abs(offset_s) > gap_s / 2 + _MOVED_SILENCE_S + 1:
                continue
            shared_frames = np.count_nonzero((times_s > -offset_s) & (times_s < _sketch_length_s(other) - offset_s))
            if run.score >= _MIN_ALIGNED_SHARE * shared_frames:
                scores[other] = max(run.score, scores.get(other, 0))
        candidates += [(other, track) for other in sorted(scores, key=lambda other: -scores[other])[:_MOST_CANDIDATES]]
    return sorted(candidates)


def _offset_if_same_s(pair: tuple[Track, Track]) -> float | None:
    """Return how much later the sound comes in the second track, or None if it is not the same sound."""
    first, second = (track.file.mono(_RATE_HZ) for track in pair)
    lag = _best_lag(first, second, abs(len(second) - len(first)) + _MOVED_SILENCE_S * _RATE_HZ)
    return round(lag / _RATE_HZ, 3) + 0 if _agree_throughout(first, second, lag) else None


def _cut(samples: Samples, begin: int, frames: int) -> Samples:
    """Return these frames, with silence beyond either end of the samples."""
    part, before = samples[max(0, begin) : max(0, begin + frames)], min(frames, max(0, -begin))
    return np.pad(part, (before, frames - before - len(part)))


def _best_lag(first: Samples, second: Samples, reach: int) -> float:
    """Return how many samples later the second signal comes, to an eighth, and at most `reach` either way.

    Both are differenced, which stresses the treble and so makes the correlation's peak sharp. All their blocks count,
    since one part of a loop would agree as well a bar off.
    """
    first, second, size = np.diff(first), np.diff(second), 2 ** (4 * reach).bit_length()
    block, cross = size - 2 * reach, np.zeros(size // 2 + 1, complex)
    for begin in range(0, len(first), block):
        around = _cut(second, begin - reach, size)
        cross += np.fft.rfft(around) * np.fft.rfft(first[begin : begin + block], size).conj()
    return float(np.abs(np.fft.irfft(cross, 8 * size)[: 16 * reach + 1]).argmax() / 8 - reach)


def _agree_throughout(first: Samples, second: Samples, lag: float) -> bool:
    """Say whether the signals correlate in every second that sounds, with the second `lag` samples later."""
    whole_lag, window = round(lag), np.hanning(_RATE_HZ)
    turn = np.exp(2j * np.pi * np.arange(_RATE_HZ)[_BAND_HZ] * (lag - whole_lag) / _RATE_HZ)
    rows = []
    for begin in range(min(0, -whole_lag), max(len(first), len(second) - whole_lag), _RATE_HZ):
        ours = np.fft.rfft(_cut(first, begin, _RATE_HZ) * window)[_BAND_HZ]
        theirs = np.fft.rfft(_cut(second, begin + whole_lag, _RATE_HZ) * window)[_BAND_HZ] * turn
        rows.append([np.vdot(ours, theirs).real, np.vdot(ours, ours).real, np.vdot(theirs, theirs).real])
    products, our_powers, their_powers = np.array(rows).T
    sounds = (our_powers > _QUIET_SHARE * our_powers.mean()) | (their_powers > _QUIET_SHARE * their_powers.mean())
    correlations = np.abs(products[sounds]) / np.sqrt(our_powers[sounds] * their_powers[sounds] + 1e-20)
    inner = correlations[1:-1] if len(correlations) > 4 else correlations  # codecs cut or pad the very ends
    return bool(len(inner)) and bool(inner.min() >= _MIN_CORRELATION)
