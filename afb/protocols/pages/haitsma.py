"""The replication's Tables 2 to 4 and Figures 2 and 3, with our figures beside the papers'."""

import math
from functools import partial
from operator import attrgetter
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure

from afb.protocols.pages.dots import dots_by_condition
from afb.protocols.pages.page import Page, Record, Section, Tables, by_system, source_of, table_of
from afb.reporting.charts import GRID, Chart, add_legend, look
from afb.reporting.tables import number

_MP3, _GSM = "MP3 128 kb/s", "GSM"


def _spread(mean: float, deviation: float, decimals: int) -> str:
    return number(mean, decimals) + ("" if math.isnan(deviation) else f" ± {number(deviation, decimals)}")


def _p(value: float) -> str:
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
    sections = [
        Section(
            "Identification (Table 4)",
            [
                "In percent. A wrong track is a false positive. The replication had 10,000 references.",
                "Added noise is white."
                + f" Recorded noise is {source_of(record, 'noise', '')}." * bool(record["recordings"]),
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
    errors, blocks = by_system(tables["bit_errors"]), tables["blocks"]
    rates = {
        "degradation": lambda row: row.condition,
        "bit error rate": lambda row: _spread(row.ber, row.ber_sd, 3),
        "the original's": lambda row: _spread(row.original_ber, row.original_ber_sd, 3),
        "the replication's": lambda row: _spread(row.replication_ber, row.replication_ber_sd, 3),
        "bits, where identified": lambda row: _spread(row.distance_bits, row.distance_bits_sd, 2),
        "the replication's bits": lambda row: _spread(
            row.replication_distance_bits, row.replication_distance_bits_sd, 2
        ),
    }
    hits = {
        "degradation": lambda row: row.condition,
        "exact": lambda row: _spread(row.exact_hits, row.exact_hits_sd, 0),
        "the original's": lambda row: number(row.original_exact_hits, 0),
        "the replication's": lambda row: number(row.replication_exact_hits, 0),
        "toggled": lambda row: _spread(row.toggled_hits, row.toggled_hits_sd, 0),
        "the original's toggled": lambda row: number(row.original_toggled_hits, 0),
        "the replication's toggled": lambda row: number(row.replication_toggled_hits, 0),
    }
    correlations = {
        "figure": lambda row: row.figure.replace("_", " ").replace("ber", "bit error rate"),
        "with": lambda row: f"the {row.paper}",
        "r": lambda row: number(row.r, 2),
        "degrees of freedom": lambda row: row.degrees_of_freedom,
        "p": lambda row: _p(row.p_value),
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
                    partial(_bits, blocks),
                    (8, 3.6),
                ),
                Chart("Bit errors in each frame (Figure 3)", blocks, partial(_errors, blocks), (8, 2.8)),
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
    return words.to_numpy(np.int64)[None] >> np.arange(32)[:, None] & 1


def _bits(blocks: pd.DataFrame, figure: Figure) -> None:
    rows = blocks[blocks.condition == _MP3]
    original, coded = _unpacked(rows.original_word), _unpacked(rows.word)
    panels = {"original": original, _MP3: coded, f"errors: {np.mean(original ^ coded):.1%}": original ^ coded}
    for axes, (title, bits) in zip(figure.subplots(3, sharex=True), panels.items(), strict=True):
        colors = ListedColormap(["white", "#d55e00" if title.startswith("errors") else "black"])
        axes.imshow(bits, cmap=colors, vmin=0, vmax=1, origin="lower", aspect="auto", interpolation="none")
        axes.set(title=title, ylabel="bit", yticks=[0, 31])
    axes.set_xlabel("frame")


def _errors(blocks: pd.DataFrame, figure: Figure) -> None:
    axes, labels = figure.subplots(), []
    for place, condition in enumerate((_MP3, _GSM)):
        rows, color = blocks[blocks.condition == condition], look(place)["color"]
        mean, deviation = rows.bit_errors.mean(), rows.bit_errors.std()
        axes.plot(rows.frame, rows.bit_errors, linewidth=0.8, markevery=32, **look(place))
        axes.axhline(mean, color=color, linestyle="--", linewidth=1)
        axes.axhspan(mean - deviation, mean + deviation, color=color, alpha=0.12, linewidth=0)
        labels.append(f"{condition}: {mean:.1f} ± {deviation:.1f}")
    axes.set(xlabel="frame", ylabel="bit errors, of 32", xlim=(0, 256), ylim=(0, None))
    axes.grid(axis="y", color=GRID)
    add_legend(figure, labels)
