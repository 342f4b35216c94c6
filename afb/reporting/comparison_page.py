"""The page that compares systems on one data set."""

from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

from afb.errors import counted
from afb.evaluation.scores import Scores
from afb.formats.annotations import Annotations
from afb.formats.times import clock_text
from afb.reporting.comparison import (
    Comparison,
    beaten_by,
    details_table,
    headline,
    pex_table,
    play_tables,
    ranking_table,
    tags_table,
)
from afb.reporting.comparison_charts import recall_charts, trade_off_charts
from afb.reporting.failures import Audio, Failures
from afb.reporting.pages import LeaderboardRow, Ranking, Section
from afb.reporting.tables import TextTable, number, p_text
from afb.reporting.wording import CHARTS_NOTE, SPEED_NOTE, describe_rewrites

Costs = Mapping[str, Mapping[str, Any]]  # by system

_MOST_AIRED_TRACKS = 30
_PEX_NOTE = (
    "These compare with results published for Pex's toolkit. They average over pairs of a query and a track, so one "
    "false second lowers R, and a false minute costs no more. F weighs P nine times as much as R, so finding only half "
    "of the chunks still gives 90.9."
)
_PLAYS_NOTE = (
    "A play is found if matches of its track cover half of it, or 10 s. A false alarm names a track where it does not "
    "play, or for over 10 s beyond a play. The interval of the rate is Poisson's, at 95%."
)
_BUDGET_NOTE = "Set a system's min_score to its threshold. No threshold can be lower than the one that it ran with."
_CLIPS_NOTE = "A clip's best answer is the one with the highest score; a tie with a wrong track counts as wrong."
_STRESS_NOTE = "To find where a system breaks, run afb stress, which varies one thing at a time on the same excerpts."
_TESTS_NOTE = (
    "A paired bootstrap test of the pooled F1 over the queries, adjusted by Holm's method. Significant means p < 0.05."
)
_COST_COLUMNS = {  # each one's label and decimals
    "index_wall_s": ("index, s", 1),
    "index_cpu_s": ("index CPU, s", 1),
    "match_wall_s": ("match, s", 1),
    "match_cpu_s": ("match CPU, s", 1),
    "times_real_time": ("× real time", 0),
    "peak_memory_mb": ("peak MB", 0),
    "index_kb_a_minute": ("index kB a minute", 0),
}


def comparison_sections(
    comparison: Comparison,
    scored: Mapping[str, Scores],
    ranking: Section,
    costs: Costs,
    notices: Sequence[str],
    outside_titles: Sequence[str],
    failures: Failures,
) -> tuple[list[Section], list[TextTable]]:
    """Return the page's sections, and the tables to export. The systems are in the order of the ranking."""
    is_log = comparison.level == "query_seconds"
    pex, tests = pex_table(comparison), _tests_table(comparison)
    tags = tags_table(scored, "cues" if is_log else "chunks")
    play_notes = [_PLAYS_NOTE] if comparison.budget is None else [_PLAYS_NOTE, _BUDGET_NOTE]
    titles = [f"{title} ({count})" for title, count in Counter(outside_titles).most_common()]
    heading = f"Music outside the index, which no system had to find: {counted(len(titles), 'title')}"
    outside = [Section(heading, points=titles, is_folded=True)] if titles else []
    plays = Section("Plays and false alarms", play_notes, play_tables(comparison), parts=outside)
    cost_tables, charts = [details_table(comparison), _costs_table(costs)], recall_charts(scored)
    sections = [plays, *_airplay_sections(comparison, failures.audio), ranking] if is_log else [ranking, plays]
    sections += [
        Section("Notices", points=notices),
        Section("Robustness", [CHARTS_NOTE, _STRESS_NOTE] if charts else [], charts=charts, tags=tags),
        Section("Failures", failures=failures),
        Section("Trade-offs", [SPEED_NOTE] if costs else [], cost_tables, trade_off_charts(comparison, costs)),
        Section("Are the differences real?", [_TESTS_NOTE], [tests]),
        Section("Pex's figures", [_PEX_NOTE], [pex]),
    ]
    return sections, [ranking_table(comparison), pex, tests, *plays.tables, *cost_tables, tags]


def ranking_section(
    comparison: Comparison, truth: Annotations, costs: Costs, crashes: Mapping[str, str], min_score: float | None
) -> Section:
    standings = []
    for _, systems in comparison.systems.groupby("grade", sort=False):
        ranks = systems.pooled_f1.rank(method="min", ascending=False)
        for name in systems.index:
            rank = int(ranks[name]) if truth.rows else None
            meter = systems.pooled_f1[name], systems.pooled_f1_low[name], systems.pooled_f1_high[name]
            beaten = ", ".join(beaten_by(comparison, name))
            lead = f"significantly better than {beaten}" if beaten else ""
            figures = headline(comparison, name)
            standings.append(LeaderboardRow(name, comparison.marked(name), rank, figures, meter, lead))
    noun, unit, place_rule = {
        "length": ("chunk", "seconds", ", within 2 s of their place in the track"),
        "query_seconds": ("cue", "seconds", ""),
        "track": ("chunk", "tracks", ""),
    }[comparison.level]
    kept = "" if min_score is None else f", keeping scores from {min_score}"
    notes = [
        f"{counted(len(truth.rows), noun)} in {counted(len(truth.query_ids), 'query', 'queries')} "
        f"(grade: {comparison.grade}){kept}. Ranked by F1. Figures are in percent, with 95% intervals.",
        f"Recall is the share of the annotated {unit} that were found{place_rule}, and precision the share of the "
        f"reported {unit} in which that track plays. Both are pooled over the whole set, and F1 weighs them equally.",
        *describe_rewrites({name: cost["version"] for name, cost in costs.items()}),
        *([_CLIPS_NOTE] if comparison.systems.top_1.notna().any() else []),
    ]
    ranking = Ranking(standings, "F1", ranking_table(comparison))
    return Section("Ranking", notes, ranking=ranking, crashes=crashes, remarks=comparison.remarks)


def _tests_table(comparison: Comparison) -> TextTable:
    rows = [
        [f"{better} over {worse}", number(gap), p_text(p_value), "yes" if is_significant else "no"]
        for better, worse, gap, p_value, is_significant in comparison.differences.itertuples(index=False)
    ]
    return TextTable("Paired tests", ["systems", "F1 gap", "adjusted p", "significant"], rows)


def _costs_table(costs: Costs) -> TextTable:
    rows = []
    for name, cost in costs.items():
        figures = (number(cost[column], decimals) for column, (_, decimals) in _COST_COLUMNS.items())
        rows.append([name + " (resumed: times are partial)" * cost["resumed"], *figures, cost["version"] or "–"])
    best = {label: max if column == "times_real_time" else min for column, (label, _) in _COST_COLUMNS.items()}
    is_partial = any(cost["resumed"] for cost in costs.values())
    return TextTable("Costs", ["system", *best, "version"], rows, {} if is_partial else best)


def _airplay_sections(comparison: Comparison, audio: Audio) -> list[Section]:
    """Return the section that sets each track's logged airplay beside what each system reports, if there is any."""
    airplay = comparison.airplay
    if airplay.empty:
        return []
    names = list(dict.fromkeys(airplay.system))
    logged = airplay.groupby("reference_id")[["plays_logged", "logged_s"]].max()
    longest_s = airplay.groupby("reference_id")[["logged_s", "reported_s"]].max().max(axis=1)
    shown = longest_s.sort_values(ascending=False, kind="stable").index[:_MOST_AIRED_TRACKS]

    def row(label: str, tracks: list[str]) -> list[str]:
        chosen = airplay[airplay.reference_id.isin(tracks)]
        reported = chosen.groupby("system")[["plays_reported", "reported_s"]].sum().reindex(names, fill_value=0)
        sums = [logged.loc[tracks].sum().to_numpy(), *reported.to_numpy()]
        return [label, *(f"{plays:,.0f} / {clock_text(round(time_s))}" for plays, time_s in sums)]

    rows = [row("all tracks", list(logged.index)), *(row(audio.name_track(track), [track]) for track in shown)]
    notes = ["Each track's plays and their total time, as logged and as each system reports them."]
    if len(shown) < len(logged):
        notes.append(
            f"These are the {len(shown)} longest of {len(logged):,} tracks. A bench's airplay.csv has them all."
        )
    return [Section("Airplay", notes, [TextTable("Airplay", ["track", "logged", *names], rows)])]
