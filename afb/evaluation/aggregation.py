"""Pair, REF, TAG and TOTAL rows. A group sums its pairs' parts, but averages their recall and precision."""

from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

from afb.evaluation.levels import Level, Parts, f1_score, f_score
from afb.evaluation.pairs import Pair


class Row(NamedTuple):
    recall: float
    precision: float
    parts: Parts
    pair_count: int


class Groups(NamedTuple):
    """The positions of each group's pairs, by name in text order."""

    references: dict[str, list[int]]
    tags: dict[str, list[int]]


class LevelScores(NamedTuple):
    level: Level
    pairs: list[Row]
    references: dict[str, Row]
    tags: dict[str, Row]
    total: Row


def groups_of(pairs: Sequence[Pair]) -> Groups:
    references, tags = defaultdict(list), defaultdict(list)
    for position, pair in enumerate(pairs):
        references[pair.reference_id].append(position)
        for annotation in pair.annotations:  # a pair enters a tag once for each annotation that has it
            for tag in annotation.tags:
                tags[tag].append(position)
    return Groups(dict(sorted(references.items())), dict(sorted(tags.items())))


def aggregate(level: Level, parts_of_pairs: Sequence[Parts], groups: Groups) -> LevelScores:
    rows = [Row(*level.ratios(parts), parts, 1) for parts in parts_of_pairs]

    def grouped(members: dict[str, list[int]]) -> dict[str, Row]:
        return {name: _combine([rows[i] for i in positions]) for name, positions in members.items()}

    return LevelScores(level, rows, grouped(groups.references), grouped(groups.tags), _combine(rows))


def _combine(rows: list[Row]) -> Row:
    if len(rows) == 1:
        return rows[0]
    recalls, precisions, parts, _ = zip(*rows, strict=True)
    sums = tuple(map(sum, zip(*parts, strict=True)))
    return Row(sum(recalls) / len(rows), sum(precisions) / len(rows), sums, len(rows))


def percentages(recall: float, precision: float) -> dict[str, float]:
    return {
        "recall": 100 * recall,
        "precision": 100 * precision,
        "f_score": 100 * f_score(recall, precision),
        "f1": 100 * f1_score(recall, precision),
    }


def figures(level: Level, row: Row, pooled: bool = True) -> dict[str, float | None]:
    """Everything that a row says, with ratios in percent."""
    result: dict[str, float | None] = {**percentages(row.recall, row.precision)}
    counts = row.parts if level.has_counts else [None] * 4
    result |= zip(("tp", "up", "fp", "fn"), counts, strict=True)
    if pooled:
        result |= {f"pooled_{name}": value for name, value in percentages(*level.ratios(row.parts)).items()}
        result["pairs"] = row.pair_count
    return result
