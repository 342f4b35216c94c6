"""The test of the neural fingerprinting papers: short clips under noise, through a room and a microphone."""

import math
from collections.abc import Collection, Sequence
from functools import partial
from itertools import product
from typing import Any

import pandas as pd

from afb.audio.effects.shaping import Crop
from afb.evaluation.statistics import share_with_interval
from afb.generation.drawing import RandomStream, draw_sources
from afb.protocols.cutting import PHONE, AnyNoise, AnyPhone, AnyRoom, Clip, Condition, Draw
from afb.protocols.experiment import Experiment, Tables
from afb.protocols.page import (
    ANSWERED_WITHOUT_THEM,
    SHARED_AUDIO_NOTE,
    SHARING_TRACKS,
    Page,
    Record,
    source_of,
    table_of,
)
from afb.protocols.running import Protocol
from afb.reporting.charts import Lines
from afb.reporting.pages import Section
from afb.reporting.tables import TextTable

LENGTHS_S = (1, 2, 3, 5, 10)
SNRS_DB = (0, 5, 10)
TOLERANCES_S = {"near": 0.5, "exact": 0.25}
ALL_SNRS = "all"
_RATE_HZ = 16000
_LEAD_S = 1  # the room is already ringing when a clip begins
_MIN_EXCERPTS, _MAX_EXCERPTS = 100, 1000  # by default


def _conditions(experiment: Experiment) -> dict[Condition, tuple[int, int | str]]:
    """Return the conditions, each with its clips' length in seconds and its SNR in dB, or `phone`."""
    snr_by = experiment.options.snr_by
    snrs_db: Sequence[int | str] = [PHONE] if snr_by == PHONE else SNRS_DB
    excerpt_s = _LEAD_S + max(LENGTHS_S)
    conditions: dict[Condition, tuple[int, int | str]] = {}
    for length_s, snr_db in product(LENGTHS_S, snrs_db):
        degradation: tuple[Draw, ...]
        if isinstance(snr_db, str):
            name = f"{length_s} s, {PHONE}"
            degradation = (AnyPhone(),)
        else:
            name = f"{length_s} s, {snr_db} dB"
            degradation = (AnyNoise(snr_db, by_power=snr_by == "rms"), AnyRoom())
        effects = (Crop(_LEAD_S + length_s), *degradation, Crop(length_s, _LEAD_S))
        conditions[Condition(name, excerpt_s, effects, lead_s=_LEAD_S, is_exact=True)] = length_s, snr_db
    return conditions


def make_clips(experiment: Experiment) -> list[Clip]:
    count = experiment.options.num_queries or max(_MIN_EXCERPTS, min(_MAX_EXCERPTS, len(experiment.known)))
    random = RandomStream(experiment.options.seed, "clips")
    known = draw_sources(experiment.known, count, True, random)
    unknown = draw_sources(experiment.unknown, math.ceil(count / 2), False, random)
    return experiment.render(known + unknown, list(_conditions(experiment)), _RATE_HZ)


def measure(experiment: Experiment, clips: list[Clip]) -> Tables:
    answers = experiment.ask_all(clips)
    ranked = experiment.ask_all(clips, ranked=True)
    ranked = ranked[ranked.is_known]
    answers = pd.concat([ranked.assign(asked="top-1"), answers.assign(asked="at its threshold")], ignore_index=True)
    settings = [(condition.name, *values) for condition, values in _conditions(experiment).items()]
    answers = answers.merge(pd.DataFrame(settings, columns=["condition", "length_s", "snr_db"]), "left", "condition")
    rows = []
    for system, of_system in answers.groupby("system", sort=False):
        can_place = bool(of_system.has_fractions.any() or (of_system.answer == "").all())
        versions = experiment.tracks_with_shared_audio(of_system[~of_system.is_known])
        for length_s, group in of_system.groupby("length_s"):
            for snr_db, part in [*group.groupby("snr_db"), (ALL_SNRS, group)]:
                figures = _figures(part, can_place, versions)
                rows.append({"system": system, "length_s": length_s, "snr_db": str(snr_db), **figures})
    return {"hit_rates": pd.DataFrame(rows), "answers": answers}


def _figures(answers: pd.DataFrame, can_place: bool, versions: Collection[str] = ()) -> dict[str, float]:
    """Return the hit rates in percent, with their intervals.

    Near and exact hits are NaN unless the system `can_place` a clip, which takes times with fractions of a second.
    `versions` are the unknown tracks that share audio with their answers.
    """
    ranked = answers[answers.asked == "top-1"]
    accepted = answers[answers.asked != "top-1"]
    known, unknown = accepted[accepted.is_known], accepted[~accepted.is_known]
    hits = {
        "track": ranked["rank"] == 1,
        **{kind: ranked.start_error_s.abs() <= limit_s + 1e-6 for kind, limit_s in TOLERANCES_S.items()},
        "found": known["rank"] == 1,
        "unknown_answered": unknown.answer != "",
        "falsely_answered": unknown.answer[~unknown.track.isin(versions)] != "",
    }
    figures: dict[str, float] = {"clips": len(known), "unknown_clips": len(unknown)}
    figures["shared_audio_tracks"] = len(versions)
    for kind, is_hit in hits.items():
        # An excerpt's clips at several SNRs are correlated, so they count as one sample.
        ends = share_with_interval(is_hit.mean(), len(is_hit) / answers.snr_db.nunique())
        ends = ends if can_place or kind not in TOLERANCES_S else (math.nan,) * 3
        figures |= dict(zip((kind, f"{kind}_low", f"{kind}_high"), ends, strict=True))
    return figures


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
    return _table(f"{_title(rates)}, in percent, with 95% intervals", rates[rates.snr_db == ALL_SNRS], {})


def _title(rates: pd.DataFrame) -> str:
    return "Hit rates through a simulated phone" if (rates.snr_db == "phone").any() else "Hit rates at 0–10 dB"


def _table(title: str, rates: pd.DataFrame, more_columns: dict[str, Any]) -> TextTable:
    columns = {"system": lambda row: row.system, "length": lambda row: f"{row.length_s} s", **more_columns}
    columns |= {label: partial(rate_cell, kind) for kind, label in (_TOP_1 | _AT_THRESHOLD).items()}
    if "shared_audio_tracks" in rates and rates.shared_audio_tracks.any():
        columns[SHARING_TRACKS] = lambda row: str(row.shared_audio_tracks)
        columns[ANSWERED_WITHOUT_THEM] = partial(rate_cell, "falsely_answered")
    return table_of(title, rates, columns)


def rate_cell(kind: str, row: Any) -> str:
    rate, low, high = (getattr(row, kind + end) for end in ("", "_low", "_high"))
    return "–" if math.isnan(rate) else f"{rate:.1f} ({low:.0f}–{high:.0f})"


def page(record: Record, tables: Tables) -> Page:
    rates = tables["hit_rates"]
    pooled = rates[rates.snr_db == ALL_SNRS]
    names = list(dict.fromkeys(rates.system))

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
        f"{pooled.unknown_clips.iloc[0]:,} unknown clips. {SHARED_AUDIO_NOTE}",
    ]
    charts = [lines(pooled, kind).chart(f"Top-1, {kind}") for kind in _TOP_1]
    charts += [lines(pooled, kind).chart(f"At its threshold: {label}") for kind, label in _AT_THRESHOLD.items()]
    single = rates[rates.snr_db != ALL_SNRS]
    by_snr = [
        lines(rows, "track").chart(f"Top-1, track, at {snr_db} dB")
        for snr_db, rows in single.groupby("snr_db", sort=False)
    ]
    sections = [Section(_title(rates), notes, [summary_table(rates)], charts)]
    if not (rates.snr_db == PHONE).any():
        table = _table("By SNR", single, {"SNR": lambda row: f"{row.snr_db} dB"})
        sections.append(Section("By signal-to-noise ratio", [], [table], by_snr))
    return Page("Clips", "Short clips under noise, through a room and a microphone.", sections)


PROTOCOL = Protocol("clips", make_clips, measure, page, simulated_kinds=("noise", "room", "microphone"))
