"""The scores of pairs, and of groups of pairs: by reference, by tag and in total.

A group sums its pairs' parts. At Pex's levels its recall and precision are the means of theirs, and at the others
they are pooled: computed from the sums.
"""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from functools import cache
from typing import NamedTuple

from afb.evaluation.levels import Counts, Level, Parts, f1_score, f_score
from afb.evaluation.pairs import Pair


class Row(NamedTuple):
    """The score of a pair or of a group at one level, with recall and precision from 0 to 1."""

    recall: float
    precision: float
    parts: Parts
    pair_count: int

    @property
    def counts(self) -> Counts:
        """Return the parts by name, at a level that has counts."""
        return Counts(*self.parts)


class Groups(NamedTuple):
    """Each group's pairs, as positions in the list of all pairs. The groups are sorted by name, as text."""

    references: dict[str, list[int]]
    tags: dict[str, list[int]]


class LevelScores(NamedTuple):
    level: Level
    pairs: list[Row]
    references: dict[str, Row]
    tags: dict[str, Row]
    total: Row


def groups_of(pairs: Sequence[Pair]) -> Groups:
    references = defaultdict(list)
    tags = defaultdict(list)
    for position, pair in enumerate(pairs):
        references[pair.reference_id].append(position)
        for annotation in pair.annotations:  # a pair enters a tag once for each annotation that has it
            for tag in annotation.tags:
                tags[tag].append(position)
    return Groups(dict(sorted(references.items())), dict(sorted(tags.items())))


def aggregate(level: Level, parts_of_pairs: Sequence[Parts], groups: Groups) -> LevelScores:
    @cache  # most pairs have the same parts as some other
    def row_of(parts: Parts) -> Row:
        return Row(*level.ratios(parts), parts, 1)

    def grouped(members: dict[str, list[int]]) -> dict[str, Row]:
        return {name: _combine(level, [rows[i] for i in positions]) for name, positions in members.items()}

    rows = list(map(row_of, parts_of_pairs))
    return LevelScores(level, rows, grouped(groups.references), grouped(groups.tags), _combine(level, rows))


def pooled(level: Level, pairs: Sequence[Pair], groups: Groups) -> LevelScores:
    """Return the scores at a pooled level.

    A tag counts what is found and missed of its own cues, and what is false in the queries whose cues all have it.
    """
    scores = aggregate(level, [level.parts(pair) for pair in pairs], groups._replace(tags={}))
    by_tag = defaultdict(list)
    false_by_query = defaultdict[str, float](float)
    shared_tags: dict[str, set[str]] = {}
    for pair, row in zip(pairs, scores.pairs, strict=True):
        false_by_query[pair.query_id] += row.counts.fp
        for tag in {tag for annotation in pair.annotations for tag in annotation.tags}:
            own = [annotation for annotation in pair.annotations if tag in annotation.tags]
            found, _, _, missed = row.parts if own == pair.annotations else level.parts(replace(pair, annotations=own))
            by_tag[tag].append(Row(0, 0, Counts(tp=found, up=0, fp=0, fn=missed), len(own)))
        for annotation in pair.annotations:
            shared_tags.setdefault(pair.query_id, set(annotation.tags)).intersection_update(annotation.tags)
    for query_id, tags in shared_tags.items():
        for tag in tags:
            by_tag[tag].append(Row(0, 0, Counts(tp=0, up=0, fp=false_by_query[query_id], fn=0), 0))
    return scores._replace(tags={tag: _combine(level, by_tag[tag]) for tag in sorted(by_tag)})


def _combine(level: Level, rows: list[Row]) -> Row:
    if not rows:
        return Row(math.nan, math.nan, (0, 0, 0, 0), 0)
    if len(rows) == 1 and not level.is_pooled:
        return rows[0]
    recalls, precisions, parts, counts = zip(*rows, strict=True)
    sums = tuple(map(sum, zip(*parts, strict=True)))
    if level.is_pooled:
        return Row(*level.ratios(sums), sums, sum(counts))
    return Row(sum(recalls) / len(rows), sum(precisions) / len(rows), sums, len(rows))


def _percentages(recall: float, precision: float) -> dict[str, float]:
    return {
        "recall": 100 * recall,
        "precision": 100 * precision,
        "f_score": 100 * f_score(recall, precision),
        "f1": 100 * f1_score(recall, precision),
    }


def figures(level: Level, row: Row, is_group: bool = True) -> dict[str, float | None]:
    """Return a row's figures by name, with ratios in percent. A group also has pooled ones."""
    result: dict[str, float | None] = {**_percentages(row.recall, row.precision)}
    counts = row.parts if level.has_counts else [None] * 4
    result |= zip(Counts._fields, counts, strict=True)
    if is_group:
        result |= {f"pooled_{name}": value for name, value in _percentages(*level.ratios(row.parts)).items()}
        result["pairs"] = row.pair_count
    return result
