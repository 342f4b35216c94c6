"""Score matches against annotations, at every level that both allow."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

from afb.evaluation.aggregation import LevelScores, aggregate, figures, groups_of, pooled
from afb.evaluation.levels import BOX, LENGTH, PLAYS, QUERY, TRACK, Counts, box_parts, length_parts, track_parts
from afb.evaluation.pairs import Pair, coverage_of, group_pairs, warn_of_invented_times, warn_of_repeats
from afb.formats.annotations import Annotation, Annotations
from afb.formats.matches import Matches
from afb.formats.spans import Grade

if TYPE_CHECKING:
    import pandas as pd


LEVEL_CHOICES = ("files", "seconds", "all")
TABLES = ("totals", "tags", "references", "pairs")


@dataclass(frozen=True)
class Scores:
    """Every row of every level that was scored, from the coarsest level to the finest."""

    pairs: list[Pair]
    levels: list[LevelScores]
    grade: Grade
    min_score: float = -math.inf  # the threshold that made the matches, where that is known

    @property
    def finest(self) -> LevelScores:
        return self.levels[-1]

    @property
    def plays(self) -> Counts:
        """Return the plays that are found, false and missed. Only scores of times in the query count them."""
        (scores,) = (scores for scores in self.levels if scores.level is PLAYS)
        return scores.total.counts

    def chunk_recalls(self) -> Iterator[tuple[Annotation, float]]:
        """Yield each annotation with its own recall at the finest level, from 0 to 1."""
        level = self.finest.level
        for pair, row in zip(self.pairs, self.finest.pairs, strict=True):
            for annotation in pair.annotations:
                if len(pair.annotations) == 1 or level is TRACK:
                    yield annotation, row.recall
                else:
                    recall, _ = level.ratios(level.parts(replace(pair, annotations=[annotation])))
                    yield annotation, recall

    def records(self, table: str) -> Iterator[dict[str, Any]]:
        """Yield the rows of one of `TABLES`, level after level, with ratios in percent."""
        for scores in self.levels:
            level = {"level": scores.level.name}
            if table == "totals":
                yield level | figures(scores.level, scores.total)
            elif table == "pairs":
                for pair, row in zip(self.pairs, scores.pairs, strict=True):
                    names = {"query_id": pair.query_id, "reference_id": pair.reference_id}
                    tags = list(pair.annotations[0].tags) if pair.annotations else []
                    yield level | names | figures(scores.level, row, is_group=False) | {"tags": tags}
            else:
                key, rows = ("tag", scores.tags) if table == "tags" else ("reference_id", scores.references)
                for name, row in rows.items():
                    yield level | {key: name} | figures(scores.level, row)


class Evaluation:
    """The scores as DataFrames, with ratios in percent. `grade` says which times they rest on.

    The levels are `track`; with times on both axes also `bounding_box` and `length`; and with times in the query only,
    `plays` and `query_seconds` instead.
    """

    def __init__(self, scores: Scores) -> None:
        self._scores = scores
        self.grade = scores.grade.description

    def _frame(self, table: str, *keys: str) -> "pd.DataFrame":
        import pandas as pd

        counts = Counts._fields
        records = list(self._scores.records(table))
        frame = pd.DataFrame(records, columns=None if records else ["level", *keys, "recall", "precision", *counts])
        kind = "Float64" if self._scores.finest.level is QUERY else "Int64"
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


def common_grade(tables: Sequence[Annotations | Matches]) -> tuple[Grade, str]:
    """Return the highest grade that all the tables have, and the name of a table that has no higher one."""
    lowest = min(tables, key=lambda table: table.grade)
    return lowest.grade, lowest.source


def score(truth: Annotations, matches: Matches, grade: Grade, level: str = "all", pex_exact: bool = False) -> Scores:
    """Return the scores at each level that the grade allows. `level` is one of `LEVEL_CHOICES`."""
    pairs = group_pairs(truth, matches)
    groups = groups_of(pairs)
    levels = []
    if level != "seconds":
        levels.append(aggregate(TRACK, [track_parts(pair) for pair in pairs], groups))
    if level == "files" or grade == Grade.TRACKS:
        return Scores(pairs, levels, Grade.TRACKS, matches.min_score)
    if grade == Grade.QUERY_TIMES:
        levels += [pooled(PLAYS, pairs, groups), pooled(QUERY, pairs, groups)]
        return Scores(pairs, levels, grade, matches.min_score)
    warn_of_repeats(pairs, matches.source)
    warn_of_invented_times(pairs, truth.source)
    boxes, lengths = [], []
    for pair in pairs:
        coverage = coverage_of(pair)
        boxes.append(box_parts(pair, coverage))
        lengths.append(length_parts(pair, coverage, pex_exact))
    levels += [aggregate(BOX, boxes, groups), aggregate(LENGTH, lengths, groups)]
    return Scores(pairs, levels, grade, matches.min_score)
