"""Turn overlapping fits into one segment for each stretch of music. Stronger fits take query time first."""

import numpy as np

from fingerprinters.alignment import best_run, spanning
from fingerprinters.embedding.fitting import FLOOR_SHARE, Fit, Fitter, strength
from fingerprinters.interface import Segment

JOIN_S = 2.5  # at either end of a match, another track may sound too
PROMISING_SHARE = 0.6  # of the threshold; another place in the track may pass it
MAX_PAUSE_S = 10  # between two fits on one alignment, which are then one match
OCCURRENCE_SHARE = 0.75
EDGE_SHARE = 0.5  # of the first window, that lies before the music, on average


def selected(fits: list[Fit], fitter: Fitter, min_score: float) -> list[Fit]:
    """Return the fits that pass `min_score`, each cut back to where no stronger one lies, in order of time."""
    kept: list[Fit] = []
    join = round(JOIN_S / fitter.query.hop_s)
    for found in sorted(_best_of_their_repeats(fits, fitter, min_score), key=strength, reverse=True):
        windows = np.arange(found.first, found.last)
        is_taken = np.zeros(len(windows), bool)
        is_free = ~is_taken
        for other in (other for other in kept if other.first < found.last and found.first < other.last):
            spare = 0 if other.alignment.track == found.alignment.track else join
            is_taken |= (windows >= other.first + spare) & (windows < other.last - spare)
            is_free = is_free & ((windows < other.first) | (windows >= other.last))
        if not is_free.all():
            begin, end = best_run(np.where(is_taken, -1e6, found.profile - FLOOR_SHARE * found.profile.mean()))
            free = found.first + begin + np.flatnonzero(is_free[begin:end])
            # It must pass the threshold on the windows that no stronger fit covers.
            if len(free) < max(1, fitter.window_s / fitter.query.hop_s):
                continue
            if (score := fitter.score(found.alignment, free[0], free[-1] + 1)) < min_score:
                continue
            found = Fit(found.alignment, found.first + begin, found.first + end, score, found.profile[begin:end])
        kept.append(found)
    return sorted(kept, key=lambda fit: fit.first)


def _best_of_their_repeats(fits: list[Fit], fitter: Fitter, min_score: float) -> list[Fit]:
    """Return each track's strongest fit at each time, moved to its best repeat, if that passes `min_score`."""
    kept: list[Fit] = []
    for found in sorted((fit for fit in fits if fit.score >= PROMISING_SHARE * min_score), key=strength, reverse=True):
        if not any(other.alignment.track == found.alignment.track and found.overlaps(other, 0.7) for other in kept):
            kept.append(fitter.best_repeat(found))
    return [found for found in kept if found.score >= min_score]


def join_segments(fits: list[Fit], fitter: Fitter, chance_score: float) -> list[Segment]:
    """Return the fits as segments, in order of query time. A long match is fitted in pieces, which are joined."""
    segments: list[Segment] = []
    latest: dict[int, tuple[int, Fit]] = {}
    for found in fits:
        segment = _as_segment(found, fitter, chance_score)
        place, earlier = latest.get(found.alignment.track, (0, None))
        if earlier and _continues(earlier, found, fitter):
            segments[place] = spanning(segments[place], segment, max(segment.score, segments[place].score))
        else:
            place = len(segments)
            segments.append(segment)
        latest[found.alignment.track] = place, found
    return segments


def find_occurrences(fits: list[Fit], fitter: Fitter, chance_score: float, min_score: float) -> list[Segment]:
    """Return the segments of the selected fits, and of every other that is nearly as similar as they are there."""
    chosen = selected(fits, fitter, min_score * chance_score)
    chains = [[found] for found in chosen]  # each holds the fits of one occurrence
    for found in sorted((fit for fit in fits if fit.score >= min_score * chance_score), key=strength, reverse=True):
        simultaneous = (fit for fit in chosen if found.overlaps(fit, 0.5))
        if any(found.profile.mean() < OCCURRENCE_SHARE * fit.profile.mean() for fit in simultaneous):
            continue
        chain = next((chain for chain in chains if _belongs_to(found, chain, fitter)), None)
        if chain is None:
            chains.append([found])
        elif found.first < min(fit.first for fit in chain) or found.last > max(fit.last for fit in chain):
            chain.append(found)
    segments = []
    for chain in chains:
        segments += join_segments(sorted(chain, key=lambda fit: (fit.first, fit.last)), fitter, chance_score)
    return sorted(segments, key=lambda segment: segment.query_begin_s)


def _belongs_to(found: Fit, chain: list[Fit], fitter: Fitter) -> bool:
    same_track = (fit for fit in chain if fit.alignment.track == found.alignment.track)
    return any(_continues(fit, found, fitter) and _continues(found, fit, fitter) for fit in same_track)


def _continues(earlier: Fit, later: Fit, fitter: Fitter) -> bool:
    times_s = fitter.query.first_s + fitter.query.hop_s * np.array([earlier.last, later.first])
    slip_s = np.abs(earlier.alignment.in_reference(times_s) - later.alignment.in_reference(times_s)).min()
    return bool(times_s[1] - times_s[0] < MAX_PAUSE_S and slip_s < max(0.3, fitter.store.hop_s))


def _as_segment(found: Fit, fitter: Fitter, chance_score: float) -> Segment:
    query, window_s = fitter.query, fitter.window_s
    alignment = fitter.sharpened(found)
    first_s, last_s = (query.first_s + query.hop_s * window for window in (found.first, found.last - 1))
    begin_s = first_s + EDGE_SHARE * (window_s - query.hop_s) if found.first else 0
    end_s = last_s + window_s - EDGE_SHARE * (window_s - query.hop_s) if found.last < len(query.vectors) else np.inf
    # It is the windows' middles that correspond, whatever the tempo.
    at_zero_s = float(alignment.in_reference(-window_s / 2)) + window_s / 2
    begin_s = max(0, begin_s, -at_zero_s / alignment.tempo)
    end_s = max(begin_s, min(end_s, query.duration_s))
    times_s = max(0, at_zero_s + begin_s * alignment.tempo), max(0, at_zero_s + end_s * alignment.tempo), begin_s, end_s
    extras = {"tempo": round(100 * alignment.tempo, 1)}
    return Segment(fitter.store.track_ids[alignment.track], *times_s, round(found.score / chance_score, 2), extras)
