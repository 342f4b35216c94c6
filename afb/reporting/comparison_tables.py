"""The tables that a comparison is shown in, on the page and in the terminal."""

import math
from collections.abc import Mapping
from typing import Any

from afb.evaluation.aggregation import Row
from afb.evaluation.comparison import Comparison, ranking_cells, ranking_title
from afb.evaluation.evaluate import Scores
from afb.formats.tags import by_value
from afb.reporting.exports import TextTable, number


def ranking_table(comparison: Comparison) -> TextTable:
    table = ranking_cells(comparison)
    return TextTable(ranking_title(comparison), list(table.columns), table.to_numpy().tolist())


def differences_table(comparison: Comparison) -> TextTable:
    rows = [
        [f"{better} over {worse}", number(gap), number(p_value, 3), "yes" if significant else "no"]
        for better, worse, gap, p_value, significant in comparison.differences.itertuples(index=False)
    ]
    return TextTable("Paired tests", ["systems", "F1 gap", "adjusted p", "significant"], rows)


def details_table(comparison: Comparison) -> TextTable:
    columns = {
        "track_recall": ("track R", 1),
        "pooled_recall": ("pooled R", 1),
        "pooled_precision": ("pooled P", 1),
        "mean_boundary_error_s": ("boundary error, s", 2),
        "false_alarms_an_hour": ("false alarms an hour", 1),
    }
    rows = [
        [
            str(name),
            *(number(row[column], decimals) for column, (_, decimals) in columns.items()),
            "–" if math.isnan(row["best_f1"]) else f"{row['best_min_score']:g} (F1 {row['best_f1']:.1f})",
        ]
        for name, row in comparison.systems.to_dict("index").items()
    ]
    header = ["system", *(label for label, _ in columns.values()), "best threshold, chosen on this same set"]
    return TextTable("Details", header, rows)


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
    return TextTable("Costs", ["system", *(label for label, _ in columns.values()), "version"], rows)


def rows_by_tag(scored: Mapping[str, Scores], level: int) -> dict[str, list[Row]]:
    """For each tag, each system's row. Tags come from the annotations, so every system has them all."""
    by_system = [scores.levels[level].tags for scores in scored.values()]
    return {tag: [tags[tag] for tags in by_system] for tag in sorted(by_system[0], key=by_value)}


def tags_table(scored: Mapping[str, Scores], level: int) -> TextTable:
    rows = [
        [tag, f"{rows[0].pair_count:,}", *(number(100 * row.recall) for row in rows)]
        for tag, rows in rows_by_tag(scored, level).items()
    ]
    return TextTable("Recall by tag", ["tag", "chunks", *scored], rows)
