"""Rank a suite's entries, with intervals and paired tests, and show them as tables and a page.

The unit of sampling is the query, within its task. The intervals hold each system's threshold fixed.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np
import pandas as pd

from afb.evaluation.false_alarms import rate_with_interval
from afb.evaluation.statistics import CONFIDENCE, RESAMPLES, SIGNIFICANCE, holm_adjusted
from afb.formats.spans import Grade
from afb.reporting.charts import Chart, Lines
from afb.reporting.pages import Section, write_sections
from afb.reporting.tables import TextTable, number
from afb.suites.definition import Suite
from afb.suites.entries import Entry

_TAILS = ((1 - CONFIDENCE) / 2, (1 + CONFIDENCE) / 2)
_MACHINE_KEYS = ("processor", "cores", "system")
_MARKS = {
    "†": "It gives no scores, so it is shown as it is, and not held to the false-alarm rate.",
    "‡": "All its matches were counted, so a lower threshold of its own might find more.",
    "§": "It gives fewer times than the others, so it is scored by an easier rule.",
    "*": "Timed on another machine.",
}


def resampled_recalls(entry: Entry) -> np.ndarray:
    """Return each task's recall in percent, shape (resamples, tasks). Every entry gets the same draws of queries."""
    columns = []
    for seed, task in enumerate(sorted(entry.tasks)):
        sums = entry.tasks[task].found_and_wanted()
        draws = np.random.default_rng(seed).multinomial(len(sums), np.full(len(sums), 1 / len(sums)), RESAMPLES)
        found, wanted = (draws @ sums).T
        columns.append(100 * found / np.maximum(wanted, 1e-9))
    return np.column_stack(columns)


def suite_score(entry: Entry) -> float:
    return float(np.mean([seconds.recall for seconds in entry.tasks.values()]))


def paired_p_value(first: Entry, second: Entry) -> float:
    """Return how often swapping two systems' results on random queries makes their scores differ at least as much."""
    rng, gaps = np.random.default_rng(0), np.zeros(RESAMPLES)
    for task in sorted(first.tasks):
        ours, theirs = first.tasks[task].found_and_wanted(), second.tasks[task].found_and_wanted()
        moved = rng.integers(2, size=(RESAMPLES, len(ours))) @ (theirs - ours)
        for sign, (found, wanted) in ((1, (ours.sum(axis=0) + moved).T), (-1, (theirs.sum(axis=0) - moved).T)):
            gaps += sign * 100 * found / wanted / len(first.tasks)
    as_large = np.abs(gaps) >= abs(suite_score(first) - suite_score(second)) - 1e-9
    return float(1 + as_large.sum()) / (1 + RESAMPLES)


@dataclass(frozen=True)
class Leaderboard:
    """`machine` is the one whose times need no mark, and `newcomers` names the entries to test against all others."""

    suite: Suite
    entries: Mapping[str, Entry]  # by the name to show
    machine: Mapping[str, object]
    newcomers: Sequence[str] = ()

    @cached_property
    def ranking(self) -> pd.DataFrame:
        """A row for each system, from the best down. Each task's column has its recall, in percent like the score."""
        rows = [self._row(name, entry) for name, entry in self.entries.items()]
        return pd.DataFrame(rows).sort_values("score", ascending=False, kind="stable").set_index("system")

    def _row(self, name: str, entry: Entry) -> dict[str, object]:
        resampled = resampled_recalls(entry)
        low, high = np.quantile(resampled.mean(axis=1), _TAILS)
        row: dict[str, object] = {"system": name, "score": suite_score(entry)}
        row |= {task: entry.tasks[task].recall for task in self.suite.tasks}
        row |= {"score_low": low, "score_high": high}
        ends = dict(zip(sorted(entry.tasks), np.quantile(resampled, _TAILS, axis=0).T, strict=True))
        for task in self.suite.tasks:
            row[f"{task}_low"], row[f"{task}_high"] = ends[task]
        found = sum(sum(seconds.found) for seconds in entry.tasks.values())
        false = sum(sum(seconds.false) for seconds in entry.tasks.values())
        rate, rate_low, rate_high = rate_with_interval(*entry.unknown["measuring"])
        return row | {
            "precision": 100 * found / (found + false) if found + false else np.nan,
            "min_score": entry.min_score,
            "false_alarms_an_hour": rate,
            "false_alarms_low": rate_low,
            "false_alarms_high": rate_high,
            "times_real_time": entry.query_audio_s / max(entry.matching_cpu_s, 0.01),
            "is_timed_here": all(entry.machine.get(key) == self.machine.get(key) for key in _MACHINE_KEYS),
            "index_kb_a_minute": entry.index_bytes / 1000 / (entry.reference_audio_s / 60),
            "version": entry.description.get("version", ""),
            "date": entry.date,
        }

    def _marked_name(self, name: str) -> str:
        entry = self.entries[name]
        applies = {"†": entry.min_score is None, "‡": entry.is_lowest_score}
        applies["§"] = entry.grade != Grade.BOTH_AXES.description
        return " ".join([name, *(mark for mark in applies if applies[mark])])

    @cached_property
    def table(self) -> TextTable:
        rows = [
            [
                self._marked_name(str(name)),
                f"{row.score:.1f} ({row.score_low:.1f}–{row.score_high:.1f})",
                *(number(row[task]) for task in self.suite.tasks),
                number(row.false_alarms_an_hour),
                number(row.times_real_time, 0) + ("" if row.is_timed_here else "*"),
                number(row.index_kb_a_minute, 0),
            ]
            for name, row in self.ranking.iterrows()
        ]
        header = ["system", "score", *self.suite.tasks, "false alarms an hour", "× real time", "kB a minute"]
        return TextTable(f"The ranking on {self.suite.name}", header, rows)

    @property
    def notes(self) -> list[str]:
        """What the ranking's figures and marks mean."""
        cells = " ".join(cell for row in self.table.rows for cell in row)
        return [
            f"A task's figure is the percent of its seconds that are found, with the threshold that gave at most "
            f"{self.suite.false_alarms_an_hour:g} false alarms an hour on one part of the unknown audio.",
            "The score is the tasks' mean, with its 95% interval.",
            "The false alarms are from the other part of the unknown audio. The speed is of matching, on one core.",
            *(f"{mark} {meaning}" for mark, meaning in _MARKS.items() if mark in cells),
        ]

    @cached_property
    def tests(self) -> TextTable:
        """Each newcomer against every other system, with Holm's correction for the number of tests."""
        names = list(self.ranking.index)
        pairs = [(new, other) for new in self.newcomers for other in names if other != new]
        pairs = [(new, other) for new, other in pairs if other not in self.newcomers or new < other]
        p_values = holm_adjusted([paired_p_value(self.entries[new], self.entries[other]) for new, other in pairs])
        rows = []
        for (new, other), p_value in zip(pairs, p_values, strict=True):
            gap = suite_score(self.entries[new]) - suite_score(self.entries[other])
            verdict = "no clear difference" if p_value >= SIGNIFICANCE else "better" if gap > 0 else "worse"
            rows.append([new, other, f"{gap:+z.1f}", f"{p_value:.3f}", verdict])
        return TextTable("Paired tests", ["system", "against", "points", "p", "verdict"], rows)

    @property
    def text(self) -> str:
        tests = ["", self.tests.text] if self.tests.rows else []
        return "\n".join([self.table.text, "", *self.notes, *tests])

    def chart(self) -> Chart:
        data = self.ranking[["times_real_time", "score"]].reset_index()
        data["system"] += np.where(self.ranking.is_timed_here, "", "*")
        limits = {"xscale": "log", "xlim": (data.times_real_time.min() / 1.6, data.times_real_time.max() * 1.6)}
        x_label = "matching speed on one core, × real time"
        lines = Lines(data, list(data.system), "times_real_time", "score", x_label, "score", limits=limits)
        return lines.chart("Score against speed")

    def _details(self) -> list[TextTable]:
        intervals, runs = [], []
        for name, row in self.ranking.iterrows():
            ends = [f"{row[f'{task}_low']:.1f}–{row[f'{task}_high']:.1f}" for task in self.suite.tasks]
            intervals.append([str(name), *ends, f"{row.false_alarms_low:.1f}–{row.false_alarms_high:.1f}"])
            entry = self.entries[str(name)]
            threshold = "–" if entry.min_score is None else f"{entry.min_score:g}"
            machine = ", ".join(str(entry.machine.get(key)) for key in ("processor", "system"))
            runs.append([str(name), threshold, number(row.precision), row.version, row.date, machine, entry.renderer])
        return [
            TextTable("95% intervals", ["system", *self.suite.tasks, "false alarms an hour"], intervals),
            TextTable("The runs", ["system", "threshold", "precision", "version", "date", "machine", "queries"], runs),
        ]

    def write_page(self, folder: Path, run_notices: Sequence[str]) -> None:
        music = {track.id: f"{track.role}; {track.credit}; {track.licence}" for track in self.suite.tracks}
        sections = [
            Section("Ranking", [" ".join(self.notes)], [self.table]),
            Section("Speed", [] if self.ranking.is_timed_here.all() else [f"* {_MARKS['*']}"], charts=[self.chart()]),
            *([Section(self.tests.title, tables=[self.tests])] if self.tests.rows else []),
            Section("Details", tables=self._details()),
            *([Section("Notices", points=run_notices)] if run_notices else []),
            Section("The recordings, with their credits and licences", terms=music, is_folded=True),
        ]
        write_sections(folder, f"The suite {self.suite.name}", self.suite.description, self.machine, sections)
