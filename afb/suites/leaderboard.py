"""Rank a suite's entries, with paired tests, and show them as tables."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations
from typing import Any

import pandas as pd

from afb.evaluation.statistics import SIGNIFICANCE, paired_tests
from afb.reporting.tables import Estimate, TextTable, estimate, number, p_text
from afb.suites import recorded
from afb.suites.definition import Suite
from afb.suites.entries import Entry
from afb.suites.scoring import MARKS, Scored, load_truth, score_entry

TUNED_LABEL = "tuned on afb"
_TUNED_NOTE = "A system that is tuned on afb was trained or tuned on afb's distortions, by its author's own word."


@dataclass(frozen=True)
class Leaderboard:
    """`machine` is the one whose times need no mark, and `newcomers` names the entries to test against all others."""

    suite: Suite
    entries: Mapping[str, Entry]  # by the name to show
    machine: Mapping[str, object]
    newcomers: Sequence[str] = ()

    @cached_property
    def scored(self) -> dict[str, Scored]:
        """From the best down, and then those that are not ranked."""
        suite, entries = self.suite, self.entries.items()
        if suite.is_recorded:
            scored = recorded.score_clips(suite, {name: entry.matches for name, entry in entries if entry.matches})
        else:
            truth = load_truth(suite)
            scored = {name: score_entry(entry, suite, truth, self.machine) for name, entry in entries}
        return dict(sorted(scored.items(), key=lambda item: (-item[1].league, -item[1].figures[self.ranked_by])))

    @property
    def labels(self) -> dict[str, str]:
        """Of the main figures, by their columns."""
        if self.suite.is_recorded:
            with_start = f"and its start within {self.suite.start_tolerance_s:g} s"
            return {"top_1": "top-1 track", "top_1_with_start": with_start}
        return {name: name for name in ("score", "recall", "precision")}

    @property
    def ranked_by(self) -> str:
        return next(iter(self.labels))

    @cached_property
    def ranking(self) -> pd.DataFrame:
        """A row for each entry, in the order of `scored`."""
        rows = []
        for name, scored in self.scored.items():
            entry = self.entries[name]
            facts = {"version": str(entry.description.get("version", "")), "date": entry.date}
            rows.append({"system": name, **scored.figures, **facts, "tuned_on_afb": entry.tuned_on_afb})
        frame = pd.DataFrame(rows).set_index("system")
        leagues = pd.Series([scored.league or math.nan for scored in self.scored.values()], frame.index)
        ranks = frame[self.ranked_by].round(9).groupby(leagues).rank("min", ascending=False)
        frame.insert(0, "rank", ranks.astype("Int64"))
        return frame

    @cached_property
    def rows(self) -> list[dict[Any, Any]]:
        """The ranking's rows, and among them those that others have published. Each has a `label` and its `figures`."""
        rows: list[dict[Any, Any]] = self.ranking.reset_index().to_dict("records")
        for row in rows:
            row |= {"label": row["system"] + self.scored[row["system"]].marks, "source": f"run by afb, {row['date']}"}
            row["figures"] = {label: estimate(row, column) for column, label in self.labels.items()}
        for quoted in self.suite.published:
            row = {**dict.fromkeys(rows[0], math.nan), **quoted, "top_1": max(quoted["top_1"]), "tuned_on_afb": False}
            figures = dict.fromkeys(self.labels.values(), Estimate("–"))
            figures[self.labels["top_1"]] = Estimate(" to ".join(f"{percent:g}" for percent in quoted["top_1"]))
            rows.append(row | {"label": f"{quoted['system']} (published)", "figures": figures, "is_quoted": True})
        return sorted(rows, key=lambda row: -row["top_1"]) if self.suite.published else rows

    @cached_property
    def table(self) -> TextTable:
        suite, lines = self.suite, []
        for row in self.rows:
            figures = {label: str(figure) for label, figure in row["figures"].items()}
            tuned = {TUNED_LABEL: "yes" if row["tuned_on_afb"] else "–"}
            if suite.is_recorded:  # a rank would set it against figures that were only quoted
                cells = figures | tuned | {"source": row["source"]}
            else:
                cells = {"rank": "–" if pd.isna(row["rank"]) else str(row["rank"]), **figures}
                cells |= {task: number(row[task]) for task in suite.tasks}
                cells["false alarms an hour"] = number(row["false_alarms_an_hour"])
                cells["× real time"] = number(row["times_real_time"], 0) + ("" if row["is_timed_here"] else "*")
                cells |= {"kB a minute": number(row["index_kb_a_minute"], 0), **tuned}
            lines.append({"system": row["label"], **cells})
        # A row that is not ranked with the others may have the highest figure, and yet not be the best.
        leagues = {scored.league for scored in self.scored.values()}
        best = dict.fromkeys([*self.labels.values(), *suite.tasks], max) if len(leagues) == 1 and all(leagues) else {}
        return TextTable(f"The ranking on {suite.name}", list(lines[0]), [list(line.values()) for line in lines], best)

    @cached_property
    def tests(self) -> TextTable:
        """Each newcomer against every other system of its like, with Holm's correction for the number of tests."""
        samples = {name: scored.sample for name, scored in self.scored.items() if scored.sample and scored.league}
        names = sorted(samples, key=lambda name: name not in self.newcomers)
        pairs = [(a, b) for a, b in combinations(names, 2) if self.scored[a].league == self.scored[b].league]
        pairs, rows = [pair for pair in pairs if pair[0] in self.newcomers], []
        for (system, other), p_value in zip(pairs, paired_tests(samples, pairs), strict=True):
            gap = samples[system].estimate - samples[other].estimate
            verdict = "no clear difference" if p_value >= SIGNIFICANCE else "better" if gap > 0 else "worse"
            rows.append([system, other, f"{gap:+z.1f}", p_text(p_value), verdict])
        return TextTable("Paired tests", ["system", "against", "points", "p", "verdict"], rows)

    @property
    def tables(self) -> list[TextTable]:
        tasks, rows = self.suite.tasks, []
        for row in self.rows if tasks else ():
            cells = (f"{number(row[f'{task}_recall'])} / {number(row[f'{task}_precision'])}" for task in tasks)
            rows.append([row["system"], *cells])
        return [self.table, TextTable("Recall / precision in each task", ["system", *tasks], rows), self.tests]

    @property
    def notes(self) -> list[str]:
        """What the ranking's figures and marks mean."""
        cells = " ".join(cell for row in self.table.rows for cell in row)
        rules = (
            f"A task's figure is its F1 over seconds, in percent, with the threshold that gave at most "
            f"{self.suite.false_alarms_an_hour:g} false alarms an hour on one part of the unknown audio.",
            "The score is the tasks' mean, with its 95% interval. Recall and precision are their means too.",
            "The false alarms are from the other part of the unknown audio. The speed is of matching, on one core.",
            *(f"{mark} {meaning}" for mark, meaning in MARKS.items() if mark in cells),
        )
        return [*(recorded.NOTES if self.suite.is_recorded else rules), *[_TUNED_NOTE] * any(self.ranking.tuned_on_afb)]

    @property
    def text(self) -> str:
        others = (f"{table.title}\n{table.text}" for table in self.tables[1:] if table.rows)
        return "\n\n".join([self.table.text, "\n".join(self.notes), *others])
