"""Pair, REF, TAG and TOTAL rows. A group sums its pairs' parts; at Pex's levels it averages their ratios."""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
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
        return {name: _combine(level, [rows[i] for i in positions]) for name, positions in members.items()}

    return LevelScores(level, rows, grouped(groups.references), grouped(groups.tags), _combine(level, rows))


def pooled(level: Level, pairs: Sequence[Pair], groups: Groups) -> LevelScores:
    """A tag has what is found and missed of its own cues, and what is false in queries whose cues all have it."""
    scores = aggregate(level, [level.parts(pair) for pair in pairs], groups._replace(tags={}))
    by_tag, false_by_query = defaultdict(list), defaultdict[str, float](float)
    shared_tags: dict[str, set[str]] = {}
    for pair, row in zip(pairs, scores.pairs, strict=True):
        false_by_query[pair.query_id] += row.parts[2]
        for tag in {tag for annotation in pair.annotations for tag in annotation.tags}:
            own = [annotation for annotation in pair.annotations if tag in annotation.tags]
            found, _, _, missed = row.parts if own == pair.annotations else level.parts(replace(pair, annotations=own))
            by_tag[tag].append(Row(0, 0, (found, 0, 0, missed), len(own)))
        for annotation in pair.annotations:
            shared_tags.setdefault(pair.query_id, set(annotation.tags)).intersection_update(annotation.tags)
    for query_id, tags in shared_tags.items():
        for tag in tags:
            by_tag[tag].append(Row(0, 0, (0, 0, false_by_query[query_id], 0), 0))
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


def percentages(recall: float, precision: float) -> dict[str, float]:
    return {
        "recall": 100 * recall,
        "precision": 100 * precision,
        "f_score": 100 * f_score(recall, precision),
        "f1": 100 * f1_score(recall, precision),
    }


def figures(level: Level, row: Row, is_group: bool = True) -> dict[str, float | None]:
    """Everything that a row says, with ratios in percent."""
    result: dict[str, float | None] = {**percentages(row.recall, row.precision)}
    counts = row.parts if level.has_counts else [None] * 4
    result |= zip(("tp", "up", "fp", "fn"), counts, strict=True)
    if is_group:
        result |= {f"pooled_{name}": value for name, value in percentages(*level.ratios(row.parts)).items()}
        result["pairs"] = row.pair_count
    return result
