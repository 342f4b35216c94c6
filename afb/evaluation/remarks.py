"""Sentences that go beside a score, where it could be misread."""

from afb.errors import counted
from afb.evaluation.scores import Scores
from afb.formats.annotations import Annotations

_NOTICEABLE_LOSS = 0.02  # of recall


def collar_remark(truth: Annotations) -> str | None:
    collars_s = {row.collar_s for row in truth.rows}
    if not any(collars_s):
        return None
    cues = "each cue" if len(collars_s) == 1 else "some cues"
    return f"The {max(collars_s):g} s on either side of the start and the end of {cues} are not scored (--collar)."


def review_remark(truth: Annotations) -> str | None:
    if not truth.reviewed_count:
        return None
    if truth.reviewed_count < len(truth.rows):
        return (
            f"{truth.reviewed_count:,} of the {len(truth.rows):,} annotations were proposed by a system and accepted "
            "by ear. A play that neither the cue sheet nor a system had is still missing."
        )
    return (
        "Every annotation was proposed by a system and accepted by ear, so recall counts only what some system found. "
        "A system that was not in that review may find more, and would be blamed for it."
    )


def averaging_remark(scores: Scores) -> str | None:
    """Return a remark if wrong tracks noticeably lower recall, as they do by Pex's rule and as no one expects."""
    level = scores.finest.level
    total = scores.finest.total
    wrong_count = sum(not pair.annotations for pair in scores.pairs)
    if level.is_pooled or wrong_count == len(scores.pairs):
        return None
    if total.recall * wrong_count / (len(scores.pairs) - wrong_count) < _NOTICEABLE_LOSS:
        return None
    recall, precision = level.ratios(total.parts)
    return (
        f"Pex's R is {100 * total.recall:.1f} because its rule averages over pairs of a query and a track, and "
        f"gives 0 to the {counted(wrong_count, 'pair')} with a wrong track. Pooled, R is {100 * recall:.1f} "
        f"and P is {100 * precision:.1f}."
    )
