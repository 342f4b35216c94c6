import json
import shutil
import subprocess
import sys

import numpy as np
import pytest
from support import ROOT, afb, contents, decoded, environment, ffmpeg, lag_s, refusal, rows_of, table, write_wav

from afb import rebuild
from afb.audio.io.decoding import decode_excerpt
from afb.audio.io.extent import measure

QUICK = ("-r", 8000, "-c", "wav")


def test_a_seed_gives_the_same_bytes_whatever_the_threads_and_from_the_manifest(music, tmp_path):
    one, two, dry, other, again = folders = [tmp_path / name for name in "12345"]
    for folder in folders:
        folder.mkdir()
    options = ("generate", *sorted(music.iterdir())[:4], "-n", 8, "-r", 8000, "-c", "opus")
    afb(*options, "-s", 7, "-T", 1, cwd=one)
    afb(*options, "-s", 7, "-T", 3, "-t", tmp_path / "scratch", cwd=two)
    afb(*options, "-s", 7, "--dry-run", cwd=dry)
    afb(*options, "-s", 8, "--dry-run", cwd=other)
    afb("generate", "--from-manifest", dry / "annotations.manifest.json", cwd=again)
    assert contents(one) == contents(two) == contents(again) and len(contents(one / "queries")) > 1
    assert sorted(path.name for path in dry.iterdir()) == ["annotations.csv", "annotations.manifest.json"]
    assert rows_of(one / "annotations.csv") == rows_of(dry / "annotations.csv") != rows_of(other / "annotations.csv")
    assert not any((tmp_path / "scratch").iterdir())


def test_annotations_have_pexs_columns_rounded_outward(data_set):
    rows = rows_of(data_set / "annotations.csv")
    assert " ".join(rows[0]) == (
        "reference_id query_id reference_begin reference_end query_begin query_end tempo pitch echo_delay echo_decay "
        "high_pass low_pass reverb noise_type noise_file noise_color noise_seed noise_snr merge_prev "
        "merge_prev_duration merge_next merge_next_duration"
    )
    manifest = json.loads((data_set / "annotations.manifest.json").read_text("utf-8"))
    assert {"afb", "ffmpeg", "numpy"} <= set(manifest["versions"])
    for row, chunk in zip(rows, [c for query in manifest["queries"] for c in query["chunks"]], strict=True):
        for axis in ("reference", "query"):
            begin_s, length_s = chunk[f"{axis}_begin_sample"] / 16000, chunk[f"{axis}_samples"] / 16000
            assert 0 <= begin_s - int(row[f"{axis}_begin"]) < 1
            assert 0 <= int(row[f"{axis}_end"]) - begin_s - length_s < 1


def test_with_no_tracks_named_the_script_writes_the_demo_music(tmp_path):
    command = [sys.executable, ROOT / "generate_queries.py", "--difficulty", "hard"]
    result = subprocess.run(command, cwd=tmp_path, env=environment(), capture_output=True, text=True, check=True)
    assert "synthetic demo music" in result.stderr
    assert len(rows_of(tmp_path / "annotations.csv")) == 4  # 15% of 24 tracks, plus one
    assert len(decoded(tmp_path / "queries" / "query0000.mp3", 8000)) > 8000 * 15
    assert "using references/" in afb("generate", "-D", "-a", "b.csv", cwd=tmp_path).stderr


def test_a_chunk_is_never_silence(tmp_path):
    for number in range(3):  # sound only from 30 to 55 s
        sound = 0.1 * np.random.default_rng(number).standard_normal(25 * 8000)
        write_wav(tmp_path / "music" / f"{number}.wav", np.pad(sound, 30 * 8000), 8000)
    write_wav(tmp_path / "music" / "silent.wav", np.zeros(60 * 8000), 8000)
    afb("generate", "music", "-n", 12, "-D", *QUICK, cwd=tmp_path)
    for row in rows_of(tmp_path / "annotations.csv"):
        assert row["reference_id"] != "silent"
        assert 29 <= (int(row["reference_begin"]) + int(row["reference_end"])) / 2 <= 56


@pytest.mark.parametrize("kind", ["whole.ogg", "whole.m4a", "cut.flac", "cut.mp3", "bare.mp3", "two.mp3", "two.ogg"])
def test_lengths_and_excerpts_come_from_the_audio_not_the_header(music, tmp_path, kind):
    path = tmp_path / kind
    bare = ["-q:a", 5, "-write_xing", 0, "-af", "adelay=9000:all=1"] if kind == "bare.mp3" else []
    ffmpeg("-t", 30, "-i", music / "synthetic00.flac", *bare, path)
    data, parts = path.read_bytes(), [decoded(path, 8000)]
    if kind.startswith("cut"):
        path.write_bytes(data[: len(data) * 2 // 3])
    elif kind.startswith("two"):
        ffmpeg("-t", 20, "-i", music / "synthetic01.flac", path)
        parts.append(decoded(path, 8000))
        path.write_bytes(data + path.read_bytes())
    whole = np.concatenate(parts) if kind == "two.ogg" else decoded(path, 8000)
    duration_s, seekable = measure(path)
    assert duration_s == pytest.approx(len(whole) / 8000, abs=0.05)
    begin = len(whole) - 6 * 8000
    excerpt = decode_excerpt(path, 8000, begin, 4 * 8000, seekable)[:, 0]
    assert lag_s(whole, excerpt, 8000) == pytest.approx(begin / 8000, abs=0.05 if kind == "two.mp3" else 0.005)


def test_noise_comes_from_the_noise_folder(music, tmp_path):
    write_wav(tmp_path / "noise" / "inner" / "hum.wav", 0.2 * np.sin(np.arange(3 * 8000)), 8000)
    afb("generate", music, "-n", 14, "--noise-dir", "noise", *QUICK, cwd=tmp_path)
    assert {row["noise_file"] for row in rows_of(tmp_path / "annotations.csv")} == {"", "inner/hum.wav"}


def test_an_existing_set_is_replaced_only_on_request(music, tmp_path):
    afb("generate", music, "-n", 9, *QUICK, cwd=tmp_path)
    (tmp_path / "queries" / "notes.txt").write_text("mine")
    before = contents(tmp_path)
    assert "annotations.csv already exists" in refusal("generate", music, cwd=tmp_path)
    assert "queries already exists" in refusal("generate", music, "-a", "b.csv", cwd=tmp_path)
    assert contents(tmp_path) == before
    afb("generate", music, "-n", 3, "--overwrite", *QUICK, cwd=tmp_path)
    assert sorted(path.name for path in (tmp_path / "queries").iterdir()) == ["notes.txt", "query0000.wav"]


def test_an_unreadable_track_is_named_and_skipped(music, tmp_path):
    (tmp_path / "broken.mp3").write_text("not audio")
    assert "skipped broken.mp3" in afb("generate", music, "broken.mp3", "-D", cwd=tmp_path, status=3).stderr
    assert len(rows_of(tmp_path / "annotations.csv")) == 2


def test_a_track_list_gives_the_ids_and_its_durations_are_not_believed(music, tmp_path):
    rows = [f"00{n},{music}/synthetic0{n}.flac,9999" for n in range(3)]
    table(tmp_path / "list.csv", *rows, header="track_id,track_file,track_duration")
    afb("generate", "list.csv", "-n", 6, "-D", cwd=tmp_path)
    annotations = rows_of(tmp_path / "annotations.csv")
    assert {row["reference_id"] for row in annotations} == {"000", "001", "002"}
    assert max(int(row["reference_end"]) for row in annotations) < 60


def test_unusable_requests_are_refused_and_leave_nothing(music, tmp_path):
    for number in range(4):
        write_wav(tmp_path / "short" / f"{number}.wav", np.full(8000 * 9, 0.1), 8000)
    shutil.copy(music / "synthetic00.flac", tmp_path / "synthetic01.flac")
    table(tmp_path / "twice.csv", "a,short/0.wav", "a,short/1.wav", header="track_id,track_file")
    before = sorted(tmp_path.iterdir())
    for arguments, cause in [
        (["absent"], "absent does not exist"),
        (["short"], "4 too short"),
        (["synthetic01.flac"], "needs 3 different tracks"),
        (["twice.csv"], "the same ID, 'a'"),
        ([music, "-n", 0], "--num-queries is 0"),
        ([music, "-T", 0], "--threads is 0"),
        ([music, "-r", 96000], "mp3 cannot hold 96000 Hz"),
        ([music, "-d", "nightmare"], "no difficulty 'nightmare'"),
    ]:
        assert cause in refusal("generate", *arguments, cwd=tmp_path)
    assert sorted(tmp_path.iterdir()) == before


def test_an_interrupted_rebuild_keeps_no_query_of_a_noise_that_has_changed(music, tmp_path, monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    def rebuild_into(name):
        places = {"annotation_file": tmp_path / f"{name}.csv", "query_dir": tmp_path / name}
        return contents(rebuild(tmp_path / "annotations.manifest.json", **places).query_dir)

    write_wav(tmp_path / "noise/hum.wav", 0.2 * np.sin(np.arange(3 * 8000)), 8000)
    afb("generate", music, "-d", "edits", "-n", 3, "--noise-dir", "noise", "-D", *QUICK, cwd=tmp_path)
    manifest = json.loads((tmp_path / "annotations.manifest.json").read_bytes())
    del manifest["recording_checksums"]  # as in a set of 0.4.0; any later one refuses other noise
    (tmp_path / "annotations.manifest.json").write_text(json.dumps(manifest))
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr("afb.generation.building._publish", interrupt)
        rebuild_into("resumed")
    write_wav(tmp_path / "noise/hum.wav", 0.2 * np.sin(np.arange(3 * 8000) / 2), 8000)
    assert rebuild_into("resumed") == rebuild_into("new")
