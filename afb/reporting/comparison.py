"""A comparison of systems as its reader gets it: the figures, remarks on them, and the tables that show them."""

import html
import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from afb.errors import AfbError, counted
from afb.evaluation import statistics, thresholds
from afb.evaluation.comparison import airplay_table, differences_table, plays_table, system_row
from afb.evaluation.false_alarms import check_budget, too_short_for
from afb.evaluation.levels import LevelScores, pexs_finest
from afb.evaluation.mistakes import OFFSET_TOLERANCE_S
from afb.evaluation.remarks import averaging_remark, missed_plays_remark, rivals_remark, rounding_remark, truth_remarks
from afb.evaluation.scores import Scores
from afb.evaluation.seconds import pooled_recall
from afb.formats.annotations import Annotations
from afb.formats.spans import Grade
from afb.reporting.tables import Best, Estimate, TextTable, estimate, number

POOLED_LABELS = {"pooled_recall": "recall", "pooled_precision": "precision", "pooled_f1": "F1"}
PEX_LABELS = {"recall": "R", "precision": "P", "f_score": "F", "f1": "F1"}
_CLIP_LABELS = {"top_1": "best answer right", "top_1_wrong": "best answer wrong"}
_HIGHER_IS_BETTER = (*POOLED_LABELS.values(), *PEX_LABELS.values(), "best answer right", "plays found", "recall there")
_LOWER_IS_BETTER = ("best answer wrong", "plays missed", "false alarms", "false alarms an hour", "boundary error, s")
_BEST: dict[str, Best] = {**dict.fromkeys(_HIGHER_IS_BETTER, max), **dict.fromkeys(_LOWER_IS_BETTER, min)}
_COUNTS = ("plays_found", "plays_missed", "false_alarms")
_LEVELS = {Grade.BOTH_AXES: "length", Grade.QUERY_TIMES: "query_seconds", Grade.TRACKS: "track"}
_POOLED_OVER = {"length": "seconds", "query_seconds": "seconds of the queries", "track": "tracks named"}
# What a system is scored by, if it gives fewer times than the annotations do.
EASIER_RULES = {Grade.QUERY_TIMES.description: "at any place", Grade.TRACKS.description: "by tracks"}


@dataclass(frozen=True)
class Comparison:
    """Several systems on one data set: their scores, how sure those are, and which differences are real.

    The `level` is `length`, `query_seconds` or `track`, by the `grade` of times that the annotations have.

    `systems` has a row for each system, best `pooled_f1` first, with ratios in percent. The pooled figures follow afb's
    own rule; `recall`, `precision`, `f_score` and `f1` follow Pex's. A system whose `grade` is lower than that of the
    annotations is ranked among its like. `differences` has the paired test of each two systems of one grade. `curves`
    has each system's figures at each threshold on its score. `plays` has a row for each play and system, and `airplay`
    one for each track and system. `remarks` says what a reader of the figures must know.
    """

    level: str
    systems: pd.DataFrame
    differences: pd.DataFrame
    curves: pd.DataFrame
    plays: pd.DataFrame
    airplay: pd.DataFrame
    grade: str
    remarks: tuple[str, ...]
    budget: float | None  # in false alarms an hour
    _without_precision: frozenset[str] = field(repr=False)

    def marked(self, name: str) -> str:
        """Return a system's name, with the easier rule that it is scored by, if any."""
        grade = self.systems.grade[name]
        return name if grade == self.grade else f"{name} ({EASIER_RULES[grade]})"

    def _repr_html_(self) -> str:
        table = ranking_table(self)
        frame = pd.DataFrame(list(table.rows), columns=list(table.header))
        cells = frame.to_html(index=False, classes=["tex2jax_ignore", "mathjax_ignore"])
        remarks = "".join(f"<p>{html.escape(remark)}</p>" for remark in self.remarks)
        return f"<p>{table.title}</p>{cells}{remarks}"


def compare_scores(
    truth: Annotations, scored: Mapping[str, Scores], seed: int = 0, budget: float | None = None
) -> Comparison:
    """Rank systems by F1, or by their false alarms if nothing is annotated. `budget` is in false alarms an hour."""
    if not scored:
        raise AfbError("there are no matches to compare. Name at least one matches file.")
    if seed < 0:
        raise AfbError(f"--seed is {seed}. Give 0 or more.")
    check_budget(budget)
    if budget is not None and math.isnan(truth.hours):
        raise AfbError("--false-alarms-an-hour needs the recordings' lengths. Name the recordings with --queries.")
    pexs = {name: pexs_finest(scores) for name, scores in scored.items()}
    curves = {name: thresholds.curve(scores) for name, scores in scored.items()}
    rows = {name: system_row(scores, pexs[name], curves[name], seed, budget) for name, scores in scored.items()}

    def order(name: str) -> tuple[int, float]:  # a system that gives fewer times has an easier task, and goes below
        return -scored[name].grade, -rows[name]["pooled_f1"] if truth.rows else rows[name]["false_alarms"]

    ranked = {name: scored[name] for name in sorted(rows, key=order)}
    systems = pd.DataFrame.from_dict(rows, orient="index").rename_axis("system").loc[list(ranked)]
    return Comparison(
        _LEVELS[truth.grade],
        systems,
        differences_table(scored, systems.pooled_f1.to_dict(), seed),
        pd.concat(curves, names=["system", "place"]).reset_index("system").reset_index(drop=True),
        plays_table(ranked),
        airplay_table(ranked),
        truth.grade.description,
        (*_remarks(truth, ranked, pexs), *_sampling_remarks(truth, systems, budget)),
        budget,
        frozenset(name for name, scores in scored.items() if not scores.has_precision),
    )


def _remarks(truth: Annotations, scored: Mapping[str, Scores], pexs: Mapping[str, LevelScores | None]) -> Iterator[str]:
    if not truth.rows:
        yield "The recordings hold no known music, so only false alarms are counted."
    yield from truth_remarks(truth)
    for name, scores in scored.items():
        if scores.grade < truth.grade:
            lacks = "no ranges" if scores.grade == Grade.TRACKS else "no reference times"
            rule = EASIER_RULES[scores.grade.description]
            yield f"{name} gives {lacks}, so it is scored {rule}. That is easier, so it is ranked only among its like."
        level = pexs[name]
        remarks = [remark(scores) for remark in (missed_plays_remark, rivals_remark, rounding_remark)]
        remarks.append(level and averaging_remark(level, scores.pairs))
        yield from (f"{name}: {remark}" for remark in remarks if remark)


def _sampling_remarks(truth: Annotations, systems: pd.DataFrame, budget: float | None) -> Iterator[str]:
    """Yield what a set of this size cannot show."""
    unit_count, nouns = len(truth.query_ids), ("query", "queries")
    if statistics.samples_stretches(truth):
        units = {(row.query_id, row.times_s.query_begin_s // statistics.STRETCH_S) for row in truth.rows}
        unit_count, nouns = len(units), ("sample", "samples")
        yield (
            f"There are few recordings, so intervals and tests take each {statistics.STRETCH_S // 60} minutes "
            "of them as a sample. They hold for more of the same recordings, not for other kinds."
        )
    if truth.rows and len(systems) > 1 and unit_count < (needed := statistics.units_needed(len(systems))):
        yield (
            f"This set is too small for any difference to be significant: it has {counted(unit_count, *nouns)}, and "
            f"{len(systems)} systems need at least {needed}. Use more."
        )
    if budget is not None and (remark := too_short_for(budget, truth.hours)):
        yield remark
    if budget is not None and len(over := systems.index[systems.false_alarms_an_hour_at_budget > budget]):
        yield (
            f"On recordings that it was not chosen on, the threshold of {', '.join(over)} does not keep to the budget. "
            "Listen to the strongest false alarms: they may be plays that the annotations lack."
        )


def beaten_by(comparison: Comparison, name: str) -> list[str]:
    """Return the systems that this one is significantly better than."""
    tests = comparison.differences
    return tests.worse[(tests.better == name) & tests.significant].tolist()


def headline(comparison: Comparison, name: str) -> dict[str, Estimate]:
    """Return the text of a system's main figures and of their intervals, by label. Clips add their best answers."""
    labels = POOLED_LABELS | (_CLIP_LABELS if comparison.systems.top_1.notna().any() else {})
    texts = {label: estimate(comparison.systems.loc[name], figure) for figure, label in labels.items()}
    return texts | ({"precision": Estimate("–")} if name in comparison._without_precision else {})


def _rate(value: float) -> str:
    return f"{value:.3g}" if value < 100 else number(value, 0)


def _threshold(min_score: float) -> str:
    return "unchanged" if min_score == -math.inf else "–" if math.isnan(min_score) else f"{min_score:.10g}"


def _table(
    comparison: Comparison, title: str, cells: Callable[[Any], dict[str, str]], shows_all: bool = False
) -> TextTable:
    """Return a table whose `cells` are made from each system's row. A column of only dashes is usually left out."""
    rows = {comparison.marked(str(name)): cells(row) for name, row in comparison.systems.iterrows()}
    labels = [label for label in next(iter(rows.values())) if shows_all or any(r[label] != "–" for r in rows.values())]
    texts = [[name, *(row[label] for label in labels)] for name, row in rows.items() if labels]
    # Systems that are scored by different rules have no best.
    return TextTable(title, ["system", *labels], texts, _BEST if comparison.systems.grade.nunique() == 1 else {})


def ranking_table(comparison: Comparison, has_rivals: bool = True) -> TextTable:
    def cells(row: Any) -> dict[str, str]:
        figures = {label: str(figure) for label, figure in headline(comparison, row.name).items()}
        beaten = ", ".join(beaten_by(comparison, row.name)) or "–"
        return figures | ({"significantly better than": beaten} if has_rivals else {})

    title = f"Pooled over all {_POOLED_OVER[comparison.level]}, in percent, with 95% intervals"
    return _table(comparison, f"{title} (grade: {comparison.grade})", cells, shows_all=True)


def pex_table(comparison: Comparison) -> TextTable:
    level = "length" if comparison.level == "length" else "track"

    def cells(row: Any) -> dict[str, str]:
        figures = {label: str(estimate(row, figure)) for figure, label in PEX_LABELS.items()}
        if row.grade == Grade.QUERY_TIMES.description:  # for which Pex has no rule
            figures = dict.fromkeys(figures, "–")
        return figures | {"track R": number(row.track_recall if level == "length" else None)}

    title = f"Pex's figures at its {level} level, which average over pairs of a query and a track"
    return _table(comparison, title, cells)


def details_table(comparison: Comparison) -> TextTable:
    def cells(row: Any) -> dict[str, str]:
        best = f"{_threshold(row.best_pooled_min_score)} (F1 {row.best_pooled_f1:.1f})"
        return {
            "recall at any place": number(row.recall_at_any_place if row.grade not in EASIER_RULES else None),
            f"best answer right, and within {OFFSET_TOLERANCE_S:g} s": number(row.top_1_in_place),
            "boundary error, s": number(row.mean_boundary_error_s, 2),
            "best threshold, chosen on this same set": "–" if math.isnan(row.best_pooled_f1) else best,
        }

    return _table(comparison, "Details", cells)


def play_tables(comparison: Comparison) -> list[TextTable]:
    """Return the table of plays and false alarms, and the one at the budget if there is one."""

    def counts(row: Any) -> dict[str, str]:
        rate, low, high = (_rate(row[f"false_alarms_an_hour{end}"]) for end in ("", "_low", "_high"))
        return {
            **{name.replace("_", " "): number(row[name], 0) for name in _COUNTS},
            "false alarms an hour": rate if rate == "–" else f"{rate} ({low}–{high})",
            "hours": _rate(row.hours),
        }

    def at_budget(row: Any) -> dict[str, str]:
        source = "other recordings" if row.budget_is_held_out else "the same recordings, as there are few"
        has_scores = not math.isnan(row.min_score_at_budget)
        return {
            "threshold": _threshold(row.min_score_at_budget),
            "recall there": number(row.recall_at_budget),
            "false alarms an hour there": _rate(row.false_alarms_an_hour_at_budget),
            "scored with thresholds from": source if has_scores else "no scores to choose from",
        }

    has_hours = comparison.systems.hours.notna().any()
    note = ", with a 95% Poisson interval" if has_hours else " (for a rate, give --queries)"
    tables = [_table(comparison, f"Plays and false alarms{note}", counts)]
    if comparison.budget is not None:
        tables.append(_table(comparison, f"With false alarms held to {comparison.budget:g} an hour", at_budget))
    return tables


def tags_table(scored: Mapping[str, Scores], noun: str = "chunks") -> TextTable:
    """Return each tag's recall, pooled over its chunks. Tags come from the annotations, so every system has them."""
    by_system = [scores.chunks_by_tag for scores in scored.values()]
    rows = [
        [tag, f"{len(chunks):,}", *(number(100 * pooled_recall(by_tag[tag])) for by_tag in by_system)]
        for tag, chunks in by_system[0].items()
    ]
    return TextTable("Recall by tag", ["tag", noun, *scored], rows)


def comparison_text(comparison: Comparison) -> str:
    """Return the tables for the terminal."""
    tables = [ranking_table(comparison), pex_table(comparison), *play_tables(comparison)]
    parts = [f"{table.title}\n{table.text}\n" for table in tables if table.rows]
    return "\n".join([*parts, *(f"{remark}\n" for remark in comparison.remarks)])


def statistics_text(comparison: Comparison) -> str:
    """Return the tables of a comparison that has one system, with a figure a line."""
    tables = [ranking_table(comparison, has_rivals=False), pex_table(comparison), details_table(comparison)]
    lines = []
    for table in [*tables, *play_tables(comparison)]:
        for _, *cells in table.rows:
            lines += [table.title, *(f"  {label}: {cell}" for label, cell in zip(table.header[1:], cells, strict=True))]
    return "\n".join([*lines, *comparison.remarks])
