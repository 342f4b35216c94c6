"""The most tracks that can be kept so that no two of them match."""

from collections import defaultdict
from collections.abc import Iterable
from functools import cache

_LARGEST_EXACT = 60  # tracks in one tangle; the problem is NP-hard, so larger ones are cut down greedily


def fewest_to_drop(pairs: Iterable[tuple[str, str]]) -> set[str]:
    """Among equally good choices, IDs that sort first are kept."""
    neighbours = defaultdict(set)
    for first, second in pairs:
        neighbours[first].add(second)
        neighbours[second].add(first)

    def tangles(names: frozenset[str]) -> Iterable[frozenset[str]]:
        left = set(names)
        while left:
            tangle = frontier = {left.pop()}
            while frontier := {other for name in frontier for other in neighbours[name] & left}:
                left -= frontier
                tangle = tangle | frontier
            yield frozenset(tangle)

    def loneliest(tangle: Iterable[str], among: frozenset[str]) -> str:
        return min(tangle, key=lambda name: (len(neighbours[name] & among), name))

    @cache
    def most_kept(names: frozenset[str]) -> frozenset[str]:
        kept: set[str] = set()
        for tangle in tangles(names):
            while len(tangle) > _LARGEST_EXACT:
                kept.add(name := loneliest(tangle, tangle))
                tangle -= neighbours[name] | {name}
            if tangle:  # some best choice keeps this track or one of its neighbours
                rivals = neighbours[name := loneliest(tangle, tangle)] & tangle
                options = [name, *sorted(rivals)] if len(rivals) > 1 else [name]
                kept |= max(({one} | most_kept(tangle - neighbours[one] - {one}) for one in options), key=len)
        return frozenset(kept)

    return set(neighbours) - most_kept(frozenset(neighbours))
