"""Recommendation ITU-R BS.1657: experiments 1 to 3, and the quality parameters of its section 3."""

from collections.abc import Sequence

import pandas as pd

from afb.audio.effects.basic import Effect, Speed
from afb.audio.effects.noise import PowerNoise
from afb.audio.effects.shaping import BandLimit, Dynamics, Equalizer, Gain
from afb.audio.effects.transmission import Acoustic, Recode
from afb.corpus.finding import find_audio
from afb.corpus.tracks import Track
from afb.generation.drawing import RandomStream, Source, draw_sources
from afb.protocols.cutting import AnyNoise, Clip, ClipSettings, Condition, render_clips
from afb.protocols.experiment import (
    SIMILAR_KNOWN_PAIRS,
    SIMILAR_UNKNOWN_ITEMS,
    Experiment,
    Tables,
    by_condition,
    outcomes,
    share,
)
from afb.protocols.exporting import export_excerpts, recorded_excerpts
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
_MOST_LOOK_ALIKES_SHARE = 0.1
_SIZED_ITEMS = 10
_CONSTANT_SIZE_RATIO = 1.1


def clips_of(experiment: Experiment) -> list[Clip]:
    random, count = (
        RandomStream(experiment.seed, "itu"),
        experiment.num_queries or min(RECOMMENDED_ITEMS, len(experiment.known)),
    )
    whole = [Clip(track.file, WHOLE_ITEMS, Source(track, True, 0), 0) for track in experiment.known]
    similar = {name for pair in experiment.similar_pairs if pair.kind == "similar" for name in pair[:2]}
    unknown = experiment.render(draw_sources(experiment.unknown, count, False, random, similar), UNKNOWN_CONDITIONS)
    conditions = CONDITIONS + (RECORDED_NOISE_CONDITIONS if experiment.material.of("noise") else [])
    modified = experiment.render(draw_sources(experiment.known, count, True, random), conditions)
    crops = [clip for clip in modified if clip.condition.startswith(CROP)]
    if experiment.export_dir:
        export_excerpts(crops, experiment.export_dir)
    files = find_audio(experiment.recordings_dir, "recordings") if experiment.recordings_dir else []
    recorded = [
        clip._replace(condition=clip.condition.replace(CROP, RECORDED))
        for file in files
        for clip in recorded_excerpts(file, crops, experiment.folder)
    ]
    return [*whole, *unknown, *modified, *recorded]


def run(experiment: Experiment, clips: list[Clip]) -> Tables:
    answers = experiment.ask_all(clips)
    unknown, modified = ([clip for clip in clips if clip.condition.startswith(number)] for number in "23")
    return {
        "identification": _identification(answers),
        "experiments": by_condition(answers, _figures),
        "similar_items": _similar_items(answers, experiment),
        "similar_pairs": _similar_pairs(answers, experiment),
        "fingerprint_size": _fingerprint_size(experiment),
        "database_size": _scaling(experiment, [clip for clip in modified if clip.condition == _SCALING_CONDITION]),
        "shortfalls": pd.DataFrame(
            {"shortfall": _shortfalls(experiment, unknown, modified, bool(experiment.recordings_dir))}
        ),
        "answers": answers,
    }


def _figures(answers: pd.DataFrame) -> dict[str, object]:
    counts = outcomes(answers)
    return {
        "items": len(answers),
        "correct_percent": 100 * share(counts["right"] + counts["rejected"], len(answers)),
        "wrong": counts["wrong"] + counts["accepted"],
        "missed": counts["missed"],
        "extraction_ms": 1000 * answers.extraction_s.mean(),
        "search_ms": 1000 * answers.search_s.mean(),
    }


def _identification(answers: pd.DataFrame) -> pd.DataFrame:
    """The main table: the percentage identified, or for unknown items rejected, with a column for each system."""
    table = by_condition(answers, _figures)
    wide = table.pivot_table("correct_percent", "condition", "system", sort=False)
    return wide.rename_axis(columns=None).reset_index()


def _similar_items(answers: pd.DataFrame, experiment: Experiment) -> pd.DataFrame:
    partners = {pair for like in experiment.similar_pairs if like.kind == "similar" for pair in (like[:2], like[1::-1])}
    answers = answers[answers.track.isin({track for track, _ in partners})]
    rows = []
    for (system, is_known), group in answers.groupby(["system", "is_known"], sort=False):
        correct = _figures(group)["correct_percent"]
        confused = sum(pair in partners for pair in zip(group.track, group.answer, strict=True))
        rows.append((system, "in the database" if is_known else "unknown", len(group), correct, confused))
    return pd.DataFrame(rows, columns=["system", "items_are", "items", "correct_percent", "taken_for_its_partner"])


def _similar_pairs(answers: pd.DataFrame, experiment: Experiment) -> pd.DataFrame:
    """A row for each system and each item of a pair whose partner is in the database."""
    known_ids, rows = {track.id for track in experiment.known}, []
    pairs = [pair for like in experiment.similar_pairs if like.kind == "similar" for pair in (like[:2], like[1::-1])]
    by_track = dict(list(answers.groupby(["system", "track"], sort=False)))
    for system in experiment.systems:
        for item, partner in pairs:
            if partner in known_ids and (own := by_track.get((system.name, item))) is not None:
                counts = len(own), _figures(own)["correct_percent"], int((own.answer == partner).sum())
                rows.append(
                    (system.name, item, partner, "in the database" if item in known_ids else "unknown", *counts)
                )
    columns = ["system", "item", "partner", "item_is", "items", "correct_percent", "taken_for_its_partner"]
    return pd.DataFrame(rows, columns=columns)


def _fingerprint_size(experiment: Experiment) -> pd.DataFrame:
    """The same items, whole and cut to at most half, which shows growth apart from an index's fixed part."""
    longest = sorted(experiment.known, key=lambda track: track.duration_s)[-_SIZED_ITEMS:]
    half = Condition("cut short", min(track.duration_s for track in longest) / 2)
    stage = ClipSettings(experiment.folder / "clips")
    clips = render_clips([Source(track, True, 0, 0) for track in longest], [half], stage, experiment.job)
    whole = sorted(clip.source.track for clip in clips)
    cut = sorted(Track(clip.source.track.id, clip.file.path, half.length_s, True) for clip in clips)
    minutes = [sum(track.duration_s for track in tracks) / 60 for tracks in (whole, cut)]
    rows = []
    for system in experiment.systems:
        if isinstance(system, InProcess) and system.system.name == embeddings.NAME:  # it has no vectors of cut items
            continue
        whole_kb, cut_kb = (experiment.index(system, tracks).index_bytes / 1000 for tracks in (whole, cut))
        verdict = (
            "constant" if whole_kb <= _CONSTANT_SIZE_RATIO * cut_kb else "variable, growing with the item's length"
        )
        growth_kb = (whole_kb - cut_kb) / (minutes[0] - minutes[1])
        rows.append(
            (system.name, whole_kb / len(whole), cut_kb / len(cut), growth_kb, verdict if whole_kb else "unknown")
        )
    return pd.DataFrame(rows, columns=["system", "kb_a_whole_item", "kb_a_cut_item", "kb_an_added_minute", "size_is"])


def _scaling(experiment: Experiment, clips: Sequence[Clip]) -> pd.DataFrame:
    """Nested databases of a quarter, a half and all of the tracks, asked for the same excerpts."""
    order: list[Track] = list(dict.fromkeys([*(clip.source.track for clip in clips), *experiment.known]))
    sizes = sorted({max(1, len(order) // part) for part in (4, 2, 1)})
    smallest = set(order[: sizes[0]])
    clips = [clip for clip in clips if clip.source.track in smallest]
    rows = []
    for system in experiment.systems:
        for size in sizes:
            tracks = sorted(order[:size])
            figures, built = _figures(experiment.ask(system, clips, known=tracks)), experiment.index(system, tracks)
            minutes = sum(track.duration_s for track in tracks) / 60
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


def _shortfalls(
    experiment: Experiment, unknown: Sequence[Clip], modified: Sequence[Clip], has_recordings: bool
) -> list[str]:
    known_ids, unknown_ids = {track.id for track in experiment.known}, {clip.source.track.id for clip in unknown}
    similar = [set(like[:2]) for like in experiment.similar_pairs if like.kind == "similar"]
    look_alikes = {name for pair in similar if pair & known_ids for name in pair & unknown_ids}
    counts = [
        (len(known_ids), 10_000, "references in the database"),
        (len(unknown_ids), RECOMMENDED_ITEMS, "different unknown items in experiment 2"),
        (len({clip.source.track.id for clip in modified}), RECOMMENDED_ITEMS, "different items in experiment 3"),
        (sum(pair <= known_ids for pair in similar), SIMILAR_KNOWN_PAIRS, "similar pairs in the database"),
        (len(look_alikes), SIMILAR_UNKNOWN_ITEMS, "similar items among the unknown"),
    ]
    shortfalls = [
        f"{count:,} {what}; at least {wanted:,} are recommended." for count, wanted, what in counts if count < wanted
    ]
    if len(look_alikes) > _MOST_LOOK_ALIKES_SHARE * len(unknown_ids):
        shortfalls.append(
            f"{len(look_alikes):,} of the {len(unknown_ids):,} unknown items are similar to a reference, where the "
            "recommendation asks for ten among 2,000 excerpts. So experiment 2 overstates false accepts, most for a "
            "system that found the pairs. A larger --unknown-share adds ordinary items."
        )
    if not has_recordings:
        shortfalls.append("Experiment 3i is simulated; the recommendation asks for a real loudspeaker and microphone.")
    return [*shortfalls, "Whether the music covers all styles and genres, as section 4 asks, was not checked."]
