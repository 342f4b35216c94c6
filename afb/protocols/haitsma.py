"""Haitsma and Kalker's experiment, as replicated by Six, Bressan and Leman: 3 s queries, sixteen degradations."""

import pandas as pd

from afb.audio.effects.basic import Echo, Effect, HighPass, LowPass, Speed, Stretch
from afb.audio.effects.noise import PowerNoise
from afb.audio.effects.shaping import AllPass, Crop, Dynamics, Equalizer
from afb.audio.effects.transmission import Gsm, Recode, Resample
from afb.protocols.cutting import AnyNoise, Clip, Condition
from afb.protocols.experiment import Experiment, Tables, by_condition, outcomes, share
from afb.protocols.haitsma_bits import NOISE, bit_tables, example_blocks
from afb.protocols.haitsma_published import PUBLISHED
from afb.systems.running.in_process import InProcess
from fingerprinters.baselines.philips import Philips

_QUERY_S = 3.0
_SOURCE_S = 3.2  # so that 3 s are left at the higher speeds

_DEGRADATIONS: dict[str, tuple[Effect, ...]] = {
    "MP3 128 kb/s": (Recode("mp3", 128),),
    "MP3 32 kb/s": (Recode("mp3", 32),),
    "All-pass filter": (AllPass(),),
    "Amplitude compression": (Dynamics(-6, 9, -24, 1.6),),
    "Band-pass filter": (HighPass(100), LowPass(6000)),
    "Echo addition": (Echo(100, 0.4),),
    "Equalisation": (Equalizer(3),),
    "GSM": (Gsm(),),
    "Resampling": (Resample(22050),),
    "Linear speed -4%": (Speed(96),),
    "Linear speed -1%": (Speed(99),),
    "Linear speed +1%": (Speed(101),),
    "Linear speed +4%": (Speed(104),),
    "Time scale -4%": (Stretch(96),),
    "Time scale +4%": (Stretch(104),),
    NOISE: (PowerNoise("white", 0, 25),),
}
CONDITIONS = [Condition(name, _SOURCE_S, (*effects, Crop(_QUERY_S))) for name, effects in _DEGRADATIONS.items()]
_RECORDED_NOISE = Condition("Recorded noise", _SOURCE_S, (AnyNoise(25, by_power=True), Crop(_QUERY_S)))


def clips_of(experiment: Experiment) -> list[Clip]:
    conditions = CONDITIONS + [_RECORDED_NOISE] * bool(experiment.material.of("noise"))
    return experiment.render(experiment.sources(1000, begin_s=30.0), conditions)


def run(experiment: Experiment, clips: list[Clip]) -> Tables:
    answers = experiment.ask_all(clips)
    table = by_condition(answers, identification)
    table["replication_sensitivity"] = table.condition.map({name: row.sensitivity for name, row in PUBLISHED.items()})
    tables = {"identification": table}
    settings = {
        system.name: Philips(**system.system.parameters)
        for system in experiment.systems
        if isinstance(system, InProcess) and system.system.name == "philips"
    }
    if settings:
        sources = list(dict.fromkeys(clip.source for clip in clips))
        originals = experiment.render(sources, [Condition("Original", _SOURCE_S, (Crop(_QUERY_S),))])
        tables |= bit_tables(settings, originals, clips, answers, experiment.job)
        experiment.figure_data["blocks"] = example_blocks(originals[0], clips)
    return tables | {"answers": answers}


def identification(answers: pd.DataFrame) -> dict[str, object]:
    """Table 4. A wrong track is a false positive, whether or not the query's own track is known."""
    counts = outcomes(answers)
    tp, tn, fp, fn = counts["right"], counts["rejected"], counts["wrong"] + counts["accepted"], counts["missed"]
    return {
        "tp": tp,
        "tn": tn,
        "fp": fp,
        "fn": fn,
        "sensitivity": 100 * share(tp, tp + fn),
        "specificity": 100 * share(tn, tn + fp),
        "accuracy": 100 * share(tp + tn, len(answers)),
        "precision": 100 * share(tp, tp + fp),
    }
