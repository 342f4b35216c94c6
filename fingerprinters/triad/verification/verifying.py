"""The steps that turn one candidate line into its best fit, and into more if it glides."""

from collections.abc import Iterator
from dataclasses import replace

from fingerprinters.triad import thresholds
from fingerprinters.triad.features.spectrum import frames_in
from fingerprinters.triad.verification.fitting import REACHES_FRAMES, Fit, grown
from fingerprinters.triad.verification.repeats import best_repeat

BEHIND_FRAMES = frames_in(1.5)  # a glide's next line begins this far before the end of the last one's best part
GLIDE_REACHES_FRAMES = tuple(frames_in(seconds) for seconds in (1.5, 4, 8, 20))


def verified(proposed: Fit) -> Fit:
    """Return the best fit that a line leads to. A line without promise comes back as its first few seconds."""
    seed = proposed.around(REACHES_FRAMES[0])
    if not seed.line.is_unshifted:
        seed = seed.refined()  # triples give the tempo and pitch only roughly
    if seed.correlation < thresholds.CLEAR_CORRELATION and not _is_promising(seed):
        return seed
    found = grown(seed)
    if found.correlation < thresholds.CLEAR_CORRELATION:
        found = _followed_by_partials(seed, found)
    if found.score < thresholds.PROMISING_SCORE:
        return found
    return best_repeat(found)


def _is_promising(seed: Fit) -> bool:
    # The texture may be hopeless where the partials are not.
    return (seed.by_partials() if seed.is_hopeless else seed).score >= thresholds.PROMISING_SCORE


def _followed_by_partials(seed: Fit, by_texture: Fit) -> Fit:
    """Return the same match as the partials show it, if they show it better."""
    # A shifted line is better placed once the texture has followed it. An unshifted one was exact from the start.
    is_guided = not seed.line.is_unshifted and by_texture.score >= seed.score
    found = grown((by_texture if is_guided else seed).by_partials())
    if found.score <= by_texture.score:
        return by_texture
    is_clear = found.by_texture().correlation >= thresholds.CLEAR_CORRELATION
    return grown(found.by_texture()) if is_clear else found


def continuations(found: Fit) -> Iterator[Fit]:
    """Follow a match whose speed drifts, as a DJ's does, past the point where its straight line loses it."""
    for outward in () if found.line.is_unshifted else (-1, 1):
        last = found
        while following := _next(last, outward):
            yield (last := following)


def _next(found: Fit, outward: int) -> Fit | None:
    best_part = found.undisturbed_frames(found.query.frames)
    frame = best_part.stop if outward > 0 else best_part.start
    piece = replace(found, line=found.line.at(frame))
    for reach_frames in GLIDE_REACHES_FRAMES:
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
