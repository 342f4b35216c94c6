"""The plans follow the stated distributions. No audio is involved."""

import math
from collections import Counter
from functools import cache
from pathlib import Path
from statistics import mean, pstdev

import pytest

from afb.corpus.tracks import Track
from afb.generation.difficulty import load_difficulty
from afb.generation.plan import QueryPlan
from afb.generation.planning import Planner, chunk_counts

RATE_HZ = 44100
CHUNKS = 9000
TRACKS = {f"t{n}": Track(f"t{n}", Path(), 200 if n > 4 else (10, 13, 29.9, 30, 41)[n], True) for n in range(60)}


@cache
def plans(difficulty):
    planner = Planner(5, load_difficulty(difficulty), RATE_HZ, list(TRACKS.values()))
    return [planner.plan(*order, lambda *_: True) for order in enumerate(chunk_counts(5, CHUNKS, len(TRACKS)))]


def rows(difficulty):
    return [row for plan in plans(difficulty) for row in plan.annotations(RATE_HZ)]


def kinds(row):
    shift = {(True, True): "speed", (True, False): "tempo", (False, True): "pitch"}
    found = [shift.get((row["tempo"] != 100, bool(row.get("pitch"))))]
    return [kind for kind in found if kind] + [k for k in ("high_pass", "low_pass", "echo_delay", "reverb") if k in row]


@pytest.mark.parametrize(
    ("difficulty", "more", "sigma", "snrs", "joins"),
    [
        ("easy", [], 0.04, {10, 15}, {"concat"}),
        ("medium", ["echo_delay"], 0.12, {5, 10, 15}, {"concat", "fade", "overlap"}),
        ("hard", ["echo_delay", "reverb"], 0.25, {0, 5, 10, 15}, {"concat", "fade", "overlap"}),
    ],
)
def test_difficulties_draw_what_they_state(difficulty, more, sigma, snrs, joins):
    drawn = rows(difficulty)
    assert len(drawn) == CHUNKS and max(len(kinds(row)) for row in drawn) == 1
    shares = {kind: count / CHUNKS for kind, count in Counter(k for row in drawn for k in kinds(row)).items()}
    assert shares == pytest.approx(
        dict.fromkeys(["speed", "tempo", "pitch", "high_pass", "low_pass", *more], 1 / 15), abs=0.013
    )
    factors = [2 ** (row["pitch"] / 1200) for row in drawn if kinds(row) == ["pitch"]]
    assert pstdev(f - 1 if f >= 1 else 1 - 1 / f for f in factors) == pytest.approx(sigma, rel=0.1)
    noises = {kind: count / CHUNKS for kind, count in Counter(row.get("noise_type") for row in drawn).items()}
    assert noises == pytest.approx({None: 0.5, "sample": 0.3, "continuous": 0.1, "pulsating": 0.1}, abs=0.02)
    assert {row["noise_snr"] for row in drawn if "noise_snr" in row} == snrs
    assert {row["merge_next"] for row in drawn if "merge_next" in row} == joins


def test_settings_come_in_the_stated_steps():
    def values(column):
        return {row[column] for row in rows("hard") if column in row}

    assert values("high_pass") == {100, 200, 300, 400}
    assert values("low_pass") == set(range(3000, 10001, 1000))
    assert values("echo_delay") == set(range(10, 501, 10)) and values("echo_decay") == {0.3, 0.4, 0.5, 0.6}


def test_chunks_keep_their_margins_lengths_and_joins():
    lengths_s = []
    for plan in plans("hard"):
        assert len({chunk.reference_id for chunk in plan.chunks}) == len(plan.chunks) >= 3
        for chunk, following in plan.with_successors():
            duration_s = TRACKS[chunk.reference_id].duration_s
            margin_s = (6 if duration_s >= 30 else 2) - 1e-4
            begin_s, length_s = chunk.reference_begin_sample / RATE_HZ, chunk.reference_samples / RATE_HZ
            assert margin_s <= begin_s <= duration_s - margin_s - length_s and 4.5 <= length_s <= 30.5
            lengths_s += [length_s] * (duration_s == 200)
            if following and following.join != "concat":
                assert following.join_samples / RATE_HZ <= 5
                assert following.join_samples <= min(chunk.query_samples, following.query_samples) - RATE_HZ / 2
    assert mean(lengths_s) == pytest.approx(2 / 3 * (30.5**3 - 4.5**3) / (30.5**2 - 4.5**2), abs=0.3)
    assert CHUNKS / len(plans("hard")) == pytest.approx(3 + 1 / (math.exp(0.5) - 1), abs=0.15)


@pytest.mark.parametrize("tracks", [3, 4, 50])
def test_the_number_of_chunks_is_exact(tracks):
    for total in range(1, 40):
        counts = chunk_counts(total, total, tracks)
        assert sum(counts) == total and max(counts) <= tracks


def test_a_plan_survives_its_record():
    assert [QueryPlan.from_record(plan.to_record()) for plan in plans("hard")[:100]] == plans("hard")[:100]
