"""The README's leaderboard and its chart, from the rows that are published with the suite.

To make a row again, run `afb bench --suite open-1`, and copy its entry into afb/suites/open-1/entries.
"""

import pandas as pd
from common import kept_rows, markdown, needs
from matplotlib.figure import Figure

import afb
from afb.reporting.charts import GRID, log_ticks
from afb.suites.definition import load_suite
from afb.suites.entries import entries_in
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
        is_crowded = ((ranking.score - row.score).abs() < 4) & (ranking.times_real_time > row.times_real_time)
        offset, side = ((-7, -3), "right") if is_crowded.any() else ((7, -3), "left")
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
    entries = {entry.system: entry for entry in entries_in(suite.folder, suite)}
    board = Leaderboard(suite, entries, entries["triad"].machine)
    _draw(board.ranking, options.docs / "leaderboard.png")
    table = pd.DataFrame(board.table.rows, columns=board.table.header)
    phones = pd.concat(
        kept_rows(options, f"phones-{system}", lambda system=system: _real_phones(options, system))
        for system in board.ranking.index
    )
    table["real phones: right / wrong"] = [f"{row.right:.1f} / {row.wrong:.1f}" for row in phones.itertuples()]
    return {"leaderboard": markdown(table)}


SECTIONS = (leaderboard,)
