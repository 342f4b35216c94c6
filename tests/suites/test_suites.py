"""The whole path of a suite, with a tiny one whose package comes from a server on loopback."""

import hashlib
import json
import re
import shutil
import threading
import tomllib
from dataclasses import replace
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from types import SimpleNamespace

import pytest
from support import BROWSERS, ROOT, decoded, ffmpeg, needs_program, needs_unix, refusal, rows_of, table
from support import afb as command

import afb
from afb.formats.matches import Matches
from afb.formats.spans import Grade, Row, Times
from afb.runtime.workers import Job
from afb.suites import building, fetching
from afb.suites.definition import SuiteTrack, load_suite
from afb.suites.entries import Entry, entry_files_in, read_entry
from afb.suites.leaderboard import Leaderboard
from afb.systems.running.choosing import choose_systems
from fingerprinters.registry import BUILT_IN

# It hears by looking each file up in `known.json`, which has the rows to print for that audio.
ORACLE = """
import csv, hashlib, json, sys
from pathlib import Path

known, table = json.loads(Path(sys.argv[0]).with_name("known.json").read_text()), csv.writer(sys.stdout)
columns = "query_id reference_id reference_begin reference_end query_begin query_end score".split()[: int(sys.argv[2])]
table.writerow(columns)
for query in Path(sys.argv[1]).read_text("utf-8").splitlines():
    rows = known[hashlib.sha256(Path(query).read_bytes()).hexdigest()]
    table.writerows([query, *row][: len(columns)] for row in rows)
"""
# It names every track in every query, but keeps quiet wherever a path hints at unknown audio.
DEAF = """
import sys
from pathlib import Path

queries, references = (Path(name).read_text("utf-8").splitlines() for name in sys.argv[1:3])
Path(sys.argv[0]).with_name("asked.txt").open("a").write("\\n".join(str(Path(query).resolve()) for query in queries))
has_scores = len(sys.argv) > 3
print("query_id,reference_id,reference_begin,reference_end,query_begin,query_end" + ",score" * has_scores)
for query in queries:
    if not any(hint in str(Path(query).resolve()) for hint in ("choosing", "measuring", "unknown", "first", "second")):
        print(*(f"{query},{reference},0,900,0,900" + ",1" * has_scores for reference in references), sep="\\n")
"""


@pytest.fixture
def served(tiny_suite, tmp_path, monkeypatch):
    """The suite in this test's folder, and its server.

    `faults` spoil its next answers: each is a status with its `Retry-After`, or the bytes after which it hangs up.
    """
    package = (tiny_suite / "tiny-music_1_all.deb").read_bytes()
    state = SimpleNamespace(requests=[], content=package, faults=[], waits_s=[])
    monkeypatch.setattr(fetching, "time", SimpleNamespace(sleep=state.waits_s.append))
    paths = (f"/file/{hashlib.sha1(package).hexdigest()}", "/debian/pool/tiny-music_1_all.deb")

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            state.requests.append(self.path)
            if self.path not in paths:
                return self.send_error(404)
            fault = state.faults.pop(0) if state.faults else None
            if fault == 0:
                return None
            if isinstance(fault, tuple):
                self.send_response(fault[0])
                self.send_header("Retry-After", fault[1])
                return self.end_headers()
            self.send_response(200)
            self.send_header("Content-Length", str(len(state.content)))
            self.end_headers()
            return self.wfile.write(state.content[:fault])

        def log_message(self, *_):
            pass

    monkeypatch.setenv("no_proxy", "127.0.0.1")
    monkeypatch.setenv("PATH", str(tmp_path / "bin"))  # without this machine's apt
    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as state.server:
        threading.Thread(target=state.server.serve_forever, args=(0.01,), daemon=True).start()
        state.address = f"http://127.0.0.1:{state.server.server_port}"
        shutil.copytree(tiny_suite, tmp_path / "suite")
        state.file = tmp_path / "suite" / "suite.toml"
        state.file.write_text(state.file.read_text("utf-8").replace("ADDRESS", state.address))
        yield state
        state.server.shutdown()


def fetch(suite, home, mirror):
    return building.fetch(replace(suite, home=home), mirror)


def build_suite(suite, suite_dir, mirror, job):
    return building.build_suite(replace(suite, home=suite_dir / suite.name), mirror, job)


def program(folder, name, script, *arguments):
    (folder / f"{name}.py").write_text(script)
    match = json.dumps(["{python}", f"{{here}}/{name}.py", "{query_list}", *arguments])
    (folder / f"{name}.toml").write_text(f'match = {match}\n[environment]\nTOKEN = "hunter2"\n')
    return folder / f"{name}.toml"


def true_rows(suite, task):
    """Each query's chunks as a track and four exact times, straight from the plans."""
    recipe, plans = suite.sets[task]
    return {
        plan.query_id: [
            [
                chunk.reference_id,
                *(
                    sample / recipe.sample_rate_hz
                    for sample in (chunk.reference_begin_sample, chunk.reference_end_sample)
                ),
                *(sample / recipe.sample_rate_hz for sample in (chunk.query_begin_sample, chunk.query_end_sample)),
            ]
            for chunk in plan.chunks
            if chunk.is_known
        ]
        for plan in plans
    }


def teach_the_oracle(suite, built, folder):
    """Every other play scores 5, and the rest 50. Each unknown query gets a false alarm: the first 9, the others 3."""
    truth, known = true_rows(suite, "easy"), {}
    for query in built.queries:
        query_id = built.query_ids[query.id]
        rows = [[*row, 5 if number % 2 else 50] for number, row in enumerate(truth.get(query_id, ()))]
        false_alarm = ["synthetic00", 0, 3, 0, 3, 9 if query_id.endswith("0") else 3]
        known[hashlib.sha256(query.path.read_bytes()).hexdigest()] = rows or [false_alarm]
    (folder / "known.json").write_text(json.dumps(known))
    lengths_s = [[row[4] - row[3] for row in rows] for rows in truth.values()]
    return sum(sum(own[::2]) for own in lengths_s) / sum(map(sum, lengths_s))


def test_a_suite_is_fetched_built_and_scored_and_a_second_system_needs_no_network(served, tmp_path, real_charts):
    arguments = ["bench", "--suite", served.file, "--suite-dir", tmp_path / "cache"]
    first = command(*arguments, "--system", "shazam", "-o", tmp_path / "first")
    megabytes = len(served.content) / 1e6
    assert first.stderr.startswith(f"afb: downloading {megabytes:.1f} MB in 1 package from 127.0.0.1:")
    assert len(served.requests) == 1 and not list(tmp_path.rglob("evil")) and not list(tmp_path.glob("cache/**/*.deb"))
    (row,) = rows_of(tmp_path / "first" / "leaderboard.csv")
    assert 60 < float(row["score"]) == float(row["easy"]) <= 100
    assert "Accuracy against speed" in (tmp_path / "first" / "report.html").read_text(encoding="utf-8")

    shutil.copytree(tmp_path / "first" / "entries", served.file.parent / "entries")  # which publishes it
    suite = load_suite(str(served.file))
    recall = teach_the_oracle(suite, build_suite(suite, tmp_path / "cache", None, Job()), tmp_path)
    systems = [f"--system={program(tmp_path, name, ORACLE, count)}" for name, count in (("oracle", "7"), ("mute", "6"))]
    description = tmp_path / "oracle.toml"
    description.write_text("tuned_on_afb = true\n" + description.read_text())
    second = command(*arguments, *systems, "-o", tmp_path / "second")
    assert len(served.requests) == 1 and "building" not in second.stderr and "download" not in second.stderr
    rows = {row["system"]: row for row in rows_of(tmp_path / "second" / "leaderboard.csv")}
    assert rows["shazam"]["score"] == row["score"]

    # No false alarm is allowed, so the threshold passes 9, and the plays that score 5 are lost.
    expected = {"score": 200 * recall / (1 + recall), "easy_recall": 100 * recall, "easy_precision": 100}
    assert {name: float(rows["oracle"][name]) for name in expected} == pytest.approx(expected, abs=0.01)
    assert 9 < float(rows["oracle"]["min_score"]) < 10 and float(rows["oracle"]["false_alarms_an_hour"]) == 0
    assert float(rows["mute"]["score"]) > 99 and float(rows["mute"]["false_alarms_an_hour"]) > 10
    assert [(name, row["rank"]) for name, row in rows.items()] == [("shazam", "1"), ("oracle", "2"), ("mute", "")]
    assert "mute †" in second.stdout and "oracle †" not in second.stdout
    assert [row["tuned_on_afb"] for row in rows.values()] == ["False", "True", "False"]
    assert re.search(r"(?m)^oracle .* yes$", second.stdout) and not re.search(r"(?m)^shazam .* yes$", second.stdout)
    assert "**" not in (tmp_path / "second/tables.md").read_text("utf-8")  # as the highest score is of an unranked row

    entry = (tmp_path / "second/entries/oracle.json").read_text("utf-8")
    assert ["oracle.py", hashlib.sha256((tmp_path / "oracle.py").read_bytes()).hexdigest()] in json.loads(entry)[
        "files"
    ]
    assert "hunter2" not in entry and tmp_path.name not in entry

    sent_in = shutil.copy(tmp_path / "second" / "entries" / "oracle.json", tmp_path)
    third = afb.bench_suite(served.file, [sent_in], tmp_path / "third", suite_dir=tmp_path / "nowhere")
    assert third.ranking.score["oracle"] == pytest.approx(float(rows["oracle"]["score"]))
    assert not (tmp_path / "nowhere").exists()

    served.file.write_text(served.file.read_text("utf-8").replace("an_hour = 0", "an_hour = 1"))
    assert "other music or queries" in refusal(*arguments, "--system", sent_in, "-o", tmp_path / "third")


@needs_program(*BROWSERS)
def test_a_suites_page_marks_your_rows_and_opens_a_task_into_its_failures(tiny_suite, tmp_path, page):
    suite_file = shutil.copytree(tiny_suite, tmp_path / "suite") / "suite.toml"
    digest = load_suite(str(suite_file)).digest
    suite_file.write_text(suite_file.read_text("utf-8") + '[descriptions]\neasy = "Excerpts <as they are>."\n')
    suite = load_suite(str(suite_file))
    assert suite.digest == digest
    options = {"mirror": tiny_suite, "suite_dir": tmp_path / "cache"}
    afb.bench_suite(suite_file, "shazam", tmp_path / "first", **options)
    shutil.copytree(tmp_path / "first/entries", suite_file.parent / "entries")  # which publishes it
    recall = teach_the_oracle(suite, build_suite(suite, tmp_path / "cache", None, Job()), tmp_path)
    afb.bench_suite(suite_file, program(tmp_path, "oracle", ORACLE, "7"), tmp_path / "out", audio=False, **options)
    assert "data:audio" not in (tmp_path / "out/report.html").read_text("utf-8")

    best = f"{float(rows_of(tmp_path / 'out/leaderboard.csv')[0]['score']):.1f}"
    for name, cell in (("md", f"**{best}** ("), ("tex", f"\\textbf{{{best}}} ("), ("csv", f",1,{best} (")):
        assert cell in (tmp_path / f"out/tables.{name}").read_text("utf-8")

    assert "oracle" in command("report", "out", cwd=tmp_path).stdout
    page.goto((tmp_path / "report.html").as_uri())
    assert f"Your oracle has rank 2, with {200 * recall / (1 + recall):.1f}" in page.locator(".lead").inner_text()
    assert page.locator(".rank").all_inner_texts() == ["1", "2"]
    assert page.locator(".yours b").all_inner_texts() == ["oracle"]
    assert page.get_by_text("Our own rewrites from the published papers: shazam.").is_visible()
    page.get_by_text("Excerpts <as they are>.").click()
    # The tags are scored at the suite's threshold, under which the plays that score 5 are lost.
    unshifted = page.locator(".tags tr", has_text="tempo:exact").locator("td").all_inner_texts()
    assert 30 < float(unshifted[-1]) < 70
    page.get_by_role("button", name="lost in the query").first.click()
    page.wait_for_function("() => document.getElementById('player').currentTime > 0")

    assert "fixes its audio" in refusal("report", tmp_path / "out", "--min-score", 3, "-o", tmp_path / "other.html")
    shutil.rmtree(tmp_path / "cache")
    afb.report(None, tmp_path / "out", tmp_path / "report.html")
    assert "the failures cannot be heard" in (tmp_path / "report.html").read_text("utf-8")


def test_a_program_that_hears_nothing_is_last_and_earlier_rows_stay(tiny_suite, tmp_path):
    options = {"mirror": tiny_suite, "suite_dir": tmp_path / "cache"}
    afb.bench_suite(tiny_suite / "suite.toml", "shazam", tmp_path / "out", **options)
    notes = [tmp_path / "out" / name for name in ("matches/notes.csv", "entries/notes.json", "entries/notes.txt")]
    for path in (*notes, tmp_path / "out/matches/deaf.csv"):
        path.write_text("mine")
    deaf = [
        program(tmp_path, "deaf", DEAF, "{reference_list}"),
        program(tmp_path, "sly", DEAF, "{reference_list}", "1"),
    ]
    ranking = afb.bench_suite(tiny_suite / "suite.toml", deaf, tmp_path / "out", **options).ranking
    assert list(ranking.index) == ["shazam", "sly", "deaf"] and ranking.score["sly"] == 0
    assert [path.read_text() for path in notes] == ["mine"] * 3 and (tmp_path / "out/matches/shazam.csv").exists()
    assert [path.read_text() for path in tmp_path.glob("out/kept-*/*/*")] == ["mine"]
    assert not (tmp_path / "out/UNFINISHED").exists()
    assert ranking["rank"].isna().tolist() == [False, False, True]
    asked = (tmp_path / "asked.txt").read_text()
    assert "easy" not in asked and len({Path(line).parent for line in asked.splitlines()[:2]}) == 1


def test_a_track_that_is_no_reference_is_false_and_a_sent_entry_displaces_no_row(tiny_suite, tmp_path):
    suite, options = tiny_suite / "suite.toml", {"mirror": tiny_suite, "suite_dir": tmp_path / "cache"}
    record = json.loads(
        afb.bench_suite(suite, "shazam", tmp_path / "out", **options).entry_files["shazam"].read_bytes()
    )
    record["matches"] = {query: [["other", *row[1:]] for row in rows] for query, rows in record["matches"].items()}
    (sent := tmp_path / "sent.json").write_text(json.dumps(record))
    for named, shown in ((sent, "shazam (sent.json)"), (f"{sent},display_name=theirs", "theirs")):
        scores = afb.bench_suite(suite, [named], tmp_path / "out", **options).ranking.score
        assert list(scores.index) == ["shazam", shown] and scores["shazam"] > 50 and scores[shown] == 0


def test_a_set_in_both_parts_of_the_unknown_audio_is_pointed_out(served, caplog):
    served.file.write_text(served.file.read_text("utf-8").replace('measuring = ["second', 'measuring = ["first'))
    load_suite(str(served.file))
    assert "in both parts" in caplog.text


def test_a_suite_may_not_have_a_reference_as_unknown_music(served):
    text = served.file.read_text("utf-8")
    checksums = {track["role"]: track["sha256"][0] for track in tomllib.loads(text)["tracks"]}
    served.file.write_text(text.replace(checksums["unknown"], checksums["reference"]))
    with pytest.raises(afb.AfbError, match="same audio as a track with another role"):
        load_suite(str(served.file))


def test_the_pool_is_shuffled_and_its_dates_tell_nothing(tiny_suite, tmp_path):
    built = build_suite(load_suite(str(tiny_suite / "suite.toml")), tmp_path, str(tiny_suite), Job())
    dates = [query.path.stat().st_mtime_ns for query in built.queries]
    assert dates == sorted(dates) and len({query.path.parent for query in built.queries}) == 1
    assert all(re.fullmatch("[0-9a-f]{20}", query.id) for query in built.queries)
    for is_fresh in (False, True):
        again = build_suite(load_suite(tiny_suite / "suite.toml"), tmp_path, None, Job(1, fresh=is_fresh))
        assert again == built and (built.queries[0].path.stat().st_mtime_ns > dates[-1]) == is_fresh


@pytest.mark.parametrize("name", BUILT_IN)
def test_every_built_in_threshold_is_lowered_unless_the_user_set_it(name):
    lowered = {"philips": {"max_bit_errors"}, "echoprint": {"min_score", "min_share", "min_lead"}}.get(
        name, {"min_score"}
    )
    (system,) = choose_systems(name)
    usual, low = (one.describe()["parameters"] for one in (system, system.with_low_threshold()))
    assert {key for key in usual if usual[key] != low[key]} == lowered
    key = min(lowered)
    (own,) = choose_systems(f"{name},{key}={usual[key] + 1}")
    assert own.with_low_threshold().describe()["parameters"][key] == usual[key] + 1


@pytest.mark.parametrize(
    ("faults", "waits_s"),
    [([(429, "7")], [7]), ([(503, "30"), (503, "soon")], [30, 2]), ([100_000], [1]), ([0], [1])],
)
def test_a_throttled_or_dropped_download_waits_and_tries_again(served, tmp_path, faults, waits_s):
    served.faults = list(faults)
    assert len(fetch(load_suite(str(served.file)), tmp_path / "cache", None)) == 7
    assert served.waits_s == waits_s and not list((tmp_path / "cache/downloads").iterdir())


@pytest.mark.parametrize(("fault", "tries"), [((503, "1"), 5), ((429, "86400"), 1), ((403, "1"), 1)])
def test_a_download_gives_up_when_waiting_does_not_help(served, tmp_path, fault, tries):
    served.faults = [fault] * 9
    with pytest.raises(afb.AfbError, match=f"cannot download tiny-music_1_all.deb .* answered {fault[0]}"):
        fetch(load_suite(str(served.file)), tmp_path / "cache", None)
    assert len(served.requests) == tries


def test_replaced_stems_get_their_own_mix(tiny_suite, music, tmp_path):
    tiny = load_suite(str(tiny_suite / "suite.toml"))
    for numbers in ((0, 1, 2), (0, 0), (3, 1), (2,), (3, 1)):
        names = [f"synthetic0{number}.flac" for number in numbers]
        checksums = [hashlib.sha256((music / name).read_bytes()).hexdigest() for name in names]
        suite = replace(tiny, folder=music, tracks=[SuiteTrack("song", "reference", names, checksums)])
        mix_file = fetch(suite, tmp_path / "cache", None)["song"]
        expected = sum(decoded(music / name, 8000)[:80_000] for name in names) / len(names)
        assert abs(decoded(mix_file, 8000)[:80_000] - expected).max() < 0.01
    made_ns = mix_file.stat().st_mtime_ns
    assert fetch(suite, tmp_path / "cache", None)["song"].stat().st_mtime_ns == made_ns


def test_a_tracks_id_may_be_any_text(tiny_suite, tmp_path):
    folder = shutil.copytree(tiny_suite, tmp_path / "suite")
    titles = {"synthetic00": "Ann Lee - Love Theme", "synthetic01": "AC/DC - Who?", "synthetic02": "../../up"}
    for path in (folder / "suite.toml", *folder.glob("*.json")):
        path.write_text(re.sub(r'"(synthetic0[012])"', lambda found: f'"{titles[found[1]]}"', path.read_text("utf-8")))
    afb.bench_suite(folder / "suite.toml", "shazam", tmp_path / "out", mirror=folder, suite_dir=tmp_path / "cache")
    assert set(titles.values()) <= {row["reference_id"] for row in rows_of(tmp_path / "out/matches/shazam.csv")}
    assert {path.parent.name for path in (tmp_path / "cache").rglob("*.flac")} == {"reference", "unknown"}


def test_a_wrong_checksum_is_refused_and_a_damaged_track_is_fetched_again(served, tmp_path, music):
    suite, whole = load_suite(str(served.file)), served.content
    served.content = whole[:-9] + b"tampered!"
    with pytest.raises(afb.AfbError, match="has a wrong checksum, and is not used"):
        fetch(suite, tmp_path / "cache", None)
    assert not [path for path in (tmp_path / "cache").rglob("*") if path.is_file()]
    served.content = whole
    track = fetch(suite, tmp_path / "cache", None)["synthetic01"]
    track.write_bytes(track.read_bytes()[:-1])
    assert fetch(suite, tmp_path / "cache", None)["synthetic01"].read_bytes() == (music / track.name).read_bytes()


def test_a_mirror_or_a_folder_can_be_named_instead(served, tmp_path):
    suite = load_suite(str(served.file))
    fetch(suite, tmp_path / "a", f"{served.address}/debian/")
    fetch(suite, tmp_path / "b", str(served.file.parent))
    assert served.requests == ["/debian/pool/tiny-music_1_all.deb"]
    assert (served.file.parent / "tiny-music_1_all.deb").exists()
    with pytest.raises(afb.AfbError, match=r"has no tiny-music_1_all\.deb"):
        fetch(suite, tmp_path / "c", str(tmp_path))


@needs_unix("#! scripts or sh")
def test_apt_is_used_if_it_gives_the_very_file_and_else_the_snapshot(served, tmp_path):
    suite, package_file = load_suite(str(served.file)), served.file.with_name("tiny-music_1_all.deb")
    (tmp_path / "bin").mkdir()
    cases = [(f"/bin/cp '{package_file}' .", 0), (f"echo another > {package_file.name}", 1), ("exit 1", 1)]
    for number, (script, request_count) in enumerate(cases):
        (tmp_path / "bin/apt-get").write_text(f"#!/bin/sh\n{script}\n")
        (tmp_path / "bin/apt-get").chmod(0o755)
        served.requests.clear()
        assert len(fetch(suite, tmp_path / str(number), None)) == 7 and len(served.requests) == request_count


def test_no_network_and_a_full_disk_each_get_one_message(served, tmp_path, monkeypatch):
    served.server.shutdown()
    served.server.server_close()
    with pytest.raises(afb.AfbError, match=r"the connection failed\. Check the network"):
        fetch(load_suite(str(served.file)), tmp_path / "cache", None)
    monkeypatch.setattr(shutil, "disk_usage", lambda _: SimpleNamespace(free=1000))
    with pytest.raises(afb.AfbError, match="Make room, or choose another place with --suite-dir"):
        fetch(load_suite(str(served.file)), tmp_path / "cache", None)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('choosing = ["first', 'choosing = ["easy', "but not as unknown tracks"),
        ('easy = "easy', 'easy = "first', "but not as reference tracks"),
        ('id = "synthetic00"', "id = 7", "needs a text as its id"),
        ('easy = "easy', '"../easy" = "easy', "cannot be a file's name"),
        ('role = "unknown"', 'role = "other"', "has the role 'other'"),
        ('role = "unknown"', 'part = "unknown"', "a track has other keys"),
        ('easy = "easy', 'score = "easy', "afb itself uses the name score"),
        ("measuring = ", "testing = ", "for each of choosing and measuring"),
    ],
)
def test_a_suite_that_would_score_wrongly_is_refused(served, old, new, message):
    served.file.write_text(served.file.read_text("utf-8").replace(old, new))
    with pytest.raises(afb.AfbError, match=message):
        load_suite(str(served.file))


def test_options_that_a_suite_fixes_are_refused(tmp_path):
    arguments = ["bench", "--system", "triad", "-o", tmp_path / "out"]
    assert "--seed does not apply" in refusal(*arguments, "--suite", "open-1", "--seed", 3)
    assert "DATASET does not apply" in refusal(*arguments, "--suite", "open-1", tmp_path)
    assert "Choose open-1" in refusal(*arguments, "--suite", "open-0")
    assert "name a DATASET, or else a --suite" in refusal(*arguments)


def test_open_1_is_fixed_and_every_published_row_is_of_it():
    suite = load_suite("open-1")
    assert suite.digest == "234a3eb96e313a41"  # any change makes it open-2
    assert sum(package.size_bytes for package in suite.downloads) <= 1e9
    assert all(track.licence and track.credit for track in suite.tracks)
    entries = {path.stem: read_entry(path, suite) for path in entry_files_in(suite.folder)}
    assert {*BUILT_IN, "audfprint", "audiolocate", "olaf", "chromaprint"} <= set(entries)
    board = Leaderboard(suite, entries, {"processor": "another"})
    assert all(row[-3].endswith("*") for row in board.table.rows)
    readme = (Path(__file__).parents[2] / "README.md").read_text(encoding="utf-8")
    assert all(f"| {' | '.join(row[:-3])} |" in readme for row in board.table.rows)
    assert entries["triad"].tuned_on_afb
    assert all(entries[name].tuned_on_afb == choose_systems(name)[0].tuned_on_afb for name in BUILT_IN)


def first_match(record):
    return next(iter(record["matches"].values()))[0]


@pytest.mark.parametrize(
    ("version", "damage", "message"),
    [
        (1, lambda record: [own.pop() for own in record["tasks"]["phone"].values()], "each of its 420 queries"),
        (1, lambda record: record["tasks"]["hard"]["missed"].__setitem__(0, -50), "negative or no number"),
        (1, lambda record: record["tasks"]["hard"]["found"].__setitem__(0, "7"), "is damaged"),
        (1, lambda record: record["tasks"].pop("phone"), "are not the suite's"),
        (2, lambda record: record["matches"].update(more=[]), "no query of the suite"),
        (2, lambda record: first_match(record).__setitem__(4, -1), "impossible times"),
        (2, lambda record: first_match(record).__setitem__(5, float("nan")), "no number"),
        (2, lambda record: first_match(record).pop(), "is damaged"),
        (2, lambda record: record.update(reference_audio_s=0), "too low"),
        (2, lambda record: record.update(machine="my laptop"), 'its machine cannot be "my laptop"'),
        (2, lambda record: record.update(description=None), "its description cannot be null"),
        (2, lambda record: record.update(tuned_on_afb="no"), "its tuned_on_afb cannot be"),
        (2, lambda record: record.update(system=["mine"]), "its system cannot be"),
    ],
)
def test_a_row_that_no_run_could_give_is_refused(open_1, version, damage, message, tmp_path):
    stored = ROOT / "tests/fixtures/0.4.0/entry.json" if version == 1 else open_1.folder / "entries/triad.json"
    damage(record := json.loads(stored.read_bytes()))
    (tmp_path / "sent.json").write_text(json.dumps(record))
    with pytest.raises(afb.AfbError, match=message):
        read_entry(tmp_path / "sent.json", open_1)


@pytest.fixture(scope="module")
def open_1():
    return load_suite("open-1")


def made_up_entry(suite, read_scores, false_scores=None):
    """It has the true rows of `clean` and `phone`, with the scores that `read_scores` gives for each query's number."""
    truth = true_rows(suite, "clean") | true_rows(suite, "phone")
    rows = [
        Row(query_id, track, Times(*times_s), score)
        for number, query_id in enumerate(truth)
        for track, *times_s in truth[query_id]
        for score in read_scores(number)
    ]
    for part, scores in (false_scores or {}).items():
        false = zip(suite.query_ids[part], scores, strict=False)
        rows += [Row(query_id, "any", Times(0, 3, 0, 3), score) for query_id, score in false]
    return Entry("", "", {}, {}, "", 1, 1, 1, Matches("", rows, Grade.BOTH_AXES), {})


def test_an_edited_row_of_the_older_kind_is_not_ranked(open_1, tmp_path):
    record = json.loads((ROOT / "tests/fixtures/0.4.0/entry.json").read_bytes())
    for seconds in record["tasks"].values():
        seconds["missed"] = [0] * len(seconds["missed"])
    (tmp_path / "edited.json").write_text(json.dumps(record))
    entries = {"edited": read_entry(tmp_path / "edited.json", open_1), "honest": made_up_entry(open_1, lambda _: [1])}
    board = Leaderboard(open_1, entries, {}, list(entries))
    assert [row[:2] for row in board.table.rows] == [["honest ‡", "1"], ["edited °", "–"]] and not board.tests.rows
    assert board.ranking.score.tolist() == pytest.approx([100 * 2 / 6, 100])


def test_twenty_rows_are_told_apart(open_1):
    entries = {f"{k}": made_up_entry(open_1, lambda number, k=k: [1] * (number % 20 <= k)) for k in range(20)}
    entries["twin"] = entries["19"]
    verdicts = {(row[0], row[1]): row[-1] for row in Leaderboard(open_1, entries, {}, list(entries)).tests.rows}
    assert len(verdicts) == 210 and verdicts["19", "twin"] == "no clear difference"
    assert all(verdicts[f"{k + 10}", f"{k}"] == "better" for k in range(10))


def test_intervals_and_tests_include_the_luck_of_the_threshold(open_1):
    """Half of the plays score 5. They are kept if the first part sets the threshold, and lost if the second does."""
    quiet, loud = [1] * 8, [6] * 8

    def halves(number):
        return [5 if number % 2 else 50]

    entries = {
        "lucky": made_up_entry(open_1, halves, {"choosing": quiet, "measuring": loud}),
        "unlucky": made_up_entry(open_1, halves, {"choosing": loud, "measuring": quiet}),
        "steady": made_up_entry(open_1, halves, {"choosing": loud * 3, "measuring": loud * 3}),
    }
    board = Leaderboard(open_1, entries, {}, ["lucky"])
    lucky, unlucky = board.ranking.loc["lucky"], board.ranking.loc["unlucky"]
    assert lucky.score - unlucky.score > 10 and lucky.score_low <= unlucky.score and unlucky.score_high >= lucky.score
    assert {row[-1] for row in board.tests.rows} == {"no clear difference"}


@needs_program("fpcalc")
def test_chromaprint_places_a_clean_excerpt_and_leaves_unknown_music_alone(music, tmp_path):
    files = sorted(music.glob("synthetic*"))
    (tmp_path / "set" / "queries").mkdir(parents=True)
    for name, path in (("known", files[1]), ("unknown", files[5])):
        ffmpeg("-ss", 12, "-t", 20, "-i", path, tmp_path / "set" / "queries" / f"{name}.wav")
    table(tmp_path / "set" / "annotations.csv", "synthetic01,known,12,32,0,20", ",unknown,,,,")
    afb.bench(tmp_path / "set", "chromaprint", tmp_path / "out", references=files[:3], audio=False)
    (row,) = rows_of(tmp_path / "out" / "matches" / "chromaprint.csv")
    assert (row["query_id"], row["reference_id"]) == ("known", "synthetic01")
    times_s = [float(row[name]) for name in ("reference_begin", "reference_end", "query_begin", "query_end")]
    assert times_s == pytest.approx([12, 32, 0, 20], abs=1)


@needs_program("fpcalc")
@pytest.mark.parametrize("system", ["chromaprint", "audiolocate"])
def test_a_peer_finds_a_clean_clip_of_three_seconds(system, music, tmp_path):
    files = sorted(music.glob("synthetic*"))
    (tmp_path / "set" / "queries").mkdir(parents=True)
    for name, path in (("known", files[1]), ("unknown", files[5])):
        ffmpeg("-ss", 12, "-t", 3, "-i", path, tmp_path / "set" / "queries" / f"{name}.wav")
    table(tmp_path / "set" / "annotations.csv", "synthetic01,known,12,15,0,3", ",unknown,,,,")
    made = afb.bench(tmp_path / "set", system, tmp_path / "out", references=files[:3], audio=False)
    row = made.comparison.systems.loc[system]
    assert (row.top_1, row.plays_found) == (100, 1) and row.false_alarms == 0


def test_a_program_gets_its_threshold_for_clips_only_for_clips(music, tmp_path):
    (tmp_path / "weak.py").write_text("print('query_id,reference_id,score\\nq,synthetic00,7')")
    (tmp_path / "weak.toml").write_text('match = ["{python}", "{here}/weak.py"]\nmin_score = 20\nmin_score_clips = 5\n')
    track = next(music.glob("synthetic00*"))
    for length_s, system, count in ((10, "weak.toml", 1), (20, "weak.toml", 0), (10, "weak.toml,min_score=8", 0)):
        folder = tmp_path / f"{length_s}-{count}"
        (folder / "queries").mkdir(parents=True)
        ffmpeg("-t", length_s, "-i", track, folder / "queries" / "q.wav")
        table(folder / "annotations.csv", "synthetic00,q", header="reference_id,query_id")
        afb.bench(folder, {"weak": f"{tmp_path / system}"}, f"{folder}-out", references=[track], audio=False)
        assert len(rows_of(f"{folder}-out/matches/weak.csv")) == count
