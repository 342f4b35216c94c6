"""Follow a match whose speed drifts, as a DJ's does, past the point where its straight line loses it."""

from collections.abc import Iterator
from dataclasses import replace

from fingerprinters.triad import thresholds
from fingerprinters.triad.features.spectrum import frames_in
from fingerprinters.triad.verification.fitting import Fit

BEHIND_FRAMES = frames_in(1.5)  # a new line begins this far before the end of the old one's best part
REACHES_FRAMES = tuple(frames_in(seconds) for seconds in (1.5, 4, 8, 20))


def continuations(found: Fit) -> Iterator[Fit]:
    for outward in () if found.line.is_unshifted else (-1, 1):
        last = found
        while following := _next(last, outward):
            yield (last := following)


def _next(found: Fit, outward: int) -> Fit | None:
    best_part = found.undisturbed_frames(found.query.frames)
    frame = best_part.stop if outward > 0 else best_part.start
    piece = replace(found, line=found.line.at(frame))
    for reach_frames in REACHES_FRAMES:
        ends = sorted((frame - outward * BEHIND_FRAMES, frame + outward * reach_frames))
        piece = piece.over(*ends).trimmed().refined()
        reached_frames = piece.query_end - frame if outward > 0 else frame - piece.query_begin
        if reached_frames < reach_frames / 2:
            break
    gains = piece.evidence_s > thresholds.MIN_GAIN * found.over(piece.query_begin, piece.query_end).evidence_s
    if not (gains and reached_frames > 2 * BEHIND_FRAMES and piece.correlation >= thresholds.CONVINCING_CORRELATION):
        return None
    best_part = piece.undisturbed_frames(found.query.frames)
    moves_on = (best_part.stop - frame if outward > 0 else frame - best_part.start) > BEHIND_FRAMES / 2
    return piece if moves_on else None
