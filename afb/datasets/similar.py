"""Which references match each other, whether as duplicates or as merely similar items, and which to drop."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from heapq import heappop, heappush
from pathlib import Path
from typing import NamedTuple

import numpy as np

from afb.corpus.ids import respellings
from afb.corpus.naming import Found
from afb.corpus.tracks import Track
from afb.errors import AfbError, some_of
from afb.evaluation.ranges import total_s, union
from afb.formats.matches import parse_matches
from afb.formats.similar_pairs import PAIRS, SimilarPair
from afb.formats.spans import Grade, Range, split_off_empty_queries
from afb.formats.table import read_table
from afb.runtime.workers import Job
from afb.systems.indexing.building import index_files
from afb.systems.loading.describing import load_system
from afb.systems.loading.specs import SystemSpec
from fingerprinters import Index
from fingerprinters.triad import Triad

# Duplicates match over this share of both, unshifted. A recording correlates with itself at about 0.75, even through
# a codec; a remaster may come close.
_DUPLICATE_COVERAGE = 0.85
_DUPLICATE_CORRELATION = 0.6
_MIN_SHARED_S = 5
_SEARCH = Triad(min_score=12, effort=0.15)  # whole tracks give plenty of evidence


def fewest_to_drop(pairs: Iterable[tuple[str, str]]) -> set[str]:
    """Return IDs without which no pair is left.

    The track with the fewest matches is kept and those are dropped, again and again. That is the best choice for
    groups of copies and for a medley, and near it otherwise. Among equals, the ID that sorts first is kept.
    """
    neighbours = defaultdict(set)
    for first, second in pairs:
        neighbours[first].add(second)
        neighbours[second].add(first)
    waiting = sorted((len(others), name) for name, others in neighbours.items())
    dropped: set[str] = set()
    while waiting:
        _, kept = heappop(waiting)
        for name in sorted(neighbours.pop(kept, ())):
            dropped.add(name)
            for other in neighbours.pop(name) - {kept}:
                neighbours[other].remove(name)
                heappush(waiting, (len(neighbours[other]), other))
    return dropped


class _Stretch(NamedTuple):
    """A part of one track that is found in another."""

    track_id: str
    other_id: str
    range_s: Range
    offset_s: float  # how much later it comes in the other
    is_unchanged: bool = True
    stated_kind: str = ""  # by a list of pairs, which then overrules the lengths


def _judged_pairs(stretches: Iterable[_Stretch], lengths_s: Mapping[str, float]) -> list[SimilarPair]:
    """Return each pair of tracks that have a stretch in common, with its IDs in text order."""
    by_ids = defaultdict(list)
    for stretch in stretches:
        by_ids[stretch.track_id, stretch.other_id].append(stretch)
    pairs = []
    for first, second in sorted({(min(ids), max(ids)) for ids in by_ids}):
        sides = {first: by_ids[first, second], second: by_ids[second, first]}
        is_duplicate = all(
            side and _covered_s(part for part in side if part.is_unchanged) >= _DUPLICATE_COVERAGE * lengths_s[name]
            for name, side in sides.items()
        )
        if sides[first] and sides[first][-1].stated_kind:
            is_duplicate = sides[first][-1].stated_kind == "duplicate"
        # A loop is found at each of its repeats, but is shared only once.
        shared_s = round(min(max(map(_covered_s, sides.values())), lengths_s[first], lengths_s[second]), 1)
        if is_duplicate:
            longest = max(sides[first], key=lambda part: part.range_s[1] - part.range_s[0])
            pairs.append(SimilarPair(first, second, "duplicate", shared_s, longest.offset_s + 0))
        else:
            pairs.append(SimilarPair(first, second, "similar", shared_s))
    return pairs


def _covered_s(stretches: Iterable[_Stretch]) -> float:
    return total_s(union(stretch.range_s for stretch in stretches))


@dataclass(frozen=True)
class _Comparer:
    index_dir: Path

    @cached_property
    def _index(self) -> Index:
        return Index.open(self.index_dir, verify=False)

    def __call__(self, track: Track) -> tuple[int, list[_Stretch]]:
        """Return how many seconds of the track sound, as padding does not count, and its stretches in the others."""
        samples = track.file.mono(_SEARCH.sample_rate_hz)
        seconds = samples[: len(samples) - len(samples) % _SEARCH.sample_rate_hz].reshape(-1, _SEARCH.sample_rate_hz)
        stretches = []
        for found in _SEARCH.search_others(_SEARCH.analyse(samples), self._index, track.id):
            is_unshifted = abs(found.extras["tempo"] - 100) < 0.5 and abs(found.extras["pitch"]) < 15
            is_unchanged = is_unshifted and found.extras["correlation"] >= _DUPLICATE_CORRELATION
            range_s, offset_s = (found.query_begin_s, found.query_end_s), found.reference_end_s - found.query_end_s
            stretches.append(_Stretch(track.id, found.reference_id, range_s, round(offset_s, 1), is_unchanged))
        return sum(bool(np.abs(second).max() > 0.003) for second in seconds), stretches


def find_similar_pairs(tracks: Sequence[Track], index_dir: Path, job: Job) -> list[SimilarPair]:
    """Return the pairs of tracks that `triad` finds to be duplicates or similar, each with its IDs in text order."""
    files = [Found(track.path, id=track.id, audio_stream=track.audio_stream) for track in tracks]
    index_files(files, index_dir, load_system(SystemSpec("triad")), job)
    stretches, sounding_s = [], {}
    for track, (length_s, found) in job.map(_Comparer(index_dir.absolute()), tracks, "comparing"):
        sounding_s[track.id] = length_s
        stretches += found
    pairs = _judged_pairs(stretches, sounding_s)
    return [pair for pair in pairs if pair.kind == "duplicate" or (pair.shared_s or 0) >= _MIN_SHARED_S]


def read_similar_pairs(path: Path, tracks: Iterable[Track]) -> list[SimilarPair]:
    """Return the pairs in a matches file of the tracks against themselves, or in a list of pairs and their kinds."""
    durations_s = {track.id: track.duration_s for track in tracks}
    table, _ = split_off_empty_queries(read_table(path, PAIRS))
    matches = parse_matches(table)
    named = {name for row in matches.rows for name in row.pair}
    track_ids = {name: name for name in durations_s} | respellings(named, durations_s, str(path))
    if named and named.isdisjoint(track_ids):
        raise AfbError(
            f"{path} names none of the tracks (it has {some_of(sorted(named))}). Check that they belong together."
        )
    stretches = []
    for row, kind, offset_s in zip(matches.rows, table.words("kind"), table.numbers("offset_s"), strict=True):
        query, reference = track_ids.get(row.query_id), track_ids.get(row.reference_id)
        if query and reference and query != reference:
            offset_s = row.span.reference_begin - row.span.query_begin if offset_s is None else offset_s
            stretches.append(_Stretch(query, reference, row.span.query, offset_s, stated_kind=kind))
            stretches.append(_Stretch(reference, query, row.span.reference, -offset_s, stated_kind=kind))
    pairs = _judged_pairs(stretches, durations_s)
    return [pair._replace(shared_s=None) for pair in pairs] if matches.grade == Grade.TRACKS else pairs
