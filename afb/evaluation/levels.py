"""The tables of `afb evaluate`: at each level, the scores of pairs, and of their groups by track, by tag and in total.

A group sums its pairs' parts. At Pex's levels its recall and precision are the means of theirs. Times in the query only
get two levels by afb's own rule instead, whose ratios are pooled: computed from the sums.
"""

import math
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cache, cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

from afb.evaluation import pex
from afb.evaluation.pairs import Pair, grouped
from afb.evaluation.pex import BOX, LENGTH, TRACK, Counts, Level, Parts, f1_score, f_score
from afb.evaluation.scores import Scores
from afb.formats.spans import Grade, Row

if TYPE_CHECKING:
    import pandas as pd

LEVEL_CHOICES = ("files", "seconds", "all")
TABLES = ("totals", "tags", "references", "pairs")
# The references and the tags, each with the positions of its pairs.
_Groups = Iterable[list[tuple[str, list[int]]]]


def _pooled_ratios(parts: Parts) -> tuple[float, float]:
    """Return recall and precision. As in BAF's script, finding nothing has a precision of 0."""
    tp, _, fp, fn = parts
    return (tp / (tp + fn), tp / (tp + fp)) if tp else (0.0, 0.0)


PLAYS = Level("plays", "Plays", _pooled_ratios, is_pooled=True)
QUERY = Level("query_seconds", "Seconds of the query", _pooled_ratios, is_pooled=True)


class Figures(NamedTuple):
    """The score of a pair or of a group at one level, with recall and precision from 0 to 1."""

    recall: float
    precision: float
    parts: Parts
    pair_count: int


class LevelScores(NamedTuple):
    """The groups are sorted by name, as text."""

    level: Level
    pairs: list[Figures]
    references: dict[str, Figures]
    tags: dict[str, Figures]
    total: Figures


@dataclass(frozen=True)
class Listing:
    """Every row of every level that was scored, from the coarsest level to the finest."""

    scores: Scores
    levels: list[LevelScores]
    grade: Grade

    @property
    def pairs(self) -> list[Pair]:
        return self.scores.pairs

    @property
    def finest(self) -> LevelScores:
        return self.levels[-1]

    def records(self, table: str) -> Iterator[dict[str, Any]]:
        """Yield the rows of one of `TABLES`, level after level, with ratios in percent."""
        for level, pairs, references, tags, total in self.levels:
            if table == "totals":
                yield {"level": level.name} | _named_group(level, total)
            elif table == "pairs":
                for pair, figures in zip(self.pairs, pairs, strict=True):
                    names = {"level": level.name, "query_id": pair.query_id, "reference_id": pair.reference_id}
                    yield names | _named(level, figures) | {"tags": list(pex.pair_tags(pair))}
            else:
                key, groups = ("tag", tags) if table == "tags" else ("reference_id", references)
                for name, figures in groups.items():
                    yield {"level": level.name, key: name} | _named_group(level, figures)


def list_levels(scores: Scores, level: str = "all", pex_exact: bool = False) -> Listing:
    """Return the scores at each level that their grade allows. `level` is one of `LEVEL_CHOICES`."""
    pairs, grade = scores.pairs, Grade.TRACKS if level == "files" else scores.grade
    groups = _group(pairs)
    levels = [] if level == "seconds" else [_score_level(TRACK, groups, map(pex.track_parts, pairs))]
    if grade == Grade.QUERY_TIMES:
        levels += [_plays(scores), _query_seconds(scores)]
    elif grade == Grade.BOTH_AXES:
        pex.warn_of_repeats(pairs, scores.matches.source)
        parts = [pex.segment_parts(pair, pex_exact) for pair in pairs]
        levels.append(_score_level(BOX, groups, (box for box, _ in parts)))
        levels.append(_score_level(LENGTH, groups, (length for _, length in parts)))
    return Listing(scores, levels, grade)


def pexs_finest(scores: Scores) -> LevelScores | None:
    """Return Pex's figures at its finest level. It has no rule for times in the query only."""
    if scores.grade == Grade.QUERY_TIMES:
        return None
    return list_levels(scores, "files" if scores.grade == Grade.TRACKS else "seconds").finest


def _group(pairs: Sequence[Pair]) -> _Groups:
    by_reference = grouped((pair.reference_id, position) for position, pair in enumerate(pairs))
    # A pair enters a tag once for each annotation that has it.
    by_tag = grouped((tag, n) for n, pair in enumerate(pairs) for row in pair.annotations for tag in row.details.tags)
    return sorted(by_reference.items()), sorted(by_tag.items())


def _score_level(level: Level, groups: _Groups, parts_by_pair: Iterable[Parts]) -> LevelScores:
    @cache  # most pairs have the same parts as some other
    def score(parts: Parts) -> Figures:
        return Figures(*level.ratios(parts), parts, 1)

    rows = list(map(score, parts_by_pair))
    references, tags = (
        {name: _combine(level, [rows[n] for n in members]) for name, members in kind} for kind in groups
    )
    return LevelScores(level, rows, references, tags, _combine(level, rows))


def _plays(scores: Scores) -> LevelScores:
    plays = Counter((play.first_row.pair, play.is_found) for play in scores.plays)
    false = grouped(((step.query_id, step.reference_id), step.change) for step in scores.alarm_steps)
    counts = [Counts(plays[pair.ids, True], 0, sum(false[pair.ids]), plays[pair.ids, False]) for pair in scores.pairs]
    cues = ((play.first_row, int(play.is_found), int(not play.is_found)) for play in scores.plays)
    return _pooled(PLAYS, scores.pairs, counts, cues)


def _query_seconds(scores: Scores) -> LevelScores:
    totals = (scored.seconds for scored in scores.pair_scores)
    counts = [Counts(round(sums.found_s, 6), 0, round(sums.false_s, 6), round(sums.missed_s, 6)) for sums in totals]
    cues = ((row, found_s, annotated_s - found_s) for row, found_s, annotated_s in scores.chunks)
    return _pooled(QUERY, scores.pairs, counts, cues)


def _pooled(
    level: Level, pairs: Sequence[Pair], counts: Sequence[Counts], cues: Iterable[tuple[Row, float, float]]
) -> LevelScores:
    """Return the scores at a pooled level. `cues` has each annotation with what is found and missed of it.

    A tag counts what is found and missed of its own cues, and what is false in the queries whose cues all have it.
    """
    by_tag = []
    shared_tags: dict[str, set[str]] = {}
    for row, found, missed in cues:
        by_tag += [(tag, Figures(0, 0, Counts(found, 0, 0, missed), 1)) for tag in row.details.tags]
        shared_tags.setdefault(row.query_id, set(row.details.tags)).intersection_update(row.details.tags)
    for pair, (_, _, false, _) in zip(pairs, counts, strict=True):
        by_tag += [(tag, Figures(0, 0, Counts(0, 0, false, 0), 0)) for tag in shared_tags.get(pair.query_id, ())]
    tags = {tag: _combine(level, rows) for tag, rows in sorted(grouped(by_tag).items())}
    return _score_level(level, _group(pairs), counts)._replace(tags=tags)


def _combine(level: Level, rows: list[Figures]) -> Figures:
    if not rows:
        return Figures(math.nan, math.nan, (0, 0, 0, 0), 0)
    if len(rows) == 1 and not level.is_pooled:
        return rows[0]
    recalls, precisions, parts, counts = zip(*rows, strict=True)
    sums = tuple(map(sum, zip(*parts, strict=True)))
    if level.is_pooled:
        return Figures(*level.ratios(sums), sums, sum(counts))
    return Figures(sum(recalls) / len(rows), sum(precisions) / len(rows), sums, len(rows))


def _percentages(recall: float, precision: float, prefix: str = "") -> dict[str, Any]:
    ratios = recall, precision, f_score(recall, precision), f1_score(recall, precision)
    return {prefix + name: 100 * ratio for name, ratio in zip(pex.FIGURES, ratios, strict=True)}


def _named(level: Level, figures: Figures) -> dict[str, Any]:
    counts = figures.parts if level.has_counts else [None] * 4
    return _percentages(figures.recall, figures.precision) | dict(zip(Counts._fields, counts, strict=True))


def _named_group(level: Level, figures: Figures) -> dict[str, Any]:
    pooled = _percentages(*level.ratios(figures.parts), "pooled_")
    return _named(level, figures) | pooled | {"pairs": figures.pair_count}


class Evaluation:
    """The scores as DataFrames, with ratios in percent. `grade` says which times they rest on.

    The levels are `track`; with times on both axes also `bounding_box` and `length`; and with times in the query only,
    `plays` and `query_seconds` instead.
    """

    def __init__(self, listing: Listing) -> None:
        self._listing = listing
        self.grade = listing.grade.description

    def _frame(self, table: str, *keys: str) -> "pd.DataFrame":
        import pandas as pd

        counts = Counts._fields
        records = list(self._listing.records(table))
        frame = pd.DataFrame(records, columns=None if records else ["level", *keys, "recall", "precision", *counts])
        kind = "Float64" if self._listing.finest.level is QUERY else "Int64"
        return frame.astype(dict.fromkeys(counts, kind)).set_index(["level", *keys])

    @cached_property
    def totals(self) -> "pd.DataFrame":
        """The whole set's scores, indexed by level."""
        return self._frame("totals")

    @cached_property
    def tags(self) -> "pd.DataFrame":
        """The scores of each tag, indexed by level and tag."""
        return self._frame("tags", "tag")

    @cached_property
    def references(self) -> "pd.DataFrame":
        """The scores of each reference, indexed by level and reference_id."""
        return self._frame("references", "reference_id")

    @cached_property
    def pairs(self) -> "pd.DataFrame":
        """The scores of each pair, indexed by level, query_id and reference_id."""
        return self._frame("pairs", "query_id", "reference_id")

    def __repr__(self) -> str:
        return f"{self.grade}\n{self.totals[['recall', 'precision', 'f_score', 'f1']].round(2)!r}"
