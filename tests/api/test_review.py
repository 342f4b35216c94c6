import shutil

import numpy as np
import pytest
from support import BROWSERS, afb, decoded, needs_program, refusal, rows_of, table, write_wav

import afb as api
from afb.datasets.loading import SetSource
from afb.datasets.matches import MatchFilter
from afb.datasets.results import Results, entries_of
from afb.evaluation.disputes import disputes
from afb.formats.spans import Grade
from afb.runtime.workers import Job

RATE_HZ = 16000
TITLE = "</script><img src=x onerror=document.title=1>"
NAME = 'a, "b" & <i>'


@pytest.fixture(scope="module")
def station(made_once, music):
    """Three tracks play for 15 s each in one recording, and nothing in another."""

    def build(folder):
        files = sorted(music.iterdir())[:4]
        show = np.concatenate([decoded(file, RATE_HZ)[5 * RATE_HZ : 20 * RATE_HZ] for file in files[:3]])
        write_wav(folder / "recordings" / "show.wav", show, RATE_HZ)
        write_wav(folder / "recordings" / "hiss.wav", np.random.default_rng(0).normal(0, 0.01, 9 * RATE_HZ), RATE_HZ)
        ids = ("first", '"a, ""b"" & <i>"', "third", "fourth")
        rows = (
            f"{name},{file},{TITLE if n == 1 else ''}" for n, (name, file) in enumerate(zip(ids, files, strict=True))
        )
        table(folder / "tracks.csv", *rows, header="track_id,track_file,title")

    return made_once("station", build)


def bench(station, output_dir, annotations=None):
    sources = {"annotations": annotations, "references": station / "tracks.csv", "audio": False}
    return api.bench(station / "recordings", ["triad", "shazam"], output_dir, **sources)


def saved(page, path):
    with page.expect_download() as download:
        page.keyboard.press("s")
    download.value.save_as(path)
    return path


def plays(path):
    rows = (row for row in rows_of(path) if row["reference_id"])
    return sorted((row["reference_id"], float(row["query_begin"]), float(row["query_end"])) for row in rows)


def near(name, begin_s, end_s):
    return name, pytest.approx(begin_s, abs=1.5), pytest.approx(end_s, abs=1.5)


@needs_program(*BROWSERS)
def test_a_cue_sheet_is_corrected_by_ear_and_scored_again(station, tmp_path, page):
    rows = "show,first,0:00,0:15", "show,third,0:30,0:37", "hiss,fourth,0:01,0:08"
    cues = table(tmp_path / "cues.csv", *rows, header="Recording,Title,Start,End")
    assert bench(station, tmp_path / "results", cues).comparison.systems.f1["triad"] < 70
    assert "3 places" in afb("review", tmp_path / "results", "-o", tmp_path / "review.html").stdout
    assert not any(name in (tmp_path / "review.html").read_text("utf-8") for name in ("triad", "shazam"))
    errors = []
    page.on("pageerror", lambda error: errors.append(error))
    page.goto((tmp_path / "review.html").as_uri())
    heard = []
    for key in "yy":
        heard.append(page.inner_text("#track"))
        for side in "qr":
            page.keyboard.press(side)
            page.wait_for_function("() => player.duration > 5 && !player.paused")
        page.keyboard.press(key)
    assert sorted(heard) == [TITLE, "third"] and page.title() != "1"
    page.reload()
    assert page.inner_text("#status").startswith("Place 3 of 3. 2 answered") and page.inner_text("#track") == "fourth"
    page.keyboard.press("u")
    assert ("fourth", 1, 8) in plays(saved(page, tmp_path / "unsure.csv"))
    page.keyboard.press("n")
    corrected = saved(page, tmp_path / "reviewed.csv")
    assert plays(corrected) == [near(NAME, 15, 30), ("first", 0, 15), near("third", 30, 45)] and not errors
    again = bench(station, tmp_path / "results", corrected)
    assert again.comparison.systems.f1["triad"] > 95
    assert "1 of the 3 annotations were proposed by a system" in again.report_file.read_text("utf-8")


@needs_program(*BROWSERS)
def test_recordings_without_annotations_get_some_and_the_report_says_what_they_are_worth(station, tmp_path, page):
    assert "these are not scores" in bench(station, tmp_path / "results").report_file.read_text("utf-8")
    assert api.review(tmp_path / "results", tmp_path / "review.html").place_count == 3
    page.goto((tmp_path / "review.html").as_uri())
    for _ in range(3):
        page.keyboard.press("y")
    corrected = saved(page, tmp_path / "reviewed.csv")
    assert plays(corrected) == [near(NAME, 15, 30), near("first", 0, 15), near("third", 30, 45)]
    report = bench(station, tmp_path / "results", corrected).report_file.read_text("utf-8")
    assert "recall counts only what some system found" in report and "these are not scores" not in report


@needs_program(*BROWSERS)
def test_pexs_annotations_keep_their_columns_and_get_both_axes(small_set, tmp_path, page):
    copy = shutil.copytree(small_set, tmp_path / "set", ignore=shutil.ignore_patterns("*.json"))
    header, gone, *rest = (copy / "annotations.csv").read_text("utf-8").splitlines()
    table(copy / "annotations.csv", *rest, header=header)
    api.bench(copy, ["triad"], tmp_path / "results", audio=False)
    assert api.review(tmp_path / "results", tmp_path / "review.html", max_places=1).place_count == 1
    page.goto((tmp_path / "review.html").as_uri())
    page.keyboard.press("y")
    *kept, new = rows_of(saved(page, tmp_path / "reviewed.csv"))
    filled = [{name: cell for name, cell in row.items() if cell} for row in (*kept, *rows_of(copy / "annotations.csv"))]
    assert filled[: len(kept)] == filled[len(kept) :]
    assert list(new.values())[:2] == gone.split(",")[:2]
    assert list(map(float, list(new.values())[2:6])) == pytest.approx(list(map(float, gone.split(",")[2:6])), abs=1.5)


@needs_program(*BROWSERS)
def test_a_review_keeps_the_recordings_tags_and_the_cues_outside_the_index(station, tmp_path, page):
    rows = "show,first,0:00,0:15,North,jazz", "show,third,0:30,0:45,North,rock", "hiss,=Fourth (Live),0:01,0:08,South,"
    cues = table(tmp_path / "cues.csv", *rows, header="Recording,Title,Start,End,Station,tag:genre")
    table(tmp_path / "cues.names.csv", "=Fourth (Live),none", header="title,track_id")
    bench(station, tmp_path / "results", cues)
    api.review(tmp_path / "results", tmp_path / "review.html")
    page.goto((tmp_path / "review.html").as_uri())
    page.keyboard.press("y")
    bench(station, tmp_path / "results", saved(page, tmp_path / "reviewed.csv"))
    (new,) = [row for row in rows_of(tmp_path / "results/annotations.csv") if row["found_by_review"]]
    assert (new["reference_id"], new["tag:station"], new["tag:genre"]) == (NAME, "North", "")
    (outside,) = rows_of(tmp_path / "results/outside_index.csv")
    assert [outside[name] for name in ("reference_id", "query_end", "tag:station")] == ["'=Fourth (Live)", "8", "South"]


def test_the_likeliest_mistakes_come_first_and_edges_are_not_asked_about(tmp_path):
    header = "reference_id,query_id,query_begin,query_end"
    truth = table(tmp_path / "truth.csv", "a,q,0,30", "b,q,40,60", "c,q,70,90", header=header)
    one = table(tmp_path / "one.csv", "a,q,0,32", "c,q,70,90", "d,q,100,110", "e,q,120,121", header=header)
    two = table(tmp_path / "two.csv", "a,q,2,30", "d,q,105,115", header=header)
    found = disputes(
        Results.load(SetSource(truth), entries_of([one, two]), Job()).scored(MatchFilter()), Grade.QUERY_TIMES
    )
    assert [(one.reference_id, *one.times_s[2:], one.is_annotated) for one in found] == [
        ("d", 100, 115, False),
        ("e", 120, 121, False),
        ("b", 40, 60, True),
        ("c", 70, 90, True),
    ]


def test_only_a_bench_can_be_reviewed(tmp_path):
    assert "afb bench" in refusal("review", tmp_path)
