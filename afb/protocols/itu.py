"""Recommendation ITU-R BS.1657: experiments 1 to 3, and the quality parameters of its section 3."""

from collections.abc import Iterator, Sequence

import pandas as pd

from afb.audio.effects.basic import Effect, Speed
from afb.audio.effects.noise import PowerNoise
from afb.audio.effects.shaping import BandLimit, Dynamics, Equalizer, Gain
from afb.audio.effects.transmission import Acoustic, Recode
from afb.corpus.finding import find_audio
from afb.corpus.tracks import Track
from afb.formats.similar_pairs import SimilarPair
from afb.generation.drawing import RandomStream, Source, draw_sources
from afb.protocols.cutting import AnyNoise, Clip, ClipSettings, Condition, render_clips
from afb.protocols.experiment import Experiment, Tables, by_condition, outcomes, share
from afb.protocols.exporting import export_excerpts, recorded_excerpts
from afb.protocols.page import Page, Record, by_system, plain_table, source_of
from afb.protocols.running import Protocol
from afb.protocols.splitting import SIMILAR_KNOWN_PAIRS, SIMILAR_UNKNOWN_ITEMS, similar_ids, split_tracks
from afb.reporting.charts import Lines
from afb.reporting.pages import Section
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
CONDITIONS = [
    Condition(f"{name}, {length_s} s", length_s, effects, _HEADROOM)
    for length_s in CROPS_S
    for name, effects in DEGRADATIONS.items()
]
RECORDED_NOISE_CONDITIONS = [
    Condition(
        f"3e recorded noise at {snr_db} dB, {length_s} s", length_s, (AnyNoise(snr_db, by_power=True),), _HEADROOM
    )
    for length_s in CROPS_S
    for snr_db in (20, 10)
]
_MAX_SIMILAR_UNKNOWN_SHARE = 0.1
_SIZED_ITEMS = 10
_CONSTANT_SIZE_RATIO = 1.1


def make_clips(experiment: Experiment) -> list[Clip]:
    """Return the whole items of experiment 1, the unknown excerpts of 2, and the degraded ones of 3."""
    split_tracks(experiment, uses_similar_pairs=True)
    options = experiment.options
    random = RandomStream(options.seed, "itu")
    count = options.num_queries or min(RECOMMENDED_ITEMS, len(experiment.known))
    whole = [
        Clip(track.file, WHOLE_ITEMS, Source(track, is_known=True, seed=0), begin_s=0) for track in experiment.known
    ]
    similar = {name for pair in similar_ids(experiment.similar_pairs) for name in pair}
    unknown = experiment.render(draw_sources(experiment.unknown, count, False, random, similar), UNKNOWN_CONDITIONS)
    conditions = CONDITIONS + (RECORDED_NOISE_CONDITIONS if experiment.material.of("noise") else [])
    modified = experiment.render(draw_sources(experiment.known, count, True, random), conditions)
    crops = [clip for clip in modified if clip.condition.startswith(CROP)]
    if options.export_dir:
        export_excerpts(crops, options.export_dir)
    files = find_audio(options.recordings_dir, "recordings") if options.recordings_dir else []
    recorded = [
        clip._replace(condition=clip.condition.replace(CROP, RECORDED))
        for file in files
        for clip in recorded_excerpts(file, crops, experiment.folder)
    ]
    return [*whole, *unknown, *modified, *recorded]


def measure(experiment: Experiment, clips: list[Clip]) -> Tables:
    answers = experiment.ask_all(clips)
    # A condition's name begins with the number of its experiment.
    unknown = [clip for clip in clips if clip.condition.startswith("2")]
    modified = [clip for clip in clips if clip.condition.startswith("3")]
    experiments = by_condition(answers, _figures)
    identification = experiments.pivot_table("correct_percent", "condition", "system", sort=False)
    return {
        "identification": identification.rename_axis(columns=None).reset_index(),
        "experiments": experiments,
        "similar_pairs": _similar_pairs(answers, experiment),
        "fingerprint_size": _fingerprint_size(experiment),
        "database_size": _scaling(experiment, [clip for clip in modified if clip.condition == _SCALING_CONDITION]),
        "shortfalls": pd.DataFrame({"shortfall": _shortfalls(experiment, unknown, modified)}),
        "answers": answers,
    }


def _figures(answers: pd.DataFrame) -> dict[str, object]:
    counts = outcomes(answers)
    return {
        "items": len(answers),
        "correct_percent": 100 * share(counts.right + counts.rejected, len(answers)),
        "wrong": counts.wrong + counts.accepted,
        "missed": counts.missed,
        "extraction_ms": 1000 * answers.extraction_s.mean(),
        "search_ms": 1000 * answers.search_s.mean(),
    }


def _similar_pairs(answers: pd.DataFrame, experiment: Experiment) -> pd.DataFrame:
    """Return a row for each system and each item of a pair whose partner is in the database."""
    known_ids = {track.id for track in experiment.known}
    partners = [ordered for pair in similar_ids(experiment.similar_pairs) for ordered in (pair, pair[::-1])]
    by_track = dict(list(answers.groupby(["system", "track"], sort=False)))
    rows = []
    for system in experiment.systems:
        for item, partner in partners:
            if partner in known_ids and (group := by_track.get((system.name, item))) is not None:
                item_is = "in the database" if item in known_ids else "unknown"
                confused = int((group.answer == partner).sum())
                correct = _figures(group)["correct_percent"]
                rows.append((system.name, item, partner, item_is, len(group), correct, confused))
    columns = ["system", "item", "partner", "item_is", "items", "correct_percent", "taken_for_its_partner"]
    return pd.DataFrame(rows, columns=columns)


def _fingerprint_size(experiment: Experiment) -> pd.DataFrame:
    """Return the index size of some items, whole and cut to at most half, which tells growth from fixed overhead."""
    longest = sorted(experiment.known, key=lambda track: track.duration_s)[-_SIZED_ITEMS:]
    half = Condition("cut short", min(track.duration_s for track in longest) / 2)
    settings = ClipSettings(experiment.folder / "clips")
    sources = [Source(track, is_known=True, seed=0, begin_s=0) for track in longest]
    clips = render_clips(sources, [half], settings, experiment.job)
    whole = sorted(clip.source.track for clip in clips)
    cut = sorted(Track(clip.source.track.id, clip.file.path, half.length_s, True) for clip in clips)
    added_minutes = _minutes(whole) - _minutes(cut)
    rows = []
    for system in experiment.systems:
        if isinstance(system, InProcess) and system.system.name == embeddings.NAME:  # it has no vectors of cut items
            continue
        whole_kb, cut_kb = (experiment.index(system, tracks).index_bytes / 1000 for tracks in (whole, cut))
        verdict = (
            "constant" if whole_kb <= _CONSTANT_SIZE_RATIO * cut_kb else "variable, growing with the item's length"
        )
        growth_kb = (whole_kb - cut_kb) / added_minutes
        rows.append(
            (system.name, whole_kb / len(whole), cut_kb / len(cut), growth_kb, verdict if whole_kb else "unknown")
        )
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
    for system in experiment.systems:
        for size in sizes:
            tracks = sorted(order[:size])
            figures = _figures(experiment.ask(system, clips, known=tracks))
            built = experiment.index(system, tracks)
            minutes = _minutes(tracks)
            rows.append(
                {
                    "system": system.name,
                    "references": size,
                    "kb_an_item": built.index_bytes / 1000 / size,
                    "kb_a_minute": built.index_bytes / 1000 / minutes,
                    "training_s": built.work.usage.wall_s,
                    "training_times_real_time": 60 * minutes / built.work.usage.wall_s,
                    "training_peak_mb": built.work.usage.peak_memory_bytes / 1e6,
                    **{name: figures[name] for name in ("items", "correct_percent", "search_ms")},
                }
            )
    return pd.DataFrame(rows)


def _shortfalls(experiment: Experiment, unknown: Sequence[Clip], modified: Sequence[Clip]) -> list[str]:
    """Return a sentence for each way in which this run falls short of the recommendation."""
    known_ids = {track.id for track in experiment.known}
    unknown_ids = {clip.source.track.id for clip in unknown}
    similar = [set(pair) for pair in similar_ids(experiment.similar_pairs)]
    similar_unknown = {name for pair in similar if pair & known_ids for name in pair & unknown_ids}
    counts = [
        (len(known_ids), 10_000, "references in the database"),
        (len(unknown_ids), RECOMMENDED_ITEMS, "different unknown items in experiment 2"),
        (len({clip.source.track.id for clip in modified}), RECOMMENDED_ITEMS, "different items in experiment 3"),
        (sum(pair <= known_ids for pair in similar), SIMILAR_KNOWN_PAIRS, "similar pairs in the database"),
        (len(similar_unknown), SIMILAR_UNKNOWN_ITEMS, "similar items among the unknown"),
    ]
    shortfalls = [
        f"{count:,} {what}; at least {wanted:,} are recommended." for count, wanted, what in counts if count < wanted
    ]
    if len(similar_unknown) > _MAX_SIMILAR_UNKNOWN_SHARE * len(unknown_ids):
        shortfalls.append(
            f"{len(similar_unknown):,} of the {len(unknown_ids):,} unknown items are similar to a reference, where the "
            "recommendation asks for ten among 2,000 excerpts. So experiment 2 overstates false accepts, most for a "
            "system that found the pairs. A larger --unknown-share adds ordinary items."
        )
    if not experiment.options.recordings_dir:
        shortfalls.append("Experiment 3i is simulated; the recommendation asks for a real loudspeaker and microphone.")
    return [*shortfalls, "Whether the music covers all styles and genres, as section 4 asks, was not checked."]


def page(record: Record, tables: Tables) -> Page:
    """Return the test report that section 8 of the recommendation asks for."""
    sizes = tables["database_size"]
    names = list(record["systems"])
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
        _similar_section(record, tables),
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


def _similar_section(record: Record, tables: Tables) -> Section:
    similar, source = tables["similar_pairs"], record["likeness_source"]
    notes = [f"Pairs {source}. The counts are over all experiments."]
    if not len(similar):
        notes = [f"There are no similar items among the pairs {source}."]
    pairs = (SimilarPair(*pair) for pair in record["likenesses"])
    if duplicates := [f"{pair.query_id} and {pair.reference_id}" for pair in pairs if pair.kind == "duplicate"]:
        notes.append(f"Of these duplicates, only one was kept: {'; '.join(duplicates)}.")
    return Section("Similar items", notes, [plain_table("Pair by pair", similar)] if len(similar) else [])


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


PROTOCOL = Protocol("itu", make_clips, measure, page)
