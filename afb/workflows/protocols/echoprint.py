"""The Echoprint paper's probability of error, under its five conditions."""

import pandas as pd

from afb.audio.transmission import Recode
from afb.workflows.protocols.clips import Condition
from afb.workflows.protocols.runner import Tables, Trial, by_condition, outcomes, share

CONDITIONS = [
    Condition("30 s WAV", 30),
    Condition("60 s WAV", 60),
    Condition("60 s MP3 128 kb/s", 60, (Recode("mp3", 128),)),
    Condition("30 s MP3 128 kb/s", 30, (Recode("mp3", 128),)),
    Condition("30 s MP3 96 kb/s", 30, (Recode("mp3", 96),)),
]


def run(trial: Trial) -> Tables:
    answers = trial.ask_all(trial.render(trial.sources(1000, centred=True), CONDITIONS))
    errors = by_condition(answers, lambda group: error_rates(group, len(trial.known), len(trial.unknown)))
    return {"errors": errors, "answers": answers}


def error_rates(answers: pd.DataFrame, known_tracks: int, unknown_tracks: int) -> dict[str, object]:
    counts = outcomes(answers)
    tp, fp, fn, fa, tn = counts.values()
    rejects, accepts = share(fp + fn, tp + fp + fn), share(fa, fa + tn)
    return {
        "tp": tp,
        "fp": fp,
        "fn": fn,
        "fa": fa,
        "tn": tn,
        "false_reject_rate": rejects,
        "false_accept_rate": accepts,
        "p_error": (known_tracks * rejects + unknown_tracks * accepts) / (known_tracks + unknown_tracks),
    }
