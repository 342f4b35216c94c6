"""The tables of `afb evaluate`: at each level, the scores of pairs, and of their groups by track, by tag and in total.

A group sums its pairs' parts. At Pex's levels its recall and precision are the means of theirs. Times in the query only
get two levels by afb's own rule instead, whose ratios are pooled: computed from the sums.
"""

import math
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cache, cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

from afb.evaluation import pex
from afb.evaluation.pairs import Pair
from afb.evaluation.pex import BOX, LENGTH, TRACK, Counts, Level, Parts, f1_score, f_score
from afb.evaluation.scores import Scores
from afb.formats.spans import Grade, Row

if TYPE_CHECKING:
    import pandas as pd

LEVEL_CHOICES = ("files", "seconds", "all")
TABLES = ("totals", "tags", "references", "pairs")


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


class Groups(NamedTuple):
    """Each group's pairs, as positions in the list of all pairs. The groups are sorted by name, as text."""

    references: dict[str, list[int]]
    tags: dict[str, list[int]]


class LevelScores(NamedTuple):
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
        for scores in self.levels:
            level = {"level": scores.level.name}
            if table == "totals":
                yield level | _named(scores.level, scores.total)
            elif table == "pairs":
                for pair, figures in zip(self.pairs, scores.pairs, strict=True):
                    names = {"query_id": pair.query_id, "reference_id": pair.reference_id}
                    tags = list(pair.annotations[0].details.tags) if pair.annotations else []
                    yield level | names | _named(scores.level, figures, is_group=False) | {"tags": tags}
            else:
                key, groups = ("tag", scores.tags) if table == "tags" else ("reference_id", scores.references)
                for name, figures in groups.items():
                    yield level | {key: name} | _named(scores.level, figures)


def list_levels(scores: Scores, level: str = "all", pex_exact: bool = False) -> Listing:
    """Return the scores at each level that their grade allows. `level` is one of `LEVEL_CHOICES`."""
    pairs, groups = scores.pairs, _groups(scores.pairs)
    levels = [] if level == "seconds" else [_aggregate(TRACK, list(map(pex.track_parts, pairs)), groups)]
    if level == "files" or scores.grade == Grade.TRACKS:
        return Listing(scores, levels, Grade.TRACKS)
    if scores.grade == Grade.QUERY_TIMES:
        return Listing(scores, [*levels, _plays(scores, groups), _query_seconds(scores, groups)], scores.grade)
    pex.warn_of_repeats(pairs, scores.matches.source)
    boxes, lengths = [], []
    for pair in pairs:
        coverage = pex.coverage_of(pair)
        boxes.append(pex.box_parts(coverage))
        lengths.append(pex.length_parts(pair, coverage, pex_exact))
    return Listing(scores, [*levels, _aggregate(BOX, boxes, groups), _aggregate(LENGTH, lengths, groups)], scores.grade)


def pexs_finest(scores: Scores) -> LevelScores | None:
    """Return Pex's figures at its finest level, without groups. It has no rule for times in the query only."""
    if scores.grade == Grade.QUERY_TIMES:
        return None
    if scores.grade == Grade.TRACKS:
        return _aggregate(TRACK, list(map(pex.track_parts, scores.pairs)), Groups({}, {}))
    pex.warn_of_repeats(scores.pairs, scores.matches.source)
    return _aggregate(LENGTH, [pex.length_parts(pair, pex.coverage_of(pair)) for pair in scores.pairs], Groups({}, {}))


def _groups(pairs: Sequence[Pair]) -> Groups:
    references = defaultdict(list)
    tags = defaultdict(list)
    for position, pair in enumerate(pairs):
        references[pair.reference_id].append(position)
        for annotation in pair.annotations:  # a pair enters a tag once for each annotation that has it
            for tag in annotation.details.tags:
                tags[tag].append(position)
    return Groups(dict(sorted(references.items())), dict(sorted(tags.items())))


def _aggregate(level: Level, parts_of_pairs: Sequence[Parts], groups: Groups) -> LevelScores:
    @cache  # most pairs have the same parts as some other
    def figures_of(parts: Parts) -> Figures:
        return Figures(*level.ratios(parts), parts, 1)

    def grouped(members: dict[str, list[int]]) -> dict[str, Figures]:
        return {name: _combine(level, [rows[i] for i in positions]) for name, positions in members.items()}

    rows = list(map(figures_of, parts_of_pairs))
    return LevelScores(level, rows, grouped(groups.references), grouped(groups.tags), _combine(level, rows))


def _plays(scores: Scores, groups: Groups) -> LevelScores:
    found = Counter(play.first_row.pair for play in scores.plays if play.is_found)
    missed = Counter(play.first_row.pair for play in scores.plays if not play.is_found)
    false = Counter((alarm.query_id, alarm.reference_id) for alarm in scores.false_alarms)
    all_ids = ((pair.query_id, pair.reference_id) for pair in scores.pairs)
    counts = [Counts(found[ids], 0, false[ids], missed[ids]) for ids in all_ids]
    cues = ((play.first_row, int(play.is_found), int(not play.is_found)) for play in scores.plays)
    return _pooled(PLAYS, scores.pairs, counts, cues, groups)


def _query_seconds(scores: Scores, groups: Groups) -> LevelScores:
    sums = (scored.seconds for scored in scores.pair_scores)
    counts = [Counts(round(own.found_s, 6), 0, round(own.false_s, 6), round(own.missed_s, 6)) for own in sums]
    cues = ((row, found_s, annotated_s - found_s) for row, found_s, annotated_s in scores.chunks)
    return _pooled(QUERY, scores.pairs, counts, cues, groups)


def _pooled(
    level: Level,
    pairs: Sequence[Pair],
    counts: Sequence[Counts],
    cues: Iterable[tuple[Row, float, float]],
    groups: Groups,
) -> LevelScores:
    """Return the scores at a pooled level. `cues` has each annotation with what is found and missed of it.

    A tag counts what is found and missed of its own cues, and what is false in the queries whose cues all have it.
    """
    by_tag = defaultdict(list)
    shared_tags: dict[str, set[str]] = {}
    for row, found, missed in cues:
        for tag in row.details.tags:
            by_tag[tag].append(Figures(0, 0, Counts(tp=found, up=0, fp=0, fn=missed), 1))
        shared_tags.setdefault(row.query_id, set(row.details.tags)).intersection_update(row.details.tags)
    for pair, own in zip(pairs, counts, strict=True):
        for tag in shared_tags.get(pair.query_id, ()):
            by_tag[tag].append(Figures(0, 0, Counts(tp=0, up=0, fp=own.fp, fn=0), 0))
    tags = {tag: _combine(level, by_tag[tag]) for tag in sorted(by_tag)}
    return _aggregate(level, counts, groups._replace(tags={}))._replace(tags=tags)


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


def _percentages(recall: float, precision: float) -> dict[str, float]:
    return {
        "recall": 100 * recall,
        "precision": 100 * precision,
        "f_score": 100 * f_score(recall, precision),
        "f1": 100 * f1_score(recall, precision),
    }


def _named(level: Level, figures: Figures, is_group: bool = True) -> dict[str, float | None]:
    """Return figures by name, with ratios in percent. A group also has pooled ones."""
    result: dict[str, float | None] = {**_percentages(figures.recall, figures.precision)}
    counts = figures.parts if level.has_counts else [None] * 4
    result |= zip(Counts._fields, counts, strict=True)
    if is_group:
        result |= {f"pooled_{name}": value for name, value in _percentages(*level.ratios(figures.parts)).items()}
        result["pairs"] = figures.pair_count
    return result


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
