"""The Echoprint paper's probability of error, under its five published conditions and the others that it names."""

import pandas as pd

from afb.audio.effects.shaping import Gain
from afb.audio.effects.transmission import Mp3ByOtherDecoder, Recode, Resample
from afb.protocols.cutting import AnyNoise, Clip, Condition
from afb.protocols.experiment import Experiment, Tables, by_condition, outcomes, share

_PUBLISHED = {
    Condition("30 s WAV", 30): 0.0109,
    Condition("60 s WAV", 60): 0.0030,
    Condition("60 s MP3 128 kb/s", 60, (Recode("mp3", 128),)): 0.0136,
    Condition("30 s MP3 128 kb/s", 30, (Recode("mp3", 128),)): 0.0163,
    Condition("30 s MP3 96 kb/s", 30, (Recode("mp3", 96),)): 0.0260,
}
CONDITIONS = [
    *_PUBLISHED,
    Condition("30 s volume -20 dB", 30, (Gain(-20),)),
    Condition("30 s volume +10 dB", 30, (Gain(10),), ceiling=0.3),
    Condition("30 s downsampled to 22.05 kHz", 30, (Resample(22050),)),
    Condition("30 s downsampled to 8 kHz", 30, (Resample(8000),)),
    Condition("30 s MP3 128 kb/s by another decoder", 30, (Mp3ByOtherDecoder(128),)),
]
_RECORDED_NOISE = Condition("30 s recorded noise at 10 dB", 30, (AnyNoise(10, by_power=True),))


def clips_of(experiment: Experiment) -> list[Clip]:
    conditions = CONDITIONS + [_RECORDED_NOISE] * bool(experiment.material.of("noise"))
    return experiment.render(experiment.sources(1000, centred=True), conditions)


def run(experiment: Experiment, clips: list[Clip]) -> Tables:
    answers = experiment.ask_all(clips)
    errors = by_condition(answers, lambda group: error_rates(group, len(experiment.known), len(experiment.unknown)))
    published = {condition.name: p_error for condition, p_error in _PUBLISHED.items()}
    return {"errors": errors.assign(paper_p_error=errors.condition.map(published)), "answers": answers}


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
