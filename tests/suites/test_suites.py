"""The whole path of a suite, with a tiny one whose package comes from a server on loopback."""

import hashlib
import json
import shutil
import threading
from dataclasses import replace
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from types import SimpleNamespace

import pytest
from support import afb as command
from support import ffmpeg, needs_program, needs_unix, refusal, rows_of, table

import afb
from afb.suites.definition import load_suite
from afb.suites.entries import Seconds, entries_in
from afb.suites.fetching import fetch
from afb.suites.leaderboard import Leaderboard, paired_p_value, suite_score
from fingerprinters.registry import BUILT_IN

# It names the right track of every other play with the score 5, and of the rest with 50. Each unknown query gets a
# false alarm: the first with 9, and the others with 3.
ORACLE = """
import csv, sys
from pathlib import Path

table = csv.writer(sys.stdout)
columns = ["query_id", "reference_id", "reference_begin", "reference_end", "query_begin", "query_end"]
has_scores = len(sys.argv) < 3
table.writerow(columns + ["score"] * has_scores)
for query in map(Path, Path(sys.argv[1]).read_text("utf-8").splitlines()):
    with open(query.parents[1] / "annotations.csv", newline="") as file:
        rows = [row for row in csv.DictReader(file) if row["query_id"] == query.stem]
    if query.stem.startswith("easy"):
        for number, row in enumerate(rows):
            table.writerow([row[column] for column in columns] + [5 if number % 2 else 50] * has_scores)
    else:
        table.writerow([query.stem, "synthetic00", 0, 3, 0, 3] + [9 if query.stem.endswith("0") else 3] * has_scores)
"""


@pytest.fixture
def served(tiny_suite, tmp_path, monkeypatch):
    """The suite in this test's folder, and its server. `cut_at` breaks the next answer off after that many bytes."""
    package = (tiny_suite / "tiny-music_1_all.deb").read_bytes()
    state = SimpleNamespace(requests=[], content=package, cut_at=None)
    paths = (f"/file/{hashlib.sha1(package).hexdigest()}", "/debian/pool/tiny-music_1_all.deb")

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            first = int(self.headers.get("Range", "bytes=0-")[6:-1])
            state.requests.append((self.path, first))
            if self.path not in paths:
                return self.send_error(404)
            self.send_response(206 if first else 200)
            self.send_header("Content-Length", str(len(state.content) - first))
            self.end_headers()
            cut_at, state.cut_at = state.cut_at, None
            return self.wfile.write(state.content[first:cut_at])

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


def oracle(folder, name, *arguments):
    (folder / "oracle.py").write_text(ORACLE)
    match = json.dumps(["{python}", "{here}/oracle.py", "{query_list}", *arguments])
    (folder / f"{name}.toml").write_text(f"match = {match}\n")
    return folder / f"{name}.toml"


def test_a_suite_is_fetched_built_and_scored_and_a_second_system_needs_no_network(served, tmp_path, real_charts):
    arguments = ["bench", "--suite", served.file, "--suite-dir", tmp_path / "cache"]
    first = command(*arguments, "--system", "shazam", "-o", tmp_path / "first")
    megabytes = len(served.content) / 1e6
    assert first.stderr.startswith(f"afb: downloading {megabytes:.1f} MB in 1 package from 127.0.0.1:")
    assert len(served.requests) == 1 and not list(tmp_path.rglob("evil")) and not list(tmp_path.glob("cache/**/*.deb"))
    (row,) = rows_of(tmp_path / "first" / "leaderboard.csv")
    assert 60 < float(row["score"]) == float(row["easy"]) <= 100
    assert "Score against speed" in (tmp_path / "first" / "report.html").read_text(encoding="utf-8")

    shutil.copytree(tmp_path / "first" / "entries", served.file.parent / "entries")  # which publishes it
    systems = ["--system", oracle(tmp_path, "oracle"), "--system", oracle(tmp_path, "mute", "no scores")]
    second = command(*arguments, *systems, "-o", tmp_path / "second")
    assert len(served.requests) == 1 and "building" not in second.stderr and "download" not in second.stderr
    rows = {row["system"]: row for row in rows_of(tmp_path / "second" / "leaderboard.csv")}
    assert rows["shazam"]["score"] == row["score"]

    # No false alarm is allowed, so the threshold passes 9, and the plays that score 5 are lost.
    by_query = {}
    for play in rows_of(served.file.parent / "easy.csv"):
        by_query.setdefault(play["query_id"], []).append(int(play["reference_end"]) - int(play["reference_begin"]))
    recall = 100 * sum(sum(own[::2]) for own in by_query.values()) / sum(map(sum, by_query.values()))
    assert float(rows["oracle"]["score"]) == pytest.approx(recall, abs=1)
    assert 9 < float(rows["oracle"]["min_score"]) < 10 and float(rows["oracle"]["false_alarms_an_hour"]) == 0
    assert float(rows["mute"]["score"]) > 99 and float(rows["mute"]["false_alarms_an_hour"]) > 10
    assert "mute †" in second.stdout and "oracle †" not in second.stdout

    sent_in = shutil.copy(tmp_path / "second" / "entries" / "oracle.json", tmp_path)
    third = afb.bench_suite(served.file, [sent_in], tmp_path / "third", suite_dir=tmp_path / "nowhere")
    assert third.ranking.score["oracle"] == pytest.approx(float(rows["oracle"]["score"]))
    assert not (tmp_path / "nowhere").exists()

    served.file.write_text(served.file.read_text("utf-8").replace("an_hour = 0", "an_hour = 1"))
    assert "other music or queries" in refusal(*arguments, "--system", sent_in, "-o", tmp_path / "third")


def test_a_broken_download_goes_on_where_it_stopped(served, tmp_path):
    suite, served.cut_at = load_suite(str(served.file)), 100_000
    with pytest.raises(afb.AfbError, match=r"cannot download tiny-music_1_all\.deb .* What has arrived is kept"):
        fetch(suite, tmp_path / "cache", None)
    assert len(fetch(suite, tmp_path / "cache", None)) == 7
    assert [first_byte for _, first_byte in served.requests] == [0, 100_000]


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
    assert served.requests == [("/debian/pool/tiny-music_1_all.deb", 0)]
    assert (served.file.parent / "tiny-music_1_all.deb").exists()
    with pytest.raises(afb.AfbError, match=r"has no tiny-music_1_all\.deb"):
        fetch(suite, tmp_path / "c", str(tmp_path))


@needs_unix("#! scripts or sh")
def test_apt_is_used_if_it_lists_the_very_file_and_the_snapshot_if_it_then_fails(served, tmp_path):
    suite, package_file = load_suite(str(served.file)), served.file.with_name("tiny-music_1_all.deb")
    (tmp_path / "bin").mkdir()
    cases = [
        (suite.packages[0].sha256, "/bin/cp", 0),
        ("another", "/bin/cp", 1),
        (suite.packages[0].sha256, "exit 1;", 1),
    ]
    for number, (checksum, copy, request_count) in enumerate(cases):
        for name, script in (("apt-cache", f"echo SHA256: {checksum}"), ("apt-get", f"{copy} '{package_file}' .")):
            (tmp_path / "bin" / name).write_text(f"#!/bin/sh\n{script}\n")
            (tmp_path / "bin" / name).chmod(0o755)
        served.requests.clear()
        assert len(fetch(suite, tmp_path / str(number), None)) == 7 and len(served.requests) == request_count


def test_no_network_and_a_full_disk_each_get_one_message(served, tmp_path, monkeypatch):
    served.server.shutdown()
    served.server.server_close()
    arguments = [
        "--suite",
        served.file,
        "--suite-dir",
        tmp_path / "cache",
        "--system",
        "shazam",
        "-o",
        tmp_path / "out",
    ]
    assert "Check the network" in refusal("bench", *arguments)
    monkeypatch.setattr(shutil, "disk_usage", lambda _: SimpleNamespace(free=1000))
    with pytest.raises(afb.AfbError, match="Make room, or choose another place with --suite-dir"):
        fetch(load_suite(str(served.file)), tmp_path / "cache", None)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('choosing = ["first', 'choosing = ["easy', "but not as unknown tracks"),
        ('easy = "easy', 'easy = "first', "but not as reference tracks"),
        ('id = "synthetic00"', 'id = "../synthetic00"', "cannot be a file's name"),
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
    assert sum(package.size_bytes for package in suite.packages) <= 1e9
    assert all(track.licence and track.credit for track in suite.tracks)
    entries = {entry.system: entry for entry in entries_in(suite.folder, suite)}
    assert {*BUILT_IN, "audfprint", "olaf", "chromaprint"} <= set(entries)
    board = Leaderboard(suite, entries, {"processor": "another"})
    assert all(row[-2].endswith("*") for row in board.table.rows)
    assert all(name.endswith("*") for name in board.chart().data.system)
    readme = (Path(__file__).parents[2] / "README.md").read_text(encoding="utf-8")
    assert all(f"| {row[0]} | {row[1]} |" in readme for row in board.table.rows)


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda record: [values.pop() for values in record["tasks"]["phone"].values()], "each of its 420 queries"),
        (lambda record: record["tasks"]["hard"]["missed"].__setitem__(0, -50), "negative or no number"),
        (lambda record: record["tasks"]["hard"]["found"].__setitem__(0, float("nan")), "negative or no number"),
        (lambda record: record["tasks"]["hard"]["found"].__setitem__(0, "7"), "is damaged"),
        (lambda record: record["tasks"].pop("phone"), "are not the suite's"),
        (lambda record: record["unknown"].pop("measuring"), "are not the suite's"),
        (lambda record: record.update(reference_audio_s=0), "too low"),
        (lambda record: record.update(machine="my laptop"), 'its machine cannot be "my laptop"'),
        (lambda record: record.update(description=None), "its description cannot be null"),
        (lambda record: record.update(min_score="10"), "its min_score cannot be"),
        (lambda record: record.update(system=["mine"]), "its system cannot be"),
    ],
)
def test_a_row_that_no_run_could_give_is_refused(damage, message, tmp_path):
    record = json.loads((load_suite("open-1").folder / "entries" / "shazam.json").read_bytes())
    damage(record)
    (tmp_path / "sent.json").write_text(json.dumps(record))
    with pytest.raises(afb.AfbError, match=message):
        afb.bench_suite("open-1", [tmp_path / "sent.json"], tmp_path / "out")


def test_the_score_is_the_mean_of_pooled_recalls_and_the_test_is_paired():
    suite = load_suite("open-1")
    entry = entries_in(suite.folder, suite)[0]

    def with_found(long_s, short_s):
        """One task has a query of 90 s and one of 10 s. The other has four of 10 s, in which all is found."""
        tasks = {"a": Seconds([long_s, short_s], [90 - long_s, 10 - short_s], [0, 0])}
        return replace(entry, tasks=tasks | {"b": Seconds([10] * 4, [0] * 4, [0] * 4)})

    assert suite_score(with_found(45, 10)) == pytest.approx((55 + 100) / 2)
    # Of the four ways to swap two queries, two give a gap as large.
    assert paired_p_value(with_found(90, 10), with_found(0, 0)) == pytest.approx(0.5, abs=0.04)
    assert paired_p_value(with_found(45, 5), with_found(45, 5)) == 1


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


def test_a_program_gets_its_threshold_for_clips_only_on_a_set_of_clips(music, tmp_path):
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
