"""A search of many tracks with `audiolocate`, which compares one pair of files and gives one offset.

descriptions/audiolocate.toml runs this as a program. Each window of a query is compared with every reference, by the
library's own `match`. A row lasts from the first to the last hash that agrees with the offset, and its score is
the number of those in its best window. The library's own verdict is not used: it wants the best offset to be twice as
full as any other, so it rejects all music that repeats itself.
"""

import sys
from collections import defaultdict
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from afb.audio.io.decoding import decode_mono
from afb.systems.running.windows import Hit, Row, joined, run_program

WINDOW_S = 10
STEP_S = 5
TRACKS_IN_WINDOW = 2  # as in a cross-fade

Hashes = dict[int, list[int]]  # the frames of each hash


@cache
def _engine() -> Any:
    try:
        from audiolocate import AudioFingerprint
    except ImportError:
        sys.exit("audiolocate is not installed. Install it with: pip install audiolocate")
    return AudioFingerprint()


def _postings(path: str) -> np.ndarray:
    """Return a file's hashes, each beside its frame: shape (count, 2)."""
    samples = decode_mono(Path(path), _engine().sr)  # its own reader stops at a tag that is not UTF-8
    hashes, _ = _engine().fingerprint_audio(samples)
    return np.array([(key, frame) for key, frames in hashes.items() for frame in frames], np.uint32).reshape(-1, 2)


def _by_hash(postings: np.ndarray) -> Hashes:
    hashes = defaultdict(list)
    for key, frame in postings.tolist():
        hashes[key].append(frame)
    return dict(hashes)


@cache
def _references(index_file: str) -> list[Hashes]:
    with np.load(index_file) as index:
        return [_by_hash(postings) for postings in np.split(index["values"], index["starts"][1:])]


def _windows(postings: np.ndarray) -> Iterator[Hashes]:
    times_s = postings[:, 1] / _engine().frames_per_second
    for begin_s in np.arange(0, max(1, times_s.max(initial=0) - STEP_S), STEP_S):
        yield _by_hash(postings[(times_s >= begin_s) & (times_s < begin_s + WINDOW_S)])


def _hits(window: Hashes, references: list[Hashes]) -> Iterator[Hit]:
    engine = _engine()
    results = [engine.match(hashes, window) for hashes in references]
    for track in sorted(range(len(results)), key=lambda track: -results[track].match_count)[:TRACKS_IN_WINDOW]:
        offset, count = results[track].offset_frames, results[track].match_count
        if count >= engine.min_count_floor:
            peaks = [
                (frame, frame + (key & engine.dt_mask))  # a hash joins two
                for key, frames in window.items()
                for frame in frames
                if frame + offset in references[track].get(key, ())
            ]
            yield Hit(track, offset, int(np.min(peaks)), int(np.max(peaks)), count)


def _search(index_file: str, query: str) -> list[Row]:
    rows = []
    for hit in joined(hit for window in _windows(_postings(query)) for hit in _hits(window, _references(index_file))):
        frames = np.array([hit.begin, hit.end, hit.begin + hit.offset, hit.end + hit.offset])
        rows.append((hit.track, frames / _engine().frames_per_second, hit.score))
    return rows


if __name__ == "__main__":
    _engine()
    run_program(_postings, _search, ProcessPoolExecutor)
