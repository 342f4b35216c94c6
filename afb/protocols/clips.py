"""The test of the neural fingerprinting papers: short clips under noise, through a room and a microphone."""

import math
from itertools import combinations, product

import pandas as pd

from afb.audio.effects.shaping import Crop
from afb.errors import notices
from afb.evaluation.statistics import SIGNIFICANCE, hit_samples, paired_tests
from afb.generation.drawing import RandomStream, draw_sources
from afb.protocols.answers import names_a_duplicate, percentages, starts_within
from afb.protocols.cutting import PHONE, AnyNoise, AnyPhone, AnyRoom, Clip, Condition
from afb.protocols.experiment import MAX_DEFAULT_EXCERPTS, Experiment, Tables
from afb.protocols.page import Page, Record, comparison, describe_source, table
from afb.reporting.charts import Chart
from afb.reporting.pages import Section
from afb.reporting.tables import p_text
from afb.systems.running.system import Task

LENGTHS_S = (1, 2, 3, 5, 10)
SNRS_DB = (0, 5, 10)
TOLERANCES_S = {"near": 0.5, "exact": 0.25}
ALL = "all"  # the SNRs or the lengths together
SHARED_AUDIO_NOTE = (
    "An answer that names another version of the same audio is not false. Where a comparison of waveforms shows that, "
    "the share is also given without those tracks."
)
_RATE_HZ = 16000
_LEAD_S = 1  # the room is already ringing when a clip begins
_MIN_DEFAULT_EXCERPTS = 100
_TITLES = {
    "track": "Top-1, track",
    "track_or_duplicate": "Top-1, the track or a duplicate of it",
    "near": "Top-1, near",
    "exact": "Top-1, exact",
    "found": "At its threshold: found",
    "wrong": "At its threshold: wrong",
    "unknown_answered": "At its threshold: unknown clips answered",
    "falsely_answered": "At its threshold: unknown clips answered, without the tracks that share audio with an answer",
}
_FAULTS = ("wrong", "unknown_answered", "falsely_answered")  # of which less is better
_CHARTED = ("track", "near", "exact", "found", "unknown_answered")
_SNR_NOTES = {
    "loudness": "The SNR is a ratio of loudness, by ITU-R BS.1770. NAFP and NMFP use RMS, which --snr-by rms gives.",
    "rms": "The SNR is a ratio of RMS levels, as in NAFP and NMFP.",
    PHONE: "The SNR, the loudspeaker and any simulated room are drawn as in the phone difficulty.",
}


def make_clips(experiment: Experiment) -> list[Clip]:
    if simulated := [kind for kind in ("noise", "room", "microphone") if not experiment.material.of(kind)]:
        notices.info(f"simulating: {', '.join(simulated)}. For real recordings, add --{simulated[0]}-dir.")
    experiment.split_tracks()
    snr_by = experiment.settings["snr_by"] = experiment.snr_by
    noisy = {f"{snr_db} dB": (AnyNoise(snr_db, by_power=snr_by == "rms"), AnyRoom()) for snr_db in SNRS_DB}
    degradations = {PHONE: (AnyPhone(),)} if snr_by == PHONE else noisy
    conditions = []
    for length_s, name in product(LENGTHS_S, degradations):
        effects = (Crop(_LEAD_S + length_s), *degradations[name], Crop(length_s, _LEAD_S))
        excerpt_s = _LEAD_S + max(LENGTHS_S)
        conditions.append(Condition(f"{length_s} s, {name}", excerpt_s, effects, lead_s=_LEAD_S, is_exact=True))
    count = experiment.num_queries or max(_MIN_DEFAULT_EXCERPTS, min(MAX_DEFAULT_EXCERPTS, len(experiment.known)))
    random = RandomStream(experiment.seed, "clips")
    known = draw_sources(experiment.known, count, True, random)
    unknown = draw_sources(experiment.unknown, math.ceil(count / 2), False, random)
    return experiment.render(known + unknown, conditions, _RATE_HZ)


def measure(experiment: Experiment, clips: list[Clip]) -> Tables:
    accepted, ranked = experiment.ask(clips), experiment.ask(clips, Task.RANKING)  # the same clips, in the same order
    words = accepted.condition.str.split()
    for answers in (accepted, ranked):
        answers["length_s"], answers["snr_db"] = words.str[0].astype(int), words.str[2]
    graded = ranked.assign(top_1=ranked.answer, answer=accepted.answer)
    # A track has few excerpts, whose clips often agree on a chance answer.
    graded["is_duplicate"] = names_a_duplicate(ranked, experiment.references, experiment.job, least_share=0.4)
    is_version = experiment.is_of_a_version(graded[~graded.is_known])
    graded["falsely_answered"] = (graded.answer != "")[is_version.index[~is_version]]
    versions = graded.loc[is_version.index[is_version]].groupby("system").track.nunique()
    both = pd.concat([graded, graded.assign(snr_db=ALL)], ignore_index=True)
    rates = hit_rates(both, ["system", "length_s", "snr_db"], falsely_answered=both.falsely_answered)
    asked = [ranked[ranked.is_known].assign(asked="top-1"), accepted.assign(asked="at its threshold")]
    return {
        "hit_rates": rates.assign(shared_audio_tracks=rates.system.map(versions).fillna(0).astype(int)),
        "differences": differences(graded),
        "answers": pd.concat(asked, ignore_index=True),
    }


def hit_rates(answers: pd.DataFrame, keys: list[str], **other_hits: pd.Series) -> pd.DataFrame:
    """Return each group's numbers of clips, and its hit rates in percent, with their intervals.

    `top_1`, `start_error_s` and `is_duplicate` are of the best candidate, and `answer` has the system's own threshold.
    """
    is_right, is_answered = answers.top_1 == answers.track, answers.answer != ""
    hits = {
        "track": is_right,
        **{kind: starts_within(answers, limit_s) for kind, limit_s in TOLERANCES_S.items()},
        "found": answers.answer == answers.track,
        "wrong": is_answered & (answers.answer != answers.track),
        "track_or_duplicate": is_right | answers.is_duplicate,
    }
    hits = {kind: is_hit.where(answers.is_known) for kind, is_hit in hits.items()}
    rates = percentages(answers, keys, hits | {"unknown_answered": is_answered.mask(answers.is_known)} | other_hits)
    counts = answers.assign(clips=answers.is_known, unknown_clips=~answers.is_known).groupby(keys, sort=False)
    return counts[["clips", "unknown_clips"]].sum().join(rates).reset_index()


def differences(answers: pd.DataFrame) -> pd.DataFrame:
    """Return the paired test of each two systems' top-1 track rates, at each length and over all of them."""
    known = answers[answers.is_known].assign(is_hit=lambda clips: clips.top_1 == clips.track)
    rows = []
    for length_s, clips in [*known.groupby("length_s"), (ALL, known)] if known.system.nunique() > 1 else ():
        samples = hit_samples(clips)
        pairs = list(combinations(sorted(samples, key=lambda name: -samples[name].estimate), 2))
        for (better, worse), p_value in zip(pairs, paired_tests(samples, pairs), strict=True):
            gap = samples[better].estimate - samples[worse].estimate
            rows.append((str(length_s), better, worse, gap, p_value, p_value < SIGNIFICANCE))
    return pd.DataFrame(rows, columns=["length_s", "better", "worse", "track_gap", "p_value", "significant"])


def rate_sections(title: str, notes: list[str], rates: pd.DataFrame, tests: pd.DataFrame) -> list[Section]:
    """Return the charts and tables of the hit rates that say something, and the tests between the systems."""
    rates = rates.assign(length=rates.length_s.map("{} s".format))
    adds_nothing = {
        "falsely_answered": "shared_audio_tracks" not in rates or not rates.shared_audio_tracks.any(),
        "track_or_duplicate": rates.track_or_duplicate.equals(rates.track),
    }
    ticks = {float(length_s): str(length_s) for length_s in LENGTHS_S}
    tables, charts = [], []
    for kind, name in _TITLES.items():
        if adds_nothing.get(kind) or rates[kind].isna().all():
            continue
        best = min if kind in _FAULTS else max
        tables.append(comparison(f"{name}, in percent, with 95% intervals", rates, "system", "length", kind, best))
        if kind in _CHARTED:
            charts.append(
                Chart(name, rates, "length_s", kind, "clip length, s", "% of clips", ticks, {"xscale": "log"})
            )
    labels = {"length_s": "length, s", "clips": "known", "unknown_clips": "unknown"}
    tables.append(table("Numbers of clips", rates.drop_duplicates("length_s"), labels))
    top_1_note = (
        "Track, near and exact are top-1 hit rates, with no threshold: the best answer has the right track; also its "
        "start within 0.5 s; or within 0.25 s. Near and exact need times with fractions of a second. Found and wrong "
        "are the best answers at the system's own threshold: read them beside the share of unknown clips answered."
    )
    cells = {
        "systems": [f"{test.better} over {test.worse}" for test in tests.itertuples()],
        "length": tests.length_s.map("{} s".format).replace(f"{ALL} s", ALL),
        "top-1 gap": tests.track_gap,
        "adjusted p": tests.p_value.map(p_text),
        "significant": tests.significant.map({True: "yes", False: "no"}),
    }
    caption = "Tests, paired by clip and resampled by track"
    paired = Section(caption, tables=[table(caption, pd.DataFrame(cells))])
    return [Section(title, [top_1_note, *notes], tables, charts), paired]


def page(record: Record, tables: Tables) -> Page:
    rates, is_phone = tables["hit_rates"], record["snr_by"] == PHONE
    stand_ins = {
        "noise": "a park, a street or babble",
        "room": "decays of 0.3–1.2 s",
        "microphone": "uneven band-passes",
    }
    if is_phone:
        stand_ins = {"noise": "a hum, voices and clatter", "room": "decays of 0.2–0.7 s"}
    notes = [
        " ".join(f"Each clip's {kind} is {describe_source(record, kind, text)}." for kind, text in stand_ins.items()),
        _SNR_NOTES[record["snr_by"]],
        "NAFP's code begins each clip on its grid of 0.5 s, so its near accepts three places. Our clips begin "
        "anywhere, so a system on that grid has only two, and its near is a little lower here.",
        SHARED_AUDIO_NOTE,
    ]
    title = "Hit rates through a simulated phone" if is_phone else "Hit rates at 0–10 dB"
    sections = rate_sections(title, notes, rates[rates.snr_db == ALL], tables["differences"])
    return Page("Clips", "Short clips under noise, through a room and a microphone.", sections)
