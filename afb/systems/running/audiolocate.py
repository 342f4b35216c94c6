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
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np

from afb.audio.io.decoding import decode_mono
from afb.systems.running.windows import Hit, joined, listed_paths, write_rows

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
def _references(index_dir: str, track_count: int) -> list[Hashes]:
    return [_by_hash(np.load(Path(index_dir, f"{track}.npy"))) for track in range(track_count)]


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


def _rows(index_dir: str, paths: list[str], query: str) -> list[list[object]]:
    references = _references(index_dir, len(paths))
    hits = joined(hit for window in _windows(_postings(query)) for hit in _hits(window, references))
    rows = []
    for hit in hits:
        frames = np.array([hit.begin, hit.end, hit.begin + hit.offset, hit.end + hit.offset])
        rows.append([query, paths[hit.track], *(frames / _engine().frames_per_second).round(2), hit.score])
    return rows


def index(index_dir: str, threads: str, reference_list: str) -> None:
    with ProcessPoolExecutor(int(threads)) as pool:
        for number, postings in enumerate(pool.map(_postings, listed_paths(reference_list))):
            np.save(Path(index_dir, f"{number}.npy"), postings)


def match(index_dir: str, threads: str, reference_list: str, query_list: str, output: str) -> None:
    with ProcessPoolExecutor(int(threads)) as pool:
        results = list(pool.map(partial(_rows, index_dir, listed_paths(reference_list)), listed_paths(query_list)))
    write_rows(output, (row for rows in results for row in rows))


if __name__ == "__main__":
    _engine()
    if sys.argv[1] == "index":
        index(*sys.argv[2:])
    else:
        match(*sys.argv[2:])
