"""Recommendation ITU-R BS.1657: experiments 1 to 3, and the quality parameters of its section 3."""

from collections.abc import Iterator, Sequence
from functools import partial

import pandas as pd

from afb.audio.effects.basic import Effect, Speed
from afb.audio.effects.noise import PowerNoise
from afb.audio.effects.shaping import BandLimit, Dynamics, Equalizer, Gain
from afb.audio.effects.transmission import Acoustic, Recode
from afb.corpus.finding import find_audio
from afb.corpus.tracks import Track
from afb.datasets.similar import fewest_to_drop, find_similar_pairs, read_similar_pairs
from afb.errors import counted, notices
from afb.formats.similar_pairs import SimilarPair
from afb.generation.drawing import RandomStream, Source, draw_sources
from afb.protocols.answers import BY_CONDITION, count_outcomes
from afb.protocols.cutting import AnyNoise, Clip, Condition, render_clips
from afb.protocols.experiment import SIMILAR_KNOWN_PAIRS, SIMILAR_UNKNOWN_ITEMS, Experiment, Tables, hold_out
from afb.protocols.exporting import export_excerpts, recorded_excerpts
from afb.protocols.page import Page, Record, comparison, describe_source, table, tables_by_system
from afb.reporting.charts import Chart
from afb.reporting.pages import Section
from afb.runtime.cache import CacheDir
from afb.systems.loading import embeddings
from afb.systems.running.in_process import InProcess

RECOMMENDED_ITEMS = 1000
CROPS_S = (5, 10, 20)
WHOLE_ITEMS = "1 whole items"
CROP = "3a crop"
RECORDED = "3i loudspeaker and microphone, recorded"
_HEADROOM = 0.3  # the same for every condition, so that +10 dB does not clip and all start from one crop
_SCALING_CONDITION = "3e pink noise at 10 dB, 10 s"

DEGRADATIONS: dict[str, tuple[Effect, ...]] = {
    CROP: (),
    "3b compression 4:1": (Dynamics(-10, 4, -100, 1),),
    "3b expansion 1:2": (Dynamics(100, 1, 0, 2),),
    "3c level -6 dB": (Gain(-6),),
    "3c level +10 dB": (Gain(10),),
    "3d equalisation ±6 dB": (Equalizer(6),),
    **{f"3e {c} noise at {db} dB": (PowerNoise(c, 0, db),) for c in ("white", "pink") for db in (20, 10)},
    "3f sampling rate +5%": (Speed(105),),
    "3f sampling rate -5%": (Speed(95),),
    **{f"3g MP3 {kbps} kb/s stereo": (Recode("mp3", kbps),) for kbps in (128, 96, 64)},
    "3g MP3 24 kb/s mono": (Recode("mp3", 24, mono=True),),
    "3h band limit 4 kHz": (BandLimit(4000),),
    "3i loudspeaker and microphone, simulated": (Acoustic(0, distance_m=0.5),),
}
UNKNOWN_CONDITIONS = [Condition(f"2 unknown, {length_s} s", length_s) for length_s in (5, 30)]
_RECORDED_NOISES = {f"3e recorded noise at {db} dB": (AnyNoise(db, by_power=True),) for db in (20, 10)}
CONDITIONS, RECORDED_NOISE_CONDITIONS = (
    [Condition(f"{name}, {crop_s} s", crop_s, effects[name], _HEADROOM) for crop_s in CROPS_S for name in effects]
    for effects in (DEGRADATIONS, _RECORDED_NOISES)
)
_MAX_SIMILAR_UNKNOWN_SHARE = 0.1
_SIZED_ITEMS = 10
_CONSTANT_SIZE_RATIO = 1.1


def make_clips(experiment: Experiment) -> list[Clip]:
    """Return the whole items of experiment 1, the unknown excerpts of 2, and the degraded ones of 3."""
    _split_tracks(experiment)
    random = RandomStream(experiment.seed, "itu")
    count = experiment.num_queries or min(RECOMMENDED_ITEMS, len(experiment.known))
    whole = [Clip(track.file, WHOLE_ITEMS, Source(track, True, seed=0), begin_s=0) for track in experiment.known]
    similar = {name for pair in _similar_ids(experiment) for name in pair}
    unknown = experiment.render(draw_sources(experiment.unknown, count, False, random, similar), UNKNOWN_CONDITIONS)
    conditions = CONDITIONS + (RECORDED_NOISE_CONDITIONS if experiment.material.of("noise") else [])
    modified = experiment.render(draw_sources(experiment.known, count, True, random), conditions)
    crops = [clip for clip in modified if clip.condition.startswith(CROP)]
    if experiment.export_dir:
        export_excerpts(crops, experiment.export_dir)
    files = find_audio(experiment.recordings_dir, "recordings") if experiment.recordings_dir else []
    recorded = [clip for file in files for clip in recorded_excerpts(file, crops, experiment.folder)]
    recorded = [clip._replace(condition=clip.condition.replace(CROP, RECORDED)) for clip in recorded]
    return [*whole, *unknown, *modified, *recorded]


def _split_tracks(experiment: Experiment) -> None:
    """Split the tracks by the pairs of duplicate and similar ones that the user lists, or else that `triad` finds."""
    experiment.load_tracks()
    tracks, job = experiment.known, experiment.job
    if experiment.similar_file:
        pairs = read_similar_pairs(experiment.similar_file, tracks)
    else:
        notices.progress("looking for duplicates and similar items")
        cache = CacheDir.named(experiment.folder / "work", "likeness", [track.file.stamp() for track in tracks], job)
        find = partial(find_similar_pairs, tracks, cache.folder / "index", job)
        pairs = [SimilarPair(*pair) for pair in cache.once("the list of similar items", find, job)]
    if duplicates := fewest_to_drop((pair.query_id, pair.reference_id) for pair in pairs if pair.kind == "duplicate"):
        notices.info(f"leaving out {counted(len(duplicates), 'more duplicate')}, which the report lists.")
    experiment.similar_pairs = sorted(experiment.similar_pairs + pairs)
    tracks = [track for track in tracks if track.id not in duplicates]
    split = hold_out(tracks, experiment.unknown_share, experiment.seed, _similar_ids(experiment))
    experiment.known, experiment.unknown = split


def _similar_ids(experiment: Experiment) -> list[tuple[str, str]]:
    return [(pair.query_id, pair.reference_id) for pair in experiment.similar_pairs if pair.kind == "similar"]


def measure(experiment: Experiment, clips: list[Clip]) -> Tables:
    answers = experiment.ask(clips)
    experiments = _figures(answers, BY_CONDITION).reset_index()
    identification = experiments.pivot_table("correct_percent", "condition", "system", sort=False)
    return {
        "identification": identification.rename_axis(columns=None).reset_index(),
        "experiments": experiments,
        "similar_pairs": _similar_pairs(answers, experiment),
        "fingerprint_size": _fingerprint_size(experiment),
        "database_size": _scaling(experiment, [clip for clip in clips if clip.condition == _SCALING_CONDITION]),
        "shortfalls": pd.DataFrame({"shortfall": _shortfalls(experiment, clips)}),
        "answers": answers,
    }


def _figures(answers: pd.DataFrame, keys: list[str]) -> pd.DataFrame:
    counts, groups = count_outcomes(answers, keys), answers.groupby(keys, sort=False)
    figures = {
        "items": groups.size(),
        "correct_percent": 100 * (counts.right + counts.rejected) / groups.size(),
        "wrong": counts.wrong + counts.accepted,
        "missed": counts.missed,
        "extraction_ms": 1000 * groups.extraction_s.mean(),
        "search_ms": 1000 * groups.search_s.mean(),
    }
    return pd.DataFrame(figures)


def _similar_pairs(answers: pd.DataFrame, experiment: Experiment) -> pd.DataFrame:
    """Return a row for each system and each item of a pair whose partner is in the database."""
    known_ids = {track.id for track in experiment.known}
    pairs = [ordered for pair in _similar_ids(experiment) for ordered in (pair, pair[::-1]) if ordered[1] in known_ids]
    paired = answers.merge(pd.DataFrame(pairs, columns=["track", "partner"], dtype=str))
    paired = paired.assign(item=paired.track, item_is=paired.is_known.map({True: "in the database", False: "unknown"}))
    keys = ["system", "item", "partner", "item_is"]
    confused = paired.assign(is_confused=paired.answer == paired.partner).groupby(keys, sort=False).is_confused.sum()
    return _figures(paired, keys)[["items", "correct_percent"]].assign(taken_for_its_partner=confused).reset_index()


def _fingerprint_size(experiment: Experiment) -> pd.DataFrame:
    """Return the index size of some items, whole and cut to at most half, which tells growth from fixed overhead."""
    longest = sorted(experiment.known, key=lambda track: track.duration_s)[-_SIZED_ITEMS:]
    half = Condition("cut short", min(track.duration_s for track in longest) / 2)
    sources = [Source(track, is_known=True, seed=0, begin_s=0) for track in longest]
    clips = render_clips(sources, [half], experiment.folder / "clips", experiment.material, experiment.job)
    whole = sorted(clip.source.track for clip in clips)
    cut = sorted(Track(clip.source.track.id, clip.file.path, half.length_s, True) for clip in clips)
    added_minutes = _minutes(whole) - _minutes(cut)
    rows = []
    for system in experiment.systems:
        if isinstance(system, InProcess) and system.system.name == embeddings.NAME:  # it has no vectors of cut items
            continue
        whole_kb, cut_kb = (experiment.index(system, tracks).index_bytes / 1000 for tracks in (whole, cut))
        verdict = "constant" if whole_kb else "unknown"
        if whole_kb > _CONSTANT_SIZE_RATIO * cut_kb:
            verdict = "variable, growing with the item's length"
        growth_kb = (whole_kb - cut_kb) / added_minutes
        rows.append((system.name, whole_kb / len(whole), cut_kb / len(cut), growth_kb, verdict))
    return pd.DataFrame(rows, columns=["system", "kb_a_whole_item", "kb_a_cut_item", "kb_an_added_minute", "size_is"])


def _minutes(tracks: Sequence[Track]) -> float:
    return sum(track.duration_s for track in tracks) / 60


def _scaling(experiment: Experiment, clips: Sequence[Clip]) -> pd.DataFrame:
    """Return the cost and accuracy of databases of a quarter, a half and all of the tracks, on the same clips."""
    order: list[Track] = list(dict.fromkeys([*(clip.source.track for clip in clips), *experiment.known]))
    sizes = sorted({max(1, len(order) // part) for part in (4, 2, 1)})
    smallest = set(order[: sizes[0]])
    clips = [clip for clip in clips if clip.source.track in smallest]
    rows = []
    for size in sizes:
        tracks = sorted(order[:size])
        figures, minutes = _figures(experiment.ask(clips, known=tracks), ["system"]), _minutes(tracks)
        for system in experiment.systems:
            built = experiment.index(system, tracks)
            size_kb, usage = built.index_bytes / 1000, built.work.usage
            row = {"system": system.name, "references": size, "kb_an_item": size_kb / size}
            row |= {"kb_a_minute": size_kb / minutes, "training_s": usage.wall_s}
            row |= {"training_times_real_time": 60 * minutes / usage.wall_s}
            row |= {"training_peak_mb": usage.peak_memory_bytes / 1e6}
            rows.append(row | {name: figures[name][system.name] for name in ("items", "correct_percent", "search_ms")})
    return pd.DataFrame(rows)


def _shortfalls(experiment: Experiment, clips: Sequence[Clip]) -> list[str]:
    """Return a sentence for each way in which this run falls short of the recommendation."""
    # A condition's name begins with the number of its experiment.
    known_ids, unknown_ids, modified_ids = (
        {clip.source.track.id for clip in clips if clip.condition.startswith(digit)} for digit in "123"
    )
    similar = [set(pair) for pair in _similar_ids(experiment)]
    similar_unknown = {name for pair in similar if pair & known_ids for name in pair & unknown_ids}
    counts = [
        (len(known_ids), 10_000, "references in the database"),
        (len(unknown_ids), RECOMMENDED_ITEMS, "different unknown items in experiment 2"),
        (len(modified_ids), RECOMMENDED_ITEMS, "different items in experiment 3"),
        (sum(pair <= known_ids for pair in similar), SIMILAR_KNOWN_PAIRS, "similar pairs in the database"),
        (len(similar_unknown), SIMILAR_UNKNOWN_ITEMS, "similar items among the unknown"),
    ]
    shortfalls = [
        f"{what.capitalize()}: {count:,}, where at least {wanted:,} are recommended."
        for count, wanted, what in counts
        if count < wanted
    ]
    if len(similar_unknown) > _MAX_SIMILAR_UNKNOWN_SHARE * len(unknown_ids):
        shortfalls.append(
            f"{len(similar_unknown):,} of the {len(unknown_ids):,} unknown items are similar to a reference, where the "
            "recommendation asks for ten among 2,000 excerpts. So experiment 2 overstates false accepts, most for a "
            "system that found the pairs. A larger --unknown-share adds ordinary items."
        )
    if not experiment.recordings_dir:
        shortfalls.append("Experiment 3i is simulated; the recommendation asks for a real loudspeaker and microphone.")
    return [*shortfalls, "Whether the music covers all styles and genres, as section 4 asks, was not checked."]


def page(record: Record, tables: Tables) -> Page:
    """Return the test report that section 8 of the recommendation asks for."""
    experiments, sizes = tables["experiments"], tables["database_size"]
    charts = [
        Chart(f"{title} against database size", sizes, "references", column, "references", label, {}, {"ylim": limits})
        for title, column, label, limits in (
            ("Accuracy", "correct_percent", "identified, %", (0, 100)),
            ("Search time", "search_ms", "ms an item", (0, None)),
            ("Training time", "training_s", "s", (0, None)),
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
            points=list(_conclusions(experiments, tables["fingerprint_size"])),
        ),
        Section("Where this run falls short of the recommendation", points=tables["shortfalls"].shortfall.tolist()),
        Section(
            "Identification",
            ["Percent of the items whose best answer is the right track. In experiment 2, percent that get no answer."],
            [comparison("Identification, %", experiments, "condition", "system", "correct_percent")],
        ),
        _similar_section(record, tables),
        Section(
            "Size, speed and scaling",
            [
                "Fingerprint size is the index on disk; to see whether it is constant, the same items are indexed "
                "whole and cut short. Training includes decoding. Each database is asked for the same 10 s excerpts "
                "under pink noise at 10 dB. Excerpts begin at random samples, so they test continuous fingerprinting."
            ],
            [table("Database size", sizes), table("Fingerprint size", tables["fingerprint_size"])],
            charts,
        ),
        Section(
            "Counts and times in each experiment", [timing], tables_by_system("Counts", experiments), is_folded=True
        ),
        Section("Method", [_method(record)]),
    ]
    lead = (
        "How reliably recordings are identified whole, cut short or degraded, and unknown ones rejected, by "
        f"{', '.join(record['systems'])}."
    )
    return Page("Audio identification test after ITU-R BS.1657", lead, sections)


def _conclusions(experiments: pd.DataFrame, sizes: pd.DataFrame) -> Iterator[str]:
    verdicts = dict(zip(sizes.system, sizes.size_is, strict=True))  # stored vectors have none
    for system, rows in experiments.groupby("system", sort=False):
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


def _similar_section(record: Record, tables: Tables) -> Section:
    similar, source = tables["similar_pairs"], record["likeness_source"]
    notes = [f"Pairs {source}. The counts are over all experiments."]
    shown = [table("Similar items, pair by pair", similar)]
    if not len(similar):
        notes, shown = [f"There are no similar items among the pairs {source}."], []
    pairs = (SimilarPair(*pair) for pair in record["likenesses"])
    if duplicates := [f"{pair.query_id} and {pair.reference_id}" for pair in pairs if pair.kind == "duplicate"]:
        notes.append(f"Of these duplicates, only one was kept: {'; '.join(duplicates)}.")
    return Section("Similar items", notes, shown)


def _method(record: Record) -> str:
    return (
        f"The tracks were split into {len(record['known_tracks']):,} references and {len(record['unknown_tracks']):,} "
        "unknown items before any experiment: at random, except that some similar items were made unknown on purpose, "
        "with their partners in the database. Excerpts of 5, 10 and 20 s were drawn once for all systems, avoiding "
        "silence, and brought to −23 LUFS with room for +10 dB. Each degradation was applied to those crops in stereo "
        "at 44.1 kHz, and the result stored as mono 16-bit WAV. Noise and rooms are seeded for each excerpt. "
        "Signal-to-noise ratios are of overall power."
        + (f" Recorded noise is {describe_source(record, 'noise')}." if record["recordings"] else "")
    )
