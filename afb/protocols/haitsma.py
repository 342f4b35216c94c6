"""Haitsma and Kalker's experiment, as replicated by Six, Bressan and Leman: 3 s queries, sixteen degradations."""

import math
from functools import partial
from operator import attrgetter
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure

from afb.audio.effects.basic import Echo, Effect, HighPass, LowPass, Speed, Stretch
from afb.audio.effects.noise import PowerNoise
from afb.audio.effects.shaping import AllPass, Crop, Dynamics, Equalizer
from afb.audio.effects.transmission import Gsm, Recode, Resample
from afb.protocols.cutting import AnyNoise, Clip, Condition
from afb.protocols.experiment import Experiment, Tables, by_condition, outcomes, share
from afb.protocols.haitsma_bits import NOISE, bit_tables, example_blocks
from afb.protocols.page import Page, Record, by_system, dots_by_condition, source_of, table_of
from afb.protocols.published import HAITSMA
from afb.protocols.running import Protocol
from afb.reporting.charts import GRID, Chart, add_legend, look
from afb.reporting.pages import Section
from afb.reporting.tables import number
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


def make_clips(experiment: Experiment) -> list[Clip]:
    conditions = [*CONDITIONS, _RECORDED_NOISE] if experiment.material.of("noise") else CONDITIONS
    return experiment.render(experiment.sources(1000, begin_s=30.0), conditions)


def measure(experiment: Experiment, clips: list[Clip]) -> Tables:
    answers = experiment.ask_all(clips)
    table = by_condition(answers, identification)
    table["replication_sensitivity"] = table.condition.map({name: row["sensitivity"] for name, row in HAITSMA.items()})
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


_MP3, _GSM = "MP3 128 kb/s", "GSM"


def _mean_and_sd(mean: float, deviation: float, decimals: int) -> str:
    return number(mean, decimals) + ("" if math.isnan(deviation) else f" ± {number(deviation, decimals)}")


def _p_value_text(value: float) -> str:
    return "< 0.001" if value < 0.001 else number(value, 3)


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
            [
                "In percent. A wrong track is a false positive. The replication had 10,000 references.",
                noise_note,
            ],
            [table_of(name, rows, columns) for name, rows in by_system(identification).items()],
            [dots_by_condition("Sensitivity by degradation", identification, "sensitivity", "sensitivity, %", 100)],
        )
    ]
    if "bit_errors" in tables:
        sections += _bit_sections(tables)
    lead = f"How {', '.join(record['systems'])} identify 3 s clips under the degradations of Haitsma and Kalker (2002)."
    return Page("Haitsma and Kalker's test", lead, sections)


def _bit_sections(tables: Tables) -> list[Section]:
    errors = by_system(tables["bit_errors"])
    blocks = tables["blocks"]
    rates = {
        "degradation": lambda row: row.condition,
        "bit error rate": lambda row: _mean_and_sd(row.ber, row.ber_sd, 3),
        "the original's": lambda row: _mean_and_sd(row.original_ber, row.original_ber_sd, 3),
        "the replication's": lambda row: _mean_and_sd(row.replication_ber, row.replication_ber_sd, 3),
        "bits, where identified": lambda row: _mean_and_sd(row.distance_bits, row.distance_bits_sd, 2),
        "the replication's bits": lambda row: _mean_and_sd(
            row.replication_distance_bits, row.replication_distance_bits_sd, 2
        ),
    }
    hits = {
        "degradation": lambda row: row.condition,
        "exact": lambda row: _mean_and_sd(row.exact_hits, row.exact_hits_sd, 0),
        "the original's": lambda row: number(row.original_exact_hits, 0),
        "the replication's": lambda row: number(row.replication_exact_hits, 0),
        "toggled": lambda row: _mean_and_sd(row.toggled_hits, row.toggled_hits_sd, 0),
        "the original's toggled": lambda row: number(row.original_toggled_hits, 0),
        "the replication's toggled": lambda row: number(row.replication_toggled_hits, 0),
    }
    correlations = {
        "figure": lambda row: row.figure.replace("_", " ").replace("ber", "bit error rate"),
        "with": lambda row: f"the {row.paper}",
        "r": lambda row: number(row.r, 2),
        "degrees of freedom": lambda row: row.degrees_of_freedom,
        "p": lambda row: _p_value_text(row.p_value),
        "r of all groups": lambda row: f"{number(row.lowest_r, 2)} to {number(row.highest_r, 2)}",
        "between the two papers": lambda row: number(row.papers_r, 2),
    }
    return [
        Section(
            "Bit errors (Tables 2 and 4)",
            ["Means and standard deviations over the excerpts; the papers had four. Bits are of the 32 in a frame."],
            [table_of(name, rows, rates) for name, rows in errors.items()],
            [
                Chart(
                    "A fingerprint block, its MP3's, and the errors (Figure 2)",
                    blocks,
                    partial(_paint_bits, blocks),
                    (8, 3.6),
                ),
                Chart("Bit errors in each frame (Figure 3)", blocks, partial(_paint_errors, blocks), (8, 2.8)),
            ],
        ),
        Section(
            "Hits (Table 3)",
            ["Of 256 frames, those that are found exactly, and with the least reliable bits toggled."],
            [table_of(name, rows, hits) for name, rows in errors.items()],
        ),
        Section(
            "Correlation with the papers, over excerpts",
            [
                "As in the replication, four excerpts are paired with the papers' four, under each degradation; noise "
                "is left out of the bit error rates. Ours are other music. r and p are of the first four, and the "
                "range is over all groups of four."
            ],
            [table_of(name, rows, correlations) for name, rows in by_system(tables["excerpt_correlation"]).items()],
        ),
    ]


def _unpacked(words: "pd.Series[int]") -> np.ndarray:
    """Return the bits of 32-bit sub-fingerprints, as (32, frames)."""
    return words.to_numpy(np.int64)[None] >> np.arange(32)[:, None] & 1


def _paint_bits(blocks: pd.DataFrame, figure: Figure) -> None:
    rows = blocks[blocks.condition == _MP3]
    original, coded = _unpacked(rows.original_word), _unpacked(rows.word)
    panels = {"original": original, _MP3: coded, f"errors: {np.mean(original ^ coded):.1%}": original ^ coded}
    for axes, (title, bits) in zip(figure.subplots(3, sharex=True), panels.items(), strict=True):
        colors = ListedColormap(["white", "#d55e00" if title.startswith("errors") else "black"])
        axes.imshow(bits, cmap=colors, vmin=0, vmax=1, origin="lower", aspect="auto", interpolation="none")
        axes.set(title=title, ylabel="bit", yticks=[0, 31])
    axes.set_xlabel("frame")


def _paint_errors(blocks: pd.DataFrame, figure: Figure) -> None:
    axes = figure.subplots()
    labels = []
    for place, condition in enumerate((_MP3, _GSM)):
        rows = blocks[blocks.condition == condition]
        color = look(place)["color"]
        mean, deviation = rows.bit_errors.mean(), rows.bit_errors.std()
        axes.plot(rows.frame, rows.bit_errors, linewidth=0.8, markevery=32, **look(place))
        axes.axhline(mean, color=color, linestyle="--", linewidth=1)
        axes.axhspan(mean - deviation, mean + deviation, color=color, alpha=0.12, linewidth=0)
        labels.append(f"{condition}: {mean:.1f} ± {deviation:.1f}")
    axes.set(xlabel="frame", ylabel="bit errors, of 32", xlim=(0, 256), ylim=(0, None))
    axes.grid(axis="y", color=GRID)
    add_legend(figure, labels)


PROTOCOL = Protocol("haitsma", make_clips, measure, page)
