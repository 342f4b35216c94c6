"""The top-1 rates on a suite of recorded clips, beside the figures that others have published."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations
from typing import Any

import pandas as pd

from afb.evaluation.statistics import F1, Sample, hit_samples, intervals
from afb.reporting.pages import Outputs, Section, write_sections
from afb.reporting.tables import TextTable, number
from afb.reporting.wording import describe_rewrites, mention_crashes
from afb.suites.entries import Entry
from afb.suites.leaderboard import TUNED_LABEL, TUNED_NOTE, range_text, tests_table
from afb.suites.recorded import RecordedSuite

_RATES = ("top_1", "top_1_with_start")
_TESTS_NOTE = (
    "The top-1 track rates are tested in pairs, with the references resampled alike for both systems. The p is "
    "adjusted by Holm's method for the number of tests, and a verdict of better or worse means p < 0.05."
)


@dataclass(frozen=True)
class RecordedBoard:
    """`answers` has a row for each `system` and clip: its `track`, the `top_1`, `start_error_s` and `has_starts`."""

    suite: RecordedSuite
    entries: Mapping[str, Entry]
    answers: pd.DataFrame

    @cached_property
    def _samples(self) -> dict[str, dict[str, Sample]]:
        """For each rate, the sample of each system that has it."""
        answers = self.answers
        is_placed = answers.start_error_s.abs() <= self.suite.start_tolerance_s + 1e-6
        placing = answers.assign(is_hit=is_placed)[answers.has_starts]
        by_track = hit_samples(answers.assign(is_hit=answers.top_1 == answers.track))
        return dict(zip(_RATES, (by_track, hit_samples(placing) if len(placing) else {}), strict=True))

    @cached_property
    def ranking(self) -> pd.DataFrame:
        """A row for each system that afb ran, from the best down."""
        rows: dict[str, dict[str, Any]] = {name: {} for name in self.entries}
        for name, row in rows.items():
            for rate, samples in self._samples.items():
                sample = samples.get(name)
                figures = (sample.estimate, *intervals(sample.sums)[F1]) if sample else (float("nan"),) * 3
                row |= zip((rate, f"{rate}_low", f"{rate}_high"), figures, strict=True)
            entry = self.entries[name]
            version = str(entry.description.get("version", ""))
            row |= {"version": version, "date": entry.date, "tuned_on_afb": entry.tuned_on_afb}
        frame = pd.DataFrame.from_dict(rows, orient="index").rename_axis("system")
        frame.insert(0, "rank", frame.top_1.round(9).rank(method="min", ascending=False).astype(int))
        return frame.sort_values("rank", kind="stable")

    @cached_property
    def table(self) -> TextTable:
        rows = []
        for name, row in self.ranking.iterrows():
            rates = [
                number(row[rate]) + range_text(row[f"{rate}_low"], row[f"{rate}_high"], " ({})") for rate in _RATES
            ]
            rows.append((row.top_1, [str(name), *rates, "yes" if row.tuned_on_afb else "–", f"run by afb, {row.date}"]))
        for system, top_1, source in self.suite.published:
            figure = " to ".join(f"{percent:g}" for percent in top_1)
            rows.append((max(top_1), [f"{system} (published)", figure, "–", "–", source]))
        labels = ["top-1 track", f"and its start within {self.suite.start_tolerance_s:g} s"]
        in_order = [cells for _, cells in sorted(rows, key=lambda row: -row[0])]
        header = ["system", *labels, TUNED_LABEL, "source"]
        return TextTable(f"Top-1 rates on {self.suite.name}", header, in_order, dict.fromkeys(labels, max))

    @cached_property
    def tests(self) -> TextTable:
        return tests_table(self._samples["top_1"], list(combinations(self.ranking.index, 2)))

    @property
    def tables(self) -> list[TextTable]:
        return [self.table, self.tests]

    @property
    def notes(self) -> list[str]:
        return [
            "The rates are in percent of all clips, with no threshold. No answer is a miss, and so is a tie of tracks.",
            "The 95% intervals resample the references. Starts are judged only if they have fractions of a second.",
            "The published figures are quoted, and not measured by afb, so nothing is tested against them.",
            *([TUNED_NOTE] if self.ranking.tuned_on_afb.any() else []),
        ]

    @property
    def text(self) -> str:
        return "\n\n".join([self.table.text, "\n".join(self.notes), *([self.tests.text] if self.tests.rows else [])])

    def write_page(self, crashes: Mapping[str, str], run_notices: Sequence[str], outputs: Outputs) -> None:
        best = self.ranking.index[0]
        lead = f"Your {best} names the right track first for {self.ranking.top_1[best]:.1f}% of the clips."
        rewrites = describe_rewrites({str(name): version for name, version in self.ranking.version.items()})
        sections = [
            Section("The set", [self.suite.description, self.suite.terms]),
            Section(self.table.title, [" ".join(self.notes), *rewrites], [self.table], crashes=crashes),
            *([Section("Are the differences real?", [_TESTS_NOTE], [self.tests])] if self.tests.rows else []),
            *([Section("Notices", points=run_notices)] if run_notices else []),
        ]
        write_sections(outputs, f"The suite {self.suite.name}", lead + mention_crashes(crashes), [], sections)
