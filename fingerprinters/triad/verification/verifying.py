"""The steps that turn one candidate line into its best fit."""

from fingerprinters.triad import thresholds
from fingerprinters.triad.verification.fitting import REACHES_FRAMES, Fit, grown
from fingerprinters.triad.verification.repeats import best_repeat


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
    return best_repeat(found, found.query_begin, found.query_end)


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
