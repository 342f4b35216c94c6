"""A suite's leaderboard as the sections of a report."""

from collections.abc import Mapping, Sequence

import pandas as pd

from afb.evaluation.scores import Scores
from afb.formats.spans import Row
from afb.reporting.comparison import tags_table
from afb.reporting.comparison_charts import cost_charts, recall_charts
from afb.reporting.failures import Audio, list_failures
from afb.reporting.pages import LeaderboardRow, Outputs, Ranking, Section, write_sections
from afb.reporting.tables import TextTable, estimate, number
from afb.reporting.wording import CHARTS_NOTE, SPEED_NOTE, describe_rewrites, mention_crashes
from afb.runtime.workers import Job
from afb.suites.building import audio_at_hand
from afb.suites.leaderboard import TUNED_LABEL, Leaderboard

_MOST_FAILURES_A_TASK = 4
_TESTS_NOTE = (
    "Each of your rows is tested against every other ranked row of its like, by a paired bootstrap test: {}. The "
    "points are the gap. The p is adjusted by Holm's method for the number of tests, and a verdict of better or "
    "worse means p < 0.05."
)


def write_suite_page(
    board: Leaderboard, has_audio: bool, crashes: Mapping[str, str], notices: Sequence[str], outputs: Outputs, job: Job
) -> None:
    suite = board.suite
    sections = [_ranking_section(board, crashes), Section("Notices", points=notices)]
    drawn = "the references are drawn again many times, alike for both systems"
    if not suite.is_recorded:
        drawn = (
            "each task's queries are drawn again many times, alike for both, and each draw chooses its own threshold"
        )
        sections += [_tasks_section(board, Audio(*audio_at_hand(suite), has_audio)), _costs_section(board)]
    sections.append(Section("Are the differences real?", [_TESTS_NOTE.format(drawn)], [board.tests]))
    credits = {track.id: f"{track.role}; {track.credit}; {track.licence}" for track in suite.tracks}
    sections.append(Section("The recordings, with their credits and licences", terms=credits, is_folded=True))
    lead = _state_result(board) + mention_crashes(crashes)
    write_sections(outputs, f"The suite {suite.name}", lead, [], sections, job)


def _state_result(board: Leaderboard) -> str:
    """Return who leads, and where the best of the user's rows stands."""
    ranked = board.ranking.dropna(subset="rank")
    if ranked.empty:
        return "No system could be ranked. The marks under the table say why."
    best = ranked.index[0]
    if board.suite.is_recorded:
        return f"Your {best} names the right track first for {ranked.top_1[best]:.1f}% of the clips."
    field = f"of {(ranked.grade == ranked.grade[best]).sum()}"
    lead = f"{best} ranks first {field}, with a score of {ranked.score[best]:.1f} out of 100."
    yours = next((name for name in ranked.index if name in board.newcomers), None)
    if yours is None:
        return f"{lead} None of your rows could be ranked." if board.newcomers else lead
    row = ranked.loc[yours]
    weakest = min(board.suite.tasks, key=lambda task: row[task])
    weakness = f"weakest task is {weakest}, at {row[weakest]:.1f}."
    if yours == best:
        return f"Your {lead} Its {weakness}"
    among = "" if row.grade == ranked.grade[best] else " among its like"
    return f"{lead} Your {yours} has rank {row['rank']}{among}, with {row.score:.1f}; its {weakness}"


def _ranking_section(board: Leaderboard, crashes: Mapping[str, str]) -> Section:
    suite, figure, standings = board.suite, board.ranked_by, []
    for row in board.rows:
        is_quoted, rank = "is_quoted" in row, None if pd.isna(row["rank"]) else int(row["rank"])
        figures = row["figures"]
        if not suite.is_recorded:
            figures = figures | {"false alarms an hour": estimate(row, "false_alarms_an_hour")}
        meter = (row[figure], row[f"{figure}_low"], row[f"{figure}_high"])
        remark = row["source"] if is_quoted else TUNED_LABEL * row["tuned_on_afb"]
        is_yours = row["system"] in board.newcomers and not is_quoted
        standings.append(LeaderboardRow(row["system"], row["label"], rank, figures, meter, remark, is_yours))
    rewrites = describe_rewrites({str(name): version for name, version in board.ranking.version.items()})
    notes = [" ".join([suite.description, *board.notes]), *filter(None, [suite.terms]), *rewrites]
    return Section("Ranking", notes, ranking=Ranking(standings, board.labels[figure], board.table), crashes=crashes)


def _tasks_section(board: Leaderboard, audio: Audio) -> Section:
    tasks = board.suite.tasks
    notes = ["The table has each task's F1. Open a task for its recall by distortion, and your rows' worst failures."]
    if audio.may_be_embedded and not audio.queries:
        notes.append("The suite's audio is not built on this machine, so the failures cannot be heard.")
    rows = [[row["label"], *(number(row[task]) for task in tasks)] for row in board.rows]
    parts = [_task_section(board, task, audio) for task in tasks]
    return Section(
        "Tasks", [*notes, CHARTS_NOTE], [TextTable("F1 in each task", ["system", *tasks], rows)], parts=parts
    )


def _task_section(board: Leaderboard, task: str, audio: Audio) -> Section:
    query_ids, rows, scored = set(board.suite.query_ids[task]), [], {}

    def of_task(lines: Sequence[Row]) -> list[Row]:
        return [line for line in lines if line.query_id in query_ids]

    for row in sorted(board.rows, key=lambda row: -row[task]):
        figures = (number(row[f"{task}_{figure}"]) for figure in ("recall", "precision"))
        rows.append([row["label"], str(estimate(row, task)), *figures])
        if scores := board.scored[row["system"]].scores:
            truth = scores.truth._replace(rows=of_task(scores.truth.rows), empty_queries=())
            scored[row["system"]] = Scores(truth, scores.matches._replace(rows=of_task(scores.matches.rows)))
    yours = {name: scores for name, scores in scored.items() if name in board.newcomers}
    return Section(
        task,
        tables=[TextTable(f"The task {task}", ["system", "F1 (95% interval)", "recall", "precision"], rows)],
        charts=recall_charts(scored, f"{task}: ") if scored else (),
        is_folded=True,
        subtitle=board.suite.tasks[task],
        tags=tags_table(scored) if scored else None,
        failures=list_failures(yours, audio, _MOST_FAILURES_A_TASK) if yours else None,
    )


def _costs_section(board: Leaderboard) -> Section:
    rows, ranking = [], board.ranking
    for row in board.rows:
        entry = board.entries[row["system"]]
        threshold = "–" if pd.isna(row["min_score"]) else f"{row['min_score']:g}"
        machine = ", ".join(str(entry.machine.get(key)) for key in ("processor", "system"))
        costs = number(row["times_real_time"], 0), number(row["index_kb_a_minute"], 0)
        rows.append([row["system"], *costs, threshold, row["version"], entry.date, machine, entry.renderer])
    header = ["system", "× real time", "index kB a minute", "threshold", "version", "date", "machine", "queries"]
    notes = [SPEED_NOTE]
    if len(elsewhere := ranking.index[~ranking.is_timed_here]):
        notes.append(f"Timed on another machine: {', '.join(elsewhere)}.")
    charts = list(cost_charts(ranking.score, "score", ranking.to_dict("index")))
    return Section("Trade-offs", notes, [TextTable("The runs", header, rows)], charts)
