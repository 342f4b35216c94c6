"""The page that compares systems on one data set."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import pandas as pd

from afb.errors import counted
from afb.evaluation.scores import Scores
from afb.formats.annotations import Annotations
from afb.formats.times import clock_text
from afb.reporting.comparison import (
    Comparison,
    beaten_by,
    budget_table,
    costs_table,
    details_table,
    differences_table,
    estimate,
    false_alarms_table,
    headline_columns,
    interval,
    pex_table,
    ranking_table,
    tags_table,
)
from afb.reporting.comparison_charts import recall_charts, trade_off_charts
from afb.reporting.failures import Audio, Files, clip_urls, list_failures, name_track, near_copies
from afb.reporting.pages import Outputs, Ranking, Section, Standing, write_sections
from afb.reporting.tables import TextTable, write_tables
from afb.reporting.wording import (
    CHARTS_NOTE,
    SPEED_NOTE,
    describe_lead,
    describe_rewrites,
    mention_crashes,
    state_result,
)
from afb.runtime.workers import Job

_MOST_FAILURES = 30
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
_STRESS_NOTE = "To find where a system breaks, run afb stress, which varies one thing at a time on the same excerpts."
_TESTS_NOTE = (
    "A paired bootstrap test of the pooled F1 over the queries, adjusted by Holm's method. Significant means p < 0.05."
)


@dataclass(frozen=True)
class Findings:
    """What the page says about the systems. `scored` is in the order of the ranking."""

    title: str
    truth: Annotations
    scored: Mapping[str, Scores]
    comparison: Comparison
    costs: Mapping[str, Mapping[str, Any]]
    crashes: Mapping[str, str]
    machines: Sequence[Mapping[str, Any]]
    min_score: float | None
    outside_titles: Sequence[str]  # one for each cue of music outside the index
    notices: Sequence[str]


def write_comparison(findings: Findings, audio: Audio, outputs: Outputs, job: Job) -> None:
    """Write the page with its charts, and its tables in each format that `outputs` has a file for."""
    scored, comparison = findings.scored, findings.comparison
    is_log = comparison.level == "query_seconds"
    costs = {name: findings.costs[name] for name in scored if name in findings.costs}
    pex, tests, tags = (
        pex_table(comparison),
        differences_table(comparison),
        tags_table(scored, "cues" if is_log else "chunks"),
    )
    play_tables = [false_alarms_table(comparison), budget_table(comparison)]
    cost_tables = [details_table(comparison), costs_table(costs)]
    charts = recall_charts(scored)
    failures = list_failures(scored, audio, _MOST_FAILURES)
    failures = replace(failures, near_copies=near_copies(failures.shown, job))

    ranking, plays = _ranking_section(findings), _plays_section(findings, play_tables)
    sections = [plays, *_airplay_sections(comparison, audio.references), ranking] if is_log else [ranking, plays]
    if findings.notices:
        sections.append(Section("Notices", points=findings.notices))
    if charts or tags.rows:
        sections.append(Section("Robustness", [CHARTS_NOTE, _STRESS_NOTE] if charts else [], charts=charts, tags=tags))
    sections.append(Section("Failures", failures=failures))
    trade_offs = list(trade_off_charts(comparison, costs))
    sections.append(Section("Trade-offs", [SPEED_NOTE] if costs else [], cost_tables, trade_offs))
    if tests.rows:
        sections.append(Section("Are the differences real?", [_TESTS_NOTE], [tests]))
    if pex.rows:
        sections.append(Section("Pex's figures", [_PEX_NOTE], [pex]))

    clips = clip_urls(failures.spots, job) if audio.may_be_embedded else {}
    lead = state_result(comparison, has_music=bool(findings.truth.rows)) + mention_crashes(findings.crashes)
    write_sections(outputs, f"Audio matchers on {findings.title}", lead, findings.machines, sections, clips)
    write_tables([ranking_table(comparison), pex, tests, *play_tables, *cost_tables, tags], *outputs.table_files)


def _ranking_section(findings: Findings) -> Section:
    comparison, truth = findings.comparison, findings.truth
    systems, columns = comparison.systems, headline_columns(comparison)
    ranks = systems.groupby("grade").pooled_f1.rank("min", ascending=False)
    standings = []
    for place, (name, row) in enumerate(zip(systems.index, systems.to_dict("records"), strict=True), 1):
        below = [other for other in systems.index[place:] if systems.grade[other] == row["grade"]]
        standings.append(
            Standing(
                name,
                comparison.marked(name),
                int(ranks[name]) if truth.rows and pd.notna(ranks[name]) else None,
                {label: (estimate(row, figure), interval(row, figure)) for figure, label in columns.items()},
                (row["pooled_f1"], row["pooled_f1_low"], row["pooled_f1_high"]),
                describe_lead(below, beaten_by(comparison, name)),
            )
        )
    noun, unit, place_rule = {
        "length": ("chunk", "seconds", ", within 2 s of their place in the track"),
        "query_seconds": ("cue", "seconds", ""),
        "track": ("chunk", "tracks", ""),
    }[comparison.level]
    kept = "" if findings.min_score is None else f", keeping scores from {findings.min_score}"
    notes = [
        f"{counted(len(truth.rows), noun)} in {counted(len(truth.query_ids), 'query', 'queries')} "
        f"(grade: {comparison.grade}){kept}. Ranked by F1. Figures are in percent, with 95% intervals.",
        f"Recall is the share of the annotated {unit} that were found{place_rule}, and precision the share of the "
        f"reported {unit} in which that track plays. Both are pooled over the whole set, and F1 weighs them equally.",
        *describe_rewrites({name: cost["version"] for name, cost in findings.costs.items()}),
    ]
    if "top_1" in columns:
        notes.append(
            "A clip's best answer is the one with the highest score; a tie with a wrong track counts as wrong."
        )
    ranking = Ranking(standings, "F1", ranking_table(comparison))
    return Section("Ranking", notes, ranking=ranking, crashes=findings.crashes, remarks=comparison.remarks)


def _plays_section(findings: Findings, tables: Sequence[TextTable]) -> Section:
    titles = [f"{title} ({count})" for title, count in Counter(findings.outside_titles).most_common()]
    heading = f"Music outside the index, which no system had to find: {counted(len(titles), 'title')}"
    notes = [_PLAYS_NOTE] if findings.comparison.budget is None else [_PLAYS_NOTE, _BUDGET_NOTE]
    parts = [Section(heading, points=titles, is_folded=True)] if titles else []
    return Section("Plays and false alarms", notes, tables, parts=parts)


def _airplay_sections(comparison: Comparison, references: Files) -> list[Section]:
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

    rows = [row("all tracks", list(logged.index)), *(row(name_track(track, references), [track]) for track in shown)]
    notes = ["Each track's plays and their total time, as logged and as each system reports them."]
    if len(shown) < len(logged):
        notes.append(
            f"These are the {len(shown)} longest of {len(logged):,} tracks. A bench's airplay.csv has them all."
        )
    return [Section("Airplay", notes, [TextTable("Airplay", ["track", "logged", *names], rows)])]
