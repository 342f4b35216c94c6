"""Sentences that go beside a score, where it could be misread."""

from collections import Counter
from collections.abc import Iterator, Sequence

from afb.errors import counted, some_of
from afb.evaluation.levels import LevelScores
from afb.evaluation.mistakes import ranked_clips
from afb.evaluation.pairs import Pair
from afb.evaluation.scores import Scores
from afb.formats.annotations import Annotations
from afb.formats.spans import Grade

_NOTICEABLE_LOSS = 0.02  # of recall
_NOTICEABLE_PLAYS = 0.1  # the share of plays that are missed, less that of seconds


def truth_remarks(truth: Annotations) -> Iterator[str]:
    """Yield what a reader must know of the annotations: their collar, and what a review has added to them."""
    collars_s = {row.details.collar_s for row in truth.rows}
    if any(collars_s):
        cues = "each cue" if len(collars_s) == 1 else "some cues"
        yield f"The {max(collars_s):g} s on either side of the start and the end of {cues} are not scored (--collar)."
    if 0 < (reviewed_count := sum(row.details.is_reviewed for row in truth.rows)) < len(truth.rows):
        yield (
            f"{reviewed_count:,} of the {len(truth.rows):,} annotations were proposed by a system and accepted "
            "by ear. A play that neither the cue sheet nor a system had is still missing."
        )
    elif reviewed_count:
        yield (
            "Every annotation was proposed by a system and accepted by ear, so recall counts only what some system "
            "found. A system that was not in that review may find more, and would be blamed for it."
        )


def averaging_remark(pexs: LevelScores, pairs: Sequence[Pair]) -> str | None:
    """Return a remark if wrong tracks noticeably lower recall, as they do by Pex's rule and as no one expects."""
    wrong_count = sum(not pair.annotations for pair in pairs)
    if pexs.level.is_pooled or wrong_count == len(pairs):
        return None
    if pexs.total.recall * wrong_count / (len(pairs) - wrong_count) < _NOTICEABLE_LOSS:
        return None
    recall, precision = pexs.level.ratios(pexs.total.parts)
    return (
        f"Pex's R is {100 * pexs.total.recall:.1f} because its rule averages over pairs of a query and a track, and "
        f"gives 0 to the {counted(wrong_count, 'pair')} with a wrong track. Pooled, R is {100 * recall:.1f} "
        f"and P is {100 * precision:.1f}."
    )


def missed_plays_remark(scores: Scores) -> str | None:
    """Return a remark if a system misses many more of the plays than of the seconds, as when it misses the jingles."""
    missed = [play for play in scores.plays if not play.is_found]
    if not missed or len(missed) / len(scores.plays) < 1 - scores.total.recall + _NOTICEABLE_PLAYS:
        return None
    logged = Counter(play.first_row.reference_id for play in scores.plays)
    by_track = Counter(play.first_row.reference_id for play in missed)
    tracks = some_of(f"{track} ({count:,} of {logged[track]:,})" for track, count in by_track.most_common())
    return (
        f"it misses {len(missed):,} of the {len(scores.plays):,} plays, though it finds "
        f"{100 * scores.total.recall:.0f}% of the seconds. The missed plays are of {tracks}."
    )


def rounding_remark(scores: Scores) -> str | None:
    """Return a remark if the matches are in whole seconds and the annotations are not."""
    is_rounded = scores.matches.rows and all(row.times_s.are_whole for row in scores.matches.rows)
    if scores.grade != Grade.BOTH_AXES or not is_rounded or all(row.times_s.are_whole for row in scores.truth.rows):
        return None
    return "its times are whole seconds, which costs some precision. Write exact ones, as `afb match --precise` does."


def rivals_remark(scores: Scores) -> str | None:
    """Return a remark if many clips' best answers are wrong beside a right one, as with copies among the references."""
    clips = ranked_clips(scores)
    rivals = Counter(
        f"{tracks[0]} for {row.reference_id}" for row, _, tracks in clips if row.reference_id in tracks[1:]
    )
    if not rivals or rivals.total() / len(clips) < _NOTICEABLE_LOSS:
        return None
    return (
        f"in {rivals.total():,} of the {len(clips):,} clips it names the right track, but its best answer is another: "
        f"{some_of(rival for rival, _ in rivals.most_common())}. If those hold the same audio, list such pairs with "
        "`afb dedupe`, and give them as --equivalents."
    )
