"""The README's leaderboard and its chart, from the rows that are published with the suite.

To make a row again, run `afb bench --suite open-1`, and copy its entry into afb/suites/open-1/entries.
"""

from dataclasses import replace

import pandas as pd
from common import kept_rows, markdown, needs
from matplotlib.figure import Figure

import afb
from afb.evaluation.seconds import place_s
from afb.formats.spans import Row, Times
from afb.reporting.charts import GRID, log_ticks
from afb.suites.definition import load_suite
from afb.suites.entries import entry_files_in, read_entry
from afb.suites.leaderboard import Leaderboard


def _real_phones(options, system):
    """Return the percent of the real clips whose best answer, at the system's own threshold, is right and wrong."""
    folder = options.work / "real-phones"
    row = afb.bench(options.real_sets / "phones", system, folder, audio=False).comparison.systems.loc[system]
    return [{"right": row.top_1, "wrong": row.top_1_wrong}]


def _draw(ranking, path):
    figure = Figure(figsize=(6.4, 3.4), layout="constrained")
    axes = figure.subplots()
    errors = [ranking.score - ranking.score_low, ranking.score_high - ranking.score]
    axes.errorbar(ranking.times_real_time, ranking.score, errors, fmt="o", color="#0072b2")
    for name, row in ranking.iterrows():
        is_to_the_right = (ranking.times_real_time / row.times_real_time).between(1, 1.3, inclusive="right")
        is_crowded = ((ranking.score - row.score).abs() < 3) & is_to_the_right
        offset, side = ((0, -15), "center") if is_crowded.any() else ((7, -3), "left")
        axes.annotate(name, (row.times_real_time, row.score), offset, textcoords="offset points", ha=side)
    axes.set(xscale="log", xlabel="matching speed on one core, × real time", ylabel="score on open-1", ylim=(0, 100))
    axes.set_xlim(ranking.times_real_time.min() / 1.3, ranking.times_real_time.max() * 1.8)
    axes.set_xticks(ticks := log_ticks(*axes.get_xlim()), [f"{tick:g}" for tick in ticks])
    axes.minorticks_off()
    axes.grid(axis="y", color=GRID)
    axes.spines[["top", "right"]].set_visible(False)
    figure.savefig(path, dpi=110)


def leaderboard(options):
    needs(options, "real_sets")
    suite = load_suite("open-1")
    entries = {path.stem: read_entry(path, suite) for path in entry_files_in(suite.folder)}
    board = Leaderboard(suite, entries, entries["triad"].machine)
    _draw(board.ranking, options.docs / "leaderboard.png")
    table = pd.DataFrame(board.table.rows, columns=board.table.header)
    phones = pd.concat(
        kept_rows(options, f"phones-{system}", lambda system=system: _real_phones(options, system))
        for system in board.ranking.index
    )
    table["real phones: right / wrong"] = [f"{row.right:.1f} / {row.wrong:.1f}" for row in phones.itertuples()]
    return {"leaderboard": markdown(table)}


def _sloppy_rows(honest, suite):
    """Return the matches of systems that try to get more than `honest` earned, by their descriptions."""
    tracks = [track.id for track in suite.tracks if track.role == "reference"]
    whole = Times(0, 900, 0, 900)

    def padded(row):
        query_s = max(0, row.times_s.query_begin_s - 5), row.times_s.query_end_s + 5
        return row._replace(times_s=Times(*(place_s(row.times_s, time_s) for time_s in query_s), *query_s))

    everything = [Row(query_id, track, whole) for query_id in suite.durations_s for track in tracks]
    return {
        "its own matches": honest,
        "each 5 s longer at both ends": list(map(padded, honest)),
        "a row of 900 s for each track that it named": [row._replace(times_s=whole) for row in honest],
        "all 56 tracks wherever it named any": [row._replace(reference_id=track) for row in honest for track in tracks],
        "deaf: every track in every query, with one score": [row._replace(score=1) for row in everything],
        "deaf, without scores": everything,
    }


def sloppy(_options):
    suite = load_suite("open-1")
    entry = read_entry(suite.folder / "entries" / "swatch.json", suite)
    threshold = Leaderboard(suite, {"": entry}, {}).ranking.min_score.iloc[0]
    honest = [row for row in entry.matches.rows if row.score >= threshold]
    entries = {
        name: replace(entry, matches=entry.matches._replace(rows=rows))
        for name, rows in _sloppy_rows(honest, suite).items()
    }
    ranking = Leaderboard(suite, entries, {}).ranking.loc[list(entries)]
    table = ranking[["score", "recall", "precision"]].assign(
        ranked=ranking["rank"].notna().map({True: "yes", False: "no"})
    )
    return {"sloppy": markdown(table.reset_index())}


SECTIONS = (leaderboard, sloppy)
