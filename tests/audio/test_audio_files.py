"""Audio as people really bring it, for the generator and every system."""

import gc
import re
import shutil
import socket
import subprocess
import sys

import numpy as np
import pytest
import soundfile
from av.filter import Graph
from support import FFMPEG, afb, decoded, ffmpeg, lag_s, refusal, rows_of

from afb.audio.io.decoding import decode_mono
from afb.runtime.starting import garbage_collection_paused
from fingerprinters.registry import BUILT_IN

PICTURE = ["-f", "lavfi", "-i", "color=s=32x32:r=1:d=16"]
ODD_FILES = {
    "8 kHz.wav": ["-ar", 8000],
    "192 kHz.FLAC": ["-ar", 192000],
    "mono: café 'à' \"x\".ogg": ["-ac", 1],
    "-surround.wav": ["-af", "pan=5.1|FC=c0|BL=c1"],
    "out of phase.wav": ["-af", "pan=stereo|c0=c0|c1=-1*c0"],
    "video.mkv": [*PICTURE, "-map", "1", "-map", "0", "-c:v", "mpeg4"],
    "cover.MP3": [*PICTURE[:3], "color=s=32x32:r=1:d=1", "-map", "0", "-map", "1", "-c:v", "png"],
    "http:%d.mp3": ["-q:a", 6, "-write_xing", 0],
}
if sys.platform == "win32":  # whose names cannot hold these
    ODD_FILES = {re.sub('[:"]', ";", name): options for name, options in ODD_FILES.items()}
IDS = [name.rpartition(".")[0] for name in ODD_FILES]
ASCII_TERMINAL = {"LC_ALL": "C", "PYTHONCOERCECLOCALE": "0", "PYTHONUTF8": "0"}


@pytest.fixture
def odd(made_once, music):
    """Each of the eight pieces, from 10 to 26 s, in one odd form; and some files that cannot be used."""

    def build(folder):
        folder.mkdir()
        for number, (name, options) in enumerate(ODD_FILES.items()):
            ffmpeg("-ss", 10, "-t", 16, "-i", music / f"synthetic0{number}.flac", *options, f"file:{folder / name}")
        (folder / "truncated.flac").write_bytes((music / "synthetic00.flac").read_bytes()[:40_000])
        ffmpeg("-f", "lavfi", "-i", "anullsrc", "-t", 12, folder / "silent.wav")
        ffmpeg("-t", 0.2, "-i", music / "synthetic00.flac", folder / "blip.wav")
        for name in ("empty.mp3", "notes.txt", "._resource fork.mp3"):
            (folder / name).touch()

    return made_once("odd", build)


@pytest.fixture(scope="module")
def openings(made_once, music):
    """The first 28 s of each piece, which hold all that its odd file does."""

    def build(folder):
        folder.mkdir()
        for piece in music.iterdir():
            ffmpeg("-t", 28, "-i", piece, folder / piece.name)

    return made_once("openings", build)


@pytest.mark.parametrize("system", BUILT_IN)
def test_odd_files_match_as_queries_and_as_references(odd, openings, index_of, tmp_path, system):
    # A locale takes effect only as an interpreter starts. Names never reach a system, so one of them is enough.
    options = {"cwd": tmp_path, "status": 3, "env": ASCII_TERMINAL, "new_interpreter": system == "shazam"}
    messages = afb("match", odd, "--index", index_of(system), "-o", "forth.csv", **options).stderr
    assert messages.count("afb: skipped") == 1 and "empty.mp3: cannot be read as audio (it is empty)" in messages
    afb("index", odd, "--system", system, **options)
    afb("match", openings, "-o", "back.csv", cwd=tmp_path)
    for name, odd_side, own_side in (("forth.csv", "query", "reference"), ("back.csv", "reference", "query")):
        rows = sorted(rows_of(tmp_path / name), key=lambda row: float(row["score"]))
        best = {row[f"{odd_side}_id"]: row for row in rows}
        assert "silent" not in best
        for number, odd_id in enumerate(IDS):
            assert best[odd_id][f"{own_side}_id"] == f"synthetic0{number}"
            offset_s = int(best[odd_id][f"{own_side}_end"]) - int(best[odd_id][f"{odd_side}_end"])
            assert offset_s == pytest.approx(10, abs=1)


def test_the_generator_takes_odd_files(odd, music, tmp_path):
    (tmp_path / "plain.toml").write_text(
        'shift_sigma = 0.1\nnoise_snr_db = [0]\nnoise_chance = 0\njoins = ["concat"]\n[modifications]\n'
    )
    afb(
        "generate",
        odd,
        "-d",
        "plain.toml",
        "-n",
        30,
        "-c",
        "wav",
        "-r",
        8000,
        cwd=tmp_path,
        status=3,
        env=ASCII_TERMINAL,
        new_interpreter=True,
    )
    rows = {row["reference_id"]: row for row in rows_of(tmp_path / "annotations.csv")}
    assert set(rows) == set(IDS)
    for number, odd_id in enumerate(IDS):
        row = rows[odd_id]
        query = decoded(tmp_path / "queries" / f"{row['query_id']}.wav", 8000, 2)[:, 0]
        middle = query[(int(row["query_begin"]) + 1) * 8000 :][: 3 * 8000]
        place_s = lag_s(decoded(music / f"synthetic0{number}.flac", 8000)[: 26 * 8000], middle, 8000)
        assert place_s == pytest.approx(10 + int(row["reference_begin"]) + 1, abs=1.1)


def test_a_playlist_or_an_address_opens_nothing_else(music, index_of, tmp_path):
    shutil.copy(music / "synthetic00.flac", tmp_path / "secret.flac")
    with socket.create_server(("127.0.0.1", 0)) as server:
        address = f"http://127.0.0.1:{server.getsockname()[1]}/a.mp3"
        (tmp_path / "list.mp3").write_text("ffconcat version 1.0\nfile secret.flac\n")
        (tmp_path / "live.m3u8").write_text(
            f"#EXTM3U\n#EXT-X-TARGETDURATION:9\n#EXTINF:9,\n{address}\n#EXT-X-ENDLIST\n"
        )
        (tmp_path / "names.txt").write_text(f"{address}\nconcat:secret.flac\n")
        unguarded = subprocess.run(
            [FFMPEG, "-nostdin", "-i", "list.mp3", "-f", "null", "-"], cwd=tmp_path, capture_output=True
        )
        assert unguarded.returncode == 0  # so the list would be followed
        for name in ("list.mp3", "names.txt"):
            assert "none of the queries" in refusal("match", name, "--index", index_of("shazam"), cwd=tmp_path)
        for name in (address, "live.m3u8"):
            assert "ffmpeg -i ADDRESS" in refusal("match", name, "--index", index_of("shazam"), cwd=tmp_path)
        server.setblocking(False)
        with pytest.raises(BlockingIOError):
            server.accept()


@pytest.mark.parametrize("system", ["triad", "shazam"])
def test_times_are_right_three_hours_in(made_once, music, tmp_path, system):
    """Memory at this length, for every system, is measured in benchmarks/limits.py."""

    def build(folder):
        folder.mkdir()
        delay = ["-af", "aresample=8000,adelay=10780000:all=1", "-ac", 1]
        ffmpeg("-t", 20, "-i", music / "synthetic03.flac", *delay, "-frame_size", 32768, folder / "long.flac")

    long_file = made_once("long", build) / "long.flac"
    afb("index", long_file, music / "synthetic00.flac", "--system", system, cwd=tmp_path)
    afb("match", music / "synthetic03.flac", cwd=tmp_path)
    best = max(rows_of(tmp_path / "matches.csv"), key=lambda row: float(row["score"]))
    assert [int(best["reference_begin"]), int(best["reference_end"])] == pytest.approx([10780, 10800], abs=2)


@pytest.mark.parametrize("bit_rate", ["768k", "1411200"])
@pytest.mark.parametrize("silent_frames", [0, 1000, 10000])
def test_dts_inside_a_wav_is_decoded_and_not_taken_for_samples(bit_rate, silent_frames, tmp_path):
    tone = ["-f", "lavfi", "-i", "sine=440:d=4:r=44100", "-ac", 2]
    coded = bytes(4 * silent_frames) + ffmpeg(*tone, "-c:a", "dca", "-strict", -2, "-b:a", bit_rate, "-f", "dts", "-")
    soundfile.write(tmp_path / "dts.wav", np.frombuffer(coded, "<i2", len(coded) // 4 * 2).reshape(-1, 2), 44100)
    second = decode_mono(tmp_path / "dts.wav", 8000)[8000:16000]
    powers = np.abs(np.fft.rfft(second)) ** 2
    assert powers[435:446].sum() > 0.99 * powers.sum()


def test_decoding_leaves_no_resampler_for_the_garbage_collector(tmp_path):
    ffmpeg("-f", "lavfi", "-i", "sine=d=1", tmp_path / "a.wav")
    with garbage_collection_paused():
        gc.collect()
        assert len(decode_mono(tmp_path / "a.wav", 8000)) == 8000
        assert not any(type(thing) is Graph for thing in gc.get_objects())


def test_a_silent_first_stream_beside_others_is_not_scored_as_a_miss(music, tmp_path):
    (tmp_path / "queries").mkdir()
    streams = ["-f", "lavfi", "-i", "anullsrc=r=48000:cl=mono", "-i", track := min(music.iterdir())]
    ffmpeg(*streams, "-map", 0, "-map", 1, "-t", 10, "-c:a", "pcm_s16le", tmp_path / "queries" / "show.mka")
    (tmp_path / "cues.csv").write_text(f"Title,Start,End\n{track.stem},0,10\n")
    command = ["bench", "queries", "-a", "cues.csv", "--references", track, "--system", "shazam", "-o", "results"]
    assert "has 2 audio streams, and the one" in afb(*command, cwd=tmp_path, status=2).stderr
    afb(*command, "--audio-stream", 2, "--no-audio", cwd=tmp_path)
    assert rows_of(tmp_path / "results" / "summary.csv")[0]["plays_found"] == "1"
