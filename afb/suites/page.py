"""A suite's leaderboard as the sections of a report."""

import math
from collections.abc import Mapping, Sequence

import pandas as pd

from afb.reporting.comparison import tags_table
from afb.reporting.comparison_charts import cost_charts, recall_charts
from afb.reporting.failures import Audio, clip_urls, list_failures
from afb.reporting.pages import Outputs, Ranking, Section, Standing, write_sections
from afb.reporting.tables import TextTable, number
from afb.reporting.wording import CHARTS_NOTE, SPEED_NOTE, describe_rewrites, mention_crashes
from afb.runtime.workers import Job
from afb.suites.leaderboard import TUNED_LABEL, Leaderboard, range_text

_MOST_FAILURES_A_TASK = 4
_TESTS_NOTE = (
    "Each of your rows is tested against every other ranked row of its like, by a paired bootstrap test of the score: "
    "each task's queries are drawn again many times, alike for both systems, and each draw chooses its own threshold. "
    "The points are the gap in score. The p is adjusted by Holm's method for the number of tests, and a verdict of "
    "better or worse means p < 0.05."
)


def write_suite_page(
    board: Leaderboard, audio: Audio, crashes: Mapping[str, str], run_notices: Sequence[str], outputs: Outputs, job: Job
) -> None:
    suite, ranking = board.suite, board.ranking
    tasks = [_task_section(board, task, audio) for task in suite.tasks]
    task_notes = [
        "The table has each task's F1. Open a task for its recall by distortion, and your rows' worst failures.",
        CHARTS_NOTE,
    ]
    if audio.may_be_embedded and not audio.queries:
        task_notes.append("The suite's audio is not built on this machine, so the failures cannot be heard.")
    charts = list(cost_charts(ranking.score, "score", ranking.to_dict("index")))
    speed_notes = [SPEED_NOTE] if ranking.is_timed_here.all() else [SPEED_NOTE, "* Timed on another machine."]
    sections = [
        _ranking_section(board, crashes),
        *([Section("Notices", points=run_notices)] if run_notices else []),
        Section("Tasks", task_notes, [_f1_table(board)], parts=tasks),
        Section("Trade-offs", speed_notes, [_runs_table(board)], charts),
        *([Section("Are the differences real?", [_TESTS_NOTE], [board.tests])] if board.tests.rows else []),
        Section(
            "The recordings, with their credits and licences",
            terms={track.id: f"{track.role}; {track.credit}; {track.licence}" for track in suite.tracks},
            is_folded=True,
        ),
    ]
    spots = [spot for task in tasks if task.failures for spot in task.failures.spots]
    clips = clip_urls(spots, job) if audio.may_be_embedded else {}
    lead = _state_result(board) + mention_crashes(crashes)
    write_sections(outputs, f"The suite {suite.name}", lead, [], sections, clips)


def _state_result(board: Leaderboard) -> str:
    """Return who leads, and where the best of the user's rows stands."""
    ranked = board.ranking.dropna(subset="rank")
    if ranked.empty:
        return "No system could be ranked. The marks under the table say why."
    best = ranked.index[0]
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
    standings = [
        Standing(
            str(name),
            board.marked(name),
            None if pd.isna(row["rank"]) else int(row["rank"]),
            {
                "score": (number(row.score), range_text(row.score_low, row.score_high)),
                "recall": (number(row.recall), ""),
                "precision": (number(row.precision), ""),
                "false alarms an hour": (
                    number(row.false_alarms_an_hour),
                    range_text(row.false_alarms_low, row.false_alarms_high),
                ),
            },
            (row.score, row.score_low, row.score_high),
            remark=TUNED_LABEL if row.tuned_on_afb else "",
            is_yours=name in board.newcomers,
        )
        for name, row in board.ranking.iterrows()
    ]
    rewrites = describe_rewrites({str(name): version for name, version in board.ranking.version.items()})
    notes = [" ".join([board.suite.description, *board.notes]), *rewrites]
    return Section("Ranking", notes, ranking=Ranking(standings, "score", board.table), crashes=crashes)


def _f1_table(board: Leaderboard) -> TextTable:
    tasks = board.suite.tasks
    rows = [[board.marked(name), *(number(row[task]) for task in tasks)] for name, row in board.ranking.iterrows()]
    return TextTable("F1 in each task", ["system", *tasks], rows)


def _task_section(board: Leaderboard, task: str, audio: Audio) -> Section:
    rows = [
        [
            board.marked(name),
            number(row[task]) + range_text(row[f"{task}_low"], row[f"{task}_high"], " ({})"),
            *(number(row[f"{task}_{figure}"]) for figure in ("recall", "precision")),
        ]
        for name, row in board.ranking.sort_values(task, ascending=False, kind="stable").iterrows()
    ]
    scored = board.task_scores(task)
    yours = {name: scores for name, scores in scored.items() if name in board.newcomers}
    return Section(
        task,
        tables=[TextTable(f"The task {task}", ["system", "F1 (95% interval)", "recall", "precision"], rows)],
        charts=recall_charts(scored, f"{task}: ") if scored else (),
        is_folded=True,
        subtitle=board.suite.task_descriptions.get(task, ""),
        tags=tags_table(scored) if scored else None,
        failures=list_failures(yours, audio, _MOST_FAILURES_A_TASK) if yours else None,
    )


def _runs_table(board: Leaderboard) -> TextTable:
    rows = []
    for name, row in board.ranking.iterrows():
        entry = board.entries[str(name)]
        speed = number(row.times_real_time, 0) + ("" if row.is_timed_here else "*")
        threshold = "–" if math.isnan(row.min_score) else f"{row.min_score:g}"
        machine = ", ".join(str(entry.machine.get(key)) for key in ("processor", "system"))
        size = number(row.index_kb_a_minute, 0)
        rows.append([str(name), speed, size, threshold, row.version, row.date, machine, entry.renderer])
    header = ["system", "× real time", "index kB a minute", "threshold", "version", "date", "machine", "queries"]
    return TextTable("The runs", header, rows)
