"""Split the user's music into known tracks, which are indexed, and unknown ones."""

import math
from collections.abc import Sequence

from afb.corpus.tracks import Track
from afb.datasets.library import open_library
from afb.datasets.similar import fewest_to_drop, find_similar_pairs, read_similar_pairs
from afb.errors import AfbError, counted, notices
from afb.formats.similar_pairs import SimilarPair
from afb.generation.drawing import RandomStream
from afb.protocols.experiment import Experiment
from afb.runtime.cache import CacheDir

SIMILAR_KNOWN_PAIRS, SIMILAR_UNKNOWN_ITEMS = 20, 10  # the least that ITU-R BS.1657 asks for


def split_tracks(experiment: Experiment, uses_similar_pairs: bool = False) -> None:
    """Give the experiment its known and unknown tracks, without duplicates."""
    options = experiment.options
    library = open_library(experiment.tracks, options.audio_stream, experiment.folder, experiment.job)
    pairs = _similar_pairs(library.tracks, experiment) if uses_similar_pairs else []
    duplicates = fewest_to_drop((pair.query_id, pair.reference_id) for pair in pairs if pair.kind == "duplicate")
    if duplicates:
        notices.info(f"leaving out {counted(len(duplicates), 'more duplicate')}, which the report lists.")
    experiment.similar_pairs = sorted(library.copies + pairs)
    experiment.known = [track for track in library.tracks if track.id not in duplicates]
    if options.unknown_share is not None:
        experiment.known, experiment.unknown = hold_out(experiment.known, options.unknown_share, options.seed, pairs)


def _similar_pairs(tracks: list[Track], experiment: Experiment) -> list[SimilarPair]:
    """Return the pairs of duplicate and similar tracks that the user lists, or else those that `triad` finds."""
    if experiment.options.similar_file:
        return read_similar_pairs(experiment.options.similar_file, tracks)
    job = experiment.job
    cache = CacheDir.named(experiment.folder / "work", "likeness", [track.file.stamp() for track in tracks], job)

    def find() -> list[SimilarPair]:
        notices.progress("looking for duplicates and similar items")
        return find_similar_pairs(tracks, cache.folder / "index", job)

    return [SimilarPair(*pair) for pair in cache.once("the list of similar items", find, job)]


def hold_out(
    tracks: Sequence[Track], share: float, seed: int, similar_pairs: Sequence[SimilarPair] = ()
) -> tuple[list[Track], list[Track]]:
    """Return the known and the unknown tracks, at least one of each. Some similar pairs are split between the two."""
    if not 0 < share < 1:
        raise AfbError(f"--unknown-share is {share}. Give a share between 0 and 1, such as 0.1.")
    if len(tracks) < 2:
        raise AfbError(f"a protocol needs a known and an unknown track, but has {len(tracks)}. Add more music.")
    shuffled = RandomStream(seed, "unknown").shuffled(tracks)
    count = min(len(tracks) - 1, max(1, round(share * len(tracks))))
    ids = {track.id for track in tracks}
    pairs = [pair for pair in similar_ids(similar_pairs) if set(pair) <= ids]
    wanted = min(count, max(math.ceil(len(pairs) / 3), min(SIMILAR_UNKNOWN_ITEMS, len(pairs) - SIMILAR_KNOWN_PAIRS)))
    random = RandomStream(seed, "similar")
    held_out: set[str] = set()
    partners: set[str] = set()  # of those, which must stay known
    for first, second in (random.shuffled(pair) for pair in random.shuffled(pairs)):
        if len(held_out) < wanted and first not in partners and second not in held_out:
            held_out.add(first)
            partners.add(second)
    similar = {name for pair in pairs for name in pair}  # the other pairs stay whole in the database
    shuffled.sort(key=lambda track: (track.id not in held_out, track.id in partners, track.id in similar))
    return sorted(shuffled[count:]), sorted(shuffled[:count])


def similar_ids(pairs: Sequence[SimilarPair]) -> list[tuple[str, str]]:
    """Return the two IDs of each pair that is similar, but no duplicate."""
    return [(pair.query_id, pair.reference_id) for pair in pairs if pair.kind == "similar"]
