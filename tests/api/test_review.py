import base64
import contextlib
import json
import random
import re
import shutil
import socket
import subprocess
import time
from itertools import groupby, takewhile

import numpy as np
import pytest
from support import BROWSERS, afb, decoded, environment, needs_program, refusal, rows_of, table, write_wav

import afb as api
from afb.api.review import page_entry
from afb.datasets.loading import SetSource
from afb.datasets.matches import MatchFilter
from afb.datasets.results import Results, list_entries
from afb.evaluation.disputes import disputes
from afb.evaluation.scores import Scores
from afb.evaluation.seconds import place_s, straight_lines
from afb.formats.annotations import EXACT_COLUMNS, GLIDE_COLUMNS, Annotations, read_annotations
from afb.formats.matches import Matches
from afb.formats.spans import RANGE_COLUMNS, Details, Grade, Row, Times
from afb.runtime.workers import Job

FIREFOXES = ("firefox-esr", "firefox")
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


def answer(page, key):
    page.wait_for_selector("[data-answer]:enabled")
    page.keyboard.press(key)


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
            page.wait_for_function("() => player.duration > 3 && !player.paused")
        answer(page, key)
    assert sorted(heard) == [TITLE, "third"] and page.title() != "1"
    page.reload()
    assert page.inner_text("#status").startswith("Place 3 of 3. 2 answered") and page.inner_text("#track") == "fourth"
    answer(page, "u")
    assert ("fourth", 1, 8) in plays(saved(page, tmp_path / "unsure.csv"))
    answer(page, "n")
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
        answer(page, "y")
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
    answer(page, "y")
    *kept, new = rows_of(saved(page, tmp_path / "reviewed.csv"))
    filled = [{name: cell for name, cell in row.items() if cell} for row in (*kept, *rows_of(copy / "annotations.csv"))]
    assert filled[: len(kept)] == filled[len(kept) :]
    assert list(new.values())[:2] == gone.split(",")[:2]
    assert list(map(float, list(new.values())[2:6])) == pytest.approx(list(map(float, gone.split(",")[2:6])), abs=1.5)


@needs_program(*BROWSERS)
@pytest.mark.parametrize("has_third", [True, False])
def test_a_system_without_times_in_the_track_can_correct_a_sheet_that_has_them(station, tmp_path, page, has_third):
    cues = table(tmp_path / "cues.csv", "first,show,11,20,6,15", *["third,show,5,20,30,45"] * has_third)
    header = "reference_id,query_id,query_begin,query_end"
    vendor = table(tmp_path / "vendor.csv", "first,show,0,15", "third,show,30,45", header=header)
    sources = {"annotations": cues, "references": station / "tracks.csv", "audio": False}
    api.bench(station / "recordings", [str(vendor)], tmp_path / "results", **sources)
    review = api.review(tmp_path / "results", tmp_path / "review.html")
    page.goto(review.page_file.as_uri())
    for _ in range(review.place_count):
        answer(page, "y")
    corrected = saved(page, tmp_path / "reviewed.csv")
    assert plays(corrected) == [("first", 0, 15), ("third", 30, 45)]
    assert rows_of(corrected)[0].get("reference_begin") == ("5" if has_third else None)


@needs_program(*BROWSERS)
def test_a_review_keeps_the_recordings_tags_and_the_cues_outside_the_index(station, tmp_path, page):
    rows = "show,first,0:00,0:15,North,jazz", "show,third,0:30,0:45,North,rock", "hiss,=Fourth (Live),0:01,0:08,South,"
    cues = table(tmp_path / "cues.csv", *rows, header="Recording,Title,Start,End,Station,tag:genre")
    table(tmp_path / "cues.names.csv", "=Fourth (Live),none", header="title,track_id")
    bench(station, tmp_path / "results", cues)
    api.review(tmp_path / "results", tmp_path / "review.html")
    page.goto((tmp_path / "review.html").as_uri())
    answer(page, "y")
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
        Results.load(SetSource(truth), list_entries([one, two]), Job()).scored(MatchFilter()), Grade.QUERY_TIMES
    )
    assert [(one.reference_id, *one.times_s[2:], one.is_annotated) for one in found] == [
        ("d", 100, 105, False),
        ("d", 105, 110, False),
        ("d", 110, 115, False),
        ("e", 120, 121, False),
        ("b", 40, 60, True),
        ("c", 70, 90, True),
    ]


def test_only_a_bench_can_be_reviewed(tmp_path):
    assert "afb bench" in refusal("review", tmp_path)


def test_a_review_neither_plays_other_audio_than_the_bench_had_nor_replaces_its_log(station, tmp_path):
    station = shutil.copytree(station, tmp_path / "station")
    cues = table(tmp_path / "cues.csv", "first,0,15,show", header="Title,Start,End,Recording")
    review_results(station, tmp_path, cues, vendor=["third,show,30,45"])
    assert "also an input" in refusal("review", tmp_path / "results", "-o", cues, "--overwrite")
    (station / "recordings" / "show.wav").touch()
    assert api.review(tmp_path / "results", tmp_path / "review.html").place_count == 2
    write_wav(station / "recordings" / "show.wav", np.zeros(45 * RATE_HZ), RATE_HZ)
    assert "show.wav may have changed" in refusal("review", tmp_path / "results", "-o", tmp_path / "review.html")


def review_results(station, folder, cues, **systems):
    """Bench files of results against cues, and return the review's address."""
    header = "reference_id,query_id,query_begin,query_end"
    files = [table(folder / f"{name}.csv", *rows, header=header) for name, rows in systems.items()]
    sources = {"annotations": cues, "references": station / "tracks.csv", "audio": False, "threads": 1}
    api.bench(station / "recordings", files, folder / "results", **sources)
    return api.review(folder / "results", folder / "review.html", threads=1).page_file.as_uri()


@pytest.fixture(scope="module")
def gappy_review(made_once, station):
    """A list of starts lacks the second play, so its first cue is stretched. One system misses that cue."""

    def build(folder):
        folder.mkdir()
        cues = table(folder / "cues.csv", "show,first,0:00", "show,third,0:30", header="Recording,Title,Start")
        right = "first,show,0,15", "fourth,show,15,30", "third,show,30,45", "third,hiss,2,8"
        review_results(station, folder, cues, right=right, deaf=right[1:3])

    return (made_once("gappy-review", build) / "review.html").as_uri()


GAPPY_ANSWERS = "yyyn"  # the two plays that lack a cue, and the two halves of the stretched cue
GAPPY_TRUTH = [("first", 0, 15), ("fourth", 15, 30), ("third", 2, 8), ("third", 30, 45)]


@needs_program(*BROWSERS)
def test_answers_survive_a_double_click_a_change_of_mind_and_a_second_tab(gappy_review, tmp_path, page):
    page.goto(gappy_review)
    other = page.context.new_page()
    other.goto(gappy_review)
    page.dblclick("[data-answer='not there']")
    assert page.inner_text("#status") == "Place 2 of 4. 1 answered."
    other.click("#answers li:nth-child(3) a")
    for tab, key in zip((page, other, other), GAPPY_ANSWERS[1:], strict=True):
        answer(tab, key)
    page.wait_for_selector("#status:has-text('4 answered')")
    assert page.locator("#answers b").all_inner_texts() == ["Not there", "There", "There", "Not there"]
    saved(page, tmp_path / "wrong.csv")
    assert page.inner_text("#saved").startswith("Saved")
    page.click("#answers a")
    page.wait_for_selector("#playing:has-text('beginning')")
    answer(page, "y")
    assert "not in a file yet" in page.inner_text("#saved")
    corrected = saved(page, tmp_path / "reviewed.csv")
    assert plays(corrected) == GAPPY_TRUTH and {row["collar_s"] for row in rows_of(corrected)} == {"5"}


@needs_program(*BROWSERS)
def test_a_list_without_times_is_corrected_track_by_track(station, tmp_path, page):
    cues = table(tmp_path / "cues.csv", "first,show", "fourth,hiss", header="reference_id,query_id")
    page.goto(review_results(station, tmp_path, cues, vendor=["first,show,0,15", "third,show,30,45"]))
    for key in "yn":
        answer(page, key)
    rows = rows_of(saved(page, tmp_path / "reviewed.csv"))
    assert [row["query_id"] + ":" + row["reference_id"] for row in rows] == ["show:first", "show:third", "hiss:"]


def test_the_edges_of_a_long_stretch_are_heard_and_so_is_a_short_track(tmp_path):
    ramp = np.repeat(np.arange(60), RATE_HZ)  # each second has its own pitch
    write_wav(tmp_path / "recordings/show.wav", 0.3 * np.sin(np.cumsum(300 + 50 * ramp) * 2 * np.pi / RATE_HZ), RATE_HZ)
    write_wav(tmp_path / "jingle.wav", np.random.default_rng(0).normal(0, 0.1, 10 * RATE_HZ), RATE_HZ)
    table(tmp_path / "tracks.csv", f"jingle,{tmp_path / 'jingle.wav'}", header="track_id,track_file")
    review_results(tmp_path, tmp_path, None, vendor=["jingle,show,10,50"])
    text = (tmp_path / "review.html").read_text("utf-8")
    (place,) = json.loads(re.search(r'id="content">(.*?)</script>', text)[1])["places"]

    def samples(url):
        (tmp_path / "clip.mp3").write_bytes(base64.b64decode(url.split(",")[1]))
        return decoded(tmp_path / "clip.mp3", RATE_HZ)

    def seconds_heard(url):
        seconds = samples(url)[: 4 * RATE_HZ].reshape(4, RATE_HZ)
        return [round((np.abs(np.fft.rfft(second)).argmax() - 300) / 50) for second in seconds]

    in_query, (in_track,) = place["clips"]
    assert list(map(seconds_heard, in_query)) == [[10, 11, 12, 13], [28, 29, 30, 31], [46, 47, 48, 49]]
    assert len(samples(in_track)) / RATE_HZ == pytest.approx(10, abs=0.2)


STEP_S = 6.25  # longer than any edge that is forgiven, so that the truth can be had exactly
STEPS = 24


def as_rows(steps_by_track, grade, **details):
    """Return a row for each run of steps in which a track plays."""
    rows = []
    for track, steps in steps_by_track.items():
        begins, ends = sorted(steps - {n + 1 for n in steps}), sorted({n + 1 for n in steps} - steps)
        for begin_s, end_s in zip(np.multiply(begins, STEP_S), np.multiply(ends, STEP_S), strict=True):
            in_track = (begin_s + 7, end_s + 7) if grade == Grade.BOTH_AXES else (0, 0)
            rows.append(Row("q", track, Times(*map(float, (*in_track, begin_s, end_s))), details=Details(**details)))
    return rows


def spoiled(steps_by_track, draw):
    """Return the plays with stretches added and lost: misses, inventions, gaps, and edges that are early or late."""
    result = {}
    for track, steps in steps_by_track.items():
        for _ in range(draw.randrange(4)):
            first = draw.randrange(STEPS)
            stretch = set(range(first, min(STEPS, first + draw.randint(1, 10))))
            steps = steps | stretch if draw.random() < 0.5 else steps - stretch
        result[track] = steps
    return result


def as_sheet(cues, systems, grade):
    """Return what the page is given about these cues and the systems' rows."""
    annotations = Annotations("cues", cues, grade)
    scored = {str(n): Scores(annotations, Matches("", rows, grade)) for n, rows in enumerate(systems)}
    return {
        "places": [page_entry(dispute, grade) for dispute in disputes(scored, grade)],
        "rows": [
            dict(zip(RANGE_COLUMNS, cue.times_s, strict=True), reference_id=cue.reference_id, query_id="q")
            | {"collar_s": cue.details.collar_s}
            for cue in cues
        ],
        "columns": ["reference_id", "query_id", *RANGE_COLUMNS[0 if grade == Grade.BOTH_AXES else 2 :], "collar_s"],
        "queries": ["q"],
        "recordingCells": {"q": {"collar_s": 5 * (grade == Grade.QUERY_TIMES)}},
    }


def steps_in(begin_s, end_s):
    return set(range(round(begin_s / STEP_S), round(end_s / STEP_S)))


def oracle(place, truth):
    asked, playing = steps_in(*place["times"][2:]), truth[place["track"]]
    return "there" if asked <= playing else "unsure" if asked & playing else "not there"


@needs_program(*BROWSERS)
def test_true_answers_give_the_truth_where_a_system_was_right_and_spoil_nothing_elsewhere(gappy_review, tmp_path, page):
    draw, cases, jobs = random.Random(48), [], []
    for grade in [Grade.QUERY_TIMES, Grade.BOTH_AXES] * 100:
        truth = spoiled({track: set(range(8, 14)) for track in "abc"}, draw)
        cues, systems = spoiled(truth, draw), [spoiled(truth, draw) for _ in range(draw.randint(1, 3))]
        draw.choice(systems)["a"] = truth["a"]
        cue_rows = as_rows(cues, grade, collar_s=5 * (grade == Grade.QUERY_TIMES))
        sheet = as_sheet(cue_rows, [as_rows(system, grade) for system in systems], grade)
        cases.append((grade, truth, cues, systems))
        jobs.append([sheet, [oracle(place, truth) for place in sheet["places"]]])
    page.goto(gappy_review)
    texts = page.evaluate("(jobs) => JSON.parse(jobs).map((job) => corrected(...job))", json.dumps(jobs))
    assert {verdict for _, verdicts in jobs for verdict in verdicts} == {"there", "not there", "unsure"}
    for (grade, truth, cues, systems), text in zip(cases, texts, strict=True):
        (tmp_path / "reviewed.csv").write_text(text, "utf-8")
        reviewed = read_annotations(tmp_path / "reviewed.csv").rows
        for track, playing in truth.items():
            rows = [row for row in reviewed if row.reference_id == track]
            steps = [step for row in rows for step in steps_in(*row.times_s.query)]
            assert len(steps) == len(set(steps)) and set(steps) ^ playing <= cues[track] ^ playing
            if any(system[track] == playing for system in systems):
                true_rows = as_rows({track: playing}, grade, collar_s=5 * (grade == Grade.QUERY_TIMES))
                for system in systems:
                    matches = Matches("", as_rows({track: system[track]}, grade), grade)
                    got, true = (Scores(Annotations("", sheet, grade), matches) for sheet in (rows, true_rows))
                    assert got.total == pytest.approx(true.total) and got.false_alarm_count == true.false_alarm_count
                    assert sorted(play[1:4] for play in got.plays) == sorted(play[1:4] for play in true.plays)


@needs_program(*BROWSERS)
def test_a_glide_that_is_cut_or_extended_keeps_its_way_through_the_track(station, tmp_path, page):
    header = ",".join(["reference_id", "query_id", *RANGE_COLUMNS, *EXACT_COLUMNS, *GLIDE_COLUMNS])
    cues = table(tmp_path / "cues.csv", "first,show,0,25,0,31,0,24.5,0.25,30.5,60,120", header=header)
    (glide,) = read_annotations(cues).rows
    lines = list(straight_lines(glide._replace(times_s=Times(0, 24.5, 0.25, 30.5))))
    matches = table(tmp_path / "vendor.csv", "first,show,0,6,0,10", "first,show,12.5,32.3,20,37")
    sources = {"annotations": cues, "references": station / "tracks.csv", "audio": False, "threads": 1}
    api.bench(station / "recordings", [matches], tmp_path / "results", **sources)
    page.goto(api.review(tmp_path / "results", tmp_path / "review.html", threads=1).page_file.as_uri())
    for key in "yn":
        answer(page, key)
    rows = read_annotations(saved(page, tmp_path / "reviewed.csv")).rows
    for row in rows:
        for time_s in row.times_s.query:
            line = next((line for line in lines if time_s <= line.query_end_s), lines[-1])
            assert place_s(row.times_s, time_s) == pytest.approx(place_s(line, time_s), abs=1e-4)
    by_play = [[row.times_s for row in play] for _, play in groupby(rows, lambda row: row.details.play_id)]
    assert [(play[0].query_begin_s, play[-1].query_end_s) for play in by_play] == [(0.25, 10), (20, 37)]
    for row in rows_of(tmp_path / "reviewed.csv"):
        assert not any(row[column] for column in GLIDE_COLUMNS)
        assert not row["reference_id"] or [row[name] for name in EXACT_COLUMNS] == [row[name] for name in RANGE_COLUMNS]


@pytest.fixture
def firefox(tmp_path):
    """Return a function that sends a command to Firefox by Marionette. Playwright drives only its own build."""
    profile = tmp_path / "profile"
    profile.mkdir()
    preferences = {
        "marionette.port": 0,
        "network.dns.disabled": True,  # so that it contacts nobody
        "network.proxy.type": 0,
        "browser.download.folderList": 2,
        "browser.download.dir": str(tmp_path),
    }
    lines = (f"user_pref({json.dumps(name)}, {json.dumps(value)});" for name, value in preferences.items())
    (profile / "user.js").write_text("\n".join(lines), "utf-8")
    program = next(filter(None, map(shutil.which, FIREFOXES)))
    command = [program, "--headless", "--marionette", "--no-remote", "--profile", profile]
    with contextlib.ExitStack() as stack:
        process = stack.enter_context(subprocess.Popen(command, env=environment({"HOME": str(tmp_path)})))
        stack.callback(process.terminate)
        port = int(once_written(profile / "MarionetteActivePort").read_text("utf-8"))
        connection = stack.enter_context(socket.create_connection(("127.0.0.1", port), timeout=60))
        stream = stack.enter_context(connection.makefile("rb"))

        def receive():
            length = b"".join(takewhile(bytes.isdigit, iter(lambda: stream.read(1), b"")))
            return json.loads(stream.read(int(length)))

        def send(name, **parameters):
            message = json.dumps([0, 0, f"WebDriver:{name}", parameters]).encode()
            connection.sendall(b"%d:%b" % (len(message), message))
            *_, error, result = receive()
            assert not error
            return result.get("value")

        receive()  # its greeting
        send("NewSession")
        yield send


def once_written(path):
    for _ in range(1200):
        if path.is_file() and path.stat().st_size:
            return path
        time.sleep(0.05)
    pytest.fail(f"Firefox did not write {path.name}")


@needs_program(*FIREFOXES)
def test_the_page_works_as_a_file_in_firefox(gappy_review, tmp_path, firefox):
    def press(key):
        strokes = [{"type": stroke, "value": key} for stroke in ("keyDown", "keyUp")]
        firefox("PerformActions", actions=[{"type": "key", "id": "keyboard", "actions": strokes}])

    def outcome(script):
        return firefox("ExecuteAsyncScript", script=f"const done = arguments[0]; {script}", args=[])

    firefox("Navigate", url=gappy_review)
    # Without a sound card, Firefox reads a clip but does not play it.
    clip = "new Audio(JSON.parse(document.getElementById('content').textContent).places[0].clips[0][0])"
    length_s = outcome(f"const clip = {clip}; clip.onloadedmetadata = clip.onerror = () => done(clip.duration);")
    assert length_s == pytest.approx(4, abs=0.3)
    for key in GAPPY_ANSWERS:
        outcome("setInterval(() => document.querySelector('[data-answer]:enabled') && done(), 20);")
        press(key)
    firefox("Refresh")
    press("s")
    assert plays(once_written(tmp_path / "reviewed.csv")) == GAPPY_TRUTH
