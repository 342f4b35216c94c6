"""From overlapping fits to one for each play. Stronger fits claim query time first."""

import numpy as np

from fingerprinters.triad import thresholds
from fingerprinters.triad.features.spectrum import frames_in
from fingerprinters.triad.features.texture import FRAMES_IN_ROW, cells_of
from fingerprinters.triad.verification.correlating import correlations
from fingerprinters.triad.verification.fitting import REACHES_FRAMES, Fit, PartialsFit
from fingerprinters.triad.verification.repeats import other_places

_SHORTEST_COMPARED_FRAMES = frames_in(0.5)
_SAME_PLACE_FRAMES = 8
_MOST_PLACES = 1000


def strongest(fits: list[Fit], min_score: float) -> list[Fit]:
    """Return the fits, less the time that stronger ones account for, in order of query time."""
    kept: list[Fit] = []
    for found in sorted(fits, key=lambda fit: fit.merit, reverse=True):
        kept = [_yielding_to(found, stronger) for stronger in kept]
        frames = found.query_frames
        forbidden = np.zeros(len(frames), bool)
        for stronger in kept:
            if _accounts_for(stronger, found):
                forbidden |= (frames >= stronger.query_begin) & (frames <= stronger.query_end)
        kept += _free_parts(found, forbidden, min_score) if forbidden.any() else [found]
    return sorted(kept, key=lambda fit: fit.query_begin)


def _yielding_to(found: Fit, stronger: Fit) -> Fit:
    """Return the stronger fit, less an end at which a weaker one of its track takes over and agrees better.

    Any two places in a track are a little alike, so a fit runs on past a jump or a change of tempo.
    """
    begin, end = stronger.shared_frames(found)
    ends_later, begins_earlier = found.query_end > stronger.query_end, found.query_begin < stronger.query_begin
    if found.line.track != stronger.line.track or end <= begin or ends_later == begins_earlier:
        return stronger
    inward = np.arange(end, begin, -FRAMES_IN_ROW) if ends_later else np.arange(begin, end, FRAMES_IN_ROW)
    ours, theirs = (np.interp(inward, fit.query_frames, fit.profile) for fit in (found, stronger))
    gains = np.cumsum(ours - thresholds.MIN_JUMP_GAIN * theirs)
    if gains.max() < thresholds.JUMP_COST:
        return stronger
    cut = inward[gains.argmax()]
    rest = stronger.over(stronger.query_begin, cut) if ends_later else stronger.over(cut, stronger.query_end)
    return rest.refined() if rest.last > rest.first else stronger


def _free_parts(found: Fit, forbidden: np.ndarray, min_score: float) -> list[Fit]:
    """Return what still passes of each stretch between the forbidden rows."""
    bounds = found.first + np.flatnonzero(np.diff(forbidden, prepend=True, append=True))
    parts = (found.rows(first, last).trimmed() for first, last in bounds.reshape(-1, 2).tolist())
    # The line was fitted to the forbidden rows too, and may have a tempo that suits only them.
    return [part.refined() for part in parts if part.score >= min_score]


def _accounts_for(stronger: Fit, found: Fit) -> bool:
    begin, end = stronger.shared_frames(found)
    if end - begin < _SHORTEST_COMPARED_FRAMES:  # too short to compare, so only a fit that has little else goes
        return end - begin > (found.query_end - found.query_begin) / 2
    return stronger.line.track == found.line.track or _resembles(stronger, found, begin, end)


def _resembles(stronger: Fit, found: Fit, begin: float, end: float) -> bool:
    """Return whether the stronger track, standing in for the query between two frames, would give much the same fit."""
    shared, line, other = found.in_view(found.view).over(begin, end), found.line, stronger.line
    row = stronger.row_at(line.in_query(shared.first * FRAMES_IN_ROW))
    shift = other.tempo / line.tempo, line.pitch_bins - other.pitch_bins
    likeness = correlations(cells_of(stronger.marks), shared.marks, row, *shift, 1)
    return bool(likeness.sum() > thresholds.LOOK_ALIKE_SHARE * shared.profile.sum())


def other_occurrences(chosen: list[Fit], fits: list[Fit], min_score: float) -> list[list[Fit]]:
    """Return the fits of each other track and place that holds the audio: copies, repeats, and what plays over it."""
    lines = [[found] for found in chosen]
    for seed in sorted((*chosen, *fits), key=lambda fit: -fit.merit):
        if not any(seed is found for found in chosen) and not _add(seed, lines, chosen):
            continue
        for place in other_places(seed, len(seed.track.texture), _MOST_PLACES):
            place = place.over(seed.query_begin, seed.query_end).refined().around(REACHES_FRAMES[-1]).trimmed()
            if place.score >= min_score:
                _add(place, lines, chosen)
    return lines[len(chosen) :]


def _add(found: Fit, lines: list[list[Fit]], chosen: list[Fit]) -> bool:
    """Add the fit if it is an occurrence and a new one, and return whether it was."""
    length = found.query_end - found.query_begin
    for other in chosen:
        begin, end = found.shared_frames(other)
        is_fainter = (
            end - begin > length / 2
            and found.over(begin, end).correlation < thresholds.OCCURRENCE_SHARE * other.over(begin, end).correlation
        )
        may_share_notes = other.line.track == found.line.track or isinstance(found, PartialsFit)
        if is_fainter and (may_share_notes or _resembles(other, found, begin, end)):
            return False
    middle = (found.query_begin + found.query_end) / 2
    for line in (line for line in lines if line[0].line.track == found.line.track):
        if abs(line[0].line.in_reference(middle) - found.line.in_reference(middle)) < _SAME_PLACE_FRAMES:
            if any(fit.query_begin <= middle <= fit.query_end for fit in line):
                return False
            if not any(line[0] is fit for fit in chosen):
                line.append(found)
                return True
    lines.append([found])
    return True
