"""A search for Chromaprint, which has none of its own. descriptions/chromaprint.toml runs this as a program.

`fpcalc` gives 32 bits for every 124 ms. Each few seconds of a query slide along all the references, and the place with
the fewest differing bits is the answer. Its score is 1 for the same bits, and about 0 by chance.
"""

import csv
import shutil
import subprocess
import sys
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import NamedTuple

import numpy as np

FRAME_S = 4096 / 3 / 11025
WORD_S = 2.7  # a word describes this much audio, from its own frame on
BITS = 32
STEP_FRAMES = 12
STEPS_IN_WINDOW = 4
LOWEST_SCORE = 0.3
_FEWEST_DISTINCT_WORDS = 8  # silence and a steady tone have one word, which matches every other silence
_INDEX_FILE = "words.npz"
_COLUMNS = ("query_id", "reference_id", "query_begin", "query_end", "reference_begin", "reference_end", "score")


class Hit(NamedTuple):
    """Query frames `begin` to `end` lie `offset` frames later in the references' words."""

    track: int
    offset: int
    begin: int
    end: int
    score: float


def words_of(path: str) -> np.ndarray:
    """Return a file's fingerprint. That of a file of under three seconds is empty."""
    command = ["fpcalc", "-raw", "-plain", "-length", "0", path]
    result = subprocess.run(command, capture_output=True, text=True, errors="replace", check=False)
    if not result.stdout.strip() and "Empty fingerprint" not in result.stderr:
        sys.exit(f"fpcalc cannot read {path}: {result.stderr.strip()}")
    return np.array([int(word) for word in result.stdout.strip().split(",") if word], np.uint32)


def _errors_by_offset(query: np.ndarray, references: np.ndarray) -> np.ndarray:
    """Return the differing bits of a few words at each place where they might begin. Past the end, half differ."""
    errors = np.zeros(len(references), np.uint16)
    for frame, word in enumerate(query):
        errors[: max(0, len(references) - frame)] += np.bitwise_count(references[frame:] ^ word)
        errors[max(0, len(references) - frame) :] += BITS // 2
    return errors


def _best_places(query: np.ndarray, references: np.ndarray, starts: np.ndarray) -> Iterator[Hit]:
    """Yield the best place of each window of the query."""
    recent: list[np.ndarray] = []
    for step_begin in range(0, len(query), STEP_FRAMES):
        end = min(len(query), step_begin + STEP_FRAMES)
        recent = [*recent[1 - STEPS_IN_WINDOW :], _errors_by_offset(query[step_begin:end], references)]
        begin = step_begin - (len(recent) - 1) * STEP_FRAMES
        is_whole = len(recent) == STEPS_IN_WINDOW or end == len(query)
        if is_whole and len(set(query[begin:end].tolist())) >= _FEWEST_DISTINCT_WORDS:
            errors = np.sum([np.roll(own, -step * STEP_FRAMES) for step, own in enumerate(recent)], axis=0, dtype="u2")
            place = int(errors.argmin())
            track = int(np.searchsorted(starts, place + (end - begin) // 2, "right")) - 1
            yield Hit(track, place - begin, begin, end, 1 - 2 * int(errors[place]) / (BITS * (end - begin)))


def hits_of(query: np.ndarray, references: np.ndarray, starts: np.ndarray) -> list[Hit]:
    """Return the matches. Windows that overlap and agree on the place are joined."""
    hits: list[Hit] = []
    for hit in _best_places(query, references, starts) if len(references) else ():
        if hit.score < LOWEST_SCORE:
            continue
        for number, earlier in enumerate(hits):
            if earlier.track == hit.track and abs(earlier.offset - hit.offset) <= 1 and hit.begin <= earlier.end:
                hits[number] = earlier._replace(end=hit.end, score=max(earlier.score, hit.score))
                break
        else:
            hits.append(hit)
    return hits


def _lines_of(path: str) -> list[str]:
    return Path(path).read_text("utf-8", "surrogateescape").splitlines()


def _rows(query: str, hits: list[Hit], references: list[str], starts: np.ndarray) -> Iterator[list[object]]:
    for hit in hits:
        query_s = np.array([hit.begin * FRAME_S, (hit.end - 1) * FRAME_S + WORD_S])
        reference_s = np.maximum(0, query_s + (hit.offset - starts[hit.track]) * FRAME_S)
        yield [query, references[hit.track], *query_s.round(2), *reference_s.round(2), round(hit.score, 3)]


def index(index_dir: str, threads: str, reference_list: str) -> None:
    with ThreadPoolExecutor(int(threads)) as pool:
        tracks = list(pool.map(words_of, _lines_of(reference_list)))
    np.savez(Path(index_dir, _INDEX_FILE), words=np.concatenate(tracks), starts=np.cumsum([0, *map(len, tracks[:-1])]))


def match(index_dir: str, threads: str, reference_list: str, query_list: str, output: str) -> None:
    with np.load(Path(index_dir, _INDEX_FILE)) as stored:
        words, starts = stored["words"], stored["starts"]
    references, queries = _lines_of(reference_list), _lines_of(query_list)
    with ThreadPoolExecutor(int(threads)) as pool:
        results = list(pool.map(lambda path: hits_of(words_of(path), words, starts), queries))
    with Path(output).open("w", encoding="utf-8", errors="surrogateescape", newline="") as file:
        table = csv.writer(file)
        table.writerow(_COLUMNS)
        for query, hits in zip(queries, results, strict=True):
            table.writerows(_rows(query, hits, references, starts))


if __name__ == "__main__":
    if not shutil.which("fpcalc"):
        sys.exit("fpcalc is not on the PATH. Install Chromaprint, such as Debian's libchromaprint-tools.")
    if sys.argv[1] == "index":
        index(*sys.argv[2:])
    else:
        match(*sys.argv[2:])
