"""The test of the neural fingerprinting papers: short clips under noise, through a room and a microphone."""

import math
from collections.abc import Sequence
from dataclasses import replace
from itertools import combinations, product
from typing import Any

import pandas as pd

from afb.audio.effects.shaping import Crop
from afb.errors import notices
from afb.evaluation.statistics import SIGNIFICANCE, hit_samples, paired_tests, share_with_interval
from afb.generation.drawing import RandomStream, draw_sources
from afb.protocols.cutting import PHONE, AnyNoise, AnyPhone, AnyRoom, Clip, Condition, Draw
from afb.protocols.experiment import Experiment, Tables
from afb.protocols.page import Page, Record, source_of, table_of
from afb.protocols.running import Protocol
from afb.protocols.splitting import split_tracks
from afb.reporting.charts import Chart, Lines
from afb.reporting.pages import Section
from afb.reporting.tables import TextTable

LENGTHS_S = (1, 2, 3, 5, 10)
SNRS_DB = (0, 5, 10)
TOLERANCES_S = {"near": 0.5, "exact": 0.25}
ALL_SNRS = ALL_LENGTHS = "all"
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
    given = experiment.options.folders.given()
    if simulated := [kind for kind in ("noise", "room", "microphone") if kind not in given]:
        notices.info(f"simulating: {', '.join(simulated)}. For real recordings, add --{simulated[0]}-dir.")
    split_tracks(experiment)
    experiment.settings["snr_by"] = experiment.options.snr_by
    count = experiment.options.num_queries or max(_MIN_EXCERPTS, min(_MAX_EXCERPTS, len(experiment.known)))
    random = RandomStream(experiment.options.seed, "clips")
    known = draw_sources(experiment.known, count, True, random)
    unknown = draw_sources(experiment.unknown, math.ceil(count / 2), False, random)
    return experiment.render(known + unknown, list(_conditions(experiment)), _RATE_HZ)


def measure(experiment: Experiment, clips: list[Clip]) -> Tables:
    settings = [(condition.name, *values) for condition, values in _conditions(experiment).items()]
    conditions = pd.DataFrame(settings, columns=["condition", "length_s", "snr_db"])
    accepted, ranked = (experiment.ask_all(clips, ranked).merge(conditions, "left") for ranked in (False, True))
    keys = ["system", "condition", "clip"]
    best = ranked[[*keys, "answer", "start_error_s", "has_fractions"]].rename(columns={"answer": "top_1"})
    graded = accepted.drop(columns=["start_error_s", "has_fractions"]).merge(best.drop_duplicates(keys), on=keys)
    graded["excerpt"] = graded.groupby(["system", "condition"]).cumcount()  # each has a clip of every condition
    rows = []
    for system, answers in graded.groupby("system", sort=False):
        versions = experiment.tracks_with_shared_audio(answers[~answers.is_known])
        for length_s, group in answers.groupby("length_s"):
            for snr_db, part in [*group.groupby("snr_db"), (ALL_SNRS, group)]:
                unrelated = part[~part.is_known & ~part.track.isin(versions)]
                row = {"system": system, "length_s": length_s, "snr_db": str(snr_db)}
                row |= hit_rates(part, can_place(answers)) | {"shared_audio_tracks": len(versions)}
                rows.append(row | rate("falsely_answered", unrelated.answer != "", unrelated.excerpt.nunique()))
    both = [ranked[ranked.is_known].assign(asked="top-1"), accepted.assign(asked="at its threshold")]
    return {
        "hit_rates": pd.DataFrame(rows),
        "differences": differences(graded),
        "answers": pd.concat(both, ignore_index=True),
    }


def differences(answers: pd.DataFrame) -> pd.DataFrame:
    """Return the paired test of each two systems' top-1 track rates, at each length and over `all` of them."""
    known = answers[answers.is_known].assign(is_hit=lambda clips: clips.top_1 == clips.track)
    rows = []
    for length_s, clips in [*known.groupby("length_s"), (ALL_LENGTHS, known)] if known.system.nunique() > 1 else ():
        samples = hit_samples(clips)
        pairs = list(combinations(sorted(samples, key=lambda name: -samples[name].estimate), 2))
        for (better, worse), p_value in zip(pairs, paired_tests(samples, pairs), strict=True):
            gap = samples[better].estimate - samples[worse].estimate
            rows.append((str(length_s), better, worse, gap, p_value, p_value < SIGNIFICANCE))
    return pd.DataFrame(rows, columns=["length_s", "better", "worse", "track_gap", "p_value", "significant"])


def can_place(answers: pd.DataFrame) -> bool:
    """Return whether a system's starts can be judged, which takes times with fractions of a second."""
    return bool(answers.has_fractions.any() or (answers.top_1 == "").all())


def hit_rates(answers: pd.DataFrame, has_starts: bool) -> dict[str, Any]:
    """Return the hit rates in percent, with their intervals. Near and exact hits are NaN unless it `has_starts`.

    Each row is a clip. `top_1` and its `start_error_s` have no threshold, and `answer` has the system's own. The clips
    of one `excerpt` share its music and noise, so they count as one sample.
    """
    known, unknown = answers[answers.is_known], answers[~answers.is_known]
    samples = known.excerpt.nunique()
    rates = {"clips": len(known), "unknown_clips": len(unknown), **rate("track", known.top_1 == known.track, samples)}
    for kind, limit_s in TOLERANCES_S.items():
        rates |= rate(kind, known.start_error_s.abs() <= limit_s + 1e-6, samples if has_starts else 0)
    rates |= rate("found", known.answer == known.track, samples)
    rates |= rate("wrong", (known.answer != "") & (known.answer != known.track), samples)
    return rates | rate("unknown_answered", unknown.answer != "", unknown.excerpt.nunique())


def rate(kind: str, is_hit: "pd.Series[bool]", samples: int) -> dict[str, float]:
    return dict(zip((kind, f"{kind}_low", f"{kind}_high"), share_with_interval(is_hit.mean(), samples), strict=True))


SHARING_TRACKS, ANSWERED_WITHOUT_THEM = "unknown tracks that share audio", "answered, without those"
SHARED_AUDIO_NOTE = (
    "An answer that names another version of the same audio is not false. Where a comparison of waveforms shows that, "
    "the share is also given without those tracks."
)
TOP_1_NOTE = (
    "Track, near and exact are top-1 hit rates, with no threshold: the best answer has the right track; also its "
    "start within 0.5 s; or within 0.25 s."
)
_CHART_TITLES = {
    **{kind: f"Top-1, {kind}" for kind in ("track", "near", "exact")},
    "found": "At its threshold: found",
    "unknown_answered": "At its threshold: unknown clips answered",
}
_TITLES = _CHART_TITLES | {
    "track_or_duplicate": "Top-1, the track or a duplicate of it",
    "wrong": "At its threshold: wrong",
    "falsely_answered": "At its threshold: unknown clips answered, without the tracks that share audio with an answer",
}
_FAULTS = ("wrong", "unknown_answered", "falsely_answered")  # of which less is better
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


def summary_tables(tables: Tables) -> list[TextTable]:
    pooled = tables["hit_rates"].query("snr_db == @ALL_SNRS")
    return [*rate_tables(pooled, list(_CHART_TITLES)), differences_table(tables["differences"])]


def _title(rates: pd.DataFrame) -> str:
    return "Hit rates through a simulated phone" if (rates.snr_db == PHONE).any() else "Hit rates at 0–10 dB"


def rate_tables(rates: pd.DataFrame, kinds: Sequence[str]) -> list[TextTable]:
    """Return a table for each kind of rate that is known, with a row for each system and a column for each length."""
    if "shared_audio_tracks" in rates and rates.shared_audio_tracks.any():
        kinds = [*kinds, "falsely_answered"]
    tables = []
    for kind in (kind for kind in kinds if rates[kind].notna().any()):
        cells = rates.assign(cell=[_rate_cell(kind, row) for row in rates.itertuples()])
        wide = cells.pivot(index="system", columns="length_s", values="cell").loc[list(dict.fromkeys(rates.system))]
        header = ["system", *(f"{length_s} s" for length_s in wide.columns)]
        best = dict.fromkeys(header[1:], min if kind in _FAULTS else max)
        title = f"{_TITLES[kind]}, in percent, with 95% intervals"
        tables.append(TextTable(title, header, wide.fillna("–").reset_index().to_numpy().tolist(), best))
    return tables


def differences_table(tests: pd.DataFrame) -> TextTable:
    columns = {
        "systems": lambda row: f"{row.better} over {row.worse}",
        "length": lambda row: row.length_s if row.length_s == ALL_LENGTHS else f"{row.length_s} s",
        "top-1 gap": lambda row: row.track_gap,
        "adjusted p": lambda row: f"{row.p_value:.3f}",
        "significant": lambda row: "yes" if row.significant else "no",
    }
    return table_of("Tests, paired by clip and resampled by track", tests, columns)


def _rate_cell(kind: str, row: Any) -> str:
    rate, low, high = (getattr(row, kind + end) for end in ("", "_low", "_high"))
    return "–" if math.isnan(rate) else f"{rate:.1f} ({low:.0f}–{high:.0f})"


def rate_chart(title: str, rates: pd.DataFrame, kind: str) -> Chart:
    data = rates[["system", "length_s", kind]].assign(low=rates[f"{kind}_low"], high=rates[f"{kind}_high"])
    names, ticks = list(dict.fromkeys(rates.system)), {float(length_s): str(length_s) for length_s in LENGTHS_S}
    return Lines(data, names, "length_s", kind, "clip length, s", "% of clips", ticks, {"xscale": "log"}).chart(title)


def page(record: Record, tables: Tables) -> Page:
    rates = tables["hit_rates"]
    pooled, single = rates[rates.snr_db == ALL_SNRS], rates[rates.snr_db != ALL_SNRS]
    notes = [
        _sources_note(record),
        _SNR_NOTES[record["snr_by"]],
        f"{TOP_1_NOTE} They show – for a system that gives no fractions of a second. "
        "NAFP's code begins each clip on its grid of 0.5 s, so its near accepts three places. Our clips begin "
        "anywhere, so a system on that grid has only two, and its near is a little lower here.",
        "Found is the track hit rate at the system's own threshold. Read it beside the share of unknown clips that get "
        f"an answer. Each row rests on {pooled.clips.iloc[0]:,} known and "
        f"{pooled.unknown_clips.iloc[0]:,} unknown clips. {SHARED_AUDIO_NOTE}",
    ]
    charts = [rate_chart(title, pooled, kind) for kind, title in _CHART_TITLES.items()]
    sections = [Section(_title(rates), notes, summary_tables(tables), charts)]
    if record["snr_by"] != PHONE:
        by_snr = single.assign(system=single.system + ", " + single.snr_db + " dB")
        snr_tables = [
            replace(table, title=f"By SNR: {table.title}", best={}) for table in rate_tables(by_snr, ["track", "found"])
        ]
        sections.append(Section("By signal-to-noise ratio", tables=snr_tables))
    return Page("Clips", "Short clips under noise, through a room and a microphone.", sections)


PROTOCOL = Protocol("clips", make_clips, measure, page)
