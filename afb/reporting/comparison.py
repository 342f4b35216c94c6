"""A comparison of systems as its reader gets it: the figures, remarks on them, and the tables that show them."""

import html
import math
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import pandas as pd

from afb.errors import AfbError, counted
from afb.evaluation import statistics
from afb.evaluation.airplay import airplay_table, plays_table
from afb.evaluation.comparison import rank_systems
from afb.evaluation.false_alarms import check_budget, too_short_for
from afb.evaluation.levels import LevelScores, pexs_finest
from afb.evaluation.mistakes import OFFSET_TOLERANCE_S
from afb.evaluation.remarks import averaging_remark, collar_remark, missed_plays_remark, review_remark, rivals_remark
from afb.evaluation.scores import Scores
from afb.evaluation.seconds import pooled_recall
from afb.formats.annotations import Annotations
from afb.formats.spans import Grade
from afb.reporting.tables import TextTable, number

POOLED_LABELS = {"pooled_recall": "recall", "pooled_precision": "precision", "pooled_f1": "F1"}
PEX_LABELS = {"recall": "R", "precision": "P", "f_score": "F", "f1": "F1"}
_CLIP_LABELS = {"top_1": "best answer right", "top_1_wrong": "best answer wrong"}
_HIGHER_IS_BETTER = (*POOLED_LABELS.values(), *PEX_LABELS.values(), "best answer right", "plays found", "recall there")
_LOWER_IS_BETTER = ("best answer wrong", "plays missed", "false alarms", "false alarms an hour", "boundary error, s")
_BEST: dict[str, Callable[[Iterable[float]], float]] = dict.fromkeys(_HIGHER_IS_BETTER, max)
_BEST |= dict.fromkeys(_LOWER_IS_BETTER, min)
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
    """Compare systems by their scores. `budget` is in false alarms an hour."""
    if not scored:
        raise AfbError("there are no matches to compare. Name at least one matches file.")
    if seed < 0:
        raise AfbError(f"--seed is {seed}. Give 0 or more.")
    check_budget(budget)
    if budget is not None and math.isnan(truth.hours):
        raise AfbError("--false-alarms-an-hour needs the recordings' lengths. Name the recordings with --queries.")
    pexs = {name: pexs_finest(scores) for name, scores in scored.items()}
    ranking = rank_systems(truth, scored, pexs, seed, budget)
    ranked = {name: scored[name] for name in ranking.systems.index}
    remarks = [*_remarks(truth, ranked, pexs), *_sampling_remarks(truth, len(scored))]
    if budget is not None:
        remarks += _budget_remarks(ranking.systems, truth.hours, budget)
    tables = *ranking, plays_table(ranked), airplay_table(ranked)
    return Comparison(_LEVELS[truth.grade], *tables, truth.grade.description, tuple(remarks), budget)


def _remarks(truth: Annotations, scored: Mapping[str, Scores], pexs: Mapping[str, LevelScores | None]) -> Iterator[str]:
    """Yield the sentences that a reader of the figures needs."""
    if not truth.rows:
        yield "The recordings hold no known music, so only false alarms are counted."
    yield from filter(None, [collar_remark(truth), review_remark(truth)])
    for name, scores in scored.items():
        if scores.grade < truth.grade:
            lacks = "no ranges" if scores.grade == Grade.TRACKS else "no reference times"
            rule = EASIER_RULES[scores.grade.description]
            yield f"{name} gives {lacks}, so it is scored {rule}. That is easier, so it is ranked only among its like."
        level = pexs[name]
        remarks = missed_plays_remark(scores), rivals_remark(scores), level and averaging_remark(level, scores.pairs)
        yield from (f"{name}: {remark}" for remark in remarks if remark)


def _sampling_remarks(truth: Annotations, system_count: int) -> Iterator[str]:
    by_stretch = statistics.samples_stretches(truth)
    units = {(row.query_id, row.times_s.query_begin_s // statistics.STRETCH_S) for row in truth.rows}
    if by_stretch:
        yield (
            f"There are few recordings, so intervals and tests take each {statistics.STRETCH_S // 60} minutes "
            "of them as a sample. They hold for more of the same recordings, not for other kinds."
        )
    unit_count = len(units) if by_stretch else len(truth.query_ids)
    if truth.rows and system_count > 1 and unit_count < (needed := statistics.units_needed(system_count)):
        samples = counted(unit_count, "sample") if by_stretch else counted(unit_count, "query", "queries")
        yield (
            f"This set is too small for any difference to be significant: it has {samples}, and {system_count} systems "
            f"need at least {needed}. Use more."
        )


def _budget_remarks(systems: pd.DataFrame, hours: float, budget: float) -> Iterator[str]:
    if remark := too_short_for(budget, hours):
        yield remark
    if len(over := systems.index[systems.false_alarms_an_hour_at_budget > budget]):
        yield (
            f"On recordings that it was not chosen on, the threshold of {', '.join(over)} does not keep to the budget. "
            "Listen to the strongest false alarms: they may be plays that the annotations lack."
        )


def beaten_by(comparison: Comparison, name: str) -> list[str]:
    """Return the systems that this one is significantly better than."""
    differences = comparison.differences
    return differences.worse[(differences.better == name) & differences.significant].tolist()


def headline_columns(comparison: Comparison) -> dict[str, str]:
    """Return the first table's labels, by their columns in `systems`. A set of clips adds its best answers."""
    return POOLED_LABELS | (_CLIP_LABELS if comparison.systems.top_1.notna().any() else {})


def estimate(row: Mapping[Any, float], figure: str) -> str:
    """Return a figure as text. A system that answers nothing has no precision, though Pex's rule gives it 100."""
    answers_nothing = row["recall_at_any_place"] == 0 and row["false_alarms"] == 0
    is_undefined = math.isnan(row[figure]) or (figure == "pooled_precision" and answers_nothing)
    return "–" if is_undefined else f"{row[figure]:.1f}"


def interval(row: Mapping[Any, float], figure: str) -> str:
    """Return a figure's confidence interval as text, which is empty if it has none."""
    low, high = row.get(f"{figure}_low", math.nan), row.get(f"{figure}_high", math.nan)
    return "" if math.isnan(low) else f"{low:.1f}–{high:.1f}"


def _with_interval(row: Mapping[Any, float], figure: str) -> str:
    ends = interval(row, figure)
    return f"{estimate(row, figure)} ({ends})" if ends else estimate(row, figure)


def ranking_table(comparison: Comparison) -> TextTable:
    columns = headline_columns(comparison)
    rows = [
        [
            comparison.marked(str(name)),
            *(_with_interval(row, figure) for figure in columns),
            ", ".join(beaten_by(comparison, str(name))) or "–",
        ]
        for name, row in comparison.systems.to_dict("index").items()
    ]
    title = (
        f"Pooled over all {_POOLED_OVER[comparison.level]}, in percent, with 95% intervals (grade: {comparison.grade})"
    )
    return TextTable(title, ["system", *columns.values(), "significantly better than"], rows, _best(comparison))


def _best(comparison: Comparison) -> Mapping[str, Callable[[Iterable[float]], float]]:
    """Return how to find the best of each column. Systems that are scored by different rules have no best."""
    return _BEST if comparison.systems.grade.nunique() == 1 else {}


def differences_table(comparison: Comparison) -> TextTable:
    rows = [
        [
            f"{test['better']} over {test['worse']}",
            number(test["pooled_f1_gap"]),
            number(test["p_value"], 3),
            "yes" if test["significant"] else "no",
        ]
        for test in comparison.differences.to_dict("records")
    ]
    return TextTable("Paired tests", ["systems", "F1 gap", "adjusted p", "significant"], rows)


def _table(title: str, comparison: Comparison, columns: Mapping[str, Callable[[Any], str]]) -> TextTable:
    """Return a table with a row for each system. A column that no system has a figure for is left out.

    `columns` gives, for each label, the function that makes a cell from a system's row.
    """
    systems = comparison.systems.to_dict("index")
    cells = {label: [cell_of(row) for row in systems.values()] for label, cell_of in columns.items()}
    cells = {label: texts for label, texts in cells.items() if set(texts) != {"–"}}
    rows = (
        [list(row) for row in zip(map(comparison.marked, map(str, systems)), *cells.values(), strict=True)]
        if cells
        else []
    )
    return TextTable(title, ["system", *cells], rows, _best(comparison))


def _figure(column: str, decimals: int = 1) -> Callable[[Any], str]:
    return lambda row: number(row[column], decimals)


def _rate(value: float) -> str:
    if math.isnan(value):
        return "–"
    return f"{value:,.0f}" if value >= 100 else f"{value:.3g}"


def _threshold(min_score: float) -> str:
    if math.isnan(min_score):
        return "–"
    return "unchanged" if min_score == -math.inf else f"{min_score:.10g}"


def pex_table(comparison: Comparison) -> TextTable:
    """Return Pex's figures. Its rules do not score times in the query only."""

    def cell(row: Any, figure: str) -> str:
        return "–" if row["grade"] == Grade.QUERY_TIMES.description else _with_interval(row, figure)

    columns: dict[str, Callable[[Any], str]] = {label: partial(cell, figure=name) for name, label in PEX_LABELS.items()}
    if comparison.level == _LEVELS[Grade.BOTH_AXES]:
        columns["track R"] = _figure("track_recall")
    level = "length" if comparison.level == _LEVELS[Grade.BOTH_AXES] else "track"
    title = f"Pex's figures at its {level} level, which average over pairs of a query and a track"
    return _table(title, comparison, columns)


def details_table(comparison: Comparison) -> TextTable:
    def best_threshold(row: Any) -> str:
        if math.isnan(row["best_pooled_f1"]):
            return "–"
        return f"{_threshold(row['best_pooled_min_score'])} (F1 {row['best_pooled_f1']:.1f})"

    def at_any_place(row: Any) -> str:
        return number(row["recall_at_any_place"]) if row["grade"] == Grade.BOTH_AXES.description else "–"

    columns = {
        "recall at any place": at_any_place,
        f"best answer right, and within {OFFSET_TOLERANCE_S:g} s": _figure("top_1_in_place"),
        "boundary error, s": _figure("mean_boundary_error_s", 2),
        "best threshold, chosen on this same set": best_threshold,
    }
    return _table("Details", comparison, columns)


def false_alarms_table(comparison: Comparison) -> TextTable:
    def rate(row: Any) -> str:
        value, low, high = (_rate(row[f"false_alarms_an_hour{end}"]) for end in ("", "_low", "_high"))
        return value if value == "–" else f"{value} ({low}–{high})"

    columns = {
        "plays found": _figure("plays_found", 0),
        "plays missed": _figure("plays_missed", 0),
        "false alarms": _figure("false_alarms", 0),
        "false alarms an hour": rate,
        "hours": lambda row: _rate(row["hours"]),
    }
    has_hours = comparison.systems.hours.notna().any()
    title = "Plays and false alarms" + (
        ", with a 95% Poisson interval" if has_hours else " (for a rate, give --queries)"
    )
    return _table(title, comparison, columns)


def budget_table(comparison: Comparison) -> TextTable:
    if comparison.budget is None:
        return TextTable("", ["system"], [])

    def chosen_on(row: Any) -> str:
        if math.isnan(row["min_score_at_budget"]):
            return "no scores to choose from"
        return "other recordings" if row["budget_is_held_out"] else "the same recordings, as there are few"

    columns = {
        "threshold": lambda row: _threshold(row["min_score_at_budget"]),
        "recall there": _figure("recall_at_budget"),
        "false alarms an hour there": lambda row: _rate(row["false_alarms_an_hour_at_budget"]),
        "scored with thresholds from": chosen_on,
    }
    return _table(f"With false alarms held to {comparison.budget:g} an hour", comparison, columns)


def comparison_text(comparison: Comparison) -> str:
    """Return the tables for the terminal."""
    tables = [table(comparison) for table in (ranking_table, pex_table, false_alarms_table, budget_table)]
    parts = [f"{table.title}\n{table.text}\n" for table in tables if table.rows]
    return "\n".join([*parts, *(f"{remark}\n" for remark in comparison.remarks)])


def statistics_text(comparison: Comparison) -> str:
    """Return the tables of a comparison that has one system, with a figure a line."""
    ranking = ranking_table(comparison)
    # The last column compares the system with others.
    figures = TextTable(ranking.title, ranking.header[:-1], [row[:-1] for row in ranking.rows])
    tables = [figures, pex_table(comparison)]
    tables += [details_table(comparison), false_alarms_table(comparison), budget_table(comparison)]
    lines = []
    for table in tables:
        for _, *cells in table.rows:
            lines.append(table.title)
            lines += [f"  {label}: {cell}" for label, cell in zip(table.header[1:], cells, strict=True)]
    return "\n".join([*lines, *comparison.remarks])


def costs_table(costs: Mapping[str, Mapping[str, Any]]) -> TextTable:
    columns = {
        "index_wall_s": ("index, s", 1),
        "index_cpu_s": ("index CPU, s", 1),
        "match_wall_s": ("match, s", 1),
        "match_cpu_s": ("match CPU, s", 1),
        "times_real_time": ("× real time", 0),
        "peak_memory_mb": ("peak MB", 0),
        "index_kb_a_minute": ("index kB a minute", 0),
    }
    rows = [
        [
            name + (" (resumed: times are partial)" if cost["resumed"] else ""),
            *(number(cost[column], decimals) for column, (_, decimals) in columns.items()),
            cost["version"] or "–",
        ]
        for name, cost in costs.items()
    ]
    best = {label: max if column == "times_real_time" else min for column, (label, _) in columns.items()}
    if any(cost["resumed"] for cost in costs.values()):
        best = {}
    return TextTable("Costs", ["system", *(label for label, _ in columns.values()), "version"], rows, best)


def tags_table(scored: Mapping[str, Scores], noun: str = "chunks") -> TextTable:
    """Return each tag's recall, pooled over its chunks. Tags come from the annotations, so every system has them."""
    rows = [
        [
            tag,
            f"{len(chunks):,}",
            *(number(100 * pooled_recall(scores.chunks_by_tag[tag])) for scores in scored.values()),
        ]
        for tag, chunks in next(iter(scored.values())).chunks_by_tag.items()
    ]
    return TextTable("Recall by tag", ["tag", noun, *scored], rows)
