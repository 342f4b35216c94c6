"""The test report that section 8 of ITU-R BS.1657 asks for."""

from collections.abc import Iterator
from dataclasses import replace

import pandas as pd

from afb.protocols.pages.page import Page, Record, Section, Tables, by_system, plain_table, source_of
from afb.reporting.charts import Lines


def page(record: Record, tables: Tables) -> Page:
    sizes, names = tables["database_size"], list(record["systems"])
    charts = [
        Lines(sizes, names, "references", column, "references", label, limits={"ylim": (0, most)}).chart(title)
        for title, column, label, most in (
            ("Accuracy against database size", "correct_percent", "identified, %", 100),
            ("Search time against database size", "search_ms", "ms an item", None),
            ("Training time against database size", "training_s", "s", None),
        )
    ]
    timing = (
        "Time by the clock for an item, without decoding. An outside program cannot be timed in parts: its whole time "
        "is shared out evenly over the items and shown as search."
    )
    sections = [
        Section(
            "Conclusions",
            ["These are counts from the tables below. Each item is in answers.csv and clips.csv."],
            points=list(_conclusions(tables["experiments"], tables["fingerprint_size"])),
        ),
        Section("Where this run falls short of the recommendation", points=tables["shortfalls"].shortfall.tolist()),
        Section(
            "Identification",
            ["Percent of the items whose best answer is the right track. In experiment 2, percent that get no answer."],
            [plain_table("Identification", tables["identification"], relabel=False)],
        ),
        _similar_items(record, tables),
        Section(
            "Size, speed and scaling",
            [
                "Fingerprint size is the index on disk; to see whether it is constant, the same items are indexed "
                "whole and cut short. Training includes decoding. Each database is asked for the same 10 s excerpts "
                "under pink noise at 10 dB. Excerpts begin at random samples, so they test continuous fingerprinting."
            ],
            [plain_table("Database size", sizes), plain_table("Fingerprint size", tables["fingerprint_size"])],
            charts,
        ),
        *(
            Section(f"{name}: counts and times in each experiment", [timing], [plain_table(name, rows)], is_folded=True)
            for name, rows in by_system(tables["experiments"]).items()
        ),
        Section("Method", [_method(record)]),
    ]
    lead = (
        "How reliably recordings are identified whole, cut short or degraded, and unknown ones rejected, by "
        f"{', '.join(names)}."
    )
    return Page("Audio identification test after ITU-R BS.1657", lead, sections)


def _conclusions(experiments: pd.DataFrame, sizes: pd.DataFrame) -> Iterator[str]:
    verdicts = dict(zip(sizes.system, sizes.size_is, strict=True))  # stored vectors have none
    for system, rows in by_system(experiments).items():
        whole, unknown, modified = (rows[rows.condition.str.startswith(digit)] for digit in "123")
        weak = modified[modified.correct_percent < 90].sort_values("correct_percent", kind="stable")
        worst = "; ".join(f"{row.condition} ({row.correct_percent:.0f}%)" for row in weak.head(3).itertuples())
        yield (
            f"{system} identified {whole.correct_percent.mean():.1f}% of {whole['items'].sum():,} whole items, falsely "
            f"accepted {unknown.wrong.sum():,} of {unknown['items'].sum():,} unknown excerpts, and reached 90% in "
            f"{len(modified) - len(weak)} of {len(modified)} conditions of experiment 3."
            + (f" The weakest: {worst}." if worst else "")
            + f" Its fingerprint's size is {verdicts.get(system, 'unknown')}."
        )


def _similar_items(record: Record, tables: Tables) -> Section:
    section = Section("Similar items", [f"There are no similar items among the pairs {record['likeness_source']}."])
    if len(tables["similar_pairs"]):
        note = f"Pairs {record['likeness_source']}. The counts are over all experiments."
        frames = {"In all": tables["similar_items"], "Pair by pair": tables["similar_pairs"]}
        section = replace(section, notes=[note], tables=[plain_table(*item) for item in frames.items()])
    duplicates = [f"{pair[0]} and {pair[1]}" for pair in record["likenesses"] if pair[2] == "duplicate"]
    notes = [f"Of these duplicates, only one was kept: {'; '.join(duplicates)}."] if duplicates else []
    return replace(section, notes=[*section.notes, *notes])


def _method(record: Record) -> str:
    return (
        f"The tracks were split into {len(record['known_tracks']):,} references and {len(record['unknown_tracks']):,} "
        "unknown items before any experiment: at random, except that some similar items were made unknown on purpose, "
        "with their partners in the database. Excerpts of 5, 10 and 20 s were drawn once for all systems, avoiding "
        "silence, and brought to −23 LUFS with room for +10 dB. Each degradation was applied to those crops in stereo "
        "at 44.1 kHz, and the result stored as mono 16-bit WAV. Noise and rooms are seeded for each excerpt. "
        "Signal-to-noise ratios are of overall power."
        + (f" Recorded noise is {source_of(record, 'noise', '')}." if record["recordings"] else "")
    )
