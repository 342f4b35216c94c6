"""Which references match each other, and whether as duplicates or as merely similar items."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

import numpy as np

from afb.audio.decoding import decode_mono
from afb.corpus.finding import AudioFile
from afb.corpus.measuring import Track
from afb.errors import AfbError, some_of
from afb.evaluation.ranges import Range, union
from afb.formats.identifiers import respellings
from afb.formats.matches import MATCHES, matches_of
from afb.formats.table import read_table
from afb.systems.indexing import index_files
from afb.workers import spread
from fingerprinters import Index
from fingerprinters.triad import Triad

# Duplicates match over this share of both, unshifted. A recording correlates with itself at about 0.75, even through
# a codec; a remaster may come close.
_DUPLICATE_COVERAGE = 0.85
_DUPLICATE_CORRELATION = 0.6
_MIN_SHARED_S = 5
_SEARCH = Triad(min_score=12, effort=0.15)  # whole tracks give plenty of evidence


class Likeness(NamedTuple):
    """Two IDs in text order. `kind` is `duplicate` or `similar`."""

    query_id: str
    reference_id: str
    kind: str
    shared_s: float | None


@dataclass(frozen=True)
class _Comparer:
    index_dir: Path

    @cached_property
    def _index(self) -> Index:
        return Index.open(self.index_dir, verify=False)

    def __call__(self, track: Track) -> dict[str, tuple[float, bool]]:
        """For each other track: the seconds shared, and whether it has all of this one's sound."""
        samples = decode_mono(track.path, _SEARCH.sample_rate_hz)
        seconds = samples[: len(samples) - len(samples) % _SEARCH.sample_rate_hz].reshape(-1, _SEARCH.sample_rate_hz)
        sounding_s = sum(bool(np.abs(second).max() > 0.003) for second in seconds)  # padding does not count
        shared: defaultdict[str, tuple[list[Range], list[Range]]] = defaultdict(lambda: ([], []))
        for found in _SEARCH.search_others(_SEARCH.analyse(samples), self._index, track.id):
            facts = found.extras
            is_unshifted = abs(facts["tempo"] - 100) < 0.5 and abs(facts["pitch"]) < 15
            alike, same = shared[found.reference_id]
            alike.append((found.query_begin_s, found.query_end_s))
            if is_unshifted and facts["correlation"] >= _DUPLICATE_CORRELATION:
                same.append(alike[-1])
        return {
            other: (_length(alike), _length(same) >= _DUPLICATE_COVERAGE * sounding_s)
            for other, (alike, same) in shared.items()
        }


def _length(ranges: Sequence[Range]) -> float:
    return sum(end - begin for begin, end in union(ranges))


def find_likenesses(tracks: Sequence[Track], index_dir: Path, threads: int | None) -> list[Likeness]:
    index_files([AudioFile(track.id, track.path) for track in tracks], index_dir, "triad", None, threads)
    found = {
        track.id: others
        for track, others in spread(_Comparer(index_dir.absolute()), tracks, threads=threads, label="comparing")
    }
    likenesses = []
    for first, second in sorted({(min(a, b), max(a, b)) for a, others in found.items() for b in others}):
        ways = [found[first].get(second, (0, False)), found[second].get(first, (0, False))]
        is_duplicate, shared_s = ways[0][1] and ways[1][1], round(max(ways)[0], 1)
        if is_duplicate or shared_s >= _MIN_SHARED_S:
            likenesses.append(Likeness(first, second, "duplicate" if is_duplicate else "similar", shared_s))
    return likenesses


def read_likenesses(path: Path, tracks: Iterable[Track]) -> list[Likeness]:
    """From a matches file of the tracks against themselves, or a list of pairs, perhaps with a `kind` column."""
    durations_s = {track.id: track.duration_s for track in tracks}
    table = read_table(path, MATCHES)
    matches, kinds = matches_of(table), table.words("kind")
    named = {name for row in matches.rows for name in row[:2]}
    meant = {name: name for name in durations_s} | respellings(named, durations_s, str(path))
    if named and named.isdisjoint(meant):
        raise AfbError(
            f"{path} names none of the tracks (it has {some_of(sorted(named))}). Check that they belong together."
        )
    covered: defaultdict[tuple[str, str], defaultdict[str, list[Range]]] = defaultdict(lambda: defaultdict(list))
    stated = {}
    for row, kind in zip(matches.rows, kinds, strict=True):
        query, reference = meant.get(row.query_id), meant.get(row.reference_id)
        if query and reference and query != reference:
            pair = min(query, reference), max(query, reference)
            covered[pair][query].append(row.span[2:])
            covered[pair][reference].append(row.span[:2])
            stated[pair] = kind
    likenesses = []
    for pair, ranges in sorted(covered.items()):
        is_whole = all(_length(ranges[name]) >= _DUPLICATE_COVERAGE * durations_s[name] for name in pair)
        is_duplicate = stated[pair] == "duplicate" if stated[pair] else is_whole
        shared_s = max(map(_length, ranges.values())) if matches.has_ranges else None
        likenesses.append(Likeness(*pair, "duplicate" if is_duplicate else "similar", shared_s))
    return likenesses
