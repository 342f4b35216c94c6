"""Hit rates by clip length and signal-to-noise ratio."""

import math
from functools import partial
from typing import Any

import pandas as pd

from afb.protocols.pages.page import Page, Record, Section, Tables, source_of, table_of
from afb.reporting.charts import Lines
from afb.reporting.tables import TextTable

_TOP_1 = {"track": "track", "near": "near", "exact": "exact"}
_AT_THRESHOLD = {"found": "found", "unknown_answered": "unknown clips answered"}
_SNR_NOTES = {
    "loudness": "The SNR is a ratio of loudness, by ITU-R BS.1770. NAFP and NMFP use RMS, which --snr-by rms gives.",
    "rms": "The SNR is a ratio of RMS levels, as in NAFP and NMFP.",
    "phone": "The SNR, the loudspeaker and any simulated room are drawn as in the phone difficulty.",
}


def _sources_note(record: Record) -> str:
    stand_ins = {
        "noise": "a park, a street or babble",
        "room": "decays of 0.3–1.2 s",
        "microphone": "uneven band-passes",
    }
    if record.get("snr_by") == "phone":
        stand_ins = {"noise": "a hum, voices and clatter", "room": "decays of 0.2–0.7 s"}
    return " ".join(f"Each clip's {kind} is {source_of(record, kind, text)}." for kind, text in stand_ins.items())


def summary_table(rates: pd.DataFrame) -> TextTable:
    return _table(f"{_title(rates)}, in percent, with 95% intervals", rates[rates.snr_db == "all"], {})


def _title(rates: pd.DataFrame) -> str:
    return "Hit rates through a simulated phone" if (rates.snr_db == "phone").any() else "Hit rates at 0–10 dB"


def _table(title: str, rates: pd.DataFrame, more: dict[str, Any]) -> TextTable:
    columns = {"system": lambda row: row.system, "length": lambda row: f"{row.length_s} s", **more}
    return table_of(
        title, rates, columns | {label: partial(_cell, kind) for kind, label in (_TOP_1 | _AT_THRESHOLD).items()}
    )


def _cell(kind: str, row: Any) -> str:
    rate, low, high = (getattr(row, kind + end) for end in ("", "_low", "_high"))
    return "–" if math.isnan(rate) else f"{rate:.1f} ({low:.0f}–{high:.0f})"


def page(record: Record, tables: Tables) -> Page:
    rates = tables["hit_rates"]
    pooled, names = rates[rates.snr_db == "all"], list(dict.fromkeys(rates.system))

    def lines(rows: pd.DataFrame, kind: str) -> Lines:
        data = rows[["system", "length_s", kind]].assign(low=rows[f"{kind}_low"], high=rows[f"{kind}_high"])
        ticks = {float(length_s): str(length_s) for length_s in rows.length_s}
        return Lines(data, names, "length_s", kind, "clip length, s", "% of clips", ticks, {"xscale": "log"})

    notes = [
        _sources_note(record),
        _SNR_NOTES[record.get("snr_by", "loudness")],
        "Track, near and exact are top-1 hit rates, with no threshold: the best answer has the right track; also its "
        "start within 0.5 s; or within 0.25 s. They show – for a system that gives no fractions of a second. "
        "NAFP's code begins each clip on its grid of 0.5 s, so its near accepts three places. Our clips begin "
        "anywhere, so a system on that grid has only two, and its near is a little lower here.",
        "Found is the track hit rate at the system's own threshold. Read it beside the share of unknown clips that get "
        f"an answer. Each row rests on {pooled.clips.iloc[0]:,} known and "
        f"{pooled.unknown_clips.iloc[0]:,} unknown clips.",
    ]
    charts = [lines(pooled, kind).chart(f"Top-1, {kind}") for kind in _TOP_1]
    charts += [lines(pooled, kind).chart(f"At its threshold: {label}") for kind, label in _AT_THRESHOLD.items()]
    single = rates[rates.snr_db != "all"]
    by_snr = [
        lines(rows, "track").chart(f"Top-1, track, at {snr_db} dB")
        for snr_db, rows in single.groupby("snr_db", sort=False)
    ]
    sections = [
        Section(_title(rates), notes, [summary_table(rates)], charts),
        Section(
            "By signal-to-noise ratio", [], [_table("By SNR", single, {"SNR": lambda row: f"{row.snr_db} dB"})], by_snr
        ),
    ]
    if (rates.snr_db == "phone").any():
        del sections[1:]
    return Page("Clips", "Short clips under noise, through a room and a microphone.", sections)
