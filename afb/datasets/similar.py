"""Which references match each other, whether as duplicates or as merely similar items, and which to drop."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cache, cached_property
from pathlib import Path
from typing import NamedTuple

import numpy as np

from afb.corpus.ids import respellings
from afb.corpus.naming import Found
from afb.corpus.tracks import Track
from afb.errors import AfbError, some_of
from afb.evaluation.ranges import union
from afb.formats.matches import matches_of
from afb.formats.similar_pairs import PAIRS, SimilarPair
from afb.formats.spans import Grade, Range, split_off_empty_queries
from afb.formats.table import read_table
from afb.runtime.workers import Job
from afb.systems.indexing.building import index_files
from afb.systems.loading.describing import load_system
from afb.systems.loading.specs import SystemSpec
from fingerprinters import Index, Segment
from fingerprinters.triad import Triad

_LARGEST_EXACT = 60  # tracks in a connected component; the problem is NP-hard, so larger ones shrink greedily


def fewest_to_drop(pairs: Iterable[tuple[str, str]]) -> set[str]:
    """Return the fewest IDs without which no pair is left: a minimum vertex cover of the graph of pairs.

    Among equally good choices, IDs that sort first are kept.
    """
    neighbours = defaultdict(set)
    for first, second in pairs:
        neighbours[first].add(second)
        neighbours[second].add(first)

    def components(names: frozenset[str]) -> Iterable[frozenset[str]]:
        left = set(names)
        while left:
            component = frontier = {left.pop()}
            while frontier := {other for name in frontier for other in neighbours[name] & left}:
                left -= frontier
                component = component | frontier
            yield frozenset(component)

    def least_connected(component: Iterable[str], among: frozenset[str]) -> str:
        return min(component, key=lambda name: (len(neighbours[name] & among), name))

    @cache
    def most_kept(names: frozenset[str]) -> frozenset[str]:
        """Return a maximum independent set of these tracks."""
        kept: set[str] = set()
        for component in components(names):
            while len(component) > _LARGEST_EXACT:
                kept.add(name := least_connected(component, component))
                component -= neighbours[name] | {name}
            if component:  # some best choice keeps this track or one of its neighbours
                adjacent = neighbours[name := least_connected(component, component)] & component
                options = [name, *sorted(adjacent)] if len(adjacent) > 1 else [name]
                kept |= max(({one} | most_kept(component - neighbours[one] - {one}) for one in options), key=len)
        return frozenset(kept)

    return set(neighbours) - most_kept(frozenset(neighbours))


# Duplicates match over this share of both, unshifted. A recording correlates with itself at about 0.75, even through
# a codec; a remaster may come close.
_DUPLICATE_COVERAGE = 0.85
_DUPLICATE_CORRELATION = 0.6
_MIN_SHARED_S = 5
_SEARCH = Triad(min_score=12, effort=0.15)  # whole tracks give plenty of evidence


class _Shared(NamedTuple):
    """How much of one track is found in another."""

    seconds: float = 0
    is_all: bool = False  # whether the other track has all of this one's sound
    offset_s: float = 0  # how much later it comes there


@dataclass(frozen=True)
class _Comparer:
    index_dir: Path

    @cached_property
    def _index(self) -> Index:
        return Index.open(self.index_dir, verify=False)

    def __call__(self, track: Track) -> dict[str, _Shared]:
        samples = track.file.mono(_SEARCH.sample_rate_hz)
        seconds = samples[: len(samples) - len(samples) % _SEARCH.sample_rate_hz].reshape(-1, _SEARCH.sample_rate_hz)
        sounding_s = sum(bool(np.abs(second).max() > 0.003) for second in seconds)  # padding does not count
        by_track = defaultdict(list)
        for found in _SEARCH.search_others(_SEARCH.analyse(samples), self._index, track.id):
            by_track[found.reference_id].append(found)
        return {other: _shared(segments, sounding_s) for other, segments in by_track.items()}


def _shared(segments: Sequence[Segment], sounding_s: float) -> _Shared:
    def is_same(extras: Mapping[str, float]) -> bool:
        is_unshifted = abs(extras["tempo"] - 100) < 0.5 and abs(extras["pitch"]) < 15
        return is_unshifted and extras["correlation"] >= _DUPLICATE_CORRELATION

    same_s = _covered_s([(found.query_begin_s, found.query_end_s) for found in segments if is_same(found.extras)])
    longest = max(segments, key=lambda found: found.query_end_s - found.query_begin_s)
    return _Shared(
        _covered_s([(found.query_begin_s, found.query_end_s) for found in segments]),
        same_s >= _DUPLICATE_COVERAGE * sounding_s,
        round(longest.reference_end_s - longest.query_end_s, 1) + 0,
    )


def _covered_s(ranges: Sequence[Range]) -> float:
    return sum(end - begin for begin, end in union(ranges))


def find_similar_pairs(tracks: Sequence[Track], index_dir: Path, job: Job) -> list[SimilarPair]:
    """Return the pairs of tracks that `triad` finds to be duplicates or similar, each with its IDs in text order."""
    files = [Found(track.path, id=track.id, audio_stream=track.audio_stream) for track in tracks]
    index_files(files, index_dir, load_system(SystemSpec("triad")), job)
    found = {track.id: others for track, others in job.map(_Comparer(index_dir.absolute()), tracks, "comparing")}
    similar_pairs = []
    for first, second in sorted({(min(a, b), max(a, b)) for a, others in found.items() for b in others}):
        forth, back = found[first].get(second, _Shared()), found[second].get(first, _Shared())
        shared_s = round(max(forth.seconds, back.seconds), 1)
        if forth.is_all and back.is_all:
            similar_pairs.append(SimilarPair(first, second, "duplicate", shared_s, forth.offset_s))
        elif shared_s >= _MIN_SHARED_S:
            similar_pairs.append(SimilarPair(first, second, "similar", shared_s))
    return similar_pairs


def read_similar_pairs(path: Path, tracks: Iterable[Track]) -> list[SimilarPair]:
    """Return the pairs in a matches file of the tracks against themselves, or in a list of pairs and their kinds."""
    durations_s = {track.id: track.duration_s for track in tracks}
    table, _ = split_off_empty_queries(read_table(path, PAIRS))
    matches = matches_of(table)
    kinds = table.words("kind")
    named = {name for row in matches.rows for name in row.pair}
    track_ids = {name: name for name in durations_s} | respellings(named, durations_s, str(path))
    if named and named.isdisjoint(track_ids):
        raise AfbError(
            f"{path} names none of the tracks (it has {some_of(sorted(named))}). Check that they belong together."
        )
    covered: defaultdict[tuple[str, str], defaultdict[str, list[Range]]] = defaultdict(lambda: defaultdict(list))
    stated = {}  # each pair's kind, if the file gives it
    offsets_s = defaultdict(list)  # each row's length and offset, by pair
    for row, kind, offset_s in zip(matches.rows, kinds, table.numbers("offset_s"), strict=True):
        query, reference = track_ids.get(row.query_id), track_ids.get(row.reference_id)
        if query and reference and query != reference:
            pair = min(query, reference), max(query, reference)
            covered[pair][query].append(row.span.query)
            covered[pair][reference].append(row.span.reference)
            stated[pair] = kind
            offset_s = row.span.reference_begin - row.span.query_begin if offset_s is None else offset_s
            length_s = row.span.query_end - row.span.query_begin
            offsets_s[pair].append((length_s, offset_s if query < reference else -offset_s))
    similar_pairs = []
    for pair, ranges in sorted(covered.items()):
        is_whole = all(_covered_s(ranges[name]) >= _DUPLICATE_COVERAGE * durations_s[name] for name in pair)
        is_duplicate = stated[pair] == "duplicate" if stated[pair] else is_whole
        shared_s = max(map(_covered_s, ranges.values())) if matches.grade != Grade.TRACKS else None
        if is_duplicate:
            _, longest_offset_s = max(offsets_s[pair])
            similar_pairs.append(SimilarPair(*pair, "duplicate", shared_s, longest_offset_s))
        else:
            similar_pairs.append(SimilarPair(*pair, "similar", shared_s))
    return similar_pairs
