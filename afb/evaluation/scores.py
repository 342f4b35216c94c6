"""One system's scores on one data set, by afb's own rule. Each part is worked out when it is first asked for."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

from afb.evaluation.pairs import Pair, end_to_end, grouped
from afb.evaluation.plays import AlarmStep, PlayScore, alarm_steps, score_plays
from afb.evaluation.seconds import Chunk, PairScore, Seconds, score_pair
from afb.formats.annotations import Annotations
from afb.formats.matches import Matches
from afb.formats.spans import Grade
from afb.formats.tags import by_value

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True)
class Scores:
    """They follow from the truth and this system's matches alone, so no rival changes them."""

    truth: Annotations
    matches: Matches

    @property
    def grade(self) -> Grade:
        return min(self.truth.grade, self.matches.grade)

    @cached_property
    def hours(self) -> float:
        """The length of all the queries. It is NaN if that is unknown, or if the system was asked about others too."""
        durations_s = self.truth.durations_s
        is_known = not durations_s or all(row.query_id in durations_s for row in self.matches.rows)
        return self.truth.hours if is_known else math.nan

    @property
    def has_precision(self) -> bool:
        """Whether the system names any second that is scored. If not, its precision is shown as a dash."""
        return self.total.named_s > 0

    @cached_property
    def has_threshold(self) -> bool:
        """Whether every match has a score, so that a threshold can be moved."""
        return all(row.score is not None for row in self.matches.rows)

    @cached_property
    def pairs(self) -> list[Pair]:
        """Every pair, sorted as text by query and then by reference."""
        annotated, matched = (grouped((row.pair, row) for row in rows) for rows in (self.truth.rows, self.matches.rows))
        durations_s = self.truth.durations_s or {}
        all_ids = sorted(annotated | matched)
        return [Pair(*ids, annotated[ids], matched[ids], durations_s.get(ids[0], math.inf)) for ids in all_ids]

    @cached_property
    def joined_pairs(self) -> list[Pair]:
        """The pairs in which plays and detections are counted, as these may cross from a recording into the next."""
        return end_to_end(self.pairs, self.truth) if self.truth.runs else self.pairs

    @cached_property
    def pair_scores(self) -> list[PairScore]:
        return [score_pair(pair, self.grade) for pair in self.pairs]

    @cached_property
    def total(self) -> Seconds:
        return Seconds.sum(piece.seconds for scored in self.pair_scores for piece in scored.pieces)

    @cached_property
    def pieces(self) -> "pd.DataFrame":
        """Every piece of every pair: its `query_id`, `begin_s` and `score`, and a column for each of `Seconds`."""
        import pandas as pd

        rows = [
            (pair.query_id, piece.begin_s, piece.score, *piece.seconds)
            for pair, scored in zip(self.pairs, self.pair_scores, strict=True)
            for piece in scored.pieces
        ]
        numbers = ["begin_s", "score", *Seconds._fields]
        return pd.DataFrame(rows, columns=["query_id", *numbers]).astype(dict.fromkeys(numbers, float))

    @cached_property
    def chunks(self) -> list[Chunk]:
        """Every annotation, in the same order for every system."""
        return [chunk for scored in self.pair_scores for chunk in scored.chunks]

    @cached_property
    def chunks_by_tag(self) -> dict[str, list[Chunk]]:
        by_tag = grouped((tag, chunk) for chunk in self.chunks for tag in chunk.row.details.tags)
        return {tag: by_tag[tag] for tag in sorted(by_tag, key=by_value)}

    @cached_property
    def plays(self) -> list[PlayScore]:
        """Every play. Without times, none can be told from another of its track, so there are none."""
        return [] if self.grade == Grade.TRACKS else score_plays(self.joined_pairs)

    @cached_property
    def alarm_steps(self) -> list[AlarmStep]:
        return [step for pair in self.joined_pairs if pair.matches for step in alarm_steps(pair, self.grade)]

    @property
    def false_alarm_count(self) -> int:
        return sum(step.change for step in self.alarm_steps)
