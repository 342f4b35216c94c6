"""The Echoprint paper's probability of error, under its five published conditions and the others that it names."""

import pandas as pd

from afb.audio.effects.shaping import Gain
from afb.audio.effects.transmission import Mp3ByOtherDecoder, Recode, Resample
from afb.protocols.answers import count_outcomes
from afb.protocols.cutting import AnyNoise, Clip, Condition
from afb.protocols.experiment import Experiment, Tables
from afb.protocols.page import PUBLISHED, Page, Record, comparison, tables_by_system
from afb.reporting.pages import Section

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
_COUNTS = ["tp", "fp", "fn", "fa", "tn"]  # the paper's names for right, wrong, missed, accepted and rejected


def make_clips(experiment: Experiment) -> list[Clip]:
    experiment.split_tracks()
    conditions = [*CONDITIONS, _RECORDED_NOISE] if experiment.material.of("noise") else CONDITIONS
    return experiment.render(experiment.sources(centred=True), conditions)


def measure(experiment: Experiment, clips: list[Clip]) -> Tables:
    answers = experiment.ask(clips)
    return {"errors": error_rates(answers, len(experiment.known), len(experiment.unknown)), "answers": answers}


def error_rates(answers: pd.DataFrame, known_tracks: int, unknown_tracks: int) -> pd.DataFrame:
    """Return the paper's counts and rates. `p_error` weighs the two rates by the numbers of tracks."""
    counts = count_outcomes(answers).set_axis(_COUNTS, axis=1).reset_index()
    rejects = (counts.fp + counts.fn) / (counts.tp + counts.fp + counts.fn)
    accepts = counts.fa / (counts.fa + counts.tn)
    return counts.assign(
        false_reject_rate=rejects,
        false_accept_rate=accepts,
        p_error=(known_tracks * rejects + unknown_tracks * accepts) / (known_tracks + unknown_tracks),
        paper_p_error=counts.condition.map(PUBLISHED["echoprint"]),
    )


def page(record: Record, tables: Tables) -> Page:
    errors = tables["errors"]
    labels = {"condition": "condition", **{name: name.upper() for name in _COUNTS}}
    labels |= {"false_reject_rate": "false rejects", "false_accept_rate": "false accepts"}
    labels |= {"p_error": "P(E)", "paper_p_error": "the paper's"}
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
    shown = [comparison("P(E)", errors, "condition", "system", "p_error", min, 4)] * (len(record["systems"]) > 1)
    shown += tables_by_system("Errors", errors, labels, 4)
    lead = f"How {', '.join(record['systems'])} identify excerpts from each track's middle, after Ellis et al. (2011)."
    return Page("The Echoprint paper's test", lead, [Section("Probability of error", notes, shown)])
