"""The test of the neural fingerprinting papers: short clips under noise, through a room and a microphone."""

import math
from collections.abc import Sequence
from itertools import product

import pandas as pd

from afb.audio.effects.shaping import Crop
from afb.evaluation.statistics import share_with_interval
from afb.generation.drawing import RandomStream, draw_sources
from afb.protocols.cutting import PHONE, AnyNoise, AnyPhone, AnyRoom, Clip, Condition, Draw
from afb.protocols.experiment import Experiment, Tables

LENGTHS_S = (1, 2, 3, 5, 10)
SNRS_DB = (0, 5, 10)
TOLERANCES_S = {"near": 0.5, "exact": 0.25}
ALL_SNRS = "all"
_RATE_HZ = 16000
_LEAD_S = 1  # the room is already ringing when a clip begins
_LEAST_EXCERPTS, _MOST_EXCERPTS = 100, 1000


def _conditions(experiment: Experiment) -> dict[Condition, tuple[int, int | str]]:
    """Each with its length and its ratio."""
    conditions: dict[Condition, tuple[int, int | str]] = {}
    ratios: Sequence[int | str] = [PHONE] if experiment.snr_by == PHONE else SNRS_DB
    for length_s, snr_db in product(LENGTHS_S, ratios):
        way: tuple[Draw, ...]
        if isinstance(snr_db, str):
            name, way = f"{length_s} s, {PHONE}", (AnyPhone(),)
        else:
            name, way = f"{length_s} s, {snr_db} dB", (AnyNoise(snr_db, experiment.snr_by == "rms"), AnyRoom())
        effects, excerpt_s = (Crop(_LEAD_S + length_s), *way, Crop(length_s, _LEAD_S)), _LEAD_S + max(LENGTHS_S)
        conditions[Condition(name, excerpt_s, effects, lead_s=_LEAD_S, is_exact=True)] = length_s, snr_db
    return conditions


def clips_of(experiment: Experiment) -> list[Clip]:
    count = experiment.num_queries or max(_LEAST_EXCERPTS, min(_MOST_EXCERPTS, len(experiment.known)))
    random, experiment.rate_hz = RandomStream(experiment.seed, "clips"), _RATE_HZ
    sources = draw_sources(experiment.known, count, True, random) + draw_sources(
        experiment.unknown, -(-count // 2), False, random
    )
    return experiment.render(sources, list(_conditions(experiment)))


def run(experiment: Experiment, clips: list[Clip]) -> Tables:
    answers, ranked = experiment.ask_all(clips), experiment.ask_all(clips, ranked=True)
    ranked = ranked[ranked.is_known]
    answers = pd.concat([ranked.assign(asked="top-1"), answers.assign(asked="at its threshold")], ignore_index=True)
    settings = pd.DataFrame(
        [(c.name, *own) for c, own in _conditions(experiment).items()], columns=["condition", "length_s", "snr_db"]
    )
    answers, rows = answers.merge(settings, "left", "condition"), []
    for system, own in answers.groupby("system", sort=False):
        for length_s, group in own.groupby("length_s"):
            for snr_db, part in [*group.groupby("snr_db"), (ALL_SNRS, group)]:
                figures = _figures(part, bool(own.has_fractions.any() or (own.answer == "").all()))
                rows.append({"system": system, "length_s": length_s, "snr_db": str(snr_db), **figures})
    return {"hit_rates": pd.DataFrame(rows), "answers": answers}


def _figures(answers: pd.DataFrame, can_place: bool) -> dict[str, float]:
    """A system that gives no times, or only whole seconds, has no near and exact hits to count."""
    ranked, accepted = answers[answers.asked == "top-1"], answers[answers.asked != "top-1"]
    known, unknown = accepted[accepted.is_known], accepted[~accepted.is_known]
    hits = {
        "track": ranked["rank"] == 1,
        **{kind: ranked.start_error_s.abs() <= limit_s + 1e-6 for kind, limit_s in TOLERANCES_S.items()},
        "found": known["rank"] == 1,
        "unknown_answered": unknown.answer != "",
    }
    figures: dict[str, float] = {"clips": len(known), "unknown_clips": len(unknown)}
    for kind, is_hit in hits.items():
        # An excerpt's clips at several ratios share their fate, so they count as one draw.
        ends = share_with_interval(is_hit.mean(), len(is_hit) / answers.snr_db.nunique())
        ends = ends if can_place or kind not in TOLERANCES_S else (math.nan,) * 3
        figures |= dict(zip((kind, f"{kind}_low", f"{kind}_high"), ends, strict=True))
    return figures
