"""The tracklists that `afb identify` prints."""

import numpy as np
import pytest
from support import afb, decoded, refusal, rows_of, table, write_wav

import afb as library
from afb.api.identify import Identified
from afb.cli.answers import Printer


@pytest.mark.parametrize(("kind", "name"), [("cue", "list.cue"), ("labels", "show.txt"), ("csv", "list.csv")])
def test_each_tracklist_is_read_back_as_annotations(station, tmp_path, kind, name):
    printed = afb("identify", "show.wav", "--format", kind, cwd=station).stdout
    (tmp_path / name).write_text(printed, encoding="utf-8")
    sources = "--queries", "show.wav", "--references", "music", "--write-annotations", tmp_path / "read.csv"
    afb("evaluate", "-a", tmp_path / name, "-m", "matches.csv", *sources, cwd=station)
    read = [
        (row["reference_id"], row["query_id"], float(row["query_begin"]), float(row["query_end"]))
        for row in rows_of(tmp_path / "read.csv")
    ]
    expected = [("one", 2, 14), ("two", 20, 30)]
    assert read == [
        (track, "show", *(pytest.approx(time_s, abs=0.5) for time_s in times_s)) for track, *times_s in expected
    ]


@pytest.mark.parametrize(("kind", "pipe_count"), [("cue", 0), ("labels", 0), ("labels", 1)])
def test_a_loop_is_one_play_but_a_return_is_another(capsys, kind, pipe_count):
    loop = [("a", begin_s, begin_s + 3.8) for begin_s in range(0, 32, 4)]
    printer = Printer(kind, {}, pipe_count)
    for track, begin_s, end_s in [*loop, ("b", 32, 35), ("a", 35, 50), ("a", 70, 80)]:
        printer.show("mix", library.Identified(track, 10, 10 + end_s - begin_s, begin_s, end_s, 50))
    early = capsys.readouterr().out
    assert len(early.splitlines()) == 3 * pipe_count
    printer.finish({"mix": "mix.wav"})
    lines = (early + capsys.readouterr().out).splitlines()
    if kind == "cue":
        assert [line.split()[-1] for line in lines if "INDEX" in line] == [
            "00:00:00",
            "00:32:00",
            "00:35:00",
            "01:10:00",
        ]
    else:
        assert [list(map(float, line.split()[:2])) for line in lines] == [[0, 31.8], [32, 35], [35, 50], [70, 80]]


def test_a_tracklist_marks_unknown_audio_and_is_read_back(station, tmp_path):
    rate_hz, name = 16000, "2026-05-01_06-00-00"
    show, silence = decoded(station / "show.wav", rate_hz), np.zeros(20 * rate_hz)
    write_wav(tmp_path / f"{name}.wav", np.r_[show[: 17 * rate_hz], silence, show[17 * rate_hz :], silence], rate_hz)
    tracks = f"one,{station}/music/one.flac,Alpha,Band", f"two,{station}/music/two.flac,Bravo,Duo"
    table(tmp_path / "tracks.csv", *tracks, header="track_id,track_file,title,artist")
    references = "--references", "tracks.csv"
    printed = afb("identify", f"{name}.wav", *references, "--format", "tracklist", "-T", 1, cwd=tmp_path).stdout
    assert printed == "0:02 Band - Alpha\n0:14 ID - ID\n0:40 Duo - Bravo\n0:50 ID - ID\n"
    (tmp_path / "list.txt").write_text(printed)
    table(tmp_path / "m.csv", f"one,{name},2,14", header="reference_id,query_id,query_begin,query_end")
    sources = "--queries", f"{name}.wav", *references, "--write-annotations", "read.csv"
    afb("evaluate", "-a", "list.txt", "-m", "m.csv", *sources, cwd=tmp_path)
    read = [(row["reference_id"], row["query_begin"], row["query_end"]) for row in rows_of(tmp_path / "read.csv")]
    assert read == [("one", "2", "14"), ("two", "40", "50")]
    assert "one recording" in refusal("identify", "music", "--format", "tracklist", cwd=station)


def test_a_tracklist_without_a_match_is_one_unknown_track(capsys):
    Printer("tracklist", {}, 0).finish({"mix": "mix.wav"}, 5)
    assert capsys.readouterr().out == "0:00 ID - ID\n"


def test_a_track_whose_title_would_read_as_unknown_is_listed_by_its_id(capsys):
    printer = Printer("tracklist", {}, 0)
    printer.show("mix", Identified("track7", 0, 30, 0, 30, 50, title="Unknown"))
    printer.finish({"mix": "mix.wav"}, 30)
    assert capsys.readouterr().out == "0:00 track7\n"
