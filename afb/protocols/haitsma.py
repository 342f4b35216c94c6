"""Haitsma and Kalker's experiment, as replicated by Six, Bressan and Leman: 3 s queries, sixteen degradations."""

import math
import warnings
from collections.abc import Sequence
from functools import partial
from operator import attrgetter, itemgetter
from typing import Any

import numpy as np
import pandas as pd

from afb.audio.effects.basic import Echo, Effect, HighPass, LowPass, Speed, Stretch
from afb.audio.effects.noise import PowerNoise
from afb.audio.effects.shaping import AllPass, Crop, Dynamics, Equalizer
from afb.audio.effects.transmission import Gsm, Recode, Resample
from afb.protocols.cutting import AnyNoise, Clip, Condition
from afb.protocols.experiment import Experiment, Tables, by_condition, outcomes, share
from afb.protocols.page import Page, Record, by_system, dots_by_condition, source_of, table_of
from afb.protocols.published import HAITSMA, HAITSMA_PAPERS
from afb.protocols.running import Protocol
from afb.protocols.splitting import split_tracks
from afb.reporting.pages import Section
from afb.reporting.tables import number
from afb.systems.running.in_process import InProcess
from fingerprinters.baselines.philips import BITS, BLOCK_FRAMES, Philips

_QUERY_S = 3.0
_SOURCE_S = 3.2  # so that 3 s are left at the higher speeds
_MAX_SHIFT_FRAMES = 12
_PAPERS_EXCERPTS = 4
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
    split_tracks(experiment)
    conditions = [*CONDITIONS, _RECORDED_NOISE] if experiment.material.of("noise") else CONDITIONS
    return experiment.render(experiment.sources(1000, begin_s=30.0), conditions)


def measure(experiment: Experiment, clips: list[Clip]) -> Tables:
    answers = experiment.ask_all(clips)
    table = by_condition(answers, identification)
    table["replication_sensitivity"] = table.condition.map({name: row["sensitivity"] for name, row in HAITSMA.items()})
    tables = {"identification": table}
    bit_errors, correlations = {}, {}
    for system in experiment.systems:
        if isinstance(system, InProcess) and system.system.name == "philips":
            excerpts = _compare_excerpts(experiment, Philips(**system.system.parameters), clips)
            identified = excerpts["clip"].isin(
                answers["clip"][(answers.system == system.name) & (answers["rank"] == 1)]
            )
            bit_errors[system.name] = _means(excerpts.assign(distance_bits=(BITS * excerpts.ber).where(identified)))
            correlations[system.name] = _correlations(excerpts)
    if bit_errors:
        tables["bit_errors"] = pd.concat(bit_errors, names=["system"]).reset_index()
        tables["excerpt_correlation"] = pd.concat(correlations, names=["system"]).reset_index()
    return tables | {"answers": answers}


def identification(answers: pd.DataFrame) -> dict[str, object]:
    """Return a row of Table 4. A wrong track is a false positive, whether or not the query's own track is known."""
    counts = outcomes(answers)
    tp = counts.right
    tn = counts.rejected
    fp = counts.wrong + counts.accepted
    fn = counts.missed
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


def _compare_excerpts(experiment: Experiment, philips: Philips, clips: Sequence[Clip]) -> pd.DataFrame:
    """Return a row for each clip, with the number of its excerpt and its `FIGURES`."""
    sources = list(dict.fromkeys(clip.source for clip in clips))
    original = Condition("Original", _SOURCE_S, (Crop(_QUERY_S),))
    groups = {clip.source: [clip] for clip in experiment.render(sources, [original])}
    for clip in clips:
        groups[clip.source].append(clip)
    batches = [tuple(group) for group in groups.values()]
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


def _means(excerpts: pd.DataFrame) -> pd.DataFrame:
    """Return each condition's means and standard deviations over the excerpts, with the papers' beside them."""
    groups = excerpts.groupby("condition", sort=False)
    columns: dict[str, pd.Series] = {}
    for figure in FIGURES:
        columns |= {figure: groups[figure].mean(), f"{figure}_sd": groups[figure].std()}
        for paper in HAITSMA_PAPERS:
            theirs = pd.DataFrame({name: row[figure][paper] for name, row in HAITSMA.items()})
            columns |= {f"{paper}_{figure}": theirs.mean(), f"{paper}_{figure}_sd": theirs.std()}
    bits = pd.DataFrame({name: row["distance_bits"] for name, row in HAITSMA.items() if "distance_bits" in row}).T
    columns |= {"distance_bits": groups.distance_bits.mean(), "distance_bits_sd": groups.distance_bits.std()}
    columns |= {"replication_distance_bits": bits["mean"], "replication_distance_bits_sd": bits["sd"]}
    return pd.DataFrame(columns).reindex(columns["ber"].index)


def published_values(figure: str, paper: str, excerpts: int = _PAPERS_EXCERPTS) -> list[float]:
    """Return a paper's values of one figure, by degradation and then by excerpt."""
    return [value for name in _correlated(figure) for value in HAITSMA[name][figure][paper][:excerpts]]


def _correlated(figure: str) -> list[str]:
    """Return the degradations over which the replication correlates this figure."""
    return [name for name in HAITSMA if (name, figure) != (NOISE, "ber")]


def _correlations(excerpts: pd.DataFrame) -> pd.DataFrame:
    """Return each figure's correlation with each paper's, pairing our first four excerpts with their four."""
    from scipy.stats import pearsonr

    rows = []
    for figure in FIGURES:
        ours = excerpts.pivot_table(figure, "condition", "excerpt").loc[_correlated(figure)].iloc[:, :_PAPERS_EXCERPTS]
        papers_r, _ = pearsonr(*(published_values(figure, paper) for paper in HAITSMA_PAPERS))
        for paper in HAITSMA_PAPERS:
            with warnings.catch_warnings(action="ignore"):  # a constant has no correlation
                r, p_value = pearsonr(ours.to_numpy().ravel(), published_values(figure, paper, ours.shape[1]))
            rows.append((figure, paper, r, ours.size - 2, p_value, papers_r))
    columns = ["figure", "paper", "r", "degrees_of_freedom", "p_value", "papers_r"]
    return pd.DataFrame(rows, columns=columns).set_index("figure")


def _mean_and_sd(column: str, decimals: int, row: Any) -> str:
    mean, deviation = getattr(row, column), getattr(row, f"{column}_sd")
    return number(mean, decimals) + ("" if math.isnan(deviation) else f" ± {number(deviation, decimals)}")


def page(record: Record, tables: Tables) -> Page:
    identification = tables["identification"]
    columns: dict[str, Any] = {
        "degradation": lambda row: row.condition,
        **{name.upper(): attrgetter(name) for name in ("tp", "tn", "fp", "fn")},
        "sensitivity": lambda row: row.sensitivity,
        "the replication's": lambda row: row.replication_sensitivity,
        **{name: attrgetter(name) for name in ("specificity", "accuracy", "precision")},
    }
    noise_note = "Added noise is white."
    if record["recordings"]:
        noise_note += f" Recorded noise is {source_of(record, 'noise', '')}."
    sections = [
        Section(
            "Identification (Table 4)",
            ["In percent. A wrong track is a false positive. The replication had 10,000 references.", noise_note],
            [table_of(name, rows, columns) for name, rows in by_system(identification).items()],
            [dots_by_condition("Sensitivity by degradation", identification, "sensitivity", "sensitivity, %", 100)],
        )
    ]
    if "bit_errors" in tables:
        sections += _bit_sections(tables)
    lead = f"How {', '.join(record['systems'])} identify 3 s clips under the degradations of Haitsma and Kalker (2002)."
    return Page("Haitsma and Kalker's test", lead, sections)


def _bit_section(title: str, note: str, errors: pd.DataFrame, decimals: int, labels: dict[str, str]) -> Section:
    """Return the means of some figures, each with the papers' beside it. `labels` has each figure's."""
    columns: dict[str, Any] = {"degradation": attrgetter("condition")}
    for figure, label in labels.items():
        columns[label] = partial(_mean_and_sd, figure, decimals)
        for paper in (paper for paper in HAITSMA_PAPERS if f"{paper}_{figure}" in errors):
            columns[f"the {paper}'s {label}"] = partial(_mean_and_sd, f"{paper}_{figure}", decimals)
    return Section(title, [note], [table_of(name, rows, columns) for name, rows in by_system(errors).items()])


def _bit_sections(tables: Tables) -> list[Section]:
    columns = {
        "figure": lambda row: row.figure.replace("_", " ").replace("ber", "bit error rate"),
        "with": lambda row: f"the {row.paper}",
        "r": lambda row: number(row.r, 2),
        "degrees of freedom": lambda row: row.degrees_of_freedom,
        "p": lambda row: "< 0.001" if row.p_value < 0.001 else number(row.p_value, 3),
        "between the two papers": lambda row: number(row.papers_r, 2),
    }
    correlations = [table_of(name, rows, columns) for name, rows in by_system(tables["excerpt_correlation"]).items()]
    errors_note = (
        "Means and standard deviations over the excerpts; the papers had four. BER is the bit error rate. Bits are the "
        "wrong ones of the 32 in a frame, where the clip was identified."
    )
    hits_note = "Of 256 frames, those that are found exactly, and with the least reliable bits toggled."
    pairing_note = (
        "As in the replication, four excerpts are paired with the papers' four, under each degradation; noise is left "
        "out of the bit error rates. Ours are the first four, and are other music."
    )
    errors = tables["bit_errors"]
    return [
        _bit_section("Bit errors (Tables 2 and 4)", errors_note, errors, 3, {"ber": "BER", "distance_bits": "bits"}),
        _bit_section("Hits (Table 3)", hits_note, errors, 0, {"exact_hits": "exact", "toggled_hits": "toggled"}),
        Section("Correlation with the papers, over excerpts", [pairing_note], correlations),
    ]


PROTOCOL = Protocol("haitsma", make_clips, measure, page)
