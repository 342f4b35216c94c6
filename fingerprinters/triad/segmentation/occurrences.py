"""Every track and place that holds the query's audio: copies, repeats, and what plays over something else."""

from fingerprinters.triad import thresholds
from fingerprinters.triad.segmentation.selection import resembles
from fingerprinters.triad.verification.fitting import REACHES_FRAMES, Fit, PartialsFit
from fingerprinters.triad.verification.repeats import other_places

_SAME_PLACE_FRAMES = 8
_MOST_PLACES = 1000


def beyond(chosen: list[Fit], fits: list[Fit], min_score: float) -> list[list[Fit]]:
    """Return the fits of each occurrence beyond the chosen ones."""
    lines = [[found] for found in chosen]
    for seed in sorted((*chosen, *fits), key=lambda fit: -fit.merit):
        if not any(seed is found for found in chosen) and not _add(seed, lines, chosen):
            continue
        for place in other_places(seed, seed.query_begin, seed.query_end, len(seed.track.texture), _MOST_PLACES):
            place = place.over(seed.query_begin, seed.query_end).refined().around(REACHES_FRAMES[-1]).trimmed()
            if place.score >= min_score:
                _add(place, lines, chosen)
    return lines[len(chosen) :]


def _add(found: Fit, lines: list[list[Fit]], chosen: list[Fit]) -> bool:
    """Add the fit if it is an occurrence and a new one, and return whether it was."""
    length = found.query_end - found.query_begin
    for other in chosen:
        begin, end = max(found.query_begin, other.query_begin), min(found.query_end, other.query_end)
        is_fainter = (
            end - begin > length / 2
            and found.over(begin, end).correlation < thresholds.OCCURRENCE_SHARE * other.over(begin, end).correlation
        )
        may_share_notes = other.line.track == found.line.track or isinstance(found, PartialsFit)
        if is_fainter and (may_share_notes or resembles(other, found, begin, end)):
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
