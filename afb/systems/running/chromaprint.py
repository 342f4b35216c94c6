"""A search for Chromaprint, which has none of its own. descriptions/chromaprint.toml runs this as a program.

`fpcalc` gives 32 bits for every 124 ms. Each few seconds of a query slide along all the references, and the place with
the fewest differing bits is the answer. Its score is 1 for the same bits, and about 0 by chance.
"""

import shutil
import subprocess
import sys
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import cache

import numpy as np

from afb.systems.running.windows import Hit, Row, joined, run_program

FRAME_S = 4096 / 3 / 11025
WORD_S = 2.7  # a word describes this much audio, from its own frame on
BITS = 32
STEP_FRAMES = 12
STEPS_IN_WINDOW = 4
LOWEST_SCORE = 0.3
WINDOW_FRAMES = STEP_FRAMES * STEPS_IN_WINDOW
# Silence and a steady tone have one word, which matches every other silence. Music has a new one at least this often.
_FRAMES_A_DISTINCT_WORD = 6
# A short clip finds a good place by chance more easily. Its errors are scaled up by this power of its shortness, which
# gives unknown clips of 3 to 10 s about the same best score.
_SHORTNESS_POWER = 0.25


def _words(path: str) -> np.ndarray:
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
        frames = end - begin
        if is_whole and len(set(query[begin:end].tolist())) >= max(2, frames // _FRAMES_A_DISTINCT_WORD):
            errors = np.sum([np.roll(row, -step * STEP_FRAMES) for step, row in enumerate(recent)], axis=0, dtype="u2")
            place = int(errors.argmin())
            track = int(np.searchsorted(starts, place + frames // 2, "right")) - 1
            error_rate = int(errors[place]) / (BITS * frames) * (WINDOW_FRAMES / frames) ** _SHORTNESS_POWER
            yield Hit(track, place - begin, begin, end, 1 - 2 * error_rate)


@cache
def _references(index_file: str) -> tuple[np.ndarray, np.ndarray]:
    with np.load(index_file) as index:
        return index["values"], index["starts"]


def _search(index_file: str, query: str) -> list[Row]:
    (references, starts), rows = _references(index_file), []
    places = _best_places(_words(query), references, starts) if len(references) else ()
    for hit in joined(hit for hit in places if hit.score >= LOWEST_SCORE):
        query_s = np.array([hit.begin * FRAME_S, (hit.end - 1) * FRAME_S + WORD_S])
        reference_s = np.maximum(0, query_s + (hit.offset - starts[hit.track]) * FRAME_S)
        rows.append((hit.track, np.concatenate([query_s, reference_s]), round(hit.score, 3)))
    return rows


if __name__ == "__main__":
    if not shutil.which("fpcalc"):
        sys.exit("fpcalc is not on the PATH. Install Chromaprint, such as Debian's libchromaprint-tools.")
    run_program(_words, _search, ThreadPoolExecutor)
