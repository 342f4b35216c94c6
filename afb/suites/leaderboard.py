"""Rank a suite's entries, with intervals and paired tests, and show them as tables."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations
from statistics import fmean
from typing import Any

import numpy as np
import pandas as pd

from afb.evaluation.false_alarms import rate_with_interval
from afb.evaluation.scores import Scores
from afb.evaluation.statistics import F1, SIGNIFICANCE, Sample, interval, paired_tests
from afb.formats.spans import Grade
from afb.reporting.tables import TextTable, number
from afb.suites.definition import Suite
from afb.suites.entries import Entry
from afb.suites.scoring import SuiteScores, load_truth, score_entry

_MACHINE_KEYS = ("processor", "cores", "system")
_MARKS = {
    "†": "It gives no scores, so afb cannot set its threshold. If it exceeds the false-alarm rate, it is not ranked.",
    "‡": "All its matches were counted, so a lower threshold of its own might find more.",
    "§": "It gives no times in the track, so any place counts. It is ranked only among its like.",
    "¶": "It gives no times, so naming the track is enough. It is ranked only among its like.",
    "°": "It is a row of afb 0.4.0, which holds no matches. Its figures are the recall that it claims, by an older "
    "rule, and it is not ranked.",
    "*": "Timed on another machine.",
}
TUNED_LABEL = "tuned on afb"
TUNED_NOTE = "A system that is tuned on afb was trained or tuned on afb's distortions, by its author's own word."
_GRADE_MARKS = {Grade.BOTH_AXES: "", Grade.QUERY_TIMES: "§", Grade.TRACKS: "¶"}
_FIGURES = ("score", "recall", "precision", "score_low", "score_high")
_RATES = ("false_alarms_an_hour", "false_alarms_low", "false_alarms_high")


@dataclass(frozen=True)
class Leaderboard:
    """`machine` is the one whose times need no mark, and `newcomers` names the entries to test against all others."""

    suite: Suite
    entries: Mapping[str, Entry]  # by the name to show
    machine: Mapping[str, object]
    newcomers: Sequence[str] = ()

    @cached_property
    def scored(self) -> dict[str, SuiteScores]:
        """The scores of the entries that hold matches."""
        truth, entries = load_truth(self.suite), self.entries.items()
        return {name: score_entry(entry.matches, self.suite, truth) for name, entry in entries if entry.matches}

    def _is_ranked(self, name: str) -> bool:
        scored = self.scored.get(name)
        if not scored or scored.scores.has_threshold:
            return bool(scored)
        return scored.false_alarms <= self.suite.false_alarms_an_hour * scored.unknown_hours + 1e-9

    @cached_property
    def ranking(self) -> pd.DataFrame:
        """A row for each system, from the best down, and then those without a `rank`. Each task's column has its F1."""
        rows = {name: self._accuracy(name) | self._run(entry) for name, entry in self.entries.items()}

        def order(name: str) -> tuple[float, ...]:
            grade = self.scored[name].scores.grade if self._is_ranked(name) else 0
            return -grade, -rows[name]["score"]

        tasks = list(self.suite.tasks)
        by_task = [f"{task}_{figure}" for task in tasks for figure in ("recall", "precision", "low", "high")]
        columns = [*_FIGURES[:3], *tasks, *_FIGURES[3:], *by_task, "min_score", *_RATES, "grade"]
        frame = pd.DataFrame.from_dict(rows, orient="index").loc[sorted(rows, key=order)].rename_axis("system")
        frame = frame.reindex(columns=list(dict.fromkeys([*columns, *frame.columns])))
        ranked = frame[[self._is_ranked(name) for name in frame.index]]
        frame.insert(0, "rank", ranked.groupby("grade").score.rank("min", ascending=False).astype("Int64"))
        return frame

    def _accuracy(self, name: str) -> dict[str, Any]:
        if not (scored := self.scored.get(name)):
            recalls = self.entries[name].claimed_recalls
            by_task = {column: recall for task, recall in recalls.items() for column in (task, f"{task}_recall")}
            return dict.fromkeys(("score", "recall"), fmean(recalls.values())) | by_task
        recall, precision, _, score = np.mean(list(scored.figures.values()), axis=0)
        ends = interval(score, scored.sample.resampled, len(scored.sample.sums))
        row: dict[str, Any] = dict(zip(_FIGURES, (score, recall, precision, *ends), strict=True))
        for task, (recall, precision, _, f1) in scored.figures.items():
            low, high = interval(f1, scored.resampled[task][:, F1], len(self.suite.query_ids[task]))
            row |= {task: f1, f"{task}_recall": recall, f"{task}_precision": precision}
            row |= {f"{task}_low": low, f"{task}_high": high}
        row |= zip(_RATES, rate_with_interval(scored.false_alarms, scored.unknown_hours), strict=True)
        lowest_score = min((match.score or 0 for match in scored.scores.matches.rows), default=0)
        min_score = lowest_score if scored.min_score == -math.inf else scored.min_score
        return row | {"min_score": min_score, "grade": scored.scores.grade.description}

    def _run(self, entry: Entry) -> dict[str, Any]:
        return {
            "times_real_time": sum(self.suite.durations_s.values()) / max(entry.matching_cpu_s, 0.01),
            "is_timed_here": all(entry.machine.get(key) == self.machine.get(key) for key in _MACHINE_KEYS),
            "index_kb_a_minute": entry.index_bytes / 1000 / (entry.reference_audio_s / 60),
            "version": str(entry.description.get("version", "")),
            "date": entry.date,
            "tuned_on_afb": entry.tuned_on_afb,
        }

    def marked(self, name: object) -> str:
        if not (scored := self.scored.get(str(name))):
            return f"{name} °"
        marks = ["†" * math.isnan(scored.min_score), "‡" * (scored.min_score == -math.inf)]
        return " ".join(filter(None, [str(name), *marks, _GRADE_MARKS[scored.scores.grade]]))

    @cached_property
    def table(self) -> TextTable:
        rows = [
            [
                self.marked(name),
                "–" if pd.isna(row["rank"]) else str(row["rank"]),
                number(row.score) + range_text(row.score_low, row.score_high, " ({})"),
                *(number(row[column]) for column in ("recall", "precision", *self.suite.tasks, _RATES[0])),
                number(row.times_real_time, 0) + ("" if row.is_timed_here else "*"),
                number(row.index_kb_a_minute, 0),
                "yes" if row.tuned_on_afb else "–",
            ]
            for name, row in self.ranking.iterrows()
        ]
        header = ["system", "rank", "score", "recall", "precision", *self.suite.tasks]
        header += ["false alarms an hour", "× real time", "kB a minute", TUNED_LABEL]
        # A row that is not ranked with the others may have the highest figure, and yet not be the best.
        are_rivals = self.ranking["rank"].notna().all() and self.ranking.grade.nunique() == 1
        best = dict.fromkeys(["score", "recall", "precision", *self.suite.tasks], max) if are_rivals else {}
        return TextTable(f"The ranking on {self.suite.name}", header, rows, best)

    @cached_property
    def task_table(self) -> TextTable:
        rows = [
            [str(name), *(f"{number(row[f'{t}_recall'])} / {number(row[f'{t}_precision'])}" for t in self.suite.tasks)]
            for name, row in self.ranking.iterrows()
        ]
        return TextTable("Recall / precision in each task", ["system", *self.suite.tasks], rows)

    @property
    def notes(self) -> list[str]:
        """What the ranking's figures and marks mean."""
        cells = " ".join(cell for row in self.table.rows for cell in row)
        return [
            f"A task's figure is its F1 over seconds, in percent, with the threshold that gave at most "
            f"{self.suite.false_alarms_an_hour:g} false alarms an hour on one part of the unknown audio.",
            "The score is the tasks' mean, with its 95% interval. Recall and precision are their means too.",
            "The false alarms are from the other part of the unknown audio. The speed is of matching, on one core.",
            *(f"{mark} {meaning}" for mark, meaning in _MARKS.items() if mark in cells),
            *([TUNED_NOTE] if self.ranking.tuned_on_afb.any() else []),
        ]

    @cached_property
    def tests(self) -> TextTable:
        """Each newcomer against every other system of its like, with Holm's correction for the number of tests."""
        ranking = self.ranking.dropna(subset="rank")
        names = sorted(ranking.index, key=lambda name: name not in self.newcomers)
        pairs = [
            (a, b) for a, b in combinations(names, 2) if a in self.newcomers and ranking.grade[a] == ranking.grade[b]
        ]
        return tests_table({name: self.scored[name].sample for name in names}, pairs)

    @property
    def tables(self) -> list[TextTable]:
        return [self.table, self.task_table, self.tests]

    def task_scores(self, task: str) -> dict[str, Scores]:
        """Return each system's scores in one task, at the threshold that it is ranked by, from the best down."""
        query_ids, by_system = set(self.suite.query_ids[task]), {}
        for name in self.ranking.sort_values(task, ascending=False, kind="stable").index:
            if scored := self.scored.get(name):
                truth, matches = scored.scores.truth, scored.scores.matches
                if math.isfinite(scored.min_score):
                    matches = matches.scoring_at_least(scored.min_score)
                by_system[name] = Scores(
                    truth._replace(rows=[row for row in truth.rows if row.query_id in query_ids], empty_queries=()),
                    matches._replace(rows=[row for row in matches.rows if row.query_id in query_ids]),
                )
        return by_system

    @property
    def text(self) -> str:
        parts = [self.table.text, "\n".join(self.notes), f"{self.task_table.title}\n{self.task_table.text}"]
        return "\n\n".join([*parts, self.tests.text] if self.tests.rows else parts)


def tests_table(samples: Mapping[str, Sample], pairs: Sequence[tuple[str, str]]) -> TextTable:
    rows = []
    for (system, other), p_value in zip(pairs, paired_tests(samples, pairs), strict=True):
        gap = samples[system].estimate - samples[other].estimate
        verdict = "no clear difference" if p_value >= SIGNIFICANCE else "better" if gap > 0 else "worse"
        rows.append([system, other, f"{gap:+z.1f}", f"{p_value:.3f}", verdict])
    return TextTable("Paired tests", ["system", "against", "points", "p", "verdict"], rows)


def range_text(low: float, high: float, template: str = "{}") -> str:
    return "" if math.isnan(low) else template.format(f"{low:.1f}–{high:.1f}")
