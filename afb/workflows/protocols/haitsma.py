"""Haitsma and Kalker's experiment, as replicated by Six, Bressan and Leman: 3 s queries, sixteen degradations."""

from functools import partial

import numpy as np
import pandas as pd

from afb.audio.effects import Echo, Effect, HighPass, LowPass, Speed, Stretch
from afb.audio.noise import PowerNoise
from afb.audio.shaping import AllPass, Crop, Dynamics, Equalizer
from afb.audio.transmission import Gsm, Recode, Resample
from afb.systems.in_process import InProcess
from afb.workers import Job
from afb.workflows.protocols.clips import Clip, Condition
from afb.workflows.protocols.runner import Tables, Trial, by_condition, outcomes, share
from fingerprinters.philips import BITS, BLOCK_FRAMES, Philips

_QUERY_S = 3.0
_SOURCE_S = 3.2  # so that 3 s are left at the higher speeds
_MAX_SHIFT_FRAMES = 12
_NOISE = "Noise addition"

# Each degradation, with the bit error rates of the four excerpts in the original and in the replication (Table 2).
_DEGRADATIONS: dict[str, tuple[tuple[Effect, ...], list[float], list[float]]] = {
    "MP3 128 kb/s": ((Recode("mp3", 128),), [.081, .085, .078, .084], [.055, .077, .056, .035]),
    "MP3 32 kb/s": ((Recode("mp3", 32),), [.096, .106, .174, .133], [.097, .115, .100, .089]),
    "All-pass filter": ((AllPass(),), [.018, .015, .019, .027], [.020, .032, .033, .010]),
    "Amplitude compression": ((Dynamics(-6, 9, -24, 1.6),), [.113, .070, .052, .073], [.010, .027, .033, .014]),
    "Band-pass filter": ((HighPass(100), LowPass(6000)), [.024, .025, .028, .038], [.031, .034, .030, .017]),
    "Echo addition": ((Echo(100, 0.4),), [.139, .148, .157, .145], [.132, .145, .118, .109]),
    "Equalisation": ((Equalizer(3),), [.066, .045, .048, .062], [.025, .024, .023, .013]),
    "GSM": ((Gsm(),), [.168, .144, .160, .181], [.194, .211, .217, .187]),
    "Resampling": ((Resample(22050),), [0, 0, 0, 0], [0, 0, .004, 0]),
    "Linear speed -4%": ((Speed(96),), [.470, .438, .464, .431], [.425, .500, .510, .464]),
    "Linear speed -1%": ((Speed(99),), [.260, .142, .243, .196], [.177, .199, .201, .177]),
    "Linear speed +1%": ((Speed(101),), [.132, .102, .172, .238], [.189, .193, .214, .181]),
    "Linear speed +4%": ((Speed(104),), [.355, .467, .438, .472], [.434, .461, .551, .470]),
    "Time scale -4%": ((Stretch(96),), [.190, .174, .207, .203], [.263, .277, .281, .294]),
    "Time scale +4%": ((Stretch(104),), [.200, .183, .202, .206], [.279, .283, .302, .301]),
    _NOISE: ((PowerNoise("white", 0, 25),), [.011, .011, .009, .036], [.042, .122, .273, .027]),
}  # fmt: skip
CONDITIONS = [Condition(name, _SOURCE_S, (*row[0], Crop(_QUERY_S))) for name, row in _DEGRADATIONS.items()]


def run(trial: Trial) -> Tables:
    sources = trial.sources(1000, begin_s=30.0)
    clips = trial.render(sources, CONDITIONS)
    answers = trial.ask_all(clips)
    tables = {"identification": by_condition(answers, identification)}
    bit_tables = {}
    for system in trial.systems:
        if isinstance(system, InProcess) and system.system.name == "philips":
            originals = trial.render(sources, [Condition("Original", _SOURCE_S, (Crop(_QUERY_S),))])
            bit_tables[system.name] = _bit_tables(Philips(**system.system.parameters), originals, clips, trial.job)
    for name in ("bit_errors", "correlation") if bit_tables else ():
        frames = {system: own[name] for system, own in bit_tables.items()}
        tables[name] = pd.concat(frames, names=["system"]).reset_index(0).reset_index(drop=True)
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


def _compare(philips: Philips, clips: tuple[Clip, ...]) -> list[dict[str, object]]:
    """The first clip is the original. Each other is laid over it at the shift with the fewest errors."""
    original, *others = (philips.analyse(clip.file.mono(philips.sample_rate_hz)) for clip in clips)
    rows = []
    for clip, (words, weakest_bits) in zip(clips[1:], others, strict=True):
        toggled = np.bitwise_or.reduce(np.uint32(1) << weakest_bits, axis=1)
        length = min(BLOCK_FRAMES, len(words), len(original.words))
        trials = []
        for shift in range(-_MAX_SHIFT_FRAMES, _MAX_SHIFT_FRAMES + 1):
            frames = np.arange(max(0, -shift), min(length, length - shift))
            differing = words[frames] ^ original.words[frames + shift]
            hits = np.sum(differing == 0), np.sum(differing & ~toggled[frames] == 0)
            trials.append((np.bitwise_count(differing).mean() / BITS, *hits))
        rows.append(
            {"condition": clip.condition, **dict(zip(("ber", "exact_hits", "toggled_hits"), min(trials), strict=True))}
        )
    return rows


def _bit_tables(philips: Philips, originals: list[Clip], clips: list[Clip], job: Job) -> Tables:
    """Tables 2 and 3, as means over the clips, and how the first correlates with the papers'."""
    groups = {clip.source: [clip] for clip in originals}
    for clip in clips:
        groups[clip.source].append(clip)
    batches = [tuple(group) for group in groups.values()]
    compared = dict(job.spread(partial(_compare, philips), batches, "comparing"))
    means = pd.DataFrame([row for batch in batches for row in compared[batch]]).groupby("condition", sort=False).mean()
    papers = {"original_ber": 1, "replication_ber": 2}
    for column, place in papers.items():
        means.insert(place, column, [np.mean(_DEGRADATIONS[name][place]) for name in means.index])  # type: ignore
    quiet = means.drop(_NOISE)  # the replication leaves noise out of its own correlation
    correlations = [
        {"paper": paper, "r": means.ber.corr(means[paper]), "r_without_noise": quiet.ber.corr(quiet[paper])}
        for paper in papers
    ]
    return {"bit_errors": means.reset_index(), "correlation": pd.DataFrame(correlations)}
