"""The ready descriptions of Panako and Olaf, with stand-ins that obey their settings as those programs' manuals say.

A stand-in really searches. Each second of a reference has a level of its own, by which it is found in a query.
"""

import json
import sys

import numpy as np
import pytest
from support import afb, needs_unix, rows_of, table, write_wav

HEARING = """import itertools, json, os, pathlib, shutil, sys, soundfile
if not shutil.which("ffmpeg"):
    sys.exit("no ffmpeg")

def levels(path):
    samples, rate_hz = soundfile.read(path, always_2d=True)
    return [round(1000 * level) for level in samples[rate_hz // 2 :: rate_hz, 0]]

def listed():
    open(f"{pathlib.Path(sys.argv[0]).name}-{sys.argv[1]}", "a").write("run ")
    return pathlib.Path(sys.argv[-1]).read_text().splitlines()

def store(folder):
    pathlib.Path(folder).mkdir(parents=True, exist_ok=True)
    places = {level: [path, second] for path in listed() for second, level in enumerate(levels(path))}
    pathlib.Path(folder, "data.mdb").write_text(json.dumps(places))
    open(pathlib.Path(folder, "lock.mdb"), "wb").truncate(2**33)

def best(folder, window):
    "Return the longest stretch's track, its begin and end in the window, and those in the track."
    pathlib.Path(folder, "lock.mdb").touch()
    places = json.loads(pathlib.Path(folder, "data.mdb").read_text())
    hits = [(*places[str(level)], at) for at, level in enumerate(window) if str(level) in places]
    stretches = [list(group) for _, group in itertools.groupby(hits, lambda hit: (hit[0], hit[1] - hit[2]))]
    found = max(stretches, key=len, default=[("", 0, 0)])
    return found[0][0], found[0][2], found[-1][2] + 1, found[0][1], found[-1][1] + 1
"""
PANAKO = """
if sys.argv[1:] == ["--version"]:
    sys.exit(print("\\n  PANAKO\\n\\nVersion: 2.1"))
settings = {"PANAKO_LMDB_FOLDER": "home/panako", "MONITOR_STEP_SIZE": 10, "MONITOR_OVERLAP": 5}
settings |= dict(argument.split("=")[:2] for argument in sys.argv[2:] if "=" in argument)
folder = settings["PANAKO_LMDB_FOLDER"]
length, overlap = int(settings["MONITOR_STEP_SIZE"]), int(settings["MONITOR_OVERLAP"])
if sys.argv[1] == "store":
    sys.exit(store(folder))
print("Index; Total ; Query path;Query start (s);Query stop (s); Match path;Match id; Match start (s); Match stop (s)")
for query in listed():
    heard = levels(query)
    whole = range(0, len(heard) - length + 1, length - overlap)
    windows = {f"-{at}.0_{at + length}.0": heard[at : at + length] for at in whole}
    for name, window in (windows if sys.argv[1] == "monitor" else {"": heard}).items():
        track, begin, end, first, last = best(folder, window)
        if track and end - begin >= float(settings.get("PANAKO_MIN_MATCH_DURATION", 5)):
            print(1, 1, query + name, begin, end, track, 7, first, last, 50, "1.000 %", "1.000 %", "1.00", sep=" ; ")
"""
OLAF = """
folder = json.loads(pathlib.Path(os.environ["HOME"], ".olaf/olaf_config.json").read_text())["db_folder"]
if sys.argv[1] == "store":
    sys.exit(store(folder))
for query in listed():
    heard = levels(query)
    length = 30 if "--fragmented" in sys.argv else len(heard)
    for at in range(0, len(heard), length):
        track, begin, end, first, last = best(folder, heard[at : at + length])
        print("query_index, total_queries, query_path, query_offset, match_count, query_start, query_stop,", end="")
        print(" path, match_identifier, reference_start, reference_stop")
        print(f"1 ,1 ,{query}, 0.000, {4 * (end - begin) if track else 0} ,{begin} ,{end}, {track}, 7, {first}, {last}")
"""
# A long play; a short one near the end of the same query; a clip; and a play that scores less than Olaf's threshold.
PLAYS = ["a,show,10,30,2,22", "b,show,5,9,40,44", "a,clip,40,43,0,3", "b,blip,20,23,5,8"]


@pytest.fixture
def installed(tmp_path):
    """A set of `PLAYS`, and the options with which afb finds the stand-ins and nothing else."""
    tracks = {"a": np.arange(1, 61) / 1000, "b": np.arange(101, 161) / 1000}
    queries = {"show": np.zeros(44), "clip": np.zeros(3), "blip": np.zeros(20)}
    for track, query, *times_s in (play.split(",") for play in PLAYS):
        queries[query][slice(*map(int, times_s[2:]))] = tracks[track][slice(*map(int, times_s[:2]))]
    for kind, sounds in (("references", tracks), ("queries", queries)):
        for name, levels in sounds.items():
            write_wav(tmp_path / f"set/{kind}/{name}.wav", np.repeat(levels, 8000), 8000)
    table(tmp_path / "set/annotations.csv", *PLAYS)
    (tmp_path / "bin").mkdir()
    for name, script in (("panako", PANAKO), ("olaf", OLAF)):
        (tmp_path / "bin" / name).write_text(f"#!{sys.executable}\n{HEARING}{script}")
        (tmp_path / "bin" / name).chmod(0o755)
    return {"cwd": tmp_path, "env": {"PATH": str(tmp_path / "bin")}}


@needs_unix("#! scripts or sh")
def test_they_find_every_play_with_only_the_program_and_thresholds_share_a_run(installed, tmp_path):
    output = tmp_path / 'say "hi" at snr=5'
    systems = "--system=panako", "--system=olaf", "--system=olaf,min_score=0"
    afb("bench", "set", *systems, "--no-audio", "-o", output, **installed)
    found = {
        path.stem: {",".join(value.removesuffix(".0") for value in list(row.values())[:6]) for row in rows_of(path)}
        for path in output.glob("matches/*")
    }
    assert found == {"panako": set(PLAYS), "olaf": set(PLAYS[:3]), "olaf,min_score=0": set(PLAYS)}
    assert (tmp_path / "olaf-store").read_text() == "run "
    assert (tmp_path / "olaf-query").read_text() == "run run "  # for the clip, and for the longer queries
    panako, olaf, _ = json.loads((output / "bench.json").read_text())["systems"]
    assert panako["description"]["version"] == "Version: 2.1"
    assert 1000 < panako["index_bytes"] == olaf["index_bytes"] < 100_000


@needs_unix("#! scripts or sh")
def test_one_run_serves_a_protocols_ranking_and_its_threshold(installed, music, tmp_path):
    afb("protocol", "clips", *sorted(music.iterdir())[:2], "-n", 1, "--system", "olaf", "-o", "hits", **installed)
    assert (tmp_path / "olaf-query").read_text() == "run "
    assert any("simulating" in said for said in json.loads((tmp_path / "hits/results.json").read_text())["notices"])
