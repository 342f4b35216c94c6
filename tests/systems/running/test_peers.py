"""The ready descriptions of Panako and Olaf, with stand-in programs that check their arguments."""

import json
import sys

from support import afb, needs_unix, rows_of

PANAKO = """import pathlib, shutil, sys
assert shutil.which("ffmpeg")
if sys.argv[1:] == ["--version"]:
    sys.exit(print("\\n  PANAKO\\n\\nVersion: 2.1"))
verb, *settings, listed = sys.argv[1:]
settings = dict(setting.split("=") for setting in settings)
assert "=" not in listed
if verb == "monitor":
    # It asks only whole windows, so the time between two is what it may leave out at a query's end.
    assert 0 < int(settings.pop("MONITOR_STEP_SIZE")) - int(settings.pop("MONITOR_OVERLAP")) <= 1
if verb != "store":
    assert float(settings.pop("PANAKO_MIN_MATCH_DURATION", 5)) < 3  # or a short clip has no answer
database, cache = (pathlib.Path(settings.pop(f"PANAKO_{name}_FOLDER")) for name in ("LMDB", "CACHE"))
assert listed.endswith(".txt") and database.is_dir() and cache.is_dir() and int(settings.pop("AVAILABLE_PROCESSORS"))
assert settings == {"STRATEGY": "panako", "PANAKO_CACHE_TO_FILE": "FALSE", "PANAKO_USE_CACHED_PRINTS": "FALSE"}
paths = pathlib.Path(listed).read_text().splitlines()
if verb == "store":
    (database / "data.mdb").write_text(paths[0])
    with open(database / "lock.mdb", "wb") as hole:
        hole.truncate(2**33)
else:
    assert verb == ("query" if "clips" in paths[0] else "monitor")
    for window in ["-0.0_10.0", "-5.0_15.0"] if verb == "monitor" else [""]:
        at = 25 if "5.0_" in window else 20
        track = (database / "data.mdb").read_text()
        print(f"1 ; 1 ; {paths[0]}{window} ; 1.0 ; 9.0 ; {track} ; 7 ; {at} ; {at + 8} ; 50 ; 1.000 % ; 1.000 %; 1.00")
"""
OLAF = """import json, os, pathlib, shutil, sys
verb, *fragmented, flag, threads, listed = sys.argv[1:]
folders = json.loads(pathlib.Path(os.environ["HOME"], ".olaf/olaf_config.json").read_text())
assert flag == "--threads" and int(threads) and shutil.which("ffmpeg")
assert all(path.endswith("/") and os.path.isdir(path) for path in map(folders.get, ("db_folder", "cache_folder")))
paths, database = pathlib.Path(listed).read_text().splitlines(), pathlib.Path(folders["db_folder"], "data.mdb")
assert fragmented == (["--fragmented"] if verb == "query" and "clips" not in paths[0] else [])
if verb == "store":
    database.write_text(paths[0])
    open("stored", "a").write("once")
else:
    assert verb == "query"
    open("queried", "a").write("once")
    for count, at, begin in ((115, 20, 1), (30, 24, 1), (9, 40, 20)):
        print(f"1 ,1 ,{paths[0]}, 0.000, {count} ,{begin} ,{begin + 13}, {database.read_text()}, 7, {at}, {at + 13}")
"""


@needs_unix("#! scripts or sh")
def test_they_need_only_the_program_and_thresholds_share_an_index(small_set, music, tmp_path):
    (tmp_path / "bin").mkdir()
    for name, script in (("panako", PANAKO), ("olaf", OLAF)):
        (tmp_path / "bin" / name).write_text(f"#!{sys.executable}\n{script}")
        (tmp_path / "bin" / name).chmod(0o755)
    options = {"cwd": tmp_path, "env": {"PATH": str(tmp_path / "bin")}}
    output = tmp_path / 'say "hi" at snr=5'
    afb("bench", small_set, "--system=panako", "--system=olaf", "--system=olaf,min_score=0", "-o", output, **options)
    found = {
        path.stem: [",".join(list(row.values())[:6]) for row in rows_of(path)] for path in output.glob("matches/*")
    }
    assert (
        found["panako"] == found["olaf"] == ["synthetic00,query0000,20.0,33.0,1.0,14.0"]
        and len(found["olaf,min_score=0"]) == 2
    )
    assert (tmp_path / "stored").read_text() == (tmp_path / "queried").read_text() == "once"
    panako = json.loads((output / "bench.json").read_text())["systems"][0]
    assert panako["description"]["version"] == "Version: 2.1" and panako["index_bytes"] < 10_000
    afb("protocol", "ranking", *sorted(music.iterdir())[:2], "--system", "panako", "-o", "ranks", **options)
    (tmp_path / "queried").unlink()
    afb("protocol", "clips", *sorted(music.iterdir())[:2], "-n", 1, "--system", "olaf", "-o", "hits", **options)
    assert (tmp_path / "queried").read_text() == "once"
    assert any("simulating" in said for said in json.loads((tmp_path / "hits/results.json").read_text())["notices"])
    assert rows_of(tmp_path / "ranks/ranking.csv")[0]["map"] == "1.0"
