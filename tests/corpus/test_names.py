"""Libraries as people have them: repeated names, copies, videos and cover art."""

import json
import shutil

import pytest
from support import afb as run
from support import ffmpeg, refusal, rows_of, table, write_wav

import afb
from afb.corpus.copies import find_copies
from afb.corpus.finding import find_audio
from afb.corpus.tracks import measure_tracks
from afb.runtime.workers import Job

ABBA, SLAYER = "Abba/Gold/01 Intro", "Slayer/Reign/01 Intro"


def touch(folder, *names):
    for name in names:
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).touch()


def put(source, target):
    target.parent.mkdir(parents=True, exist_ok=True)
    return shutil.copy(source, target)


@pytest.mark.parametrize(
    ("names", "sources", "ids"),
    [
        (["L/x/a.mp3", "L/y/b.mp3"], ["L"], ["a", "b"]),
        (["L/x/a.mp3", "L/y/z/a.mp3", "L/y/b.mp3"], ["L"], ["x/a", "y/b", "y/z/a"]),
        (["L/a.mp3", "L/a.flac", "L/b.mp3"], ["L"], ["a.flac", "a.mp3", "b"]),
        (["L/a.mp3", "M/a.mp3", "M/b.mp3"], ["L", "M"], ["L/a", "M/a", "b"]),
        (["L/x/a.mp3", "L/y/a.mp3"], ["L/x/a.mp3", "L/y/a.mp3", "L/y/a.mp3"], ["x/a", "y/a"]),
        (["L/x/caf\u00e9.mp3", "L/y/cafe\u0301.mp3"], ["L", "L/x"], ["x/caf\u00e9", "y/cafe\u0301"]),
    ],
)
def test_ids_are_names_or_else_paths_with_one_notice(tmp_path, caplog, names, sources, ids):
    touch(tmp_path, *names)
    caplog.set_level("INFO", "afb")
    assert [file.id for file in find_audio([tmp_path / source for source in sources])] == ids
    assert len(caplog.messages) == (ids != ["a", "b"])


def indexed_ids(folder):
    return sorted(json.loads((folder / "index.json").read_text("utf-8"))["tracks"])


def test_adding_tracks_never_renames_the_old_ones(music, tmp_path):
    pieces, library = sorted(music.iterdir()), tmp_path / "library"
    put(pieces[0], library / f"{ABBA}.flac")
    afb.index(library, tmp_path / "by-name", system="shazam")
    put(pieces[1], library / f"{SLAYER}.flac")
    assert afb.index(library, tmp_path / "by-name").added_count == 1
    assert indexed_ids(tmp_path / "by-name") == ["01 Intro", SLAYER]

    afb.index(library, tmp_path / "by-path", system="shazam")
    put(pieces[2], library / "Queen/Jazz/02 Solo.flac")
    assert afb.index(library / "Queen/Jazz", tmp_path / "by-path").added_count == 1
    assert indexed_ids(tmp_path / "by-path") == [ABBA, "Queen/Jazz/02 Solo", SLAYER]

    moved = library.rename(tmp_path / "moved")
    assert [afb.index(moved, tmp_path / name).added_count for name in ("by-name", "by-path")] == [1, 0]


def test_a_set_keeps_its_ids_when_the_library_moves_and_gains_a_clash(music, tmp_path):
    for number in range(3):
        put(music / f"synthetic0{number}.flac", tmp_path / f"library/A{number}/{number}.flac")
    run("generate", "library", "-n", 3, "-c", "wav", "-r", 8000, cwd=tmp_path)
    assert json.loads((tmp_path / "annotations.manifest.json").read_text("utf-8"))["id_rule"] == "names"
    put(music / "synthetic05.flac", (tmp_path / "library").rename(tmp_path / "moved") / "A/0.flac")
    run("generate", "moved", "--from-manifest", "annotations.manifest.json", "-a", "b.csv", "-q", "b", cwd=tmp_path)
    assert (tmp_path / "b/query0000.wav").read_bytes() == (tmp_path / "queries/query0000.wav").read_bytes()
    result = afb.bench(tmp_path, "shazam", tmp_path / "out", references=tmp_path / "moved")
    assert [row["track_id"] for row in rows_of(tmp_path / "out/references.csv")] == ["0", "1", "2", "A/0"]
    assert result.comparison.systems.precision["shazam"] > 95


@pytest.mark.parametrize(
    ("annotated", "matched", "recall"),
    [
        (ABBA, [SLAYER], 0),
        (ABBA, [f"/music/{ABBA}.mp3"], 100),
        (ABBA, ["D:\\music\\Abba\\Gold\\01 Intro.MP3"], 100),
        (ABBA, [f"/music/{SLAYER}.mp3"], 0),
        ("a.mp3", ["a.flac"], 0),
        ("a.mp3", ["x/a.mp3.wav"], 100),
    ],
)
def test_an_id_may_gain_folders_but_another_folder_is_another_track(tmp_path, annotated, matched, recall):
    truth = table(tmp_path / "a.csv", f"{annotated},q,0,9,0,9")
    found = table(tmp_path / "m.csv", *(f"{name},q,0,9,0,9" for name in matched))
    tracks = afb.evaluate(truth, found).totals.loc["track"]
    assert (tracks.recall, tracks.fp, tracks.fn) == ((100, 0, 0) if recall else (0, 1, 1))


def test_two_tracks_are_never_taken_for_one(tmp_path):
    truth = table(tmp_path / "a.csv", "01 Intro,q,0,9,0,9", "01 Intro,r,0,9,0,9")
    with pytest.raises(afb.AfbError, match="lie in different folders"):
        afb.evaluate(truth, table(tmp_path / "m.csv", f"{ABBA},q,0,9,0,9", f"{SLAYER},r,0,9,0,9"))
    both = table(tmp_path / "m.csv", "01 Intro,q,0,9,0,9", f"{SLAYER},r,0,9,0,9")
    assert afb.evaluate(truth, both).totals.loc["track"].tp == 1
    (tmp_path / "a.manifest.json").write_text(json.dumps({"tracks": [{"id": "01 Intro"}, {"id": SLAYER}]}))
    assert afb.evaluate(truth, table(tmp_path / "m.csv", f"{SLAYER},r,0,9,0,9")).totals.loc["track"].tp == 0


def test_converted_paths_stay_apart(tmp_path):
    touch(tmp_path, f"L/{ABBA}.mp3", f"L/{SLAYER}.mp3")
    truth = table(tmp_path / "a.csv", f"{ABBA},q", f"{ABBA},r", header="reference_id,query_id")
    (tmp_path / "both.txt").write_text(f"q.wav\t/old/{ABBA}.mp3\nr.wav\t/old/{SLAYER}.mp3\n")
    afb.convert(tmp_path / "both.txt", tmp_path / "m.csv")
    assert afb.evaluate(truth, tmp_path / "m.csv").totals.loc["track"].tp == 1
    (tmp_path / "one.txt").write_text(f"r.wav\t/old/{SLAYER}.mp3\n")
    run("convert", "one.txt", "--references", "L", "--overwrite", "-o", "m.csv", cwd=tmp_path)
    assert rows_of(tmp_path / "m.csv")[0]["reference_id"] == SLAYER


def test_a_row_with_only_a_query_says_that_it_holds_nothing(tmp_path):
    truth = table(tmp_path / "a.csv", "r,q1,0,9,0,9", ",q2,,,,")
    assert afb.evaluate(truth, truth).totals.f1.tolist() == [100] * 3
    alarm = afb.evaluate(truth, table(tmp_path / "m.csv", ",q1,,,,", "r,q2.wav,0,9,0,9")).pairs.loc["track"]
    assert (alarm.fp["q2", "r"], alarm.fn["q1", "r"]) == (1, 1)
    assert "column reference_id" in refusal("evaluate", "-a", truth, "-m", table(tmp_path / "m.csv", ",q1,0,9,0,9"))


def test_copies_are_found_through_codecs_and_padding_but_other_versions_are_not(music, tmp_path):
    original, other = music / "synthetic00.flac", music / "synthetic01.flac"
    for name in ("a.flac", "b same.flac"):
        put(original, tmp_path / name)
    ffmpeg("-i", original, "-b:a", "64k", "-ar", 44100, tmp_path / "c.mp3")
    ffmpeg("-f", "lavfi", "-i", "color=s=32x32:r=1:d=9", "-itsoffset", 2.5, "-i", original, tmp_path / "d.mkv")
    ffmpeg("-i", original, "-t", 52, tmp_path / "shorter.wav")
    ending = "[1]adelay=45000:all=1,volume=2[late];[0][late]amix=duration=first:normalize=0"
    ffmpeg("-i", original, "-i", other, "-filter_complex", ending, tmp_path / "with another ending.wav")
    write_wav(tmp_path / "silence.wav", [0.0] * 80000, 8000)
    copies = find_copies(measure_tracks(find_audio(tmp_path), Job()), Job())
    assert [pair[:2] for pair in copies] == [("a", "b same"), ("a", "c"), ("a", "d")]
    assert [pair.offset_s for pair in copies] == pytest.approx([0, 0, 2.5], abs=0.01)


def test_equivalent_tracks_count_as_one_at_their_offset(tmp_path):
    truth = table(tmp_path / "a.csv", "song,q,10,20,0,10", "tune,q,0,10,10,20")
    found = table(tmp_path / "m.csv", "padded,q,22,32,0,10", "copy,q,10,20,0,10", "remix,q,0,10,10,20")
    pairs = ["copy,song,duplicate,0", "copy,padded,duplicate,12.2", "remix,tune,similar,"]
    same = table(tmp_path / "pairs.csv", *pairs, header="query_id,reference_id,kind,offset_s")
    scores = afb.evaluate(truth, found, equivalents=same).pairs.loc["length"].loc["q"]
    assert scores[["tp", "fp", "fn"]].T.to_dict("list") == {"remix": [0, 10, 0], "song": [10, 0, 0], "tune": [0, 0, 10]}
    assert "is a matches file" in refusal("evaluate", "-a", truth, "-m", found, "--equivalents", found)


# Prints paths relative to the current folder, and answers with the track whose path holds its argument.
ORACLE = """import os, sys
(answer,) = [path for path in open(sys.argv[1]).read().splitlines() if "Slayer" in path]
for query in open(sys.argv[2]).read().splitlines():
    print(query, getattr(os.path, sys.argv[3])(answer), sep="\\t")
"""


def test_a_real_library_gives_a_true_result(music, tmp_path):
    library, pieces = tmp_path / "library", sorted(music.iterdir())
    for number, name in enumerate([ABBA, SLAYER, "Abba/Gold/02 Song", "Queen/Jazz/02 Song"]):
        put(pieces[number], library / f"{name}.flac")
    put(pieces[0], library / "Various/Hits/07 Intro.flac")
    ffmpeg("-i", pieces[2], library / "Abba/Gold/02 Song.mp3")
    ffmpeg(
        "-f", "lavfi", "-i", "color=s=32x32:r=1:d=40", "-itsoffset", 3, "-i", pieces[4], library / "Queen/01 Intro.mkv"
    )
    ffmpeg("-f", "lavfi", "-i", "color=s=32x32", "-frames", 1, library / "Abba/Gold/cover.jpg")
    (tmp_path / "oracle.py").write_text(ORACLE)
    for style in ("relpath", "basename"):
        command = ["{python}", "oracle.py", "{reference_list}", "{query_list}", style]
        (tmp_path / f"{style}.toml").write_text(f'output_format = "mirex"\nmatch = {json.dumps(command)}')
    command = ["bench", "library", "-d", "easy", "-n", 10, "-o", "out", "--no-audio"]

    stderr = run(*command, "--system", "triad", cwd=tmp_path).stderr
    assert stderr.count("IDs are paths") == stderr.count("counting 2 duplicates") == 1
    (row,) = rows_of(tmp_path / "out/summary.csv")
    assert float(row["recall"]) > 95 and float(row["precision"]) > 99
    assert "Queen/01 Intro" in {row["reference_id"] for row in rows_of(tmp_path / "out/matches/triad.csv")}

    stderr = run(*command, "--system", "relpath.toml", "--system", "basename.toml", cwd=tmp_path, status=3).stderr
    assert {row["reference_id"] for row in rows_of(tmp_path / "out/matches/relpath.csv")} == {SLAYER}
    assert "'01 Intro.flac' could be any of" in stderr and not (tmp_path / "out/matches/triad.csv").exists()
