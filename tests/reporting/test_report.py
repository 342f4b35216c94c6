"""The report, in a real browser."""

import json
import re
from itertools import pairwise

import pandas as pd
import pytest
from support import BROWSERS, ROOT, SIX_COLUMNS, afb, needs_program, rows_of, table

import afb as library
from afb.evaluation.scores import Scores
from afb.formats.annotations import read_annotations
from afb.formats.matches import read_matches
from afb.formats.tags import explain_tag
from afb.protocols import stress
from afb.protocols.page import write_protocol_page
from afb.reporting.charts import Chart
from afb.reporting.comparison_charts import recall_charts
from afb.reporting.failures import Audio, list_failures
from afb.reporting.tables import TextTable

pytestmark = pytest.mark.usefixtures("real_charts")

MARKUP = "<img src=x onerror=document.title=1>&_$"


@needs_program(*BROWSERS)
def test_the_report_ranks_plays_exports_and_fits_a_phone(data_set, tmp_path, page):
    truth = [",".join(list(row.values())[:6]) + ",9" for row in rows_of(data_set / "annotations.csv")]
    table(tmp_path / "perfect.csv", *truth, header=f"{SIX_COLUMNS},score")
    table(tmp_path / "half <b>.csv", *truth[::2], f"{MARKUP},query0000,0,99,0,99,1", header=f"{SIX_COLUMNS},score")
    manifest = json.loads((data_set / "annotations.manifest.json").read_text("utf-8"))
    samples = [chunk["query_samples"] for query in manifest["queries"] for chunk in query["chunks"]]
    found_share = sum(samples[::2]) / sum(samples)
    afb("report", "-a", data_set / "annotations.csv", "half <b>.csv", "perfect.csv", "--latex", "t.tex", cwd=tmp_path)
    requests, errors = [], []
    page.on("request", lambda request: requests.append(request.url))
    page.on("pageerror", errors.append)
    page.goto((tmp_path / "report.html").as_uri())

    assert page.locator("#ranking b").all_inner_texts() == ["perfect", "half <b>"]
    assert (
        page.locator("#ranking tbody tr").nth(1).locator("td").first.inner_text().startswith(f"{100 * found_share:.1f}")
    )
    assert (
        page.get_by_role("region", name="Pex's figures").locator("td").nth(5).inner_text().startswith("46.2")
    )  # 6 of 13
    box = page.locator("#ranking").bounding_box()
    assert box["y"] + box["height"] < 700
    assert page.evaluate("[...document.images].map(image => image.naturalWidth > 0)") == [True] * 3

    page.evaluate("document.querySelectorAll('details').forEach(details => details.open = true)")
    assert page.evaluate("document.documentElement.scrollWidth") <= 375
    assert f"{MARKUP} in query0000" in page.locator("article h3").all_inner_texts()  # it is still text
    page.get_by_role("button", name="in the reference").first.click()
    page.wait_for_function("() => document.getElementById('player').currentTime > 0")
    assert any(keys.startswith(f"1{MARKUP}") for keys in page.locator(".keys").all_inner_texts())
    assert "too small for any difference" in page.locator(".remark").last.inner_text()
    assert "| half \\<b\\> |" in page.locator("textarea").first.input_value()
    assert r"half \textless{}b\textgreater{}" in (tmp_path / "t.tex").read_text("utf-8")
    assert [url for url in requests if not url.startswith("data:")] == [page.url] and not errors


@needs_program(*BROWSERS)
def test_a_stored_stress_result_shows_its_first_system_on_a_phone(tmp_path, page):
    record = json.loads((ROOT / "tests/fixtures/0.2.0/stress/results.json").read_text("utf-8"))
    tables = {name: pd.DataFrame(rows) for name, rows in record["tables"].items()}
    tables["curves"] = tables.pop("intervals")
    tables["breaking_points"] = tables["breaking_points"].astype({"under_90": float, "under_50": float})
    record["factors"] = dict.fromkeys(record["factors"], "a label as long as the bandwidth's upper limit, Hz")
    write_protocol_page(tmp_path, stress.page(record, tables), record)
    page.goto((tmp_path / "report.html").as_uri())
    box = page.locator("thead th").nth(2).bounding_box()
    assert box["x"] + box["width"] <= 375


def test_charts_use_only_unshifted_chunks_and_enough_of_them(tmp_path):
    settings = [(100, 5)] * 6 + [(100, 10)] * 5 + [(120, 5)] * 5 + [(100, 0)] * 4
    rows = [f"r{n},q{n},0,10,0,10,{tempo},{snr_db}" for n, (tempo, snr_db) in enumerate(settings)]
    table(tmp_path / "annotations.csv", *rows, header=f"{SIX_COLUMNS},tempo,noise_snr")
    table(tmp_path / "m.csv", *(f"r{n},q{n},0,10,0,10" for n in range(3, 11)))
    afb("report", "m.csv", "--markdown", "t.md", cwd=tmp_path)
    points = rows_of(tmp_path / "report-charts/recall-against-noise.csv")
    assert [(row["noise"], row["chunks"], float(row["recall"])) for row in points] == [("5", "6", 50), ("10", "5", 100)]
    assert (tmp_path / "report-charts/recall-against-noise.pdf").read_bytes().startswith(b"%PDF")
    assert re.findall(r"noise:(\d+)dB", (tmp_path / "t.md").read_text("utf-8")) == ["0", "5", "10"]


def heard(scores):
    failures = list_failures({"system": scores}, Audio({"q": "query"}, {"r": "reference"}, True))
    return [(spot.file, spot.begin_s, spot.length_s) for spot in failures.spots]


def test_a_failure_plays_the_seconds_that_were_lost(tmp_path):
    truth = read_annotations(table(tmp_path / "a.csv", "r,q,100,160,20,50,200", header=f"{SIX_COLUMNS},tempo"))
    scores = Scores(truth, read_matches(table(tmp_path / "m.csv", "r,q,100,150,20,45")))
    assert heard(scores) == [("query", 45, 5), ("reference", 150, 8)]


def test_both_places_of_a_wrong_place_can_be_heard(tmp_path):
    truth = read_annotations(table(tmp_path / "a.csv", "r,q,100,120,20,40"))
    scores = Scores(truth, read_matches(table(tmp_path / "m.csv", "r,q,10,30,20,40")))
    assert heard(scores) == [("query", 26, 8), ("reference", 106, 8), ("reference", 16, 8)]


def test_a_few_shifted_chunks_are_charted_before_what_separates_the_systems(tmp_path):
    settings = [(100, 0, "")] * 10 + [(100, 0, 0)] * 10 + [(80, 0, ""), (120, 0, ""), (100, 300, ""), (100, -50, "")]
    rows = [f"r{n},q{n},0,{10 + n % 2 * 30},0,{10 + n % 2 * 30}" for n in range(len(settings))]
    cells = [",".join(map(str, (row, *setting))) for row, setting in zip(rows, settings, strict=True)]
    truth = read_annotations(table(tmp_path / "a.csv", *cells, header=f"{SIX_COLUMNS},tempo,pitch,noise_snr"))
    found = {"all": rows, "frail": rows[:10]}
    scored = {name: Scores(truth, read_matches(table(tmp_path / "m.csv", *some))) for name, some in found.items()}
    charts = recall_charts(scored)
    assert [chart.title.split()[-1] for chart in charts] == ["tempo", "pitch", "noise"]  # and not length
    frail = charts[0].data.query("system == 'frail'")
    assert frail[["tempo", "chunks", "recall"]].to_numpy().tolist() == [["100", 20, 50], ["any other", 2, 0]]


@pytest.mark.parametrize(
    ("rare_tempos", "points"),
    [([120], {"79–92": 5, "100": 5}), ([70, 95, 105, 120, 130], {"100": 5, "any other": 10})],
)
def test_a_chart_hides_no_more_than_a_few_shifted_chunks(tmp_path, rare_tempos, points):
    rows = [f"r{n},q{n},0,10,0,10,{tempo}" for n, tempo in enumerate([100] * 5 + [80] * 5 + rare_tempos)]
    truth = read_annotations(table(tmp_path / "a.csv", *rows, header=f"{SIX_COLUMNS},tempo"))
    (chart,) = recall_charts({"m": Scores(truth, read_matches(table(tmp_path / "m.csv", "r0,q0,0,10,0,10")))})
    assert dict(zip(chart.data.tempo, chart.data.chunks, strict=True)) == points


def test_tags_are_explained():
    assert explain_tag("music:-15dB") == "the music's level is -15 dB against the speech"
    assert explain_tag("length:2-5s") == "lasts 2 to 5 s"
    assert explain_tag("channel:BBC {1}") == "the annotations give its channel as BBC {1}"


@needs_program(*BROWSERS)
def test_a_logs_page_leads_with_plays_fits_long_names_and_keeps_colours(tmp_path, page):
    header, long_name = "reference_id,query_id,query_begin,query_end", "w" * 60
    plays = "song,show,0,60", "song,show,100,160", "tune,show,200,230"
    truth = table(tmp_path / "cues.csv", *plays, header=header)
    good, poor = table(tmp_path / "a.csv", *plays, header=header), table(tmp_path / "b.csv", plays[0], header=header)
    colours = []
    for files in ({long_name: poor, "other": good}, {long_name: good, "other": poor}):
        library.report(truth, files, tmp_path / "report.html")
        page.goto((tmp_path / "report.html").as_uri())
        colours.append(
            page.locator("#ranking tr", has=page.locator("b", has_text="other")).locator(".mark").get_attribute("style")
        )
    assert colours[0] == colours[1]
    assert page.locator(".lead").inner_text() == (
        f"{long_name} did best: it found 3 of 3 plays, with 0 false alarms. "
        "The next, other, is behind, but that could be chance: it found 1 of 3 plays, with 0 false alarms."
    )
    assert page.locator("nav a").all_inner_texts()[:3] == ["Plays and false alarms", "Airplay", "Ranking"]
    song = page.get_by_role("region", name="Airplay").locator("tr", has_text="song")
    assert song.locator("td").all_inner_texts() == ["2 / 2:00", "2 / 2:00", "1 / 1:00"]
    assert page.locator(".failures[open] > summary b").all_inner_texts() == ["other"]
    assert page.evaluate("document.documentElement.scrollWidth") <= 375
    assert page.locator("#ranking tbody th").first.bounding_box()["width"] > 300
    page.set_viewport_size({"width": 1280, "height": 800})
    assert page.evaluate("[...document.querySelectorAll('.scroll')].every(box => box.scrollWidth <= box.clientWidth)")


def test_for_clips_the_first_table_has_the_best_answers(tmp_path):
    table(tmp_path / "annotations.csv", *(f"r{n},q{n}" for n in range(5)), header="reference_id,query_id")
    answers = "r0,q0,9", "r1,q1,9", "x,q1,2", "r2,q2,5", "x,q2,5", "x,q3,1"
    table(tmp_path / "m.csv", *answers, header="reference_id,query_id,score")
    title, header, _, row, _, pex_title, *_ = afb("report", "m.csv", cwd=tmp_path).stdout.splitlines()
    assert title.startswith("Pooled") and pex_title.startswith("Pex's")
    assert " ".join(header.split()).startswith("system recall precision F1 best answer right best answer wrong")
    assert [cell for cell in row.split() if cell[0] != "("] == ["m", "60.0", "50.0", "54.5", "40.0", "40.0", "–"]


@pytest.mark.parametrize("speeds", [(100, 100), (20, 90), (3, 9000), (0.01, 3e6)])
def test_the_labels_of_a_speed_axis_do_not_touch(speeds):
    data = pd.DataFrame({"system": ["a", "b"], "speed": speeds, "f1": 50})
    limits = {"xscale": "log", "xlim": (speeds[0] / 1.6, speeds[1] * 1.6)}
    figure = Chart("", data, "speed", "f1", "speed", "F1", limits=limits).draw()
    figure.draw_without_rendering()
    boxes = [label.get_window_extent() for label in figure.axes[0].get_xticklabels()]
    assert boxes and all(left.x1 + 3 < right.x0 for left, right in pairwise(boxes))


def test_the_report_names_the_track_of_a_failure(station, tmp_path):
    truth = table(tmp_path / "truth.csv", "one,show,5,17,2,14", "two,show,20,28,33,41")
    sources = {"queries": station / "show.wav", "references": station / "music", "audio": False}
    library.report(truth, station / "matches.csv", tmp_path / "report.html", **sources)
    assert "Björk and co - =1+1 &#34;&lt;b&gt;&#34;" in (tmp_path / "report.html").read_text(encoding="utf-8")


def test_the_best_figures_of_columns_or_of_rows_are_bold():
    header, rows = ["SNR", "a", "b"], [["−5", "1,200 (±3)", "90"], ["99999", "7", "7"], ["0", "–", "95"]]
    by_columns = TextTable("", header, rows, {"a": min, "b": max}).markdown
    assert re.findall(r"\*\*(.*?)\*\*", by_columns) == ["7", "95"]
    by_rows = TextTable("", header, rows, best_in_rows=max).latex
    assert re.findall(r"textbf{(.*?)}", by_rows) == ["1,200"] and "$-$5" in by_rows
