import json
import re
import shutil

import numpy as np
import pytest
import soundfile
from support import afb as command
from support import decoded, refusal, rows_of, table, write_wav

import afb
from afb.corpus.tracks import Track
from afb.formats.spans import Grade, Row, Times
from afb.protocols.own_queries import solo_passages

RATE_HZ = 8000
# The true starts lie 0.1 s past a half second, and 0.2 s before one.
FIRST_SAMPLES = {"000002": 4 * RATE_HZ + 800, "012345": 7 * RATE_HZ - 1600}
COUNTING_MODEL = """
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from fingerprinters import Embedder


@dataclass(frozen=True)
class Model(Embedder):
    sample_rate_hz, window_s, hop_s, query_hop_s = 8000, 1.0, 0.5, 0.5

    def embed(self, windows):
        with Path(__file__).with_name("embedded.txt").open("a") as log:
            print(len(windows), file=log)
        return self.embed_references(windows)

    def embed_references(self, windows):
        levels = np.log(np.abs(np.fft.rfft(windows))[:, :4000].reshape(len(windows), 500, 8).mean(axis=2) + 1e-3)
        return np.diff(levels, axis=1)
"""
# It finds every clip in the first track, at 4.7 s.
CONSTANT_PROGRAM = """
import sys
from pathlib import Path

print("query_id,reference_id,reference_begin,reference_end,query_begin,query_end,score")
for line in Path(sys.argv[1]).read_text("utf-8").splitlines():
    print(f"{Path(line).stem},000002,4.7,5.7,0,1,3")
"""


@pytest.fixture
def nmfp(music, tmp_path):
    """Two queries of 30 s and three tracks, laid out as NMFP's download is."""
    test_dir = tmp_path / "download" / "music" / "test"
    for track_id, path in zip([*FIRST_SAMPLES, "154000"], sorted(music.glob("synthetic*")), strict=False):
        samples = decoded(path, RATE_HZ)
        write_wav(test_dir / "database" / track_id[:3] / f"{track_id}.wav", samples, RATE_HZ)
        if first := FIRST_SAMPLES.get(track_id):
            query = test_dir / "queries" / "clean-time_shifted-degraded" / track_id[:3] / f"{track_id}.wav"
            write_wav(query, samples[first : first + 30 * RATE_HZ], RATE_HZ)
            np.save(query.with_suffix(".npy"), [first, first + 30 * RATE_HZ])
    return tmp_path / "download"


def rates_of(folder):
    return {(row["system"], int(row["length_s"])): row for row in rows_of(folder / "own_hit_rates.csv")}


def test_nmfps_download_is_cut_and_judged_by_its_rule_and_a_second_system_adds_to_the_table(nmfp, tmp_path):
    (tmp_path / "constant.py").write_text(CONSTANT_PROGRAM)
    (tmp_path / "constant.toml").write_text(
        'match = ["{python}", "{here}/constant.py", "{query_list}"]\nmin_score = 4\n'
    )
    arguments = ["protocol", "clips", nmfp, "--own-queries", "-o", tmp_path / "out", "--system"]
    assert "left out" not in command(*arguments, tmp_path / "constant.toml").stderr
    answers = rows_of(tmp_path / "out" / "answers" / "constant.csv")
    starts_s = [float(row["true_start_s"]) for row in answers if (row["query"], row["length_s"]) == ("000002", "10")]
    assert starts_s == pytest.approx([4.1, 7.6, 11.1, 14.6, 18.1, 21.6]) and len(answers) == 2 * 6 * 5
    # 4.7 s is 0.6 s off, but the hop of 4.5 s is a neighbour of the true one, 4 s. That is one of the twelve clips.
    row = rates_of(tmp_path / "out")["constant", 3]
    figures = [float(row[kind]) for kind in ("clips", "track", "near", "exact", "found", "wrong")]
    assert figures == pytest.approx([12, 50, 100 / 12, 0, 0, 0])

    assert "rows of constant are kept" in command(*arguments, "shazam").stderr
    rates = rates_of(tmp_path / "out")
    assert rates["constant", 3]["near"] == row["near"] and float(rates["shazam", 10]["exact"]) == 100
    assert (tmp_path / "out" / "answers" / "constant.csv").exists()
    tests = {row["length_s"]: row for row in rows_of(tmp_path / "out/differences.csv")}
    # It wins six clips of twelve, but they are all of one track, and one track proves nothing.
    assert list(tests["10"].values()) == ["10", "shazam", "constant", "50.0", "1.0", "False"]
    latex, markdown = ((tmp_path / f"out/tables.{kind}").read_text("utf-8") for kind in ("tex", "md"))
    assert re.search(r"\\toprule\s+system +& +1 s & +2 s & +3 s & +5 s & +10 s \\\\\s+\\midrule", latex)
    assert re.search(r"shazam .*\\textbf\{100\.0\}", latex) and re.search(r"shazam .*\*\*100\.0\*\*", markdown)
    assert "system,1 s,2 s,3 s,5 s,10 s\nconstant,50.0 " in (tmp_path / "out/tables.csv").read_text("utf-8")

    (tmp_path / "out/answers/constant.csv").write_text("edited")
    assert "constant.csv is missing or has been changed" in command(*arguments, "shazam", status=2).stderr
    shutil.rmtree(nmfp / "music" / "test" / "database" / "154")
    assert "rows of constant are dropped" in command(*arguments, "shazam").stderr
    assert {system for system, _ in rates_of(tmp_path / "out")} == {"shazam"}
    assert [path.name for path in (tmp_path / "out" / "answers").iterdir()] == ["shazam.csv"]


@pytest.mark.parametrize("declared", ["", "files_read = []\n"])
def test_descriptions_of_the_same_text_each_get_their_own_answers(nmfp, tmp_path, declared):
    def write_program(version, track):
        (tmp_path / version).mkdir(exist_ok=True)
        (tmp_path / version / "m.py").write_text(CONSTANT_PROGRAM.replace("000002", track))
        (tmp_path / version / "m.toml").write_text('match = ["{python}", "{here}/m.py", "{query_list}"]\n' + declared)
        return tmp_path / version / "m.toml"

    def named_tracks(systems, **options):
        afb.protocol("clips", nmfp, systems, tmp_path / "out", own_queries=True, threads=1, **options)
        return [{row["top_1"] for row in rows_of(tmp_path / f"out/answers/{name}.csv")} for name in systems]

    first, second = write_program("v1", "000002"), write_program("v2", "154000")
    assert named_tracks({"old": first, "new": second}) == [{"000002"}, {"154000"}]
    assert named_tracks({"old": second}, resume=True) == [{"154000"}]


def test_answers_are_reused_unless_the_run_is_fresh(nmfp, tmp_path):
    """The program reads a file that it does not declare, so only --fresh can show a change to that."""
    (tmp_path / "m.py").write_text(
        CONSTANT_PROGRAM.replace("000002", "{Path(__file__).with_name('track').read_text()}")
    )
    (tmp_path / "m.toml").write_text('match = ["{python}", "{here}/m.py", "{query_list}"]\n')
    for track, option, expected in (
        ("000002", "fresh", "000002"),
        ("154000", "resume", "000002"),
        ("154000", "fresh", "154000"),
    ):
        (tmp_path / "track").write_text(track)
        afb.protocol(
            "clips", nmfp, tmp_path / "m.toml", tmp_path / "out", own_queries=True, threads=1, **{option: True}
        )
        assert {row["top_1"] for row in rows_of(tmp_path / "out/answers/m.csv")} == {expected}


def test_a_damaged_query_is_reported_by_every_run(nmfp, tmp_path):
    arguments = ["protocol", "clips", nmfp, "--own-queries", "--system", "shazam", "-o", tmp_path / "out"]
    first, second = sorted(nmfp.glob("music/test/queries/*/*/*.wav"))
    first.write_bytes(b"no audio")
    for _ in range(2):
        assert first.name in command(*arguments, status=3).stderr
        assert rates_of(tmp_path / "out")["shazam", 10]["clips"] == "6"
    second.write_bytes(b"no audio")
    assert "none of the queries could be read" in command(*arguments, status=2).stderr


def test_a_clip_on_which_a_program_crashed_is_asked_again(nmfp, tmp_path):
    for query in nmfp.glob("music/test/queries/*/*/*.npy"):
        np.save(query, [0, RATE_HZ])  # so each gives one clip
    (tmp_path / "m.py").write_text(
        "import sys\nfrom pathlib import Path\n\ncrash = Path(__file__).with_name('crash')\n"
        "if crash.exists():\n    crash.unlink()\n    sys.exit(1)\n"
        "print('query_id,reference_id')\nprint(Path(sys.argv[1]).stem + ',000002')\n"
    )
    (tmp_path / "m.toml").write_text('match = ["{python}", "{here}/m.py", "{query}"]\n')
    (tmp_path / "crash").touch()
    arguments = ["protocol", "clips", nmfp, "--own-queries", "--system", "m.toml", "-o", "out", "-T", 1]
    command(*arguments, cwd=tmp_path, status=3)
    other = command(*arguments[:4], "--system", "shazam", "-o", "out", "-T", 1, cwd=tmp_path, status=3)
    assert "counts as missed: m ended with status 1" in other.stderr
    command(*arguments, "--resume", cwd=tmp_path)
    assert [row["top_1"] for row in rows_of(tmp_path / "out/answers/m.csv")] == ["000002"] * 2


def test_neither_names_nor_order_tell_a_program_which_clips_are_of_one_query(nmfp, tmp_path):
    (tmp_path / "m.py").write_text(
        f"{CONSTANT_PROGRAM}Path(__file__).with_name('asked').write_text(open(sys.argv[1]).read())"
    )
    (tmp_path / "m.toml").write_text('match = ["{python}", "{here}/m.py", "{query_list}"]\n')
    command("protocol", "clips", nmfp, "--own-queries", "--system", "m.toml", "-o", "out", "-T", 1, cwd=tmp_path)
    names = [re.split(r"[/\\]", line)[-1] for line in (tmp_path / "asked").read_text().splitlines()]
    assert names == sorted(names) and len({name[:8] for name in names}) == len(names) == 60


def test_each_query_is_embedded_once_and_stored_vectors_give_the_same_answers(nmfp, tmp_path):
    (tmp_path / "counting.py").write_text(COUNTING_MODEL)
    arguments = ["protocol", "clips", nmfp, "--own-queries", "-o", "out"]
    command(*arguments, "--system", "counting:Model", "--export-clips", "audio", "--export-rate", RATE_HZ, cwd=tmp_path)
    assert sum(map(int, (tmp_path / "embedded.txt").read_text("utf-8").split())) == 2 * 59

    scope = {"__file__": str(tmp_path / "counting.py"), "__name__": __name__}
    exec(COUNTING_MODEL, scope)
    for path in (tmp_path / "audio").glob("*/*.wav"):
        samples, rate_hz = soundfile.read(path, dtype="float32")
        assert rate_hz == RATE_HZ and samples.ndim == 1
        windows = np.lib.stride_tricks.sliding_window_view(samples, RATE_HZ)[:: RATE_HZ // 2]
        np.save(path.with_suffix(".npy"), scope["Model"]().embed_references(windows))
    (tmp_path / "stored.toml").write_text('embeddings = "audio"\nwindow_s = 1\nhop_s = 0.5\nquery_hop_s = 0.5\n')
    command(*arguments, "--system", "stored.toml", cwd=tmp_path)
    live, stored = (
        [(row["top_1"], row["start_s"]) for row in rows_of(path)] for path in (tmp_path / "out/answers").iterdir()
    )
    assert live == stored and float(rates_of(tmp_path / "out")["stored", 10]["near"]) == 100


def test_any_set_is_cut_where_one_track_plays_alone(music, tmp_path):
    files = sorted(music.glob("synthetic*"))
    first, second, unknown = (decoded(files[number], RATE_HZ) for number in (0, 1, 7))
    mix = np.pad(first[20000:][: 6 * RATE_HZ], (0, 10 * RATE_HZ)) + np.pad(second[: 12 * RATE_HZ], (4 * RATE_HZ, 0))
    write_wav(tmp_path / "set" / "queries" / "mix.wav", mix, RATE_HZ)
    write_wav(tmp_path / "set" / "queries" / "other.wav", unknown[: 3 * RATE_HZ], RATE_HZ)
    rows = ["synthetic00,mix,2.5,8.5,0,6", "synthetic01,mix,0,12,4,16", ",other,,,,"]
    table(tmp_path / "set" / "annotations.csv", *rows)
    run = afb.protocol("clips", tmp_path / "set", "shazam", tmp_path / "out", own_queries=True, references=files[:3])
    clips = [
        (row["track"], float(row["begin_s"]), row["true_start_s"] and float(row["true_start_s"]))
        for row in rows_of(tmp_path / "out" / "answers" / "shazam.csv")
        if row["length_s"] == "3"
    ]
    places = [("synthetic00", 0, 2.5), ("synthetic01", 6, 2), ("synthetic01", 9.5, 5.5), ("synthetic01", 13, 9)]
    assert clips == [*places, ("", 0, "")]
    rates = run.tables["own_hit_rates"].set_index("length_s")
    assert rates.clips.tolist() == [4, 4, 4, 2, 1] and rates.track[10] == 100 and rates.unknown_answered[3] == 0
    assert not json.loads((tmp_path / "out" / "results.json").read_text("utf-8"))["rounds_to_hops"]


def test_a_play_is_cut_before_and_after_a_jingle_inside_it():
    rows = [Row("q", "song", Times(10, 50, 0, 20)), Row("q", "jingle", Times(0, 3, 5, 8))]
    passages = solo_passages(Track("q", None, 19, True), rows, Grade.BOTH_AXES)
    assert [passage[1:] for passage in passages] == [("song", 0, 5, 10, 2), ("song", 8, 11, 26, 2)]


def test_what_own_queries_cannot_use_is_refused(nmfp, music, tmp_path):
    arguments = ["--own-queries", "--system", "shazam", "-o", tmp_path / "out"]
    assert "is no data set" in refusal("protocol", "clips", music, *arguments)
    assert "adds nothing" in refusal("protocol", "clips", nmfp, *arguments, "-d", "phone")
    assert "for the clips protocol" in refusal("protocol", "itu", nmfp, *arguments)
    assert "Add --export-clips" in refusal("protocol", "clips", nmfp, *arguments, "--export-rate", 8000)
    next(nmfp.rglob("012345.npy")).unlink()
    assert "012345.npy is missing" in refusal("protocol", "clips", nmfp, *arguments)


def test_a_duplicate_among_the_references_is_named_and_counted_apart(nmfp, tmp_path, caplog):
    database = nmfp / "music/test/database"
    shutil.copy(database / "000/000002.wav", database / "154/154000.wav")
    (tmp_path / "twin.py").write_text(CONSTANT_PROGRAM.replace("000002", "154000"))
    (tmp_path / "twin.toml").write_text('match = ["{python}", "{here}/twin.py", "{query_list}"]')
    run = afb.protocol("clips", nmfp, tmp_path / "twin.toml", tmp_path / "out", own_queries=True)
    rates = run.tables["own_hit_rates"]
    assert set(rates.track) == {0} and set(rates.track_or_duplicate) == {50}
    assert "'154000' for '000002'" in caplog.text
