"""The Echoprint paper's probability of error, under its five published conditions and the others that it names."""

from operator import attrgetter
from typing import Any

import pandas as pd

from afb.audio.effects.shaping import Gain
from afb.audio.effects.transmission import Mp3ByOtherDecoder, Recode, Resample
from afb.protocols.cutting import AnyNoise, Clip, Condition
from afb.protocols.experiment import Experiment, Tables, by_condition, outcomes, share
from afb.protocols.page import Page, Record, by_system, dots_by_condition, table_of
from afb.protocols.published import ECHOPRINT_P_ERROR
from afb.protocols.running import Protocol
from afb.protocols.splitting import split_tracks
from afb.reporting.pages import Section
from afb.reporting.tables import number

CONDITIONS = [
    Condition("30 s WAV", 30),
    Condition("60 s WAV", 60),
    Condition("60 s MP3 128 kb/s", 60, (Recode("mp3", 128),)),
    Condition("30 s MP3 128 kb/s", 30, (Recode("mp3", 128),)),
    Condition("30 s MP3 96 kb/s", 30, (Recode("mp3", 96),)),
    Condition("30 s volume -20 dB", 30, (Gain(-20),)),
    Condition("30 s volume +10 dB", 30, (Gain(10),), ceiling=0.3),
    Condition("30 s downsampled to 22.05 kHz", 30, (Resample(22050),)),
    Condition("30 s downsampled to 8 kHz", 30, (Resample(8000),)),
    Condition("30 s MP3 128 kb/s by another decoder", 30, (Mp3ByOtherDecoder(128),)),
]
_RECORDED_NOISE = Condition("30 s recorded noise at 10 dB", 30, (AnyNoise(10, by_power=True),))


def make_clips(experiment: Experiment) -> list[Clip]:
    split_tracks(experiment)
    conditions = [*CONDITIONS, _RECORDED_NOISE] if experiment.material.of("noise") else CONDITIONS
    return experiment.render(experiment.sources(1000, centred=True), conditions)


def measure(experiment: Experiment, clips: list[Clip]) -> Tables:
    answers = experiment.ask_all(clips)
    errors = by_condition(answers, lambda group: error_rates(group, len(experiment.known), len(experiment.unknown)))
    return {"errors": errors.assign(paper_p_error=errors.condition.map(ECHOPRINT_P_ERROR)), "answers": answers}


def error_rates(answers: pd.DataFrame, known_tracks: int, unknown_tracks: int) -> dict[str, object]:
    """Return the paper's counts and rates. `p_error` weighs the two rates by the numbers of tracks."""
    counts = outcomes(answers)
    rejects = share(counts.wrong + counts.missed, counts.right + counts.wrong + counts.missed)
    accepts = share(counts.accepted, counts.accepted + counts.rejected)
    return {
        "tp": counts.right,
        "fp": counts.wrong,
        "fn": counts.missed,
        "fa": counts.accepted,
        "tn": counts.rejected,
        "false_reject_rate": rejects,
        "false_accept_rate": accepts,
        "p_error": (known_tracks * rejects + unknown_tracks * accepts) / (known_tracks + unknown_tracks),
    }


def page(record: Record, tables: Tables) -> Page:
    errors = tables["errors"]
    columns: dict[str, Any] = {
        "condition": lambda row: row.condition,
        **{name.upper(): attrgetter(name) for name in ("tp", "fp", "fn", "fa", "tn")},
        "false rejects": lambda row: number(row.false_reject_rate, 4),
        "false accepts": lambda row: number(row.false_accept_rate, 4),
        "P(E)": lambda row: number(row.p_error, 4),
        "the paper's": lambda row: number(row.paper_p_error, 4),
    }
    notes = [
        "P(E) weighs the false reject rate and the false accept rate by the numbers of known and unknown tracks. The "
        "paper had 100,000 and 2,000. It names tests of volume, downsampling and other decoders, without their "
        "settings or results, so those settings are ours. The other decoder is libsndfile's, which is mpg123.",
    ]
    if any(facts.get("system") == "echoprint" for facts in record["systems"].values()):
        notes.append(
            "afb's echoprint splits the same eight bands as the paper, but with its own complex band-pass filters, and "
            "not with MPEG's filter bank. Its hashes are not those of the Echoprint service."
        )
    section = Section(
        "Probability of error",
        notes,
        [table_of(name, rows, columns) for name, rows in by_system(errors).items()],
        [dots_by_condition("Probability of error by condition", errors, "p_error", "P(E)")],
    )
    lead = f"How {', '.join(record['systems'])} identify excerpts from each track's middle, after Ellis et al. (2011)."
    return Page("The Echoprint paper's test", lead, [section])


PROTOCOL = Protocol("echoprint", make_clips, measure, page)
