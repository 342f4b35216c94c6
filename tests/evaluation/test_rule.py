"""afb's own score: against a scorer that counts moments one by one, and against those who would game it."""

import json

import numpy as np
import pandas as pd
import pytest
import soundfile
from hypothesis import given, settings
from hypothesis import strategies as st
from support import SIX_COLUMNS, refusal, rows_of, table
from support import afb as run

import afb
from afb.audio.effects.basic import Folders, RenderSettings
from afb.audio.effects.shaping import Glide
from afb.evaluation.pex import f1_score
from afb.evaluation.scores import Scores
from afb.evaluation.thresholds import curve
from afb.formats.annotations import Annotations
from afb.formats.matches import Matches
from afb.formats.spans import Details, Grade, Row, Times

QUERY_S = 60
SCORED = f"{SIX_COLUMNS},score"


def frame(*rows, columns=SCORED):
    cells = [row.split(",") for row in rows]
    return pd.DataFrame(cells, columns=columns.split(",")[: len(cells[0])])


def scored(annotations, matches):
    truth = Annotations("truth", annotations, Grade.BOTH_AXES, durations_s={"q": QUERY_S}, hours=QUERY_S / 3600)
    return Scores(truth, Matches("matches", matches, Grade.BOTH_AXES))


def figures(annotations, matches):
    total = scored(annotations, matches).total
    return np.array([total.recall, total.precision, f1_score(total.recall, total.precision)])


def counted_seconds(annotations, matches, step_s=0.02):
    """The found, right, annotated and named seconds, by looking at every moment."""

    def places(rows, moment_s):
        return [np.interp(moment_s, row.times_s.query, row.times_s.reference) for row in rows]

    totals = np.zeros(4)
    for moment_s in np.arange(step_s / 2, QUERY_S, step_s):
        for track in "ab":
            playing, naming = (
                [row for row in rows if row.reference_id == track and row.times_s[2] <= moment_s < row.times_s[3]]
                for rows in (annotations, matches)
            )
            best = [row for row in naming if row.score == max(other.score for other in naming)]
            true_places = places(playing, moment_s)
            is_placed = all(any(abs(one - true) <= 2 for true in true_places) for one in places(best, moment_s))
            totals += [bool(best) and is_placed, bool(playing and naming), bool(playing), bool(naming)]
    return totals * step_s


@st.composite
def rows(draw, tracks="ab", scores=(1, 2, 3)):
    """Their places differ by a few seconds, so that lines often cross the tolerance."""
    begin_s, length_s = draw(st.integers(0, 110)) / 2, draw(st.integers(1, 50)) / 2
    place_s, tempo = 50 + begin_s + draw(st.integers(-4, 4)) * 0.7, draw(st.sampled_from([0.7, 1, 1, 1.3]))
    times_s = Times(place_s, place_s + tempo * length_s, begin_s, begin_s + length_s)
    return Row("q", draw(st.sampled_from(tracks)), times_s, draw(st.sampled_from(scores)))


truths, answers = st.lists(rows(), min_size=1, max_size=3), st.lists(rows(), max_size=6)


@settings(max_examples=60)
@given(truths, answers)
def test_the_rule_equals_a_count_of_moments(annotations, matches):
    assert scored(annotations, matches).total == pytest.approx(counted_seconds(annotations, matches), abs=0.08)


@settings(max_examples=150)
@given(truths, answers, st.floats(0, 20), st.floats(0, 20), st.data())
def test_padding_an_exact_row_never_raises_a_score(annotations, others, before_s, after_s, data):
    # The row is exact if it has all of its track's playing.
    exact = data.draw(rows("c"))
    reference_begin_s, reference_end_s, begin_s, end_s = exact.times_s
    padded = Times(reference_begin_s - before_s, reference_end_s + after_s, max(0, begin_s - before_s), end_s + after_s)
    truth = [*annotations, exact]
    assert all(figures(truth, [*others, exact._replace(times_s=padded)]) <= figures(truth, [*others, exact]) + 1e-9)


@settings(max_examples=150)
@given(truths, answers, rows("c"))
def test_a_wrong_row_never_raises_a_score(annotations, matches, wrong):
    assert all(figures(annotations, [*matches, wrong]) <= figures(annotations, matches) + 1e-9)


@settings(max_examples=150)
@given(truths, st.lists(rows(), min_size=1, max_size=6), st.floats(-9, 9), st.sampled_from([0, 0.5]))
def test_another_guess_at_the_same_seconds_never_raises_a_score(annotations, matches, shift_s, weaker_by):
    first = matches[0]
    elsewhere = Times(*(time_s + shift_s for time_s in first.times_s.reference), *first.times_s.query)
    guess = first._replace(times_s=elsewhere, score=first.score - weaker_by)
    assert all(figures(annotations, [*matches, guess]) <= figures(annotations, matches) + 1e-9)


@settings(max_examples=100)
@given(truths, st.lists(rows(), min_size=1, max_size=8))
def test_each_point_of_a_curve_is_the_score_of_the_matches_that_are_left(annotations, matches):
    for point in curve(scored(annotations, matches)).itertuples():
        left = scored(annotations, [row for row in matches if row.score >= point.min_score])
        expected = 100 * left.total.recall, 100 * left.total.precision, left.false_alarm_count * 3600 / QUERY_S
        assert (point.pooled_recall, point.pooled_precision, point.false_alarms_an_hour) == pytest.approx(
            expected, abs=1e-4
        )


@settings(max_examples=10)
@given(truths, st.lists(rows(), min_size=1, max_size=4), st.lists(rows("abc"), min_size=1), st.sampled_from([2, 4, 6]))
def test_no_rival_changes_a_row(annotations, matches, rivals, rival_columns):
    def as_frame(own, column_count=6):
        names = ["reference_id", "query_id", "query_begin", "query_end", "reference_begin", "reference_end"]
        cells = [(row.reference_id, query, *row.times_s.query, *row.times_s.reference) for row in own for query in "qr"]
        return pd.DataFrame(cells, columns=names).iloc[:, :column_count]

    alone = afb.compare(as_frame(annotations), {"mine": as_frame(matches)})
    both = afb.compare(as_frame(annotations), {"rival": as_frame(rivals, rival_columns), "mine": as_frame(matches)})
    pd.testing.assert_series_equal(both.systems.loc["mine"], alone.systems.loc["mine"])


@pytest.mark.parametrize(
    ("matches", "recall", "at_any_place", "precision"),
    [
        (["a,q,130,250,0,120"], 0, 100, 100),
        (["a,q,102,222,0,120"], 100, 100, 100),
        (["a,q,100,101,0,1", "a,q,300,419,1,120"], 100 / 120, 100, 100),
        (["a,q,100,340,0,120"], 200 / 120, 100, 100),  # twice too fast, so it is 2 s off after 2 s
        (["a,q,100,220,0,120,5", "a,q,130,250,0,120,4"], 100, 100, 100),
        (["a,q,100,220,0,120,5", "a,q,130,250,0,120,5"], 0, 100, 100),
        (["a,q,100,250,0,150", "b,q,0,50,0,50"], 100, 100, 60),
    ],
)
def test_a_second_is_found_only_in_its_place(matches, recall, at_any_place, precision):
    row = afb.compare(frame("a,q,100,220,0,120"), {"s": frame(*matches)}).systems.loc["s"]
    expected = recall, at_any_place, precision
    assert (row.pooled_recall, row.recall_at_any_place, row.pooled_precision) == pytest.approx(expected)


def test_a_collar_forgives_edges_but_not_a_wrong_place():
    systems = {"late": frame("a,q,103,223,3,123"), "elsewhere": frame("a,q,130,250,0,120")}
    f1 = afb.compare(frame("a,q,100,220,0,120"), systems, collar_s=3).systems.pooled_f1
    assert f1.to_dict() == {"late": 100, "elsewhere": 0}


def test_seconds_past_the_end_of_a_query_are_cut_off(tmp_path):
    soundfile.write(tmp_path / "q.wav", np.zeros(3000, np.int16), 100)
    result = afb.compare(frame("a,q,5,25,0,20"), {"s": frame("a,q,5,105,0,100")}, queries=tmp_path / "q.wav")
    assert result.systems.pooled_precision["s"] == pytest.approx(100 * 20 / 30)


def test_a_system_with_fewer_times_is_marked_and_ranked_among_its_like(tmp_path):
    table(tmp_path / "annotations.csv", "a,q,100,220,0,120")
    table(tmp_path / "brief.csv", "a,q,100,102,0,2")
    table(tmp_path / "full.csv", "a,q,100,220,0,120")
    table(tmp_path / "unplaced.csv", "a,q,0,60", header="reference_id,query_id,query_begin,query_end")
    table(tmp_path / "untimed.csv", "a,q", header="reference_id,query_id")
    files = [tmp_path / f"{name}.csv" for name in ("untimed", "unplaced", "brief", "full")]
    result = afb.report(tmp_path / "annotations.csv", files, tmp_path / "r.html")
    expected = {"full": 100, "brief": pytest.approx(100 * 2 / 120), "unplaced": 50, "untimed": 100}
    assert list(result.systems.pooled_recall.items()) == list(expected.items())
    assert result.differences[["better", "worse"]].to_numpy().tolist() == [["full", "brief"]]
    printed = run("report", *files, cwd=tmp_path).stdout
    for text in (printed, (tmp_path / "report.html").read_text("utf-8")):
        assert "unplaced (at any place)" in text and "untimed (by tracks)" in text


def test_a_tags_recall_is_pooled_over_its_own_chunks(tmp_path):
    header = f"{SIX_COLUMNS},reverb,echo_delay"
    chunks = "a,q,0,10,0,10,1,", "a,q,50,60,20,30,,90", "b,q,0,30,40,70,1,", "c,q,0,40,80,120,1,"
    table(tmp_path / "annotations.csv", *chunks, header=header)
    table(tmp_path / "m.csv", "a,q,0,10,0,10", "b,q,0,30,40,70")
    run("report", "m.csv", "--markdown", "t.md", cwd=tmp_path)
    lines = [line.replace(" ", "") for line in (tmp_path / "t.md").read_text("utf-8").splitlines()]
    assert "|echo|1|0.0|" in lines and "|reverb|3|50.0|" in lines


def test_the_true_place_follows_a_glide():
    """A ramp is sent through the effect, so each sample that comes out tells its own place."""
    rate_hz, glide = 100, Glide(80, 120)
    ramp = np.repeat(np.arange(60 * rate_hz, dtype=np.float32)[:, None] / rate_hz, 2, axis=1)
    places_s = glide.process(ramp, RenderSettings(rate_hz, "ffmpeg", Folders()))[:, 0].tolist()
    end_s = len(places_s) / rate_hz
    truth = Row("q", "a", Times(0, 60, 0, end_s), details=Details(glide_percent=(80, 120)))

    def recall(error_s):
        pieces = [Times(places_s[100 * n] + error_s, places_s[100 * n + 100] + error_s, n, n + 1) for n in range(60)]
        return scored([truth], [Row("q", "a", times_s) for times_s in pieces]).total.recall

    assert [recall(error_s) for error_s in (-2.05, -1.95, 1.95, 2.05)] == pytest.approx([0, 1, 1, 0])
    assert scored([truth], [truth]).total.recall < 0.5  # the straight line between its ends


def test_a_generated_set_has_exact_times_and_a_bench_stores_exact_matches(small_set, tmp_path):

    manifest = json.loads((small_set / "annotations.manifest.json").read_text("utf-8"))
    exact = [
        f"{chunk['reference_id']},{query['query_id']},"
        + ",".join(
            f"{(chunk[f'{axis}_begin_sample'] + side * chunk[f'{axis}_samples']) / manifest['sample_rate_hz']:.5f}"
            for axis in ("reference", "query")
            for side in (0, 1)
        )
        for query in manifest["queries"]
        for chunk in query["chunks"]
    ]
    systems = {"exact": table(tmp_path / "exact.csv", *exact), "rounded": small_set / "annotations.csv"}
    for name, named in (("own", None), ("named", small_set / "annotations.csv")):
        made = afb.bench(small_set, systems | {"live": "shazam"}, tmp_path / name, annotations=named, audio=False)
        rows = made.comparison.systems
        assert rows.pooled_f1["exact"] == pytest.approx(100, abs=0.01) and rows.pooled_precision["rounded"] < 99
        assert rows.f1["exact"] == rows.f1["rounded"]  # Pex's rules round them alike
    assert any(float(row["query_end"]) % 1 for row in rows_of(tmp_path / "own/matches/live.csv"))
    again = afb.report(None, tmp_path / "own", tmp_path / "r.html", collar_s=0, audio=False).systems
    collared = afb.bench(small_set, {"live": "shazam"}, tmp_path / "collar", collar_s=0, audio=False).comparison.systems
    assert again.pooled_f1["live"] == collared.pooled_f1["live"]


TRUTH = "a,q,20,50,0,30", "b,q,70,100,30,60"


@pytest.mark.parametrize(
    ("annotations", "matches", "cause"),
    [
        (TRUTH, ("a,q,20000,50000,0,30000", "b,q,70000,100000,30000,60000"), "milliseconds"),
        (TRUTH, ("a,q,20000,22000,5000,9000",), "milliseconds"),
        (TRUTH, ("q,a,0,30,20,50", "q,b,30,60,70,100"), "look swapped"),
        (TRUTH, ("a,other,20,50,0,30",), "share no query"),
        (TRUTH, ("a,q,0,0,0,30",), "every time in the reference is 0"),
        (TRUTH, ("a,q,0,30,0,30", "b,q,0,30,30,60"), "m.csv: every row begins at 0"),
        (("a,q,0,30,0,30", "b,q,0,30,30,60"), TRUTH, "a.csv: every row begins at 0"),
    ],
)
def test_matches_that_mean_something_else_are_refused_unless_pex_is_followed(tmp_path, annotations, matches, cause):
    files = table(tmp_path / "a.csv", *annotations), table(tmp_path / "m.csv", *matches)
    for score in (afb.evaluate, lambda truth, found: afb.compare(truth, {"s": found})):
        with pytest.raises(afb.AfbError, match=cause):
            score(*files)
    assert "TOTAL" in run("evaluate", "-a", files[0], "-m", files[1], "--pex-exact").stdout


def test_a_program_that_prints_milliseconds_fails_and_the_others_are_scored(lab):
    table(lab / "answers.csv", "synthetic00,query0000,0,5000,0,5000")
    table(lab / "vendor.csv", "synthetic00.flac,query0000.flac,0,5,0,5")
    printed = run("bench", "set", "--system", "shell.toml", "--system", "vendor.csv", "-o", "out", cwd=lab, status=3)
    assert "shell failed" in printed.stdout and "milliseconds" in printed.stdout
    assert [(row["system"], float(row["pooled_f1"])) for row in rows_of(lab / "out/summary.csv")] == [("vendor", 100)]


def test_a_tracklist_needs_its_recording_to_end(tmp_path):
    (tmp_path / "q.txt").write_text("0:00 a\n1:00 b")
    table(tmp_path / "matches.csv", "a,q,0,60", "b,q,60,120", header="reference_id,query_id,query_begin,query_end")
    assert "Name the recordings with --queries" in refusal("report", "-a", "q.txt", "matches.csv", cwd=tmp_path)
