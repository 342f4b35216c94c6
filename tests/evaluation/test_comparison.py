"""How systems, and the answers to one clip, are ranked."""

import pandas as pd
import pytest
from workspaces import SCORED

import afb
from afb.evaluation.mistakes import ranked_tracks


def frame(*rows):
    return pd.DataFrame([row.split(",") for row in rows], columns=SCORED.split(",")[: rows[0].count(",") + 1])


def test_the_ranking_is_by_pooled_f1_and_pexs_columns_keep_their_meaning():
    truth = [f"r{n},q{n},0,30,0,30" for n in range(12)]
    slips = [f"x,q{n},0,1,30,31" for n in range(12)]
    found = {"lengthy": frame(*truth, "x,q0,0,360,30,390"), "brief": frame(*truth, *slips)}
    comparison = afb.compare(frame(*truth), found)
    assert comparison.systems.pooled_f1.to_dict() == pytest.approx({"brief": 100 * 60 / 61, "lengthy": 200 / 3})
    assert list(comparison.systems.f1.items()) == [("brief", 50), ("lengthy", pytest.approx(1200 / 13))]
    assert comparison.differences.better.tolist() == ["brief"]


def test_the_right_track_loses_a_tie_in_any_order():
    answers = [("a", 5), ("right", 5), ("z", 5), ("b", 7), ("right", 1)]
    assert ranked_tracks(answers, "right") == ranked_tracks(answers[::-1], "right") == ["b", "a", "z", "right"]
