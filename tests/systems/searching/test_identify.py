"""Looking things up: clips, pipes, long files, and every occurrence."""

import json
import os
import queue
import subprocess
import sys
import threading
from contextlib import ExitStack

import numpy as np
import psutil
import pytest
from support import (
    AFB,
    OWN_TERMINAL,
    afb,
    decoded,
    environment,
    ffmpeg,
    needs_unix,
    press_ctrl_c,
    refusal,
    rows_of,
    table,
    write_wav,
)

import afb as library
from afb.audio.io.pipes import mono_stream
from afb.systems.searching import monitoring
from afb.systems.searching import searcher as searching
from afb.systems.searching.stitching import Stitcher
from fingerprinters import Segment

RATE_HZ = 16000


@pytest.fixture
def cut(music):
    def excerpt(number, begin_s, length_s):
        samples = decoded(music / f"synthetic0{number}.flac", RATE_HZ)
        return samples[round(begin_s * RATE_HZ) :][: round(length_s * RATE_HZ)]

    return excerpt


def hiss(length_s):
    return 0.01 * np.random.default_rng(0).standard_normal(round(length_s * RATE_HZ), np.float32)


def places(segments):
    return [(s.reference_id, s.reference_begin_s - s.query_begin_s, s.query_begin_s, s.query_end_s) for s in segments]


def near(reference_id, offset_s, *times_s):
    return (reference_id, pytest.approx(offset_s, abs=0.02), *(pytest.approx(t, abs=0.7) for t in times_s))


def test_a_clip_is_answered_on_the_screen_and_no_file_is_written(cut, index_of, tmp_path):
    write_wav(tmp_path / "clip.wav", np.r_[hiss(63.9), cut(2, 12.345, 10.2)], RATE_HZ)
    write_wav(tmp_path / "hiss.wav", hiss(5), RATE_HZ)
    found, unknown = afb("identify", ".", "--index", index_of("triad"), cwd=tmp_path).stdout.splitlines()
    assert found.startswith("clip 1:03.9") and ": synthetic02 at 0:12.3" in found
    assert "tempo 100%, pitch +0 cents, score" in found and unknown == "hiss: no match"
    assert sorted(path.name for path in tmp_path.iterdir()) == ["clip.wav", "hiss.wav"]


@pytest.mark.parametrize("system", ["triad", "swatch", "shazam", "philips", "echoprint"])
def test_offsets_of_clean_audio_are_right_within_20_ms(system, cut, index_of, tmp_path):
    for begin_s in (3.013, 7.05, 11.537):
        clip = write_wav(tmp_path / "clip.wav", cut(1, begin_s, 25), RATE_HZ)
        (segment,) = library.identify(clip, index_of(system)).segments["clip"]
        assert places([segment])[0][:2] == near("synthetic01", begin_s)


@pytest.mark.parametrize("system", ["triad", "swatch", "shazam", "philips", "echoprint"])
def test_all_lists_each_copy_and_each_place(system, cut, tmp_path):
    jingle = cut(1, 5, 20)
    write_wav(tmp_path / "r/single.wav", cut(1, 0, 30), RATE_HZ)
    ffmpeg("-i", tmp_path / "r/single.wav", tmp_path / "r/copy.mp3")
    write_wav(tmp_path / "r/show.wav", np.r_[jingle, cut(2, 0, 11), jingle, cut(3, 0, 7.3), jingle], RATE_HZ)
    write_wav(tmp_path / "r/other.wav", cut(4, 0, 30), RATE_HZ)
    library.index(tmp_path / "r", tmp_path / "index", system=system)
    clip = write_wav(tmp_path / "clip.wav", jingle, RATE_HZ)
    found = library.identify(clip, tmp_path / "index", all_occurrences=True).segments["clip"]
    whole = [place[:2] for place in places(found) if place[3] - place[2] > 15]
    expected = [("copy", 5), ("show", 0), ("show", 31), ("show", 58.3), ("single", 5)]
    assert sorted(whole) == [(name, pytest.approx(offset_s, abs=0.1)) for name, offset_s in expected]
    scores = [segment.score for segment in found if segment.query_begin_s < 1]
    assert len(scores) > 1 and scores == sorted(scores, reverse=True)
    assert "other" not in {segment.reference_id for segment in found}
    assert len(library.identify(clip, tmp_path / "index").segments["clip"]) <= 1


def test_all_hears_an_advert_over_a_song(cut, index_of, tmp_path):
    clip = write_wav(tmp_path / "clip.wav", 0.25 * cut(0, 2, 30) + np.pad(cut(5, 10, 12), 9 * RATE_HZ), RATE_HZ)
    found = library.identify(clip, index_of("triad"), all_occurrences=True).segments["clip"]
    assert near("synthetic00", 2, 0, 30) in places(found) and near("synthetic05", 1, 9, 21) in places(found)


def test_references_need_no_index_and_json_has_the_columns_of_a_matches_file(cut, music, tmp_path):
    write_wav(tmp_path / "clip.wav", cut(3, 20.25, 8), RATE_HZ)
    result = afb("identify", "clip.wav", "--references", music / "synthetic03.flac", "--format=json", cwd=tmp_path)
    row = json.loads(result.stdout)
    assert list(row)[:7] == [
        "reference_id",
        "query_id",
        "reference_begin",
        "reference_end",
        "query_begin",
        "query_end",
        "score",
    ]
    assert row["reference_begin"] - row["query_begin"] == pytest.approx(20.25, abs=0.02)
    assert [path.name for path in tmp_path.iterdir()] == ["clip.wav"]


@needs_unix("/dev/fd")
@pytest.mark.parametrize("container", ["m4a", "ts", "ogg", "mkv"])
def test_any_container_can_be_piped_in(container, cut, index_of, tmp_path, monkeypatch):
    write_wav(tmp_path / "a.wav", np.r_[hiss(3), cut(2, 10, 25)], RATE_HZ)
    ffmpeg("-i", tmp_path / "a.wav", source := tmp_path / f"a.{container}")
    with subprocess.Popen(["cat", source], stdout=subprocess.PIPE) as cat:
        (found,) = library.identify(f"/dev/fd/{cat.stdout.fileno()}", index_of("triad")).segments.values()
    ((name, offset_s, begin_s, end_s),) = places(found)
    assert (name, offset_s, begin_s, end_s) == ("synthetic02", *(pytest.approx(t, abs=0.3) for t in (7, 3, 28)))


def test_a_live_stream_is_answered_as_it_comes_and_ctrl_c_tells_what_is_pending(cut, index_of):
    lines = {"stdout": queue.Queue(), "stderr": queue.Queue()}
    # A recorder's header, which states a length that it cannot know.
    header = ffmpeg("-f", "lavfi", "-i", f"anullsrc=r={RATE_HZ}:cl=mono", "-t", 0.001, "-f", "wav", "-")
    pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
    command = [*AFB, "identify", "-", "--index", index_of("triad"), "--format=json"]
    with subprocess.Popen(command, env=environment(), **pipes, **OWN_TERMINAL) as process:
        for name, own in lines.items():
            threading.Thread(target=lambda n=name, q=own: list(map(q.put, getattr(process, n))), daemon=True).start()

        def play(*parts):
            process.stdin.write((30000 * np.concatenate(parts)).astype("<i2").tobytes())
            process.stdin.flush()

        try:
            process.stdin.write(header)
            play(hiss(5), cut(1, 3, 14))
            assert b"synthetic01" in lines["stderr"].get(timeout=200)
            play(hiss(15))
            first = json.loads(lines["stdout"].get(timeout=60))
            play(cut(4, 6, 20))
            assert b"synthetic04" in lines["stderr"].get(timeout=60)
            press_ctrl_c(process)
            second = json.loads(lines["stdout"].get(timeout=60))
            assert process.wait(60) == 0
        finally:
            process.kill()
    assert (first["query_begin"], first["query_end"]) == pytest.approx((5, 19), abs=0.3)
    assert second["reference_id"] == "synthetic04" and second["query_begin"] == pytest.approx(34, abs=0.3)
    assert lines["stdout"].empty()


def test_windows_neither_cut_a_segment_nor_tell_it_twice(cut, index_of, tmp_path, monkeypatch):
    monkeypatch.setattr(searching, "FILE", monitoring.Pace(7.5, 17.5, 20))
    clip = write_wav(
        tmp_path / "long.wav", np.r_[hiss(4), cut(0, 1, 38), cut(3, 9, 4), hiss(9), cut(0, 20, 15)], RATE_HZ
    )
    expected = [near("synthetic00", -3, 4, 42), near("synthetic03", -33, 42, 46), near("synthetic00", -35, 55, 70)]
    assert places(library.identify(clip, index_of("triad")).segments["long"]) == expected


def test_windows_that_differ_on_the_repeat_give_one_row_that_fits_in_the_track():
    """query   0    20   30        50   60
    window 1  [offset 70     ]                 a repeat, which would run past the track's end at 100
    window 2        [offset 10          ]
    window 3                 [offset 10      ]"""
    stitcher = Stitcher({"loop": 100}, all_occurrences=False)
    assert not stitcher.take([Segment("loop", 70, 100, 0, 30, 99)], 0, 30, False)
    assert not stitcher.take([Segment("loop", 30, 60, 20, 50, 20)], 20, 50, False)
    (segment,) = stitcher.take([Segment("loop", 40, 70, 30, 60, 20)], 30, 70, False)
    assert segment == Segment("loop", 10, 70, 0, 60, 20)
    assert not stitcher.take([Segment("loop", 5, 10, 55, 60, 11)], 55, 80, True)


def test_a_track_that_fades_into_itself_near_a_windows_end_keeps_its_beginning():
    stitcher = Stitcher({"song": 300}, all_occurrences=False)
    first = [Segment("song", 10, 54, 550, 594, 50), Segment("song", 200, 212, 588, 600, 30)]
    assert stitcher.take(first, 0, 600, False) == first[:1]
    second = [Segment("song", 30, 54, 570, 594, 40), Segment("song", 200, 242, 588, 630, 50)]
    assert stitcher.take(second, 570, 900, True) == second[1:]


def test_identifying_in_a_loop_keeps_no_index_open(cut, index_of, tmp_path):
    clip, counts = write_wav(tmp_path / "clip.wav", cut(1, 10, 4), RATE_HZ), []
    for _ in range(4):
        library.identify(clip, index_of("swatch"))
        counts.append(psutil.Process().num_handles() if psutil.WINDOWS else psutil.Process().num_fds())
    assert counts[1] == counts[3]


def test_a_clip_is_answered_without_loading_numbas_compiler(cut, index_of, tmp_path):
    """That rests on private names of numba's, and is half of the time that a clip takes."""
    through_every_pass = np.concatenate([cut(1, 10, 8), cut(2, 10, 12)[::2], cut(1, 20, 8)[::-1]])
    clip = write_wav(tmp_path / "clip.wav", through_every_pass, RATE_HZ)
    command = [sys.executable, "-X", "importtime", *AFB[1:], "identify", clip, "--index", index_of("triad")]
    for _ in range(2):  # the first run may have to compile
        imports = subprocess.run(command, env=environment(), capture_output=True, text=True, check=True).stderr
    assert "numba.core" in imports and "numba.np.linalg" not in imports and "scipy.linalg" not in imports


def test_a_table_on_standard_output_is_utf8_in_any_locale(cut, tmp_path):
    write_wav(tmp_path / "Roë.wav", cut(1, 10, 1), RATE_HZ)
    ascii_only = {"LC_ALL": "C", "PYTHONCOERCECLOCALE": "0", "PYTHONUTF8": "0"}
    assert "\nRoë," in afb("tracks", ".", "-o", "-", cwd=tmp_path, env=ascii_only, new_interpreter=True).stdout


def test_a_later_window_adds_no_scrap_to_a_segment_that_was_told():
    stitcher = Stitcher({"song": 100}, all_occurrences=False)
    assert stitcher.take([Segment("song", 10, 30, 0, 20, 50)], 0, 25, False) == [Segment("song", 10, 30, 0, 20, 50)]
    assert not stitcher.take([Segment("song", 18, 33, 8, 23, 40)], 8, 33, True)


def test_a_stream_tells_nothing_later_than_15_s_after_its_end():
    """The windows end at 7.5, 15, 22.5, 30 and 31 s. The first three begin at 0 s, and the fourth at 5 s."""
    answers = iter([[], [], [Segment("in time", 0, 3, 7, 10, 11)], [Segment("too late", 0, 4, 6, 10, 11)], []])
    stitcher = Stitcher({"in time": 9, "too late": 9}, all_occurrences=False)
    told = monitoring.monitor([np.zeros(310)], lambda _: next(answers), 10, monitoring.LIVE, stitcher)
    assert list(told) == [(Segment("in time", 0, 3, 7, 10, 11), True)]


def test_python_can_listen_without_keeping_the_segments(cut, index_of, tmp_path):
    clip, heard = write_wav(tmp_path / "clip.wav", cut(2, 10, 5), RATE_HZ), []
    run = library.identify(clip, index_of("triad"), on_found=lambda _, s: heard.append(s), keep_segments=False)
    assert run.segments == {"clip": []} and places(heard) == [near("synthetic02", 10, 0, 5)]


def test_tables_go_to_standard_output(cut, music, index_of, tmp_path):
    clip = write_wav(tmp_path / "clip.wav", np.r_[hiss(3.9), cut(2, 10, 10.2), hiss(2)], RATE_HZ)
    with clip.open("rb") as audio:
        result = afb("match", "-", "--index", index_of("triad"), "-o", "-", "--precise", cwd=tmp_path, stdin=audio)
    (tmp_path / "m.csv").write_text(result.stdout)
    (row,) = rows_of(tmp_path / "m.csv")
    assert (float(row["query_begin"]), float(row["query_end"])) == pytest.approx((3.9, 14.1), abs=0.09)
    table(tmp_path / "a.csv", "synthetic02,stdin,10,21,3,15")
    tidy = afb("evaluate", "-a", "a.csv", "-m", "m.csv", "-o", "-", "--output-format", "tidy", cwd=tmp_path).stdout
    assert len({line.count(",") for line in tidy.splitlines()[:2]}) == 1
    assert afb("convert", "m.csv", "-o", "-", cwd=tmp_path).stdout.splitlines()[1].startswith("synthetic02,stdin,")
    assert afb("tracks", clip, "-o", "-", cwd=tmp_path).stdout.splitlines()[1:] == [f"clip,{clip},16.1"]
    assert "cannot go to standard output" in refusal("bench", music, "--system", "triad", "-o", "-", cwd=tmp_path)
    assert not (tmp_path / "-").exists()


@pytest.mark.parametrize(
    ("piped", "cause"), [("", "nothing came"), ("no audio " * 999, "cannot be read as audio")], ids=len
)
def test_a_pipe_without_audio_is_refused(piped, cause, index_of):
    assert cause in refusal("identify", "-", "--index", index_of("philips"), input=piped)


@needs_unix("/dev/fd")
def test_streams_give_the_same_segments_on_one_core_and_on_several(cut, index_of, tmp_path):
    for number in range(3):
        write_wav(tmp_path / f"{number}.wav", np.concatenate([cut(number, 2, 17), cut(number + 3, 5, 12)]), RATE_HZ)

    def followed(threads):
        with ExitStack() as stack:
            feeders = [
                stack.enter_context(subprocess.Popen(["cat", tmp_path / f"{number}.wav"], stdout=subprocess.PIPE))
                for number in range(3)
            ]
            pipes = [f"/dev/fd/{feeder.stdout.fileno()}" for feeder in feeders]
            found = library.identify(pipes, index_of("shazam"), threads=threads).segments.values()
        return sorted([(segment.reference_id, segment.times_s) for segment in segments] for segments in found)

    on_two = followed(2)
    assert [[track[-1] for track, _ in segments] for segments in on_two] == [["0", "3"], ["1", "4"], ["2", "5"]]
    assert on_two == followed(1)


@pytest.mark.skipif(not hasattr(os, "mkfifo"), reason="needs named pipes")
def test_a_pausing_stream_is_passed_on_even_if_ffmpegs_log_lags(tmp_path, monkeypatch):
    os.mkfifo(pipe := tmp_path / "radio")
    audio, has_heard = write_wav(tmp_path / "radio.wav", hiss(20), RATE_HZ).read_bytes(), threading.Event()
    was_heard_in_the_pause = []

    def broadcast():
        with pipe.open("wb") as out:
            out.write(audio[:-1000])
            out.flush()
            was_heard_in_the_pause.append(has_heard.wait(15))

    (writer := threading.Thread(target=broadcast)).start()
    frames = 0
    for block in mono_stream(pipe, 8000, None):
        frames += len(block)
        if frames > 17 * 8000:
            has_heard.set()
    writer.join()
    assert was_heard_in_the_pause == [True]
