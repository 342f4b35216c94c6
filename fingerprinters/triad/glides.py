"""Follow a match whose speed drifts, as a DJ's does, past the point where its straight line loses it."""

from collections.abc import Iterator
from dataclasses import replace

from fingerprinters.triad.fitting import Fit
from fingerprinters.triad.repeats import CLOSE_SHARE, other_places
from fingerprinters.triad.spectrum import frames_in

BEHIND_FRAMES = frames_in(1.5)  # a new line begins this far before the end of the old one's best part
REACHES_FRAMES = tuple(frames_in(seconds) for seconds in (1.5, 4, 8, 20))
MIN_GAIN = 1.2  # a new line must correlate this many times as well as the old one would have
MIN_CORRELATION = 0.2
_TOUCHING_FRAMES, _MEETING_FRAMES = frames_in(2), frames_in(0.5)


def continuations(found: Fit) -> Iterator[Fit]:
    for outward in (-1, 1):
        last = found
        while following := _next(last, outward):
            yield (last := following)


def _next(found: Fit, outward: int) -> Fit | None:
    best_part = found.undisturbed_frames(len(found.query))
    frame = best_part.stop if outward > 0 else best_part.start
    piece = replace(found, line=found.line.at(frame))
    for reach_frames in REACHES_FRAMES:
        ends = sorted((frame - outward * BEHIND_FRAMES, frame + outward * reach_frames))
        piece = piece.over(*ends).trimmed().refined()
        reached_frames = piece.query_end - frame if outward > 0 else frame - piece.query_begin
        if reached_frames < reach_frames / 2:
            break
    gains = piece.evidence_s > MIN_GAIN * found.over(piece.query_begin, piece.query_end).evidence_s
    if not (gains and reached_frames > 2 * BEHIND_FRAMES and piece.correlation >= MIN_CORRELATION):
        return None
    best_part = piece.undisturbed_frames(len(found.query))
    moves_on = (best_part.stop - frame if outward > 0 else frame - best_part.start) > BEHIND_FRAMES / 2
    return piece if moves_on else None


def in_line(fits: list[Fit]) -> list[Fit]:
    """In looped music, the pieces of one glide may each have chosen another repeat. Fits come in order of time."""
    fits = list(fits)
    for order in (range(len(fits)), reversed(range(len(fits)))):
        latest: dict[int, Fit] = {}
        for number in order:
            if before := latest.get(fits[number].line.track):
                fits[number] = _continuing(before, fits[number])
            latest[fits[number].line.track] = fits[number]
    return fits


def _continuing(fixed: Fit, found: Fit) -> Fit:
    begin, end = fixed.shared_frames(found)

    def meets(fit: Fit) -> bool:
        return abs(fit.line.in_reference(begin) - fixed.line.in_reference(begin)) < _MEETING_FRAMES

    if begin - end > _TOUCHING_FRAMES or meets(found) or (fixed.line.is_unshifted and found.line.is_unshifted):
        return found
    ends = found.query_begin, found.query_end
    moved = (place.over(*ends).refined().over(*ends) for place in other_places(found, *ends) if meets(place))
    return next((fit for fit in moved if fit.evidence_s > CLOSE_SHARE * found.evidence_s), found)
