"""Score a matches file against an annotation file."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

from afb.errors import AfbError, notices
from afb.evaluation import checks
from afb.evaluation.aggregation import LevelScores, aggregate, figures, groups_of
from afb.evaluation.equivalence import with_copies_merged
from afb.evaluation.levels import BOX, LENGTH, TRACK, box_parts, length_parts, track_parts
from afb.evaluation.mistakes import chunk_recall
from afb.evaluation.pairs import Pair, coverage_of, group_pairs
from afb.formats.annotations import Annotation, Annotations, read_annotations
from afb.formats.likenesses import Likeness, read_equivalents
from afb.formats.matches import Matches, read_matches
from afb.formats.table import TableSource

if TYPE_CHECKING:
    import pandas as pd

LEVEL_CHOICES = ("files", "seconds", "all")
TABLES = ("totals", "tags", "references", "pairs")


@dataclass(frozen=True)
class Scores:
    """Every row of every level that could be scored."""

    pairs: list[Pair]
    levels: list[LevelScores]

    def chunk_recalls(self, level: int) -> Iterator[tuple[Annotation, float]]:
        """From 0 to 1, at the level in this place."""
        for pair, row in zip(self.pairs, self.levels[level].pairs, strict=True):
            for annotation in pair.annotations:
                is_alone = len(pair.annotations) == 1 or self.levels[level].level.name == "track"
                yield annotation, row.recall if is_alone else chunk_recall(pair, annotation)

    def records(self, table: str) -> Iterator[dict[str, Any]]:
        """One of `TABLES`, with ratios in percent."""
        for scores in self.levels:
            level = {"level": scores.level.name}
            if table == "totals":
                yield level | figures(scores.level, scores.total)
            elif table == "pairs":
                for pair, row in zip(self.pairs, scores.pairs, strict=True):
                    names = {"query_id": pair.query_id, "reference_id": pair.reference_id}
                    tags = list(pair.annotations[0].tags) if pair.annotations else []
                    yield level | names | figures(scores.level, row, pooled=False) | {"tags": tags}
            else:
                key, rows = ("tag", scores.tags) if table == "tags" else ("reference_id", scores.references)
                for name, row in rows.items():
                    yield level | {key: name} | figures(scores.level, row)


class Evaluation:
    """The scores as DataFrames, with ratios in percent. Levels are `track`, `bounding_box` and `length`."""

    def __init__(self, scores: Scores) -> None:
        self._scores = scores

    def _frame(self, table: str, *keys: str) -> "pd.DataFrame":
        import pandas as pd

        frame = pd.DataFrame(self._scores.records(table))
        return frame.astype(dict.fromkeys(("tp", "up", "fp", "fn"), "Int64")).set_index(["level", *keys])

    @cached_property
    def totals(self) -> "pd.DataFrame":
        """Indexed by level."""
        return self._frame("totals")

    @cached_property
    def tags(self) -> "pd.DataFrame":
        """Indexed by level and tag."""
        return self._frame("tags", "tag")

    @cached_property
    def references(self) -> "pd.DataFrame":
        """Indexed by level and reference_id."""
        return self._frame("references", "reference_id")

    @cached_property
    def pairs(self) -> "pd.DataFrame":
        """Indexed by level, query_id and reference_id."""
        return self._frame("pairs", "query_id", "reference_id")

    def __repr__(self) -> str:
        return repr(self.totals[["recall", "precision", "f_score", "f1"]].round(2))


@dataclass(frozen=True)
class Reading:
    """How matches are taken before they are scored."""

    min_score: float | None = None
    equivalents: Sequence[Likeness] = ()
    exact_ids: bool = False

    @staticmethod
    def of(min_score: float | None, equivalents: "TableSource | None", exact_ids: bool = False) -> "Reading":
        if min_score is not None and math.isnan(min_score):
            raise AfbError("--min-score is not a number. Give one, or leave it out.")
        return Reading(min_score, () if equivalents is None else read_equivalents(equivalents), exact_ids)

    def matches(self, source: TableSource, truth: Annotations) -> Matches:
        matches = read_matches(source)
        if self.min_score is not None:
            matches = matches.scoring_at_least(self.min_score)
        if not self.exact_ids:
            matches = checks.with_annotated_ids(matches, truth)
        if self.equivalents:
            matches = with_copies_merged(matches, truth, self.equivalents)
        checks.warn_of_mismatched_files(matches, truth)
        return matches


def evaluate(
    annotations: TableSource,
    matches: TableSource,
    *,
    level: str = "all",
    pex_exact: bool = False,
    min_score: float | None = None,
    equivalents: "TableSource | None" = None,
) -> Evaluation:
    """Score matches against annotations.

    Args:
        annotations: What each query holds, as a CSV path or a DataFrame.
        matches: What a matcher found, likewise.
        level: `files` scores tracks, `seconds` scores ranges, and `all` both.
        pex_exact: Follow Pex's script where it differs from Pex's document, and take IDs literally.
        min_score: Leave out matches that score less.
        equivalents: Pairs of tracks with the same audio, such as `dedupe` lists. A match of either is then right.

    Example:
        >>> scores = afb.evaluate("annotations.csv", "matches.csv")
        >>> scores.totals.loc["length", "recall"]
    """
    truth = read_annotations(annotations)
    found = Reading.of(min_score, equivalents, exact_ids=pex_exact).matches(matches, truth)
    return Evaluation(score(truth, found, level, pex_exact))


def score(truth: Annotations, matches: Matches, level: str = "all", pex_exact: bool = False) -> Scores:
    if level not in LEVEL_CHOICES:
        raise AfbError(f"there is no level {level!r}. Choose from {', '.join(LEVEL_CHOICES)}.")
    rangeless = next((table.source for table in (matches, truth) if not table.has_ranges), None)
    if rangeless and level == "seconds":
        raise AfbError(f"{rangeless} has no ranges, so seconds cannot be scored. Use --level files.")
    if rangeless and level == "all":
        notices.warning(f"{rangeless} has no ranges, so only the track level is scored.")
    pairs = group_pairs(truth, matches)
    groups = groups_of(pairs)
    levels = []
    if level != "seconds":
        levels.append(aggregate(TRACK, [track_parts(pair) for pair in pairs], groups))
    if level != "files" and not rangeless:
        checks.warn_of_repeats(pairs, matches.source)
        boxes, lengths = [], []
        for pair in pairs:
            coverage = coverage_of(pair)
            boxes.append(box_parts(pair, coverage))
            lengths.append(length_parts(pair, coverage, pex_exact))
        levels += [aggregate(BOX, boxes, groups), aggregate(LENGTH, lengths, groups)]
    return Scores(pairs, levels)
