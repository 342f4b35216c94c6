"""Every track and place that holds the query's audio: copies, repeats, and what plays over something else."""

from fingerprinters.triad.fine_fitting import FineFit
from fingerprinters.triad.fitting import REACHES_FRAMES, Fit
from fingerprinters.triad.repeats import other_places
from fingerprinters.triad.selection import resembles

OCCURRENCE_SHARE = 0.8  # of the correlation of a chosen fit that it resembles
_SAME_PLACE_FRAMES = 8
_MOST_PLACES = 1000


def lines_of(chosen: list[Fit], fits: list[Fit], min_score: float) -> list[list[Fit]]:
    """The fits beyond the chosen ones, by line."""
    lines = [[found] for found in chosen]
    for seed in sorted((fit for fit in (*chosen, *fits) if fit.score >= min_score), key=lambda fit: -fit.merit):
        if not any(seed is found for found in chosen) and not _add(seed, lines, chosen):
            continue
        for place in other_places(seed, seed.query_begin, seed.query_end, len(seed.texture), _MOST_PLACES):
            place = place.over(seed.query_begin, seed.query_end).refined().around(REACHES_FRAMES[-1]).trimmed()
            if place.score >= min_score:
                _add(place, lines, chosen)
    return lines[len(chosen) :]


def _add(found: Fit, lines: list[list[Fit]], chosen: list[Fit]) -> bool:
    """Whether it is an occurrence, and a new one."""
    length = found.query_end - found.query_begin
    for other in chosen:
        begin, end = max(found.query_begin, other.query_begin), min(found.query_end, other.query_end)
        is_fainter = (
            end - begin > length / 2
            and found.over(begin, end).correlation < OCCURRENCE_SHARE * other.over(begin, end).correlation
        )
        may_share_notes = other.line.track == found.line.track or isinstance(found, FineFit)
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
