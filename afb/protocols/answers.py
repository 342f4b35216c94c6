"""Grade the answers to clips, and count them. A table of answers has a row for each `system` and clip."""

import math
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

import pandas as pd

from afb.corpus.shared_audio import MIN_COHERENCE, coherences
from afb.corpus.tracks import AudioFile
from afb.errors import counted, notices, some_of
from afb.evaluation.mistakes import ranked_tracks
from afb.evaluation.pairs import grouped
from afb.evaluation.statistics import share_with_interval
from afb.formats.spans import Row
from afb.runtime.workers import Job

BY_CONDITION = ["system", "condition"]
_ANSWERS_COMPARED = 3  # of each track, the commonest first; a system may name hundreds


class Answer(NamedTuple):
    """What a system's matches say about one clip."""

    answer: str  # the best track, or empty
    rank: float  # of the right track, or infinite
    start_error_s: float  # how much too late the right answer puts the clip's start; NaN for any other answer
    has_fractions: bool  # of a second, in its times


def grade(matches: Sequence[Row], track: str, start_s: float, tempo: float = 1) -> Answer:
    """Compare a clip's matches with its true track and its start there. Of several best matches, the worst counts."""
    ranking = ranked_tracks(((match.reference_id, match.score or 0) for match in matches), track)
    rank = ranking.index(track) + 1 if track in ranking else math.inf
    best = [match.times_s for match in best_matches(matches) if rank == 1 and any(match.times_s.reference)]
    errors_s = [(sum(times_s.reference) - tempo * sum(times_s.query)) / 2 - start_s for times_s in best]
    has_fractions = any(any(match.times_s.reference) and not match.times_s.are_whole for match in matches)
    return Answer(next(iter(ranking), ""), rank, max(errors_s, key=abs, default=math.nan), has_fractions)


def best_matches(matches: Sequence[Row]) -> list[Row]:
    best_score = max((match.score or 0 for match in matches), default=0)
    return [match for match in matches if (match.score or 0) == best_score]


def by_query(rows: Iterable[Row]) -> defaultdict[str, list[Row]]:
    return grouped((row.query_id, row) for row in rows)


def starts_within(answers: pd.DataFrame, limit_s: float) -> pd.Series:
    """Return 1 for each clip whose `top_1` is right and starts within the limit, and else 0.

    A system that gives only whole seconds gets NaN: rounding would decide its figure.
    """
    by_system = answers.assign(is_silent=answers.top_1 == "").groupby("system")
    can_place = by_system.has_fractions.transform("any") | by_system.is_silent.transform("all")
    return (answers.start_error_s.abs() <= limit_s + 1e-6).astype(float).where(can_place)


def percentages(answers: pd.DataFrame, keys: list[str], hits: Mapping[str, pd.Series]) -> pd.DataFrame:
    """Return the percentage of each kind of hit and its interval, for each group. A hit of NaN is not counted.

    The clips of one `excerpt` share their music and noise, so they count as one sample.
    """
    groups, columns = [answers[key] for key in keys], {}
    for kind, is_hit in hits.items():
        shares = is_hit.astype(float).groupby(groups, sort=False).mean()
        samples = answers.excerpt.where(is_hit.notna()).groupby(groups, sort=False).nunique()
        rates = list(map(share_with_interval, shares, samples))
        columns[kind] = pd.DataFrame(rates, shares.index, [kind, f"{kind}_low", f"{kind}_high"])
    return pd.concat(columns.values(), axis=1)


def count_outcomes(answers: pd.DataFrame, keys: list[str] = BY_CONDITION) -> pd.DataFrame:
    """Return each group's known clips that are `right`, `wrong` and `missed`, and its unknown ones of either fate."""
    known, answered, right = answers.is_known, answers.answer != "", answers["rank"] == 1
    outcomes = {"right": right, "wrong": known & answered & ~right, "missed": known & ~answered}
    outcomes |= {"accepted": ~known & answered, "rejected": ~known & ~answered}
    return answers.assign(**outcomes).groupby(keys, sort=False)[list(outcomes)].sum()


def names_same_audio(
    answers: pd.DataFrame, tracks: Iterable[AudioFile], job: Job, least_share: float = 0
) -> "pd.Series[bool]":
    """Tell of each clip whether its `answer` is another track whose waveform shows the same audio as its own.

    Comparing takes long, so it is done for a track's commonest answers, if they have this share of its clips.
    """
    files, keys = {file.id: file for file in tracks}, ["system", "track", "answer"]
    counts = answers.groupby(keys).size().reset_index(name="clips")
    is_common = counts.clips >= least_share * counts.groupby(keys[:2]).clips.transform("sum")
    counts = counts[is_common & (counts.track != counts.answer) & counts.track.isin(files) & counts.answer.isin(files)]
    commonest = counts.sort_values("clips", ascending=False, kind="stable").groupby(keys[:2]).head(_ANSWERS_COMPARED)
    named = list(commonest[keys].itertuples(index=False, name=None))
    compared = coherences([(files[track], files[answer]) for _, track, answer in named], job)
    same = {(system, track, answer) for system, track, answer in named if compared[track, answer] >= MIN_COHERENCE}
    return pd.Series([key in same for key in answers[keys].itertuples(index=False, name=None)], answers.index, bool)


def names_a_duplicate(
    answers: pd.DataFrame, references: Iterable[AudioFile], job: Job, least_share: float
) -> "pd.Series[bool]":
    """Tell of each clip whether its `answer` is a duplicate of the right reference, and warn of those that are.

    No system can tell the two apart. Chance answers are scattered, so only those with `least_share` are compared.
    """
    is_duplicate = names_same_audio(answers, references, job, least_share)
    for system, clips in answers[is_duplicate].groupby("system", sort=False):
        examples = some_of(sorted({f"{clip.answer!r} for {clip.track!r}" for clip in clips.itertuples()}))
        notices.warning(
            f"{system}: in {counted(len(clips), 'clip')}, the top-1 is a reference with the same audio as the right "
            f"one, such as {examples}. The top-1 rate counts that as wrong, as the papers do."
        )
    return is_duplicate
