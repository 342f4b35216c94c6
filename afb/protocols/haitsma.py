"""Haitsma and Kalker's experiment, as replicated by Six, Bressan and Leman: 3 s queries, sixteen degradations."""

import warnings
from collections.abc import Iterator, Sequence
from functools import partial
from itertools import product
from operator import itemgetter
from typing import Any

import numpy as np
import pandas as pd

from afb.audio.effects.basic import Echo, Effect, HighPass, LowPass, Speed, Stretch
from afb.audio.effects.noise import PowerNoise
from afb.audio.effects.shaping import AllPass, Crop, Dynamics, Equalizer
from afb.audio.effects.transmission import Gsm, Recode, Resample
from afb.evaluation.pairs import grouped
from afb.protocols.answers import count_outcomes
from afb.protocols.cutting import AnyNoise, Clip, Condition
from afb.protocols.experiment import Experiment, Tables
from afb.protocols.page import PUBLISHED, Page, Record, comparison, describe_source, tables_by_system
from afb.reporting.pages import Section
from afb.reporting.tables import p_text
from afb.systems.running.in_process import InProcess
from fingerprinters.baselines.philips import BITS, BLOCK_FRAMES, Philips

_QUERY_S = 3.0
_SOURCE_S = 3.2  # so that 3 s are left at the higher speeds
_MAX_SHIFT_FRAMES = 12
PAPERS = ("original", "replication")
_PUBLISHED = PUBLISHED["haitsma"]  # by degradation, then by figure
NOISE = "Noise addition"
FIGURES = ("ber", "exact_hits", "toggled_hits")  # of what a degradation does to `philips`'s bits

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


def make_clips(experiment: Experiment) -> list[Clip]:
    experiment.split_tracks()
    conditions = [*CONDITIONS, _RECORDED_NOISE] if experiment.material.of("noise") else CONDITIONS
    return experiment.render(experiment.sources(begin_s=30.0), conditions)


def measure(experiment: Experiment, clips: list[Clip]) -> Tables:
    answers, bit_errors, correlations = experiment.ask(clips), {}, {}
    for system in experiment.systems:
        if isinstance(system, InProcess) and system.system.name == "philips":
            excerpts = _compare_excerpts(experiment, Philips(**system.system.parameters), clips)
            is_identified = excerpts["clip"].isin(
                answers["clip"][(answers.system == system.name) & (answers["rank"] == 1)]
            )
            excerpts["distance_bits"] = (BITS * excerpts.ber).where(is_identified)
            bit_errors[system.name], correlations[system.name] = _beside_the_papers(excerpts), _correlations(excerpts)
    of_bits = {"bit_errors": bit_errors, "excerpt_correlation": correlations}
    tables = {name: pd.concat(frames, names=["system"]).reset_index() for name, frames in of_bits.items() if frames}
    return {"identification": identification(answers), **tables, "answers": answers}


def identification(answers: pd.DataFrame) -> pd.DataFrame:
    """Return Table 4. A wrong track is a false positive, whether or not the query's own track is known."""
    counts = count_outcomes(answers)
    tp, tn, fp, fn = counts.right, counts.rejected, counts.wrong + counts.accepted, counts.missed
    figures = {
        "sensitivity": 100 * tp / (tp + fn),
        "specificity": 100 * tn / (tn + fp),
        "accuracy": 100 * (tp + tn) / (tp + tn + fp + fn),
        "precision": 100 * tp / (tp + fp),
    }
    frame = pd.DataFrame({"tp": tp, "tn": tn, "fp": fp, "fn": fn, **figures}).reset_index()
    published = {name: row["sensitivity"] for name, row in _PUBLISHED.items()}
    return frame.assign(replication_sensitivity=frame.condition.map(published))


def _compare_excerpts(experiment: Experiment, philips: Philips, clips: Sequence[Clip]) -> pd.DataFrame:
    """Return a row for each clip, with the number of its excerpt and its `FIGURES`."""
    sources = list(dict.fromkeys(clip.source for clip in clips))
    original = Condition("Original", _SOURCE_S, (Crop(_QUERY_S),))
    by_source = grouped((clip.source, clip) for clip in [*experiment.render(sources, [original]), *clips])
    batches = [tuple(group) for group in by_source.values()]
    compared = dict(experiment.job.map(partial(_compare, philips), batches, "comparing"))
    return pd.DataFrame([{"excerpt": number, **row} for number, batch in enumerate(batches) for row in compared[batch]])


def _compare(philips: Philips, clips: tuple[Clip, ...]) -> list[dict[str, Any]]:
    """Return the `FIGURES` of each clip against the first, the original, at the shift with the fewest bit errors."""
    original, *others = (philips.analyse(clip.file.mono(philips.sample_rate_hz)) for clip in clips)
    rows = []
    for clip, (words, weakest_bits) in zip(clips[1:], others, strict=True):
        length = min(BLOCK_FRAMES, len(words), len(original.words))
        toggled_bits = np.bitwise_or.reduce(np.uint32(1) << weakest_bits, axis=1)  # as a search would toggle them
        shifted = []
        for shift in range(-_MAX_SHIFT_FRAMES, _MAX_SHIFT_FRAMES + 1):
            frames = np.arange(max(0, -shift), min(length, length - shift))
            wrong_bits = original.words[frames + shift] ^ words[frames]
            ber = np.bitwise_count(wrong_bits).mean() / BITS
            shifted.append((ber, np.sum(wrong_bits == 0), np.sum(wrong_bits & ~toggled_bits[frames] == 0)))
        best = min(shifted, key=itemgetter(0))
        rows.append({"clip": clip.file.id, "condition": clip.condition, **dict(zip(FIGURES, best, strict=True))})
    return rows


def published_excerpts(paper: str) -> pd.DataFrame:
    """Return a paper's `FIGURES`, with a row for each of its four excerpts under each degradation."""
    frames = {
        name: pd.DataFrame({figure: row[figure][paper] for figure in FIGURES}) for name, row in _PUBLISHED.items()
    }
    return pd.concat(frames, names=["condition", "excerpt"]).reset_index()


def _beside_the_papers(excerpts: pd.DataFrame) -> pd.DataFrame:
    """Return each condition's means and standard deviations over the excerpts: ours, and then the papers'."""

    def means(rows: pd.DataFrame) -> pd.DataFrame:
        groups = rows.filter(["condition", *FIGURES, "distance_bits"]).groupby("condition", sort=False)
        return groups.mean().join(groups.std().add_suffix("_sd"))

    theirs = [means(published_excerpts(paper)).add_prefix(f"{paper}_") for paper in PAPERS]
    bits = pd.DataFrame({name: row.get("distance_bits", {}) for name, row in _PUBLISHED.items()}).T
    bits = bits.rename(columns={"mean": "replication_distance_bits", "sd": "replication_distance_bits_sd"})
    ours = means(excerpts)
    return pd.concat([ours, *theirs, bits], axis=1).reindex(ours.index)


def correlate(figure: str, first: pd.DataFrame, second: pd.DataFrame) -> tuple[float, int, float]:
    """Return Pearson's r, its degrees of freedom and its p-value, pairing excerpts as the replication does."""
    from scipy.stats import pearsonr

    pairs = first.merge(second, on=["condition", "excerpt"])
    pairs = pairs[pairs.condition != NOISE] if figure == "ber" else pairs
    with warnings.catch_warnings(action="ignore"):  # a constant has no correlation
        r, p_value = pearsonr(pairs[f"{figure}_x"], pairs[f"{figure}_y"])
    return r, len(pairs) - 2, p_value


def _correlations(excerpts: pd.DataFrame) -> pd.DataFrame:
    theirs = {paper: published_excerpts(paper) for paper in PAPERS}
    rows = [
        (figure, paper, *correlate(figure, excerpts, theirs[paper]), correlate(figure, *theirs.values())[0])
        for figure, paper in product(FIGURES, PAPERS)
    ]
    return pd.DataFrame(rows, columns=["figure", "paper", "r", "degrees_of_freedom", "p_value", "papers_r"]).set_index(
        "figure"
    )


def page(record: Record, tables: Tables) -> Page:
    found = tables["identification"]
    labels = {"condition": "degradation", **{name: name.upper() for name in ("tp", "tn", "fp", "fn")}}
    labels |= {"sensitivity": "sensitivity", "replication_sensitivity": "the replication's"}
    labels |= {name: name for name in ("specificity", "accuracy", "precision")}
    note = (
        "In percent. A wrong track is a false positive and no miss, so it lowers accuracy but not sensitivity. The "
        "replication had 10,000 references. Added noise is white."
    )
    if record["recordings"]:
        note += f" Recorded noise is {describe_source(record, 'noise')}."
    # Systems are compared by accuracy, since one that always names a track has a sensitivity of 100.
    shown = [comparison("Accuracy, %", found, "condition", "system", "accuracy")] * (len(record["systems"]) > 1)
    shown += tables_by_system("Identification", found, labels)
    sections = [Section("Identification (Table 4)", [note], shown)]
    if "bit_errors" in tables:
        sections += _bit_sections(tables["bit_errors"], tables["excerpt_correlation"])
    lead = f"How {', '.join(record['systems'])} identify 3 s clips under the degradations of Haitsma and Kalker (2002)."
    return Page("Haitsma and Kalker's test", lead, sections)


def _bit_sections(errors: pd.DataFrame, correlations: pd.DataFrame) -> Iterator[Section]:
    errors_note = (
        "Means and standard deviations over the excerpts; the papers had four. BER is the bit error rate. Bits are the "
        "wrong ones of the 32 in a frame, where the clip was identified."
    )
    hits_note = "Of 256 frames, those that are found exactly, and with the least reliable bits toggled."
    for title, note, decimals, figures in (
        ("Bit errors (Tables 2 and 4)", errors_note, 3, {"ber": "BER", "distance_bits": "bits"}),
        ("Hits (Table 3)", hits_note, 0, {"exact_hits": "exact", "toggled_hits": "toggled"}),
    ):
        labels = {"condition": "degradation"}
        for figure, label in figures.items():
            labels |= {figure: label, **{f"{paper}_{figure}": f"the {paper}'s" for paper in PAPERS}}
        labels.pop("original_distance_bits", None)  # it has none
        yield Section(title, [note], tables_by_system(title, errors, labels, decimals))
    note = (
        "As in the replication, four excerpts are paired with the papers' four, under each degradation; noise is left "
        "out of the bit error rates. Ours are the first four, and are other music."
    )
    correlations = correlations.assign(
        figure=correlations.figure.str.replace("_", " ").replace("ber", "bit error rate"),
        p_value=correlations.p_value.map(p_text),
    ).rename(columns={"paper": "with the", "p_value": "p", "papers_r": "between the two papers"})
    shown = tables_by_system("Pearson's correlation with the papers", correlations, decimals=2)
    yield Section("Correlation with the papers, over excerpts", [note], shown)
