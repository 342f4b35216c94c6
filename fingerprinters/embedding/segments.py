"""From overlapping fits to one segment for each stretch of music. Stronger fits claim query time first."""

from dataclasses import replace

import numpy as np

from fingerprinters.alignment import best_run
from fingerprinters.embedding.fitting import FLOOR_SHARE, Fit, Follower, claim
from fingerprinters.interface import Segment

JOIN_S = 2.5  # at either end of a match, another track may sound too
PROMISING_SHARE = 0.6  # of the threshold; another place in the track may pass it
MAX_PAUSE_S = 10  # between two fits on one line, which are then one match
OCCURRENCE_SHARE = 0.75
EDGE_SHARE = 0.5  # of the first window, that lies before the music, on average


def selected(fits: list[Fit], follower: Follower, min_score: float) -> list[Fit]:
    kept: list[Fit] = []
    join = round(JOIN_S / follower.query.hop_s)
    for found in sorted(_best_of_their_repeats(fits, follower, min_score), key=claim, reverse=True):
        windows, is_taken = np.arange(found.first, found.last), np.zeros(found.last - found.first, bool)
        is_free = ~is_taken
        for other in (other for other in kept if other.first < found.last and found.first < other.last):
            spare = 0 if other.line.track == found.line.track else join
            is_taken |= (windows >= other.first + spare) & (windows < other.last - spare)
            is_free = is_free & ((windows < other.first) | (windows >= other.last))
        if not is_free.all():
            begin, end = best_run(np.where(is_taken, -1e6, found.profile - FLOOR_SHARE * found.profile.mean()))
            own = found.first + begin + np.flatnonzero(is_free[begin:end])
            # It must stand on the time that is its alone.
            if len(own) < max(1, follower.window_s / follower.query.hop_s):
                continue
            if (score := follower.score(found.line, own[0], own[-1] + 1)) < min_score:
                continue
            found = Fit(found.line, found.first + begin, found.first + end, score, found.profile[begin:end])
        kept.append(found)
    return sorted(kept, key=lambda fit: fit.first)


def _best_of_their_repeats(fits: list[Fit], follower: Follower, min_score: float) -> list[Fit]:
    """Only the strongest fit of each track at each time needs its repeats compared."""
    kept: list[Fit] = []
    for found in sorted((fit for fit in fits if fit.score >= PROMISING_SHARE * min_score), key=claim, reverse=True):
        own = (other for other in kept if other.line.track == found.line.track)
        if not any(min(o.last, found.last) - max(o.first, found.first) > 0.7 * (found.last - found.first) for o in own):
            kept.append(follower.best_repeat(found))
    return [found for found in kept if found.score >= min_score]


def segments_of(fits: list[Fit], follower: Follower, track_ids: list[str], chance_score: float) -> list[Segment]:
    """In order of query time. A long match is fitted in pieces, which are joined here."""
    segments: list[Segment] = []
    latest: dict[int, tuple[int, Fit]] = {}
    for found in fits:
        segment = _as_segment(found, follower, track_ids, chance_score)
        place, earlier = latest.get(found.line.track, (0, None))
        if earlier and _continues(earlier, found, follower):
            ends = {"reference_end_s": segment.reference_end_s, "query_end_s": segment.query_end_s}
            segments[place] = replace(segments[place], **ends, score=max(segment.score, segments[place].score))  # type: ignore
        else:
            place = len(segments)
            segments.append(segment)
        latest[found.line.track] = place, found
    return segments


def occurrences_of(
    fits: list[Fit], follower: Follower, track_ids: list[str], chance_score: float, min_score: float
) -> list[Segment]:
    """The chosen fits, and every other that is nearly as alike as they are at that time."""
    chosen = selected(fits, follower, min_score * chance_score)
    lines = [[found] for found in chosen]
    for found in sorted((fit for fit in fits if fit.score >= min_score * chance_score), key=claim, reverse=True):
        rivals = [
            fit
            for fit in chosen
            if min(fit.last, found.last) - max(fit.first, found.first) > (found.last - found.first) / 2
        ]
        if any(found.profile.mean() < OCCURRENCE_SHARE * rival.profile.mean() for rival in rivals):
            continue
        own = (line for line in lines if line[0].line.track == found.line.track)
        if not (
            line := next(
                (
                    line
                    for line in own
                    if any(_continues(fit, found, follower) and _continues(found, fit, follower) for fit in line)
                ),
                None,
            )
        ):
            lines.append([found])
        elif found.first < min(fit.first for fit in line) or found.last > max(fit.last for fit in line):
            line.append(found)
    segments = (
        segments_of(sorted(line, key=lambda fit: (fit.first, fit.last)), follower, track_ids, chance_score)
        for line in lines
    )
    return sorted((segment for own in segments for segment in own), key=lambda segment: segment.query_begin_s)


def _continues(earlier: Fit, later: Fit, follower: Follower) -> bool:
    times_s = follower.query.first_s + follower.query.hop_s * np.array([earlier.last, later.first])
    slip_s = np.abs(earlier.line.in_reference(times_s) - later.line.in_reference(times_s)).min()
    return bool(times_s[1] - times_s[0] < MAX_PAUSE_S and slip_s < max(0.3, follower.hop_s))


def _as_segment(found: Fit, follower: Follower, track_ids: list[str], chance_score: float) -> Segment:
    query, window_s, line = follower.query, follower.window_s, follower.sharpened(found)
    first_s, last_s = (query.first_s + query.hop_s * window for window in (found.first, found.last - 1))
    begin_s = first_s + EDGE_SHARE * (window_s - query.hop_s) if found.first else 0
    end_s = last_s + window_s - EDGE_SHARE * (window_s - query.hop_s) if found.last < len(query.vectors) else np.inf
    # It is the windows' middles that correspond, whatever the tempo.
    at_zero_s = float(line.in_reference(-window_s / 2)) + window_s / 2
    begin_s = max(0, begin_s, -at_zero_s / line.tempo)
    end_s = max(begin_s, min(end_s, query.duration_s))
    times_s = max(0, at_zero_s + begin_s * line.tempo), max(0, at_zero_s + end_s * line.tempo), begin_s, end_s
    return Segment(
        track_ids[line.track], *times_s, round(found.score / chance_score, 2), {"tempo": round(100 * line.tempo, 1)}
    )
